"""A checksum of a live class or function, and of all that it can reach."""

import hashlib
import secrets
import sys
import sysconfig
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LIBRARY = sysconfig.get_path("stdlib")
_SCALARS = (type(None), bool, int, float, complex, str, bytes, range)


def is_installed(module: ModuleType) -> bool:
    """Whether it belongs to a library, which nobody edits between two runs."""
    if module.__name__.partition(".")[0] in ("skerry", "mesa"):
        return True
    if (file := getattr(module, "__file__", None)) is None:
        return module.__name__ != "__main__"
    return file.startswith(_LIBRARY) or bool(
        {"site-packages", "dist-packages"} & {*Path(file).parts}
    )


def installed_name(value: Any) -> tuple[str, str] | None:
    """The library's module and the name there, if the value can be imported from one."""
    name, module = getattr(value, "__name__", None), getattr(value, "__module__", None)
    if isinstance(name, str) and isinstance(module, str) and module in sys.modules:
        found = sys.modules[module]
        return (module, name) if is_installed(found) and vars(found).get(name) is value else None
    return None


class Fingerprint:
    """Equal digests mean equal behaviour, but for files and such that the code reads as it runs.

    `modules` are the user's own, whose contents went into the digest.
    """

    def __init__(self, value: Any) -> None:
        self.modules: dict[str, ModuleType] = {}
        self._seen: dict[int, tuple[int, Any]] = {}
        try:
            self.digest = hashlib.sha256(self._text(value).encode()).hexdigest()
        except RecursionError:  # then it equals no other
            self.digest = secrets.token_hex(32)

    def _text(self, value: Any) -> str:
        if type(value) in _SCALARS:
            return repr(value)
        if isinstance(value, ModuleType) and is_installed(value):
            return value.__name__
        if callable(value) and (name := installed_name(value)):
            return ".".join(name)
        if type(value) not in (tuple, frozenset):  # whether these are shared is Python's whim
            if id(value) in self._seen:
                return f"@{self._seen[id(value)][0]}"
            self._seen[id(value)] = len(self._seen), value
        parts = [self._text(part) for part in self._parts(value)]
        ordered = sorted(parts) if type(value) in (set, frozenset) else parts
        return f"{type(value).__name__}({','.join(ordered)})"

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, ModuleType | type | FunctionType):
            name = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if (module := sys.modules.get(name)) and not is_installed(module):
                self.modules[name] = module
        if type(value) in (list, tuple, set, frozenset):
            yield from value
        elif type(value) is dict:
            yield from value.items()
        elif isinstance(value, ModuleType | type):
            yield getattr(value, "__bases__", ())
            for key, member in list(vars(value).items()):
                if isinstance(member, FunctionType) or not key.startswith(("__", "_abc_")):
                    yield key, member
        elif isinstance(value, FunctionType):
            scope, code = value.__globals__, value.__code__
            yield code, value.__defaults__, value.__kwdefaults__, vars(value)
            yield [(name, scope[name]) for name in _names(code) if name in scope]
            yield [cell_content(cell) for cell in value.__closure__ or ()]
        elif isinstance(value, CodeType):
            yield value.co_code, value.co_consts, value.co_names
        elif isinstance(value, property):
            yield value.fget, value.fset
        elif isinstance(value, cached_property):
            yield value.func
        elif isinstance(value, staticmethod | classmethod) or hasattr(type(value), "cache_info"):
            yield value.__wrapped__
        else:
            yield _state(value)


def _names(code: CodeType) -> list[str]:
    inner = [name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c)]
    return [*code.co_names, *inner]


def cell_content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has not been assigned yet
        return None


def _state(value: Any) -> Any:
    """What pickling would keep of it."""
    import joblib

    try:
        if isinstance(value, np.ndarray) or type(value).__module__.startswith("pandas"):
            return joblib.hash(value)
        reduced = value.__reduce_ex__(4)
    except Exception:  # such as an open file, which has no state to speak of
        return None
    if isinstance(reduced, str):
        return reduced
    return tuple(list(part) if isinstance(part, Iterator) else part for part in reduced)
