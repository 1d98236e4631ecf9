"""Swings that are slow, beat or have not settled must not give a plausible wrong number."""

import numpy as np
import pytest

from skerry.analysis.ensemble import Reference
from skerry.analysis.flow import Flow
from skerry.analysis.rhythms.motion import Motion, find_motion
from synthetic import analyse, diffusing, one_count, patches

MAP = one_count(patches(1), "discrete")


class Map(Flow):
    """A map of the plane, about the point (400, 400)."""

    continuous = False
    start = np.array([[500.0], [400.0]])

    def __init__(self, step):
        self.step = step

    def advance(self, point):
        z = self.step(complex(*(point[:, 0] - 400)) / 100)
        return 400 + 100 * np.array([[z.real], [z.imag]])

    def impossible(self, variable, patch, value, time):
        return "impossible"


def follow(step, times):
    flow = Map(step)
    values = np.array(list(flow.path(times)))[:, :1, 0]
    return values[:, 0], find_motion(flow, MAP, times, Reference(values, np.ones(1)))


def test_a_slow_cycle_of_a_map_is_no_rest():
    rng, times = np.random.default_rng(1), np.arange(0, 7000.0, 20)
    limit, motion = follow(lambda z: z / abs(z) * np.exp(2j * np.pi / 620.3), times)
    series = limit[:, None] + rng.normal(size=(20, len(times), 1))
    cycles = analyse(MAP, times, series, limit, motion)[0].cycles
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
    found = analyse(MAP, times, np.tile(limit[:, None], (5, 1, 1)), limit, motion)[0]
    assert motion is found.cycles is None and "no attractor" in found.notes[0]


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
    cycles = analyse(MAP, times, series[..., None], limit[: len(times)], motion)[0].cycles
    assert cycles.phase_time.value is cycles.phase_time.high is None
    assert "two periods beat" in cycles.notes[-1] and not cycles.coherence.empty
