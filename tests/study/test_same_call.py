"""Every part agrees on which logged call the config means, whatever has been edited since."""

import io
import json
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest
from support import calls, invoke, log, nrsa, rows, run, script_job, start, wait_for, write

from nrsa_cli import Study

pytestmark = pytest.mark.usefixtures("here")

X, Y = "x: {low: 0, high: 1}", "y: {low: 0, high: 4, step: 1, was: 2}"
LEVELS = "levels: {coarse: {cells: 4, cost: 0.2}, fine: {cells: 16}}"


def python_job(variables=X, function="", config="algorithm: nrsa-model\nbudget: 4", floor=1):
    write(
        "model.py",
        f"""
        def f(x, y=2, cells=16, load=0):
            with open("calls.txt", "a") as file:
                print(float(x), float(y), cells, load, file=file)
            return {floor} + (x - 0.3) ** 2 + (y - 2) ** 2 + load + 1 / cells
        """,
    )
    write(
        "job.yaml", f"function: {{python: 'model.py:f', variables: {{{variables}}}, {function}}}\n{config}\n"
    )


def every_answer():
    """What the summary, the status and the report say."""
    return [run().stdout, invoke("status", "results/job").stdout, invoke("report", "results/job").stdout]


@pytest.mark.parametrize("levels", [LEVELS, LEVELS.replace("16}", "16, was: true}")])
def test_levels_do_not_vouch_for_an_edit_that_adds_a_variable(levels):
    python_job(function=levels)
    run()
    python_job(f"{X}, {Y}", levels, floor=5)
    assert "kept, but not used" in run().stderr
    assert Study.open("results/job").result.fun > 5


@pytest.mark.parametrize(
    "function", [LEVELS, "", "deterministic: true", "cases: {a: {load: 0}, b: {load: 1}}"]
)
def test_a_variable_with_was_repeats_no_input(function):
    steps = "x: {low: 0, high: 1, step: 0.5}"
    python_job(steps, function, "algorithm: nrsa-model\nbudget: 3")
    run()
    python_job(f"{steps}, {Y}", function, "algorithm: nrsa-model\nbudget: 15")
    run()
    assert len(calls()) == len(set(calls())) > 3
    assert Study.open("results/job").result.x == {"x": 0.5, "y": 2}


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("cases: {a: {load: 0}}", "cases: {a: {load: 50}}"),
        (LEVELS, LEVELS.replace("4,", "0.01,").replace("16", "0.02")),
    ],
)
def test_an_export_gives_only_its_calls_that_count(before, after):
    for function in (before, after):
        python_job(function=function)
        run()
    shutil.copy("results/job/evaluations.csv", "earlier.csv")
    python_job(function=f"known: earlier.csv, {after}", floor=60)
    assert "calls left out" in run("job.yaml", "--out", "other").stderr
    assert 50 < Study.open("other/job").result.fun < 60


def test_an_assumption_goes_wherever_the_answer_goes():
    python_job()
    run()
    python_job(f"{X}, {Y}", "warm_start: true", floor=5)
    assert ["taken to have changed with its variables" in said for said in every_answer()] == [True] * 3
    shutil.copytree("results/job", "away/job")
    assert "taken to have changed" in invoke("report", "away/job").stdout


def job_with_file(argument, script="print(int(x) + int(open('model.lp').read()))", budget=2):
    script_job(script, config=f"algorithm: nrsa\nbudget: {budget}")
    write("job.yaml", Path("job.yaml").read_text().replace("'{x}'", f"'{{x}}', '{argument}'"))


@pytest.mark.parametrize("argument", ["model.lp", "--model=model.lp", "./model.lp"])
def test_a_file_that_an_argument_names_is_part_of_the_call(argument):
    job_with_file(argument)
    for offset, count in ((10, 2), (20, 4), (10, 4)):
        write("model.lp", str(offset))
        run()
        assert len(calls()) == count
        assert offset < Study.open("results/job").result.fun < offset + 4


@pytest.mark.parametrize("is_there", [False, True])
def test_a_file_that_the_command_writes_starts_no_revision(is_there):
    if is_there:
        write("out.txt", "old")
    said = ""
    for budget in (1, 1, 2, 2, 3):
        job_with_file("--out=out.txt", "print(x, file=open('out.txt', 'a')); print(x)", budget)
        said += run().stderr.replace("Warning: 1 trial stopped", "")
        assert len(calls()) == budget
    assert said.count("Warning") == said.count("the command writes out.txt") == 1


def test_an_edit_to_such_a_file_during_a_run_stops_it():
    edits = "if len(open(HERE / 'calls.txt').readlines()) == 2: open('model.lp', 'w').write('100')\n"
    job_with_file("model.lp", f"print(int(x) + int(open('model.lp').read()))\n{edits}", budget=3)
    write("model.lp", "1")
    assert "model.lp has changed since this run began" in run(status=2).stderr
    assert len(calls()) == 2
    run()
    assert Study.open("results/job").result.fun > 100


def test_an_export_from_before_an_edit_to_a_case_is_taken_elsewhere_with_a_warning():
    python_job(function="cases: {a: {load: 1}}")
    run()
    shutil.copy("results/job/evaluations.csv", "earlier.csv")
    python_job(function="cases: {a: {load: 50}}, known: earlier.csv")
    assert "its rows are taken to be for load = 50" in run("job.yaml", "--out", "other").stderr


@pytest.mark.parametrize(
    ("load", "floor", "variables"),
    [(50, 1, X), (1, 50, X), (1, 50, f"{X}, {Y}")],
    ids=["case", "code", "was"],
)
def test_the_log_rules_out_an_export_from_before_an_edit(load, floor, variables):
    python_job(function="cases: {a: {load: 1}}")
    run()
    shutil.copy("results/job/evaluations.csv", "earlier.csv")
    python_job(variables, f"cases: {{a: {{load: {load}}}}}, known: earlier.csv", floor=floor)
    assert "earlier.csv: 4 rows left out" in run().stderr
    assert "1 reused" in run().stderr
    assert Study.open("results/job").result.fun > 50
    shutil.copy("results/job/evaluations.csv", "earlier.csv")
    assert "The log shows" not in run().stderr


@pytest.mark.slow
@pytest.mark.posix("a folder in use cannot be renamed")
def test_a_project_that_is_renamed_during_a_run_is_not_made_again():
    script_job("HERE.rename(HERE.with_name('moved')); print(x)", function="keep: all")
    old = Path.cwd()
    said = nrsa("run", "job.yaml", status=2).stderr
    assert "Traceback" not in said
    assert not old.exists()


def test_a_file_that_an_earlier_release_did_not_watch_is_adopted(monkeypatch):
    job_with_file("model.lp")
    write("model.lp", "10")
    with monkeypatch.context() as earlier:
        earlier.setattr("nrsa_cli.study.log.argument_files._named_paths", lambda function: [])
        run()
    run()
    assert len(calls()) == 2
    write("model.lp", "20")
    assert "has changed" in run().stderr


WAITING = """
while not (HERE / "go").exists(): time.sleep(0.02)
for name in "ab": pathlib.Path(name).write_text(x)
"""


def detached_job(case="dwon", outputs="a: {file: a}", objective="a"):
    keys = f"detach: true, cases: {{{case}: {{load: 1}}}}, outputs: {{{outputs}}}, objective: {objective}"
    script_job(WAITING, "{x: [1]}", keys, "budget: 1")


@pytest.mark.slow
@pytest.mark.posix("it sends POSIX signals")
@pytest.mark.parametrize("has_ended", [False, True])
@pytest.mark.parametrize(
    "edit", [{"case": "down"}, {"outputs": "a: {file: a}, b: {file: b}", "objective": "b"}]
)
def test_an_edit_beside_a_detached_call_costs_no_call(edit, has_ended):
    def status():
        return json.loads(invoke("status", "results/job", "--json").stdout)

    detached_job()
    with start("run", "job.yaml") as first:
        wait_for(calls)
        first.kill()
    detached_job(**edit)
    if has_ended:
        write("go", "")
        wait_for(lambda: status()["uncollected"])
    with start("run", "job.yaml") as second:
        wait_for(lambda: second.poll() is not None or status()["running"])
        time.sleep(0.5)
        write("go", "")
        assert second.wait() == 0
    assert len(calls()) == status()["finished"] == len(log()) == 1
    assert status()["best"] == 1


def by_hand(keys="objective: y"):
    write("job.yaml", f"function: {{variables: {{{X}}}, {keys}}}\nalgorithm: nrsa-model\nbudget: 5000\n")


def tell(table, *flags, status=0):
    pd.DataFrame(table).to_csv("form.csv", index=False)
    return invoke("tell", "job.yaml", "form.csv", *flags, status=status)


def two_told():
    by_hand()
    form = pd.read_csv(io.StringIO(invoke("ask", "job.yaml", "-n", 2).stdout)).assign(y=[5.0, 1.0])
    tell(form)
    return form


def test_a_correction_never_replaces_another_id_in_silence():
    form = two_told()
    said = tell(form.assign(x=form["x"][1])[:1], "--correct", status=2).stderr
    assert "id 2 was told at these settings too" in said
    assert Study.open("results/job").result.fun == 1


def test_two_swapped_settings_can_be_corrected():
    form = two_told()
    assert (
        "2 corrected, 0 told before, 0 pending"
        in tell(form.assign(x=form["x"][::-1].values), "--correct").stderr
    )
    assert Study.open("results/job").result.x == {"x": pytest.approx(form["x"][0])}


def test_a_front_of_too_few_draws_has_no_dominated_point():
    by_hand("objectives: {a: min, b: min}, noisy: true")
    said = tell({"x": [0.1, 0.4, 0.6, 0.9], "a": [9, 1, 2, 3], "b": [9, 3, 2, 1]}).stdout
    for words in (said, invoke("status", "results/job").stdout, invoke("report", "results/job").stdout):
        assert "too few draws to estimate the front" in words
    assert [float(row["x"]) for row in rows("results/job/front.csv")] == [0.4, 0.6, 0.9]
    assert Study.open("results/job").result.front["x"].tolist() == [0.4, 0.6, 0.9]


def test_a_row_is_compared_only_with_those_near_it(monkeypatch):
    from nrsa_cli.study.manual import row_matcher

    compared, rank = [], row_matcher._rank
    monkeypatch.setattr(row_matcher, "_rank", lambda *arguments: compared.append(1) or rank(*arguments))
    by_hand()
    table = {"x": [k / 300 for k in range(300)], "y": range(300)}
    tell(table)
    assert "300 told before" in tell(table).stderr
    assert len(compared) < 4 * 300


def test_a_case_with_the_same_input_counts_though_no_search_asks_for_it():
    def with_cases(second, seed):
        function = (
            f"cases: {{a: {{price: 1}}, {second}: {{price: 2}}}}, objective: bill, "
            "outputs: {v: 'v (\\S+)', bill: {formula: v * price}}"
        )
        config = f"algorithm: random\nbudget: 3\nseed: {seed}"
        script_job("print('v', x)", "{x: {low: 0, high: 1}}", function, config)

    with_cases("b", seed=1)
    run()
    with_cases("c", seed=2)
    run()
    study = Study.open("results/job")
    assert len(calls()) == study.calls["x"].nunique() == 6
    assert study.result.fun == pytest.approx(2 * min(map(float, calls())))
