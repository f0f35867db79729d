"""Opening HDF5 files that may be damaged or may point at other files."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from stemix.errors import StemixError
from stemix.io.limits import check_piece


def open_hdf5(path: Path) -> h5py.File:
    """Open for reading, refusing a file that would make HDF5 read any other file."""
    file = h5py.File(path, "r", locking=False)
    try:
        _check_self_contained(file)
    except BaseException:
        file.close()
        raise
    return file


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


def read_whole(dataset: h5py.Dataset) -> Any:
    check_piece(math.prod(dataset.shape or ()) * dataset.dtype.itemsize)
    return dataset[()]


def plain(value: Any) -> Any:
    """An attribute or a small array as Python text, numbers and lists."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.decode(errors="replace") if isinstance(value, bytes) else value
