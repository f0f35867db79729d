"""Tabulate the X-ray lines of xraylib, which is too slow to ask line by line at start-up.

python data/build_lines.py
"""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xraylib

from stemix.physics.ionisation import SUBSHELLS

OUTER_SHELLS = ("N1", "N2", "N3", "N4", "N5", "N6", "N7", "O1", "O2", "O3", "O4", "O5", "P2", "P3")
LANTHANUM, GADOLINIUM, OSMIUM, BISMUTH = 57, 64, 76, 83
KRAUSE_K_YIELDS = dict(enumerate([
    0.023, 0.030, 0.039, 0.050, 0.063, 0.078, 0.097, 0.118, 0.140, 0.163, 0.188, 0.214, 0.243,
    0.275, 0.308, 0.340, 0.373, 0.406, 0.440, 0.474, 0.507, 0.535, 0.562, 0.589, 0.618, 0.643,
    0.667, 0.690, 0.710, 0.730, 0.747, 0.765,
], start=11))  # fmt: skip
"""Na to Mo, from Krause (1979) as tabulated in NIST's EPQ library (Krause1979.csv)."""
TABLE = Path(__file__).parent / "stemix_data" / "lines.npz"


def tabulated(lookup: Callable[[int, int], float], z: int, constant: str) -> float:
    """xraylib's value, or zero where it has none."""
    code = getattr(xraylib, constant, None)
    try:
        return 0.0 if code is None else lookup(z, code)
    except ValueError:
        return 0.0


def fluorescence_yield(z: int, shell: str) -> float:
    """xraylib's, with two exceptions.

    K yields are Krause's, like most L yields of xraylib, whose own run 3 to 6 % higher from Ca to
    Cu. The M2 yield jumps tenfold around gold, which spectra do not show, so that gap is bridged.
    """
    if shell == "K" and z in KRAUSE_K_YIELDS:
        return KRAUSE_K_YIELDS[z]
    if shell == "M2" and OSMIUM < z < BISMUTH:
        ends = [fluorescence_yield(end, shell) for end in (OSMIUM, BISMUTH)]
        return float(np.interp(z, (OSMIUM, BISMUTH), ends))
    return tabulated(xraylib.FluorYield, z, f"{shell}_SHELL")


def is_estimated(z: int, transition: str) -> bool:
    return LANTHANUM <= z < GADOLINIUM and transition in ("M5N7", "M4N6")


def photons_per_vacancy(z: int, shell: str, source: str) -> float:
    """Fluorescence yield x radiative rate.

    xraylib has no M alpha or M beta from La to Eu, though spectra show both. They are taken from
    gadolinium, in proportion to the 4f electrons (one is always there in the emitting ion).
    """
    if is_estimated(z, shell + source):
        filling = (z - LANTHANUM + 1) / (GADOLINIUM - LANTHANUM + 1)
        return filling * photons_per_vacancy(GADOLINIUM, shell, source)
    rate = tabulated(xraylib.RadRate, z, f"{shell}{source}_LINE")
    return rate * fluorescence_yield(z, shell)


def lines_of(z: int) -> Iterator[tuple[int, int, str, float, float, bool]]:
    for index, shell in enumerate(SUBSHELLS):
        for source in SUBSHELLS[index + 1 :] + OUTER_SHELLS:
            if photons := photons_per_vacancy(z, shell, source):
                # Some lines from a barely bound shell have no tabulated energy.
                energy_kev = tabulated(xraylib.LineEnergy, z, f"{shell}{source}_LINE") or (
                    tabulated(xraylib.EdgeEnergy, z, f"{shell}_SHELL")
                    - tabulated(xraylib.EdgeEnergy, z, f"{source}_SHELL")
                )
                yield z, index, shell + source, energy_kev, photons, is_estimated(z, shell + source)


def coster_kronig(z: int) -> list[list[float]]:
    """[from][to]: the chance that a vacancy moves to another subshell of its shell."""
    return [
        [
            tabulated(xraylib.CosKronTransProb, z, f"F{a}{b[1:]}_TRANS") if a[0] == b[0] else 0.0
            for b in SUBSHELLS
        ]
        for a in SUBSHELLS
    ]


def build() -> dict[str, np.ndarray]:
    columns = zip(*(line for z in range(1, 99) for line in lines_of(z)), strict=True)
    names = ("atomic_number", "subshell", "transition", "energy_kev", "photons", "estimated")
    table = {name: np.array(column) for name, column in zip(names, columns, strict=True)}
    return table | {"coster_kronig": np.array([coster_kronig(z) for z in range(99)])}


if __name__ == "__main__":
    np.savez_compressed(TABLE, allow_pickle=False, **build())
