"""Recognise equilibria that are not isolated, and trace a line of them to its ends."""

from dataclasses import dataclass

import numpy as np

from skerry.analysis.meanfield.conservation import Directions, echelon
from skerry.analysis.meanfield.equilibria import PROBE, Rest, Root, sliding_at
from skerry.analysis.meanfield.field import Field
from skerry.analysis.meanfield.stability import linearized, spectrum
from skerry.analysis.meanfield.tolerances import DENSE, LOOSE, NORMAL, SAME, TRUSTED
from skerry.expressions.arrays import Floats


@dataclass(frozen=True, eq=False)
class Continuum:
    """Equilibria that are not isolated."""

    dimension: int
    points: Floats  # along a line, from end to end; otherwise one point
    units: Floats
    endless: tuple[bool, bool] = (False, False)

    def holds(self, point: Floats) -> bool:
        first, along = (
            (self.points[:-1] - point) / self.units,
            np.diff(self.points, axis=0) / self.units,
        )
        lengths = np.linalg.norm(along, axis=1)
        share = np.clip(-(first * along).sum(axis=1) / lengths**2, 0, 1)
        gaps = np.linalg.norm(first + share[:, None] * along, axis=1)
        return bool((gaps < PROBE * lengths + SAME).any() or (self.points[0] == point).all())


def neutral_directions(field: Field, root: Root) -> int:
    if field.size > DENSE:
        return 0
    found = spectrum(field, *root)
    return int((np.abs(found.values - field.neutral) <= found.errors).sum())


def continuum(field: Field, root: Root, *, traced: bool = False) -> Continuum | None:
    """The set of equilibria through a root, or None if it is isolated."""
    flat, units = neutral_directions(field, root), field.units
    if not flat:
        return None
    directions = Directions(field, root.point)
    (matrix,), (errors,), (across,) = linearized(directions, *root)
    matrix = np.nan_to_num(matrix) - field.neutral * np.eye(len(matrix))
    matrix = np.vstack([matrix * (np.abs(matrix) > errors), across, directions.held.toarray()])
    matrix *= units[directions.owners]
    matrix /= np.abs(matrix).max(axis=1, keepdims=True) + 1e-300
    nulls = directions.tangents(np.linalg.svd(matrix)[2][-flat:] * units[directions.owners]) / units
    # Where it can be, each entry on an edge is moved by one direction alone.
    nulls = echelon(nulls, 1 / np.clip(root.point / units, TRUSTED, 1))[0]
    # Otherwise only some mixtures of the directions lead inwards.
    mixtures = np.random.default_rng(0).normal(size=(8 * (flat - 1), len(nulls))) @ nulls
    ways: list[Floats] = []
    basis = np.zeros((0, field.size))  # orthonormal, of the ways
    for heading in (sign * _unit(each) for each in [*nulls, *mixtures] for sign in (1, -1)):
        new = heading - basis @ heading @ basis
        if len(ways) < flat and np.linalg.norm(new) > 0.3:
            # Two lines that cross make no surface.
            tried = [heading, _unit(sum(ways) + heading)][: 1 + len(ways)]
            if all(_step(field, root.point, x, PROBE) is not None for x in tried):
                ways, basis = [*ways, heading], np.vstack([basis, _unit(new)])
    if len(ways) != 1 or not traced:
        return Continuum(len(ways), root.point[None], units) if ways else None
    back, forth = (_trace(field, root.point, sign * ways[0]) for sign in (-1, 1))
    points = np.array(back[:0:-1] + forth)
    points = points[::-1] if points[0].sum() > points[-1].sum() else points
    first, last = (bool(end.max() > units.max() / SAME) for end in points[[0, -1]])
    return Continuum(1, points, units, (first, last))


def borders(field: Field, root: Root, surface: Continuum) -> bool:
    """Whether equilibria lead from the root into the surface. On an edge, slopes may not exist."""
    heading = _unit((surface.points[0] - root.point) / field.units)
    return _step(field, root.point, heading, PROBE) is not None


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)


def _step(field: Field, point: Floats, heading: Floats, length: float) -> Floats | None:
    length *= 1 + (point / field.units).max()
    guess = point + length * field.units * np.where(np.abs(heading) > NORMAL, heading, 0.0)
    if guess.min() < 0:
        return None
    if field.stays(guess).all() and field.has_totals_of_start(guess, NORMAL):
        return guess  # most are flat, and need no solving
    rest = Rest(field, guess, sliding_at(field, point))
    rest.targets = np.append(rest.rows @ point, heading / field.units @ guess)
    rest.rows = np.vstack([rest.rows, heading / field.units])
    near = (root.point for root in rest.solve(guess[None], 12, snap=False))
    return next((x for x in near if np.linalg.norm((x - guess) / field.units) < 0.1 * length), None)


def _trace(field: Field, point: Floats, heading: Floats) -> list[Floats]:
    points, length = [point], PROBE
    while length > NORMAL / 10 and point.max() <= field.units.max() / SAME and len(points) < 1000:
        if (root := _step(field, point, heading, length)) is None:
            length /= 2
            continue
        if length > SAME:
            heading = _unit((root - point) / field.units)
        points.append(point := root)
        length = min(1.5 * length, 0.1)
    points[-1] = np.where(point < LOOSE * field.units, 0.0, point)
    return points if len(points) < 2 or (points[-1] != points[-2]).any() else points[:-1]
