"""Calls that outlive nrsa, and nrsa status and nrsa stop."""

import json
import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import calls, invoke, is_gone, lines, log, model, rows, run, start, wait_for, write

# The solver notes its input and its process, and works until the file `go` is there.
SOLVER = """
printf 99 > result.txt
echo $$ >> "$HERE/pids.txt"; echo "$*" >> "$HERE/calls.txt"
until [ -e "$HERE/go" ]; do sleep 0.05; done
[ -e "$HERE/fails" ] && rm "$HERE/fails" && exit 3
echo "$1" > result.txt; touch done
"""
# A queue: its jobs are no processes of the launcher's, and its id of one is the process's number.
SUBMIT = 'setsid -f sh -c \'echo $$ > id; exec sh solver.sh "$@"\' - "$@" > /dev/null 2>&1\n'
SUBMIT += 'until [ -s id ]; do sleep 0.01; done; echo "job $(cat id)"\n'
DIRECT = "command: [sh, solver.sh, '{x}']"
LAUNCHED = "command: [sh, submit.sh, '{x}'], files: solver.sh, wait_for: done"
QUEUED = LAUNCHED + r", queue: {id: 'job (\d+)', cancel: [kill, '{id}'], list: [sh, jobs.sh], every: 0.2s}"


@pytest.fixture(autouse=True)
def solver(here, monkeypatch):
    monkeypatch.setenv("HERE", str(here))
    write("solver.sh", SOLVER)
    write("submit.sh", SUBMIT)
    write(
        "jobs.sh",
        "for job in $(cat pids.txt); do grep -qs solver /proc/$job/cmdline && echo $job; done; true",
    )
    yield
    (here / "go").touch()


def job(function=DIRECT, config="algorithm: nrsa-model\nbudget: 5\nparallel: 3", detach="true"):
    rest = (
        f"name: f, variables: {{x: {{low: 0, high: 1}}}}, outputs: "
        f"{{v: {{file: result.txt}}}}, detach: {detach}"
    )
    write("job.yaml", f"function: {{{function}, {rest}}}\n{config}\n")


def status():
    return json.loads(invoke("status", "results/job", "--json").stdout)


def ended_in_flight(count=3, by="SIGKILL"):
    process = start("run", "job.yaml")
    wait_for(lambda: len(calls()) == count)
    process.send_signal(signal.Signals[by])
    return process.communicate()[1]


def let_them_end():
    Path("go").touch()
    wait_for(lambda: status()["in_flight"] == 0)


def keepers():
    work = str(Path("results/job/work").absolute())
    found = (one for one in psutil.process_iter(["cmdline", "cwd"]) if one.info["cwd"] == work)
    return [one for one in found if "pickle.load(sys.stdin" in " ".join(one.info["cmdline"] or ())]


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def kill_all_work():
    """Ends the solvers and their children, as the end of the machine would."""
    work = Path("results/job/work").absolute()
    while left := [one for one in psutil.process_iter(["cwd"]) if Path(one.info["cwd"] or "").parent == work]:
        kill(left)


def assert_each_ran_once(count=5):
    assert sorted(calls()) == sorted(row["x"] for row in log())
    assert [row["value"] for row in log()] == [row["x"] for row in log()]
    assert len(set(calls())) == count


@pytest.mark.parametrize(("function", "by"), [(DIRECT, "SIGKILL"), (QUEUED, "SIGHUP")])
@pytest.mark.slow
def test_the_next_run_takes_in_the_calls_that_have_ended(function, by):
    job(function)
    ended_in_flight(by=by)
    assert (status()["running"], status()["in_flight"]) == (False, 3)
    let_them_end()
    assert status()["uncollected"] == 3
    done = run("job.yaml", "--parallel", 1)
    assert "3 ended and now logged" in done.stderr
    assert "Warning" not in done.stderr
    assert_each_ran_once()


@pytest.mark.slow
def test_the_next_run_waits_for_those_that_still_run_and_status_shows_it():
    job()
    said = ended_in_flight(by="SIGINT")
    assert "3 detached calls will go on" in said
    assert "nrsa stop results/job" in said
    second = start("run", "job.yaml")
    wait_for(lambda: status()["running"])
    assert invoke("status").stdout.count(": f at x = ") == 3
    report = invoke("report")
    assert "A run is going on, with 3 calls in flight" in report.stdout
    assert "same command" not in report.output
    Path("go").touch()
    assert second.wait() == 0
    assert_each_ran_once()
    assert status() | {"running": False, "finished": 5, "best": min(map(float, calls()))} == status()


@pytest.mark.parametrize("function", [DIRECT, LAUNCHED])
@pytest.mark.slow
def test_calls_that_died_with_the_machine_are_made_again_and_no_half_result_is_taken(function):
    job(function)
    ended_in_flight()
    kill(keepers())
    kill_all_work()
    wait_for(lambda: status()["in_flight"] == 0)
    Path("go").touch()
    run()
    assert len(calls()) == 5 + 3
    assert [row["value"] for row in log()] == [row["x"] for row in log()]


@pytest.mark.slow
def test_a_solver_that_dies_after_its_keeper_is_not_awaited_for_ever():
    job(LAUNCHED, "algorithm: random\nbudget: 1")
    ended_in_flight(1)
    wait_for(lambda: any(Path("results/job/work").glob("*/.nrsa/launch.json")))
    kill(keepers())
    wait_for(lambda: not keepers())
    assert status()["in_flight"] == 1
    second = start("run", "job.yaml")
    wait_for(keepers)
    kill_all_work()
    assert second.wait(60) == 1
    Path("go").touch()
    run()
    assert calls() == [calls()[0]] * 2
    assert rows("results/job/solutions.csv")[0]["best_fitness"] == calls()[0]


@pytest.mark.slow
def test_a_job_is_waited_for_again_when_only_its_keeper_has_died():
    job(QUEUED)
    ended_in_flight()
    wait_for(lambda: invoke("status").stdout.count("(job ") == 3)
    kill(keepers())
    Path("go").touch()
    run()
    assert_each_ran_once()


@pytest.mark.slow
def test_a_file_that_is_still_being_written_is_not_read():
    write("solver.sh", 'echo "$1" >> "$HERE/calls.txt"; { printf 0; sleep 1.5; echo "${1#0}"; } > result.txt')
    job(LAUNCHED.replace("done", "result.txt"), "algorithm: random\nbudget: 1")
    run()
    assert_each_ran_once(1)


@pytest.mark.parametrize("function", [DIRECT, QUEUED])
@pytest.mark.slow
def test_a_time_out_holds_while_nrsa_is_away(function):
    job(f"{function}, timeout: 3s", "algorithm: random\nbudget: 2")
    ended_in_flight(1)
    wait_for(lambda: is_gone(int(lines("pids.txt")[0])))
    let_them_end()
    run()
    assert [row["status"] for row in log()] == ["timeout", "ok"]


@pytest.mark.slow
def test_a_job_that_has_left_the_queue_without_its_file_has_failed():
    job(f"{QUEUED}, latency: 0", "algorithm: random\nbudget: 2")
    Path("fails").touch()
    write("solver.sh", SOLVER.replace('until [ -e "$HERE/go" ]; do sleep 0.05; done', "sleep 2"))
    run()
    assert "has left the queue without writing done" in log()[0]["reason"]


@pytest.mark.slow
def test_a_retry_that_falls_due_meanwhile_is_made_and_costs_no_budget():
    job(f"{DIRECT}, retry: 1", "algorithm: random\nbudget: 2")
    ended_in_flight(1)
    Path("fails").touch()
    let_them_end()
    run()
    assert [row["status"] for row in log()] == ["ok", "ok"]
    assert calls()[0] == calls()[1] != calls()[2]


def test_an_edited_config_does_not_get_the_old_calls_values():
    def with_load(load):
        function = (
            f"steps: [[sh, solver.sh, '{{load}}', '{{x}}']], cases: {{a: {{load: 1}}, b: {{load: {load}}}}}"
        )
        job(function, "algorithm: random\nbudget: 1\nparallel: 2")

    with_load(2)
    ended_in_flight(2)
    with_load(100)
    Path("go").touch()
    run()
    assert rows("results/job/solutions.csv")[0]["best_fitness"] == "100.0"
    with_load(2)
    let_them_end()
    run()
    assert rows("results/job/solutions.csv")[0]["best_fitness"] == "2.0"
    assert len(calls()) == 3


@pytest.mark.parametrize("function", [DIRECT, QUEUED])
@pytest.mark.slow
def test_stop_ends_the_run_and_its_calls_and_they_are_no_failures(function):
    job(function)
    process = start("run", "job.yaml")
    wait_for(lambda: len(calls()) == 3)
    assert "ended the run, and 3 detached calls" in invoke("stop", "results/job").stdout
    assert "will go on" not in process.communicate()[1]
    assert process.returncode == 130
    wait_for(lambda: all(is_gone(int(pid)) for pid in lines("pids.txt")))
    assert status()["in_flight"] == 0
    Path("go").touch()
    run()
    assert [row["status"] for row in log()] == ["ok"] * 5


@pytest.mark.slow
def test_stop_says_so_when_it_cannot_cancel_a_job():
    job(LAUNCHED, "algorithm: random\nbudget: 1")
    ended_in_flight(1)
    wait_for(lambda: list(Path("results/job/work").glob("*/.nrsa/launch.json")))
    assert "nrsa stop" in run("job.yaml", "--fresh", status=2).stderr
    assert "no 'cancel'" in invoke("stop", "results/job", status=1).stderr


@pytest.mark.slow
def test_without_detach_a_folder_that_was_waited_on_stays_and_the_key_is_named():
    job(LAUNCHED, detach="false")
    assert "detach: true" in ended_in_flight(by="SIGHUP")
    Path("go").touch()
    wait_for(lambda: len(list(Path("results/job/work").glob("*/done"))) == 3)
    assert "detach: true" in run().stderr


@pytest.mark.slow
def test_try_and_a_new_goal_heed_the_calls_that_still_run():
    job(DIRECT + ", start: {x: 0.5}")
    ended_in_flight()
    assert "still runs" in invoke("try", "job.yaml", status=2).stderr
    job(DIRECT + ", start: {x: 0.5}, maximize: true")
    process = start("run", "job.yaml")
    wait_for(lambda: status()["running"])
    Path("go").touch()
    assert "leaves its log" in process.communicate()[1]
    assert len(calls()) == len(set(calls()))


@pytest.mark.slow
def test_status_sees_the_calls_of_a_run_without_detach_and_a_log_file_gets_plain_lines():
    model("while count > 6 and not os.path.exists('go'): time.sleep(0.02)\nreturn x + y", config="budget: 9")
    process = start("run", "job.yaml")
    wait_for(
        lambda: len(calls()) == 7 and status()["in_flight"] == 1 and status()["seconds_left"] is not None
    )
    assert (status()["running"], status()["finished"]) == (True, 6)
    time.sleep(0.5)  # the call in flight is now overdue, and two have not begun
    assert status()["seconds_left"] > 0
    Path("go").touch()
    said = process.communicate()[1]
    assert "|" not in said
    assert not list(Path("results/job").glob(".nrsa-run*"))


@pytest.mark.slow
def test_a_python_function_can_be_detached_too():
    body = (
        f"if count == 2: os.kill(int(open({str(Path('pid').absolute())!r}).read()), "
        f"9)\nreturn {{'v': [x, y]}}"
    )
    model(body, function="detach: true, outputs: {s: {formula: sum(v)}}", config="budget: 3")
    process = start("run", "job.yaml")
    write("pid", str(process.pid))
    assert process.wait() == -9
    run()
    assert [float(row["value"]) for row in log()] == [sum(map(int, call.split())) for call in calls()]


@pytest.mark.parametrize(
    ("function", "detach", "words"),
    [(QUEUED, "false", "goes with 'detach"), (QUEUED.replace("(", "").replace(")", ""), "true", "no group")],
)
def test_a_queue_that_cannot_work_is_refused(function, detach, words):
    job(function, detach=detach)
    assert words in run(status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm",
    ["nrsa-model", *(pytest.param(name, marks=pytest.mark.longest) for name in ("nrsa-plus", "cma-es"))],
)
def test_each_point_runs_exactly_once_though_nrsa_is_killed_at_random_instants(algorithm):
    job(config=f"algorithm: {algorithm}\nbudget: 16")
    write("solver.sh", 'echo "$1" >> "$HERE/calls.txt"; sleep 0.5; echo "$1" > result.txt')
    rng = random.Random(0)
    while True:
        process, before = start("run", "job.yaml", "--parallel", rng.choice([1, 2, 4])), len(calls())
        wait_for(lambda: len(calls()) > before or process.poll() is not None)  # noqa: B023
        try:
            assert process.wait(rng.uniform(0, 0.8)) == 0
            break
        except subprocess.TimeoutExpired:
            os.kill(process.pid, signal.SIGKILL)
            process.wait()
    assert_each_ran_once(len(log()))
    assert rows("results/job/trials.csv")[0]["evaluations"] == "16"
