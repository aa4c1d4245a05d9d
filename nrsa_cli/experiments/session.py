"""Runs experiments on one store: finds what is missing, computes it, and writes the folders."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from nrsa_cli.experiments import store as store_format
from nrsa_cli.experiments.cells import Cell, Experiment
from nrsa_cli.experiments.evaluation_log import EvaluationLog
from nrsa_cli.experiments.execution import Backend, Execution, Pending, Progress
from nrsa_cli.experiments.folder import Folder
from nrsa_cli.experiments.local import LocalBackend
from nrsa_cli.experiments.store import Store
from nrsa_cli.text import counted

_EXPORT_PATIENCE = 0.5  # seconds after an interrupt; the store has everything in any case


@dataclass(frozen=True)
class RunOptions:
    out: Path
    jobs: int
    scheduler: str | None = None
    fresh: bool = False
    retry_failed: bool = False


@dataclass(frozen=True)
class Tally:
    experiment: Experiment
    folder: Path
    reused: int
    computed: int
    failed: int
    calls_paid: int
    calls_replayed: int


class Listener(Protocol):
    def inform(self, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def progress(self, name: str, work: list[Pending]) -> AbstractContextManager[Progress]: ...


class _OutOfTime(Exception):
    pass


class Session:
    """`stop` may be set from a signal handler."""

    def __init__(self, options: RunOptions, listener: Listener, stop: threading.Event) -> None:
        self._options, self._listener, self._stop = options, listener, stop
        self._said_compiling = threading.Lock()
        with ExitStack() as resources:
            self._backend = self._new_backend()
            resources.callback(self._backend.close)
            self.store = resources.enter_context(Store(options.out))
            resources.callback(self._backend.close)  # first, so that no thread outlives the store
            self._resources = resources.pop_all()
        self._log = EvaluationLog(self.store)

    def __enter__(self) -> "Session":
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def _new_backend(self) -> Backend:
        local = LocalBackend(self._options.jobs, self._say_compiling)
        if self._options.scheduler is None:
            return local
        from nrsa_cli.experiments.cluster import ClusterBackend

        return ClusterBackend(self._options.scheduler, local, self._listener.warn)

    def _say_compiling(self) -> None:
        if self._said_compiling.acquire(blocking=False):
            self._listener.inform(
                "Compiling. The machine code is kept for later runs, and no timing includes this."
            )

    def prepare(self, experiments: list[Experiment]) -> list[Experiment]:
        """Sets aside what --fresh and --retry-failed name, once for all the experiments."""
        experiments = [_with_revisions(e, self._log, self._listener.warn, register=True) for e in experiments]
        cells = [cell for experiment in experiments for cell in experiment.cells]
        self.store.register(cells)
        if self._options.fresh or self._options.retry_failed:
            self._log.supersede(cells, only_failures=not self._options.fresh)
            if count := self.store.supersede(cells, only_with_failures=not self._options.fresh):
                self._listener.inform(f"{counted(count, 'stored trial')} set aside; the store keeps them.")
        return experiments

    def run(self, experiment: Experiment) -> Tally:
        folder = Folder(experiment, self.store, self._listener.warn)
        work = _missing(experiment.cells, self.store)
        reused = sum(state.stored - state.failed for state in self.store.states(experiment.cells))
        self._log.paid = self._log.replayed = 0
        if work:
            folder.mark_unfinished()
            with self._listener.progress(experiment.name, work) as progress:
                Execution(work, self._backend, self._log, progress).run(
                    self._stop, bool(self._options.scheduler)
                )
        check_time = self._patience()
        check_time()
        if self._stop.is_set():
            self._backend.close()
        states = self.store.states(experiment.cells)
        with suppress(_OutOfTime):
            folder.export(states, check_time)
        stored, failed = sum(state.stored for state in states), sum(state.failed for state in states)
        computed = stored - failed - reused
        return Tally(experiment, folder.path, reused, computed, failed, self._log.paid, self._log.replayed)

    def _patience(self) -> Callable[[], None]:
        deadline = None

        def check() -> None:
            nonlocal deadline
            if self._stop.is_set():
                deadline = deadline or time.monotonic() + _EXPORT_PATIENCE
                if time.monotonic() > deadline:
                    raise _OutOfTime

        return check


def stored_trials(experiment: Experiment, out: Path, warn: Callable[[str], None]) -> list[int]:
    """For each cell, how many trials a run would reuse. Writes nothing."""
    if not (out / store_format.FILE).is_file() or not (out / store_format.FILE).stat().st_size:
        return [0] * len(experiment.cells)
    with Store(out, writable=False) as store:
        cells = _with_revisions(experiment, EvaluationLog(store), warn, register=False).cells
        return [state.stored - state.failed for state in store.states(cells)]


def _with_revisions(
    experiment: Experiment, log: EvaluationLog, warn: Callable[[str], None], register: bool
) -> Experiment:
    revisions: dict[object, str] = {}
    cells = []
    for cell in experiment.cells:
        if objective := cell.objective:
            key = objective.name, objective.code, objective.version
            if key not in revisions:
                revisions[key], notice = log.revision(experiment.name, objective)
                if notice:
                    warn(notice)
                if register:
                    log.register(experiment.name, objective, revisions[key])
            cell = replace(cell, revision=revisions[key])
        cells.append(cell)
    return replace(experiment, cells=cells)


def _missing(cells: list[Cell], store: Store) -> list[Pending]:
    """Cells that differ in their label alone are computed once."""
    widest: dict[str, Cell] = {}
    for cell in cells:
        widest[cell.key] = max(widest.get(cell.key, cell), cell, key=lambda candidate: candidate.trials)
    work = []
    for cell in widest.values():
        done = store.finished(cell)
        if len(done) < cell.trials:
            trials = range(cell.trials)
            work.append(Pending(cell, [trial for trial in trials if trial not in done] if done else trials))
    return work
