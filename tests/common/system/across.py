"""Linux and Windows' Python under Wine, on the same files. `make windows-check` runs this from Linux."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, answers, lines, log, rows, write

pytestmark = pytest.mark.usefixtures("here")

LINUX, WINE = sys.executable, ROOT / "tests/tools/wine_python.sh"
BOTH_WAYS = pytest.mark.parametrize(("first", "then"), [(LINUX, WINE), (WINE, LINUX)], ids=["to", "from"])
CONFIG = """
function:
  name: beam
  steps: [{command: python3 ../bin/solve.py deck.txt, cwd: case}]
  templates: {case/deck.txt: forms/deck.in}
  files: [bin]
  links: [data]
  variables: {x: {low: 0, high: 1}, kind: [a, é]}
  outputs: {v: {file: case/out/v.txt}}
algorithm: nrsa-model
"""
SOLVER = """
import os, pathlib, sys
print(1, file=open(os.environ['NRSA_TEST_CALLS'], 'a'))
x = float(pathlib.Path(sys.argv[1]).read_text('utf-8').split()[0])
os.mkdir('out')
print((x - float(open('../data/aim.txt').read())) ** 2, file=open('out/v.txt', 'w'))
"""
SEARCH = """
import pathlib, sys
from nrsa_cli import minimize

CALLS = pathlib.Path('../calls.txt')

def cost(x):
    print(1, file=CALLS.open('a'))
    return (x[0] - 0.3) ** 2 + x[1]

minimize(cost, [(0, 1)] * 2, 'nrsa-model', budget=int(sys.argv[1]), seed=1, log='results')
"""


def python(system, *arguments, folder="."):
    # Wine takes a path of Linux as one on the present drive, which is the root of Linux.
    env = os.environ | {"NRSA_TEST_CALLS": str(Path("calls.txt").absolute())}
    done = subprocess.run(
        [system, *map(str, arguments)], cwd=folder, env=env, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def nrsa(system, *arguments, folder="."):
    return python(system, "-m", "nrsa_cli", *arguments, folder=folder)


def move_to(system):
    """With the line ends that git gives the sources there."""
    shutil.copytree("first", "then", symlinks=True)
    shutil.rmtree("first")
    for path in Path("then").rglob("*"):
        if system == WINE and path.is_file() and "results" not in path.parts:
            path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))


@pytest.mark.parametrize(("table", "trials"), [("table2", 10), ("table4", 10), ("table7", 3)])
def test_the_papers_numbers_are_the_same_but_for_the_rounding_in_asa(table, trials):
    """ASA's points come from exp and log, whose last bit differs between C libraries."""
    for system, out in ((LINUX, "linux"), (WINE, "wine")):
        nrsa(system, "run", table, "--trials", trials, "--jobs", 2, "--out", out)
    for ours, theirs in zip(answers(f"linux/{table}"), answers(f"wine/{table}"), strict=True):
        if ours["algorithm"] == "asa":
            del ours["best_fitness"], theirs["best_fitness"]
        assert ours == theirs
    nrsa(WINE, "check", f"wine/{table}", "--min-trials", trials)


@BOTH_WAYS
def test_a_study_moves_with_its_store_and_pays_only_for_new_calls(first, then):
    files = {"job.yaml": CONFIG, "bin/solve.py": SOLVER, "data/aim.txt": "0.3\n"}
    for name, text in (files | {"forms/deck.in": "{{ x }}\n{{ kind }}\n"}).items():
        write(f"first/{name}", text)
    nrsa(first, "run", "job.yaml", "--budget", 6, folder="first")
    move_to(then)
    best = min(rows("then/results/job/evaluations.csv"), key=lambda row: float(row["value"]))
    assert Path(best["folder"]).name in nrsa(then, "report", folder="then").stdout
    assert "Warning" not in nrsa(then, "run", "job.yaml", "--budget", 9, folder="then").stderr
    assert len(lines("calls.txt")) == 9
    os.chdir("then")
    assert [row["status"] for row in log()] == ["ok"] * 9
    assert all(Path("results", row["folder"]).is_dir() for row in log() if row["folder"])


@BOTH_WAYS
def test_the_log_of_minimize_moves(first, then):
    write("first/search.py", SEARCH)
    python(first, "search.py", 8, folder="first")
    move_to(then)
    python(then, "search.py", 11, folder="then")
    assert len(rows("then/results/cost/evaluations.csv")) == 11
    assert len(lines("calls.txt")) == 11
