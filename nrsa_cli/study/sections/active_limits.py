"""The constraints, rules and bounds that are active (bind) at the answer.

`active_limits` and `bound_of` find them for the tables, and `limits_in_words` names them for the report's
first screen.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from nrsa_cli.common.formula_functions import NoValue
from nrsa_cli.common.text import counted
from nrsa_cli.problems.goal import Limit
from nrsa_cli.problems.restrictions import Margin, Restrictions
from nrsa_cli.problems.values import Observation, Values
from nrsa_cli.problems.variables import CONTINUOUS, Variable
from nrsa_cli.study.answer.spread import size_of_limit
from nrsa_cli.study.sections.view import StudyView

NEAR = 0.01  # a constraint is active if its margin is within this share of its size
_NEAR_IN_SPREADS = 0.1  # and within this share of its output's spread
SURE = 0.975  # under noise, a lower probability of feasibility means that the nearest constraint is active
_ON_BOUND = 1e-6  # a variable is on a bound if it is within this share of its range

_MOST_NAMED = 12
_MOST_OF_FRONT = 2000  # the most designs of a front that are examined


def size_of(study: StudyView, limit: Limit) -> float:
    return size_of_limit(limit, study.observations.values_of(limit.name))


def margin_of(study: StudyView, limit: Limit) -> float:
    assert study.answer is not None
    return float(limit.margin(study.answer.evaluation.outputs or {}))


def near_margin(study: StudyView, limit: Limit) -> float:
    """Returns the margin within which a limit binds, which is also the step by which the report loosens it.

    1% of a limit in kelvins can be far more than its output ever moves.
    """
    spread = study.observations.spread(limit.name) or math.inf
    return min(NEAR * size_of(study, limit), _NEAR_IN_SPREADS * spread)


def active_limits(study: StudyView) -> list[Limit]:
    """Returns the active constraints. Of an equality's two sides, only the nearer one counts."""
    near = [limit for limit in study.goal.checks if margin_of(study, limit) <= near_margin(study, limit)]
    if study.answer and study.answer.chance is not None and study.answer.chance < SURE:
        near = near or [
            min(study.goal.checks, key=lambda limit: margin_of(study, limit) / size_of(study, limit))
        ]
    nearest: dict[str, Limit] = {}
    for limit in sorted(near, key=lambda limit: margin_of(study, limit)):
        nearest.setdefault(limit.name, limit)
    return [limit for limit in near if limit in nearest.values()]


def ends_of(variable: Variable) -> tuple[Any, Any] | None:
    if not variable.choices:
        return variable.low, variable.high
    if variable.has_numeric_choices and variable.ordered is not False:
        return min(variable.choices), max(variable.choices)
    return (variable.choices[0], variable.choices[-1]) if variable.ordered else None


def bound_of(variable: Variable, value: Any) -> str:
    """Says in words which bound a value is on, or returns an empty string."""
    if value is None or not variable.top(None) or (ends := ends_of(variable)) is None:
        return ""
    for end, word in zip(ends, ("on the lower bound", "on the upper bound"), strict=True):
        is_near = not variable.choices and abs(variable.key(value) - variable.key(end)) < _ON_BOUND
        if value == end or is_near:
            return word
    return ""


def limits_in_words(study: StudyView, answer: Observation) -> Iterator[str]:
    rules = {rule: Restrictions(study.space.variables, [rule]) for rule in study.space.rules}
    if len(study.front_rows) > 1:
        yield from _of_front(study, rules)
        return
    yield from _constraints(study, answer)
    if near := [rule for rule, restrictions in rules.items() if _binds(study, restrictions, answer.values)]:
        noun = "rules" if len(near) > 1 else "rule"
        yield f"It is within 1%, or one step, of the {noun} {'; '.join(near)}."
    elif rules:
        yield "Each rule has more than 1% to spare."
    bounded = [f"{name} is {bound}" for name, bound in _bounds(study, answer.values)]
    more = f", and {len(bounded) - _MOST_NAMED:,} more are on a bound" if len(bounded) > _MOST_NAMED else ""
    yield f"{', '.join(bounded[:_MOST_NAMED])}{more}." if bounded else "No variable sits on a bound."


def _constraints(study: StudyView, answer: Observation) -> Iterator[str]:
    if not answer.feasible:
        yield f"It violates {', '.join(map(str, study.goal.violated(answer.evaluation.outputs)))}."
    elif limits := active_limits(study):
        is_uncertain = answer.chance is not None and answer.chance < SURE
        yield f"It is within {'1% or the noise' if is_uncertain else '1%'} of {', '.join(map(str, limits))}."
    elif study.goal.limits:
        yield "Each constraint has more than 1% to spare, or a tenth of its output's spread."
        yield from _excluded(study, answer)
    if answer.chance is not None:
        yield f"The chance that the means keep the constraints is {answer.chance:.0%}."


def _excluded(study: StudyView, answer: Observation) -> Iterator[str]:
    """Names a constraint that rules out better designs without being active, as can happen on a grid."""
    better = np.flatnonzero(study.inside & ~study.feasible & (study.losses < answer.score.loss))
    outputs = (study.results[row].evaluation.outputs for row in better)
    counts = Counter(limit for own in outputs for limit in study.goal.violated(own))
    if counts and not study.goal.noisy:
        limit, count = counts.most_common(1)[0]
        yield f"Yet {limit} rules out {counted(count, 'design')} with a better {study.value_name}."


def _of_front(study: StudyView, rules: dict[str, Restrictions]) -> Iterator[str]:
    members = [study.results[row] for row in study.front_rows[:_MOST_OF_FRONT]]
    margins, counts = {limit: near_margin(study, limit) for limit in study.goal.checks}, Counter[str]()
    for member in members:
        outputs = member.evaluation.outputs or {}
        counts.update(f"within 1% of {one}" for one, most in margins.items() if one.margin(outputs) <= most)
        near = (rule for rule, restrictions in rules.items() if _binds(study, restrictions, member.values))
        counts.update(f"within 1%, or one step, of the rule {rule}" for rule in near)
        counts.update(f"with {name} {bound}" for name, bound in _bounds(study, member.values))
    if not counts:
        yield "No design of the front is at the limit of a constraint or a rule, or on a variable's bound."
        return
    listed = "; ".join(f"{count:,} {words}" for words, count in counts.most_common(_MOST_NAMED))
    yield f"Of {counted(len(members), 'design')} on the front, there are {listed}."


def _bounds(study: StudyView, values: Values) -> list[tuple[str, str]]:
    pairs = zip(study.space.variables, values, strict=True)
    return [(variable.name, bound) for variable, x in pairs if (bound := bound_of(variable, x))]


def _binds(study: StudyView, rule: Restrictions, values: Values) -> bool:
    """Whether a rule's two sides are within 1% of each other, or a small move of one variable breaks it."""
    scope = dict(zip(study.space.names, values, strict=True))
    if any(_is_tight(margin, scope) for margin in rule.margins):
        return True
    moved = (
        (*values[:place], neighbour, *values[place + 1 :])
        for place, variable in enumerate(study.space.variables)
        for neighbour in _neighbours(variable, values[place])
    )
    return any(rule.broken_rule(rule.settled(point)) for point in moved)


def _is_tight(margin: Margin, scope: dict[str, object]) -> bool:
    with suppress(NoValue):
        smaller, larger = margin.smaller(scope), margin.larger(scope)
        return bool(larger - smaller <= NEAR * max(abs(smaller), abs(larger)))
    return False


def _neighbours(variable: Variable, value: object) -> list[object]:
    """Returns the values one step, or else 1% of the range, to each side. Non-numeric choices have none."""
    top = variable.top(None)
    if value is None or not top or (variable.choices and not variable.has_numeric_choices):
        return []
    if variable.choices:
        ordered = sorted({*variable.choices, value})  # type: ignore[type-var]
        return ordered[max(ordered.index(value) - 1, 0) : ordered.index(value) + 2]
    low, high = variable.span(None)
    reach = NEAR * (high - low) if top == CONTINUOUS else max(NEAR * top, 1)
    return [variable.value(variable.coordinate(value, None) + side * reach, None) for side in (-1, 1)]
