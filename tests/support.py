"""Ways to use nrsa as its users do."""

import csv
import io
import json
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import psutil
import pytest
from click.testing import CliRunner

from nrsa_cli.algorithms.registry import STEPS
from nrsa_cli.cli.main import nrsa as commands

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "nrsa_cli"]
WINDOWS = sys.platform == "win32"


def keeps_its_path(algorithm):
    """Whether it asks for the points that were noted on Linux. BLAS and SciPy round otherwise on Windows."""
    return not WINDOWS or algorithm.form == STEPS


def released_points(name, noted):
    """The points that a pickle asks for. For three of them, later NumPy and SciPy round to another path.

    The file has those, as the fourth release's own code gives them on NumPy 2.5 and SciPy 1.18.
    """
    return json.loads((ROOT / "tests/fixtures/points-on-later-libraries.json").read_text()).get(name, noted)


def nrsa(*arguments, status=0, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def invoke(*arguments, status=0):
    """In this process, which is quicker where no trial runs."""
    done = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


def start(*arguments):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, encoding="utf-8"
    )


def write(path, text):
    path = Path(path)
    if WINDOWS and path.suffix == ".sh":
        pytest.skip("its simulator is a script for a POSIX shell")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8", newline="")
    return path


def rows(path, without=()):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return [{key: row[key] for key in row if key not in without} for row in csv.DictReader(file)]


def numbers(folder, table, *flags):
    """A table of the report, unrounded."""
    import pandas as pd

    text = invoke("report", folder, "--table", table, "--format", "csv", *flags).stdout
    return pd.read_csv(io.StringIO(text))


def answers(folder):
    return rows(Path(folder) / "trials.csv", without=["seconds"])


def lines(path):
    return Path(path).read_text().splitlines() if Path(path).exists() else []


def wait_for(condition, patience=120):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def model(body="return (x - 3) ** 2 + (y - 1) ** 2", side=10, function="", config="budget: 100"):
    """Writes model.py, which logs its own calls, and job.yaml, which searches it on a square grid."""
    write(
        "model.py",
        "import os, signal, sys, time\n\n"
        "def cost(x, y):\n"
        "    with open('calls.txt', 'a') as log:\n"
        "        print(repr(x), repr(y), file=log)\n"
        "    count = len(open('calls.txt').readlines())\n"
        + textwrap.indent(textwrap.dedent(body), "    ")
        + "\n",
    )
    axis = f"{{low: 0, high: {side - 1}, type: int}}"
    entry = f"{{python: 'model.py:cost', variables: {{x: {axis}, y: {axis}}}, {function}}}"
    return write("job.yaml", f"function: {entry}\n{config}\n")


def calls():
    """Those that `model` has logged."""
    return lines("calls.txt")


def log(name="job"):
    return rows(f"results/{name}/evaluations.csv")


def run(*arguments, status=0):
    return invoke("run", *(arguments or ["job.yaml"]), status=status)


def shell_job(script, variables="{x: [1, 2, 3]}", function="", config="algorithm: nrsa\nbudget: 20"):
    """Writes sim.sh, which gets x as its argument and logs it, and job.yaml."""
    write("sim.sh", f"echo \"$1\" >> '{Path.cwd()}/calls.txt'\n{textwrap.dedent(script)}\n")
    return write(
        "job.yaml",
        f"function: {{command: [sh, sim.sh, '{{x}}'], variables: {variables}, {function}}}\n{config}\n",
    )


def script_job(script, variables="{x: [1, 2, 3]}", function="", config="algorithm: nrsa\nbudget: 20"):
    """As `shell_job`, but with sim.py, which runs on every system. The script finds `x` and `HERE` set."""
    opening = (
        "import os, pathlib, subprocess, sys, time\n"
        f"x, HERE = sys.argv[1], pathlib.Path({str(Path.cwd())!r})\n"
        "with open(HERE / 'calls.txt', 'a') as log: print(x, file=log)\n"
    )
    write("sim.py", opening + textwrap.dedent(script))
    entry = f"command: [python3, -S, sim.py, '{{x}}'], variables: {variables}, {function}"
    return write("job.yaml", f"function: {{name: sim, {entry}}}\n{config}\n")
