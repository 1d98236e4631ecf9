"""Runs that die out, while the limit lives on."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skerry.analysis.verdict.causes.measured import Measured
from skerry.expressions.arrays import Floats
from skerry.system.system import System

_TRACE = 0.02  # of its peak: below this and one individual, the limit has lost it too
_LAST = 20  # individuals, with which a run may end a little before a limit that is ending too


@dataclass(frozen=True, eq=False)
class Fates:
    """Of one variable's gap. Arrays are [time]."""

    dead: Floats  # the share of the runs
    of_dead: Measured  # what they add to the gap
    of_living: Measured
    lost: Floats  # [set, time]: the share that had lost each
    pull: Floats  # [set, time]: what those runs add to the gap
    runs: Any  # how many were looked at

    def __getitem__(self, index: Any) -> "Fates":
        return Fates(
            self.dead[index],
            self.of_dead[index],
            self.of_living[index],
            self.lost[:, index],
            self.pull[:, index],
            self.runs[index],
        )

    def where(self, chosen: Any, other: "Fates") -> "Fates":
        return Fates(
            np.where(chosen, self.dead, other.dead),
            self.of_dead.where(chosen, other.of_dead),
            self.of_living.where(chosen, other.of_living),
            np.where(chosen, self.lost, other.lost),
            np.where(chosen, self.pull, other.pull),
            np.where(chosen, self.runs, other.runs),
        )


@dataclass(frozen=True)
class Loss:
    """Where the limit loses the variables too, what counts is the share that lost them early. That
    is seen in a `sample` of so many runs."""

    variables: frozenset[int]
    share: float  # of the runs
    sample: int | None


class Extinction:
    """A run has died out once it has lost, for good, something that the limit still holds."""

    def __init__(self, system: System, sets: list[tuple[list[int], float]]) -> None:
        """`sets` are the variables that can be lost together, and from when that is for good."""
        self.sets, self._system = [each for each, _ in sets], system
        self._since = np.array([since for _, since in sets])

    def _held(self, limit: Floats) -> Any:
        """[set, time]: whether the limit holds it then or later."""
        amounts = np.reshape(
            [limit[:, each].sum(axis=1) for each in self.sets], (len(self.sets), len(limit))
        )
        ahead = np.fmax.accumulate(amounts[:, ::-1], axis=1)[:, ::-1]
        one, trace = 1 / len(self._system.landscape), _TRACE * ahead[:, :1]
        lasts = ahead[:, -1:] > np.minimum(one, trace)
        return lasts | (ahead > np.minimum(_LAST * one, trace))

    def faded(self, limit: Floats) -> Any:
        """[set, time]: whether the limit has lost it too, so that it matters when a run did."""
        held = self._held(limit)
        return held[:, :1] & ~held

    def _lost(self, times: Floats, series: Floats, limit: Floats) -> Any:
        """[set, run, time]"""
        absent = [series[..., each].sum(axis=2) == 0 for each in self.sets]
        gone = np.array(absent, bool).reshape(len(self.sets), *series.shape[:2])
        gone &= times >= self._since[:, None, None]
        lost = gone & np.logical_or.accumulate(~gone, axis=2) & self._held(limit)[:, None]
        return gone & np.logical_or.accumulate(lost, axis=2)

    def dead(self, times: Floats, series: Floats, limit: Floats) -> Any:
        """[run, time]"""
        return self._lost(times, series, limit).any(axis=0)

    def fates(self, times: Floats, blocks: Iterable[Floats], limit: Floats, variable: int) -> Fates:
        sums, runs = np.zeros((2, 2, len(limit))), 0
        dead, losses = np.zeros(len(limit)), np.zeros((2, len(self.sets), len(limit)))
        for block in blocks:
            lost = self._lost(times, block, limit)
            gone, gaps = lost.any(axis=0), block[..., variable] - limit[:, variable]
            parts = np.array([gaps * gone, gaps * ~gone])
            sums += [parts.sum(axis=1), (parts**2).sum(axis=1)]
            runs += len(block)
            dead += gone.sum(axis=0)
            losses += [lost.sum(axis=1), (lost * gaps).sum(axis=1)]
        means = sums[0] / runs
        sds = np.sqrt(np.maximum(sums[1] - runs * means**2, 0) / (runs - 1))
        both = Measured.of(means, sds, runs)
        shares, pull = losses / runs
        return Fates(dead / runs, both[0], both[1], shares, pull, np.full(len(limit), runs))
