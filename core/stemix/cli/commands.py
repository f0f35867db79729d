"""The subcommands."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Annotated

import typer

from stemix.cli.display import cube_summary, progress_bar, result_summary
from stemix.cli.options import setting, settings_from
from stemix.errors import StemixError
from stemix.settings import Settings
from stemix.text import parse_number

app = typer.Typer(
    help="Phases, maps and compositions from STEM-EDX spectrum images.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

Text = str | None
SettingsFile = Annotated[
    Path | None,
    typer.Option("--settings", metavar="FILE.toml", help="Settings; other options override them."),
]
Phases = Annotated[Text, setting("--phases", "K|auto")]
EnergyOffset = Annotated[Text, setting("--energy-offset", "KEV")]
EnergyScale = Annotated[Text, setting("--energy-scale", "KEV")]
Scheduler = Annotated[
    Text, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]
SceneName = Annotated[
    Text, typer.Option(metavar="NAME|FILE.toml", help="A scene. Default: mantle, the paper's.")
]
MeanCounts = Annotated[
    Text, typer.Option(metavar="N", help="Mean counts a pixel. Default: the scene's.")
]


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"stemix {version('stemix')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Holds the options that come before a subcommand."""


@app.command()
def serve(
    file: Annotated[Path | None, typer.Argument(help="A file to open at the start.")] = None,
    address: Annotated[str, typer.Option(metavar="A", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", help="The port to listen on.")] = 5006,
    data_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder that visitors may browse.")
    ] = None,
) -> None:
    """Start the dashboard."""
    command = [sys.executable, "-P", "-m", "stemix_dashboard"]
    command += [f"--address={address}", f"--port={port}"]
    command += [f"--data-dir={data_dir}"] if data_dir else []
    command += ["--", str(file)] if file else []
    if os.name == "posix":  # so that a signal to this process reaches the server
        os.execv(sys.executable, command)
    raise typer.Exit(subprocess.call(command))


@app.command()
def info(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A spectrum image or a spectrum.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON; unknown is null.")] = False,
    energy_offset: EnergyOffset = None,
    energy_scale: EnergyScale = None,
) -> None:
    """Describe the data in a file, and suggest its elements."""
    from stemix.fitting import load_with
    from stemix.io.info import describe
    from stemix.physics.identify import identify_elements

    with progress_bar() as report:
        cube = load_with(file, settings_from(context, None).data, report)
        facts = describe(cube)
        try:
            facts["suggested_elements"] = identify_elements(cube)
        except StemixError as error:
            facts["suggested_elements"] = None
            facts["notices"].append(f"Elements were not identified. {error}")
    print(json.dumps(facts, indent=2) if as_json else cube_summary(file.name, facts))


@app.command()
def fit(
    context: typer.Context,
    files: Annotated[list[Path], typer.Argument(help="Spectrum images.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="RESULT.nc|FOLDER", help="The result, or a folder of them."
        ),
    ],
    settings: SettingsFile = None,
    phases: Phases = None,
    elements: Annotated[Text, setting("--elements", "Fe,Pt,O")] = None,
    fit_only: Annotated[Text, setting("--fit-only", "Cu,C")] = None,
    pin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME:CONSTRAINTS",
            help="Such as 'core:Fe/Pt=16/84,O=0' or 'shell:Fe3O4'. Repeatable; each new name "
            "takes the next phase.",
        ),
    ] = None,
    method: Annotated[Text, setting("--method", "auto|paper")] = None,
    mu: Annotated[Text, setting("--mu", "X")] = None,
    lambda_: Annotated[Text, setting("--lambda", "X")] = None,
    alpha: Annotated[Text, setting("--alpha", "X")] = None,
    iterations: Annotated[Text, setting("--iterations", "N")] = None,
    seed: Annotated[Text, setting("--seed", "N")] = None,
    beam_energy: Annotated[Text, setting("--beam-energy", "KV")] = None,
    take_off: Annotated[Text, setting("--take-off", "DEG")] = None,
    thickness: Annotated[Text, setting("--thickness", "NM")] = None,
    density: Annotated[Text, setting("--density", "G_CM3")] = None,
    energy_offset: EnergyOffset = None,
    energy_scale: EnergyScale = None,
    scheduler: Scheduler = None,
) -> None:
    """Unmix and quantify spectrum images."""
    chosen = settings_from(context, settings, pin or ())
    if output.is_dir() or (not output.suffix and not output.exists()):
        return _fit_batch(files, output, chosen, scheduler)
    if len(files) > 1 or scheduler:
        raise StemixError(f"A batch writes one result a file. Give -o a folder, not {output}.")
    _check_output(output, ".nc", files[0])
    from stemix.fitting import fit_file
    from stemix.io.result_file import save_result

    with progress_bar() as report:
        result = fit_file(files[0], chosen, progress=report)
    save_result(result, output)
    print(f"{result_summary(result)}\nSaved {output}")


def _fit_batch(files: list[Path], folder: Path, settings: Settings, scheduler: Text) -> None:
    from stemix.batch import SUMMARY_NAME, fit_many

    try:
        with progress_bar() as report:
            done = fit_many(files, folder, settings, scheduler=scheduler, progress=report)
    except KeyboardInterrupt:
        print("Stopped. Run the same command to resume.", file=sys.stderr)
        raise
    statuses = [file.status for file in done]
    print(
        f"{statuses.count('fitted')} fitted, {statuses.count('kept')} kept from an earlier run, "
        f"{statuses.count('failed')} failed. Saved {folder / SUMMARY_NAME}"
    )
    if errors := [file.error for file in done if file.error]:
        raise StemixError("\nError: ".join(errors))


def _check_output(path: Path, suffix: str, source: Path | None = None) -> None:
    """Refuse before the work what would fail, or destroy the input, after it."""
    if path.suffix.lower() != suffix or path.is_dir():
        raise StemixError(f"The output {path} must be a file whose name ends in {suffix}.")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise StemixError(f"Cannot write {path}: {path.parent} is not a folder open to writing.")
    if source and source.exists() and path.exists() and path.samefile(source):
        raise StemixError(f"The output {path} is the input. Choose another name.")


def _counts(text: Text) -> float | None:
    try:
        return None if text is None else parse_number(text)
    except StemixError as error:
        raise StemixError(f"--counts: {error}") from None


@app.command()
def simulate(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="CUBE.hspy", help="The cube, with its truth.")
    ],
    scene: SceneName = None,
    counts: MeanCounts = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Seed of the noise. Default: the scene's.")
    ] = None,
) -> None:
    """Draw a noisy spectrum image of a scene."""
    _check_output(output, ".hspy")
    from stemix.io.hspy import write_cube
    from stemix.study import simulation

    with progress_bar() as report:
        cube = simulation.simulate(
            scene or "mantle", counts=_counts(counts), seed=seed, progress=report
        )
        write_cube(cube, output)
    print(f"Saved {output}: {' x '.join(map(str, cube.shape))}")


@app.command()
def compare(
    context: typer.Context,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="TABLE.csv", help="One row for each run.")
    ],
    file: Annotated[Path | None, typer.Argument(help="Measured data, in place of a scene.")] = None,
    scene: SceneName = None,
    counts: MeanCounts = None,
    repeats: Annotated[int, typer.Option(metavar="N", help="Poisson samplings to score.")] = 4,
    methods: Annotated[
        Text, typer.Option(metavar="A,B", help="The methods to run. Default: all.")
    ] = None,
    sweep: Annotated[
        Text, typer.Option(metavar="NAME=A,B", help="Vary counts, lambda or mu: 'lambda=0,0.1,1'.")
    ] = None,
    settings: SettingsFile = None,
    phases: Phases = None,
    scheduler: Scheduler = None,
) -> None:
    """Score unmixing methods against the truth of a scene, or on held-out counts."""
    _check_output(output, ".csv")
    if file and scene:
        raise StemixError("Give a file or --scene, not both.")
    from stemix.fitting import load_with
    from stemix.study import comparison

    chosen = settings_from(context, settings)
    with progress_bar() as report:
        source = load_with(file, chosen.data) if file else scene or "mantle"
        runs = list(
            comparison.compare(
                source,
                counts=_counts(counts),
                repeats=repeats,
                methods=methods.replace(",", " ").split() if methods else None,
                sweep=comparison.Sweep.parse(sweep) if sweep else None,
                settings=chosen if settings or phases else None,
                scheduler=scheduler,
                progress=report,
            )
        )
    comparison.write_table(runs, output)
    print(f"Saved {output}")
    if errors := [f"{run.method}: {run.error}" for run in runs if run.error]:
        raise StemixError("\nError: ".join(dict.fromkeys(errors)))
