"""Record a replicate at a sample time."""

from skerry.kernels.jit import compiled
from skerry.kernels.workspace import Workspace

from .model import COUNTS, STATES


@compiled
def record(s: Workspace, row: int, sample: int) -> None:
    for state in range(STATES):
        patches = 0
        for i in range(s.patches):
            patches += s.state[i] == state
        s.out_totals[row, sample, state] = patches
    for count in range(COUNTS):
        individuals = 0.0
        for i in range(s.patches):
            individuals += s.counts[count, i]
        s.out_totals[row, sample, STATES + count] = individuals
    per_patch, last = s.out_patches.shape[1] > 0, sample == len(s.times) - 1
    if per_patch or last:
        for variable in range(STATES + COUNTS):
            for i in range(s.patches):
                if variable < STATES:
                    value = 1.0 * (s.state[i] == variable)
                else:
                    value = s.counts[variable - STATES, i]
                if per_patch:
                    s.out_patches[row, sample, variable, i] = value
                if last:
                    s.out_final[variable, min(i, s.out_final.shape[1] - 1)] += value
