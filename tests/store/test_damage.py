"""A store that is damaged, incomplete or out of reach."""

import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from support import calls, invoke, model, run, start, wait_for

from nrsa_cli.store.store import Store

pytestmark = pytest.mark.usefixtures("here")
STORE = Path("results/store.sqlite")


def logged(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT point, value FROM evaluations").fetchall()


@pytest.mark.parametrize(
    "spoil, least_kept",
    [
        (lambda content: content[:-100], 120),
        (lambda content: content[: -3 * 4096], 60),
        (lambda content: bytes(4096) + content[4096:], 150),
        (lambda content: content[:-8192] + b"\xff" * 4096 + content[-4096:], 120),
    ],
)
def test_damage_is_found_before_any_call_and_what_can_be_read_is_rescued(spoil, least_kept):
    run(model(side=30, config="budget: 150"))
    whole, damaged = logged(STORE), spoil(STORE.read_bytes())
    STORE.write_bytes(damaged)
    message = run("job.yaml", "--budget", 160, status=2).stderr
    kept = logged(STORE)
    assert f"Rescued: {len(kept)} logged calls" in message
    assert len(calls()) == 150
    assert len(kept) >= least_kept
    assert set(kept) <= set(whole)
    assert Path("results/store.sqlite.damaged-1").read_bytes() == damaged
    run("job.yaml", "--budget", 160)
    assert len(calls()) == 150 + 160 - len(kept)


def test_a_copy_of_the_main_file_alone_holds_the_calls_of_a_run_that_goes_on():
    process = start("run", model("if count == 8: time.sleep(600)\nreturn x"), "--quiet")
    wait_for(lambda: len(calls()) == 8)

    def copied_calls():
        return len(logged(shutil.copy(STORE, "copy.sqlite")))

    try:
        wait_for(lambda: copied_calls() == 7, 20)
    finally:
        process.kill()
        process.communicate()


def test_a_store_that_lacks_what_its_folder_holds_is_noticed():
    run(model(), "--budget", 5)
    shutil.copy(STORE, "early.sqlite")
    run("job.yaml", "--budget", 20)
    shutil.copy("early.sqlite", STORE)
    assert "holds 20 calls, but" in run("job.yaml", "--budget", 20).stderr


def test_reading_leaves_no_file_behind():
    run(model(side=2))
    before = sorted(Path("results").iterdir())
    with Store(Path("results"), writable=False) as store:
        assert store.query("SELECT count(*) FROM evaluations") == [(4,)]
    assert sorted(Path("results").iterdir()) == before
    invoke("report")
    assert sorted(Path("results").iterdir()) == before


def test_another_users_side_file_is_called_a_matter_of_permission(monkeypatch):
    run(model(side=2))
    Path("results/store.sqlite-shm").touch()
    allowed = os.access  # root may write anywhere
    monkeypatch.setattr(
        os, "access", lambda path, *rest, **more: "-shm" not in str(path) and allowed(path, *rest, **more)
    )
    message = run(status=2).stderr
    assert "no permission" in message
    assert "space" not in message
