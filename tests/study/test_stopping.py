"""A stop never logs a false value, never hides what was paid for, and leaves nothing running."""

import os
import random
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support import (
    COMMAND,
    WINDOWS,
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
    shell_job,
    start,
    wait_for,
    write,
)

pytestmark = pytest.mark.usefixtures("here")

# The solver prints a false value first, so an objective that outlives it would return that.
WITH_SOLVER = """
import subprocess
script = f"echo -999; sleep {PAUSE}; echo {(x - 3) ** 2 + (y - 1) ** 2}"
return float(subprocess.run(["sh", "-c", script], capture_output=True).stdout.split()[-1])
"""


def with_solver(pause, side=10, **options):
    return model(WITH_SOLVER.replace("{PAUSE}", f"{{{pause}}}"), side, **options)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
@pytest.mark.posix("it sends POSIX signals")
def test_an_interrupt_logs_no_half_finished_value_and_shows_the_best_so_far(number):
    job = with_solver("600 if count == 25 else 0")
    run(job, "--budget", 20)
    process = subprocess.Popen(
        [*COMMAND, "run", job, "-q"],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    wait_for(lambda: len(calls()) == 25)
    time.sleep(0.2)
    os.killpg(process.pid, number)
    message, values = process.communicate()[0], [float(row["value"]) for row in log()]
    assert process.returncode == 130
    assert len(values) == 24
    assert min(values) >= 0
    assert "24 logged calls" in message
    assert f"of cost so far has value = {min(values)}" in message
    (solution,) = rows("results/job/solutions.csv")
    assert (solution["status"], float(solution["best_fitness"])) == ("unfinished", min(values))
    assert f"value = {min(values):g}" in invoke("report").stdout


@pytest.mark.posix("its simulator is a script for a POSIX shell")
def test_a_timeout_logs_no_half_finished_value():
    run(with_solver("600 if x == y else 0", 2, function="timeout: 0.5"))
    assert sorted(row["status"] for row in log()) == ["ok", "ok", "timeout", "timeout"]


@pytest.mark.slow
@pytest.mark.longest
@pytest.mark.parametrize("share", range(2))
@pytest.mark.posix("it sends POSIX signals")
def test_a_hundred_stops_at_random_instants_lose_and_falsify_nothing(share):
    job = with_solver("0.03 * os.path.exists('slow')", 60, config="budget: 900\nalgorithm: nrsa-plus")
    run(job, "--out", "whole")
    path, chance = calls(), random.Random(share)
    Path("calls.txt").rename("slow")
    for _ in range(50):
        before = len(calls())
        process = subprocess.Popen(
            [*COMMAND, "run", job, "-q"],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        if chance.random() < 0.8:  # the others fall in the start-up or the replay
            wait_for(lambda: len(calls()) > before or process.poll() is not None)  # noqa: B023
        time.sleep(chance.uniform(0, 0.3 if len(calls()) > before else 1.5))
        os.killpg(process.pid, chance.choice([signal.SIGINT, signal.SIGTERM, signal.SIGKILL]))
        process.communicate()
    assert 40 <= len(calls()) < 900
    Path("slow").unlink()
    run(job)
    assert answers("results/job") == answers("whole/job")
    assert [f"{row['x']} {row['y']}" for row in log()] == path
    assert len(calls()) <= 900 + 50
    assert all(float(row["value"]) == (int(row["x"]) - 3) ** 2 + (int(row["y"]) - 1) ** 2 for row in log())


@pytest.mark.parametrize("algorithm", ["nrsa-model", "nrsa-plus", "cma-es"])
@pytest.mark.slow
def test_sigkill_with_calls_in_flight_costs_only_those(algorithm):
    body = (
        "time.sleep(600 if count > 20 and os.path.exists('hang') else x % 3 / 100)\nreturn (x - 3) ** 2 + y"
    )
    job = model(body, 1000, config=f"budget: 50\nparallel: 8\nalgorithm: {algorithm}")
    write("hang", "")
    process = start("run", job, "--quiet")
    wait_for(lambda: len(calls()) >= (21 if algorithm == "cma-es" else 28))
    time.sleep(0.3)
    process.kill()
    process.communicate()
    Path("hang").unlink()
    started = len(calls())
    assert "leaves its log" not in run(job, "--parallel", 3).stderr
    assert len(log()) == 50
    assert len(calls()) <= 58
    logged = {f"{row['x']} {row['y']}" for row in log()}
    before, after = set(calls()[:started]), set(calls()[started:])
    # A point asked after the last logged result may give way to another, since `parallel` has changed.
    paid_again, given_up = before & after, before - logged
    assert paid_again
    assert len(paid_again | given_up) <= 8
    assert len(given_up) <= (0 if algorithm == "cma-es" else 1)
    assert after <= logged <= before | after


@pytest.mark.parametrize("ending", ["os._exit(0)", "os._exit(3)", "os.abort()"])
def test_an_objective_that_ends_its_process_has_failed_at_that_point_only(ending):
    run(model(f"if x == y: {ending}\nreturn x", side=2))
    assert sorted(row["status"] for row in log()) == ["failed", "failed", "ok", "ok"]


def test_one_objectives_failures_are_not_blamed_on_another():
    write("model.py", "def cost(x): return 1 / max(x, 0)")
    entries = [
        f"{{name: {name}, python: 'model.py:cost', variables: {{x: {x}}}}}"
        for name, x in (("a", -1), ("b", 2))
    ]
    write("job.yaml", f"function: [{', '.join(entries)}]")
    run("job.yaml", "--jobs", 1, status=1)
    assert [row["status"] for row in answers("results/job")] == ["failed", "ok"]


@pytest.mark.slow
def test_a_closed_pipe_fails_no_call():
    job = model(
        "time.sleep(0.01)\nprint('chatter' * 500, flush=True)\nprint('more', file=sys.stderr)\nreturn x", 6
    )
    process = subprocess.Popen([*COMMAND, "run", job], stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    process.stdout.read(10)
    process.stdout.close()
    process.wait()
    assert [row["status"] for row in log()] == ["ok"] * 36


def test_a_full_disk_is_not_logged_as_the_objectives_failure():
    message = run(
        model("if count == 3: raise OSError(28, 'No space left on device')\nreturn x", 2), status=2
    ).stderr
    assert "not logged" in message
    run()
    assert [row["status"] for row in log()] == ["ok"] * 4


def test_a_programs_output_does_not_pass_through_the_disk():
    run(shell_job("ulimit -f 1; echo 5; seq 3000; echo 0.5"))
    assert {row["value"] for row in log()} == {"0.5"}


def test_a_timeout_ends_a_background_job_in_another_process_group():
    run(shell_job("bash -c 'set -m; sleep 600 & echo $! > child; wait'", "{x: 1}", "timeout: 0.5"), status=1)
    wait_for(lambda: is_gone(int(lines("child")[0])), 10)


def test_a_command_that_is_killed_from_outside_gets_a_second_try():
    job = shell_job('if [ "$1" = 2 ]; then kill -9 $$; fi; echo $1')
    run(job, status=1)
    run(job)
    assert calls().count("2") == 2
    assert answers("results/job")[0]["failures"] == "1"


@pytest.mark.posix("it calls os.wait")
def test_an_objective_may_wait_for_all_its_children():
    run(model("try: os.wait()\nexcept ChildProcessError: return x", 2, "timeout: 20"))
    assert {row["status"] for row in log()} == {"ok"}


def test_a_file_with_a_dot_in_its_name_may_use_a_pool():
    write(
        "model.v2.py",
        """
        import multiprocessing
        def double(x): return 2 * x
        def cost(x, method):
            with multiprocessing.get_context(method).Pool(1) as pool:
                return pool.map(double, [x])[0]
        """,
    )
    methods = ["spawn"] if WINDOWS else ["fork", "spawn"]
    run(
        write("job.yaml", f"function: {{python: 'model.v2.py:cost', variables: {{x: 3, method: {methods}}}}}")
    )
    assert [row["value"] for row in log()] == ["6.0"] * len(methods)


@pytest.mark.slow
@pytest.mark.posix("it limits open files with setrlimit")
def test_too_few_open_files_names_the_remedy():
    def restrict():
        import resource

        resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40))

    job = model("time.sleep(1)\nreturn x", config="parallel: 16\nalgorithm: nrsa-plus\nbudget: 20")
    message = nrsa("run", job, "-q", status=2, preexec_fn=restrict).stderr
    assert "--jobs or 'parallel'" in message
    assert "ulimit" in message


@pytest.mark.slow
def test_an_edited_algorithm_says_what_is_at_stake_before_it_pays():
    source = "def solve(problem, rng):\n    for x in range({}):\n        problem([x, 0])"
    write("mine.py", source.format("9"))
    job = model(config="algorithm: {python: 'mine.py:solve'}\nbudget: 5")
    run(job)
    write("mine.py", source.format("0, 9, 2"))
    assert "has been edited. It has not asked again for 2 logged calls" in run(job).stderr
    assert calls() == [f"{x} 0" for x in (0, 1, 2, 3, 4, 6, 8)]


@pytest.mark.parametrize("key, low, high", [("patience", 3, 12), ("time_limit", "0.2s", "1h")])
@pytest.mark.slow
def test_a_higher_limit_goes_on(key, low, high):
    job, flag = model("time.sleep(0.02)\nreturn 1.0", 5), f"--{key.replace('_', '-')}"
    run(job, flag, low)
    first = len(calls())
    assert answers("results/job")[0]["stop"] == key
    assert first == 4 or key == "time_limit"
    run(job, flag, low)
    assert len(calls()) == first
    run(job, flag, high)
    assert len(calls()) == len(set(calls())) == (13 if key == "patience" else 25)


@pytest.mark.slow
@pytest.mark.posix("it sends POSIX signals")
def test_an_interrupt_ends_a_later_step_and_logs_nothing_of_its_call(here):
    steps = f"[[echo, '{{x}}'], [sh, -c, 'echo $$ > \"{here}/pid\"; exec sleep 600']]"
    process = start(
        "run", write("job.yaml", f"function: {{steps: {steps}, variables: {{x: [1, 2]}}}}\nbudget: 2")
    )
    wait_for(lambda: lines("pid"))
    process.send_signal(signal.SIGINT)
    process.communicate()
    wait_for(lambda: is_gone(int(lines("pid")[0])), 30)
    assert process.returncode == 130
    assert not log()
