"""Run a job's replicates on all cores, on either engine."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from skerry.analysis.ensemble import Ensemble
from skerry.experiments.jobs import Job
from skerry.rules.arrays import Floats
from skerry.system.batch import Batch

_CHUNKS_PER_WORKER = 32
_WORTH_PROCESSES = 4.0  # seconds of Mesa work that repay starting them


@dataclass(frozen=True, eq=False)
class Simulation:
    ensemble: Ensemble
    patches: Floats  # [replicate, time, variable, patch]; no times unless asked for
    compile_seconds: float
    simulate_seconds: float


def simulate(job: Job, workers: int, advance: Callable[[int], None]) -> Simulation:
    """`advance` is told how many replicates have just finished."""
    began = time.perf_counter()
    batches = (_compiled if job.run.engine == "compiled" else _mesa)(job, workers)
    ready = time.perf_counter()
    whole, done = Batch.empty(job.system, job.plan, job.run.replicates), 0
    for batch in batches:
        rows = slice(done, done := done + len(batch.totals))
        whole.totals[rows], whole.patches[rows] = batch.totals, batch.patches
        whole.final[:] += batch.final
        advance(len(batch.totals))
    whole.totals[:] /= len(job.system.landscape)
    ensemble = Ensemble(job.system, job.plan.times, whole.totals, whole.final / done)
    compile_seconds = ready - began if job.run.engine == "compiled" else 0.0
    return Simulation(ensemble, whole.patches, compile_seconds, time.perf_counter() - ready)


def _chunks(replicates: range, workers: int) -> list[range]:
    size = max(len(replicates) // (workers * _CHUNKS_PER_WORKER), 1)
    return [replicates[i : i + size] for i in range(0, len(replicates), size)]


def _compiled(job: Job, workers: int) -> Iterator[Batch]:
    from skerry.kernels.engine import CompiledEngine

    engine = CompiledEngine(job.system, job.plan)

    def batches() -> Iterator[Batch]:
        # Threads even for one worker, so that the main thread stays free to hear Ctrl-C.
        pending: deque[Future[Batch]] = deque()
        with ThreadPoolExecutor(workers) as pool:
            try:
                for chunk in _chunks(range(job.run.replicates), workers):
                    pending.append(pool.submit(engine.simulate, chunk))
                    if len(pending) > 2 * workers:
                        yield pending.popleft().result()
                while pending:
                    yield pending.popleft().result()
            finally:
                engine.stop()

    return batches()


def _mesa(job: Job, workers: int) -> Iterator[Batch]:
    import joblib

    from skerry.agents import engine

    def batches() -> Iterator[Batch]:
        began = time.perf_counter()
        yield engine.simulate(job.system, job.plan, range(1))
        rest = range(1, job.run.replicates)
        worth = (time.perf_counter() - began) * len(rest) > _WORTH_PROCESSES
        # joblib's processes need no `if __name__ == "__main__"` in the user's script.
        yield from joblib.Parallel(workers if worth else 1, return_as="generator", max_nbytes=None)(
            joblib.delayed(engine.simulate)(job.system, job.plan, chunk)
            for chunk in _chunks(rest, workers)
        )

    return batches()
