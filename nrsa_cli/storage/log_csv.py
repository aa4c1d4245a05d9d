"""Writes the calls of users' objectives as CSV: evaluations.csv from the log, and known.csv."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import IO, Any

from nrsa_cli.common import vocabulary
from nrsa_cli.errors import InputError
from nrsa_cli.functions.function import Objective
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.values import KILLED, Missing, Outputs
from nrsa_cli.problems.variables import as_json
from nrsa_cli.storage.call_log import OF_EXPERIMENT, LoggedCall, logged_calls
from nrsa_cli.storage.csv_format import line
from nrsa_cli.storage.opening import FILE
from nrsa_cli.storage.store import Store, has_store


def output_fields(outputs: Outputs | None, names: Iterable[str]) -> list[Any]:
    values = ((outputs or {}).get(name) for name in names)
    return [None if isinstance(value, Missing) else value for value in values]


def _point(call: LoggedCall) -> dict[str, Any]:
    point = json.loads(call.point)
    return point if isinstance(point, dict) else {f"x{i}": x for i, x in enumerate(point, 1)}


def _with_folder_as_it_is(call: LoggedCall, store: Store) -> LoggedCall:
    if call.folder is None or not (store.out / call.folder).is_dir():
        return call._replace(folder=None)
    return call._replace(reason=f"{call.reason} (its folder is {call.folder})") if call.reason else call


def write_log(
    file: IO[str],
    store: Store,
    experiment: str,
    goals: Mapping[tuple[str, str | None], Goal],
    between_rows: Callable[[], None] = lambda: None,
) -> None:
    """Every call to any code that this experiment has run. `goals` are by function and revision."""
    variables: dict[str, Any] = {}
    outputs: dict[str, Any] = {}
    has_folders, last = False, 0
    for call in logged_calls(store, OF_EXPERIMENT, (experiment,)):
        between_rows()
        variables |= _point(call)
        outputs |= json.loads(call.outputs or "{}")
        has_folders, last = has_folders or call.folder is not None, call.id
    own = [*vocabulary.LOG_COLUMNS, *(["folder"] if has_folders else [])]
    file.write(line(vocabulary.headings(own, variables, outputs)) + "\n")
    for call in logged_calls(store, f"{OF_EXPERIMENT} AND id <= ?", (experiment, last)):
        between_rows()
        evaluation, goal = call.evaluation, goals.get((call.function, call.revision))
        if goal and call.outputs and call.status != KILLED:
            evaluation = goal.judge(evaluation)
        judged = call._replace(status=evaluation.status, value=evaluation.value, reason=evaluation.reason)
        judged = _with_folder_as_it_is(judged, store)
        fields = [*(getattr(judged, name) for name in own), *map(_point(call).get, variables)]
        file.write(line([*fields, *output_fields(evaluation.outputs, outputs)]) + "\n")


def write_known(file: IO[str], objectives: list[Objective]) -> None:
    """The results from elsewhere, as they were understood."""
    variables = list(dict.fromkeys(name for objective in objectives for name in objective.space.names))
    outputs = list(dict.fromkeys(name for objective in objectives for name in objective.goal.needed))
    file.write(line(vocabulary.headings(["function", "status", "value"], variables, outputs)) + "\n")
    for objective in objectives:
        for values, evaluation in objective.known.priors if objective.known else ():
            judged = objective.goal.judge(evaluation)
            point = dict(zip(objective.space.names, map(as_json, values), strict=True))
            fields = [objective.name, judged.status, judged.value, *map(point.get, variables)]
            file.write(line([*fields, *output_fields(judged.outputs, outputs)]) + "\n")


def export_log(folder: Path, manifest: Mapping[str, Any], file: IO[str]) -> None:
    """The log as it stands now, while a run may hold the store."""
    folder = Path(os.path.normpath(folder.absolute()))
    if not has_store(folder.parent):
        raise InputError(
            f"{folder}: there is no {FILE} beside this folder. Give the folder that a run wrote."
        )
    objectives = manifest.get("config", {}).get("objectives", {})
    goals = {(name, entry["revision"]): Goal.from_description(entry) for name, entry in objectives.items()}
    with Store(folder.parent, writable=False) as store:
        if not store.query("SELECT 1 FROM objectives WHERE experiment = ?", (folder.name,)):
            raise InputError(
                f"{folder}: only your own objectives have a log. For this one, see {vocabulary.TRIALS}."
            )
        write_log(file, store, folder.name, goals)
