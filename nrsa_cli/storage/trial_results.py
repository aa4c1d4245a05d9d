"""Turns a search's standings into a trial's row, also for a trial that was interrupted."""

import itertools
import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from nrsa_cli.optimizers.driving.many_known import can_be_taken_in_bulk, notable
from nrsa_cli.optimizers.driving.standings import (
    FitStandings,
    FrontStandings,
    NoisyStandings,
    Standings,
    Values,
    standings_of,
)
from nrsa_cli.plan import UNFINISHED, Cell, TrialResult
from nrsa_cli.problems.values import OK, Outputs, is_curve
from nrsa_cli.problems.variables import as_json
from nrsa_cli.storage import calls
from nrsa_cli.storage.log import calls_of_trial, find_search, search_key
from nrsa_cli.storage.prior_rows import stored_priors
from nrsa_cli.storage.store import Store

AsGiven = Callable[[Values], Values]


def packed_improvements(losses: Any, sign: float) -> bytes:
    """From rows of (evaluation, loss)."""
    return (np.reshape(losses, (-1, 2)) * (1, sign)).astype("<f8").tobytes()


def result_of(trial: int, standings: Standings, as_given: AsGiven = tuple) -> TrialResult:
    """The fields that the standings know. They must have an answer."""
    best, goal = standings.answer, standings.goal
    assert best is not None
    findings = _findings(standings, as_given)
    return TrialResult(
        trial,
        OK,
        best_fitness=best.evaluation.value,
        evaluations=standings.calls,
        failures=standings.failures,
        seconds=round(standings.seconds, 6),
        reason=standings.first_failure and standings.first_failure.reason,
        solution=json.dumps([as_json(value) for value in as_given(best.values)]),
        improvements=packed_improvements(standings.progress, goal.sign),
        feasible=best.feasible if goal.limits else None,
        outputs=calls.outputs_to_json(best.evaluation.outputs),
        findings=json.dumps(findings) if findings else None,
    )


def _findings(standings: Standings, as_given: AsGiven) -> dict[str, Any]:
    """What there is to say besides one point. docs/files.md describes it."""
    if isinstance(standings, FrontStandings):
        front = [
            [
                list(map(as_json, as_given(point.values))),
                calls.outputs_to_json(_scalars(point.evaluation.outputs)),
            ]
            for point in standings.front
        ]
        return {"front": front}
    if isinstance(standings, FitStandings):
        return standings.uncertainty()._asdict()
    if isinstance(standings, NoisyStandings) and standings.answer:
        return {"error": standings.answer.error, "chance": standings.answer.chance}
    return {}


def _scalars(outputs: Outputs | None) -> Outputs:
    return {name: value for name, value in (outputs or {}).items() if not is_curve(value)}


def _begun_trials(store: Store, cell: Cell) -> set[int]:
    searched = store.query("SELECT trial FROM searches WHERE key = ? AND superseded = 0", (search_key(cell),))
    called = store.query("SELECT DISTINCT trial FROM evaluations WHERE stream = ?", (cell.stream,))
    return {trial for (trial,) in searched + called if trial < cell.trials}


def logged_standings(store: Store, cell: Cell, trial: int) -> Standings:
    """From the log alone."""
    function, search = cell.user_function, find_search(store, cell, trial)
    assert function is not None
    rows = {
        row.id: row
        for row in calls_of_trial(store, cell, trial)
        if row.id > (search.warm_until if search else 0)
    }
    if search is not None and function.deterministic:  # other trials may have paid for them
        condition = (
            "revision = ? AND point IN (SELECT point FROM steps, evaluations AS told ON told.id = evaluation"
        )
        shared = calls.logged_calls(store, f"{condition} WHERE search = ?)", (cell.revision, search.id))
        rows |= {row.id: row for row in shared}
    current = (rows[number] for number in sorted(rows) if calls.holds(function, rows[number]))
    known, others = function.priors if search is None else stored_priors(store, search.priors, cell.space)
    in_bulk = known is not None and can_be_taken_in_bulk(known, cell.goal)
    priors = itertools.chain(notable(known, cell.goal) if known and in_bulk else known or (), others)
    return standings_of(cell.goal, cell.space, priors, calls.results_of(function, current, as_given=True))


def unfinished_results(store: Store, cell: Cell) -> Iterator[TrialResult]:
    """The best so far of each trial that has begun and is not stored."""
    for trial in sorted(_begun_trials(store, cell) - store.stored(cell)) if cell.user_function else ():
        standings = logged_standings(store, cell, trial)
        if standings.best is not None:
            yield result_of(trial, standings)._replace(status=UNFINISHED)
