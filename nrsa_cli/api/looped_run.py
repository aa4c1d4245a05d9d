"""`minimize` in the search loop of `nrsa run`, for any option that the fast path does not take."""

import re
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.api.callback import Callback
from nrsa_cli.api.fingerprint import fingerprint
from nrsa_cli.api.in_process import InProcess
from nrsa_cli.api.result import INTERRUPTED, History, Result, result_of
from nrsa_cli.common.machine import repeating
from nrsa_cli.common.summaries import checkpoints
from nrsa_cli.common.system import host
from nrsa_cli.errors import FileInUse, NrsaError, Stopped, caution
from nrsa_cli.experiment.folder import Folder
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.experiment.run_status import LiveStatus
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.values import LAST_LEVEL, Evaluation, Observation
from nrsa_cli.store.store import Store
from nrsa_cli.study.answer.findings import Findings
from nrsa_cli.study.answer.wording import interpolation_warning
from nrsa_cli.study.cells import StudyCell, study_cells
from nrsa_cli.study.log import upkeep
from nrsa_cli.study.log.revisions import with_data
from nrsa_cli.study.log.trial_results import finished_trials
from nrsa_cli.study.search.advice import Advice, LevelAdvice
from nrsa_cli.study.search.driver import Job
from nrsa_cli.study.search.in_flight import PAID, CallsInFlight, Evaluate, SharedState, Watcher
from nrsa_cli.study.search.loop import CallKilled, SearchLoop
from nrsa_cli.study.search.trial import Request

# Ctrl-C reaches a solver that the function has started at once, and Python's main thread a little later.
_SIGNAL_DELAY_SECONDS = 0.25


class PoolBroke(NrsaError, BrokenProcessPool):
    """A process of the caller's pool has died in a call."""


@dataclass(frozen=True)
class ExecutionOptions:
    """The arguments of `minimize` that are no keys of a config."""

    executor: Executor | None = None
    progress: bool = False


class LoopedRun(Watcher):
    def __init__(
        self, cell: StudyCell, evaluator: InProcess, callback: Callback | None, options: ExecutionOptions
    ) -> None:
        self._cell, self._evaluator, self._callback, self._options = cell, evaluator, callback, options
        self._told: list[Observation] = []
        self._bar: Any = None
        self.needs_each_point = callback is not None
        self.raised: Exception | None = None  # the latest
        self.loop: SearchLoop | None = None

    def run(self) -> None:
        self.search(self._cell, SharedState(None, caution, caution))

    def search(self, cell: StudyCell, shared: SharedState, live: LiveStatus | None = None) -> SearchLoop:
        function, executor, stop = cell.function, self._options.executor, threading.Event()
        is_pool = isinstance(executor, ProcessPoolExecutor)
        submit, alone = self._submit if executor else None, self._submit_alone if is_pool else None
        calls = CallsInFlight(self._evaluator, stop, cell.calls_at_once, submit, _SIGNAL_DELAY_SECONDS, alone)
        self.loop = loop = SearchLoop(cell, 0, calls, shared)
        advice = Advice(function, loop.trial.findings, caution)
        loop.watchers += [self, advice, LevelAdvice(function, loop.trial, caution)]
        with ExitStack() as resources:
            resources.enter_context(_noting_interrupts(stop))
            if live is not None:
                resources.enter_context(live.watching(loop.progress))
            if is_pool:  # it hands calls to its processes ahead of time, and cannot cancel those
                self._evaluator.permit = Path(resources.enter_context(tempfile.NamedTemporaryFile()).name)
            if self._options.progress:
                from tqdm.auto import tqdm

                self._bar = resources.enter_context(tqdm(total=cell.budget, unit="call"))
            try:
                loop.run()
            except Stopped:  # the function caught the interrupt
                raise KeyboardInterrupt from None
            except CallKilled:
                raise self._pool_broke(loop.killed, has_log=shared.store is not None) from None
        if penalty := advice.penalty():
            caution(penalty)
        return loop

    def _submit(self, evaluate: Evaluate, given: CallInput) -> Future[Call]:
        assert self._options.executor is not None
        try:
            return self._options.executor.submit(evaluate, given)
        except BrokenProcessPool:
            raise CallKilled from None

    def _submit_alone(self, evaluate: Evaluate, given: CallInput) -> Future[Call]:
        """Makes a call in a new pool like the caller's, whose settings are only in private attributes."""
        made = (
            getattr(self._options.executor, f"_{name}", None)
            for name in ("mp_context", "initializer", "initargs")
        )
        context, initializer, arguments = made
        pool = ProcessPoolExecutor(1, context, initializer, arguments or ())
        future = pool.submit(evaluate, given)
        pool.shutdown(wait=False)
        return future

    def _pool_broke(self, killed: list[Job], has_log: bool) -> PoolBroke:
        points = " or ".join(str(job.given.point) for job in killed)
        where = f"during the call at {points}" if killed else "before a call could begin"
        remedy = "Run the same search again" if has_log else "Give it a log, and run it twice"
        return PoolBroke(
            f"a process of the pool died {where}. {remedy}: such a call is then made by itself, and a second "
            "death there counts as a failed call."
        )

    def paid(self, job: Job, call: Call, evaluation: Evaluation) -> None:
        self.raised = call.raised or self.raised

    def told(self, request: Request, evaluation: Evaluation, cases: list[Evaluation]) -> None:
        assert self.loop is not None
        trial = self.loop.trial
        self._told.append(Observation(request.values, evaluation, level=request.level))
        if self._bar is not None:
            self._show_progress(trial.findings, trial.spent)
        if (
            self._callback is not None
            and request.level == LAST_LEVEL
            and self._callback_stops(self._callback, trial.findings, request, evaluation)
        ):
            trial.stop = outcome.TARGET if trial.stop == outcome.TARGET else outcome.STOPPED

    def told_in_bulk(self, told: Sequence[Observation]) -> None:
        self._told += told
        if self._bar is not None:
            self._bar.update(len(told))

    def _callback_stops(
        self, callback: Callback, findings: Findings, request: Request, evaluation: Evaluation
    ) -> bool:
        space = self._cell.space
        if findings.calls == 1 and findings.best:  # it may be one that was known
            callback.note_best(space.point(findings.best.values), findings.best.evaluation.value)
        is_best = findings.is_last_call_best
        return callback.wants_to_stop(space.point(request.values), evaluation.value, is_best)

    def _show_progress(self, findings: Findings, spent: int) -> None:
        # A noisy estimate takes time, so it is shown only at checkpoints.
        if not findings.goal.noisy or findings.calls in checkpoints(self._cell.budget):
            self._bar.set_postfix_str(findings.in_brief, refresh=False)
        self._bar.update(spent - self._bar.n)

    def result(self, interrupted: bool = False) -> Result:
        cell = self._cell
        levels = cell.function.levels
        history = History(cell.space, cell.goal, self._told.copy, len(self._told), levels)
        findings = self.loop.findings if self.loop else Findings(cell.goal, cell.space)
        stop = INTERRUPTED if interrupted or not self.loop else self.loop.trial.stop
        answer = findings.answer if cell.function.reader.fits else None
        return result_of(
            findings, stop, history, interpolation_warning(cell.function, answer) if answer else ()
        )


@contextmanager
def _noting_interrupts(stop: threading.Event) -> Iterator[None]:
    """Sets `stop` at Ctrl-C, even if the function catches the exception."""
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


# `minimize` with a log: the command line's store, and a folder that `nrsa report` reads.

_CHECKPOINT_SECONDS = 0.3


class LoggedRun:
    def __init__(
        self, run: LoopedRun, cell: StudyCell, evaluator: InProcess, folder: Path, retry_failed: bool
    ) -> None:
        self._run = run
        self._cell = cell
        self._evaluator = evaluator
        self._folder = folder
        self._retry_failed = retry_failed

    @property
    def raised(self) -> Exception | None:
        return self._run.raised

    def run(self) -> None:
        # The main thread is in the objective for minutes, and the last call must not wait in the -wal file.
        with Store(self._folder) as store, repeating(store.checkpoint, _CHECKPOINT_SECONDS):
            experiment = upkeep.registered(self._experiment(store), store, caution)
            cells = study_cells(experiment.cells)
            if self._retry_failed:
                upkeep.supersede_calls(store, cells, only_failures=True)
            folder = Folder(experiment, store, caution)
            folder.warn_of_lost_calls()
            with (live := LiveStatus(folder.path)).publishing(self._cell.budget):
                folder.begin(partial(_export, folder))
                try:
                    self._search(store, cells[0], live)
                finally:
                    _export(folder)
            for sign in upkeep.noise_warnings(store, cells):
                caution(sign)

    def _experiment(self, store: Store) -> Experiment:
        """Returns the experiment that a config for this call of `minimize` would give."""
        function = self._cell.function
        found = fingerprint(self._evaluator.fun, self._evaluator.args)
        function = replace(function, code=replace(function.code, files=(("code", found.code),)))
        function = with_data(store, function, found.data, found.wrapped)
        name = re.sub(r"[^\w-]", "_", function.name)[:60]
        name = f"{name}_" if host.fault_of_name(name) else name  # as for a function named `con`
        return Experiment(name, None, [replace(self._cell, function=function)])

    def _search(self, store: Store, cell: StudyCell, live: LiveStatus) -> None:
        shared = SharedState(store, _inform, caution)
        loop = self._run.search(cell, shared, live)
        if loop.trial.stop != outcome.STOPPED and (shared.counts[PAID] or not finished_trials(store, cell)):
            store.add([(cell, loop.concluded())])

    def result(self, interrupted: bool = False) -> Result:
        return self._run.result(interrupted)


def _export(folder: Folder) -> None:
    """Exports the folder. A file that is open in Excel only warns, so that the caller gets the result."""
    try:
        folder.export()
    except FileInUse as error:
        caution(str(error))


def _inform(message: str) -> None:
    with suppress(OSError, ValueError):
        print(message, file=sys.stderr)
