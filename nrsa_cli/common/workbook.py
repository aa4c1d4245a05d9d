"""Reads the first sheet of an .xlsx workbook as CSV text, with a line for each of its rows."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from nrsa_cli.common.dates import duration_text
from nrsa_cli.common.text import counted
from nrsa_cli.errors import InputError

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_THOUSANDS_OR_DECIMALS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_THREE_DECIMALS = re.compile(r"-?\d+\.\d{3}")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row(?=[^>]*\shidden=["'](?:1|true))[^>]*\sr=["'](\d+)""")
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')  # in a number format

SheetRow = tuple[object, ...]


class _Percentage(float):
    """A cell that holds 0.91, and shows 91%."""

    def __str__(self) -> str:
        return f"{100 * self:.12g}%"


def is_workbook(path: Path) -> bool:
    """Whether a file's content is a workbook's. A pipe never counts, since a look would consume it."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_ZIP)) in (_ZIP, _OLD_OFFICE)
    except OSError:
        return False


def workbook_text(path: Path, most_rows: int, warn: Callable[[str], None]) -> str:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that openpyxl lacks
            rows = list(islice(_rows(path, with_values=True), most_rows + 1))
            formulas = dict(_formulas(path, rows)) if len(rows) <= most_rows else {}
            zero = next((cell for cell, value in formulas.items() if value == 0), None)
            is_stale = zero is not None and _is_uncalculated(path)
            hidden = [number for number in _hidden_rows(path) if any(rows[number - 1 : number])]
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{path}: this cannot be read as an .xlsx workbook ({str(error) or type(error).__name__:.80}). "
            "Save it as .xlsx without a password, or as CSV."
        ) from None
    if len(rows) > most_rows:
        raise InputError(
            f"{path}: the sheet has more than {most_rows:,} rows, which is the limit. Use fewer."
        )
    if lacking := next((cell for cell, value in formulas.items() if value is None), None):
        warn(
            f"{path}: the formula in {lacking} has no value, and counts as empty. If it should have one, "
            "open the workbook in a spreadsheet and save it."
        )
    if is_stale:
        warn(
            f"{path}: the formula in {zero} counts as 0, but no spreadsheet has calculated it. "
            "Open the workbook in one, have it recalculate, and save it."
        )
    if hidden:
        warn(
            f"{path}: the data include {counted(len(hidden), 'hidden row')}, from row {hidden[0]} on. "
            "Delete what should not count, and show the rest."
        )
    rows = _with_percentages_settled(path, rows, warn)
    texts = (cell for row in rows for cell in row if isinstance(cell, str))
    if doubtful := next(filter(_THOUSANDS_OR_DECIMALS.fullmatch, texts), None):
        warn(
            f"{path}: the text '{doubtful}' may be a fraction, or a thousand and more. Enter it as a number."
        )
    while rows and all(cell is None for cell in rows[-1]):
        rows.pop()
    text, width = io.StringIO(), max(map(len, rows), default=0)
    fields = ([*map(_field, row), *[""] * (width - len(row))] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(fields)
    return text.getvalue()


def remark_on_sheets(path: Path) -> str:
    """Says which sheet was read, if the workbook has others."""
    with warnings.catch_warnings(action="ignore"), _visible_sheets(path) as (first, *others):
        remark = (
            f"Only the first sheet, '{first.title}', is read; if the table is on another, move that first."
        )
        return remark if others else ""


@contextmanager
def _visible_sheets(path: Path, with_values: bool = True) -> Iterator[list[Any]]:
    from openpyxl import load_workbook

    with path.open("rb") as file, closing(load_workbook(file, read_only=True, data_only=with_values)) as book:
        yield [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"] or book.worksheets


def _rows(path: Path, with_values: bool) -> Iterator[SheetRow]:
    """Yields the rows of the first visible sheet. Without `with_values`, a formula stands as its text."""
    with _visible_sheets(path, with_values) as (sheet, *_):
        sheet.reset_dimensions()  # some programs state them wrongly
        for row in sheet.iter_rows():
            filled = [index for index, cell in enumerate(row) if cell.value is not None]
            yield tuple(map(_value, row[: filled[-1] + 1 if filled else 0]))


def _value(cell: Any) -> object:
    form = cell.number_format if type(cell.value) in (int, float) else ""
    return _Percentage(cell.value) if "%" in form and "%" in _LITERAL.sub("", form) else cell.value


def _hidden_rows(path: Path) -> list[int]:
    """Returns the rows that are hidden or filtered out. openpyxl tells that only of a wholly loaded sheet."""
    with _visible_sheets(path) as (sheet, *_), sheet._get_source() as source:
        return list(map(int, _HIDDEN_ROW.findall(source.read())))


def _with_percentages_settled(
    path: Path, rows: list[SheetRow], warn: Callable[[str], None]
) -> list[SheetRow]:
    """A column of percentages gives fractions. Beside plain numbers, one stays the text that it shows."""
    if not any(isinstance(cell, _Percentage) for row in rows for cell in row):
        return rows
    plain = {index for row in rows for index, cell in enumerate(row) if type(cell) in (int, float)}
    settled = [
        tuple(str(x) if isinstance(x, _Percentage) and index in plain else x for index, x in enumerate(row))
        for row in rows
    ]
    if fraction := next((x for row in settled for x in row if isinstance(x, _Percentage) and x), None):
        warn(
            f"{path}: a cell that holds {fraction} is read as {fraction:g}. If that is wrong, enter the "
            "numbers without the percent sign."
        )
    return settled


def _formulas(path: Path, rows: list[SheetRow]) -> Iterator[tuple[str, object]]:
    """Yields each formula's cell and stored value. A program that writes a workbook may store none."""
    from openpyxl.utils import get_column_letter

    for number, (values, written) in enumerate(zip(rows, _rows(path, with_values=False), strict=False), 1):
        for index, cell in enumerate(written):
            value = values[index] if index < len(values) else None
            if cell != value:
                yield f"{get_column_letter(index + 1)}{number}", value


def _is_uncalculated(path: Path) -> bool:
    """Whether the workbook asks to be calculated on opening. openpyxl reports that of every workbook."""
    with zipfile.ZipFile(path) as archive:
        parts = (name for name in archive.namelist() if name.endswith("workbook.xml"))
        return any(_TO_BE_CALCULATED.search(archive.read(name)) for name in parts)


def _field(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if _THREE_DECIMALS.fullmatch(text) else text  # 1.234 could be read as thousands
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return duration_text(cell.total_seconds())
    return str(cell).lower() if isinstance(cell, bool) else " ".join(str(cell).splitlines())
