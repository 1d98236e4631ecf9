"""A moment of a run: the landscape on the left, and the series over the limit on the right."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from PIL import Image

from skerry.analysis.meanfield import observation
from skerry.explorer.runs import Moment, Run
from skerry.results.plots.comparison import MOST_GROUPS
from skerry.results.plots.maps import draw_patches
from skerry.results.plots.style import INK, colour, label, shown_variables, unit
from skerry.rules.model import Model

MAX_MAPS, MAX_OBSERVABLES = 4, 3
_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10, 12)
_CROWDED = 120  # samples
_PALE = "#CFCFCF"
_MUTED: dict[str, Any] = {"fontsize": "small", "color": "#555555", "parse_math": False}


class Picture:
    """The figure is laid out once, and each moment only changes its data."""

    def __init__(self, run: Run, caption: str = "", dpi: int = 100) -> None:
        model = self._model = run.job.system.model
        self._colours, self._names = (
            _colours(model),
            (*model.variables, *run.job.system.observables),
        )
        observed = run.job.system.observed[:MAX_OBSERVABLES]
        widths = (1, 1.25, 1)[: 2 + bool(observed)]
        self.figure = Figure(
            figsize=(13.4 if observed else 10.4, 4.8), dpi=dpi, layout="constrained"
        )
        self._canvas = FigureCanvasAgg(self.figure)
        self._title = self.figure.suptitle("time", x=0.01, ha="left")
        halves = self.figure.add_gridspec(1, len(widths), width_ratios=widths, wspace=0.06)
        states, shown = len(model.states), shown_variables(model)

        # One map holds all the states, and each count has its own.
        mapped = [0] * bool(states) + list(range(states, len(model.variables)))
        cells = halves[0].subgridspec(1 + (len(mapped) > 1), 1 + (len(mapped) > 2))
        self._maps = {
            v: self._add_map(self.figure.add_subplot(cells[i]), run, v, first=not i)
            for i, v in enumerate(mapped[:MAX_MAPS])
        }

        # Shares and counts have different units, so they do not share an axis.
        groups = [[v for v in shown if v < states], [v for v in shown if v >= states]]
        groups = [group for group in groups if group]
        self._lines: dict[int, tuple[Line2D, Line2D]] = {}
        rows, crowded = halves[1].subgridspec(len(groups), 1), run.last > _CROWDED
        self._series = [
            (self._add_series(self.figure.add_subplot(rows[i]), group, crowded), group)
            for i, group in enumerate(groups)
        ]
        rows = halves[-1].subgridspec(len(observed) or 1, 1)
        for i, each in enumerate(observed):
            group = [self._names.index(name) for name in each.names[:MOST_GROUPS]]
            ax, has_limit = self.figure.add_subplot(rows[i]), observation.has_limit(each.value)
            self._series.append((self._add_series(ax, group, crowded, has_limit), group))

        remarks = [caption, *_omissions(run, len(mapped), len(shown))]
        if text := textwrap.fill(" ".join(filter(None, remarks)), 150):
            self.figure.supxlabel(text, x=0.01, ha="left", **_MUTED)
        self._scales: list[float] = []

    def draw(self, moment: Moment) -> Image.Image:
        scales, reached = [], slice(moment.sample + 1)
        self._title.set_text(f"time {moment.times[moment.sample]:.10g}")
        states = len(self._model.states)
        for v, dots in self._maps.items():
            if v < states:
                dots.set(facecolor=self._colours[moment.patches[:states].argmax(axis=0)])
            else:
                scales.append(_round_up(max(moment.highest[v], 1)))
                dots.set(array=moment.patches[v], clim=(0, scales[-1]))
        for v, (run, limit) in self._lines.items():
            run.set_data(moment.times[reached], moment.series[reached, v])
            limit.set_data(moment.times, moment.limit[:, v])
            run.set_markevery([moment.sample])
        for ax, group in self._series:
            values = np.concatenate([moment.series[:, group], moment.limit[:, group]])
            low, high = (
                _round_up(most) if (most := side[np.isfinite(side)].max(initial=0)) else 0
                for side in (-values, values)
            )
            scales += [low := -low, high := high if low else high or 1]
            room = 0.02 * (high - low)
            ax.set(xlim=moment.times[[0, -1]], ylim=(low - room, high + room))
        # Laying out is most of the work, and is needed only when the tick labels change width.
        self.figure.set_layout_engine("none" if scales == self._scales else "constrained")
        self._scales = scales
        self._canvas.draw()
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")

    def _add_map(self, ax: Axes, run: Run, v: int, *, first: bool) -> PathCollection:
        model, landscape = self._model, run.job.system.landscape
        dots = draw_patches(ax, landscape)
        cells = np.prod(ax.get_subplotspec().get_geometry()[:2])  # type: ignore[union-attr]
        # The dots come sized for a report's panels.
        size = min(130, 36_000 / len(run.drawn) / cells**1.3)
        if len(sizes := dots.get_sizes()):  # and are not outlines
            dots.set_sizes(sizes * size / np.mean(sizes))
        dots.set(clip_on=False, in_layout=False)
        ax.margins(0.08)
        note = "dots in proportion to the states" if run.lumped else ax.get_title()
        ax.set_title(textwrap.fill(note, 30 if cells > 2 else 60) if first else "", **_MUTED)
        if v >= len(model.states):
            dots.set_array(np.zeros(len(run.drawn)))
            bar = self.figure.colorbar(dots, ax=ax, shrink=0.85, ticks=_whole_ticks())
            bar.set_label(f"{model.variables[v]} in the patch", parse_math=False)
            return dots
        named = model.states[: len(shown_variables(model)) + 1]
        keys = [Line2D([], [], ls="", marker="o", color=c) for c in self._colours[: len(named)]]
        below = -0.2 * cells**0.7 if ax.axison else 0
        _legend(ax, keys, list(named), "upper center", (0.5, below), 3)
        return dots

    def _add_series(
        self, ax: Axes, group: list[int], crowded: bool, has_limit: bool = True
    ) -> Axes:
        alone, is_observed = len(group) == 1, group[0] >= len(self._model.variables)
        shades: list[Any] = [
            colour(i) if is_observed else self._colours[v] for i, v in enumerate(group)
        ]
        for v, shade in zip(group, shades, strict=True):
            dark = INK if alone else tuple(0.55 * np.array(to_rgb(shade)))
            (line,) = ax.plot([], [], "o-", color=shade, linewidth=1.5, markersize=5, zorder=3)
            line.set(markevery=[0], clip_on=False, in_layout=False)
            (limit,) = ax.plot([], [], "--", color=dark, linewidth=1.0, zorder=4)
            if crowded:  # the dashes of a limit that swings would bury the run
                line.set(linewidth=1.0)
                limit.set(linewidth=0.8, alpha=0.6, zorder=2)
            self._lines[v] = line, limit
        names = [self._names[v] for v in group]
        what = f"{names[0]}, " * alone + unit(self._model, group)
        if is_observed:
            what, names = (
                names[0].partition("[")[0],
                [name.partition("[")[2][:-1] for name in names],
            )
        label(ax, "time", what, legend=False)
        keys = [Line2D([], [], color=shade) for shade in shades]
        keys += [Line2D([], [], linestyle="--", color=INK, linewidth=1.0)] * has_limit
        names = (["this run"] if alone else names) + ["limit"] * has_limit
        _legend(ax, keys, names, "lower center", (0.5, 1))
        if not self._model.continuous:
            ax.xaxis.set_major_locator(_whole_ticks())
        return ax


def _whole_ticks() -> MaxNLocator:
    return MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True)


def _legend(
    ax: Axes, keys: list[Line2D], names: list[str], side: Any, at: Any, columns: int = 4
) -> None:
    style: dict[str, Any] = {"fontsize": "small", "frameon": False, "columnspacing": 1.2}
    legend = ax.legend(keys, ["-"] * len(keys), loc=side, bbox_to_anchor=at, ncols=columns, **style)
    # Set afterwards, since a legend leaves out a name that starts with an underscore.
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def _colours(model: Model) -> np.ndarray:
    """[variable, RGBA], as in a report. Where the palette would repeat itself, a longer one."""
    pale = [_PALE] * (len(model.states) == 2)
    count = len(model.variables) - len(pale)
    shades: list[Any] = [colour(i) for i in range(count)]
    if len(set(shades)) < count:
        shades = list(colormaps["turbo"](np.arange(count) * 0.382 % 1))
    return to_rgba_array(pale + shades)


def _omissions(run: Run, maps: int, series: int) -> list[str]:
    model, patches = run.job.system.model, len(run.job.system.landscape)
    variables = len(model.variables) - (len(model.states) == 2)
    observed = run.job.system.observed
    sampled = len(run.drawn) < patches and not run.lumped
    return [
        f"The map has {len(run.drawn):,} random patches of {patches:,}." * sampled,
        f"The first {MAX_MAPS} maps of {maps} are drawn." * (maps > MAX_MAPS),
        f"The first {series} series of {variables} are drawn." * (series < variables),
        f"The first {MAX_OBSERVABLES} observables of {len(observed)} are drawn."
        * (len(observed) > MAX_OBSERVABLES),
        f"An observable is drawn for its first {MOST_GROUPS} groups."
        * any(len(each.names) > MOST_GROUPS for each in observed[:MAX_OBSERVABLES]),
    ]


def _round_up(value: float) -> float:
    """To one of a few round numbers, so that a scale seldom moves."""
    power = 10 ** np.floor(np.log10(value))
    return next(top * power for top in _ROUND if top * power >= value)
