"""Start a replicate and record it."""

from skerry.kernels import random
from skerry.kernels.jit import compiled
from skerry.kernels.workspace import Workspace

from .model import COUNTS, STATES


@compiled
def start(s: Workspace, row: int) -> None:
    random.seed(s.rng, s.key, s.first + row)
    s.now = 0.0
    if COUNTS:
        for count in range(COUNTS):
            for i in range(s.patches):
                s.counts[count, i] = s.start_counts[count, min(i, s.start_counts.shape[1] - 1)]
    if STATES:
        for i in range(s.patches):
            column, state = min(i, s.chances.shape[1] - 1), 0
            if s.chances[0, column] < 1:
                mark = random.uniform(s.rng)
                for other in range(1, STATES):
                    if 0 <= mark < s.chances[other, column]:
                        state = other
                    mark -= s.chances[other, column]
            s.state[i] = state
        # The first steps of a Fisher-Yates shuffle place the shares.
        free = len(s.free) or s.patches
        for i in range(free):
            s.order[i] = s.free[i] if len(s.free) else i
        done = 0
        for state in range(STATES):
            for _ in range(s.placed[state]):
                j = done + random.below(s.rng, free - done)
                s.state[s.order[j]] = state
                s.order[j] = s.order[done]
                done += 1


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
