"""Lay a system out as the flat, read-only arrays of a workspace."""

from typing import Any

import numpy as np

from skerry.kernels.generate import Kernel
from skerry.rules.arrays import Floats
from skerry.rules.expression import surface
from skerry.system.system import System

# A table pays only if each of its rows serves a few patches.
_PATCHES_PER_ROW = 2


def system_arrays(kernel: Kernel, fast_paths: bool) -> dict[str, Any]:
    system, start = kernel.system, kernel.system.start
    return {
        "patches": len(system.landscape),
        "scalars": system.scalars,
        "locals": system.locals,
        "placed": _index(start.placed),
        "free": _index(start.free),
        "chances": np.ascontiguousarray(start.chances),
        "start_counts": np.ascontiguousarray(start.counts),
        "split": fast_paths,
        **_links(system),
        **_groups(kernel),
        **_noises(system),
        **_tables(kernel, fast_paths),
    }


def _index(values: Any) -> np.ndarray:
    return np.ascontiguousarray(values, np.uint32)


def _join(parts: list[Any]) -> Floats:
    return np.concatenate([np.zeros(0), *parts])


def _links(system: System) -> dict[str, Any]:
    incoming = [system.landscape.matrix(layer) for layer in system.layers]
    outgoing = [matrix.tocsc() for matrix in incoming]
    offsets = np.cumsum([0, *(matrix.nnz for matrix in incoming)])

    def starts(matrices: list[Any]) -> np.ndarray:
        rows = [matrix.indptr + offsets[i] for i, matrix in enumerate(matrices)]
        return _index(rows).reshape(-1, len(system.landscape) + 1)

    return {
        "in_start": starts(incoming),
        "in_source": _index(_join([matrix.indices for matrix in incoming])),
        "in_weight": _join([matrix.data for matrix in incoming]),
        "out_start": starts(outgoing),
        "out_target": _index(_join([matrix.indices for matrix in outgoing])),
        "out_weight": _join([matrix.data for matrix in outgoing]),
        "out_rest": _join([_suffix_sums(matrix) for matrix in outgoing]),
    }


def _suffix_sums(matrix: Any) -> Floats:
    """Summed patch by patch: differences of one long running sum would lose small weights."""
    sums, degrees = np.empty(matrix.nnz), np.diff(matrix.indptr)
    for degree in np.unique(degrees):
        links = matrix.indptr[:-1][degrees == degree, None] + np.arange(degree)[::-1]
        sums[links] = matrix.data[links].cumsum(axis=1)
    return sums


def _groups(kernel: Kernel) -> dict[str, Any]:
    patches = len(kernel.system.landscape)
    rows, rules = [], list[int]()
    for rule in kernel.together:
        groups = kernel.system.groups[str(kernel.rules[rule].together)]
        rows.append(groups + len(rules))
        rules += [rule] * (groups.max() + 1)
    group = _index(rows).reshape(-1, patches)
    return {
        "group": group,
        "group_rule": _index(rules),
        "group_start": _index(np.cumsum([0, *np.bincount(group.ravel())])),
        "group_member": _index(np.argsort(group.ravel(), kind="stable") % patches),
    }


def _noises(system: System) -> dict[str, Any]:
    noises, patches = system.noises, len(system.landscape)
    side = patches * any(noise.mixing is not None for noise in noises)
    mixing = np.zeros((len(noises), side, side))
    for k, noise in enumerate(noises):
        if noise.mixing is not None:
            mixing[k] = noise.mixing
    return {
        "noise_group": _index([noise.groups for noise in noises]).reshape(-1, patches),
        "noise_correlation": np.array(
            [n.correlation if n.mixing is None else -1.0 for n in noises]
        ),
        "noise_mixing": mixing,
    }


def _tables(kernel: Kernel, fast_paths: bool) -> dict[str, Any]:
    """Patches with the same constants and degree share rows: one per count of neighbours."""
    system, stages, patches = kernel.system, len(kernel.stages), len(kernel.system.landscape)
    rows = np.zeros(stages, np.uint32)
    base, patch = np.zeros((2, stages, patches), np.uint32)
    for g, stage in enumerate(kernel.stages):
        field = kernel.table_field(stage)
        if field is None or not fast_paths:
            continue
        degree = np.zeros(patches)
        if field >= 0:
            degree = system.landscape.in_weight(kernel.fields[field].value)
        read = surface(*(kernel.rules[r].rate for r in stage))
        traits = [degree, *(system.locals[node.value] for node in read if node.op == "local")]
        _, first, kind = np.unique(traits, axis=1, return_index=True, return_inverse=True)
        sizes = degree[first].astype(np.int64) + 1
        if sizes.sum() * _PATCHES_PER_ROW <= patches:
            rows[g] = sizes.sum()
            base[g] = (sizes.cumsum() - sizes)[kind.ravel()]
            patch[g, : rows[g]] = np.repeat(first, sizes)
    return {
        "tabled": (rows > 0).astype(np.uint8),
        "table_rows": rows,
        "table_base": base,
        "table_patch": patch,
    }
