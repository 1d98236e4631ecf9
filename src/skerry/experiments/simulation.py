"""Run a job's replicates on all cores, on either engine."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from skerry.analysis.ensemble import Ensemble
from skerry.analysis.spool import BLOCK, Spool
from skerry.experiments.jobs import Job
from skerry.system.batch import Batch, Plan

_CHUNKS_PER_WORKER = 32
_WORTH_PROCESSES = 4.0  # seconds of Mesa work that repay starting them

Part = tuple[Plan, range]  # some replicates, and what to record of them


class Simulation:
    """A job's replicates so far. The first `recorded` keep their patches' series even if the job
    does not ask for that. `advance` is told how many replicates have just finished.
    """

    def __init__(
        self, job: Job, workers: int, advance: Callable[[int], None], recorded: int = 0
    ) -> None:
        self._job, self._workers, self._advance = job, workers, advance
        self._recorded = job.run.most if job.plan.per_patch else recorded
        shape = (len(job.plan.times), len(job.system.model.variables))
        self._series = Spool(shape)
        self.patches = Spool((*shape, len(job.system.landscape)))
        self._final: Any = 0.0
        self._engine: Any = None
        self.path, self.compile_seconds, self.simulate_seconds = "mesa", 0.0, 0.0
        if job.run.engine == "compiled":
            from skerry.kernels.engine import CompiledEngine

            began = time.perf_counter()
            self._engine = CompiledEngine(job.system, job.run.most)
            self.path, self.compile_seconds = self._engine.kernel.name, time.perf_counter() - began

    def extend(self, replicates: int) -> Ensemble:
        """Go on until there are that many replicates."""
        began, job, done = time.perf_counter(), self._job, len(self._series)
        patches, split = len(job.system.landscape), min(max(self._recorded, done), replicates)
        parts = [
            (replace(job.plan, per_patch=True), range(done, split)),
            (replace(job.plan, per_patch=False), range(split, replicates)),
        ]
        parts = [part for part in parts if part[1]]
        for batch in self._compiled(parts) if self._engine else self._mesa(parts):
            self._series.append(batch.totals / patches)
            if batch.patches.size:
                self.patches.append(batch.patches)
            self._final += batch.final
            self._advance(len(batch.totals))
        self.simulate_seconds += time.perf_counter() - began
        final = self._final / (replicates * patches / self._final.shape[1])
        final = np.broadcast_to(final, (len(final), patches))
        return Ensemble.of(job.system, job.plan.times, self._series, final, len(job.run.looks))

    def _chunks(self, parts: list[Part], lanes: int = 1) -> Iterator[Part]:
        """Small enough for a smooth progress bar and little memory, and whole sets of lanes."""
        total = sum(len(part) for _, part in parts)
        for plan, part in parts:
            values = math.prod((self.patches if plan.per_patch else self._series).shape)
            size = min(total // (self._workers * _CHUNKS_PER_WORKER), BLOCK // values)
            size = min(max(size // lanes, 1) * lanes, -(-total // self._workers))
            yield from ((plan, part[i : i + size]) for i in range(0, len(part), size))

    def _compiled(self, parts: list[Part]) -> Iterator[Batch]:
        # Threads even for one worker, so that the main thread stays free to hear Ctrl-C.
        pending: deque[Future[Batch]] = deque()
        with ThreadPoolExecutor(self._workers) as pool:
            try:
                for chunk in self._chunks(parts, self._engine.kernel.lanes):
                    pending.append(pool.submit(self._engine.simulate, *chunk))
                    if len(pending) > 2 * self._workers:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            except BaseException:
                self._engine.stop()
                raise

    def _mesa(self, parts: list[Part]) -> Iterator[Batch]:
        import joblib

        from skerry.agents import engine

        began, system, ((plan, first), *others) = time.perf_counter(), self._job.system, parts
        yield engine.simulate(system, plan, first[:1])
        rest = [(plan, first[1:]), *others]
        left = sum(len(part) for _, part in rest)
        workers = self._workers if (time.perf_counter() - began) * left > _WORTH_PROCESSES else 1
        # joblib's processes need no `if __name__ == "__main__"` in the user's script.
        yield from joblib.Parallel(workers, return_as="generator", max_nbytes=None)(
            joblib.delayed(engine.simulate)(system, *chunk)
            for chunk in self._chunks([part for part in rest if part[1]])
        )
