"""Finite state projection: chains under ever higher bounds on counts, until that has no effect."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from skerry.analysis.theory.master_equation.chain import Chain, explore
from skerry.analysis.theory.master_equation.extinction import Extinction, Solution
from skerry.analysis.theory.master_equation.sizes import MAX_PATCHES, MAX_STATES, TooLarge, spell
from skerry.analysis.theory.master_equation.state_space import StateSpace
from skerry.errors import SkerryError
from skerry.expressions.arrays import Floats
from skerry.expressions.tree import FORCING
from skerry.system.system import System

TOLERANCE = 1e-8  # no number is given with a larger truncation error
GOAL = 1e-12  # the bound rises until the truncation error is this small,
_ENOUGH_STATES, _ENOUGH_TRANSITIONS = 10_000, 3_000_000  # or the chain this large
_DRAINED = 0.01  # the chance of passing the bound, from a place where the species may last


class TruncatedChains:
    def __init__(self, system: System, place: str, max_count: int | None) -> None:
        if system.noises:
            raise SkerryError(
                f"{place}: environmental noise takes infinitely many values, so these rules have "
                "no finite chain. Switch the noise off, or simulate with run."
            )
        self.is_forced = system.is_forced or any(x.ops & FORCING for x in system.tests.values())
        self.place, self.space, self._fixed = place, StateSpace(system), max_count is not None
        self._system = system
        largest = int(system.start.counts.max(initial=0))
        self._bound = max(largest + largest // 2, 8) if max_count is None else max_count
        if self._bound < largest:
            raise SkerryError(
                f"{place}: max_count is {max_count}, but a count starts at {largest}. Raise it."
            )
        self._chains: dict[int, Chain] = {}
        self._extinctions: dict[Chain, Extinction] = {}
        # Counts may reach few of their combinations, which only a search can tell.
        searchable = system.model.counts and self.space.patches <= MAX_PATCHES
        size = self.space.log_size(0 if searchable else self._bound)
        if size > math.log10(MAX_STATES + 0.5):
            raise self._refusal(f"{spell(size)} states{' or more' * bool(system.model.counts)}")

    def _refusal(self, need: str) -> SkerryError:
        return SkerryError(
            f"{self.place}: the exact chain needs {need}. The limit is {MAX_STATES:,} states, and "
            "fewer if they are densely linked. Use fewer patches or individuals, or simulate."
        )

    def extinction(self, chain: Chain) -> Extinction:
        if chain not in self._extinctions:
            self._extinctions[chain] = Extinction(chain)
        return self._extinctions[chain]

    @cached_property
    def _refuges(self) -> list[Floats]:
        # Slow to import, and seldom needed.
        from skerry.analysis.theory.master_equation.refuges import refuges

        return refuges(self._system)

    def falls_short(self, chain: Chain) -> bool:
        """Whether the cut excludes, or drains, a place where the species may last."""
        return chain.truncated and any(
            point[self.space.states :].max() > chain.bound
            or self.extinction(chain).leak_near(point.mean(axis=1) * self.space.patches) > _DRAINED
            for point in self._refuges
        )

    def ask_long_run(self, question: Callable[[Extinction], Solution]) -> tuple[Chain, Solution]:
        """For what depends on how long the species lasts, wherever it may get to."""

        def whole(chain: Chain) -> Solution:
            solution = question(self.extinction(chain))
            if solution.error <= TOLERANCE and not self._fixed and self.falls_short(chain):
                return replace(solution, error=math.inf)
            return solution

        return self.ask(whole)

    def ask(
        self, question: Callable[[Chain], Solution], horizon: float = math.inf
    ) -> tuple[Chain, Solution]:
        """Each question gets the lowest bound that will do for it, whatever was asked before."""
        dimensions = max(len(self.space.model.counts) * self.space.patches, 2)
        bound, best = self._bound, None
        while True:
            try:
                chain = self._chain(bound, horizon)
                best = chain, question(chain)
            except TooLarge as need:
                if best and best[1].error <= TOLERANCE:
                    return best
                counts = f" with counts up to {bound:,}" * bool(self.space.model.counts)
                size = spell(self.space.log_size(bound))
                raise self._refusal(f"{need}; it has up to {size} states{counts}") from None
            is_enough = self.is_forced and best[1].error <= TOLERANCE / 100
            if best[1].error <= GOAL or self._fixed or is_enough or not _is_small(chain):
                return best
            bound = math.ceil(bound * 4 ** (1 / dimensions))

    def _chain(self, bound: int, horizon: float) -> Chain:
        if self.is_forced:  # whose states and transitions are found as time goes on
            none = np.zeros((0, self.space.width), np.int64)
            return Chain(self.space, bound, none, np.zeros(0), [], False)
        if self.space.model.counts and not self.space.model.continuous and horizon < math.inf:
            return explore(self.space, bound, horizon)
        if bound not in self._chains:
            self._chains[bound] = explore(self.space, bound)
        return self._chains[bound]


def _is_small(chain: Chain) -> bool:
    transitions = sum(stage.nnz for stage in chain.stages)
    small = len(chain.rows) <= _ENOUGH_STATES and transitions <= _ENOUGH_TRANSITIONS
    return small and chain.bound < 1e15
