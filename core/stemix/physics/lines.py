"""Characteristic lines: their energies, and how often the beam makes an atom emit them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from stemix.physics.atoms import atomic_number
from stemix.physics.ionisation import SUBSHELLS, ionisation_cm2, packaged_table

LOWEST_LINE_KEV = 0.1
"""Nothing softer leaves the noise of a silicon detector, or has tabulated attenuation."""

_WEAKEST_SHARE = 1e-3
_ONE_PEAK_KEV = 0.02, 0.009
"""Lines closer than this constant plus this share of their energy look like one peak."""
_FAMILY_OF_SUBSHELL = np.array([shell[0] for shell in SUBSHELLS])
_SIEGBAHN = {
    "KL3": "Kα", "KM3": "Kβ", "L3M5": "Lα", "L2M4": "Lβ", "L3N5": "Lβ2", "L2N4": "Lγ",
    "L3M1": "Ll", "L2M1": "Lη", "L1M3": "Lβ3", "L1N3": "Lγ3", "M5N7": "Mα", "M4N6": "Mβ",
    "M3N5": "Mγ", "M5N3": "Mζ",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Family:
    """The K, L or M lines of one element, strongest first."""

    element: str
    name: str
    transitions: tuple[str, ...]
    energy_kev: np.ndarray
    emission_cm2: np.ndarray
    """Photons per atom and per (electron / cm2), into all directions."""
    part: str = ""
    """Names lines that are kept apart from the rest of their family."""

    @property
    def label(self) -> str:
        return f"{self.element} {self.name}{self.part}"

    @cached_property
    def peak(self) -> np.ndarray:
        """For each line, the strongest line that a detector cannot tell it from; 0 for the main."""
        leaders: list[int] = []
        peak, energies = [], self.energy_kev.tolist()
        for line, energy in enumerate(energies):
            reach = _ONE_PEAK_KEV[0] + _ONE_PEAK_KEV[1] * energy
            peak.append(next((i for i in leaders if abs(energies[i] - energy) < reach), line))
            if peak[-1] == line:
                leaders.append(line)
        return np.array(peak)

    def line_label(self, line: int) -> str:
        """The Siegbahn name; a line that has none in common use keeps its IUPAC one."""
        transition = self.transitions[line]
        return f"{self.element} {_SIEGBAHN.get(transition, transition)}"


class LineLabel(NamedTuple):
    energy_kev: float
    label: str
    element: str
    weight: float
    """Intensity over that of the strongest line of the family."""


def vacancies_cm2(z: int, beam_kv: float) -> np.ndarray:
    """Vacancies in each subshell: direct ionisation plus Coster-Kronig transfer from above."""
    transfer = packaged_table("lines")["coster_kronig"][z]
    direct = [ionisation_cm2(z, shell, beam_kv) for shell in SUBSHELLS]
    return np.linalg.solve(np.eye(len(SUBSHELLS)) - transfer.T, direct)


@lru_cache(maxsize=1024)
def line_families(element: str, beam_kv: float) -> tuple[Family, ...]:
    """The families of an element that the beam excites and a detector can see, hardest first.

    The 4f lines of La to Eu have only estimated rates, so they are a family of their own.
    """
    z, table = atomic_number(element), packaged_table("lines")
    rows = slice(*np.searchsorted(table["atomic_number"], [z, z + 1]))
    subshell, energy_kev = table["subshell"][rows], table["energy_kev"][rows]
    emission = vacancies_cm2(z, beam_kv)[subshell] * table["photons"][rows]
    order = np.argsort(-emission, kind="stable")
    families = []
    for name, part in (("K", ""), ("L", ""), ("M", ""), ("M", "α")):
        mine = (_FAMILY_OF_SUBSHELL[subshell] == name) & (table["estimated"][rows] == bool(part))
        lines = order[mine[order]]
        if len(lines) and emission[lines[0]] > 0 and energy_kev[lines[0]] >= LOWEST_LINE_KEV:
            strong = emission[lines] >= _WEAKEST_SHARE * emission[lines[0]]
            lines = lines[strong & (energy_kev[lines] >= LOWEST_LINE_KEV)]
            transitions = tuple(table["transition"][rows][lines].tolist())
            families.append(
                Family(element, name, transitions, energy_kev[lines], emission[lines], part)
            )
    return tuple(families)


def line_labels(
    elements: Iterable[str], beam_kv: float = 300.0, weakest: float = 0.08
) -> list[LineLabel]:
    """The named lines worth marking on a spectrum, by rising energy."""
    labels = []
    for element in elements:
        for family in line_families(element, beam_kv):
            weights = family.emission_cm2 / family.emission_cm2[0]
            labels += [
                LineLabel(float(family.energy_kev[i]), family.line_label(i), element, float(weight))
                for i, weight in enumerate(weights)
                if i == 0 or (weight >= weakest and family.transitions[i] in _SIEGBAHN)
            ]
    return sorted(labels)
