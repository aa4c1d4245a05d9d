"""After an edit, the summary, the files, the report and Study still give one answer, and it is the right
one.
"""

import io
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, calls, invoke, log, rows, run, write

from nrsa_cli import InputError, Study, minimize

MODEL = """
import random

def cost(x, load=0, wall=1, seed=None):
    with open("calls.txt", "a") as file:
        print(repr(x), load, wall, file=file)
    noise = 0 if seed is None else random.Random(seed).gauss(0, 0.1)
    return load + (x - 0.3) ** 2 + (wall - 1) ** 2 + noise
"""
X, WALL = "x: {low: 0, high: 1}", "wall: {low: 0.5, high: 2, was: 1}"


@pytest.fixture(autouse=True)
def model(here):
    write("model.py", MODEL)


def job(
    function="", config="algorithm: random\nbudget: 8", variables=X, name="job", code="python: model.py:cost,"
):
    return write(f"{name}.yaml", f"function: {{{code} variables: {{{variables}}}, {function}}}\n{config}\n")


def loads(heavy):
    return f"cases: {{light: {{load: 1}}, heavy: {{load: {heavy}}}}}"


def answer(name="job"):
    result = Study.open(f"results/{name}").result
    reported = re.search(r" = (\S+), from", invoke("report", f"results/{name}").stdout)[1]
    assert float(reported) == pytest.approx(result.fun, rel=1e-5)
    return result.fun


def test_calls_with_another_value_of_a_case_do_not_count():
    run(job(loads(2)))
    run(job(loads(100)))
    run(job(loads(7), name="other"))
    assert 100 <= answer() < 101
    assert 7 <= answer("other") < 8
    assert "had another case, or other values in it" in invoke("report", "results/job").stdout
    Path("results/store.sqlite").unlink()
    assert 100 <= answer() < 101


@pytest.mark.parametrize("code", ["python: model.py:cost,", "command: [sh, sim.sh, '{x}', '{load}'],"])
def test_a_warm_start_with_a_new_variable_leaves_out_the_old_load(code):
    write("sim.sh", 'echo "$2"')
    run(job(loads(2), code=code))
    code = code.replace("'{load}'", "'{load}', '{wall}'")
    done = run(job(f"{loads(100)}, warm_start: true", variables=f"{X}, {WALL}", code=code))
    assert "had another case, or other values in it" in done.stderr
    assert float(rows("results/job/solutions.csv")[0]["best_fitness"]) >= 100
    assert answer() >= 100


@pytest.mark.posix("its simulator is a script for a POSIX shell")
def test_the_release_s_rows_are_told_apart_by_their_loads_too(here, monkeypatch):
    shutil.copytree(ROOT / "tests/fixtures/format-3", here, dirs_exist_ok=True)
    monkeypatch.setenv("CALLS", str(here / "calls.txt"))
    for name, old, new in (("cases", "load: 2", "load: 100"), ("deck", "load: 40", "load: 400")):
        config = Path(f"{name}.yaml")
        first = config.read_text()
        for text, count in ((first.replace(old, new), 8), (first, 0)):
            config.write_text(text)
            Path("calls.txt").write_text("")
            run(config, "--out", "stored")
            assert len(calls()) == count
            best = float(rows(f"stored/{name}/solutions.csv")[0]["best_fitness"])
            assert Study.open(f"stored/{name}").result.fun == best


@pytest.mark.parametrize("algorithm", ["nrsa-model", "random"])
def test_a_short_second_run_of_a_noisy_study_adds_to_its_estimate(algorithm):
    run(job("noisy: true", f"algorithm: {algorithm}\nbudget: 40"))
    assert Study.open("results/job").result.fun == float(rows("results/job/solutions.csv")[0]["best_fitness"])
    said = run("job.yaml", "--seed", 1, "--budget", 3).stdout
    result = Study.open("results/job").result
    assert result.nfev == 43
    assert abs(result.fun - (result.x["x"] - 0.3) ** 2) < 3 * result.fun_error < 0.3
    assert "from all 43 logged calls" in said


def test_a_corrected_known_result_changes_every_answer_and_so_does_undoing_that():
    for value in (-5.0, 5.0, -5.0):
        write("known.csv", f"x,value\n0.9,{value}\n")
        done = run(job("known: known.csv"))
        expected = min(value, *(float(row["value"]) for row in log()))
        assert f" = {expected}, from" in done.stdout
        assert float(rows("results/job/trials.csv")[0]["best_fitness"]) == expected
        assert answer() == expected
        assert ("'known' has changed" in done.stderr) == (value == 5)
    assert len(calls()) == 8


def test_a_value_that_only_a_formula_uses_costs_no_call():
    for price in (2, 5):
        cases = (
            f"cases: {{cheap: {{price: 1}}, dear: {{price: {price}}}}}, outputs: "
            f"{{bill: {{formula: value * price}}}}"
        )
        done = run(job(cases))
        assert "To spend them" not in done.stderr
        assert answer() == price * min((float(line.split()[0]) - 0.3) ** 2 for line in calls())
    assert len(calls()) == 8


@pytest.mark.parametrize(
    ("algorithm", "function", "variable"),
    [
        ("random", "start: {x: 3}", "{low: 0.1, high: 10, log: true}"),
        ("asa", "start: {x: 3e-7}", "{low: 1e-7, high: 9e-7}"),
        ("cobyqa", "start: {x: 0.3}", "{low: 0.1, high: 1.7}"),
        ("nrsa-model", "residuals: r, outputs: {r: {formula: value}}", "{low: 1, high: 10, log: true}"),
    ],
)
def test_a_point_that_was_tried_is_not_paid_for_again_with_other_last_digits(algorithm, function, variable):
    invoke("try", job(function, f"algorithm: {algorithm}\nbudget: 1", f"x: {variable}"))
    run()
    assert len(calls()) == 1


def test_minimize_begins_exactly_at_its_start():
    result = minimize(lambda x: x, {"x": {"low": 0.1, "high": 10, "log": True}}, "random", budget=2, x0=[3.0])
    assert result.history["x"][0] == 3.0


def tell_all(**changes):
    form = pd.read_csv(io.StringIO(invoke("ask", "job.yaml", "--pending").stdout))
    form.assign(value=form["x"] + form["load"], **changes).to_csv("form.csv", index=False)
    return invoke("tell", "job.yaml", "form.csv")


def test_results_by_hand_outlast_a_new_variable_but_not_a_changed_case():
    invoke("ask", job(loads(2), code=""), "-n", 3)
    tell_all()
    first = answer()
    invoke("ask", job(loads(2), variables=f"{X}, {WALL}", code=""), "--pending")
    assert answer() == first
    assert rows("results/job/solutions.csv")[0]["wall"] == "1.0"
    done = invoke("ask", job(loads(100), variables=f"{X}, {WALL}", code=""), "--pending")
    assert "3 had another case, or other values" in done.stderr
    assert done.stdout.count("heavy") == 3
    assert "load is 2 here" in invoke("tell", "job.yaml", "form.csv", status=2).stderr
    tell_all()
    assert answer() == pytest.approx(first + 98)


def test_the_summary_says_where_a_trial_s_answer_is_not_the_study_s():
    run(job(config="algorithm: nrsa-model\nbudget: 12"))
    said = run(job(config="algorithm: random\nbudget: 2")).stdout
    study = Study.open("results/job")
    best = study.calls.loc[study.calls["value"].idxmin()]
    assert f" = {study.result.fun}, from call {best['call']}," in said
    assert f"with {rows('results/job/solutions.csv')[0]['best_fitness']}; see solutions.csv" in said
    assert f"from call {best['call']}." in invoke("report").stdout
    assert float(log()[best["call"] - 1]["value"]) == study.result.fun


def test_a_study_opens_without_its_code_and_says_which_to_choose():
    run(job())
    Path("model.py").unlink()
    assert Study.open("results").calls["call"].tolist() == list(range(1, 9))
    first = minimize(lambda x: x @ x, [(0, 1)] * 2, budget=5, log="results")
    with pytest.raises(InputError, match="several studies"):
        Study.open("results")
    assert Study.open("results", function="objective").result.x.tolist() == first.x.tolist()
    with pytest.raises(InputError, match="Give a folder"):
        Study.open("nowhere")


@pytest.mark.parametrize("code", ["python: model.py:cost,", "command: [sh, sim.sh, '{x}', '{wall}'],"])
def test_fixing_a_variable_at_a_whole_number_pays_for_no_logged_point(code):
    write("sim.sh", 'echo "$*" >> calls.txt; echo "$2"')
    for x, budget in (("{low: 0, high: 2, step: 1}", 6), ("1", 2)):
        run(job("deterministic: true", f"budget: {budget}", f"x: {x}, wall: [1, 2]", code=code))
    assert len(calls()) == 6
    assert len(Study.open("results/job").calls) == 2


def test_a_renamed_case_keeps_its_calls():
    run(job(loads(2)))
    run(job(loads(2).replace("heavy", "full")), "--seed", 1)
    assert len(Study.open("results/job").calls) == 32
    assert "left out" not in invoke("report").stdout


def test_the_report_and_the_file_account_for_every_call_that_is_left_out():
    run(job(loads(2)))
    write("model.py", MODEL + "# edited")
    run(job(loads(2)), "--seed", 1)
    run(job(loads(3)), "--seed", 2)
    report = invoke("report").stdout
    for words in (
        "16 came from other code",
        "8 had another case",
        "8 belonged to a point",
    ):
        assert words in report
    assert [int(row["call"]) for row in log() if row["in_study"] == "true"] == list(range(33, 49))
