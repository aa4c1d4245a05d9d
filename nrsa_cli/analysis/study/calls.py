"""All that is known of one of the user's objectives."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.common.scalars import is_number
from nrsa_cli.problems.goal import Goal, Scorer
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import OK, Evaluation, Missing
from nrsa_cli.problems.variables import Variable


class Call(NamedTuple):
    values: tuple[Any, ...]
    evaluation: Evaluation  # judged
    finished: str = ""  # ISO 8601; empty for a result from elsewhere


class Axis(NamedTuple):
    """A variable as charts and models see it."""

    variable: Variable
    numbers: Any  # for each result: the value, or the place of a choice that is no number
    labels: list[str] | None  # of such choices
    is_log: bool

    @property
    def positions(self) -> Any:
        """From 0 to 1, over the results."""
        scaled = np.log(self.numbers) if self.is_log else self.numbers
        return (scaled - scaled.min()) / (np.ptp(scaled) or 1)


@dataclass
class Study:
    """Arrays have an entry for each result: first those from elsewhere, then the calls in their order."""

    name: str
    space: Space
    goal: Goal
    known: list[Call]
    calls: list[Call]

    def __post_init__(self) -> None:
        self.results, scorer = [*self.known, *self.calls], Scorer(self.goal)
        scores = [scorer.score(result.evaluation) for result in self.results]
        self.losses = np.array([score.loss for score in scores], float)
        self.violations = np.array([score.violation for score in scores], float)
        self.values = self.goal.sign * self.losses
        self.failed = np.isnan(self.losses)
        self.feasible = ~self.failed & (self.violations == 0)
        self.inside = np.array([self.space.allows(result.values) for result in self.results], bool)
        self.numbers = np.maximum(np.arange(len(self.results)) - len(self.known) + 1, 0)  # 0 if it is no call
        self.seconds = np.cumsum([result.evaluation.seconds for result in self.results])

    @property
    def value_name(self) -> str:
        return self.goal.objective or "value"

    @cached_property
    def ranked(self) -> Any:
        """The results that can be the answer, the best first."""
        rows = np.flatnonzero(~self.failed & self.inside)
        return rows[np.lexsort((self.losses[rows], self.violations[rows]))]

    @cached_property
    def gains(self) -> Any:
        """The feasible results that were better than all before them."""
        rows = np.flatnonzero(self.feasible & self.inside)
        lowest = np.minimum.accumulate(self.losses[rows])
        return rows[np.append(True, lowest[1:] < lowest[:-1])] if len(rows) else rows

    def outputs(self, row: int) -> dict[str, Any]:
        outputs = self.results[row].evaluation.outputs or {}
        return {name: value for name, value in outputs.items() if not isinstance(value, Missing)}

    def origin(self, row: int) -> str:
        return f"call {self.numbers[row]:,}" if self.numbers[row] else "a known result"

    @cached_property
    def axes(self) -> list[Axis]:
        """Of the variables that can vary."""
        columns = enumerate(self.space.variables)
        return [
            self._axis(place, variable) for place, variable in columns if variable.top(None) and self.results
        ]

    def _axis(self, place: int, variable: Variable) -> Axis:
        values = [result.values[place] for result in self.results]
        if variable.choices and not (variable.has_numeric_choices and np.isfinite(variable.choices).all()):
            places = np.array([variable.index_of(value) or 0 for value in values], float)
            return Axis(variable, places, list(map(shown, variable.choices)), False)
        numbers = np.array(values, float)
        is_wide = variable.log or (bool(variable.choices) and numbers.max() >= 10 * numbers.min())
        return Axis(variable, numbers, None, bool(is_wide and numbers.min() > 0))

    def status(self, row: int) -> str:
        evaluation = self.results[row].evaluation
        if evaluation.status != OK:
            return f"failed: {evaluation.reason}"
        return "feasible" if self.feasible[row] else "infeasible"


def shown(value: Any, digits: int = 6) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if is_number(value) and not isinstance(value, int) and math.isfinite(value):
        return f"{value:.{digits}g}"
    return str(value)
