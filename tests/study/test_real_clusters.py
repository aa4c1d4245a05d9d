"""Detached calls on a stand-in for a real cluster: late files, a queue with habits, and several hosts."""

import errno
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import ROOT, calls, invoke, is_gone, lines, log, run, start, wait_for, write

pytestmark = pytest.mark.posix("its queue is made of shell scripts")

# The queue's jobs are no children of nrsa's, and a job's id is the number of its process.
QSUB = """
[ -e "$HERE/limit" ] && [ "$(sh "$HERE/qstat" | grep -c ' R ')" -ge "$(cat "$HERE/limit")" ] &&
    { touch "$HERE/go"; echo "qsub: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1; }
export PBS_O_WORKDIR=$PWD
setsid -f sh -c 'echo $$ >> "$HERE/ids"; echo $$ > id; cd /; exec sh "$0"' "$PWD/$1" > /dev/null 2>&1
until [ -s id ]; do sleep 0.01; done; echo "$(cat id).head-01.example.org"
"""
QSTAT = """
for job in $(cat "$HERE/ids" 2> /dev/null); do
    if grep -qs job.sh /proc/$job/cmdline; then echo "$job.head-* job.sh R batch"
    elif [ -e "$HERE/keeps" ]; then echo "$job.head-* job.sh C batch"; fi
done
"""
SOLVED = "echo {{ x }} > result.txt; touch done"
GO = 'until [ -e "$HERE/go" ]; do sleep 0.05; done'


@pytest.fixture(autouse=True)
def queue(here, monkeypatch):
    programs = {"qsub": QSUB, "qstat": QSTAT, "qdel": 'echo "${1%%.*}" >> "$HERE/cancelled"; kill "${1%%.*}"'}
    for name, script in programs.items():
        write(name, f"#!/bin/sh\n{script}").chmod(0o755)
    monkeypatch.setenv("HERE", str(here))
    monkeypatch.setenv("PATH", f"{here}{os.pathsep}{os.environ['PATH']}")
    yield
    (here / "go").touch()


def job(script, keys="latency: 1s", config="budget: 1", edit=("", "")):
    """Writes the manual's recipe for PBS."""
    recipe = re.search(r"  command: \[qsub.*\n  queue: .*\n", (ROOT / "docs/cluster.md").read_text("utf-8"))[
        0
    ]
    recipe = recipe.replace("'}\n", "', every: 0.2s}\n").replace(*edit)
    write("job.sh.in", f'cd "$PBS_O_WORKDIR" || exit\necho {{{{ x }}}} >> "$HERE/calls.txt"\n{script}\n')
    usual = "templates: {job.sh: job.sh.in}; wait_for: done; detach: true; outputs: {v: {file: result.txt}}"
    others = f"name: f; variables: {{x: {{low: 1, high: 2}}}}; {usual}; {keys}".strip("; ").replace(
        "; ", "\n  "
    )
    Path("job.yaml").write_text(f"function:\n{recipe}  {others}\nalgorithm: random\n{config}\n")


def status(folder="results/job"):
    return json.loads(invoke("status", folder, "--json").stdout)


def assert_solved_once(count=1):
    solved = [row for row in log() if row["status"] == "ok"]
    assert [row["value"] for row in solved] == [row["x"] for row in solved]
    assert sorted(calls()) == sorted(row["x"] for row in solved)
    assert len(solved) == count


def killed_in_flight():
    with start("run", "job.yaml") as process:
        wait_for(calls)
        process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("is_kept_in_the_list", [False, True])
def test_a_killed_solver_is_a_failed_call_and_its_job_is_cancelled(is_kept_in_the_list):
    if is_kept_in_the_list:
        Path("keeps").touch()
    job("sh -c 'echo 0.01; sleep 1.5; kill -9 $$' > result.txt || exit\ntouch done")
    assert "has left the queue without writing done" in run(status=1).stderr
    assert lines("cancelled") == lines("ids")


@pytest.mark.slow
@pytest.mark.parametrize("edit", [("[qstat]", "['true']"), (r"(\d+)", r"(\S+)"), ("[qstat]", "['false']")])
def test_a_job_that_no_list_has_shown_is_not_taken_for_dead(edit):
    job(f"sleep 3; {SOLVED}", "latency: 0", edit=edit)
    assert "has never shown a job's id" in run().stderr
    assert_solved_once()


@pytest.mark.slow
def test_stop_cancels_a_job_that_the_list_hides():
    job(GO, "latency: 0", edit=("[qstat]", "['true']"))
    killed_in_flight()
    wait_for(lambda: list(Path("results/job/work").glob("*/.nrsa/doubt.json")))
    invoke("stop", "results/job")
    wait_for(lambda: is_gone(int(lines("ids")[0])))


def later(seconds, commands):
    """Commands whose files show only after the job has ended."""
    return f"sleep 1; setsid -f sh -c 'folder=$PWD; cd /; sleep {seconds}; cd \"$folder\"; {commands}'"


@pytest.mark.slow
@pytest.mark.parametrize("script", ["touch done; " + later(2, "echo {{ x }} > result.txt"), later(2, SOLVED)])
def test_files_may_appear_late_by_default(script):
    job(script, "")
    run()
    assert_solved_once()


@pytest.mark.slow
def test_latency_holds_without_detach_too():
    job("touch done; " + later(1, "echo {{ x }} > result.txt"), "latency: 30s")
    write("job.yaml", re.sub(r"  (queue|detach):.*\n", "", Path("job.yaml").read_text()))
    run()
    assert_solved_once()


@pytest.mark.slow
@pytest.mark.parametrize("early", ["touch done", "true"])
def test_a_result_that_came_too_late_is_not_paid_for_again(early):
    job(f"sleep 1.5; {early}", "latency: 0")
    run(status=1)
    (folder,) = Path("results/job/work").glob("*/")
    (folder / "result.txt").write_text(calls()[0])
    (folder / "done").touch()
    run()
    assert_solved_once()


def test_a_refused_submission_costs_no_budget_and_shows_its_cause():
    job(SOLVED, config="budget: 2")
    write("limit", "0")
    said = run(status=1).stderr
    for words in (said, invoke("report", "results/job").stdout):
        assert "QOSMaxSubmitJobPerUserLimit" in words
        assert "'retry'" in words
    assert [(row["status"], "QOSMax" in row["reason"]) for row in log()] == [("refused", True)]
    assert "1 trial failed" in invoke("status", "job.yaml").stdout
    Path("limit").unlink()
    assert "refusal" not in run().stderr
    assert_solved_once(2)


@pytest.mark.slow
def test_a_limit_on_jobs_only_slows_the_search():
    job(f"{GO}; {SOLVED}", config="budget: 4\nparallel: 3")
    write("limit", "1")
    write("qsub", f'#!/bin/sh\nexec 9> "$HERE/turn"; flock 9\n{QSUB.replace("2>&1", "2>&1 9>&-")}')
    assert "has refused a call" in run().stderr
    assert_solved_once(4)


@pytest.mark.slow
def test_cases_with_one_input_do_not_wait_for_each_other_when_it_is_refused():
    job(SOLVED, "cases: {a: {k: 1}, b: {k: 2}}", config="budget: 1\nparallel: 2")
    write(
        "job.yaml",
        Path("job.yaml").read_text().replace("txt}}", "txt}, w: {formula: k * v}}\n  objective: w"),
    )
    write("limit", "0")
    assert "QOSMax" in run(status=1).stderr
    Path("limit").unlink()
    run()
    assert len(calls()) == 1


@pytest.mark.slow
def test_fail_on_can_blame_a_refusal_on_the_point():
    job(SOLVED, "fail_on: {pattern: QOSMax}")
    write("limit", "0")
    run(status=1)
    assert [row["status"] for row in log()] == ["failed"]


def launched(launcher, keys=""):
    write("launch.sh", launcher)
    write("solver.sh", 'echo "$1" >> "$HERE/calls.txt"; { printf 1; sleep 2; echo "${1#1}"; } > result.txt')
    function = (
        "name: f, command: [sh, launch.sh, '{x}'], files: solver.sh, wait_for: result.txt, detach: true"
    )
    rest = "variables: {x: {low: 1, high: 2}}, outputs: {v: {file: result.txt}}, timeout: 30s"
    write("job.yaml", f"function: {{{function}, {rest}, {keys}}}\nalgorithm: random\nbudget: 1\n")


@pytest.mark.slow
def test_a_solver_under_nohup_may_be_tracked_by_its_process():
    queue = r"queue: {id: 'pid (\d+)', cancel: [kill, '{id}'], list: [ps, -e, -o, pid=], every: 0.2s}"
    launched('nohup sh solver.sh "$1" > /dev/null 2>&1 &\necho "pid $!"', queue)
    run()
    assert_solved_once()


@pytest.mark.slow
def test_a_solver_on_a_terminal_is_waited_for():
    spawn = "import pty, sys; pty.spawn(['sh', 'solver.sh', sys.argv[1]])"
    launched(f'setsid -f {sys.executable} -c "{spawn}" "$1" > /dev/null 2>&1')
    run()
    assert_solved_once()


def direct(script=GO, budget=1):
    write("solver.sh", f'echo "$1" >> "$HERE/calls.txt"; echo "$1" > result.txt; {script}')
    function = "name: f, command: [sh, solver.sh, '{x}'], detach: true, variables: {x: {low: 1, high: 2}}"
    write(
        "job.yaml",
        f"function: {{{function}, outputs: {{v: {{file: result.txt}}}}}}\nalgorithm: random\nbudget: "
        f"{budget}",
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_queued", [False, True])
def test_calls_outlive_the_renaming_of_their_project(is_queued, here, monkeypatch):
    job(f"{GO}; {SOLVED}") if is_queued else direct()
    Path("before").mkdir()
    for name in ("job.yaml", "job.sh.in" if is_queued else "solver.sh"):
        shutil.move(name, "before")
    monkeypatch.chdir("before")
    with start("run", "job.yaml") as process:
        wait_for(lambda: lines(here / "calls.txt"))
        process.kill()
    (here / "before").rename(here / "after")
    (here / "go").touch()
    wait_for(lambda: status()["uncollected"])
    run()
    assert [row["value"] for row in log()] == lines(here / "calls.txt")


@pytest.mark.slow
def test_a_call_that_ends_on_a_full_disk_keeps_its_result(here):
    Path("results").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", "results"], capture_output=True
    ).returncode:
        pytest.skip("a small disk cannot be mounted here")
    try:
        direct()
        killed_in_flight()
        wait_for(lambda: any(file.read_text() for file in Path("results/job/work").glob("*/result.txt")))
        with pytest.raises(OSError, match="No space"):
            Path("results/filler").write_bytes(bytes(5_000_000))
        Path("go").touch()
        time.sleep(2)
        Path("results/filler").unlink()
        run()
        assert_solved_once()
    finally:
        subprocess.run(["umount", "--lazy", "results"], check=True)


# nrsa on a host of another name, whose locks are its own.
ELSEWHERE = (
    "import fcntl, socket; socket.gethostname = lambda: 'login2'; fcntl.flock = lambda *_: None;"
    "from nrsa_cli.cli.main import main; main()"
)


def elsewhere(*arguments):
    return [sys.executable, "-c", ELSEWHERE, *arguments]


@pytest.mark.slow
def test_another_host_leaves_a_run_and_its_calls_alone():
    direct()
    with start("run", "job.yaml") as first:
        wait_for(calls)
        shown = json.loads(subprocess.check_output(elsewhere("status", "results/job", "--json")))
        refused = subprocess.run(elsewhere("run", "job.yaml"), capture_output=True, text=True)
        first.kill()
    assert (shown["running"], shown["in_flight"], refused.returncode) == (True, 1, 2)
    Path(re.search(r"remove (\S+)\.$", refused.stderr)[1]).unlink()
    with subprocess.Popen(elsewhere("run", "job.yaml", "-q"), stderr=subprocess.PIPE, text=True) as second:
        assert "watched by a process on" in second.stderr.readline()
        Path("go").touch()
        assert second.wait() == 0
    assert_solved_once()


@pytest.mark.slow
def test_another_host_can_stop_a_run_and_its_jobs():
    job(GO)
    with start("run", "job.yaml") as first:
        wait_for(lambda: list(Path("results/job/work").glob("*/.nrsa/launch.json")))
        assert "ended the run, and 1 detached call" in subprocess.check_output(
            elsewhere("stop", "results/job"), text=True
        )
        assert first.wait() == 130
    assert lines("cancelled") == lines("ids")


@pytest.mark.slow
def test_the_job_of_a_host_that_is_gone_is_taken_over():
    import psutil

    job(f"{GO}; {SOLVED}")
    killed_in_flight()
    wait_for(lambda: list(Path("results/job/work").glob("*/.nrsa/launch.json")))
    for process in psutil.process_iter(["cwd"]):
        if process.info["cwd"] == str(Path("results/job/work").absolute()):
            subprocess.run(["kill", "-9", str(process.pid)], capture_output=True)
    for file in (Path("results/store.lock.host"), *Path("results/job/work").glob("*/.nrsa/host")):
        file.unlink()
    Path("go").touch()
    run()
    assert_solved_once()


def test_a_disk_without_locks_is_named(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    direct("true")
    monkeypatch.setattr("fcntl.flock", flock)
    assert "has no file locks" in run(status=2).stderr
