"""How fast the mean of the runs drifts off the limit's equations, and why.

The limit applies the rules to the mean state, while the true mean changes by the mean over the runs
of what the rules do to each. The difference is Jensen's gap. It is 0 for linear rules, and every
gap from the limit grows from it. It is divided by working it out again with one thing removed at a
time: first the correlation along the links, by shuffling the patches, and then the corners of the
rules. What is left is the variance acting on their smooth curvature. To stop is to turn a corner at
which all rates fall to 0.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.verdict.causes.measured import Jackknife
from skerry.analysis.verdict.causes.stages import (
    Draws,
    Leaves,
    Outcome,
    evaluate,
    weather,
    without_corners,
)
from skerry.analysis.verdict.causes.structure import couples_neighbours
from skerry.expressions.arrays import Floats, Formulas
from skerry.rules.rule import Rule

# The last is the rise in the survivors' mean as other runs die out.
CORRELATION, KINK, VARIANCE, SELECTION = PARTS = range(4)


class Going(NamedTuple):
    """Which have not met `stop_when` yet."""

    runs: Any
    limit: bool


class JensenGap:
    """`limit` has a column for each patch, or one that is their mean if they are alike. Runs are
    [run, variable, patch], with a single column if only the number in each state matters."""

    def __init__(self, limit: MeanField) -> None:
        system, self.limit = limit.system, limit
        runs = limit.laid_out(lumped=system.interchangeable)
        groups = [range(len(system.rules))] if limit.continuous else system.model.stages
        self.stages = [
            JensenStage(limit, runs, [system.rules[i] for i in group]) for group in groups
        ]
        pairs = zip(limit.events, runs.events, strict=True)
        self.events = [JensenStage(own, theirs, own.system.rules) for own, theirs in pairs]
        self.is_coupled = any(stage.is_coupled for stage in self.stages + self.events)
        self._runs, self._rng = runs, np.random.default_rng(0)

    def hold(self, time: float) -> None:
        for limit in (self.limit, self._runs):
            limit.hold(time if limit.continuous else np.floor(time))

    def __call__(
        self,
        stages: Sequence["JensenStage"],
        runs: Floats,
        jackknife: Jackknife,
        going: Going,
        *,
        between: bool,
    ) -> tuple[Floats, Floats]:
        """The mean state [stage, variable, column] as each stage begins, and the pseudovalues of
        what that stage adds [stage, part, batch, variable, column]. With `between`, that
        leaves out what independent patches would have too."""
        means, parts, noises = [], [], self._noises(runs)
        for stage in stages:
            means.append(jackknife.means(pooled(self.limit, runs))[0])
            parts.append(going.limit * stage.parts(runs, noises, jackknife, self._rng, between))
            if (apart := going.runs - float(going.limit)).any():
                changes = pooled(self.limit, stage.changes(runs, noises, self._rng))
                means_apart = jackknife.means(apart[:, None, None] * changes)
                parts[-1][KINK] += jackknife.pseudovalues(means_apart)
            if stage is not stages[-1]:
                runs = stage.outcome(runs, noises, self._rng)
        return np.array(means), np.array(parts)

    def stepped(self, runs: Floats) -> Floats:
        """Drawn after one discrete step, but before the rules that are set for its end."""
        noises = self._noises(runs)
        for stage in self.stages:
            runs = stage.outcome(runs, noises, self._rng)
        return runs

    def _noises(self, runs: Floats) -> Leaves:
        return {
            weather(i): np.array([noise.draw(self._rng) for _ in runs])
            for i, noise in enumerate(self.limit.system.noises)
        }


def pooled(limit: MeanField, values: Floats) -> Floats:
    return values.mean(axis=-1, keepdims=True) if limit.lumped else values


class JensenStage:
    def __init__(self, limit: MeanField, runs: MeanField, rules: Sequence[Rule]) -> None:
        self._limit, self._runs, self._draws = limit, runs, Draws(runs, rules, every=False)
        self.continuous = limit.continuous
        self.outcome: Any = None if limit.continuous else Outcome(runs, rules)
        changes = limit.equations.changes(self._draws.rules)
        self.is_coupled = couples_neighbours(limit.system, changes)
        self._calm = dict.fromkeys(self._draws.leaves, 0.0)
        smooth, self._tests = without_corners(changes)
        self._whole, self._smooth = runs.formulas(changes), runs.formulas(smooth)
        self._centre = limit.formulas(changes), limit.formulas(smooth)
        self._branches = limit.formulas(list(self._tests))

    def change(self, points: Floats) -> Floats:
        """The limit's own, at points [point, variable, column]."""
        return evaluate(self._limit, self._centre[0], points, self._calm)

    def changes(self, runs: Floats, noises: Leaves, rng: np.random.Generator) -> Floats:
        """Of each run."""
        return _finite(evaluate(self._runs, self._whole, runs, self._draws(runs, noises, rng)), 0.0)

    def parts(
        self,
        runs: Floats,
        noises: Leaves,
        jackknife: Jackknife,
        rng: np.random.Generator,
        between: bool,
    ) -> Floats:
        mean = jackknife.means(pooled(self._limit, runs))[:1]
        taken = evaluate(self._limit, self._branches, mean, self._calm)[0]
        branches = dict(zip(self._tests.values(), taken, strict=True))
        seed = rng.integers(2**63)

        def gaps(runs: Floats, noises: Leaves) -> Floats:
            """With and without the corners. Equal draws keep the differences precise."""
            chance = self._draws(runs, noises, np.random.default_rng(seed))
            return self._gaps(runs, chance, branches, jackknife)

        whole, smooth = apart = gaps(runs, noises)
        common = 0 * smooth  # what comes of the swings in a run's totals
        if self.is_coupled and self._limit.lumped:
            # Like patches can swap within a run, which keeps its totals.
            order = rng.permutation(runs.shape[2])
            runs, noises = runs[..., order], {k: w[:, order] for k, w in noises.items()}
            apart = gaps(runs, noises)
            common = apart[0] - gaps(*_shuffled(runs, noises, rng))[0] if between else common
        elif self.is_coupled:
            # Unlike ones swap between runs. The totals' part is then put back.
            others, mixed = _shuffled(runs, noises, rng)
            totals = others.sum(axis=2, keepdims=True)
            scaled = others * runs.sum(axis=2, keepdims=True) / np.where(totals > 0, totals, np.inf)
            common = gaps(scaled, mixed)[1] - gaps(*_shuffled(scaled, mixed, rng))[1]
            apart = gaps(others, mixed) + common
        rest = [0 * common, common] if between else [apart[0] - apart[1], apart[1]]
        return np.array([whole - apart[0], *rest, 0 * common])

    def _gaps(self, runs: Floats, chance: Leaves, branches: Leaves, jackknife: Jackknife) -> Floats:
        def means(values: Floats) -> Floats:
            return jackknife.means(pooled(self._limit, values))

        def smooth(limit: MeanField, formulas: Formulas, at: Floats, given: Leaves) -> Floats:
            return evaluate(limit, formulas, at, given | branches)

        changes = [evaluate(self._runs, self._whole, runs, chance)] * 2
        # The rules at the mean of the draws too, so that chance cancels to first order.
        point, usual = means(runs), {leaf: means(value) for leaf, value in chance.items()}
        centre = evaluate(self._limit, self._centre[0], point, usual)
        if self._tests:
            # A test may guard against 1 / 0, and then there is no other branch to take.
            changes[1] = _finite(smooth(self._runs, self._smooth, runs, chance), changes[0])
            centre = _finite(smooth(self._limit, self._centre[1], point, usual), centre)
        found = [jackknife.pseudovalues(means(_finite(each, 0.0)) - centre) for each in changes]
        return _finite(np.array(found), 0.0)


def _finite(values: Floats, otherwise: Any) -> Floats:
    return np.where(np.isfinite(values), values, otherwise)


def _shuffled(runs: Floats, noises: Leaves, rng: np.random.Generator) -> tuple[Floats, Leaves]:
    """Each patch from a run of its own."""
    order = rng.permuted(np.indices(runs[:, 0].shape)[0], axis=0)
    mixed = {leaf: np.take_along_axis(values, order, 0) for leaf, values in noises.items()}
    return np.take_along_axis(runs, order[:, None], 0), mixed
