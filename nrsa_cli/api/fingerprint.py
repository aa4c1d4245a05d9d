"""Tells whether a Python objective is the one that filled a log.

Hashing its file would not do: a notebook has none, and a script also holds the call of `minimize` with its
budget. So the fingerprint covers the function's byte code, the user's functions that it names, and the
constants that they read. Plain lists and dicts that are only read have a digest of their own. Other mutable
objects are left out, except in `args`. A library's callable, such as a decorator's closure or an
interpolator, is searched for the user's code and the arrays that it holds.
"""

import dis
import hashlib
import inspect
import logging
import operator
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Set
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.common.digests import digest

_DEEPEST_WRAPPER, _LONGEST = 4, 100
_UNRELATED = (ModuleType, type, logging.Logger)  # these refer to the whole program, and decide no value

_PLACES = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
_PLACES.append(str(Path(sys.base_exec_prefix, "DLLs")))  # the compiled part of the library, on Windows
_LIBRARIES = tuple(map(os.path.normcase, _PLACES))
_SCALARS = (type(None), bool, int, float, complex, str, bytes, np.generic, PurePath, range)
_ASSIGNMENTS = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
_ITEM_CHANGES = ("STORE_SUBSCR", "DELETE_SUBSCR", "STORE_SLICE")
_CHANGING_METHODS = {
    "append",
    "extend",
    "insert",
    "pop",
    "popitem",
    "remove",
    "clear",
    "update",
    "setdefault",
}
_DEEPEST = 30


class Fingerprint(NamedTuple):
    code: str
    data: str | None  # of the global lists and dicts
    wrapped: str | None  # of what library callables, such as decorators, hold


def fingerprint(function: object, args: tuple[object, ...], outer: tuple[int, ...] = ()) -> Fingerprint:
    """Returns the function's digests. `outer` has the ids of the wrappers in which it was found."""
    walker = _ObjectiveWalker()
    walker.describe(function)  # the first time, only to learn which names are assigned to
    walker.seen.clear()
    walker.wrappers.clear()
    code = digest([walker.describe(function), walker.describe(args, whole=True)])
    tables = walker.tables.items()
    data = {
        name: _ObjectiveWalker().describe(table, whole=True)
        for name, table in tables
        if name not in walker.changed
    }
    held = (_held_by(one, (*outer, id(one))) for one in walker.wrappers if id(one) not in outer)
    wrapped = sorted(map(digest, filter(None, held)))
    return Fingerprint(code, digest(data) if data else None, digest(wrapped) if wrapped else None)


def function_name(function: Callable[..., Any]) -> str:
    while isinstance(function, partial):
        function = function.func
    name = getattr(function, "__name__", type(function).__name__)
    return "objective" if name == "<lambda>" else name


def _held_by(wrapper: Any, outer: tuple[int, ...]) -> list[object]:
    """Describes the user's code in a wrapper, or else its arrays, such as an interpolator's.

    Where there is code, the arrays are ignored, since they may be a cache.
    """
    if hasattr(type(wrapper), "fingerprint_parts"):
        return [fingerprint(code, data, outer) for code, data in wrapper.fingerprint_parts()]
    if isinstance(wrapper, operator.itemgetter | operator.attrgetter):
        return [repr(wrapper)]
    parts = list(parts_of(wrapper, _is_users_code))
    code: list[object] = [fingerprint(part, (), outer) for part in parts if _is_users_code(part)]
    return code or [_ObjectiveWalker().describe(part) for part in parts if isinstance(part, np.ndarray)]


def parts_of(value: object, is_whole: Callable[[object], bool], depth: int = 0) -> Iterator[object]:
    """Yields what an object holds, a few layers deep. A part that `is_whole` is not looked into."""
    if depth >= _DEEPEST_WRAPPER or isinstance(value, _UNRELATED):
        return
    for part in _direct_parts(value)[:_LONGEST]:
        yield part
        if not is_whole(part):
            yield from parts_of(part, is_whole, depth + 1)


def _direct_parts(value: Any) -> list[object]:
    if isinstance(value, list | tuple):
        return list(value[:_LONGEST])
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    parts = []
    if isinstance(value, FunctionType):
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # it is empty until the name is assigned
                parts.append(cell.cell_contents)
    if callable(value) and hasattr(type(value), "__self__"):  # a method
        return [value.__self__]
    slots = (name for kind in type(value).__mro__ for name in vars(kind).get("__slots__", ()))
    parts += [getattr(value, name, None) for name in slots if not name.startswith("__")]
    return [*parts, *getattr(value, "__dict__", {}).values()]


def _is_users_code(value: object) -> bool:
    owner = value if isinstance(value, FunctionType | type) else type(value)
    return callable(value) and not _is_library(owner.__module__)


def _is_plain_data(value: Any, depth: int = 0) -> bool:
    if type(value) in (list, tuple, dict) and depth < _DEEPEST:
        return all(
            _is_plain_data(item, depth + 1) for item in (value.items() if type(value) is dict else value)
        )
    return isinstance(value, (*_SCALARS, np.ndarray))


def _possibly_changed(steps: list[dis.Instruction]) -> set[str]:
    """Returns the globals that get an item set or a call such as `append`, as a cache does."""
    changed = set()
    for place, step in enumerate(steps):
        is_method = step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _CHANGING_METHODS
        if (is_method or step.opname in _ITEM_CHANGES) and (target := step.positions):
            begins_there = (s for s in steps[:place] if s.positions and s.positions[::2] == target[::2])
            owners = [s for s in begins_there if s.opname == "LOAD_GLOBAL"] or steps[place - 1 : place]
            changed |= {str(owner.argval) for owner in owners}
    return changed


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if isinstance(instruction.argval, CodeType):
            yield from _instructions(instruction.argval)
        elif instruction.opname != "NOP":
            yield instruction


def _is_library(module: str | None) -> bool:
    if module is None or module == "__main__" or module not in sys.modules:
        return False
    if module.partition(".")[0] == "nrsa_cli":  # wherever it is installed
        return True
    file = getattr(sys.modules[module], "__file__", None)
    return file is None or os.path.normcase(file).startswith(_LIBRARIES)


def _globals_read(function: FunctionType, steps: list[dis.Instruction]) -> dict[str, object]:
    """Returns the globals that a function reads, with the attributes it reads of the user's modules."""
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"} & function.__globals__.keys()
    attributes = {step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")}
    found = {name: function.__globals__[name] for name in names}
    for name, module in list(found.items()):
        if isinstance(module, ModuleType) and not _is_library(module.__name__):
            found |= {f"{name}.{inner}": vars(module)[inner] for inner in attributes & vars(module).keys()}
    return found


class _ObjectiveWalker:
    def __init__(self) -> None:
        self.seen: dict[int, object] = {}
        self.tables: dict[str, object] = {}  # the global lists and dicts
        self.changed: set[str] = set()
        self.wrappers: list[object] = []  # the libraries' callables
        self._assigned: set[str] = set()  # such as a counter of calls

    def describe(self, value: object, whole: bool = False, depth: int = 0) -> object:
        """Describes an object as JSON. With `whole`, the contents of mutable containers count too."""
        if isinstance(value, Path) and type(value).__name__ == "WindowsPath":  # so that a log can move
            return f"PosixPath({value.as_posix()!r})"
        if isinstance(value, _SCALARS):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, tuple | frozenset):
            return self._items(value, whole, depth)
        if id(value) in self.seen or depth > _DEEPEST:
            return None
        self.seen[id(value)] = value
        if isinstance(value, list | Set | Mapping | np.ndarray):
            return self._items(value, whole, depth) if whole else None
        return self._object(value, whole, depth + 1)

    def _items(self, items: Any, whole: bool, depth: int) -> object:
        listed = items.items() if isinstance(items, Mapping) else items
        described = [self.describe(item, whole, depth + 1) for item in listed]
        return sorted(described, key=repr) if isinstance(items, Set | Mapping) else described

    def _object(self, value: Any, whole: bool, depth: int) -> object:
        if isinstance(value, partial):
            return self.describe((value.func, value.args, tuple(value.keywords.items())), whole, depth)
        if inspect.ismethod(value):
            self.wrappers += [value] if _is_library(type(value.__self__).__module__) else []
            return self.describe((value.__func__, value.__self__), whole, depth)
        if isinstance(value, FunctionType) and not _is_library(value.__module__):
            return self._function(value, depth)
        if hasattr(type(value), "to_numpy"):  # a DataFrame or a Series
            return self.describe(value.to_numpy(), whole, depth)
        if isinstance(value, ModuleType):
            return None
        if hasattr(value, "__wrapped__"):  # by a library's decorator
            return self.describe(value.__wrapped__, whole, depth)
        kind = value if isinstance(value, type) else type(value)
        if _is_library(kind.__module__):
            self.wrappers += [value] if callable(value) and value is not kind else []
            return getattr(value, "__name__", kind.__name__)
        methods = [method for method in vars(kind).values() if isinstance(method, FunctionType)]
        state = {} if value is kind else getattr(value, "__dict__", {})
        return [self.describe(tuple(methods), depth=depth), self._named(state, whole, depth)]

    def _function(self, function: FunctionType, depth: int) -> object:
        steps = list(_instructions(function.__code__))
        self._assigned.update(step.argval for step in steps if step.opname in _ASSIGNMENTS)
        captured = _globals_read(function, steps)
        self.changed |= _possibly_changed(steps) | self._assigned
        self.tables |= {n: v for n, v in captured.items() if type(v) in (list, dict) and _is_plain_data(v)}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # it is empty until the name is assigned
                captured[name] = cell.cell_contents
        code = [[step.opname, self.describe(step.argval)] for step in steps]
        defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
        return [code, self.describe(defaults, depth=depth), self._named(captured, False, depth)]

    def _named(self, values: Mapping[str, object], whole: bool, depth: int) -> object:
        names = sorted(name for name in values if name not in self._assigned)
        return {name: self.describe(values[name], whole, depth) for name in names}
