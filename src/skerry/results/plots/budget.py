"""The gap over time, divided among its causes."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from skerry.analysis.verdict.causes.budget import CAUSES, Budget
from skerry.results.plots.style import GREY, INK, colour, label, panels, shared_legend

_VISIBLE = 0.01  # of the largest gap
_COLOURS = dict(zip(CAUSES, map(colour, (2, 1, 0, 3, 3, 4, 5, 6)), strict=True))


def budget_figure(budget: Budget, variable: str) -> Figure:
    """Parts that pull the mean up are stacked above the axis, and the others below."""
    figure, (ax,) = panels(1, height=3.6)
    times, bases = budget.times, np.zeros((2, len(budget.times)))
    # Each bar reaches halfway to its neighbours, so that together they read as a course in time.
    middles = (times + np.append(0, times[:-1])) / 2
    edges = np.append(middles, 2 * times[-1] - middles[-1])
    names, parts = (*CAUSES, "unexplained"), (*budget.parts, budget.unexplained)
    for name, part in zip(names, parts, strict=True):
        if np.abs(part).max() > _VISIBLE * np.abs(budget.gap).max():
            style: Any = (
                {"color": _COLOURS[name]} if name in CAUSES else {"color": "white", "hatch": "////"}
            )
            side, text = (1 * (part < 0), range(len(times))), name.replace("_", " ")
            ax.bar(
                middles,
                part,
                np.diff(edges),
                bases[side],
                align="edge",
                label=text,
                edgecolor=GREY,
                linewidth=0,
                **style,
            )
            bases[side] += part
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.plot(times, budget.gap, "o", color=INK, markersize=3.5, label="mean minus limit")
    ax.use_sticky_edges = False
    ax.set_xlim(left=0)
    label(ax, "time", f"gap in {variable}")
    shared_legend(figure)
    return figure
