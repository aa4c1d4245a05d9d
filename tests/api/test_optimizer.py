import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from nrsa_cli import Optimizer


@pytest.mark.parametrize(
    "spec, values",
    [
        (np.array([1, 2, 5]), [1, 2, 5]),
        ({"choices": {"b", "a", "c"}}, ["a", "b", "c"]),
        (range(3), [0, 1, 2]),
        ((True, False), [True, False]),
        ((None, 5), [None, 5]),
        ([1, True, 1.0], [1, True, 1.0]),
        ({"low": 0, "high": 1, "step": 1 / 3}, [0.0, 1 / 3, 2 / 3, 1.0]),
    ],
)
def test_each_value_of_a_variable_is_asked_once_and_told_apart(spec, values):
    optimizer = Optimizer({"v": spec}, "nrsa", seed=0)
    asked = [optimizer.ask() for _ in values]
    assert optimizer.exhausted and sorted(repr(x["v"]) for x in asked) == sorted(map(repr, values))
    for rank, x in enumerate(reversed(asked)):
        optimizer.tell(x, rank)
    assert repr(optimizer.result.x) == repr(asked[-1])


def test_threads_may_share_an_optimizer():
    optimizer = Optimizer([(0, 1)] * 3, seed=0)

    def work(_):
        for step in range(300):
            optimizer.tell(x := optimizer.ask(), x.sum())
            if step % 100 == 0:
                assert pickle.loads(pickle.dumps(optimizer)).result.nfev <= optimizer.result.nfev

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(work, range(6)))
    assert len(optimizer.result.history.drop_duplicates()) == 1800


@pytest.mark.parametrize("method", ["nrsa", "nrsa-plus", "nrsa-model", "random", "cma-es", "tpe"])
def test_an_added_result_can_win_and_is_never_asked_for(method):
    known = pd.DataFrame({"n": [0, 9], "value": [5.0, -9.0]})
    optimizer = Optimizer({"n": {"low": 0, "high": 4, "type": "int"}}, method, seed=0, known=known)
    optimizer.tell(first := optimizer.ask(), 1.0)
    optimizer.add(added := {"n": 1 + first["n"] % 4}, -1.0)
    for _ in range(2):
        optimizer.tell(optimizer.ask(), 1.0)
    assert optimizer.result.x == added and not {0, added["n"]} & set(optimizer.result.history["n"])
