"""What the paper's method asks of the maps: smoothness, sparsity, and the user's regions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stemix.unmix.problem import Prior

_LAPLACIAN_TOP = 8
"""A bound on the eigenvalues of the Laplacian of a square grid."""
_WALL = 1e21
"""A slope that sends any value of a map to the floor in one update."""


def allowed_pixels(mask: np.ndarray, priors: Sequence[Prior]) -> np.ndarray:
    """(y, x, phase) booleans: where each phase may be."""
    allowed = np.repeat(mask[..., None], len(priors), axis=2)
    for k, prior in enumerate(priors):
        if prior.absent is not None:
            allowed[prior.absent, k] = False
        if prior.pure is not None:
            allowed[prior.pure] &= np.arange(len(priors)) == k
    return allowed


@dataclass(frozen=True)
class Penalty:
    """A penalty at the current maps, in the terms that `Sweeper.update` takes."""

    value: float
    damping: float
    slope: np.ndarray | None


class Penalties:
    """`mu * sum(log(H + alpha)) + lambda / 2 * sum((H[p] - H[q])**2)` over the fitted pixels
    and the edges (p, q) between them."""

    def __init__(
        self, mask: np.ndarray, allowed: np.ndarray, mu: float, lambda_: float, alpha: float
    ) -> None:
        self._mu, self._lambda, self._alpha = float(mu), float(lambda_), float(alpha)
        self._shape = allowed.shape
        fitted = np.repeat(mask[..., None], allowed.shape[2], axis=2).astype(np.float32)
        self._fitted = fitted
        self._edges = (fitted[1:] * fitted[:-1], fitted[:, 1:] * fitted[:, :-1])
        self._walls = (fitted - allowed) * np.float32(_WALL)
        self._idle = not (mu or lambda_ or self._walls.any())

    def at(self, maps: np.ndarray) -> Penalty:
        """`maps` are (pixel, phase)."""
        if self._idle:
            return Penalty(0.0, 0.0, None)
        grid = np.ascontiguousarray(maps).reshape(self._shape)
        value, slope = 0.0, self._walls.copy()
        if self._mu:
            shifted = grid + self._alpha
            slope += self._mu / shifted
            value += self._mu * float((np.log(shifted) * self._fitted).sum(dtype=float))
        if self._lambda:
            for axis, edges in enumerate(self._edges):
                steps = np.diff(grid, axis=axis) * edges
                value += self._lambda / 2 * float(np.square(steps).sum(dtype=float))
                steps *= self._lambda
                slope.swapaxes(0, axis)[1:] += steps.swapaxes(0, axis)
                slope.swapaxes(0, axis)[:-1] -= steps.swapaxes(0, axis)
        damping = _LAPLACIAN_TOP * self._lambda * float(grid.max())
        return Penalty(value, damping, slope.reshape(maps.shape))
