"""Only the rows of a table are tried, in Python and by commands."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import invoke, lines, write

from nrsa_cli import Exhausted, Optimizer, minimize
from nrsa_cli.errors import InputError

BOX = dict.fromkeys("abc", (0.0, 1.0))


def catalogue(count):
    return pd.DataFrame(np.random.default_rng(0).random((count, 3)).round(4), columns=list("abc"))


def bowl(a, b, c):
    return (a - 0.3) ** 2 + 3 * (b - a) ** 2 + (c - 0.8) ** 2


@pytest.mark.parametrize("method", ["nrsa-model", "nrsa-plus", "nrsa", "sa", "random", "cma-es", "tpe"])
def test_each_row_is_called_once_and_nothing_else(method):
    rows = catalogue(14)
    result = minimize(bowl, BOX, method, budget=50, seed=1, candidates=rows, x0=rows.loc[5].to_dict())
    called = result.history[list("abc")].values.tolist()
    assert sorted(called) == sorted(rows.values.tolist())
    assert called[0] == rows.loc[5].tolist()


def test_the_model_finds_the_best_of_many_rows():
    rows = catalogue(5000)
    result = minimize(bowl, BOX, "nrsa-model", budget=35, seed=0, candidates=rows)
    assert (bowl(**rows) < result.fun).sum() < 3


@pytest.mark.parametrize(
    "goal",
    [
        {"objectives": {"f": "min", "g": "max"}},
        {"objectives": {"f": "min", "g": "max"}, "noisy": True},
        {"objective": "f", "noisy": True, "constraints": {"g": {"min": 0.5}}},
        {"residuals": "r"},
    ],
)
def test_every_goal_keeps_to_the_rows(goal):
    def outputs(a, b, c):
        return {"f": bowl(a, b, c), "g": a, "r": [a - 0.3, b - 0.5, c]}

    rows = catalogue(200)
    history = minimize(outputs, BOX, "nrsa-model", budget=18, seed=0, candidates=rows, **goal).history
    assert len(history.merge(rows)) == 18


@pytest.mark.parametrize("method", ["nrsa-model", "nrsa-plus"])
def test_a_pickled_optimizer_keeps_its_rows(method):
    search = Optimizer(BOX, method, seed=0, candidates=catalogue(6))
    asked = [search.ask() for _ in range(3)]
    search.tell(asked[0], 1.0)
    search = pickle.loads(pickle.dumps(search))
    asked += [search.ask() for _ in range(3)]
    assert search.exhausted
    assert len(pd.DataFrame(asked).merge(catalogue(6)).drop_duplicates()) == 6
    with pytest.raises(Exhausted):
        search.ask()


@pytest.mark.parametrize("algorithm", ["nrsa-model", "nrsa"])
def test_a_run_goes_on_when_rows_are_added(here, algorithm):
    write("model.py", "def f(x):\n    print(x, file=open('paid.txt', 'a'))\n    return x\n")
    function = "{python: 'model.py:f', variables: {x: {low: 0, high: 9}}, candidates: stock.csv}"
    write("job.yaml", f"function: {function}\nalgorithm: {algorithm}\nbudget: 20\n")
    for stock in ("x\n4\n5.5\n7\n", "x\n8\n7\n1.25\n4\n"):
        write("stock.csv", stock)
        done = invoke("run", "job.yaml", "-j", 1)
    assert sorted(map(float, lines("paid.txt"))) == [1.25, 4, 5.5, 7, 8]
    assert "x = 1.25" in done.stdout
    assert "leaves its log" not in done.stderr
    assert "x = 1.25" in invoke("report", "results/job").stdout


def test_a_start_must_be_a_row():
    with pytest.raises(InputError, match="is no row of"):
        Optimizer(BOX, candidates=catalogue(3), x0={"a": 0.5, "b": 0.5, "c": 0.5})


def test_with_noise_a_known_point_that_is_no_row_is_not_tried_again():
    rows, known = catalogue(30), pd.DataFrame([{"a": 0.3, "b": 0.3, "c": 0.8, "value": -1}])
    history = minimize(
        bowl, BOX, "random", budget=18, seed=0, noisy=True, candidates=rows, known=known
    ).history
    assert len(history.merge(rows)) == 18
