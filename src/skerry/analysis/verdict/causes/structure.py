"""Which causes the form of the rules allows at all."""

from collections.abc import Iterable

from skerry.analysis.meanfield.equations import Equations
from skerry.expressions.tree import COMPARISONS, DRAWS, ONE, Expr, walk
from skerry.rules.rule import Rule
from skerry.system.breaks import OF_CHANCE
from skerry.system.system import STOP, System

_CORNERS = COMPARISONS | {"min", "max", "abs", "where"}
_VARYING = frozenset({"state", "count"})
_ADDITIVE = frozenset({"add", "sub", "neg", "near", "total"})


def degree(roots: Iterable[Expr], leaves: frozenset[str]) -> int:
    """In the nodes with these operations: 0, 1 if every root is linear in them, and otherwise 2."""
    found: dict[Expr, int] = {}
    for node in walk(roots):
        args = [found[arg] for arg in node.args]
        if node.op in _ADDITIVE | {"poisson"}:
            own = max(args)
        elif node.op in ("mul", "weigh", "binomial"):
            own = sum(args)
        elif node.op == "negative_binomial":
            own = args[0]
        elif node.op == "div":
            own = args[0] + 2 * args[1]
        else:
            own = max(2 * args[0], *args) if node.op == "where" else 2 * any(args)
        found[node] = min(max(own, int(node.op in leaves)), 2)
    return max(found.values(), default=0)


def bends_draws(rule: Rule) -> bool:
    """Whether the rule's mean effect depends on more than the means of its draws."""
    return degree([value for _, value in rule.values], DRAWS) > 1


def bends_neighbours(system: System) -> bool:
    """Whether a rate depends on more than the mean of what a patch's neighbours hold."""
    rates = [rule.rate for rule in system.rules]
    return bool(system.layers) and degree(rates, frozenset({"near"})) > 1


def is_linear(system: System) -> bool:
    """If so, the mean of the runs obeys the limit's equations exactly."""
    is_bent = any(map(_bends, [system, *system.event_systems]))
    return not (is_bent or system.noises or STOP in system.tests)


def has_lasting_noise(system: System) -> bool:
    """Whether a run's state can be correlated with the noise that is about to act on it."""
    is_read_twice = any("noise" in root.ops for rule in system.events for root in rule.expressions)
    return is_read_twice or any(
        system.model.continuous or noise.autocorrelation or noise.hold > 1
        for noise in system.noises
    )


def _bends(system: System) -> bool:
    updates = [root for stage in Equations(system).updates for root in stage]
    return any(map(bends_draws, system.rules)) or degree(updates, _VARYING) > 1


def has_kink(system: System) -> bool:
    """Whether a rule has a corner in something that changes. The rest has been folded away."""
    nodes = walk(system.expressions)
    return any(node.op in _CORNERS and node.ops & OF_CHANCE for node in nodes)


def has_neighbours(system: System) -> bool:
    """Whether the rules use links that make some patches closer than others."""
    return bool(system.layers) and len(system.landscape) > 2


def couples_neighbours(system: System, roots: Iterable[Expr]) -> bool:
    """Whether correlation along the links can change the roots' means. It cannot if they are sums
    of terms that each read one patch, as with local growth and plain movement."""
    for node in walk(roots) if has_neighbours(system) else ():
        changing = [arg for arg in node.args if arg.ops & (_VARYING | {"chance"})]
        if node.op in _ADDITIVE or not any("near" in arg.ops for arg in changing):
            continue
        scaled = node.op in ("mul", "weigh") or (node.op == "div" and changing[0] is node.args[0])
        if len(changing) > 1 or not scaled:
            return True
    return False


def has_patchwide_chance(system: System) -> bool:
    """Whether some chance stays as strong however large the counts are. That of a negative binomial
    does, unless its k grows with them."""
    draws = (node for node in walk(system.expressions) if node.op == "negative_binomial")
    is_overdispersed = any("count" not in node.args[1].ops for node in draws)
    return bool(system.noises or whole_patch_events(system)) or is_overdispersed


def whole_patch_events(system: System) -> list[Rule]:
    """The rules whose chance does not average out as counts grow, such as a catastrophe."""

    def is_sudden(rule: Rule) -> bool:
        return rule.kind == "set" and (
            (system.model.continuous and not rule.at) or rule.rate != ONE
        )

    return list(filter(is_sudden, system.all_rules))
