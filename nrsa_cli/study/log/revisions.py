"""Decides under which name, the revision, a function's calls are logged as its code changes."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nrsa_cli.common.digests import digest, digests_with_each_line_end, file_digest
from nrsa_cli.common.text import counted
from nrsa_cli.errors import caution
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import Store
from nrsa_cli.study.cells import StudyCell


class EarlierRun(NamedTuple):
    experiment: str
    entry: str
    fingerprint: str
    version: str | None
    revision: str


class Revision(NamedTuple):
    name: str
    notice: str | None  # what to tell the user if the code has changed


def earlier_runs(store: Store, function: Function) -> list[EarlierRun]:
    """Returns the function's earlier runs, the latest first."""
    sql = f"SELECT {', '.join(EarlierRun._fields)} FROM objectives WHERE name = ? ORDER BY id DESC"
    return [EarlierRun(*row) for row in store.query(sql, (function.name,))]


def with_revisions(
    experiment: Experiment, store: Store, warn: Callable[[str], None], register: bool
) -> Experiment:
    """Returns the experiment with a revision in each cell of a user's function."""
    revisions: dict[object, tuple[Function, str]] = {}
    cells = []
    for cell in experiment.cells:
        if isinstance(cell, StudyCell):
            function = cell.function
            key = function.name, function.code, function.version
            if key not in revisions:
                hashed = _with_link_digests(store, function, register)
                revision, notice = _find_revision(store, experiment.name, hashed)
                revisions[key] = hashed, revision
                if notice:
                    warn(notice)
                if register:
                    _register(store, experiment.name, hashed, revision)
            cell = replace(cell, revision=revisions[key][1])
        cells.append(cell)
    return replace(experiment, cells=cells)


def with_data(store: Store, function: Function, data: str | None, wrapped: str | None) -> Function:
    """Adds the digests of a Python function's global data and wrappers to the description of its code.

    Earlier releases left these digests out. So the first ones that a store sees with some code are assumed to
    be the ones that its logged calls were made with.
    """
    function = _with_digest(store, function, "python", "data", data)
    is_unnoted = wrapped is not None and store.remembered(f"wrapped:{function.code.fingerprint}", "") is None
    if is_unnoted and any(
        run.fingerprint == function.code.fingerprint for run in earlier_runs(store, function)
    ):
        caution(
            f"{function.name}: an earlier release wrote this log, and did not note which function or data a "
            "library had wrapped. They are taken to be the present ones. If they were others, use a new log."
        )
    return _with_digest(store, function, "wrapped", "wrapped", wrapped)


def _with_digest(store: Store, function: Function, prefix: str, name: str, found: str | None) -> Function:
    if found is None:
        return function
    key = f"{prefix}:{function.code.fingerprint}"
    if (first := store.remembered(key, "")) is None:
        store.remember(key, "", found)
    if first in (None, found):
        return function
    return replace(function, code=replace(function.code, files=(*function.code.files, (name, found))))


def _with_link_digests(store: Store, function: Function, may_write: bool) -> Function:
    """Adds the linked files' digests. A file may be huge, so it is hashed only if its stamp has changed."""
    links = []
    for link in function.code.links:
        path = (function.code.folder / link.name).resolve()
        found = store.remembered(str(path), link.stamp)
        links.append(link._replace(digest=found or _link_digest(store, path)))
        if may_write and not found:
            store.remember(str(path), link.stamp, links[-1].digest, path.stat().st_size)
    return replace(function, code=replace(function.code, links=tuple(links))) if links else function


def _link_digest(store: Store, path: Path) -> str:
    """Returns the file's digest, or its earlier one if the store knows it with other line ends."""
    own, known = file_digest(path), {row[0] for row in store.query("SELECT digest FROM links WHERE size > 0")}
    if own in known or not known:
        return own
    return next((other for other in digests_with_each_line_end(path) if other in known), own)


def _find_revision(store: Store, experiment: str, function: Function) -> Revision:
    if function.code.is_by_hand:  # it has no code that could change
        return Revision(function.code.fingerprint, None)
    history = earlier_runs(store, function)
    revision = _revision_name(function, history)
    related = (run for run in history if run.entry == function.code.entry or run.experiment == experiment)
    notice = _notice(function, revision, last := next(related, None))
    if notice and last and last.revision != revision and _has_gained_levels(store, function, last):
        notice = _notice_of_levels(function)
    return Revision(revision, _adoption(store, function, revision, history) or notice)


def _has_gained_levels(store: Store, function: Function, last: EarlierRun) -> bool:
    sql = "SELECT 1 FROM evaluations WHERE revision = ? AND level IS NOT NULL LIMIT 1"
    return bool(function.levels) and not store.query(sql, [last.revision])


def _notice_of_levels(function: Function) -> str | None:
    if any(level.was for level in function.levels):
        return None
    return (
        f"{function.name} has changed since the last run, and has gained levels. The old code's values are "
        "kept, but used only for a level that claims them with 'was'."
    )


def _adoption(store: Store, function: Function, revision: str, history: list[EarlierRun]) -> str | None:
    """Returns a notice if a first `version` adopts logged calls, which the user may not expect."""
    is_first = function.version not in (None, revision) and all(run.version is None for run in history)
    sql = "SELECT count(*) FROM evaluations WHERE revision = ? AND superseded = 0 AND twin IS NULL"
    if not is_first or not (count := store.query(sql, (revision,))[0][0]):
        return None
    return (
        f"{function.name} has its first 'version', which adopts {counted(count, 'logged call')}: their "
        "values are used again. If they are stale, drop them: stop now, and change 'version' once more."
    )


def _register(store: Store, experiment: str, function: Function, revision: str) -> None:
    code = function.code
    row = experiment, function.name, code.entry, code.fingerprint, function.version, revision
    with store.transaction() as database:
        database.execute("INSERT INTO objectives VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)


def _revision_name(function: Function, history: list[EarlierRun]) -> str:
    entry, fingerprint, version = function.code.entry, function.code.fingerprint, function.version
    if version is None:
        return fingerprint
    for run in history:
        names_its_revision = version == run.revision
        had_this_version = (run.entry, run.version) == (entry, version)
        if names_its_revision or had_this_version:
            return run.revision
    if any(run.version is not None and run.revision == fingerprint for run in history):
        return digest([function.name, entry, version, fingerprint])[:12]  # a new version of unchanged files
    return fingerprint


def _notice(function: Function, revision: str, last: EarlierRun | None) -> str | None:
    if last is None or (last.fingerprint, last.revision) == (function.code.fingerprint, revision):
        return None
    before = replace(function.code, has_new_tags=False).fingerprint
    if function.code.has_new_tags and last.fingerprint == before and revision != last.revision:
        return (
            f"{function.name}: earlier releases filled a template wrongly, so their calls are kept but not "
            f"used. If that changed no value, stop and use them with 'version: \"{last.revision}\"'."
        )
    if revision == last.revision:
        return f"{function.name} has been edited, but its 'version' says that logged values still hold."
    if function.warm_start:
        return (
            f"{function.name} has changed since the last run. Its 'warm_start' uses the old code's values "
            f"only if the variables changed too, or with 'version: \"{last.revision}\"'."
        )
    return (
        f"{function.name} has changed since the last run. The old code's values are kept, but not used. If "
        f"the change alters no value, stop and use them with 'version: \"{last.revision}\"'."
    )
