"""The oxide in which each element is conventionally reported."""

from typing import NamedTuple

_BY_VALENCE = {
    0: "He Ne Ar Kr Xe Rn N O F Cl Br I At Ru Rh Pd Os Ir Pt Au",
    1: "H Li Na K Rb Cs Fr Ag Tl",
    2: "Be Mg Ca Sr Ba Ra Mn Fe Co Ni Cu Zn Cd Hg Pb",
    4: "C Si Ti Ge Se Zr Sn Te Hf Th U Np Pu Tc Re Po",
    5: "P Nb Ta Pa",
    6: "S Mo W",
}
_VALENCE = {name: valence for valence, names in _BY_VALENCE.items() for name in names.split()}


class Oxide(NamedTuple):
    formula: str
    oxygen_per_atom: float


def oxide_of(element: str) -> Oxide:
    """Iron is FeO. Anions, noble gases and noble metals stay elements; the rest is trivalent."""
    valence = _VALENCE.get(element, 3)
    atoms, oxygen = ("2", valence) if valence % 2 else ("", valence // 2)
    formula = f"{element}{atoms}O{oxygen if oxygen > 1 else ''}" if valence else element
    return Oxide(formula, valence / 2)
