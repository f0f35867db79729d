"""Characteristic lines: their energies, and how often the beam makes an atom emit them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import xraylib

from stemix.physics.atoms import atomic_number
from stemix.physics.ionisation import SUBSHELLS, ionisation_cm2

FAMILIES = ("K", "L", "M")
LOWEST_LINE_KEV = 0.1
"""Nothing softer leaves the noise of a silicon detector, or has tabulated attenuation."""

_WEAKEST_SHARE = 3e-4
_OUTER_SHELLS = ("N1", "N2", "N3", "N4", "N5", "N6", "N7", "O1", "O2", "O3", "O4", "O5", "P2", "P3")
_SIEGBAHN = {
    "KL3": "Kα", "KM3": "Kβ", "L3M5": "Lα", "L2M4": "Lβ", "L3N5": "Lβ2", "L2N4": "Lγ",
    "L3M1": "Ll", "L2M1": "Lη", "L1M3": "Lβ3", "L1N3": "Lγ3", "M5N7": "Mα", "M4N6": "Mβ",
    "M3N5": "Mγ", "M5N3": "Mζ",
}  # fmt: skip


@dataclass(frozen=True)
class Family:
    """The K, L or M lines of one element, strongest first."""

    element: str
    name: str
    transitions: tuple[str, ...]
    energy_kev: np.ndarray
    emission_cm2: np.ndarray
    """Photons per atom and per (electron / cm2), into all directions."""

    @property
    def label(self) -> str:
        return f"{self.element} {self.name}"

    def line_label(self, line: int) -> str:
        """Such as 'Fe Kα'; a line with no common name keeps its IUPAC one."""
        transition = self.transitions[line]
        return f"{self.element} {_SIEGBAHN.get(transition, transition)}"


class LineLabel(NamedTuple):
    energy_kev: float
    label: str
    element: str
    weight: float
    """Intensity over that of the strongest line of the family."""


def _tabulated(lookup: Callable[[int, int], float], z: int, constant: str) -> float:
    """xraylib's value, or zero where it has none."""
    code = getattr(xraylib, constant, None)
    try:
        return 0.0 if code is None else lookup(z, code)
    except ValueError:
        return 0.0


@cache
def _transitions(z: int, shell: str) -> tuple[tuple[str, float, float], ...]:
    """The name, energy and photons per vacancy of each line that fills a subshell."""
    fluorescence = _tabulated(xraylib.FluorYield, z, f"{shell}_SHELL")
    found = []
    for source in SUBSHELLS[SUBSHELLS.index(shell) + 1 :] + _OUTER_SHELLS if fluorescence else ():
        rate = _tabulated(xraylib.RadRate, z, f"{shell}{source}_LINE")
        if rate:
            # The tables lack the energy of some lines from a barely bound shell.
            energy_kev = _tabulated(xraylib.LineEnergy, z, f"{shell}{source}_LINE") or (
                _tabulated(xraylib.EdgeEnergy, z, f"{shell}_SHELL")
                - _tabulated(xraylib.EdgeEnergy, z, f"{source}_SHELL")
            )
            found.append((shell + source, energy_kev, fluorescence * rate))
    return tuple(found)


def vacancies_cm2(z: int, family: str, beam_kv: float) -> dict[str, float]:
    """Vacancies in each subshell: direct ionisation plus Coster-Kronig transfer from above."""
    vacancies: dict[str, float] = {}
    for shell in (shell for shell in SUBSHELLS if shell[0] == family):
        vacancies[shell] = ionisation_cm2(z, shell, beam_kv) + sum(
            amount * _tabulated(xraylib.CosKronTransProb, z, f"F{above}{shell[1]}_TRANS")
            for above, amount in vacancies.items()
        )
    return vacancies


@lru_cache(maxsize=2048)
def line_family(element: str, name: str, beam_kv: float) -> Family | None:
    """One family at a beam energy; None if it is not excited or too soft to detect."""
    z = atomic_number(element)
    lines = [
        (amount * photons, energy_kev, transition)
        for shell, amount in vacancies_cm2(z, name, beam_kv).items()
        if amount
        for transition, energy_kev, photons in _transitions(z, shell)
    ]
    lines.sort(reverse=True)
    if not lines or lines[0][1] < LOWEST_LINE_KEV:
        return None
    least = _WEAKEST_SHARE * lines[0][0]
    kept = [line for line in lines if line[0] >= least and line[1] >= LOWEST_LINE_KEV]
    emission, energy, transitions = zip(*kept, strict=True)
    return Family(element, name, transitions, np.array(energy), np.array(emission))


def line_families(element: str, beam_kv: float) -> list[Family]:
    """Every detectable family of an element, hardest first."""
    return [family for name in FAMILIES if (family := line_family(element, name, beam_kv))]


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
