"""The figures of a report, with their titles and captions. One that does not apply is None."""

import base64
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from skerry.analysis.statistics.estimate import Estimate
from skerry.analysis.verdict.equivalence import Comparison
from skerry.results.findings import Cycles, Synchrony
from skerry.results.plots import comparison as plots
from skerry.results.plots.budget import budget_figure
from skerry.results.plots.maps import landscape_figure, snapshots_figure
from skerry.results.plots.sizes import draw_survival, draw_survivors
from skerry.results.plots.style import panels, render, shared_legend
from skerry.results.point import Point
from skerry.results.sweep import Sweep
from skerry.results.tables import describe, survival_table
from skerry.rules.documents import is_number
from skerry.system.system import EXTINCT

_MOST_CURVES = 6
_CAPTIONS = {
    "spectrum": "The power spectrum, averaged over the runs.",
    "aligned": "The mean cycle, once each run is shifted to a common phase.",
    "coherence": "How far the runs share one phase.",
    "divergence": "The share of runs that have strayed from the limit.",
    "distribution": "Where the runs spend the later half, against the limit's attractor.",
    "pairs": "The correlation of two patches' fluctuations about the ensemble's mean.",
    "lags": "How far each patch's cycle lies behind the first's.",
}


@dataclass(frozen=True)
class CaptionedFigure:
    name: str
    title: str
    caption: str
    image: bytes

    @property
    def uri(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.image).decode()


def picture(name: str, title: str, caption: str, figure: Figure) -> CaptionedFigure:
    return CaptionedFigure(f"{name}.png", title, caption, render(figure))


def ensemble_picture(point: Point, prefix: str) -> CaptionedFigure:
    supplied = point._comparison.ensemble.system.supplied
    origin = f"that the function {supplied} gives" if supplied else "derived from the rules"
    return picture(
        f"{prefix}ensemble",
        "Ensemble and limit",
        f"The mean over all runs, extinct ones included, against the limit {origin}."
        + " The pair approximation is a finer deterministic model, which follows the states of "
        "linked pairs of patches." * bool(np.isfinite(point._comparison.prediction.pair).any()),
        plots.per_variable(plots.draw_ensemble, point._comparison),
    )


def _observables(point: Point, prefix: str) -> CaptionedFigure | None:
    if not (observed := point._comparison.ensemble.system.observed):
        return None
    caption = (
        "The mean of each observable, with the range of 90% of the runs. The dashed line is its "
        "value on the limit, where it has one."
    )
    if any(len(each.names) > plots.MOST_GROUPS for each in observed):
        caption += f" Only the first {plots.MOST_GROUPS} groups are drawn; the tables have all."
    figure = plots.observables_figure(point._comparison)
    return picture(f"{prefix}observables", "Observables", caption, figure)


def _gap(point: Point, prefix: str) -> CaptionedFigure:
    caption = (
        "The gap is the mean of the runs minus the limit. The band holds the true gap at all "
        "sampled times at once, with 95% confidence. The two agree if the band stays inside the "
        "tolerance, and differ if it ever lies wholly outside."
    )
    return picture(
        f"{prefix}gap", "The gap", caption, plots.per_variable(plots.draw_gap, point._comparison)
    )


def _budget(point: Point, prefix: str) -> CaptionedFigure | None:
    if (budget := point._comparison.budget) is None:
        return None
    caption = (
        "The line is the gap. Where it is largest in each stretch of time, a bar divides it among "
        "the causes. A cause above the axis raises the mean, and one below it lowers the mean. A "
        "part that is too small to tell from sampling error is shown as unexplained."
    )
    ensemble, v = point._comparison.ensemble, budget.variable
    course = ensemble.times, ensemble.mean[:, v] - point._comparison.limit[:, v]
    figure = budget_figure(budget, ensemble.system.model.variables[v], course)
    return picture(f"{prefix}budget", "Where the gap comes from", caption, figure)


def _runs(point: Point, prefix: str) -> CaptionedFigure:
    caption = "A few single runs. Straight lines join their values at the sampled times."
    return picture(
        f"{prefix}runs",
        "Single runs",
        caption,
        plots.per_variable(plots.draw_runs, point._comparison),
    )


def _snapshots(point: Point, prefix: str) -> CaptionedFigure | None:
    if point._snapshots is None:
        return None
    caption = "What each patch holds in a single run, at a few times."
    figure = snapshots_figure(point._snapshots, point._comparison.ensemble.system)
    return picture(f"{prefix}snapshots", "Single runs on the landscape", caption, figure)


def _landscape(point: Point, prefix: str) -> CaptionedFigure | None:
    ensemble = point._comparison.ensemble
    if ensemble.system.interchangeable or len(ensemble.system.landscape) == 1:
        return None  # it would be all one colour
    caption = "Each patch at the end, averaged over the runs."
    landscape = ensemble.system.landscape
    dotted = not (landscape.shapes and landscape.shapes.outlined)
    caption += " Larger areas have larger dots." * (dotted and "area" in landscape.attributes)
    return picture(f"{prefix}landscape", "The landscape", caption, landscape_figure(ensemble))


def _survival(point: Point, prefix: str) -> CaptionedFigure | None:
    if not point.extinct:
        return None
    ensemble, table = point._comparison.ensemble, survival_table(point)
    v = ensemble.species[0]
    rows = table[table["variable"] == ensemble.system.model.variables[v]]
    figure, (left, right) = panels(2)
    draw_survival(left, {"surviving, with 95% interval": rows})
    draw_survivors(right, rows, point._comparison.limit[:, v])
    shared_legend(figure)
    alive = (
        'have not met "extinct_when"'
        if EXTINCT in ensemble.system.tests
        else "still hold the species"
    )
    caption = f"The share of runs that {alive}, and the mean of those runs."
    if point.extinction_time != Estimate():
        caption += f" The mean time to extinction is {point.extinction_time}."
    if point.extinction_time.value and point.extinct < 1:
        caption += (
            " Runs alive at the end count as going on at the risk measured in the later half."
        )
    return picture(f"{prefix}survival", "Survival", caption, figure)


def sizes_picture(result: Sweep) -> CaptionedFigure | None:
    sizes = result.finite_size
    if sizes is None or not sizes.figures:
        return None
    figure, axes = panels(len(sizes.figures), height=3.8)
    for name, ax in zip(sizes.figures, axes, strict=True):
        sizes.plot(name, ax=ax)
    caption = (
        "The bias is the mean of the runs minus the limit, and the spread is the runs' standard "
        "deviation. Both are averaged over the later half of the run. The theory is the correction "
        "of order 1/size for the bias, the linear-noise approximation for the spread, and the "
        "exact Markov chain for extinction."
    )
    return picture("finite_size", "Against size", caption, figure)


def _space_time(found: Cycles | Synchrony, prefix: str) -> CaptionedFigure | None:
    if "space_time" not in found.figures:
        return None
    figure, (ax,) = panels(1)
    found.plot("space_time", ax=ax)
    return picture(
        f"{prefix}space-time", "Space and time", "One run, with a row for each patch.", figure
    )


def _measures(found: Cycles | Synchrony, prefix: str) -> CaptionedFigure | None:
    if not (names := [name for name in found.figures if name != "space_time"]):
        return None
    figure, axes = panels(len(names), height=3.6)
    for name, ax in zip(names, axes, strict=True):
        found.plot(name, ax=ax)
    caption = " ".join(_CAPTIONS[name] for name in names)
    if isinstance(found, Cycles):
        return picture(f"{prefix}cycles", "The oscillation", caption, figure)
    return picture(f"{prefix}synchrony", "Patch against patch", caption, figure)


def overview_picture(result: Sweep) -> CaptionedFigure:
    """Against the swept number with the most values, or else against the points' numbers."""
    points = result.points
    curves: dict[str, dict[float, Comparison]] = {}
    numeric = [k for k in points[0].settings if all(is_number(p.settings[k]) for p in points)]
    key = max(numeric, key=lambda k: len({p.settings[k] for p in points}), default="")
    for point in points if key else ():
        others = describe({k: value for k, value in point.settings.items() if k != key})
        curves.setdefault(others, {})[point.settings[key]] = point._comparison
    if not 0 < len(curves) <= _MOST_CURVES:
        key, curves = "", {"": {i: point._comparison for i, point in enumerate(points, 1)}}
    figure = plots.sweep_figure(curves, key or "number of the setting", joined=bool(key))
    caption = "The ensemble's mean and the limit at the last time."
    return picture("sweep", "Across the sweep", caption, figure)


OF_ENSEMBLE = (
    ensemble_picture,
    _observables,
    _gap,
    _budget,
    _runs,
    _snapshots,
    _landscape,
    _survival,
)
OF_FINDINGS = (_space_time, _measures)
