"""One point of a sweep, from its job to its verdict."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.statistics.estimate import Estimate
from skerry.analysis.statistics.motion import Motion
from skerry.analysis.statistics.reference import Reference
from skerry.analysis.statistics.runs import recordable
from skerry.analysis.statistics.snapshots import snapshot_samples
from skerry.analysis.statistics.survey import Survey, survey
from skerry.analysis.statistics.survival import extinction_time
from skerry.analysis.statistics.synchrony import has_synchrony
from skerry.analysis.verdict.alerts import raised_warnings
from skerry.analysis.verdict.equivalence import compare, is_settled
from skerry.analysis.verdict.prediction import predict
from skerry.analysis.verdict.stopping import largest_error
from skerry.errors import RuleError, dispensable
from skerry.experiments.explaining import find_budget, find_snapshots, store
from skerry.experiments.jobs import Job
from skerry.experiments.reference import follow, motion_of, read_supplied, store_supplied
from skerry.experiments.simulation import Simulation
from skerry.experiments.workers import Workers
from skerry.results.findings import Cycles, Synchrony
from skerry.results.point import Point
from skerry.results.storage.pieces import Pieces
from skerry.system.system import STOP

_FAILS = "the limit fails on some of the landscapes, or depends there on the solver's rounding"
_REDRAWN = (
    "Each replicate has its own landscape, and the limit is the mean of theirs. Maps, and notes "
    "on the landscape, are of the first, and so are the runs that divide a gap among its causes. "
    "Synchrony needs one landscape, and is left out."
)


def run_point(
    job: Job, workers: Workers | None, advance: Callable[[int], None], pieces: Pieces | None
) -> Point:
    """Without `workers`, nothing is simulated."""
    system, times, explain = job.system, job.plan.times, job.compare.explain
    folder, failures = pieces.folder if pieces else None, list[str]()
    # The limit comes first, because what it does decides whether the patches are worth recording.
    motion = None
    if job.limit and folder and not workers:
        reference, motion = read_supplied(folder, job)
    else:
        reference = follow(job, times)
        if workers and not job.agent:  # an agent may hold down what the rules would let explode
            _refuse_explosion(job, reference)
        with dispensable("The search for the limit's attractor", failures):
            motion = motion_of(job, reference) if explain else None
    wanted = has_synchrony(system, motion) or snapshot_samples(system, times)
    recorded = recordable(system, times) if wanted and explain and not job.redraw else 0
    simulation = Simulation(job, workers, advance, recorded, pieces)
    ensemble, reference, notes = _simulate_enough(job, simulation, reference)
    code_notes = simulation.finish()
    if job.limit and folder and workers:
        store_supplied(folder, reference, motion)
    advance(job.run.most - len(ensemble))
    comparison = compare(ensemble, reference, job.compare.tolerance, job.judged)
    found, snapshots = Survey(None, None, ()), None
    lifetime, lifetime_notes = Estimate(), tuple[str, ...]()
    if explain:
        patches = simulation.patches.read(0, recorded)
        with dispensable("The measures of cycles and synchrony", failures):
            found = survey(ensemble, reference.values, motion, patches, job.compare.variable)
        with dispensable("The theory's predictions", failures):
            comparison = replace(comparison, prediction=predict(ensemble, reference))
        with dispensable("The estimate of the time to extinction", failures):
            lifetime, lifetime_notes = extinction_time(ensemble, reference)
        with dispensable("The explanation of the gap", failures):
            if budget := find_budget(job, comparison, reference, motion, workers, folder):
                comparison = comparison.explained(budget)
        with dispensable("The pictures of single runs", failures):
            snapshots = find_snapshots(job, patches, workers, folder)
    notes += (_REDRAWN,) * bool(job.redraw) + code_notes + lifetime_notes + tuple(failures)
    supplied = (reference, motion) if job.limit else None
    return Point(
        settings=job.settings,
        verdict=comparison.verdict,
        replicates=len(ensemble),
        species=system.model.species,
        extinct=ensemble.extinct,
        extinction_time=lifetime,
        path=simulation.path,
        compile_seconds=simulation.compile_seconds,
        simulate_seconds=simulation.simulate_seconds,
        notes=raised_warnings(ensemble)
        + _stops(ensemble, reference)
        + notes
        + job.notes
        + comparison.notes
        + found.notes,
        cycles=Cycles(**vars(found.cycles)) if found.cycles else None,
        synchrony=Synchrony(**vars(found.synchrony))
        if found.synchrony and not job.redraw
        else None,
        _comparison=comparison,
        _explained=explain,
        _snapshots=snapshots,
        _patches=simulation.patches if job.plan.per_patch else None,
        _drawn=job.drawn,
        _simulated=bool(simulation.simulate_seconds),
        _store=partial(_store, simulation, supplied, [comparison.budget, snapshots]),
    )


def _stops(ensemble: Ensemble, reference: Reference) -> tuple[str, ...]:
    if ensemble.ends is None or STOP not in ensemble.system.tests:
        return ()
    times = ensemble.ends[np.isfinite(ensemble.ends[:, 1]), 1]
    note = f'{len(times):,} of {len(ensemble):,} runs met "stop_when"'
    if len(times):
        note += f", from time {times.min():.4g} to {times.max():.4g}, and kept their state"
        note += ". Those that were not extinct count as surviving from then on"
    limit = f"stops at time {reference.stopped:.4g}" if reference.stopped < np.inf else "goes on"
    return (f"{note}. The limit {limit}." if not reference.redrawn else f"{note}.",)


def _store(
    simulation: Simulation,
    supplied: tuple[Reference, Motion | None] | None,
    explanations: list[Any],
    pieces: Pieces,
) -> None:
    for first, batch in simulation.batches():
        pieces.add(first, batch)
    pieces.flush()
    if supplied:
        store_supplied(pieces.folder, *supplied)
    for each in explanations:
        store(each, pieces.folder)


def _refuse_explosion(job: Job, reference: Reference) -> None:
    if reference.events > job.run.max_events:
        raise RuleError(
            f"{job.system.model.place}: the limit says that one replicate needs over "
            f"{min(reference.events, 1e300):.2g} events, and run.max_events is "
            f"{job.run.max_events:.2g}. "
            'The population may be exploding. Check the rates, shorten "until", or raise it.'
        )


def _simulate_enough(
    job: Job, simulation: Simulation, reference: Reference
) -> tuple[Ensemble, Reference, tuple[str, ...]]:
    """Also returns a note, if the run did not get what it asked for."""
    goal = job.run.replicates
    for replicates in job.run.looks:
        ensemble = simulation.extend(replicates)
        if job.redraw:
            mean: Any = sum(block.sum(axis=0) for block in simulation.limits.blocks()) / replicates
            reference = replace(reference, values=mean, failure=None, redrawn=True, observed=None)
            if np.isnan(mean).any():
                reference = replace(reference, failure=_FAILS, trusted=None)
        if isinstance(goal, int):
            met = True
        elif goal == "decided":
            met = is_settled(ensemble, reference, job.compare.tolerance, job.judged)
        else:
            met = largest_error(ensemble, reference) <= goal["standard_error"]
        if met:
            return ensemble, reference, ()
    wish = "a decided verdict" if goal == "decided" else "the standard error asked for"
    note = f"The run reached max_replicates = {len(ensemble):,} without {wish}."
    return ensemble, reference, (note,)
