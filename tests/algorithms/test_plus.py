import numpy as np
import pytest
from scipy.stats import ortho_group

from nrsa_cli import minimize
from nrsa_cli.algorithms.plus import linalg


def test_it_solves_a_rotated_ill_conditioned_bowl_off_the_centre():
    shape = ortho_group.rvs(6, random_state=0) * np.geomspace(1, 30, 6)[:, None]
    best = np.array([3.1, -4.2, 2.0, -1.7, 3.9, -3.3])

    def bowl(x):
        return float(np.sum((shape @ (x - best)) ** 2))

    assert [minimize(bowl, [(-5, 5)] * 6, budget=3000, seed=seed).fun for seed in range(5)] == [0] * 5


def test_it_finds_the_best_of_a_million_categorical_points():
    costs = np.random.default_rng(0).random((6, 10))
    variables = {f"c{i}": list(range(10)) for i in range(6)}
    result = minimize(
        lambda **point: costs[range(6), list(point.values())].sum(), variables, budget=600, seed=0
    )
    assert list(result.x.values()) == costs.argmin(axis=1).tolist()


def test_on_a_plateau_the_centre_has_no_pull():
    points = []
    for seed in range(300):
        minimize(lambda x: points.append(x) or 0.0, [(0, 1)] * 2, budget=20, seed=seed)
    distance = abs(np.array(points) - 0.5)
    assert np.mean(points) == pytest.approx(0.5, abs=0.03)
    assert distance.mean() > 0.24


@pytest.mark.parametrize("dimension", [1, 30, 250])
def test_no_point_comes_twice_with_the_optimum_in_a_corner(dimension):
    points = []
    result = minimize(lambda x: points.append(tuple(x)) or x.sum(), [(0, 1)] * dimension, budget=3000, seed=1)
    assert len(set(points)) == len(points) == min(101**dimension, 3000)
    assert result.fun < 0.1 * dimension


def test_cholesky_and_its_solves_agree_with_numpy():
    rng = np.random.default_rng(0)
    matrix, vector = np.cov(rng.normal(size=(5, 20))), rng.normal(size=5)
    factor, solution = matrix.copy(), vector.copy()
    assert linalg.factorise(factor, 5)
    assert not linalg.factorise(-matrix, 5)
    linalg.solve_lower(factor, solution, 5)
    linalg.solve_upper(factor, solution, 5)
    assert solution == pytest.approx(np.linalg.solve(matrix, vector))
