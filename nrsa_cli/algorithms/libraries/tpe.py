"""Optuna's tree-structured Parzen estimator, with its defaults and its own handling of constraints."""

import math
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec, Ticket
from nrsa_cli.problems.grid import decoder
from nrsa_cli.problems.space import Array
from nrsa_cli.problems.values import Score, Values

_MOST_ADDED = 2000  # the most earlier results, since the sampler's time grows with each
_MOST_REPEATS = 10  # after this many repeats in a row, a uniform point is drawn instead


class Tpe(Searcher):
    def __init__(self, spec: SearchSpec) -> None:
        self._axes, self._rng = spec.axes, np.random.default_rng(spec.seed)
        self._distributions = {str(axis): self._distribution(axis) for axis in range(spec.axes.dimension)}
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._objective_count, self._limit_count = len(spec.goal.objectives) or 1, spec.limit_count
        self._study = optuna.create_study(
            sampler=optuna.samplers.TPESampler(seed=int(self._rng.integers(2**32))),
            directions=["minimize"] * self._objective_count,
        )
        optuna.logging.set_verbosity(verbosity)
        self._seen: set[tuple[float, ...]] = set()
        self._repeats = self._added = 0

    def _distribution(self, axis: int) -> BaseDistribution:
        top = int(self._axes.top[axis])
        if self._axes.unordered[axis]:
            return CategoricalDistribution(range(top + 1))
        if top >= 0:
            return IntDistribution(0, top)
        return FloatDistribution(self._axes.lower[axis], self._axes.upper[axis])

    def _params(self, coordinates: Array | float) -> dict[str, Any]:
        whole = np.clip(np.floor(coordinates + 0.5), 0, self._axes.top).astype(int).tolist()
        real = np.clip(coordinates, self._axes.lower, self._axes.upper).tolist()
        return {str(i): whole[i] if top >= 0 else real[i] for i, top in enumerate(self._axes.top)}

    def ask(self) -> Ticket:
        if self._repeats >= _MOST_REPEATS:
            params, trial = self._params(self._rng.uniform(self._axes.lower, self._axes.upper)), None
        else:
            trial = self._study.ask(self._distributions)
            params = trial.params
        coordinates = tuple(float(params[name]) for name in self._distributions)
        is_repeat = coordinates in self._seen
        self._repeats = self._repeats + 1 if is_repeat else 0
        self._seen.add(coordinates)
        return Ticket(decoder(self._axes)(np.array(coordinates)), (trial, None if is_repeat else params))

    def tell(self, ticket: Ticket, score: Score) -> None:
        trial, params = ticket.memo
        if trial is None:
            if params is not None:
                self._add(params, score)
        else:
            for name, excess in self._constraints(score).items():
                trial.set_constraint(name, excess)
            self._study.tell(trial, self._losses(score))

    def add(self, values: Values, score: Score, is_best: bool) -> bool:
        if self._axes.space.allows(values) and (is_best or self._added < _MOST_ADDED):
            self._added += 1
            self._add(self._params(self._axes.encode(values)), score)
        return True

    def _add(self, params: dict[str, Any], score: Score) -> None:
        trial = optuna.trial.create_trial(
            params=params,
            distributions=self._distributions,
            values=self._losses(score),
            constraints=self._constraints(score),
        )
        self._study.add_trial(trial)

    def _losses(self, score: Score) -> list[float]:
        """Tells a failure as the worst value, as the sampler ignores failed trials and would return there."""
        if math.isnan(score.loss):
            return [math.inf] * self._objective_count
        return list(score.losses or [score.loss])

    def _constraints(self, score: Score) -> dict[str, float]:
        excesses = score.excesses or [math.inf] * self._limit_count
        return {str(number): excess for number, excess in enumerate(excesses)}


def new_searcher(spec: SearchSpec) -> Searcher:
    return Tpe(spec)
