"""Peaks found without a model, and the first calibration that their positions give."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stemix.physics.candidates import candidate_lines
from stemix.physics.response import FWHM_PER_SIGMA, Calibration

_MOST_PEAKS = 14
_OFFSETS_KEV = np.arange(-40, 41) * 0.004
_GAINS = 1 + np.arange(-70, 71) * 0.0005
_USUAL_OFFSET_KEV, _USUAL_GAIN_ERROR = 0.02, 0.004
_LISTED_ODDS = 10.0
_STRAY_PER_KEV = 0.03
"""The chance of a peak that is at no tabulated energy, such as a blend."""


class Peak(NamedTuple):
    energy_kev: float
    significance: float
    sigma_kev: float


def _filter_sigma(energy_kev: np.ndarray, calibration: Calibration) -> np.ndarray:
    """In channels."""
    sigma_kev = calibration.fwhm_kev(energy_kev) / FWHM_PER_SIGMA
    return np.maximum(sigma_kev / (energy_kev[1] - energy_kev[0]), 0.7)


def peak_filter(
    energy_kev: np.ndarray, calibration: Calibration
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each (channel, neighbour): the neighbour's index, a filter, and a unit peak there.

    The filter is minus the second derivative of that peak, so a straight background gives zero.
    """
    sigma = _filter_sigma(energy_kev, calibration)
    reach = int(np.ceil(4 * sigma.max()))
    offsets = np.arange(-reach, reach + 1)
    index = np.clip(np.arange(len(energy_kev))[:, None] + offsets, 0, len(energy_kev) - 1)
    squared = (offsets / sigma[:, None]) ** 2
    bell = np.exp(-squared / 2)
    bell /= bell.sum(axis=1, keepdims=True)
    return index, bell * ((bell * squared).sum(axis=1, keepdims=True) - squared), bell


def local_maxima(values: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Their channels, highest first, and their positions between the channels."""
    before, here, after = values[:-2], values[1:-1], values[2:]
    found = np.flatnonzero((here > before) & (here >= after) & (here >= least))
    found = found[np.argsort(-here[found], kind="stable")]
    lean = (after - before)[found] / (2 * (2 * here - before - after)[found])
    return found + 1, found + 1 + lean


def find_peaks(counts: np.ndarray, energy_kev: np.ndarray, calibration: Calibration) -> list[Peak]:
    """The clear maxima of a smoothed second derivative, most significant first."""
    step_kev, smoothing = energy_kev[1] - energy_kev[0], _filter_sigma(energy_kev, calibration)
    index, kernel, _ = peak_filter(energy_kev, calibration)
    curvature = (kernel * counts[index]).sum(axis=1)
    significance = curvature / np.sqrt((kernel**2 * (counts[index] + 0.2)).sum(axis=1))
    crossed = np.flatnonzero(np.diff(curvature > 0))
    zeros = crossed + curvature[crossed] / (curvature[crossed] - curvature[crossed + 1])
    peaks = []
    for channel, position in zip(*local_maxima(curvature, 0.0), strict=True):
        right = int(np.searchsorted(zeros, position))
        if significance[channel] > 4.5 and 0 < right < len(zeros):
            # The second derivative of a Gaussian changes sign one sigma from its centre.
            seen = ((zeros[right] - zeros[right - 1]) / 2) ** 2
            sigma = np.sqrt(max(seen - smoothing[channel] ** 2, 0.1))
            centre_kev = energy_kev[0] + position * step_kev
            peaks.append(Peak(centre_kev, significance[channel], sigma * step_kev))
    return sorted(peaks, key=lambda peak: -peak.significance)


def _with_seen_widths(start: Calibration, peaks: list[Peak]) -> Calibration:
    """Blends only widen peaks, so the narrower ones tell the electronic noise."""
    energy_kev, significance, sigma_kev = np.array(peaks).T
    noise = (FWHM_PER_SIGMA * sigma_kev) ** 2 - start.width_b * energy_kev
    order = np.argsort(noise)
    weight = np.cumsum((significance / (1 + energy_kev))[order] ** 2)
    typical = noise[order[np.searchsorted(weight, 0.4 * weight[-1])]]
    return replace(start, width_a=float(np.clip(typical, 0.03**2, 0.25**2)))


def first_calibration(
    counts: np.ndarray,
    stored_kev: np.ndarray,
    start: Calibration,
    beam_kv: float,
    listed: Collection[str],
) -> Calibration:
    """The offset and gain, from a grid, that most plausibly put the peaks on tabulated lines."""
    peaks = find_peaks(counts, stored_kev, start)[:_MOST_PEAKS]
    if not peaks:
        return start
    lines = candidate_lines(beam_kv)
    odds = lines.odds * np.where(
        np.isin(lines.element, list(listed)), _LISTED_ODDS / lines.rarity, 1
    )
    odds = odds / odds.sum()
    score = -1.5 * np.add.outer(
        np.log1p((_OFFSETS_KEV / _USUAL_OFFSET_KEV) ** 2),
        np.log1p(((_GAINS - 1) / _USUAL_GAIN_ERROR) ** 2),
    )
    for peak in peaks:
        true_kev = np.add.outer(_OFFSETS_KEV, _GAINS * peak.energy_kev)
        grid = np.arange(true_kev.min(), true_kev.max() + 0.002, 0.002)
        near = np.abs(lines.energy_kev - grid.mean()) < np.ptp(grid) / 2 + 0.1
        error_kev = np.hypot(0.005 + 0.0004 * peak.energy_kev, peak.sigma_kev / peak.significance)
        z = (grid[:, None] - lines.energy_kev[near]) / error_kev
        density = np.exp(-(z**2) / 2) @ odds[near] / (error_kev * np.sqrt(2 * np.pi))
        score += np.interp(true_kev, grid, np.log(density + _STRAY_PER_KEV))
    offset, gain = np.unravel_index(np.argmax(score), score.shape)
    return replace(
        _with_seen_widths(start, peaks),
        offset_kev=float(_OFFSETS_KEV[offset]),
        gain=float(_GAINS[gain]),
    )
