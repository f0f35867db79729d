"""Whether pixels pile up on a face of the simplex.

Take the pixels where phase k outweighs phase j, and order them by how little j the guide sees.
If the first of them are free of j, the measured share of j stays flat along that order. If k is
a body that thins out inside j, the share rises from the very first pixel.
"""

import numpy as np
from scipy.special import expit

_FIRST = 0.55
"""The part of the ordered pixels that is tested."""
_FLAT = (0.01, 0.04)
"""Mean and spread of the slope on a plateau, where only misplaced border pixels raise it."""
_DOME = (0.36, 0.11)
"""The same for rounded bodies: 0.42 for a sphere, 0.33 for a Gaussian ridge, 0.2 for a rod."""


def slopes(guides: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(K, K) slopes and their errors. Guides are shares, and `measured` counts, of each vertex."""
    count = guides.shape[1]
    slope, error = np.zeros((count, count)), np.full((count, count), 1e3)
    totals = measured.sum(axis=1)
    for k in range(count):
        top = np.quantile(guides[:, k], 0.999)
        present = np.flatnonzero(guides[:, k] > 0.35 * top) if top > 0 else np.arange(0)
        for j in np.flatnonzero(np.arange(count) != k):
            both = guides[present, k] + np.maximum(guides[present, j], 0)
            share = guides[present, j] / both
            order = np.argsort(share)[: int(_FIRST * (share < 0.5).sum())]
            if len(order) < 10:
                continue
            rank = np.linspace(0, _FIRST, len(order))
            exposure = totals[present[order]] * both[order]
            found = measured[present[order], j]
            rank -= np.average(rank, weights=exposure)
            leverage = exposure @ rank**2
            slope[k, j] = rank @ found / leverage
            residual = found - exposure * (found.sum() / exposure.sum() + slope[k, j] * rank)
            error[k, j] = np.linalg.norm(rank * residual) / leverage
    return slope, error


def chance_of_dome(slope: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The probability that no pixels support each face, from even odds."""

    def log_density(mean: float, spread: float) -> np.ndarray:
        variance = spread**2 + error**2
        return -0.5 * (np.maximum(slope, 0) - mean) ** 2 / variance - 0.5 * np.log(variance)

    return expit(log_density(*_DOME) - log_density(*_FLAT)) * (1 - np.eye(len(slope)))
