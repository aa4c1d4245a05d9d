"""`make slurm-check`: runs both recipes of docs/cluster.md on a real SLURM of one node, with short times.

It needs root and Debian's slurm-wlm. Start it under `unshare --net`, where there is no network but loopback.
"""

import csv
import os
import random
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

POINTS, JOBS = 60, 24
HIDDEN = "#SBATCH --partition=secret"
SOLVER = """#!/bin/sh
echo $2 >> FOLDER/jobs
[ $SLURM_JOB_ID = 7 ] && echo 0.01 && kill -9 $$  # after its first iterate
sleep 2; awk "BEGIN { print ($2 - 7) ^ 2 + 1 }"
"""
SHORTER = {"100m": "12s", '"4m"': '"2s"', ": 16,": ": 2,", "16GB": "1GB", "_jobs=4": "_jobs=2"}
SLURM_CONF = """
ClusterName=check
SlurmctldHost={host}(127.0.0.1)
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES
PartitionName=secret Nodes=ALL Hidden=YES
"""
STUDY = f"""
function:
  command: [sh, simulate.sh, '{{x}}']
  variables: {{x: {{low: 0, high: 1}}}}
algorithm: random
budget: {POINTS}
parallel: 6
"""


def start_slurm(folder, daemons):
    def start(*command):
        daemon = daemons.enter_context(
            subprocess.Popen(command, stderr=(folder / f"{command[0]}.log").open("w"))
        )
        daemons.callback(daemon.terminate)
        time.sleep(1)

    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # With 127.0.0.1 alone, the C library takes the machine to have no IPv4, and SLURM finds no address.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    (folder / "slurm.conf").write_text(
        SLURM_CONF.format(folder=folder, host=socket.gethostname().split(".")[0])
    )
    (folder / "munge.key").write_bytes(os.urandom(64))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
    start("slurmctld", "-D")
    start("slurmd", "-D")
    subprocess.run(["srun", "--immediate=20", "true"], check=True, timeout=60)


def dask_recipe():
    (text,) = re.findall(
        r"```py\n(.*?)```", (Path(__file__).parents[2] / "docs/cluster.md").read_text(), re.DOTALL
    )
    for usual, shorter in SHORTER.items():
        assert usual in text, f"the recipe no longer has {usual}"
        text = text.replace(usual, shorter)
    return text


def queue_study():
    page = (Path(__file__).parents[2] / "docs/cluster.md").read_text()
    text = re.search(r"```text\n(function:\n  command: \[sbatch.*?)```", page, re.DOTALL)[1]
    text = text.replace("every: 30s", "every: 1s").replace("budget: 40", f"budget: {JOBS}")
    script = re.search(r"```text\n(#!/bin/sh\n.*?)```", page, re.DOTALL)[1]
    return text.replace("  detach:", "  latency: 2s\n  detach:"), script


def check_queue(folder):
    """The jobs are on a hidden partition, nrsa is killed at random instants, and so is one solver."""
    config, script = queue_study()
    (folder / "wing.yaml").write_text(config)
    (folder / "job.sh.in").write_text(script.replace("\nsolver", f"\n{HIDDEN}\n{folder}/solver"))
    (folder / "solver").write_text(SOLVER.replace("FOLDER", str(folder)))
    (folder / "solver").chmod(0o755)
    nrsa, kills = [sys.executable, "-m", "nrsa_cli"], 0
    while True:
        with subprocess.Popen([*nrsa, "run", "wing.yaml", "-q"], cwd=folder) as run:
            try:
                assert (
                    run.wait(random.uniform(0.5, 6 + kills / 4)) == 0
                )  # so that a busy machine gets there too
                break
            except subprocess.TimeoutExpired:
                run.send_signal(random.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGHUP, signal.SIGINT]))
                kills += 1
    points = (folder / "jobs").read_text().split()
    with (folder / "results/wing/evaluations.csv").open() as file:
        logged = list(csv.DictReader(file))
    print(f"{len(points)} jobs ran for {len(logged)} points, while nrsa was ended {kills} times.")
    assert sorted(points) == sorted(row["angle"] for row in logged)
    assert len(set(points)) == JOBS
    assert sum("has left the queue" in row["reason"] for row in logged) == 1
    assert min(float(row["value"]) for row in logged if row["status"] == "ok") >= 1
    check_stop(folder, nrsa)


def check_stop(folder, nrsa):
    def queued():
        return subprocess.check_output(
            ["squeue", "--all", "--noheader", "--states=PD,R"], text=True
        ).splitlines()

    (folder / "job.sh.in").write_text(f"#!/bin/sh\n{HIDDEN}\nsleep 600 # {{{{ angle }}}}\n")
    with subprocess.Popen([*nrsa, "run", "wing.yaml", "-q"], cwd=folder) as run:
        while len(queued()) < 4:
            assert run.poll() is None
            time.sleep(0.2)
        # root sees every partition, so it takes another user to show that this one is hidden
        as_user = {"user": "nobody", "text": True}
        assert not subprocess.check_output(["squeue", "--noheader"], **as_user)
        assert subprocess.check_output(["squeue", "--all", "--noheader"], **as_user)
        subprocess.run([*nrsa, "stop", "results/wing"], cwd=folder, check=True)
    assert not queued()


def check_dask(folder):
    (folder / "study.yaml").write_text(STUDY)
    (folder / "simulate.sh").write_text(f"echo $1 $SLURM_JOB_ID >> {folder}/begun; sleep 3; echo $1\n")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(
        [sys.executable, "-c", dask_recipe()],
        cwd=folder,
        env=os.environ | {"PATH": path},
        check=True,
        timeout=600,
    )
    points, jobs = zip(*map(str.split, (folder / "begun").read_text().splitlines()), strict=True)
    with (folder / "results/study/evaluations.csv").open() as file:
        logged = [row for row in csv.DictReader(file) if row["status"] == "ok"]
    print(f"{len(points)} calls began for {len(logged)} points, in {len(set(jobs))} jobs.")
    assert len(set(jobs)) > 2, "no worker retired"
    assert len(points) == len(logged) == POINTS


if __name__ == "__main__":
    if subprocess.check_output(["ip", "link", "show", "up"]):
        sys.exit("This has a network. Start it under: unshare --net")
    with tempfile.TemporaryDirectory() as name, ExitStack() as daemons:
        Path(name).chmod(0o755)
        start_slurm(Path(name), daemons)
        check_queue(Path(name))
        check_dask(Path(name))
