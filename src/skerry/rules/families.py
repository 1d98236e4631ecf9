"""Write out a model file's [[each]] blocks, which repeat declarations over an index or a pair."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import product
from typing import Any

from pydantic import Field

from skerry.errors import SkerryError
from skerry.rules.documents import Formula, Table, check
from skerry.rules.switches import Switches

MAX_MEMBERS = 200
MAX_PAIRED = 50
_INDEX = re.compile(r"\{\s*([ij])\s*(?:([+-])\s*(\d{1,3})\s*)?\}")
_PAIRED = re.compile(r"\{\s*j\s*([+-]\s*\d{1,3}\s*)?\}")
_JOINED = re.compile(r"\{\s*([ij])[\s\d+-]*\}\{\s*(?!\1)[ij][\s\d+-]*\}")


class _EachTable(Table):
    first: Formula
    last: Formula
    states: list[str] = Field(default_factory=list)
    counts: list[str] = Field(default_factory=list)
    species: list[str] = Field(default_factory=list)
    rule: list[dict[str, Any]] = Field(default_factory=list)
    parameters: dict[str, Any] = Field(default_factory=dict)
    let: dict[str, Any] = Field(default_factory=dict)
    layers: dict[str, Any] = Field(default_factory=dict)
    observe: dict[str, Any] = Field(default_factory=dict)
    initial: dict[str, Any] = Field(default_factory=dict)


def write_out(document: Mapping[str, Any], switches: Switches, place: str) -> dict[str, Any]:
    """Lists grow at their end. In tables, what the file states outright wins."""
    expanded = dict(document)
    for position, raw in enumerate(document.get("each", []), 1):
        here = f"{place}, each {position}"
        block = check(_EachTable, raw, here)
        first, last = (switches.value(end, here) for end in (block.first, block.last))
        if first % 1 or last % 1 or first < 0 or not -1 <= last - first < MAX_MEMBERS:
            raise SkerryError(
                f"{here}: the index runs from {first:g} to {last:g}. Give whole numbers from 0 "
                f"up, for at most {MAX_MEMBERS} members."
            )
        members = range(int(first), int(last) + 1)
        _refuse_joined(raw, members, here)
        written: dict[tuple[str, str], Any] = {}
        for i in members:
            for key in raw.keys() - {"first", "last"}:
                entries = _entries(raw[key], i, members, switches, here)
                if isinstance(raw[key], list):
                    expanded[key] = expanded.get(key, []) + entries
                else:
                    stated = expanded.get(key, {})
                    for name, value in entries if _PAIRED.search(repr(raw[key])) else ():
                        if written.setdefault((key, name), value) != value:
                            raise SkerryError(
                                f'{here}, {key}: "{name}" would be both {written[key, name]!r} and '
                                f"{value!r}. Put each index that its value reads in its name."
                            )
                    expanded[key] = stated | {k: v for k, v in entries if k not in stated}
    return expanded


def _refuse_joined(block: Mapping[str, Any], members: range, place: str) -> None:
    for found in _JOINED.finditer(repr(block)):
        seen: dict[str, tuple[int, int]] = {}
        for i, j in product(members[:MAX_PAIRED], repeat=2):
            if seen.setdefault(name := _fill(found[0], {"i": i, "j": j}, place), (i, j)) != (i, j):
                raise SkerryError(
                    f"{place}: {found[0]} is {name} both for the pair {seen[name]} and for "
                    f"{i, j}. Part the two numbers, as in a{{i}}_{{j}}."
                )


def _entries(given: Any, i: int, members: range, switches: Switches, place: str) -> list[Any]:
    """A list's items, or a table's keys with their values. One with {j} comes for every member."""
    entries = []
    entry: Any
    for entry in given if isinstance(given, list) else map(list, given.items()):
        is_rule = isinstance(entry, dict)
        if not _PAIRED.search(repr(entry | {"name": ""} if is_rule else entry)):
            entries.append(_fill(entry, {"i": i}, place))
            continue
        if len(members) > MAX_PAIRED:
            raise SkerryError(f"{place}: pairs can be made of at most {MAX_PAIRED} members.")
        if isinstance(entry, list) and not _PAIRED.search(entry[0]):
            raise SkerryError(
                f'{place}: "{entry[0]}" would get a value for each {{j}}. Put {{j}} in its name '
                "too."
            )
        for indices in ({"i": i, "j": j} for j in members):
            if not is_rule:
                entries.append(_fill(entry, indices, place))
            elif _is_wanted(entry, indices, switches, place):
                entries += _paired_rule(entry, indices, place)
    return entries


def _is_wanted(rule: dict[str, Any], indices: dict[str, int], switches: Switches, at: str) -> bool:
    when = rule.get("when")
    return not isinstance(when, str) or bool(switches.value(_fill(when, indices, at), at))


def _paired_rule(raw: dict[str, Any], indices: dict[str, int], place: str) -> list[dict[str, Any]]:
    """None, if nothing changes when a member meets itself."""
    change = raw.get("change")
    if isinstance(change, dict) and all(type(step) is int for step in change.values()):
        steps: Counter[str] = Counter()
        for name, step in change.items():
            steps[_fill(name, indices, place)] += step
        raw = raw | {"change": dict(steps)}
        if steps and not any(steps.values()):
            return []
    rule = _fill(raw, indices, place)
    if isinstance(rule.get("from"), list) and "with" not in rule and rule.get("to") in rule["from"]:
        rule["from"] = [state for state in rule["from"] if state != rule["to"]] or rule["to"]
    both = [side for side in (rule, rule.get("with")) if isinstance(side, dict)]
    return [rule] * (not all("to" in side and side.get("from") == side["to"] for side in both))


def _fill(value: Any, indices: dict[str, int], place: str) -> Any:
    def number(found: re.Match[str]) -> str:
        shift = int(found[2] + found[3]) if found[2] else 0
        return str(indices[found[1]] + shift) if found[1] in indices else found[0]

    if isinstance(value, str):
        return _INDEX.sub(number, value)
    if not isinstance(value, dict):
        return [_fill(x, indices, place) for x in value] if isinstance(value, list) else value
    table = {_fill(k, indices, place): _fill(x, indices, place) for k, x in value.items()}
    if len(table) < len(value) and "j" in indices:
        raise SkerryError(
            f"{place}: for i = {indices['i']} and j = {indices['j']}, a rule names one count "
            'twice. Leave that pair out, as with when = "{i} != {j}".'
        )
    return table
