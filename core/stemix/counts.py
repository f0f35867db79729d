"""A spectrum image as pixel-major sparse rows, the form that every computation reads."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Counts:
    """Compressed sparse rows: pixel `y * width + x` owns entries `indptr[p]:indptr[p + 1]`.

    Channels rise within a pixel and stored values are positive. The dtypes are fixed so that
    each kernel compiles once.
    """

    indptr: np.ndarray
    """int64, one more than the pixels."""
    channels: np.ndarray
    """uint16."""
    values: np.ndarray
    """float32, whole numbers."""
    shape: tuple[int, int, int]
    """(y, x, channels)."""

    @property
    def pixel_count(self) -> int:
        return self.shape[0] * self.shape[1]

    @classmethod
    def from_dense(cls, cube: np.ndarray) -> "Counts":
        height, width, depth = cube.shape
        flat = cube.reshape(-1)
        entries = np.flatnonzero(flat)
        indptr = np.searchsorted(entries, np.arange(height * width + 1) * depth).astype(np.int64)
        channels = (entries % depth).astype(np.uint16)
        return cls(indptr, channels, flat[entries].astype(np.float32), (height, width, depth))
