"""nrsa-model, on problems whose answers are known."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import RBFInterpolator
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist

from nrsa_cli import Exhausted, Optimizer, minimize
from nrsa_cli.algorithms.bayes.nrsa_model import ModelSearch
from nrsa_cli.problems.designs import DESIGNS
from nrsa_cli.problems.space import Axes, Space
from nrsa_cli.surrogates.cube import Cube
from nrsa_cli.surrogates.gaussian import GaussianProcess, initial_hyperparameters
from nrsa_cli.surrogates.spline import QUADRATIC, Spline

BOX = [(-5, 5)] * 3
BEST = np.array([1.234, -3.21, 2.5])


def search(function, bounds=BOX, budget=60, **options):
    return minimize(function, bounds, "nrsa-model", budget=budget, **{"seed": 0, **options})


def bowl(x):
    return float((x - BEST) @ (x - BEST))


def test_it_solves_a_problem_with_every_kind_of_variable():
    def cost(real, rate, count, size, wire, metal):
        ordered = abs(count - 7) + math.log(size / 47) ** 2 + abs("smlx".index(wire) - 2)
        return (real - 0.123) ** 2 + math.log(rate / 3e-4) ** 2 + ordered + {"a": 2, "b": 0, "c": 1}[metal]

    variables = {
        "real": (-1, 1),
        "rate": {"low": 1e-6, "high": 1, "log": True},
        "count": {"low": 1, "high": 20, "type": "int"},
        "size": [100, 10, 470, 22, 47, 220],
        "wire": {"choices": list("smlx"), "ordered": True},
        "metal": ["a", "b", "c"],
    }
    assert search(cost, variables, 120).fun < 1e-3


def test_it_finds_an_optimum_on_a_curved_limit():
    result = search(lambda x: {"f": x.sum(), "g": x @ x}, objective="f", constraints={"g": {"max": 3}})
    assert result.feasible
    assert result.fun == pytest.approx(-3, abs=1e-6)


@pytest.mark.parametrize(
    "spoil, reach",
    [
        (lambda x, value: math.nan if x[0] < 0.5 else value, 1e-3),
        (lambda x, value: math.inf if x[1] > -2 else value, 1e-3),
        (lambda x, value: 1e300 if x[1] > -2 else value, 1e-3),
        (lambda x, value: math.exp(min(3 * value, 700)), 0.1),
        (lambda x, value: min(value, 20), 0.1),
        (lambda x, value: math.floor(value), 1),
        (lambda x, value: value + 0.1 * math.sin(1e7 * x.sum()), 0.5),
    ],
)
@pytest.mark.filterwarnings("ignore:.*say so with fail_on")
@pytest.mark.slow
def test_it_survives_awkward_values(spoil, reach):
    result = search(lambda x: spoil(x, bowl(x)), budget=90)
    assert bowl(result.x) < reach
    assert result.failures < 30


@settings(max_examples=15)
@given(
    st.lists(st.integers(1, 3), min_size=1, max_size=3),
    st.integers(1, 4),
    st.sampled_from([1.0, None, -math.inf]),
)
def test_a_grid_is_visited_once_and_then_exhausted(sides, pending, odd):
    variables = {f"x{i}": list("abc"[:side]) if i == 1 else range(side) for i, side in enumerate(sides)}
    optimizer, seen = Optimizer(variables, "nrsa-model", seed=0), []
    for step in range(math.prod(sides)):
        seen.append(tuple(optimizer.ask().values()))
        if len(optimizer.pending) == pending:
            optimizer.tell(optimizer.pending[0], odd if step % 2 else step % 5)
    assert sorted(seen) == list(itertools.product(*variables.values()))
    assert optimizer.exhausted
    with pytest.raises(Exhausted):
        optimizer.ask()


def test_it_learns_from_known_results_even_outside_the_bounds():
    points = np.random.default_rng(0).uniform(-8, 8, (40, 3))
    known = pd.DataFrame(points, columns=["x1", "x2", "x3"]).assign(value=list(map(bowl, points)))
    assert search(bowl, budget=5, known=known).fun < 1e-6


def test_pending_points_are_spread():
    optimizer = Optimizer(BOX, "nrsa-model", seed=0)
    for _ in range(9):
        optimizer.tell(x := optimizer.ask(), bowl(x) + 5 * np.cos(2 * x).sum())
    assert pdist([optimizer.ask() for _ in range(8)]).min() > 0.1


def test_on_a_plateau_the_centre_has_no_pull():
    points = np.concatenate(
        [search(lambda x: 0.0, [(0, 1)] * 2, 12, seed=seed).history[["x1", "x2"]] for seed in range(20)]
    )
    assert abs(points - 0.5).mean() > 0.24  # uniform gives 0.25


def test_a_replay_solves_nothing_so_another_machine_cannot_leave_the_log(here, monkeypatch):
    first = search(bowl, budget=30, log="study")
    monkeypatch.setattr(ModelSearch, "_proposals", lambda *_: pytest.fail("a logged point was computed"))
    assert search(bowl, budget=30, log="study").history.equals(first.history)


def test_it_needs_no_compiler():
    script = (
        "import sys, nrsa_cli; nrsa_cli.minimize(sum, [(0, 1)], 'nrsa-model', budget=9); print('numba' in "
        "sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"False"


def test_the_spline_is_scipys_and_its_gradient_is_right():
    points, place = np.random.default_rng(0).normal(size=(30, 3)), np.array([0.1, 0.2, -0.3])
    values = np.sin(points).sum(axis=1, keepdims=True)
    fit = Spline(points, 3, QUADRATIC).fit(values)
    assert fit.at(place)[0] == pytest.approx(
        RBFInterpolator(points, values, kernel="cubic", degree=2)([place])[0]
    )
    assert fit.at(place)[1][0] == pytest.approx(approx_fprime(place, lambda x: fit.at(x)[0][0]), abs=1e-5)


def test_the_likelihoods_gradient_is_right():
    cube, rng = (
        Cube(Axes(Space.from_variables({"a": (0, 1), "b": (0, 1), "c": list("xyz")}), None)),
        np.random.default_rng(0),
    )
    start, values = initial_hyperparameters(3) + np.array([0.3, -0.2, 0.1, 4]), rng.normal(size=(15, 2))
    process = GaussianProcess(cube, cube.from_uniform(rng.random((15, 3))), start)
    expected = approx_fprime(
        start, lambda settings: process._negative_log_posterior(settings, values)[0], 1e-6
    )
    assert process._negative_log_posterior(start, values)[1] == pytest.approx(expected, abs=1e-4)


def test_it_does_not_stop_short_of_a_quadratics_minimum():
    assert search(lambda x: 1000 * bowl(x), budget=40).fun < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("name", ["spring", "cantilever"])
def test_on_round_values_it_comes_near_a_published_optimum(name):
    design = DESIGNS[name]
    limits = {f"g{number + 1}": {"max": 0} for number in range(design.constraint_count)}
    keys = {
        "objective": "f",
        "constraints": limits,
        "resolution": "0.01%",
        "budget": 30 * len(design.variables),
    }
    found = minimize(design.evaluate, design.variables, "nrsa-model", seed=0, **keys)
    assert found.feasible
    assert found.fun == pytest.approx(design.best, rel=1e-3)
