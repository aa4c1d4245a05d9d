"""`minimize` with a log: the command line's store, and a folder that `nrsa report` reads."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from nrsa_cli.api.arguments import Setup
from nrsa_cli.api.calling import Evaluator
from nrsa_cli.api.fingerprint import fingerprint, function_name
from nrsa_cli.api.looped_run import LoopedRun, Pace
from nrsa_cli.api.result import Result
from nrsa_cli.errors import caution
from nrsa_cli.functions.code import UserCode
from nrsa_cli.functions.function import Objective
from nrsa_cli.optimizers import outcome
from nrsa_cli.optimizers.driving.trial import Rules
from nrsa_cli.plan import Cell, Experiment
from nrsa_cli.running.trial_log import SharedLog, TrialLog
from nrsa_cli.running.trials import Repeats, concluded
from nrsa_cli.storage.call_log import supersede_calls
from nrsa_cli.storage.folder import Folder
from nrsa_cli.storage.revisions import with_revisions
from nrsa_cli.storage.store import Store

_CHECKPOINT_SECONDS = 0.3


@dataclass(frozen=True)
class LogOptions:
    folder: Path
    version: str | None
    warm_start: bool
    retry_failed: bool


def experiment_of(
    setup: Setup, rules: Rules, evaluator: Evaluator, pace: Pace, log: LogOptions
) -> Experiment:
    """The config that would describe this call of `minimize`."""
    name, recipe = function_name(evaluator.fun), setup.recipe
    code = UserCode(Path(), f"python:{name}", (), (("code", fingerprint(evaluator.fun, evaluator.args)),))
    objective = Objective(
        name,
        code,
        setup.space,
        setup.goal,
        version=log.version,
        starts=setup.starts,
        max_failures=int(rules.max_failures),
        warm_start=log.warm_start,
        known=setup.known,
    )
    cell = Cell(
        function=objective,
        dimension=recipe.axes.dimension,
        method=recipe.algorithm.name,
        label=recipe.algorithm.name,
        params=recipe.params,
        budget=rules.budget,
        target=setup.goal.sign * rules.target if rules.target == rules.target else None,
        patience=int(rules.patience) if rules.patience < float("inf") else None,
        time_limit=pace.time_limit,
        parallel=pace.width,
        seed=recipe.seed or 0,
        seed_is_exact=True,
    )
    return Experiment(re.sub(r"[^\w-]", "_", name)[:60], None, [cell])


class LoggedRun:
    def __init__(self, run: LoopedRun, experiment: Experiment, options: LogOptions) -> None:
        self._run, self._experiment, self._options = run, experiment, options

    def run(self) -> None:
        with Store(self._options.folder) as store, _checkpointing(store):
            experiment = with_revisions(self._experiment, store, caution, register=True)
            store.register(experiment.cells)
            if self._options.retry_failed:
                supersede_calls(store, experiment.cells, only_failures=True)
            folder = Folder(experiment, store, caution)
            folder.warn_of_lost_calls()
            folder.export()  # so that a report can be made in mid-run
            try:
                self._search(store, experiment.cells[0])
            finally:
                folder.export()

    def _search(self, store: Store, cell: Cell) -> None:
        shared, trial = SharedLog(store, caution), self._run.trial
        log = TrialLog(shared, cell, 0)
        self._run.search(log)
        if trial.standings.calls == trial.standings.failures:
            log.forget_failures()
        if trial.stop != outcome.STOPPED and (shared.paid or not store.finished(cell)):
            repeats = Repeats(trial.recipe)
            for values, _ in self._run.calls:
                repeats.note(values)
            store.add([(cell, concluded(0, trial, repeats))])

    def result(self, interrupted: bool = False) -> Result:
        return self._run.result(interrupted)


@contextmanager
def _checkpointing(store: Store) -> Iterator[None]:
    """The main thread is in the objective for minutes, and the last call must not wait in the -wal file."""
    done = threading.Event()

    def keep_up() -> None:
        while not done.wait(_CHECKPOINT_SECONDS):
            store.checkpoint()

    thread = threading.Thread(target=keep_up, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
