"""The keeper process: it makes one call within its time-outs, and leaves the result in the work folder.

The call itself runs in a worker, which ends with the keeper. So a call dies with its keeper, unless it has
handed a job to a queue. A new keeper can go on waiting for that job.
"""

import math
import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from nrsa_cli.common.system import host
from nrsa_cli.problems.call import ERRORS, PRINTED, Call, CallInput, Text
from nrsa_cli.problems.values import FAILED, OK, REFUSED, TIMED_OUT
from nrsa_cli.simulator.batch_queue import JobWatch, cancel_job, job_id
from nrsa_cli.simulator.call_folder import CallFolder, CannotBeCalled, Launch
from nrsa_cli.simulator.evaluator import (
    DISK_FULL,
    CallSpec,
    failed_call,
    is_handed_elsewhere,
    with_last_lines,
)
from nrsa_cli.simulator.program import AwaitedFiles, are_complete, has_process, poll_pause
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

_POLL_SECONDS = 0.1
_SIGNAL_SECONDS = 0.1  # a shutdown that has cut the solver short reaches the keeper a little later
# A stop gives a launcher this long to finish, since a job whose id is lost cannot be cancelled.
_SUBMITTING_SECONDS = 10.0


class _NoResult(Exception):
    """The keeper was told to stop, or the work that it took over has died."""


class KeeperTask(NamedTuple):
    """All that a keeper is told. Without `given`, it takes over the wait of an earlier keeper."""

    spec: CallSpec
    given: CallInput | None
    work: Path
    runs_in_work: bool  # or else in the config's folder, as it would without `detach`
    queue: Queue | None
    started: float  # by the wall clock
    proof: str  # the name of the file beside the work folder that `JobWatch` keeps

    def __call__(self) -> None:
        host.leave_parent()
        import psutil  # noqa: F401  # it could not be found later, if its folder has been renamed

        os.chdir(self.work.parent)  # a relative path stays right when a folder above it is renamed
        _Keeper(self._replace(work=Path(self.work.name))).run()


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
        self._step = 0

    def run(self) -> None:
        try:
            with self._worker:
                call = self._call()
                seconds = time.time() - self._began
            time.sleep(_SIGNAL_SECONDS)
            self._note(self._folder.note_result, call._replace(seconds=seconds))
        except CannotBeCalled as fault:
            self._note(self._folder.note_fault, fault)
        except _NoResult:
            self._folder.note_stopped()

    def _note[Noted](self, write: Callable[[Noted], None], noted: Noted) -> None:
        """Writes to the call's folder. On a full disk it waits for room, or the result would be lost."""
        started = time.monotonic()
        while True:
            try:
                return write(noted)
            except OSError as error:
                if error.errno not in DISK_FULL or self._folder.is_told_to_stop():
                    raise
            poll_pause(started)

    def _call(self) -> Call:
        if self._task.given is None:
            launch = self._folder.launch()
        else:
            call = self._run_steps(self._task.given)
            if call.status != OK:
                return self._without_job(call)
            if not self._spec.code.wait_for:
                return call
            self._note(self._folder.note_launch, launch := self._launch_of(call))
        assert launch is not None
        if self._task.queue and launch.job is None:
            reason = "the pattern for the job's 'id' matches nothing that was printed"
            said = f"{launch.printed}\n{launch.errors}"
            return failed_call(with_last_lines(reason, said), said[-2000:])._replace(status=REFUSED)
        return self._wait_for_files(launch)

    def _without_job(self, call: Call) -> Call:
        """Returns a call whose commands have failed. With a queue, the last of them is the submission."""
        is_submission = self._task.queue and self._step == len(self._spec.code.all_steps) - 1
        if not (is_submission and call.status == FAILED and call.text):
            return call
        self._cancel(self._launch_of(call))  # it may have submitted the first job of a chain
        return call._replace(status=REFUSED)

    def _cancel(self, launch: Launch) -> None:
        cancel_job(self._task.queue, launch.job, self._folder.config_folder(self._spec.code.folder))

    def _run_steps(self, given: CallInput) -> Call:
        spec, wait_for = self._spec, self._spec.code.wait_for
        # The keeper does the waiting itself. Listing the file gets a stale copy of it marked as stale.
        if wait_for:
            spec = spec._replace(
                code=replace(spec.code, wait_for=None), files=(*spec.files, wait_for), output_files=()
            )
        worker = WorkerProcess(
            Relay(), single_threaded=False
        )  # it stays, since a solver may be in its session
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
                raise _NoResult
            try:
                message = worker.receive(min(left, _POLL_SECONDS))
            except TimeoutError:
                continue
            if isinstance(message, messages.StepBegun):
                self._step = message.number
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

    def _wait_for_files(self, launch: Launch) -> Call:
        spec, work, began = self._spec, self._task.work, time.monotonic()
        awaited = spec.awaited_in(work, bool(launch.job) or is_handed_elsewhere(work, spec.code.wait_for))
        queue = self._task.queue
        watch = JobWatch(queue, launch.job, Path(self._task.proof)) if queue and launch.job else None
        while not (awaited.are_due and are_complete(work, (*spec.files, spec.code.wait_for or ""))):
            took_over_dead_work = self._task.given is None and launch.is_over(work) and not awaited.has_ended
            if took_over_dead_work or self._folder.is_told_to_stop():
                raise _NoResult
            if failure := self._reason_to_give_up(launch, awaited, watch):
                self._cancel(launch)
                return failure
            poll_pause(began)
        return launch.ended(work, spec)

    def _reason_to_give_up(
        self, launch: Launch, awaited: AwaitedFiles, watch: JobWatch | None
    ) -> Call | None:
        spec, gone = self._spec, -math.inf
        if watch and not awaited.has_ended:
            gone = watch.seconds_gone(self._folder.config_folder(spec.code.folder))
            if watch.doubt and not self._folder.doubt():
                self._note(self._folder.note_doubt, watch.doubt)
        if gone >= spec.latency_of(is_elsewhere=True) and not awaited.has_ended:
            reason = f"job {launch.job} has left the queue without writing {spec.code.wait_for}"
            text: Text = {PRINTED: launch.printed, ERRORS: launch.errors}
            return failed_call(reason, launch.errors[-2000:])._replace(text=text)
        is_only_late = gone >= 0 or (awaited.has_ended and not awaited.are_due)  # the job itself was in time
        if time.time() > self._task.started + (spec.timeout or math.inf) and not is_only_late:
            return Call(TIMED_OUT, reason=f"{overall_time_out(spec)}, in the wait for {spec.code.wait_for}")
        return None
