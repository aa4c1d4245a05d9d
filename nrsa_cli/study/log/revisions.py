"""Decides what is the same code: the revision under which calls are logged, and which earlier ones hold.

A revision is named after a digest of the function's files. `version` can keep an old name, and `warm_start`
or a level's `was` can vouch for an edit that changed the function's variables or levels.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from nrsa_cli.common.digests import digest, digests_with_each_line_end, file_digest
from nrsa_cli.common.text import counted
from nrsa_cli.common.user_code import stamp_of
from nrsa_cli.errors import caution
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.problems.values import named_point
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import Store
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.argument_files import ArgumentFiles


class EarlierRun(NamedTuple):
    experiment: str
    entry: str
    fingerprint: str
    version: str | None
    revision: str


class Revision(NamedTuple):
    name: str
    notice: str | None  # what to tell the user if the code has changed


class Lineage(NamedTuple):
    same_code: list[str | None]  # the revisions whose calls count, with the present one last
    assumed: list[str]  # those of them that count because an edit is taken to have changed no value
    other_code: list[str]


class _Inputs(NamedTuple):
    """The names of the values that a revision's code was given."""

    all: set[str]
    of_levels: set[str]


def lineage_of(store: Store, function: Function, revision: str | None, until: int) -> Lineage:
    """Sorts a function's revisions into the same code and other code, by the calls up to `until`."""
    claimed = [one for one in claimed_revisions(function) if one != revision]
    if not (function.warm_start or function.levels):
        return Lineage([revision], [], [])
    sql = "SELECT revision FROM objectives WHERE name = ? AND revision != ? GROUP BY 1 ORDER BY max(id) DESC"
    level_names = function.level_keys - set(function.withheld)
    present = _Inputs({*function.space.names, *level_names}, level_names)
    after = _inputs_of(store, revision, until, "ASC") or present
    assumed, other = list[str](), list[str]()
    for (earlier,) in store.query(sql, (function.name, revision)):
        if (before := _inputs_of(store, earlier, until, "DESC")) is None:
            continue
        if other or not _is_vouched_for(function, before, after):
            other.append(earlier)
        else:
            assumed.insert(0, earlier)
            after = _inputs_of(store, earlier, until, "ASC") or after
    assumed, other = ([one for one in own if one not in claimed] for own in (assumed, other))
    return Lineage([*claimed, *assumed, revision], assumed, other)


def claimed_revisions(function: Function) -> list[str]:
    """Returns the revisions that the levels name under `was`."""
    return list(dict.fromkeys(level.was for level in function.levels if isinstance(level.was, str)))


def _is_vouched_for(function: Function, before: _Inputs, after: _Inputs) -> bool:
    """Whether the config says that an edit changed only which values the code takes."""
    if before.all == after.all:
        return False
    if function.warm_start:
        return True
    # Without a claim, calls that had none of the levels' values belong to no level anyway.
    only_by_claim = any(level.was for level in function.levels) or before.all.isdisjoint(after.of_levels)
    return only_by_claim and before.of_levels != after.of_levels


def _inputs_of(store: Store, revision: str | None, until: int, order: str) -> _Inputs | None:
    """Returns the names in a revision's first or last call, or None if it has no call."""
    sql = f"SELECT point, level_values FROM evaluations WHERE {call_rows.CURRENT} ORDER BY id {order} LIMIT 1"
    for point, level_values in store.query(sql, (revision, until)):
        of_levels = set(json.loads(level_values or "{}"))
        return _Inputs({*named_point(point), *of_levels}, of_levels)
    return None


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
                hashed = _with_argument_files(store, _with_link_digests(store, function, register), register)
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
    """Adds a digest to the code's, unless it is the first that the store has seen with this code."""
    if found is None:
        return function
    key = f"{prefix}:{function.code.fingerprint}"
    if (first := store.remembered(key, "")) is None:
        store.remember(key, "", found)
    if first in (None, found):
        return function
    return replace(function, code=replace(function.code, files=(*function.code.files, (name, found))))


def _with_argument_files(store: Store, function: Function, may_write: bool) -> Function:
    """Adds the files that the command's arguments name, and that it only reads."""
    files, changed = ArgumentFiles(store, function), list[tuple[str, str]]()
    for name in files.stamps:
        found = _cached_digest(store, function.code.folder / name, may_write)
        if files.has_changed(name, found, may_write):
            changed.append((name, found))
    return replace(function, code=replace(function.code, files=(*function.code.files, *changed)))


def _with_link_digests(store: Store, function: Function, may_write: bool) -> Function:
    code = function.code
    links = (
        link._replace(digest=_cached_digest(store, code.folder / link.name, may_write)) for link in code.links
    )
    return replace(function, code=replace(code, links=tuple(links)))


def _cached_digest(store: Store, path: Path, may_write: bool) -> str:
    """A file may be huge, so it is hashed only if its stamp has changed."""
    path = path.resolve()
    if found := store.remembered(str(path), stamp := stamp_of(path)):
        return found
    found = _link_digest(store, path)
    if may_write:
        store.remember(str(path), stamp, found, path.stat().st_size)
    return found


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
    if last and last.revision != revision and any(run.revision == revision for run in history):
        return Revision(revision, f"{function.name} is back at revision {revision}, whose calls count again.")
    if notice and last and function.levels and not function.warm_start and last.revision != revision:
        notice = _notice_with_levels(store, function, revision, last, notice)
    return Revision(revision, _adoption(store, function, revision, history) or notice)


def _notice_with_levels(
    store: Store, function: Function, revision: str, last: EarlierRun, usual: str
) -> str | None:
    until = call_rows.last_call(store)
    is_claimed = any(level.was for level in function.levels)
    if is_claimed and last.revision in lineage_of(store, function, revision, until).same_code:
        return None  # the search says which calls it builds on
    if (inputs := _inputs_of(store, last.revision, until, "DESC")) and inputs.of_levels:
        return usual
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
    has_was = any(variable.was for variable in function.space.variables)
    for_was = " If it only added a variable, stop and set 'warm_start: true'." if has_was else ""
    return (
        f"{function.name} has changed since the last run. The old code's values are kept, but not used. If "
        f"the change alters no value, stop and use them with 'version: \"{last.revision}\"'.{for_was}"
    )
