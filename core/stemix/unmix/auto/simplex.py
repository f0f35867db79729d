"""The tightest simplex around the groups, with each face laid through the groups that lie on it.

A step `moves[k, j]` takes vertex k away from vertex j. To first order it adds `moves[k, j]` times
each group's share of k to its share of j, and that same amount to the log of the volume.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from stemix.unmix.auto.span import Span, estimator, inverse

_STAGES = (
    (0.08, 30.0, False),
    (0.04, 30.0, False),
    (0.04, 60.0, True),
    (0.02, 60.0, True),
    (0.01, 30.0, True),
    (0.005, 15.0, True),
)
"""From blurred to sharp: the error added to every share, the pull towards a small volume (in log
likelihood for each e-fold), and whether groups attract a face. The last error is the model's."""
_MOST_PULL = 0.7
_SLAB = 2.0
"""The density of shares off a face, over the probability of lying on it."""
_MOST_STRAY = 0.015
_STRAY_GAIN = 0.15
"""The share of all counts that may be left out, if this share then gains a face."""
_HELD = 10.0
"""How much more a region drawn by the user counts than its noise alone would make it."""


@dataclass(frozen=True)
class Simplex:
    mixing: np.ndarray
    """(K, K): row k mixes the spectra of the span into vertex k."""
    covariance: np.ndarray
    """(K, K, K): for each vertex, that of its moves."""


def without_strays(span: Span, matrix: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, Simplex]:
    """The groups to trust, and their simplex.

    A speck of beam damage or dirt can drag a vertex far beyond the phase that most pixels sit on.
    So the few counts nearest to each vertex are left out in turn, and stay out if the faces then
    come to rest on much more of the map.
    """
    mass = span.amounts.sum(axis=1) / span.amounts.sum()
    kept = np.ones(len(mass), bool)
    simplex = tightest(span, matrix, lines)
    for vertex in range(len(span.spectra)):
        shares = shares_of(span, simplex.mixing, 0.0)[0][:, vertex]
        order = np.argsort(-shares)
        trial = kept.copy()
        trial[order[np.cumsum(mass[order]) <= _MOST_STRAY]] = False
        if trial.sum() < 2 * len(span.spectra) or not 0.1 < shares[trial].max() < 0.85:
            continue
        other = tightest(span.of_groups(trial), matrix, lines)
        if mass @ (_support(span, other) - _support(span, simplex)) > _STRAY_GAIN:
            kept, simplex = trial, other
    return kept, simplex


def _support(span: Span, simplex: Simplex) -> np.ndarray:
    """(group,): about the number of faces that each lies on, where that can be told."""
    shares, errors = shares_of(span, simplex.mixing, 0.04)
    return (np.exp(-0.5 * (shares / errors) ** 2) * 0.04 / errors).sum(axis=1)


def tightest(
    span: Span, matrix: np.ndarray, lines: np.ndarray, zeros: np.ndarray | None = None
) -> Simplex:
    """Fit the simplex. No vertex may hold a negative amount of the columns `lines`.

    `zeros` (group, K) marks shares known to be zero; the span's own spectra are then the start.
    """
    count = len(span.spectra)
    if count == 1:
        return Simplex(np.ones((1, 1)), np.zeros((1, 1, 1)))
    mixing = _extreme_groups(span) if zeros is None else np.eye(count)
    known = np.zeros(span.amounts.shape, bool) if zeros is None else zeros
    for floor, shrink, piles in _STAGES:
        current = span.rebased(mixing)
        solve, covariance = zip(
            *(estimator(matrix, current.variance(row)) for row in np.eye(count)), strict=True
        )
        amplitudes = (span.spectra @ np.mean(solve, axis=0).T)[:, lines]
        noise = np.einsum("kmm->km", np.array(covariance))[:, lines]
        for _ in range(25):
            held = mixing @ amplitudes
            slack = np.sqrt(noise + (0.01 * np.abs(held).max(axis=0)) ** 2 + 1e-3**2)
            shares, errors = shares_of(span, mixing, floor)
            # Log volume has no lower bound, so the pull must never outweigh a few errors.
            pull = np.minimum(shrink, _MOST_PULL * np.sqrt(shares.clip(0, 1).T ** 2 @ errors**-2))
            step = _Step(shares, errors, known, pull, piles, held, slack)
            moves, curvature, remaining = step.solve()
            mixing = mixing + moves.sum(axis=1, keepdims=True) * mixing - moves @ mixing
            if remaining < 0.1 * floor:
                break
    blocks = inverse(curvature).reshape(count, count, count, count)
    off = 1 - np.eye(count)
    return Simplex(mixing, np.einsum("kjkl->kjl", blocks) * off[:, :, None] * off[:, None, :])


def shares_of(span: Span, mixing: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """(group, K) shares of the vertices, and their errors."""
    unmix = np.linalg.inv(mixing)
    totals = np.maximum(span.amounts.sum(axis=1, keepdims=True), 1e-9)
    shares = span.amounts @ unmix / totals
    rows = unmix.T[None] - shares[:, :, None]  # the total's own noise cancels in a share
    variance = ((rows @ span.amount_covariance) * rows).sum(axis=2) / totals**2
    return shares, np.sqrt(np.maximum(variance, 0) + floor**2)


def _extreme_groups(span: Span) -> np.ndarray:
    """Successive projection: each vertex is the group that stands out most, beyond its noise."""
    totals = np.maximum(span.amounts.sum(axis=1), 1e-9)
    points = span.amounts / totals[:, None]
    offsets = (points - np.average(points, axis=0, weights=totals))[:, 1:]
    covariance = span.amount_covariance[:, 1:, 1:] / totals[:, None, None] ** 2
    chosen: list[int] = []
    across = np.eye(offsets.shape[1])
    for _ in range(len(span.spectra)):
        away = (offsets - offsets[chosen[0]] if chosen else offsets) @ across
        distance = np.linalg.norm(away, axis=1) + 1e-12
        noise = np.sqrt(np.maximum(np.einsum("gij,ji->g", covariance, across), 0))
        merit = np.where(distance > 1e-9, distance - 2 * noise, -np.inf)
        best = int(merit.argmax())
        if chosen:
            across = across - np.outer(away[best], away[best]) / distance[best] ** 2
        chosen.append(best)
    return points[chosen]


@dataclass(frozen=True)
class _Step:
    """The loss around the present simplex, as a function of small moves."""

    shares: np.ndarray
    errors: np.ndarray
    known: np.ndarray
    shrink: np.ndarray
    """(K, K): the cost of each move."""
    piles: bool
    """Whether groups near a face attract it."""
    amplitudes: np.ndarray
    """(K, line) of the vertices."""
    slack: np.ndarray

    def solve(self) -> tuple[np.ndarray, np.ndarray, float]:
        """A damped Newton step, its curvature (K * K, K * K), and its longest move if undamped."""
        count = self.shares.shape[1]
        off = 1 - np.eye(count)
        loss, slope, bend, deficit = self._terms(np.zeros((count, count)))
        gradient = self.shares.T @ (slope / self.errors) + self.shrink
        gradient += deficit / self.slack @ self.amplitudes.T
        curvature = np.zeros((count,) * 4)
        for k in range(count):
            faces = self.shares.T * (bend / self.errors**2)[:, k]
            curvature[:, k, :, k] += faces @ self.shares
            lines = self.amplitudes * (deficit[k] > 0) / self.slack[k] ** 2
            curvature[k, :, k, :] += lines @ self.amplitudes.T
        moving = off.ravel()
        curvature = curvature.reshape(count**2, -1) * np.outer(moving, moving)
        curvature += np.eye(count**2) / 0.2**2
        moves = -np.linalg.solve(curvature, gradient.ravel() * moving).reshape(count, count)
        remaining = float(np.abs(moves).max())
        moves *= min(1.0, 0.25 / max(np.abs(moves).sum(axis=1).max(), 1e-12))
        for _ in range(8):
            if self._terms(moves)[0] <= loss:
                break
            moves /= 2
        return moves, curvature, remaining

    def _terms(self, moves: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The loss, its slope and bend in each share (in errors), and each line's deficit."""
        z = (self.shares + self.shares @ moves) / self.errors
        odds = np.log(_SLAB * np.sqrt(2 * np.pi) * self.errors)
        outside = np.minimum(z + 2 * self.piles, 0)
        cost = 0.5 * outside**2 - self.piles * np.logaddexp(-0.5 * z**2, odds)
        on_face = self.piles * expit(-0.5 * z**2 - odds)
        pull = _HELD**2 * self.known
        deficit = np.maximum((moves @ self.amplitudes - self.amplitudes) / self.slack - 1.5, 0)
        loss = (cost + 0.5 * pull * z**2).sum() + 0.5 * (deficit**2).sum()
        slope, bend = (on_face + pull) * z + outside, on_face + pull + (outside < 0)
        return float(loss + (self.shrink * moves).sum()), slope, bend, deficit
