"""The store's tables, and the migrations that bring an older store up to them. See docs/files.md."""

import json
import sqlite3

from nrsa_cli.common.digests import digest

VERSION = 4
APPLICATION = int.from_bytes(b"NrSA")

# A new store is made in format 1 and then migrated, so that each format is defined only once.
_FORMAT_1 = f"""
CREATE TABLE cells (id INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, identity TEXT NOT NULL);
CREATE TABLE trials (
    id INTEGER PRIMARY KEY, cell INTEGER NOT NULL REFERENCES cells, superseded INTEGER NOT NULL DEFAULT 0,
    trial INTEGER NOT NULL, status TEXT NOT NULL, best_fitness, optimum, evaluations INTEGER,
    archive_size INTEGER, repeats INTEGER, failures INTEGER, seconds REAL, stop TEXT, reason TEXT,
    detail TEXT, solution TEXT, improvements BLOB, trace TEXT
);
CREATE UNIQUE INDEX current_trials ON trials (cell, trial) WHERE superseded = 0;
CREATE TABLE objectives (
    id INTEGER PRIMARY KEY, experiment TEXT NOT NULL, name TEXT NOT NULL, entry TEXT NOT NULL,
    fingerprint TEXT NOT NULL, version TEXT, revision TEXT NOT NULL
);
CREATE TABLE evaluations (
    id INTEGER PRIMARY KEY, superseded INTEGER NOT NULL, revision TEXT NOT NULL, point TEXT NOT NULL,
    stream TEXT NOT NULL, trial INTEGER NOT NULL, occurrence INTEGER NOT NULL, function TEXT NOT NULL,
    algorithm TEXT NOT NULL, status TEXT NOT NULL, value, reason TEXT NOT NULL, detail TEXT NOT NULL,
    seconds REAL NOT NULL, timeout REAL, finished TEXT NOT NULL
);
CREATE INDEX evaluations_by_point ON evaluations (revision, point);
CREATE TABLE files (digest TEXT PRIMARY KEY);
PRAGMA application_id = {APPLICATION}
"""
_FORMAT_2 = """
ALTER TABLE trials ADD COLUMN feasible INTEGER;
ALTER TABLE trials ADD COLUMN outputs TEXT;
ALTER TABLE trials ADD COLUMN archive_depth REAL;
ALTER TABLE evaluations ADD COLUMN outputs TEXT;
ALTER TABLE evaluations ADD COLUMN rules TEXT;
ALTER TABLE evaluations ADD COLUMN folder TEXT;
CREATE INDEX evaluations_by_trial ON evaluations (stream, trial);
CREATE TABLE searches (
    id INTEGER PRIMARY KEY, superseded INTEGER NOT NULL, key TEXT NOT NULL, path TEXT NOT NULL,
    priors TEXT, known TEXT, warm_until INTEGER NOT NULL, warned INTEGER NOT NULL, trial INTEGER NOT NULL
);
CREATE INDEX searches_by_key ON searches (key, trial);
CREATE TABLE steps (
    id INTEGER PRIMARY KEY, search INTEGER NOT NULL REFERENCES searches, position INTEGER NOT NULL,
    request INTEGER NOT NULL, asked INTEGER NOT NULL, evaluation INTEGER NOT NULL REFERENCES evaluations,
    note TEXT, elapsed REAL NOT NULL, UNIQUE (search, position)
);
CREATE TABLE priors (digest TEXT PRIMARY KEY, content BLOB NOT NULL)
"""
_FORMAT_3 = """
ALTER TABLE trials ADD COLUMN findings TEXT;
ALTER TABLE trials ADD COLUMN reading TEXT;
ALTER TABLE evaluations ADD COLUMN ended TEXT;
ALTER TABLE evaluations ADD COLUMN input TEXT;
ALTER TABLE evaluations ADD COLUMN case_name TEXT;
ALTER TABLE evaluations ADD COLUMN seed INTEGER;
ALTER TABLE evaluations ADD COLUMN given TEXT;
ALTER TABLE evaluations ADD COLUMN twin INTEGER;
ALTER TABLE evaluations ADD COLUMN runs INTEGER;
ALTER TABLE evaluations ADD COLUMN text BLOB;
CREATE INDEX evaluations_by_input ON evaluations (revision, input) WHERE input IS NOT NULL;
ALTER TABLE searches ADD COLUMN family TEXT;
CREATE INDEX searches_by_family ON searches (family, trial);
CREATE TABLE links (path TEXT NOT NULL, stamp TEXT NOT NULL, digest TEXT NOT NULL, size INTEGER NOT NULL);
CREATE TABLE asks (
    id INTEGER PRIMARY KEY, study TEXT NOT NULL, key TEXT NOT NULL, point TEXT NOT NULL, note TEXT,
    calls_before INTEGER NOT NULL
)
"""
_FORMAT_4 = """
ALTER TABLE evaluations ADD COLUMN case_values TEXT;
ALTER TABLE evaluations ADD COLUMN level TEXT;
ALTER TABLE evaluations ADD COLUMN level_values TEXT;
CREATE INDEX evaluations_tried ON evaluations (revision) WHERE occurrence = -1;
CREATE TABLE flights (
    id INTEGER PRIMARY KEY, ended TEXT, experiment TEXT NOT NULL, search INTEGER NOT NULL,
    request INTEGER NOT NULL, note TEXT, attempt INTEGER NOT NULL, folder TEXT NOT NULL,
    started REAL NOT NULL, call TEXT NOT NULL, spec TEXT
)
"""

# Format 1 knew an algorithm by a digest of its source. These digests stand for path version 1.
_FIRST_RELEASE = {
    "81385229cfc49c5606811f3d26b0569d",  # nrsa
    "4a94d8fef1946c31b2fa7a4a6780ab48",  # asa
    "d4a4b2fb1b11db48aa9641b96da0a187",  # sa
    "5143695f791d0340aa2434ff52f4ff47",  # nrsa-plus
    "1b89682cc36857f15881d8fbee21dfaa",  # random
    "c83d21968c8a60f5deed9043081d6c0b",  # dual-annealing
    "0415d19f1cd92219eaeef4fb025ff433",  # cma-es
    "3bd57359516640407dc2a80f63f91502",  # a user's solve
}


def migrate(database: sqlite3.Connection, version: int) -> None:
    """Migrates from `version`, which is 0 for an empty file.

    It is one transaction, so a kill leaves the old format.
    """
    with database:
        database.execute("BEGIN IMMEDIATE")
        if version < 1:
            _execute_each(database, _FORMAT_1)
        if version < 2:
            _execute_each(database, _FORMAT_2)
            use_path_versions(database)
        if version < 3:
            _execute_each(database, _FORMAT_3)
        if version < 4:
            _execute_each(database, _FORMAT_4)
            note_readings(database)
        database.execute(f"PRAGMA user_version = {VERSION}")


def _execute_each(database: sqlite3.Connection, statements: str) -> None:
    for statement in statements.split(";"):  # executescript would commit first
        database.execute(statement)


def note_readings(database: sqlite3.Connection) -> None:
    """Marks format 3's calls with their cell's `reading`, a digest that covers the cases' values.

    Format 3 did not log the values themselves. Where all cells of a revision have the same reading, its calls
    were made under that one. Calls by hand counted under any reading, and so get the latest.
    """
    readings: dict[str, list[str]] = {}
    for (text,) in database.execute("SELECT identity FROM cells ORDER BY id").fetchall():
        if (objective := json.loads(text).get("objective", {})).get("cases"):
            readings.setdefault(objective["revision"], []).append(objective["reading"])
    by_hand = {
        revision for (revision,) in database.execute("SELECT revision FROM objectives WHERE entry = ''")
    }
    for revision, own in readings.items():
        if revision in by_hand or len(set(own)) == 1:
            sql = "UPDATE evaluations SET case_values = ? WHERE revision = ? AND case_name IS NOT NULL"
            database.execute(f"{sql} AND case_values IS NULL", (json.dumps(own[-1]), revision))


def use_path_versions(database: sqlite3.Connection) -> None:
    """Gives the cells of the first release the keys that they have now."""
    for row, text in database.execute("SELECT id, identity FROM cells").fetchall():
        identity = json.loads(text)
        source, solve = identity.pop("code", (None, None))
        if source in _FIRST_RELEASE:
            identity |= {"path_version": 1, "solve": solve}
            change = "UPDATE OR IGNORE cells SET key = ?, identity = ? WHERE id = ?"
            database.execute(change, (digest(identity), json.dumps(identity), row))
