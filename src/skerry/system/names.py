"""Give each name in an expression its meaning on one landscape."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from skerry.errors import SkerryError, suggest
from skerry.expressions.arrays import Floats, Formulas
from skerry.expressions.operations import OPERATIONS
from skerry.expressions.parser import BUILT_IN_NAMES, MAX_DEPTH, parse
from skerry.expressions.tree import (
    AGGREGATES,
    CHANGING,
    DRAWS,
    MEASURES,
    ONE,
    ZERO,
    Expr,
    number,
    rewrite,
    walk,
)
from skerry.landscapes.landscape import Landscape
from skerry.landscapes.values import finite, names_in
from skerry.rules.documents import PerPatch
from skerry.rules.model import Model
from skerry.system.series import Series, build_series

MAX_NODES = 50_000
MAX_CHAIN = 50


class Names:
    """Resolves expressions. Parameters and attributes become `given` leaves, held in `values`.

    In rules, the model's own names hide patch attributes; in [parameters] and [initial] a name
    that is both is an error, except that `K = "K"` reads a column.
    """

    def __init__(self, model: Model, landscape: Landscape) -> None:
        self.model = model
        self.landscape = landscape
        self.values: dict[Expr, Any] = {}
        self.read: set[str] = set()  # the parameters and let names that something has used
        self.noises: dict[str, int] = {}  # numbered as they are met
        self.series: dict[str, Series] = {}  # likewise
        self.stood_in: dict[str, str | None] = {}
        self._lets: dict[tuple[str, str | None], Expr] = {}
        self._by: str | None = None  # the groups of the observable that is being read
        self._open: list[str] = []

    def in_rule(self, expression: Expr, place: str) -> Expr:
        found = self._of_run(expression, place)
        for node in walk([found]) if found.ops & MEASURES else ():
            if node.op in MEASURES and node.ops & CHANGING:
                raise SkerryError(
                    f'{place}: {node.op}() is for [observe], "extinct_when" and "stop_when". A '
                    "rule reads other patches through near(), total() and their means."
                )
        return found

    def in_observable(self, expression: Expr, by: str | None, place: str) -> Expr:
        self._by = by
        try:
            return self._of_run(expression, place)
        finally:
            self._by = None

    def number(self, source: str | float, place: str) -> float:
        """An expression of parameters that are the same everywhere."""
        values = self.in_start(source, place)
        if len(values) > 1:
            raise SkerryError(f'{place}: "{source}" must be the same in all patches.')
        return float(values[0])

    def _series(self, name: str) -> Expr:
        if name not in self.series:
            place = f"{self.model.place}, series.{name}"
            number = partial(self.number, place=place)
            table, timings = self.model.series[name], [x.at for x in self.model.events if x.at]
            self.series[name] = build_series(table, self.landscape, number, timings, place)
        self.read.add(name)
        return self.series[name].expression(list(self.series).index(name))

    def _of_run(self, expression: Expr, place: str) -> Expr:
        def lookup(name: str) -> Expr | None:
            if name in self.model.states:
                return Expr("state", value=self.model.states.index(name))
            if name in self.model.counts:
                return Expr("count", value=self.model.counts.index(name))
            if name in self.model.noises:
                self.read.add(name)
                return Expr("noise", value=self.noises.setdefault(name, len(self.noises)))
            if name in self.model.series:
                return self._series(name)
            if name in self.model.lets:
                return self._let(name, place)
            return self.parameter(name) or self._attribute(name)

        own = {
            **dict.fromkeys(self.model.states, "state"),
            **dict.fromkeys(self.model.counts, "count"),
            **dict.fromkeys(self.model.lets, "let name"),
            **dict.fromkeys(self.model.noises, "noise"),
            **dict.fromkeys(self.model.series, "series"),
        }
        return self._resolve(expression, lookup, own, place)

    def in_start(self, setting: PerPatch, place: str) -> Floats:
        return self._per_patch(setting, lambda name: self._unambiguous(name, place), place)

    def _unambiguous(self, name: str, place: str) -> Expr | None:
        parameter, attribute = self.parameter(name), self._attribute(name)
        if parameter and attribute and np.any(self.values[parameter] != self.values[attribute]):
            raise SkerryError(
                f'{place}: "{name}" is both a parameter and a patch attribute. '
                'Give the attribute another name, with "columns".'
            )
        return parameter or attribute

    def of_distance(self, expression: Expr, distance: Any, place: str) -> Any:
        """Evaluate an expression of `distance` and parameters that are the same everywhere."""
        leaves = {Expr("name", value="distance"): distance}
        for node in walk([expression]):
            if node.op == "number" or node.op in OPERATIONS or node in leaves:
                continue
            given = self.parameter(node.value) if node.op == "name" else None
            if given is None or len(self.values[given]) > 1:
                raise SkerryError(
                    f'{place}: "{node.value or node.op}" cannot be used here. Use "distance", and '
                    "parameters with one value for all patches."
                )
            leaves[node] = self.values[given][0]
        return Formulas([expression])(leaves)[0]

    def layer(self, name: str, place: str) -> str | None:
        """The layer itself, or what the model declares in its place. None is no links at all."""
        if name not in self.landscape.links and name in self.model.stand_ins:
            stand_in = self.stood_in[name] = self.model.stand_ins[name]
            if stand_in is None:
                return None
            name = stand_in
        self.landscape.check_layer(name, place)
        return name

    def _link_weight(self, side: str, layer: str | None) -> Expr:
        if layer is None:
            return ZERO
        return self.given((side, layer), lambda: getattr(self.landscape, side)(layer))

    def parameter(self, name: str) -> Expr | None:
        if name not in self.model.parameters:
            return None
        self.read.add(name)
        place = f"{self.model.place}, parameters.{name}"

        def lookup(other: str) -> Expr | None:
            return (other == name and self._attribute(name)) or self._unambiguous(other, place)

        def compute() -> Floats:
            self._enter(name, place)
            setting = self.model.parameters[name]
            values = self._per_patch(setting, lookup, place)
            self._open.pop()
            return values

        return self.given(("parameter", name), compute)

    def given(self, key: tuple[str, str], compute: Callable[[], Any]) -> Expr:
        leaf = Expr("given", value=key)
        if leaf not in self.values:
            values = np.atleast_1d(compute())
            self.values[leaf] = values[:1] if (values == values[0]).all() else values
        return leaf

    def evaluate(self, expression: Expr) -> Floats:
        """A resolved expression without states or counts: one value, or one per patch."""
        return np.atleast_1d(Formulas([expression], self.landscape)(self.values)[0])

    def _attribute(self, name: str) -> Expr | None:
        if name == "pi":
            return number(np.pi)
        if name in ("in_weight", "out_weight"):
            return self._link_weight(name, "weight")
        if name in self.landscape.attributes:
            return self.given(("attribute", name), lambda: self.landscape.numbers(name))
        return None

    def _let(self, name: str, place: str) -> Expr:
        if (name, self._by) not in self._lets:
            place = f"{self.model.place}, let.{name}"
            self._enter(name, place)
            self._lets[name, self._by] = self._of_run(self.model.lets[name], place)
            self._open.pop()
        self.read.add(name)
        return self._lets[name, self._by]

    @property
    def _only_series(self) -> set[str]:
        return self.model.series.keys() - self.landscape.attributes.keys()

    def _enter(self, name: str, place: str) -> None:
        if name in self._open:
            circle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise SkerryError(
                f'{place}: "{name}" is defined by itself ({circle}), and no patch attribute has '
                "that name. Break the circle."
            )
        if len(self._open) >= MAX_CHAIN:
            raise SkerryError(f"{place}: over {MAX_CHAIN} names depend on each other. Use fewer.")
        self._open.append(name)

    def _per_patch(
        self, setting: PerPatch, lookup: Callable[[str], Expr | None], place: str
    ) -> Floats:
        patches = len(self.landscape)
        if isinstance(setting, list):
            if len(setting) != patches:
                raise SkerryError(
                    f"{place}: the list has {len(setting)} values for {patches} patches. "
                    "Give one for each, in patch order."
                )
            return np.array(setting if len(set(setting)) > 1 else setting[:1], float)
        by, self._by, written = self._by, None, parse(setting, place)
        if "time" in written.ops or names_in(setting, place) & self._only_series:
            raise SkerryError(
                f"{place}: this is fixed for the whole run, so it cannot read the time or a "
                "series. Move it to [let]."
            )
        expression, self._by = self._resolve(written, lookup, {}, place), by
        refuse_draws(expression, place)
        return finite(self.evaluate(expression), setting, self.landscape, place)

    def _resolve(
        self,
        expression: Expr,
        lookup: Callable[[str], Expr | None],
        own: dict[str, str],
        place: str,
    ) -> Expr:
        def checked(node: Expr) -> Expr:
            if node.depth > 2 * MAX_DEPTH or node.size > MAX_NODES:
                raise SkerryError(
                    f"{place}: with its let names written out, the expression is over "
                    f"{MAX_NODES:,} terms long or {2 * MAX_DEPTH} deep. Simplify it."
                )
            return node

        def resolve(node: Expr) -> Expr:
            if node.op in AGGREGATES:
                return self._aggregate(checked(node), place)
            if node.op in ("in_weight", "out_weight"):
                return self._link_weight(node.op, self.layer(node.value, place))
            if node.op != "name":
                return checked(node)
            if found := lookup(node.value):
                return found
            known = {
                **dict.fromkeys(BUILT_IN_NAMES, "built-in name"),
                **dict.fromkeys(self.landscape.attributes, "patch attribute"),
                **dict.fromkeys(self.model.parameters, "parameter"),
                **own,
            }
            hint = suggest(node.value, known, kinds=known)
            for column in self.landscape.attributes:
                if f'"{column}"' in hint and not column.isidentifier():
                    hint += f' Name it in [landscape]: columns = {{ {node.value} = "{column}" }}.'
            raise SkerryError(f'{place}: unknown name "{node.value}". {hint}')

        return rewrite(checked(expression), resolve)

    def _aggregate(self, node: Expr, place: str) -> Expr:
        """Leave only `near` and `total`, and only `total` where the landscape is well mixed."""
        if node.ops & DRAWS:
            raise SkerryError(
                f"{place}: a draw cannot stand inside {node.op}(). Store it in a count first."
            )
        landscape, layer, by = self.landscape, node.value, self._by
        if node.op in MEASURES:
            return Expr(node.op, node.args, by)
        if by and node.op in ("total", "mean"):
            total, size = (Expr("group_total", args, by) for args in (node.args, (ONE,)))
            return total if node.op == "total" else total / size
        if layer is not None and (layer := self.layer(layer, place)) is None:
            return ZERO
        if layer is None or landscape.well_mixed:
            total = Expr("total", node.args)
            if node.op in ("total", "near"):
                return total
            return total / self.given(("patches", ""), lambda: float(len(landscape)))
        near = Expr("near", node.args, layer)
        weights = landscape.in_weight(layer)
        if node.op == "near":
            return near
        return near / self.given(("divisor", layer), lambda: np.where(weights > 0, weights, 1.0))


def refuse_draws(expression: Expr, place: str) -> None:
    for node in walk([expression]):
        if node.op in DRAWS:
            raise SkerryError(f'{place}: {node.op}() is a draw, and draws belong in "set" only.')


def attributes_read(model: Model, initial: Mapping[str, Any]) -> frozenset[str]:
    """The names that can only be patch attributes, known before there is a landscape."""
    rules = (*model.rules, *model.events)
    roots = [*model.lets.values(), *(root for rule in rules for root in rule.expressions)]
    roots += [observable.value for observable in model.observables.values()]
    roots += [parse(model.extinct_when or 0, f"{model.place}, extinct_when")]
    names = {node.value for node in walk(roots) if node.op == "name"}
    names -= {*model.variables, *model.lets, *model.noises, *model.series, *model.parameters}
    for setting in {**model.initial, **initial}.values():
        names |= names_in(setting, f"{model.place}, initial") - model.parameters.keys()
    for own, setting in model.parameters.items():
        read = names_in(setting, f"{model.place}, parameters.{own}")
        names |= read - (model.parameters.keys() - {own})
    groups = [rule.together for rule in rules] + [x.together for x in model.noises.values()]
    groups += [observable.by for observable in model.observables.values()]
    return frozenset(names | set(filter(None, groups)))
