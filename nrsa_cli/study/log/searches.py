"""The table `searches`, and the keys by which a trial finds the search that it continues."""

import json
from typing import NamedTuple

from nrsa_cli.common.digests import digest
from nrsa_cli.simulator.function import READING_KEYS
from nrsa_cli.store.store import Store
from nrsa_cli.study.cells import StudyCell


class SearchRow(NamedTuple):
    """A row of the table `searches`."""

    id: int
    superseded: int
    key: str
    path: str  # JSON: StudyCell.path
    priors: str | None  # the digest of its row in the table `priors`
    known: str | None  # the digest of the part that came from `known`
    warm_until: int  # the last logged call that the priors cover
    warned: int  # whether the user was warned that the search departs from its log
    trial: int
    family: str | None


def _key(cell: StudyCell, *left_out: str) -> str:
    problem = {key: value for key, value in cell.function.description.items() if key not in left_out}
    return digest([cell.stream, cell.revision, problem])


def search_key(cell: StudyCell) -> str:
    """Returns the key of one search path.

    Budget, costs, stopping criteria, time-out and release do not count.
    """
    return _key(cell, "timeout", "level_costs")


def family_key(cell: StudyCell) -> str:
    """Returns a key that searches share if they differ only in their reading or in their cases."""
    return _key(cell, "timeout", "level_costs", *READING_KEYS)


def find_search(store: Store, cell: StudyCell, trial: int) -> SearchRow | None:
    """Returns the latest search that the present code made, or else the latest of any code."""
    sql = (
        "SELECT * FROM searches WHERE key = ? AND trial = ? AND superseded = 0 "
        "ORDER BY path = ? DESC, id DESC"
    )
    rows = store.query(f"{sql} LIMIT 1", (search_key(cell), trial, path_text(cell)))
    return SearchRow(*rows[0]) if rows else None


def path_text(cell: StudyCell) -> str:
    return json.dumps(cell.path, sort_keys=True)
