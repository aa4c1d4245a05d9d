"""Makes a sound store from every row of a damaged one that can still be read."""

import itertools
import json
import os
import shutil
import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from nrsa_cli.common.files import move
from nrsa_cli.common.text import counted
from nrsa_cli.store.migrations import migrate, note_readings, use_path_versions

# Reads rows straight from an SQLite file's pages, for a file that SQLite itself refuses.
#
# Each leaf page is read by itself, so no row depends on the header, the schema or the pages above it. The
# layout is that of "Database File Format" in SQLite's documentation.

MAGIC = b"SQLite format 3\0"
_USUAL_PAGE_SIZE = 4096
_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}


class SqliteRecord(NamedTuple):
    row: int
    fields: list[Any]


def page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18])
    return size if header.startswith(MAGIC) and size >= 512 and size.bit_count() == 1 else _USUAL_PAGE_SIZE


def journal_pages(path: Path, size: int) -> dict[int, bytes]:
    """Returns the pages of the committed transactions in the write-ahead log beside `path`."""
    journal = path.with_name(f"{path.name}-wal")
    content = journal.read_bytes() if journal.exists() else b""
    committed: dict[int, bytes] = {}
    pending = {}
    for start in range(32, len(content) - 24 - size + 1, 24 + size):
        number, is_commit, salts = struct.unpack_from(">II8s", content, start)
        if salts != content[16:24]:  # left over from before the last checkpoint
            break
        pending[number] = content[start + 24 : start + 24 + size]
        if is_commit:
            committed |= pending
            pending = {}
    return committed


class SqlitePages:
    def __init__(self, path: Path) -> None:
        content = path.read_bytes()
        self._size = size = page_size(content)
        self._pages = {
            start // size + 1: content[start : start + size] for start in range(0, len(content), size)
        }
        self._pages |= journal_pages(path, size)

    def records(self) -> Iterator[SqliteRecord]:
        """Yields every intact row of any table."""
        for number, page in self._pages.items():
            if number == 1 or len(page) < 8 or page[0] != _TABLE_LEAF:
                continue
            for cell in range(min(int.from_bytes(page[3:5]), self._size // 4)):
                try:
                    (start,) = struct.unpack_from(">H", page, 8 + 2 * cell)
                    yield self._record(page, start)
                except IndexError, KeyError, ValueError, struct.error:
                    continue

    def _record(self, page: bytes, at: int) -> SqliteRecord:
        length, at = _varint(page, at)
        row, at = _varint(page, at)
        local = self._local_bytes(length)
        payload = page[at : at + local]
        if local < length:
            (following,) = struct.unpack_from(">I", page, at + local)
            payload += self._overflow(following, length - local)
        if len(payload) != length:
            raise ValueError("cut off")
        return SqliteRecord(row, _fields(payload))

    def _local_bytes(self, length: int) -> int:
        most, least = self._size - 35, (self._size - 12) * 32 // 255 - 23
        if length <= most:
            return length
        local = least + (length - least) % (self._size - 4)
        return local if local <= most else least

    def _overflow(self, number: int, length: int) -> bytes:
        parts = []
        for _ in range(min(-(-length // (self._size - 4)), len(self._pages))):
            page = self._pages[number]
            number = int.from_bytes(page[:4])
            parts.append(page[4:])
        return b"".join(parts)[:length]


def _varint(content: bytes, at: int) -> tuple[int, int]:
    number = 0
    for place in range(at, at + 8):
        number = number << 7 | content[place] & 127
        if content[place] < 128:
            return number, place + 1
    raise ValueError("larger than any number in a store")


def _fields(payload: bytes) -> list[Any]:
    header_end, at = _varint(payload, 0)
    fields, position = [], header_end
    while at < header_end:
        kind, at = _varint(payload, at)
        value, length = _field(payload, position, kind)
        fields.append(value)
        position += length
    if position != len(payload):
        raise ValueError("the fields do not fill the row")
    return fields


def _field(payload: bytes, at: int, kind: int) -> tuple[object, int]:
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], 0
    if kind == 7:
        return struct.unpack_from(">d", payload, at)[0], 8
    if kind < 12:
        return int.from_bytes(payload[at : at + _INTEGER_BYTES[kind]], signed=True), _INTEGER_BYTES[kind]
    content = payload[at : at + (kind - 12) // 2]
    return content.decode() if kind % 2 else content, (kind - 12) // 2


# A row's table is known by its number of fields, in any format. The table `links` is only a cache.
_TABLES = {3: "cells", 18: "trials", 21: "trials", 7: "objectives", 16: "evaluations", 19: "evaluations"}
_TABLES |= {1: "files", 9: "searches", 8: "steps", 2: "priors"}
_TABLES |= {23: "trials", 27: "evaluations", 10: "searches", 6: "asks", 30: "evaluations", 11: "flights"}
_WITHOUT_ID = ("files", "priors")
_JSON_FIELDS = {"cells": (2,), "trials": (15, 17, 19, 21), "evaluations": (3, 16, 17, 23, 27, 29)}
_JSON_FIELDS |= {"searches": (3,), "asks": (3,), "flights": (9, 10)}
_FINISHED, _TEXT = 15, 26  # an evaluation's fields
_ORPHANS = (
    "DELETE FROM trials WHERE cell NOT IN (SELECT id FROM cells)",
    "DELETE FROM searches WHERE priors IS NOT NULL AND priors NOT IN (SELECT digest FROM priors)",
    "DELETE FROM steps WHERE search NOT IN (SELECT id FROM searches)",
    "DELETE FROM steps WHERE evaluation NOT IN (SELECT id FROM evaluations)",
)


def is_cut_off(path: Path) -> bool:
    """Whether the file is truncated. SQLite would silently fill a short last page with zeros."""
    with path.open("rb") as file:
        size, length = page_size(file.read(100)), os.fstat(file.fileno()).st_size
    if length == 0:
        return bool(journal_pages(path, size))
    return length % size != 0 and length // size + 1 not in journal_pages(path, size)


def rescue(path: Path) -> str | None:
    """Rescues the store, and says what was kept and lost. Returns None if it finds no row of a store."""
    staged = path.with_name(f"{path.name}.rescued")
    staged.unlink(missing_ok=True)
    with closing(sqlite3.connect(staged)) as database:
        migrate(database, 0)
        with database:
            found = sum(_insert(database, record) for record in SqlitePages(path).records())
            account = _account(database)
            for statement in _ORPHANS:
                database.execute(statement)
            use_path_versions(database)
            note_readings(database)
    if not found:
        staged.unlink()
        return None
    kept = _set_aside(path)
    move(staged, path)
    return f"{account} The damaged file is unchanged, as {kept.name}."


def _insert(database: sqlite3.Connection, record: SqliteRecord) -> bool:
    table = _TABLES.get(len(record.fields))
    if table is None or not _is_sound(table, record.fields):
        return False
    fields = record.fields if table in _WITHOUT_ID else [record.row, *record.fields[1:]]
    width = max(count for count, name in _TABLES.items() if name == table)
    padded = fields + [None] * (width - len(fields))
    return (
        database.execute(f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * width)})", padded).rowcount
        > 0
    )


def _is_sound(table: str, fields: list[Any]) -> bool:
    try:
        for place in _JSON_FIELDS.get(table, ()):
            if place < len(fields) and fields[place] is not None:
                json.loads(fields[place])
        if table == "evaluations":
            datetime.fromisoformat(fields[_FINISHED].replace("\0", "?"))
        if table == "evaluations" and any(fields[_TEXT : _TEXT + 1]):
            zlib.decompress(fields[_TEXT])
        if table == "priors":
            zlib.decompress(fields[1])
    except ValueError, TypeError, AttributeError, zlib.error:
        return False
    return table in _WITHOUT_ID or fields[0] is None


def _account(database: sqlite3.Connection) -> str:
    """Says what was kept and lost. Rows are numbered without gaps, so most losses can be counted."""
    calls, last_call, finished = database.execute(
        "SELECT count(*), max(id), max(finished) FROM evaluations"
    ).fetchone()
    (last_named,) = database.execute("SELECT max(evaluation) FROM steps").fetchone()
    trials, last_trial = database.execute("SELECT count(*), max(id) FROM trials").fetchone()
    lost_calls, lost_trials = max(last_call or 0, last_named or 0) - calls, (last_trial or 0) - trials
    later = f"anything logged after {finished}" if finished else "anything stored later"
    return (
        f"Rescued: {counted(calls, 'logged call')} and {counted(trials, 'trial')}. Lost: at least "
        f"{counted(lost_calls, 'call')} and {counted(lost_trials, 'trial')}, and {later}."
    )


def _set_aside(path: Path) -> Path:
    """Keeps the damaged file under a new name.

    The store's own name is never free meanwhile, so that no run can begin a new store there.
    """
    names = (path.with_name(f"{path.name}.damaged-{number}") for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    try:
        os.link(path, kept)
    except OSError:
        shutil.copy2(path, kept)
    for ending in ("-wal", "-shm"):
        if (side := path.with_name(path.name + ending)).exists():
            side.replace(kept.with_name(kept.name + ending))
    return kept
