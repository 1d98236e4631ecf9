"""Divide the gap of the runs that are still alive among the parts of Jensen's gap."""

import numpy as np

from skerry.analysis.verdict.causes.accumulation import Accumulation
from skerry.analysis.verdict.causes.budget import SUBSTANTIAL
from skerry.analysis.verdict.causes.jensen_gap import (
    KINK,
    PARTS,
    SELECTION,
    VARIANCE,
)
from skerry.analysis.verdict.causes.measured import Jackknife, Measured
from skerry.analysis.verdict.causes.sampling import Sample
from skerry.analysis.verdict.causes.structure import has_lasting_noise
from skerry.expressions.arrays import Floats

_GRID_ERROR = 0.1  # of the parts' sizes: what the times between the nodes may cost
_CANCELLING = 5  # parts this many times their sum say nothing of it


class Drift:
    """The parts that were carried forward must add up to the gap that the runs show. They do not
    where the limit magnifies their errors, as between two attractors. Each part is then given its
    share of Jensen's gap itself, which is the same thing if those shares are steady.
    """

    def __init__(
        self, sums: Accumulation, sample: Sample, variable: int, paths: tuple[Floats, Floats] | None
    ) -> None:
        """`paths` are the `independent_paths` at the nodes."""
        self._sums = sums
        self.gaps, self._count = self._sums.gaps, self._sums.batches
        self._independent = None  # [node, copy, part]: the gap that independent patches would have
        if paths:
            whole, smooth = (path[..., variable] for path in paths)
            self._independent = np.zeros((*whole.shape, len(PARTS)))
            self._independent[..., KINK] = whole - smooth
            self._independent[..., VARIANCE] = smooth - sample.limit[sample.nodes, variable, :1]
        self._shortfalls: dict[int, Measured] = {}
        self._is_incomplete = has_lasting_noise(sample.system)

    def can_carry(self, node: int, size: float) -> bool:
        """Whether the parts that were carried to it are known well beside a gap of that size."""
        if not self.gaps or self._independent is not None:
            return False
        carried = self._sums.carried[min(node, len(self.gaps) - 1)]
        is_precise = Measured.mean(carried.sum(axis=0)).margin < size
        return bool(is_precise and np.abs(carried.mean(axis=1)).sum() < _CANCELLING * size)

    def divide(self, node: int, gap: Measured, size: float, taken: float = 0.0) -> Measured:
        """The parts of the survivors' `gap`, from which oscillation has already `taken` that much.
        `size` is that of the whole gap to be explained."""
        nothing = Measured.exact(np.zeros(len(PARTS)))
        if (node := min(node, len(self.gaps) - 1)) < 0:
            return nothing
        carried, size = self._sums.carried[node].T, max(size, abs(gap.value))
        total, sizes = Measured.mean(carried.sum(axis=1)), np.abs(carried.mean(axis=0))
        miss = gap - total
        adds_up = abs(miss.value) <= miss.margin + _GRID_ERROR * sizes.sum()
        carry = self.can_carry(node, size) and abs(taken) < SUBSTANTIAL * size
        if self._is_incomplete and not (carry and adds_up and sizes.any()):
            # Jensen's gap is worked out with fresh noise, so the rest is the work of its memory.
            is_rest = np.array(PARTS) == VARIANCE
            seen = np.where(carry & ~is_rest, carried, 0.0)
            return Measured.mean(seen) + (gap - Measured.mean(seen.sum(axis=1))) * is_rest
        if carry and adds_up and sizes.any():
            # What is missing is sampling error, which is no cause.
            weights = sizes / sizes.sum()
            parts = Measured.mean(carried + weights * (gap.value - carried.sum(axis=1))[:, None])
            return parts + Measured(0.0, weights * gap.margin)
        # No more is explained than these runs show themselves.
        own, slack = self.gaps[node].value - taken, (gap - self.gaps[node]).margin
        shown = np.clip(gap.value, min(own - slack, 0), max(own + slack, 0))
        shares = self._shares(self._sums.products[node])
        known = nothing if self._independent is None else Measured.mean(self._independent[node])
        margin = np.hypot(gap.margin, np.linalg.norm(known.margin))
        left = shown - known.value.sum()
        return known + shares * left + Measured(0.0, np.abs(shares.value) * margin)

    def shortfall(self, node: int, size: float) -> Measured:
        """The survivors' own gap, as far as the rules and not selection made it."""
        node = min(node, len(self.gaps) - 1)
        if node not in self._shortfalls:
            parts = self.divide(node, self.gaps[node], size) * (np.array(PARTS) != SELECTION)
            share = self.gaps[node].value / (parts.value.sum() or np.inf)
            self._shortfalls[node] = parts * np.clip(share, 0, 1)
        return self._shortfalls[node]

    def _shares(self, products: Floats) -> Measured:
        """Each part's projection on their sum. What is not in that direction counts as error."""
        # Only products of different batches are free of the squares of their errors.
        products = products.reshape(len(PARTS), self._count, len(PARTS), self._count)
        kept = np.vstack([np.ones(self._count), 1 - np.eye(self._count)])
        pairs = kept[:, :, None] * kept[:, None] * (1 - np.eye(self._count))
        grams = np.einsum("kalb,jab->jkl", products, pairs)
        totals = grams.sum(axis=(1, 2))
        if not (totals > 0).all():
            return Measured.exact(np.zeros(len(PARTS)))
        shares = grams.sum(axis=2) / totals[:, None]
        across = np.sqrt(np.maximum(grams[0].diagonal() / totals[0] - shares[0] ** 2, 0))
        return Measured(shares[0], Measured.mean(Jackknife.pseudovalues(shares)).margin + across)
