"""Rules, conditions, equalities on outputs, and a changed set of variables."""

import itertools
import pickle

import pandas as pd
import pytest
from support import calls, run, write

from nrsa_cli import Exhausted, InputError, Optimizer, minimize
from nrsa_cli.algorithms.registry import ALGORITHMS

SHARES = dict.fromkeys("abc", (0, 1))
NESTED = {
    "kind": ["plain", "fins"],
    "shape": {"choices": ["flat", "pin"], "when": "kind == 'fins'"},
    "pins": {"low": 1, "high": 3, "type": "int", "when": "shape == 'pin'"},
}


def mixture(a, b, c):
    return (a - 0.6) ** 2 + (b - 0.5) ** 2 + (c - 0.5) ** 2  # on the plane, 0.12 at (0.4, 0.3, 0.3)


@pytest.mark.parametrize("method", ALGORITHMS)
def test_no_call_breaks_a_rule_and_a_rejection_costs_nothing(method):
    found = minimize(mixture, SHARES, method, budget=25, seed=1, rules=["2 * a < b", "c >= b"]).history
    assert len(found) == 25
    assert (2 * found["a"] < found["b"]).all()
    assert (found["c"] >= found["b"]).all()


@pytest.mark.parametrize("keys", [{}, {"resolution": 0.01}, {"d": 20}])
def test_a_linear_equality_holds_by_construction(keys):
    found = minimize(mixture, SHARES, "nrsa-model", budget=30, seed=1, rules=["a + b + c == 1"], **keys)
    assert (found.history[["a", "b", "c"]].sum(axis=1) - 1).abs().max() < 1e-9
    assert found.fun == pytest.approx(0.12, abs=1e-6)


def test_a_thin_region_is_searched():
    names = [f"x{i}" for i in range(1, 11)]  # one point in 3.6 million has them in order
    found = minimize(lambda x: (x**2).sum(), [(0, 1)] * 10, "nrsa-model", budget=30, rules=" < ".join(names))
    assert len(found.history) == 30
    assert (found.history[names].diff(axis=1).iloc[:, 1:] > 0).all(axis=None)


@pytest.mark.parametrize(
    ("method", "keys", "words"),
    [
        ("nrsa-model", {"rules": ["a + b > 3"]}, "a \\+ b > 3"),
        ("nrsa-model", {"rules": ["a < b"], "x0": [0.5, 0.2, 0]}, "breaks the rule"),
        ("nrsa-model", {"rules": ["aa < b"]}, "'aa'"),
        ("cma-es", {"rules": ["a + b + c == 1"]}, "cannot keep the equality"),
    ],
)
def test_what_cannot_work_is_refused_before_a_call(method, keys, words):
    with pytest.raises(InputError, match=words):
        minimize(pytest.fail, SHARES, method, **keys)


@pytest.mark.parametrize("method", ["nrsa-model", "nrsa", "nrsa-plus", "random", "tpe"])
def test_a_finite_space_is_exhausted_after_its_really_different_points(method):
    optimizer, seen = Optimizer(NESTED, method, seed=2), []
    with pytest.raises(Exhausted):
        for _ in range(20):
            seen.append(tuple((point := optimizer.ask()).values()))
            optimizer = pickle.loads(pickle.dumps(optimizer))
            optimizer.tell(point, len(seen))
    pins = [("fins", "pin", count) for count in (1, 2, 3)]
    assert sorted(seen, key=str) == sorted([("plain", None, None), ("fins", "flat", None), *pins], key=str)


@pytest.mark.posix("it runs the program cat")
def test_an_inactive_variable_is_false_in_a_template_and_empty_in_a_file(here):
    write("deck.in", "{% if height %}{{ height }}{% else %}9{% endif %}\n")
    write(
        "job.yaml",
        """
        function:
          command: [cat, deck]
          templates: {deck: deck.in}
          variables: {fins: [true, false], height: {low: 1, high: 4, step: 1, when: fins}}
          rules: [height != 2]
        budget: 10
        """,
    )
    plan = run("job.yaml", "--dry-run").stdout
    assert "active when fins" in plan
    assert "Rule: height != 2" in plan
    assert "% of the box" in plan
    run()
    logged = pd.read_csv("results/job/evaluations.csv")
    assert sorted(logged["value"]) == [1, 3, 4, 9]
    assert logged["height"].isna().sum() == 1


def test_an_equality_on_an_output_is_met():
    def circle(x):
        return {"f": x[0] + x[1], "radius": x @ x}

    limits = {"radius": {"equals": 2, "within": "0.05%"}}
    found = minimize(
        circle, [(-3, 2)] * 2, "nrsa-model", budget=60, seed=1, objective="f", constraints=limits
    )
    assert abs(found.outputs["radius"] - 2) <= 1e-3
    assert found.fun == pytest.approx(-2, abs=2e-3)


def growing_study(variables, budget):
    write(
        "model.py",
        "def cost(x, wall=2):\n    print(x, wall, file=open('calls.txt', 'a'))\n    return x * wall",
    )
    entry = f"python: model.py:cost, warm_start: true, variables: {{x: [1, 2, 3], {variables}}}"
    write("job.yaml", f"function: {{{entry}}}\nalgorithm: nrsa-model\nbudget: {budget}")
    return run().stderr


def test_with_was_the_earlier_calls_count(here):
    growing_study("", 3)
    assert "found 3 logged calls, and can use all" in growing_study("wall: {choices: [1, 2], was: 2}", 9)
    assert sorted(calls()) == [f"{x} {wall}" for x, wall in itertools.product((1, 2, 3), (1, 2))]


def test_without_was_the_remedy_is_given(here):
    growing_study("", 3)
    said = growing_study("wall: [1, 2]", 1)
    assert "cannot use 3" in said
    assert "'was'" in said


def test_a_fixed_variable_begins_at_the_best_earlier_point(here):
    growing_study("wall: [1, 2]", 6)
    growing_study("wall: 5", 1)
    assert calls()[6:] == ["1 5"]


def test_was_fills_a_column_that_known_lacks():
    variables = {"x": [1, 2], "wall": {"choices": [1, 2], "was": 2}}
    found = minimize(lambda x, wall: 9, variables, known=pd.DataFrame({"x": [1], "value": [0.0]}))
    assert (found.x, found.nfev) == ({"x": 1, "wall": 2}, 3)
