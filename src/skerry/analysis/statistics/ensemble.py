"""An ensemble's series, and the limit that it is compared with."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np

from skerry.analysis.meanfield.compiled_field import RuleField
from skerry.analysis.meanfield.equations import mean_of_draws
from skerry.analysis.meanfield.field import units_of
from skerry.analysis.meanfield.integration.trajectory import trajectory
from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.statistics.spool import Spool
from skerry.expressions.arrays import Floats
from skerry.expressions.tree import ONE, Expr, add_up, call, weigh
from skerry.system.system import System

_HELD_VALUES, _HELD_RUNS = 1_000_000, 64


@dataclass(frozen=True, eq=False)
class Absence:
    """When some variables are all zero. Numbers of runs are [time]; the rest [time, variable]."""

    present: Floats
    unbroken: Floats  # present at every time so far
    lost: Floats  # absent after having been present
    returns: bool  # whether any run was lost and came back
    mean: Floats  # over the runs where they are present
    sd: Floats
    pull: Floats  # the mean of all runs, less that of the runs not lost


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Every value is a variable averaged over the patches.

    `series` holds the first runs, or all if there is no `spool`. The statistics here cover all.
    """

    system: System
    times: Floats
    series: Floats  # [replicate, time, variable]
    final: Floats  # [variable, patch]: the mean over replicates at the last time
    spool: Spool | None = None
    looks: int = 1  # how often a stopping rule may examine the band
    _absences: dict[tuple[int, ...], Absence] = field(default_factory=dict)

    @classmethod
    def of(
        cls, system: System, times: Floats, spool: Spool, final: Floats, looks: int
    ) -> "Ensemble":
        held = max(_HELD_VALUES // math.prod(spool.shape), _HELD_RUNS)
        return cls(system, times, spool.read(0, held), final, spool, looks)

    def __len__(self) -> int:
        return len(self.spool or self.series)

    def blocks(self) -> Iterator[Floats]:
        return self.spool.blocks() if self.spool else iter([self.series])

    @cached_property
    def mean(self) -> Floats:
        # About the first replicate, so that equal values give their own mean and an sd of 0.
        first = self.series[0]
        return first + sum((block - first).sum(axis=0) for block in self.blocks()) / len(self)

    @cached_property
    def sd(self) -> Floats:
        if len(self) < 2:
            return np.full(self.mean.shape, np.nan)
        squares = sum(((block - self.mean) ** 2).sum(axis=0) for block in self.blocks())
        return np.sqrt(squares / (len(self) - 1))

    @cached_property
    def peak(self) -> Floats:
        """Each variable's highest value in any run."""
        return reduce(np.maximum, (block.max(axis=(0, 1)) for block in self.blocks()))

    @property
    def species(self) -> list[int]:
        return self.system.model.species_positions

    @property
    def extinct(self) -> float:
        """The share of replicates in which the species is absent at the last time."""
        return float((len(self) - self.absence(self.species).present[-1]) / len(self))

    def absence(self, variables: list[int]) -> Absence:
        if tuple(variables) not in self._absences:
            self._absences[tuple(variables)] = self._find_absence(variables)
        return self._absences[tuple(variables)]

    def _find_absence(self, variables: list[int]) -> Absence:
        runs, sums, returns = np.zeros((3, len(self.times))), np.zeros((3, *self.mean.shape)), False
        for block in self.blocks():
            present, offsets = block[:, :, variables].sum(axis=2) > 0, block - self.mean
            lost = np.logical_or.accumulate(present, axis=1) & ~present
            returns |= bool((lost[:, :-1] & present[:, 1:]).any())
            runs += np.sum([present, np.logical_and.accumulate(present, axis=1), lost], axis=1)
            for total, (mask, values) in zip(
                sums, [(present, offsets), (present, offsets**2), (~lost, offsets)], strict=True
            ):
                total += np.einsum("rt,rtv->tv", mask, values)
        alive, kept = runs[0, :, None], len(self) - runs[2, :, None]
        shift = sums[0] / np.where(alive, alive, np.nan)
        variance = np.maximum(sums[1] - alive * shift**2, 0) / np.where(
            alive > 1, alive - 1, np.nan
        )
        pull = -sums[2] / np.where(kept, kept, np.nan)
        return Absence(
            runs[0], runs[1], runs[2], returns, self.mean + shift, np.sqrt(variance), pull
        )


@dataclass(frozen=True, eq=False)
class Reference:
    """The limit at the sample times, averaged over the patches. NaN from where it fails."""

    values: Floats  # [time, variable]
    jumps: Floats  # [variable]: the most that one chance event moves the variable
    failure: str | None = None
    events: float = 0.0  # at least about this many in one replicate of a continuous model
    redrawn: bool = False  # the values are a mean over the replicates' own landscapes
    moved: float = 0.0  # the share of the species that shifts place between the last two quarters
    trusted: int | None = None  # if any value is in doubt, the number of samples before it


def late_quarters(times: Floats) -> Floats:
    """[quarter, time]: weights for the last three, smooth so that a cycle averages out."""
    length, weights = (len(times) - 1) // 4, np.zeros((3, len(times)))
    window = np.hanning(length + 2)[1:-1]
    for k, row in enumerate(weights[::-1]):
        row[len(row) - (k + 1) * length :][:length] = window / window.sum()
    return weights


def rule_field(limit: MeanField) -> RuleField:
    return RuleField(limit, units_of(limit.system.model, limit.start, limit.advance))


def follow_limit(system: System, times: Floats) -> Reference:
    limit = MeanField(system)
    jumps, moving = _fixed_jumps(system), _moving_jumps(limit)
    formulas = limit.formulas([size for _, size in moving])
    rate, rates = limit.formulas([_event_rate(limit)]), []
    species = system.model.species_positions
    quarters, places = late_quarters(times)[1:], np.zeros((2, limit.width))

    def visit(sample: int, point: Floats) -> None:
        if limit.width > 1 and quarters[:, sample].any():
            places[:] += quarters[:, sample, None] * point[species].sum(axis=0)
        rates.append(limit.evaluate(rate, point).mean() * len(system.landscape))
        for (variable, _), size in zip(moving, limit.evaluate(formulas, point), strict=True):
            jumps[variable] = max(jumps[variable], size[np.isfinite(size)].max(initial=0))

    path = trajectory(rule_field(limit), times, visit)
    values, failure = path.means, path.failure
    highest = path.error.reached if path.error else 0.0
    # A custom agent may change what no rule does.
    jumps = np.maximum(jumps, bool(system.agent)) / len(system.landscape)
    shares = places / places.sum(axis=1, keepdims=True).clip(1e-300)
    moved = float(np.abs(shares[1] - shares[0]).sum() / 2)
    if not system.model.continuous:
        return Reference(values, jumps, failure, moved=moved, trusted=path.trusted)
    # Events are needed to pass the time at the lower of two rates, and to climb by single jumps.
    passing = np.fmin(rates[:-1], rates[1:]) @ np.diff(times[: len(rates)])
    climbs = (np.fmax(highest, np.fmax.reduce(values)) - values[0])[jumps > 0] / jumps[jumps > 0]
    events = float(np.fmax(passing, climbs.max(initial=0)))
    return Reference(values, jumps, failure, events, moved=moved, trusted=path.trusted)


def _event_rate(limit: MeanField) -> Expr:
    equations, rates = limit.equations, []
    for rule in limit.system.rules:
        if rule.together is None and rule.kind != "move":  # some movers may have nowhere to go
            acting = equations.states[rule.source] if rule.kind == "switch" else ONE
            rates.append(weigh(acting, equations.expect(rule.rate)))
    return add_up(rates)


def _patches_struck(system: System, together: str | None) -> int:
    if together == "all":
        return len(system.landscape)
    return 1 if together is None else int(np.bincount(system.groups[together]).max())


def _fixed_jumps(system: System) -> Floats:
    states = len(system.model.states)
    jumps = np.zeros(len(system.model.variables))
    chances = system.start.probabilities * (system.start.placed == 0)[:, None]
    jumps[:states] = ((chances > 0) & (chances < 1)).any(axis=1)  # a random start
    for rule in system.rules:
        steps = [(rule.source, 1), (rule.target, 1)] if rule.kind == "switch" else []
        steps += [(states + count, abs(step)) for count, step in rule.changes]
        steps += [(states + count, 1) for count, _ in rule.values]
        steps += [(states + rule.mover, 1)] if rule.kind == "move" else []
        for variable, step in steps:
            jumps[variable] = max(jumps[variable], step * _patches_struck(system, rule.together))
    return jumps


def _moving_jumps(limit: MeanField) -> list[tuple[int, Expr]]:
    """Jumps whose size depends on the counts: a `set` that may not happen, one more in a draw,
    and a whole patch leaving."""
    system, equations = limit.system, limit.equations
    sizes: list[tuple[int, Expr]] = []
    for rule in system.rules:
        found = []
        for count, value in rule.values:
            mean = mean_of_draws(value)
            found.append((count, mean_of_draws(value, ONE) - mean))
            if system.model.continuous or rule.rate != ONE:
                found.append((count, mean - equations.counts[count]))
        if rule.kind == "move" and rule.together is not None:
            found.append((rule.mover, equations.counts[rule.mover]))
        struck = Expr("number", value=float(_patches_struck(system, rule.together)))
        sizes += [
            (len(equations.states) + count, weigh(struck, equations.expect(call("abs", size))))
            for count, size in found
        ]
    return sizes
