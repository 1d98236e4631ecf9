"""Swings that are slow, beat or have not settled must not give a plausible wrong number."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from skerry.analysis.meanfield.field import FunctionField
from skerry.analysis.meanfield.integration.integrator import Integrator
from skerry.analysis.statistics.motion import Motion, find_motion
from skerry.analysis.statistics.reference import Reference
from synthetic import analyse, cycling, diffusing, one_count, patches, wave

pytestmark = pytest.mark.system

MAP = one_count(patches(1), "discrete")


def follow(step, times):
    """A map of the plane, about the point (400, 400)."""

    def advance(time, point):
        z = step(complex(*(point - 400)) / 100)
        return 400 + 100 * np.array([z.real, z.imag])

    start = np.array([500.0, 400.0])
    field = FunctionField(advance, False, start[:, None], start)
    values = np.array(list(Integrator(field, start).path(times)))[:, :1]
    return values[:, 0], find_motion(MAP, times, Reference(values, np.ones(1)), field)


def test_a_slow_cycle_of_a_map_is_no_rest():
    rng, times = np.random.default_rng(1), np.arange(0, 7000.0, 20)
    limit, motion = follow(lambda z: z / abs(z) * np.exp(2j * np.pi / 620.3), times)
    series = limit[:, None] + rng.normal(size=(20, len(times), 1))
    cycles = analyse(MAP, times, series, limit, motion).cycles
    assert cycles.kind == "irregular"
    assert cycles.period.value == pytest.approx(620.3, rel=1e-3)
    assert cycles.amplitude.value == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize("factor", [0.995, 0.999 * np.exp(2j * np.pi / 620.3)])
def test_a_slow_way_to_rest_is_rest(factor):
    assert follow(lambda z: factor * z, np.arange(0, 3000.0, 20))[1].kind == "steady"


def test_a_pause_in_a_cycle_is_no_rest():
    def step(z):  # all but still for 600 steps, and then once round in 20
        angle = np.angle(z) % (2 * np.pi)
        return np.exp(1j * (angle + 1e-10 if angle < 6e-8 else min(angle + 0.3, 2 * np.pi)))

    times = np.arange(0, 5000.0, 2)
    limit, motion = follow(step, times)
    found = analyse(MAP, times, np.tile(limit[:, None], (5, 1, 1)), limit, motion)
    assert motion.kind == found.cycles.kind == "cycle"
    assert motion.period == np.flatnonzero(follow(step, np.arange(700.0))[0] < 499)[-1] + 1


@pytest.mark.parametrize(
    ("second", "diffusion", "until"),
    [(1, 2e-4, 600), (1, 2e-3, 100), (0.6, 2e-3, 600)],
    ids=["long", "ends before the coherence is back", "the swing never vanishes"],
)
def test_a_beat_is_no_loss_of_phase(second, diffusion, until):
    def beat(one, other):
        return 400 + 50 * (np.cos(2 * np.pi * one) + second * np.cos(2 * np.pi * other))

    rng, times, steps = np.random.default_rng(1), np.arange(until + 1.0), np.arange(3000)
    limit = beat(steps / 10.37, steps / 11.3)
    motion = Motion("irregular", np.ones((1, 1)), np.tile(limit[:, None, None], 2), 1.0)
    series = beat(*(diffusing(rng, (200,), times, period, diffusion) for period in (10.37, 11.3)))
    cycles = analyse(MAP, times, series[..., None], limit[: len(times)], motion).cycles
    assert cycles.phase_time.value is cycles.phase_time.high is None
    assert "two periods beat" in cycles.notes[-1] and not cycles.coherence.empty


def assert_withheld(cycles, reason):
    assert cycles.period.value is cycles.amplitude.value is None and cycles.spectrum.empty
    assert any(reason in note for note in cycles.notes)


def test_runs_that_drift_apart_on_a_spiral_have_no_quasi_cycle_to_measure():
    rng, times = np.random.default_rng(1), np.arange(500.0)
    size = 100 * np.exp(-times / 1000)
    series = 400 + size * np.cos(2 * np.pi * diffusing(rng, (100,), times, 10.37, 1e-3))
    limit = 400 + size * np.cos(2 * np.pi * times / 10.37)
    rest = Motion("steady", np.full((1, 1), 400.0), np.full((2, 1, 2), 400.0), 1.0)
    cycles = analyse(MAP, times, series[..., None], limit, rest).cycles
    assert_withheld(cycles, "on its way to rest")


def test_quasi_cycles_about_a_drifting_mean_are_not_measured():
    rng, times = np.random.default_rng(1), np.arange(200.0)
    series = 400 + times / 5 + signal.lfilter([1], [1, -1.5, 0.81], rng.normal(size=(50, 200)))
    assert_withheld(analyse(MAP, times, series[..., None], 400.0).cycles, "still changing")


@pytest.mark.parametrize("kind", ["cycle", "chaos"])
def test_a_swing_that_still_grows_has_no_period(kind):
    rng, times = np.random.default_rng(1), np.arange(240.0)
    series = 100 + (wave(diffusing(rng, (50,), times, 13, 0.02)) - 100) * times / 240
    motion = replace(cycling(12), kind=kind)
    cycles = analyse(MAP, times, series[..., None], wave(times / 12), motion).cycles
    assert_withheld(cycles, "still changing")
    assert (cycles.phase_time if kind == "cycle" else cycles.horizon).value is not None
