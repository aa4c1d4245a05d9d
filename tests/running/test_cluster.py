"""A real Dask scheduler and real workers, all on loopback."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from distributed import Client
from support import ROOT, answers, nrsa, start, wait_for, write

from nrsa_cli.storage.store import Store


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self.launch("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def launch(self, *arguments, **environment):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [Path(sys.executable).with_name("dask"), *arguments, *loopback]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, env=os.environ | environment))

    def add_workers(self, count, **environment):
        for _ in range(count):
            self.launch("worker", self.address, "--nthreads", "1", "--no-nanny", **environment)
        with Client(self.address) as client:
            client.wait_for_workers(count, timeout=120)


@pytest.fixture
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    yield cluster
    for process in cluster.processes:
        process.kill()
        process.wait()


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
          - {function: f1, algorithm: {python: 'mine.py:solve'}}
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
    assert answers("results/job") == answers("local/job") and answers("results/own") == answers("local/own")


def test_a_worker_with_another_version_is_refused(here, cluster):
    other = shutil.copytree(
        ROOT / "nrsa_cli", here / "other/nrsa_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    (other / "__init__.py").write_text("__version__ = '0.0.1'")
    cluster.add_workers(1, PYTHONPATH=str(other.parent))
    assert "version of nrsa is 0.0.1" in nrsa("run", "quick", "--scheduler", cluster.address, status=2).stderr
    assert not Path("results").exists()
