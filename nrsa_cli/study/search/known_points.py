"""Lets a search begin from a very large table of known results, without a Python object for each.

Only the rows that can matter are given to it one by one, and the others are looked up on demand. The search
takes the same path as if it had been given them all.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from nrsa_cli.problems.known_results import KnownResults
from nrsa_cli.problems.values import FAILED_SCORE, OK, Observation, Score
from nrsa_cli.study.answer.findings import Findings

_SLACK = 1e-9  # the most by which the projections of two equal points may differ


class KnownPoints(dict[Any, Score]):
    """Maps a point's key to its score. The scores of known results are computed on demand.

    The rows are sorted by a random projection of their keys, so that a bisection finds the few that may
    match.
    """

    def __init__(self, known: KnownResults, findings: Findings) -> None:
        self._known, self._findings = known, findings
        self._weights = np.random.default_rng(0).uniform(0.5, 1, len(known.variables))
        projections = sum(weight * _keys(known, place) for place, weight in enumerate(self._weights))
        self._order = np.argsort(projections, kind="stable")
        self._projections = np.take(projections, self._order)

    def _matches(self, key: Any) -> Iterator[Observation]:
        projection = float(self._weights @ [-1 if part is None else part for part in key])
        slack = _SLACK * (1 + abs(projection))
        first, last = np.searchsorted(self._projections, [projection - slack, projection + slack])
        rows = self._known.rows(np.sort(self._order[first:last]).tolist())
        return (prior for prior in rows if self._known.space.key(prior.values) == key)

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or next(self._matches(key), None) is not None

    def __missing__(self, key: Any) -> Score:
        """Returns the score of the first known result at this point that has a value."""
        valued = next((prior for prior in self._matches(key) if prior.evaluation.status == OK), None)
        if valued is None:
            return FAILED_SCORE
        return self._findings.consider(valued.values, self._findings.goal.judge(valued.evaluation), False)

    def __len__(self) -> int:
        return super().__len__() + len(self._known)


def _keys(known: KnownResults, place: int) -> Any:
    """Returns `Variable.key` for a whole column, without its rounding."""
    variable, column = known.space.variables[place], known.places(place)
    if variable.choices:
        return column
    shares = (column - variable.low) / (variable.high - variable.low or abs(variable.low) or 1)
    return np.log(column, out=shares, where=column > 0) if variable.log else shares
