"""The experiment runner: finds the trials that the store lacks, computes them, and writes the folders.

scheduler.py hands the trials to the workers, folder.py writes the files, and protocol.py is all that is known
here of the functions.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Protocol

from nrsa_cli.algorithms.compiled import notice
from nrsa_cli.common.text import counted
from nrsa_cli.experiment.folder import Folder
from nrsa_cli.experiment.plan import Cell, Experiment, kind_of
from nrsa_cli.experiment.protocol import CellFunctions, ClosingWords, Unfinished
from nrsa_cli.experiment.run_status import LiveStatus
from nrsa_cli.experiment.scheduler import PendingTrials, Progress, Scheduler
from nrsa_cli.store.store import Store, has_store
from nrsa_cli.workers.backend import Backend
from nrsa_cli.workers.local import LocalBackend

# Seconds for writing the files after an interrupt. The store has everything in any case.
_EXPORT_PATIENCE, _EXPORT_PATIENCE_WITH_LOG = 0.5, 20.0


@dataclass(frozen=True)
class RunOptions:
    out: Path
    jobs: int
    scheduler: str | None = None
    fresh: bool = False
    retry_failed: bool = False


@dataclass(frozen=True)
class RunSummary:
    experiment: Experiment
    folder: Path
    reused: int
    computed: int
    failed: int
    calls_logged: int  # in all runs
    unfinished: Unfinished
    words: ClosingWords


class Listener(Protocol):
    def inform(self, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def progress(self, name: str, work: list[PendingTrials]) -> AbstractContextManager[Progress]: ...


class _OutOfTime(Exception):
    pass


class Runner:
    """Runs experiments on one store.

    It opens the store and the workers, and closes them at the end of its `with` block. Within that, `prepare`
    takes all the experiments at once, and `run` takes each in turn. Setting `stop`, as a signal handler does,
    ends a run early, and all finished work is kept.
    """

    def __init__(self, options: RunOptions, listener: Listener, stop: threading.Event) -> None:
        self.options, self.listener, self.stop = options, listener, stop
        self._said_compiling = threading.Lock()
        with ExitStack() as resources:
            self.backend = self._new_backend()
            resources.callback(self.backend.close)
            self.store = resources.enter_context(Store(options.out))
            resources.callback(self.backend.close)  # first, so that no thread outlives the store
            self._resources = resources.pop_all()
        notice.announce_with(self._say_compiling)

    def __enter__(self) -> Runner:
        return self

    def __exit__(self, *_: object) -> None:
        self.backend.dismiss_idle()
        self._resources.close()

    def _new_backend(self) -> Backend:
        local = LocalBackend(self.options.jobs, self._say_compiling)
        if self.options.scheduler is None:
            return local
        from nrsa_cli.workers.cluster import ClusterBackend

        try:
            return ClusterBackend(self.options.scheduler, local, self.listener.warn)
        except BaseException:
            local.close()
            raise

    def _say_compiling(self) -> None:
        if self._said_compiling.acquire(blocking=False):
            self.listener.inform(notice.MESSAGE)

    def prepare(self, experiments: list[Experiment]) -> list[Experiment]:
        cells = [cell for experiment in experiments for cell in experiment.cells]
        prepared = kind_of(cells).prepare(experiments, self)
        self._warn_of_wrong_trials([cell for experiment in prepared for cell in experiment.cells])
        return prepared

    def _warn_of_wrong_trials(self, cells: list[Cell]) -> None:
        """Earlier releases kept `d` from a `solve` that names it. Those trials have another key."""
        counts: Counter[tuple[str, str]] = Counter()
        for cell in (cell for cell in cells if cell.own_names):
            wrong = self.store.stored(replace(cell, own_names=())) - self.store.stored(cell)
            counts[cell.method, cell.own_names[0]] += len(wrong)
        for (method, name), count in (+counts).items():
            self.listener.warn(
                f"{method} has {counted(count, 'stored trial')} from an earlier nrsa, which did not pass "
                f"'{name}' on to it. Those results are wrong, and are computed again."
            )

    def set_aside_trials(self, cells: list[Cell]) -> None:
        """Sets aside the stored trials that --fresh and --retry-failed name."""
        fresh, retry_failed = self.options.fresh, self.options.retry_failed
        if (fresh or retry_failed) and (count := self.store.supersede(cells, only_with_failures=not fresh)):
            self.listener.inform(f"{counted(count, 'stored trial')} set aside; the store keeps them.")

    def run(self, experiment: Experiment) -> RunSummary:
        functions, folder = (
            experiment.functions_on(self.store),
            Folder(experiment, self.store, self.listener.warn),
        )
        work, status = _missing(experiment, functions), LiveStatus(folder.path, self.stop)
        reused = sum(len(functions.finished(cell)) for cell in experiment.cells)
        folder.warn_of_lost_calls()
        functions.start(self, status)
        with status.publishing(sum(pending.cell.budget * len(pending.trials) for pending in work)):
            if work:
                folder.mark_unfinished()
                if experiment.has_log:
                    folder.begin(partial(self._export, folder, experiment))
                with self.listener.progress(experiment.name, work) as progress:
                    Scheduler(work, functions, self, status, progress).run()
            words = functions.finish()
            self._export(folder, experiment)
        states = self.store.states(experiment.cells)
        stored, failed = sum(state.stored for state in states), sum(state.failed for state in states)
        computed = stored - failed - reused
        return RunSummary(
            experiment,
            folder.path,
            reused,
            computed,
            failed,
            functions.logged_calls(),
            folder.unfinished,
            words,
        )

    def _export(self, folder: Folder, experiment: Experiment) -> None:
        patience = _EXPORT_PATIENCE_WITH_LOG if experiment.has_log else _EXPORT_PATIENCE
        deadline = None

        def check_time() -> None:
            nonlocal deadline
            if self.stop.is_set():
                deadline = deadline or time.monotonic() + patience
                if time.monotonic() > deadline:
                    raise _OutOfTime

        with suppress(_OutOfTime):
            folder.export(check_time)


def stored_trials(experiment: Experiment, out: Path, warn: Callable[[str], None]) -> list[int]:
    """Returns how many trials of each cell a run would reuse. It writes nothing."""
    if not has_store(out):
        return [0] * len(experiment.cells)
    with Store(out, writable=False) as store:
        experiment = experiment.functions_on(store).preview(warn)
        functions = experiment.functions_on(store)
        return [len(functions.finished(cell)) for cell in experiment.cells]


def _missing(experiment: Experiment, functions: CellFunctions) -> list[PendingTrials]:
    """Returns the trials to compute. Cells that differ only in their label are computed once."""
    widest: dict[str, Cell] = {}
    for cell in experiment.cells:
        widest[cell.key] = max(widest.get(cell.key, cell), cell, key=lambda candidate: candidate.trials)
    work = []
    for cell in widest.values():
        done = functions.finished(cell)
        if len(done) < cell.trials:
            trials = range(cell.trials)
            work.append(
                PendingTrials(cell, [trial for trial in trials if trial not in done] if done else trials)
            )
    return work
