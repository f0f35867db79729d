"""Arrays to pictures: display limits, colour ramps, composites and reduction for the screen."""

from collections.abc import Sequence

import numpy as np
from bokeh.palettes import RdBu11, Viridis11, interp_palette


def display_limits(values: np.ndarray) -> tuple[float, float]:
    """From zero to a top that a few hot pixels cannot set, but a small inclusion can."""
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return 0.0, 1.0
    top = float(np.quantile(finite[:: 1 + finite.size // 70_000], 0.999, method="higher"))
    return 0.0, top if top > 0 else max(float(finite.max()), 0.0) or 1.0


def ramp(colour: str | None, diverging: bool, steps: int) -> list[str]:
    """Blue to red if diverging; otherwise black to `colour`, or viridis without one."""
    stops = RdBu11 if diverging else ("#000000", colour) if colour else Viridis11
    return list(interp_palette(stops, steps))


def composite(layers: Sequence[np.ndarray], colours: Sequence[str]) -> np.ndarray:
    """Add layers in 0..1 as lights of "#rrggbb" colours: (y, x, 3), NaN where any layer is."""
    lights = np.array([list(bytes.fromhex(colour[1:7])) for colour in colours], np.float32) / 255
    mixed = np.clip(np.stack(layers, axis=-1), 0, 1).astype(np.float32) @ lights
    return mixed / np.maximum(mixed.max(axis=-1, keepdims=True), 1)


def packed(rgb: np.ndarray) -> np.ndarray:
    """(y, x, 3) in 0..1 as Bokeh's uint32 RGBA, transparent where NaN."""
    rgba = np.empty((*rgb.shape[:2], 4), np.uint8)
    rgba[..., :3] = np.rint(255 * np.nan_to_num(rgb))
    rgba[..., 3] = 255 * np.isfinite(rgb[..., 0])
    return rgba.view(np.uint32)[..., 0]


def reduced(values: np.ndarray, step: int) -> np.ndarray:
    """Means of the finite values in step x step blocks of the first two axes, as float32."""
    if step == 1:
        return np.ascontiguousarray(values, np.float32)

    def block_sums(array: np.ndarray) -> np.ndarray:
        for axis in (0, 1):
            starts = np.arange(0, array.shape[axis], step)
            array = np.add.reduceat(array, starts, axis=axis, dtype=np.float32)
        return array

    finite = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return block_sums(np.where(finite, values, 0)) / block_sums(finite)


def smoothed(values: np.ndarray, sigma_px: float) -> np.ndarray:
    """A Gaussian blur that leaves NaN where it is and does not spread it."""
    if not sigma_px:
        return values
    from scipy.ndimage import gaussian_filter

    finite = np.isfinite(values)
    total = gaussian_filter(np.where(finite, values, 0).astype(np.float32), sigma_px)
    weight = gaussian_filter(finite.astype(np.float32), sigma_px)
    return np.divide(total, weight, out=np.full_like(total, np.nan), where=finite)
