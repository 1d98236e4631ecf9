"""Made-up ensembles with known answers, put through the same analysis as a run."""

import numpy as np
from scipy import stats

from checks import ALARM
from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.statistics.motion import Motion
from skerry.analysis.statistics.survey import survey
from skerry.experiments.arguments import configure
from skerry.experiments.jobs import build_jobs


def job_of(model, landscape=None, initial=None, parameters=None, **run):
    tables = {"run": {"seed": 1} | run, "parameters": parameters}
    return build_jobs(configure(model, landscape, initial, tables))[0]


def one_count(landscape, time="continuous"):
    """A system that only lends its names and its landscape."""
    rule = {"change": {"X": 1}} | ({"rate": 1} if time == "continuous" else {})
    return job_of({"time": time, "counts": ["X"], "rule": [rule]}, landscape, until=1).system


def patches(count, **keys):
    return {"kind": "clusters" if "clusters" in keys else "ring", "patches": count, **keys}


def wave(phase):
    """A cycle that is no sine. Phase is in cycles."""
    return 100 + 30 * np.cos(2 * np.pi * phase) + 8 * np.cos(4 * np.pi * phase + 1)


def cycling(period, lags=(0,)):
    """A limit whose patches follow `wave`."""
    track = wave(np.arange(16 * 128)[:, None] / 128 - np.array(lags))
    track = np.column_stack([track.mean(axis=1), track])[:, None]
    return Motion("cycle", track[-1, :, 1:], track, period / 128, period)


def diffusing(rng, shape, times, period, diffusion):
    """Phases [..., time] in cycles, whose variance in radians grows as 2 * diffusion * time."""
    steps = rng.normal(size=(*shape, len(times))) * np.sqrt(
        2 * diffusion * np.diff(times, prepend=0)
    )
    return times / period + steps.cumsum(axis=-1) / (2 * np.pi)


def analyse(system, times, series, limit, motion=None):
    """`series` is [run, time, patch]. Returns the survey."""
    series, limit = series[:, :, None], np.broadcast_to(limit, times.shape)[:, None]
    ensemble = Ensemble(system, times, series.mean(axis=3), series[:, -1].mean(axis=0))
    return survey(ensemble, limit, motion, series[:64])


def covers(estimate, truth):
    low = -np.inf if estimate.low is None else estimate.low
    return low <= truth <= (np.inf if estimate.high is None else estimate.high)


def assert_rate(events, rate):
    """The events are no more frequent than `rate`."""
    found = stats.binomtest(int(np.sum(events)), len(events), rate, alternative="greater")
    assert found.pvalue > ALARM, np.mean(events)


def assert_coverage(estimates, truth):
    assert_rate([not covers(estimate, truth) for estimate in estimates], 0.05)


def assert_near(estimate, truth):
    """The 95% interval, stretched to the false-alarm rate of the other checks."""
    stretch = stats.norm.isf(ALARM / 2) / stats.norm.isf(0.025)
    value = estimate.value
    assert value - stretch * (value - estimate.low) <= truth, estimate
    assert value + stretch * (estimate.high - value) >= truth, estimate
