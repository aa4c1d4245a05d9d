"""`minimize` in the loop that `nrsa run` uses: with constraints, calls in parallel, or a log."""

import math
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from nrsa_cli.api.arguments import Setup
from nrsa_cli.api.calling import Callback, Evaluator
from nrsa_cli.api.result import INTERRUPTED, Call, History, Result, result_of
from nrsa_cli.common.summaries import digits
from nrsa_cli.optimizers import outcome
from nrsa_cli.optimizers.driving.trial import Request, Rules, Trial
from nrsa_cli.problems.values import Evaluation
from nrsa_cli.running.calls import Calls, Stopped
from nrsa_cli.running.ledger import Claims, Ledger
from nrsa_cli.running.loop import SearchLoop

# Ctrl-C reaches a solver that the objective has started at once, and Python's main thread a little later.
_SIGNAL_DELAY_SECONDS = 0.25


@dataclass(frozen=True)
class Pace:
    """How calls are made, and for how long."""

    width: int = 1
    executor: Executor | None = None
    time_limit: float | None = None
    progress: bool = False


class LoopedRun:
    def __init__(
        self, setup: Setup, rules: Rules, evaluator: Evaluator, callback: Callback | None, pace: Pace
    ) -> None:
        self.trial = Trial(setup.recipe, setup.goal, rules, setup.starts)
        self.calls: list[Call] = []
        self._setup, self._evaluator, self._callback, self._pace = setup, evaluator, callback, pace
        self._bar: Any = None

    def run(self) -> None:
        for values, evaluation in self._setup.known.priors if self._setup.known else ():
            self.trial.add(values, evaluation)
        self.search(Ledger(self._setup.goal, Claims() if self._pace.width > 1 else None))

    def search(self, ledger: Ledger) -> None:
        pace, stop = self._pace, threading.Event()
        submit = pace.executor.submit if pace.executor else None
        calls = Calls(self._evaluator, stop, pace.width, submit, _SIGNAL_DELAY_SECONDS)
        with ExitStack() as resources:
            resources.enter_context(_noting_interrupts(stop))
            if pace.progress:
                from tqdm.auto import tqdm

                self._bar = resources.enter_context(tqdm(total=self.trial.rules.budget, unit="call"))
            try:
                SearchLoop(self.trial, calls, ledger, self._told, pace.time_limit or math.inf, stop).run()
            except Stopped:  # the objective caught the interrupt
                raise KeyboardInterrupt from None

    def _told(self, request: Request, evaluation: Evaluation) -> None:
        self.calls.append((request.values, evaluation))
        if self._bar is not None:
            self._show_progress()
        if self._callback is not None and self._callback_stops(self._callback, request, evaluation):
            self.trial.stop = outcome.TARGET if self.trial.stop == outcome.TARGET else outcome.STOPPED

    def _callback_stops(self, callback: Callback, request: Request, evaluation: Evaluation) -> bool:
        standings, space = self.trial.standings, self._setup.space
        if standings.calls == 1 and standings.best:  # it may be one that was known
            callback.note_best(space.point(standings.best.values), standings.best.evaluation.value)
        is_best = standings.last_gain == standings.calls
        return callback.wants_to_stop(space.point(request.values), evaluation.value, is_best)

    def _show_progress(self) -> None:
        if best := self.trial.standings.best:
            words = f"best {digits(best.evaluation.value, 6)}" if best.feasible else "none feasible"
            self._bar.set_postfix_str(words, refresh=False)
        self._bar.update()

    def result(self, interrupted: bool = False) -> Result:
        history = History(self._setup.space, self._setup.goal, self.calls.copy, len(self.calls))
        return result_of(self.trial.standings, INTERRUPTED if interrupted else self.trial.stop, history)


@contextmanager
def _noting_interrupts(stop: threading.Event) -> Iterator[None]:
    """Sets `stop` at Ctrl-C, even if the objective catches the exception."""
    earlier = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or earlier is not signal.default_int_handler:
        yield
        return

    def interrupt(*_: object) -> None:
        stop.set()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)
