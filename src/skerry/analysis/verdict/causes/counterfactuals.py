"""The same system with one kind of noise taken away. Each has the same limit."""

from dataclasses import replace
from itertools import count

import numpy as np

from skerry.analysis.verdict.causes.structure import whole_patch_events
from skerry.expressions.tree import DRAWS, ONE, ZERO, Expr, call, number, rewrite, walk
from skerry.rules.rule import Rule
from skerry.system.system import STOP, System

_SPLIT = 50  # into how many small events a large one is divided, in continuous time


def ever_calmer(system: System) -> dict[str, System]:
    """By the cause that each leaves out, besides those before it."""
    found: dict[str, System] = {}
    steps = {"shared_noise": _without_regional_events, "environmental_noise": _without_noise}
    for cause, step in steps.items():
        if not system.beyond_rules and (calmer := step(system)):
            found[cause] = system = calmer
    return found


def _without_regional_events(system: System) -> System | None:
    """What struck a group of patches at once strikes each patch, or each individual, by itself."""
    regional = {name for name, groups in system.groups.items() if np.bincount(groups).max() > 1}
    if not regional:
        return None
    nodes = walk(system.expressions)
    numbers, sudden = count(sum(node.op in DRAWS for node in nodes)), whole_patch_events(system)

    def thinned(rule: Rule) -> Rule:
        continuous = system.model.continuous and not rule.at
        share, values = number(1 / _SPLIT) if continuous else rule.rate, []
        for index, value in rule.values:
            before = Expr("count", value=index)
            gain, loss = (
                Expr("binomial", (call("max", change, ZERO), share), next(numbers))
                for change in (value - before, before - value)
            )
            values.append((index, before + gain - loss))
        rate = number(_SPLIT) * rule.rate if continuous else ONE
        return replace(rule, rate=rate, values=tuple(values))

    rules = tuple(
        replace(thinned(rule) if rule in sudden else rule, together=None)
        if rule.together in regional
        else rule
        for rule in system.all_rules
    )
    groups = {name: each for name, each in system.groups.items() if name not in regional}
    return replace(_with_rules(system, rules), groups=groups)


def _without_noise(system: System) -> System | None:
    if not system.noises:
        return None

    def average(node: Expr) -> Expr:
        return ZERO if node.op == "noise" else node

    rules = tuple(rule.map(lambda root: rewrite(root, average)) for rule in system.all_rules)
    return replace(_with_rules(system, rules), noises=())


def _with_rules(system: System, rules: tuple[Rule, ...]) -> System:
    """Nothing is observed in these runs."""
    tests = {name: test for name, test in system.tests.items() if name == STOP}
    return replace(system.with_rules(rules), observed=(), tests=tests)


def with_independent_noise(system: System) -> System | None:
    """None where sharing cannot matter, because no patch affects another."""
    linked = system.fields or any(rule.kind == "move" for rule in system.all_rules)
    if not linked or not any(noise.shared for noise in system.noises):
        return None
    noises = tuple(replace(noise, correlation=0.0, mixing=None) for noise in system.noises)
    return replace(system, noises=noises)
