"""Read a table of patches or links, keeping each cell as it was written."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from skerry.errors import SkerryError, suggest
from skerry.landscapes.landscape import Unreadable
from skerry.rules.documents import read_bytes, read_text

_PRESENCE = {"y": 1.0, "yes": 1.0, "true": 1.0, "n": 0.0, "no": 0.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Sheet:
    """Named columns, and the line of the file that each row came from."""

    place: str
    columns: dict[str, list[Any]]
    lines: list[int]
    separator: str = ","

    def renamed(self, names: Mapping[str, str], ours: tuple[str, ...]) -> "Sheet":
        """Apply `names` (our name = the file's), and find `ours` in any letter case."""
        columns = dict(self.columns)
        for name in ours:
            matches = [header for header in self.columns if header.casefold() == name]
            if len(matches) == 1:
                columns[name] = columns[matches[0]]
        for name, header in names.items():
            matches = [known for known in self.columns if known.casefold() == header.casefold()]
            header = matches[0] if len(matches) == 1 else header
            if header not in self.columns:
                raise SkerryError(
                    f'{self.place}: unknown column "{header}". {suggest(header, self.columns)}'
                )
            columns[name] = self.columns[header]
        return Sheet(self.place, columns, self.lines, self.separator)

    def require(self, name: str, remedy: str) -> None:
        if name not in self.columns:
            found = ", ".join(self.columns)
            raise SkerryError(f'{self.place}: no column "{name}" among {found}. {remedy}')

    def labels(self, name: str) -> list[str]:
        for line, label in zip(self.lines, self.columns[name], strict=True):
            if label is None or label == "":
                raise SkerryError(f'{self.place}, line {line}: "{name}" is empty. Fill it in.')
        return [str(label) for label in self.columns[name]]

    def values(self, name: str) -> list[Any]:
        """Numbers where the cells hold numbers or presences, None where empty, text elsewhere."""
        return [self._value(cell) if isinstance(cell, str) else cell for cell in self.columns[name]]

    def _value(self, cell: str) -> Any:
        if not cell:
            return None
        if _NUMBER.fullmatch(cell.replace(",", ".")):
            return self._number(cell)
        return _PRESENCE.get(cell.casefold(), cell)

    def _number(self, cell: str) -> float | Unreadable:
        if all(mark not in cell or self._decimal_marks == {mark} for mark in ".,"):
            return float(cell.replace(",", "."))
        return Unreadable(cell)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the file proves it uses: 1,234 alone proves nothing."""
        if self.separator == ",":
            return {"."}
        return {
            mark
            for column in self.columns.values()
            for cell in column
            if _NUMBER.fullmatch(cell.replace(",", ".")) and not _GROUPED.fullmatch(cell)
            for mark in ".,"
            if mark in cell
        }


def read_sheet(path: Path) -> Sheet:
    """A delimited text file with a header, or Parquet."""
    if path.suffix == ".parquet":
        return _read_parquet(path)
    text = read_text(path)
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        text = text[declared.end() - 1 :]
    separators = [declared[1]] if declared else [",", ";", "\t", "|"]
    first = next((line for line in text.split("\n") if line.strip(",;\t| ")), "")
    separator = max(separators, key=re.sub(r'"[^"]*"', "", first).count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise SkerryError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from None
    rows = [(line, row) for line, row in rows if any(row)]
    if len(rows) < 2:
        raise SkerryError(f"{path}: the table needs a header and at least one row.")
    (_, header), *rows = rows
    while not header[-1]:
        header.pop()
    for line, row in rows:
        if len(row) < len(header) or any(row[len(header) :]):
            raise SkerryError(
                f"{path}, line {line}: {len(row)} cells under a header of {len(header)}. "
                "The first line must name the columns, and each row must fill them."
            )
    columns: dict[str, list[Any]] = {}
    for i, name in enumerate(header):
        if name in columns:
            raise SkerryError(f'{path}: two columns are named "{name}". Rename one.')
        if name:
            columns[name] = [row[i] for _, row in rows]
    return Sheet(str(path), columns, [line for line, _ in rows], separator)


def _read_parquet(path: Path) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        table = pq.read_table(pa.BufferReader(read_bytes(path)))
    except (pa.ArrowException, OSError) as error:
        raise SkerryError(f"{path}: not a Parquet file ({error}). Save it again.") from None
    return Sheet(str(path), table.to_pydict(), list(range(1, table.num_rows + 1)))
