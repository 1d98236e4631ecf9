"""Write out a model file's [[each]] blocks, which repeat declarations over an index."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import Field

from skerry.errors import SkerryError
from skerry.rules.documents import Formula, Table, check
from skerry.rules.switches import Switches

MAX_MEMBERS = 200
_INDEX = re.compile(r"\{\s*i\s*(?:([+-])\s*(\d{1,3})\s*)?\}")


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
        for i in range(int(first), int(last) + 1):
            for key in raw.keys() - {"first", "last"}:
                member = _fill(raw[key], i)
                if isinstance(member, list):
                    expanded[key] = expanded.get(key, []) + member
                else:
                    stated = expanded.get(key, {})
                    expanded[key] = stated | {k: v for k, v in member.items() if k not in stated}
    return expanded


def _fill(value: Any, i: int) -> Any:
    if isinstance(value, str):
        return _INDEX.sub(lambda m: str(i + int(m[1] + m[2]) if m[1] else i), value)
    if isinstance(value, dict):
        return {_fill(key, i): _fill(item, i) for key, item in value.items()}
    return [_fill(item, i) for item in value] if isinstance(value, list) else value
