"""The workloads on Skerry: ordinary rule files, through `skerry.run`."""

import itertools

from timing import PATCHES, main

import skerry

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
        "levins", "occupied", landscape=GRAPH, initial={"occupied": 0.5}, replicates=100
    )


def d():
    options = {"landscape": GRAPH, "initial": {"occupied": 0.5}, "parameters": {"p": 0.95}}
    return workload("disturbance", "occupied", **options, until=200, replicates=256)


if __name__ == "__main__":
    main(globals())
