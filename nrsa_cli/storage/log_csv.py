"""Writes the calls of users' functions as CSV: evaluations.csv from the log, and known.csv."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import IO, Any

from nrsa_cli.common import vocabulary
from nrsa_cli.errors import InputError
from nrsa_cli.functions.function import Function
from nrsa_cli.problems.values import KILLED, OK, Evaluation, Missing, Outputs, is_curve
from nrsa_cli.problems.variables import as_json
from nrsa_cli.storage import calls
from nrsa_cli.storage.calls import CallRow
from nrsa_cli.storage.csv_format import line, write_rows
from nrsa_cli.storage.manifest import functions_in
from nrsa_cli.storage.opening import FILE
from nrsa_cli.storage.store import Store, has_store

_LONGEST_SHOWN = 50  # values of a curve
_SHOWN = f"{calls.OF_EXPERIMENT} AND twin IS NOT {calls.SAME_POINT}"


def output_fields(outputs: Outputs | None, names: Iterable[str]) -> list[Any]:
    return [_output_field((outputs or {}).get(name)) for name in names]


def _output_field(value: Any) -> Any:
    if is_curve(value):
        return str(value.tolist()) if len(value) <= _LONGEST_SHOWN else f"a curve of {len(value)} values"
    return None if isinstance(value, Missing) else value


def _point(text: str) -> dict[str, Any]:
    point = json.loads(text)
    return point if isinstance(point, dict) else {f"x{i}": x for i, x in enumerate(point, 1)}


def _as_read_now(row: CallRow, function: Function | None) -> Evaluation:
    """A call of other code, variables or cases stands as it was judged then."""
    if function is None or row.status == KILLED:
        return row.as_judged_then
    if function.reader.is_idle and row.rules is None and row.outputs is None and row.status == OK:
        return row.as_judged_then
    return calls.as_read_now(function, row) or row.as_judged_then


def _names_in(store: Store, experiment: str, column: str, last: int) -> list[str]:
    """The keys of a column of JSON, in their first order. Plain bounds are x1, x2, …"""
    names: dict[str, Any] = {}
    shapes = set()
    sql = f"SELECT {column} FROM evaluations WHERE {_SHOWN} AND id <= ? AND {column} IS NOT NULL ORDER BY id"
    for (text,) in store.query(sql, (experiment, last)):
        if text[0] == "{" or text.count(",") not in shapes:
            shapes.add(text.count(",") if text[0] == "[" else None)
            names |= _point(text)
    return list(names)


def write_log(
    file: IO[str],
    store: Store,
    experiment: str,
    functions: Mapping[tuple[str, str | None], Function],
    between_rows: Callable[[], None] = lambda: None,
) -> None:
    """Every call to any code that this experiment has run. `functions` are by name and revision."""
    last, variables = calls.last_call(store), _names_in(store, experiment, "point", calls.last_call(store))
    declared = [name for function in functions.values() for name in function.reader.names]
    outputs = list(dict.fromkeys([*_names_in(store, experiment, "outputs", last), *declared]))
    sql = f"SELECT count(folder), count(case_name), count(seed), count(runs) FROM evaluations WHERE {_SHOWN}"
    counts = zip(vocabulary.OPTIONAL_LOG_COLUMNS, store.query(sql, (experiment,))[0], strict=True)
    optional = [name for name, count in counts if count]
    file.write(line(vocabulary.headings([*vocabulary.LOG_COLUMNS, *optional], variables, outputs)) + "\n")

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
            *map(_point(row.point).get, variables),
            *output_fields(evaluation.outputs, outputs),
        ]

    write_rows(file, map(fields_of, calls.logged_calls(store, f"{_SHOWN} AND id <= ?", (experiment, last))))


def write_known(file: IO[str], functions: list[Function]) -> None:
    """The results from elsewhere, as they were understood."""
    variables = list(dict.fromkeys(name for function in functions for name in function.space.names))
    outputs = list(dict.fromkeys(name for function in functions for name in function.goal.needed))
    file.write(line(vocabulary.headings(["function", "status", "value"], variables, outputs)) + "\n")

    def fields_of(function: Function, values: tuple[Any, ...], evaluation: Evaluation) -> list[Any]:
        judged = function.goal.judge(evaluation)
        point = dict(zip(function.space.names, map(as_json, values), strict=True))
        fields = [function.name, judged.status, judged.value, *map(point.get, variables)]
        return [*fields, *output_fields(judged.outputs, outputs)]

    for function in functions:
        priors = function.known.priors if function.known else ()
        write_rows(file, (fields_of(function, prior.values, prior.evaluation) for prior in priors))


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
        write_log(file, store, folder.name, functions_in(manifest))
