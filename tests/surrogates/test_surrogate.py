"""The model of one output, against formulas and brute force."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from nrsa_cli.problems.space import Axes, Space
from nrsa_cli.surrogates.constrained_sampling import ConstrainedCube
from nrsa_cli.surrogates.cube import Cube, single_blas_thread
from nrsa_cli.surrogates.kriging import GAUSSIAN, MATERN, Kriging, default_hyperparameters
from nrsa_cli.surrogates.sobol import new_sample, sobol_indices
from nrsa_cli.surrogates.surrogate import Surrogate

SQUARE = Cube(Axes(Space.from_bounds([(0, 1)] * 2), None))
POINTS, NEW = SQUARE.design(30, 0), np.random.default_rng(1).random((300, 2))


@pytest.fixture(autouse=True)
def on_one_thread():
    with single_blas_thread():
        yield


def hill(points):
    return np.sin(3 * points[:, 0]) + points[:, 1] ** 2


def process_of(points, kernel=MATERN, hyperparameters=(-0.5, 0.2, -5)):
    return Kriging(
        points, np.arange(2), kernel, np.array(hyperparameters, float), default_hyperparameters(2, False)
    )


@pytest.mark.parametrize("kernel", [MATERN, GAUSSIAN])
def test_the_gradient_is_that_of_the_posterior(kernel):
    process, values = process_of(POINTS, kernel), hill(POINTS)
    slopes = approx_fprime(
        process.hyperparameters,
        lambda hyperparameters: process_of(POINTS, kernel, hyperparameters).negative_log_posterior(values),
        1e-6,
    )
    assert process._gradient(values) == pytest.approx(slopes, abs=1e-3)


def test_a_left_out_call_is_predicted_as_by_a_process_without_it():
    whole, others, values = process_of(POINTS), process_of(POINTS[1:]), hill(POINTS)
    whole.condition(values)
    others.condition(values[1:])
    assert whole.left_out()[0][0] == pytest.approx(others.means(POINTS[:1])[0], abs=1e-3)


def test_drawn_errors_have_the_predicted_variance():
    process = process_of(POINTS)
    process.condition(hill(POINTS))
    errors = process.errors(np.tile(NEW[:5], (2, 1)), 20_000, np.random.default_rng(0))
    assert errors.var(axis=0)[:5] == pytest.approx(process.predict(NEW[:5])[1], rel=0.05)


@pytest.mark.parametrize(("unit", "offset"), [(1e-200, 0), (-1e200, 0), (1, 1e6), (1, -0.7)])
def test_it_predicts_in_any_units(unit, offset):
    low, middle, high = Surrogate(SQUARE).fit(POINTS, unit * hill(POINTS) + offset).predict(NEW)
    true = unit * hill(NEW) + offset
    assert (middle - offset) / unit == pytest.approx(hill(NEW), abs=0.02)
    assert np.mean((low <= true) & (true <= high)) > 0.85


def test_an_output_that_spans_decades_is_predicted_to_a_share_of_its_size():
    model = Surrogate(SQUARE).fit(POINTS, np.exp(8 * hill(POINTS)))
    assert model.middle(NEW) == pytest.approx(np.exp(8 * hill(NEW)), rel=0.1)


@pytest.mark.slow
def test_under_noise_that_grows_with_the_value_it_predicts_the_mean():
    rng = np.random.default_rng(0)
    points = rng.random((600, 2))
    values = np.exp(2 * points[:, 0] + 0.7 * rng.standard_normal(600))
    found = Surrogate(SQUARE, is_noisy=True).fit(points, values).middle(NEW)
    assert np.mean(found / np.exp(2 * NEW[:, 0] + 0.7**2 / 2)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("values", [[2, 2, 2], [0, 0, 0], [0, 0, 1], [1, np.nan, 3], [-1e300, 0, 1e300]])
def test_a_few_odd_values_give_an_ordered_interval(values):
    with np.errstate(all="ignore"):
        low, middle, high = Surrogate(SQUARE).fit(POINTS[:3], np.array(values, float)).predict(NEW)
    assert np.isfinite(middle).all()
    assert (low <= middle).all()
    assert (middle <= high).all()


class Exact:
    def __init__(self, function):
        self.middle = lambda points: function(*points.T)

    def draws(self, points, count, _rng):
        return np.tile(self.middle(points), (count, 1))


def test_the_indices_of_ishigamis_function_are_the_published_ones():
    def ishigami(*x):
        a, b, c = np.pi * (2 * np.array(x) - 1)
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    cube = Cube(Axes(Space.from_bounds([(0, 1)] * 3), None))
    found = sobol_indices(Exact(ishigami), new_sample(cube, 4096))
    assert found.first == pytest.approx([0.3139, 0.4424, 0], abs=0.005)
    assert found.total == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.005)


def test_under_a_rule_the_indices_are_those_of_the_region_that_keeps_it():
    """On the triangle, x1 has the variance 1/18. Given x2 it keeps 1/24, and x2 explains the rest."""
    cube = ConstrainedCube(Axes(Space.from_bounds([(0, 1)] * 2).refined(None, ["x1 + x2 <= 1"]), None), 0)
    found = sobol_indices(Exact(lambda a, _b: a), new_sample(cube, 4096))
    assert found.total == pytest.approx([0.75, 0], abs=0.06)
    assert found.first == pytest.approx([1, 0.25], abs=0.03)


def ruled_sample(rule, dimension):
    space = Space.from_bounds([(0, 1)] * dimension).refined(None, [rule])
    return new_sample(ConstrainedCube(Axes(space, None), 0), 4096)


@pytest.mark.parametrize(
    ("rule", "first", "total"),
    [
        ("x1 + x2 < 0.2", [0.4, 0.1, 0.6], [0.3, 0, 0.6]),
        ("x1 < x2", [50 / 53, 12.5 / 53, 3 / 53], [37.5 / 53, 0, 3 / 53]),
        ("x1 < 0.05", [1 / 17, 0, 16 / 17], [1 / 17, 0, 16 / 17]),
        ("x1 < 0.2 or x1 > 0.8", [49 / 50, 0, 1 / 50], [49 / 50, 0, 1 / 50]),
    ],
)
def test_a_small_or_divided_region_is_sampled_evenly(rule, first, total):
    """By hand: on a triangle of side s, x1 has the variance s²/18, and keeps 3/4 of it given x2."""
    sample = ruled_sample(rule, 3)
    found = sobol_indices(Exact(lambda a, _b, c: a + 0.2 * c), sample)
    assert not sample.is_rough
    assert found.first == pytest.approx(first, abs=0.02)
    assert found.total == pytest.approx(total, abs=0.03)
    assert (found.total_low <= total).all()
    assert (found.total_high >= total).all()


def test_a_region_that_even_points_miss_is_stirred_and_called_rough():
    sample = ruled_sample("x1 + x2 < 0.01", 2)
    assert sample.is_rough
    assert sobol_indices(Exact(lambda a, _b: a), sample).total == pytest.approx([0.75, 0], abs=0.08)
