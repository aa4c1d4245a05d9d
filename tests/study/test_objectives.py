"""Users' objectives. Calls are counted by the objective itself, in calls.txt."""

import re
import sys
from pathlib import Path

import pytest
from support import (
    answers,
    calls,
    invoke,
    is_gone,
    lines,
    log,
    model,
    nrsa,
    rows,
    run,
    start,
    wait_for,
    write,
)

BOWL = "return (x - 3) ** 2 + (y - 1) ** 2"
pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize("algorithm", ["nrsa", "nrsa-plus"])
def test_a_hundred_calls_cover_a_grid_of_a_hundred_with_the_optimum_on_a_bound(algorithm):
    done = run(model("return -x - y", config=f"budget: 100\nalgorithm: {algorithm}"))
    assert sorted(calls()) == [f"{x} {y}" for x in range(10) for y in range(10)]
    assert done.stdout.endswith("x = 9\n  y = 9\n")


def test_a_small_grid_stops_when_exhausted_and_a_rerun_makes_no_call():
    job = model("return x + y", side=3, function="maximize: true, start: {x: 1, y: 0}", config="budget: 50")
    for _ in range(2):
        assert "exhausted" in run(job).stderr
        assert len(calls()) == 9
        assert calls()[0] == "1 0"
        assert answers("results/job")[0]["best_fitness"] == "4.0"


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["nrsa", "nrsa-plus", "cma-es"])
def test_after_sigkill_at_call_40_the_path_is_the_same_and_one_call_is_paid_again(algorithm):
    job = model(
        f"if count == 40 and os.path.exists('hang'): time.sleep(600)\n{BOWL}",
        30,
        config=f"budget: 100\nalgorithm: {algorithm}",
    )
    run(job, "--out", "whole")
    path = calls()
    Path("calls.txt").rename("hang")
    process = start("run", job, "--quiet")
    wait_for(lambda: len(calls()) == 40)
    invoke("export", "results/job", "--format", "csv", "--output", "now")
    process.kill()
    process.communicate()
    assert len(rows("now/evaluations.csv")) == 39
    run(job)
    assert calls() == path[:40] + path[39:]
    assert answers("results/job") == answers("whole/job")


def test_a_higher_budget_pays_for_new_calls_only():
    run(job := model(), "--budget", 30)
    assert "20 new calls, 30 replayed" in run(job, "--budget", 50).stderr
    assert len(set(calls())) == len(calls()) == 50


@pytest.mark.slow
@pytest.mark.parametrize("deterministic", ["true", "false"])
def test_only_a_deterministic_objective_shares_its_values(deterministic):
    config = "budget: 40\ntrials: 4\nalgorithm: [nrsa, random]"
    nrsa(
        "run", model(f"time.sleep(0.005)\n{BOWL}", 4, f"deterministic: {deterministic}", config), "--jobs", 3
    )
    distinct = sum(
        round(int(t["evaluations"]) * (1 - float(t["repeat_share"]))) for t in answers("results/job")
    )
    assert len(calls()) == (16 if deterministic == "true" else distinct)
    assert distinct > 4 * 16


def test_an_edit_is_announced_and_a_version_can_overrule_it():
    body = "import sibling\nreturn sibling.SCALE * x + y"
    write("sibling.py", "SCALE = 1")
    run(model(body, 2))
    write("sibling.py", "SCALE = 2")
    old = re.search(r"changed since.*(version: \"\w+\")", run("job.yaml").stderr)[1]
    assert len(calls()) == len(log()) == 8
    write("sibling.py", "SCALE = 1  # as before")
    run(model(body, 2, old))
    write("sibling.py", "SCALE = 1  # still")
    assert "has been edited" in run("job.yaml").stderr
    assert len(calls()) == 8
    run(model(body, 2, "version: 2"))
    assert len(calls()) == 12


@pytest.mark.posix("it sends POSIX signals")
def test_each_failure_of_a_callable_is_logged_and_the_search_goes_on():
    body = f"""
    if count == 1: raise RuntimeError("no mesh")
    if count == 2: return float("nan")
    if count == 3: return "low"
    if count == 4: sys.exit(2)
    if count == 5: time.sleep(600)
    if count == 6: os.kill(os.getpid(), signal.SIGSEGV)
    {BOWL}"""
    job = model(body, 4, "timeout: 3")
    assert "6 evaluations failed" in run(job).stderr
    for row, words in zip(
        log(), ["no mesh", "NaN", "not a number", "SystemExit", "timed out", "signal 11"], strict=False
    ):
        assert words in row["reason"]
        assert row["value"] == ""
    assert float(answers("results/job")[0]["best_fitness"]) == min(float(row["value"]) for row in log()[6:])
    run(job, "--retry-failed")
    assert answers("results/job")[0]["failures"] == "0"


@pytest.mark.posix("it sends POSIX signals")
def test_a_worker_killed_from_outside_fails_the_trial_which_then_resumes():
    job = model(f"if count == 5: os.kill(os.getpid(), signal.SIGKILL)\n{BOWL}", 4)
    run(job, status=1)
    run(job)
    assert len(calls()) == 17
    assert answers("results/job")[0]["failures"] == "0"


def test_each_failure_of_a_command_is_logged_and_a_timeout_ends_its_children():
    write(
        "sim dir/sim.sh",
        """
        case "$1" in
          "exit code") echo 0; exit 3 ;;
          words) echo converged ;;
          nan) echo nan ;;
          slow) sleep 600 & echo $! > child; wait ;;
          'a; touch $HOME b') printf 'step 1\\n2.5D+00\\r\\n\\n' ;;
        esac
        """,
    )
    variables = "{mode: [exit code, words, nan, slow, silent, 'a; touch $HOME b']}"
    job = write(
        "sim dir/job.yaml",
        f"function: {{command: [sh, sim.sh, '{{mode}}'], timeout: 2, variables: {variables}}}",
    )
    assert "mode = a; touch $HOME b" in run(job).stdout
    reasons = {row["mode"]: row["reason"] for row in log()}
    expected = {
        "exit code": "status 3",
        "words": "converged",
        "nan": "not a number",
        "slow": "timed out",
        "silent": "nothing",
    }
    assert all(words in reasons[mode] for mode, words in expected.items())
    assert answers("results/job")[0]["best_fitness"] == "2.5"
    assert is_gone(int(lines("sim dir/child")[0]))


def test_an_objective_that_always_fails_stops_early_and_runs_clean_once_mended():
    job = model(f"open('licence')\n{BOWL}", config="budget: 100\ntrials: 5")
    message = run(job, "--jobs", 1, status=1).stderr
    assert 'model.py", line 7, in cost' in message
    assert "nrsa_cli" not in message
    assert len(calls()) == 20
    write("licence", "")
    run(job)
    assert {(row["best_fitness"], row["failures"]) for row in answers("results/job")} == {("0.0", "0")}


def test_a_failing_command_shows_its_standard_error():
    command = [sys.executable, "-c", "raise SystemExit('no licence')"]
    write("job.yaml", f"function: {{command: {command}, bounds: [[0, 1]], max_failures: 2}}")
    assert "no licence" in run("job.yaml", status=1).stderr
    assert len(log()) == 2


def test_an_import_error_is_shown_and_costs_no_evaluation():
    model()
    write("model.py", "import absent_library")
    assert "No module named 'absent_library'" in run("job.yaml", status=1).stderr
    assert not log()


@pytest.mark.slow
def test_a_module_with_plain_bounds_may_print_overwrite_and_be_unpicklable():
    write("plant/__init__.py", "")
    write(
        "plant/parts.py",
        "def spoil(x):\n    value = x @ x\n    x[:] = 9\n    print('chatter')\n    return value",
    )
    write("plant/costs.py", "from .parts import spoil\ncost = lambda x: spoil(x)")
    write("job.yaml", "function: {python: 'plant.costs:cost', bounds: [-1, 1]}\ndimension: [1, 2]")
    done = nrsa("sweep", "--config", "job.yaml", "--param", "d", "--values", "2,4")
    assert "chatter" not in done.stdout
    assert "Whether d matters" in done.stdout
    assert {row["x1"] for row in rows("results/sweep-d/solutions.csv")} == {"0.0"}


def test_reports_and_dry_runs_run_no_code():
    run(model(side=2, config="paper_table: II"))
    write("model.py", "open('imported', 'w')")
    invoke("run", "job.yaml", "--dry-run")
    invoke("report", "--format", "html")
    invoke("check", status=1)
    assert not Path("imported").exists()
