"""The Jacobian at an equilibrium, and its linear stability."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from skerry.analysis.meanfield.compiled_field import RuleField
from skerry.analysis.meanfield.conservation import Directions
from skerry.analysis.meanfield.eigenvalues import (
    SENSITIVE,
    Spectrum,
    arnoldi,
    dense_spectrum,
    is_cooperative,
    known_digits,
    shaken,
)
from skerry.analysis.meanfield.field import JUST_ABOVE_ZERO, Field
from skerry.analysis.meanfield.integration.filippov import Switches
from skerry.analysis.meanfield.perron import NoRootError, abscissa
from skerry.analysis.meanfield.tolerances import DENSE, LOOSE, NORMAL, ROUNDING, SAME
from skerry.expressions.arrays import Floats

_WRITING, _ARNOLDI = 4e9, 1e9  # the work allowed for a sparse matrix, and for its eigenvalue
_MAX_ENTRIES = 1_000_000
_ALL_UP_TO = 1500  # directions, for which all eigenvalues are a last resort
UNFOLLOWED = (
    "A small disturbance could not be followed through a period: a rate has no finite slope, or "
    "the disturbance passes through a trough that is too deep for floating point."
)
_solved: WeakKeyDictionary[Field, dict[Any, Spectrum | None]] = WeakKeyDictionary()


def slopes(field: Field, point: Floats, tangents: Floats, moved: Any = True) -> Floats:
    """The Jacobian times each tangent. Where a variable is 0 and may be `moved`, it is the limit
    from positive values, and NaN if that does not exist or depends on the approach."""

    def approached(tangents: Floats) -> Floats:
        ratios = np.random.default_rng(0).uniform(-100, 100, field.size)
        logs = np.log(field.units) + np.outer([0, 0, 1, -1], ratios)
        logs += JUST_ABOVE_ZERO * np.array([[1], [2], [1], [1]])
        a, deeper, b, c = field.expand(np.where((point == 0) & moved, logs, point), tangents).images
        with np.errstate(all="ignore"):
            soars = (np.abs(a) > 1e-300) & ((deeper / a > 1.5) | np.isinf(a)) & (a * b > 0)
            limit = np.where(np.abs(a) > 1e-300, a, 0.0)
            same = np.isclose(a, [b, c], SAME, 1e-300).all(axis=0)
            # After a test such as S > 0, it also matters which of the others are still absent.
            for row in np.eye(field.shape[0], dtype=bool).repeat(field.shape[1], axis=1):
                if not field.smooth and not point[row].all():
                    near = np.where((point == 0) & moved & ~row, logs[0], point)
                    beside = ~tangents[:, row[field.owners]].any(axis=1, keepdims=True)
                    (d,) = field.expand(near[None], tangents).images
                    same &= np.isclose(a, d, SAME, 1e-300) | ~beside
            return np.select([soars, same], [a * np.inf, limit], np.nan)

    if isinstance(field, RuleField) and field.is_exact and not point.all():
        probe = np.random.default_rng(0).uniform(1, 2, (1, field.tangent_size))
        probe *= field.scales(point)[field.owners]
        if not np.allclose(field.expand(point[None], probe).images[0], approached(probe), SAME, 0):
            return approached(tangents)
    return field.expand(point[None], tangents).images[0]


def written_out(directions: Directions, linear: Callable[[Floats], Floats]) -> Any:
    """A linear map of one block's tangents as a sparse matrix. None if that costs too much."""
    size, parts, entries = len(directions), [], 0
    if size > DENSE and size * directions.field.cost > _WRITING:
        return None
    chunk = max(_MAX_ENTRIES // directions.field.tangent_size, 1)
    for first in range(0, size, chunk):
        tangents = directions.tangents(np.eye(min(chunk, size - first), size, first))
        parts.append(sparse.csc_array(directions.coordinates(linear(tangents))[0]))
        if (entries := entries + parts[-1].nnz) > _MAX_ENTRIES:
            return None
    return sparse.hstack(parts, format="csr")


def jacobian(
    directions: Directions, point: Floats, error: Any = 0.0, along: Any = None
) -> tuple[Floats, Floats]:
    """[block, coordinate, coordinate], and each entry's error. `error` is the point's own.

    `along` projects onto the jumps that hold the point. A kink on one of them then does no harm.
    """
    field, frame = directions.field, directions.tangents(np.eye(len(directions)))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], field.size)
    nearby = point * (1 + signs * np.minimum(error + ROUNDING * field.accuracy, 0.5))
    free = np.isin(range(field.size), field.owners[frame.any(axis=0)])
    matrices, moved = (
        directions.coordinates(slopes(field, at, frame, free)) for at in (point, nearby)
    )
    sizes = directions.coordinates(field.expand(point[None], frame, sizes=True).images[0])
    with np.errstate(invalid="ignore"):
        sizes = np.where(np.isfinite(sizes), sizes, np.abs(matrices))
        if along is not None:
            matrices, moved = along @ matrices @ along, along @ moved @ along
            bound = np.abs(along) + np.eye(len(directions))
            sizes = bound @ sizes @ bound
        return matrices, ROUNDING * field.accuracy * sizes + np.abs(moved - matrices)


def spectrum(field: Field, point: Floats, error: Any = 0.0, without: Any = None) -> Spectrum:
    """Without conserved totals. On a large landscape, only the leading eigenvalue."""
    directions = Directions(field, point, without)
    if len(directions) > DENSE:
        known, key = _solved.setdefault(field, {}), (point.tobytes(), len(directions))
        known[key] = known[key] if key in known else _leading(directions, point)
        if found := known[key]:
            return found
    matrices, errors, across = linearized(directions, point, error)
    found = dense_spectrum(matrices, errors, field.continuous)
    if across.any():  # what leaves a jump is back in a finite time
        values = found.values.copy()
        for row, rank in zip(values, np.rint(np.trace(across, axis1=1, axis2=2)), strict=True):
            row[np.argsort(np.abs(row))[: int(rank)]] = -np.inf
        found = Spectrum.of(values, found.errors, found.known, True)
    return found.without(held_values(directions, matrices))


def linearized(directions: Directions, point: Floats, error: Any) -> tuple[Floats, Floats, Floats]:
    """The `jacobian` along the jumps that hold the point, and the projection across them."""
    field = directions.field
    if not field.switches or not (switches := Switches(field, point)).binding.any():
        return *jacobian(directions, point, error), np.zeros((field.blocks, 0, len(directions)))
    with switches.held():
        across = _across_jumps(directions, point, switches)
        return *jacobian(directions, point, error, np.eye(len(directions)) - across), across


def held_values(directions: Directions, matrices: Floats) -> Any:
    """The eigenvalues that belong to the sums which no disturbance changes."""
    if not directions.field.centred and not directions.field.totals.spanning.shape[0]:
        return ()
    held = directions.held.toarray()
    if not directions.field.centred or not np.isfinite(matrices).all():
        return np.full(len(held), directions.field.neutral)
    return np.linalg.eigvals(held @ matrices[0] @ held.T / held.sum(axis=1))


def _across_jumps(directions: Directions, point: Floats, switches: Switches) -> Floats:
    """The part of a disturbance that the switches undo, as they adjust to stay on their jumps."""
    field, size = switches.view, directions.field.tangent_size
    columns = np.arange(field.columns)
    classes = field.layout.classes[columns] if field.layout.plain else columns
    on, leaders, signs = (
        part.reshape(field.switches, -1)[:, classes]
        for part in (switches.binding, switches.leaders, switches.signs)
    )
    groups: Any = leaders * field.columns + columns * bool(field.layout.plain)
    ties = (groups == np.unique(groups[on])[:, None, None]) * signs  # [group, switch, column]
    turns = np.repeat(ties[:, :, None], field.blocks, axis=2).reshape(len(ties), -1)
    turns = np.hstack([np.zeros((len(ties), size)), turns])
    pushes = directions.coordinates(field.expand(point[None], turns, gaps=True).images[0, :, :size])
    frame = directions.tangents(np.eye(len(directions)))
    gaps = field.expand(point[None], frame, gaps=True).images[0, :, size:]
    gaps = gaps.reshape(len(frame), field.switches, field.blocks, field.columns)
    normals = np.einsum("gsc,dsbc->bgd", ties, gaps)
    return pushes @ np.linalg.pinv(normals @ pushes, rcond=NORMAL) @ normals


def _leading(directions: Directions, point: Floats) -> Spectrum | None:
    """None if the last resort is to take all eigenvalues."""
    field, project = directions.field, directions.projection()
    assert isinstance(field, RuleField)

    def linear(tangents: Floats) -> Floats:
        return field.expand(point[None], tangents).images[0]

    def push(vector: Floats) -> Floats:
        return directions.coordinates(linear(directions.tangents(vector[None])))[0, :, 0]

    def found(value: complex, error: float) -> Spectrum:
        value = known_digits(value, error)
        return Spectrum.of([value], error, np.isfinite(value), field.continuous)

    probe = project(np.random.default_rng(0).normal(size=len(directions)))
    tangent = directions.tangents(probe[None])
    if not np.allclose(linear(tangent), slopes(field, point, tangent)) or (
        field.switches and Switches(field, point).binding.any()
    ):
        return found(np.nan, np.inf)
    matrix = None if directions.held.shape[0] else written_out(directions, linear)
    if matrix is not None and is_cooperative(matrix, field.continuous):
        with suppress(NoRootError):
            root, size = abscissa(matrix), np.abs(matrix.diagonal()).max()
            return Spectrum.of([root], NORMAL * (abs(root) + size), True, field.continuous)
    # The shift sends the held directions, which become eigenvalue 0, to the far left.
    size = np.linalg.norm(push(probe)) / np.linalg.norm(probe)
    shift, which = (4 * size, "LR") if field.continuous else (0.0, "LM")
    restarts = max(int(_ARNOLDI / (30 * (3 * field.cost + 100 * len(probe)))), 3)
    # At a loose tolerance, any start would take a long stream for a ring.
    for tolerance in (NORMAL, SAME, 100 * SAME)[: 1 if has_drift(field) else 3] if size else ():
        value = arnoldi(
            lambda v: project(push(project(v)) + shift * v), probe, which, tolerance, restarts
        )
        if not np.isnan(value):
            return found(value - shift, 10 * tolerance * abs(value))
    return None if len(directions) <= _ALL_UP_TO else found(np.nan if size else 0.0, 0.0)


def has_drift(field: RuleField, *, strong: bool = False) -> bool:
    """Whether any patch receives more weight than it sends. It is `strong` if rounding moves the
    links' largest eigenvalues, or may do so on a large landscape."""
    landscape, layers = field.limit.system.landscape, field.limit.system.layers
    if all(np.allclose(landscape.in_weight(k), landscape.out_weight(k), LOOSE, 0) for k in layers):
        return False
    if not strong or len(landscape) > DENSE:
        return True
    links = np.array([landscape.matrix(layer).toarray() for layer in layers])
    values, moved = shaken(links, field.accuracy * links.max(axis=(1, 2), keepdims=True))
    largest = np.take_along_axis(moved, np.argsort(-np.abs(values), axis=1)[:, :4], axis=1)
    return bool((largest > SAME * np.abs(values).max(axis=1, keepdims=True)).any())


def sides(field: Field, point: Floats) -> Floats:
    """Points just around one that lies on a kink or a jump of the rules, unless the orbit is held
    on that jump. Otherwise none."""
    if field.smooth or (field.switches and Switches(field, point).binding.any()):
        return np.zeros((0, field.size))
    random = np.random.default_rng(0)
    steps = NORMAL * np.maximum(point, 0) * random.normal(size=(12, field.size))
    around = point + np.vstack([steps, -steps])
    probe = random.normal(size=(1, field.tangent_size)) * field.scales(point)[field.owners]
    found, sizes = field.expand(around, probe), field.expand(around, probe, sizes=True).images
    with np.errstate(invalid="ignore"):
        bent = np.ptp(found.images, axis=0) > SAME * sizes.max(axis=0)
    return around if bent.any() or _jumps(field, around) else around[:0]


def _jumps(field: Field, around: Floats) -> bool:
    found = field.expand(np.vstack([around, np.where(around[0] == 0, JUST_ABOVE_ZERO, around[0])]))
    slack = SAME / field.accuracy * found.rounding.max(axis=0) + 1e-300
    return bool((np.ptp(found.values, axis=0) > slack).any())


@dataclass(frozen=True, eq=False)
class Stability:
    stable: bool | None
    spectra: Sequence[Spectrum] = ()  # of each view; none where there is no Jacobian
    note: str = ""


def judge(
    views: Sequence[Field], point: Floats, error: Any = 0.0, without: Any = None
) -> Stability:
    """`views` together hold every disturbance."""
    if len(around := sides(views[0], point)):
        if all(_contracts(Directions(view, point, without), around) for view in views):
            return Stability(True, (), "It lies on a kink, and attracts from every side.")
        note = "It lies on a kink or a jump of the rules, where slopes do not decide stability."
        return Stability(None, (), note)
    spectra = [spectrum(view, point, error, without) for view in views]
    found, notes = Spectrum.joined(spectra), []
    if not found.values.size:
        return Stability(None, (), "Everything is conserved, so there is nothing to disturb.")
    if np.isnan(found.values).any():
        return _without_spectrum(views[0], point, found, spectra[0])
    if not found.known[0, 0]:
        return Stability(found.stable, (), f"Its eigenvalues are {SENSITIVE}.")
    if np.isinf(found.values).any():
        notes.append("The flow holds it on a jump in a rate.")
    if found.stable is None:
        notes.append("It is neutral to first order, so slopes do not decide.")
    elif not found.stable and spectra[0].stable:
        notes.append("It resists uniform disturbances, but not uneven ones.")
    if not found.known.all():
        notes.append(f"Only the leading eigenvalues are given: the rest are {SENSITIVE}.")
    return Stability(found.stable, spectra, " ".join(notes))


def _without_spectrum(field: Field, point: Floats, found: Spectrum, own: Spectrum) -> Stability:
    if found.stable is False:
        return Stability(False, (), "It is unstable, but some eigenvalues were not found.")
    if field.size > DENSE or not np.isnan(own.values).any():
        return Stability(None, (), "The sparse solver did not find the leading eigenvalue.")
    rare = np.diag(slopes(field, point, np.eye(field.size)))[point == 0]
    if not field.is_exact and (rare > 1 + SAME).any():
        return Stability(False, (), "A rare variable grows too much in a period to give factors.")
    if (rare == np.inf).any():
        return Stability(False, (), "A rare variable grows at an infinite relative rate.")
    return Stability(
        None, (), "The rules have no finite slope here." if field.is_exact else UNFOLLOWED
    )


def _contracts(directions: Directions, around: Floats) -> bool:
    """A sufficient test: the entrywise worst of the one-sided Jacobians is itself stable."""
    field = directions.field
    if len(directions) > DENSE or _jumps(field, around):
        return False
    frame = directions.tangents(np.eye(len(directions)))
    matrices = np.array([directions.coordinates(slopes(field, near, frame)) for near in around])
    worst = np.abs(matrices).max(axis=0)
    if field.continuous:
        worst = np.where(np.eye(worst.shape[-1], dtype=bool), matrices.max(axis=0), worst)
    return bool(dense_spectrum(worst, LOOSE * np.abs(worst), field.continuous).stable)
