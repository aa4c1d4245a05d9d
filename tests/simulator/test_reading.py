"""A call is made once, however it is read."""

import sqlite3
from pathlib import Path

import pytest
from support import calls, invoke, log, model, rows, run, shell_job, write

from nrsa_cli import minimize
from nrsa_cli.common import limits

SCRIPT = 'echo "mass = $1 kg"; echo "gain = $(($1 * 2))"; echo "t,v\n0,$1\n1,7" > out.csv'


def job(outputs, more="", config="algorithm: nrsa\nbudget: 20"):
    return shell_job(SCRIPT, function=f"keep: none, outputs: {{{outputs}}}, {more}", config=config)


def best():
    return float(rows("results/job/trials.csv")[0]["best_fitness"])


def test_a_mended_pattern_pays_nothing(here):
    job(r"mass: 'mas = (\S+)'", "max_failures: 3")
    run(status=1)
    made = calls()
    job(r"mass: 'mass = (\S+)'")
    run()
    assert sorted(calls()) == ["1", "2", "3"]
    assert calls()[: len(made)] == made
    assert best() == 1


def test_a_new_output_and_a_changed_formula_pay_nothing(here):
    job(r"mass: 'mass = (\S+)'")
    run()
    for formula, expected in (("mass - gain", -3), ("mass + gain", 3)):
        job(rf"mass: 'mass = (\S+)', gain: 'gain = (\S+)', net: {{formula: {formula}}}", "objective: net")
        run()
        assert best() == expected
        assert len(calls()) == 3
    assert {row["gain"] for row in log()} == {"2.0", "4.0", "6.0"}


def test_another_column_of_a_kept_file_pays_nothing(here):
    for column, expected in (("v", 8), ("t", 1)):
        job(f"c: {{file: out.csv, column: {column}}}, total: {{formula: sum(c)}}", "objective: total")
        run()
        assert best() == expected
        assert len(calls()) == 3


def test_the_cost_of_text_that_was_not_kept_is_said_first(here, monkeypatch):
    monkeypatch.setattr(limits, "KEPT_CHARACTERS", 5)
    job(r"mass: 'mass = (\S+)'")
    run()
    job(r"gain: 'gain = (\S+)'")
    assert "3 " in run("job.yaml", "--dry-run").stderr
    assert len(calls()) == 3
    run()
    assert len(calls()) == 6
    assert best() == 2


def test_arrays_are_stored_as_numbers(here):
    body = "return {'curve': [x, y, 0.1]}"
    for formula in ("sum(curve)", "-last(curve)"):
        model(body, side=2, function=f"outputs: {{f: {{formula: {formula}}}}}, objective: f")
        run()
    assert len(calls()) == 4
    assert best() == -0.1
    with sqlite3.connect("results/store.sqlite") as store:
        assert store.execute("PRAGMA user_version").fetchone() == (4,)


def test_try_shows_the_lines_and_a_later_run_takes_its_call(here):
    job(r"mass: 'mass = (\S+)', gain: 'gain = (\S+)'", "objective: mass, constraints: {gain: {min: 5}}")
    shown = invoke("try", "job.yaml", "x=2").stdout
    for words in ("sim.sh 2", "line 1 of standard output: mass = 2 kg", "gain ≥ 5: violated", "budget of 20"):
        assert words in shown
    run()
    assert sorted(calls()) == ["1", "2", "3"]


def test_try_shows_the_nearest_lines_and_reads_a_mended_pattern_for_nothing(here):
    job(r"gain: 'gain: (\S+)'")
    assert "nearest: line 2 of standard output: gain = 4" in invoke("try", "job.yaml", status=1).stdout
    job(r"gain: 'gain = (\S+)'")
    assert "gain = 4" in invoke("try", "job.yaml").stdout
    assert calls() == ["2"]


@pytest.mark.parametrize(("setting", "words"), [("y=1", "'y'"), ("x=9", "'9'"), ("x", "NAME=VALUE")])
def test_try_refuses_a_wrong_setting(here, setting, words):
    job(r"mass: 'mass = (\S+)'")
    assert words in invoke("try", "job.yaml", setting, status=2).stderr
    assert not calls()


def test_a_first_version_says_what_it_adopts(here):
    model(side=2)
    run()
    model(side=2, function="version: one")
    assert "adopts 4 logged calls" in run().stderr
    assert len(calls()) == 4
    model(side=2, function="version: two")
    run()
    assert len(calls()) == 8


def test_a_changed_global_list_is_another_function(here):
    scope = {}
    exec("WEIGHTS = [1.0]\ndef f(x): return WEIGHTS[0] * (1 + x[0])", scope)
    assert minimize(scope["f"], [(0, 1)], d=2, log="log").fun == 1
    scope["WEIGHTS"] = [2.0]
    with pytest.warns(UserWarning, match="has changed"):
        assert minimize(scope["f"], [(0, 1)], d=2, log="log").fun == 2


@pytest.mark.parametrize(("line", "value"), [("mass = 12.5 kg", 12.5), ("3 mm", 3), ("R = 4.7k", None)])
def test_a_unit_is_passed_over_and_a_multiplier_is_not_guessed(here, line, value):
    shell_job(f"echo '{line}'", "{x: 1}")
    run(status=0 if value else 1)
    assert value is None or best() == value


@pytest.mark.parametrize(
    "sign", [r"'\*ERROR'", "{file: run.log, pattern: diverged}", "{formula: cost <= 0}", "[nothing, ERROR]"]
)
def test_a_call_that_fails_with_status_0_is_not_the_best(here, sign):
    script = """
        echo fine > run.log
        if [ $1 = 1 ]; then echo 'cost = 0.0'; echo '*ERROR: diverged' | tee run.log >&2; exit 0; fi
        echo "cost = $1"
    """
    shell_job(script, function=rf"outputs: {{cost: 'cost = (\S+)'}}, fail_on: {sign}")
    run()
    assert best() == 2
    assert sum("fail_on" in row["reason"] for row in log()) == 1


def test_a_penalty_that_keeps_coming_back_suggests_fail_on(here):
    model("return 1e12 if x > 5 else x + y", config="algorithm: random\nbudget: 30")
    assert "fail_on: {formula: value >= 1e+12}" in run().stderr


def test_steps_share_a_folder_and_a_failure_names_its_step(here):
    write("keys.in", "{{ x }}\n")
    write("solve.sh", 'read x; [ $x != 3 ] || exit 4; echo "$x $(cat mesh)" > solved')
    write("post.sh", "(sleep 0.05; awk '{print $1 + $2}' solved > part; mv part done.txt) > /dev/null 2>&1 &")
    write(
        "job.yaml",
        r"""
        function:
          steps:
            - [sh, -c, echo 10 > mesh]
            - {command: [sh, solve.sh], stdin: keys.txt, timeout: 1m}
            - [sh, post.sh]
          templates: {keys.txt: keys.in}
          wait_for: done.txt
          variables: {x: [1, 2, 3]}
          outputs: {f: {file: done.txt, pattern: '(\d+)'}}
        budget: 5
        """,
    )
    run()
    assert best() == 11
    assert [row["x"] for row in log() if "step 2" in row["reason"]] == ["3"]


def test_a_file_that_never_comes_is_a_time_out(here):
    shell_job("echo 1", "{x: 1}", "wait_for: done.txt, timeout: 0.2")
    assert "done.txt" in run(status=1).stderr


def test_linked_files_are_not_copied(here):
    write("weather/july.txt", "5\n")
    shell_job("cat weather/july.txt", function="links: [weather], keep: all")
    run()
    linked = list(Path("results/job/work").glob("*/weather"))
    assert best() == 5
    assert len(linked) == 3
    assert all((path / "july.txt").samefile("weather/july.txt") for path in linked)
    write("weather/july.txt", "66\n")
    assert "has changed" in run().stderr
    assert best() == 66
