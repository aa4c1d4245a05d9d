"""Pays for one call of a user's function. This runs in worker processes, and imports no NumPy of its own."""

import errno
import inspect
import time
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nrsa_cli.common.digests import content_digest
from nrsa_cli.common.files import in_use
from nrsa_cli.common.system import host
from nrsa_cli.common.user_code import UserCode, describe_error, environment, load_callable, stamp_of
from nrsa_cli.errors import NrsaError, StorageError
from nrsa_cli.problems.call import ERRORS, PRINTED, Call, CallInput, Text
from nrsa_cli.problems.values import OK, failure, from_returned
from nrsa_cli.simulator import work_folder
from nrsa_cli.simulator.program import ProgramResult, are_complete, run_program
from nrsa_cli.workers.processes import status_after_death

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_MACHINE_TROUBLE = (*_NO_ROOM, errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)
_SHOWN = 4000
_LONGEST_POLL_SECONDS = 1.0


class CallSpec(NamedTuple):
    """What a worker must know for all calls of a function."""

    code: UserCode
    files: tuple[str, ...]  # the files of the work folder whose text is wanted
    timeout: float | None
    watched: bool  # whether an edit to its files must end the run
    expects_curve: bool = False

    def evaluator(self, on_step: Callable[[int], None]) -> "Evaluator":
        return Evaluator(self, on_step)


def failed_call(reason: str, detail: str = "") -> Call:
    return Call.of(failure(reason, detail))


def from_exception(error: BaseException) -> Call:
    """Returns a failed call. A full disk raises instead, since it says nothing about the point."""
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        raise _trouble("the function could not write", error)
    return failed_call(*describe_error(error))


def _trouble(what: str, error: OSError) -> StorageError:
    return in_use(error) or StorageError(
        f"{what} ({error.strerror}). That call is not logged, and all earlier ones are. Free some space or "
        "lower 'parallel' and --jobs, then run the same command again."
    )


def as_parameters(function: Callable[..., Any], values: Mapping[str, Any]) -> Mapping[str, Any]:
    """Respells keywords such as µ or ℓ, as Python has respelled the function's parameters (NFKC)."""
    if "".join(values).isascii():
        return values
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return values
    respelled = {name: unicodedata.normalize("NFKC", name) for name in values}
    names = {name: other for name, other in respelled.items() if other in parameters and other not in values}
    return {names.get(name, name): value for name, value in values.items()}


def keywords_for(function: Callable[..., Any], given: CallInput) -> dict[str, Any]:
    """Returns the seed and the case's values that the function takes. Others may be meant for formulas."""
    offered = {**given.keywords, **({} if given.seed is None else {"seed": given.seed})}
    if not offered:
        return offered
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return dict(given.keywords)
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    return {
        n: value for n, value in offered.items() if n in parameters or (takes_any and n in given.keywords)
    }


class Evaluator:
    """One function, ready to be called. `on_step` gets the number of each step as it begins."""

    def __init__(self, order: CallSpec, on_step: Callable[[int], None]) -> None:
        self._order, self._code, self._on_step = order, order.code, on_step
        self._stamps: dict[str, str] = {}
        self._refuse_edits()
        self._function = load_callable(order.code) if order.code.python else None

    def pay(self, given: CallInput, work: Path | None) -> Call:
        if given.is_probe and self._function:
            return Call(OK, outputs=dict.fromkeys(keywords_for(self._function, given), True))
        if self._function is None:
            self._refuse_edits()  # a command reads its files again at each call
        started = time.perf_counter()
        call = self._call_python(self._function, given) if self._function else self._call_program(given, work)
        return call._replace(seconds=time.perf_counter() - started)

    def _call_python(self, function: Callable[..., Any], given: CallInput) -> Call:
        try:
            if isinstance(given.point, dict):
                returned = function(**as_parameters(function, given.point), **keywords_for(function, given))
            else:
                import numpy as np

                returned = function(np.array(given.point), **keywords_for(function, given))
            return Call.of(from_returned(returned, self._order.expects_curve))
        except BaseException as error:  # sys.exit() too
            return from_exception(error)

    def _call_program(self, given: CallInput, work: Path | None) -> Call:
        if given.fault:
            return failed_call(given.fault)
        if work is None:
            return self._run_steps(given, self._code.folder)
        pairs = zip(given.lines, self._code.all_steps, strict=True)
        lines = tuple(
            tuple(work_folder.relocated(word, step, self._code) for word in line) for line, step in pairs
        )
        try:
            work_folder.set_up_folder(work, self._code, given.files)
            work_folder.backdate(work, [*self._order.files, *filter(None, [self._code.wait_for])])
            call = self._run_steps(given._replace(lines=lines), work)
            work_folder.require_room(work)
        except OSError as error:
            raise _trouble(f"{error.filename or work} cannot be used", error) from None
        return call

    def _run_steps(self, given: CallInput, folder: Path) -> Call:
        printed = errors = ""
        for number in range(len(given.lines)):
            finished = self._run_step(number, given, folder)
            if isinstance(finished, Call):
                return finished
            printed, errors = _joined(printed, finished.printed), _joined(errors, finished.errors)
            if finished.status:
                call = _bad_exit(finished, self._code.step_name(number))
                return call._replace(text={PRINTED: printed, ERRORS: errors})
        if self._code.wait_for:
            self._on_step(len(given.lines))
            _wait_for(folder, self._code.wait_for, is_read=self._code.wait_for in self._order.files)
        text: Text = {name: work_folder.written_text(folder, name) for name in self._order.files}
        detail = failure("", errors[-_SHOWN:]).detail
        return Call(OK, detail=detail, text=text | {PRINTED: printed, ERRORS: errors})

    def _run_step(self, number: int, given: CallInput, folder: Path) -> ProgramResult | Call:
        """Runs one step. Returns a failed call if the step cannot begin."""
        step, name = self._code.all_steps[number], self._code.step_name(number)
        line, cwd = given.lines[number], folder / (step.cwd or "")
        if self._code.steps:
            self._on_step(number)
        if step.stdin and not (folder / step.stdin).is_file():
            return failed_call(f"there is no file '{step.stdin}' for the standard input of {name}")
        if step.cwd and not cwd.is_dir():
            return failed_call(f"there is no folder '{step.cwd}' for {name} to run in")
        own = given.environments[number] if given.environments else ()
        env = environment(own) | {"PWD": str(cwd.absolute())} if own or step.cwd else None
        try:
            return run_program(line, cwd, folder / step.stdin if step.stdin else None, env)
        except OSError as error:
            if error.errno in _MACHINE_TROUBLE:
                raise _trouble(f"'{line[0]}' could not be started", error) from None
            return failed_call(
                f"{name if self._code.steps else repr(line[0])} cannot be run: {error.strerror}"
            )

    def _refuse_edits(self) -> None:
        """Raises if the code has been edited, so that its values are not logged under the old revision."""
        if not self._order.watched:
            return
        for name, expected in self._code.files:
            path = self._code.folder / name
            if path.exists() and self._stamps.get(name) != (stamp := stamp_of(path)):
                _refuse_edit(name, content_digest(path.read_bytes()) != expected)
                self._stamps[name] = stamp
        for link in self._code.links:
            path = self._code.folder / link.name
            _refuse_edit(link.name, bool(link.stamp) and path.exists() and stamp_of(path) != link.stamp)


def _refuse_edit(name: str, has_changed: bool) -> None:
    if has_changed:
        raise NrsaError(f"{name} has changed since this run began. Run the command again.")


def _joined(earlier: str, later: str) -> str:
    return f"{earlier}\n{later}" if earlier and later and not earlier.endswith("\n") else earlier + later


def _wait_for(folder: Path, name: str, is_read: bool) -> None:
    """A file that holds outputs must also be complete, since a solver opens it long before it ends."""
    started = time.monotonic()
    while not work_folder.is_written(folder, name) or (is_read and not are_complete(folder, [name])):
        time.sleep(min(0.01 + 0.05 * (time.monotonic() - started), _LONGEST_POLL_SECONDS))


def _bad_exit(finished: ProgramResult, who: str) -> Call:
    code = finished.status
    how = f"exited with status {host.exit_in_words(code)}" if code > 0 else f"was ended by signal {-code}"
    detail = finished.errors if finished.errors.strip() else finished.printed
    return failed_call(f"{who} {how}", detail[-_SHOWN:])._replace(status=status_after_death(code))
