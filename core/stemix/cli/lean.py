"""Keeping xarray and numba from importing array libraries that a command never gives them.

They import every such library that is installed, only to recognise its arrays. That would take
a quarter of a whole `stemix fit`.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

_OPTIONAL = ("dask", "distributed", "sparse", "pint", "cupy", "cubed", "pyarrow", "bottleneck")


class _BlindFinder(PathFinder):
    @classmethod
    def find_spec(cls, fullname: str, *rest: Any, **named: Any) -> ModuleSpec | None:
        return None if fullname in _OPTIONAL else super().find_spec(fullname, *rest, **named)


@contextmanager
def optional_libraries_hidden() -> Iterator[None]:
    """Inside, those that are not yet imported look as if they were not installed."""
    _swap_finder(PathFinder, _BlindFinder)
    try:
        yield
    finally:
        _swap_finder(_BlindFinder, PathFinder)


def _swap_finder(old: type[PathFinder], new: type[PathFinder]) -> None:
    sys.meta_path[:] = [new if finder is old else finder for finder in sys.meta_path]


def import_lean() -> None:
    """Both remember what they found missing, and file readers can still import all of it."""
    if "xarray" not in sys.modules:
        with optional_libraries_hidden(), warnings.catch_warnings():
            import numba.core.entrypoints
            import xarray

            warnings.filterwarnings("ignore", "Numba extension module")
            numba.core.entrypoints.init_all()
            xarray.DataArray([0.0], {"x": [0]}).sum().to_numpy()
