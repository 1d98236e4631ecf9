"""Generate the model's half of a kernel. `algorithms/model.pyi` describes what it must define."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from skerry.kernels.source import Body, constant, function
from skerry.rules.expression import COMPARISONS, DRAWS, ONE, Expr, surface, walk
from skerry.rules.model import Rule
from skerry.system.channels import is_shared, split_channels, totals_in
from skerry.system.system import System

_HEAD = """\
import numpy as np

from skerry.kernels import primitives as p
from skerry.kernels.jit import entry, inline
from skerry.kernels.workspace import unpack
from skerry.system.faults import Fault"""

_TAIL = """\
from .{algorithm} import simulate


@entry
def run(table):
    simulate(unpack(table))
"""

_STEPS = COMPARISONS | {"where", "floor", "floordiv", "mod"}


class Kernel:
    """The numbering of a system's fields, channels and stages, and the source that uses it."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.rules = system.rules
        self.fields = system.fields
        self.together = [i for i, rule in enumerate(self.rules) if rule.together is not None]
        self.channels = split_channels(self.rules) if system.model.continuous else []
        self.factors = list(dict.fromkeys([ONE, *(channel.shared for channel in self.channels)]))
        self.stages = [] if system.model.continuous else system.model.stages
        self.expressions = [e for rule in self.rules for e in rule.expressions]
        self.draws = sum(node.op in DRAWS for node in walk(self.expressions))
        self._stored = {
            field: f"s.near[{f}, i]" if field.op == "near" else f"s.totals[{f}]"
            for f, field in enumerate(self.fields)
        }

    @cached_property
    def source(self) -> str:
        continuous = self.system.model.continuous
        constants, functions = self._continuous() if continuous else self._discrete()
        lines = [constant(name, value) for name, value in (self._constants() | constants).items()]
        tail = _TAIL.format(algorithm="continuous" if continuous else "discrete")
        terms = self._cases([field.args[0] for field in self.fields])
        return "\n\n\n".join([_HEAD, "\n".join(lines), function("term", terms), *functions, tail])

    def _cases(
        self, nodes: Sequence[Expr], stored: dict[Expr, str] | None = None
    ) -> dict[int, Any]:
        return {k: Body(stored or self._stored).returning(node) for k, node in enumerate(nodes)}

    def _layer(self, name: str | None) -> int:
        return self.system.layers.index(name) if name in self.system.layers else -1

    def _constants(self) -> dict[str, Any]:
        model, rules = self.system.model, self.rules
        return {
            "STATES": len(model.states),
            "COUNTS": len(model.counts),
            "FIELDS": len(self.fields),
            "WELL_MIXED": self.system.landscape.well_mixed,
            "HAS_MOVES": any(rule.kind == "move" for rule in rules),
            "HAS_GROUPS": bool(self.together),
            "SOURCE": [rule.source for rule in rules],
            "MOVER": [rule.mover for rule in rules],
            "ALONG": [self._layer(rule.along) for rule in rules],
            "GROUPING": [
                self.together.index(r) if r in self.together else -1 for r in range(len(rules))
            ],
            "LAYER": [self._layer(field.value) for field in self.fields],
            "EXACT": [self.is_exact(field) for field in self.fields],
        }

    def is_exact(self, field: Expr) -> bool:
        """Whether the field is a sum of whole numbers, and so free of rounding error."""
        if field.args[0].op not in ("state", "count"):
            return False
        if field.op == "total":
            return True
        weights = self.system.landscape.matrix(field.value).data
        return bool(np.all((weights == np.rint(weights)) & (weights < 2**20)))

    def _rule_functions(self, stored: dict[Expr, str]) -> list[str]:
        effects = {r: self._effect(rule, Body(stored)) for r, rule in enumerate(self.rules)}
        survivals = self._cases([rule.survival for rule in self.rules], stored)
        return [
            function("rate", self._cases([rule.rate for rule in self.rules], stored)),
            function("survival", {r: survivals[r] for r in survivals if not effects[r]}),
            function("apply", {r: lines for r, lines in effects.items() if lines}, "return"),
        ]

    @staticmethod
    def _effect(rule: Rule, body: Body) -> list[str]:
        if rule.kind == "switch":
            body.add(f"s.state[i] = {rule.target}")
        for count, step in rule.changes:
            body.add(f"p.add(s, k, i, {count}, {float(step)!r})")
        for node in walk(value for _, value in rule.values):
            if node.op in DRAWS:
                body.add(f"s.drawn[{node.value}] = -1.0")
        for count, name in [(count, body.value(value)) for count, value in rule.values]:
            body.add(f"s.counts[{count}, i] = p.whole(s, Fault.COUNT, k, i, {name})")
        return body.lines

    def _continuous(self) -> tuple[dict[str, Any], list[str]]:
        terms = [field.args[0] for field in self.fields]
        felt = totals_in(*terms, *(channel.own for channel in self.channels))
        stepped = {
            inner
            for node in walk(self.expressions)
            if node.op in _STEPS
            for inner in walk(node.args[:1] if node.op == "where" else node.args)
        }
        rules = [channel.rule for channel in self.channels]
        constants = {
            "CHANNELS": len(self.channels),
            "FACTORS": len(self.factors),
            "RULE": rules,
            "FIRST": [rules.index(rule) for rule in range(len(self.rules))],
            "FACTOR": [self.factors.index(channel.shared) for channel in self.channels],
            "NESTED": [bool(term.ops & {"near", "total"}) for term in terms],
            "FELT": [field in felt for field in self.fields],
            "STEPPED": [field in stepped for field in self.fields],
        }
        return constants, [
            *self._rule_functions(self._stored),
            function("own", self._cases([channel.own for channel in self.channels])),
            function("factor", self._cases(self.factors)),
        ]

    @cached_property
    def shared(self) -> list[Expr]:
        """The largest parts of the rules that are the same in all patches during a stage."""
        found: dict[Expr, None] = {}

        def search(node: Expr) -> None:
            if node.args and node.op not in ("near", "total"):
                if is_shared(node) and not node.ops & DRAWS:
                    found[node] = None
                else:
                    for arg in node.args:
                        search(arg)

        for expression in self.expressions:
            search(expression)
        return list(found)

    def alternatives(self, stage: list[int]) -> list[list[int]]:
        """For each state, the stage's rules that leave it, regional ones first."""
        ordered = sorted(stage, key=lambda r: r not in self.together)
        states = range(len(self.system.model.states))
        return [[r for r in ordered if self.rules[r].source == state] for state in states]

    @cached_property
    def width(self) -> int:
        return max((len(r) for stage in self.stages for r in self.alternatives(stage)), default=0)

    def table_field(self, stage: list[int]) -> int | None:
        """The count of neighbours that indexes this stage's look-up table, -1 if it needs none,
        or None where the stage's probabilities cannot be tabulated."""
        rules = [self.rules[r] for r in stage]
        if any(rule.kind != "switch" or rule.together is not None for rule in rules):
            return None
        nodes = surface(*(rule.rate for rule in rules))
        read = [node for node in nodes if node.op in ("near", "count", "noise")]
        if not read:
            return -1
        field = read[0]
        if len(read) > 1 or field.op != "near" or field.args[0].op != "state":
            return None
        if any(field in walk(other.args) for other in self.fields):
            return None
        unweighted = np.all(self.system.landscape.matrix(field.value).data == 1)
        return self.fields.index(field) if unweighted else None

    def _discrete(self) -> tuple[dict[str, Any], list[str]]:
        stages, states = self.stages, len(self.system.model.states)
        leaving = np.full((len(stages), states, self.width + 1), -1)
        outcome = np.tile(np.arange(states)[:, None], (len(stages), 1, self.width + 1))
        for g, stage in enumerate(stages):
            for state, rules in enumerate(self.alternatives(stage)):
                leaving[g, state, : len(rules)] = rules
                outcome[g, state, : len(rules)] = [self.rules[r].target for r in rules]
        read = [set(walk(e for r in stage for e in self.rules[r].expressions)) for stage in stages]
        tables = [self.table_field(stage) for stage in stages]
        constants = {
            "STAGES": len(stages),
            "SHARED": len(self.shared),
            "NOISES": len(self.system.noises),
            "WIDTH": self.width,
            "HAS_TABLES": any(table is not None for table in tables),
            "OPENER": [stage[0] for stage in stages],
            "LEAVING": leaving,
            "OUTCOME": outcome,
            "READS": [[field in nodes for field in self.fields] for nodes in read],
            "TABLE_FIELD": [-1 if table is None else table for table in tables],
        }
        stored = self._stored | {node: f"s.shared[{k}]" for k, node in enumerate(self.shared)}
        shared = function("shared", self._cases(self.shared))
        return constants, [*self._rule_functions(stored), shared]
