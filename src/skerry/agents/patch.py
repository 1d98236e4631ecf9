"""The patch agent: it reads its neighbours and applies the rules."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn

import numpy as np
from mesa.discrete_space import Cell, FixedAgent

from skerry.agents.formulas import Formula
from skerry.agents.stage import Stage
from skerry.rules.expression import Expr
from skerry.rules.model import Rule
from skerry.system.faults import MAX_COUNT, SLACK, WHOLE, Fault

if TYPE_CHECKING:
    from skerry.agents.model import Metapopulation

Links = list[tuple["Patch", float]]


class Patch(FixedAgent):
    """One patch, with a `state` and `counts`.

    Change comes in two steps, so that patches which act at the same moment all see the same
    world: `apply` works out what happens, and `commit` makes it so.
    """

    model: Metapopulation

    def __init__(
        self, model: Metapopulation, cell: Cell, index: int, state: str, counts: dict[str, int]
    ) -> None:
        super().__init__(model)
        self.cell = cell
        self.index = index
        self.state = state
        self.counts = counts
        self.incoming: dict[str, Links] = {}
        self.outgoing: dict[str, Links] = {}
        self._next_state = state
        self._gains: dict[str, int] = {}
        self._drawn: dict[int, float] = {}

    # Reading

    def value(self, expression: Expr) -> float:
        return self.model.formulas[expression](self)

    def near(self, formula: Formula, layer: str) -> float:
        total = 0.0
        for neighbour, weight in self.incoming[layer]:
            total += weight * formula(neighbour)
        return total

    def near_state(self, state: str, layer: str) -> float:
        """`near` for its commonest argument, without a call for each neighbour."""
        total = 0.0
        for neighbour, weight in self.incoming[layer]:
            if neighbour.state == state:
                total += weight
        return total

    def can(self, rule: Rule) -> bool:
        """Whether the rule has anything to act on here. Only then is its rate evaluated."""
        if rule.kind == "switch":
            return self.state == self.model.states[rule.source]
        if rule.kind == "move":
            has_link = self.model.well_mixed or bool(self.outgoing[rule.along])
            return has_link and self.movers(rule) > 0
        return True

    def movers(self, rule: Rule) -> int:
        return self.counts[self.model.counts[rule.mover]]

    # Discrete time

    def decide(self, stage: Stage) -> None:
        """Apply at most one rule of the stage."""
        left, chosen = 1.0, None
        for option in stage.options[self.state]:
            rule = option.rule
            if rule.kind == "move" and not self.can(rule):
                return
            chance = option.probability(self)
            if not 0 <= chance <= left:
                chance = self._probability(chance, Fault.PROBABILITY, rule)
                if chance > left + SLACK:
                    self.fail(Fault.ALTERNATIVES, rule, 1 - left + chance)
            if rule.kind == "move" and rule.together is None:
                self.apply(rule, int(self.rng.binomial(self.movers(rule), chance)))
                return
            # chance / left is the rule's probability, given that no earlier rule happened.
            if chosen is None and option.draws[self.index] * left < chance:
                chosen = rule
            left -= chance
        if chosen is not None:
            self.apply(chosen)

    # Acting

    def apply(self, rule: Rule, leaving: int | None = None) -> None:
        """Prepare the rule's effect. Of a `move`, all individuals leave, or only `leaving`."""
        self.model.changed[self] = rule
        names = self.model.counts
        if rule.kind == "switch":
            self._next_state = self.model.states[rule.target]
        elif rule.kind == "change":
            for count, step in rule.changes:
                self.gain(names[count], step, rule)
        elif rule.kind == "set":
            self._drawn.clear()
            for count, expression in rule.values:
                new = self._whole(self.value(expression), Fault.COUNT)
                self.gain(names[count], new - self.counts[names[count]], rule)
        else:
            self._emigrate(rule, self.movers(rule) if leaving is None else leaving)

    def gain(self, count: str, individuals: int, rule: Rule) -> None:
        self.model.changed[self] = rule
        self._gains[count] = self._gains.get(count, 0) + individuals

    def commit(self) -> None:
        self.state = self._next_state
        while self._gains:
            count, individuals = self._gains.popitem()
            self.counts[count] = self._whole(self.counts[count] + individuals, Fault.COUNT)

    def _emigrate(self, rule: Rule, leaving: int) -> None:
        if not leaving:
            return
        count = self.model.counts[rule.mover]
        self.gain(count, -leaving, rule)
        survival = self._probability(self.value(rule.survival), Fault.SURVIVAL, rule)
        arriving = int(self.rng.binomial(leaving, survival))
        if self.model.well_mixed:
            self.model.scatter(count, arriving, rule)
            return
        links = self.outgoing[rule.along]
        weights = np.array([weight for _, weight in links])
        arrivals = self.rng.multinomial(arriving, weights / weights.sum())
        for (neighbour, _), individuals in zip(links, arrivals.tolist(), strict=True):
            if individuals:
                neighbour.gain(count, individuals, rule)

    def draw(self, identity: int, distribution: str, args: list[float]) -> float:
        """A draw inside `set`. One that is reached twice, through a let name, is made once."""
        if identity not in self._drawn:
            rule = self.model.changed[self]
            if distribution == "poisson":
                if not 0 <= args[0] <= MAX_COUNT:
                    self.fail(Fault.POISSON_MEAN, rule, args[0])
                outcome = self.rng.poisson(args[0])
            else:
                outcome = self.rng.binomial(
                    self._whole(args[0], Fault.BINOMIAL_TRIALS),
                    self._probability(args[1], Fault.BINOMIAL_PROBABILITY, rule),
                )
            self._drawn[identity] = float(outcome)
        return self._drawn[identity]

    # Checking

    def _probability(self, value: float, fault: Fault, rule: Rule) -> float:
        if not -SLACK <= value <= 1 + SLACK:
            self.fail(fault, rule, value)
        return min(max(value, 0.0), 1.0)

    def _whole(self, value: float, fault: Fault) -> int:
        if not (-WHOLE <= value <= MAX_COUNT and abs(value - round(value)) <= WHOLE):
            self.fail(fault, self.model.changed[self], value)
        return round(value)

    def fail(self, fault: Fault, rule: Rule, value: float) -> NoReturn:
        system = self.model.system
        raise system.error(fault, system.rules.index(rule), self.index, self.model.now, value)
