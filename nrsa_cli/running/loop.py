"""The one loop in which an objective is searched, for `nrsa run` and for `minimize`."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from nrsa_cli.optimizers.driving.trial import Request, Trial
from nrsa_cli.optimizers.outcome import TIME_LIMIT
from nrsa_cli.problems.values import Evaluation
from nrsa_cli.running.calls import Calls, Stopped
from nrsa_cli.running.ledger import Ledger


@dataclass
class SearchLoop:
    trial: Trial
    calls: Calls
    ledger: Ledger
    on_told: Callable[[Request, Evaluation], None]
    time_limit: float = math.inf
    stop: threading.Event = field(default_factory=threading.Event)
    _unstarted: deque[Request] = field(default_factory=deque)  # in flight when an earlier run ended
    _elapsed: float = 0.0  # at the last tell, over all runs of this trial
    _clock_zero: float | None = None

    def run(self) -> None:
        try:
            self._replay()
            while True:
                while self.calls.has_room and (request := self._ask()) is not None:
                    self._look_up_or_start(request)
                if not self.calls.in_flight:
                    break
                self._wait_log_and_tell()
        except BaseException as error:
            self._keep_what_is_paid_for(wait=isinstance(error, Exception))
            raise
        finally:
            self.ledger.release_all()
            self.trial.finish()
        self.ledger.flush()

    def _ask(self) -> Request | None:
        if self.stop.is_set():
            raise Stopped
        if self._elapsed >= self.time_limit and self.trial.stop is None:
            self.trial.stop = TIME_LIMIT
        if self._unstarted and self.trial.stop is None:
            return self._unstarted.popleft()
        if (request := self.trial.ask()) is not None:
            self.ledger.enter(request)
        return request

    def _look_up_or_start(self, request: Request) -> None:
        if (same_point := self.ledger.claim(request)) is not None:
            self.calls.wait_for(request, same_point)
        elif (logged := self.ledger.look_up(request, self.trial.asked, self._elapsed)) is not None:
            self._tell(request, logged)
        else:
            if self._clock_zero is None:
                self._clock_zero = time.monotonic() - self._elapsed
            self.calls.start(request)

    def _wait_log_and_tell(self) -> None:
        request, evaluation = self.calls.wait()
        if evaluation is None:  # another call at this point has ended
            self._look_up_or_start(request)
        else:
            self._log_and_tell(request, evaluation)
            self.trial.refuse_misnamed_outputs(evaluation)

    def _log_and_tell(self, request: Request, evaluation: Evaluation) -> None:
        self._elapsed = time.monotonic() - (self._clock_zero or 0.0)
        self._tell(request, self.ledger.write(request, evaluation, self.trial.asked, self._elapsed))

    def _tell(self, request: Request, evaluation: Evaluation) -> None:
        self.trial.tell(request, evaluation)
        self.on_told(request, evaluation)

    def _replay(self) -> None:
        """Repeats the asks and tells of earlier runs, in their order."""
        for request, elapsed in self.ledger.retrace(self.trial, self._unstarted):
            if self.stop.is_set():
                raise Stopped
            self._elapsed = max(self._elapsed, elapsed)
            self._look_up_or_start(request)
            while self.calls.in_flight:  # a call that was set aside, as by --retry-failed
                self._wait_log_and_tell()

    def _keep_what_is_paid_for(self, wait: bool) -> None:
        """After an error the calls in flight may finish. After an interrupt only those that have, count."""
        self.ledger.release_idle(self.calls.paying)
        while self.calls.paying and (wait or self.calls.has_finished):
            with suppress(Exception):
                request, evaluation = self.calls.wait()
                if evaluation is not None:
                    self._log_and_tell(request, evaluation)
