"""Finds an experiment's calls: in the store if it lies beside the folder, or else in evaluations.csv."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from nrsa_cli.analysis.results import Results
from nrsa_cli.analysis.study.calls import Call, Study
from nrsa_cli.common import vocabulary
from nrsa_cli.common.spreadsheet import Sheet
from nrsa_cli.common.text import FLAG_WORDS, restore
from nrsa_cli.errors import InputError, StorageError
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import FAILED, KILLED, OK, Evaluation
from nrsa_cli.problems.variables import Variable
from nrsa_cli.storage.call_log import LoggedCall, logged_calls, point_values
from nrsa_cli.storage.store import Store, has_store


def studies(results: Results) -> list[Study]:
    found = []
    for name, description in results.manifest.get("config", {}).get("objectives", {}).items():
        try:
            source = _Source(results, name, description)
        except (KeyError, TypeError, ValueError) as error:
            path = results.folder / vocabulary.MANIFEST
            raise InputError(f"{path}: damaged ({error!r:.80}). Run the experiment again.") from None
        calls = source.from_store()
        if calls is None:
            calls = source.from_file(vocabulary.EVALUATIONS)
        found.append(Study(name, source.space, source.goal, source.from_file(vocabulary.KNOWN), calls))
    return found


class _Source:
    def __init__(self, results: Results, name: str, description: Mapping[str, Any]) -> None:
        self._results, self._name, self._revision = results, name, description["revision"]
        variables = (
            Variable(**entry | {"choices": tuple(entry["choices"])}) for entry in description["variables"]
        )
        self.space, self.goal = (
            Space(tuple(variables), description["named"]),
            Goal.from_description(description),
        )
        self._rules = description.get("outputs", {})
        self._shares = bool(description.get("deterministic") or description.get("warm_start"))

    def from_store(self) -> list[Call] | None:
        out = Path(os.path.normpath(self._results.folder.absolute())).parent
        if not has_store(out):
            return None
        try:
            with Store(out, writable=False) as store:
                logged = [
                    call
                    for call in logged_calls(store, "revision = ?", (self._revision,))
                    if self._is_ours(call)
                ]
        except StorageError as error:
            self._results.warn(f"{error} The calls are taken from {vocabulary.EVALUATIONS}.")
            return None
        current = [call for call in logged if not call.superseded]
        # Where every call failed they are set aside, to be made again. Their reasons are still of interest.
        return list(self._as_calls(current or [call for call in logged if call.status != OK])) or None

    def _is_ours(self, call: LoggedCall) -> bool:
        rules = json.loads(call.rules) if self._rules and call.rules else {}
        is_read_alike = all(rules.get(name) == rule for name, rule in self._rules.items())
        return is_read_alike and call.status != KILLED and (self._shares or call.function == self._name)

    def _as_calls(self, logged: list[LoggedCall]) -> Iterator[Call]:
        for call in logged:
            if (values := point_values(self.space, json.loads(call.point))) is not None:
                yield Call(values, self.goal.judge(call.evaluation), call.finished)

    def from_file(self, file: str) -> list[Call]:
        path = self._results.folder / file
        if not path.is_file():
            return []
        sheet = Sheet(path, ["function", "status", "value"], self._results.warn)
        own = vocabulary.LOG_COLUMNS if file == vocabulary.EVALUATIONS else ("function", "status", "value")
        variables = [self._heading(sheet, "variable", name) for name in self.space.names]
        if not set(variables) <= set(sheet.text.columns):
            return []
        taken = {*own, "folder", *variables}
        outputs = {heading: heading.removeprefix("output_") for heading in sheet.text if heading not in taken}
        rows = (
            dict(zip(sheet.text.columns, fields, strict=True)) for fields in sheet.text.to_numpy().tolist()
        )
        calls = (self._from_row(sheet, row, variables, outputs) for row in rows if self._is_current(row))
        return [call for call in calls if call is not None]

    def _heading(self, sheet: Sheet, kind: str, name: str) -> str:
        return f"{kind}_{name}" if f"{kind}_{name}" in sheet.text.columns else name

    def _is_current(self, row: dict[str, str]) -> bool:
        is_ours = self._shares or restore(row.get("function", "")) == self._name
        return (
            is_ours
            and row.get("revision", self._revision) == self._revision
            and row.get("superseded", "0") == "0"
        )

    def _from_row(
        self, sheet: Sheet, row: dict[str, str], variables: list[str], outputs: dict[str, str]
    ) -> Call | None:
        pairs = zip(self.space.variables, variables, strict=True)
        values = self.space.recognised(
            [_variable_value(sheet, variable, row[heading]) for variable, heading in pairs]
        )
        if values is None:
            return None
        given = {name: _typed(sheet, row[heading]) for heading, name in outputs.items() if row[heading]}
        value, seconds = sheet.number(row.get("value", "")), sheet.number(row.get("seconds", "0")) or 0.0
        if row.get("status") != OK or value is None or math.isnan(value):
            evaluation = Evaluation(FAILED, reason=restore(row.get("reason", "")), seconds=seconds)
        else:
            evaluation = self.goal.judge(
                Evaluation(OK, value, seconds=seconds, outputs=given if self.goal.objective else None)
            )
        return Call(values, evaluation, row.get("finished", ""))


def _typed(sheet: Sheet, field: str) -> Any:
    number = sheet.number(field)
    return FLAG_WORDS.get(field.lower(), restore(field)) if number is None or math.isnan(number) else number


def _variable_value(sheet: Sheet, variable: Variable, field: str) -> Any:
    if restore(field) in variable.choices:
        return restore(field)
    value = _typed(sheet, field) if field else None
    return int(value) if variable.integer and isinstance(value, float) and value.is_integer() else value
