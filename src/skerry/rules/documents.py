"""Read text and TOML files, and check tables against a schema with errors in plain words."""

import codecs
import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from skerry.errors import SkerryError, suggest

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise SkerryError(
            f"{path}: no such file. A path in a file is relative to that file's folder."
        ) from None
    except (OSError, ValueError) as error:
        raise SkerryError(f"{path}: cannot read it ({error}). Check the path.") from None


def read_text(path: Path) -> str:
    """UTF-8, or whatever a byte-order mark declares, with any line ends."""
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise SkerryError(
            f"{path}, line {line}: this is not UTF-8 text. Save the file with the encoding UTF-8."
        ) from None
    if "\0" in text:
        raise SkerryError(f"{path}: this is not UTF-8 text. Save it with the encoding UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise SkerryError(
            f"{path}: not valid TOML: {error}. Text and expressions go in straight quotes."
        ) from None


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) <= 1e308 and not math.isnan(value)


def _formula(value: Any) -> Any:
    if not (isinstance(value, str) or is_number(value)):
        raise ValueError("must be a finite number or an expression in quotes")
    return value


def _per_patch(value: Any) -> Any:
    if isinstance(value, list) and value and all(is_number(item) for item in value):
        return value
    if not (isinstance(value, str) or is_number(value)):
        raise ValueError("must be a finite number, a list of them or an expression in quotes")
    return value


Formula = Annotated[str | float, PlainValidator(_formula)]
PerPatch = Annotated[str | float | list[float], PlainValidator(_per_patch)]


class Table(BaseModel):
    """A table of a file: no unknown keys and no conversions."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


T = TypeVar("T", bound=Table)


def check(schema: type[T], table: Any, place: str) -> T:
    """Validate one table, reporting its first fault."""
    if not isinstance(table, Mapping):
        raise SkerryError(f"{place}: expected a table of keys and values, not {table!r}.")
    keys = [field.alias or name for name, field in schema.model_fields.items()]
    for key in table:
        if key not in keys:
            raise SkerryError(f'{place}: unknown key "{key}". {suggest(str(key), keys)}')
    try:
        return schema.model_validate(dict(table))
    except ValidationError as error:
        first = error.errors()[0]
    key = ".".join(str(part) for part in first["loc"] if not isinstance(part, int))
    if first["type"] == "missing":
        raise SkerryError(f'{place}: the key "{key}" is missing. Add it.')
    need = first["msg"].replace("Value error, ", "").replace("Input should", "must")
    need = need.replace("a valid dictionary", "a table").replace("a valid string", "text in quotes")
    need = need.replace("a valid integer", "a whole number").replace("a valid ", "a ")
    raise SkerryError(f'{place}: "{key}" is {first["input"]!r:.60}, but {need}.')
