"""Reads a CSV file, also after a spreadsheet has saved it, or the first sheet of a workbook."""

import copy
import csv
import io
import itertools
import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from nrsa_cli.common import limits
from nrsa_cli.common.dates import is_moment
from nrsa_cli.common.fields import SUMMARY_WORD, find_heading, sheet_number
from nrsa_cli.common.text import read_text, restore
from nrsa_cli.common.workbook import is_workbook, remark_on_sheets, workbook_text
from nrsa_cli.errors import InputError

HEADER_WITHIN = 50  # lines
_DELIMITERS = ",;\t|"
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a fraction, or a thousand and more
_BULK_BYTES = 200_000
_SEPARATE = "Separate the columns by commas, semicolons or tabs."
_OUR_REMEDY = "Correct it, or run the experiment again."


def too_many_rows(source: object, limit: int, remedy: str) -> InputError:
    return InputError(f"{source}: there are more rows than the limit of {limit:,}. {remedy}")


def refuse_long_file(path: Path, limit: int, remedy: str) -> None:
    """Counts the lines without parsing the file, so that a refusal is quick."""
    feeds = returns = 0
    try:
        with path.open("rb") as file:
            while max(feeds, returns) <= limit + HEADER_WITHIN and (chunk := file.read(1 << 22)):
                feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
    except OSError:
        return  # reading it gives the message
    if max(feeds, returns) > limit + HEADER_WITHIN:
        raise too_many_rows(path, limit, remedy)


def table_text(path: Path, warn: Callable[[str], None]) -> str:
    if is_workbook(path):
        return workbook_text(path, max(limits.KNOWN_ROWS, limits.FIT_ROWS) + HEADER_WITHIN, warn)
    return read_text(path)


def plain_frame(path: Path, required: Sequence[str], words: Sequence[str]) -> pd.DataFrame | None:
    """Reads a large file with pandas' fast reader. Returns None unless `Sheet` would read it the same way.

    That needs UTF-8 with commas, a header in the first line, no quotes, and no empty field in the last
    column. The columns in `words` stay text, as "007" must.
    """
    try:
        if path.stat().st_size < _BULK_BYTES or is_workbook(path):
            return None
        with path.open("rb") as file:
            headings = file.readline().decode("utf-8-sig").strip().split(",")
            has_quotes = any(b'"' in chunk for chunk in iter(lambda: file.read(1 << 22), b""))
        found = (find_heading(prefix + name, headings) for name in words for prefix in ("", "variable_"))
        frame = _read_by_pandas(path, dict.fromkeys(filter(None, found), str))
    except OSError, ValueError:
        return None
    is_whole = list(frame.columns) == headings and isinstance(frame.index, pd.RangeIndex)
    if has_quotes or not is_whole or not set(required) <= set(headings) or frame.iloc[:, -1].isna().any():
        return None
    has_remarks = any(frame[name].isin([name]).any() for name in frame.select_dtypes(exclude="number"))
    return None if has_remarks else frame.set_axis(frame.index + 2)


def exact_digits() -> dict[str, str]:
    """Returns the options with which `read_csv` reads floats exactly.

    Before pandas 3.1, its default kept 17 digits, leading zeros included. Since then, the option warns.
    """
    version = tuple(map(int, re.findall(r"\d+", pd.__version__)[:2]))
    return {"float_precision": "round_trip"} if version < (3, 1) else {}


def _read_by_pandas(path: Path, types: dict[str, type]) -> pd.DataFrame:
    """Reads in chunks to save memory, or at once if a column's chunks come out with different types."""
    options = {"keep_default_na": False, "na_values": [""], "skip_blank_lines": False}
    read = partial(pd.read_csv, path, dtype=types, **options, **exact_digits())
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.DtypeWarning):
            return read()
    except pd.errors.DtypeWarning:
        return read(low_memory=False)


def _lacking(required: Sequence[str], headings: list[str]) -> list[str]:
    bare = {heading.removeprefix("variable_") for heading in headings}
    return [name for name in required if not (find_heading(name, set(headings)) or name in bare)]


class Sheet:
    """Text fields under their headings, indexed by their line in the file.

    `text` is the file's content if it is not to be read from `path`. `remedy` ends each error's message.
    With `least_fields` of 1, a row may have empty cells after its first field, or be one empty cell.
    With `may_stop_short`, a row may lack its last fields, and the caller must `check_short_rows`.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        warn: Callable[[str], None],
        text: str | None = None,
        remedy: str = _OUR_REMEDY,
        least_fields: int = 2,
        may_stop_short: bool = False,
    ) -> None:
        self.path, self._remedy, self._warn = path, remedy, warn
        self._least_fields, self._may_stop_short = least_fields, may_stop_short
        self._short: dict[int, int] = {}  # the number of fields, by line
        self.blank_lines: list[int] = []
        lines = io.StringIO(table_text(path, warn) if text is None else text)
        first, self._delimiter, headings = self._find_header(lines, required)
        if twice := [name for name, count in Counter(headings).items() if name and count > 1]:
            raise InputError(f"{path}: the column '{twice[0]}' stands twice. Remove one.")
        self._headings = headings
        rows, numbers = self._rows(lines, first, headings)
        self._refuse_cut_end(numbers, lines)
        self.text = pd.DataFrame(rows, numbers, headings, dtype=object).drop(columns="", errors="ignore")
        self.choose_decimal_mark(list(self.text.columns))

    def __contains__(self, name: str) -> bool:
        return find_heading(name, self.text.columns) is not None

    def __getitem__(self, name: str) -> pd.Series:
        return self.text[find_heading(name, self.text.columns)]

    def split_after(self, name: str) -> Sheet:
        """Moves the columns that follow this one into a sheet of their own."""
        rest, count = copy.copy(self), self.text.columns.get_loc(self[name].name) + 1
        self.text, rest.text = self.text.iloc[:, :count], self.text.iloc[:, count:]
        return rest

    def _find_header(self, lines: io.StringIO, required: Sequence[str]) -> tuple[int, str, list[str]]:
        fewest, remedy = list(required), None
        for number, line in enumerate(itertools.islice(lines, HEADER_WITHIN), 1):
            for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
                try:
                    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                except csv.Error:
                    continue
                headings = [restore(field.strip()) for field in fields]
                if not (lacking := _lacking(required, headings)):
                    return number, delimiter, headings
                fewest = min(fewest, lacking, key=len)
            if set(line).isdisjoint(_DELIMITERS) and not _lacking(required, line.split()):
                remedy = remedy or f"Line {number} has only blanks between its names. {_SEPARATE}"
        if is_workbook(self.path):
            remedy = f"{self._remedy} {remark_on_sheets(self.path)}".strip()
        raise InputError(
            f"{self.path}: no header row with the column '{fewest[0]}'. {remedy or self._remedy}"
        )

    def _rows(self, lines: io.StringIO, first: int, headings: list[str]) -> tuple[list[list[str]], list[int]]:
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        rows, numbers, width = [], [], len(headings)
        margin = next((index for index, heading in enumerate(headings) if heading), 0)
        header = [heading.lower() for heading in headings[margin : margin + 2]]
        try:
            for fields in reader:
                row, line = list(map(sys.intern, map(str.strip, fields))), first + reader.line_num
                start = 0 if margin and any(row[:margin]) else margin
                if start < margin and any(map(SUMMARY_WORD.fullmatch, row[:margin])):
                    self.leave_out(line, " ".join(filter(None, row)))
                elif not any(row[start + 1 :]) and not self._is_lone_cell(row[start:], width - start):
                    if any(row):
                        self.leave_out(line, row[start])
                    else:
                        self.blank_lines.append(line)
                elif [field.lower() for field in row[margin : margin + 2]] != header:
                    if len(row) != width:
                        self._note_width(line, row)
                    rows.append(row if len(row) == width else (row + [""] * width)[:width])
                    numbers.append(line)
        except csv.Error as error:
            line = first + reader.line_num
            raise InputError(f"{self.path}, line {line}: broken CSV ({error}). Check its quotes.") from None
        return rows, numbers

    def _note_width(self, line: int, row: list[str]) -> None:
        is_short = len(row) > 1 and any(self._headings[len(row) :])
        if any(row[len(self._headings) :]) or (is_short and not self._may_stop_short):
            raise self._ragged(line, len(row))
        if is_short:
            self._short[line] = len(row)

    def _ragged(self, line: int, count: int) -> InputError:
        return self.fault_at(
            line,
            f"{count} fields under {len(self._headings)} columns. The file is cut short, or a separator "
            f"stands unquoted in a field. {self._remedy}",
        )

    def _refuse_cut_end(self, numbers: list[int], lines: io.StringIO) -> None:
        """Refuses a short last row as cut off, unless its line is ended and an earlier row is as short."""
        if numbers and (count := self._short.get(numbers[-1])):
            is_usual = list(self._short.values()).count(count) > 1
            if not (is_usual and lines.getvalue().endswith("\n")):
                raise self._ragged(numbers[-1], count)

    def check_short_rows(self, used: Sequence[str]) -> None:
        """Refuses short rows that lack a `used` column.

        Warns if one lacks a number, as fields may be shifted.
        """
        headings = {self[name].name for name in used if name in self}
        first_lines = {count: line for line, count in reversed(self._short.items())}
        for count, line in sorted(first_lines.items()):
            lacking = [heading for heading in self._headings[count:] if heading]
            if not headings.isdisjoint(lacking):
                raise self._ragged(line, count)
            if any(field and self.number(field) is not None for field in self.text[lacking[0]].unique()):
                self._warn(
                    f"{self.path}, line {line}: the row ends before the column '{lacking[0]}', which counts "
                    "as empty. If it lacks an earlier field, put in that separator."
                )

    def _is_lone_cell(self, row: list[str], width: int) -> bool:
        if self._least_fields > 1 or not row:
            return False
        return is_moment(row[0]) or (len(row) == width and (bool(row[0]) or width == 1))

    def leave_out(self, line: int, content: str) -> None:
        self._warn(f"{self.path}, line {line} is no row of data, and is left out: {content!r:.60}")

    def choose_decimal_mark(self, headings: list[str]) -> None:
        """Chooses the mark by the unambiguous fields of these columns. Failing that, it sets `doubtful`."""
        votes: Counter[str] = Counter()
        doubtful = None
        for field in pd.unique(self.text[headings].iloc[:2000].to_numpy().ravel()):
            marks = re.findall(r"[.,]", field)
            if _AMBIGUOUS.fullmatch(field):
                doubtful = doubtful or (field if marks == [","] or self._delimiter == ";" else None)
            elif marks and marks.count(marks[-1]) == 1 and re.fullmatch(r"[\d\s.,'’eE+−-]+", field):
                votes[marks[-1]] += 1
        usual = "," if self._delimiter == ";" else "."
        self.decimal = votes.most_common(1)[0][0] if votes else usual
        self.doubtful = None if votes else doubtful

    def warn_of_ambiguity(self) -> None:
        if self.doubtful:
            self._warn(
                f"{self.path}: a number such as {self.doubtful} is read as {self.number(self.doubtful):g}. "
                "If that is wrong, write the numbers with no thousands separator and one more decimal."
            )

    def number(self, field: str) -> float | None:
        """Returns a field's number, NaN if the field is empty, or None if it is no number."""
        return sheet_number(field, self.decimal)

    def holds_numbers(self, name: str) -> bool:
        return all(self.number(field) is not None for field in self[name].unique())

    def numbers(self, name: str) -> pd.Series:
        if name not in self:
            return pd.Series(np.nan, self.text.index)
        fields = self[name]
        values = {field: self.number(field) for field in fields.unique()}
        for field, value in values.items():
            if value is None:
                raise self.fault(fields == field, f"{name} is '{field}', which is not a number")
        return fields.map(values).astype(float)

    def whole_numbers(self, name: str) -> pd.Series:
        values = self.numbers(name)
        if (wrong := ~(values.abs() < 2**53) | (values % 1 != 0)).any():
            raise self.fault(wrong, f"{name} is not a whole number")
        return values.astype(int)

    def fault(self, rows: pd.Series, what: str) -> InputError:
        return self.fault_at(rows.idxmax(), f"{what}. {self._remedy}")

    def fault_at(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")
