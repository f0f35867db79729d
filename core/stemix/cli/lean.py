"""Keeping xarray and numba from importing array libraries that a command never gives them.

They import every such library that is installed, only to recognise its arrays. That would take
a quarter of a whole `stemix fit`.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_OPTIONAL = ("dask", "distributed", "sparse", "pint", "cupy", "cubed", "pyarrow", "bottleneck")


@contextmanager
def optional_libraries_hidden() -> Iterator[None]:
    """Inside, those that are not yet imported look as if they were not installed."""
    hidden = [name for name in _OPTIONAL if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def import_lean() -> None:
    """Both remember what they found missing, and file readers can still import all of it."""
    if "xarray" not in sys.modules:
        with optional_libraries_hidden(), warnings.catch_warnings():
            import numba.core.entrypoints
            import xarray

            warnings.filterwarnings("ignore", "Numba extension module")
            numba.core.entrypoints.init_all()
            xarray.DataArray([0.0], {"x": [0]}).sum().to_numpy()
