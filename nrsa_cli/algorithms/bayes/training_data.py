"""The search's results so far, as arrays with a row for each result."""

import math
from typing import Any

import numpy as np

from nrsa_cli.problems.space import Array
from nrsa_cli.problems.values import Score
from nrsa_cli.surrogates.cube import Cube

_HUGE = 1e100  # a larger value is of no use to a model


class TrainingData:
    """The results that the models learn from, and the points that are pending.

    Rows are only ever added, so a row's number names a result. A loss is an objective's value, signed so that
    lower is better, and NaN for a failed call. An excess is at most 0 where its limit holds.
    """

    def __init__(self, cube: Cube, limit_count: int) -> None:
        self.cube, self.count = cube, 0
        self.is_equality = np.zeros(limit_count, bool)  # a flag for each limit
        self.best: int | None = None  # the row of the best point inside the bounds
        self.pending: dict[int, Array] = {}  # the pending points, by the number of their ask
        self._points = np.empty((64, cube.dimension))
        self.vectors: list[Any] = []  # each row's several losses, or its residuals
        self._partial: list[int] = []  # the rows in which only some of several objectives were measured
        # the columns are the violation, the loss, and each limit's excess
        self._results = np.empty((64, 2 + limit_count))

    def add(self, point: Array, score: Score, is_inside: bool = True) -> int:
        if self.count == len(self._points):
            self._points = np.concatenate([self._points, np.empty_like(self._points)])
            self._results = np.concatenate([self._results, np.empty_like(self._results)])
        row, self.count = self.count, self.count + 1
        self._points[row] = point
        self.vectors.append(score.losses or score.residuals)
        if not max((score.loss, *score.losses)) < _HUGE:  # a failed call, or a penalty that stands for one
            self._results[row] = math.nan
            self._partial += [row] if score.is_partial else []
            return row
        violation = score.violation if is_inside else math.inf
        self._results[row] = violation, max(score.loss, -_HUGE), *np.clip(score.excesses, -_HUGE, _HUGE)
        if is_inside and (self.best is None or self.rank(row) < self.rank(self.best)):
            self.best = row
        return row

    def rank(self, row: int) -> tuple[float, float]:
        violation, loss = self._results[row, :2].tolist()
        return (math.inf, math.inf) if math.isnan(loss) else (violation, loss)

    @property
    def points(self) -> Array:
        return self._points[: self.count]

    @property
    def violations(self) -> Array:
        """Each row's total constraint violation, which is infinite for a point outside the bounds."""
        return self._results[: self.count, 0]

    @property
    def losses(self) -> Array:
        return self._results[: self.count, 1]

    @property
    def excesses(self) -> Array:
        return self._results[: self.count, 2:]

    @property
    def valued(self) -> Array:
        """The rows of the calls that did not fail."""
        return np.flatnonzero(~np.isnan(self.losses))

    @property
    def has_failed(self) -> Array:
        flags = np.isnan(self.losses)
        flags[self._partial] = False
        return flags

    def losses_in(self, rows: Array) -> Array:
        """Returns the losses of a multi-objective search, as (rows, objectives)."""
        return np.clip([self.vectors[row] for row in rows], -_HUGE, _HUGE)

    def partly_measured(self, objective: int) -> tuple[Array, Array]:
        """Splits the rows that lack some objective into those that have this one and those that do not."""
        rows = np.array(self._partial, int)
        lacks_it = np.isnan([self.vectors[row][objective] for row in self._partial])
        return rows[~lacks_it], rows[lacks_it]

    @property
    def pending_points(self) -> Array:
        return np.array(list(self.pending.values())).reshape(len(self.pending), self.cube.dimension)

    def best_first(self) -> Array:
        rows = self.valued
        return rows[np.lexsort((self.losses[rows], self.violations[rows]))]

    def nearest(self, point: Array, rows: Array, count: int, weights: Array) -> Array:
        distances = self.cube.squared_distances(point[None], self.points[rows], weights)[0]
        if len(rows) > count:
            kept = np.argpartition(distances, count)[:count]
            rows, distances = rows[kept], distances[kept]
        return rows[np.argsort(distances, kind="stable")]

    def risk(self, candidates: Array, rows: Array) -> Array:
        """Estimates each candidate's probability of failure, by inverse distance weighting over `rows`."""
        failed = self.has_failed[rows]
        if not failed.any():
            return np.zeros(len(candidates))
        squares = (
            self.cube.squared_distances(candidates, self.points[rows], np.ones(self.cube.dimension)) + 1e-30
        )
        nearness = (squares.min(axis=1, keepdims=True) / squares) ** (2 + self.cube.dimension / 2)
        return nearness @ failed / nearness.sum(axis=1)
