"""Decides which columns an experiment's CSV files have, and writes values as fields."""

import csv
import io
import math
from collections.abc import Iterable
from functools import lru_cache
from typing import IO, Any

from nrsa_cli.common import vocabulary
from nrsa_cli.common.text import defuse, printable
from nrsa_cli.experiment.plan import Cell, Experiment
from nrsa_cli.problems.values import Missing, Outputs, is_curve


@lru_cache(maxsize=1024)
def _as_text(text: str) -> str:
    return defuse(printable(text))


def csv_field(value: object) -> object:
    """Returns a value for the csv module, which writes floats exactly and None as an empty field."""
    if isinstance(value, str):
        return _as_text(value)
    if isinstance(value, bool):
        return str(value).lower()
    return None if isinstance(value, float) and math.isnan(value) else value


def csv_line(values: Iterable[object]) -> str:
    """Returns one row, without its line ending."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\r\n").writerow(map(csv_field, values))
    return buffer.getvalue()[:-2]


def write_rows(file: IO[str], rows: Iterable[Iterable[object]]) -> None:
    csv.writer(file, lineterminator="\n").writerows(map(csv_field, row) for row in rows)


class Columns:
    """The columns of an experiment. A column that would carry no information is left out."""

    def __init__(self, experiment: Experiment) -> None:
        cells = experiment.cells
        used = {name for cell in cells for name, value in cell.params.items() if value is not None}
        self.parameters = list(dict.fromkeys(name for cell in cells for name in cell.params if name in used))
        self.has_objective = any(cell.family == "user" for cell in cells)
        self.has_error = any(cell.shows_error for cell in cells)
        self.has_limits = any(cell.goal.limits for cell in cells)
        self.has_fronts = any(cell.goal.objectives for cell in cells)
        self.has_fits = any(cell.goal.residuals for cell in cells)
        self.has_noise = any(cell.goal.noisy for cell in cells)
        has_criteria = any(cell.target is not None or cell.optional_rules for cell in cells)
        self.may_stop_early = self.has_objective or has_criteria
        optional = {
            "instance": any(cell.instance for cell in cells),
            "goal": any(cell.goal.maximize for cell in cells),
            "budget": len({cell.budget for cell in cells}) > 1,
            "method": any(cell.label != cell.method for cell in cells),
        }
        self.keys = [*(key for key in vocabulary.KEYS if optional.get(key, True)), *self.parameters]
        spaces = {(cell.function.name, cell.dimension): cell for cell in cells}.values()
        self.variables = list(dict.fromkeys(name for cell in spaces for name in variable_names(cell)))

    def key_values(self, cell: Cell) -> dict[str, Any]:
        goal = "max" if cell.goal.maximize else "min"
        fixed = cell.function.name, cell.dimension, cell.instance, goal, cell.budget, cell.label, cell.method
        values = dict(zip(vocabulary.KEYS, fixed, strict=True)) | cell.params
        return {key: _short(values.get(key)) for key in self.keys}


def variable_names(cell: Cell) -> list[str]:
    is_named = cell.family in ("user", "design")
    return cell.space.names if is_named else [f"x{i + 1}" for i in range(cell.dimension)]


def _short(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


_LONGEST_SHOWN = 50  # values of a curve


def output_fields(outputs: Outputs | None, names: Iterable[str]) -> list[object]:
    return [_output_field((outputs or {}).get(name)) for name in names]


def _output_field(value: Any) -> Any:
    if is_curve(value):
        return str(value.tolist()) if len(value) <= _LONGEST_SHOWN else f"a curve of {len(value)} values"
    return None if isinstance(value, Missing) else value
