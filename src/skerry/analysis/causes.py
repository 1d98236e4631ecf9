"""Why an ensemble leaves its limit. A cause is given only on evidence from the run."""

import numpy as np

from skerry.analysis.ensemble import Ensemble
from skerry.rules.arrays import Floats

_PART_OF_GAP = 0.25  # what a cause must account for, somewhere the verdict is "differs"


def extinction(ensemble: Ensemble, limit: Floats, outside: np.ndarray) -> str | None:
    """Whether runs that lost the species, or one of its counts, pull the mean off the limit."""
    model = ensemble.system.model
    candidates = {"the species": ensemble.species}
    if len(model.species) > 1:
        counts = [name for name in model.species if name in model.counts]
        candidates |= {f'"{name}"': [model.variables.index(name)] for name in counts}
    gap = ensemble.mean - limit
    for name, variables in candidates.items():
        present = ensemble.series[:, :, variables].sum(axis=2) > 0
        lost = np.logical_or.accumulate(present, axis=1) & ~present
        if (lost[:, :-1] & present[:, 1:]).any():
            continue  # it comes back, so being absent is not extinction
        survivors = (~lost).sum(axis=0)[:, None]
        surviving = np.einsum("rt,rtv->tv", ~lost, ensemble.series) / np.maximum(survivors, 1)
        pull = ensemble.mean - np.where(survivors > 0, surviving, limit)
        still_in_limit = limit[:, variables].any(axis=1, keepdims=True)
        if (outside & still_in_limit & (pull * gap >= _PART_OF_GAP * gap**2)).any():
            return f"{name} died out in {percent(lost[:, -1].mean())} of the runs"
    return None


def percent(share: float) -> str:
    """Never rounds some to none, or most to all."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{100 * share:.1f}".removesuffix(".0") + "%"
