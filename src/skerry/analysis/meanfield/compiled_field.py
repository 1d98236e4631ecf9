"""The field of the mean-field equations, run by the machine on one layout of the patches."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skerry.analysis.meanfield import machine
from skerry.analysis.meanfield.field import JUST_ABOVE_ZERO, Expansion, Field, Totals
from skerry.analysis.meanfield.mean_field import MeanField
from skerry.analysis.meanfield.program import LITERAL, program_for
from skerry.expressions.arrays import Floats, Integers
from skerry.expressions.tree import FORCING, Expr
from skerry.kernels.struct import pack


@dataclass(frozen=True, eq=False)
class Layout:
    """What the machine's columns stand for."""

    patches: Integers  # [column]: whose parameters it has
    classes: Integers  # [column]: which entry of the point it holds
    links: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)  # (point, tangent)
    totals: tuple[float, float] = (1, 1)  # what a total takes of every column: (point, tangent)
    plain: Field | None = None  # given if tangents have an entry for each column
    centred: bool = False  # tangents have no part in which a class moves as one
    blocks: int = 1


def plain_layout(limit: MeanField) -> Layout:
    landscape, columns = limit.system.landscape, np.arange(limit.width)
    links = {
        layer: (np.array([limit.space.near(np.ones(1), layer)]),) * 2
        if limit.lumped
        else (landscape.matrix(layer),) * 2
        for layer in limit.system.layers
    }
    return Layout(columns, columns, links, (len(landscape) / limit.width,) * 2)


class RuleField(Field):
    """Of the mean-field equations, compiled, on one layout of the patches."""

    def __init__(self, limit: MeanField, units: Floats, layout: Layout | None = None) -> None:
        self.limit, self.layout = limit, (layout := layout or plain_layout(limit))
        self.program = program = program_for(limit.equations)
        width, firsts = len(layout.classes), np.unique(layout.classes, return_index=True)[1]
        super().__init__(
            limit.continuous, limit.start[:, layout.patches[firsts] % limit.width], units
        )
        self.smooth, self.switches = program.smooth, len(program.switches)
        self.blocks, self.centred = layout.blocks, layout.centred
        if layout.plain:
            self.plain = layout.plain
            self.owners = (len(firsts) * np.arange(len(units))[:, None] + layout.classes).ravel()
            self.totals = Totals(self.plain.totals.local, np.zeros((0, self.size)))
        self.registers = np.zeros((4, program.registers, width))
        for leaf, register in program.leaves.items():
            value = {"number": leaf.value, "held": LITERAL, **dict.fromkeys(FORCING, np.nan)}.get(
                leaf.op
            )
            value = limit.equations.constants[leaf] if value is None else value
            self.registers[0, register] = value[layout.patches] if np.ndim(value) else value
        links = _stacked([m for layer in program.layers for m in layout.links[layer]], width)
        self.cost = program.split * (1.5 * width + 5) + links.nnz / 2 + 20 * self.size + 100
        spread = [layout.classes, range(width) if layout.plain else layout.classes]
        self.machine = machine.Machine(
            program.code,
            program.split,
            program.ports,
            len(units),
            self.registers,
            links.indptr.astype(np.int64),
            links.indices.astype(np.int64),
            links.data.astype(float),
            np.array(layout.totals, float),
            np.array(spread, np.int64),
            firsts.astype(np.int64),
            self.tangent_size // len(units),
            self.continuous,
            np.array([-np.inf, np.inf, 0.0]),
            machine.advance_by_pointers().address,
        )
        self.kernel = pack(machine.Machine, vars(self.machine))
        self.reads_time, self.is_forced = program.reads_time, limit.system.is_forced
        self._events = [RuleField(event, units, layout) for event in limit.events]

    def hold(self, earliest: float, latest: float, leaves: Mapping[Expr, Any]) -> None:
        """Keep the time between those two, and give the series these values."""
        self.machine.clock[:] = earliest, latest, earliest
        for leaf, values in leaves.items():
            if leaf.op != "time" and (register := self.program.leaves.get(leaf)):
                self.registers[0, register] = values[self.layout.patches % len(values)]

    def enter(self, time: float, until: float) -> float:
        if not self.is_forced:
            return np.inf
        schedule = self.limit.timeline.cover(until)
        end = schedule.after(stop := schedule.stop_at(time))
        for each in {self, self.plain}:  # at the stop itself, the next stretch's values hold
            assert isinstance(each, RuleField)
            each.hold(time, np.nextafter(end, 0), schedule.leaves(stop))
        return end if self.continuous else np.ceil(end)

    def events(self, time: float) -> list[Field]:
        timeline = self.limit.timeline
        due = [self._events[k] for k in timeline.due(time)] if self._events else []
        for event in due:
            event.hold(time, time, timeline.leaves(time))
        return [*due]

    def parts(self) -> Iterator["RuleField"]:
        """Fields without a time, which between them show all that the rules can do."""
        timeline = self.limit.timeline
        for time in timeline.moments() if self.limit.system.is_forced else ():
            for each in (self, *self._events):
                each.hold(time, time, timeline.leaves(time))
            yield from (self, *self._events)
        yield from [self] * (not self.limit.system.is_forced)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy needs a table of its own addresses."""
        vars(self).update(state)
        self.machine.advance = machine.advance_by_pointers().address
        self.kernel = pack(machine.Machine, vars(self.machine))

    def expand(
        self,
        points: Floats,
        tangents: Any = (),
        *,
        sizes: bool = False,
        wide: bool = False,
        gaps: bool = False,
    ) -> Expansion:
        """With `gaps`, the results go on with the switches' arguments. The points and the tangents
        may then go on with the switches' own values."""
        rows, tangents = (
            self.shape[0] + gaps * self.switches,
            np.array(tangents, float, order="C", ndmin=2),
        )
        tangents = tangents[: len(tangents) * bool(tangents.size)]
        values = np.empty((len(points), 2, rows * self.shape[1]))
        images = np.empty((len(points), len(tangents), rows * self.machine.entries))
        kind, points = machine.MAGNITUDE if sizes else machine.TANGENT, np.array(points, order="C")
        held = self.registers[0, self.program.switches] if gaps else None
        machine.expand(self.kernel, points, points < 0, tangents, kind, wide, values, images)
        undefined = np.isnan(values[:, 0, : self.size]).any(axis=1)
        if undefined.any() and not points[undefined, : self.size].all():
            # A ratio such as S I / (S + I) has a limit at 0, though no value.
            near = points[undefined]
            near[:, : self.size][near[:, : self.size] == 0] = JUST_ABOVE_ZERO
            *limit, images[undefined] = self.expand(near, tangents, sizes=sizes, gaps=gaps)
            values[undefined] = np.where(np.abs(limit) < 1e-300, 0.0, limit).swapaxes(0, 1)
        if held is not None:
            self.registers[0, self.program.switches] = held
            self.registers[2, self.program.switches] = 0.0
        return Expansion(values[:, 0], values[:, 1], images)

    @cached_property
    def ties(self) -> tuple[Integers, Floats]:
        """For each switch, the first that changes on the same surface, and whether it does so in
        the same direction (1) or the opposite (-1)."""
        points = self.units * np.random.default_rng(0).uniform(0.3, 3, (3, self.size))
        gaps = self.expand(points, gaps=True).values[:, self.size :]
        with np.errstate(all="ignore"):
            keys = np.round(np.arctan(gaps[1:] / gaps[0]), 10)
        own = np.arange(gaps.shape[1])
        keys = np.where(np.isfinite(keys).all(axis=0) & gaps.all(axis=0), keys, 2.0 + own)
        _, firsts, groups = np.unique(keys.T, axis=0, return_index=True, return_inverse=True)
        leaders = firsts[groups.ravel()]
        return leaders, np.where(gaps[0] * gaps[0, leaders] < 0, -1.0, 1.0)

    @cached_property
    def states(self) -> int:
        return len(self.limit.system.model.states)

    def impossible(self, entry: int, value: float, time: float) -> str:
        system, (variable, patch) = self.limit.system, divmod(entry, self.shape[1])
        earliest, latest, _ = self.machine.clock
        time = earliest if earliest == latest else time  # of a rule at set times
        return (
            f'in the limit, "{system.model.variables[variable]}" is {value:g} in patch '
            f'"{system.landscape.labels[patch]}" at time {time:g}; rules that hold for whole '
            "patches and individuals can turn a fraction negative or undefined"
        )


def _stacked(matrices: list[Any], width: int) -> Any:
    if not matrices:
        return _NO_LINKS
    if width == 1:
        return sparse.csr_array(
            np.vstack([m.toarray() if sparse.issparse(m) else m for m in matrices])
        )
    return sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], format="csr")


_NO_LINKS = sparse.csr_array((1, 1))
