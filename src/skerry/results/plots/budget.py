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
    spaces = np.diff(times, prepend=0, append=np.inf)
    width = 0.8 * np.minimum(spaces[:-1], spaces[1:]).clip(times[-1] / 100, times[-1] / 15)
    names, parts = (*CAUSES, "unexplained"), (*budget.parts, budget.unexplained)
    for name, part in zip(names, parts, strict=True):
        if np.abs(part).max() > _VISIBLE * np.abs(budget.gap).max():
            style: Any = (
                {"color": _COLOURS[name]} if name in CAUSES else {"color": "white", "hatch": "////"}
            )
            side, text = (1 * (part < 0), range(len(times))), name.replace("_", " ")
            ax.bar(
                times, part, width, bases[side], label=text, edgecolor=GREY, linewidth=0, **style
            )
            bases[side] += part
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.plot(times, budget.gap, "o", color=INK, markersize=3.5, label="mean minus limit")
    ax.use_sticky_edges = False
    ax.set_xlim(left=0)
    label(ax, "time", f"gap in {variable}")
    shared_legend(figure)
    return figure
