"""Opens a study for `Study`, and makes the tables that its `predict` and `sensitivity` return.

The numbers come from predictions.py. The rest of this file reads the points at which the user asks for a
prediction, beginning at `designs_of`.
"""

import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nrsa_cli.common.spreadsheet import Sheet
from nrsa_cli.common.vocabulary import headings
from nrsa_cli.config.function.known import UNUSABLE, KnownTable, number_in_frame
from nrsa_cli.errors import InputError, caution, unknown
from nrsa_cli.experiment.manifest import find_folders, read_manifest
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import Values, is_missing
from nrsa_cli.problems.variables import Variable
from nrsa_cli.study.answer.observations import Observations
from nrsa_cli.study.answer.predictions import (
    Effect,
    default_design,
    effects,
    prediction_warnings,
    predictions,
    required_surrogates,
    sobol_warnings,
)
from nrsa_cli.study.log.experiment_log import read_studies

_REMEDY = "It needs a heading for each variable that it sets, and a row for each point."

_ENDINGS = ("", "_low", "_high")


def open_study(folder: Path, function: str | None) -> Observations:
    name, (place, manifest) = _chosen(folder, function)
    return next(study for study in read_studies(place, manifest, caution) if study.function.name == name)


def _chosen(folder: Path, function: str | None) -> tuple[str, tuple[Path, dict[str, Any]]]:
    """Returns the function's name, with its experiment's folder and manifest."""
    manifests = {place: read_manifest(place) for place in find_folders([folder])}
    found = [
        (name, (place, manifest))
        for place, manifest in manifests.items()
        for name in manifest.get("config", {}).get("objectives", {})
    ]
    if not found:
        raise InputError(
            f"{folder}: only a run on your own function is a study. Give the folder of such a run."
        )
    if not (matching := [one for one in found if function in (None, one[0])]):
        raise unknown("function", function, dict(found))
    if len(matching) > 1:
        listed = ", ".join(f"{name} in {place}" for name, (place, _) in matching)
        raise InputError(
            f"{folder} has several studies: {listed}. Give one's folder, or its name as function= "
            "or --function."
        )
    return matching[0]


def sensitivity_table(study: Observations) -> pd.DataFrame:
    models = required_surrogates(study)
    for warning in sobol_warnings(models):
        caution(warning)
    return pd.DataFrame(effects(study, models.names), columns=Effect._fields)


def prediction_table(study: Observations, points: Any, others: Mapping[str, object]) -> pd.DataFrame:
    models, space = required_surrogates(study), study.function.space
    designs = designs_of(points, space, default_design(study), others)
    encoded = models.encode(designs)
    for warning in prediction_warnings(study, designs, encoded):
        caution(warning)
    found = predictions(study, encoded)
    names = _column_names(list(found))
    numbers = [column for one in found.values() for column in (one.middle, one.low, one.high)]
    parts = pd.DataFrame(designs, columns=space.names), pd.DataFrame(dict(enumerate(numbers)))
    table = pd.concat(parts, axis="columns").set_axis(headings([], space.names, names), axis="columns")
    return table.set_axis(points.index) if isinstance(points, pd.DataFrame) else table


def _column_names(outputs: list[str]) -> list[str]:
    """Names each output's three columns, with a prefix if they would clash with another output's interval."""
    columns: dict[str, list[str]] = {}
    taken: set[str] = set()
    for output in sorted(outputs, key=len):
        stem = output
        while any(stem + end in taken for end in _ENDINGS) or (stem != output and stem in outputs):
            stem = f"output_{stem}"
        columns[output] = [stem + end for end in _ENDINGS]
        taken.update(columns[output])
    return [name for output in outputs for name in columns[output]]


class _Points(KnownTable):
    """A table whose errors name the place of a point."""

    def place_of(self, row: int) -> str:
        is_alone = len(self._cells) == 1 and self.row_word != "line"
        return "" if is_alone else f"{self.source}, {self.row_word} {self._cells.index[row]}: "

    def designs(self, space: Space, defaults: Values) -> list[Values]:
        self._check_headings(space)
        columns = [
            self.column(variable) if self.heading(variable.name, "variable") else [value] * len(self._cells)
            for variable, value in zip(space.variables, defaults, strict=True)
        ]
        designs = list(zip(*columns, strict=True))
        for row, values in enumerate(designs if space.has_conditions else ()):
            if lacking := space.restrictions.without_value(values):
                raise InputError(f"{self.place_of(row)}'{lacking}' is active at this point. Give it a value.")
        return list(map(space.settled, designs))

    def _check_headings(self, space: Space) -> None:
        """Checks that no misspelt column is taken for a variable that was left out."""
        headings = {name: self.heading(name, "variable") for name in space.names}
        lacking = [name for name, heading in headings.items() if heading is None]
        others = [heading for heading in self._cells.columns if heading not in headings.values()]
        if others and len(lacking) == len(headings):
            raise unknown("variable", others[0], headings)
        if others and lacking:
            caution(
                f"{self.source} has no column '{lacking[0]}', so that variable is the same at all points."
            )

    def column(self, variable: Variable) -> list[Any]:
        values = self.variable_column(variable)
        if not variable.choices:
            values = [variable.typed(x) if math.isfinite(x) else UNUSABLE for x in values.tolist()]
        cells = self._cells[self.heading(variable.name, "variable")]
        for row in [row for row, value in enumerate(values) if value is UNUSABLE]:
            is_empty = is_missing(cell := cells.iloc[row]) or not str(cell)
            if not (is_empty and variable.when):
                choices = ", ".join(map(str, variable.choices))
                what = "has no value" if is_empty else f"cannot be '{cell!s:.60}'"
                remedy = f"Choose from: {choices}." if choices else "Give a number."
                raise InputError(f"{self.place_of(row)}{variable.name} {what}. {remedy}")
            values[row] = None
        return values


def designs_of(points: Any, space: Space, defaults: Values, others: Mapping[str, object]) -> list[Values]:
    """Reads designs from one point, a list of points, a DataFrame or a file.

    A variable that is left out takes its value from `others`, or else from `defaults`.
    """
    defaults = tuple(_cells(others, space, defaults))
    if not isinstance(points, str | os.PathLike | pd.DataFrame):
        return _table_of_list(points, space, defaults).designs(space, defaults)
    table = (
        _table_of_frame(points) if isinstance(points, pd.DataFrame) else _table_of_file(Path(points), space)
    )
    if twice := [name for name in others if table.heading(name, "variable")]:
        raise InputError(f"'{twice[0]}' is given a value, and has a column too. Remove one.")
    given = [variable for variable in space.variables if variable.name in others]
    row = _Points(pd.DataFrame([others], dtype=object), number_in_frame, "the values", "row")
    typed = {variable.name: row.column(variable)[0] for variable in given}
    return table.designs(space, tuple(_cells(typed, space, defaults)))


def _table_of_frame(frame: pd.DataFrame) -> _Points:
    cells = frame.rename(columns=str)
    if cells.columns.duplicated().any():
        raise InputError("a column stands twice. Remove one.")
    named = [name for name in cells.index.names if isinstance(name, str) and name not in cells]
    return _Points(cells.reset_index(named) if named else cells, number_in_frame, "the DataFrame", "row")


def _table_of_file(path: Path, space: Space) -> _Points:
    sheet = _sheet_of(path.expanduser(), space)
    _leave_out_units(sheet, space)
    table = _Points(sheet.text, sheet.number, str(path), "line")
    numeric = (
        variable for variable in space.variables if not variable.choices or variable.has_numeric_choices
    )
    sheet.choose_decimal_mark(list(filter(None, (table.heading(one.name, "variable") for one in numeric))))
    sheet.warn_of_ambiguity()
    return table


def _leave_out_units(sheet: Sheet, space: Space) -> None:
    """Leaves out a first row that has no number under any numeric variable. A unit may be 1/s."""
    names = [one.name for one in space.variables if not one.choices and one.name in sheet]
    fields = [sheet[name].iloc[0] for name in names] if len(sheet.text) > 1 else []
    if any(fields) and not any(re.match(r"[-+.,]*\d(?!/[^\W\d])", field) for field in fields):
        sheet.leave_out(sheet.text.index[0], " ".join(filter(None, fields)))
        sheet.text = sheet.text.iloc[1:]


def _sheet_of(path: Path, space: Space) -> Sheet:
    """Opens a table whose header is the first row that names all the variables, or failing that, any one."""
    errors = []
    for required in (space.names, *([name] for name in space.names)):
        try:
            return Sheet(path, required, caution, remedy=_REMEDY, least_fields=1)
        except InputError as error:
            errors.append(error)
    raise next((error for error in errors if "no header row" not in str(error)), errors[0])


def _table_of_list(points: Any, space: Space, defaults: Values) -> _Points:
    if isinstance(points, pd.Series):
        points = {name: value for name, value in points.items() if name in space.names} or points.tolist()
    is_several = not isinstance(points, Mapping) and np.iterable(points)
    listed = list(points) if is_several else [points]
    if is_several and listed and not all(np.iterable(one) and not isinstance(one, str) for one in listed):
        listed = [[one] for one in listed] if len(space.names) == 1 else [listed]
    rows = [_cells(point, space, defaults) for point in listed]
    cells = pd.DataFrame(rows, range(1, len(rows) + 1), space.names, dtype=object)
    return _Points(cells, number_in_frame, "the list", "point")


def _cells(point: object, space: Space, defaults: Values) -> list[Any]:
    if not isinstance(point, Mapping):
        return space.values(point)
    return space.values(dict(zip(space.names, defaults, strict=True)) | dict(point))
