"""Runs that die out, while the limit lives on."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skerry.analysis.statistics.ensemble import Ensemble
from skerry.analysis.statistics.survival import absorbing_sets
from skerry.analysis.verdict.causes.measured import Measured
from skerry.expressions.arrays import Floats

_TRACE = 0.02  # of its peak: below this and one individual, the limit has lost it too


@dataclass(frozen=True, eq=False)
class Fates:
    """Of one variable's gap. Arrays are [time]."""

    dead: Floats  # the share of the runs
    of_dead: Measured  # what they add to the gap
    of_living: Measured
    lost: list[str]  # what most of the dead had lost

    def __getitem__(self, index: Any) -> "Fates":
        return Fates(self.dead[index], self.of_dead[index], self.of_living[index], self.lost)

    def where(self, chosen: Any, other: "Fates") -> "Fates":
        return Fates(
            np.where(chosen, self.dead, other.dead),
            self.of_dead.where(chosen, other.of_dead),
            self.of_living.where(chosen, other.of_living),
            other.lost or self.lost,
        )


class Extinction:
    """A run has died out once it has lost, for good, something that the limit still holds."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._sets, self._system = absorbing_sets(ensemble), ensemble.system

    def _held(self, limit: Floats) -> Any:
        """[set, time]: whether the limit holds it then or later."""
        amounts = np.reshape([limit[:, each].sum(axis=1) for each in self._sets], (-1, len(limit)))
        ahead = np.fmax.accumulate(amounts[:, ::-1], axis=1)[:, ::-1]
        return ahead > np.minimum(1 / len(self._system.landscape), _TRACE * ahead[:, :1])

    def faded(self, limit: Floats) -> Any:
        """[time]: whether the limit has lost something too, so that it matters when a run did."""
        held = self._held(limit)
        return (held[:, :1] & ~held).any(axis=0)

    def _lost(self, series: Floats, limit: Floats) -> Any:
        """[set, run, time]"""
        absent = [series[..., each].sum(axis=2) == 0 for each in self._sets]
        gone = np.array(absent, bool).reshape(-1, *series.shape[:2])
        lost = gone & np.logical_or.accumulate(~gone, axis=2) & self._held(limit)[:, None]
        return gone & np.logical_or.accumulate(lost, axis=2)

    def dead(self, series: Floats, limit: Floats) -> Any:
        """[run, time]"""
        return self._lost(series, limit).any(axis=0)

    def fates(self, blocks: Iterable[Floats], limit: Floats, variable: int) -> Fates:
        sums, runs = np.zeros((2, 2, len(limit))), 0
        dead, losses = np.zeros(len(limit)), np.zeros(len(self._sets))
        for block in blocks:
            lost = self._lost(block, limit)
            gone, gaps = lost.any(axis=0), block[..., variable] - limit[:, variable]
            parts = np.array([gaps * gone, gaps * ~gone])
            sums += [parts.sum(axis=1), (parts**2).sum(axis=1)]
            runs, dead, losses = (
                runs + len(block),
                dead + gone.sum(axis=0),
                losses + lost.sum((1, 2)),
            )
        means = sums[0] / runs
        sds = np.sqrt(np.maximum(sums[1] - runs * means**2, 0) / (runs - 1))
        both, names = Measured.of(means, sds, runs), self._system.model.variables
        most = self._sets[losses.argmax()] if losses.any() else []
        return Fates(dead / runs, both[0], both[1], [names[v] for v in most])
