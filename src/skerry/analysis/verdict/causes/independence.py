"""The path of a model of states whose patches are independent, but are each in one state.

The limit gives a rule the mean of a patch's neighbours. Where the rule is not linear in them, as
when it takes three to colonize, that is far from what a few independent neighbours would do, and
the limit's slopes then say little of how a gap grows. So this path is followed as well. Only what
parts the runs from it can be the work of correlation.
"""

from typing import Any

import numpy as np
from scipy import sparse

from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.verdict.causes.stages import Draws, evaluate, weather, without_corners
from skerry.analysis.verdict.causes.structure import bends_neighbours, has_kink, has_lasting_noise
from skerry.expressions.arrays import Floats, Formulas
from skerry.expressions.tree import add_up
from skerry.system.system import System

_COPIES = 6  # independent solutions
_PATCHES = (2000, 200)  # that each draws at a time: the first that can be afforded
_DRAWS = 8  # at least, of each patch that has an equation of its own
_WORK = 6e7  # values drawn, in all
_SPARED, _FINEST = 4, 50  # a short path takes more draws, up to a quarter of that work
_STEP = 0.4  # of the shortest time that a patch stays in a state


class _Folded:
    """A few like patches that stand for all. Each keeps the weights of its links."""

    def __init__(self, system: System, most: int) -> None:
        self.size, self._patches = min(len(system.landscape), most), len(system.landscape)
        self._links = {}
        for layer in system.layers:
            links = system.landscape.matrix(layer)[: self.size]
            folded = links.data, links.indices % self.size, links.indptr
            self._links[layer] = sparse.csr_array(folded, shape=(self.size, self.size))

    def near(self, values: Any, layer: str) -> Any:
        return np.broadcast_to(values, (*np.shape(values)[:-1], self.size)) @ self._links[layer].T

    def total(self, values: Any) -> Any:
        return self._patches * np.mean(np.atleast_1d(values), axis=-1, keepdims=True)


def independent_paths(limit: MeanField, times: Floats) -> tuple[Floats, Floats] | None:
    """[time, copy, variable]: the path, and the one on which the mean decides each test. None if
    they are the limit's own, or too much work, or the rules depend on the time, or stop."""
    system = limit.system
    is_simple = not (system.model.counts or system.is_forced or system.beyond_equations)
    is_simple &= not has_lasting_noise(system)
    for most in _PATCHES if is_simple and bends_neighbours(system) else ():
        if (path := _follow(limit, times, most, corners=True)) is not None:
            smooth = _follow(limit, times, most, corners=False) if has_kink(system) else path
            return None if smooth is None else (path, smooth)
    return None


def _follow(limit: MeanField, times: Floats, most: int, *, corners: bool) -> Floats | None:
    """The patches' states are drawn afresh at every evaluation."""
    system, rng = limit.system, np.random.default_rng(0)
    space: Any = _Folded(system, most) if limit.lumped else system.landscape
    size = space.size if limit.lumped else len(space)
    draws = max(-(-most // size), 1 if limit.lumped else _DRAWS)
    stages = []
    for group in [range(len(system.rules))] if limit.continuous else system.model.stages:
        rules = Draws(limit, [system.rules[i] for i in group], every=False).rules
        changes = limit.equations.changes(rules)
        leaving = add_up(limit.equations.states[rule.source] * rule.rate for rule in rules)
        changes, tests = (changes, {}) if corners else without_corners(changes)
        stages.append((Formulas([*changes, leaving], space), limit.formulas(list(tests)), tests))
    calm = {weather(i): 0.0 for i in range(len(system.noises))}

    def change(points: Floats, stage: Any) -> tuple[Floats, float]:
        """And the fastest rate of leaving a state."""
        formulas, tested, tests = stage
        each = points.repeat(draws, axis=0)
        passed = rng.random((len(each), 1, size)) < each.cumsum(axis=1)
        passed[:, -1] = True
        given = {leaf: rng.standard_normal((len(each), size)) for leaf in calm}
        taken = evaluate(limit, tested, each, calm).swapaxes(0, 1)
        given |= dict(zip(tests.values(), taken, strict=True))
        found = evaluate(limit, formulas, np.diff(1.0 * passed, axis=1, prepend=0), given)
        found = np.nan_to_num(found, posinf=0, neginf=0)
        means = found[:, :-1].reshape(_COPIES, draws, -1, size).mean(axis=1)
        return means.mean(axis=2, keepdims=True) if limit.lumped else means, found[:, -1].max()

    points, now, path = np.tile(limit.start, (_COPIES, 1, 1)), 0.0, []
    steps = (
        _WORK
        / (_COPIES * draws * size * len(limit.start) + 8000)
        / (2 if limit.continuous else len(stages))
    )
    pace = change(points, stages[0])[1] / _STEP if limit.continuous else 1
    if (spare := steps / max(len(times), times[-1] * pace)) < 1:
        return None
    finer = int(np.clip(spare / _SPARED, 1, _FINEST))
    draws, steps = draws * finer, steps / finer
    for time in times:
        while now < time:
            if (steps := steps - 1) < 0:
                return None
            if limit.continuous:
                first, fastest = change(points, stages[0])
                step = min(time - now, _STEP / (fastest + 1e-300))
                points = points + step * change(_shares(points + step / 2 * first), stages[0])[0]
                points, now = _shares(points), time if step == time - now else now + step
                continue
            for stage in stages:
                points = _shares(points + change(points, stage)[0])
            now += 1
        path.append(points.mean(axis=2))
    return np.array(path)


def _shares(points: Floats) -> Floats:
    """Sampling error can take a rare state below 0."""
    points = np.maximum(points, 0.0)
    return points / points.sum(axis=1, keepdims=True)
