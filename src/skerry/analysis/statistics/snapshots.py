"""Single runs at a few times. The mean over the runs hides every pattern that they make."""

from dataclasses import dataclass

import numpy as np

from skerry.expressions.arrays import Floats
from skerry.system.system import System

_TIMES, _RUNS, _COUNTS = 4, 2, 3
_FEWEST_PATCHES = 16


@dataclass(frozen=True, eq=False)
class Snapshots:
    times: Floats
    states: np.ndarray  # [run, time, patch]: each patch's state; no runs if there are no states
    counts: Floats  # [run, time, count, patch]
    names: list[str]  # of those counts

    @classmethod
    def of(cls, system: System, times: Floats, patches: Floats) -> "Snapshots":
        """`patches` is [run, time, variable, patch]."""
        model, first = system.model, len(system.model.states)
        names = sorted(model.counts, key=lambda name: name not in model.species)[:_COUNTS]
        patches = patches[: _RUNS if len(names) + bool(first) == 1 else 1]
        states = patches[: len(patches) * bool(first), :, : max(first, 1)].argmax(axis=2)
        counts = patches[:, :, [model.position(name) for name in names]]
        return cls(times, states.astype(np.uint8), counts, names)


def snapshot_samples(system: System, times: Floats) -> list[int]:
    """None unless the patches have places. They are closer at first, when most changes."""
    landscape = system.landscape
    if landscape.positions is None or landscape.well_mixed or len(landscape) < _FEWEST_PATCHES:
        return []
    return (
        np.unique(np.ceil((len(times) - 1) * np.linspace(0, 1, _TIMES) ** 2)).astype(int).tolist()
    )
