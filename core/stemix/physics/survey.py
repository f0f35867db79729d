"""From a sum spectrum to its elements and its calibration, each of which needs the other."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from stemix.counts import Counts
from stemix.physics.absorption import Specimen
from stemix.physics.acquisition import Acquisition
from stemix.physics.atoms import atomic_number
from stemix.physics.calibration import Measurement, SpectrumFit
from stemix.physics.columns import best_families
from stemix.physics.peak_search import first_calibration
from stemix.physics.selection import PILE_UP, Library, Search

LINE_ERROR = 0.02
"""How well the calibrated shape of a strong peak is known."""

_FIRST_LINE_ERROR = 0.06
_BIN_KEV = 0.0205
"""Channels are summed up to this width, which loses nothing that a calibration needs."""
_MOST_ROUNDS = 4


@dataclass(frozen=True)
class Survey:
    fit: SpectrumFit
    elements: list[str]
    """Those listed and those found, by atomic number."""


def atoms_of(fit: SpectrumFit) -> dict[str, float]:
    """The mean composition, in any unit, of everything that gave lines."""
    best = best_families(fit.lines, fit.energy_kev, fit.calibration)
    return {element: float(fit.amplitude[family]) for element, family in best.items()}


def _in_order(names: Collection[str]) -> list[str]:
    return sorted((name for name in names if name != PILE_UP), key=atomic_number)


def _refitted(fit: SpectrumFit, names: Collection[str], steps: int) -> SpectrumFit:
    measured, elements = fit.measured, _in_order(names)
    atoms = atoms_of(
        fit if fit.lines.families else SpectrumFit(measured, elements, fit.calibration)
    )
    acquisition = measured.acquisition
    specimen = Specimen(atoms, acquisition.thickness_nm, acquisition.density_g_cm3)
    fit = SpectrumFit(
        measured, elements, fit.calibration, specimen=specimen, pile_up=PILE_UP in names
    )
    fit.improve(steps)
    return fit


def survey(
    spectrum: np.ndarray,
    stored_kev: np.ndarray,
    channels: slice,
    acquisition: Acquisition,
    listed: Collection[str],
    counts: Counts | None = None,
) -> Survey:
    """Calibrate on `channels` of a spectrum, with the listed elements and any others it needs.

    With `counts`, parts of the map are searched too, for elements too local to show in the sum.
    """
    size = max(
        1,
        min(
            int(_BIN_KEV / (stored_kev[1] - stored_kev[0])), (channels.stop - channels.start) // 32
        ),
    )

    def binned(values: np.ndarray) -> np.ndarray:
        values = values[..., channels]
        bins = values.shape[-1] // size
        return values[..., : bins * size].reshape(*values.shape[:-1], bins, size).sum(axis=-1)

    measured = Measurement(binned(spectrum), binned(stored_kev) / size, acquisition)
    start = first_calibration(
        measured.counts,
        measured.stored_kev,
        acquisition.nominal_calibration,
        acquisition.beam_kv,
        listed,
    )
    fit = SpectrumFit(measured, [], start)
    names = Search(fit, Library(fit, listed), _FIRST_LINE_ERROR, 10.0).best([], listed)
    fit = _refitted(fit, names, 4)
    for _ in range(_MOST_ROUNDS):
        library = Library(fit, listed)
        found = Search(fit, library, LINE_ERROR).best(names, listed)
        if found == names:
            break
        names, fit = found, _refitted(fit, found, 4)
    fit.improve(12)
    return Survey(fit, _in_order(names))
