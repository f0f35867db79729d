"""Opening HDF5 files that may be damaged or may point at other files."""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from stemix.errors import StemixError
from stemix.io.limits import check_piece

_HEAP_SIGNATURE = b"GCOL\x01"
_HEAP_RECORD = struct.Struct("<H6xQ")


class CheckedFile(io.FileIO):
    """A file whose string heaps are checked as HDF5 asks for them.

    HDF5 loops for ever on a heap with a wrong length in it, while holding the lock that every
    other thread needs to read any HDF5 file.
    """

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        if memoryview(buffer)[: len(_HEAP_SIGNATURE)] == _HEAP_SIGNATURE:
            self._check_heap(start)
            self.seek(start + count)
        return count

    def _check_heap(self, start: int) -> None:
        def record(place: int) -> tuple[int, ...]:
            self.seek(start + place)
            return _HEAP_RECORD.unpack(self.read(_HEAP_RECORD.size))

        (_, size), place = record(0), _HEAP_RECORD.size
        while place + _HEAP_RECORD.size <= size:
            index, length = record(place)
            step = _HEAP_RECORD.size + -(-length // 8) * 8 if index else length  # 0 is free space
            if not _HEAP_RECORD.size <= step <= size - place:
                raise OSError("a heap of strings is malformed")
            place += step


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open for reading, refusing a file that would make HDF5 read any other file."""
    with CheckedFile(path) as content, h5py.File(content, "r") as file:
        _check_self_contained(file)
        yield file


@contextmanager
def open_netcdf(path: Path, **options: Any) -> Iterator[xr.Dataset]:
    """A NetCDF-4 file under the same checks, with nothing read yet."""
    with (
        open_hdf5(path),
        CheckedFile(path) as content,
        xr.open_dataset(content, engine="h5netcdf", **options) as dataset,
    ):
        yield dataset


def _check_self_contained(file: h5py.File) -> None:
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for name, kind in links:
        if kind == h5py.h5l.TYPE_SOFT:
            continue
        outside = kind != h5py.h5l.TYPE_HARD
        if not outside and isinstance(item := h5py.h5o.open(file.id, name), h5py.h5d.DatasetID):
            storage = item.get_create_plist()
            outside = storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL
            if storage.get_layout() == h5py.h5d.CHUNKED:
                check_piece(math.prod(storage.get_chunk()) * item.get_type().get_size())
        if outside:
            raise StemixError(
                f"Its entry {name.decode(errors='replace')!r} links to data in another file, "
                "which is never followed. Save a copy that holds the data itself."
            )


def is_plain(dtype: np.dtype) -> bool:
    """Numbers or text. Damage can make text look like a ragged array, and HDF5 crashes on that."""
    return not dtype.hasobject or h5py.check_string_dtype(dtype) is not None


def read_whole(dataset: h5py.Dataset) -> Any:
    if not is_plain(dataset.dtype):
        raise TypeError(f"{dataset.name} holds neither numbers nor text")
    check_piece(math.prod(dataset.shape or ()) * dataset.dtype.itemsize)
    return dataset[()]


def plain(value: Any) -> Any:
    """An attribute or a small array as Python text, numbers and lists."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.decode(errors="replace") if isinstance(value, bytes) else value
