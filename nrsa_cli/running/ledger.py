"""What the search loop asks of a log. This plain form keeps nothing; trial_log.py keeps all on disk."""

import threading
from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from typing import Any

from nrsa_cli.optimizers.driving.trial import Request, Trial
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.values import Evaluation


class Claims:
    """The points at which a call is in flight, so that no second one starts there."""

    def __init__(self) -> None:
        self._guard = threading.Lock()
        self._held: dict[Any, Future[None]] = {}

    def take(self, key: Any) -> "Future[None] | None":
        """None if the claim is granted. Otherwise the future ends when the present one does."""
        with self._guard:
            if key in self._held:
                return self._held[key]
            self._held[key] = Future()
        return None

    def release(self, key: Any) -> None:
        with self._guard:
            future = self._held.pop(key)
        future.set_result(None)


class Ledger:
    def __init__(self, goal: Goal, claims: Claims | None = None) -> None:
        self._goal, self._claims = goal, claims
        self._claimed: dict[int, Any] = {}  # by request

    def retrace(self, trial: Trial, unstarted: deque[Request]) -> Iterator[tuple[Request, float]]:
        """Asks as earlier runs did. Yields each request when it was told, with the time by then."""
        return iter(())

    def enter(self, request: Request) -> None:
        """Notes a request, in the order of asking."""

    def look_up(self, request: Request, asked: int, elapsed: float) -> Evaluation | None:
        return None

    def write(self, request: Request, evaluation: Evaluation, asked: int, elapsed: float) -> Evaluation:
        """Takes a call that was paid for, and returns it as the goal judges it."""
        self._release(request.number)
        return self._goal.judge(evaluation)

    def flush(self) -> None:
        """The search has ended."""

    def claim(self, request: Request) -> "Future[None] | None":
        """None, unless a call at the same point is in flight."""
        if self._claims is None:
            return None
        key = self._claim_key(request)
        if (other := self._claims.take(key)) is None:
            self._claimed[request.number] = key
        return other

    def _claim_key(self, request: Request) -> Any:
        return repr(request.values)

    def _release(self, number: int) -> None:
        if self._claims is not None and number in self._claimed:
            self._claims.release(self._claimed.pop(number))

    def release_idle(self, paying: Collection[int]) -> None:
        for number in [number for number in self._claimed if number not in paying]:
            self._release(number)

    def release_all(self) -> None:
        self.release_idle(())
