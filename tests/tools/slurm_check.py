"""`make slurm-check`: runs the recipe of docs/cluster.md on a real SLURM of one node, with short lifetimes.

It needs root and Debian's slurm-wlm. Start it under `unshare --net`, where there is no network but loopback.
"""

import csv
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

POINTS = 60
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


def recipe():
    (text,) = re.findall(
        r"```py\n(.*?)```", (Path(__file__).parents[2] / "docs/cluster.md").read_text(), re.DOTALL
    )
    for usual, shorter in SHORTER.items():
        assert usual in text, f"the recipe no longer has {usual}"
        text = text.replace(usual, shorter)
    return text


def check(folder):
    (folder / "study.yaml").write_text(STUDY)
    (folder / "simulate.sh").write_text(f"echo $1 $SLURM_JOB_ID >> {folder}/begun; sleep 3; echo $1\n")
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    subprocess.run(
        [sys.executable, "-c", recipe()], cwd=folder, env=os.environ | {"PATH": path}, check=True, timeout=600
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
        start_slurm(Path(name), daemons)
        check(Path(name))
