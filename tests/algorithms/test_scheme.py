"""The archive as a box: taken away from nrsa, put behind other algorithms, and used alone."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import invoke, rows, run, write

from nrsa_cli import Archive, Exhausted, InputError, minimize
from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.problems.paper_functions import as_callable


def points_of(method, budget=300, d=8, **params):
    found = minimize(lambda x: float(x @ x), [(-1, 1)] * 2, method, budget=budget, seed=1, d=d, **params)
    return list(map(tuple, found.history[["x1", "x2"]].to_numpy().tolist()))


def test_the_walk_alone_steps_by_one_and_repeats_itself():
    points = points_of("nrsa", archive=False)
    assert len(points) == 300
    assert len(set(points)) < 40
    for number, point in enumerate(points[1:], 1):
        assert np.abs(np.subtract(points[:number], point)).sum(axis=1).min() <= 0.25


def test_with_a_cache_the_same_walk_pays_only_for_new_points():
    cached = points_of("nrsa", budget=10, archive="cache")
    assert cached == list(dict.fromkeys(points_of("nrsa", archive=False)))[:10]


@pytest.mark.parametrize("method", [name for name in ALGORITHMS if name != "nsga2"])
def test_behind_the_archive_any_algorithm_visits_the_whole_grid_once(method):
    points = points_of(method, d=4, non_revisiting=True)
    assert len(points) == len(set(points)) == 25


@pytest.mark.slow
@pytest.mark.parametrize("params", [{"archive": False}, {"non_revisiting": True}, {"non_revisiting": False}])
def test_compiled_trials_are_those_of_python(here, params):
    method, ((key, value),) = "nrsa" if "archive" in params else "sa", params.items()
    write(
        "job.yaml",
        f"function: f7\ndimension: 2\nalgorithm: {{name: {method}, {key}: {value}, d: 30}}\nbudget: 400",
    )
    run()
    (row,) = rows("results/job/trials.csv")
    found = minimize(
        as_callable(7, 2), [(-5.12, 5.12)] * 2, method, budget=400, seed=int(row["seed"]), d=30, **params
    )
    assert found.fun == pytest.approx(float(row["best_fitness"]))
    assert float(row.get("repeat_share", 0)) == pytest.approx(found.history.duplicated(["x1", "x2"]).mean())


def test_a_users_own_algorithm_gets_the_archive_and_the_report_compares(here):
    write("stuck.py", "def solve(problem, rng):\n    while True: problem(problem.lower)")
    own = "python: stuck.py:solve, d: 4"
    algorithms = f"[{{{own}, label: with, non_revisiting: true}}, {{{own}, label: without}}]"
    write("job.yaml", f"function: f1\ndimension: 2\nalgorithm: {algorithms}\nbudget: 25\ntrials: 6")
    run()
    assert {(r["algorithm"], float(r["best_fitness"])) for r in rows("results/job/trials.csv")} == {
        ("with", 0),
        ("without", 20000),
    }
    worth = invoke("report", "results/job", "--table", "archive").stdout
    assert "1/0/0" in worth
    assert "96" in worth


@given(st.integers(1, 4), st.lists(st.tuples(st.floats(-1, 5), st.floats(-1, 5)), max_size=40))
def test_the_box_agrees_with_a_plain_set(d, proposals):
    archive, seen = Archive([(0, d), (0, d)], d=d, seed=1), set()
    for x in proposals:
        nearest = tuple(np.floor(np.clip(x, 0, d) + 0.5))
        assert (x in archive) == (nearest in seen)
        assert len(archive) == len(seen)
        if len(seen) == (d + 1) ** 2:
            with pytest.raises(Exhausted):
                archive.visit(x)
            continue
        point = tuple(archive.visit(x))
        assert point not in seen
        assert point == nearest or nearest in seen
        assert all(value in range(d + 1) for value in point)
        seen.add(point)


def test_a_pickled_box_goes_on_as_the_original():
    archive = Archive([(0, 1)] * 3)
    for _ in range(50):
        archive.visit([0.5] * 3)
    copy = pickle.loads(pickle.dumps(archive))
    assert all((copy.visit([0.5] * 3) == archive.visit([0.5] * 3)).all() for _ in range(50))
    with pytest.raises(InputError, match="3 numbers"):
        archive.visit([1, 2])


def test_the_archive_can_be_swept(here):
    flags = "--values true,false --algorithm sa --function f1 --dimension 2 --trials 2 --budget 50"
    assert (
        "Whether non_revisiting matters to SA"
        in invoke("sweep", "--param", "non_revisiting", *flags.split()).stdout
    )
