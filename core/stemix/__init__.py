"""Phases, maps and compositions from STEM-EDX spectrum images.

    result = stemix.fit(stemix.load("map.emd"))

Names are imported on first use, so that a command pays only for the libraries that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stemix.errors import Cancelled, StemixError
    from stemix.fitting import fit
    from stemix.io.export import export
    from stemix.io.reading import load
    from stemix.io.result_file import open_result, save_result
    from stemix.progress import Progress
    from stemix.settings import Phase, Region, Settings
    from stemix.study.comparison import compare
    from stemix.study.simulation import simulate

__all__ = [
    "Cancelled",
    "Phase",
    "Progress",
    "Region",
    "Settings",
    "StemixError",
    "compare",
    "export",
    "fit",
    "load",
    "open_result",
    "save_result",
    "simulate",
]

_HOMES = {
    "errors": ("Cancelled", "StemixError"),
    "fitting": ("fit",),
    "io.export": ("export",),
    "io.reading": ("load",),
    "io.result_file": ("open_result", "save_result"),
    "progress": ("Progress",),
    "settings": ("Phase", "Region", "Settings"),
    "study.comparison": ("compare",),
    "study.simulation": ("simulate",),
}

if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"stemix.{module}"), name)
        raise AttributeError(f"module 'stemix' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
