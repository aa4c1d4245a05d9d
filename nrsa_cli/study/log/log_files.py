"""Writes evaluations.csv, which lists the calls of users' functions, and known.csv."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import starmap
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from nrsa_cli.common import vocabulary
from nrsa_cli.common.digests import build_id, digest
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.columns import csv_field, csv_line, output_fields, write_rows
from nrsa_cli.experiment.earlier_files import EarlierFiles
from nrsa_cli.problems.values import FAILED, OK, Evaluation, Observation, named_point
from nrsa_cli.problems.variables import as_json
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.connection import FILE
from nrsa_cli.store.store import Store, has_store
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.call_filter import CallFilter
from nrsa_cli.study.log.call_rows import CallRow
from nrsa_cli.study.log.descriptions import functions_in
from nrsa_cli.study.log.experiment_log import ExperimentLog
from nrsa_cli.study.log.prior_rows import known_digest

_AMONG = "id >= ? AND id < ?"


class _Judged(NamedTuple):
    evaluation: Evaluation
    in_study: bool
    case: str | None
    level: str | None
    implied: dict[str, Any]  # the values of variables that were added since


def _judged(row: CallRow, filters: list[CallFilter]) -> _Judged:
    """Judges a row as it is read now. A call of other code, variables or cases keeps its old verdict."""
    current = row._replace(superseded=0) if row.superseded else row
    for call_filter in sorted(filters, key=lambda call_filter: call_filter.function.name != row.function):
        if isinstance(call := call_filter.result_of(current), Observation):
            implied = {
                one.name: as_json(one.was[0]) for one in call_filter.function.space.variables if one.was
            }
            in_study, level = (
                call.is_exact and not row.superseded,
                call_filter.function.level_name(call.level),
            )
            return _Judged(call.evaluation, in_study, call.case, level, implied)
    return _Judged(row.as_judged_then, False, row.case_name, row.level, {})


def _names_in(log: ExperimentLog, column: str, rows: range, before: Sequence[str]) -> list[str]:
    """Returns the keys in a JSON column, in order of first appearance. Plain bounds are x1, x2, …"""
    names, shapes = dict.fromkeys(before), set()
    sql = f"SELECT {column} FROM evaluations WHERE {log.condition} AND {_AMONG} AND {column} IS NOT NULL"
    for (text,) in log.store.query(f"{sql} ORDER BY id", (*log.revisions, rows.start, rows.stop)):
        if text[0] == "{" or text.count(",") not in shapes:
            shapes.add(text.count(",") if text[0] == "[" else None)
            names |= named_point(text)
    return list(names)


class _Written(NamedTuple):
    """The manifest's note on an evaluations.csv."""

    end: int = 0  # the calls before this one are in it
    revisions: Sequence[str] = ()
    variables: Sequence[str] = ()
    outputs: Sequence[str] = ()
    state: str = ""  # the digest of all else that those rows depend on


def _state(log: ExperimentLog, header: list[str], spare: set[int], end: int) -> str:
    store = log.store
    sql = "SELECT total(id * superseded), total(length(case_values)) FROM evaluations WHERE id < ?"
    folders = store.query("SELECT folder FROM evaluations WHERE id < ?", (end,)) if "folder" in header else ()
    kept = [folder for (folder,) in folders if folder and (store.out / folder).is_dir()]
    functions = [(call_filter.lineage, call_filter.function) for call_filter in log.filters]
    return digest(
        [
            build_id(),
            header,
            repr(functions),
            store.query(sql, (end,)),
            kept,
            sorted(row for row in spare if row < end),
        ]
    )


def write_log(
    file: IO[str], log: ExperimentLog, earlier: EarlierFiles, between_rows: Callable[[], None] = lambda: None
) -> None:
    """Writes evaluations.csv. The earlier file's rows are copied if they still hold."""
    store, written = log.store, _Written(*earlier.note_on(vocabulary.EVALUATIONS) or ())
    if written.revisions != log.revisions:
        written = _Written()
    rows, functions = range(written.end, log.until + 1), [call_filter.function for call_filter in log.filters]
    logged_variables = _names_in(log, "point", rows, written.variables)
    logged_outputs = _names_in(log, "outputs", rows, written.outputs)
    added = (one.name for function in functions for one in function.space.variables if one.was)
    variables = list(dict.fromkeys([*logged_variables, *added]))
    outputs = list(
        dict.fromkeys([*logged_outputs, *(name for one in functions for name in one.reader.names)])
    )
    sql = (
        "SELECT count(folder), count(case_name), count(seed), count(runs), count(level) "
        "FROM evaluations NOT INDEXED"
    )
    [(*counts, levelled)] = store.query(f"{sql} WHERE {log.condition}", log.revisions)
    optional = [name for name, count in zip(vocabulary.OPTIONAL_LOG_COLUMNS, counts, strict=True) if count]
    if levelled or any(function.levels for function in functions):
        optional.append(vocabulary.LEVEL)
    header = vocabulary.headings([*vocabulary.LOG_COLUMNS, *optional], variables, outputs)
    spare = log.spare_rows()
    if written.end and written.state == _state(log, header, spare, written.end):
        earlier.copy(vocabulary.EVALUATIONS, file)
    else:
        file.write(csv_line(header) + "\n")
        rows = range(rows.stop)
    note = _Written(
        rows.stop, log.revisions, logged_variables, logged_outputs, _state(log, header, spare, rows.stop)
    )
    earlier.notes[vocabulary.EVALUATIONS] = note

    def fields_of(number: int, row: CallRow) -> list[object]:
        between_rows()
        evaluation, in_study, case, level, implied = _judged(row, log.filters)
        in_study = in_study and row.id not in spare
        folder = row.folder if row.folder and (store.out / row.folder).is_dir() else None
        reason = (
            f"{evaluation.reason} (its folder is {folder})"
            if folder and evaluation.reason
            else evaluation.reason
        )
        extras = {"folder": folder, "case": case, "seed": row.seed, "runs": row.runs or 1, "level": level}
        return [
            number,
            row.function,
            row.revision,
            row.algorithm,
            row.trial,
            evaluation.status,
            evaluation.value,
            reason,
            row.seconds,
            row.finished,
            min(row.superseded, 1),
            in_study,
            *map(extras.get, optional),
            *map((implied | named_point(row.point)).get, variables),
            *output_fields(evaluation.outputs, outputs),
        ]

    sql = f"SELECT count(*) FROM evaluations NOT INDEXED WHERE {log.condition} AND id < ?"
    [(before,)] = store.query(sql, (*log.revisions, rows.start))
    new_rows = call_rows.logged_calls(
        store, f"{log.condition} AND {_AMONG}", (*log.revisions, rows.start, rows.stop)
    )
    write_rows(file, starmap(fields_of, enumerate(new_rows, before + 1)))


def export_log(folder: Path, manifest: Mapping[str, Any], file: IO[str]) -> None:
    """Writes the log as it stands now, even while a run holds the store."""
    folder = Path(os.path.normpath(folder.absolute()))
    if not has_store(folder.parent):
        raise InputError(
            f"{folder}: there is no {FILE} beside this folder. Give the folder that a run wrote."
        )
    with Store(folder.parent, writable=False) as store:
        log = ExperimentLog(store, manifest.get("name", folder.name), functions_in(folder, manifest))
        if not log.revisions:
            raise InputError(
                f"{folder}: only your own functions have a log. For this one, see {vocabulary.TRIALS}."
            )
        write_log(file, log, EarlierFiles(folder, None))


# Writes known.csv: the results from elsewhere, as they were understood.

_CHUNK = 10_000


def write_known(file: IO[str], functions: list[Function], earlier: EarlierFiles) -> None:
    variables = list(dict.fromkeys(name for function in functions for name in function.space.names))
    outputs = list(dict.fromkeys(name for function in functions for name in function.goal.needed))
    header = vocabulary.headings(["function", "status", "value"], variables, outputs)
    contents = [
        (one.name, repr(one.description), one.known and known_digest(one.known.priors)) for one in functions
    ]
    earlier.notes[vocabulary.KNOWN] = note = digest([build_id(), header, contents])
    if earlier.note_on(vocabulary.KNOWN) == note:
        earlier.copy(vocabulary.KNOWN, file)
        return
    file.write(csv_line(header) + "\n")
    for function in functions:
        for columns in _chunks(function, variables, outputs):
            file.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _chunks(function: Function, variables: list[str], outputs: list[str]) -> Iterator[list[list[str]]]:
    """Yields chunks of rows as columns of fields. Joining them is several times faster than `csv`."""
    assert function.known is not None
    known, space, goal = function.known.priors, function.space, function.goal
    has_failed = known.has_failed
    for start in range(0, len(known), _CHUNK):
        rows = np.arange(start, min(start + _CHUNK, len(known)))
        values = known.columns(rows)
        if space.has_conditions:
            values = list(map(list, zip(*map(space.settled, zip(*values, strict=True)), strict=True)))
        own = {
            v.name: _fields(column, bool(v.choices or v.when))
            for v, column in zip(space.variables, values, strict=True)
        }
        results = {name: _results(column[rows], has_failed[rows]) for name, column in known.outputs.items()}
        blank, statuses = [""] * len(rows), np.where(has_failed[rows], FAILED, OK).tolist()
        first = [
            [csv_line([function.name])] * len(rows),
            statuses,
            results[goal.objective if goal.needed else None],
        ]
        yield [
            *first,
            *(own.get(name, blank) for name in variables),
            *(results.get(name, blank) for name in outputs),
        ]


def _fields(values: list[Any], may_be_text: bool) -> list[str]:
    if not may_be_text:
        return list(map(repr, values))
    distinct = {id(value): value for value in values}
    texts = {
        key: "" if csv_field(value) is None else csv_line([as_json(value)]) for key, value in distinct.items()
    }
    return [texts[id(value)] for value in values]


def _results(numbers: Any, has_failed: Any) -> list[str]:
    return [
        "" if failed else repr(number)
        for number, failed in zip(numbers.tolist(), has_failed.tolist(), strict=True)
    ]
