"""Metapopulation capacity: the leading eigenvalue of A_i A_j w_ij, and each patch's part in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse import linalg as iterative

from skerry.errors import SkerryError
from skerry.landscapes.landscape import Landscape
from skerry.rules.arrays import Floats

_DENSE_UP_TO = 300
_FACTOR_UP_TO = 50_000
_TIE = 1e-10


@dataclass(frozen=True)
class Capacity:
    value: float
    shares: Floats | None  # None where no one part of the landscape sets the value


def capacity(landscape: Landscape) -> Capacity:
    """A share is the product of a patch's entries in the left and right eigenvectors, scaled to
    sum to 1. With symmetric links that is its squared entry in the unit eigenvector."""
    area = _areas(landscape)
    if landscape.well_mixed:
        total = float(area @ area)
        return Capacity(total, area**2 / total if total else None)
    links = landscape.matrix("weight").tocoo()
    with np.errstate(over="ignore"):
        entries = area[links.row] * area[links.col] * links.data
        if not np.isfinite(entries.sum()):
            raise SkerryError(f"{landscape.place}: the capacity overflows. Use larger units.")
    # The eigenvalues are those of the parts within which every patch can reach every other.
    matrix = sparse.csr_array((entries, (links.row, links.col)), shape=links.shape)
    matrix.eliminate_zeros()
    count, part = csgraph.connected_components(matrix, connection="strong")
    inside = entries * (part[links.row] == part[links.col])
    bounds = np.zeros(count)
    np.maximum.at(bounds, part, np.bincount(links.row, inside, len(area)))
    order = np.argsort(part, kind="stable")
    starts = np.searchsorted(part[order], np.arange(count + 1))
    best, tied, shares = 0.0, True, np.zeros(len(area))
    for k in np.argsort(-bounds):
        if bounds[k] == 0 or bounds[k] < best * (1 + (_TIE if tied else -_TIE)):
            break
        members = order[starts[k] : starts[k + 1]]
        value, own = _leading(matrix[members][:, members] / bounds[k], landscape.place)
        value *= bounds[k]
        if value > best * (1 + _TIE):
            best, tied, shares = value, own is None, np.zeros(len(area))
            shares[members] = 0 if own is None else own / own.sum()
        elif value > best * (1 - _TIE):
            tied = True
    return Capacity(float(best), None if tied else shares)


def _areas(landscape: Landscape) -> Floats:
    if "area" not in landscape.attributes:
        return np.ones(len(landscape))
    area = landscape.numbers("area")
    for i in np.flatnonzero((area < 0) | (area > 1e100))[:1]:
        raise SkerryError(f'{landscape.where(int(i))}: "area" is {area[i]:g}. Give 0 to 1e100.')
    return area


def _leading(matrix: Any, place: str) -> tuple[float, Floats | None]:
    """For an irreducible matrix whose largest row sum is 1."""
    size = matrix.shape[0]
    if all(np.ptp(matrix.sum(axis=axis)) < 1e-14 for axis in (0, 1)):
        return 1.0, np.ones(size)
    if abs(matrix - matrix.T).max() == 0:
        if size <= _DENSE_UP_TO:
            values, vectors = linalg.eigh(matrix.toarray())
            return values[-1], vectors[:, -1] ** 2 if values[-1] - values[-2] > _TIE else None
        if found := _arnoldi(iterative.eigsh, matrix, "LA"):
            return found[0], found[1] ** 2
    elif size > _DENSE_UP_TO:
        right, left = (_arnoldi(iterative.eigs, side, "LR") for side in (matrix, matrix.T))
        # Where the two vectors barely overlap, as along a river, rounding moves the eigenvalue.
        if right and left and right[1] @ left[1] > 1e-4 and abs(right[0] / left[0] - 1) < 1e-9:
            return right[0], right[1] * left[1]
    if size <= _FACTOR_UP_TO and (found := _noda(matrix)):
        return found
    raise SkerryError(
        f"{place}: the capacity did not converge for a component of {size:,} patches. Describe a "
        "smaller part of the landscape."
    )


def _arnoldi(solve: Any, matrix: Any, which: str) -> tuple[float, Floats] | None:
    try:
        start = np.ones(matrix.shape[0])
        values, vectors = solve(matrix, 1, which=which, v0=start, ncv=40, maxiter=200, tol=1e-13)
    except iterative.ArpackError:
        return None
    return values[0].real, np.abs(vectors[:, 0])


def _noda(matrix: Any) -> tuple[float, Floats] | None:
    """Inverse iteration from above. Each step rescales the matrix so that its right eigenvector
    tends to all ones, which keeps it well conditioned however strong the drift."""
    matrix, size = sparse.coo_array(matrix, copy=True), matrix.shape[0]
    for _ in range(2000):
        shift = matrix.sum(axis=1).max() * (1 + 1e-13)
        factors = iterative.splu((shift * sparse.eye_array(size) - matrix).tocsc())
        scale = factors.solve(np.ones(size))
        if not (scale > 0).all():
            return None
        if scale.max() * shift > 1e12:
            left, right = np.ones(size), scale
            for _ in range(3):
                left = np.abs(factors.solve(left / left.max(), "T"))
                right = np.abs(factors.solve(right / right.max()))
            return left @ (matrix @ right) / (left @ right), left * right
        matrix.data *= scale[matrix.col] / scale[matrix.row]
    return None
