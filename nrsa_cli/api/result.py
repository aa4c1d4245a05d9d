"""What a search in Python returns."""

from __future__ import annotations  # so that inspect.signature needs no pandas

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any

from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.common.vocabulary import LEVEL, headings
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import OK, Observation, given_outputs, numeric_outputs
from nrsa_cli.simulator.function import Level
from nrsa_cli.study.answer.findings import Findings

if TYPE_CHECKING:
    import pandas as pd

    from nrsa_cli.study.answer.uncertainty import Uncertainty

INTERRUPTED, OPENED = "interrupted", "opened"
_MESSAGES = {
    outcome.BUDGET: "The budget is spent.",
    outcome.TARGET: "The target is reached.",
    outcome.EXHAUSTED: "The grid is exhausted: every point has been evaluated.",
    outcome.FINISHED: "The algorithm has finished.",
    outcome.STOPPED: "Stopped by the callback.",
    outcome.PATIENCE: "The patience is spent: the last calls found no better point.",
    outcome.TIME_LIMIT: "The time limit is reached.",
    outcome.GAVE_UP: "Every call failed. To go on for longer, raise max_failures.",
    INTERRUPTED: "Interrupted.",
    OPENED: "The answer from all the calls that count.",
    None: "The search can go on.",
}


@dataclass(frozen=True)
class History:
    """The first `count` of a search's calls. No table is made until one is asked for."""

    space: Space
    goal: Goal
    calls: Callable[[], Iterable[Observation]]
    count: int
    levels: tuple[Level, ...] = ()

    def table(self) -> pd.DataFrame:
        import pandas as pd

        calls = list(islice(self.calls(), self.count))
        outputs = list(dict.fromkeys(name for call in calls for name in call.evaluation.outputs or ()))
        own = [LEVEL] if self.levels else []
        own += ["status", "value"]
        if self.goal.limits:
            own.append("feasible")
        own.append("reason")
        return pd.DataFrame(self._rows(calls, outputs), columns=headings(own, self.space.names, outputs))

    def _rows(self, calls: list[Observation], outputs: list[str]) -> Iterator[list[object]]:
        for call in calls:
            values, evaluation = call.values, call.evaluation
            row: list[object] = [self.levels[call.level].name] if self.levels else []
            row += [evaluation.status, evaluation.value]
            if self.goal.limits:
                row.append(evaluation.status == OK and not self.goal.violated(evaluation.outputs))
            yield [*row, evaluation.reason, *values, *map(given_outputs(evaluation.outputs).get, outputs)]


@dataclass(frozen=True)
class Result:
    """The best evaluation of a search. The first five fields are named as in `scipy.optimize`."""

    x: Any
    """The best point: an array, or a dict for named variables. None if no evaluation gave a value."""
    fun: float
    """The objective's value at `x`, or NaN."""
    nfev: int
    """The points evaluated, at any level. Failed and replayed ones count, and all cases of one count once."""
    success: bool
    """Whether there is a best point, and it meets the constraints."""
    message: str
    """Why the search stopped."""
    failures: int = 0
    """The number of calls that raised or gave no number."""
    outputs: dict[str, Any] = field(default_factory=dict)
    """What the objective returned at the best point, if that was a dict."""
    feasible: bool = True
    """Whether the best point meets the constraints. If not, it is the one that comes nearest."""

    @property
    def x_error(self) -> Any:
        """In a fit, each variable's standard error, in the form of `x`. NaN where the data give none."""
        return vars(self).get("_x_error")

    @property
    def correlations(self) -> pd.DataFrame | None:
        """In a fit, the correlations between the variables' errors, as a DataFrame."""
        return self._table("_correlations")

    @property
    def fun_error(self) -> float | None:
        """With `noisy`, the standard error of `fun`, which then estimates the mean at `x`."""
        return vars(self).get("_fun_error")

    @property
    def feasible_chance(self) -> float | None:
        """With `noisy` and constraints, the probability that the mean outputs at `x` are feasible."""
        return vars(self).get("_feasible_chance")

    @cached_property
    def front(self) -> pd.DataFrame | None:
        """With `objectives`, the Pareto front: a DataFrame of the feasible points that no other dominates."""
        return self._table("_front")

    def _table(self, name: str) -> pd.DataFrame | None:
        import pandas as pd

        return pd.DataFrame(**vars(self)[name]) if name in vars(self) else None

    @cached_property
    def history(self) -> pd.DataFrame:
        """A DataFrame with a row for each point evaluated, in the order in which their values came."""
        return vars(self)["_history"].table()


def result_of(findings: Findings, stop: str | None, history: History, caveats: Iterable[str] = ()) -> Result:
    if (answer := findings.answer) is None:
        result = _with_all_levels(_without_a_point(findings, stop, bool(history.levels)), history)
    else:
        uncertainty = findings.uncertainty()
        message = " ".join([_MESSAGES[stop] + _remarks_on_errors(findings.space, uncertainty), *caveats])
        result = _with_answer(findings, answer, message)
        result = _with_all_levels(result, history)
        vars(result).update(_errors(findings.space, answer, uncertainty))
    vars(result)["_history"] = history  # no field, so that `asdict` and `repr` stay small
    if findings.front is not None:
        vars(result)["_front"] = _front_table(findings, findings.front)
    return result


def _with_all_levels(result: Result, history: History) -> Result:
    """Counts the calls of all levels, where the findings count only the last level's."""
    if not history.levels:
        return result
    failures = sum(call.evaluation.status != OK for call in islice(history.calls(), history.count))
    return replace(result, nfev=history.count, failures=failures)


def _front_table(findings: Findings, front: list[Observation]) -> dict[str, object]:
    found = [given_outputs(point.evaluation.outputs) for point in front]
    names = list(dict.fromkeys([*findings.goal.needed, *(name for outputs in found for name in outputs)]))
    rows = [[*point.values, *map(own.get, names)] for point, own in zip(front, found, strict=True)]
    return {"data": rows, "columns": headings([], findings.space.names, names)}


def _errors(space: Space, answer: Observation, uncertainty: Uncertainty | None) -> dict[str, Any]:
    if uncertainty is None:
        return {"_fun_error": answer.error, "_feasible_chance": answer.chance}
    errors = [math.nan if error is None else error for error in uncertainty.errors]
    table = {"data": uncertainty.correlations, "index": space.names, "columns": space.names, "dtype": float}
    return {"_x_error": space.point(errors), "_correlations": table}


def _remarks_on_errors(space: Space, uncertainty: Uncertainty | None) -> str:
    if uncertainty is None:
        return ""
    notes = zip(space.names, uncertainty.notes, strict=True)
    missing = [f"{name} has no standard error: {note}." for name, note in notes if note]
    return "".join(f" {sentence}" for sentence in (*missing, *uncertainty.warnings))


def _without_a_point(findings: Findings, stop: str | None, has_levels: bool) -> Result:
    message = "No evaluation gave a value."
    if has_levels:
        message = "No call of the last level gave a value."
    if stop == outcome.TIME_LIMIT:
        message += f" {_MESSAGES[stop]}"
    if findings.first_failure:
        message += f" The first failure: {findings.first_failure.reason}."
    if stop == outcome.GAVE_UP:
        message += f" The search gave up after {findings.calls} calls; to go on, raise max_failures."
    return Result(None, math.nan, findings.calls, False, message, findings.failures, {}, False)


def _with_answer(findings: Findings, best: Observation, message: str) -> Result:
    outputs = given_outputs(best.evaluation.outputs)
    if findings.goal.objective_is_optional and len(numbers := numeric_outputs(outputs)) > 1:
        stand_in = findings.goal.objective or next(iter(numbers))
        message += f" No objective is named, so x and fun are merely those of the best '{stand_in}'."
    if not best.feasible:
        message += f" No point is feasible. The nearest violates {findings.goal.violations(outputs)}."
    return Result(
        x=findings.space.point(best.values),
        fun=best.evaluation.value,
        nfev=findings.calls,
        success=best.feasible,
        message=message,
        failures=findings.failures,
        outputs=outputs,
        feasible=best.feasible,
    )
