"""Weights that can be changed, summed and sampled in logarithmic time."""

from collections.abc import Iterable


class SumTree:
    """Each node is recomputed from its two children, so rounding errors never pile up."""

    def __init__(self, weights: Iterable[float]) -> None:
        leaves = list(weights)
        self._first = len(leaves)
        self._nodes = [0.0] * len(leaves) + leaves
        for node in range(self._first - 1, 0, -1):
            self._nodes[node] = self._nodes[2 * node] + self._nodes[2 * node + 1]

    @property
    def total(self) -> float:
        return self._nodes[1]

    def __setitem__(self, leaf: int, weight: float) -> None:
        nodes, node = self._nodes, self._first + leaf
        if nodes[node] != weight:
            nodes[node] = weight
            while node := node // 2:
                nodes[node] = nodes[2 * node] + nodes[2 * node + 1]

    def pick(self, uniform: float) -> int:
        """A leaf, in proportion to its weight, from a uniform number in [0, 1)."""
        nodes, node, mark = self._nodes, 1, uniform * self.total
        while node < self._first:
            node *= 2
            if mark >= nodes[node] and nodes[node + 1] > 0:
                mark -= nodes[node]
                node += 1
        return node - self._first
