"""A class or function of the user's. Naming one in a file runs nothing until that is allowed."""

import hashlib
import re
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from skerry.errors import SkerryError, in_users_code, suggest
from skerry.rules.documents import read_bytes

CODE_KEYS = {"agent": "Class", "limit": "function"}  # an experiment's keys that name Python


@dataclass(frozen=True)
class Code:
    name: str
    source: bytes  # a file that defines it, for the recipe
    path: Path | None = None  # of that file, if it was named
    allowed: bool = False
    given: Any = None  # the object itself, if it came from Python
    notes: tuple[str, ...] = ()

    @property
    def digest(self) -> str:
        text = self.source.replace(b"\r\n", b"\n")
        return hashlib.sha256(self.name.encode() + b":" + text).hexdigest()

    @property
    def value(self) -> Any:
        if self.path is None:
            return self.given
        if not self.allowed:
            raise SkerryError(
                f"{self.path}: the experiment names this Python file, which could do anything on "
                "your machine. If you trust it, add --allow-python (allow_python=True in Python)."
            )
        names = vars(_run_file(self.path, self.path.absolute().parent, self.source))
        if self.name not in names:
            known = [name for name, value in names.items() if callable(value)]
            raise SkerryError(f'{self.path} defines no "{self.name}". {suggest(self.name, known)}')
        return names[self.name]


def named_code(key: str, text: Any, folder: Path, place: str) -> Code:
    file, _, name = text.rpartition(":") if isinstance(text, str) else ("", "", "")
    if not (file.endswith(".py") and name.isidentifier()):
        raise SkerryError(f'{place}: "{key}" is {text!r:.60}. Write "file.py:{CODE_KEYS[key]}".')
    path = folder / file
    source = read_bytes(path)
    imported = re.findall(r"(?m)^\s*(?:from|import) +(\w+)", source.decode(errors="replace"))
    beside = [
        module
        for module in dict.fromkeys(imported)
        if path.with_name(f"{module}.py").exists()
        or (path.parent / module / "__init__.py").exists()
    ]
    return Code(name, source, path, notes=lacking(key, beside))


def lacking(key: str, missing: list[str]) -> tuple[str, ...]:
    note = f"recipe/{key}.py needs {', '.join(missing)}, which the result does not hold."
    return (f"{note} Keep your own code to repeat this run.",) * bool(missing)


@cache
def _run_file(path: Path, folder: Path, source: bytes) -> ModuleType:
    """From the text that was read and recorded, which worker processes are sent as well."""
    module = ModuleType(f"_skerry_user_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(folder / path.name)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    sys.path.insert(0, str(folder))  # as for a script, files beside it can be imported
    try:
        with in_users_code(str(path)):
            exec(compile(source, str(path), "exec"), vars(module))
    finally:
        sys.path.remove(str(folder))
    return module
