"""The annealers against their equations."""

import math

import numpy as np
import pytest
from scipy import stats

from nrsa_cli import Optimizer
from nrsa_cli.algorithms.compiled.elementary import expm1


def feed(optimizer, *values):
    points = []
    for value in values:
        points.append(optimizer.ask())
        optimizer.tell(points[-1], value)
    return points


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nrsa", "sa", "asa"])
@pytest.mark.parametrize("rise", [-1.0, 0.0, 1.0, 4.0, 10.0])
def test_acceptance_follows_eq_1(method, rise):
    """The start's value, 4, is the temperature."""
    accepted = 0
    for seed in range(1000):
        optimizer = Optimizer([(0, 1)], method, seed=seed)
        feed(optimizer, 4.0, 4.0 + rise)
        state = optimizer._trial.searcher.state
        accepted += (state.now if method == "asa" else state.schedule)["value"][0] == 4.0 + rise
    assert stats.binomtest(accepted, 1000, min(math.exp(-rise / 4), 1)).pvalue > 1e-4


@pytest.mark.parametrize("n_g, coolings", [(1, 6), (4, 1)])
def test_nrsa_cools_every_n_g_generations(n_g, coolings):
    optimizer = Optimizer([(0, 1)] * 2, "nrsa", seed=0, n_g=n_g, lambda_=0.5)
    feed(optimizer, -8.0, *[1.0] * 6)
    assert optimizer._trial.searcher.state.schedule["temperature"][0] == 8 * 0.5**coolings


@pytest.mark.parametrize("method", ["nrsa", "sa", "asa"])
@pytest.mark.parametrize("first", [0.0, -3.0, math.inf, None])
def test_an_odd_start_value_leaves_a_usable_temperature(method, first):
    optimizer = Optimizer([(0, 1)] * 2, method, seed=0)
    feed(optimizer, first, 3.0)
    state = optimizer._trial.searcher.state
    assert 2 < (state.schedules if method == "asa" else state.schedule)["temperature"][-1] <= 3


@pytest.mark.parametrize("temperature", [1e-6, 0.1, 500.0])
def test_asa_steps_follow_eq_3(temperature):
    optimizer = Optimizer([(0, 10)], "asa", seed=1, x0=[3], t0=temperature, n_g=10**9)
    steps = (np.ravel(feed(optimizer, 1.0, *[None] * 4000)[1:]) - 3) / 10

    def unbounded(y):
        return 0.5 + np.sign(y) * np.log1p(abs(y) / temperature) / (2 * np.log1p(1 / temperature))

    def redrawn(y):
        return (unbounded(y) - unbounded(-0.3)) / (unbounded(0.7) - unbounded(-0.3))

    assert stats.kstest(steps, redrawn).pvalue > 1e-3


def test_one_reannealing_against_values_worked_out_separately():
    optimizer = Optimizer([(0, 1)] * 2, "asa", seed=0, c=3, n_a=4, n_g=1, delta=0.001)
    current = feed(optimizer, 100.0, 8.0, 4.0, 2.0, 0.1)[-1]
    probes = feed(optimizer, 0.1 + 0.006, 0.1 - 0.002)  # so g = (6, 2)
    assert abs(np.array(probes) - current) == pytest.approx(0.001 * np.eye(2))
    cooled = 100 * math.exp(-3 * math.sqrt(4))
    schedules = optimizer._trial.searcher.state.schedules
    assert schedules["initial"] == pytest.approx([100, 100, cooled])
    assert schedules["temperature"] == pytest.approx([cooled, 3 * cooled, 0.1])
    assert schedules["k"] == pytest.approx([4, (2 - math.log(3) / 3) ** 2, (math.log(cooled / 0.1) / 3) ** 2])


def test_sa_steps_are_uniform_within_their_reach():
    points = feed(Optimizer([(0, 10)], "sa", seed=2, x0=[0.25], step=0.1), 1.0, *[None] * 2000)
    assert stats.kstest(np.ravel(points[1:]), stats.uniform(0, 1.25).cdf).pvalue > 1e-3


def test_the_vectorised_power_agrees_with_the_library():
    for y in np.geomspace(1e-300, 709, 2000):
        assert expm1(y) == pytest.approx(math.expm1(y), rel=1e-14, abs=0)


@pytest.mark.parametrize("t_min, expected", [(3, 3), (None, 8 * 0.5**6), (100, 8)])
def test_cooling_stops_at_t_min(t_min, expected):
    optimizer = Optimizer([(0, 1)] * 2, "nrsa", seed=0, lambda_=0.5, t_min=t_min)
    feed(optimizer, -8.0, *[1.0] * 6)
    assert optimizer._trial.searcher.state.schedule["temperature"][0] == expected
