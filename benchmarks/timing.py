"""Time one workload on one core, and print the figures as JSON."""

import json
import os
import statistics
import sys
import time

PATCHES = 10_000


def main(workloads):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    run = workloads[sys.argv[1]]()
    outcomes, seconds, compiling = [], [], []
    for _ in range(3):
        began = time.perf_counter()
        found = run()
        elapsed = time.perf_counter() - began
        values, compile_seconds = found if isinstance(found, tuple) else (found, 0.0)
        outcomes += values
        compiling.append(compile_seconds)
        seconds.append((elapsed - compile_seconds) / len(values))
    figures = {"seconds": statistics.median(seconds), "compile": compiling[0], "outcomes": outcomes}
    print(json.dumps(figures))
