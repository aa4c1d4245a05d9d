"""Runs one trial on a user's objective for the command line. Every call passes through the log."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from nrsa_cli.common.text import counted
from nrsa_cli.errors import NrsaError
from nrsa_cli.functions.calling import Callee
from nrsa_cli.functions.function import KEEP_NONE
from nrsa_cli.functions.loading import describe
from nrsa_cli.optimizers.driving.trial import Request, Trial
from nrsa_cli.optimizers.outcome import GAVE_UP
from nrsa_cli.plan import Cell, TrialResult, failed_trial
from nrsa_cli.problems.goal import MisnamedOutputs
from nrsa_cli.problems.values import OK, Evaluation
from nrsa_cli.running.calls import Calls
from nrsa_cli.running.loop import SearchLoop
from nrsa_cli.running.trial_log import CallKilled, SharedLog, TrialLog
from nrsa_cli.running.trials import Repeats, concluded, new_trial, recipe_of
from nrsa_cli.running.work_folders import WorkFolders
from nrsa_cli.running.workers.backend import Backend, BrokenCode, BrokenObjective
from nrsa_cli.storage.call_log import CallLog


@dataclass
class Setting:
    """What the trials of one experiment share. Each runs on the thread that asks for it."""

    experiment: str
    log: SharedLog
    backend: Backend
    stop: threading.Event
    on_call: Callable[[Cell, int, Trial], None]
    hopeless: dict[tuple[str, int], TrialResult] = field(default_factory=dict)  # objectives that always fail


def run_user_trial(setting: Setting, cell: Cell, number: int) -> TrialResult:
    objective = cell.function.name, cell.dimension
    if verdict := setting.hopeless.get(objective):
        return verdict._replace(trial=number, evaluations=0, failures=0)
    search = _Search(setting, cell, number)
    try:
        result = search.run()
    except BrokenObjective as error:
        result = setting.hopeless[objective] = failed_trial(number, *error.fault)
    except MisnamedOutputs as error:
        result = setting.hopeless[objective] = failed_trial(number, f"{error} That call is logged, and kept.")
    except BrokenCode as error:
        result = failed_trial(number, *error.fault)
    except CallKilled as error:
        result = failed_trial(number, str(error))
    except NrsaError:
        raise
    except Exception as error:  # inside a library's algorithm
        result = failed_trial(number, *describe(error))
    if search.trial.stop == GAVE_UP and not CallLog(setting.log.store, cell).has_values():
        setting.hopeless[objective] = result
    return result


class _Search:
    def __init__(self, setting: Setting, cell: Cell, number: int) -> None:
        assert cell.objective is not None
        self._setting, self._cell, self._number = setting, cell, number
        self._callee: Callee = cell.objective.callee
        self._keep, self._folders = cell.objective.keep, None
        if self._keep:
            owner = f"trial{number}-{cell.stream[:6]}"
            self._folders = WorkFolders(setting.log.store.out, setting.experiment, owner, self._keep)
        recipe = recipe_of(cell, number)
        build = None if cell.code is None else partial(setting.backend.searcher, cell.code, recipe)
        self.trial, self._repeats = new_trial(cell, recipe, build), Repeats(recipe)
        self._last_failure: Evaluation | None = None

    def run(self) -> TrialResult:
        cell, stop = self._cell, self._setting.stop
        log = TrialLog(self._setting.log, cell, self._number)
        calls = Calls(self._evaluate, stop, cell.calls_at_once)
        SearchLoop(self.trial, calls, log, self._told, cell.time_limit or math.inf, stop).run()
        standings = self.trial.standings
        if standings.calls == standings.failures > 0 and (
            standings.best is None or self.trial.stop == GAVE_UP
        ):
            log.forget_failures()
            return self._all_failed()
        return concluded(self._number, self.trial, self._repeats)

    def _evaluate(self, point: Any) -> Evaluation:
        point = point if isinstance(point, dict) else point.tolist()
        if self._folders is None:
            return self._setting.backend.evaluate(self._callee, point, None)
        work = self._folders.new()
        evaluation = self._setting.backend.evaluate(self._callee, point, work)
        return evaluation._replace(folder=self._folders.name_of(work))

    def _told(self, request: Request, evaluation: Evaluation) -> None:
        standings = self.trial.standings
        self._repeats.note(request.values)
        if evaluation.status != OK:
            self._last_failure = evaluation
        if self._folders is not None:
            self._folders.told(evaluation, standings.last_gain == standings.calls)
        self._setting.on_call(self._cell, self._number, self.trial)

    def _all_failed(self) -> TrialResult:
        calls = self.trial.standings.calls
        failure = self._last_failure if self._folders else self.trial.standings.first_failure
        assert failure is not None
        reason = (
            f"every call failed ({counted(calls, 'call')}; the limit is 'max_failures'): {failure.reason}"
        )
        if self._keep == KEEP_NONE:
            reason += ". To look into a call's work folder, set 'keep: best'."
        elif failure.folder:
            reason += f". Its work folder is {self._setting.log.store.out / failure.folder}"
        return failed_trial(self._number, reason, failure.detail)._replace(evaluations=calls, failures=calls)
