"""Sets up a cell's trial for the search loop, and turns it into a result afterwards."""

import math
from collections.abc import Callable
from typing import Any

from nrsa_cli.optimizers import outcome
from nrsa_cli.optimizers.driving.searcher import Recipe, Searcher, Values
from nrsa_cli.optimizers.driving.trial import Rules, Trial
from nrsa_cli.plan import Cell, TrialResult, failed_trial
from nrsa_cli.problems.space import Axes, axes_of
from nrsa_cli.storage.trial_results import result_of


def recipe_of(cell: Cell, number: int) -> Recipe:
    make = Axes if cell.objective else axes_of  # a user's choices need not be hashable
    axes = make(cell.space, cell.params.get("d"), cell.algorithm.unit_free)
    return Recipe(
        cell.algorithm, axes, cell.params, cell.trial_seed(number), cell.budget, len(cell.goal.limits)
    )


def target_loss(cell: Cell, optimum: float | None) -> float:
    """NaN if there is no target. Of two, the one that is reached first counts."""
    targets = [] if cell.target is None else [cell.goal.sign * cell.target]
    if cell.target_error is not None and optimum is not None:
        targets.append(optimum + cell.target_error)
    return max(targets, default=math.nan)


def new_trial(
    cell: Cell,
    recipe: Recipe,
    build: Callable[[Values | None], Searcher] | None = None,
    optimum: float | None = None,
) -> Trial:
    objective = cell.objective
    kind: type[Trial] = Trial
    if cell.trace:
        from nrsa_cli.optimizers.driving.tracing import TracedTrial

        kind = TracedTrial
    max_failures = objective.max_failures if objective else math.inf
    rules = Rules(cell.budget, target_loss(cell, optimum), cell.patience or math.inf, max_failures)
    return kind(recipe, cell.goal, rules, objective.starts if objective else (), build)


class Repeats:
    """On a grid, counts the calls at a point that was evaluated before."""

    def __init__(self, recipe: Recipe) -> None:
        self._seen: set[int] = set()
        self.count = 0 if recipe.axes.grid_size < math.inf else None
        self._can_repeat = self.count is not None and not recipe.algorithm.non_revisiting

    def note(self, values: Values) -> None:
        if self._can_repeat and self.count is not None:
            key = hash(repr(values))  # -1.0 and -2.0 have one hash
            self.count += key in self._seen
            self._seen.add(key)


def concluded(number: int, trial: Trial, repeats: Repeats) -> TrialResult:
    if trial.standings.best is None:
        return failed_trial(number, "no evaluation gave a value")._replace(evaluations=trial.standings.calls)
    state: Any = trial.searcher and trial.searcher.state
    return result_of(number, trial.standings)._replace(
        archive_size=int(state.archive.counts["leaves"][0]) if hasattr(state, "archive") else None,
        repeats=repeats.count,
        stop=outcome.STOPPED if trial.stop == outcome.GAVE_UP else trial.stop,
        trace=trial.to_json() if hasattr(trial, "to_json") else None,
    )
