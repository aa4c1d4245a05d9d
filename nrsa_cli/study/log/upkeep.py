"""Looks over the log before a run: sets calls aside, takes them back, and says what a change will cost."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from nrsa_cli.common.text import counted
from nrsa_cli.compat.old_readings import reread_tables
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.plan import Cell, Experiment
from nrsa_cli.problems.values import OK
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import Store
from nrsa_cli.study.answer.observations import incomplete
from nrsa_cli.study.cells import StudyCell, study_cells
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_filter import CallFilter, LevelValues, complete_old_rows, filter_of
from nrsa_cli.study.log.call_rows import CallRow
from nrsa_cli.study.log.revisions import with_revisions
from nrsa_cli.study.log.searches import family_key, search_key


def user_functions(cells: Iterable[Cell]) -> list[tuple[Function, StudyCell]]:
    """Returns each of the user's functions once, with one of its cells."""
    found = {(c.function.name, c.dimension): (c.function, c) for c in study_cells(cells)}
    return list(found.values())


def _gives_a_value(call_filter: CallFilter, row: CallRow) -> bool:
    return (call_filter.evaluation_of(row) or row).status == OK


def registered(experiment: Experiment, store: Store, warn: Callable[[str], None]) -> Experiment:
    """Makes the store ready for an experiment, and returns the experiment with its revisions."""
    for function, _ in user_functions(experiment.cells):
        check_claims(store, function)
    experiment = with_revisions(experiment, store, warn, register=True)
    store.register(experiment.cells)
    for function, cell in user_functions(experiment.cells):
        complete_old_rows(store, function, cell.revision)
        reread_tables(store, function, cell, warn)
        _share_between_cases(store, filter_of(store, cell))
    _revive_calls(store, study_cells(experiment.cells))
    for function, cell in user_functions(experiment.cells):
        if (present := _without_outdated_known(filter_of(store, cell), warn)) is not function:
            cells = [
                replace(one, function=present) if one.function == function else one
                for one in experiment.cells
            ]
            experiment = replace(experiment, cells=cells)
    return experiment


def _without_outdated_known(call_filter: CallFilter, warn: Callable[[str], None]) -> Function:
    """Leaves out the `known` rows that are an export of this log's calls, if those have ceased to count."""
    function, key = call_filter.function, call_filter.function.space.key
    if (known := function.known) is None:
        return function
    outdated = set()
    for row in (row for revision in known.priors.revisions for row in call_filter.rows_of(revision)):
        if row.function == function.name and isinstance(call_filter.place_of(row), str):
            moved = call_filter.in_present_variables(json.loads(row.given or row.point))
            outdated |= set() if isinstance(moved, str) else {key(moved[0])}
    if not outdated:
        return function
    # The same point may have been called again since the edit, and then exported.
    present = {(key(call_filter.as_given(one)), one.evaluation.value) for one in call_filter.results()}
    pairs = ((key(one.values), function.goal.judge(one.evaluation).value) for one in known.priors)
    is_kept = np.array([pair[0] not in outdated or pair in present for pair in pairs], bool)
    if is_kept.all():
        return function
    warn(
        f"{known.source}: {counted(int((~is_kept).sum()), 'row')} left out. The log shows that such calls "
        "were made with other code, cases or levels than the present ones."
    )
    return replace(function, known=replace(known, priors=known.priors.only(is_kept)))


def _share_between_cases(store: Store, call_filter: CallFilter) -> None:
    """Copies a call to its point's other cases that have the same input.

    A search does so as it goes, but it may have ended first, or the cases may have been edited since.
    """
    if not call_filter.case_values.share_inputs:
        return
    results = incomplete(call_filter.function.goal, call_filter.results())
    filled = {(result.visit, result.case) for result in results}
    for result in results:
        (row,) = call_rows.logged_calls(store, "id = ?", [result.number])
        for case in call_filter.case_values.cases_with(row.case_values):
            if (result.visit, case.name) not in filled:
                filled.add((result.visit, case.name))
                twin = row._replace(case_name=case.name, seconds=0.0, runs=None, twin=call_rows.SAME_INPUT)
                with store.transaction() as database:
                    call_rows.insert_row(database, twin)


def _revive_calls(store: Store, cells: Iterable[StudyCell]) -> None:
    """Restores calls that were set aside as all failed, if the present reading finds a value in one."""
    for _, cell in user_functions(cells):
        dormant = list(
            call_rows.logged_calls(
                store, f"revision = ? AND superseded = {call_rows.DORMANT}", [cell.revision]
            )
        )
        call_filter = filter_of(store, cell)
        if any(_gives_a_value(call_filter, row) for row in dormant):
            latest = {(row.stream, row.trial, row.point, row.input): row.id for row in dormant}
            call_rows.mark(store, latest.values(), 0)


def supersede_calls(store: Store, cells: Iterable[StudyCell], only_failures: bool) -> None:
    """Sets aside the calls that these cells would replay."""
    for cell in cells:
        call_filter = filter_of(store, cell)
        if cell.function.deterministic:
            rows = call_rows.logged_calls(store, "revision = ?", [cell.revision])
        else:
            rows = call_rows.logged_calls(store, "revision = ? AND trial < ?", [cell.revision, cell.trials])
            rows = (row for row in rows if cell.owns(row.stream, row.trial, row.trial))
        call_rows.mark(
            store, [row.id for row in rows if not (only_failures and _gives_a_value(call_filter, row))], 1
        )


def supersede_searches(store: Store, cells: Iterable[StudyCell]) -> None:
    rows = [(search_key(cell), family_key(cell), cell.trials) for cell in cells]
    with store.transaction() as database:
        database.executemany(
            "UPDATE searches SET superseded = 1 WHERE (key = ? OR family = ?) AND trial < ?", rows
        )


def rereading_warnings(store: Store, cells: Iterable[StudyCell]) -> Iterator[str]:
    """Yields a warning for each function with logged calls that the present reader cannot use."""
    condition = "revision = ? AND function = ? AND superseded = 0 AND twin IS NULL"
    for function, cell in user_functions(cells):
        if not function.code.command:
            continue
        is_readable: dict[object, bool] = {}
        for row in call_rows.logged_calls(store, condition, (cell.revision, function.name)):
            key = row.stream, row.trial, row.point, row.case_name, row.level_values
            is_readable[key] = is_readable.get(key, False) or call_rows.can_be_read(function, row)
        if count := sum(not readable for readable in is_readable.values()):
            yield (
                f"{function.name}: the text in which the outputs are now looked for was not kept for "
                f"{counted(count, 'logged call')}. Reading them anew will cost up to "
                f"{counted(count, 'call')}. To avoid that, stop now and undo the change to 'outputs' or "
                "'fail_on'."
            )


def noise_warnings(store: Store, cells: Iterable[StudyCell]) -> Iterator[str]:
    """Yields a warning for each function without `noisy` that has given two values for one input."""
    sql = (
        "SELECT min(value), max(value) FROM evaluations WHERE revision = ? AND function = ? AND status = "
        "'ok' AND superseded = 0 AND twin IS NULL AND seed IS NULL GROUP BY coalesce(input, point), point, "
        "case_name, rules HAVING max(value) - min(value) > 1e-9 * abs(max(value))"
    )
    for function, cell in user_functions(cells):
        if (
            function.goal.noisy
            or not _has_repeats(store, cell)
            or not store.query(f"{sql} LIMIT 1", (cell.revision, function.name))
        ):
            continue
        if values := _differing_values(store, function, cell):  # the stored ones may be of other goals
            yield (
                f"{function.name} has given different values for one input, such as {values[0]!r} and "
                f"{values[1]!r}. Its best call may then be mere luck. If it is noisy, set 'noisy: true'."
            )


def _has_repeats(store: Store, cell: StudyCell) -> bool:
    """Whether any point was called twice. This is quick, since it needs only an index."""
    sql = "SELECT 1 FROM evaluations WHERE revision = ? GROUP BY point HAVING count(*) > 1 LIMIT 1"
    return bool(store.query(sql, (cell.revision,)))


def _differing_values(store: Store, function: Function, cell: StudyCell) -> tuple[float, float] | None:
    condition = "revision = ? AND function = ? AND superseded = 0 AND twin IS NULL AND seed IS NULL"
    call_filter, seen = filter_of(store, cell), dict[object, float]()
    for row in call_rows.logged_calls(store, condition, (cell.revision, function.name)):
        if (evaluation := call_filter.evaluation_of(row)) and evaluation.status == OK:
            first = seen.setdefault((row.input, row.point, row.case_name), evaluation.value)
            if not math.isclose(first, evaluation.value):
                return first, evaluation.value
    return None


# Keeps a level's `was` from outliving the values for which it was written.


def check_claims(store: Store, function: Function) -> None:
    """Refuses a `was` if its level's values have changed since it was written.

    A user who refines a level and forgets its `was` would get the old mesh's results for the new mesh. A
    `was` may move to another level, since that corrects a mistake.
    """
    texts = LevelValues(function).texts
    for level, text in zip(function.levels, texts, strict=True):
        if not level.was:
            continue
        subject = f"was:{function.name}:{json.dumps(level.was, sort_keys=True, default=repr)}"
        earlier = store.remembered_last(subject)
        if earlier is not None and earlier not in texts:
            raise InputError(
                f"{function.name}: levels: by 'was', earlier calls were made with {earlier}, but the level "
                f"'{level.name}' now has {text}. Remove its 'was'. If they really were made with the present "
                "values, write their revision from evaluations.csv in its place."
            )
        if earlier != text and _has_calls(store, function):
            store.remember(subject, "", text)


def _has_calls(store: Store, function: Function) -> bool:
    return bool(store.query("SELECT 1 FROM evaluations WHERE function = ? LIMIT 1", [function.name]))
