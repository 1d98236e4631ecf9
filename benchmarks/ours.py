"""The workloads on Skerry: ordinary rule files, through `skerry.run`."""

import itertools
from pathlib import Path

from timing import PATCHES, main

import skerry

HERE = Path(__file__).parent
GRAPH = {"kind": "random_regular", "patches": PATCHES, "degree": 8}


def workload(model, variable, **options):
    seeds = itertools.count()

    def run():
        result = skerry.run(model, workers=1, seed=next(seeds), **options)
        last = result.replicates.query(
            "time == time.max() and variable == @variable", local_dict={"variable": variable}
        )
        return last["value"].tolist(), result.points[0].compile_seconds

    return run


def a():
    return workload(
        "levins", "occupied", landscape=GRAPH, initial={"occupied": 0.5}, replicates=1000
    )


def b():
    return workload(HERE / "source_sink_counts.toml", "p11", replicates=2000)


def c():
    return workload(HERE / "predator_ring.toml", "X", replicates=200)


def d(replicates=1024, engine="compiled"):
    options = {"landscape": GRAPH, "initial": {"occupied": 0.5}, "parameters": {"p": 0.95}}
    return workload(
        "disturbance", "occupied", **options, until=200, replicates=replicates, engine=engine
    )


def d_mesa():
    return d(1, "mesa")


if __name__ == "__main__":
    main(globals())
