"""Options that stand for settings, and the settings that a command line asks for."""

import sys
from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

import typer

from stemix.settings import Phase, Settings
from stemix.settings_values import assign

SETTING_OF_FLAG = {
    "--phases": "phase_count",
    "--elements": "elements.quantified",
    "--fit-only": "elements.fit_only",
    "--seed": "method.seed",
    "--method": "method.algorithm",
    "--mu": "method.mu",
    "--lambda": "method.lambda_",
    "--alpha": "method.alpha",
    "--iterations": "method.iterations",
    "--energy-offset": "data.energy_offset_kev",
    "--energy-scale": "data.energy_scale_kev",
    "--beam-energy": "microscope.beam_kv",
    "--take-off": "microscope.take_off_deg",
    "--thickness": "quantification.thickness_nm",
    "--density": "quantification.density_g_cm3",
}
_PAPER_FLAGS = ("--mu", "--lambda", "--alpha", "--iterations")
_DEFAULTS = Settings()


def _place(settings: Settings, flag: str) -> tuple[Any, str]:
    *groups, name = SETTING_OF_FLAG[flag].split(".")
    return reduce(getattr, groups, settings), name


def setting(flag: str, metavar: str) -> Any:
    """An option with the help of its setting. It takes text, so that 12,5 is a number too."""
    group, name = _place(_DEFAULTS, flag)
    parameter = type(group).param[name]
    text = parameter.doc.replace("Empty:", "Default:")
    if parameter.default not in (None, []):
        text += f" Default: {parameter.default}."
    return typer.Option(flag, metavar=metavar, help=text)


def settings_from(context: typer.Context, path: Path | None, pins: Sequence[str] = ()) -> Settings:
    """The settings of the file, if any, overridden by the options of the running command."""
    settings = Settings.open(path) if path else Settings()
    given: Mapping[str, Any] = {
        option.opts[0]: context.params[option.name]
        for option in context.command.params
        if option.opts[0] in SETTING_OF_FLAG and context.params[option.name] is not None
    }
    for flag, value in given.items():
        assign(*_place(settings, flag), value, flag)
    _pin(settings, pins)
    unused = [flag for flag in _PAPER_FLAGS if flag in given]
    if unused and settings.method.algorithm != "paper":
        print(f"Warning: only --method paper uses {', '.join(unused)}.", file=sys.stderr)
    return settings


def _pin(settings: Settings, pins: Sequence[str]) -> None:
    """Pins of one name add up, and replace what the settings file says of that phase."""
    pinned: dict[str, Phase] = {}
    for pin in pins:
        name, colon, text = pin.partition(":")
        name, text = (name.strip(), text.strip()) if colon and "=" not in name else ("", pin)
        if name in pinned:
            pinned[name].constraints += f"; {text}"
            continue
        phase = next((known for known in settings.phases if name and known.title == name), None)
        if phase is None:
            phase = Phase(title=name)
            settings.phases = [*settings.phases, phase]
        phase.constraints = text
        if name:
            pinned[name] = phase
