"""Runs that die out, while the limit lives on."""

import numpy as np

from skerry.analysis.causes.evidence import PART_OF_GAP, Evidence, percent


def extinction(evidence: Evidence) -> str | None:
    """Whether runs that lost the species, or one of its counts, pull the mean off the limit."""
    ensemble, limit, outside = evidence.ensemble, evidence.limit, evidence.outside
    model = ensemble.system.model
    candidates = {"the species": ensemble.species}
    if len(model.species) > 1:
        counts = [name for name in model.species if name in model.counts]
        candidates |= {f'"{name}"': [model.variables.index(name)] for name in counts}
    gap = ensemble.mean - limit
    for name, variables in candidates.items():
        absence = ensemble.absence(variables)
        if absence.returns:
            continue  # so being absent is not extinction
        pull = np.where(np.isnan(absence.pull), gap, absence.pull)
        still_in_limit = limit[:, variables].any(axis=1, keepdims=True)
        if (outside & still_in_limit & (pull * gap >= PART_OF_GAP * gap**2)).any():
            return f"{name} died out in {percent(absence.lost[-1] / len(ensemble))} of the runs"
    return None
