"""An ensemble's series, and the limit that it is compared with."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skerry.analysis.equations import mean_of_draws, weigh
from skerry.analysis.limit import Limit, LimitError
from skerry.rules.arrays import Floats
from skerry.rules.expression import ONE, Expr, call
from skerry.system.system import System


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Every value is a variable averaged over the patches."""

    system: System
    times: Floats
    series: Floats  # [replicate, time, variable]
    final: Floats  # [variable, patch]: the mean over replicates at the last time

    def __len__(self) -> int:
        return len(self.series)

    @cached_property
    def mean(self) -> Floats:
        # About the first replicate, so that equal values give their own mean and an sd of 0.
        return self.series[0] + (self.series - self.series[0]).mean(axis=0)

    @cached_property
    def sd(self) -> Floats:
        if len(self) < 2:
            return np.full(self.mean.shape, np.nan)
        return (self.series - self.series[0]).std(axis=0, ddof=1)

    @property
    def species(self) -> list[int]:
        model = self.system.model
        return [model.variables.index(name) for name in model.species]

    @property
    def extinct(self) -> float:
        """The share of replicates in which the species is absent at the last time."""
        return float((self.series[:, -1, self.species] == 0).all(axis=1).mean())


@dataclass(frozen=True, eq=False)
class Reference:
    """The limit at the sample times, averaged over the patches. NaN from where it fails."""

    values: Floats  # [time, variable]
    jumps: Floats  # [variable]: the most that one chance event moves the variable
    failure: str | None = None


def follow_limit(system: System, times: Floats) -> Reference:
    limit = Limit(system)
    values = np.full((len(times), len(limit.start)), np.nan)
    jumps, moving = _fixed_jumps(system), _moving_jumps(limit)
    formulas = limit.formulas([size for _, size in moving])
    failure = None
    try:
        for sample, point in enumerate(limit.path(times)):
            values[sample] = point.mean(axis=1)
            for (variable, _), size in zip(moving, limit.evaluate(formulas, point), strict=True):
                jumps[variable] = max(jumps[variable], size[np.isfinite(size)].max(initial=0))
    except LimitError as error:
        failure = str(error)
    return Reference(values, jumps / len(system.landscape), failure)


def _patches_struck(system: System, together: str | None) -> int:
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


def _moving_jumps(limit: Limit) -> list[tuple[int, Expr]]:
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
