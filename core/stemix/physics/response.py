"""The spectrometer's response: where a photon of a given energy is counted."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from stemix.physics.absorption import attenuation_cm2_g
from stemix.physics.detector import SILICON_K_KEV, escape_fraction

MN_K_KEV = 5.899
DEFAULT_FWHM_MN_EV = 130.0
FANO_KEV = 2.45e-3
"""Growth of FWHM^2 with energy in silicon: 8 ln 2 x Fano factor 0.12 x 3.68 eV a pair."""
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))

_TAIL_SIGMAS = 2.5
_LOW_Z, _HIGH_Z, _STEPS_PER_Z = -16.0, 5.5, 256
_NARROWEST_FWHM_KEV = 0.02


@dataclass(frozen=True)
class Calibration:
    """True energy = offset + gain x stored energy, and FWHM^2 = a + b E + c E^2 in keV."""

    offset_kev: float = 0.0
    gain: float = 1.0
    width_a: float = (DEFAULT_FWHM_MN_EV / 1000) ** 2 - FANO_KEV * MN_K_KEV
    width_b: float = FANO_KEV
    width_c: float = 0.0
    tail: float = 0.0
    """The share of every peak that lies in a low-energy tail."""
    soft_tail: float = 0.0
    """A further share at 0.5 keV, which falls as photons reach deeper into the crystal."""
    escape: float = 0.0
    """Si escape peaks, relative to theory."""

    @classmethod
    def nominal(cls, fwhm_mn_ev: float = DEFAULT_FWHM_MN_EV) -> "Calibration":
        """A detector of a stated resolution, with the energy axis as stored."""
        squared = (fwhm_mn_ev / 1000) ** 2
        slope = min(FANO_KEV, 0.9 * squared / MN_K_KEV)
        return cls(width_a=squared - slope * MN_K_KEV, width_b=slope)

    @property
    def fwhm_mn_ev(self) -> float:
        return 1000 * float(self.fwhm_kev(np.array(MN_K_KEV)))

    def energy_kev(self, stored_kev: np.ndarray) -> np.ndarray:
        return self.offset_kev + self.gain * stored_kev

    def fwhm_kev(self, energy_kev: np.ndarray) -> np.ndarray:
        squared = self.width_a + (self.width_b + self.width_c * energy_kev) * energy_kev
        return np.sqrt(np.maximum(squared, _NARROWEST_FWHM_KEV**2))


def surface_share(energy_kev: np.ndarray) -> np.ndarray:
    """How much of the absorption is near the crystal's face, where charge is lost; 1 at 0.5 keV."""
    ratio = attenuation_cm2_g("Si", energy_kev) / attenuation_cm2_g("Si", np.array(0.5))
    return 2 * ratio / (1 + ratio)


@cache
def _shapes() -> np.ndarray:
    """Against z: the integral and the density of a Gaussian, then those of the tail."""
    z = np.arange(_LOW_Z * _STEPS_PER_Z, _HIGH_Z * _STEPS_PER_Z + 2) / _STEPS_PER_Z
    erfc = np.vectorize(math.erfc)
    gaussian = erfc(-z / math.sqrt(2)) / 2
    rate = 1 / _TAIL_SIGMAS
    decay = np.exp(rate * z + rate**2 / 2) * erfc((z + rate) / math.sqrt(2)) / 2
    density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    return np.array([gaussian, density, gaussian + decay, rate * decay])


class Peaks:
    """Unit-area peaks on an even axis. Entry i puts `value[i]` of `peak[i]` in `channel[i]`."""

    def __init__(
        self,
        centre_kev: np.ndarray,
        energy_kev: np.ndarray,
        calibration: Calibration,
        widening: np.ndarray,
    ) -> None:
        self.count, self.channel_count = len(centre_kev), len(energy_kev)
        step_kev = (energy_kev[-1] - energy_kev[0]) / (len(energy_kev) - 1)
        self.sigma_kev = widening * calibration.fwhm_kev(centre_kev) / FWHM_PER_SIGMA
        tail = calibration.tail + calibration.soft_tail * surface_share(centre_kev)
        centre = (centre_kev - energy_kev[0]) / step_kev + 0.5
        sigma = self.sigma_kev / step_kev
        first = np.clip(np.floor(centre + _LOW_Z * sigma), 0, len(energy_kev)).astype(int)
        stop = np.clip(np.ceil(centre + _HIGH_Z * sigma), 0, len(energy_kev)).astype(int)
        # Each peak has one more boundary than channels; the entry of its last one is empty.
        sizes = stop - first + 1
        self._ends = np.cumsum(sizes) - 1
        self.peak = np.repeat(np.arange(self.count), sizes)
        boundary = np.arange(len(self.peak)) + np.repeat(stop - self._ends, sizes)
        self.channel = np.minimum(boundary, len(energy_kev) - 1)
        self._z = np.clip((boundary - centre[self.peak]) / sigma[self.peak], _LOW_Z, _HIGH_Z)
        position = (self._z - _LOW_Z) * _STEPS_PER_Z
        self._index = position.astype(np.intp)
        self._between = position - self._index
        self._tail = tail[self.peak]
        gaussian = self._across(self._look_up(0))
        self.tail_slope = self._across(self._look_up(2)) - gaussian
        """The change of `value` with the share of the tail."""
        self.value = np.maximum(gaussian + self._tail * self.tail_slope, 0.0)

    def _look_up(self, row: int) -> np.ndarray:
        table = _shapes()[row]
        below = table[self._index]
        return below + self._between * (table[self._index + 1] - below)

    def _across(self, at_boundaries: np.ndarray) -> np.ndarray:
        change = np.diff(at_boundaries, append=0.0)
        change[self._ends] = 0.0
        return change

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """The change of `value` with the centre, in sigmas, and with ln(sigma)."""
        gaussian, tail = _shapes()[1][self._index], _shapes()[3][self._index]
        density = gaussian + self._tail * (tail - gaussian)
        return -self._across(density), -self._across(density * self._z)

    def spectra(
        self, area: np.ndarray, row: np.ndarray, row_count: int, shape: np.ndarray | None = None
    ) -> np.ndarray:
        """(row, channel): each peak (or a slope of it) times its `area`, added to its `row`."""
        index = (row * self.channel_count)[self.peak] + self.channel
        entries = area[self.peak] * (self.value if shape is None else shape)
        total = np.bincount(index, entries, row_count * self.channel_count)
        return total.reshape(row_count, self.channel_count).astype(float, copy=False)


def line_profiles(
    line_kev: np.ndarray,
    energy_kev: np.ndarray,
    calibration: Calibration,
    widening: np.ndarray | float = 1.0,
) -> np.ndarray:
    """(line, channel): where one detected photon of each line is counted, escape peak included."""
    lost = calibration.escape * escape_fraction(line_kev)
    escaping = np.flatnonzero(lost)
    line = np.concatenate([np.arange(len(line_kev)), escaping])
    centre_kev = np.concatenate([line_kev, line_kev[escaping] - SILICON_K_KEV])
    peaks = Peaks(centre_kev, energy_kev, calibration, (widening * np.ones(len(line_kev)))[line])
    return peaks.spectra(np.concatenate([1 - lost, lost[escaping]]), line, len(line_kev))


class Blur:
    """Smooths a curve, such as the edges of a continuum, to the resolution of the detector."""

    def __init__(self, energy_kev: np.ndarray, calibration: Calibration) -> None:
        step_kev = (energy_kev[-1] - energy_kev[0]) / (len(energy_kev) - 1)
        sigma = calibration.fwhm_kev(energy_kev) / FWHM_PER_SIGMA / step_kev
        # Three passes of a box, as wide as two sigmas, are close to a Gaussian.
        centre = np.arange(len(energy_kev)) + 0.5
        self._low = np.maximum(centre - np.maximum(sigma, 0.5), 0)
        self._high = np.minimum(centre + np.maximum(sigma, 0.5), len(energy_kev))
        self._boundaries = np.arange(len(energy_kev) + 1.0)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        for _ in range(3):
            total = np.concatenate([[0.0], np.cumsum(values)])
            inside = np.interp(self._high, self._boundaries, total) - np.interp(
                self._low, self._boundaries, total
            )
            values = np.maximum(inside, 0.0) / (self._high - self._low)
        return values
