"""The table `detached_calls`: a row for each detached call, written before the call begins.

A row holds everything needed to log the call, including the function's description. So a call is always
logged under the config that began it, whatever has been edited since.
"""

import json
import sqlite3
from typing import NamedTuple

from nrsa_cli.common.plain_data import from_plain
from nrsa_cli.simulator.call_folder import CallFolder
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import Store
from nrsa_cli.study.log.call_rows import CallRow

LOGGED, RETRIED, DIED = "logged", "retried", "died"  # how a call has ended


class DetachedCall(NamedTuple):
    id: int
    ended: str | None
    experiment: str
    search: int
    request: int  # the number of the ask
    note: str | None  # of the ask
    attempt: int  # from 0, under `retry`
    folder: str  # the work folder, relative to the store's folder
    started: float  # seconds since 1970
    call: str  # JSON: the fields of its row in `evaluations` that are known beforehand
    spec: str | None  # JSON: the Function, until the call has ended

    @property
    def row(self) -> CallRow:
        return CallRow(**json.loads(self.call))

    def function(self) -> Function:
        return from_plain(json.loads(self.spec or ""), Function)

    def place(self, store: Store) -> CallFolder:
        return CallFolder(store.out.absolute() / self.folder)


def insert_detached(database: sqlite3.Connection, detached: DetachedCall) -> DetachedCall:
    slots = ", ?" * (len(detached) - 1)
    return detached._replace(
        id=database.execute(f"INSERT INTO flights VALUES (NULL{slots})", detached[1:]).lastrowid or 0
    )


def end_detached(database: sqlite3.Connection, detached: int, how: str) -> None:
    database.execute("UPDATE flights SET ended = ?, spec = NULL WHERE id = ?", (how, detached))


def _where(store: Store, condition: str, *values: object) -> list[DetachedCall]:
    return list(
        map(DetachedCall._make, store.query(f"SELECT * FROM flights WHERE {condition} ORDER BY id", values))
    )


def open_detached(store: Store, experiment: str | None = None) -> list[DetachedCall]:
    """Returns the calls that are not yet logged or given up."""
    return [one for one in _where(store, "ended IS NULL") if experiment in (None, one.experiment)]


def ended_detached(store: Store, experiment: str) -> list[DetachedCall]:
    return _where(store, "ended IS NOT NULL AND experiment = ?", experiment)


def untold_detached(store: Store, search: int, family: str, trial: int) -> list[DetachedCall]:
    """Returns a trial's detached calls, ended or not, whose results it has not been told.

    The trial must ask for these points again.
    """
    searches = "SELECT id FROM searches WHERE family = ? AND trial = ? AND superseded = 0"
    told = "SELECT request FROM steps WHERE steps.search = ?"
    return _where(store, f"search IN ({searches}) AND request NOT IN ({told})", family, trial, search)
