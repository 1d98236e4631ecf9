"""Carry out a rule in continuous time, without a branch for each `change` rule."""

from skerry.kernels import primitives
from skerry.kernels.jit import inline
from skerry.kernels.workspace import Workspace

from .model import COUNTS, STEP, STEPS, apply


@inline
def carry_out(s: Workspace, rule: int, i: int) -> None:
    if COUNTS:  # noqa: SIM102 - Numba drops a branch only on a bare constant
        if STEPS[rule]:
            for count in range(COUNTS):
                primitives.add(s, rule, i, count, 1.0 * STEP[rule, count])
            return
    apply(s, rule, i)
