"""Links from a dispersal kernel."""

from dataclasses import replace

import numpy as np

from skerry.errors import SkerryError, suggest
from skerry.landscapes.context import Context
from skerry.landscapes.geometry import axes, distances, pairs_within
from skerry.landscapes.landscape import Landscape, listed
from skerry.rules.arrays import Formulas
from skerry.rules.expression import AGGREGATES, DRAWS, Expr, walk
from skerry.rules.parser import parse


def with_kernel(
    patches: Landscape, kernel: str | float, cutoff: float | None, context: Context
) -> Landscape:
    """Link every two different patches, with a weight that depends on their distance."""
    place = f"{context.place}, kernel"
    formula = parse(kernel, place)
    known = {"pi": np.pi, **context.parameters, "distance": np.nan}
    for node in walk([formula]):
        if node.op in AGGREGATES | DRAWS | {"in_weight", "out_weight"}:
            raise SkerryError(f"{place}: {node.op}() has no meaning in a kernel. Remove it.")
        if node.op == "name" and node.value not in known:
            raise SkerryError(
                f'{place}: unknown name "{node.value}". A kernel reads "distance" and parameters '
                f"that are plain numbers. {suggest(node.value, known)}"
            )
    if not axes(patches):
        axis = "y" if "x" in patches.attributes else "x"
        raise SkerryError(
            f'{patches.place}: no column "{axis}" among {listed([*patches.attributes], 30)}. A '
            'kernel needs coordinates: name them with columns = { x = "...", y = "..." }, or '
            'likewise "longitude" and "latitude".'
        )
    remedy = 'Give a "cutoff", or a shorter one: the distance beyond which patches are not linked.'
    sources, targets = pairs_within(patches, cutoff, context.place, remedy)
    distance = distances(patches, sources, targets)
    leaves = {Expr("name", value=k): v for k, v in {**known, "distance": distance}.items()}
    weights = np.broadcast_to(Formulas([formula])(leaves)[0], distance.shape).astype(float)
    for i in np.flatnonzero(~((weights >= 0) & np.isfinite(weights)))[:1]:
        raise SkerryError(
            f'{place}: the weight between "{patches.labels[sources[i]]}" and '
            f'"{patches.labels[targets[i]]}", at distance {distance[i]:g}, is {weights[i]:g}. '
            "A kernel must give a finite number of 0 or more."
        )
    return replace(patches, sources=sources, targets=targets, links={"weight": weights})
