"""Writes the calls of users' functions as evaluations.csv."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from nrsa_cli.common import vocabulary
from nrsa_cli.common.digests import build_id, digest
from nrsa_cli.errors import InputError
from nrsa_cli.functions.function import Function
from nrsa_cli.problems.values import KILLED, OK, Evaluation, Missing, Outputs, is_curve
from nrsa_cli.storage import calls
from nrsa_cli.storage.calls import CallRow
from nrsa_cli.storage.csv_format import line, write_rows
from nrsa_cli.storage.earlier_files import EarlierFiles
from nrsa_cli.storage.manifest import functions_in
from nrsa_cli.storage.opening import FILE
from nrsa_cli.storage.store import Store, has_store

_LONGEST_SHOWN = 50  # values of a curve
Functions = Mapping[tuple[str, str | None], Function]  # by name and revision
_AMONG = "id >= ? AND id < ?"
_SHOWN = f"{calls.OF_EXPERIMENT} AND twin IS NOT {calls.SAME_POINT}"


def output_fields(outputs: Outputs | None, names: Iterable[str]) -> list[Any]:
    return [_output_field((outputs or {}).get(name)) for name in names]


def _output_field(value: Any) -> Any:
    if is_curve(value):
        return str(value.tolist()) if len(value) <= _LONGEST_SHOWN else f"a curve of {len(value)} values"
    return None if isinstance(value, Missing) else value


def _as_read_now(row: CallRow, function: Function | None) -> Evaluation:
    """A call of other code, variables or cases stands as it was judged then."""
    if function is None or row.status == KILLED:
        return row.as_judged_then
    if function.reader.is_idle and row.rules is None and row.outputs is None and row.status == OK:
        return row.as_judged_then
    return calls.as_read_now(function, row) or row.as_judged_then


def _names_in(store: Store, experiment: str, column: str, rows: range, before: Sequence[str]) -> list[str]:
    """The keys of a column of JSON, in their first order. Plain bounds are x1, x2, …"""
    names, shapes = dict.fromkeys(before), set()
    sql = f"SELECT {column} FROM evaluations WHERE {_SHOWN} AND {_AMONG} AND {column} IS NOT NULL ORDER BY id"
    for (text,) in store.query(sql, (experiment, rows.start, rows.stop)):
        if text[0] == "{" or text.count(",") not in shapes:
            shapes.add(text.count(",") if text[0] == "[" else None)
            names |= calls.named_point(text)
    return list(names)


class _Written(NamedTuple):
    """The note on an evaluations.csv."""

    end: int = 0  # the calls before this one are in it
    revisions: Sequence[str] = ()
    variables: Sequence[str] = ()
    outputs: Sequence[str] = ()
    state: str = ""  # the digest of all else that those rows depend on


def _revisions(store: Store, experiment: str) -> list[str]:
    sql = "SELECT DISTINCT revision FROM objectives WHERE experiment = ? ORDER BY 1"
    return [revision for (revision,) in store.query(sql, (experiment,))]


def _state(store: Store, functions: Functions, header: list[str], end: int) -> str:
    sql = "SELECT total(id * superseded) FROM evaluations NOT INDEXED WHERE superseded AND id < ?"
    folders = store.query("SELECT folder FROM evaluations WHERE id < ?", (end,)) if "folder" in header else ()
    kept = [folder for (folder,) in folders if folder and (store.out / folder).is_dir()]
    readings = [(key, one.description, one.reader.description) for key, one in functions.items()]
    return digest([build_id(), header, repr(readings), store.query(sql, (end,)), kept])


def write_log(
    file: IO[str],
    store: Store,
    experiment: str,
    functions: Functions,
    earlier: EarlierFiles,
    between_rows: Callable[[], None] = lambda: None,
) -> None:
    """Every call to any code that this experiment has run. Rows that the earlier file has right are kept."""
    written = _Written(*earlier.note_on(vocabulary.EVALUATIONS) or ())
    if written.revisions != (revisions := _revisions(store, experiment)):
        written = _Written()
    rows = range(written.end, calls.last_call(store) + 1)
    variables = _names_in(store, experiment, "point", rows, written.variables)
    logged = _names_in(store, experiment, "outputs", rows, written.outputs)
    outputs = list(
        dict.fromkeys([*logged, *(name for one in functions.values() for name in one.reader.names)])
    )
    sql = f"SELECT count(folder), count(case_name), count(seed), count(runs) FROM evaluations WHERE {_SHOWN}"
    counts = zip(vocabulary.OPTIONAL_LOG_COLUMNS, store.query(sql, (experiment,))[0], strict=True)
    optional = [name for name, count in counts if count]
    header = vocabulary.headings([*vocabulary.LOG_COLUMNS, *optional], variables, outputs)
    state_until = partial(_state, store, functions, header)
    if written.end and written.state == state_until(written.end):
        earlier.copy(vocabulary.EVALUATIONS, file)
    else:
        file.write(line(header) + "\n")
        rows = range(rows.stop)
    earlier.notes[vocabulary.EVALUATIONS] = _Written(
        rows.stop, revisions, variables, logged, state_until(rows.stop)
    )

    def fields_of(row: CallRow) -> list[Any]:
        between_rows()
        evaluation = _as_read_now(row, functions.get((row.function, row.revision)))
        folder = row.folder if row.folder and (store.out / row.folder).is_dir() else None
        reason = (
            f"{evaluation.reason} (its folder is {folder})"
            if folder and evaluation.reason
            else evaluation.reason
        )
        extras = {"folder": folder, "case": row.case_name, "seed": row.seed, "runs": row.runs or 1}
        return [
            *(row.function, row.revision, row.algorithm, row.trial, evaluation.status, evaluation.value),
            *(reason, row.seconds, row.finished, min(row.superseded, 1), *map(extras.get, optional)),
            *map(calls.named_point(row.point).get, variables),
            *output_fields(evaluation.outputs, outputs),
        ]

    new_rows = calls.logged_calls(store, f"{_SHOWN} AND {_AMONG}", (experiment, rows.start, rows.stop))
    write_rows(file, map(fields_of, new_rows))


def export_log(folder: Path, manifest: Mapping[str, Any], file: IO[str]) -> None:
    """The log as it stands now, while a run may hold the store."""
    folder = Path(os.path.normpath(folder.absolute()))
    if not has_store(folder.parent):
        raise InputError(
            f"{folder}: there is no {FILE} beside this folder. Give the folder that a run wrote."
        )
    with Store(folder.parent, writable=False) as store:
        if not store.query("SELECT 1 FROM objectives WHERE experiment = ?", (folder.name,)):
            raise InputError(
                f"{folder}: only your own functions have a log. For this one, see {vocabulary.TRIALS}."
            )
        write_log(file, store, folder.name, functions_in(manifest), EarlierFiles(folder, None))
