"""The files that repeat a run: its experiment, its rules and its landscape."""

import io
import json
import operator
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from skerry.experiments.experiment import ONLY_IF_USED, Experiment, names_file, with_series_files
from skerry.experiments.jobs import Job, model_document
from skerry.landscapes.edits import as_tuples
from skerry.landscapes.landscape import Column, Landscape, as_numbers, is_missing
from skerry.landscapes.readers.keys import FILE_KEYS
from skerry.landscapes.readers.sidecars import sidecars
from skerry.results.sweep import Recipe
from skerry.rules.documents import as_file, read_bytes

LABELS = "labels.json"


def build_recipe(experiment: Experiment, jobs: list[Job]) -> Recipe:
    """Reads the landscape's files now, so that later edits to them cannot slip in."""
    files: dict[str, bytes] = {}
    copies: dict[Any, str] = {}

    def copy(key: str, value: Any) -> Any:
        if not names_file(key):
            return value
        if isinstance(value, list):
            return [copy(key, item) for item in value]
        key = key.removeprefix("landscape.").partition(".")[0]
        if value not in copies:
            file, earlier = as_file(value), sum(name.startswith(key) for name in copies.values())
            stem = f"{key}-{earlier + 1}" if earlier else key
            copies[value] = stem + file.suffix.lower()  # which decides how the file is read
            files[copies[value]] = read_bytes(file)
            files.update({stem + end: read_bytes(path) for end, path in sidecars(file).items()})
        return copies[value]

    tables = dict(experiment.tables)
    sweep = tables["sweep"]
    tables["sweep"] = {key: copy(key, values) for key, values in sweep.items()}
    tables["landscape"] = {
        key: copy(key, value)
        for key, value in tables["landscape"].items()
        if key not in FILE_KEYS or f"landscape.{key}" not in sweep
    }
    rules, copy_series = dict(experiment.model), partial(copy, "series.any.file")
    tables["series"] = with_series_files(tables["series"], copy_series)
    if "series" in rules:
        rules["series"] = with_series_files(
            rules["series"] | experiment.tables["series"], copy_series
        )
    tables = {k: table for k, table in tables.items() if table or k not in ONLY_IF_USED}
    if experiment.graph is not None:
        files |= _graph_files(experiment.graph)
        names = {key: f"{key}.parquet" for key in ("nodes", "edges")}
        tables["landscape"] = {"kind": "file", **names, "directed": True} | tables["landscape"]
    for name in ("run", "compare"):
        defaults = getattr(jobs[0], name).model_dump(exclude_none=True).items()
        tables[name] = {k: v for k, v in defaults if f"{name}.{k}" not in sweep}

    code = {}
    for key, each in sorted(experiment.code.items()):
        code[key] = f"{key}/{next(iter(each.files))}:{each.name}"
        files |= {f"{key}/{name}": text for name, text in each.files.items()}

    document: dict[str, Any] = {"model": "model.toml", "description": experiment.description}
    document |= code
    document |= {name: table for name, table in tables.items() if table}
    files["experiment.toml"] = tomli_w.dumps(document).encode()
    files["model.toml"] = tomli_w.dumps(rules).encode()
    model = model_document(replace(experiment, model=rules, tables=experiment.tables | tables))
    resolved = {"name": experiment.name, "description": experiment.description, "model": model}
    return Recipe(
        resolved | code | tables | {key: model[key] for key in ("parameters", "let")}, files
    )


def _as_text(given: Sequence[Hashable]) -> list[str]:
    """Each label as text. Labels such as 1 and "1" are told apart by their position."""
    labels = [str(label) for label in given]
    if len(set(labels)) < len(labels) or "" in labels:
        return [f"{label} ({i})" for i, label in enumerate(labels)]
    return labels


def _graph_files(landscape: Landscape) -> dict[str, bytes]:
    labels = np.array(_as_text(landscape.labels), object)
    nodes = {name: _plain(column) for name, column in landscape.attributes.items()}
    links = {name: as_numbers(column) for name, column in landscape.links.items()}
    ends = {"source": labels[landscape.sources], "target": labels[landscape.targets]}
    # An edge list holds each link once, and parallel links add up.
    edges = (
        pd.DataFrame(links | ends).groupby(list(ends), sort=False).sum(min_count=1).reset_index()
    )
    files = {}
    for name, frame in (("nodes", pd.DataFrame(nodes | {"id": labels})), ("edges", edges)):
        frame.to_parquet(buffer := io.BytesIO(), index=False)
        files[f"{name}.parquet"] = buffer.getvalue()
    if not all(isinstance(label, str) for label in landscape.labels):
        with suppress(TypeError, ValueError):  # labels of other types come back as text
            typed = json.dumps(list(landscape.labels), default=operator.index, allow_nan=False)
            files[LABELS] = typed.encode()
    return files


def graph_labels(stored: bytes) -> dict[str, Hashable]:
    """The numbers and tuples that were a graph's labels, by the text that its tables hold."""
    labels = [as_tuples(label) for label in json.loads(stored)]
    return dict(zip(_as_text(labels), labels, strict=True))


def _plain(column: Column) -> Any:
    numbers = as_numbers(column)
    if all(is_missing(value) for value, n in zip(column, numbers, strict=True) if np.isnan(n)):
        return numbers
    # Quoted, so that the groups "1" and "01" are not read back as one number.
    return [None if is_missing(value) else repr(value) for value in column]
