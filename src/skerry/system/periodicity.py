"""Check that the rules really repeat with the model's `forcing_period`."""

import numpy as np

from skerry.errors import SkerryError
from skerry.expressions.arrays import Floats, Formulas
from skerry.expressions.tree import DRAWS, TIME, Expr, add_up, number, rewrite, walk
from skerry.rules.rule import Rule
from skerry.rules.timing import instant
from skerry.system.schedule import for_equations
from skerry.system.series import SINCE
from skerry.system.system import System

_SAME = 1e-6  # of an expression's largest value
_STOPS = 20_000  # times that are compared, in as many periods as that allows, up to 1,000
_VALUES = 10_000_000  # over all patches


def check_period(system: System) -> None:
    if (period := system.model.forcing_period) is None:
        return
    place = f"{system.model.place}: forcing_period is {period:g}, but"
    remedy = "Give a period with which everything repeats, or remove it."
    for node in walk(system.expressions):
        if "series" in node.op:
            series = system.series[node.value[0]]
            if not (series.repeat and _divides(series.repeat, period)):
                raise SkerryError(f'{place} {series.place} does not "repeat" with that. {remedy}')
    for rule in system.events:
        at = rule.at
        if not (at and at.every and _divides(at.every, period) and at.last == np.inf):
            raise SkerryError(f"{place} {rule.place} is not due in every period. {remedy}")
        if instant(at.times[0]) > instant(at.every):
            raise SkerryError(f"{place} {rule.place} begins late. {remedy}")
    for rule in system.all_rules:
        if (time := _first_change(system, rule, period)) is not None:
            raise SkerryError(
                f"{place} {rule.place} is not the same at time {time:.6g} as a whole number of "
                f"periods earlier. {remedy}"
            )


def _divides(part: float, whole: float) -> bool:
    return round(whole / part) >= 1 and abs(whole / part - round(whole / part)) < 1e-9


def _first_change(system: System, rule: Rule, period: float) -> float | None:
    """The rule is evaluated at made-up states, at each time and at its like in the first period."""
    roots = [rewrite(root, _within_patch) for root in rule.expressions if "time" in root.ops]
    if not roots:
        return None
    schedule, rng = for_equations(system, period), np.random.default_rng(0)
    states = {x: rng.uniform(0.5, 2) for x in walk(roots) if x.op in ("state", "count", "noise")}
    formulas = Formulas(roots, system.landscape)

    def values(early: Floats, times: Floats) -> list[Floats]:
        """Series are known to repeat, so they are read in the first period."""
        leaves, shift = schedule.leaves(schedule.stop_at(early)), (times - early)[:, None]
        leaves = {leaf: x + shift if leaf.value[1] == SINCE else x for leaf, x in leaves.items()}
        return formulas(system.constants | leaves | states | {TIME: times[:, None]})

    varies = any(root.ops & {"local", "local_series"} for root in roots)
    width = len(system.landscape) if varies else 1
    pairs = _like_times(system, rule, period)
    pairs = pairs[:, np.sort(rng.permutation(pairs.shape[1])[: max(_VALUES // width, 200)])]
    changed = [np.zeros(0)]
    for early, late in np.array_split(pairs, pairs.shape[1] * width // 200_000 + 1, axis=1):
        for a, b in zip(values(early, early), values(early, late), strict=True):
            # A constant such as 6.2832 for 2 pi drifts, which the first period already shows.
            scale = _SAME * np.abs(a[np.isfinite(a)]).max(initial=0) * (1 + late / period / 100)
            changed.append(late[~np.isclose(a, b, 0, scale[:, None], equal_nan=True).all(axis=-1)])
    found = np.concatenate(changed)
    return float(found.min()) if found.size else None


def _like_times(system: System, rule: Rule, period: float) -> Floats:
    """[2, pair]: a time of the first period, and one that is whole periods later. Pulses and jumps
    lie on the schedule's stops, so the times between those miss none in the periods covered."""

    def times(turns: int) -> Floats:
        if rule.at:
            return rule.at.up_to(instant(turns * period), rule.place)
        if not system.model.continuous:
            return np.arange(turns * period)
        stops = for_equations(system, turns * period).times
        edges = np.union1d(stops, np.linspace(0, turns * period, 16 * turns + 1))
        return (edges[:-1] + np.diff(edges) / np.sqrt(5))[np.diff(edges) > 1e-9 * period]

    first = times(1)
    turns = int(np.clip(_STOPS // len(first), 4, 1000))
    late = times(turns)
    if rule.at:
        each = round(period / (rule.at.every or period))
        return np.array([late[np.arange(len(late)) % each], late])
    later = first + period * np.append(np.arange(1, turns), 10_007)[:, None]
    return np.hstack([[late % period, late], [np.resize(first, later.size), later.ravel()]])


def _within_patch(node: Expr) -> Expr:
    """Neither draws nor links depend on the time, so any plain function can stand for them."""
    if node.op in ("near", "total"):
        return number(np.sqrt(2)) * node.args[0]
    return add_up(node.args) if node.op in DRAWS else node
