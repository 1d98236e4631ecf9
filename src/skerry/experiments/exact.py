"""`skerry.exact`, and the object that it returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skerry.analysis.printable import Printable
from skerry.analysis.statistics.survival import STARTS_ABSENT
from skerry.analysis.theory.master_equation.chain import SINKS, Chain
from skerry.analysis.theory.master_equation.extinction import Extinction, Solution
from skerry.analysis.theory.master_equation.forced import ForcedChain, Moment
from skerry.analysis.theory.master_equation.truncation import TOLERANCE, TruncatedChains
from skerry.analysis.theory.master_equation.uniformization import transient
from skerry.errors import SkerryError
from skerry.experiments.arguments import configure_point, rising_times
from skerry.experiments.exact_record import as_record, as_text
from skerry.experiments.experiment import Experiment, Source
from skerry.experiments.jobs import build_job
from skerry.experiments.single_system import single, single_notes
from skerry.expressions.arrays import Floats
from skerry.system.schedule import Timeline, check_series

MAX_TIMES = 10_000
_FORCED = (
    "The rules depend on the time, so there is no quasi-stationary state and no single risk to "
    "carry into the future. Ask for the means and the chance of extinction at some times: with "
    "--at on the command line, or with summary and extinct_by in Python."
)


def exact(
    experiment: Source,
    *,
    landscape: Any = None,
    parameters: Mapping[str, Any] | None = None,
    let: Mapping[str, str | float] | None = None,
    initial: Mapping[str, Any] | None = None,
    seed: int | None = None,
    max_count: int | None = None,
) -> Exact:
    """Build a small system's master equation or Markov chain from its rules.

    The arguments are those of `run`. The seed matters only to a random landscape, and is 0 unless
    given.

    Args:
        max_count: the bound on every count in every patch. By default it rises as needed.

    Raises:
        SkerryError: for bad input, environmental noise, or too many states. A fault that only
            the search for states can find is raised when a result is first asked for.
    """
    configured = configure_point(experiment, landscape, parameters, let, initial, seed=seed)
    return Exact(configured, max_count)


@dataclass(frozen=True, eq=False)
class QuasiStationary:
    """The system given that it has survived for long.

    Attributes:
        mean: of each variable, which is averaged over the patches.
        sd: its standard deviation.
        decay_rate: survival falls as exp(-decay_rate t), in discrete time too. None below 1e-280.
        distribution: a column for each variable, and `probability`.
    """

    mean: dict[str, float]
    sd: dict[str, float]
    decay_rate: float | None
    distribution: pd.DataFrame = field(repr=False)


class Exact(Printable):
    """An experiment's Markov chain. Each result is computed when it is first asked for.

    A variable is a state or a count, averaged over the patches. Where a result is None, `notes`
    says why.
    """

    def __init__(self, experiment: Experiment, max_count: int | None = None) -> None:
        whole = isinstance(max_count, int | np.integer) and not isinstance(max_count, bool)
        if max_count is not None and not (whole and 1 <= max_count <= 10**15):
            raise SkerryError(f"max_count is {max_count!r}. Give a whole number from 1 to 1e15.")
        if agent := experiment.code.get("agent"):
            raise SkerryError(
                f"{experiment.place}: the exact chain is built from the rules, and would leave out "
                f'what {agent.name} does. Remove "agent" to solve the rules alone.'
            )
        job = build_job(single(experiment), {}, {}, timed=False)
        self._name, self._model = experiment.name, job.system.model
        self._patches = len(job.system.landscape)
        self._chains = TruncatedChains(job.system, experiment.place, max_count and int(max_count))
        self._notes = single_notes(experiment)
        self._notes += [note for note in job.notes if note not in job.system.limit_notes]
        self._notes += [_FORCED] * self._chains.is_forced

    @property
    def notes(self) -> tuple[str, ...]:
        """How the input was taken, and caveats on the results that were computed so far."""
        return tuple(dict.fromkeys(self._notes))

    @property
    def states(self) -> int | None:
        """How many states the start can lead to, after lumping and within `max_count`. None for
        rules that depend on the time."""
        return None if self._chains.is_forced else len(self._chain.rows) - SINKS

    @property
    def max_count(self) -> int | None:
        """The bound on counts behind the mean extinction time; None if nothing can pass it."""
        return None if self._chains.is_forced or not self._chain.truncated else self._chain.bound

    @property
    def truncation_error(self) -> float:
        """The probability that a count passes `max_count` before the species is extinct."""
        return 0.0 if self.max_count is None else self._chains.extinction(self._chain).truncation

    @cached_property
    def extinction_probability(self) -> float | None:
        """The probability that the species is ever absent."""
        if self._chains.is_forced:
            return None
        chain, solution = self._chains.ask(lambda chain: self._chains.extinction(chain).probability)
        if solution.value is not None and solution.error > TOLERANCE:
            self._notes.append(f"The probability of extinction is at least {solution.value:.10g}.")
        return self._accept("probability of extinction", chain, solution)

    @cached_property
    def mean_extinction_time(self) -> float | None:
        """The mean time from the start until the species is first absent."""
        if self._log_time is None:
            return None
        if self._log_time > math.log(1e308):
            self._notes.append(
                f"The mean extinction time is 10^{self._log_time / math.log(10):.6f}, which is "
                "beyond floating point, so only its logarithm is given."
            )
            return None
        return math.exp(self._log_time)

    @property
    def log10_mean_extinction_time(self) -> float | None:
        """Known even where the time is beyond floating point. None for a time of 0."""
        if self._log_time is None or self._log_time == -math.inf:
            return None
        return self._log_time / math.log(10)

    @cached_property
    def quasi_stationary(self) -> QuasiStationary | None:
        """Its `mean`, `sd`, `decay_rate` and `distribution`."""
        if self._chains.is_forced:
            return None
        chain, solution = self._long_run(lambda extinction: extinction.quasi_stationary)
        if self._accept("quasi-stationary distribution", chain, solution) is None:
            return None
        chances, log_leak = solution.value
        rate: float | None = math.exp(log_leak)
        if log_leak < math.log(1e-280):
            rate = None
            self._notes.append(
                "No decay rate is given: it is below 1e-280. If the system has a second state that "
                "lasts as long, floating point cannot tell which is the quasi-stationary one."
            )
        elif not self._model.continuous and log_leak < -1:
            rate = -math.log1p(-math.exp(log_leak))
        elif not self._model.continuous:  # survival is unlikely, and 1 - leak would lose it
            rate = -math.log((chances @ chain.matrix)[SINKS:] @ ~chain.extinct[SINKS:])
        mean, sd = (
            dict(zip(self._model.variables, values.tolist(), strict=True))
            for values in self._mean_and_sd(_moment(chain, chances))
        )
        return QuasiStationary(mean, sd, rate, self._table(_moment(chain, chances)))

    @property
    def quasi_stationary_mean(self) -> dict[str, float] | None:
        """`quasi_stationary.mean`, or None where there is no such distribution."""
        return None if self.quasi_stationary is None else self.quasi_stationary.mean

    def summary(self, times: Sequence[float]) -> pd.DataFrame:
        """`time`, `variable`, `mean`, `sd`, `truncation_error`. Extinct runs stay in the mean."""

        def describe(moment: Moment) -> dict[str, Any]:
            mean, sd = self._mean_and_sd(moment, observed=True)
            names = (*self._model.variables, *self._chains.space.system.observables)
            return {"variable": names, "mean": mean, "sd": sd}

        return self._over_time(times, describe)

    def distribution(self, times: Sequence[float]) -> pd.DataFrame:
        """`time`, a column for each variable, `probability`, `truncation_error`."""
        return self._over_time(times, lambda moment: dict(self._table(moment)))

    def extinct_by(self, times: Sequence[float]) -> pd.DataFrame:
        """`time`, the `probability` of extinction by then, `truncation_error`."""

        def dead(now: Moment) -> dict[str, Any]:
            return {"probability": [min(now.dead, 1.0)]}

        if self._chains.is_forced and self._over_time([0], dead, stop=True)["probability"][0] == 1:
            self._notes.append(STARTS_ABSENT)
        return self._over_time(times, dead, stop=True)

    @cached_property
    def _chain(self) -> Chain:
        def question(extinction: Extinction) -> Solution:
            return extinction.log_time if extinction.chain.truncated else Solution()

        return self._chains.ask_long_run(question)[0]

    @cached_property
    def _log_time(self) -> float | None:
        if self._chains.is_forced:
            return None
        chain, solution = self._long_run(lambda extinction: extinction.log_time)
        return self._accept("mean extinction time", chain, solution)

    def _long_run(self, question: Callable[[Extinction], Solution]) -> tuple[Chain, Solution]:
        chain, solution = self._chains.ask_long_run(question)
        if self._chains.falls_short(chain):
            self._notes.append(
                f"By the limit, the species may last long near or beyond the bound of "
                f"{chain.bound:,}, however rarely it gets there."
            )
        return chain, solution

    def _accept(self, what: str, chain: Chain, solution: Solution) -> Any:
        if self._chains.extinction(chain).returns:
            self._notes.append(
                "The species can return, so extinction here means its first absence."
            )
        if solution.error <= TOLERANCE and solution.value is not None:
            return solution.value
        reason = solution.reason
        if solution.error > TOLERANCE:
            reason = (
                f"it depends on counts above {chain.bound:,}, where the chain was cut. Raise "
                "max_count, unless the population can grow for ever"
            )
        self._notes.append(f"No {what} is given: {reason}.")
        return None

    def _over_time(
        self,
        times: Sequence[float],
        describe: Callable[[Moment], dict[str, Any]],
        stop: bool = False,
    ) -> pd.DataFrame:
        array, space = rising_times(times, self._model.continuous, MAX_TIMES), self._chains.space
        instants = space.system.all_aligned(array)
        check_series(space.system, instants[-1])
        timeline = Timeline(space.system)

        def question(chain: Chain) -> Solution:
            frames, error = [], 0.0
            moments = (
                ForcedChain(space, chain.bound, stop=stop).path(instants)
                if self._chains.is_forced
                else _moments(chain, array, stop)
            )
            for time, instant, moment in zip(array, instants, moments, strict=True):
                if (error := float(moment.cut)) > TOLERANCE:
                    break
                space.hold(timeline.leaves(instant))
                columns = {"time": time, **describe(moment), "truncation_error": error}
                frames.append(pd.DataFrame(columns))
            return Solution(frames, "", error)

        chain, solution = self._chains.ask(question, array[-1])
        if solution.error > TOLERANCE:
            raise SkerryError(
                f"{self._chains.place}: by time {array[len(solution.value)]:g} a count has passed "
                f"{chain.bound:,} with probability {solution.error:.2g}, which is over "
                f"{TOLERANCE:g}. Raise max_count, or ask for earlier times."
            )
        return pd.concat(solution.value, ignore_index=True)

    def _totals(self, moment: Moment) -> Floats:
        return self._chains.space.tables(moment.rows).sum(axis=2)

    def _mean_and_sd(self, moment: Moment, *, observed: bool = False) -> tuple[Floats, Floats]:
        """An observable that is undefined in a state that may occur has neither."""
        held = moment.chances > 0
        values, weights = self._totals(moment)[held] / self._patches, moment.chances[held]
        if observed:
            values = np.hstack([values, self._chains.space.observables(moment.rows[held])])
        with np.errstate(invalid="ignore"):
            mean = np.average(values, axis=0, weights=weights)
            return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))

    def _table(self, moment: Moment) -> pd.DataFrame:
        held, chances = np.flatnonzero(moment.chances), moment.chances
        totals, which = np.unique(self._totals(moment)[held], axis=0, return_inverse=True)
        taken = ("time", "probability", "truncation_error")
        names = [f"{name} (variable)" if name in taken else name for name in self._model.variables]
        table = pd.DataFrame(totals / self._patches, columns=names)
        return table.assign(probability=np.bincount(which.ravel(), chances[held]))

    def __repr__(self) -> str:
        return f"<the exact chain of {self._name}>"

    def __str__(self) -> str:
        return as_text(as_record(self))


def _moment(chain: Chain, chances: Floats) -> Moment:
    dead = chances[chain.extinct].sum()
    return Moment(chain.rows[SINKS:], chances[SINKS:], chances[:SINKS].sum(), dead)


def _moments(chain: Chain, times: Floats, stop: bool) -> Iterator[Moment]:
    return (_moment(chain, chances) for chances in transient(chain, times, stop))
