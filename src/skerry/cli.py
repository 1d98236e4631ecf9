"""The `skerry` command. Heavy imports wait inside the commands, so that --help is quick."""

import io
import itertools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from skerry._version import __version__
from skerry.errors import SkerryError, dispensable

if TYPE_CHECKING:
    from skerry.experiments.experiment import Experiment
    from skerry.results.result import Result

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Source = Annotated[
    str, typer.Argument(metavar="X", help="An experiment file, a model file or a catalogue name.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a setting, as in run.seed=2. Repeatable."
    ),
]
RANGE = "NAME=LOW:HIGH[:POINTS]"
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The result folder; by default a new one under results/."),
]
Workers = Annotated[int | None, typer.Option(help="How many cores to use; all by default.")]
AllowPython = Annotated[
    bool, typer.Option("--allow-python", help="Run the Python files that the experiment names.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result there.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def skerry(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate a metapopulation, derive its deterministic limit, and see whether they agree."""


def _experiment(source: str, settings: list[str] | None, *, swept: bool = False) -> "Experiment":
    """`swept` says that the command runs the sweep, which would override a setting."""
    from skerry.experiments.experiment import load_experiment, parse_setting

    changes = dict(map(parse_setting, settings or []))
    experiment = load_experiment(source).with_settings(changes, "--set")
    if swept:
        experiment.refuse_swept(list(changes))
    return experiment


def _new_folder(name: str, reusable: Callable[[Path], bool] = lambda _: False) -> Path:
    names = itertools.chain([name], (f"{name}-{i}" for i in itertools.count(2)))
    return next(
        path for name in names if not (path := Path("results", name)).exists() or reusable(path)
    )


@app.command()
def run(
    source: Source,
    out: Out = None,
    settings: Settings = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    overwrite: Overwrite = False,
    allow_python: AllowPython = False,
) -> None:
    """Run an ensemble, compare it with the limit, and write a report."""
    experiment = _experiment(source, settings, swept=True)

    from skerry.experiments.sweeping import can_carry_on, run_experiment
    from skerry.experiments.user_code import with_python

    experiment = with_python(experiment, allow_python)
    out = out or _new_folder(experiment.name, lambda folder: can_carry_on(experiment, folder))
    try:
        result = run_experiment(
            experiment, workers, True, out=out, overwrite=overwrite, scheduler=scheduler
        )
    except KeyboardInterrupt:
        again = "The same command without --overwrite" if overwrite else "The same command"
        print(f"Stopped. {again} carries on from what is finished.", file=sys.stderr)
        raise typer.Exit(130) from None
    _show(result, out)


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]) -> None:
    """Make a result's report and figures again, without simulating."""
    from skerry.experiments.sweeping import rebuild

    _show(rebuild(folder), folder)


def _show(result: "Result", folder: Path) -> None:
    for note in dict.fromkeys(note for point in result.points for note in point.notes):
        print(f"Note: {note}", file=sys.stderr)
    print(result)
    with dispensable("The analysis of finite size", failures := list[str]()):
        if result.finite_size:
            print(result.finite_size)
    for note in failures:
        print(f"Note: {note}", file=sys.stderr)
    print(f"Report: {folder / 'report.html'}")
    if failed := len(result.failures):
        raise SkerryError(f"{failed} of the sweep's points failed, as listed. The others are done.")


@app.command()
def limit(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    along: Annotated[
        str | None,
        typer.Option(metavar=RANGE, help="Locate the bifurcations along this parameter."),
    ] = None,
    over: Annotated[
        list[str] | None,
        typer.Option("--map", metavar=RANGE, help="Map the threshold. Give it twice."),
    ] = None,
    synchrony: Annotated[
        bool, typer.Option("--synchrony", help="Judge the synchronous states, mode by mode.")
    ] = False,
    cycle: Annotated[
        float | None,
        typer.Option(metavar="PERIOD", help="Find a cycle near the start, stable or not."),
    ] = None,
    ensemble: Annotated[
        bool, typer.Option("--ensemble", help="Run ensembles and draw them over the diagram.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write JSON, tables and figures there.")
    ] = None,
    overwrite: Overwrite = False,
    allow_python: AllowPython = False,
) -> None:
    """Find the limit's equilibria, invasion threshold and attractor."""
    experiment = _experiment(source, settings)

    from skerry.experiments.limits.command import Request, analyse
    from skerry.experiments.user_code import with_python

    if ensemble:
        experiment = with_python(experiment, allow_python)
    request = Request(along, over or [], synchrony, cycle, ensemble, out, overwrite, json)
    analyse(experiment, request)


@app.command()
def exact(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    max_count: Annotated[
        int | None, typer.Option(help="The bound on counts; by default it rises as needed.")
    ] = None,
    at: Annotated[
        list[float] | None,
        typer.Option(
            metavar="TIME", help="Also give the means and the risk then. Can be repeated."
        ),
    ] = None,
) -> None:
    """Solve a small system exactly: its extinction time and quasi-stationary state."""
    from json import dumps

    experiment = _experiment(source, settings)

    from skerry.experiments.exact import Exact
    from skerry.experiments.exact_record import as_record, as_text

    chain = Exact(experiment, max_count)
    record = as_record(chain, sorted({*(at or ())}))
    print(dumps(record, indent=2, allow_nan=False) if json else as_text(record))


@app.command()
def landscape(
    source: Source,
    settings: Settings = None,
    json: Json = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a map and a table of patches there.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Describe a landscape: its components, its capacity and each patch's contribution."""
    from skerry.experiments.landscape_summary import LandscapeSummary, as_json

    summary = LandscapeSummary(_experiment(source, settings))
    if out is not None:
        print(f"Map: {summary.save(out, overwrite=overwrite)}", file=sys.stderr)
    print(as_json(summary) if json else summary)


@app.command()
def explore(
    source: Source,
    settings: Settings = None,
    port: Annotated[
        int | None,
        typer.Option(min=1, max=65535, help="Listen on this port; a free one by default."),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
    allow_python: AllowPython = False,
) -> None:
    """Watch one run in the browser, with sliders for the parameters and the size."""
    from skerry.experiments.user_code import with_python
    from skerry.explorer.command_line import CommandLine
    from skerry.explorer.server import serve

    experiment = with_python(_experiment(source, settings, swept=True), allow_python)
    serve(experiment, CommandLine(source, settings or [], allow_python), port or 0, not no_browser)


@app.command()
def animate(
    source: Source,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The GIF to write.")],
    settings: Settings = None,
    replicate: Annotated[int, typer.Option(metavar="K", help="Which run, from 0.")] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    allow_python: AllowPython = False,
) -> None:
    """Save one run as an animation of the landscape and the series over the limit."""
    experiment = _experiment(source, settings, swept=True)

    from skerry.experiments.user_code import with_python
    from skerry.explorer.animation import save_animation

    for note in save_animation(with_python(experiment, allow_python), out, replicate, overwrite):
        print(f"Note: {note}", file=sys.stderr)
    print(f"Animation: {out}")


@app.command()
def replicate(
    study: Annotated[
        str | None,
        typer.Argument(
            help="disturbance, source_sink, ceiling, two_scale or trophic_chain; all by default."
        ),
    ] = None,
    out: Out = None,
    long: Annotated[
        bool,
        typer.Option("--long", help="Ten times the runs, finer grids, and PDF and SVG figures."),
    ] = False,
    seed: Annotated[int, typer.Option(min=0, max=2**62, help="The seed of every run.")] = 1,
    model: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FILE", help="Check your own rules in a catalogue model's place."
        ),
    ] = None,
    workers: Workers = None,
    overwrite: Overwrite = False,
) -> None:
    """Check a paper's claims, in the limit and with noise."""
    from skerry.experiments.workers import count_workers
    from skerry.results.storage.writing import check_destination, write_folder
    from skerry.studies import replication
    from skerry.studies.study import Study

    workers, replacements = count_workers(workers), replication.parse_replacements(model or [])
    papers = map(replication.paper, [study] if study else replication.STUDIES)
    studies = [Study(paper, long, seed, workers, replacements) for paper in papers]
    folder = out or _new_folder("studies")
    check_destination(folder, overwrite)
    replication.replicate(studies, workers)
    write_folder(folder, replication.study_files(studies), overwrite)
    for done in studies:
        failed = [claim for claim in done.claims if not claim.holds]
        print(f"{done.paper.name}: {len(done.claims)} checks, {len(failed)} failed.")
        for claim in failed:
            print(f"  FAILED: {claim.statement} Ours: {claim.ours}")
    print(f"Report: {folder / 'index.html'}")
    raise typer.Exit(int(any(not claim.holds for done in studies for claim in done.claims)))


@app.command()
def models() -> None:
    """List the catalogue."""
    from skerry.rules.catalogue import catalogue
    from skerry.rules.documents import read_toml

    width = max(map(len, catalogue()))
    for name, path in catalogue().items():
        document = read_toml(path)
        print(f"{name:{width}}  {document['time']:10}  {document['description']}")


@app.command()
def new(
    model: Annotated[str, typer.Argument(help="The catalogue model to start from.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write.")] = Path(),
) -> None:
    """Write a rule file and an experiment to edit."""
    from skerry.experiments.starter import write_starter

    paths = write_starter(model, out)
    print(f"Wrote {', '.join(map(str, paths))}. Next: skerry run {paths[0]}")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="skerry")
    except SkerryError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
