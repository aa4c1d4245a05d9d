"""The keeper process: it makes one call within its time-outs, and leaves the result in the work folder.

The call itself runs in a worker, which ends with the keeper. So a call dies with its keeper, unless it has
handed a job to a queue. A new keeper can go on waiting for that job.
"""

import math
import os
import re
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from nrsa_cli.common.system import host
from nrsa_cli.common.text import program_text
from nrsa_cli.problems.call import ERRORS, PRINTED, Call, CallInput
from nrsa_cli.problems.values import OK, TIMED_OUT
from nrsa_cli.simulator import work_folder
from nrsa_cli.simulator.call_folder import CallFolder, CannotBeCalled, Launch
from nrsa_cli.simulator.evaluator import CallSpec, failed_call
from nrsa_cli.simulator.program import are_complete, has_process
from nrsa_cli.workers import messages
from nrsa_cli.workers.processes import (
    Relay,
    WorkerDied,
    WorkerProcess,
    call_in,
    overall_time_out,
    status_after_death,
)

if TYPE_CHECKING:
    from nrsa_cli.simulator.function import Queue


_QUEUE_TIMEOUT_SECONDS = 60  # for one command of the queue's

_POLL_SECONDS, _LONGEST_POLL_SECONDS = 0.1, 1.0
_SIGNAL_SECONDS = 0.1  # a shutdown that has cut the solver short reaches the keeper a little later
# A stop gives a launcher this long to finish, since a job whose id is lost cannot be cancelled.
_SUBMITTING_SECONDS = 10.0


class _StopRequested(Exception):
    pass


class KeeperTask(NamedTuple):
    """All that a keeper is told. Without `given`, it takes over the wait of an earlier keeper."""

    spec: CallSpec
    given: CallInput | None
    work: Path
    runs_in_work: bool  # or else in the config's folder, as it would without `detach`
    queue: "Queue | None"
    started: float  # by the wall clock

    def __call__(self) -> None:
        host.leave_parent()
        _Keeper(self).run()


class _Keeper:
    """Sees one detached call through, in a process that outlives nrsa.

    It runs the call's steps in a worker. With `wait_for`, it then notes the launch and waits for that file.
    At last it writes the result to the `CallFolder`, and ends. If it is told to stop, it leaves no result.
    """

    def __init__(self, task: KeeperTask) -> None:
        self._task, self._spec, self._folder = task, task.spec, CallFolder(task.work)
        self._worker = ExitStack()
        # This is reset once the function is loaded, since loading is no part of a call's time.
        self._began = task.started

    def run(self) -> None:
        try:
            with self._worker:
                call = self._call()
                seconds = time.time() - self._began
            time.sleep(_SIGNAL_SECONDS)
            self._folder.note_result(call._replace(seconds=seconds))
        except CannotBeCalled as fault:
            self._folder.note_fault(fault)
        except _StopRequested:
            pass

    def _call(self) -> Call:
        if self._task.given is None:
            launch = self._folder.launch()
        else:
            call = self._run_steps(self._task.given)
            if call.status != OK or not self._spec.code.wait_for:
                return call
            self._folder.note_launch(launch := self._launch_of(call))
        assert launch is not None
        if self._task.queue and launch.job is None:
            return failed_call(
                "the pattern for the job's 'id' matches nothing that was printed", launch.printed[-2000:]
            )
        if not launch.is_local:
            self._worker.close()
        return self._wait_for_file(launch)

    def _run_steps(self, given: CallInput) -> Call:
        spec, wait_for = self._spec, self._spec.code.wait_for
        # The keeper does the waiting itself. Listing the file gets a stale copy of it marked as stale.
        if wait_for:
            spec = spec._replace(code=replace(spec.code, wait_for=None), files=(*spec.files, wait_for))
        worker = WorkerProcess(Relay(), single_threaded=False)
        self._worker.callback(worker.close, 0.0 if spec.code.command else 2.0)
        try:
            worker.send(messages.Load(spec))
            self._receive(worker, math.inf)
            self._began = time.time()
            work = self._task.work if self._task.runs_in_work else None
            return call_in(worker, spec, given, work, lambda seconds: self._receive(worker, seconds))
        except TimeoutError as error:
            worker.kill()
            return Call(TIMED_OUT, reason=str(error))
        except WorkerDied as death:
            return Call(status_after_death(death.exit_code), reason=str(death))

    def _receive(self, worker: WorkerProcess, seconds: float) -> object:
        deadline, grace = time.monotonic() + seconds, _SUBMITTING_SECONDS if self._task.queue else 0.0
        while (left := deadline - time.monotonic()) > 0:
            if self._folder.is_told_to_stop() and (grace := grace - _POLL_SECONDS) < 0:
                worker.kill()
                raise _StopRequested
            try:
                message = worker.receive(min(left, _POLL_SECONDS))
            except TimeoutError:
                continue
            if isinstance(message, messages.CodeFailed):
                raise CannotBeCalled(*message.fault, is_storage=False)
            if isinstance(message, messages.MachineFailed):
                raise CannotBeCalled(str(message.error), "", is_storage=True)
            return message
        raise TimeoutError

    def _launch_of(self, call: Call) -> Launch:
        printed, errors = ((call.text or {}).get(source) or "" for source in (PRINTED, ERRORS))
        job = self._task.queue and job_id(self._task.queue, f"{errors}\n{printed}")
        return Launch(printed, errors, job, is_local=job is None and has_process(self._task.work))

    def _wait_for_file(self, launch: Launch) -> Call:
        spec, work, text = self._spec, self._task.work, {PRINTED: launch.printed, ERRORS: launch.errors}
        watch, began = _JobWatch(self._task, launch), time.monotonic()
        while not self._are_files_complete():
            if self._folder.is_told_to_stop():
                raise _StopRequested
            if time.time() > self._task.started + (spec.timeout or math.inf):
                if launch.job:
                    cancel_job(self._task.queue, launch.job, spec.code.folder)
                return Call(
                    TIMED_OUT, reason=f"{overall_time_out(spec)}, in the wait for {spec.code.wait_for}"
                )
            if watch.has_died() and not work_folder.is_written(work, spec.code.wait_for or ""):
                reason = f"job {launch.job} has left the queue without writing {spec.code.wait_for}"
                return failed_call(reason, launch.errors[-2000:])._replace(text=dict(text))
            time.sleep(min(0.01 + 0.05 * (time.monotonic() - began), _LONGEST_POLL_SECONDS))
        files = {name: work_folder.written_text(work, name) for name in spec.files}
        return Call(OK, detail=failed_call("", launch.errors[-4000:]).detail, text=files | text)

    def _are_files_complete(self) -> bool:
        """Whether the awaited file is there, and neither it nor another result is still being written."""
        work, wait_for = self._task.work, self._spec.code.wait_for or ""
        names = (*self._spec.files, wait_for)
        return work_folder.is_written(work, wait_for) and are_complete(work, names)


class _JobWatch:
    """Asks a batch queue, now and then, whether it still has the call's job."""

    def __init__(self, task: KeeperTask, launch: Launch) -> None:
        self._queue, self._job, self._folder = task.queue, launch.job, task.spec.code.folder
        self._asked_at, self._absences = time.monotonic(), 0

    def has_died(self) -> bool:
        """Whether the job is missing from two lists in a row. Its file may be slow to show on a network."""
        if not (self._queue and self._queue.list and self._job):
            return False
        if time.monotonic() >= self._asked_at + self._queue.every:
            is_listed = is_job_listed(self._queue, self._job, self._folder)
            self._asked_at, self._absences = time.monotonic(), self._absences + 1 if is_listed is False else 0
        return self._absences >= 2


def job_id(queue: "Queue", printed: str) -> str | None:
    """Returns the last job id that was printed, since the last job of a chain writes the file."""
    found = [match[1] for match in re.finditer(queue.id, printed, re.MULTILINE) if match[1]]
    return found[-1].strip() if found else None


def _run_queue_command(command: Sequence[str], job: str, folder: Path) -> str:
    """Runs a queue's command and returns what it prints. Raises OSError with the reason if it fails."""
    line = [word.replace("{id}", job) for word in command]
    with Path(os.devnull).open("rb") as nothing:
        process = host.start_program(line, folder, nothing, None)
    try:
        printed, errors = process.communicate(timeout=_QUEUE_TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
        raise OSError(f"{line[0]} gave no answer") from None
    if process.returncode:
        raise OSError(
            f"{line[0]} exited with status {process.returncode}: {program_text(errors).strip():.200}"
        )
    return program_text(printed)


def is_job_listed(queue: "Queue", job: str, folder: Path) -> bool | None:
    """Whether the queue lists the job. None if the queue does not answer."""
    try:
        return bool(
            re.search(rf"(?<![^\W_]){re.escape(job)}(?![^\W_])", _run_queue_command(queue.list, job, folder))
        )
    except OSError:
        return None


def cancel_job(queue: "Queue | None", job: str | None, folder: Path) -> str | None:
    """Cancels the job. Returns why it may still run, or None on success."""
    if queue is None or not queue.cancel or job is None:
        return "the config has no 'cancel' under 'queue'"
    try:
        _run_queue_command(queue.cancel, job, folder)
    except OSError as error:
        return str(error)
    return None
