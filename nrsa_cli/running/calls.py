"""The calls that one trial has in flight."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from nrsa_cli.errors import NrsaError
from nrsa_cli.optimizers.driving.trial import Request
from nrsa_cli.problems.values import Evaluation

Evaluate = Callable[[Any], Evaluation]  # of a point
Submit = Callable[[Evaluate, Any], "Future[Evaluation]"]  # as Executor.submit


class Stopped(NrsaError):
    """The run is ending, so the work in hand has no result."""


class _Ended(NamedTuple):
    request: Request
    future: "Future[Any]"
    is_trusted: bool
    at: float


def in_own_thread(evaluate: Evaluate, point: Any) -> "Future[Evaluation]":
    """Unlike a pool's, such a thread does not hold up the end of the program."""
    future: Future[Evaluation] = Future()

    def call() -> None:
        try:
            future.set_result(evaluate(point))
        except BaseException as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=call, daemon=True).start()
    return future


class Calls:
    """Up to `width` at once. Without `submit`, a call is made on the spot.

    No call that ends after `stop` is set is trusted: its solver may have been killed half-way. `stop_delay`
    says how many seconds after such a kill `stop` may be set.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        stop: threading.Event,
        width: int = 1,
        submit: Submit | None = None,
        stop_delay: float = 0.0,
    ) -> None:
        self._evaluate, self._stop, self._width = evaluate, stop, width
        self._submit = submit or (in_own_thread if width > 1 else None)
        self._ended: queue.SimpleQueue[_Ended] = queue.SimpleQueue()
        self._made: tuple[Request, Evaluation] | None = None
        self._stop_delay = stop_delay
        self.in_flight = 0
        self.paying: dict[int, Future[Evaluation]] = {}  # by request; the others wait for another's call

    @property
    def has_room(self) -> bool:
        return self.in_flight < self._width

    @property
    def has_finished(self) -> bool:
        return not self._ended.empty()

    def start(self, request: Request) -> None:
        if self._submit is not None:
            self.paying[request.number] = future = self._submit(self._evaluate, request.point)
            self.wait_for(request, future)
            return
        self._made = request, self._evaluate(request.point)
        if self._stop.is_set():
            raise Stopped
        self.in_flight += 1

    def wait_for(self, request: Request, future: "Future[Any]") -> None:
        self.in_flight += 1

        def note_end(_: object) -> None:
            self._ended.put(_Ended(request, future, not self._stop.is_set(), time.monotonic()))

        future.add_done_callback(note_end)

    def wait(self) -> tuple[Request, Evaluation | None]:
        """The next to end. It has no evaluation if it only waited for another call."""
        if self._made is not None:
            made, self._made = self._made, None
            self.in_flight -= 1
            return made
        ended = self._ended.get()
        self.in_flight -= 1
        self.paying.pop(ended.request.number, None)
        is_doubtful = self._stop.is_set() and time.monotonic() - ended.at < self._stop_delay
        if is_doubtful or not ended.is_trusted:
            raise Stopped
        return ended.request, ended.future.result()
