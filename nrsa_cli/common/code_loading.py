"""Imports a user's Python function, finds out what it takes and what it loads, and describes its errors."""

import inspect
import json
import multiprocessing  # noqa: F401  (it claims the name __mp_main__ when it is first imported)
import os
import sys
import sysconfig
import traceback
from annotationlib import Format
from collections.abc import Callable, Iterator, Sequence
from functools import cache, reduce
from importlib import import_module, util
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from nrsa_cli.common.digests import PACKAGE, content_digest
from nrsa_cli.common.text import printable
from nrsa_cli.common.user_code import UserCode, file_digests, is_file, stamp_of, with_imports
from nrsa_cli.errors import NrsaError

_OUR_FOLDERS = (
    "algorithms",
    "api",
    "common/code_loading.py",
    "experiment",
    "problems",
    "simulator",
    "study",
    "workers",
)
_OUR_FRAMES = (
    *(str(PACKAGE / name) for name in _OUR_FOLDERS),
    "<frozen",
)


class Fault(NamedTuple):
    reason: str  # one line
    detail: str = ""  # a traceback


def load_callable(code: UserCode) -> Callable[..., Any]:
    source, _, attribute = (code.python or "").rpartition(":")
    sys.dont_write_bytecode = True  # cached bytecode can outlast a quick edit
    os.chdir(code.folder)
    sys.path.insert(0, str(code.folder))
    module = _load_file(code.folder / source) if source.endswith(".py") else import_module(source)
    try:
        function: object = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        function = None
    if not callable(function):
        raise NrsaError(f"{source} has no function '{attribute}'. Check the name after the colon.")
    return function


def _load_file(path: Path) -> ModuleType:
    sys.path.insert(0, str(path.parent))
    name = path.stem
    if "." in name or name in sys.modules:
        # A pool's processes could not import it by name. They do load the main script, from its path.
        name = "__mp_main__"
        sys.modules["__main__"].__file__ = str(path)
    # As a package too, so that `from . import sibling` works.
    spec = util.spec_from_file_location(name, path, submodule_search_locations=[str(path.parent)])
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Inspection(NamedTuple):
    """What loading an algorithm has shown."""

    parameters: tuple[str, ...]  # those after `problem` and `rng` that it takes by name
    files: tuple[Path, ...]  # the user's modules that it has imported, or names in an import statement
    takes_others: bool = True  # through **params, or for all that can be told


def inspect_code(code: UserCode) -> Inspection:
    before = _users_modules()
    solve = load_callable(code)
    try:
        parameters = list(signature_of(solve).parameters.values())
    except ValueError:  # compiled code may have no signature
        parameters = []
    by_name = [one for one in parameters[2:] if one.kind is one.POSITIONAL_OR_KEYWORD]
    by_name += [one for one in parameters if one.kind is one.KEYWORD_ONLY]
    files = sorted(_users_modules() - before)
    for root in map(Path, sys.path):  # an import within a function has not run yet
        if root.is_absolute() and root != PACKAGE.parent and not _is_installed(root):
            files = with_imports(code.folder, files, root)
    resolved = {(code.folder / file).resolve() for file in files}
    takes_others = not parameters or any(one.kind is one.VAR_KEYWORD for one in parameters)
    return Inspection(tuple(one.name for one in by_name), tuple(sorted(resolved)), takes_others)


def _users_modules() -> set[Path]:
    """Returns the files of the loaded modules that belong to no installed package."""
    names = (vars(one).get("__file__") for one in list(sys.modules.values()) if type(one) is ModuleType)
    return {path for name in names if isinstance(name, str) and (path := _users_file(name))}


@cache
def _users_file(name: str) -> Path | None:
    path = Path(name).absolute()
    return path.resolve() if not _is_installed(path) and is_file(path) else None


def _is_installed(path: Path) -> bool:
    libraries = (PACKAGE, Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix, "DLLs"))
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return in_packages or any(map(path.is_relative_to, libraries))


class EditWatch:
    """Keeps the results of code that is edited during a run from being stored as those of the old code."""

    def __init__(self, codes: Sequence[UserCode]) -> None:
        self._codes = codes
        self._stamps: dict[Path, str] = {}

    def refuse(self) -> None:
        for code in self._codes:
            for name in self._edited_files(code):
                raise NrsaError(f"{name} has changed since this run began. Run the command again.")

    def _edited_files(self, code: UserCode) -> Iterator[str]:
        for name, expected in code.files:
            path = code.folder / name
            if path.exists() and self._stamps.get(path) != (stamp := stamp_of(path)):
                if content_digest(path.read_bytes()) != expected:
                    yield name
                self._stamps[path] = stamp
        for link in code.links:
            path = code.folder / link.name
            if link.stamp and path.exists() and stamp_of(path) != link.stamp:
                yield link.name


class LateImports:
    """The user's modules that this process has loaded beyond the files of some codes, each with its digest.

    Only running the code shows them, so each trial stores them as text, which `are_unchanged` checks.
    """

    def __init__(self, codes: Sequence[UserCode]) -> None:
        self._folder = codes[0].folder.resolve()
        self._known = {(code.folder / name).resolve() for code in codes for name, _ in code.files}
        self._digests: dict[str, str] = {}
        self._module_count, self._edits = 0, EditWatch(codes)

    def as_text(self) -> str | None:
        """Raises if a module may have been loaded from a file that was edited since the run began."""
        if self._module_count != len(sys.modules):
            self._edits.refuse()
            self._module_count, new = len(sys.modules), _users_modules() - self._known
            self._known |= new
            names = (path.relative_to(self._folder) if self._folder in path.parents else path for path in new)
            self._digests.update(file_digests(self._folder, names))
        return json.dumps(self._digests) if self._digests else None

    @staticmethod
    def are_unchanged(text: str, folder: Path) -> bool:
        stored = json.loads(text)
        try:
            return dict(file_digests(folder, map(Path, stored))) == stored
        except NrsaError:  # one is gone
            return False


def describe_error(error: BaseException) -> Fault:
    """Describes an error. The traceback shows only the user's own frames, if there are any."""
    if isinstance(error, NrsaError):
        return Fault(printable(str(error)))
    report = traceback.TracebackException.from_exception(error)
    theirs = [frame for frame in report.stack if not frame.filename.startswith(_OUR_FRAMES)]
    report.stack[:] = theirs or report.stack
    reason = f"{type(error).__name__}: {error}".strip().splitlines()[0][:300]
    return Fault(printable(reason), printable("".join(report.format())[-8000:]))


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """Leaves the annotations as text, since they may name types that only a type checker imports."""
    return inspect.signature(function, annotation_format=Format.STRING)
