"""Derivative-free least squares: Gauss-Newton steps in a trust region, on models of the residuals.

A geometry step (probe) is made whenever the nearby points fail to span some direction. When the search has
converged, close probes around the best point give the Jacobian for the standard errors, and the search
restarts elsewhere. If the outputs turn out to have numerical noise, `NumericalNoisePhase` takes over.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from nrsa_cli.algorithms.bayes.acquisition import global_step
from nrsa_cli.algorithms.bayes.goals.residual_models import SMOOTHED, WIDE_PROBE, FitStep, NumericalNoisePhase
from nrsa_cli.algorithms.bayes.nrsa_model import GLOBAL, LOCAL, PROBE, SPREAD, AskMemo, ModelSearch, Proposal
from nrsa_cli.algorithms.bayes.training_data import TrainingData
from nrsa_cli.algorithms.bayes.trust_region import TrustRegion
from nrsa_cli.algorithms.drivers.searcher import SearchSpec, Ticket
from nrsa_cli.problems.space import Array
from nrsa_cli.problems.values import Values

_RESTART = "restart"
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 0.1, 0.5, 1e-9
# the distance of the last probes: small enough for a derivative, and large enough for rounded outputs
_CLOSING_RADIUS = 3e-4
_NEAR, _LEAST_SPREAD = 4.0, 0.1  # in units of the trust region's radius
_BASIN = 0.02
_STALLED_RADIUS = 0.01  # a failed step within this radius may be due to numerical noise
_RECHECK = 4  # the number of asks between two checks for numerical noise
_CHECKED = "checked"  # in a restart's note, this says that the best point needs no more calls


class FitRegion(TrustRegion):
    def __init__(self, data: TrainingData) -> None:
        super().__init__(data)
        self.radius = _FIRST_RADIUS
        self.is_closing = self.is_spent = False
        self.checks_directions = True

    def begin_at(self, row: int) -> None:
        if self.centre is not None and (self.is_closing or self.is_spent):
            self._spent.append(self.centre)
        self.centre, self.radius, self._idle = row, _FIRST_RADIUS, 0
        self.is_closing = self.is_spent = False
        self.checks_directions = True

    def consider(self, row: int) -> None:
        if self._data.best == row:
            self.begin_at(row)

    def after_probe(self, row: int) -> None:
        if self.centre is not None and self._beats(row, self.centre):
            self.centre = row
        if np.isnan(self._data.losses[row]):
            self.radius *= 0.8
            self._idle += 1
            self._close_if_converged()

    def after_fit_step(self, row: int, length: float, expected: float) -> None:
        """Updates the radius from the ratio of the actual reduction to the predicted one."""
        data, centre = self._data, self.centre
        assert centre is not None
        before, is_better = data.losses[centre], self._beats(row, centre)
        ratio = (
            float(before - data.losses[row]) / max(float(before - expected), 1e-300) if is_better else -1.0
        )
        ratio = 1.0 if is_better and data.violations[centre] > 0 else ratio
        if ratio > 0.7:
            self.radius *= min(max(2.5 * length, 0.5), 2.5)
        elif ratio > 0.1:
            self.radius *= max(length, 0.5)
        else:
            self.radius *= 0.6 * max(length, 0.3)
        self.radius, self.checks_directions = min(self.radius, _LARGEST_RADIUS), ratio <= 0.1
        self.centre = row if is_better else centre
        self._note_gain(before, expected)

    def _note_gain(self, before: float, expected: float) -> None:
        data = self._data
        assert self.centre is not None
        assert data.best is not None
        now = data.losses[self.centre]
        least = 1e-7 * now + 0.01 * abs(now - data.losses[data.best])
        if before - now > least or data.violations[self.centre] > 0:
            self._idle = 0
        else:
            self._idle += 1 if before - expected > least else 4
            self.checks_directions = True
        self._close_if_converged()

    def _close_if_converged(self) -> None:
        data, is_best = self._data, self.centre == self._data.best
        gaps = data.cube.gaps(data.points[self._spent], data.points[self.centre])
        is_known = not is_best and (np.abs(gaps).max(axis=1) < _BASIN).any()
        if self._idle >= 12 or self.radius < _SMALLEST_RADIUS or is_known:
            self.is_spent = self.is_closing or not is_best
            self.is_closing, self.checks_directions, self.radius, self._idle = True, True, _CLOSING_RADIUS, 0

    @property
    def has_stalled(self) -> bool:
        return self.checks_directions and self.radius < _STALLED_RADIUS

    def directions_left_out(self) -> Array:
        """Returns geometry steps along the directions that the nearby and pending points hardly span."""
        data, cube = self._data, self._data.cube
        centre = data.points[self.centre]
        free = cube.ordered & cube.active(centre)
        reach = np.maximum(self.radius, 1.01 * cube.spacing_at(centre))
        points = np.concatenate([data.points[data.valued], data.pending_points])
        steps = cube.gaps(points, centre) / reach
        is_alike = ~steps[:, cube.categorical].any(axis=1)
        near = steps[is_alike & (np.abs(steps).max(axis=1) <= _NEAR)][:, free]
        near /= np.maximum(np.linalg.norm(near, axis=1, keepdims=True), 1)
        spreads, directions = np.linalg.eigh(near.T @ near)
        lacking = directions.T[spreads < _LEAST_SPREAD**2]
        moves = np.zeros((len(lacking), cube.dimension))
        moves[:, free] = lacking / np.abs(lacking).max(axis=1, keepdims=True, initial=0)
        candidates = cube.allowed(centre + np.concatenate([moves, -moves]) * reach)
        filled = np.linalg.norm((candidates - centre)[:, free] / reach[free] @ lacking.T, axis=1).round(3)
        priority = np.minimum(filled, 1) * (1 - data.risk(candidates, np.arange(data.count)))
        return candidates[np.argsort(-priority, kind="stable")[: (priority > 2 * _LEAST_SPREAD).sum()]]


class FitSearch(ModelSearch):
    _region: FitRegion

    def __init__(self, spec: SearchSpec) -> None:
        super().__init__(spec)
        cube = self._cube
        self._region = FitRegion(self._data)
        self._noise_phase = NumericalNoisePhase()
        self._checked: int | None = None  # the latest best row that was found to need no more calls
        middle = cube.allowed(cube.from_uniform(np.full((1, cube.dimension), 0.5)))
        self._design = np.concatenate([middle, self._design])[: self._design_size()]

    def _design_size(self) -> int:
        """The initial design is the centre of the box, and a few more points if there are categories."""
        return 1 + min(2 * int(self._cube.tops[self._cube.categorical].sum()), 12)

    def adopt(self, values: Values, note: str) -> Ticket:
        ticket, region, best = super().adopt(values, note), self._region, self._data.best
        if ticket.memo.kind in (WIDE_PROBE, SMOOTHED):
            self._noise_phase.adopt(ticket.memo.kind, ticket.memo.length, best)
            self._checked = None
        elif ticket.memo.kind == _RESTART and ticket.memo.length == _CHECKED:
            self._checked = best
            if not region.is_closing:  # with numerical noise, a basin ends without the close probes
                region.is_closing = region.is_spent = True
        return ticket

    def _learn(self, row: int, memo: AskMemo) -> None:
        region = self._region
        if memo.kind in (WIDE_PROBE, SMOOTHED):
            self._noise_phase.learn(memo.kind, memo.length, row, self._data.best)
            region.consider(row)
        elif memo.kind == _RESTART and region.is_closing and not np.isnan(self._data.losses[row]):
            region.begin_at(row)
        elif memo.kind == LOCAL and memo.centre == region.centre:
            region.after_fit_step(row, *memo.length)
        elif memo.kind in (LOCAL, PROBE):
            region.after_probe(row)
        else:
            region.consider(row)

    def _proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        """While the first point is pending, proposes the other points that a first linear model needs."""
        if self._region.centre is None and len(self._design) == 1 and self._data.pending:
            first = self._data.pending_points[0]
            moves = np.diag(np.where(first > 0.5, -1, 1) * np.maximum(_FIRST_RADIUS, self._cube.spacing))
            yield from (
                Proposal(point, SPREAD) for point in self._cube.allowed(first + moves * self._cube.ordered)
            )
        yield from super()._proposals(rng)

    def _model_proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        data, cube, region = self._data, self._cube, self._region
        if not (cube.ordered & cube.active(data.points[region.centre])).any():
            candidates, self._hyperparameters = global_step(data, self._hyperparameters, rng)
            yield from (Proposal(point, GLOBAL) for point in candidates)
            return
        if self._suspects_numerical_noise():
            with suppress(np.linalg.LinAlgError):
                yield from self._noise_phase_proposals(rng)
        if region.checks_directions and not region.is_spent:
            yield from (Proposal(point, PROBE) for point in region.directions_left_out())
        if region.is_closing:
            yield from self._restarts(rng)
            return
        step = FitStep(data, region, np.ones(cube.dimension))
        for point in step.best_points(rng):
            yield Proposal(point, LOCAL, [step.length(point), step.expected(point)])
        # The model predicts no reduction. That counts toward convergence, unless other calls are pending.
        loss = float(data.losses[region.centre])
        kind = PROBE if data.pending else LOCAL
        yield from (Proposal(point, kind, [0.5, loss]) for point in step.probes(rng))

    def _suspects_numerical_noise(self) -> bool:
        region, best = self._region, self._data.best
        # later results may show that the Jacobian there is less accurate than it seemed
        if best == self._noise_phase.row:
            return best != self._checked or self._asked % _RECHECK == 0
        return best != self._checked and (region.centre != best or region.has_stalled)

    def _noise_phase_proposals(self, rng: np.random.Generator) -> Iterator[Proposal]:
        data, phase = self._data, self._noise_phase
        if (linear := phase.linearised(data)) is None:
            return
        yield from phase.proposals(data, linear, rng)
        if not phase.pending and self._region.centre == data.best:
            yield from self._restarts(rng)

    def _restarts(self, rng: np.random.Generator) -> Iterator[Proposal]:
        mark = 0.0 if self._noise_phase.pending else _CHECKED
        return (Proposal(point, _RESTART, mark) for point in self._restart_points(rng))

    def _restart_points(self, rng: np.random.Generator) -> Array:
        """Returns restart points far from all others.

        With categories, they mostly keep the best point's ordered values.
        """
        points, cube = self._far_from_all(rng), self._cube
        if cube.categorical.any() and rng.random() < 0.7:
            others = cube.allowed(np.where(cube.categorical, points, self._data.points[self._data.best]))
            return np.concatenate([others, points])
        return points
