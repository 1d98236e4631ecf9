"""The invasion threshold R0, by the next-generation method (Diekmann and others 1990).

At the state without the species, its linearised dynamics split into births F and all else T, which
is what remains when the rules that create the species are switched off. The threshold is the
spectral radius of F (-T)^-1 in continuous time, and of F (I - T)^-1 in discrete time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, lgmres

from skerry.analysis.meanfield.births import without_births
from skerry.analysis.meanfield.compiled_field import RuleField
from skerry.analysis.meanfield.conservation import Directions
from skerry.analysis.meanfield.dynamics import NO_PERIOD, Dynamics
from skerry.analysis.meanfield.eigenvalues import arnoldi, shaken
from skerry.analysis.meanfield.empty_states import (
    RESTLESS,
    empty_layout,
    sources_of,
    species_of,
    without_tallies,
)
from skerry.analysis.meanfield.equilibria import Root
from skerry.analysis.meanfield.field import JUST_ABOVE_ZERO
from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.meanfield.period_map import PeriodMap
from skerry.analysis.meanfield.periodic_threshold import RareGrowth
from skerry.analysis.meanfield.perron import NoRootError, abscissa, perron
from skerry.analysis.meanfield.stability import UNFOLLOWED, slopes, spectrum, written_out
from skerry.analysis.meanfield.tolerances import DENSE, LOOSE, NORMAL, TIGHT, TINY
from skerry.expressions.arrays import Floats
from skerry.expressions.tree import walk

_CHOSEN = (
    "The threshold's value, though not its side of 1, depends on what counts as a birth. To decide "
    "that, write the births, and nothing else, as poisson()."
)
_APPEARS = (
    "The species appears as soon as the other variables change, or a rate has no value without it."
)
_ROUNDED = (
    "A rule rounds the species' count down, and a rare species is less than one individual. To "
    "take a share of it, write binomial(N, share)."
)
_NO_SLOPE = "The rules have no finite slope at the empty state."
_NO_SPLIT = "The rules do not split into births and survival when rare."
_IMMORTAL = "There are no generations: a rare species never dies."
_UNSOLVED = "The sparse solver could not establish it, as on a very large landscape with drift."


class NoThresholdError(Exception):
    def __init__(self, why: str, growth: float | None = None) -> None:
        super().__init__(why)
        self.growth = growth


@dataclass(frozen=True)
class Invasion:
    threshold: float | None
    growth: float | None = None  # a rare species' rate of increase, or its factor for each step
    note: str = ""  # why there is no threshold, or what to beware of


def invasion(dynamics: Dynamics) -> Invasion:
    if not dynamics.model.species:
        return Invasion(None, note='The model names no "species".')
    if not dynamics.has_future:
        return Invasion(None, note=NO_PERIOD)
    field, empty = empty_layout(dynamics)
    if empty is RESTLESS:
        field, empty = empty_layout(dynamics := without_tallies(dynamics))
    if isinstance(empty, str):
        return Invasion(None, note=empty)
    rest = spectrum(field, *empty, empty.point == 0) if field.size <= DENSE else None
    if rest and rest.stable is False:
        return Invasion(None, note="The state without the species is itself unstable.")
    above = np.where(species_of(field), JUST_ABOVE_ZERO, empty.point)
    if not field.smooth and (np.abs(field.expand(above[None]).values[0, above < 0]) > TINY).any():
        return Invasion(
            None, note="A rate jumps as soon as the species is present, so slopes do not decide."
        )
    choices: list[str] = []
    absent = field.by_patch(empty.point)
    rules, events = (
        tuple(side for rule in each for side in without_births(rule, field.limit, absent, choices))
        for each in (dynamics.system.rules, dynamics.system.events)
    )
    barren = MeanField(replace(dynamics.system, rules=rules, events=events), lump=False)
    fields = [
        RuleField(each.laid_out(lumped=field.limit.lumped), dynamics.units)
        for each in (field.limit, barren)
    ]
    for each in fields:  # the species may be written as what the others leave of a total
        each.totals = field.totals
    try:
        if isinstance(field, PeriodMap):
            threshold, growth = _over_a_period(field, barren, empty.point)
        else:
            threshold, growth = _threshold_and_growth(fields, empty.point)
    except NoRootError:
        return Invasion(None, note=" ".join([_UNSOLVED, *choices]))
    except NoThresholdError as error:
        notes = [] if error.growth is None else _about_empty_state(field, empty)
        return Invasion(None, error.growth, " ".join([str(error), *choices, *notes]))
    notes = [_CHOSEN, *choices] if choices else []
    notes += [_ROUNDED] * _rounds_species(dynamics)
    return Invasion(threshold, growth, " ".join(notes + _about_empty_state(field, empty)))


def _rounds_species(dynamics: Dynamics) -> bool:
    model, nodes = dynamics.model, walk(dynamics.system.expressions)
    rounded = walk(node.args[0] for node in nodes if node.op in ("floor", "floordiv"))
    return any(x.op == "count" and model.counts[x.value] in model.species for x in rounded)


def _about_empty_state(field: RuleField, empty: Root) -> list[str]:
    model, notes = field.limit.system.model, []
    sources = field.by_patch(empty.point)[sources_of(field)]
    if sources.size and not sources.any():
        notes.append("The start loses what the species feeds on, so that is absent here too.")
    if field.size <= DENSE and not spectrum(field, *empty, species_of(field)).signs.all():
        means = zip(model.variables, field.means(empty.point), strict=True)
        state = ", ".join(f"{k} {x:.6g}" for k, x in means if k not in model.species)
        notes.append(f"There may be many states without the species. The one taken is {state}.")
    return notes


def _check_stays_absent(field: RuleField, empty: Floats) -> None:
    beside = Directions(field, empty, species_of(field) | (empty == 0))
    shift = np.random.default_rng(0).uniform(1, 2, (1, len(beside))) * field.units[beside.owners]
    gains, sizes = (
        field.expand(empty[None], beside.tangents(shift), sizes=k).images for k in (False, True)
    )
    if (np.abs(gains) > LOOSE * sizes)[..., species_of(field)].any():
        raise NoThresholdError(_APPEARS)


def _over_a_period(field: PeriodMap, barren: MeanField, empty: Floats) -> tuple[float, float]:
    _check_stays_absent(field, empty)
    rare = RareGrowth(field, barren, empty)
    try:
        whole, without = rare(1.0), rare(0.0)
    except NoRootError:
        raise NoThresholdError(UNFOLLOWED) from None
    growth = whole / field.duration if field.flow.continuous else np.exp(whole / field.duration)
    if without > whole + LOOSE:
        raise NoThresholdError(_NO_SPLIT, growth)
    if without > -LOOSE:
        raise NoThresholdError(_IMMORTAL, growth)
    return rare.threshold() if whole > without else 0.0, float(growth)


def _threshold_and_growth(fields: list[RuleField], empty: Floats) -> tuple[float, float]:
    """`fields` are with births and without."""
    field, directions = fields[0], Directions(fields[0], empty, ~species_of(fields[0]))
    _check_stays_absent(field, empty)
    whole = written_out(directions, partial(slopes, field, empty))
    rest = None if whole is None else written_out(directions, partial(slopes, fields[1], empty))
    if rest is None:
        return _matrix_free(fields, empty, directions)
    if (whole.data == np.inf).any():
        raise NoThresholdError("The threshold is infinite: births have an infinite slope at 0.")
    if not (np.isfinite(whole.data).all() and np.isfinite(rest.data).all()):
        raise NoThresholdError(_NO_SLOPE)
    stay, slack = sparse.diags_array(rest.diagonal()), TIGHT * (abs(whole) + abs(rest))
    births, moves = whole - rest, rest - stay
    if min((births + slack).min(), ((moves if field.continuous else rest) + slack).min()) < 0:
        raise NoThresholdError(_NO_SPLIT)
    births, moves = births.multiply(births > slack / 100), moves.maximum(0)
    growth, decay = _rightmost(births + moves + stay), field.neutral - rest.diagonal()
    if decay.min() <= TIGHT * field.neutral or _rightmost(moves := moves / decay) > 1 - TIGHT:
        raise NoThresholdError(_IMMORTAL, growth)
    if len(decay) <= DENSE:
        lives = np.linalg.inv(np.eye(len(decay)) - moves.toarray())
        if (threshold := _if_firm((births / decay) @ lives)) is not None:
            return threshold, growth
    return _generations(sparse.csr_array(births / decay), sparse.csr_array(moves)), growth


def _if_firm(matrix: Floats) -> float | None:
    """The rightmost eigenvalue, unless rounding moves it."""
    (values,), (moved,) = shaken(matrix[None], 0 * matrix[None])
    first = np.argmax(values.real)
    return float(values[first].real) if moved[first] <= NORMAL * np.abs(values).max() else None


def _rightmost(matrix: Any) -> float:
    """The Perron root is right however strong the drift, but costs more."""
    firm = _if_firm(matrix.toarray()) if matrix.shape[0] <= DENSE else None
    return abscissa(sparse.csr_array(matrix)) if firm is None else firm


def _generations(births: Any, moves: Any) -> float:
    """The spectral radius of births (I - moves)^-1, without that inverse, whose entries can
    underflow: it is the number by which births must be divided for the species to just persist."""
    if not moves.count_nonzero():
        return perron(births).value
    part = connected_components(births + moves, connection="strong")[1]
    parents, young = births.nonzero()
    if (part[parents] != part[young]).all():
        return 0.0  # no line of descent returns to where it began

    def excess(log: float) -> float:
        return float(np.log(perron(births * np.exp(-log) + moves).value))

    first = excess(0.0)
    near, far = 0.0, np.copysign(max(abs(first), 0.1), first)
    while excess(far) * first > 0:
        near, far = far, 2 * far
        if abs(far) > 500:
            raise NoThresholdError(_UNSOLVED)
    return float(np.exp(optimize.brentq(excess, near, far, xtol=TIGHT)))


def _matrix_free(
    fields: list[RuleField], empty: Floats, directions: Directions
) -> tuple[float, float]:
    (field, barren), species = fields, species_of(fields[0])
    ones = np.ones(species.sum())
    if not np.allclose(
        field.expand(empty[None], species).images, slopes(field, empty, species[None])
    ):
        raise NoThresholdError(_NO_SLOPE)

    def image(source: RuleField, vector: Floats) -> Floats:
        return source.expand(empty[None], directions.tangents(vector[None])).images[0, 0, species]

    def leading(function: Callable[[Floats], Floats]) -> float:
        value = arnoldi(function, ones, "LR", 10 * NORMAL, 100) if function(ones).any() else 0j
        if np.isnan(value):
            raise NoThresholdError(_UNSOLVED)
        return value.real

    def lifetime(vector: Floats) -> Floats:
        decay = LinearOperator(
            (len(ones),) * 2, lambda v: field.neutral * v - image(barren, v), dtype=float
        )
        with np.errstate(all="ignore"):
            solution, failed = lgmres(decay, vector, rtol=10 * TIGHT, maxiter=100)
        if failed:
            raise NoThresholdError(
                "No lifetime was found: a rare species may never die, or drift defeats the solver."
            )
        return solution

    def offspring(vector: Floats) -> Floats:
        lived = lifetime(vector)
        return image(field, lived) - image(barren, lived)

    if lifetime(ones).min() <= 0 or offspring(ones).min() < -LOOSE:
        raise NoThresholdError(_NO_SPLIT)
    # The tolerance is relative, and the growth may be 0.
    shift = field.continuous / lifetime(ones).mean()
    growth = leading(lambda v: image(field, v) + shift * v) - shift  # the cheaper one to fail
    return leading(offspring), growth
