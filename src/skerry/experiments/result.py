"""What a run returns."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skerry.analysis.rhythms.findings import Cycles, Synchrony
from skerry.analysis.verdict import Comparison, Verdict
from skerry.errors import SkerryError, suggest
from skerry.experiments.recipe import Recipe
from skerry.rules.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Point:
    """One combination of a sweep's settings. A run without a sweep has one point.

    Attributes:
        settings: the swept keys and their values here.
        verdict: whether the ensemble agrees with the limit.
        extinct: the share of replicates in which the species is absent at the end.
        compile_seconds: time spent compiling the kernel, or loading it from the cache.
        simulate_seconds: time spent on the replicates.
        notes: what a reader should know about how the input was taken.
        cycles: how the runs oscillate; None where neither they nor the limit do.
        synchrony: how far the patches move together; None where that was not looked at.
    """

    settings: dict[str, Any]
    verdict: Verdict
    extinct: float
    compile_seconds: float
    simulate_seconds: float
    notes: tuple[str, ...]
    cycles: Cycles | None = field(repr=False)
    synchrony: Synchrony | None = field(repr=False)
    _comparison: Comparison = field(repr=False)
    _patches: Floats = field(repr=False)

    def plot(self, variables: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the ensemble against the limit, on new Matplotlib axes unless given some."""
        from skerry.analysis.plots.comparison import draw_ensemble
        from skerry.analysis.plots.style import shown_variables

        model = self._comparison.ensemble.system.model
        names = [variables] if isinstance(variables, str) else variables or []
        for name in names:
            if name not in model.variables:
                raise SkerryError(f'Unknown variable "{name}". {suggest(name, model.variables)}')
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="constrained")[1]
        chosen = [model.variables.index(name) for name in names] or shown_variables(model)
        draw_ensemble(ax, self._comparison, chosen)
        return ax


class Result:
    """Ensembles, limits and verdicts. Every table starts with one column for each swept key."""

    def __init__(self, points: Sequence[Point], recipe: Recipe) -> None:
        self.points = tuple(points)
        self._recipe = recipe

    @property
    def seed(self) -> int | None:
        """The seed, whether it was given or drawn. None where the sweep sets it."""
        return self._recipe.resolved["run"].get("seed")

    @property
    def verdict(self) -> Verdict:
        """The verdict of a run with one point."""
        return self._only("verdict").verdict

    @property
    def cycles(self) -> Cycles | None:
        """How the runs oscillate, for a run with one point."""
        return self._only("cycles").cycles

    @property
    def synchrony(self) -> Synchrony | None:
        """How far the patches move together, for a run with one point."""
        return self._only("synchrony").synchrony

    def plot(self, variables: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the ensemble against the limit, for a run with one point."""
        return self._only("plot()").plot(variables, ax=ax)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """`time`, `variable`, `mean`, `sd` across replicates, `se` of the mean, and `limit`."""

        def table(point: Point) -> pd.DataFrame:
            comparison, ensemble = point._comparison, point._comparison.ensemble
            se = ensemble.sd / np.sqrt(len(ensemble))
            return _long(point, mean=ensemble.mean, sd=ensemble.sd, se=se, limit=comparison.limit)

        return self._stack(table)

    @cached_property
    def gap(self) -> pd.DataFrame:
        """Mean minus limit as `gap`, its 95% band from `low` to `high`, and the `tolerance`."""

        def table(point: Point) -> pd.DataFrame:
            c = point._comparison
            gap = c.ensemble.mean - c.limit
            tolerance = np.broadcast_to(c.tolerance, gap.shape)
            return _long(point, gap=gap, low=c.low, high=c.high, tolerance=tolerance)

        return self._stack(table)

    @cached_property
    def replicates(self) -> pd.DataFrame:
        """Every replicate's series: `replicate`, `time`, `variable`, `value`."""
        return self._stack(lambda point: _long(point, value=point._comparison.ensemble.series))

    @cached_property
    def patches(self) -> pd.DataFrame:
        """As `replicates`, for each `patch`. Needs `per_patch=True`."""
        if not self._has_patches:
            raise SkerryError("This run kept no series for single patches. Set per_patch to true.")
        return self._stack(lambda point: _long(point, value=point._patches))

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        """One row for each point: `outcome`, `causes` and `extinct`."""

        def table(point: Point) -> pd.DataFrame:
            verdict = point.verdict
            row = {"outcome": verdict.outcome, "causes": verdict.causes, "extinct": point.extinct}
            return pd.DataFrame([row])

        return self._stack(table)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the result folder, and return the path of its report."""
        from skerry.experiments.folder import save

        return save(self, Path(folder), overwrite)

    def __repr__(self) -> str:
        return "\n".join(
            f"{describe(point.settings)}: {point.verdict}" if point.settings else str(point.verdict)
            for point in self.points
        )

    def _repr_html_(self) -> str:
        from skerry.experiments.report import notebook_view

        return notebook_view(self)

    @property
    def _has_patches(self) -> bool:
        return any(point._patches.size for point in self.points)

    def _only(self, what: str) -> Point:
        if len(self.points) > 1:
            raise SkerryError(
                f"This sweep has {len(self.points)} points. Use result.points[i].{what}, "
                "or the table result.verdicts."
            )
        return self.points[0]

    def _stack(self, table: Callable[[Point], pd.DataFrame]) -> pd.DataFrame:
        frames = [table(point) for point in self.points]
        stacked = pd.concat([f for f in frames if len(f)] or frames[:1], ignore_index=True)
        for position, key in enumerate(self.points[0].settings):
            values = [point.settings[key] for point in self.points]
            if not all(isinstance(value, int | float) for value in values):
                values = [_text(value) for value in values]
            stacked.insert(position, key, np.repeat(values, [len(frame) for frame in frames]))
        return stacked


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def describe(settings: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {_text(value)}" for key, value in settings.items())


def _long(point: Point, **columns: Floats) -> pd.DataFrame:
    """Arrays over ([replicate,] time, variable [, patch]) as a table with one row for each cell."""
    ensemble = point._comparison.ensemble
    shape = next(iter(columns.values())).shape
    axes: dict[str, Any] = {"replicate": np.arange(shape[0])} if len(shape) > 2 else {}
    axes["time"] = (
        ensemble.times if ensemble.system.model.continuous else ensemble.times.astype(int)
    )
    axes["variable"] = pd.Index(ensemble.system.model.variables)
    if len(shape) > 3:
        axes["patch"] = pd.Index(list(ensemble.system.landscape.labels), tupleize_cols=False)
    cells: Any = np.indices(shape, np.int32, sparse=True)
    index = {
        name: values[np.broadcast_to(cell, shape).ravel()]
        for (name, values), cell in zip(axes.items(), cells, strict=True)
    }
    return pd.DataFrame(index | {name: values.ravel() for name, values in columns.items()})
