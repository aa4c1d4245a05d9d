"""A real Dask scheduler and real workers, all on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client
from support import ROOT, answers, calls, is_gone, lines, log, nrsa, shell_job, start, wait_for, write

from nrsa_cli.store.store import Store

pytestmark = [pytest.mark.slow, pytest.mark.posix("Dask's scheduler does not start under Wine")]


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self.launch("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def launch(self, *arguments, **environment):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *loopback]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=os.environ | environment))

    def add_workers(self, count, **environment):
        for _ in range(count):
            self.launch("worker", self.address, "--nthreads", "1", "--no-nanny", **environment)
        with Client(self.address) as client:
            client.wait_for_workers(count, timeout=120)

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    cluster.close()


def test_a_cluster_that_loses_a_worker_gives_the_results_of_a_local_run(here, cluster):
    write("job.yaml", "function: [f6, f7]\ndimension: 30\ntrials: 200")
    write("lib/parts.py", "CENTRE = 2")
    write(
        "lib/model.py",
        "import os, parts\ndef cost(x):\n    open('ran-here', 'w')\n    return abs(x - parts.CENTRE).sum()",
    )
    write("sim.sh", '#!/bin/sh\necho "$1"').chmod(0o755)
    write("mine.py", "def solve(problem, rng):\n    problem(rng.uniform(problem.lower, problem.upper))")
    write(
        "own.yaml",
        """
        dimension: 2
        budget: 15
        trials: 2
        groups:
          - function: [{python: 'lib/model.py:cost', bounds: [0, 5]}, {command: [./sim.sh], bounds: [0, 5]}]
          - function: [f1, {name: unlogged, python: 'lib/model.py:cost', bounds: [0, 5], log: false}]
            algorithm: {python: 'mine.py:solve'}
        """,
    )
    cluster.add_workers(2)
    process = start("run", "job.yaml", "own.yaml", "--scheduler", cluster.address, "--quiet")
    wait_for(Path("results/job").exists)
    with Store(Path("results"), writable=False) as store:
        wait_for(lambda: store.query("SELECT 1 FROM trials"))
        cluster.processes[-1].kill()
        assert len(store.query("SELECT 1 FROM trials")) < 400
    assert (process.communicate()[1], process.returncode) == ("", 0)
    assert not Path("ran-here").exists()  # the workers used the copies that they were sent
    nrsa("run", "job.yaml", "own.yaml", "--out", "local")
    assert answers("results/job") == answers("local/job")
    assert answers("results/own") == answers("local/own")


def test_a_worker_with_another_version_is_refused(here, cluster):
    other = shutil.copytree(
        ROOT / "nrsa_cli", here / "other/nrsa_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    (other / "__init__.py").write_text("__version__ = '0.0.1'")
    cluster.add_workers(1, PYTHONPATH=str(other.parent))
    assert "version of nrsa is 0.0.1" in nrsa("run", "quick", "--scheduler", cluster.address, status=2).stderr
    assert not Path("results").exists()


def test_calls_run_in_parallel_in_folders_and_no_process_outlasts_the_run(here, cluster):
    Path("empty").mkdir()
    write("in.tmpl", "{{ x }}")
    script = f"test -d empty && echo $PPID >> '{here}/parents' && cat in.txt"
    job = shell_job(
        script, "{x: [1, 2, 3, 4, 5]}", "templates: {in.txt: in.tmpl}, files: [empty]", "parallel: 4"
    )
    cluster.add_workers(2)
    nrsa("run", job, "--scheduler", cluster.address)
    assert sorted(row["value"] for row in log()) == ["1.0", "2.0", "3.0", "4.0", "5.0"]
    assert [path.read_text() for path in Path("results/job/work").glob("*/in.txt")] == ["1"]
    wait_for(lambda: all(is_gone(int(pid)) for pid in lines("parents")), 20)

    for number in (signal.SIGINT, signal.SIGKILL):
        write("sleepers", "")
        process = start(
            "run", shell_job(f"echo $$ >> '{here}/sleepers'; exec sleep 600"), "--scheduler", cluster.address
        )
        wait_for(lambda: lines("sleepers"))
        process.send_signal(number)
        process.communicate()
        wait_for(lambda: is_gone(int(lines("sleepers")[0])), 30)


def test_files_that_were_cleaned_away_are_sent_again(here, cluster):
    cluster.add_workers(1)
    nrsa("run", shell_job('rm -r "$PWD"; echo $1'), "--scheduler", cluster.address)
    assert [row["status"] for row in log()] == ["ok"] * 3


def test_a_call_that_never_began_is_not_blamed_for_a_workers_death(here, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__WORKER_SATURATION", "inf")
    cluster = Cluster(tmp_path_factory.mktemp("fragile"))
    try:
        cluster.add_workers(1)
        job = shell_job(f"test -f '{here}/go' || sleep 600; echo $1", config="parallel: 3")
        process = start("run", job, "--scheduler", cluster.address)
        with Client(cluster.address) as client:
            wait_for(lambda: calls() and sum(map(len, client.processing().values())) == 3)
        cluster.processes[-1].kill()
        write("go", "")
        cluster.add_workers(1)
        process.communicate()
        assert sorted(row["status"] for row in log()) == ["killed", "ok", "ok"]
    finally:
        cluster.close()


def test_a_worker_with_another_python_is_refused(here, cluster):
    write(
        "other/sitecustomize.py",
        "import sys, distributed.versions as v\nv.get_system_info = lambda: {'python': '3.99.0'}",
    )
    cluster.add_workers(1, PYTHONPATH=str(here / "other"))
    assert "its Python is 3.99" in nrsa("run", "quick", "--scheduler", cluster.address, status=2).stderr


def test_a_retiring_worker_delivers_its_calls_and_a_killed_ones_are_counted(here, cluster):
    job = shell_job(
        f"until test -f '{here}/go'; do sleep 0.02; done; echo $1", config="budget: 3\nparallel: 2"
    )
    cluster.launch("worker", cluster.address, "--nthreads", "1", "--no-nanny")
    process = start("run", job, "--scheduler", cluster.address)
    wait_for(calls)
    with Client(cluster.address) as client:
        # What --lifetime does when it is over.
        client.run(lambda dask_worker: dask_worker.loop.add_callback(dask_worker.close_gracefully))
    cluster.launch("worker", cluster.address, "--nthreads", "1", "--no-nanny")
    wait_for(lambda: len(calls()) == 2)
    cluster.processes[-1].kill()
    write("go", "")
    cluster.launch("worker", cluster.address, "--nthreads", "1", "--no-nanny")
    assert "1 run twice by Dask" in process.communicate()[1]
    assert calls().count(calls()[0]) == 1
    assert len(calls()) == 4
    assert len(log()) == 3


def test_steps_cases_and_links_work_on_a_worker_that_gets_the_links_once(here, cluster):
    write("mesh.bin", "7\n")
    write("second.sh", f"stat -L -c %i mesh.bin >> '{here}/inodes'; echo $(($(cat mesh.bin) * $(cat first)))")
    write(
        "job.yaml",
        """
        function:
          steps: [[sh, -c, 'echo $(({x} + {load})) > first'], [sh, second.sh]]
          links: [mesh.bin]
          variables: {x: [1, 2]}
          cases: {light: {load: 0}, heavy: {load: 10}}
        budget: 2
        parallel: 2
        """,
    )
    cluster.add_workers(1)
    nrsa("run", "job.yaml", "--scheduler", cluster.address)
    assert sorted(float(row["value"]) for row in log()) == [7, 14, 77, 84]
    assert len(lines("inodes")) == 4
    assert len(set(lines("inodes"))) == 1
