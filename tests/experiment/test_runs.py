"""Runs of built-in functions: sharing, resuming, and the folder."""

import os
import random
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from support import ROOT, answers, invoke, is_gone, nrsa, rows, start, wait_for, write

from nrsa_cli.store.store import Store

SMALL = "function: [f6, f7]\ndimension: 5\nalgorithm: [nrsa, asa]\ntrials: 4\nbudget: 300\n"
LONG = "function: [f6, f7]\ndimension: 30\ntrials: 150\nbudget: 40000\n"


def stored(out="results"):
    if not Path(out, "job").exists():
        return 0
    with closing(sqlite3.connect(Path(out, "store.sqlite"))) as database:
        return database.execute("SELECT count(*) FROM trials").fetchone()[0]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_workers(here):
    write("job.yaml", SMALL)
    for jobs in (1, 3):
        nrsa("run", "job.yaml", "--jobs", jobs, "--out", jobs)
    assert answers("1/job") == answers("3/job")
    assert len({row["best_fitness"] for row in answers("1/job")}) > 12
    for name in ("solutions.csv", "convergence.csv"):
        assert contents("1/job")[name] == contents("3/job")[name]


def test_only_what_is_new_is_computed(here):
    write("job.yaml", SMALL)
    assert "16 trials computed, 0 reused" in nrsa("run", "job.yaml").stderr
    write(
        "other.yaml",
        SMALL.replace("f6, f7", "f1, f7, f6").replace("nrsa, asa", "asa, {name: nrsa, label: N}"),
    )
    assert ", 16 stored;" in nrsa("run", "other.yaml", "--dry-run").stdout
    assert "14 trials computed, 16 reused" in nrsa("run", "other.yaml", "--trials", 5).stderr
    assert "16 trials computed, 0 reused" in nrsa("run", "job.yaml", "--fresh").stderr
    assert stored() == 46


def test_target_and_exhaustion_end_a_trial(here):
    write(
        "job.yaml",
        "function: f1\ngroups:\n- {dimension: 2, params: {d: 2}}\n- {dimension: 9, target: 500, budget: 1e9}",
    )
    assert "grid exhausted" in nrsa("run", "job.yaml").stderr
    small, large = rows("results/job/trials.csv")
    assert (small["evaluations"], small["stop"], large["stop"]) == ("9", "exhausted", "target")


@pytest.mark.slow
def test_sigkill_at_random_moments_loses_and_repeats_nothing(here):
    write("job.yaml", LONG)
    nrsa("run", "job.yaml", "--out", "whole")
    chance = random.Random(0)
    for moment in range(4):
        before, process = stored(), start("run", "job.yaml", "--quiet", "--jobs", 1)
        wait_for(lambda: stored() > before if moment else Path("results/job").exists())  # noqa: B023
        time.sleep(chance.uniform(0, 0.15))
        family = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        process.communicate()
        wait_for(lambda: all(is_gone(member.pid) for member in family), 20)  # noqa: B023
        assert "unfinished" in invoke("report").stdout
    assert 0 < (kept := stored()) < 300
    assert f"{kept} reused" in nrsa("run", "job.yaml").stderr
    assert stored() == 300
    assert answers("results/job") == answers("whole/job")
    assert "unfinished" not in invoke("report").stdout


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.posix("it sends POSIX signals")
def test_an_interrupt_keeps_what_finished_and_a_second_run_is_refused(here, number):
    write("job.yaml", LONG.replace("150", "100000"))
    process = start("run", "job.yaml", "--quiet")
    wait_for(stored)
    assert "another run" in nrsa("run", "job.yaml", status=2).stderr
    process.send_signal(number)
    assert "run the same command again" in process.communicate()[1]
    assert process.returncode == 130
    assert stored() > 0
    assert "unfinished" in invoke("report").stdout


@pytest.mark.slow
@pytest.mark.parametrize("fault, words", [("1 / 0", "ZeroDivisionError"), ("os._exit(3)", "exit status 3")])
def test_a_failed_trial_spares_the_others_and_is_tried_again(here, fault, words):
    write(
        "mine.py",
        f"""
        import os

        def solve(problem, rng):
            if not os.path.exists("failed-once"):
                open("failed-once", "w").close()
                {fault}
            while True:
                problem(rng.uniform(problem.lower, problem.upper))
        """,
    )
    write(
        "job.yaml", "function: f1\ndimension: 2\nalgorithm: {python: 'mine.py:solve'}\ntrials: 5\nbudget: 7"
    )
    assert words in nrsa("run", "job.yaml", "--jobs", 1, status=1).stderr
    assert [row["status"] for row in answers("results/job")] == ["failed"] + ["ok"] * 4
    assert "1 trial computed, 4 reused" in nrsa("run", "job.yaml").stderr
    assert {row["evaluations"] for row in answers("results/job")} == {"7"}


@pytest.mark.slow
def test_files_that_we_did_not_write_are_kept(here):
    write("job.yaml", SMALL)
    write("results/job/trials.csv", "mine")
    write("results/job/notes.txt", "also mine")
    assert "replaced-1" in nrsa("run", "job.yaml").stderr
    assert contents("results/job/replaced-1") == {"trials.csv": b"mine"}
    assert "replaced" not in nrsa("run", "job.yaml", "--trials", 5).stderr
    assert contents("results/job")["notes.txt"] == b"also mine"


@pytest.mark.slow
@pytest.mark.posix("it limits the size of files with setrlimit")
def test_a_full_disk_leaves_earlier_results_whole(here):
    write("job.yaml", SMALL)
    nrsa("run", "job.yaml")
    before = contents("results/job")

    def no_room():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    message = nrsa("run", "job.yaml", "--trials", 500, status=2, preexec_fn=no_room).stderr
    assert "cannot be written" in message
    assert "Traceback" not in message
    assert before.items() <= contents("results/job").items()
    assert "0 trials computed, 16 reused" in nrsa("run", "job.yaml").stderr


def test_a_damaged_or_newer_store_is_left_alone(here):
    write("job.yaml", SMALL)
    store = write("results/store.sqlite", "this is no database, but it is somebody's file")
    assert "not a store" in invoke("run", "job.yaml", status=2).stderr
    assert "somebody" in store.read_text()
    with Store(Path("newer")) as newer:
        newer.query("PRAGMA user_version = 99")
    assert "Upgrade" in invoke("run", "job.yaml", "--out", "newer", status=2).stderr


@pytest.mark.slow
def test_an_ascii_locale_changes_nothing(here):
    write("é.yaml", "name: σ é\nfunction: f11\nalgorithm: {name: nrsa, label: σ}\nbudget: 9")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "σ" in nrsa("run", "é.yaml", env=ascii_only).stdout
    assert "## σ é" in nrsa("report", env=ascii_only).stdout


def test_a_folder_of_format_1_opens_whole(here):
    shutil.copytree(ROOT / "tests/fixtures/format-1", here, dirs_exist_ok=True)
    trials, log = answers("stored/job"), rows("stored/job/evaluations.csv")
    with Store(Path("stored")) as store:
        values = store.query("SELECT best_fitness FROM trials ORDER BY best_fitness")
    assert [value for (value,) in values] == sorted(float(row["best_fitness"]) for row in trials)
    assert "n = 2" in invoke("report", "stored/job").stdout
    assert {"convergence", "distribution", "calls"} <= {
        Path(line).stem for line in invoke("plot", "stored/job").stdout.split()
    }
    nrsa("run", "job.yaml", "--out", "stored")
    assert [{name: row[name] for name in log[0]} for row in rows("stored/job/evaluations.csv")] == log
    assert not Path("calls.txt").exists()
    assert [row["best_fitness"] for row in answers("stored/job")] == [row["best_fitness"] for row in trials]


@pytest.mark.posix("it fakes the rights of POSIX, in a folder with a ? in its name")
def test_a_store_in_a_read_only_folder_can_be_read(here, monkeypatch):
    write("job.yaml", SMALL)
    nrsa("run", "job.yaml", "--out", out := here / "a?b#c %20")
    before = sorted(out.iterdir())
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with Store(out, writable=False) as store:
        assert store.query("SELECT count(*) FROM trials") == [(16,)]
        assert sorted(out.iterdir()) == before
