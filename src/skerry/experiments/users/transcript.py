"""Write a live class or function out as a file, with what it uses.

A class from a notebook has no file of its own, and a script's file would start the run again. The
text cannot be true to every object, so each run tries it and says if it is not.
"""

import ast
import inspect
import math
from functools import cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from skerry.experiments.users.code import with_imports
from skerry.experiments.users.fingerprint import cell_content, installed_name, is_installed

_OPENING = "# Written out by Skerry from the objects that the run was given.\n"


class Transcript:
    """`missing` describes what has no text, such as a DataFrame."""

    def __init__(self, name: str, value: Any) -> None:
        self.missing: list[str] = []
        self._named: dict[str, Any] = {}
        self._parts: list[str] = []
        self._folders: list[Path] = []  # from which the user's own modules were imported
        try:
            self._define(name, value)
        except RecursionError:  # such as a list that holds itself
            self._leave_out(name, value)

    @property
    def files(self) -> dict[str, bytes]:
        words = f"Define {', '.join(self.missing)}, then delete this line."
        lines = [f"raise NotImplementedError({words!r})"] * bool(self.missing) + self._parts
        files = {"transcript.py": (_OPENING + "\n".join(lines) + "\n").encode()}
        for folder in dict.fromkeys(self._folders):
            files = with_imports(files, folder)
        return files

    def _define(self, name: str, value: Any) -> None:
        if name in self._named:
            if self._named[name] is not value:  # two scopes use one name
                self._leave_out(name, value)
            return
        self._named[name] = value
        if isinstance(value, ModuleType):
            text: str | None = f"import {value.__name__} as {name}"
            if not is_installed(value) and value.__file__:
                depth = value.__name__.count(".") + hasattr(value, "__path__")
                self._folders.append(Path(value.__file__).parents[depth])
        elif home := _home(value):
            text = f"from {home} import {value.__name__} as {name}"
        elif isinstance(value, type):
            text = self._class(name, value)
        elif isinstance(value, FunctionType):
            text = self._function(name, value)
        else:
            text = self._assignment(name, value)
        if text:
            self._parts.append(text)

    def _class(self, name: str, value: type) -> str:
        bases = [base for base in value.__bases__ if base is not object]
        # A subclass may have taken its base's name.
        names = [base.__name__ + "_" * (base.__name__ == name) for base in bases]
        for alias, base in zip(names, bases, strict=True):
            self._define(alias, base)
        body = [repr(value.__doc__ or "")]
        for key, member in vars(value).items():
            if isinstance(member, property):
                functions = [f for f in (member.fget, member.fset, member.fdel) if f]
            elif isinstance(member, staticmethod | classmethod):
                functions = [member.__func__]
            else:
                functions = [member.func if isinstance(member, cached_property) else member]
            if isinstance(functions[0], FunctionType) and not key.startswith("__annotate"):
                body += [self._function(key, function) or "" for function in functions]
            elif isinstance(member, type) and not key.startswith("__"):
                self._define(member.__name__, member)
                body.append(f"{key} = {member.__name__}")
            elif not key.startswith(("__", "_abc_")):
                body.append(self._assignment(key, member) or "")
        lines = [f"    {line}" for part in body for line in ["", *part.split("\n")]][1:]
        return "\n".join(["", f"class {name}({', '.join(names)}):", *map(str.rstrip, lines)])

    def _function(self, name: str, function: Any) -> str | None:
        wrapper, function = function, inspect.unwrap(function)
        node = _definition(function)
        # A wrapper comes back only if the text has it as a decorator.
        if node is None or (wrapper is not function and not getattr(node, "decorator_list", [])):
            return self._leave_out(name, function)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        outer = {key: cell_content(cell) for key, cell in cells if key != "__class__"}
        own = {*function.__code__.co_varnames, *function.__code__.co_cellvars}
        for used in (n.id for n in ast.walk(node) if isinstance(n, ast.Name)):
            if used not in own and used in (
                scope := outer if used in outer else function.__globals__
            ):
                self._define(used, scope[used])
        # Defaults were evaluated when the function was defined, perhaps in a loop.
        values = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        written = [ast.parse(self._value(name, v) or "None", mode="eval").body for v in values]
        node.args.defaults = [written.pop(0) for _ in node.args.defaults]
        node.args.kw_defaults = [default and written.pop(0) for default in node.args.kw_defaults]
        if isinstance(node, ast.Lambda):
            return f"{name} = {ast.unparse(node)}"
        return ast.unparse(node) + f"\n{name} = {node.name}" * (node.name != name)

    def _assignment(self, name: str, value: Any) -> str | None:
        return (text := self._value(name, value)) and f"{name} = {text}"

    def _value(self, name: str, value: Any) -> str | None:
        if isinstance(value, np.ndarray) and (text := _literal(value.tolist())):
            self._define("numpy", np)
            return f"numpy.array({text}, {str(value.dtype)!r})"
        return _literal(value) or self._leave_out(name, value)

    def _leave_out(self, name: str, value: Any) -> str | None:
        self.missing.append(f"{name} (a {type(value).__name__})")
        return None


def _home(value: Any) -> str | None:
    """The installed module that the value can be imported from."""
    if (found := installed_name(value)) is None:
        return None
    return "skerry" if found[0].startswith("skerry.") else found[0]  # its submodules are private


def _definition(function: Any) -> ast.FunctionDef | ast.Lambda | None:
    try:
        tree = ast.parse("".join(inspect.findsource(function)[0]))
    except (OSError, SyntaxError, TypeError):
        return None
    code = function.__code__
    found = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and getattr(node, "name", "<lambda>") == code.co_name
        and [*getattr(node, "decorator_list", []), node][0].lineno == code.co_firstlineno
    ]
    return found[0] if len(found) == 1 else None


def _literal(value: Any) -> str | None:
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or type(value) in (bool, int, float, str, bytes, range):
        return repr(value)
    if type(value) not in (dict, list, tuple, set, frozenset):
        return None
    items = [_literal(item) or "" for item in (value.items() if type(value) is dict else value)]
    if not all(items):
        return None
    listed = ", ".join(sorted(items) if isinstance(value, set | frozenset) else items)
    if type(value) is tuple:
        return f"({listed}{',' * (len(items) == 1)})"
    return f"[{listed}]" if type(value) is list else f"{type(value).__name__}([{listed}])"
