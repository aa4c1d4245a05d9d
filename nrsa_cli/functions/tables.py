"""Reads a column of numbers from a table, as programs write them."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.common.fields import find_heading, printed_number, sheet_number
from nrsa_cli.functions.call import CUT_MARK

_SPACE = " "
_SEPARATORS = (";", "|", "\t", ",", _SPACE)
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|\*(?!\*\*+\s*[-+.\d,;])|\$)+")
_RULE = re.compile(r"[\s|:,;+]*([-=_]{2,}[\s|:,;+]*)+")  # a line of dashes
_BEFORE_OTHER_LINE = re.compile(r"\n(?![ \t|\"]*[-+]?[.,]?\d)")
_JOINED = re.compile(r"(?<=\d)(?=-\d*\.\d)")  # fixed widths leave no space before a minus
_WITH_UNIT = re.compile(r"\S+(?:\s+[(\[][^)\]]*[)\]])?")
_WORD = re.compile(r"[^\W\d]{3}")
_LINES_ABOVE = 12
_MANY_CHARACTERS = 2000  # from here on NumPy's reader pays
_VERY_MANY_CHARACTERS = 5_000_000  # and from here on that of pandas


class NoCurve(Exception):
    """The message says what is wrong with the table."""


class _Line(NamedTuple):
    start: int
    text: str

    @property
    def end(self) -> int:
        return self.start + len(self.text) + 1


class _Layout(NamedTuple):
    separator: str
    width: int
    column: int
    has_text: bool = False  # in other columns, such as dates


class Tables:
    """The tables in one text. Columns of the same table are parsed together."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._parsed: dict[tuple[int, str], Any] = {}

    def curve(self, column: str | int, after: str | None) -> Any:
        """The column, by its heading or its number from 1, of the first table after the last `after`."""
        first, layout = self._find_table(column, self._beginning(after), has_title=after is not None)
        block = self._in_bulk(first, layout)
        values = np.array(self._line_by_line(first, layout)) if block is None else block[:, layout.column]
        return np.ascontiguousarray(values)

    def first_row(self, column: str | int, after: str | None) -> int:
        """Where that table begins in the text."""
        return self._find_table(column, self._beginning(after), has_title=after is not None)[0].start

    def _beginning(self, after: str | None) -> int:
        """That of the line in which `after` ends. It may be the header."""
        if after is None:
            if self._text.startswith(CUT_MARK):
                raise NoCurve("the text is too long, and only its end is kept")
            return 0
        last = deque(re.finditer(after, self._text, re.MULTILINE), maxlen=1)
        end = last[0].end() - 1 if last else self._text.rfind(after)
        if end < 0 and not last:
            raise NoCurve(f"'{after}' is not found")
        return self._text.rfind("\n", 0, max(end, 0)) + 1

    def _lines(self, start: int) -> Iterator[_Line]:
        while start < len(self._text):
            end = self._text.find("\n", start)
            line = _Line(start, self._text[start : None if end < 0 else end])
            yield line
            start = line.end

    def _find_table(self, column: str | int, start: int, has_title: bool) -> tuple[_Line, _Layout]:
        """Its first row, and how that is laid out."""
        above: deque[str] = deque(maxlen=_LINES_ABOVE)
        complaint, with_text = "there is no table of numbers", None
        for line in self._lines(start):
            if not line.text.strip() or _RULE.fullmatch(line.text):
                continue
            is_title = has_title and line.start == start
            if is_title or _COMMENT.match(line.text):
                above.append(line.text)
                continue
            layout = _layout_of(line.text, column, above)
            if layout is not None and (isinstance(column, str) or not layout.has_text):
                return line, layout
            if layout is not None:
                with_text = with_text or (line, layout)
            if not _is_all_numbers(line.text):
                above.append(line.text)
            elif above or complaint.startswith("there"):
                complaint = _lacking(column, line.text, above)
                above.clear()
        if with_text is None:
            raise NoCurve(complaint)
        return with_text

    def _in_bulk(self, first: _Line, layout: _Layout) -> Any:
        """All columns of a long table that is plainly whole, or else None."""
        key = first.start, layout.separator
        if key not in self._parsed:
            self._parsed[key] = None if layout.has_text else self._parse_in_bulk(first, layout)
        return self._parsed[key]

    def _parse_in_bulk(self, first: _Line, layout: _Layout) -> Any:
        ending = _BEFORE_OTHER_LINE.search(self._text, first.start)
        if ending is None or ending.end() - first.start < _MANY_CHARACTERS:
            return None
        if self._may_go_on(ending.end(), layout):
            return None
        block = self._text[first.start : ending.end()].replace("D", "e").replace("d", "e")
        if layout.separator != ",":
            block = block.replace(",", ".")
        is_spaced = layout.separator in (_SPACE, "\t")
        try:
            table = _numbers_in(block, None if is_spaced else layout.separator)
        except ValueError:
            return None
        return table if table.shape[1] == layout.width else None

    def _may_go_on(self, start: int, layout: _Layout) -> bool:
        line = next(self._lines(start), None)
        if line is None:
            return False
        is_passed_over = self._is_page_break(line) or self._is_gap(line, layout) or _COMMENT.match(line.text)
        return self._is_row(line, layout) or bool(is_passed_over)

    def _is_gap(self, line: _Line, layout: _Layout) -> bool:
        """An empty row within a table that has separators. Between aligned columns, that ends a table."""
        if layout.separator == _SPACE or any(_fields(line.text, layout.separator)):
            return False
        following = (later for later in self._lines(line.end) if any(_fields(later.text, layout.separator)))
        return _fits(next(following, line).text, layout)

    def _line_by_line(self, first: _Line, layout: _Layout) -> list[float]:
        values: list[float] = []
        fields: deque[str] = deque(maxlen=4)  # the last of each of the last rows
        for line in self._rows(first, layout):
            row = _fields(line.text, layout.separator)
            values.append(self._value(line, row, layout))
            fields.append(row[-1])
            if line.end > len(self._text) and _is_cut_short(list(fields)):
                raise self._fault(line, f"the table is cut off, in '{row[-1]}'")
        return values

    def _rows(self, first: _Line, layout: _Layout) -> Iterator[_Line]:
        """Up to a blank line or a line of text. Comments and the headers of new pages are passed over."""
        is_between_pages, is_double_spaced = False, self._is_double_spaced(first, layout)
        follows_row = False
        for line in self._lines(first.start):
            if self._is_row(line, layout):
                is_between_pages, follows_row = False, True
                yield line
            elif self._is_page_break(line):
                is_between_pages = True
            elif is_double_spaced and follows_row and not line.text.strip():
                follows_row = False
            elif not (is_between_pages or _COMMENT.match(line.text) or self._is_gap(line, layout)):
                return

    def _is_page_break(self, line: _Line) -> bool:
        return self._text[line.start : line.start + 4].lstrip("\n ").startswith("\f")

    def _is_double_spaced(self, first: _Line, layout: _Layout) -> bool:
        following = self._text[first.end : first.end + 4 * len(first.text) + 200].split("\n")[:3]
        if len(following) < 3 or following[0].strip() or following[2].strip():
            return False
        return _fits(following[1], layout)

    def _is_row(self, line: _Line, layout: _Layout) -> bool:
        """Also a spoilt one, which must not pass for the table's end."""
        if not line.text.strip() or _COMMENT.match(line.text) or _RULE.fullmatch(line.text):
            return False
        if _fits(line.text, layout):
            return True
        row = _fields(line.text, layout.separator)
        if not any(row):
            return False
        following = next(self._lines(line.end), None)
        is_inside = following is not None and _fits(following.text, layout)
        numbers = sum(_number(field) is not None for field in row)
        if layout.has_text:
            return len(row) > 1 and (is_inside or following is None)
        if _number(row[0]) is not None:
            return is_inside or len(row) == layout.width or not _WORD.search(line.text)
        is_garbled = not _WORD.search(line.text) and (numbers > 0 or following is None)
        return is_garbled or (is_inside and len(row) == layout.width and numbers > 0)

    def _value(self, line: _Line, row: list[str], layout: _Layout) -> float:
        if len(row) != layout.width:
            raise self._fault(line, f"the table is ragged or cut off: {len(row)} of {layout.width} fields")
        checked = [row[layout.column]] if layout.has_text else [*filter(None, row), row[layout.column]]
        for field in checked:
            if (number := _number(field)) is None:
                raise self._fault(line, f"the table holds '{field:.40}', which is not a number")
        assert number is not None
        return number

    def _fault(self, line: _Line, what: str) -> NoCurve:
        number = self._text.count("\n", 0, line.start) + 1
        return NoCurve(f"at line {number} {what}")


def _numbers_in(block: str, separator: str | None) -> Any:
    """Raises ValueError unless every row is whole. pandas is quickest, but may miss a number's last bit."""
    if len(block) < _VERY_MANY_CHARACTERS:
        return np.loadtxt(io.StringIO(block), delimiter=separator, comments=None, ndmin=2)
    import pandas as pd

    options = {"sep": separator or r"\s+", "header": None, "dtype": float, "na_filter": False}
    return pd.read_csv(io.BytesIO(block.encode()), **options).to_numpy()


def _fields(line: str, separator: str) -> list[str]:
    if separator == _SPACE:
        return _JOINED.sub(" ", line).split()
    line = line.strip().strip("|") if separator == "|" else line.rstrip().removesuffix(separator)
    if '"' in line:
        return [
            field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    return [field.strip() for field in line.lstrip("\t").split(separator)]


def _number(field: str) -> float | None:
    if (number := printed_number(field)) is not None or "," not in field:
        return number
    decimal = "," if field.rfind(",") > field.rfind(".") else "."
    return sheet_number(field, decimal) if field.count(decimal) == 1 else None


def _are_numbers(row: list[str]) -> bool:
    return any(row) and all(_number(field) is not None for field in row if field)


def _splits(line: str) -> Iterator[tuple[str, list[str]]]:
    return ((separator, _fields(line, separator)) for separator in _SEPARATORS if separator in line + _SPACE)


def _is_all_numbers(line: str) -> bool:
    return any(_are_numbers(row) for _, row in _splits(line))


def _fits(line: str, layout: _Layout) -> bool:
    row = _fields(line, layout.separator)
    if len(row) != layout.width:
        return False
    return _number(row[layout.column]) is not None if layout.has_text else _are_numbers(row)


def _layout_of(line: str, column: str | int, above: deque[str]) -> _Layout | None:
    """If the line is a row that has this column. Rows of numbers alone are preferred."""
    splits = sorted(_splits(line), key=lambda split: not _are_numbers(split[1]))
    for separator, row in splits:
        has_text = not _are_numbers(row)
        if has_text and _are_numbers(splits[0][1]):
            break
        if len(row) == 1 and separator != _SPACE:
            continue
        place = column - 1 if isinstance(column, int) else _place_under(column, above, separator, len(row))
        if place is None and isinstance(column, str) and line.rstrip().endswith(separator):
            place = _place_under(column, above, separator, len(row) + 1)  # its last column is empty
        if place is not None and place < len(row) and (not has_text or _number(row[place]) is not None):
            return _Layout(separator, len(row), place, has_text)
    return None


def _headers(line: str, separator: str) -> Iterator[list[str]]:
    """The ways in which a line may be a header."""
    line = line[marker.end() :] if (marker := _COMMENT.match(line)) else line
    yield [field.strip('"') for field in _fields(line, separator)]
    if separator in (_SPACE, "\t"):
        yield re.split(r"\s{2,}|\t", line.strip())
        yield _WITH_UNIT.findall(line)
        yield re.findall(r'"([^"]*)"', line)


def _place_under(name: str, above: deque[str], separator: str, width: int) -> int | None:
    for line in reversed(above):
        for headings in _headers(line, separator):
            if len(headings) == width and (heading := find_heading(name, headings)) is not None:
                return headings.index(heading)
    return None


def _lacking(column: str | int, row: str, above: deque[str]) -> str:
    width = max(len(fields) for _, fields in _splits(row) if _are_numbers(fields))
    if isinstance(column, int):
        return f"the table has {width} columns, and so no column {column}"
    header = f"'{' '.join(above[-1].split()):.120}'" if above else "no header"
    return f"there is no column '{column}' in the table, which has {width} columns under {header}"


def _is_cut_short(fields: list[str]) -> bool:
    """Whether the last, which ends the text, is the mere beginning of the form that the others share."""
    *others, last = (
        re.sub(r"\d", "0", re.sub(r"^[-+]?\d*", "", field)).replace("-", "+") for field in fields
    )
    shared = others[0] if len(others) >= 2 and len(set(others)) == 1 else ""
    return len(shared) > 3 and shared.startswith(last) and last != shared
