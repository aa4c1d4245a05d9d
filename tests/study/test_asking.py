"""`explore`, `predict` and `sensitivity`, as users meet them."""

import csv
import io
import math
import pickle
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist
from support import calls, invoke, log, model, run, shell_job, write

from nrsa_cli import Optimizer, Study, minimize
from nrsa_cli.errors import InputError, InputWarning
from nrsa_cli.surrogates.surrogate import Surrogate

pytestmark = pytest.mark.filterwarnings("error::nrsa_cli.errors.InputWarning", "ignore:g never varied")

SQUARE = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
BEAM = {
    "width": (10.0, 60.0),
    "height": (20.0, 150.0),
    "material": ["steel", "aluminium"],
    "paint": (0.0, 1.0),
}
GOAL = {"objective": "mass", "constraints": {"stress": {"max": 150}}}


def beam(width, height, material, paint):
    mass = width * height * (7.8 if material == "steel" else 2.7) / 1000
    return {
        "label": material,
        "mass": mass,
        "stress": 6e6 / (width * height**2),
        "is_tall": height > 99,
        "g": 9.8,
    }


def explored(folder, function, variables, budget, method="explore", **keys):
    minimize(function, variables, method, budget=budget, log=folder, **keys)
    return Study.open(folder)


def printed(*arguments):
    return list(csv.DictReader(io.StringIO(invoke("predict", *arguments).stdout)))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beam")
    minimize(beam, BEAM, "explore", budget=40, log=folder, **GOAL)
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return Study.open(folder)


def test_every_output_that_is_a_number_is_predicted_with_an_interval(study):
    point = {"width": 20, "height": 90, "material": "steel", "paint": 0.5}
    (row,) = study.predict(point).to_dict("records")
    assert list(row) == [
        *BEAM,
        *(name + end for name in ("mass", "stress", "g") for end in ("", "_low", "_high")),
    ]
    for name in ("mass", "stress", "g"):
        assert row[name] == pytest.approx(beam(**point)[name], rel=1e-3)
        assert row[f"{name}_low"] <= row[name] <= row[f"{name}_high"]


def test_points_may_come_in_any_form(study):
    points = [{"width": 20, "material": "steel"}, {"width": 30, "material": "aluminium"}]
    table = study.predict(points)
    assert list(table["height"]) == [study.result.x["height"]] * 2
    framed = study.predict(pd.DataFrame(points, ["one", "two"]))
    assert list(framed.index) == ["one", "two"]
    assert list(framed["mass"]) == list(table["mass"])
    assert list(study.predict(table[list(BEAM)].to_numpy())["mass"]) == list(table["mass"])
    assert list(study.predict([]).columns) == list(table.columns)
    assert list(study.predict(study.calls)["stress"]) == list(study.calls["stress"])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["widht=3"], "Did you mean 'width'"),
        (["width=wide"], "width cannot be 'wide'. Give a number"),
        (["width=inf"], "width cannot be 'inf'"),
        (["width="], "width has no value"),
        (["material=wood"], "Choose from: steel, aluminium"),
        (["width"], "NAME=VALUE"),
        (["width=20", "width=30"], "given twice"),
        (["--points", "gap.csv"], "gap.csv, line 3: height has no value"),
        (["--points", "gap.csv", "width=20"], "has a column too"),
        (["--points", "other.csv"], "no header row"),
    ],
)
def test_a_bad_point_is_refused(here, folder, arguments, words):
    write("gap.csv", "width,height\n20,30\n21,\n")
    write("other.csv", "a,b\n1,2\n")
    assert words in invoke("predict", folder, *arguments, status=2).stderr


def test_the_command_fills_in_the_best_design(here, folder, study):
    (best,) = printed(folder)
    assert float(best["mass"]) == study.result.fun
    write("points.csv", "My points\n\nwidth;height\n20,5;90\n30;80,25\n")
    rows = printed(folder, "--points", "points.csv", "material=steel")
    assert [float(row["mass"]) for row in rows] == pytest.approx([14.391, 18.7785], rel=1e-3)
    assert {row["paint"] for row in rows} == {best["paint"]}
    write("units.csv", "width;height\nmm;1/m\n20,5;90\n30;80,25\n")
    with warnings.catch_warnings(action="default"):
        assert printed(folder, "--points", "units.csv", "material=steel") == rows
    write("choices.csv", "material\nsteel\naluminium\n")
    assert [row["material"] for row in printed(folder, "--points", "choices.csv")] == BEAM["material"]


def test_it_warns_outside_the_bounds_and_of_a_misspelt_column(study):
    with pytest.warns(InputWarning, match="point 2 of 2, width = 70 lies outside its bounds, 10 to 60"):
        study.predict([{"width": 60}, {"width": 70}])
    with pytest.warns(InputWarning, match="width = 70 lies outside .*, and height = 5 lies outside"):
        study.predict([{"width": 70, "height": 5}])
    with pytest.warns(InputWarning, match="no column 'height'"):
        study.predict(pd.DataFrame({"width": [20], "hieght": [30]}))


@pytest.mark.parametrize("failure", [math.nan, 1e30, math.inf])
def test_it_warns_where_calls_have_failed_and_learns_from_the_others(here, failure):
    with pytest.warns() if failure == 1e30 else np.errstate():
        study = explored(here, lambda a, b: failure if a > 0.7 else a + b, SQUARE, 40)
    assert study.predict({"a": 0.2, "b": 0.5})["value"][0] == pytest.approx(0.7, abs=1e-3)
    what = "failed" if math.isnan(failure) else "given a penalty in place of value"
    with pytest.warns(InputWarning, match=f"{what} nearby"):
        study.predict({"a": 0.9, "b": 0.5})
    with pytest.warns(InputWarning, match=f"Of 40 results, {(study.calls['a'] > 0.7).sum()} have {what}"):
        study.sensitivity()


def test_too_few_calls_are_named(here):
    with pytest.raises(InputError, match="at least 3 calls"):
        explored(here, lambda a, b: a, SQUARE, 2).predict({})


def test_an_interaction_has_its_indices(here):
    """The product has the variance 16/9, and c has 3/9."""
    study = explored(here, lambda x: 4 * x[0] * x[1] + x[2], [(-1, 1)] * 3, 30)
    found, totals = study.sensitivity(), np.array([16, 16, 3]) / 19
    assert list(found.columns) == ["output", "variable", "first", "total", "total_low", "total_high"]
    assert list(found["output"]) == ["value"] * 3
    assert list(found["total"]) == pytest.approx(totals, abs=0.01)
    assert list(found["first"]) == pytest.approx([0, 0, 3 / 19], abs=0.01)
    assert list(study.predict(np.array([0.5, 0.5, 0]))["value"]) == pytest.approx([1], abs=0.01)


@pytest.mark.slow
def test_the_report_has_the_same_indices_from_one_fit_and_says_what_could_be_fixed(
    folder, study, monkeypatch
):
    found, fits, fit = study.sensitivity().set_index(["output", "variable"]), [], Surrogate.fit
    monkeypatch.setattr(Surrogate, "fit", lambda *arguments: fits.append(1) or fit(*arguments))
    page = invoke("report", folder, "--format", "html").stdout
    assert len(fits) == 2
    assert "How good the model is" in page
    table = invoke("report", folder, "--table", "sensitivity").stdout
    cells = [[cell.strip() for cell in line.split("|")[1:5]] for line in table.splitlines()]
    assert [
        "stress",
        "height",
        *(f"{found[key]['stress', 'height']:.3f}" for key in ("first", "total")),
    ] in cells
    assert (
        f"1 variable could be fixed, as at the best design: paint = {study.result.x['paint']:.4f}"[:-1]
        in table
    )
    assert "explore" not in table
    assert (
        f"{found['total']['mass', 'height']:.0%} |"
        in invoke("report", folder, "--table", "importance").stdout
    )


def test_calls_that_cover_little_are_said_to_and_explore_mends_that(here):
    def bowl(x):
        return float(x @ x)

    with pytest.warns(InputWarning, match="algorithm: explore"):
        explored(here, bowl, [(-1, 3)] * 4, 25, "cobyqa").sensitivity()
    assert "'algorithm: explore'" in invoke("report", here, "--table", "sensitivity").stdout
    found = explored(here, bowl, [(-1, 3)] * 4, 40, warm_start=True).sensitivity()
    assert list(found["total"]) == pytest.approx([0.25] * 4, abs=0.01)


@pytest.mark.parametrize("keys", [{}, {"objective": "sag"}, {"objective": "sag", "combine": "mean"}])
def test_each_case_is_predicted(here, keys):
    cases = {"down": {"load": 1.0}, "up": {"load": -1.0}}
    study = explored(
        here, lambda a, b, load: {"sag": load * (a - b), "mass": a}, SQUARE, 20, cases=cases, **keys
    )
    row = study.predict({"a": 0.3, "b": 0.35}).iloc[0]
    expected = {"sag[down]": -0.05, "sag[up]": 0.05, "mass[down]": 0.3, "mass[up]": 0.3}
    expected |= {"sag": 0 if "combine" in keys else 0.05} if keys else {}
    assert {name: row[name] for name in row.index[2::3]} == pytest.approx(expected, abs=1e-3)


def test_with_noise_the_mean_is_predicted(here):
    def shaky(a, seed):
        return a + np.random.default_rng(seed).normal(0, 0.3)

    study = explored(here, shaky, {"a": [0, 1, 2, 3]}, 80, noisy=True)
    assert set(Counter(study.calls["a"]).values()) == {20}
    table = study.predict([0, 1, 2, 3])
    assert list(table["value"]) == pytest.approx([0, 1, 2, 3], abs=0.2)
    assert (table["value_high"] - table["value_low"]).between(0.05, 0.5).all()


@pytest.mark.slow
def test_rules_conditions_steps_and_choices_are_kept(here):
    variables = SQUARE | {"n": {"low": 0, "high": 8, "step": 2}, "kind": ["plain", "ribbed"]}
    variables["rib"] = {"low": 1, "high": 2, "when": "kind == 'ribbed'"}
    study = explored(
        here, lambda a, b, n, kind, rib=None: a + (rib or 0), variables, 50, rules=["a + b <= 1"]
    )
    made = study.calls
    assert (made["a"] + made["b"] <= 1).all()
    assert set(made["n"]) == {0, 2, 4, 6, 8}
    assert list(made["rib"].isna()) == list(made["kind"] == "plain")
    table = study.predict([{"a": 0.2, "b": 0, "kind": kind, "rib": 1.5} for kind in variables["kind"]])
    assert list(table["value"]) == pytest.approx([0.2, 1.7], abs=0.02)
    assert study.sensitivity().sort_values("total")["variable"].iloc[-1] == "kind"
    with pytest.raises(InputError, match="'rib' is active"):
        study.predict({"kind": "ribbed"})
    with pytest.warns(InputWarning, match="a \\+ b <= 1"):
        study.predict({"a": 0.9, "b": 0.9})


@pytest.mark.slow
def test_a_mixture_is_explored_on_its_surface(here):
    study = explored(here, lambda x: x[0] ** 2, [(0, 1)] * 4, 40, rules=["x1 + x2 + x3 == 1"])
    assert list(study.calls[["x1", "x2", "x3"]].sum(axis=1)) == pytest.approx([1] * 40)
    with pytest.warns(InputWarning, match="indices are rough"):
        totals = study.sensitivity().set_index("variable")["total"]
    assert totals.idxmax() == "x1"
    assert totals["x4"] < 0.001


def test_the_points_are_spread_whatever_the_budget_and_the_order_of_telling():
    def path(budget):
        return minimize(sum, [(0, 1)] * 2, "explore", budget=budget, seed=0).history[["x1", "x2"]].to_numpy()

    points, optimizer = path(30), Optimizer([(0, 1)] * 2, "explore", seed=0)
    assert pdist(points).min() > 0.1  # of 30 uniform points, the nearest two are about 0.025 apart
    assert path(12).tolist() == points[:12].tolist()
    asked = [optimizer.ask() for _ in range(6)]
    assert np.array([*asked, pickle.loads(pickle.dumps(optimizer)).ask()]).tolist() == points[:7].tolist()


def test_it_fills_the_gaps_that_known_results_leave():
    known = pd.DataFrame(np.random.default_rng(0).random((60, 3)) * [0.5, 1, 1], columns=["a", "b", "value"])
    made = minimize(lambda a, b: a, SQUARE, "explore", budget=8, seed=0, known=known).history
    assert cdist(made[["a", "b"]], known[["a", "b"]]).min() > 0.1


@pytest.mark.parametrize(
    "function", ["", "constraints: {size: {max: 9}}", pytest.param("noisy: true", marks=pytest.mark.slow)]
)
def test_it_needs_no_objective_and_a_search_builds_on_it(here, function):
    body = "return {'note': 'fine', 'cost': (x - 3) ** 2 + y, 'size': x + y}"
    said = run(model(body, 10, function, "algorithm: explore\nbudget: 12\nparallel: 2")).stdout
    assert "has no objective" in said
    assert "best" not in invoke("status", "results/job").stdout
    run("job.yaml", "--budget", 20)
    assert len(set(calls())) == len(calls()) == 20
    report = invoke("report").stdout
    assert "To size: " in report
    assert "best" not in report
    (row,) = printed("results/job", "x=5")
    assert float(row["cost"]) == pytest.approx(4 + int(row["y"]), abs=0.1)
    Path("results/store.sqlite").rename("store.sqlite")
    assert printed("results/job", "x=5") == [row]
    Path("store.sqlite").rename("results/store.sqlite")
    goal = f"objective: cost, warm_start: true, {function}"
    assert "found 20 logged calls" in run(model(body, 10, goal, "algorithm: nrsa-model\nbudget: 3")).stderr
    assert len(log()) == 23


def test_a_programs_outputs_need_no_objective_unless_another_algorithm_does(here):
    outputs = r"outputs: {a: 'a=(\S+)', b: 'b=(\S+)'}"
    script, variable = 'echo "a=$1 b=$(($1 * $1))"', "{x: {low: 1, high: 30, type: int}}"
    refusal = run(shell_job(script, variable, outputs, "algorithm: [explore, random]\nbudget: 8"), status=2)
    assert "must name the output" in refusal.stderr
    run(shell_job(script, variable, outputs, "algorithm: {name: explore}\nbudget: 8"))
    assert float(printed("results/job", "x=12")[0]["b"]) == pytest.approx(144, rel=1e-3)


def test_by_hand_a_person_names_the_outputs(here):
    write("lab.yaml", "function: {variables: {heat: {low: 20, high: 90}}}\nalgorithm: explore\n")
    form = pd.read_csv(io.StringIO(invoke("ask", "lab.yaml", "-n", 8).stdout))
    form.assign(crop=2 * form["heat"], purity=100 - form["heat"], remark="cloudy").to_csv(
        "done.csv", index=False
    )
    assert "8 new results" in invoke("tell", "lab.yaml", "done.csv").stderr
    assert "8 told before" in invoke("tell", "lab.yaml", "done.csv").stderr
    (row,) = printed("results/lab", "heat=50")
    assert [float(row["crop"]), float(row["purity"])] == pytest.approx([100, 50], rel=1e-3)


def test_it_takes_candidates_and_holds_a_variable(here):
    rows = "".join(f"{a / 10},{b / 10}\n" for a in range(11) for b in range(11))
    write("stock.csv", f"a,b\n{rows}")
    variables = "variables: {a: {low: 0, high: 1}, b: {low: 0, high: 1}}"
    write("stock.yaml", f"function: {{{variables}, candidates: stock.csv}}\nalgorithm: explore\n")
    write("free.yaml", f"function: {{{variables}, name: free}}\nalgorithm: explore\n")
    stocked = pd.read_csv(io.StringIO(invoke("ask", "stock.yaml", "-n", 9).stdout))[["a", "b"]]
    assert pdist(stocked).min() > 0.3
    held = pd.read_csv(io.StringIO(invoke("ask", "free.yaml", "-n", 5, "--set", "a=0.25").stdout))
    assert set(held["a"]) == {0.25}
    assert pdist(held[["b"]]).min() > 0.1


def test_a_front_and_a_fit_are_predicted_too(here):
    goals = {"objectives": {"p": "min", "q": "max"}}
    front = explored("front", lambda a, b: {"p": a, "q": a * b}, SQUARE, 20, **goals)
    assert front.predict({"a": 0.5, "b": 0.4})["q"][0] == pytest.approx(0.2, abs=0.01)
    fit = explored("fit", lambda a, b: [a - 2, b - 3], SQUARE, 20, residuals=True)
    assert fit.predict({"a": 0.5, "b": 0.5})["value"][0] == pytest.approx(8.5, abs=0.01)


def test_between_two_limits_the_case_with_the_least_margin_is_predicted(here):
    keys = {"cases": {"lo": {"shift": 0}, "hi": {"shift": 4}}, "constraints": {"v": {"min": 1, "max": 6}}}
    study = explored(
        here, lambda a, b, shift: {"v": 2 * a + b + shift, "y": a}, SQUARE, 24, objective="y", **keys
    )
    table = study.predict(np.random.default_rng(0).random((50, 2)))
    lo = 2 * table["a"] + table["b"]
    expected = np.where(lo - 1 < 6 - (lo + 4), lo, lo + 4)
    assert list(table["v"]) == pytest.approx(expected, abs=0.01)
    tie = study.predict({"a": 0.5, "b": 0.5}).iloc[0]
    assert [tie["v_low"], tie["v_high"]] == pytest.approx([1.5, 5.5], abs=0.01)


def test_an_output_that_never_varied_is_said_to(here):
    study = explored(here, lambda a, b: {"y": a, "leak": 0.0}, SQUARE, 20)
    with pytest.warns(InputWarning, match="leak never varied"):
        study.predict({"a": 1, "b": 1})
    with pytest.warns(InputWarning, match="leak never varied"):
        study.sensitivity()
    report = invoke("report", here).stdout
    assert "leak never varied" in report
    assert "objective has no objective" not in report


@pytest.mark.parametrize("lacking", [{}, {"z": math.nan}])
def test_it_warns_where_one_output_was_lacking(here, lacking):
    study = explored(here, lambda a, b: {"y": a} | (lacking if a > 0.6 else {"z": b}), SQUARE, 20)
    assert study.predict({"a": 0.1, "b": 0.5})["z"][0] == pytest.approx(0.5, abs=0.01)
    with pytest.warns(InputWarning, match="no number for z nearby"):
        study.predict({"a": 0.9, "b": 0.5})
    with pytest.warns(InputWarning, match=f"{(study.calls['a'] > 0.6).sum()} have given no number for z"):
        study.sensitivity()


def test_an_output_that_is_named_like_an_interval_gets_a_prefix(here):
    table = explored(here, lambda a, b: {"y_high": b, "y": a}, SQUARE, 12).predict({"a": 0.2, "b": 0.7})
    assert table.columns.is_unique
    assert list(table.loc[0, ["y_high", "output_y_high"]]) == pytest.approx([0.2, 0.7], abs=0.01)
