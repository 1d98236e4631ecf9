"""Landscapes from a patch table with a dispersal kernel, or from an edge list."""

import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field
from scipy import spatial

from skerry.errors import SkerryError, suggest
from skerry.landscapes.generators import Context, Kind
from skerry.landscapes.landscape import MAX_LINKS, Landscape, as_numbers
from skerry.landscapes.tables import Sheet, read_sheet
from skerry.rules.arrays import Floats, Formulas, Integers
from skerry.rules.documents import Formula
from skerry.rules.expression import AGGREGATES, DRAWS, Expr, walk
from skerry.rules.parser import parse

_LINK_COLUMNS = ("source", "target", "weight")


class Files(Kind):
    nodes: str | None = None
    edges: str | None = None
    kernel: Formula | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    directed: bool = False
    cutoff: float | None = Field(None, gt=0)

    def build(self, context: Context) -> Landscape:
        if self.edges is not None and self.kernel is None and self.cutoff is None:
            return self._from_edges(self.edges)
        if self.nodes is not None and self.kernel is not None and self.edges is None:
            patches = _read_patches(self.nodes, self.columns)
            return with_kernel(patches, self.kernel, self.cutoff, context)
        raise SkerryError(
            f'{context.place}: give "nodes" with a "kernel", or "edges" with or without "nodes".'
        )

    def _from_edges(self, path: str) -> Landscape:
        sheet = read_sheet(Path(path))
        for_links = {
            name: header
            for name, header in self.columns.items()
            if name in _LINK_COLUMNS
            or self.nodes is None
            or (header in sheet.columns and name != "id")
        }
        sheet = sheet.renamed(for_links, _LINK_COLUMNS)
        for end in ("source", "target"):
            sheet.require(end, f'Name it with columns = {{ {end} = "..." }}.')
        pairs = list(zip(sheet.labels("source"), sheet.labels("target"), strict=True))
        if self.nodes is None:
            patches = Landscape(path, list(dict.fromkeys(end for pair in pairs for end in pair)))
            _refuse_look_alikes(patches)
        else:
            for_patches = {k: v for k, v in self.columns.items() if k not in for_links}
            patches = _read_patches(self.nodes, for_patches, labelled=True)
        sources, targets = self._number_ends(pairs, patches, sheet)
        names = [name for name in sheet.columns if name not in ("source", "target")]
        links = {name: sheet.values(name) for name in names}
        links["weight"] = [1.0 if w is None else w for w in links.get("weight", [1.0] * len(pairs))]
        back = np.flatnonzero((sources != targets) & (not self.directed))
        return replace(
            patches,
            place=path if self.nodes is None else f"{self.nodes} with {path}",
            sources=np.concatenate([sources, targets[back]]),
            targets=np.concatenate([targets, sources[back]]),
            links={name: values + [values[i] for i in back] for name, values in links.items()},
        )

    def _number_ends(
        self, pairs: list[tuple[str, str]], patches: Landscape, sheet: Sheet
    ) -> Integers:
        index = {label: i for i, label in enumerate(patches.labels)}
        first: dict[tuple[str, ...], int] = {}
        for line, pair in zip(sheet.lines, pairs, strict=True):
            for end in pair:
                if end not in index:
                    raise SkerryError(
                        f'{sheet.place}, line {line}: patch "{end}" is not in {self.nodes}. '
                        + suggest(end, map(str, patches.labels))
                    )
            earlier = first.setdefault(pair if self.directed else tuple(sorted(pair)), line)
            if earlier != line:
                remedy = "" if self.directed else ", or set directed = true for one-way links"
                raise SkerryError(
                    f'{sheet.place}, lines {earlier} and {line}: "{pair[0]}" and "{pair[1]}" are '
                    f"linked twice. Keep one row{remedy}."
                )
        return np.array([[index[end] for end in pair] for pair in pairs], np.int64).reshape(-1, 2).T


def _refuse_look_alikes(patches: Landscape) -> None:
    """In an edge list alone, a slip in a label would quietly make another patch."""
    seen: dict[str, str] = {}
    for label in map(str, patches.labels):
        plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if seen.setdefault(plain, label) != label:
            raise SkerryError(
                f"{patches.place}: the labels {seen[plain]!a} and {label!a} look alike. Spell them "
                'the same, or list both in a "nodes" table if they are two patches.'
            )


def _read_patches(path: str, names: dict[str, str], labelled: bool = False) -> Landscape:
    sheet = read_sheet(Path(path)).renamed(names, ("id", "x", "y", "area"))
    if labelled:
        sheet.require("id", 'The links need labels: name them with columns = { id = "..." }.')
    rows = [str(i + 1) for i in range(len(sheet.lines))]
    labels = sheet.labels("id") if "id" in sheet.columns else rows
    first: dict[str, int] = {}
    for line, label in zip(sheet.lines, labels, strict=True):
        if first.setdefault(label, line) != line:
            raise SkerryError(
                f'{path}, lines {first[label]} and {line}: two patches are labelled "{label}". '
                "Rename one."
            )
    attributes = {name: sheet.values(name) for name in sheet.columns}
    return with_positions(Landscape(path, labels, attributes, written=sheet.columns))


def with_positions(landscape: Landscape) -> Landscape:
    """Draw the patches at their `x` and `y`, where all have them."""
    if not {"x", "y"} <= landscape.attributes.keys():
        return landscape
    positions = np.column_stack([as_numbers(landscape.attributes[axis]) for axis in "xy"])
    return replace(landscape, positions=positions) if np.isfinite(positions).all() else landscape


def _pairs(points: Floats, cutoff: float | None, place: str) -> tuple[Integers, Integers]:
    """Both ways round. With a cutoff, the pairs beyond it are never formed."""
    size, tree = len(points), spatial.KDTree(points)
    links = size * (size - 1) if cutoff is None else tree.count_neighbors(tree, cutoff) - size
    if links > MAX_LINKS:
        raise SkerryError(
            f"{place}: the kernel would make {links:,} links, and the limit is {MAX_LINKS:,}. "
            'Give a "cutoff", or a shorter one: the distance beyond which patches are not linked.'
        )
    if cutoff is None:
        targets, sources = np.nonzero(~np.eye(size, dtype=bool))
        return sources, targets
    a, b = tree.query_pairs(cutoff, output_type="ndarray").T
    return np.concatenate([a, b]), np.concatenate([b, a])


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
    for axis in "xy":
        if axis not in patches.attributes:
            raise SkerryError(
                f'{patches.place}: no column "{axis}" among {", ".join(patches.attributes)}. '
                f'A kernel needs coordinates: name them with columns = {{ {axis} = "..." }}.'
            )
    x, y = patches.numbers("x"), patches.numbers("y")
    sources, targets = _pairs(np.column_stack([x, y]), cutoff, context.place)
    distance = np.hypot(x[sources] - x[targets], y[sources] - y[targets])
    leaves = {Expr("name", value=k): v for k, v in {**known, "distance": distance}.items()}
    weights = np.broadcast_to(Formulas([formula])(leaves)[0], distance.shape).astype(float)
    for i in np.flatnonzero(~((weights >= 0) & np.isfinite(weights)))[:1]:
        raise SkerryError(
            f'{place}: the weight between "{patches.labels[sources[i]]}" and '
            f'"{patches.labels[targets[i]]}", at distance {distance[i]:g}, is {weights[i]:g}. '
            "A kernel must give a finite number of 0 or more."
        )
    return replace(patches, sources=sources, targets=targets, links={"weight": weights})
