"""Eigenvalues, each with its own error: how far it moves when every entry of the matrix is shaken
by that entry's error. A slow process is thus not judged against a fast one elsewhere."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from skerry.analysis.meanfield.perron import NoRootError, abscissa, balanced
from skerry.analysis.meanfield.tolerances import EPSILON, LOOSE, NORMAL, ROUNDING, SAME
from skerry.expressions.arrays import Floats

SENSITIVE = "too sensitive to rounding, as under strong drift"
_FEW = 6  # rows, up to which LAPACK's own balancing does all that can be done


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Arrays are [block, eigenvalue], the fastest growing first. NaN where there is none."""

    values: Any
    errors: Floats
    known: Any  # whether the error is small enough to give the value
    continuous: bool  # whether they are rates, and not factors

    @classmethod
    def of(cls, values: Any, errors: Any, known: Any, continuous: bool) -> "Spectrum":
        values = np.array(values, complex, ndmin=2)
        order = np.lexsort((-values.imag, -(values.real if continuous else np.abs(values))))
        parts = (np.broadcast_to(part, values.shape) for part in (values, errors, known))
        values, errors, known = (np.take_along_axis(part, order, axis=1) for part in parts)
        return cls(values, errors, known, continuous)

    @classmethod
    def joined(cls, spectra: "list[Spectrum]") -> "Spectrum":
        """As one block."""
        parts = [(each.values.ravel(), each.errors.ravel(), each.known.ravel()) for each in spectra]
        values, errors, known = map(np.concatenate, zip(*parts, strict=True))
        return cls.of(values, errors, known, spectra[0].continuous)

    @property
    def excess(self) -> Floats:
        """How far each lies beyond the edge of stability."""
        return self.values.real if self.continuous else np.abs(self.values) - 1

    @property
    def signs(self) -> Floats:
        """1 where it grows beyond its error, -1 where it decays, and otherwise 0. Rounding
        scatters a cluster outwards, so one that is not known can only be seen to decay."""
        return 1.0 * ((self.excess > self.errors) & self.known) - (self.excess < -self.errors)

    @property
    def stable(self) -> bool | None:
        return False if (self.signs > 0).any() else bool((self.signs < 0).all()) or None

    @property
    def shown(self) -> Any:
        """NaN from the first that is not known. A part that is within its error is 0."""
        real, imag = (
            np.where(np.abs(x) <= self.errors, 0.0, x) for x in (self.values.real, self.values.imag)
        )
        return np.where(np.logical_and.accumulate(self.known, axis=1), real + 1j * imag, np.nan)

    def listed(self) -> tuple[complex, ...]:
        return tuple(
            complex(value) for value in Spectrum.joined([self]).shown[0] if np.isfinite(value)
        )

    def without(self, values: Any) -> "Spectrum":
        """Less the nearest to each of these, in every block."""
        if not len(values) or np.isnan(self.values).any():
            return self
        kept = np.ones(self.values.shape, bool)
        for row, own in zip(kept, self.values, strict=True):
            row[linear_sum_assignment(np.abs(np.reshape(values, (-1, 1)) - own))[1]] = False
        parts = (
            part[kept].reshape(len(kept), -1) for part in (self.values, self.errors, self.known)
        )
        return Spectrum(*parts, self.continuous)  # type: ignore[call-arg]


def known_digits(value: Any, error: float) -> Any:
    return np.round(value, int(-np.log10(error))) if 0 < error < np.inf else value


def shaken(matrices: Floats, errors: Floats) -> tuple[Any, Floats]:
    """The eigenvalues [block, eigenvalue], and their errors."""
    errors = errors + ROUNDING * EPSILON * np.abs(matrices)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], matrices.shape[1:])
    # In another order, the solver's own rounding differs too.
    turned = (matrices + signs * errors)[:, ::-1, ::-1].swapaxes(1, 2)
    values, *others = np.linalg.eigvals([matrices, turned, matrices + errors]).astype(complex)
    moved = [
        np.abs(values[..., None] - each[:, None]).min(axis=2, initial=np.inf) for each in others
    ]
    return values, 4 * np.maximum(*moved) + ROUNDING * EPSILON * np.abs(values)


def dense_spectrum(matrices: Floats, errors: Floats, continuous: bool) -> Spectrum:
    """Of matrices [block, row, column] whose entries have these errors."""
    if not np.isfinite(matrices).all():
        return Spectrum.of(np.full(matrices.shape[:2], np.nan), np.inf, False, continuous)
    errors = np.where(np.isfinite(errors), errors, 0.0)
    values, moved = shaken(matrices, errors)
    known = moved <= SAME * np.abs(values).max(axis=1, keepdims=True, initial=0)
    if matrices.shape[1] <= _FEW:  # a cluster that small is never scattered far
        return Spectrum.of(values, moved, True, continuous)
    for b in np.flatnonzero((moved > NORMAL * np.abs(values)).any(axis=1)):
        values[b], moved[b], known[b] = _by_parts(matrices[b], errors[b], continuous)
    return Spectrum.of(values, moved, known, continuous)


def _by_parts(matrix: Floats, errors: Floats, continuous: bool) -> tuple[Any, Floats, Any]:
    """Each part within which every entry reaches every other, balanced by itself."""
    part = connected_components(sparse.csr_array(matrix), connection="strong")[1]
    values, known = matrix.diagonal().astype(complex), np.ones(len(part), bool)
    moved = 4 * errors.diagonal() + ROUNDING * EPSILON * np.abs(values)
    for k in np.flatnonzero(np.bincount(part) > 1):
        members = np.flatnonzero(part == k)
        block, error = matrix[np.ix_(members, members)], errors[np.ix_(members, members)]
        even = balanced(block).toarray()
        error = error * np.abs(
            np.divide(even, block, out=0 * block + np.eye(len(block)), where=block != 0)
        )
        (own,), (shift,) = shaken(even[None], error[None])
        sure = shift <= SAME * np.abs(even).max()
        if not sure.all() and is_cooperative(sparse.coo_array(even), continuous):
            with suppress(NoRootError):  # none grows faster than the Perron root, which is known
                root, first = abscissa(sparse.csr_array(even)), np.argmax(own.real)
                beyond = (own.real if continuous else np.abs(own)) >= root
                shift[beyond] += np.abs(own[beyond] - root)
                own[beyond], sure[beyond] = np.nextafter(root, -np.inf), False
                own[first], shift[first], sure[first] = root, NORMAL * np.abs(even).max(), True
        values[members], moved[members], known[members] = own, shift, sure
    return values, moved, known


def is_cooperative(matrix: Any, continuous: bool) -> bool:
    """Whether no entry is negative, apart from an ODE's diagonal."""
    entries = matrix.tocoo()
    return bool(((entries.data >= 0) | (continuous & (entries.row == entries.col))).all())


def arnoldi(
    apply: Callable[[Floats], Floats], start: Floats, which: str, tolerance: float, restarts: int
) -> complex:
    """NaN unless two starts agree. Under drift a small residual proves nothing: each start then
    converges to a number of its own, far from any eigenvalue."""
    operator, found = LinearOperator((len(start),) * 2, apply, dtype=float), []
    options = {"which": which, "ncv": 40, "tol": tolerance, "maxiter": restarts}
    for vector in (start, start * np.random.default_rng(1).exponential(size=len(start))):
        try:
            (value,) = eigs(operator, 1, v0=vector, return_eigenvectors=False, **options)
        except ArpackError:
            return complex(np.nan)
        found.append(complex(value.real, abs(value.imag)))
    agree = abs(found[0] - found[1]) <= 10 * max(tolerance, LOOSE) * abs(found[0])
    return found[0] if agree else complex(np.nan)
