import pytest
from scipy.optimize import Bounds

from nrsa_cli import InputError, Optimizer, minimize


def test_scipy_bounds_maximize_and_exhaustion():
    result = minimize(lambda x: x[0] - x[1], Bounds([0, 0], [1, 2]), "nrsa", budget=50, d=2, maximize=True)
    assert (result.x.tolist(), result.fun, result.nfev, result.success) == ([1, 0], 1, 9, True)
    assert "exhausted" in result.message


def test_a_callback_can_stop_the_search():
    seen = []
    result = minimize(
        sum, [(0, 1)] * 2, "nrsa", callback=lambda x, value: seen.append(value) or len(seen) == 5
    )
    assert result.nfev == 5 and result.fun == min(seen)


def test_an_objective_that_always_raises_stops_early_with_its_own_error():
    calls = []
    with pytest.raises(ZeroDivisionError):
        minimize(lambda x: calls.append(x) or 1 / 0, [(0, 1)] * 2, "nrsa", budget=1000)
    assert len(calls) == 20


def test_occasional_exceptions_are_reported():
    with pytest.warns(UserWarning, match="1 of 11 evaluations failed"):
        assert minimize(lambda x: 1 / float(x[0]), [(0, 1)], "nrsa", d=10).fun == 1


def test_a_point_must_be_asked_and_is_told_once():
    optimizer = Optimizer([(0, 1)], "nrsa", seed=0)
    x = optimizer.ask()
    with pytest.raises(InputError, match="never asked"):
        optimizer.tell([0.123456], 1.0)
    with pytest.raises(InputError, match="one number"):
        optimizer.tell(x, "low")
    optimizer.tell(x.tolist(), 1.0)
    with pytest.raises(InputError, match="told already"):
        optimizer.tell(x, 1.0)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"method": "nrsb"}, "Did you mean 'nrsa'"),
        ({"budget": 0}, "budget"),
        ({"c": 3}, "unknown parameter"),
        ({"x0": [2]}, "outside"),
        ({"bounds": [(1, 0)]}, "Swap"),
        ({"bounds": [(0, float("inf"))]}, "finite"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(InputError, match=words):
        minimize(sum, **{"bounds": [(0, 1)], "method": "nrsa", **options})
