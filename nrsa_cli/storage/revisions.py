"""Decides under which name, the revision, an objective's calls are logged as its code changes."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from nrsa_cli.common.digests import digest
from nrsa_cli.functions.function import Objective
from nrsa_cli.plan import Experiment
from nrsa_cli.storage.store import Store


class EarlierRun(NamedTuple):
    experiment: str
    entry: str
    fingerprint: str
    version: str | None
    revision: str


class Revision(NamedTuple):
    name: str
    notice: str | None  # what to tell the user if the code has changed


def earlier_runs(store: Store, objective: Objective) -> list[EarlierRun]:
    """The latest first."""
    sql = f"SELECT {', '.join(EarlierRun._fields)} FROM objectives WHERE name = ? ORDER BY id DESC"
    return [EarlierRun(*row) for row in store.query(sql, (objective.name,))]


def with_revisions(
    experiment: Experiment, store: Store, warn: Callable[[str], None], register: bool
) -> Experiment:
    """The experiment with a revision in each cell of a user's objective."""
    revisions: dict[object, str] = {}
    cells = []
    for cell in experiment.cells:
        if objective := cell.objective:
            key = objective.name, objective.code, objective.version
            if key not in revisions:
                revisions[key], notice = _find_revision(store, experiment.name, objective)
                if notice:
                    warn(notice)
                if register:
                    _register(store, experiment.name, objective, revisions[key])
            cell = replace(cell, revision=revisions[key])
        cells.append(cell)
    return replace(experiment, cells=cells)


def _find_revision(store: Store, experiment: str, objective: Objective) -> Revision:
    history = earlier_runs(store, objective)
    revision = _revision_name(objective, history)
    related = (run for run in history if run.entry == objective.code.entry or run.experiment == experiment)
    return Revision(revision, _notice(objective, revision, next(related, None)))


def _register(store: Store, experiment: str, objective: Objective, revision: str) -> None:
    code = objective.code
    row = experiment, objective.name, code.entry, code.fingerprint, objective.version, revision
    with store.transaction() as database:
        database.execute("INSERT INTO objectives VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)


def _revision_name(objective: Objective, history: list[EarlierRun]) -> str:
    entry, fingerprint, version = objective.code.entry, objective.code.fingerprint, objective.version
    if version is None:
        return fingerprint
    for run in history:
        names_its_revision = version == run.revision
        had_this_version = (run.entry, run.version) == (entry, version)
        if names_its_revision or had_this_version:
            return run.revision
    if any(run.version is not None and run.revision == fingerprint for run in history):
        return digest([objective.name, entry, version, fingerprint])[:12]  # a new version of unchanged files
    return fingerprint


def _notice(objective: Objective, revision: str, last: EarlierRun | None) -> str | None:
    if last is None or (last.fingerprint, last.revision) == (objective.code.fingerprint, revision):
        return None
    if revision == last.revision:
        return f"{objective.name} has been edited, but its 'version' says that logged values still hold."
    return (
        f"{objective.name} has changed since the last run. The old code's values are kept, but not used. If "
        f"the change alters no value, stop and use them with 'version: \"{last.revision}\"'."
    )
