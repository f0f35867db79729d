"""What other programs rely on. A change here breaks them."""

import re
from importlib import import_module

import pytest

import stemix
from docs.build_settings import PAGE, page
from stemix.cli.commands import app

NAMES = """Cancelled Phase Progress Region Settings StemixError
    compare export fit load open_result save_result simulate"""
MODULES = {
    "stemix.result": "renamed with_purity",
    "stemix.quantify.standards": "DetectorProfile profile_from_standard",
    "stemix.study.comparison": "Sweep",
    "stemix.study.from_result": "scene_from_result",
    "stemix.study.scores": "score_result",
    "stemix_dashboard": "show",
}
FLAGS = {
    "serve": "--address --port --data-dir",
    "info": "--json --energy-offset --energy-scale",
    "fit": """-o --output --settings --pin --phases --elements --fit-only --method --mu --lambda
        --alpha --iterations --seed --beam-energy --take-off --thickness --density
        --energy-offset --energy-scale --scheduler""",
    "simulate": "-o --output --scene --counts --seed",
    "compare": """-o --output --scene --counts --repeats --methods --sweep --settings --phases
        --scheduler""",
}


def test_python_names():
    assert stemix.__all__ == NAMES.split()
    assert [getattr(stemix, name).__name__ for name in stemix.__all__] == stemix.__all__
    with pytest.raises(AttributeError):
        stemix.fitt  # noqa: B018


def test_names_in_modules():
    for module, names in MODULES.items():
        assert all(callable(getattr(import_module(module), name)) for name in names.split())


def test_the_manual_imports_only_public_names():
    for path in PAGE.parent.glob("*.md"):
        for module, names in re.findall(
            r"^from (stemix\S*) import (.*)", path.read_text("utf-8"), re.M
        ):
            assert set(names.split(", ")) <= set(MODULES.get(module, "").split()), path.name


def test_command_line_flags():
    found = {
        name: [flag for option in command.params for flag in option.opts if flag[0] == "-"]
        for name, command in app.commands.items()
    }
    assert found == {name: flags.split() for name, flags in FLAGS.items()}


def test_settings_page_is_current():
    assert PAGE.read_text("utf-8") == page(), "Run: python docs/build_settings.py"
