"""The calls that trials have in flight, what the trials of one run share, and the events that they report."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nrsa_cli.errors import Stopped
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.values import KILLED, Evaluation, Observation, Values
from nrsa_cli.store.store import Store
from nrsa_cli.study.log.priors import PriorSets
from nrsa_cli.study.search.driver import Job
from nrsa_cli.study.search.trial import Request

Evaluate = Callable[[CallInput], Call]
Submit = Callable[[Evaluate, CallInput], "Future[Call]"]  # as Executor.submit
_WAIT_SECONDS = 0.2


class _Ended(NamedTuple):
    job: Job
    future: Future[Any]
    is_trusted: bool
    at: float


def in_own_thread(evaluate: Evaluate, given: CallInput) -> Future[Call]:
    """Makes a call in a daemon thread, which unlike a pool's does not hold up the end of the program."""
    future: Future[Call] = Future()

    def call() -> None:
        try:
            future.set_result(evaluate(given))
        except BaseException as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=call, daemon=True).start()
    return future


class Claims:
    """The inputs of the calls in flight, so that no second call starts with the same input."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._held: dict[Hashable, Future[None]] = {}

    def take(self, key: Hashable) -> Future[None] | None:
        """Claims an input. Returns None on success, or else a future that ends with the present claim."""
        with self._guard:
            if key in self._held:
                return self._held[key]
            self._held[key] = Future()
        return None

    def release(self, key: Hashable) -> None:
        with self._guard:
            future = self._held.pop(key)
        future.set_result(None)


class CallsInFlight:
    """Makes up to `width` calls at once. Without `submit`, a lone call is made in the caller's thread.

    A call that ends after `stop` is set is not trusted, since its solver may have been killed half-way.
    `stop` may be set up to `stop_delay` seconds after such a kill. `submit_alone` makes a call in a process
    whose death harms no other call.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        stop: threading.Event,
        width: int = 1,
        submit: Submit | None = None,
        stop_delay: float = 0.0,
        submit_alone: Submit | None = None,
    ) -> None:
        self._evaluate, self.stop, self.width, self._stop_delay = evaluate, stop, width, stop_delay
        self._submit, self.submit_alone = submit or (in_own_thread if width > 1 else None), submit_alone
        self._ended: queue.SimpleQueue[_Ended] = queue.SimpleQueue()
        self._made: tuple[Job, Call] | None = None
        self.in_flight = 0
        self.begun: dict[object, tuple[Job, float]] = {}  # the calls in flight, and since when
        # The futures by job. A job that is not here waits for another job's call.
        self.running: dict[object, Future[Call]] = {}

    @property
    def has_room(self) -> bool:
        return self.in_flight < self.width

    @property
    def has_finished(self) -> bool:
        return not self._ended.empty()

    def start(self, job: Job, alone: bool = False, evaluate: Evaluate | None = None) -> None:
        """Starts a job's call, by `evaluate` if that is given."""
        submit, evaluate = self.submit_alone if alone else self._submit, evaluate or self._evaluate
        self.begun[job.name] = job, time.time()
        if submit is not None:
            self.running[job.name] = future = submit(evaluate, job.given)
            self.wait_for(job, future)
            return
        self._made = job, evaluate(job.given)
        if self.stop.is_set():
            raise Stopped
        self.in_flight += 1

    def wait_for(self, job: Job, future: Future[Any]) -> None:
        self.in_flight += 1

        def note_end(_: object) -> None:
            self._ended.put(_Ended(job, future, not self.stop.is_set(), time.monotonic()))

        future.add_done_callback(note_end)

    def pause(self, job: Job, seconds: float) -> None:
        """Holds the job's slot for a while. `wait` then returns the job without a call."""

        def sleep(_: CallInput) -> Any:
            self.stop.wait(seconds)

        self.wait_for(job, in_own_thread(sleep, job.given))

    def cancel_waiting(self) -> None:
        """Cancels the calls that an executor has not begun."""
        self.running = {name: future for name, future in self.running.items() if not future.cancel()}

    def _next_ended(self) -> _Ended:
        while True:  # in steps, since on Windows Ctrl-C does not end a wait
            with suppress(queue.Empty):
                return self._ended.get(timeout=_WAIT_SECONDS)

    def wait(self) -> tuple[Job, Call | None]:
        """Returns the next job to end, and its call. The call is None if the job only waited."""
        if self._made is not None:
            made, self._made = self._made, None
            self.begun.clear()
            self.in_flight -= 1
            return made
        ended = self._next_ended()
        self.in_flight -= 1
        self.running.pop(ended.job.name, None)
        self.begun.pop(ended.job.name, None)
        is_doubtful = self.stop.is_set() and time.monotonic() - ended.at < self._stop_delay
        if is_doubtful or not ended.is_trusted:
            raise Stopped
        try:
            return ended.job, ended.future.result()
        except BrokenExecutor:
            return ended.job, Call(KILLED, reason="the process that made the call died")


# The kinds of call that are counted.
PAID, REPLAYED, RETRIED, RUN_AGAIN = "paid", "replayed", "retried", "run again"
SAVED, SHARED = "saved", "shared"  # another point had the same input; or another case of this point


@dataclass
class SharedState:
    """Without a store, nothing is logged."""

    store: Store | None
    inform: Callable[[str], None]
    warn: Callable[[str], None]
    claims: Claims = field(default_factory=Claims)
    counts: Counter[str] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        self._guard = threading.Lock()
        self.priors = self.store and PriorSets(self.store, self.inform, self.warn)

    def count(self, kind: str, number: int = 1) -> None:
        with self._guard:
            self.counts[kind] += number


class Watcher:
    needs_each_point = False  # whether `told` must be called for each point, even in a replay

    def told(self, request: Request, evaluation: Evaluation, cases: list[Evaluation]) -> None:
        """A point has its result."""

    def told_in_bulk(self, told: Sequence[Observation]) -> None:
        """In place of `told`, for the first points of a long replay."""

    def begins(self, job: Job) -> None:
        """A new call is about to be made."""

    def paid(self, job: Job, call: Call, evaluation: Evaluation) -> None:
        """A new call is logged."""

    def saved(self, job: Job, as_given: Values) -> None:
        """A call was saved, because an earlier one of this trial had the same input."""

    def refused(self, call: Call) -> None:
        """A queue has not taken a call, which will be submitted again when another has ended."""

    def discarded(self, call: Call) -> None:
        """A call has failed, and will be tried again without being logged."""
