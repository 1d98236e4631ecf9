"""The main job: ensemble, limit and verdict for every point of an experiment."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from skerry.analysis.alerts import raised_warnings
from skerry.analysis.causes.kink import has_kink
from skerry.analysis.causes.spatial_correlation import has_neighbours
from skerry.analysis.ensemble import Ensemble, Reference, follow_limit
from skerry.analysis.rhythms.motion import find_motion
from skerry.analysis.rhythms.runs import recordable
from skerry.analysis.rhythms.survey import survey
from skerry.analysis.rhythms.synchrony import has_synchrony
from skerry.analysis.sizes.survival import extinction_time
from skerry.analysis.stopping import largest_error
from skerry.analysis.verdict import compare, is_settled
from skerry.errors import SkerryError
from skerry.experiments.experiment import Experiment, Source, load_experiment
from skerry.experiments.jobs import Job, build_jobs, seeded
from skerry.experiments.recipe import build_recipe
from skerry.experiments.result import Point, Result
from skerry.experiments.simulation import Simulation
from skerry.experiments.tables import describe


def run(
    experiment: Source,
    *,
    landscape: Any = None,
    parameters: Mapping[str, Any] | None = None,
    let: Mapping[str, str | float] | None = None,
    initial: Mapping[str, Any] | None = None,
    until: float | None = None,
    every: float | None = None,
    replicates: int | str | Mapping[str, float] | None = None,
    max_replicates: int | None = None,
    seed: int | None = None,
    engine: str | None = None,
    per_patch: bool | None = None,
    max_events: int | None = None,
    tolerance: float | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> Result:
    """Simulate an ensemble, derive its limit, and say whether they agree.

    Keywords override the keys of the same name in an experiment file.

    Args:
        experiment: a catalogue name, the path of an experiment or model file, or the tables of
            either as a dictionary.
        landscape: any NetworkX graph, which is not changed, or a [landscape] table.
        parameters: for each, a number, a sequence in patch order, or an expression.
        let: replacements for the model's named sub-expressions.
        initial: for each state a share or an expression; for each count its number per patch.
        until: the last time.
        every: the time between samples.
        replicates: how many runs; or "decided" or {"standard_error": x}, to go on until that holds.
        max_replicates: where such a run gives up.
        seed: fixes every replicate and a random landscape. One is drawn if none is given.
        engine: "compiled" or "mesa".
        per_patch: keep every patch's series, as `Result.patches`.
        max_events: the most events in one replicate of a continuous-time model.
        tolerance: the gap that counts as agreement, as a share of each variable's peak.
        sweep: keys such as "parameters.colonization" with their values. Every combination runs.
        out: a result folder to write. It is checked before the run starts.
        overwrite: replace an earlier result in `out`.
        workers: how many cores to use; all by default. The numbers do not depend on it.
        progress: show a progress bar on standard error.

    Raises:
        SkerryError: for bad input, or a rate, probability or count that becomes impossible.
    """
    tables = {
        "parameters": parameters,
        "let": let,
        "run": {
            "until": until,
            "every": every,
            "replicates": replicates,
            "max_replicates": max_replicates,
            "seed": seed,
            "engine": engine,
            "per_patch": per_patch,
            "max_events": max_events,
        },
        "compare": {"tolerance": tolerance},
        "sweep": sweep,
    }
    configured = configure(experiment, landscape, initial, tables)
    if out is not None:
        from skerry.experiments.folder import check_destination

        check_destination(Path(out), overwrite)
    result = run_experiment(configured, workers, progress)
    if out is not None:
        result.save(out, overwrite=overwrite)
    return result


def configure(source: Source, landscape: Any, initial: Any, tables: dict[str, Any]) -> Experiment:
    """An experiment with the keywords of a Python call written in."""
    experiment = load_experiment(_plain(source) if isinstance(source, Mapping) else source)
    if isinstance(landscape, Mapping):
        tables = tables | {"landscape": landscape}
    elif landscape is not None:
        import networkx as nx

        from skerry.landscapes.graphs import from_graph

        if not isinstance(landscape, nx.Graph):
            raise SkerryError(
                f"landscape is {landscape!r:.60}. Give a NetworkX graph, or a table such as "
                '{"kind": "ring", "patches": 100}.'
            )
        experiment = experiment.with_graph(from_graph(landscape))
    given = {}
    for name, table in (tables | {"initial": initial}).items():
        if not isinstance(table, Mapping | None):
            raise SkerryError(f"{name} is {table!r:.60}. Give a dictionary.")
        given[name] = {k: v for k, v in _plain(table or {}).items() if v is not None}
    keys = [f"{name}.{key}" for name, table in given.items() for key in table]
    experiment = experiment.with_start(given.pop("initial")).overlay(given)
    experiment.refuse_swept(keys)  # only now, since the same call may bring the sweep
    return experiment


def _plain(value: Any) -> Any:
    """NumPy values, tuples, ranges and paths as the types that a TOML file would give."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def count_workers(workers: int | None) -> int:
    if workers is None:
        import joblib

        return int(joblib.cpu_count())  # respects affinity and container limits
    if not isinstance(workers, int | np.integer) or workers < 1:
        raise SkerryError(f"workers is {workers!r}. Give a whole number of 1 or more.")
    return int(workers)


def run_experiment(experiment: Experiment, workers: int | None, progress: bool) -> Result:
    workers = count_workers(workers)
    experiment = seeded(experiment)
    jobs = build_jobs(experiment)
    recipe = build_recipe(experiment, jobs)
    with _progress_bar(sum(job.run.most for job in jobs), progress) as advance:
        return Result([_run_job(job, workers, advance) for job in jobs], recipe)


def _run_job(job: Job, workers: int, advance: Callable[[int], None]) -> Point:
    system, times = job.system, job.plan.times
    # The limit comes first, because what it does decides whether the patches are worth recording.
    reference = follow_limit(system, times)
    motion = find_motion(system, times, reference)
    wanted = has_synchrony(system, motion) or has_kink(system) or has_neighbours(system)
    recorded = recordable(system, times) if wanted else 0
    simulation = Simulation(job, workers, advance, recorded)
    try:
        ensemble, unmet = _simulate_enough(job, simulation, reference)
    except SkerryError as error:
        where = f" (At {describe(job.settings)}.)" if job.settings else ""
        raise SkerryError(f"{error}{where}") from None
    advance(job.run.most - len(ensemble))
    found = survey(ensemble, reference.values, motion, simulation.patches.read(0, recorded))
    comparison = compare(ensemble, reference, job.compare.tolerance, found)
    return Point(
        settings=job.settings,
        verdict=comparison.verdict,
        replicates=len(ensemble),
        extinct=ensemble.extinct,
        extinction_time=extinction_time(ensemble),
        path=simulation.path,
        compile_seconds=simulation.compile_seconds,
        simulate_seconds=simulation.simulate_seconds,
        notes=raised_warnings(ensemble) + unmet + job.notes + comparison.notes + found.notes,
        cycles=found.cycles,
        synchrony=found.synchrony,
        _comparison=comparison,
        _patches=simulation.patches if job.plan.per_patch else None,
    )


def _simulate_enough(
    job: Job, simulation: Simulation, reference: Reference
) -> tuple[Ensemble, tuple[str, ...]]:
    """Also returns a note, if the run did not get what it asked for."""
    goal = job.run.replicates
    for replicates in job.run.looks:
        ensemble = simulation.extend(replicates)
        if isinstance(goal, int):
            return ensemble, ()
        if goal == "decided":
            met = is_settled(ensemble, reference, job.compare.tolerance)
        else:
            met = largest_error(ensemble, reference) <= goal["standard_error"]
        if met:
            return ensemble, ()
    wish = "a decided verdict" if goal == "decided" else "the standard error asked for"
    return ensemble, (f"The run reached max_replicates = {len(ensemble):,} without {wish}.",)


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    if not shown:
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    live = console.is_terminal or console.is_jupyter
    with progress.Progress(*columns, console=console, transient=True, disable=not live) as bar:
        task = bar.add_task("Starting (a new model compiles once)", total=total)
        done = 0

        def advance(replicates: int) -> None:
            nonlocal done
            before, done = done, done + replicates
            bar.update(task, completed=done, description="Replicates")
            if not live and 4 * done // total > 4 * before // total:  # a log gets four lines
                console.print(f"{done:,} of {total:,} replicates", highlight=False)

        yield advance
