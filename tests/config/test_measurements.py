"""A fit's data, and workbooks wherever a person's table is read. No measurement is dropped in silence."""

import warnings
from datetime import datetime, time, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support import calls, invoke, log, model, rows, run, shell_job, write

from nrsa_cli import InputError, minimize
from nrsa_cli.common import limits
from nrsa_cli.config.function.fits import read_fits
from nrsa_cli.errors import InputWarning
from nrsa_cli.simulator.function import ONLY_CASE, Case
from nrsa_cli.simulator.reader import Reader

pytestmark = pytest.mark.filterwarnings("error::nrsa_cli.errors.InputWarning")
CASES = [Case("hot", {}), Case("cold", {})]


def workbook(name, *lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    book.create_sheet("notes").append(["v", "x"])
    book.save(name)
    return name


def fits(data, cases=(ONLY_CASE,), **keys):
    is_text = isinstance(data, str) and "\n" in data
    entry = {"data": write("data.csv", data) if is_text else data, "match": {"v": "v"}, **keys}
    return read_fits(entry, Path(), cases)


@pytest.mark.parametrize(
    "data",
    [
        "case,v\nHot,1\nhot,2\nHOT ,3\nCold,4\n",
        "case,v\nhot,1\n,2\n,3\ncold,4\n",
        "case,v\ncold,4\nhot,1\n,2\n,3\n",
    ],
)
def test_each_row_finds_its_case(here, data):
    assert [one.measured for one in fits(data, CASES)] == [(1, 2, 3), (4,)]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("case,v\nhott,1\ncold,4\n", "line 2.*Did you mean 'hot'"),
        ("case,v\n,1\nhot,2\ncold,4\n", "line 2: the row has no case"),
        ("case,v\nhot,1\nhot,2\n,3\ncold,4\n", "line 4: the row has no case"),
    ],
)
def test_a_row_whose_case_is_open_is_refused(here, data, words):
    with pytest.raises(InputError, match=words):
        fits(data, CASES)


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        ("case,v\nhot,1\ncold,2\nwet,3\n", {}, "line 4: the case 'wet'.*1 row"),
        ("case,v\nhot,1\n", {}, "no row for the case 'cold'"),
        ("t,v\n0,1\n,2\n", {"along": {"t": "t"}}, "line 3: v has a value, but t has none"),
        ("s,v\n1,1\n,2\n", {"sigma": "s"}, "line 3: v has a value, but s has none"),
    ],
)
def test_what_is_left_out_is_said(here, data, keys, words):
    with pytest.warns(InputWarning, match=words):
        fits(data, CASES, **keys)


@pytest.mark.parametrize(
    "data",
    [
        "day,v\n2024-03-01,1\n2024-03-02,\n2024-03-03,3\n",
        "day,v\n2024-03-01,1\n2024-03-02\n2024-03-03,3\n",
        "day,v\nMon,1\nTue,\nWed,3\n",
        'v\n1\n""\n3\n',
        pd.DataFrame({"v": [1, np.nan, 3]}),
        pd.DataFrame({"day": pd.date_range("2024-03-01", periods=3), "v": [1, pd.NA, 3]}),
    ],
)
def test_an_empty_cell_keeps_its_row(here, data):
    (fit,) = fits(data)
    assert fit.residuals({"v": np.array([1, 50, 4])}).tolist() == [0, 1]


MOMENTS = [datetime(2024, 3, 4, 23, 30), datetime(2024, 3, 5, 0, 0), datetime(2024, 3, 5, 0, 30)]


@pytest.mark.parametrize(
    "form", ["text", "two columns", "workbook", "workbook in two columns", "frame", "index"]
)
def test_dates_are_on_one_clock_in_every_form(here, form):
    frame = pd.DataFrame({"t": MOMENTS, "v": 1.5})
    days = [[datetime.combine(one, time()), one.time(), 1.5] for one in MOMENTS]
    data = {
        "text": "t;v\n" + "".join(f"{one:%d/%m/%Y %H:%M};1,5\n" for one in MOMENTS),
        "two columns": "t,time,v\n" + "".join(f"{one:%Y-%m-%d,%H:%M},1.5\n" for one in MOMENTS),
        "workbook": workbook("one.xlsx", ["Gauge 7"], [], ["t", "v"], *([one, 1.5] for one in MOMENTS)),
        "workbook in two columns": workbook("two.xlsx", ["t", "time", "v"], *days),
        "frame": frame,
        "index": frame.set_index("t"),
    }[form]
    (fit,) = fits(data, along={"t": "t"})
    assert fit.places == tuple(pd.Timestamp(one).timestamp() for one in MOMENTS)


def test_dates_that_could_be_swapped_need_a_key(here):
    data = "t,v\n03/04/2024,1\n03/05/2024,2\n"
    with pytest.raises(InputError, match=r"line 2.*dates: day-first"):
        fits(data, along={"t": "t"})
    assert np.diff(fits(data, along={"t": "t"}, dates="month-first")[0].places) == 86400


def test_a_programs_dates_are_matched_with_a_workbooks(here):
    workbook("gauge.xlsx", ["timestamp", "flow"], [datetime(2024, 3, 18, 10, 30), 3])
    script = 'echo "Date Time Flow\n03/18/2024 10:00:00 0\n03/18/2024 11:00:00 $(($1 * 3))"'
    fit = "{data: gauge.xlsx, match: {q: flow}, along: {t: timestamp}}"
    shell_job(script, function=f"outputs: {{t: {{column: 1}}, q: {{column: 2}}}}, fit: {fit}")
    run()
    assert rows("results/job/solutions.csv")[0]["x"] == "2"


def test_a_workbooks_numbers_are_never_taken_for_thousands(here):
    (fit,) = fits(workbook("data.xlsx", ["v"], [1.234], ["2,5"], [None], ["3,5"]))
    assert fit.measured == (1.234, 2.5, 3.5)


def test_a_formula_that_was_never_worked_out_is_warned_of(here):
    with pytest.warns(InputWarning, match="formula in A3"):
        fits(workbook("data.xlsx", ["v"], [1], ["=A2*2"]))


def test_a_damaged_workbook_is_refused(here):
    path = Path(workbook("data.xlsx", ["v"], [1]))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match=r"data\.xlsx: this cannot be read as an \.xlsx workbook"):
        fits(path)


def test_known_results_come_from_a_workbook(here):
    workbook("old.xlsx", ["x", "y", "value"], *([x, y, 5 - x - y] for x in (0, 1) for y in (0, 1)))
    model(side=2, function="known: old.xlsx")
    run()
    assert not calls()
    assert rows("results/job/trials.csv")[0]["best_fitness"] == "3.0"


def test_results_are_told_from_a_workbook(here):
    write("job.yaml", "function: {variables: {x: {low: 0, high: 1}}}\nalgorithm: random\nbudget: 5")
    header, asked = (line.split(",") for line in invoke("ask", "job.yaml").stdout.split())
    invoke("tell", "job.yaml", workbook("told.xlsx", header, [int(asked[0]), float(asked[1]), 7.125]))
    assert log()[0]["value"] == "7.125"


@pytest.mark.parametrize("data", ["v\n" + "1\n" * 6, "v\n" + "1\n" * 99, pd.DataFrame({"v": [1] * 6})])
def test_more_rows_than_the_limit_are_refused(here, monkeypatch, data):
    monkeypatch.setattr(limits, "FIT_ROWS", 5)
    with pytest.raises(InputError, match="limit of 5"):
        fits(data)


def test_absolute_changes_no_search(here):
    plain, absolute = (Reader(fits=fits("v\n1\n", sigma=2, absolute=flag)) for flag in (False, True))
    assert absolute.fits[0].absolute
    assert absolute.derivation_of({"v"}) == plain.derivation_of({"v"})
    with pytest.raises(InputError, match="sigma"):
        fits("v\n1\n", absolute=True)


@pytest.mark.parametrize("form", ["returned", "named", "formula", "data"])
def test_complex_residuals_count_as_two_real_ones(form):
    target = np.array([1 + 2j, 2 + 4j])
    keys = {
        "returned": {"residuals": True},
        "named": {"residuals": "miss"},
        "formula": {"residuals": "r", "outputs": {"r": "z - [1 + 2j, 2 + 4j]"}},
        "data": {"fit": {"data": pd.DataFrame({"z": target}), "match": {"z": "z"}}},
    }[form]

    def impedance(a, b):
        z = np.array([1, 2]) * complex(a, b)
        return z - target if form == "returned" else {"z": z, "miss": z - target}

    result = minimize(impedance, {"a": [0, 2, 7], "b": [0, 1.5, 5]}, "nrsa", **keys)
    assert result.fun == pytest.approx(5 * (1 + 0.25))


def test_short_simulations_at_the_start_are_only_failed_calls():
    def simulate(x):
        return {"t": [0, 1 if x < 4 else 9], "v": [x, x]}

    fit = {"data": pd.DataFrame({"t": [5], "v": [6]}), "match": {"v": "v"}, "along": {"t": "t"}}
    starts = [{"x": x} for x in (1, 2, 3)]
    assert minimize(simulate, {"x": list(range(1, 9))}, "nrsa", fit=fit, start=starts).x == {"x": 6}


@pytest.mark.parametrize("algorithm", ["nrsa-model", "nrsa"])
@pytest.mark.parametrize(
    ("data", "more", "words"),
    [("50,1", "", "outside the simulated range"), ("5,1", ", fail_on: {formula: x >= 0}", "fail_on")],
)
def test_a_change_that_fails_every_logged_call_is_said_plainly(here, algorithm, data, more, words):
    fit = "fit: {data: data.csv, match: {v: v}, along: {t: t}}"
    body, config = "return {'t': [0, 9], 'v': [x, y]}", f"algorithm: {algorithm}\nbudget: 6"
    write("data.csv", "t,v\n1,2\n5,1\n")
    model(body, function=fit, config=config)
    run()
    write("data.csv", f"t,v\n1,2\n{data}\n")
    model(body, function=fit + more, config=config)
    said = run(status=1).stderr
    assert words in said
    assert "Traceback" not in said
    assert words in invoke("report", "results/job").stdout
    assert len(calls()) == 6


@pytest.mark.parametrize("goal", ["objective", "fit"])
def test_a_fail_on_that_fails_every_call_ends_without_a_false_diagnosis(here, goal):
    fit = {"data": pd.DataFrame({"v": [0.3]}), "match": {"v": "v"}}
    keys = {"fit": fit} if goal == "fit" else {"objective": "f", "outputs": {"f": "(v - 0.3) ** 2"}}
    for fail_on, budget in ((None, 8), ({"formula": "x > -1"}, 12)):
        result = minimize(
            lambda x: {"v": x},
            {"x": (0.0, 1.0)},
            "nrsa-model",
            budget=budget,
            log="log",
            fail_on=fail_on,
            **keys,
        )
    assert "fail_on" in result.message


@pytest.mark.parametrize("hours", [[0, 8, 16] * 2, [0, 1, 2, 4, 8, 16] * 2, [-2 / 3600, 1 / 3, 30]])
def test_durations_are_the_same_in_every_form(here, hours):
    durations = pd.to_timedelta(hours, unit="h")
    plain = [timedelta(hours=one) for one in hours]
    for data in (
        workbook("data.xlsx", ["t", "v"], *([one, 1] for one in plain)),
        pd.DataFrame({"t": durations, "v": 1}),
        pd.DataFrame({"t": pd.Series(plain, dtype=object), "v": 1}),
        pd.DataFrame({"v": 1}, durations.rename("t")),
    ):
        assert fits(data, along={"t": "t"})[0].places == pytest.approx(3600 * np.array(hours), abs=1e-6)


def test_a_clock_that_may_be_two_replicates_gets_a_warning(here):
    with pytest.warns(InputWarning, match="line 5: 0:00 comes again"):
        fits("t,v\n" + "0:00,1\n8:00,1\n16:00,1\n" * 2, along={"t": "t"})


def edited_workbook(values, percent=(), hidden=()):
    book = openpyxl.load_workbook(workbook("data.xlsx", ["v"], *([value] for value in values)))
    for row in percent:
        book.active.cell(row, 1).number_format = "0%"
    for row in hidden:
        book.active.row_dimensions[row].hidden = True
    book.save("data.xlsx")
    return "data.xlsx"


def test_a_percentage_among_numbers_is_refused_in_a_workbook_as_in_text(here):
    for data in (edited_workbook([85, 88, 0.91], percent=[4]), "v\n85\n88\n91%\n"):
        with pytest.raises(InputError, match="line 4: v is '91%'"):
            fits(data)


def test_a_column_of_percentages_and_hidden_rows_are_mentioned(here):
    with pytest.warns(InputWarning, match="holds 85% is read as 0.85"):
        assert fits(edited_workbook([0.85, 0.91], percent=[2, 3]))[0].measured == (0.85, 0.91)
    with pytest.warns(InputWarning, match="1 hidden row, from row 3"):
        fits(edited_workbook([1, 2, 3], hidden=[3, 9]))


def test_a_table_that_is_not_found_gets_the_true_cause(here):
    with pytest.raises(InputError, match="Only the first sheet, 'Sheet', is read"):
        fits(workbook("data.xlsx", ["Measured on Monday"]))
    with pytest.raises(InputError, match="Line 1 has only blanks between its names"):
        fits("t v\n0 1\n")


def test_a_case_or_a_choice_may_be_called_mean(here):
    assert fits("case,v\nmean,1\npeak,2\n", [Case("mean", {}), Case("peak", {})])[0].measured == (1,)
    write(
        "job.yaml", "function: {variables: {pool: [mean, sum, max]}, objective: y}\nalgorithm: nrsa-model\n"
    )
    with warnings.catch_warnings(action="default"):
        invoke("tell", "job.yaml", write("told.csv", "pool,y\nmean,1\nsum,2\nmax,3\nTotal,6\n"))
    assert [row["pool"] for row in log()] == ["mean", "sum", "max"]
