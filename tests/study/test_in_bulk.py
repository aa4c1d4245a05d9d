"""The bulk ways for long logs and many known results give what the row-by-row ways give."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import calls, log, model, run

from nrsa_cli import minimize
from nrsa_cli.problems import known_results as many_known
from nrsa_cli.study.log import prior_rows, priors
from nrsa_cli.study.search import loop
from nrsa_cli.study.search import replay as bulk_replay

VARIABLES = {"n": {"low": 1, "high": 30, "type": "int"}, "r": (0, 1), "kind": ["a", "b", 3]}
GOAL = {"objective": "f", "constraints": {"g": {"max": 0}}, "resolution": 0.1}


def outputs(n, r, kind):
    return {"f": abs(n - 12) + r + (kind == "a"), "g": 0.35 - r}


def known_table():
    """With repeats, failures, and points outside the bounds."""
    rng = np.random.default_rng(1)
    columns = (
        rng.integers(0, 33, 900),
        rng.integers(0, 11, 900) / 10,
        [VARIABLES["kind"][k] for k in rng.integers(0, 3, 900)],
    )
    points = [dict(zip(VARIABLES, values, strict=True)) for values in zip(*columns, strict=True)]
    table = pd.DataFrame([point | outputs(**point) for point in points])
    return table.assign(
        f=table["f"] + rng.random(900), status=np.where(rng.random(900) < 0.1, "failed", "ok")
    )


def use_bulk(monkeypatch, learnt=10_000):
    for module in (many_known, priors):
        monkeypatch.setattr(module, "MANY", 10)
    monkeypatch.setattr(many_known, "_MOST_LEARNT", learnt)
    monkeypatch.setattr(prior_rows, "_BLOCK", 200)


@pytest.mark.parametrize("method", ["nrsa", "nrsa-plus", "random", "nrsa-model"])
def test_the_path_is_the_same(monkeypatch, method):
    def search():
        return minimize(outputs, VARIABLES, method, budget=25, seed=1, known=known_table(), **GOAL)

    monkeypatch.setattr("nrsa_cli.algorithms.bayes.nrsa_model._MOST_ADDED", 20)
    by_rows = search()
    use_bulk(monkeypatch, learnt=40)
    in_bulk = search()
    assert in_bulk == by_rows
    assert in_bulk.history.equals(by_rows.history)


def test_a_trial_keeps_the_columns_that_it_began_with(here, monkeypatch):
    def search(table, **keys):
        return minimize(outputs, VARIABLES, "nrsa", seed=1, known=table, **GOAL, **keys).history

    use_bulk(monkeypatch)
    search(known_table(), budget=10, log="log")
    with pytest.warns(UserWarning, match="'known' has changed"):
        resumed = search(known_table()[:500], budget=30, log="log")
    assert resumed.equals(search(known_table(), budget=30))


def test_a_large_set_that_was_stored_as_rows_is_still_recognised(here, monkeypatch, recwarn):
    for budget in (5, 9):
        minimize(outputs, VARIABLES, budget=budget, known=known_table(), log="log", **GOAL)
        use_bulk(monkeypatch)
    written = pd.read_csv("log/outputs/known.csv")
    assert not recwarn
    assert written["status"].equals(known_table()["status"].astype(written["status"].dtype))
    assert written["f"].dropna().tolist() == pytest.approx(
        known_table().query("status == 'ok'")["f"].tolist()
    )


def test_a_continued_evaluations_csv_is_what_a_new_one_would_be(here):
    def as_written_anew():
        continued = log()
        Path("results/job/evaluations.csv").unlink()
        run()
        return continued == log() and len(continued) == len(calls())

    body = "return {'a': x / (count != 2), 'b': y, **({'late': 1} if count > 8 else {})}"
    for function, budget, flags in (
        ("a", 4, []),
        ("a", 7, []),
        ("a", 7, ["--retry-failed"]),
        ("a", 9, []),
        ("b", 9, []),
    ):
        model(body, function=f"objective: {function}", config=f"budget: {budget}")
        run("job.yaml", *flags)
        assert as_written_anew()


@pytest.mark.parametrize("method", ["nrsa", "nrsa-plus", "asa", "random"])
@pytest.mark.parametrize("bounds", [[(-1, 2)] * 2, {"x": (-1, 2), "y": [0, 1, 2]}])
def test_a_replay_in_bulk_goes_on_as_an_unbroken_search_does(here, monkeypatch, method, bounds):
    def height(point=None, x=None, y=None):
        x, y = (x, y) if point is None else point
        paid.append((x, y))
        return np.nan if x > 1.5 else -abs(x - 0.2) - y

    paid, replays, replay = [], [], bulk_replay.replay_in_bulk
    monkeypatch.setattr(bulk_replay, "_FEWEST", 5)
    monkeypatch.setattr(loop, "replay_in_bulk", lambda *given: replays.append(replay(*given)) or replays[-1])
    unbroken = minimize(height, bounds, method, budget=60, seed=0, maximize=True)
    paid.clear()
    for budget in (40, 20, 60):
        resumed = minimize(height, bounds, method, budget=budget, maximize=True, log="log")
    assert [len(one.told) for one in replays] == [0, 19, 39]
    assert resumed.history.equals(unbroken.history)
    assert (resumed.fun, resumed.failures) == (unbroken.fun, unbroken.failures)
    assert len(paid) == len(set(paid))
