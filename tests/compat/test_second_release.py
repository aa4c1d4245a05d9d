"""What the second release stored opens whole. The fixtures are its own files: never write them again."""

import json
import pickle
import runpy
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, calls, invoke, keeps_its_path, released_points, rows, run

from nrsa_cli import minimize
from nrsa_cli.algorithms.registry import ALGORITHMS, library_version

FIXTURES = ROOT / "tests/fixtures/format-2"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())


@pytest.fixture(autouse=True)
def copied(here, monkeypatch):
    shutil.copytree(FIXTURES, here, dirs_exist_ok=True)
    monkeypatch.setenv("CALLS", str(here / "calls.txt"))


@pytest.mark.posix("its simulator is a script for a POSIX shell")
def test_its_store_goes_on_along_the_same_points_and_pays_for_none_again():
    done = run("job.yaml", "--out", "stored", "--budget", 17, "-j", 1)
    logged = rows("stored/job/evaluations.csv")
    assert "leaves its log" not in done.stderr
    assert len(logged) == len(EXPECTED["points"])
    for row, (algorithm, width, height) in zip(logged, EXPECTED["points"], strict=True):
        assert (row["algorithm"], row["width"]) == (algorithm, width)
        assert float(row["height"]) == pytest.approx(float(height), abs=1e-4)
    assert {row["status"] for row in logged} == {"ok", "failed"}
    assert 0 < len(calls()) <= len(logged) - len(EXPECTED["paid"])


def test_its_unfinished_store_reports_and_stays_as_it_is():
    content = Path("stored/store.sqlite").read_bytes()
    assert f"{len(EXPECTED['paid'])} logged calls" in invoke("report", "stored/job").stdout
    assert Path("stored/store.sqlite").read_bytes() == content


def test_the_log_of_minimize_goes_on_along_the_same_points():
    model = runpy.run_path("model.py")
    is_same_python = "{}.{}".format(*sys.version_info) == EXPECTED["versions"]["python"]
    revision = rows("logged/bowl/evaluations.csv")[0]["revision"]
    version = None if is_same_python else revision  # a fingerprint is made of byte code
    result = minimize(model["bowl"], model["VARIABLES"], "nrsa", budget=16, log="logged", version=version)
    assert result.history[["x", "y"]].values.tolist() == EXPECTED["logged"]
    assert len(calls()) == 4


def value_at(x):
    if isinstance(x, dict):
        return {"f": (x["a"] - 1) ** 2 + x["n"] + (x["kind"] == "b"), "g": x["a"] + x["n"]}
    return float(((x - 0.5) ** 2).sum())


@pytest.mark.parametrize("name", EXPECTED["pickles"])
def test_its_pickles_go_on_along_the_same_points(name):
    algorithm = ALGORITHMS[name.partition(".")[0]]
    library = algorithm.library
    is_same_library = not library or library_version(library) == EXPECTED["versions"][library]
    is_comparable = is_same_library and keeps_its_path(algorithm)
    optimizer = pickle.loads(Path(f"pickles/{name}.pickle").read_bytes())
    assert len(optimizer.result.history) == 12
    points = optimizer.pending
    assert points
    for x in points:
        optimizer.tell(x, value_at(x))
    for _ in range(5):
        points.append(optimizer.ask())
        optimizer.tell(points[-1], value_at(points[-1]))
    assert optimizer.result.nfev == 12 + len(points)
    for x, expected in zip(points, released_points(name, EXPECTED["pickles"][name]), strict=True):
        values = list(x.values()) if isinstance(x, dict) else x.tolist()
        assert values == pytest.approx(expected, abs=1e-4) or not is_comparable
