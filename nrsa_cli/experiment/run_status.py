"""What a run is doing. The run publishes that in a file of its folder, and `nrsa status` reads it there."""

import json
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from nrsa_cli.common.machine import other_host, repeating
from nrsa_cli.common.summaries import duration
from nrsa_cli.common.system import host
from nrsa_cli.common.text import counted
from nrsa_cli.problems.values import named_point
from nrsa_cli.store.connection import HOST_FILE, advice_on_host, storage_errors
from nrsa_cli.store.store import out_of

# A run keeps these files in the folder for as long as it lasts.
RUN_LOCK, RUN_FILE, STOP_FILE = ".nrsa-run.lock", ".nrsa-run.json", ".nrsa-run.stop"


class RunningCall(NamedTuple):
    function: str
    point: str  # JSON
    case: str | None
    level: str | None
    started: float  # seconds since 1970
    folder: str | None = None  # of a detached call
    job: str | None = None  # its id in a queue
    host: str | None = None  # of its keeper, if that is not this one

    @property
    def seconds(self) -> float:
        return max(time.time() - self.started, 0.0)

    @property
    def setting(self) -> str:
        pairs = [
            (name, f"{x:.6g}" if isinstance(x, float) else x) for name, x in named_point(self.point).items()
        ]
        words = ", ".join(f"{name} = {value}" for name, value in pairs if value is not None)
        words += f", in the case {self.case}" if self.case else ""
        return f"{words}, at the level {self.level}" if self.level else words


class RunStatus(NamedTuple):
    is_running: bool
    in_flight: list[RunningCall]  # the oldest first
    uncollected: int  # detached calls that have ended, and are not yet logged
    seconds_left: float | None = None
    trials_done: int | None = None  # by the present run
    elsewhere: str | None = None  # words on a run on another host, which may have died unseen

    @property
    def in_words(self) -> str:
        flying = f"{counted(len(self.in_flight), 'call')} in flight"
        if self.elsewhere:
            return self.elsewhere
        if self.is_running:
            left = (
                f" It has about {duration(seconds)} to go."
                if (seconds := self.seconds_left or 0) >= 1
                else ""
            )
            return f"A run is going on{f', with {flying}' if self.in_flight else ''}.{left}"
        return f"No run is going on. {self.detached_in_words}".strip()

    @property
    def detached_in_words(self) -> str:
        if self.is_running or not (self.in_flight or self.uncollected):
            return ""
        counts = f"{len(self.in_flight):,} in flight and {self.uncollected:,} ended"
        return f"There are detached calls, {counts}. The next run collects them."


def is_running(folder: Path) -> bool:
    """Whether a run is alive, or on another host may be."""
    lock = folder / RUN_LOCK
    return lock.exists() if other_host(out_of(folder) / HOST_FILE) else host.is_locked(lock)


def run_elsewhere(folder: Path) -> str | None:
    """Says which other host has a run in this folder, and what to do about it."""
    marker = out_of(folder) / HOST_FILE
    if (other := other_host(marker)) and is_running(folder):
        return f"A run on {other} has begun and not ended. {advice_on_host(other, marker)}"
    return None


def published_status(folder: Path, _experiment: str) -> RunStatus:
    """Returns what a run in this folder has published. It writes nothing, and does not disturb the run."""
    running, live = is_running(folder), dict[str, Any]()
    with suppress(OSError, ValueError):  # the run may end just now
        live = json.loads((folder / RUN_FILE).read_bytes()) if running else {}
    calls = sorted(map(RunningCall._make, live.get("calls", ())), key=lambda call: call.started)
    left = None if live.get("ends") is None else max(live["ends"] - time.time(), live.get("at_least") or 0.0)
    return RunStatus(running, calls, 0, left, live.get("trials"), run_elsewhere(folder))


_PUBLISH_SECONDS = 0.2
_FORMAT = 1


class TrialProgress(NamedTuple):
    """How far a trial has come, if it reports each call."""

    calls: list[RunningCall]
    budget: int
    spent: int
    begun: int  # how much of the budget is spent or in flight
    seconds: float  # in the function
    calls_at_once: int
    seconds_to_time_limit: float


class LiveStatus:
    """Publishes a run's status, and sets `stop` when `nrsa stop` asks for it."""

    def __init__(self, folder: Path, stop: threading.Event | None = None) -> None:
        self._folder, self._stop, self._guard = folder, stop, threading.Lock()
        self._watched: list[Callable[[], TrialProgress]] = []
        # These change only when a trial ends.
        self._points_left = self._points_done = self._trials_done = 0
        self._started, self._written = time.time(), dict[str, Any]()
        self._seconds_a_point: float | None = None
        # The progress at the latest estimate, and the estimated time of the end.
        self._ends: tuple[object, float | None] = (None, None)

    @contextmanager
    def publishing(self, points: int) -> Iterator[None]:
        """Publishes the status while the block lasts. The run has at most `points` points to go."""
        self._points_left, self._started = points, time.time()
        with storage_errors(self._folder):
            self._folder.mkdir(exist_ok=True)
            self._remove(STOP_FILE, RUN_FILE)
            lock = host.lock(self._folder / RUN_LOCK)
        try:
            with repeating(self._publish, _PUBLISH_SECONDS):
                yield
        finally:
            self._remove(STOP_FILE, RUN_FILE, RUN_LOCK)
            os.close(lock)

    def _remove(self, *names: str) -> None:
        for name in names:
            with suppress(OSError):
                (self._folder / name).unlink()

    @contextmanager
    def watching(self, progress: Callable[[], TrialProgress]) -> Iterator[None]:
        with self._guard:
            self._watched.append(progress)
        try:
            yield
        finally:
            with self._guard:
                self._watched.remove(progress)

    def trial_done(self, budget: int) -> None:
        with self._guard:
            self._points_left -= budget
            self._points_done += budget
            self._trials_done += 1

    def _publish(self) -> None:
        if self._stop is not None and (self._folder / STOP_FILE).exists():
            self._stop.set()
        with self._guard:
            trials = [progress() for progress in self._watched]
        state = {
            "format": _FORMAT,
            "calls": [call for trial in trials for call in trial.calls],
            "ends": self._end(trials),
            "at_least": self._seconds_left(trials, sum(trial.begun for trial in trials)) if trials else None,
            "trials": self._trials_done,
        }
        if state != self._written:
            with suppress(OSError):  # a full disk is for the store to report
                (staged := self._folder / f"{RUN_FILE}.part").write_text(json.dumps(state))
                staged.replace(self._folder / RUN_FILE)
                self._written = state

    def _end(self, trials: list[TrialProgress]) -> float | None:
        """Returns the time at which the budget will be spent. It is estimated anew after each result."""
        told = sum(trial.spent for trial in trials)
        if (told, self._trials_done) != self._ends[0]:
            seconds = self._seconds_left(trials, told)
            self._ends = (told, self._trials_done), None if seconds is None else time.time() + seconds
        return self._ends[1]

    def _seconds_left(self, trials: list[TrialProgress], counted: int) -> float | None:
        """Estimates the time for the budget that is left, apart from the `counted` points of these trials."""
        if not (trials or self._seconds_a_point):  # built-in functions report only whole trials
            done = self._points_done
            return (time.time() - self._started) * self._points_left / done if done else None
        told, seconds = sum(trial.spent for trial in trials), sum(trial.seconds for trial in trials)
        if told and seconds:  # with levels, a call is charged before it has taken any time
            self._seconds_a_point = seconds / told
        if self._seconds_a_point is None:
            return None
        width = sum(trial.calls_at_once for trial in trials) or 1
        unbegun = self._points_left - sum(trial.budget for trial in trials)
        limit = (
            math.inf if unbegun > 0 else max((trial.seconds_to_time_limit for trial in trials), default=0.0)
        )
        return min(
            max(self._points_left - counted, 0) * self._seconds_a_point / width, limit + self._seconds_a_point
        )
