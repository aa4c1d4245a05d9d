"""Makes one call of a user's function. This runs in worker processes, and imports no NumPy of its own."""

import errno
import time
import unicodedata
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

from nrsa_cli.common.code_loading import EditWatch, describe_error, load_callable, signature_of
from nrsa_cli.common.files import in_use
from nrsa_cli.common.system import host
from nrsa_cli.common.user_code import UserCode, environment
from nrsa_cli.errors import StorageError
from nrsa_cli.problems.call import ERRORS, PRINTED, Call, CallInput, Text
from nrsa_cli.problems.values import OK, failure, from_returned
from nrsa_cli.simulator import work_folder
from nrsa_cli.simulator.program import (
    AwaitedFiles,
    ProgramResult,
    are_complete,
    has_process,
    poll_pause,
    run_program,
)
from nrsa_cli.workers.processes import status_after_death

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)
_OUT_OF_RESOURCES = (*DISK_FULL, errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM)
_DETAIL_CHARACTERS = 4000
_USUAL_LATENCY_SECONDS = 70.0  # NFS may take a file for missing for 60 s
_REASON_LINES, _REASON_CHARACTERS = 3, 300


class CallSpec(NamedTuple):
    """What a worker must know for all calls of a function."""

    code: UserCode
    files: tuple[str, ...]  # the files of the work folder whose text is wanted
    timeout: float | None
    watched: bool  # whether an edit to its files must end the run
    expects_curve: bool = False
    output_files: tuple[str, ...] = ()  # those of `files` that hold outputs
    latency: float | None = None

    def latency_of(self, is_elsewhere: bool) -> float:
        """Returns how late a file may appear. By default that is only so for work on another machine."""
        return _USUAL_LATENCY_SECONDS * is_elsewhere if self.latency is None else self.latency

    def awaited_in(self, work: Path, is_elsewhere: bool) -> AwaitedFiles:
        return AwaitedFiles(work, self.code.wait_for, self.output_files, self.latency_of(is_elsewhere))

    def evaluator(self, on_step: Callable[[int], None]) -> Evaluator:
        return Evaluator(self, on_step)


def failed_call(reason: str, detail: str = "") -> Call:
    return Call.of(failure(reason, detail))


def from_exception(error: BaseException) -> Call:
    """Returns a failed call. A full disk raises instead, since it says nothing about the point."""
    if isinstance(error, OSError) and error.errno in DISK_FULL:
        raise _storage_error("the function could not write", error)
    return failed_call(*describe_error(error))


def _storage_error(what: str, error: OSError) -> StorageError:
    return in_use(error) or StorageError(
        f"{what} ({error.strerror}). That call is not logged, and all earlier ones are. Free some space or "
        "lower 'parallel' and --jobs, then run the same command again."
    )


def as_parameters(function: Callable[..., object], values: Mapping[str, object]) -> Mapping[str, object]:
    """Respells keywords such as µ or ℓ, as Python has respelled the function's parameters (NFKC)."""
    if "".join(values).isascii():
        return values
    try:
        parameters = signature_of(function).parameters
    except TypeError, ValueError:
        return values
    respelled = {name: unicodedata.normalize("NFKC", name) for name in values}
    names = {name: other for name, other in respelled.items() if other in parameters and other not in values}
    return {names.get(name, name): value for name, value in values.items()}


def keywords_for(function: Callable[..., object], call_input: CallInput) -> dict[str, object]:
    """Returns the seed and the case's values that the function takes. Others may be meant for formulas."""
    offered = {**call_input.keywords, **({} if call_input.seed is None else {"seed": call_input.seed})}
    if not offered:
        return offered
    try:
        parameters = signature_of(function).parameters
    except TypeError, ValueError:
        return dict(call_input.keywords)
    takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values())
    return {
        n: value
        for n, value in offered.items()
        if n in parameters or (takes_any and n in call_input.keywords)
    }


class Evaluator:
    """One function, ready to be called.

    A worker builds it from a `CallSpec`, which imports the user's Python code, and then uses it for one call
    after another. A fault of the function gives a failed `Call`. A full disk or edited code raises, since it
    says nothing about the point. `on_step` gets the number of each step as it begins, so that the worker's
    parent can enforce the time-outs.
    """

    def __init__(self, spec: CallSpec, on_step: Callable[[int], None]) -> None:
        self._spec, self._code, self._on_step = spec, spec.code, on_step
        self._edits = EditWatch([spec.code] if spec.watched else [])
        self._edits.refuse()
        self._function = load_callable(spec.code) if spec.code.python else None

    def evaluate(self, call_input: CallInput, work: Path | None) -> Call:
        if call_input.is_probe and self._function:
            return Call(OK, outputs=dict.fromkeys(keywords_for(self._function, call_input), True))
        if self._function is None:
            self._edits.refuse()  # a command reads its files again at each call
        started = time.perf_counter()
        call = (
            self._call_python(self._function, call_input)
            if self._function
            else self._call_program(call_input, work)
        )
        return call._replace(seconds=time.perf_counter() - started)

    def _call_python(self, function: Callable[..., object], call_input: CallInput) -> Call:
        try:
            if isinstance(call_input.point, dict):
                returned = function(
                    **as_parameters(function, call_input.point), **keywords_for(function, call_input)
                )
            else:
                import numpy as np

                returned = function(np.array(call_input.point), **keywords_for(function, call_input))
            return Call.of(from_returned(returned, self._spec.expects_curve))
        except BaseException as error:  # sys.exit() too
            return from_exception(error)

    def _call_program(self, call_input: CallInput, work: Path | None) -> Call:
        if call_input.fault:
            return failed_call(call_input.fault)
        if work is None:
            return self._run_steps(call_input, self._code.folder)
        pairs = zip(call_input.lines, self._code.all_steps, strict=True)
        lines = tuple(
            tuple(work_folder.relocated(word, step, self._code) for word in line) for line, step in pairs
        )
        try:
            work_folder.set_up_folder(work, self._code, call_input.files)
            work_folder.backdate(work, [*self._spec.files, *filter(None, [self._code.wait_for])])
            call = self._run_steps(call_input._replace(lines=lines), work)
            self._refuse_full_disk(call, work)
        except OSError as error:
            raise _storage_error(f"{error.filename or work} cannot be used", error) from None
        return call

    def _refuse_full_disk(self, call: Call, work: Path) -> None:
        try:
            work_folder.require_room(work)
        except OSError:
            if call.status != OK or work_folder.may_be_cut_off(
                work, self._spec.output_files, self._code.wait_for
            ):
                raise

    def _run_steps(self, call_input: CallInput, folder: Path) -> Call:
        printed = errors = ""
        for number in range(len(call_input.lines)):
            finished = self._run_step(number, call_input, folder)
            if isinstance(finished, Call):
                return finished
            printed, errors = _joined(printed, finished.printed), _joined(errors, finished.errors)
            if finished.status:
                call = _bad_exit(finished, self._code.step_name(number))
                return call._replace(text={PRINTED: printed, ERRORS: errors})
        if self._code.wait_for:
            self._on_step(len(call_input.lines))
        _wait_for_files(folder, self._spec)
        text: Text = {name: work_folder.written_text(folder, name) for name in self._spec.files}
        detail = failure("", errors[-_DETAIL_CHARACTERS:]).detail
        return Call(OK, detail=detail, text=text | {PRINTED: printed, ERRORS: errors})

    def _run_step(self, number: int, call_input: CallInput, folder: Path) -> ProgramResult | Call:
        """Runs one step. Returns a failed call if the step cannot begin."""
        step, name = self._code.all_steps[number], self._code.step_name(number)
        line, cwd = call_input.lines[number], folder / (step.cwd or "")
        if self._code.steps:
            self._on_step(number)
        if step.stdin and not (folder / step.stdin).is_file():
            return failed_call(f"there is no file '{step.stdin}' for the standard input of {name}")
        if step.cwd and not cwd.is_dir():
            return failed_call(f"there is no folder '{step.cwd}' for {name} to run in")
        own = call_input.environments[number] if call_input.environments else ()
        env = environment(own) | {"PWD": str(cwd.absolute())} if own or step.cwd else None
        try:
            return run_program(line, cwd, folder / step.stdin if step.stdin else None, env)
        except OSError as error:
            if error.errno in _OUT_OF_RESOURCES:
                raise _storage_error(f"'{line[0]}' could not be started", error) from None
            return failed_call(
                f"{name if self._code.steps else repr(line[0])} cannot be run: {error.strerror}"
            )


def _joined(earlier: str, later: str) -> str:
    return f"{earlier}\n{later}" if earlier and later and not earlier.endswith("\n") else earlier + later


def is_handed_elsewhere(work: Path, wait_for: str | None) -> bool:
    """Whether commands that have just ended left their work to another machine, as far as can be seen."""
    return wait_for is not None and not has_process(work) and not work_folder.is_written(work, wait_for)


def _wait_for_files(work: Path, spec: CallSpec) -> None:
    """An awaited file that holds outputs must also be complete, since a solver opens it early."""
    started, awaited = time.monotonic(), spec.awaited_in(work, is_handed_elsewhere(work, spec.code.wait_for))
    read = [name for name in spec.files if name == spec.code.wait_for]
    while not awaited.are_due or (read and not are_complete(work, read)):
        poll_pause(started)


def with_last_lines(reason: str, errors: str) -> str:
    """Adds the end of a program's error output, which usually names the cause."""
    lines = [" ".join(line.split()) for line in errors[-_DETAIL_CHARACTERS:].splitlines() if line.strip()]
    cause = " / ".join(lines[-_REASON_LINES:])[-_REASON_CHARACTERS:]
    return f"{reason}: {cause}" if cause else reason


def _bad_exit(finished: ProgramResult, who: str) -> Call:
    code = finished.status
    how = f"exited with status {host.exit_in_words(code)}" if code > 0 else f"was ended by signal {-code}"
    detail = finished.errors if finished.errors.strip() else finished.printed
    reason = with_last_lines(f"{who} {how}", detail)
    return failed_call(reason, detail[-_DETAIL_CHARACTERS:])._replace(status=status_after_death(code))
