"""Hands out trials, and stores each result as it arrives. One thread for each slot waits on the backend."""

import queue
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from nrsa_cli.errors import Stopped
from nrsa_cli.experiment.plan import BenchmarkCell, Cell
from nrsa_cli.experiment.protocol import CellFunctions
from nrsa_cli.experiment.run_status import LiveStatus
from nrsa_cli.store.store import TrialResult

if TYPE_CHECKING:
    from nrsa_cli.experiment.runner import Runner
    from nrsa_cli.study.search.trial import Trial

_BATCH_SECONDS = 0.25
_LARGEST_BATCH = 2000
_MOST_REMOTE_SEARCHES = 32  # each runs on this machine, even if the cluster does the evaluating
_WINDING_DOWN_SECONDS = 1.0


class Progress(Protocol):
    def trial_done(self, cell: Cell, result: TrialResult) -> None: ...

    def call_done(self, cell: Cell, number: int, trial: Trial) -> None: ...


@dataclass
class PendingTrials:
    cell: Cell
    trials: Sequence[int]
    taken: int = 0
    batch: int = 1


def _by_code(work: list[PendingTrials]) -> list[PendingTrials]:
    """Puts the cells that load the same code of the user's together, since other code takes a new worker."""
    groups: dict[object, list[PendingTrials]] = {}
    for pending in work:
        groups.setdefault(pending.cell.codes if isinstance(pending.cell, BenchmarkCell) else (), []).append(
            pending
        )
    return [pending for group in groups.values() for pending in group]


class Scheduler:
    """Runs the pending trials of one experiment, once.

    Each thread takes a batch of one cell's trials at a time, which grows until it lasts a quarter of a
    second. The calling thread stores the results.
    """

    def __init__(
        self,
        work: list[PendingTrials],
        functions: CellFunctions,
        runner: Runner,
        status: LiveStatus,
        progress: Progress,
    ) -> None:
        self._work = _by_code(work)[::-1]
        self._functions, self._status, self._progress = functions, status, progress
        self._backend, self._store, self._stop = runner.backend, runner.store, runner.stop
        self._is_remote = runner.options.scheduler is not None
        self._left = sum(len(pending.trials) for pending in work)
        self._inbox: queue.SimpleQueue[tuple[Cell, TrialResult] | BaseException] = queue.SimpleQueue()
        self._guard = threading.Lock()
        self._threads: list[threading.Thread] = []

    def run(self) -> None:
        """Returns when all is done or the runner's `stop` is set."""
        searches_here = self._is_remote and any(pending.cell.is_logged for pending in self._work)
        most = min(self._left, _MOST_REMOTE_SEARCHES) if searches_here else self._left
        try:
            while not self._stop.is_set():
                while self._work and len(self._threads) < min(self._backend.slots(), most):
                    self._threads.append(threading.Thread(target=self._serve, daemon=True))
                    self._threads[-1].start()
                if not (busy := [thread for thread in self._threads if thread.is_alive()]):
                    break
                busy[0].join(0.1)
                self._store_arrivals()
                self._store.checkpoint()
        except BaseException:
            self._wind_down()
            raise
        if self._stop.is_set():
            self._wind_down()
        self._store_arrivals()

    def _wind_down(self) -> None:
        """Ends the calls in flight, and lets each search log those that had finished."""
        self._stop.set()
        with self._guard:
            self._work = []
        self._backend.close()
        deadline = time.monotonic() + _WINDING_DOWN_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _store_arrivals(self) -> None:
        arrivals = [self._inbox.get() for _ in range(self._inbox.qsize())]
        if results := [arrival for arrival in arrivals if not isinstance(arrival, BaseException)]:
            self._store.add(results)
        for cell, result in results:
            self._progress.trial_done(cell, result)
            self._status.trial_done(cell.budget)
        for arrival in arrivals:
            if isinstance(arrival, BaseException):
                raise arrival

    def _take(self) -> tuple[PendingTrials, Sequence[int]] | None:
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
                cell, started = pending.cell, time.perf_counter()  # monotonic() ticks too slowly on Windows
                for result in self._functions.run_trials(cell, trials, self._progress):
                    self._inbox.put((cell, result))
                if cell.is_logged:  # its trials are handed out one by one
                    continue
                seconds_each = (time.perf_counter() - started) / len(trials)
                pending.batch = min(max(int(_BATCH_SECONDS / seconds_each), 1), _LARGEST_BATCH)
        except Stopped:
            pass
        except BaseException as error:
            self._inbox.put(error)
