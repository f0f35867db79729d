"""The examples in the manual's pages on simulation and teaching work as printed."""

import re
from pathlib import Path

import pytest

from stemix.study.scene import Scene
from stemix_dashboard.lessons.catalog import load_catalog


def example(page, language):
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    return re.search(f"```{language}\n(.*?)```", text, re.DOTALL)[1]


def test_the_scene_file():
    assert Scene.from_toml(example("simulator.md", "toml")).mean_counts == pytest.approx(
        39.06, 0.01
    )


def test_the_simulation_in_python():
    names = {}
    exec(example("simulator.md", "python"), names)
    assert names["fainter"].attrs["truth"]["maps"].sum("phase").mean() == pytest.approx(5)


def test_the_lesson_file(tmp_path, monkeypatch):
    (tmp_path / "2-oxides.toml").write_text(example("teaching.md", "toml"), encoding="utf-8")
    monkeypatch.setenv("STEMIX_LESSONS", str(tmp_path))
    assert load_catalog().find("oxides").steps[1].request.sweep.values == (15, 150)
