"""One replicate, followed through time. This is the explorer's only contact with the engines."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skerry.agents.model import Replicate
from skerry.agents.rulebook import Rulebook
from skerry.errors import SkerryError
from skerry.experiments.experiment import Experiment
from skerry.experiments.jobs import MAX_SAMPLES, Job, build_jobs, seeded
from skerry.experiments.reference import follow
from skerry.experiments.simulator import Simulator
from skerry.expressions.arrays import Floats
from skerry.results.plots.maps import drawn_patches
from skerry.system.batch import Batch, multiple, next_multiple
from skerry.system.schedule import check_series

_VALUES_AT_ONCE = 20_000_000  # of single patches, 8 bytes each


class Stopped(Exception):
    """The run was told to stop, so what it has is incomplete."""


@dataclass(frozen=True, eq=False)
class Moment:
    """All that a picture shows. Its arrays end where the time axis does."""

    sample: int
    times: Floats
    limit: Floats  # [time, variable]: the states, the counts and then the observables
    series: Floats  # [time, variable]; beyond `sample` it serves only to scale the axes
    patches: Floats  # [variable, drawn patch]
    highest: Floats  # [variable]: the most in any patch, at any time that is known


def one_point(experiment: Experiment) -> tuple[Experiment, dict[str, Any]]:
    """The experiment with a seed and at its sweep's first point, and that point's settings."""
    experiment, sweep = seeded(experiment), experiment.tables["sweep"]
    if not sweep:
        return experiment, {}
    narrowed = {key: values[:1] for key, values in sweep.items() if isinstance(values, list)}
    first = build_jobs(experiment.overlay({"sweep": narrowed}))[0].settings  # checks the sweep
    return experiment.with_settings(first, f"{experiment.place}, sweep"), first


def start(job: Job, replicate: int) -> "Run":
    """Nothing is simulated until a moment is asked for."""
    if job.redraw:
        alone = job.run.model_copy(update={"replicates": 1})
        job = replace(job, system=job.redraw(replicate), run=alone, redraw=None)
    return (_AgentRun if job.run.engine == "mesa" else _CompiledRun)(job, replicate)


class Run:
    """The same numbers as this replicate has in an ensemble. It can go on beyond `until`."""

    def __init__(self, job: Job, replicate: int) -> None:
        self.job, self.replicate = job, replicate
        self.last = len(job.plan.times) - 1  # the sample at `until`
        self.drawn = drawn_patches(job.system.landscape)
        # A billion interchangeable patches are cheap only as long as none is followed.
        self.lumped = job.system.interchangeable and len(self.drawn) < len(job.system.landscape)
        self.notes = job.notes
        self._times = np.zeros(0)
        self._variables = len(job.system.model.variables)
        self._limit = self._series = np.zeros((0, self._variables + len(job.system.observables)))
        self._highest = np.zeros(self._variables)
        self._stopped = False

    def moment(self, sample: int, later: Sequence[int] | None = None) -> Moment:
        """Samples must not fall. `later` are those to be asked for next; all by default."""
        try:
            while sample >= len(self._times):
                self._lengthen()
            later = range(sample + 1, len(self._times)) if later is None else later
            patches = self._patches(sample, later)
        finally:
            if self._stopped:  # whatever the engine made of being cut short
                raise Stopped
        self._highest = np.maximum(self._highest, patches.max(axis=1))
        first = max(sample - self.last, 0)  # beyond `until`, the time axis scrolls
        shown = slice(first, first + self.last + 1)
        times, limit, series = self._times[shown], self._limit[shown], self._series[shown]
        return Moment(sample - first, times, limit, series, patches, self._highest)

    def stop(self) -> None:
        """From another thread, make a running or later `moment` raise `Stopped` soon."""
        self._stopped = True

    def close(self) -> None:
        """Let go of the engine."""

    def _lengthen(self) -> None:
        times = self.job.plan.times
        if known := len(self._times):
            if known > MAX_SAMPLES:
                raise SkerryError(f"A run ends after {MAX_SAMPLES:,} samples. Press Reset.")
            every = times[1]
            k = round(next_multiple(self.job.system, every, self._times[-1]) / every)
            times = np.append(
                self._times, [multiple(self.job.system, every, k + i) for i in range(known - 1)]
            )
            times = self._within_series(times, known)
        reference = follow(self.job, times)
        if reference.failure:
            self.notes = (*self.job.notes, f"The dashed line ends early: {reference.failure}.")
        self._series = self._series_at(times)
        observed = reference.observed
        if observed is None:
            observed = np.full((len(times), len(self.job.system.observables)), np.nan)
        self._times, self._limit = times, np.hstack([reference.values, observed])

    def _within_series(self, times: Floats, known: int) -> Floats:
        """As many of the times as the model's series reach, which must be more than are known."""
        while True:
            try:
                check_series(self.job.system, times[-1])
            except SkerryError:
                if len(times) == known + 1:
                    raise
                times = times[: (known + len(times) + 1) // 2]
            else:
                return times

    def _series_at(self, times: Floats) -> Floats:
        """NaN where it is not yet known."""
        raise NotImplementedError

    def _patches(self, sample: int, later: Sequence[int]) -> Floats:
        raise NotImplementedError


class _CompiledRun(Run):
    """A kernel cannot pause. But sample times change no draw, so it runs again from the start."""

    def __init__(self, job: Job, replicate: int) -> None:
        super().__init__(job, replicate)
        self._simulator = Simulator(job)
        self._recorded: dict[int, Floats] = {}
        values = len(job.system.landscape) * len(job.system.model.variables)
        self._room = max(_VALUES_AT_ONCE // values, 1)  # samples

    def stop(self) -> None:
        super().stop()
        self._simulator.stop()

    def _series_at(self, times: Floats) -> Floats:
        if self.lumped or len(times) > self._room:
            batch = self._simulate(times, per_patch=False)
        else:
            batch = self._record(times, range(len(times)))
        return np.hstack([batch.totals[0] / len(self.job.system.landscape), *batch.observed[:1]])

    def _patches(self, sample: int, later: Sequence[int]) -> Floats:
        if self.lumped:
            shares, dots = self._series[sample, : self._variables], len(self.drawn)
            states = np.searchsorted(shares.cumsum()[:-1], (np.arange(dots) + 0.5) / dots)
            return 1.0 * (states == np.arange(len(shares))[:, None])
        if sample not in self._recorded:
            self._record(self._times, sorted({0, sample, *later[: self._room - 1]}))
        return self._recorded[sample]

    def _record(self, times: Floats, samples: Sequence[int]) -> Batch:
        batch = self._simulate(times[np.array(samples)], per_patch=True)
        patches = batch.patches[0][:, :, self.drawn]
        self._recorded = dict(zip(samples, patches, strict=True))
        self._highest = np.maximum(self._highest, patches.max(axis=(0, 2)))
        return batch

    def _simulate(self, times: Floats, *, per_patch: bool) -> Batch:
        plan = replace(self.job.plan, times=times, per_patch=per_patch)
        return self._simulator(plan, range(self.replicate, self.replicate + 1))


class _AgentRun(Run):
    """Agents are slow, so they go no further than is asked."""

    def __init__(self, job: Job, replicate: int) -> None:
        super().__init__(job, replicate)
        self.lumped = False
        self._model: Replicate | None = None
        self._reached = -1

    def stop(self) -> None:
        super().stop()
        if self._model is not None:  # a population that explodes would never reach the next sample
            self._model._process.max_events = 0

    def close(self) -> None:
        if self._model is not None:
            self._model._release()

    def _series_at(self, times: Floats) -> Floats:
        unknown = np.full((len(times) - len(self._series), self._series.shape[1]), np.nan)
        return np.vstack([self._series, unknown])

    def _patches(self, sample: int, later: Sequence[int]) -> Floats:
        if self._model is None:
            book = Rulebook(self.job.system, self.job.patch_class)
            self._model = Replicate(book, self.job.plan, self.replicate)
        while self._reached < sample and not self._stopped:
            self._model._run_until(float(self._times[self._reached + 1]))
            self._reached += 1
            means = np.array(self._model._totals()) / len(self.job.system.landscape)
            self._series[self._reached] = [*means, *self._model._process.observe()]
        return self._model._snapshot()[:, self.drawn]
