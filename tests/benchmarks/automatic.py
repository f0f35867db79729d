"""The automatic method, with default settings, on random scenes.

    python -m tests.benchmarks.automatic [FIRST_SEED [COUNT]]

Seeds below 1000 served to develop the method. The published figures use those from 1000.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import stemix
from stemix.study.scene import Response
from stemix.study.scores import score_result
from tests.benchmarks.random_scenes import GEOMETRIES, random_scene

_ROUNDING = 0.05  # at.%: ranges are read to one decimal


class Outcome(NamedTuple):
    geometry: str
    counts: float
    misdescribed: bool
    right_count: bool
    angle_deg: float
    mse: float
    covered: np.ndarray
    """For each element that a phase truly holds."""
    fixed_widths: np.ndarray
    """Of elements above 10 at.%, in the phases that the data fix."""
    ambiguous_widths: np.ndarray


def outcome(seed):
    """Where the number of phases is wrong, the rest is scored with the true number."""
    scene = random_scene(seed)
    cube = stemix.simulate(scene)
    truth, count = cube.attrs["truth"], len(scene.phases)
    with threadpool_limits(1):
        result = stemix.fit(cube)
        right = result.sizes["phase"] == count
        if not right:
            result = stemix.fit(cube, stemix.Settings(phase_count=count))
    score = score_result(result, truth)
    result = result.isel(phase=score.order).reindex(element=scene.elements, fill_value=0)
    true = truth["atomic_percent"].values
    low, high = result["atomic_percent_low"].values, result["atomic_percent_high"].values
    covered = (low - _ROUNDING <= true) & (true <= high + _ROUNDING)
    ambiguous = result["ambiguous"].values[:, None]
    return Outcome(
        scene.title,
        scene.counts_per_pixel,
        scene.response.gain != Response.gain,
        right,
        score.angle_deg,
        score.mse,
        covered[true > 0],
        (high - low)[(true > 10) & ~ambiguous],
        (high - low)[(true > 10) & ambiguous],
    )


def row(title, outcomes):
    def spread(values, digits):
        return " / ".join(f"{q:.{digits}f}" for q in np.quantile(values, [0.5, 0.9, 1]))

    def median(parts):
        values = np.concatenate(parts)
        return f"{np.median(values):.1f}" if len(values) else "none"

    columns = Outcome(*zip(*outcomes, strict=True))
    cells = [
        title,
        len(outcomes),
        f"{np.mean(columns.right_count):.0%}",
        spread(columns.angle_deg, 1),
        spread(columns.mse, 4),
        f"{np.concatenate(columns.covered).mean():.0%}",
        median(columns.fixed_widths),
        median(columns.ambiguous_widths),
    ]
    return "| " + " | ".join(map(str, cells)) + " |"


def main(first=1000, count=90):
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(outcome, range(first, first + count)))
    print(
        "| Scenes | Number | K right | Angle (°) | MSE | Range holds the truth "
        "| Width, fixed (at.%) | Width, ambiguous (at.%) |\n" + "|---" * 8 + "|"
    )
    print(row("all", outcomes))
    for title in GEOMETRIES:
        print(row(title, [o for o in outcomes if o.geometry == title]))
    print(row("under 30 counts", [o for o in outcomes if o.counts < 30]))
    print(row("other detector response", [o for o in outcomes if o.misdescribed]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
