"""Turns a search's standings into a trial's row, also for a trial that was interrupted."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from nrsa_cli.optimizers.driving.standings import Standings
from nrsa_cli.plan import UNFINISHED, Cell, TrialResult
from nrsa_cli.problems.values import OK
from nrsa_cli.problems.variables import as_json
from nrsa_cli.storage import journal
from nrsa_cli.storage.call_log import CallLog, outputs_to_json
from nrsa_cli.storage.store import Store


def packed_improvements(losses: Any, sign: float) -> bytes:
    """From rows of (evaluation, loss)."""
    return (np.reshape(losses, (-1, 2)) * (1, sign)).astype("<f8").tobytes()


def result_of(trial: int, standings: Standings) -> TrialResult:
    """The fields that the standings know. They must have a best point."""
    best, goal = standings.best, standings.goal
    assert best is not None
    return TrialResult(
        trial,
        OK,
        best_fitness=best.evaluation.value,
        evaluations=standings.calls,
        failures=standings.failures,
        seconds=round(standings.seconds, 6),
        reason=standings.first_failure and standings.first_failure.reason,
        solution=json.dumps([as_json(value) for value in best.values]),
        improvements=packed_improvements(standings.improvements, goal.sign),
        feasible=best.feasible if goal.limits else None,
        outputs=outputs_to_json(best.evaluation.outputs),
    )


def unfinished_results(store: Store, cell: Cell) -> Iterator[TrialResult]:
    """The best so far, from the log alone, of each trial that has begun and is not stored."""
    if cell.objective is None:
        return
    log = CallLog(store, cell)
    for trial in sorted(journal.begun_trials(store, cell) - store.stored(cell)):
        search = journal.find_search(store, cell, trial)
        calls = {
            call.id: call for call in log.of_trial(trial) if call.id > (search.warm_until if search else 0)
        }
        calls |= {call.id: call for call in journal.calls_of(store, search)} if search else {}
        results = log.as_priors(calls[row] for row in sorted(calls))
        within = (result for result in results if cell.space.allows(result.values))
        standings = Standings.of(cell.goal, cell.space, journal.priors_of(store, search, cell.space), within)
        if standings.best is not None:
            yield result_of(trial, standings)._replace(status=UNFINISHED)
