"""A study's results as arrays, for the report and its charts."""

import math
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.common.scalars import is_number
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.problems.goal import Objective, Scorer
from nrsa_cli.problems.values import OK, Evaluation, Observation, Outputs, given_outputs, is_curve
from nrsa_cli.problems.variables import Variable
from nrsa_cli.report.document import RoundedNumber, Verbatim
from nrsa_cli.study.answer.findings import Findings
from nrsa_cli.study.answer.observations import Observations, origin_of
from nrsa_cli.study.answer.spread import least_gain
from nrsa_cli.study.log.experiment_log import read_studies

HUGE = 1e99  # a larger value is no measurement, and would overflow a chart's axis


class VariableColumn(NamedTuple):
    """A variable's values in all results, as numbers that can be plotted."""

    variable: Variable
    numbers: np.ndarray  # each result's value, or the index of a non-numeric choice; NaN where inactive
    labels: list[str] | None  # the names of non-numeric choices
    is_log: bool

    @property
    def positions(self) -> np.ndarray:
        """The values, scaled so that the results span 0 to 1."""
        scaled = np.log(self.numbers) if self.is_log else self.numbers
        return (scaled - np.nanmin(scaled)) / (np.nanmax(scaled) - np.nanmin(scaled) or 1)


class StudyView:
    """A study's observations as arrays, which the report's sections and charts share.

    `views_of` makes one for each of the user's functions when a report begins. It never changes, so what is
    costly is computed on first use and kept. A row is an index into `results` and into each array: the
    results from elsewhere come first, and then the calls in their order.
    """

    def __init__(
        self, observations: Observations, out: Path = Path(), manifest: Mapping[str, Any] | None = None
    ) -> None:
        """Work folders are named relative to `out`. `manifest` is that of the study's experiment."""
        self.out, self.manifest = out, manifest or {}
        self.observations, self.function = observations, observations.function
        self.has_curves = observations.has_curves
        self.known, self.calls = list(observations.priors.others), observations.called
        self.name, self.space, self.goal = self.function.name, self.function.space, self.function.goal
        self.results, scorer = [*self.known, *self.calls], Scorer(self.goal)
        scores = [scorer.score(result.evaluation) for result in self.results]
        self.losses = np.array([score.loss for score in scores], float)
        self.violations = np.array([score.violation for score in scores], float)
        self.values = self.goal.sign * self.losses
        self.failed = np.isnan(self.losses)
        self.feasible = ~self.failed & (self.violations == 0)
        self.inside = np.array([self.space.allows(result.values) for result in self.results], bool)
        # 0 for a result from elsewhere
        self.numbers = np.maximum(np.arange(len(self.results)) - len(self.known) + 1, 0)
        self.call_numbers = np.array([max(result.calls, default=0) for result in self.results], int)
        self.seconds = np.cumsum([result.evaluation.seconds for result in self.results])

    @property
    def value_name(self) -> str:
        return self.goal.value_name

    @property
    def unit(self) -> str:
        """The word in which results are counted. With cases, a point takes several calls."""
        unit = "point" if self.goal.cases else "call"
        return f"full-fidelity {unit}" if self.function.levels else unit

    @property
    def grids(self) -> list[int]:
        """The algorithms' values of `d`."""
        groups = self.manifest.get("config", {}).get("groups", [])
        return list(dict.fromkeys(d for group in groups if (d := group.get("params", {}).get("d"))))

    @cached_property
    def spread(self) -> float:
        return self.observations.spread()

    @property
    def least_gain(self) -> float:
        return least_gain(self.goal, self.answer.score.loss if self.answer else 0.0, self.spread)

    def rounded(self, value: Any, digits: int, output: str | None = None) -> str:
        """Formats a value of the objective, or of another output, to so many digits or more."""
        return rounded(value, self.observations.digits(value, digits, output))

    @property
    def findings(self) -> Findings:
        return self.observations.findings

    @cached_property
    def answer(self) -> Observation | None:
        return self.findings.answer

    @cached_property
    def answer_row(self) -> int | None:
        return None if self.answer is None else self.row_of(self.answer)

    @cached_property
    def front_rows(self) -> list[int]:
        """The rows of the Pareto front. It is empty for one objective."""
        return list(map(self.row_of, self.findings.front or ()))

    @cached_property
    def estimates(self) -> list[tuple[int, Observation]]:
        """Under noise, the estimated answer at some checkpoints and at the end, as (call, answer)."""
        history = self.findings.estimator.history(len(self.calls))
        return [(self.calls[count - 1].calls[-1] if self.calls else 0, answer) for count, answer in history]

    def column(self, output: str) -> np.ndarray:
        """Returns an output's value in each result, or NaN."""
        values = ((result.evaluation.outputs or {}).get(output) for result in self.results)
        return np.array([value if isinstance(value, int | float) else math.nan for value in values], float)

    def with_estimates(self, objective: Objective) -> np.ndarray:
        """Returns an objective's column. Under noise, the rows of the front hold their estimated means."""
        column = self.column(objective.name)
        column[self.front_rows] = [
            (one.evaluation.outputs or {})[objective.name] for one in self.findings.front or ()
        ]
        return column

    def kind_of(self, answer: Observation) -> str:
        """Returns the adjective by which the report names the answer's design."""
        if self.front_rows:
            return "most balanced"
        return "best" if answer.feasible else "nearest"

    def row_of(self, point: Observation) -> int:
        """Returns the row of the result at this point. Under noise, it is the last of them."""
        rows = [row for row, result in enumerate(self.results) if result.values == point.values]
        exact = (row for row in rows if self.results[row].evaluation.value == point.evaluation.value)
        return next(exact, rows[-1] if rows else int(self.ranked[0]))

    @cached_property
    def ranked(self) -> np.ndarray:
        """The rows within the space, the best raw value first."""
        rows = np.flatnonzero(~self.failed & self.inside)
        return rows[np.lexsort((self.losses[rows], self.violations[rows]))]

    @cached_property
    def gains(self) -> np.ndarray:
        """The feasible rows that were better than all before them."""
        rows = np.flatnonzero(self.feasible & self.inside)
        lowest = np.minimum.accumulate(self.losses[rows])
        return rows[np.append(True, lowest[1:] < lowest[:-1])] if len(rows) else rows

    @cached_property
    def significant_gains(self) -> list[int]:
        """The significant improvements. Each is measured from the last such one, so small ones add up."""
        rows = [row for row in self.gains.tolist() if math.isfinite(self.losses[row])]
        kept, least = rows[:1], self.least_gain
        for row in rows[1:]:
            if self.losses[kept[-1]] - self.losses[row] >= least:
                kept.append(row)
        return kept

    def outputs(self, row: int) -> Outputs:
        """Returns a result's outputs, without curves."""
        return scalar_outputs(self.results[row].evaluation)

    def origin(self, row: int) -> str:
        return origin_of(self.results[row])

    @cached_property
    def axes(self) -> list[VariableColumn]:
        """A column for each variable that can vary."""
        return [
            self._axis(place, variable)
            for place, variable in enumerate(self.space.variables)
            if variable.top(None)
            and any(not variable.when or one.values[place] is not None for one in self.results)
        ]

    def _axis(self, place: int, variable: Variable) -> VariableColumn:
        values = [result.values[place] for result in self.results]
        if variable.choices and not (variable.has_numeric_choices and np.isfinite(variable.choices).all()):
            places = np.array(
                [math.nan if x is None and variable.when else variable.index_of(x) or 0 for x in values],
                float,
            )
            return VariableColumn(variable, places, list(map(shown, variable.choices)), False)
        numbers = np.array(values, float)
        is_wide = variable.log or (bool(variable.choices) and np.nanmax(numbers) >= 10 * np.nanmin(numbers))
        return VariableColumn(variable, numbers, None, bool(is_wide and np.nanmin(numbers) > 0))

    def status(self, row: int) -> str:
        evaluation = self.results[row].evaluation
        if evaluation.status != OK:
            return f"failed: {evaluation.reason}"
        return "feasible" if self.feasible[row] else "infeasible"


def views_of(results: Results) -> list[StudyView]:
    out = Path(os.path.normpath(results.folder / os.pardir))
    studies = read_studies(results.folder, results.manifest, results.warn)
    return [StudyView(one, out, results.manifest) for one in studies]


def scalar_outputs(evaluation: Evaluation) -> Outputs:
    return {name: value for name, value in given_outputs(evaluation.outputs).items() if not is_curve(value)}


def rounded(value: Any, digits: int = 6) -> str:
    if not is_number(value):
        return Verbatim(shown(value))
    exact = value.item() if isinstance(value, np.generic) else value
    text = shown(exact, digits)
    return text if float(text) == exact else RoundedNumber(text, repr(exact))


def setting(variable: Variable, value: Any) -> str:
    """Formats a variable's value. A real one is shown to about 0.01% of its range, and any other in full."""
    if value is None and variable.when:
        return "inactive"
    if not (variable.is_real and is_number(value) and math.isfinite(value) and value):
        return Verbatim(shown(value, 15))
    span = abs(value) if variable.log else variable.high - variable.low
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(span)) + 5
    return rounded(value, min(max(digits, 2), 15))


def shown(value: Any, digits: int = 6) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if is_number(value) and not isinstance(value, int) and math.isfinite(value):
        return f"{value:.{digits}g}"
    return str(value)


def sample(rows: np.ndarray, count: int) -> np.ndarray:
    """Returns at most `count` evenly spaced rows of an array, including the first and the last."""
    return rows if len(rows) <= count else rows[np.linspace(0, len(rows) - 1, count).round().astype(int)]
