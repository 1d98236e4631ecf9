"""An experiment: a model file's defaults, overlaid by an experiment file and then by settings."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import Field

from skerry.errors import SkerryError, suggest
from skerry.experiments.users.code import CODE_KEYS, Code, named_code
from skerry.landscapes.edits import Edits
from skerry.landscapes.kinds import KINDS
from skerry.landscapes.landscape import Landscape
from skerry.landscapes.readers.keys import FILE_KEYS
from skerry.rules.catalogue import catalogue
from skerry.rules.documents import Formula, Table, check, read_toml
from skerry.rules.model import parse_model

Source = str | os.PathLike[str] | Mapping[str, Any]
Tables = dict[str, dict[str, Any]]

ONLY_IF_USED = ("series", "observe")  # a stored result has the other tables even if they are empty
OF_MODEL = ("parameters", "let", "noise", *ONLY_IF_USED)  # tables that add to the model's
TABLES = (*OF_MODEL, "landscape", "initial", "run", "compare", "sweep")
_MODEL_KEYS = ("extinct_when", "forcing_period")  # which an experiment may replace
DEFAULTS = ("landscape", "initial", "run")  # the tables that a model file may carry


class _ExperimentTable(Table):
    model: Any
    agent: Any = None
    limit: Any = None
    description: str = ""
    parameters: dict[str, Any] = Field(default_factory=dict)
    let: dict[str, Any] = Field(default_factory=dict)
    noise: dict[str, Any] = Field(default_factory=dict)
    series: dict[str, Any] = Field(default_factory=dict)
    observe: dict[str, Any] = Field(default_factory=dict)
    extinct_when: str | None = None
    forcing_period: Formula | None = None
    landscape: dict[str, Any] = Field(default_factory=dict)
    initial: dict[str, Any] = Field(default_factory=dict)
    run: dict[str, Any] = Field(default_factory=dict)
    compare: dict[str, Any] = Field(default_factory=dict)
    sweep: dict[str, Any] = Field(default_factory=dict)


@dataclass(frozen=True)
class Experiment:
    """The tables are not checked until the points are built, when all overlays are in."""

    name: str
    place: str
    description: str
    model: dict[str, Any]  # the model file without its defaults
    model_place: str
    tables: Tables
    graph: Landscape | None = None  # given from Python; [landscape] can then only edit it
    code: Mapping[str, Code] = field(default_factory=dict)  # a custom "agent", a supplied "limit"
    usual_landscape: Mapping[str, Any] = field(default_factory=dict)  # the model file's own
    labels: Mapping[str, Hashable] = field(default_factory=dict)  # of a stored graph, by their text

    def overlay(self, tables: Mapping[str, Mapping[str, Any]], folder: Path = Path()) -> Experiment:
        """Change some keys. Paths are relative to `folder`."""
        merged = {name: dict(table) for name, table in self.tables.items()}
        for name, table in tables.items():
            if name == "landscape":
                if self.graph is not None and (others := table.keys() - Edits.model_fields.keys()):
                    raise SkerryError(
                        f'The landscape is a graph, so "{min(others)}" does not apply. Only '
                        '"attributes", "degrade" and "remove" do.'
                    )
                merged[name] = _merge_landscape(merged[name], _anchored(table, folder))
            elif name == "sweep":
                merged[name] |= _anchored(_flatten(table), folder)
            else:
                merged[name] |= _anchored_series(table, folder) if name == "series" else table
        return replace(self, tables=merged)

    def with_start(self, initial: Mapping[str, Any]) -> Experiment:
        """The states form one distribution, so naming any of them sets aside all earlier ones."""
        states = self.model.get("states", [])
        kept = self.tables["initial"]
        if any(name in states for name in initial):
            kept = {name: value for name, value in kept.items() if name not in states}
        return replace(self, tables=self.tables | {"initial": {**kept, **initial}})

    def with_graph(self, graph: Landscape) -> Experiment:
        """The experiment's edits apply to it, but not those of the model's own landscape."""
        edits = {
            key: value
            for key, value in self.tables["landscape"].items()
            if key in Edits.model_fields and value != self.usual_landscape.get(key)
        }
        return replace(self, graph=graph, tables=self.tables | {"landscape": edits})

    def refuse_stray_kernel(self, table: Mapping[str, Any]) -> None:
        """Under a kernel that was meant for a map, a file of weights would be read as distances."""
        old, keys = self.tables["landscape"], {"edges", "matrix", "graph"}
        if "kernel" in old and keys.isdisjoint(old) and {"kind", "kernel"}.isdisjoint(table):
            for key in keys & table.keys():
                raise SkerryError(
                    f'{self.place}, landscape: there is a kernel already, so "{key}" would be read '
                    'as distances. If it holds weights, add kind = "file" to start afresh. If it '
                    'holds distances, give the "kernel" beside it.'
                )

    def with_settings(self, settings: Mapping[str, Any], place: str) -> Experiment:
        """Apply keys such as "run.seed"."""
        tables: Tables = {}
        code, model = dict(self.code), dict(self.model)
        for key, value in settings.items():
            if key in CODE_KEYS:
                code[key] = named_code(key, value, Path(), place)
                continue
            if key in _MODEL_KEYS:
                model[key] = value
                continue
            name, _, rest = key.partition(".")
            if name not in TABLES or not rest:
                known = [f"{t}.{k}" for t in TABLES[:-1] for k in self.tables[t]]
                known += [f"parameters.{k}" for k in self.model.get("parameters", {})]
                ending = [candidate for candidate in known if candidate.endswith(f".{key}")]
                raise SkerryError(
                    f'{place}: unknown setting "{key}". Write table.key, where the table is one '
                    f"of {', '.join(TABLES)}. {suggest(next(iter(ending), key), known)}"
                )
            inner, _, innermost = rest.partition(".")
            if innermost and name in ("landscape", "noise", "series"):
                table = tables.setdefault(name, {})
                stated = self.model.get(name, {}) | self.tables[name] | table
                # A column's name may hold dots, while edits are tables within tables.
                path = innermost.split(".") if inner in Edits.model_fields else [innermost]
                table[inner] = _with_value(stated.get(inner), path, value)
            else:
                tables.setdefault(name, {})[rest.strip('"')] = value
        return replace(self, code=code, model=model).overlay(tables)

    def refuse_swept(self, keys: list[str]) -> None:
        for key in keys:
            if key in self.tables["sweep"]:
                raise SkerryError(
                    f'{self.place}: "{key}" is swept, so a single value would be ignored. '
                    f"Change the sweep instead: sweep.{key}=[...]."
                )


def _with_value(old: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    table = old if isinstance(old, dict) else {}
    return table | {path[0]: _with_value(table.get(path[0]), path[1:], value)}


def _merge_landscape(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """Another kind sheds the keys that only other kinds take, and other files start afresh."""
    if "kind" not in new and old.get("kind") != "file" and new.keys() & {*FILE_KEYS}:
        new = new | {"kind": "file"}
    if "raster" in new:
        old = {key: value for key, value in old.items() if key != "nodes"}
    kind = new.get("kind")
    if isinstance(kind, str) and kind in KINDS:
        shed = {key for other in KINDS.values() for key in other.model_fields}
        shed -= set() if kind == "file" else KINDS[kind].model_fields.keys()
        old = {key: value for key, value in old.items() if key not in shed}
    return old | new


def _anchored(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    def anchor(value: Any) -> Any:
        if isinstance(value, list):
            return [anchor(item) for item in value]
        return str(folder / value) if isinstance(value, str) else value

    return {key: anchor(value) if names_file(key) else value for key, value in table.items()}


def names_file(key: str) -> bool:
    """Of a key of [landscape] or of a sweep."""
    is_series = key.startswith("series.") and key.endswith(".file")
    return is_series or key.removeprefix("landscape.") in FILE_KEYS


def with_series_files(series: Mapping[str, Any], change: Callable[[str], str]) -> dict[str, Any]:
    """The [series] tables, with each one's `file` passed through `change`."""
    return {
        name: table | {"file": change(table["file"])}
        if isinstance(table, dict) and isinstance(table.get("file"), str)
        else table
        for name, table in series.items()
    }


def _anchored_series(series: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    return with_series_files(series, lambda file: str(folder / file))


def _flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted `run.seed = ...` as nested tables."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        nested = isinstance(value, Mapping)
        flat |= _flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def plain(value: Any) -> Any:
    """NumPy values, tuples, ranges and paths as the types that a TOML file would give."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):  # also a pandas Series
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def parse_setting(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is TOML or else plain text."""
    key, equals, value = text.partition("=")
    if not equals:
        raise SkerryError(f'--set {text}: write key=value, as in "--set run.seed=2".')
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), value.strip()


def _find(source: Any, folder: Path, asker: str) -> tuple[dict[str, Any], Path, str]:
    """The document behind a catalogue name, a path or a dictionary, with its path and place."""
    if isinstance(source, Mapping):
        return dict(source), folder / "model", "the model" if "time" in source else "the experiment"
    if not isinstance(source, str | os.PathLike):
        raise SkerryError(f"{asker}expected a catalogue name or a file, not {source!r:.60}.")
    models, path = catalogue(), folder / source
    if isinstance(source, str) and source in models:
        return read_toml(models[source]), models[source], source
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113 - never raises
        raise SkerryError(
            f'{asker}"{source}" is neither a file nor in the catalogue. '
            + suggest(str(source), [*models, *(p.name for p in path.parent.glob("*.toml"))])
        )
    return read_toml(path), path, str(path)


def load_experiment(source: Source) -> Experiment:
    """From an experiment file, a model file, a catalogue name, or either file as a dictionary."""
    document, path, place = _find(source, Path(), "")
    if "model" not in document and document.keys() & {"time", "rule", "states", "counts"}:
        return _from_model(document, path, place)
    table = check(_ExperimentTable, document, place)
    experiment = _from_model(*_find(table.model, path.parent, f"{place}, model: "))
    experiment = replace(
        experiment,
        name=experiment.name if isinstance(source, Mapping) else path.stem,
        place=place,
        model=experiment.model | {key: document[key] for key in _MODEL_KEYS if key in document},
        description=table.description or experiment.description,
        code={
            key: named_code(key, text, path.parent, place)
            for key in CODE_KEYS
            if (text := getattr(table, key)) is not None
        },
    )
    tables = {name: getattr(table, name) for name in TABLES if name != "initial"}
    experiment.refuse_stray_kernel(table.landscape)
    return experiment.overlay(tables, path.parent).with_start(table.initial)


def _from_model(document: dict[str, Any], path: Path, place: str) -> Experiment:
    description = parse_model(document, place).description
    rules = {key: value for key, value in document.items() if key not in DEFAULTS}
    if "series" in rules:
        rules["series"] = _anchored_series(rules["series"], path.parent)
    experiment = Experiment(path.stem, place, description, rules, place, {t: {} for t in TABLES})
    experiment = replace(experiment, usual_landscape=document.get("landscape", {}))
    return experiment.overlay({name: document.get(name, {}) for name in DEFAULTS}, path.parent)
