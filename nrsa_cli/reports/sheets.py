"""Reads a CSV file, also after a spreadsheet has saved it."""

import csv
import io
import itertools
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from nrsa_cli.errors import InputError
from nrsa_cli.text import read_text

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50  # lines
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII | re.IGNORECASE)
_SPACES = re.compile(r"(?<=\d)[ \xa0\u202f'’](?=\d{3})")
_WIDE = re.compile("[０-９]")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a fraction, or a thousand and more


class Sheet:
    """Text fields under lower-case column names, indexed by their line in the file."""

    def __init__(self, path: Path, required: Sequence[str], warn: Callable[[str], None]) -> None:
        self.path = path
        text = io.StringIO(read_text(path))
        first, self._delimiter, header = self._find_header(text, required)
        names = [name.lower() for name in header]
        if twice := [name for name in names if name and names.count(name) > 1]:
            raise InputError(f"{path}: the column '{twice[0]}' stands twice. Remove one.")
        self.headings = dict(zip(names, header, strict=True))
        rows, lines = self._rows(text, first, names, warn)
        self.text = pd.DataFrame(rows, lines, names, dtype=object).drop(columns="", errors="ignore")
        self._decimal = self._decimal_mark()

    def _find_header(self, text: io.StringIO, required: Sequence[str]) -> tuple[int, str, list[str]]:
        fewest = list(required)
        for number, line in enumerate(itertools.islice(text, _HEADER_WITHIN), 1):
            for delimiter in _DELIMITERS:
                names = [name.strip().strip('"').strip() for name in line.split(delimiter)]
                found = {name.lower().replace(" ", "_") for name in names}
                if not (lacking := [name for name in required if name not in found]):
                    header = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                    return number, delimiter, [name.strip().replace(" ", "_") for name in header]
                fewest = min(fewest, lacking, key=len)
        raise InputError(
            f"{self.path}: no header row with the column '{fewest[0]}'. Run the experiment again."
        )

    def _rows(
        self, text: io.StringIO, first: int, names: list[str], warn: Callable[[str], None]
    ) -> tuple[list[list[str]], list[int]]:
        reader = csv.reader(text, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        rows, lines, width = [], [], len(names)
        try:
            for fields in reader:
                row, line = list(map(sys.intern, map(str.strip, fields))), first + reader.line_num
                if not any(row[1:]):
                    if any(row):
                        warn(f"{self.path}, line {line} is no row of data, and is left out: {row[0]!r:.60}")
                elif any(row[width:]) or (len(row) < width and any(names[len(row) :])):
                    raise InputError(
                        f"{self.path}, line {line}: {len(row)} fields under {width} columns. The file is cut "
                        "short, or a separator stands unquoted in a field. Run the experiment again."
                    )
                elif row[1].lower() != names[1] or row[0].lower() != names[0]:  # not the header once more
                    rows.append(row if len(row) == width else (row + [""] * width)[:width])
                    lines.append(line)
        except csv.Error as error:
            line = first + reader.line_num
            raise InputError(f"{self.path}, line {line}: broken CSV ({error}). Check its quotes.") from None
        return rows, lines

    def _decimal_mark(self) -> str:
        """The mark of the first field that can be read in one way only."""
        for name in ("seconds", "best_fitness", "value", "seconds_mean", "lambda"):
            for field in self.text[name].iloc[:10_000] if name in self.text else ():
                marks = re.findall(r"[.,]", field)
                if marks and marks.count(marks[-1]) == 1 and not _AMBIGUOUS.fullmatch(field):
                    return marks[-1]
        return "," if self._delimiter == ";" else "."

    def number(self, field: str) -> float | None:
        """NaN for an empty field, and None for one that is no number."""
        if field.lower() in _MISSING:
            return math.nan
        field = unicodedata.normalize("NFKC", field) if _WIDE.search(field) else field
        field, group = _SPACES.sub("", field).replace("\N{MINUS SIGN}", "-"), ".,"[self._decimal == "."]
        if group in field:
            if not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{self._decimal}]\d*)?", field):
                field = field.replace(group, self._decimal)  # it can only be a decimal mark
            field = field.replace(group, "")
        field = field.replace(",", ".")
        return float(field) if _NUMBER.fullmatch(field) else None

    def numbers(self, name: str) -> pd.Series:
        if name not in self.text:
            return pd.Series(np.nan, self.text.index)
        values = {field: self.number(field) for field in self.text[name].unique()}
        for field, value in values.items():
            if value is None:
                raise self.fault(self.text[name] == field, f"{name} is '{field}', which is not a number")
        return self.text[name].map(values).astype(float)

    def whole_numbers(self, name: str) -> pd.Series:
        values = self.numbers(name)
        if (wrong := ~(values.abs() < 2**53) | (values % 1 != 0)).any():
            raise self.fault(wrong, f"{name} is not a whole number")
        return values.astype(int)

    def fault(self, rows: pd.Series, what: str) -> InputError:
        return InputError(
            f"{self.path}, line {rows.idxmax()}: {what}. Correct it, or run the experiment again."
        )
