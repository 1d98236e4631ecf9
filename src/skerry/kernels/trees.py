"""Binary sum trees, one to a row. Node 1 is the root, and the second half are the leaves.

A node is always recomputed from its children, so rounding errors never pile up.
"""

from skerry.kernels import random
from skerry.kernels.jit import compiled, inline
from skerry.kernels.workspace import Real2, Words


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
def pick(trees: Real2, row: int, rng: Words) -> int:
    """A leaf in proportion to its weight. Rounding can lead to one of weight 0, once in 1e15."""
    first = leaf(trees, 0)
    while True:
        node, mark = 1, random.uniform(rng) * trees[row, 1]
        while node < first:
            left = trees[row, 2 * node]
            node = 2 * node + (mark >= left)
            mark = mark - left if mark >= left else mark
        if trees[row, node] > 0:
            return node - first
