"""Tabulate the ionisation cross-sections of Bote and Salvat for interpolation.

    python data/build_cross_sections.py FOLDER

FOLDER holds SalvatXionA.csv, SalvatXionB.csv and xionUis.csv of NIST's EPQ library (Bote, Salvat,
Jablonski and Powell, At. Data Nucl. Data Tables 95 (2009) 871).
"""

import sys
from pathlib import Path

import numpy as np

ELECTRON_EV = 510998.918
BOHR_DISC_CM2 = 4 * np.pi * 5.291772108e-9**2
BEAM_RANGE_KV = (5.0, 400.0)
POINTS = 64
TABLE = Path(__file__).parent / "stemix_data" / "cross_sections.npz"

Subshell = tuple[float, np.ndarray, np.ndarray]
"""The edge in eV, then the coefficients for low and for high overvoltages."""


def read_coefficients(folder: Path) -> dict[tuple[int, int], Subshell]:
    """By atomic number and subshell (0 is K, 8 is M5)."""

    def blocks(name: str, width: int) -> dict[tuple[int, int], np.ndarray]:
        rows = [line.split(",") for line in (folder / name).read_text().splitlines() if line]
        return {
            (int(row[0]), shell): block
            for row in rows
            for shell, block in enumerate(np.array(row[1:], float).reshape(-1, width))
        }

    low, high = blocks("SalvatXionA.csv", 5), blocks("SalvatXionB.csv", 6)
    edges = blocks("xionUis.csv", 1)
    return {key: (float(edges[key][0]), low[key], high[key]) for key in low}


def cross_section_cm2(subshell: Subshell, energy_ev: np.ndarray) -> np.ndarray:
    """The published formula, for electrons above the edge."""
    edge_ev, (a1, a2, a3, a4, a5), (b, amplitude, g1, g2, g3, g4) = subshell
    u = energy_ev / edge_ev
    series = a1 + a2 * u + a3 / (1 + u) + a4 / (1 + u) ** 3 + a5 / (1 + u) ** 5
    near_edge = (u - 1) * (series / u) ** 2
    x = np.sqrt(energy_ev * (energy_ev + 2 * ELECTRON_EV)) / ELECTRON_EV
    beta2 = x**2 / (1 + x**2)
    bethe = (2 * np.log(x) - beta2) * (1 + g1 / x) + g2 + g3 * (1 - beta2) ** 0.25 + g4 / x
    return BOHR_DISC_CM2 * np.where(u <= 16, near_edge, amplitude / beta2 * u / (u + b) * bethe)


def build(folder: Path) -> dict[str, np.ndarray]:
    """ln(cross-section / (U - 1)), which is smooth at the edge, on each subshell's own log grid."""
    subshells = read_coefficients(folder)
    edge_kev = np.full((100, 9), np.inf)
    log_reduced = np.zeros((100, 9, POINTS), np.float32)
    for key, subshell in subshells.items():
        edge_kev[key] = subshell[0] / 1000
        beam_kv = np.geomspace(max(edge_kev[key], BEAM_RANGE_KV[0]), BEAM_RANGE_KV[1], POINTS)
        beam_kv[0] *= 1 + 1e-9
        reduced = cross_section_cm2(subshell, 1000 * beam_kv) / (beam_kv / edge_kev[key] - 1)
        log_reduced[key] = np.log(reduced)
    return {"edge_kev": edge_kev, "log_reduced": log_reduced, "range_kv": np.array(BEAM_RANGE_KV)}


if __name__ == "__main__":
    np.savez_compressed(TABLE, allow_pickle=False, **build(Path(sys.argv[1])))
