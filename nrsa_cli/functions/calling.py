"""Calls a user's objective at one point. This runs in worker processes, and imports no NumPy of its own."""

import errno
import signal
import time
from pathlib import Path
from typing import Any, NamedTuple

from nrsa_cli.common.digests import content_digest
from nrsa_cli.errors import NrsaError, StorageError
from nrsa_cli.functions import work_folder
from nrsa_cli.functions.arguments import arguments, written_values
from nrsa_cli.functions.code import UserCode
from nrsa_cli.functions.command import Finished, run_program
from nrsa_cli.functions.loading import describe, load_callable
from nrsa_cli.functions.outputs import OutputRule, from_last_line, read_outputs
from nrsa_cli.problems.values import FAILED, KILLED, OK, Evaluation, failure, from_returned

_FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_MACHINE_TROUBLE = (*_NO_ROOM, errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)
_SHOWN = 4000


class Callee(NamedTuple):
    """What a worker must know to call an objective."""

    code: UserCode
    outputs: tuple[OutputRule, ...]
    spellings: tuple[tuple[str, str, str], ...]
    timeout: float | None
    watched: bool  # whether an edit to its files must end the run


def status_after_death(exit_code: int) -> str:
    """A process that exits or crashes has failed. One that is killed may be the machine's victim."""
    return KILLED if -exit_code in _FROM_OUTSIDE else FAILED


def from_exception(error: BaseException) -> Evaluation:
    """A failed call, unless the trouble is the machine's and says nothing of the point."""
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        raise _trouble("the objective could not write", error)
    return failure(*describe(error))


def _trouble(what: str, error: OSError) -> StorageError:
    return StorageError(
        f"{what} ({error.strerror}). That call is not logged, and all earlier ones are. Free some space or "
        "lower 'parallel' and --jobs, then run the same command again."
    )


class Caller:
    """One objective, ready to be called."""

    def __init__(self, callee: Callee) -> None:
        self._callee, self._code = callee, callee.code
        self._stamps: dict[str, tuple[int, int]] = {}
        self._templates: dict[str, Any] = {}
        self._refuse_edits()
        self._function = load_callable(callee.code) if callee.code.python else None

    def __call__(self, point: Any, work: Path | None) -> Evaluation:
        if self._function is None:
            self._refuse_edits()  # a command reads its files again at each call
        started = time.perf_counter()
        evaluation = self._call_function(point) if self._function else self._call_command(point, work)
        return evaluation._replace(seconds=time.perf_counter() - started)

    def _call_function(self, point: Any) -> Evaluation:
        assert self._function is not None
        try:
            if isinstance(point, dict):
                return from_returned(self._function(**point))
            import numpy as np

            return from_returned(self._function(np.array(point)))
        except BaseException as error:  # sys.exit() too
            return from_exception(error)

    def _call_command(self, point: Any, work: Path | None) -> Evaluation:
        line = arguments(self._code.command, point, self._callee.spellings)
        if work is None:
            return self._run(line, self._code.folder)
        try:
            filled = self._fill_templates(point)
        except NrsaError:
            raise
        except Exception as error:
            return failure(f"a template cannot be filled at this point ({error})")
        try:
            work_folder.furnish(work, self._code, filled)
            work_folder.backdate(work, self._output_files)
            evaluation = self._run([work_folder.relocated(word, self._code) for word in line], work)
            work_folder.require_room(work)
        except OSError as error:
            raise _trouble(f"{error.filename or work} cannot be used", error) from None
        return evaluation

    @property
    def _output_files(self) -> list[str]:
        return [rule.file for rule in self._callee.outputs if rule.file]

    def _fill_templates(self, point: Any) -> dict[str, bytes]:
        values = written_values(point, self._callee.spellings)
        for target, source in self._code.templates:
            if target not in self._templates:
                from nrsa_cli.functions.templates import Template

                self._templates[target] = Template(self._code.folder / source, values)
        return {target: template.fill(values) for target, template in self._templates.items()}

    def _run(self, line: list[str], folder: Path) -> Evaluation:
        try:
            finished = run_program(line, folder)
        except OSError as error:
            if error.errno in _MACHINE_TROUBLE:
                raise _trouble(f"'{line[0]}' could not be started", error) from None
            return failure(f"'{line[0]}' cannot be run: {error.strerror}")
        if finished.status:
            return _bad_exit(finished)
        if self._callee.outputs:
            stale = work_folder.untouched(folder, self._output_files)
            outputs = read_outputs(self._callee.outputs, finished.printed, folder, stale)
            evaluation = Evaluation(OK, outputs=outputs)
        else:
            evaluation = from_last_line(finished.printed)
        if evaluation.status == OK and evaluation.outputs is None:
            return evaluation
        return evaluation._replace(detail=failure("", finished.errors[-_SHOWN:]).detail)

    def _refuse_edits(self) -> None:
        """Values from edited code must not be logged under the old code's name."""
        for name, expected in self._code.files if self._callee.watched else ():
            path = self._code.folder / name
            if not path.exists():
                continue
            stamp = path.stat().st_mtime_ns, path.stat().st_size
            if self._stamps.get(name) != stamp and content_digest(path.read_bytes()) != expected:
                raise NrsaError(f"{name} has changed since this run began. Run the command again.")
            self._stamps[name] = stamp


def _bad_exit(finished: Finished) -> Evaluation:
    code = finished.status
    how = f"exited with status {code}" if code > 0 else f"was ended by signal {-code}"
    detail = finished.errors if finished.errors.strip() else finished.printed
    return failure(f"the command {how}", detail[-_SHOWN:])._replace(status=status_after_death(code))
