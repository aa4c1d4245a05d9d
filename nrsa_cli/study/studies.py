"""Users' functions as the experiment runner sees them: the study's side of experiment/protocol.py."""

import json
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any

from nrsa_cli.common import vocabulary
from nrsa_cli.common.text import counted
from nrsa_cli.config.places import at
from nrsa_cli.experiment.earlier_files import EarlierFiles
from nrsa_cli.experiment.plan import Cell, Experiment
from nrsa_cli.experiment.protocol import BuiltInFunctions, ClosingWords, Unfinished
from nrsa_cli.experiment.run_status import LiveStatus
from nrsa_cli.problems.call import CallInput
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import Store, TrialResult
from nrsa_cli.study.cells import StudyCell, study_cells
from nrsa_cli.study.detached.keepers import collect_detached, refuse_while_detached, sweep_work_folders
from nrsa_cli.study.log import upkeep
from nrsa_cli.study.log.call_rows import count_calls, last_call
from nrsa_cli.study.log.descriptions import described_function
from nrsa_cli.study.log.experiment_log import ExperimentLog, described_functions
from nrsa_cli.study.log.log_files import write_known, write_log
from nrsa_cli.study.log.revisions import with_revisions
from nrsa_cli.study.log.trial_results import finished_trials, unfinished_results
from nrsa_cli.study.search.in_flight import (
    PAID,
    REPLAYED,
    RETRIED,
    RUN_AGAIN,
    SAVED,
    SHARED,
    SharedState,
    in_own_thread,
)
from nrsa_cli.study.search.logged_trial import RunContext, run_logged_trial
from nrsa_cli.workers.backend import Backend, BrokenCode

if TYPE_CHECKING:
    from nrsa_cli.experiment.runner import Runner
    from nrsa_cli.experiment.scheduler import Progress

_POLL_SECONDS = 0.1


_OTHER_CALLS = {
    SAVED: "saved by an identical input",
    SHARED: "shared between cases",
    RETRIED: "tried again",
    RUN_AGAIN: "run twice by Dask after it lost a worker",
}


class Studies(BuiltInFunctions):
    """The functions of an experiment that has one of the user's, and perhaps test functions beside it.

    A trial on the user's function runs in the main process, which logs each call. Workers make the calls.
    """

    @staticmethod
    def prepare(experiments: list[Experiment], runner: Runner) -> list[Experiment]:
        store, options, listener = runner.store, runner.options, runner.listener
        collect_detached(store, experiments, listener.inform)
        experiments = [with_keywords(one, store, runner.backend, runner.stop) for one in experiments]
        experiments = [upkeep.registered(one, store, listener.warn) for one in experiments]
        cells = [cell for experiment in experiments for cell in experiment.cells]
        logged = study_cells(cells)
        if options.fresh:
            refuse_while_detached(store, logged)
            upkeep.supersede_searches(store, logged)
        if options.fresh or options.retry_failed:
            upkeep.supersede_calls(store, logged, only_failures=not options.fresh)
        runner.set_aside_trials(cells)
        for warning in upkeep.rereading_warnings(store, logged):
            listener.warn(warning)
        return experiments

    def preview(self, warn: Callable[[str], None]) -> Experiment:
        experiment = with_revisions(self.experiment, self.store, warn, register=False)
        for warning in upkeep.rereading_warnings(self.store, study_cells(experiment.cells)):
            warn(warning)
        return experiment

    def finished(self, cell: Cell) -> set[int]:
        return finished_trials(self.store, cell) if isinstance(cell, StudyCell) else super().finished(cell)

    def start(self, runner: Runner, status: LiveStatus) -> None:
        super().start(runner, status)
        self._context = run_context(self.experiment, runner, status)

    def run_trials(self, cell: Cell, trials: Sequence[int], progress: Progress) -> Iterator[TrialResult]:
        if not isinstance(cell, StudyCell):
            return super().run_trials(cell, trials, progress)
        self._context.on_call = progress.call_done
        return (run_logged_trial(self._context, cell, trial) for trial in trials)

    def finish(self) -> ClosingWords:
        context, experiment = self._context, self.experiment
        if not context.stop.is_set():
            collect_detached(self.store, [experiment], context.shared.inform)
        left_behind = sweep_work_folders(self.store, self.store.out / experiment.name, context.stop.is_set())
        noise = upkeep.noise_warnings(self.store, study_cells(experiment.cells))
        warnings, remarks = [*context.warnings.values(), *noise], list(context.remarks.values())
        return ClosingWords(_calls_in_words(context.shared.counts), warnings, remarks, left_behind)

    def logged_calls(self) -> int:
        return count_calls(self.store, self.experiment.name)

    def latest_call(self) -> object:
        return last_call(self.store)

    def unfinished(self) -> Unfinished:
        return unfinished_results(self.store, self.experiment)

    def described(self) -> dict[str, Any]:
        return {cell.function.name: described_function(cell) for cell in study_cells(self.experiment.cells)}

    def write_files(
        self, open_file: Callable[[str], IO[str]], earlier: EarlierFiles, between_rows: Callable[[], None]
    ) -> None:
        functions = described_functions(self.experiment)
        log = ExperimentLog(self.store, self.experiment.name, functions)
        write_log(open_file(vocabulary.EVALUATIONS), log, earlier, between_rows)
        if informed := [one.function for one in functions if one.function.known]:
            write_known(open_file(vocabulary.KNOWN), informed, earlier)
        # The manifest lists the confirming calls, so that the folder can be read without its store.
        for call_filter in log.filters:
            if call_filter.function.goal.noisy:
                confirming = [
                    call.number for call in log.of_function(call_filter).results if call.is_confirming
                ]
                earlier.notes.setdefault("confirming", {})[call_filter.function.name] = confirming


def run_context(experiment: Experiment, runner: Runner, status: LiveStatus) -> RunContext:
    shared = SharedState(runner.store, runner.listener.inform, runner.listener.warn)
    has_several_trials = experiment.trials > 1
    return RunContext(
        experiment.name, runner.store, shared, runner.backend, runner.stop, status, has_several_trials
    )


def _calls_in_words(counts: Counter[str]) -> str:
    if not counts.total():
        return ""
    others = "".join(
        f", {counts[kind]:,} {meaning}" for kind, meaning in _OTHER_CALLS.items() if counts[kind]
    )
    return f"{counted(counts[PAID], 'new call')}, {counts[REPLAYED]:,} replayed from the log{others}"


def with_keywords(
    experiment: Experiment, store: Store, backend: Backend, stop: threading.Event
) -> Experiment:
    """Finds out which case values each Python function takes. The other values are for formulas.

    It asks a worker, since only workers may load the user's code. The store caches the answer.
    """
    functions: dict[int, Function] = {}
    cells = []
    for cell in experiment.cells:
        if (
            isinstance(cell, StudyCell)
            and (function := cell.function).code.python
            and function.cases[0].given
        ):
            if id(function) not in functions:
                taken = _taken(function, store, backend, stop)
                withheld = tuple(name for name in function.cases[0].given if name not in taken)
                with at(f"{function.name}: levels"):
                    functions[id(function)] = replace(function, withheld=withheld)
            cell = replace(cell, function=functions[id(function)])
        cells.append(cell)
    return replace(experiment, cells=cells)


def _taken(function: Function, store: Store, backend: Backend, stop: threading.Event) -> list[str]:
    offered = list(function.cases[0].given)
    subject, stamp = f"keywords:{function.code.fingerprint}", json.dumps(offered)
    if (remembered := store.remembered(subject, stamp)) is not None:
        return json.loads(remembered)
    probe = CallInput(keywords=dict.fromkeys(offered), is_probe=True)
    asking = in_own_thread(lambda given: backend.evaluate(function.call_spec, given, None), probe)
    while not (asking.done() or stop.is_set()):
        wait([asking], _POLL_SECONDS)
    try:
        taken = None if stop.is_set() else asking.result().outputs
    except BrokenCode:  # its first trial will say why
        taken = None
    if taken is None:
        return offered
    store.remember(subject, stamp, json.dumps(list(taken)))
    return list(taken)
