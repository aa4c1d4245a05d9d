"""What the first release stored opens whole. The fixtures are its own files: never write them again."""

import json
import pickle
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from support import ROOT, WINDOWS, answers, calls, invoke, rows, run

from nrsa_cli.algorithms.registry import library_version

FIXTURES = ROOT / "tests/fixtures"
EXPECTED = json.loads((FIXTURES / "pickles/expected.json").read_text())


@pytest.fixture
def stored(here):
    shutil.copytree(FIXTURES / "first-release", here, dirs_exist_ok=True)
    manifest = json.loads(Path("stored/job/manifest.json").read_text())
    if any(library_version(name) != manifest["versions"][name] for name in ("numpy", "scipy", "cma")):
        job = Path("job.yaml")  # another library may take another path, so its trials are rightly not reused
        job.write_text(job.read_text().replace(', dual-annealing, cma-es, {python: "climber.py:solve"}', ""))
    return Path("stored")


def test_its_trials_are_reused_and_a_higher_budget_pays_only_for_new_calls(stored):
    before = answers("stored/job")
    assert "0 trials computed" in run("job.yaml", "--out", stored).stderr
    assert not calls()
    for row in answers("stored/job"):  # without some algorithms, it lacks their parameters' columns
        assert any(row.items() <= old.items() for old in before)
    searches = sum(row["function"] == "cost" for row in answers("stored/job"))
    done = run("job.yaml", "--out", stored, "--budget", 15)
    saved = int(found[1]) if (found := re.search(r"(\d+) saved by an identical input", done.stderr)) else 0
    assert len(calls()) + saved == 3 * searches
    assert "leaves its log" not in done.stderr


def test_its_folder_reports_and_reading_leaves_the_store_as_it_is(stored):
    content, names = (stored / "store.sqlite").read_bytes(), sorted(stored.iterdir())
    best = min(float(row["value"] or "inf") for row in rows("stored/job/evaluations.csv"))
    assert f"value = {best:.10g}" in invoke("report", "stored/job").stdout
    assert (stored / "store.sqlite").read_bytes() == content
    assert sorted(stored.iterdir()) == names


def test_a_kill_during_the_migration_loses_nothing(stored):
    script = (
        "import os, pathlib; from nrsa_cli.store import store, migrations as schema\n"
        "convert = schema.use_path_versions\n"
        "schema.use_path_versions = lambda database: (convert(database), os.kill(os.getpid(), 9))\n"
        "store.Store(pathlib.Path('stored'))"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == (9 if WINDOWS else -9)
    with closing(sqlite3.connect(stored / "store.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
    assert "0 trials computed" in run("job.yaml", "--out", stored).stderr
    assert not calls()


def value_at(x):
    if isinstance(x, dict):
        return (x["radius"] - 0.7) ** 2 + abs(x["tubes"] - 5) + (x["material"] == "steel")
    return float(x[0] * x[0] + x[1] * x[1])


@pytest.mark.parametrize("name", EXPECTED)
def test_its_pickled_optimizer_goes_on_along_the_same_path(name):
    optimizer, points = pickle.loads((FIXTURES / f"pickles/{name}.pickle").read_bytes()), []
    optimizer = pickle.loads(pickle.dumps(optimizer))
    assert optimizer.pending
    for x in optimizer.pending:
        optimizer.tell(x, value_at(x))
    for _ in range(15):
        optimizer.tell(x := optimizer.ask(), value_at(x))
        points.append(x if isinstance(x, dict) else x.tolist())
    assert {"points": points, "fun": optimizer.result.fun, "nfev": optimizer.result.nfev} == EXPECTED[name]
