"""Decides which columns an experiment's CSV files have, and writes values as fields."""

import csv
import io
import math
from collections.abc import Iterable
from typing import Any

from nrsa_cli.experiments import columns
from nrsa_cli.experiments.cells import Cell, Experiment
from nrsa_cli.text import defuse


def field(value: Any) -> Any:
    """The csv module writes floats so that they read back exactly, and None as nothing."""
    if isinstance(value, str):
        return defuse(value)
    if isinstance(value, bool):
        return str(value).lower()
    return None if isinstance(value, float) and math.isnan(value) else value


def line(values: Iterable[Any]) -> str:
    """One row, without its line ending."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\r\n").writerow(map(field, values))
    return buffer.getvalue()[:-2]


def variable_columns(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """A variable that is named like another column gets a prefix."""
    names = list(names)
    used, headers = {name.lower() for name in taken}, []
    for name in names:
        header = name
        while header.lower() in used or (header != name and header in names):
            header = f"variable_{header}"
        headers.append(header)
    return headers


class Layout:
    """A column that would say nothing in this experiment is left out."""

    def __init__(self, experiment: Experiment) -> None:
        cells = experiment.cells
        used = {name for cell in cells for name, value in cell.params.items() if value is not None}
        self.parameters = list(dict.fromkeys(name for cell in cells for name in cell.params if name in used))
        self.has_objective = any(cell.objective for cell in cells)
        self.has_error = any(cell.family in ("bbob", "shifted") for cell in cells)
        self.may_stop_early = self.has_objective or any(cell.target is not None for cell in cells)
        optional = {
            "instance": any(cell.instance for cell in cells),
            "goal": any(cell.maximize for cell in cells),
            "budget": len({cell.budget for cell in cells}) > 1,
            "method": any(cell.label != cell.method for cell in cells),
        }
        self.keys = [*(key for key in columns.KEYS if optional.get(key, True)), *self.parameters]
        spaces = {(cell.function.name, cell.dimension): cell for cell in cells}.values()
        self.variables = list(dict.fromkeys(name for cell in spaces for name in variable_names(cell)))

    def key_values(self, cell: Cell) -> dict[str, Any]:
        goal = "max" if cell.maximize else "min"
        fixed = cell.function.name, cell.dimension, cell.instance, goal, cell.budget, cell.label, cell.method
        values = dict(zip(columns.KEYS, fixed, strict=True)) | cell.params
        return {key: _short(values.get(key)) for key in self.keys}


def variable_names(cell: Cell) -> list[str]:
    return cell.objective.space.names if cell.objective else [f"x{i + 1}" for i in range(cell.dimension)]


def _short(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value
