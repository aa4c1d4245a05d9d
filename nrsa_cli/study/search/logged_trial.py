"""Runs one trial on a user's function for the command line. Every call passes through the log."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from nrsa_cli.algorithms.drivers.outcome import EXHAUSTED, GAVE_UP, TARGET
from nrsa_cli.common.code_loading import describe_error
from nrsa_cli.common.text import counted
from nrsa_cli.common.vocabulary import KEEP_NONE
from nrsa_cli.errors import NrsaError
from nrsa_cli.experiment.run_status import LiveStatus
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.goal import MisnamedOutputs
from nrsa_cli.problems.values import OK, Evaluation, Observation
from nrsa_cli.store.store import Store, TrialResult, failed_trial
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.detached.trial_calls import DetachedCalls
from nrsa_cli.study.log.argument_files import ArgumentFiles
from nrsa_cli.study.log.call_rows import has_values
from nrsa_cli.study.search.advice import Advice, LevelAdvice
from nrsa_cli.study.search.driver import Job
from nrsa_cli.study.search.in_flight import CallsInFlight, SharedState, Watcher
from nrsa_cli.study.search.loop import CallKilled, SearchLoop
from nrsa_cli.study.search.trial import Request, Trial
from nrsa_cli.study.search.work_folders import WorkFolders
from nrsa_cli.workers.backend import Backend, BrokenCode, BrokenObjective


@dataclass
class RunContext:
    """What the trials of one experiment share. Each trial runs on the thread that asks for it."""

    experiment: str
    store: Store
    shared: SharedState
    backend: Backend
    stop: threading.Event
    live: LiveStatus
    has_several_trials: bool = False
    on_call: Callable[[StudyCell, int, Trial], None] = lambda *_: None  # after one point or more
    always_failing: dict[tuple[str, int], TrialResult] = field(
        default_factory=dict
    )  # functions that always fail

    warnings: dict[object, str] = field(default_factory=dict)
    remarks: dict[object, str] = field(default_factory=dict)


def run_logged_trial(context: RunContext, cell: StudyCell, number: int) -> TrialResult:
    function = cell.function.name, cell.dimension
    if verdict := context.always_failing.get(function):
        return verdict._replace(trial=number, evaluations=0, failures=0)
    search = _LoggedTrial(context, cell, number)
    try:
        result = search.run()
    except BrokenObjective as error:
        result = context.always_failing[function] = failed_trial(number, *error.fault)
    except MisnamedOutputs as error:
        result = context.always_failing[function] = failed_trial(
            number, f"{error} That call is logged, and kept."
        )
    except BrokenCode as error:
        result = failed_trial(number, *error.fault)
    except CallKilled as error:
        result = failed_trial(number, str(error))
    except NrsaError:
        raise
    except Exception as error:  # inside a library's algorithm
        result = failed_trial(number, *describe_error(error))
    if search.loop.trial.stop == GAVE_UP and not has_values(context.store, cell.revision, cell.function.name):
        context.always_failing[function] = result
    return result


class _LoggedTrial(Watcher):
    def __init__(self, context: RunContext, cell: StudyCell, number: int) -> None:
        function = cell.function
        self._context, self._cell, self._number, self._function = context, cell, number, function
        self._call_spec, self._folders = function.call_spec, None
        if function.keep or function.detach:
            owner = f"trial{number}-{cell.stream[:6]}"
            self._folders = WorkFolders(
                context.store.out,
                context.experiment,
                owner,
                function.keep or KEEP_NONE,
                function.call_spec.output_files,
            )
        build = partial(context.backend.searcher, cell.code, cell.search_spec(number)) if cell.code else None
        calls = CallsInFlight(self._evaluate, context.stop, cell.calls_at_once)
        self.loop = SearchLoop(cell, number, calls, context.shared, build)
        assert self.loop.log is not None
        new_folder = self._folders.new if self._folders and function.detach else None
        self.loop.detached_calls = DetachedCalls(
            self.loop.log, context.experiment, context.stop, context.shared.warn, new_folder
        )
        self._advice = Advice(function, self.loop.trial.findings, context.shared.warn)
        self._levels = LevelAdvice(function, self.loop.trial, context.shared.warn)
        self.loop.watchers += [self, self._advice, self._levels]
        self._argument_files = ArgumentFiles(context.store, function)
        self._was_refused = False
        self._last_failure: Evaluation | None = None

    def run(self) -> TrialResult:
        with self._context.live.watching(self.loop.progress):
            self.loop.run()
        trial = self.loop.trial
        if trial.findings.every_call_failed and (trial.findings.best is None or trial.stop == GAVE_UP):
            return self._all_failed()
        self._pass_on_advice()
        return self.loop.concluded()

    def _pass_on_advice(self) -> None:
        """Collects the trial's advice. Each kind of advice is given only once for a function."""
        context, warnings = self._context, list(self._advice.warnings())
        may_be_idle = self.loop.trial.stop not in (EXHAUSTED, TARGET) and not self._cell.min_gain
        may_be_idle &= self._cell.algorithm.needs_objective
        which = f" of {self._cell.label}'s trial {self._number}" if context.has_several_trials else ""
        remarks = [*self._levels.remarks(which), *self._advice.remarks(may_be_idle, which)]
        for said, words in ((context.warnings, warnings), (context.remarks, remarks)):
            for sentence in words:
                said.setdefault((self._function.name, sentence[-25:]), sentence)

    def _evaluate(self, given: CallInput) -> Call:
        if self._folders is None:
            return self._context.backend.evaluate(self._call_spec, given, None)
        work = self._folders.new(awaits=self._function.code.wait_for is not None)
        return self._context.backend.evaluate(self._call_spec, given, work)._replace(
            folder=self._folders.name_of(work)
        )

    def begins(self, job: Job) -> None:
        self._argument_files.call_begins()

    def paid(self, job: Job, call: Call, evaluation: Evaluation) -> None:
        self._argument_files.call_ended(call, self._context.shared.warn)

    def refused(self, call: Call) -> None:
        self.discarded(call)
        if self.loop.calls.in_flight and not self._was_refused:
            self._context.shared.warn(
                f"{self._function.name}: the queue has refused a call: {call.reason}. It is submitted again "
                "when another has ended. Lower 'parallel', or let 'retry' wait."
            )
        self._was_refused = True

    def discarded(self, call: Call) -> None:
        if self._folders is not None:
            self._folders.discard(call.folder)

    def told(self, request: Request, evaluation: Evaluation, cases: list[Evaluation]) -> None:
        if evaluation.status != OK:
            self._last_failure = evaluation
        if self._folders is not None:
            self._folders.told(cases, self.loop.findings.leaders)
        self._context.on_call(self._cell, self._number, self.loop.trial)

    def told_in_bulk(self, told: Sequence[Observation]) -> None:
        self._context.on_call(self._cell, self._number, self.loop.trial)

    def _all_failed(self) -> TrialResult:
        findings = self.loop.trial.findings
        calls, failure = findings.calls, self._last_failure if self._folders else findings.first_failure
        assert failure is not None
        reason = (
            f"every call failed ({counted(calls, 'call')}; the limit is 'max_failures'): {failure.reason}"
        )
        if self._function.keep == KEEP_NONE:
            reason += ". To look into a call's work folder, set 'keep: best'."
        elif failure.folder and self._function.keep:
            reason += f". Its work folder is {self._context.store.out / failure.folder}"
        return failed_trial(self._number, reason, failure.detail)._replace(evaluations=calls, failures=calls)
