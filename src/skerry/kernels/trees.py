"""Binary sum trees, one to a row. Node 1 is the root, and the second half are the leaves.

A node is always recomputed from its children, so rounding errors never pile up.
"""

from skerry.kernels.jit import compiled, inline
from skerry.kernels.workspace import Real2


@inline
def leaf(trees: Real2, index: int) -> int:
    return (trees.shape[1] >> 1) + index


@inline
def update(trees: Real2, row: int, index: int, value: float) -> None:
    node = leaf(trees, index)
    if trees[row, node] != value:
        trees[row, node] = value
        while node > 1:
            value += trees[row, node ^ 1]
            node >>= 1
            trees[row, node] = value


@compiled
def rebuild(trees: Real2, row: int) -> None:
    for node in range(leaf(trees, 0) - 1, 0, -1):
        trees[row, node] = trees[row, 2 * node] + trees[row, 2 * node + 1]


@inline
def pick(trees: Real2, row: int, uniform: float) -> int:
    """A leaf in proportion to its weight, and never one of weight 0."""
    first, node, mark = leaf(trees, 0), 1, uniform * trees[row, 1]
    while node < first:
        node <<= 1
        left = trees[row, node]
        right = (mark >= left) & (trees[row, node + 1] > 0)
        mark -= left * right
        node += right
    return node - first
