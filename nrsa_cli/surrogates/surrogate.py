"""`Surrogate`: a global model of one output, in that output's own units.

It is a weighted ensemble of a few Gaussian processes. Each has its `ModelForm`: a kernel, and transformations
of the output and the variables. `probable_forms` selects and weights those. The members' disagreement adds to
the uncertainty, and the intervals are then calibrated by leave-one-out cross-validation.
"""

from typing import NamedTuple, Self

import numpy as np

from nrsa_cli.problems.space import Array
from nrsa_cli.surrogates.cube import Cube
from nrsa_cli.surrogates.kriging import GAUSSIAN, MATERN, Kernel, Kriging, default_hyperparameters
from nrsa_cli.surrogates.spacing import farthest_first, shares_of_space
from nrsa_cli.surrogates.transforms import Features, Transform, transforms_for

_STEPS = 40  # the most iterations of L-BFGS-B
# the most calls used to choose a form, and to fit its hyperparameters; the time grows with their cube
_CALLS_FOR_FORMS, _CALLS_FOR_HYPERPARAMETERS = 120, 400
_CROWDED = 0.03  # a call that is closer than this to another says nothing new about the form
_MOST_FORMS, _LEAST_ODDS = 4, 0.05
_TEMPERATURE = 5.0  # this tempers the posterior odds, which are overconfident because no form is exactly true
# this many further transformations are fitted, chosen under the best form's hyperparameters
_OTHER_TRANSFORMS = 2

_QUANTILE = 1.96  # the normal quantile for a 95% interval
# leave-one-out errors are too small by about this share, times the number of hyperparameters per call
_OPTIMISM = 2.0
_LEAST_WIDENING = 0.2
_ROUNDING = 1e-13  # the rounding error, relative to the values' size


class Prediction(NamedTuple):
    """Each field has an entry for each point. `low` and `high` are the ends of a 95% interval."""

    low: Array
    middle: Array
    high: Array


class ModelForm(NamedTuple):
    """One choice of kernel, input scales and output transformation, with its hyperparameters."""

    features: Features
    transform: Transform
    kernel: Kernel
    hyperparameters: Array
    usual: Array  # the prior means of the hyperparameters
    cost: float = np.inf  # the negative log posterior of the values, in their own units

    def process(self, points: Array) -> Kriging:
        return Kriging(
            self.features.of(points), self.features.axes, self.kernel, self.hyperparameters, self.usual
        )

    def fitted_to(self, points: Array, values: Array, steps: int = _STEPS) -> ModelForm:
        process = self.process(points)
        process.fit_hyperparameters(self.transform.forward(values), steps)
        return self._replace(
            hyperparameters=process.hyperparameters, cost=_cost(process, self.transform, values)
        )


class Surrogate:
    """Points are (points, axes), in the unit cube.

    With `is_noisy`, the surrogate predicts the output's mean.
    """

    def __init__(self, cube: Cube, is_noisy: bool = False) -> None:
        self._cube, self._is_noisy = cube, is_noisy

    def fit(self, points: Array, values: Array) -> Self:
        """Fits the ensemble. A call whose value is NaN is left out, and at least one must remain."""
        self._is_used = np.isfinite(values)
        points, values = points[self._is_used], values[self._is_used]
        # The values are scaled so that their squares neither overflow nor underflow.
        self._unit = float(np.abs(values).max()) or 1.0
        values, self._widening, self._members = values / self._unit, 1.0, []
        self._level = float(np.median(values))
        if varies(values):
            forms, self._weights = probable_forms(self._cube, points, values, self._is_noisy)
            self._members = [_Member(form, points, values, self._is_noisy) for form in forms]
            self._widening = self._calibrated(points, values)
        return self

    @property
    def is_constant(self) -> bool:
        return not self._members

    def _calibrated(self, points: Array, values: Array) -> float:
        """Returns the factor that calibrates the intervals.

        Each call is weighted by its share of the space.
        """
        low, middle, high = self._pooled([member.left_out() for member in self._members])
        reach = np.where(values > middle, high - middle, middle - low) + _ROUNDING
        shares = shares_of_space(self._cube, points)
        misfit = _QUANTILE * np.sqrt(shares @ ((values - middle) / reach) ** 2)
        # The hyperparameters were fitted to all calls, including the one that is left out.
        optimism = 1 + _OPTIMISM * (self._cube.dimension + 1) * (shares @ shares)
        return float(max(misfit, 1.0 if self._is_noisy else _LEAST_WIDENING) * optimism)

    def predict(self, points: Array) -> Prediction:
        if self.is_constant:
            return Prediction(*np.tile(self.middle(points), (3, 1)))
        return Prediction(*self._unit * self._pooled([member.predict(points) for member in self._members]))

    def middle(self, points: Array) -> Array:
        """Returns the central prediction alone, in a fraction of the time of `predict`."""
        if self.is_constant:
            return np.full(len(points), self._unit * self._level)
        return self._unit * (self._weights @ np.array([member.middle(points) for member in self._members]))

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Samples functions from the posterior, as (count, points)."""
        middle = self.middle(points)
        if self.is_constant:
            return np.tile(middle, (count, 1))
        counts = np.diff(np.rint(count * np.cumsum([0, *self._weights]))).astype(int)
        drawn = [member.draws(points, own, rng) for member, own in zip(self._members, counts, strict=True)]
        return middle + self._widening * (self._unit * np.concatenate(drawn) - middle)

    def left_out(self) -> Prediction:
        """Predicts each call from the others, or gives NaN.

        Under noise, the interval is that of a single call.
        """
        found = np.full((3, len(self._is_used)), np.nan)
        intervals = [member.left_out() for member in self._members]
        found[:, self._is_used] = self._unit * (self._pooled(intervals) if intervals else self._level)
        return Prediction(*found)

    def _pooled(self, intervals: list[Prediction]) -> Array:
        """Pools the members' intervals into (3, points).

        Each side has the variance of the members' mixture.
        """
        lows, middles, highs = np.transpose(intervals, (1, 0, 2))
        middle = self._weights @ middles
        disagreement = (_QUANTILE * (middles - middle)) ** 2
        below, above = np.sqrt(self._weights @ ((np.array([lows, highs]) - middles) ** 2 + disagreement))
        return np.array([middle - self._widening * below, middle, middle + self._widening * above])


class _Member:
    """One member of the ensemble: the Gaussian process of one form, conditioned on all the calls."""

    def __init__(self, form: ModelForm, points: Array, values: Array, is_noisy: bool) -> None:
        self._features, self._transform, self._process = form.features, form.transform, form.process(points)
        self._process.condition(form.transform.forward(values))
        # For a noise-free function the fitted noise is numerical, so it belongs in the interval of a
        # prediction.
        variance = self._process.noise_variance
        self._noise, self._roughness = (variance, 0.0) if is_noisy else (0.0, variance)

    def predict(self, points: Array) -> Prediction:
        means, variances = self._process.predict(self._features.of(points))
        return self._interval(means, variances + self._roughness)

    def middle(self, points: Array) -> Array:
        return self._transform.back(self._process.means(self._features.of(points)), self._noise)

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        features = self._features.of(points)
        drawn = self._process.means(features) + self._process.errors(features, count, rng)
        return self._transform.back(drawn, self._noise)

    def left_out(self) -> Prediction:
        return self._interval(*self._process.left_out())

    def _interval(self, means: Array, variances: Array) -> Prediction:
        ends = means + np.outer([-_QUANTILE, 0, _QUANTILE], np.sqrt(variances))
        return Prediction(*np.sort(self._transform.back(ends, self._noise), axis=0))


def varies(values: Array) -> bool:
    """Whether the values differ by more than rounding.

    NaN is ignored, and at least one value must be finite.
    """
    values = values[np.isfinite(values)]
    return bool(np.ptp(values / (np.abs(values).max() or 1.0)) > _ROUNDING)


def probable_forms(cube: Cube, points: Array, values: Array, is_noisy: bool) -> tuple[list[ModelForm], Array]:
    """Returns the most probable forms and their weights.

    The well-spread calls decide the weights. Clustered calls only refine the hyperparameters.
    """
    order, gaps = farthest_first(cube, points, _CALLS_FOR_HYPERPARAMETERS)
    spread = order if is_noisy else order[: max((gaps > _CROWDED).sum(), 3 * cube.dimension + 3)]
    first = spread[: max(_CALLS_FOR_FORMS, 10 * cube.dimension)]

    def refined(forms: list[ModelForm], rows: Array) -> list[ModelForm]:
        return [form.fitted_to(points[rows], values[rows], _STEPS // 2) for form in forms]

    usual = default_hyperparameters(cube.dimension, is_noisy)
    forms, weights = _weighted(
        _fitted_forms(cube, points[first], values[first], transforms_for(values), usual)
    )
    if len(spread) > len(first):
        forms, weights = _weighted(refined(forms, spread))
    return refined(forms, order) if len(order) > len(spread) else forms, weights


def _cost(process: Kriging, transform: Transform, values: Array) -> float:
    return process.negative_log_posterior(transform.forward(values)) - transform.log_jacobian(values)


def _by_cost(forms: list[ModelForm]) -> list[ModelForm]:
    return sorted(forms, key=lambda form: form.cost)


def _weighted(forms: list[ModelForm]) -> tuple[list[ModelForm], Array]:
    forms = _by_cost(forms)[:_MOST_FORMS]
    odds = np.exp([(forms[0].cost - form.cost) / _TEMPERATURE for form in forms])
    odds = odds[odds > _LEAST_ODDS]
    return forms[: len(odds)], odds / odds.sum()


def _fitted_forms(
    cube: Cube, points: Array, values: Array, transforms: list[Transform], usual: Array
) -> list[ModelForm]:
    """Fits forms greedily: it varies the input scales, then the output transformation, then the kernel."""
    plain, logarithmic = Features(cube, False), Features(cube, True)
    forms = _by_cost(
        [
            ModelForm(features, transform, MATERN, usual, usual).fitted_to(points, values)
            for features in ([plain, logarithmic] if logarithmic.has_logarithms else [plain])
            for transform in transforms[:2]
        ]
    )
    process = forms[0].process(points)
    others = sorted(transforms[2:], key=lambda transform: _cost(process, transform, values))
    varied = [forms[0]._replace(transform=transform) for transform in others[:_OTHER_TRANSFORMS]]
    forms = _by_cost([*forms, *(form.fitted_to(points, values) for form in varied)])
    plainest = next(form for form in forms if form.transform == transforms[0])
    leading = forms[:2] if any(form is plainest for form in forms[:2]) else [*forms[:2], plainest]
    return [*forms, *(_with_gaussian_kernel(form).fitted_to(points, values) for form in leading)]


def _with_gaussian_kernel(form: ModelForm) -> ModelForm:
    """Returns the form with a Gaussian kernel, which needs shorter length scales for the same calls."""
    lengths = np.maximum(form.hyperparameters[:-1] - 1, -4)
    return form._replace(kernel=GAUSSIAN, hyperparameters=np.append(lengths, form.hyperparameters[-1]))
