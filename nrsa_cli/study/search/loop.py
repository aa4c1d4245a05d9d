"""The one loop in which a function is searched: ask, render, look up or pay, read, judge, and tell."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from contextlib import suppress
from typing import TYPE_CHECKING

from nrsa_cli.algorithms.drivers.outcome import TIME_LIMIT
from nrsa_cli.algorithms.drivers.searcher import Searcher
from nrsa_cli.common.text import counted
from nrsa_cli.errors import NrsaError, Stopped
from nrsa_cli.experiment.run_status import RunningCall, TrialProgress
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.values import KILLED, NO_RESULT, OK, REFUSED, Evaluation, Values
from nrsa_cli.store.store import TrialResult
from nrsa_cli.study.answer.findings import Findings, findings_of
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log import call_rows as rows
from nrsa_cli.study.log.call_rows import CallRow
from nrsa_cli.study.log.prior_rows import stored_priors
from nrsa_cli.study.log.priors import is_present
from nrsa_cli.study.log.trial_log import LoggedTell, TrialLog
from nrsa_cli.study.search.driver import Job, StudyDriver
from nrsa_cli.study.search.in_flight import (
    PAID,
    REPLAYED,
    RETRIED,
    RUN_AGAIN,
    SAVED,
    SHARED,
    CallsInFlight,
    SharedState,
    Watcher,
)
from nrsa_cli.study.search.replay import Replay, replay_in_bulk
from nrsa_cli.study.search.trial import Request

if TYPE_CHECKING:
    from nrsa_cli.study.detached.trial_calls import DetachedCalls

_PROVISIONAL = "provisional"  # in place of a reading: the answer is worked out anew at each run
_KNOWN_HAS_CHANGED = (
    "{name}: 'known' has changed. The answer uses the results that it holds now, but the search keeps to "
    "those that it began with. To go on searching from the new ones, change 'seed' and set 'warm_start'."
)
_READ_OTHERWISE = (
    "{name}: the config now reads or combines its calls in another way. The {points} of trial {trial} are "
    "judged anew, and count toward its budget. To go on searching, raise the budget."
)
_NEW_CASES = " A new or changed case is called at each point."
_REFUSED = (
    "the queue has refused a call, which costs no budget: {reason}. 'retry' waits and submits it again. If "
    "the fault lies with the point, name that error under 'fail_on', and the call counts as failed."
)


class CallKilled(NrsaError):
    """A call was killed from outside, or refused by a queue. The trial fails, and the next run repeats it."""


class SearchLoop:
    """One trial's search, from its log to its end.

    `run` first replays what the log holds of this trial. It then keeps `calls` busy: each point becomes a job
    for each case, and a job is answered from the log or by a new call. Every call is logged before its value
    is told. After `run`, `concluded` gives the trial's result.
    """

    def __init__(
        self,
        cell: StudyCell,
        number: int,
        calls: CallsInFlight,
        shared: SharedState,
        build: Callable[[Values | None], Searcher] | None = None,
        optimum: float | None = None,
    ) -> None:
        self._cell = cell
        self._number = number
        self._function = cell.function
        self.calls = calls
        self._shared = shared
        self.driver = StudyDriver.of(cell, number, build, optimum)
        self.trial = self.driver.trial
        self._tried: list[Values] = []
        self.watchers: list[Watcher] = []
        self.killed: list[Job] = []
        self.detached_calls: DetachedCalls | None = None  # only the command line has detached calls
        self.log = (
            TrialLog(shared.store, cell, number, shared.priors) if shared.store and shared.priors else None
        )
        self._replay = self.log and Replay(self.log, self.driver, shared.warn)
        self._unstarted: deque[Request] = deque()  # in flight when an earlier run ended
        self._jobs: deque[Job] = deque()  # of requests that have begun
        self._refused: deque[tuple[Job, Call]] = deque()  # by the queue
        self._may_submit = False  # whether a call has ended since a refused one was last submitted
        self._visits: Counter[str] = Counter()
        self._attempts: Counter[object] = Counter()
        self._claimed: dict[object, Hashable] = {}
        self._elapsed = 0.0  # the time at the last tell, over all runs of this trial
        self._clock_zero: float | None = None

    def run(self) -> None:
        try:
            self._begin()
            self._replay_in_bulk()
            self._replay_steps()
            self._run_jobs(self._next_job)
        except BaseException as error:
            self._log_calls_in_flight(wait=isinstance(error, Exception))
            raise
        finally:
            self._release(list(self._claimed))
            self.trial.finish()
        if self.log and self._replay:
            self.log.flush()
            if self.trial.findings.every_call_failed:
                self.log.forget_failures(self._replay.used)

    @property
    def seconds_to_time_limit(self) -> float:
        return max((self._cell.time_limit or math.inf) - self._elapsed, 0.0)

    @property
    def findings(self) -> Findings:
        return self.driver.findings

    def progress(self) -> TrialProgress:
        function, trial = self._function, self.trial
        calls = [
            RunningCall(function.name, job.point, job.case.name, function.level_name(job.case.level), started)
            for job, started in self.calls.begun.copy().values()
        ]
        begun = (
            trial.spent if trial.level_budget else trial.spent + trial.pending
        )  # levels charge a call at its start
        seconds, to_limit = trial.findings.seconds, self.seconds_to_time_limit
        return TrialProgress(
            calls, trial.rules.budget, trial.spent, begun, seconds, self.calls.width, to_limit
        )

    def concluded(self) -> TrialResult:
        result = self.driver.result(self._number)
        return result if self.findings is self.trial.findings else result._replace(reading=_PROVISIONAL)

    def _begin(self) -> None:
        function, log = self._function, self.log
        priors = function.priors
        if log and not is_present(log.search.priors, function):
            priors = stored_priors(log.store, log.search.priors, function.space)
        if log and not is_present(log.search.known, function):
            self._shared.warn(_KNOWN_HAS_CHANGED.format(name=function.name))
            logged = log.warm_priors()
            self.driver.findings = findings_of(
                function.goal, function.space, function.priors._replace(others=logged)
            )
        self._tried = log.tried_points() if log else []
        if log and log.inherited:
            points = counted(log.inherited, "point")
            words = _READ_OTHERWISE.format(name=function.name, points=points, trial=self._number)
            self._shared.inform(words + (_NEW_CASES if function.goal.cases else ""))
        self.driver.begin_with(priors)

    def _replay_in_bulk(self) -> None:
        is_usual = self.findings is self.trial.findings and not self._cell.trace
        if not (self.log and self._replay and is_usual) or any(one.needs_each_point for one in self.watchers):
            return
        replayed = replay_in_bulk(self.log, self.trial, self._function)
        self._visits.update(replayed.points)
        self._replay.used.update(replayed.rows)
        self._shared.count(REPLAYED, len(replayed.told))
        self._elapsed = replayed.elapsed
        if self.driver.repeats.count is not None:
            for one in replayed.told:
                self.driver.repeats.note(one.values)
        if replayed.told:
            for watcher in self.watchers:
                watcher.told_in_bulk(replayed.told)

    def _replay_steps(self) -> None:
        untold = self.detached_calls.untold if self.detached_calls else []
        self._attempts.update(self.detached_calls.retries() if self.detached_calls else {})
        if not self._replay:
            return
        for request, step, row in self._replay.steps(self._unstarted, untold):
            if self.calls.stop.is_set():
                raise Stopped
            self._elapsed = max(self._elapsed, step.elapsed)
            if self._needs_no_look_up(row):
                self._take_as_before(request, row)
            else:  # its text or its other cases are needed, or it was set aside, as by --retry-failed
                self._jobs.extend(self._jobs_of(request))
                self._run_jobs(lambda: self._jobs.popleft() if self._jobs else None)

    def _take_as_before(self, request: Request, row: CallRow) -> None:
        """A fast `_take`, for a step whose own row has its result. That is nearly every replayed call."""
        assert self._replay
        self._visits[row.point] += 1
        self._replay.used.add(row.id)
        self._shared.count(REPLAYED)
        evaluation = rows.evaluation_of(self._function, row, request.values, self._function.cases[0])
        self.driver.tell(request, evaluation)
        self._announce(request, evaluation, [evaluation])

    def _needs_no_look_up(self, row: CallRow) -> bool:
        """Whether a step's row gives its result with no look-up."""
        function = self._function
        needs_look_up = function.code.command and (row.input is None or row.status != OK)
        return (
            not (function.goal.cases or function.levels or row.level or row.case_name or needs_look_up)
            and rows.holds(function, row)
            and (function.reader.is_empty or not function.reader.missing_sources(row.read_by))
        )

    def _run_jobs(self, next_job: Callable[[], Job | None]) -> None:
        while True:
            if self._refused and self._may_submit:
                self._may_submit = False
                self._look_up_or_start(self._refused.popleft()[0])
            while self.calls.has_room and not self._refused and (job := next_job()) is not None:
                self._look_up_or_start(job)
            if not self.calls.in_flight and self._refused:
                raise CallKilled(_REFUSED.format(reason=self._refused[-1][1].reason))
            if not self.calls.in_flight:
                return
            job, call = self.calls.wait()
            if call is None:  # its pause is over, or the call with the same input has ended
                self._look_up_or_start(job)
            else:
                self._receive(job, call)

    def _next_job(self) -> Job | None:
        if self.calls.stop.is_set():
            raise Stopped
        if not self._jobs and (request := self._ask()) is not None:
            self._jobs.extend(self._jobs_of(request))
        return self._jobs.popleft() if self._jobs else None

    def _ask(self) -> Request | None:
        trial = self.trial
        if not self.seconds_to_time_limit and trial.stop is None:
            trial.stop = TIME_LIMIT
        if trial.level_budget and self._cell.time_limit:
            trial.level_budget.share_of_time = self._elapsed / self._cell.time_limit
        while self._unstarted:
            earlier = self._unstarted.popleft()
            if trial.stop is None or (self._replay and self._replay.is_awaited(earlier)):
                return earlier
        request = self.driver.ask()
        if request is None:
            return None
        for values in self._tried:
            if self._function.space.is_same(values, request.values):
                return trial.moved(request, values)
        return request

    def _jobs_of(self, request: Request) -> list[Job]:
        if self.log is None:
            return self.driver.jobs(request, None)
        point = rows.point_text(self._function.space, request.values)
        self._visits[point] += 1
        return self.driver.jobs(request, self._visits[point] - 1)

    def _look_up_or_start(self, job: Job) -> None:
        if (twin := self._claim(job)) is not None:
            self.calls.wait_for(job, twin)
        elif self.log and (row := self.log.find(job)):
            self._take(job, row)
        else:
            self._start(job)

    def _claim(self, job: Job) -> Future[None] | None:
        """Claims the job's input. If a call with that input is in flight, returns a future to wait for."""
        deterministic = self._function.deterministic
        if self.log is None or job.name in self._claimed or not (deterministic or self.calls.width > 1):
            return None
        key = (
            self._cell.revision,
            None if deterministic else (self._cell.stream, self._number),
            job.input or job.point,
        )
        if (twin := self._shared.claims.take(key)) is None:
            self._claimed[job.name] = key
        return twin

    def _release(self, names: list[object]) -> None:
        for name in names:
            if name in self._claimed:
                self._shared.claims.release(self._claimed.pop(name))

    def _start(self, job: Job) -> None:
        if self._replay:
            self._replay.before_new_call(self.detached_calls.of_other_searches if self.detached_calls else 0)
        if self._clock_zero is None:
            self._clock_zero = time.monotonic() - self._elapsed
        for watcher in self.watchers:
            watcher.begins(job)
        alone = bool(self.calls.submit_alone and self.log and self.log.was_killed_at(job))
        self.calls.start(
            job,
            alone,
            self.detached_calls.waiter(job, self._attempts[job.name]) if self.detached_calls else None,
        )

    def _take(self, job: Job, row: CallRow) -> None:
        """Answers from the log."""
        assert self.log
        assert self._replay
        step, is_twin = self._closing_step(job), not self.log.is_of(row, job)
        kind = SAVED if is_twin or row.id in self._replay.used else REPLAYED
        kind = SHARED if is_twin and row.point == job.point else kind
        if is_twin:
            row = self.log.twin_of(row, job)
            row = row._replace(id=self.log.write(row, step))
        self._replay.take(step, row.id, is_written=is_twin)
        self._shared.count(kind)
        if kind == SAVED:
            for watcher in self.watchers:
                watcher.saved(job, job.as_given)
        self._settle(job, rows.evaluation_of(self._function, row, job.request.values, job.case))

    def _receive(self, job: Job, call: Call, may_go_on: bool = True) -> None:
        """Reads, judges and logs a call that was paid for."""
        function, values = self._function, job.as_given or job.request.values
        was_killed = call.status == KILLED and self.log is not None and self.log.was_killed_at(job)
        call = function.with_final_status(call, was_killed)
        read, evaluation = function.read_and_judge(call, values, job.case)
        if function.deserves_retry(self._attempts[job.name], call, evaluation):
            self._retry(job, call, may_go_on)
            return
        self._elapsed = time.monotonic() - (self._clock_zero or 0.0)
        detached = self.detached_calls and self.detached_calls.collected(job)
        if self.log and self._replay:
            step = None if call.status in NO_RESULT else self._closing_step(job)
            ended = self.log.row_of(job, call, read, evaluation)
            if detached and ended.timeout:  # it had the time-out of the config that began it
                ended = ended._replace(timeout=detached.row.timeout)
            row = self.log.write(ended, step, detached.id if detached else None)
            self._replay.take(step, row, is_written=True)
        if call.status == KILLED:
            self.killed.append(job)
            raise CallKilled(call.reason)
        if call.status == REFUSED:
            self._hold_back(job, call)
            return
        self._may_submit = True
        self._shared.count(PAID)
        self._shared.count(RUN_AGAIN, call.runs - 1)
        for watcher in self.watchers:
            watcher.paid(job, call, evaluation)
        self._settle(job, evaluation)
        if may_go_on and evaluation.status != OK:
            is_whole = not (evaluation.outputs or function.reader.formulas or function.reader.fits)
            self.trial.refuse_misnamed_outputs(read.unread if is_whole else evaluation)

    def _hold_back(self, job: Job, call: Call) -> None:
        """Keeps a job that the queue has refused until another has ended, as a limit on jobs requires."""
        for watcher in self.watchers:
            watcher.refused(call)
        self._release([job.name])  # or a job with the same input would wait for it for ever
        self._refused.append((job, call))

    def _retry(self, job: Job, call: Call, may_go_on: bool) -> None:
        if self.detached_calls:
            self.detached_calls.retried(job)
        for watcher in self.watchers:
            watcher.discarded(call)
        if may_go_on and self._function.retry:
            self._attempts[job.name] += 1
            self._shared.count(RETRIED)
            self.calls.pause(job, self._function.retry.wait)

    def _closing_step(self, job: Job) -> LoggedTell | None:
        """Returns the step that this job completes, or None if other cases of its point are still to come."""
        if self._replay and self.driver.is_last_case(job.request):
            return self._replay.step(job.request, self._elapsed)
        return None

    def _settle(self, job: Job, evaluation: Evaluation) -> None:
        self._release([job.name])
        if told := self.driver.tell_case(job.request, job.case, evaluation):
            self._announce(job.request, *told)

    def _announce(self, request: Request, evaluation: Evaluation, parts: list[Evaluation]) -> None:
        for watcher in self.watchers:
            watcher.told(request, evaluation, parts)

    def _log_calls_in_flight(self, wait: bool) -> None:
        """Logs the calls in flight. After an error they may finish; after an interrupt none is waited for."""
        self.calls.cancel_waiting()
        self._release([name for name in self._claimed if name not in self.calls.running])
        while self.calls.running and (wait or self.calls.has_finished):
            with suppress(Exception):
                job, call = self.calls.wait()
                if call is not None:
                    self._receive(job, call, may_go_on=False)
