"""The invasion threshold over two parameters."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm

from skerry.analysis.plots.style import GREY, INK, label
from skerry.rules.arrays import Floats


def draw_threshold_map(
    ax: Axes, xs: Floats, ys: Floats, values: Floats, names: tuple[str, str]
) -> None:
    """`values` is [x, y], with NaN where there is no threshold."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    norm = TwoSlopeNorm(1.0, min(low, 0.0), max(high, 2.0))
    mesh = ax.pcolormesh(xs, ys, values.T, norm=norm, cmap="RdBu", shading="nearest")
    bar = ax.figure.colorbar(mesh, ax=ax, label="invasion threshold")
    upper = np.linspace(1, max(high, 2.0), 3)
    bar.set_ticks([0, 0.5, *upper], labels=[f"{tick:.3g}" for tick in (0, 0.5, *upper)])
    if low < 1 < high and min(values.shape) > 1:
        ax.contour(xs, ys, values.T, [1.0], colors=INK, linewidths=1.5)
        ax.plot([], [], color=INK, label="threshold 1")
    if np.isnan(values).any():
        ax.set_facecolor(GREY)
        ax.plot([], [], "s", color=GREY, label="no threshold")
    label(ax, *names, legend=bool(ax.lines))
