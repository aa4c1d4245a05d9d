"""Reads a fit's data: numbers, dates, and the rows of each case. No row is dropped without a warning."""

import math
import unicodedata
from collections.abc import Sequence
from datetime import timedelta
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from nrsa_cli.common import limits
from nrsa_cli.common.dates import (
    BadDate,
    Calendar,
    column_seconds,
    duration_text,
    is_date_and_time,
    is_moment,
)
from nrsa_cli.common.fields import SUMMARY_WORD, complex_number, find_heading
from nrsa_cli.common.spreadsheet import Sheet, refuse_long_file, too_many_rows
from nrsa_cli.common.text import counted
from nrsa_cli.errors import caution

FRAME = "the DataFrame"
_REMEDY = "It needs a column of numbers for each name under 'match', 'along' and 'sigma'."
_FEWER = "Thin them out, or take means."
_ROW = "row of the DataFrame"


class Measurements:
    """One table, without the rows that hold no data. Each column is indexed by the file's lines."""

    def __init__(
        self, data: Path | pd.DataFrame, columns: list[str], calendar: Calendar, cases: Sequence[str] = ()
    ) -> None:
        self._calendar, self._cases = calendar, set(map(_folded, cases))
        self.sheet = sheet = _sheet_of(data, columns)
        if len(sheet.text) > limits.FIT_ROWS:
            raise too_many_rows(sheet.path, limits.FIT_ROWS, _FEWER)
        sheet.choose_decimal_mark(list(dict.fromkeys(sheet[column].name for column in columns)))
        sheet.warn_of_ambiguity()
        sheet.check_short_rows([*columns, "case"])
        self._case_heading = find_heading("case", sheet.text.columns)
        self._drop_remarks(columns)
        self._keep_gaps()

    def _keep_gaps(self) -> None:
        """Keeps the blank lines of a one-column table as empty cells, unless one follows every row."""
        text = self.sheet.text
        if len(text.columns) == 1 and (text.index.diff() == 1).any():
            gaps = [line for line in self.sheet.blank_lines if text.index[0] < line < text.index[-1]]
            self.sheet.text = text.reindex(sorted([*text.index, *gaps]), fill_value="")

    def _is_value(self, field: str) -> bool | None:
        """Whether a field is a number, a percentage or a date. None if it is empty."""
        if (number := self.sheet.number(field.removesuffix("%").strip() or field)) is not None:
            return None if math.isnan(number) else True
        return is_moment(field) or complex_number(field) is not None

    def _drop_remarks(self, columns: list[str]) -> None:
        """Drops a row of units under the header, and rows of totals or notes."""
        sheet = self.sheet
        kinds = pd.DataFrame(
            {c: sheet[c].map({f: self._is_value(f) for f in sheet[c].unique()}) for c in columns}
        )
        is_valued, has_words = kinds.isin([True]).any(axis=1), kinds.isin([False]).any(axis=1)
        is_outside = ~(is_valued.cummax() & is_valued[::-1].cummax()[::-1])
        first = sheet.text.iloc[:, 0]
        is_note = (sheet.text.iloc[:, 1:] == "").all(axis=1) & (first.name != self._case_heading)
        is_note &= first.isin([field for field in first[is_note] if self._is_value(field) is False])
        is_note &= is_outside | has_words | self._has_values_first(first[~is_note])
        is_label = first.map(lambda field: bool(SUMMARY_WORD.fullmatch(field)) or field.startswith("#"))
        if first.name == self._case_heading:
            is_label &= ~first.map(_folded).isin(self._cases)
        is_remark = (is_outside & has_words) | is_note | is_label.astype(bool)
        for line in sheet.text.index[is_remark]:
            sheet.leave_out(line, " ".join(filter(None, sheet.text.loc[line])))
        sheet.text = sheet.text[~is_remark]

    def _has_values_first(self, fields: pd.Series) -> bool:
        """Whether the first column holds values.

        If it holds labels, a lone label is a missing measurement.
        """
        return all(self._is_value(field) is not False for field in fields.iloc[:100])

    def values(self, column: str) -> pd.Series:
        """Returns real or complex numbers, or dates as seconds. An empty cell is NaN."""
        fields = self.sheet[column]
        words = [field for field in fields.unique() if self.sheet.number(field) is None]
        if words and is_moment(words[0]):
            return self._seconds(fields)
        if words and all(complex_number(field) is not None for field in words):
            return fields.map(
                lambda field: complex_number(field) if field in words else self.sheet.number(field)
            )
        return self.sheet.numbers(column)

    def _seconds(self, fields: pd.Series) -> pd.Series:
        texts = self._with_other_half(fields)
        texts = texts[[self._is_value(field) is not None for field in texts]]
        try:
            seconds = column_seconds(texts.tolist(), self._calendar)
        except BadDate as error:
            raise self.sheet.fault_at(texts.index[error.row], f"in {fields.name}, {error}.") from None
        column = pd.Series(seconds, texts.index, float)
        if (is_later := texts.duplicated() & ~column.duplicated()).any():
            caution(
                f"{self.sheet.path}, line {is_later.idxmax()}: {texts[is_later].iloc[0]} comes again, and is "
                "read as a later day or year. If the rows are replicates, write their times as numbers."
            )
        return column.reindex(fields.index)

    def _with_other_half(self, fields: pd.Series) -> pd.Series:
        """Joins a column of dates with the column of times right after it, if `fields` is either one."""
        table = self.sheet.text
        place = table.columns.get_loc(fields.name)
        for first in range(max(place - 1, 0), min(place + 1, len(table.columns) - 1)):
            days = table.iloc[:, first].str.removesuffix(" 00:00:00")  # as a workbook's dates come
            times = table.iloc[:, first + 1].str.removeprefix("+")  # as a duration comes
            is_whole = (days != "") & (times != "")
            if is_whole.any() and is_date_and_time(days[is_whole].iloc[0], times[is_whole].iloc[0]):
                days = days.where(days != "").ffill().fillna("")  # a date may stand in its first row only
                return (days + " " + times).where(times != "", "")
        return fields

    def cases_of_rows(self, names: Sequence[str], meant: Sequence[str]) -> pd.Series | None:
        """Returns each row's case, or None if the table has none. The table is for the cases in `meant`."""
        if self._case_heading is None or not names:
            return None
        labels = self._labels()
        cases = labels.map({label: self._case_named(label, names) for label in labels.unique()})
        without_rows = [name for name in meant if not (cases == name).any()]
        for label in labels[cases.isna()].unique():
            own = labels == label
            if close := get_close_matches(_folded(label), without_rows, n=1):
                what = f"the case '{label}' is none of {', '.join(names)}. Did you mean '{close[0]}'?"
                raise self.sheet.fault_at(own.idxmax(), what)
            caution(
                f"{self.sheet.path}, line {own.idxmax()}: the case '{label}' is none of {', '.join(names)}. "
                f"That leaves out {counted(int(own.sum()), 'row')}."
            )
        for name in without_rows:
            caution(f"{self.sheet.path} has no row for the case '{name}'.")
        return cases

    def _labels(self) -> pd.Series:
        """Returns each row's case label. Merged cells leave a label only in the first row of its block."""
        labels = self.sheet.text[self._case_heading]
        is_blank = labels == ""
        stands_in_each_row = ((labels == labels.shift()) & ~is_blank).any()
        filled = labels.where(~is_blank).ffill()
        is_open = filled.isna() | (
            is_blank & stands_in_each_row & (filled != labels.where(~is_blank).bfill())
        )
        if is_open.any():
            raise self.sheet.fault_at(is_open.idxmax(), "the row has no case. Fill in its name.")
        return filled

    def _case_named(self, label: str, names: Sequence[str]) -> str | None:
        if label in names:
            return label
        number = self.sheet.number(label)
        alike = [
            n
            for n in names
            if _folded(n) == _folded(label) or (number is not None and self.sheet.number(n) == number)
        ]
        if len(alike) > 1:
            line = (self.sheet.text[self._case_heading] == label).idxmax()
            raise self.sheet.fault_at(
                line, f"the case '{label}' may be {' or '.join(alike)}. Write it as one."
            )
        return alike[0] if alike else None


def _folded(text: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", text).casefold().rstrip(".:").split())


def _sheet_of(data: Path | pd.DataFrame, columns: list[str]) -> Sheet:
    if isinstance(data, Path):
        refuse_long_file(data, limits.FIT_ROWS, _FEWER)
        return Sheet(data, columns, caution, remedy=_REMEDY, least_fields=1, may_stop_short=True)
    if len(data) > limits.FIT_ROWS:
        raise too_many_rows(FRAME, limits.FIT_ROWS, _FEWER)
    return Sheet(Path(FRAME), columns, caution, _frame_text(data), _REMEDY, 1)


def _with_duration_marked(cell: object) -> object:
    return duration_text(cell / timedelta(seconds=1)) if isinstance(cell, timedelta) else cell


def _frame_text(frame: pd.DataFrame) -> str:
    """Returns the frame as CSV, with any named index as a column. An added column keeps empty rows."""
    in_index = [name for name in frame.index.names if name is not None and name not in frame.columns]
    table = frame.copy(deep=False)
    for name in in_index:
        table[name] = frame.index.get_level_values(name)
    for name in (name for name, kind in table.dtypes.items() if kind.kind in "mO"):
        table[name] = table[name].map(_with_duration_marked, na_action="ignore")
    table[_ROW] = range(len(table))
    return str(table.to_csv(index=False))
