"""What SciPy, Optuna, pandas and pymoo promise their own users holds with nrsa too."""

import operator
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import interpolate, optimize

from nrsa_cli import minimize, scipy_method
from nrsa_cli.api.arguments import function_of
from nrsa_cli.api.fingerprint import fingerprint
from nrsa_cli.common import spreadsheet
from nrsa_cli.config.declarations import MINIMIZE
from nrsa_cli.optuna import NrsaSampler
from nrsa_cli.simulator.tables import blocks
from nrsa_cli.store.store import Store

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore:nrsa does not use 'jac'")
CALLS = []


def by_scipy(function, options=None, **keys):
    options = {"budget": 8, "seed": 0} if options is None else options
    return optimize.minimize(
        function, [0.5], method=scipy_method, options=options, **{"bounds": [(0, 1)]} | keys
    )


def bowl(x):
    CALLS.append(x)
    return (x[0] - 1) ** 2


def ledge(x):
    return 100 + x[0]


@pytest.mark.parametrize(
    "constraint",
    [{"type": "ineq", "fun": lambda x: x[0]}, optimize.NonlinearConstraint(lambda x: x[0], 0, 1)],
)
def test_a_log_answers_only_for_its_own_function(here, constraint):
    keys = {"options": {"budget": 8, "log": "log"}, "constraints": constraint}
    first, count = by_scipy(bowl, **keys), len(CALLS)
    assert by_scipy(bowl, **keys).fun == first.fun
    assert len(CALLS) == count
    with warnings.catch_warnings(action="ignore"):
        assert by_scipy(ledge, **keys).fun >= 100


def test_a_log_tells_apart_functions_with_gradients_and_tightened_constraints(here):
    options = {"budget": 8, "log": "log"}
    with warnings.catch_warnings(action="ignore"):
        by_scipy(lambda x: (bowl(x), [0]), options, jac=True)
        assert by_scipy(lambda x: (ledge(x), [1]), options, jac=True).fun >= 100
        for top in (0.9, 0.3):
            below = {"type": "ineq", "fun": lambda x, top: top - x[0], "args": (top,)}
            assert by_scipy(bowl, options, constraints=below).x[0] <= top


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda which: np.vectorize([bowl, ledge][which]),
        lambda which: interpolate.CubicSpline([0, 1, 2], [0, which, 2]),
        lambda which: interpolate.RBFInterpolator([[0], [1], [2]], [0, which, 2]).__call__,
        lambda which: np.poly1d([1, which]),
        lambda which: np.array([1.0, which]).dot,
        lambda which: optimize._optimize.MemoizeJac([bowl, ledge][which]),
        lambda which: optimize._optimize._wrap_scalar_function([bowl, ledge][which], ())[1],
        operator.itemgetter,
    ],
)
def test_a_fingerprint_sees_into_a_librarys_wrapper(wrapped):
    def calling(inner):
        return lambda x: inner(x)

    for outer in (lambda inner: inner, calling):
        first, same, other = (fingerprint(outer(wrapped(which)), ()) for which in (0, 0, 1))
        assert first == same != other


def test_scipy_takes_generators():
    found = by_scipy(
        bowl,
        bounds=zip([0], [1], strict=True),
        constraints=(c for c in [{"type": "ineq", "fun": lambda x: 0.6 - x[0]}]),
    )
    assert found.x[0] <= 0.6


def test_callbacks_get_what_scipy_would_give_them():
    seen, states = [], []
    by_scipy(bowl, callback=lambda xk, history=seen: history.append(xk))
    by_scipy(bowl, callback=lambda x, state: states.append((state.nit, state["fun"], state.x[0], state + 0)))
    assert [(n, bowl(x), x[0], bowl(x)) for n, x in enumerate(seen, 1)] == states


def test_a_stop_by_the_callback_has_scipys_status():
    def stop(intermediate_result):
        raise StopIteration

    ours, theirs = (
        by_scipy(bowl, callback=stop),
        optimize.minimize(bowl, [0.5], method="Nelder-Mead", callback=stop),
    )
    assert (ours.success, ours.status, ours.message) == (theirs.success, theirs.status, theirs.message)


def test_what_is_not_heeded_gets_a_warning():
    with pytest.warns(optimize.OptimizeWarning, match="Unknown solver options: maxiter, ftol"):
        assert by_scipy(bowl, {"maxfev": 5, "maxiter": 9, "ftol": 1e-3, "patience": 9, "d": 50}).nfev == 5
    with pytest.warns(optimize.OptimizeWarning, match="keep_feasible"):
        by_scipy(bowl, constraints=optimize.NonlinearConstraint(lambda x: x[0], 0, 1, keep_feasible=True))


def lattice(trial):
    return (trial.suggest_int("a", 0, 30) - 11) ** 2 + (trial.suggest_int("b", 0, 30) - 19) ** 2


def repeats(study):
    return len(study.trials) - len({tuple(sorted(trial.params.items())) for trial in study.trials})


def test_samplers_on_one_storage_heed_each_others_running_trials():
    storage = optuna.storages.InMemoryStorage()
    keys = {"storage": storage, "study_name": "s", "load_if_exists": True}
    studies = [optuna.create_study(sampler=NrsaSampler(1), **keys) for _ in range(4)]
    for turn in range(10):
        trials = [study.ask() for study in studies]
        for trial in trials if turn else ():
            trial.suggest_int("a", 0, 30)  # and its second parameter is not stored yet
        for study, trial, value in zip(studies, trials, list(map(lattice, trials)), strict=True):
            study.tell(trial, value)
    assert repeats(studies[0]) == 0
    assert studies[0].best_value <= 1


@pytest.mark.slow
def test_processes_on_one_storage_repeat_no_trial(here):
    program = (
        "import optuna, time; from nrsa_cli.optuna import NrsaSampler\n"
        "study = optuna.load_study(study_name='s', storage='sqlite:///s.db', sampler=NrsaSampler(1))\n"
        "study.optimize(lambda t: (t.suggest_int('a', 0, 30) - 11) ** 2 + "
        "(t.suggest_int('b', 0, 30) - 19) ** 2"
        " + (time.sleep(0.2) or 0), 12)"
    )
    study = optuna.create_study(study_name="s", storage="sqlite:///s.db")
    processes = [
        subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.DEVNULL) for _ in range(4)
    ]
    assert [process.wait() for process in processes] == [0] * 4
    assert (len(study.trials), repeats(study)) == (48, 0)


@pytest.mark.parametrize("best", [(20, 10), (30, 30), (5, 22)])
def test_ranges_that_depend_on_each_other_repeat_no_trial(best):
    def triangle(trial):
        a = trial.suggest_int("a", 0, 30)
        return (a - best[0]) ** 2 + (trial.suggest_int("b", a, 30) - best[1]) ** 2

    study = optuna.create_study(sampler=NrsaSampler(2))
    study.optimize(triangle, 40)
    least = min((a - best[0]) ** 2 + (b - best[1]) ** 2 for a in range(31) for b in range(a, 31))
    assert repeats(study) == 0
    assert study.best_value <= least + 2


def test_a_sampler_serves_a_second_study_of_the_same_name():
    sampler = NrsaSampler(0)
    for centre in (2, 25):
        study = optuna.create_study(study_name="s", sampler=sampler)
        study.optimize(lambda trial, centre=centre: (trial.suggest_int("a", 0, 30) - centre) ** 2, 12)
        assert study.best_value == 0


@pytest.mark.parametrize("kind", ["float", "int"])
def test_a_very_fine_step_is_searched_and_kept(kind):
    def fine(trial):
        x = (
            trial.suggest_float("x", 0, 1, step=1e-11)
            if kind == "float"
            else trial.suggest_int("x", 0, 10**12, step=10) / 1e12
        )
        return (x - 0.3) ** 2

    study = optuna.create_study(sampler=NrsaSampler(0))
    study.optimize(fine, 15)
    assert study.best_value < 1e-8
    assert kind == "float" or {trial.params["x"] % 10 for trial in study.trials} == {0}


def test_nsga2_searches_tiny_ranges_as_it_does_ordinary_ones():
    def found(unit):
        return minimize(
            lambda x: float(((x / unit - 0.3) ** 2).sum()), [(0, unit)] * 2, "nsga2", budget=200, seed=0
        )

    assert found(1e-16).nfev == 200
    assert found(1e-16).fun == pytest.approx(found(1.0).fun, rel=1e-3)


GRADES = ["304", "007", "7", "TRUE", "1e3", "NA", "a b", 2.5, None]
NUMBERS = [
    "1",
    "2.50",
    " 3",
    "1e-3",
    "0.00000000000000163696",
    "",
    "NA",
    "nan",
    "true",
    "(4)",
    "1 234",
    "x",
    "inf",
]


@settings(max_examples=60)
@given(st.data())
def test_the_bulk_reader_agrees_with_the_one_that_goes_row_by_row(tmp_path_factory, data):
    def column(cells):
        return st.sampled_from(data.draw(st.lists(st.sampled_from(cells), min_size=1, max_size=3)))

    grades = column([*map(str, GRADES[:-1]), "", " 304", "2.50", "true"])
    rows = data.draw(st.lists(st.tuples(grades, column(NUMBERS), column(NUMBERS)), min_size=1, max_size=6))
    path = tmp_path_factory.mktemp("known") / "known.csv"
    path.write_text("grade,x,value\n" + "".join(",".join(row) + "\n" for row in rows))

    def read(least_bytes):
        with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
            patch.setattr(spreadsheet, "_BULK_BYTES", least_bytes)
            variables = {"grade": GRADES, "x": (0.0, 5.0)}
            return repr(
                list(
                    function_of(MINIMIZE, "f", variables, None, "random", {"known": Path(path)}).known.priors
                )
            )

    assert read(0) == read(10**9)


def test_a_very_large_table_keeps_the_digits_after_leading_zeros(monkeypatch):
    monkeypatch.setattr(blocks, "_VERY_MANY_CHARACTERS", 0)
    texts = ["0.00000000000000163696", *map(repr, np.random.default_rng(0).random(500).tolist())]
    with warnings.catch_warnings(action="error"):
        assert blocks._matrix_of("".join(f"{x},1\n" for x in texts), ",")[:, 0].tolist() == list(
            map(float, texts)
        )


def test_a_run_may_begin_while_the_store_is_being_read(here):
    def search(budget):
        minimize(ledge, [(0, 1)], "random", budget=budget, log="log")

    search(5)
    with Store(Path("log"), writable=False) as store:
        assert store.query("SELECT count(*) FROM evaluations") == [(5,)]
        search(3000)
        assert store.query("PRAGMA integrity_check") == [("ok",)]
        assert store.query("SELECT count(*) FROM evaluations") == [(3000,)]
