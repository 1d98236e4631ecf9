"""Run a job's replicates on all cores, on either engine."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

from skerry.analysis.ensemble import Ensemble
from skerry.experiments.jobs import Job
from skerry.rules.arrays import Floats
from skerry.system.batch import Batch, Plan

_CHUNKS_PER_WORKER = 32
_WORTH_PROCESSES = 4.0  # seconds of Mesa work that repay starting them

Part = tuple[Plan, range]  # some replicates, and what to record of them


@dataclass(frozen=True, eq=False)
class Simulation:
    ensemble: Ensemble
    patches: Floats  # [replicate, time, variable, patch], for the replicates that recorded them
    compile_seconds: float
    simulate_seconds: float


def simulate(
    job: Job, workers: int, advance: Callable[[int], None], recorded: int = 0
) -> Simulation:
    """`advance` is told how many replicates have just finished. The first `recorded` of them keep
    their patches' series even if the job does not ask for that."""
    began, replicates = time.perf_counter(), job.run.replicates
    recorded = replicates if job.plan.per_patch else min(recorded, replicates)
    detailed, plain = replace(job.plan, per_patch=True), replace(job.plan, per_patch=False)
    parts = [(detailed, range(recorded)), (plain, range(recorded, replicates))]
    start = _compiled if job.run.engine == "compiled" else _mesa
    batches = start(job, [part for part in parts if part[1]], workers)
    ready = time.perf_counter()
    whole, done = Batch.empty(job.system, plain, replicates), 0
    patches = Batch.empty(job.system, detailed, recorded).patches
    for batch in batches:
        rows = slice(done, done := done + len(batch.totals))
        whole.totals[rows] = batch.totals
        if batch.patches.size:
            patches[rows] = batch.patches
        whole.final[:] += batch.final
        advance(len(batch.totals))
    whole.totals[:] /= len(job.system.landscape)
    ensemble = Ensemble(job.system, job.plan.times, whole.totals, whole.final / done)
    compile_seconds = ready - began if job.run.engine == "compiled" else 0.0
    return Simulation(ensemble, patches, compile_seconds, time.perf_counter() - ready)


def _chunks(parts: list[Part], workers: int) -> list[Part]:
    size = max(sum(len(part) for _, part in parts) // (workers * _CHUNKS_PER_WORKER), 1)
    return [(plan, part[i : i + size]) for plan, part in parts for i in range(0, len(part), size)]


def _compiled(job: Job, parts: list[Part], workers: int) -> Iterator[Batch]:
    from skerry.kernels.engine import CompiledEngine

    engines = {plan: CompiledEngine(job.system, plan) for plan, _ in parts}

    def batches() -> Iterator[Batch]:
        # Threads even for one worker, so that the main thread stays free to hear Ctrl-C.
        pending: deque[Future[Batch]] = deque()
        with ThreadPoolExecutor(workers) as pool:
            try:
                for plan, chunk in _chunks(parts, workers):
                    pending.append(pool.submit(engines[plan].simulate, chunk))
                    if len(pending) > 2 * workers:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            finally:
                for engine in engines.values():
                    engine.stop()

    return batches()


def _mesa(job: Job, parts: list[Part], workers: int) -> Iterator[Batch]:
    import joblib

    from skerry.agents import engine

    def batches() -> Iterator[Batch]:
        began = time.perf_counter()
        (plan, first), *others = parts
        yield engine.simulate(job.system, plan, first[:1])
        worth = (time.perf_counter() - began) * (job.run.replicates - 1) > _WORTH_PROCESSES
        # joblib's processes need no `if __name__ == "__main__"` in the user's script.
        yield from joblib.Parallel(workers if worth else 1, return_as="generator", max_nbytes=None)(
            joblib.delayed(engine.simulate)(job.system, *chunk)
            for chunk in _chunks([(plan, first[1:]), *others], workers)
        )

    return batches()
