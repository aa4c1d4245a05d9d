"""Reads a CSV file, also after a spreadsheet has saved it."""

import copy
import csv
import io
import itertools
import math
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from nrsa_cli.common.text import read_text, restore
from nrsa_cli.errors import InputError

HEADER_WITHIN = 50  # lines
_DELIMITERS = ",;\t|"
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
_SPACES = re.compile(r"(?<=\d)[ \xa0\u202f'’](?=\d{3})")
_WIDE = re.compile("[０-９]")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a fraction, or a thousand and more
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_UNIT = re.compile(r"\s*(\(.*\)|\[.*\])$")
_OUR_REMEDY = "Correct it, or run the experiment again."


def _loosely(name: str) -> str:
    return re.sub(r"\s+", "_", unicodedata.normalize("NFC", name).strip().lower())


def find_heading(name: str, headings: Iterable[str]) -> str | None:
    """The heading that is this name: exactly, or else but for letter case, spaces and a unit in brackets."""
    headings = list(headings)
    if name in headings:
        return name
    alike = [heading for heading in headings if _loosely(heading) == _loosely(name)]
    alike = alike or [heading for heading in headings if _loosely(_UNIT.sub("", heading)) == _loosely(name)]
    return alike[0] if len(alike) == 1 else None


class Sheet:
    """Text fields under their headings, indexed by their line in the file.

    `text` is the file's content if it is not to be read from `path`. `remedy` ends each error's message.
    """

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        warn: Callable[[str], None],
        text: str | None = None,
        remedy: str = _OUR_REMEDY,
    ) -> None:
        self.path, self._remedy, self._warn = path, remedy, warn
        lines = io.StringIO(read_text(path) if text is None else text)
        first, self._delimiter, headings = self._find_header(lines, required)
        if twice := [name for name, count in Counter(headings).items() if name and count > 1]:
            raise InputError(f"{path}: the column '{twice[0]}' stands twice. Remove one.")
        rows, numbers = self._rows(lines, first, headings)
        self.text = pd.DataFrame(rows, numbers, headings, dtype=object).drop(columns="", errors="ignore")
        self._decimal, self.decimal_is_guessed = self._decimal_mark()

    def __contains__(self, name: str) -> bool:
        return find_heading(name, self.text.columns) is not None

    def __getitem__(self, name: str) -> pd.Series:
        return self.text[find_heading(name, self.text.columns)]

    def split_after(self, name: str) -> "Sheet":
        """Moves the columns that follow this one into a sheet of their own."""
        rest, count = copy.copy(self), self.text.columns.get_loc(self[name].name) + 1
        self.text, rest.text = self.text.iloc[:, :count], self.text.iloc[:, count:]
        return rest

    def _find_header(self, lines: io.StringIO, required: Sequence[str]) -> tuple[int, str, list[str]]:
        fewest = list(required)
        for number, line in enumerate(itertools.islice(lines, HEADER_WITHIN), 1):
            for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
                try:
                    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                except csv.Error:
                    continue
                headings = [restore(field.strip()) for field in fields]
                bare = {heading.removeprefix("variable_") for heading in headings}
                lacking = [n for n in required if not (find_heading(n, set(headings)) or n in bare)]
                if not lacking:
                    return number, delimiter, headings
                fewest = min(fewest, lacking, key=len)
        raise InputError(f"{self.path}: no header row with the column '{fewest[0]}'. {self._remedy}")

    def _rows(self, lines: io.StringIO, first: int, headings: list[str]) -> tuple[list[list[str]], list[int]]:
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        rows, numbers, width = [], [], len(headings)
        header = [heading.lower() for heading in headings[:2]]
        try:
            for fields in reader:
                row, line = list(map(sys.intern, map(str.strip, fields))), first + reader.line_num
                if not any(row[1:]):
                    if any(row):
                        self.leave_out(line, row[0])
                elif any(row[width:]) or (len(row) < width and any(headings[len(row) :])):
                    raise InputError(
                        f"{self.path}, line {line}: {len(row)} fields under {width} columns. The file is cut "
                        f"short, or a separator stands unquoted in a field. {self._remedy}"
                    )
                elif [field.lower() for field in row[:2]] != header:
                    rows.append(row if len(row) == width else (row + [""] * width)[:width])
                    numbers.append(line)
        except csv.Error as error:
            line = first + reader.line_num
            raise InputError(f"{self.path}, line {line}: broken CSV ({error}). Check its quotes.") from None
        return rows, numbers

    def leave_out(self, line: int, content: str) -> None:
        self._warn(f"{self.path}, line {line} is no row of data, and is left out: {content!r:.60}")

    def _decimal_mark(self) -> tuple[str, bool]:
        """The mark that most fields have which can be read in one way only, and whether it is a guess."""
        votes: Counter[str] = Counter()
        has_ambiguous = False
        for field in pd.unique(self.text.iloc[:2000].to_numpy().ravel()):
            marks = re.findall(r"[.,]", field)
            if _AMBIGUOUS.fullmatch(field):
                has_ambiguous |= marks == [","] or self._delimiter == ";"
            elif marks and marks.count(marks[-1]) == 1 and re.fullmatch(r"[\d\s.,'’eE+−-]+", field):
                votes[marks[-1]] += 1
        if votes:
            return votes.most_common(1)[0][0], False
        return "," if self._delimiter == ";" else ".", has_ambiguous

    def number(self, field: str) -> float | None:
        """NaN for an empty field, and None for one that is no number."""
        if self._decimal == "." and _NUMBER.fullmatch(field):
            return float(field)
        if field.lower() in _MISSING:
            return math.nan
        field = unicodedata.normalize("NFKC", field) if _WIDE.search(field) else field
        field = _SPACES.sub("", field).replace("\N{MINUS SIGN}", "-")
        if negative := _ACCOUNTANTS_MINUS.fullmatch(field):
            field = f"-{negative[1] or negative[2]}"
        group = "," if self._decimal == "." else "."
        if group in field:
            if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{self._decimal}]\d*)?", field):
                field = field.replace(group, self._decimal)  # it can only be a decimal mark
            field = field.replace(group, "")
        field = field.replace(",", ".")
        return float(field) if _NUMBER.fullmatch(field) else None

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
        return InputError(f"{self.path}, line {rows.idxmax()}: {what}. {self._remedy}")
