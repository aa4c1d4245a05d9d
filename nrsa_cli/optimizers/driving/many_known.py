"""Lets a search begin from a great many known results, without a Python object for each.

Only the notable rows are given to it one by one, and the others are looked up. It then goes the same way as
if it had been given them all.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nrsa_cli.functions.known import MANY, KnownResults, Prior
from nrsa_cli.optimizers.driving.standings import Standings
from nrsa_cli.problems.goal import FAILED_SCORE, Goal, Score
from nrsa_cli.problems.values import OK

_MOST_LEARNT = 10_000  # twice what any searcher learns from
_SLACK = 1e-9  # between the projections of two points that may be the same


def can_be_taken_in_bulk(known: KnownResults, goal: Goal) -> bool:
    """Rules, fronts and noise need a look at each row."""
    return len(known) > MANY and not (known.space.is_restricted or goal.objectives or goal.noisy)


def notable(known: KnownResults, goal: Goal) -> Iterator[Prior]:
    """In their order: the best rows, each that beats all before it, and those that set a scale."""
    has_failed, violations, firsts = known.has_failed, np.zeros(len(known)), []
    losses = goal.sign * known.outputs[goal.objective if goal.needed else None]
    with np.errstate(all="ignore"):
        for limit in goal.checks:
            excesses = -np.asarray(limit.margin(known.outputs))  # type: ignore[arg-type]
            firsts.append(_first_with_a_size(excesses, ~has_failed))
            scale = limit.size or abs(excesses[firsts[-1]]) or 1.0
            violations += np.maximum(excesses / scale, 0)
    firsts.append(_first_with_a_size(losses, ~has_failed & (violations == 0)))
    order = np.lexsort((losses, violations, has_failed))
    ranks = np.where(_is_inside(known), np.argsort(order), len(known))
    leaders = np.flatnonzero(np.diff(np.minimum.accumulate(ranks), prepend=len(known)))
    return known.rows(np.unique(np.concatenate([firsts, order[:_MOST_LEARNT], leaders])).tolist())


def _first_with_a_size(values: Any, among: Any) -> int:
    return int(np.argmax(among & np.isfinite(values) & (values != 0)))


def _is_inside(known: KnownResults) -> Any:
    inside = np.ones(len(known), bool)
    for place, variable in enumerate(known.space.variables):
        column = known.places(place)
        inside &= column >= 0 if variable.choices else (variable.low <= column) & (column <= variable.high)
    return inside


class KnownPoints(dict[Any, Score]):
    """Scores by a point's key. Those of the known results are worked out when they are asked for.

    Rows are sorted by a random projection of their keys, so that a bisection finds the few that may match.
    """

    def __init__(self, known: KnownResults, standings: Standings) -> None:
        self._known, self._standings = known, standings
        self._weights = np.random.default_rng(0).uniform(0.5, 1, len(known.variables))
        projections = sum(weight * _keys(known, place) for place, weight in enumerate(self._weights))
        self._order = np.argsort(projections, kind="stable")
        self._projections = np.take(projections, self._order)

    def _matches(self, key: Any) -> Iterator[Prior]:
        projection = float(self._weights @ [-1 if part is None else part for part in key])
        slack = _SLACK * (1 + abs(projection))
        first, last = np.searchsorted(self._projections, [projection - slack, projection + slack])
        rows = self._known.rows(np.sort(self._order[first:last]).tolist())
        return (prior for prior in rows if self._known.space.key(prior.values) == key)

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or next(self._matches(key), None) is not None

    def __missing__(self, key: Any) -> Score:
        """The first result that has a value stands."""
        valued = next((prior for prior in self._matches(key) if prior.evaluation.status == OK), None)
        if valued is None:
            return FAILED_SCORE
        return self._standings.consider(valued.values, self._standings.goal.judge(valued.evaluation), False)

    def __len__(self) -> int:
        return super().__len__() + len(self._known)


def _keys(known: KnownResults, place: int) -> Any:
    """As `Variable.key` gives them, but for its rounding."""
    variable, column = known.space.variables[place], known.places(place)
    if variable.choices:
        return column
    shares = (column - variable.low) / (variable.high - variable.low or abs(variable.low) or 1)
    return np.log(column, out=shares, where=column > 0) if variable.log else shares
