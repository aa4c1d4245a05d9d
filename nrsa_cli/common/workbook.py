"""Reads the first sheet of an .xlsx workbook as CSV text, with a line for each of its rows."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path

from nrsa_cli.errors import InputError

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_THOUSANDS_OR_DECIMALS = re.compile(r"-?[1-9]\d{0,2},\d{3}")
_THREE_DECIMALS = re.compile(r"-?\d+\.\d{3}")
_TO_BE_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")

SheetRow = tuple[object, ...]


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


def _rows(path: Path, with_values: bool) -> Iterator[SheetRow]:
    """Yields the rows of the first visible sheet. Without `with_values`, a formula stands as its text."""
    from openpyxl import load_workbook

    with path.open("rb") as file, closing(load_workbook(file, read_only=True, data_only=with_values)) as book:
        sheet = next((one for one in book.worksheets if one.sheet_state == "visible"), book.worksheets[0])
        sheet.reset_dimensions()  # some programs state them wrongly
        for row in sheet.iter_rows(values_only=True):
            filled = [index for index, cell in enumerate(row) if cell is not None]
            yield tuple(row[: filled[-1] + 1 if filled else 0])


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


def duration_text(seconds: float) -> str:
    minutes, seconds = divmod(seconds, 60)
    return f"{int(minutes) // 60}:{int(minutes) % 60:02}:{seconds:09.6f}"
