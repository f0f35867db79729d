"""Bremsstrahlung."""

from collections.abc import Mapping

import numpy as np

from stemix.physics.atoms import atomic_number

_ELECTRON_KEV = 510.999
_BETHE_HEITLER_CM2 = 3.09e-27
"""16/3 x the fine-structure constant x the square of the electron's radius."""
_SOFTEST_KEV = 0.05


def continuum_shapes(energy_kev: np.ndarray, beam_kv: float) -> np.ndarray:
    """(2, channel): the paper's two non-negative shapes, before absorption and detection."""
    energy_kev = np.clip(energy_kev, _SOFTEST_KEV, beam_kv * (1 - 1e-4))
    left = 1 - energy_kev / beam_kv
    return np.array([left * (1 - left), left**2]) / energy_kev


def bremsstrahlung_cm2_kev(
    atoms: Mapping[str, float], energy_kev: np.ndarray, beam_kv: float
) -> np.ndarray:
    """Photons per keV from these atoms: the Bethe-Heitler formula with a screened nucleus."""
    photon_kev = np.clip(energy_kev, _SOFTEST_KEV, beam_kv)
    before = np.sqrt((1 + beam_kv / _ELECTRON_KEV) ** 2 - 1)
    after = np.sqrt((1 + (beam_kv - photon_kev) / _ELECTRON_KEV) ** 2 - 1)
    total = np.zeros(len(energy_kev))
    for element, amount in atoms.items():
        z = atomic_number(element)
        screening = (z ** (1 / 3) / 111) ** 2
        spread = ((before + after) ** 2 + screening) / ((before - after) ** 2 + screening)
        total += amount * z**2 * np.log(spread) / 2
    return _BETHE_HEITLER_CM2 * (1 + before**2) / before**2 * total / photon_kev
