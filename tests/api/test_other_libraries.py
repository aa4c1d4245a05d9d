"""nrsa inside Optuna and SciPy, and with process pools."""

import math
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers
from pool_functions import dies_at_two, raises_from
from scipy import optimize

from nrsa_cli import InputError, Study, minimize, scipy_method
from nrsa_cli.optuna import NrsaSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestByOptunasOwnCases(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return NrsaSampler


def tree(trial):
    x = trial.suggest_float("x", -5, 5)
    if x > 4:
        raise optuna.TrialPruned
    if x < -4:
        raise ArithmeticError
    if trial.suggest_categorical("solver", ["sgd", "adam"]) == "adam":
        return (x - 1) ** 2 + 1
    return (x - 1) ** 2 + math.log10(trial.suggest_float("rate", 1e-4, 1, log=True) / 0.01) ** 2


@pytest.mark.slow
def test_a_conditional_study_with_failures_goes_on_from_storage(tmp_path):
    storage = f"sqlite:///{tmp_path}/study.db"
    for jobs in (1, 2):  # the order of threads is chance, so the first part must find the right branch
        study = optuna.create_study(
            storage=storage, study_name="s", sampler=NrsaSampler(1), load_if_exists=True
        )
        study.optimize(tree, 25, n_jobs=jobs, catch=ArithmeticError)
    assert study.best_value < 0.01


def test_a_seed_repeats_a_study_of_several_objectives():
    def values():
        study = optuna.create_study(directions=["minimize", "maximize"], sampler=NrsaSampler(seed=3))
        study.optimize(lambda t: ((x := t.suggest_float("x", -9, 9)) ** 2, -((x - 2) ** 2)), 20)
        return [trial.params["x"] for trial in study.best_trials]

    assert values() == values()
    assert len(values()) >= 12


def distance(x, centre=1.0):
    return float(((x - centre) ** 2).sum())


@pytest.mark.parametrize(
    "constraints",
    [
        (),
        optimize.LinearConstraint([[1, 1]], -np.inf, 1),
        optimize.LinearConstraint([[1, -2]], 0.5, 0.5),
        optimize.NonlinearConstraint(lambda x: [x @ x, x[0]], [0, -9], [1, 0.5]),
        [{"type": "ineq", "fun": lambda x, top: top - x[1], "args": (0.2,)}],
        {"type": "eq", "fun": lambda x: x @ x - 1},
    ],
)
def test_scipy_gets_the_answer_of_its_own_slsqp(constraints):
    seen, keys = [], {"args": (1.5,), "bounds": optimize.Bounds(-2, 3), "constraints": constraints}
    ours = optimize.minimize(
        distance,
        [0.3, 2],
        method=scipy_method,
        callback=seen.append,
        options={"budget": 50, "seed": 1},
        **keys,
    )
    theirs = optimize.minimize(distance, [0.3, 2], method="SLSQP", **keys)
    assert isinstance(ours, optimize.OptimizeResult)
    assert ours.success
    assert ours.nfev == len(seen) == 50
    assert ours.fun == pytest.approx(theirs.fun, abs=2e-3)


def test_scipy_needs_bounds():
    with pytest.raises(InputError, match="bounds"):
        optimize.minimize(distance, [0, 0], method=scipy_method)


def test_a_second_death_in_a_pool_is_a_failed_call(here):
    def search():
        with ProcessPoolExecutor(1) as pool:
            return minimize(dies_at_two, {"x": [1, 2, 3]}, parallel=pool, log="log")

    with pytest.raises(BrokenProcessPool, match="'x': 2") as death:
        search()
    assert death.value.result.nfev < 3
    found = search()
    assert (found.fun, found.nfev, found.failures) == (1, 3, 1)


def test_a_pool_reports_exceptions_as_threads_do():
    with ProcessPoolExecutor(2) as pool:
        with pytest.raises(ZeroDivisionError):
            minimize(raises_from, {"x": [1, 2, 3]}, args=(0,), parallel=pool)
        with pytest.warns(UserWarning, match="2 of 3"):
            minimize(raises_from, {"x": [1, 2, 3]}, args=(2,), parallel=pool)


def half_failing(x):
    return math.nan if x[0] > 0 else float(x @ x)


def test_tpe_learns_where_calls_fail():
    assert minimize(half_failing, [(-1, 1)] * 2, "tpe", budget=60, seed=1).failures < 28


@pytest.mark.parametrize("scale", [1, 1e40])
def test_cobyqa_leaves_a_failing_start_and_takes_huge_values(scale):
    found = minimize(
        lambda x: scale * half_failing(x + 0.3), [(-1, 1)] * 2, "cobyqa", budget=120, x0=[0.9, 0], seed=1
    )
    assert found.fun / scale < 0.02


def slow_then_logged(x, log):
    time.sleep(0.3)
    with Path(log).open("a") as file:
        print(x, file=file)
    return x


@pytest.mark.slow
@pytest.mark.parametrize("kind", [ProcessPoolExecutor, ThreadPoolExecutor])
@pytest.mark.posix("it sends POSIX signals")
def test_calls_that_wait_in_a_busy_executor_do_not_run_after_an_interrupt(kind, tmp_path):
    with kind(2) as pool:
        busy = [pool.submit(time.sleep, 2) for _ in range(2)]
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            minimize(slow_then_logged, {"x": range(9)}, "nrsa-model", args=(tmp_path / "log",), parallel=pool)
    assert all(job.done() for job in busy)
    assert not (tmp_path / "log").exists()


def test_a_log_with_scipys_constraints_keeps_its_functions_name(tmp_path):
    """Under another name, a log of an earlier release would not be resumed."""
    optimize.minimize(
        lambda x: x[0] ** 2,
        [0.5],
        method=scipy_method,
        bounds=[(0, 1)],
        constraints={"type": "ineq", "fun": lambda x: x[0] - 0.2},
        options={"budget": 3, "algorithm": "random", "log": tmp_path / "log"},
    )
    assert len(Study.open(tmp_path / "log", "_Problem").calls) == 3


def test_a_callback_that_returns_true_stops_the_search_but_is_no_success():
    with pytest.warns(optimize.OptimizeWarning, match="returned True"):
        found = optimize.minimize(
            optimize.rosen, [0, 0], method=scipy_method, bounds=[(-2, 2)] * 2, callback=lambda x: True
        )
    assert (found.nfev, found.success, found.status) == (1, False, 99)
