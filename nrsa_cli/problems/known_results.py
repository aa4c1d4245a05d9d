"""Results from elsewhere, kept as columns, since there may be a million.

From a very large table, `relevant_rows` picks the few on which a search or an answer can depend.
"""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Array, Space
from nrsa_cli.problems.values import FAILED, OK, Evaluation, Observation

_CHUNK = 10_000
MANY = 20_000  # more rows than this are stored and searched in bulk

_MOST_LEARNT = 10_000  # twice as many as any searcher learns from


class Priors(NamedTuple):
    """All the results that a search begins with. The known ones come first."""

    known: KnownResults | None = None
    others: Sequence[Observation] = ()

    @property
    def size(self) -> int:
        return len(self.known or ()) + len(self.others)


class KnownResults:
    """Results as columns: an array for a range, and a list for choices. A row with NaN outputs has failed.

    If the function's one output has no name, its key is None.
    """

    revisions: frozenset[str] = frozenset()  # of the code that gave them, if they are from an evaluations.csv

    def __init__(self, space: Space, variables: list[Any], outputs: dict[str | None, Array]) -> None:
        self.space, self.variables, self.outputs = space, variables, outputs

    def __len__(self) -> int:
        return len(self.variables[0])

    def __iter__(self) -> Iterator[Observation]:
        return self.rows(range(len(self)))

    def only(self, is_kept: Array) -> KnownResults:
        variables = [
            column[is_kept] if isinstance(column, np.ndarray) else list(compress(column, is_kept))
            for column in self.variables
        ]
        return KnownResults(self.space, variables, {name: own[is_kept] for name, own in self.outputs.items()})

    def columns(self, rows: Array) -> list[list[Any]]:
        """Returns each variable's values in these rows."""
        return [self._values(place, rows) for place in range(len(self.variables))]

    def places(self, place: int) -> Array:
        """Returns a variable's column as floats. A choice is its index, or −1 if it is not listed."""
        column, variable = self.variables[place], self.space.variables[place]
        if not variable.choices:
            return column
        indices = {id(choice): index for index, choice in enumerate(variable.choices)}
        return np.fromiter((indices.get(id(choice), -1) for choice in column), float, len(column))

    @property
    def has_failed(self) -> Array:
        return np.asarray(np.isnan(list(self.outputs.values())).any(axis=0))

    def rows(self, rows: Sequence[int]) -> Iterator[Observation]:
        for start in range(0, len(rows), _CHUNK):
            chunk = np.array(rows[start : start + _CHUNK], int)
            points = zip(*self.columns(chunk), strict=True)
            numbers = zip(*(column[chunk].tolist() for column in self.outputs.values()), strict=True)
            for values, own in zip(points, numbers, strict=True):
                yield Observation(self.space.settled(values), self._evaluation(own))

    def _values(self, place: int, rows: Array) -> list[Any]:
        column, variable = self.variables[place], self.space.variables[place]
        if variable.choices:
            return [column[row] for row in rows.tolist()]
        numbers = column[rows].tolist()
        if variable.integer:
            numbers = [int(number) if number.is_integer() else number for number in numbers]
        return [None if number != number else number for number in numbers] if variable.when else numbers

    def _evaluation(self, numbers: tuple[float, ...]) -> Evaluation:
        if any(number != number for number in numbers):
            return Evaluation(FAILED, reason="known to fail")
        if None in self.outputs:
            return Evaluation(OK, numbers[0])
        return Evaluation(OK, outputs=dict(zip(map(str, self.outputs), numbers, strict=True)))


def relevant_rows(known: KnownResults | None, goal: Goal) -> Iterator[Observation]:
    return _notable(known, goal) if known and can_be_taken_in_bulk(known, goal) else iter(known or ())


def can_be_taken_in_bulk(known: KnownResults, goal: Goal) -> bool:
    """Whether the rows can be ranked as arrays. With rules, fronts or noise, each must be taken by itself."""
    return len(known) > MANY and not (known.space.is_restricted or goal.objectives or goal.noisy)


def _notable(known: KnownResults, goal: Goal) -> Iterator[Observation]:
    """Yields in file order the best rows, each row that beats all before it, and those that set a scale."""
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


def _first_with_a_size(values: Array, among: Array) -> int:
    return int(np.argmax(among & np.isfinite(values) & (values != 0)))


def _is_inside(known: KnownResults) -> Array:
    inside = np.ones(len(known), bool)
    for place, variable in enumerate(known.space.variables):
        column = known.places(place)
        inside &= column >= 0 if variable.choices else (variable.low <= column) & (column <= variable.high)
    return inside
