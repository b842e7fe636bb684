"""What identifies a plug-in: its code, and every value and function of the user's that it uses.

Comments, docstrings, layout, its file and the rest of that file do not count.
"""

import ast
import copy
import hashlib
import inspect
import linecache
import textwrap
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from steinsim._utils.usercode import helper_of, is_users_module, outer_values, used_members

_MOST_DEPTH = 8
_MOST_SHOWN = 2000  # characters of a value, in the stored source


class FunctionSource(NamedTuple):
    essence: str
    source: str
    line: int


_written: WeakKeyDictionary[FunctionType, FunctionSource] = WeakKeyDictionary()


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


def _node_of(code: CodeType, text: str) -> ast.FunctionDef | ast.Lambda | None:
    """Find a function's syntax tree. Of lambdas on one line, it is the innermost that fits."""
    places = [(line, first) for line, _, first, last in code.co_positions() if line and last]
    innermost: ast.FunctionDef | ast.Lambda | None = None
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.FunctionDef) and node.name == code.co_name:
            first_line = min([node.lineno, *(part.lineno for part in node.decorator_list)])
            if first_line == code.co_firstlineno:
                return node
        elif isinstance(node, ast.Lambda) and node.lineno == code.co_firstlineno:
            begin, end = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
            if code.co_name == "<lambda>" and all(begin <= part <= end for part in places):
                innermost = node
    return innermost


def _constant(value: object) -> str:
    if isinstance(value, frozenset):  # its order depends on the hash seed
        return repr(sorted(map(repr, value)))
    return _instructions(value) if isinstance(value, CodeType) else repr(value)


def _instructions(code: CodeType) -> str:
    """Describe a function that has no source by its bytecode, which changes with Python."""
    constants = list(map(_constant, code.co_consts))
    return repr((code.co_code, constants, code.co_names, code.co_varnames))


def _holds(outer: CodeType, code: CodeType) -> bool:
    inner = (constant for constant in outer.co_consts if isinstance(constant, CodeType))
    return outer == code or any(_holds(constant, code) for constant in inner)


def _was_edited(code: CodeType, text: str) -> bool:
    """Return whether the file changed since its import. A notebook's cell has no file."""
    file = code.co_filename
    return Path(file).is_file() and not _holds(compile(text, file, "exec", dont_inherit=True), code)


def _read(code: CodeType) -> FunctionSource:
    text = "".join(linecache.getlines(code.co_filename))
    try:
        node = None if _was_edited(code, text) else _node_of(code, text)
    except SyntaxError:
        node = None
    if node is None:
        note = f"# {code.co_name} has no source"
        return FunctionSource(_instructions(code), note, code.co_firstlineno)
    bare = copy.deepcopy(node)
    if isinstance(bare, ast.Lambda):
        return FunctionSource(ast.unparse(bare), "", node.lineno)  # its text is in what names it
    bare.decorator_list, bare.returns = [], None
    for argument in ast.walk(bare.args):
        if isinstance(argument, ast.arg):
            argument.annotation = None
    if ast.get_docstring(bare) is not None:
        bare.body = bare.body[1:] or [ast.Pass()]
    lines = text.splitlines()[code.co_firstlineno - 1 : node.end_lineno]
    return FunctionSource(ast.unparse(bare), textwrap.dedent("\n".join(lines)), node.lineno)


def written(function: FunctionType) -> FunctionSource:
    """Return a function's source. It is read once, as its file may be edited later."""
    if function not in _written:
        linecache.checkcache(function.__code__.co_filename)
        _written[function] = _read(function.__code__)
    return _written[function]


class Fingerprinter:
    """Describes functions. `parts` is what a fingerprint hashes, and `sources` is for a reader."""

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.sources: list[str] = []
        self._seen: set[FunctionType] = set()

    def add(self, function: FunctionType) -> None:
        if function in self._seen:
            return
        self._seen.add(function)
        own = written(function)
        defaults = self._text((function.__defaults__, function.__kwdefaults__), function, 0)
        self.parts += [own.essence, defaults]
        for name, value in outer_values(function).items():
            text = self._text(value, function, 0)
            self.parts.append(f"{name} = {text}")
            if isinstance(value, ModuleType):
                alias = "" if value.__name__ == name else f" as {name}"
                self.sources.append(f"import {value.__name__}{alias}")
            elif not (helper := helper_of(function, value)):
                self.sources.append(f"{name} = {text[:_MOST_SHOWN]}")
            elif not written(helper).source:
                self.sources.append(f"{name} = {written(helper).essence}")
        if own.source:
            self.sources.append(own.source)

    def _text(self, value: Any, user: FunctionType, depth: int) -> str:
        inner = partial(self._text, user=user, depth=depth + 1)
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, int | float | complex | str | bytes | range):
            return repr(value)
        if helper := helper_of(user, value):
            self.add(helper)
            return helper.__name__
        if depth > _MOST_DEPTH:
            return "..."
        if isinstance(value, ModuleType):
            return value.__name__ + inner(used_members(value, user))
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{inner(key)}: {inner(value[key])}" for key in value) + "}"
        if isinstance(value, set | frozenset):
            return "{" + ", ".join(sorted(map(inner, value))) + "}"
        if isinstance(value, list | tuple):
            return "[" + ", ".join(map(inner, value)) + "]"
        if isinstance(value, partial):
            return f"partial({inner((value.func, value.args, value.keywords))})"
        if isinstance(value, MethodType):
            return f"{inner(value.__self__)}.{inner(value.__func__)}"
        if isinstance(value, type):
            return self._class_text(value, user, depth)
        if inspect.isroutine(value) or isinstance(value, np.ufunc):
            return str(value.__name__)
        if hasattr(value, "__array__"):
            return inner(np.asarray(value).tolist())
        if not hasattr(value, "__dict__"):  # a Fraction or a path; an address says nothing
            return repr(value).partition(" at 0x")[0]
        # A library's private attributes are caches and generators, which differ from run to run.
        is_own = self._is_users_class(type(value))
        state = {n: member for n, member in vars(value).items() if is_own or not n.startswith("_")}
        return inner(type(value)) + inner(state)

    @staticmethod
    def _is_users_class(kind: type) -> bool:
        module = inspect.getmodule(kind)
        return module is None or module.__name__ == "__main__" or is_users_module(module)

    def _class_text(self, kind: type, user: FunctionType, depth: int) -> str:
        if not self._is_users_class(kind):
            return kind.__name__
        members = {
            name: getattr(member, "fget", None) or getattr(member, "__func__", member)
            for name, member in vars(kind).items()
            if not name.startswith("__") or name in ("__init__", "__call__")
        }
        return kind.__name__ + self._text([members, kind.__bases__], user, depth + 1)
