"""All the equilibria of a limit, as users see them."""

from dataclasses import dataclass, field

import numpy as np

from skerry.analysis.meanfield.compiled_field import RuleField
from skerry.analysis.meanfield.continua import Continuum, borders, continuum, neutral_directions
from skerry.analysis.meanfield.dynamics import NO_PERIOD, Dynamics
from skerry.analysis.meanfield.eigenvalues import Spectrum
from skerry.analysis.meanfield.empty_states import empty_state
from skerry.analysis.meanfield.equilibria import Root, distinct, equal_patches, solve
from skerry.analysis.meanfield.field import values_of
from skerry.analysis.meanfield.search import search
from skerry.analysis.meanfield.stability import judge, spectrum
from skerry.analysis.meanfield.tolerances import DENSE, LOOSE, SAME
from skerry.analysis.meanfield.validity import fault_near
from skerry.expressions.arrays import Floats

STARTS = 400
State = dict[str, float]


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at which the limit rests.

    Attributes:
        state: each variable's average over the patches.
        stable: whether all small disturbances die away. None where slopes do not decide.
        eigenvalues: of the Jacobian, the fastest growing first, without conserved totals. Large
            landscapes give only the leading one. Where one patch stands for many, they are its own.
        uneven_eigenvalues: then, those of the disturbances that make patches differ.
        patches: each variable's values, in patch order.
        dimension: 0 if it is isolated, 1 for a line of equilibria, and so on. `state` is then
            one of them.
        ends: the two ends of a line, in the form of `patches`. None stands for an endless one.
        note: why something is missing, or what to beware of.
    """

    state: State
    stable: bool | None
    eigenvalues: tuple[complex, ...]
    patches: dict[str, Floats] = field(repr=False)
    dimension: int = 0
    ends: tuple[dict[str, Floats] | None, ...] = ()
    note: str = ""
    uneven_eigenvalues: tuple[complex, ...] = field(default=(), repr=False)


def find_equilibria(dynamics: Dynamics) -> tuple[list[Equilibrium], str]:
    """The equilibria with the start's conserved totals, and a sentence on how they were sought."""
    if not dynamics.has_future:
        return [], f"There are no equilibria. {NO_PERIOD}"
    source, empty = dynamics.searched, empty_state(dynamics.searched)
    roots = [] if isinstance(empty, str) else [empty]
    others: list[Equilibrium] = []
    if reached := dynamics.limit_set.root:
        if dynamics.own is source:
            roots.append(reached)
        elif source.shape[1] > 1:
            roots += filter(None, [solve(source, reached.point.repeat(source.shape[1]))])
        elif root := equal_patches(source, dynamics.own, reached):
            roots.append(root)
        else:
            others = _listed(dynamics, dynamics.own, [reached])
    how = "Only the empty state and the one reached from the start were sought: there may be more."
    if dynamics.limit_set.kind is None:
        how = "Only the empty state was sought, since the start was not seen to settle."
    if dynamics.is_searchable:
        roots += search(source, STARTS)
        if (
            not source.is_exact
            and dynamics.own is source
            and len(around := dynamics.limit_set.orbit.points[1:])
        ):
            # A longer cycle often goes round a state that a few starts would miss.
            roots += filter(None, [solve(source, values_of(around).mean(axis=0), source.start)])
        starts = STARTS if source.is_exact else "a few"
        how = (
            f"Equilibria were sought by Newton's method from {starts} starts, which can miss some."
        )
        if source.shape[1] < dynamics.patches:
            how += " Those in which patches differ were not sought, unless the start leads to one."
    roots = [root for root in distinct(roots) if _has_our_totals(dynamics, source, root)]
    listed = _listed(dynamics, source, roots) + others
    if len(dynamics.local) > bool(dynamics.model.states) or source.totals.spanning.shape[0]:
        how += " The rules conserve a total, which is held at its value at the start."
    if not source.is_exact:
        how = (
            f"Under the forcing, an equilibrium is a state that returns after each period of "
            f"{source.duration:g}. It is given at the period's start, and its eigenvalues are the "
            f"factors by which disturbances grow in a period. {how}"
        )
    species = dynamics.model.species
    return sorted(listed, key=lambda e: (sum(e.state[k] for k in species), *e.state.values())), how


def _listed(dynamics: Dynamics, source: RuleField, roots: list[Root]) -> list[Equilibrium]:
    sets, lone = _sorted_out(source, roots)
    return [_spread(dynamics, source, known) for known in sets] + [
        _described(dynamics, source, root) for root in lone
    ]


def _sorted_out(source: RuleField, roots: list[Root]) -> tuple[list[Continuum], list[Root]]:
    """The lines and at most one surface, and the roots that are isolated."""
    sets: list[Continuum] = []
    lone, flat = [], [neutral_directions(source, root) for root in roots]
    # From near its edge a surface looks like a line, so it is sought from within.
    inner = [root for root, count in zip(roots, flat, strict=True) if count > 1]
    inner.sort(key=lambda root: -np.log(root.point / source.units + SAME).clip(max=0).sum())
    found = filter(None, (continuum(source, root) for root in inner[:4]))
    surface = max(found, key=lambda each: each.dimension, default=None)
    surfaces = [surface] if surface and surface.dimension > 1 else []
    for root, count in zip(roots, flat, strict=True):
        if not (surfaces and count > 1) and not any(known.holds(root.point) for known in sets):
            known = continuum(source, root, traced=True) if count else None
            lone += [root] * (known is None)
            if known:
                (sets if known.dimension == 1 else surfaces).append(known)
    lone = [root for root in lone if not any(known.holds(root.point) for known in sets)]
    return sets + surfaces, [x for x in lone if not any(borders(source, x, k) for k in surfaces)]


def _has_our_totals(dynamics: Dynamics, source: RuleField, root: Root) -> bool:
    """An uneven start can fix totals, in single patches or parts, that no uniform state has."""
    if source is dynamics.own or source is dynamics.whole:
        return True
    return dynamics.whole.has_totals_of_start(root.point.repeat(dynamics.patches), LOOSE)


def _by_patch(dynamics: Dynamics, source: RuleField, point: Floats) -> dict[str, Floats]:
    rows = (np.broadcast_to(row, dynamics.patches) for row in source.by_patch(point))
    return dict(zip(dynamics.model.variables, rows, strict=True))


def _described(dynamics: Dynamics, source: RuleField, root: Root) -> Equilibrium:
    stability = judge(dynamics.views(source), *root)
    own, uneven, *_ = [*(each.listed() for each in stability.spectra), (), ()]
    problem, note = fault_near(source.limit, source.by_patch(root.point)), stability.note
    if source.size > DENSE and stability.stable is None:
        note += " It may lie on a line or surface of equilibria: none is sought at this size."
    return Equilibrium(
        dict(zip(dynamics.model.variables, source.means(root.point).tolist(), strict=True)),
        stability.stable,
        own,
        _by_patch(dynamics, source, root.point),
        note=f"The rules do not hold here: {problem}." if problem else note,
        uneven_eigenvalues=uneven,
    )


def _spread(dynamics: Dynamics, source: RuleField, known: Continuum) -> Equilibrium:
    totals = (known.points / known.units).sum(axis=1)
    middle = totals[0] + 1 if any(known.endless) else (totals[0] + totals[-1]) / 2
    inner = slice(1, -1) if len(totals) > 2 else slice(None)
    point = known.points[inner][np.argmin(np.abs(totals[inner] - middle))]
    values = Spectrum.joined([spectrum(view, point, LOOSE) for view in dynamics.views(source)])
    attracts = (values.signs >= 0).sum() == known.dimension
    note = "A line of equilibria." if known.dimension == 1 else "One of a surface of equilibria."
    note += " A disturbance along it stays; at this point " + (
        "any other dies away." if attracts else "not all others die away."
    )
    ends = [
        None if endless else _by_patch(dynamics, source, end)
        for end, endless in zip(known.points[[0, -1]], known.endless, strict=True)
    ]
    return Equilibrium(
        dict(zip(dynamics.model.variables, source.means(point).tolist(), strict=True)),
        False,
        values.listed(),
        _by_patch(dynamics, source, point),
        known.dimension,
        tuple(ends) if known.dimension == 1 else (),
        note,
    )
