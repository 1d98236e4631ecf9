"""Run replicates in a compiled kernel."""

import numpy as np

from skerry.kernels.arrays import system_arrays
from skerry.kernels.cache import load
from skerry.kernels.generate import Kernel
from skerry.kernels.struct import pack
from skerry.kernels.workspace import Workspace
from skerry.system.batch import Batch, Plan
from skerry.system.faults import Fault
from skerry.system.system import System


class CompiledEngine:
    """Compiles when made. `simulate` releases the interpreter lock, so threads run in parallel."""

    def __init__(self, system: System, plan: Plan, *, fast_paths: bool = True) -> None:
        self._system, self._plan = system, plan
        self._kernel = Kernel(system)
        self._arrays = system_arrays(self._kernel, fast_paths)
        self._run = load(self._kernel.source)
        self._stop = np.zeros(1, np.uint8)

    def stop(self) -> None:
        """End running and later calls of `simulate` at once. Their batches are incomplete."""
        self._stop[0] = 1

    def simulate(self, replicates: range) -> Batch:
        batch = Batch.empty(self._system, self._plan, len(replicates))
        workspace = self._workspace(batch, replicates.start)
        self._run(pack(workspace))
        kind, rule, patch, time, value = workspace.fault
        if kind:
            raise self._system.error(Fault(int(kind)), int(rule), int(patch), time, value)
        return batch

    def _workspace(self, batch: Batch, first: int) -> Workspace:
        kernel, plan, model = self._kernel, self._plan, self._system.model
        patches, fields = len(self._system.landscape), len(kernel.fields)
        groups = len(self._arrays["group_rule"])
        rows = self._arrays["table_rows"].max(initial=0)
        # np.zeros maps pages lazily, so what an algorithm leaves alone takes no memory.
        return Workspace(
            **self._arrays,
            key=np.random.SeedSequence(plan.seed).generate_state(4, np.uint64),
            first=first,
            times=plan.times,
            max_events=plan.max_events,
            stop=self._stop,
            out_totals=batch.totals,
            out_final=batch.final,
            out_patches=batch.patches,
            fault=np.zeros(5),
            rng=np.zeros(4, np.uint64),
            state=np.zeros(patches, np.uint8),
            counts=np.zeros((len(model.counts), patches)),
            terms=np.zeros((fields, patches)),
            near=np.zeros((fields, patches)),
            totals=np.zeros(fields),
            shared=np.zeros(len(kernel.shared)),
            drawn=np.zeros(kernel.draws),
            arrivals=np.zeros(patches),
            receivers=np.zeros(patches, np.uint32),
            order=np.zeros(patches, np.uint32),
            rates=np.zeros((patches, len(kernel.channels))),
            trees=np.zeros((len(kernel.factors), 2 * (patches + groups))),
            weights=np.zeros(len(kernel.factors)),
            total_trees=np.zeros((fields, 2 * patches)),
            churn=np.zeros((fields, patches)),
            dirty=np.zeros(patches + 1, np.uint32),
            is_dirty=np.zeros(patches, np.uint8),
            group_draw=np.zeros(groups),
            noise=np.zeros((len(self._system.noises), patches)),
            normals=np.zeros(patches),
            marks=np.zeros(patches, np.uint8),
            table=np.zeros((rows, len(model.states), kernel.width)),
        )
