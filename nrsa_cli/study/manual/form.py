"""The form that `nrsa ask` hands out: its rows, its file, and the values that --set and --same hold fixed."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from nrsa_cli.algorithms.drivers.searcher import FixedValues
from nrsa_cli.common.formula import CONSTANTS
from nrsa_cli.common.text import printable
from nrsa_cli.common.vocabulary import headings
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.experiment.columns import write_rows
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import RETURNED
from nrsa_cli.problems.variables import Variable, as_json
from nrsa_cli.simulator.function import Case, Function
from nrsa_cli.simulator.reader import LONE
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.manual.manual_study import Ask
from nrsa_cli.study.search.try_call import typed_setting


def outputs_of(function: Function) -> list[str]:
    """Returns the outputs that a person must fill in."""
    reader = function.reader
    worked_out = {*dict(reader.formulas), *function.space.names, *function.cases[0].given, *CONSTANTS}
    sources = reader.sources_of(function.goal.needed) - worked_out - ({RETURNED} if reader.fits else set())
    needed = [name for name in function.goal.needed if name in sources]
    return list(dict.fromkeys([*needed, *sorted(sources)])) or [LONE]


def header_of(function: Function) -> list[str]:
    cases = ["case", *function.cases[0].given] if function.goal.cases else []
    return headings(["id", *cases], function.space.names, outputs_of(function))


def blank_form(function: Function, asks: Iterable[tuple[Ask, Case]]) -> Iterator[list[Any]]:
    yield header_of(function)
    for ask, case in asks:
        cases = [case.name, *map(as_json, case.values.values())] if case.name else []
        yield [ask.id, *cases, *map(as_json, ask.values), *[None] * len(outputs_of(function))]


# Writes the table of `nrsa ask` to a file: a workbook to be filled in, or CSV.

_OTHER_WORKBOOKS = (".xls", ".xlsm", ".xlsb", ".ods", ".numbers")
_TO_FILL_IN = "FFF2CC"
_SPARE_ROWS = 200  # for results that a person adds
_CHOICES = "choices"  # a hidden sheet, since a list inside a data validation must be short and free of commas


def refuse_unfit_path(path: Path) -> None:
    """Checks the path before any point is handed out."""
    if path.suffix.lower() in _OTHER_WORKBOOKS:
        raise InputError(f"--output: nrsa cannot write '{path.suffix}' files. Use .xlsx or .csv.")
    if path.exists():
        raise InputError(f"--output: {path} exists, and may hold results. Choose another name.")
    if not path.parent.is_dir():
        raise InputError(f"--output: there is no folder {path.parent}. Make it first.")


def write_form(path: Path, function: Function, rows: Iterable[list[Any]]) -> None:
    content = _workbook(function, list(rows)) if path.suffix.lower() == ".xlsx" else _csv(rows)
    try:
        with path.open("xb") as file:
            file.write(content)
    except OSError as error:
        remedy = "The points are pending; add --pending to write them elsewhere."
        raise InputError(f"--output: {path} cannot be written ({error.strerror}). {remedy}") from None


def _csv(rows: Iterable[list[Any]]) -> bytes:
    text = io.StringIO()
    write_rows(text, rows)
    # Without a byte order mark, Excel takes UTF-8 for another encoding.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _workbook(function: Function, rows: list[list[Any]]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side

    book, first_output = Workbook(), len(rows[0]) - len(outputs_of(function)) + 1
    sheet, edge = book.active, Side("thin", color="BF9000")
    sheet.title, sheet.freeze_panes = "experiments", "A2"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0  # one page wide
    fill, border = PatternFill("solid", fgColor=_TO_FILL_IN), Border(edge, edge, edge, edge)
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = _put(sheet, number, column, value)
            cell.alignment = Alignment(horizontal="center")
            if number == 1:
                cell.font = Font(bold=True)
            elif column >= first_output:
                cell.fill, cell.border = fill, border
    for cells in sheet.columns:
        longest = max(len(cell.value) if isinstance(cell.value, str) else 0 for cell in cells)
        sheet.column_dimensions[cells[0].column_letter].width = min(max(longest + 3, 16), 50)
    for column, variable in enumerate(function.space.variables, first_output - function.fixed_dimension):
        if variable.choices:
            _offer_choices(book, variable, column, len(rows) + _SPARE_ROWS)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _put(sheet: Any, row: int, column: int, value: Any) -> Any:
    """Writes a cell. Text stays text, even if it looks like a formula, a number or a date."""
    if isinstance(value, float) and not math.isfinite(value):
        value = str(value)
    cell = sheet.cell(row, column, printable(value) if isinstance(value, str) else value)
    if isinstance(value, str):
        cell.data_type, cell.number_format = "s", "@"
    return cell


def _offer_choices(book: Any, variable: Variable, column: int, last_row: int) -> None:
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.datavalidation import DataValidation

    lists = book[_CHOICES] if _CHOICES in book else book.create_sheet(_CHOICES)
    lists.sheet_state, letter = "hidden", get_column_letter(column)
    for row, choice in enumerate(variable.choices, 1):
        _put(lists, row, column, as_json(choice))
    source = f"{_CHOICES}!${letter}$1:${letter}${len(variable.choices)}"
    rule = DataValidation(
        type="list", formula1=source, allow_blank=True, showErrorMessage=True, errorStyle="warning"
    )
    rule.add(f"{letter}2:{letter}{last_row}")
    book.active.add_data_validation(rule)


# Reads the --set and --same of `nrsa ask`.


def fixed_values(
    cell: StudyCell, settings: Sequence[str], same: Sequence[str]
) -> tuple[FixedValues, list[int]]:
    """Returns the values of --set, and the indices of the variables that --same names."""
    if (settings or same) and not cell.algorithm.scores_points:
        raise InputError(
            f"--set and --same need a model of the results, which {cell.label} lacks. Write "
            "'algorithm: nrsa-model'; it keeps all that was told."
        )
    fixed: dict[int, Any] = {}
    for setting in settings:
        name, sign, text = setting.partition("=")
        if not sign:
            raise InputError(f"--set {setting}: the value is missing. Write it as NAME=VALUE.")
        if (place := _place_of(cell.space, name.strip())) in fixed:
            raise InputError(f"--set gives '{name}' twice. Remove one.")
        fixed[place] = typed_setting(cell.space.variables[place], text.strip())
    return fixed, [_place_of(cell.space, name) for name in same]


def _place_of(space: Space, name: str) -> int:
    if name not in space.names:
        raise unknown("variable", name, space.names)
    return space.names.index(name)
