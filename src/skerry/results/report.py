"""The report: one self-contained page."""

import base64
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from skerry.analysis.statistics.estimate import Estimate
from skerry.analysis.verdict.causes.words import percent, remedy
from skerry.analysis.verdict.equivalence import Comparison
from skerry.errors import dispensable
from skerry.results.findings import Cycles, Synchrony
from skerry.results.plots import comparison as plots
from skerry.results.plots.budget import budget_figure
from skerry.results.plots.maps import landscape_figure, snapshots_figure
from skerry.results.plots.sizes import draw_survival, draw_survivors
from skerry.results.plots.style import MAX_PANELS, panels, render, shared_legend
from skerry.results.point import Point
from skerry.results.sweep import Sweep
from skerry.results.tables import describe, survival_table
from skerry.rules.documents import is_number

MAX_POINTS_DRAWN = 12
_MOST_CURVES = 6
_POINTS_IN_FULL = 3  # with the figures of cycles and synchrony too

_OUTCOMES = {
    "agrees": "the simulations follow the deterministic model",
    "differs": "the simulations differ from the deterministic model",
    "undecided": "the runs are too few to tell whether the two models agree",
}
_CAPTIONS = {
    "spectrum": "The power spectrum, averaged over the runs.",
    "aligned": "The mean cycle, once each run is shifted to a common phase.",
    "coherence": "How far the runs share one phase.",
    "divergence": "The share of runs that have strayed from the limit.",
    "distribution": "Where the runs spend the later half, against the limit's attractor.",
    "pairs": "The correlation of every two patches' fluctuations about the ensemble's mean.",
    "lags": "How far each patch's cycle lies behind the first's.",
}
_MEASURES = {
    "phase_time": "time to lose phase",
    "horizon": "predictability horizon",
    "sd": "standard deviation",
    "all": "all patches",
    "within": "within clusters",
    "between": "between clusters",
}

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("skerry.results"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.filters |= {"percent": percent, "describe": describe}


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


def build_report(result: Sweep, versions: dict[str, str]) -> tuple[str, dict[str, bytes]]:
    """The page, and its figures by file name. A figure that fails leaves a note on the page."""
    points, failures = result.points, list[str]()
    drawn = _evenly(range(len(points)), MAX_POINTS_DRAWN)
    in_full = _evenly(
        [i for i in drawn if points[i].cycles or points[i].synchrony], _POINTS_IN_FULL
    )

    def made(*figures: Callable[[], CaptionedFigure | None]) -> list[CaptionedFigure]:
        found = []
        for figure in figures:
            with dispensable("A figure", failures):
                found.append(figure())
        return list(filter(None, found))

    overview = made(partial(_overview, result), partial(_sizes, result)) if points[1:] else []
    sections, findings = {}, {}
    for i in drawn:
        point, prefix = points[i], f"point-{i + 1}-" if points[1:] else ""
        figures = (_ensemble, _gap, _budget, _runs, _snapshots, _landscape, _survival)
        sections[i] = made(*(partial(figure, point, prefix) for figure in figures))
        findings[i] = _findings(point)
        for part in findings[i] if i in in_full else ():
            figures_of = (partial(f, part["found"], prefix) for f in (_space_time, _measures))
            part["pictures"] = made(*figures_of)
    sizes = None
    with dispensable("The analysis of finite size", failures):
        sizes = result.finite_size
    context = _context(result)
    context["notes"] += dict.fromkeys(failures)
    page = TEMPLATES.get_template("report.html").render(
        **context,
        overview=overview,
        sizes=sizes,
        estimate=lambda row: str(Estimate(row.value, row.low, row.high)),
        sections=sections,
        findings=findings,
        in_full=in_full,
        facts={i: _facts(points[i]) for i in drawn},
        recipe={
            name: data.decode(errors="replace")
            for name, data in sorted(result._recipe.files.items(), key=lambda f: f[0][-3:] == ".py")
            if name.endswith((".toml", ".py"))
        },
        versions=versions,
    )
    pictures = overview + [item for section in sections.values() for item in section]
    pictures += [item for parts in findings.values() for part in parts for item in part["pictures"]]
    return page, {item.name: item.image for item in pictures}


def _evenly(items: Sequence[int], most: int) -> list[int]:
    step = max((len(items) - 1) / (most - 1), 1)
    return sorted({items[round(i * step)] for i in range(min(len(items), most))})


def notebook_view(result: Sweep) -> str:
    shown = _overview(result) if result.points[1:] else _ensemble(result.points[0], "")
    return TEMPLATES.get_template("notebook.html").render(**_context(result), picture=shown)


def _context(result: Sweep) -> dict[str, Any]:
    return {
        "experiment": result._recipe.resolved,
        "points": result.points,
        "failures": result.failures,
        "outcomes": _outcomes(result.points),
        "remedy": _remedy,
        "notes": list(dict.fromkeys(note for point in result.points for note in point.notes)),
    }


def _outcomes(points: Sequence[Point]) -> str:
    """Of a sweep. It names the settings where they are few."""
    sentences, keys = [], list(points[0].settings)
    for outcome, words in _OUTCOMES.items():
        settings = [point.settings for point in points if point.verdict.outcome == outcome]
        if len(keys) == 1 and 0 < len(settings) <= _MOST_CURVES:
            *first, last = (describe(each).partition(" = ")[2] for each in settings)
            values = f"{', '.join(first)} or {last}" if first else last
            sentences.append(f"With {keys[0].partition('.')[2]} = {values}, {words}.")
        elif settings:
            sentences.append(f"With {len(settings)} of the {len(points)} settings, {words}.")
    return " ".join(sentences)


def _remedy(point: Point) -> str:
    comparison = point._comparison
    return remedy(comparison.budget, comparison.ensemble.system) if comparison.budget else ""


def _facts(point: Point) -> str:
    ensemble = point._comparison.ensemble
    variables, patches = len(ensemble.system.model.variables), len(ensemble.system.landscape)
    return (
        f"These are {len(ensemble):,} runs on {patches:,} patch{'es' * (patches > 1)}, which "
        f"took {point.simulate_seconds:.2g} seconds. The species ({', '.join(point.species)}) "
        f"was absent at the end in {percent(point.extinct)} of them."
        + f" The figures show {MAX_PANELS} of {variables} variables." * (variables > MAX_PANELS + 1)
        + f" The range of the runs is drawn from the first {len(ensemble.series):,}."
        * (len(ensemble.series) < len(ensemble))
        + " The explanation was switched off, so no causes were looked for."
        * (not point._explained)
        + "".join(f" {note}" for note in point._comparison.prediction.notes)
    )


def _ensemble(point: Point, prefix: str) -> CaptionedFigure:
    supplied = point._comparison.ensemble.system.supplied
    origin = f"that the function {supplied} gives" if supplied else "derived from the rules"
    return picture(
        f"{prefix}ensemble",
        "Ensemble and limit",
        f"The mean over all runs, extinct ones included, against the limit {origin}.",
        plots.per_variable(plots.draw_ensemble, point._comparison),
    )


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
        "Each dot is the gap at a sampled time, and its bar divides it among the causes. A cause "
        "above the axis raises the mean, and one below it lowers the mean. A part that is too "
        "small to tell from sampling error is shown as unexplained."
    )
    figure = budget_figure(
        budget, point._comparison.ensemble.system.model.variables[budget.variable]
    )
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
    caption += " Larger areas have larger dots." * ("area" in ensemble.system.landscape.attributes)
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
    caption = "The share of runs that still hold the species, and the mean of those runs."
    if point.extinction_time != Estimate():
        caption += f" The mean time to extinction is {point.extinction_time}."
    if point.extinction_time.value and point.extinct < 1:
        caption += (
            " Runs alive at the end count as going on at the risk measured in the later half."
        )
    return picture(f"{prefix}survival", "Survival", caption, figure)


def _sizes(result: Sweep) -> CaptionedFigure | None:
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


def _findings(point: Point) -> list[dict[str, Any]]:
    parts = []
    for title, found in (("Cycles", point.cycles), ("Synchrony", point.synchrony)):
        if found is not None:
            parts.append(
                {
                    "title": title,
                    "found": found,
                    "rows": [_row(row) for row in found.measures.to_dict("records")],
                    "beside": "Limit" if found is point.cycles else "If independent",
                    "pictures": [],
                }
            )
    return parts


def _row(row: dict[str, Any]) -> list[str]:
    words = [row[key] for key in ("measure", "scope") if key in row]
    name = ", ".join(_MEASURES.get(word, word.replace("_", " ")) for word in words)
    estimate = Estimate(*(None if pd.isna(row[k]) else row[k] for k in ("value", "low", "high")))
    other = row.get("limit", row.get("independent"))
    digits = 5 if "limit" in row else 3
    return [name, row["variable"], str(estimate), "" if pd.isna(other) else f"{other:.{digits}g}"]


def _space_time(found: Cycles | Synchrony, prefix: str) -> CaptionedFigure | None:
    if "space_time" not in found.figures:
        return None
    figure, (ax,) = panels(1)
    found.plot("space_time", ax=ax)
    return picture(f"{prefix}space-time", "Space and time", "Every patch in one run.", figure)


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


def _overview(result: Sweep) -> CaptionedFigure:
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
