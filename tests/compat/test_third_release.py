"""What the third release stored opens whole. The fixtures are its own files: never write them again."""

import json
import pickle
import runpy
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from support import ROOT, WINDOWS, calls, invoke, keeps_its_path, released_points, rows, run

from nrsa_cli import minimize
from nrsa_cli.algorithms.registry import ALGORITHMS, library_version

FIXTURES = ROOT / "tests/fixtures/format-3"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
OPTIMIZERS = runpy.run_path(str(FIXTURES / "optimizers.py"))


@pytest.fixture(autouse=True)
def copied(here, monkeypatch):
    shutil.copytree(FIXTURES, here, dirs_exist_ok=True)
    monkeypatch.setenv("CALLS", str(here / "calls.txt"))


def logged_points(name):
    """Those of the experiment's own function, since two experiments share their code."""
    manifest = json.loads(Path(f"stored/{name}/manifest.json").read_text())
    ((function, described),) = manifest["config"]["objectives"].items()
    own = [row for row in rows(f"stored/{name}/evaluations.csv") if row["function"] == function]
    return [[float(row[variable["name"]]) for variable in described["variables"]] for row in own]


@pytest.mark.parametrize("name", EXPECTED["points"])
def test_its_store_goes_on_along_the_same_points_and_pays_for_none_again(name):
    if WINDOWS and name == "deck":
        pytest.skip("its simulator is a script for a POSIX shell")
    before = logged_points(name)
    run(f"{name}.yaml", "--out", "stored", "-j", 1)
    assert not calls()
    done = run(f"{name}.yaml", "--out", "stored", "--budget", 15, "-j", 1)
    assert "Warning" not in done.stderr
    assert len(calls()) == len(EXPECTED["points"][name]) - len(before)
    assert logged_points(name) == [pytest.approx(point, abs=1e-4) for point in EXPECTED["points"][name]]


@pytest.mark.parametrize("has_store", [True, False])
@pytest.mark.parametrize("name", ["deck", "cases", "fit", "start", "known", "bench"])
def test_its_folders_report_the_answer_that_they_hold(name, has_store):
    content = Path("stored/store.sqlite").read_bytes()
    if not has_store:
        Path("stored/store.sqlite").unlink()
    best = float(rows(f"stored/{name}/solutions.csv")[0]["best_fitness"])
    assert f" = {best:.6g}, from" in invoke("report", f"stored/{name}").stdout
    assert not has_store or Path("stored/store.sqlite").read_bytes() == content


def test_its_fit_has_its_errors_worked_out_again_without_a_call():
    run("fit.yaml", "--out", "stored", "-j", 1)
    with closing(sqlite3.connect("stored/store.sqlite")) as database:
        current = database.execute("SELECT findings FROM trials WHERE superseded = 0").fetchall()
    assert any("warnings" in json.loads(findings or "{}") for (findings,) in current)
    assert not calls()


def test_its_front_and_its_noisy_study_are_reported():
    assert f"has {len(rows('stored/front/front.csv'))} designs" in invoke("report", "stored/front").stdout
    assert "covers 24 logged calls" in invoke("report", "stored/noise").stdout


def test_its_asks_are_still_pending_and_its_search_by_hand_goes_on():
    assert invoke("ask", "bench.yaml", "--pending", "--out", "stored").stdout == EXPECTED["pending"]
    assert invoke("ask", "bench.yaml", "-n", 2, "--out", "stored").stdout == EXPECTED["asked"]


def test_the_log_of_minimize_goes_on_along_the_same_points():
    is_same_python = "{}.{}".format(*sys.version_info) == EXPECTED["versions"]["python"]
    revision = rows("logged/loaded/evaluations.csv")[0]["revision"]
    result = minimize(
        runpy.run_path("model.py")["loaded"],
        {"x": (0, 1)},
        "nrsa",
        budget=9,
        objective="cost",
        cases={"light": {"load": 1, "price": 3}, "heavy": {"load": 2, "price": 1}},
        x0={"x": 0.5},
        log="logged",
        version=None if is_same_python else revision,  # a fingerprint is made of byte code
    )
    assert result.history["x"].tolist() == EXPECTED["logged"]
    assert len(calls()) == 6


@pytest.mark.parametrize("name", EXPECTED["pickles"])
def test_its_pickles_go_on_along_the_same_points_also_when_pickled_again(name):
    _, method, _, result_at = OPTIMIZERS["SEARCHES"][name]
    library, expected = ALGORITHMS[method].library, EXPECTED["pickles"][name]
    optimizer = pickle.loads(Path(f"pickles/{name}.pickle").read_bytes())
    assert len(optimizer.result.history) == 12
    assert optimizer.result.fun == pytest.approx(expected["fun"], rel=1e-4)
    points = OPTIMIZERS["go_on"](optimizer, result_at, 2)
    points += OPTIMIZERS["go_on"](pickle.loads(pickle.dumps(optimizer)), result_at, 3)
    is_same_library = not library or library_version(library) == EXPECTED["versions"][library]
    if is_same_library and keeps_its_path(ALGORITHMS[method]):
        assert points == [
            pytest.approx(point, abs=1e-4) for point in released_points(name, expected["points"])
        ]


def test_its_pickled_archive_goes_on_along_the_same_points():
    archive = pickle.loads(Path("pickles/archive.pickle").read_bytes())
    assert [archive.visit([0.5, 0.5]).tolist() for _ in range(4)] == EXPECTED["archive"]
