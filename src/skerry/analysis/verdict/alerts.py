"""A model's own warnings, checked in every run at every sampled time."""

from typing import Any

import numpy as np

from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.verdict.causes.words import percent
from skerry.expressions.arrays import Formulas
from skerry.expressions.tree import Expr


def raised_warnings(ensemble: Ensemble) -> tuple[str, ...]:
    model, patches = ensemble.system.model, len(ensemble.system.landscape)
    raised = []
    for test, text in model.warnings:
        runs, first = 0, np.inf
        for block in ensemble.blocks():
            leaves: dict[Expr, Any] = {Expr("given", value=("patches", "")): patches}
            for v, name in enumerate(model.variables):
                leaves[Expr("name", value=name)] = np.rint(block[:, :, v] * patches)
            holds = np.broadcast_to(Formulas([test])(leaves)[0] != 0, block.shape[:2])
            runs += holds.any(axis=1).sum()
            first = ensemble.times[holds.any(axis=0)].min(initial=first)
        if runs:
            share = percent(runs / len(ensemble))
            raised.append(f"Warning, in {share} of the runs and first at time {first:g}: {text}")
    return tuple(raised)
