"""A small scene for the tests of the whole fit."""

from functools import cache

import stemix
from stemix.study.scene import Scene

SCENE = """
height = 24
width = 36
counts_per_pixel = 300
thickness_nm = 80
density_g_cm3 = 4
energy_offset_kev = 0.2
energy_scale_kev = 0.02
channels = 450
matrix = "olivine"
phases = [
    { name = "olivine", formula = "Mg1.8Fe0.2SiO4" },
    { name = "oxide", formula = "Fe3O4" },
    { name = "diopside", formula = "CaMgSi2O6" },
]
shapes = [
    { kind = "sphere", phase = "oxide", row = 11, column = 9, radius = 8, share = 0.7 },
    { kind = "sphere", phase = "diopside", row = 14, column = 27, radius = 6, share = 1 },
]
"""
ELEMENTS = ["O", "Mg", "Si", "Ca", "Fe"]


@cache
def rock(counts=None):
    return stemix.simulate(Scene.from_toml(SCENE), counts=counts)


def rock_settings(text="", *, phases=3, method="paper"):
    settings = stemix.Settings.from_toml(f"phase_count = {phases}\n{text}")
    settings.elements.quantified = settings.elements.quantified or ELEMENTS
    settings.method.param.update(algorithm=method, iterations=150, start="random")
    return settings


@cache
def rock_result(method="paper"):
    return stemix.fit(rock(), rock_settings(method=method))
