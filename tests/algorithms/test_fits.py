"""Fits, against SciPy's least squares and its covariance."""

import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit
from support import calls, invoke, rows, run, write

from nrsa_cli import minimize

TIMES = np.linspace(0, 4, 25)
BOX = {"height": (0.5, 9), "rate": {"low": 0.05, "high": 10, "log": True}, "floor": (-2, 3)}


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


DATA = decay(TIMES, 3, 1.2, 0.5) + np.random.default_rng(1).normal(0, 0.03, len(TIMES))
BEST, COVARIANCE = curve_fit(decay, TIMES, DATA, (3, 1, 0))


def residuals(height, rate, floor, **_):
    return decay(TIMES, height, rate, floor) - DATA


def fit(function=residuals, box=BOX, method="nrsa-model", budget=40, **keys):
    return minimize(function, box, method, budget=budget, seed=1, residuals=True, **keys)


@pytest.mark.parametrize("keys", [{}, {"rules": "floor < height"}, {"parallel": 3, "budget": 60}])
def test_values_and_errors_are_those_of_scipy(keys):
    found, errors = fit(**keys), np.sqrt(np.diag(COVARIANCE))
    assert list(found.x.values()) == pytest.approx(BEST, rel=1e-3)
    assert list(found.x_error.values()) == pytest.approx(errors, rel=0.05)
    assert found.correlations.to_numpy() == pytest.approx(COVARIANCE / np.outer(errors, errors), abs=0.05)


def test_a_bound_and_an_undetermined_pair_are_named():
    found = fit(box=BOX | {"floor": (0.8, 3)})
    assert math.isnan(found.x_error["floor"])
    assert "floor has no standard error: it is on its bound" in found.message
    box = {"a": (1, 3), "b": (1, 3), "rate": (0.5, 3)}
    found = fit(lambda a, b, rate: residuals(a * b, rate, 0.5), box)
    assert [math.isnan(error) for error in found.x_error.values()] == [True, True, False]


def test_choices_whole_numbers_and_failures():
    def rough(height, rate, law):
        return math.nan if rate > 4 else residuals(height, rate, 0.5) + {"linear": TIMES / 9, "plain": 0}[law]

    box = {"height": {"low": 1, "high": 9, "type": "int"}, "rate": (0.1, 5), "law": ["linear", "plain"]}
    found = fit(rough, box, budget=60)
    assert found.x == {"height": 3, "rate": pytest.approx(1.2, abs=0.03), "law": "plain"}


def test_other_algorithms_see_the_sum_of_squares():
    found = fit(method="nrsa-plus")
    assert found.fun == pytest.approx((residuals(**found.x) ** 2).sum())


def job(entry="data: data.csv, match: {v: volts}, along: {t: seconds}", more=""):
    write(
        "model.py",
        """
        def line(slope, offset=0):
            print(slope, offset, file=open("calls.txt", "a"))
            return {"t": [0, 10], "v": [offset, offset + 10 * slope]}
        """,
    )
    function = f"python: model.py:line, variables: {{slope: {{low: 0, high: 5}}}}, fit: {{{entry}}}, {more}"
    write("job.yaml", f"function: {{{function}}}\nalgorithm: nrsa-model\nbudget: 8")


def slope():
    (row,) = rows("results/job/parameters.csv")
    assert row["variable"] == "slope"
    assert float(row["standard_error"]) > 0
    return float(row["value"])


def test_a_spreadsheets_data_are_matched_and_new_data_pay_nothing(here):
    write("data.csv", "Bench 3\n\nseconds;volts;note\ns;V;\n1;2,1;\n2;;lost\n3;5,9;\n")
    job()
    run()
    assert slope() == pytest.approx((2.1 + 3 * 5.9) / 10)
    before = float(rows("results/job/trials.csv")[0]["best_fitness"])
    job("data: data.csv, match: {v: volts}, along: {t: seconds}, sigma: 0.1")
    run()
    assert float(rows("results/job/trials.csv")[0]["best_fitness"]) == pytest.approx(100 * before)
    write("data.csv", "seconds,volts\n1,1\n2,2.1\n")
    run()
    assert len(calls()) == 8


def test_absolute_errors_follow_sigma_everywhere_and_cost_no_call(here):
    write("data.csv", "seconds,volts\n1,2.1\n3,5.9\n")
    entry = "data: data.csv, match: {v: volts}, along: {t: seconds}, sigma: 2"
    job(entry)
    run()
    job(entry + ", absolute: true")
    run()
    assert float(rows("results/job/parameters.csv")[0]["standard_error"]) == pytest.approx(2 / 10**0.5)
    assert "± 0.63" in invoke("report", "results/job").stdout
    assert len(calls()) == 8


def test_each_case_has_its_own_data(here):
    write("cold.csv", "seconds,volts\n1,2.1\n")
    write("hot.csv", "seconds,volts\n3,12.9\n")
    job(
        "data: '{case}.csv', match: {v: volts}, along: {t: seconds}",
        "cases: {cold: {offset: 0}, hot: {offset: 7}}",
    )
    run()
    assert slope() == pytest.approx((2.1 + 3 * 5.9) / 10)
    Path("results/store.sqlite").unlink()
    assert "parameters.csv has the errors" in invoke("report", "--format", "html").stdout


@pytest.mark.parametrize(
    ("along", "words"), [(", along: {t: seconds}", ("12", "10")), ("", ("2 values", "3 rows"))]
)
def test_nothing_is_extrapolated_or_cut(here, along, words):
    write("data.csv", "seconds,volts\n1,1\n2,2\n12,3\n")
    job("data: data.csv, match: {v: volts}" + along)
    said = run(status=1).stderr
    assert all(word in said for word in words)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_shipped_fit_finds_the_circuit_that_made_its_data(here):
    run("ringing")
    found = pd.read_csv("results/ringing/parameters.csv")
    assert (abs(found["value"] - [0.022, 47, 6800]) < 4 * found["standard_error"]).all()
    assert "±" in invoke("report", "results/ringing").stdout
