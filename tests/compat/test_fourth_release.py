"""What the fourth release stored opens whole. The fixtures are its own files: never write them again."""

import json
import pickle
import runpy
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support import ROOT, WINDOWS, calls, invoke, rows, run, write

from nrsa_cli import Study, minimize

FIXTURES = ROOT / "tests/fixtures/format-4"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
OPTIMIZERS = runpy.run_path(str(FIXTURES / "optimizers.py"))
BY_HAND = runpy.run_path(str(FIXTURES / "by_hand.py"))
OUT = ("--out", "stored")
SHELL = pytest.mark.posix("its simulator is a script for a POSIX shell")


@pytest.fixture(autouse=True)
def copied(here, monkeypatch):
    shutil.copytree(FIXTURES, here, dirs_exist_ok=True)
    monkeypatch.setenv("CALLS", str(here / "calls.txt"))


def near(points):
    return [pytest.approx(point, abs=1e-4) for point in points]


def logged_points(name):
    return Study.open(f"stored/{name}").calls[EXPECTED["continued"][name]["columns"]].to_numpy().tolist()


def status(name):
    return json.loads(invoke("status", f"stored/{name}", "--json").stdout)


def test_the_fixtures_have_the_formats_of_that_release():
    with closing(sqlite3.connect("stored/store.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (4,)
    (result,) = Path("stored/detached/work").glob("*/.nrsa/result.json")
    assert json.loads(result.read_text())["format"] == 1


@pytest.mark.parametrize("name", EXPECTED["answers"])
def test_its_studies_open_with_all_their_calls_and_their_answer(name):
    study, expected = Study.open(f"stored/{name}"), EXPECTED["answers"][name]
    assert len(study.calls) == expected["calls"]
    assert study.result.x == expected["x"]
    assert study.result.fun == pytest.approx(expected["fun"], rel=1e-4)


@pytest.mark.parametrize("has_store", [True, False])
@pytest.mark.parametrize("name", ["levels", "candidates", "cases", "detached", "bench"])
def test_its_folders_report_the_answer_that_they_hold(name, has_store):
    content = Path("stored/store.sqlite").read_bytes()
    if not has_store:
        Path("stored/store.sqlite").unlink()
    assert f" = {EXPECTED['answers'][name]['fun']:.6g}, from" in invoke("report", f"stored/{name}").stdout
    assert not has_store or Path("stored/store.sqlite").read_bytes() == content


@pytest.mark.parametrize("name", ["front", "shelf"])
def test_its_fronts_are_reported(name):
    assert f"has {len(rows(f'stored/{name}/front.csv'))} designs" in invoke("report", f"stored/{name}").stdout


@pytest.mark.parametrize("name", ["levels", "candidates", "cases", "front"])
def test_its_store_goes_on_along_the_same_points_and_pays_for_none_again(name):
    expected, before = EXPECTED["continued"][name], logged_points(name)
    assert "Warning" not in run(f"{name}.yaml", *OUT, "-j", 1).stderr
    assert not calls()
    assert rows(f"stored/{name}/trials.csv") == rows(FIXTURES / f"stored/{name}/trials.csv")
    assert "Warning" not in run(f"{name}.yaml", *OUT, "--budget", expected["budget"], "-j", 1).stderr
    after = logged_points(name)
    assert after[: len(before)] == before
    assert len(calls()) == len(after) - len(before) > 0
    if not WINDOWS:  # BLAS and SciPy round otherwise there
        assert after == near(expected["points"])


def test_its_trials_of_test_functions_are_reused_beside_new_ones():
    before = rows("stored/paper/trials.csv")
    run("paper.yaml", *OUT, "--trials", 3, "-j", 1)
    after = rows("stored/paper/trials.csv")
    assert [row for row in after if row["trial"] != "2"] == before  # with their seconds
    assert [float(row["best_fitness"]) for row in after] == pytest.approx(EXPECTED["paper"], rel=1e-12)


@SHELL
def test_its_detached_call_is_taken_in_and_not_made_again():
    expected, before = EXPECTED["continued"]["detached"], logged_points("detached")
    assert (status("detached")["in_flight"], status("detached")["uncollected"]) == (0, 1)
    done = run("detached.yaml", *OUT, "--budget", expected["budget"], "-j", 1)
    assert "1 ended and now logged" in done.stderr
    assert "Warning" not in done.stderr
    assert logged_points("detached") == expected["points"]
    assert len(calls()) == len(expected["points"]) - len(before) - 1
    assert EXPECTED["uncollected"][0] not in calls()
    assert status("detached")["uncollected"] == 0
    width, height, load = map(float, EXPECTED["uncollected"][0].split()[1:])
    taken = Study.open("stored/detached").calls.iloc[len(before)]
    assert [taken["mass"], taken["stress"]] == pytest.approx(
        [width * height, load / width / height**2], rel=1e-5
    )


@pytest.mark.parametrize("name", EXPECTED["by_hand"])
def test_its_pending_asks_can_be_told_and_its_search_by_hand_goes_on(name):
    expected, config = EXPECTED["by_hand"][name], f"{name}.yaml"
    form = invoke("ask", config, "--pending", *OUT).stdout
    assert form == expected["pending"]
    before = len(rows(f"stored/{name}/evaluations.csv"))
    invoke("tell", config, write("told.csv", BY_HAND["filled"](name, form)), *OUT)
    assert len(rows(f"stored/{name}/evaluations.csv")) == before + len(rows("told.csv"))
    assert not invoke("ask", config, "--pending", *OUT).stdout.splitlines()[1:]
    without_ids = [
        [line.partition(",")[2] for line in text.splitlines()]  # the ids count the asks of the whole store
        for text in (invoke("ask", config, "-n", 2, *OUT).stdout, expected["asked"])
    ]
    assert without_ids[0] == without_ids[1]


@pytest.mark.filterwarnings("ignore:.*the level 'coarse' says too little")
def test_the_log_of_minimize_with_levels_goes_on_along_the_same_points():
    before = len(rows("logged/meshed/evaluations.csv"))
    result = minimize(
        runpy.run_path("model.py")["meshed"],
        {"x": (0, 1)},
        "nrsa-model",
        budget=6,
        levels={"coarse": {"cells": 5, "cost": 0.25}, "fine": {"cells": 50}},
        log="logged",
        version="1",
    )
    assert len(calls()) == result.nfev - before > 0
    if not WINDOWS:
        assert result.history[["x", "level"]].to_numpy().tolist() == near(EXPECTED["logged"])


@pytest.mark.parametrize("name", EXPECTED["pickles"])
def test_its_pickles_go_on_along_the_same_points_also_when_pickled_again(name):
    _, method, _, result_at = OPTIMIZERS["SEARCHES"][name]
    expected = EXPECTED["pickles"][name]
    for table in Path().glob("*.csv"):  # a pickle holds its candidates and known results
        table.unlink()
    optimizer = pickle.loads(Path(f"pickles/{name}.pickle").read_bytes())
    assert len(optimizer.result.history) == expected["told"]
    assert optimizer.result.fun == pytest.approx(expected["fun"], rel=1e-4)
    assert list(map(OPTIMIZERS["as_list"], optimizer.pending)) == expected["pending"]
    points = OPTIMIZERS["go_on"](optimizer, result_at, 2)
    points += OPTIMIZERS["go_on"](pickle.loads(pickle.dumps(optimizer)), result_at, 2)
    if not WINDOWS or method != "nrsa-model":
        assert points == near(expected["points"])


def test_its_pickled_archive_goes_on_along_the_same_points():
    archive = pickle.loads(Path("pickles/archive.pickle").read_bytes())
    assert len(archive) == 12
    assert [archive.visit([0.5, 0.5]).tolist() for _ in range(4)] == EXPECTED["archive"]
