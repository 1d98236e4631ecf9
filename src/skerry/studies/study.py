"""What a study is made of: runs, claims and figures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from skerry.analysis.statistics.estimate import Estimate
from skerry.experiments.exact import exact
from skerry.experiments.limits.limit import limit
from skerry.experiments.running import run
from skerry.expressions.arrays import Floats
from skerry.results.pictures import CaptionedFigure
from skerry.results.plots.data import figure_data
from skerry.results.plots.style import panels, render, shared_legend
from skerry.results.result import Result

Finding = Literal["confirmed", "corrected", "changed by finite size"]

FALSE_ALARM = 1e-4  # of each statistical check
_LONGER = 10  # times the replicates, in the long setting


@dataclass(frozen=True)
class Claim:
    """`holds` is the check: whether this run's numbers bear the finding out."""

    statement: str
    printed: str
    ours: str
    finding: str
    holds: bool

    @property
    def status(self) -> str:
        return self.finding if self.holds else "FAILED"


@dataclass(frozen=True)
class Paper:
    """`parts` each take a Study and add claims and figures to it."""

    name: str
    authors: str
    title: str
    summary: str
    parts: tuple[Callable[["Study"], None], ...]


@dataclass
class Study:
    paper: Paper
    long: bool = False
    seed: int = 1
    workers: int | None = None
    replacements: Mapping[str, Path] = field(default_factory=dict)  # rule files, by catalogue name
    claims: list[Claim] = field(default_factory=list)
    pictures: list[CaptionedFigure] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    def source(self, model: str) -> str | Path:
        return self.replacements.get(model, model)

    def run(self, model: str, replicates: int, **options: Any) -> Result:
        replicates *= _LONGER if self.long else 1
        options = {"seed": self.seed, "workers": self.workers} | options
        return run(self.source(model), replicates=replicates, **options)

    def limit(self, model: str, **options: Any) -> Any:
        """Untyped, because a study takes for granted the numbers that a sound model gives."""
        return limit(self.source(model), **options)

    def grid(self, low: float, high: float, points: int) -> Floats:
        """Finer in the long setting."""
        return np.linspace(low, high, 2 * points - 1 if self.long else points).round(12)

    def claim(self, statement: str, printed: str, ours: str, finding: Finding, holds: Any) -> None:
        self.claims.append(Claim(statement, printed, ours, finding, bool(holds)))

    def figure(
        self, name: str, title: str, caption: str, figure: Figure, legend: bool = True
    ) -> None:
        if legend:
            shared_legend(figure)
        self.pictures.append(CaptionedFigure(f"{name}.png", title, caption, render(figure)))
        self.files[f"figures/{name}.png"] = self.pictures[-1].image
        self.tables[f"figures/{name}.csv"] = figure_data(figure)
        for form in ("pdf", "svg") if self.long else ():
            self.files[f"figures/{name}.{form}"] = render(figure, form, dpi=300)

    def size_figure(self, name: str, title: str, caption: str, result: Result, *shown: str) -> Any:
        """Draw a sweep over size, and return what it measured."""
        found: Any = result.finite_size
        figure, axes = panels(len(shown), height=3.8)
        for ax, what in zip(axes, shown, strict=True):
            found.plot(what, ax=ax)
        self.figure(name, title, caption, figure, legend=False)
        return found

    def exact(self, model: str, **options: Any) -> Any:
        return exact(self.source(model), **options)

    def cross_check(self, model: str, replicates: int, **options: Any) -> None:
        """Compare the engines' means, and their mean distances from those, for the spread."""
        mesa = series(self.run(model, replicates, engine="mesa", **options))[:, 1:]
        compiled = series(self.run(model, 50 * replicates, **options))[:, 1:]
        centre = compiled.mean(axis=0)
        varies = compiled.std(axis=0) > 0
        a, b = (np.stack([x, np.abs(x - centre)], -1)[:, varies] for x in (mesa, compiled))
        # Under the hypothesis both have the large ensemble's distribution, so resampling it gives
        # the largest difference's own distribution, however skewed or correlated the values are.
        scale = np.maximum(b.std(axis=0), 1e-12) * np.sqrt(1 / len(a) + 1 / len(b))
        largest = np.abs((a.mean(axis=0) - b.mean(axis=0)) / scale).max()
        rng, pool = np.random.default_rng(self.seed), np.concatenate([a, b])
        scores = (pool - pool.mean(axis=0)) / scale * (1 + len(a) / len(b))
        draws = round(2 / FALSE_ALARM)
        chance = np.array(
            [
                np.abs(scores[rng.choice(len(pool), len(a), replace=False)].mean(axis=0)).max()
                for _ in range(draws - 1)
            ]
        )
        p = (1 + (chance >= largest).sum()) / draws
        self.claim(
            f"Ours: for {model}, the Mesa agents and the compiled engine are the same process.",
            "",
            f"{len(a):,} against {len(b):,} runs: of {scale.size} means and spreads, the largest "
            f"difference is {largest:.1f} standard errors (permutation test, p = {p:.2g})",
            "confirmed",
            p > FALSE_ALARM and np.array_equal(mesa[0, ~varies], compiled[0, ~varies]),
        )


def series(result: Result, point: int = 0) -> Floats:
    """[replicate, time, variable]"""
    return np.concatenate(list(result.points[point]._comparison.ensemble.blocks()))


def patch_series(result: Result, point: int = 0) -> Floats:
    """[replicate, time, variable, patch]"""
    patches = result.points[point]._patches
    assert patches is not None
    return patches.read()


def estimate(values: Any) -> str:
    """A mean with its standard error."""
    error = stats.sem(values)
    places = max(1 - int(np.floor(np.log10(error))), 0) if error > 0 else 3
    return f"{np.mean(values):.{places}f} ± {error:.{places}f}"


def exceeds(values: Any, bound: Any) -> bool:
    """Whether the mean is above a number, or above another sample's, beyond reasonable chance."""
    error = np.hypot(stats.sem(values), stats.sem(bound) if np.ndim(bound) else 0)
    return bool(np.mean(values) - np.mean(bound) > stats.norm.isf(FALSE_ALARM) * error)


def covers(row: Any, truth: float) -> bool:
    """Whether a 95% interval, stretched to the studies' false-alarm rate, holds the truth."""
    stretch = stats.norm.isf(FALSE_ALARM / 2) / 1.96
    return bool(
        stretch * (row.low - row.value) < truth - row.value < stretch * (row.high - row.value)
    )


def interval(row: Any) -> str:
    return str(Estimate(row.value, row.low, row.high))


def close(ours: Any, expected: Any, tolerance: float) -> bool:
    return np.shape(ours) == np.shape(expected) and np.allclose(ours, expected, 0, tolerance)


def listed(values: Any, digits: int = 7) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in np.ravel(values)) or "none"
