"""Loads and calls users' code. This runs in worker processes only."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from functools import reduce
from importlib import import_module, util
from pathlib import Path
from typing import Any

import numpy as np

from nrsa_cli.digests import PACKAGE, content_digest
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.command import run_command
from nrsa_cli.problems.objective import FAILED, OK, Evaluation, Objective
from nrsa_cli.problems.user_code import UserCode
from nrsa_cli.problems.values import as_value


def load_callable(code: UserCode) -> Callable[..., Any]:
    source, _, attribute = (code.python or "").rpartition(":")
    sys.dont_write_bytecode = True  # cached bytecode can outlast a quick edit
    os.chdir(code.folder)
    sys.path.insert(0, str(code.folder))
    module = _load_file(code.folder / source) if source.endswith(".py") else import_module(source)
    try:
        function: Any = reduce(getattr, attribute.split("."), module)
    except AttributeError:
        function = None
    if not callable(function):
        raise NrsaError(f"{source} has no function '{attribute}'. Check the name after the colon.")
    return function


def _load_file(path: Path) -> Any:
    sys.path.insert(0, str(path.parent))
    name = f"_user_{path.stem}" if path.stem in sys.modules else path.stem
    # As a package too, so that `from . import sibling` works.
    spec = util.spec_from_file_location(name, path, submodule_search_locations=[str(path.parent)])
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def describe(error: BaseException) -> tuple[str, str]:
    """One line, and a traceback that begins in the user's own code if it passes through any."""
    if isinstance(error, NrsaError):
        return str(error), ""
    report = traceback.TracebackException.from_exception(error)
    ours = (str(PACKAGE / "problems"), str(PACKAGE / "experiments"), str(PACKAGE / "optimizers"), "<frozen")
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)] or report.stack
    reason = f"{type(error).__name__}: {error}".strip().splitlines()[0][:300]
    return _encodable(reason), _encodable("".join(report.format())[-8000:])


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()


class Caller:
    """One objective, ready to be called."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._stamps: dict[str, tuple[int, int]] = {}
        self._refuse_edits()
        self._function = load_callable(objective.code) if objective.code.python else None

    def __call__(self, point: Any) -> Evaluation:
        if self._function is None:
            self._refuse_edits()  # a command reads its files again at each call
        started = time.perf_counter()
        return self._evaluate(point)._replace(seconds=time.perf_counter() - started)

    def _evaluate(self, point: Any) -> Evaluation:
        if self._function is None:
            return run_command(self._objective.code.command, self._objective.code.folder, point)
        try:
            returned = self._function(**point) if isinstance(point, dict) else self._function(np.array(point))
        except BaseException as error:  # sys.exit() too
            reason, detail = describe(error)
            return Evaluation(FAILED, reason=reason, detail=detail)
        try:
            return Evaluation(OK, as_value(returned))
        except (TypeError, ValueError, OverflowError) as error:
            return Evaluation(FAILED, reason=str(error))

    def _refuse_edits(self) -> None:
        """Values from edited code must not be logged under the old code's name."""
        code = self._objective.code
        for name, expected in code.files if self._objective.version is None else ():
            path = code.folder / name
            if path.exists() and self._stamps.get(name) != (
                stamp := (path.stat().st_mtime_ns, path.stat().st_size)
            ):
                if content_digest(path.read_bytes()) != expected:
                    raise NrsaError(f"{name} has changed since this run began. Run the command again.")
                self._stamps[name] = stamp
