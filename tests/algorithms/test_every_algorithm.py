"""What every algorithm must do."""

import math
import pickle

import numpy as np
import pytest

from nrsa_cli import Optimizer, minimize
from nrsa_cli.algorithms.drivers.outcome import Outcome
from nrsa_cli.algorithms.drivers.stepwise import new_state
from nrsa_cli.algorithms.drivers.whole_run import drive_compiled
from nrsa_cli.algorithms.registry import ALGORITHMS, STEPS
from nrsa_cli.problems.grid import decoder
from nrsa_cli.problems.paper_functions import as_callable, paper_function
from nrsa_cli.problems.space import Axes, Space

STEPWISE = [name for name, algorithm in ALGORITHMS.items() if algorithm.form == STEPS]
BOUNDS = [(-1.28, 1.25)] * 3
every = pytest.mark.parametrize("method", ALGORITHMS)
# These two shrink their population over the budget, so their points depend on it.
any_budget = pytest.mark.parametrize(
    "method", [name for name in ALGORITHMS if name not in ("l-shade", "jso")]
)


def visit(method, function=lambda x: float(x @ x), bounds=BOUNDS, **options):
    points, values = [], []

    def logged(x):
        points.append(x.tolist())
        values.append(function(x))
        return values[-1]

    return minimize(logged, bounds, method, **{"seed": 3, **options}), points, values


@every
@pytest.mark.parametrize("budget", [1, 7, 50])
def test_the_budget_is_a_hard_cap(method, budget):
    result, points, values = visit(method, budget=budget)
    assert result.nfev == len(points) == budget
    assert (result.fun, result.x.tolist()) == (min(values), points[np.argmin(values)])
    assert -1.28 <= np.min(points) <= np.max(points) <= 1.25


@any_budget
def test_a_longer_budget_continues_the_path(method):
    assert (
        visit(method, budget=90)[1][:60] == visit(method, budget=60)[1] != visit(method, budget=60, seed=4)[1]
    )


@every
def test_the_search_stops_at_the_first_value_within_the_target(method):
    values = visit(method, budget=10**9, target=0.3, x0=[1.25] * 3)[2]
    assert values[-1] <= 0.3 < min(values[:-1])


@every
def test_the_search_goes_on_after_a_failed_start_and_spoilt_arguments(method):
    def fragile(x):
        value, x[:] = math.nan if x[0] > 1 else float(x @ x), 99
        return value

    result, points, values = visit(method, fragile, budget=100, x0=[1.25] * 3)
    assert points[0] == [1.25] * 3
    assert result.failures == np.isnan(values).sum() > 0
    assert result.fun == np.nanmin(values) == result.x @ result.x


@every
@pytest.mark.slow
def test_mixed_variables_arrive_typed(method):
    seen = []
    variables = {"r": {"low": 0.1, "high": 0.4, "step": 0.1}, "n": {"low": 1, "high": 3, "type": "int"}}
    variables |= {"kind": ["a", "b"], "fixed": (7.0, 7.0)}
    minimize(
        lambda **point: seen.append(point) or point["r"] * point["n"], variables, method, budget=60, seed=0
    )
    assert {repr(point["r"]) for point in seen} <= {"0.1", "0.2", "0.3", "0.4"}
    assert {repr(point["n"]) for point in seen} <= {"1", "2", "3"}
    assert {(point["kind"], point["fixed"]) for point in seen} <= {("a", 7.0), ("b", 7.0)}


@pytest.mark.parametrize("method", ["random", "dual-annealing", "cma-es"])
def test_given_d_a_baseline_searches_that_grid(method):
    assert set(np.ravel(visit(method, bounds=[(-1, 1)] * 3, budget=200, d=4)[1])) == {-1, -0.5, 0, 0.5, 1}


@pytest.mark.slow
@pytest.mark.parametrize("method", STEPWISE)
def test_the_three_drivers_visit_the_same_points(method):
    """On the noisy f6. The compiled driver is stopped after each number of calls, to show its point."""
    result, points, _ = visit(method, as_callable(6, 3, seed=3), budget=150)
    optimizer, function = Optimizer(BOUNDS, method, seed=3), as_callable(6, 3, seed=3)
    algorithm = ALGORITHMS[method]
    params = algorithm.resolve({})
    axes = Axes(Space.from_bounds(BOUNDS), params.get("d"))
    for count, point in enumerate(points, 1):
        optimizer.tell(x := optimizer.ask(), function(x))
        state, outcome = new_state(algorithm, axes, params, 3, None), Outcome(count)
        drive_compiled(state, paper_function(axes, 6, 3, algorithm.non_revisiting), outcome)
        assert point == x.tolist() == decoder(axes)(state.point).tolist()
    assert outcome.best == result.fun == optimizer.result.fun


@any_budget
def test_an_optimizer_survives_pickling_with_a_point_pending(method):
    optimizer, asked = Optimizer(BOUNDS, method, seed=3), []
    for step in range(70):
        asked.append((x := optimizer.ask()).tolist())
        if step % 30 == 0:
            optimizer = pickle.loads(pickle.dumps(optimizer))
        optimizer.tell(x, float(x @ x))
    assert asked == visit(method, budget=70)[1]


@every
def test_the_objectives_random_numbers_and_the_optimizers_never_touch(method):
    drawn = []

    def seeding(x):
        drawn.append(np.random.random())
        np.random.seed(0)
        return float(x @ x)

    np.random.seed(0)
    assert visit(method, seeding, budget=40)[1] == visit(method, budget=40)[1]
    assert len(set(drawn)) == 1


@pytest.mark.parametrize(
    "method, budget",
    [("cma-es", 1500), ("dual-annealing", 1500), ("lq-cma-es", 150), ("cobyqa", 60), ("nrsa-model", 40)],
)
@pytest.mark.parametrize(
    "widths, unit", [((1e-9, 1e9), 1), ((1, 1), 1e-12), ((1, 1), 1e-9), ((1e-9, 1e-9), 1e9)]
)
@pytest.mark.slow
def test_units_do_not_matter(method, budget, widths, unit):
    widths = np.array(widths)
    result = visit(
        method, lambda x: unit * ((x / widths - 1.2345) ** 2).sum(), np.outer(widths, [-5, 5]), budget=budget
    )[0]
    assert result.fun / unit < 1e-8
