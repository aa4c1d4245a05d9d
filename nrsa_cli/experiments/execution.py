"""Hands out trials, and stores each result as it arrives. One thread for each slot waits on the backend."""

import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from nrsa_cli.experiments.cells import Cell, TrialResult, failed_trial
from nrsa_cli.experiments.evaluation_log import EvaluationLog, TrialLog
from nrsa_cli.experiments.local import BrokenObjective
from nrsa_cli.problems.objective import OK, Evaluation, Objective
from nrsa_cli.text import counted

_BATCH_SECONDS = 0.25
_LARGEST_BATCH = 2000
_MOST_REMOTE_SEARCHES = 32  # each is a process on this machine, even if the cluster does the evaluating


class Backend(Protocol):
    def slots(self) -> int: ...

    def run_trials(
        self, cell: Cell, trials: Sequence[int], evaluate: Callable[[Any], Evaluation | None] | None = None
    ) -> Iterator[TrialResult]: ...

    def evaluate(self, objective: Objective, point: Any) -> Evaluation: ...

    def release(self) -> None: ...

    def close(self) -> None: ...


class Progress(Protocol):
    def trial_done(self, cell: Cell, result: TrialResult) -> None: ...

    def evaluation_done(self, cell: Cell, trial: int, evaluation: Evaluation) -> None: ...


@dataclass
class Pending:
    cell: Cell
    trials: Sequence[int]
    taken: int = 0
    batch: int = 1


class Execution:
    def __init__(self, work: list[Pending], backend: Backend, log: EvaluationLog, progress: Progress) -> None:
        self._work, self._backend, self._log, self._progress = work[::-1], backend, log, progress
        self._left = sum(len(pending.trials) for pending in work)
        self._inbox: queue.SimpleQueue[tuple[Cell, TrialResult] | BaseException] = queue.SimpleQueue()
        self._guard = threading.Lock()
        self._threads: list[threading.Thread] = []
        self._hopeless: dict[str | None, TrialResult] = {}

    def run(self, stop: threading.Event, remote: bool) -> None:
        """Returns when all is done or `stop` is set."""
        searches_here = remote and any(pending.cell.objective for pending in self._work)
        most = min(self._left, _MOST_REMOTE_SEARCHES) if searches_here else self._left
        try:
            while not stop.is_set():
                while self._work and len(self._threads) < min(self._backend.slots(), most):
                    self._threads.append(threading.Thread(target=self._serve, daemon=True))
                    self._threads[-1].start()
                if not (busy := [thread for thread in self._threads if thread.is_alive()]):
                    break
                busy[0].join(0.1)
                self._store_arrivals()
            self._store_arrivals()
        finally:
            self._work = []

    def _store_arrivals(self) -> None:
        arrivals = [self._inbox.get() for _ in range(self._inbox.qsize())]
        if results := [arrival for arrival in arrivals if not isinstance(arrival, BaseException)]:
            self._log.store.add(results)
        for cell, result in results:
            self._progress.trial_done(cell, result)
        for arrival in arrivals:
            if isinstance(arrival, BaseException):
                raise arrival

    def _take(self) -> tuple[Pending, Sequence[int]] | None:
        with self._guard:
            if not self._work:
                return None
            pending = self._work[-1]
            # Toward the end batches shrink, so that all slots finish together.
            size = min(pending.batch, max(self._left // (2 * len(self._threads)), 1))
            trials = pending.trials[pending.taken : pending.taken + size]
            pending.taken += len(trials)
            self._left -= len(trials)
            if pending.taken == len(pending.trials):
                self._work.pop()
            return pending, trials

    def _serve(self) -> None:
        try:
            while taken := self._take():
                pending, trials = taken
                cell, started = pending.cell, time.monotonic()
                if cell.objective is not None:
                    self._inbox.put((cell, self._search(cell, cell.objective, trials[0])))
                    continue
                for result in self._backend.run_trials(cell, trials):
                    self._inbox.put((cell, result))
                pace = (time.monotonic() - started) / len(trials)
                pending.batch = min(max(int(_BATCH_SECONDS / pace), 1), _LARGEST_BATCH)
            self._backend.release()
        except BaseException as error:
            self._inbox.put(error)

    def _search(self, cell: Cell, objective: Objective, trial: int) -> TrialResult:
        """One trial on a user's objective. Every call passes through the log."""
        if verdict := self._hopeless.get(cell.revision):
            return verdict._replace(trial=trial, evaluations=0, failures=0)
        log = TrialLog(self._log, cell, trial, lambda point: self._backend.evaluate(objective, point))
        calls, broken = 0, None

        def evaluate(point: Any) -> Evaluation | None:
            nonlocal calls, broken
            try:
                evaluation = log.evaluate(point)
            except BrokenObjective as error:
                broken = failed_trial(trial, *error.args)
                return None
            calls += 1
            self._progress.evaluation_done(cell, trial, evaluation)
            return evaluation if log.has_value or calls < objective.max_failures else None

        (result,) = self._backend.run_trials(cell, [trial], evaluate)
        if broken:
            return self._hopeless.setdefault(cell.revision, broken)._replace(trial=trial)
        failure = log.first_failure
        if failure is None or (result.status != OK and result.evaluations is None):
            return result
        if log.has_value:
            return result._replace(reason=failure.reason)
        log.forget_failures()  # the fault may be mended outside the objective's files
        reason = (
            f"every call failed ({counted(calls, 'call')}; the limit is 'max_failures'): {failure.reason}"
        )
        result = result._replace(failures=calls, reason=reason, detail=failure.detail)
        if calls >= objective.max_failures and not self._log.has_values(cell.revision):
            self._hopeless[cell.revision] = result
        return result
