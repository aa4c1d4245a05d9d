"""Says how much better the answer is than the user's baseline: the `start`, or the best known result."""

import math

import numpy as np

from nrsa_cli.common.summaries import digits_against, mean_and_sd, with_error
from nrsa_cli.problems.values import Observation, Values
from nrsa_cli.report.document import Answer
from nrsa_cli.study.sections.view import StudyView, shown

_TELLING = 0.05  # a smaller share may only show that the zero is far off, so the difference is given
_ROUNDED = 0.01  # the share of a range by which rounding in a program's input may have moved the start


def against_baseline(study: StudyView, answer: Observation) -> Answer | None:
    """Returns the comparison, or None if the user gave no baseline, as the first call is then arbitrary."""
    if study.function.starts:
        name, rows = "the start", _rows_at_start(study)
    elif (known := study.ranked[study.numbers[study.ranked] == 0]).size and not study.goal.objectives:
        name, rows = "the best known result", [int(known[0])]
    else:
        return None
    return Answer(f"How much better is it than {name}?", [_compared(study, answer, name, rows)])


def _rows_at_start(study: StudyView) -> list[int]:
    """Returns the rows at the start, as it was rounded by an algorithm's grid or by a program's input."""
    space, start = study.space, study.function.start_points[0]
    for d in (None, *study.grids):
        point = space.settled([one.nearest(x, d) for one, x in zip(space.variables, start, strict=True)])
        if rows := [row for row, result in enumerate(study.results) if space.is_same(result.values, point)]:
            return rows
    if not (study.function.code.has_formats or study.function.code.templates):
        return []
    distances = [_distance(study, result.values, start) for result in study.results]
    return [row for row, distance in enumerate(distances) if distance == min(distances) <= _ROUNDED]


def _distance(study: StudyView, values: Values, others: Values) -> float:
    pairs = zip(study.space.key(values), study.space.key(others), strict=True)
    return max(0 if a == b else math.inf if a is None or b is None else abs(a - b) for a, b in pairs)


def _compared(study: StudyView, answer: Observation, name: str, rows: list[int]) -> str:
    if not rows:
        return f"That cannot be said, since no call that counts was made at {name}."
    if not (valued := [row for row in rows if not study.failed[row]]):
        return f"That cannot be said, since {name} failed."
    if study.results[valued[0]].values == answer.values:
        return f"It is the same design: nothing has beaten {name}."
    if not answer.feasible:
        return f"It is not feasible, so it is no better than {name}."
    if study.goal.noisy:
        return _compared_means(study, answer, name, valued)
    first, last = study.results[valued[0]].evaluation, answer.evaluation
    changes = [
        change(one.name, (first.outputs or {})[one.name], (last.outputs or {})[one.name])
        for one in study.goal.objectives
    ] or [change(study.value_name, first.value, last.value)]
    return f"Against {name}, {' and '.join(changes)}.{_violations(study, name, valued)}"


def _compared_means(study: StudyView, answer: Observation, name: str, rows: list[int]) -> str:
    outputs = answer.evaluation.outputs or {}
    objectives = [
        (one.name, study.column(one.name)[rows], outputs[one.name], outputs[one.error_name])
        for one in study.goal.objectives
    ] or [(study.value_name, study.values[rows], answer.evaluation.value, answer.error)]
    changes = " And ".join(_compared_mean(*objective) for objective in objectives)
    return f"Against {name}, {changes}{_violations(study, name, rows)}"


def _compared_mean(name: str, draws: np.ndarray, estimate: float, its_error: float | None) -> str:
    mean, deviation = mean_and_sd(draws)
    words, error = f"{change(name, mean, estimate)}.", deviation / len(draws) ** 0.5
    if len(draws) == 1:
        words += " The first of these is a single draw."
    else:
        words += f" The first of these is the mean of {len(draws):,} draws, {with_error(mean, error)}."
    if abs(mean - estimate) < 2 * math.hypot(error, its_error or 0.0):
        words += " The difference is within the noise."
    return words


def _violations(study: StudyView, name: str, rows: list[int]) -> str:
    """Names the constraints that the baseline violates. Under noise, the means of its draws count."""
    outputs = [study.results[row].evaluation.outputs or {} for row in rows]
    broken = [limit for limit in study.goal.checks if np.mean([limit.margin(own) for own in outputs]) < 0]
    return f" But {name} violates {', '.join(map(str, broken))}." if broken else ""


def change(name: str, before: float, after: float) -> str:
    first, last = (shown(x, digits_against(x, 10 * abs(after - before), 4)) for x in (before, after))
    words = f"{name} went from {first} to {last}"
    if not (before and math.isfinite(before) and 0 <= after / before < math.inf) or before == after:
        return words
    if before < 0 and after / before >= 2:  # "500% lower" would mean nothing
        return words
    if after / before >= 10:
        return f"{words} ({after / before:,.0f} times as large)"
    share = abs(after / before - 1)
    amount = "over 99.9%" if 0.999 < share < 1 else f"{100 * share:.3g}%"
    if share < _TELLING:
        amount = shown(float(abs(after - before)), 3)
    return f"{words} ({amount} {'lower' if after < before else 'higher'})"
