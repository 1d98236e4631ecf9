"""Run replicates as Mesa models."""

import mesa
import numpy as np

from skerry.agents.model import Metapopulation
from skerry.rules.arrays import Floats
from skerry.system.batch import Batch, Plan
from skerry.system.system import System


def simulate(system: System, plan: Plan, replicates: range) -> Batch:
    batch = Batch.empty(system, plan, len(replicates))
    for row, replicate in enumerate(replicates):
        rng = np.random.default_rng(np.random.SeedSequence(plan.seed, spawn_key=(replicate,)))
        model = Metapopulation(system, plan, rng=rng)
        for sample in range(len(plan.times)):
            if sample:
                model.step()
            if plan.per_patch:
                batch.patches[row, sample] = _snapshot(model)
        collected = model.datacollector.model_vars
        batch.totals[row] = np.transpose([collected[name] for name in system.model.variables])
        batch.final[:] += (
            batch.totals[row, -1, :, None] if system.interchangeable else _snapshot(model)
        )
        # Mesa 3.3 keeps every model alive through this table of id counters.
        getattr(mesa.Agent, "_ids", {}).pop(model, None)
    return batch


def _snapshot(model: Metapopulation) -> Floats:
    states = [[patch.state == name for patch in model.patches] for name in model.states]
    counts = [[patch.counts[name] for patch in model.patches] for name in model.counts]
    return np.array(states + counts, float)
