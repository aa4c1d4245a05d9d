"""Splits one line into cells, and says what kind of line it is.

`row_of` gives each cell a kind. `conformed` then keeps a row in its table although it has text where others
have a number, such as the id J4. `ColumnSpec` and `NoCurve` are this folder's request and its error.
"""

import csv
import re
from functools import lru_cache
from typing import NamedTuple

from nrsa_cli.common.dates import MOMENT, Calendar, is_moment
from nrsa_cli.common.fields import printed_number, sheet_number

SPACE, TAB = " ", "\t"
NUMBER, DATE, EMPTY, BROKEN, WORD = "n", "d", "e", "b", "w"  # the kinds of cells
CODE = "c"  # the kind of a text cell in a numeric column, once its row is known to belong to the table
SKIPPED = "\x01"  # this replaces a line that `skip` matches
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|\*(?!\*\*+\s*[-+.\d,;])|\$)+")
RULE = re.compile(r"[\s|:,;+]*+([-=_─━═]{2,}+[\s|:,;+]*+)+")  # a line of dashes
NOTICE = re.compile(
    r"\W*(([^\W\d]\w*\W+)?(warning|warn|note|notice|info|caution)\s*[:!\]*>]|warning [^\t])", re.I
)
PAGE = re.compile(r"\bpage\W{1,6}\d|\bcontinued\b|\bcont'd\b", re.I)

_SEPARATORS = (";", "|", TAB, ",", SPACE)
_WITHIN = "\0"  # separates the numbers within one field, such as those of a vector
_FLOAT = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_PLAIN = re.compile(_FLOAT)
_DEGREES_OR_DECIBELS = re.compile(rf"({_FLOAT})(?:dB|Â?°|\ufffd)")
_BRACKETED = re.compile(r"(?<![\w)\]])[(\[{]([^()\[\]{}]+)[)\]}]|(?<=[)\]\0])[(\[{]([^()\[\]{}]+)[)\]}]")
_OUTER_BRACKETS = re.compile(r"^\s*[(\[]+(?=[\s\0]*[-+.\d])|(?<=\0)[\s)\]]*,?\s*$")
# a complex number, written as its two parts
_PAIR = re.compile(r"(?<![^\s;|])([-+]?\d*\.\d+(?:[eE][-+]?\d+)?),(\s*)(?=[-+]?\d*\.\d)")
_JOINED = re.compile(r"(?<=\d)(?=-\d*\.\d)")  # fixed widths leave no space before a minus
_FIELD = re.compile(rf"(?:{MOMENT})(?!\S)|\S+")
_MAY_BE_MOMENT = re.compile(r"\d:\d|[a-z.,] \d{4}(?![\d.eE])", re.I)  # a date or a time that contains a space
_BROKEN = re.compile(r"\*{3,}|#N/A|#[A-Z/0]+[!?]|-?nan\(\w*\)|-?1\.#\w+")
_SENTENCE = re.compile(
    r"[:!=]|\.(\.|$)|(?<!\S)([-+.]*\d[\d.]*|the|is|are|was|at|to|of|for|from|in|on|not|too)(?!\S)"
    r"|(?<!\S)[^\W\d]{3,}(ing|(?<!e)ed)(?!\S)|(?<!\S)(written|done|found|taken|begun|built|lost)(?!\S)"
)
_SPREAD_OUT = re.compile(r"\S(  +|\t)\S.*?(  +|\t)\S")
_NOTHING = {"", "-", "--", "---", "n/a", "na", "null", "none"}
_DIGIT = re.compile(r"\d|nan|inf|\*{3}", re.I)

_ID_HEADING = re.compile(
    r"\W*(id|name|label|tag|node|link|junction|pipe|bus|element|part|station|sample|\w+[_-]id)\b", re.I
)
_WITH_SCALE = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([afpnuµmkKMGT]|Meg|meg|MEG)")
_ID = re.compile(r"[\w./-]+")
_FEWEST_CELLS = 3  # a line of a word and one number could as well be a message


class NoCurve(Exception):
    """A column cannot be read. The message says what is wrong with the table, and which key to add."""


class ColumnSpec(NamedTuple):
    """The keys of an output that is a table's column."""

    column: str | int  # its heading, or its number from 1
    after: str | None = None
    all: bool = False
    until: str | None = None  # a pattern for the line that ends the table
    skip: str | None = None  # a pattern for lines that do not count
    gaps: bool = False  # whether a few empty cells may be left out
    decimal: str | None = None
    calendar: Calendar = Calendar()


class Line(NamedTuple):
    start: int
    text: str

    @property
    def end(self) -> int:
        return self.start + len(self.text) + 1


class TextRow(NamedTuple):
    """A line with a number in it. A field has several cells if it is a vector or a complex number."""

    line: Line
    separator: str
    cells: list[str]
    kinds: str  # a letter for each cell
    sizes: list[int]  # the number of cells in each field

    @property
    def has_words(self) -> bool:
        return WORD in self.kinds

    @property
    def value_count(self) -> int:
        return len(self.kinds) - self.kinds.count(WORD) - self.kinds.count(EMPTY)

    @property
    def has_number(self) -> bool:
        return NUMBER in self.kinds or DATE in self.kinds

    @property
    def is_of_values(self) -> bool:
        """Whether it has a number, or only a label and overflow markers."""
        return self.has_number or (self.is_labelled and BROKEN in self.kinds and self.kinds.count(WORD) == 1)

    @property
    def filled_width(self) -> int:
        return len(self.kinds.rstrip(EMPTY))

    @property
    def is_labelled(self) -> bool:
        return self.kinds[0] == WORD


def is_blank(text: str) -> bool:
    """Whether a line is blank, or is a spreadsheet's empty row."""
    return not text.strip(" \t\f\v,;|\x1a\xa0")


def is_comment(text: str) -> bool:
    return COMMENT.match(text) is not None


def is_sentence(text: str) -> bool:
    """Whether a line reads like a message, and not like a title or a row of names."""
    words = text.strip().strip("-=*<> ")
    return _SENTENCE.search(words) is not None and not is_spread_out(words)


def is_spread_out(text: str) -> bool:
    """Whether a line has wide gaps, as the names over columns do."""
    return _SPREAD_OUT.search(text) is not None


def pattern_for(text: str) -> str:
    """Suggests a pattern that matches this line, and similar lines with other numbers."""
    if not text.strip():
        return r"^\s*$"
    words = re.search(r"[^\W\d]+( [^\W\d]+){0,2}", text)
    return words[0] if words else "^ *" + re.escape(text.strip()[:3]).replace("'", ".")


def cell_number(cell: str, decimal: str | None = None) -> float | None:
    """Parses a cell. Without `decimal`, a single comma is taken for a decimal mark."""
    if decimal is None and (number := printed_number(cell)) is not None:
        return number
    if with_unit := _DEGREES_OR_DECIBELS.fullmatch(cell):
        return printed_number(with_unit[1])
    if decimal is not None:
        number = sheet_number(cell, decimal)
        return printed_number(cell) if number is None else number
    mark = "," if cell.rfind(",") > cell.rfind(".") else "."
    if re.fullmatch(r"[-+]?\d{1,3}(,\d{3}){2,}", cell):
        return sheet_number(cell, ".")
    return sheet_number(cell, mark) if "," in cell and cell.count(mark) == 1 else None


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str:
    if _PLAIN.fullmatch(cell):
        return NUMBER
    if cell.lower() in _NOTHING:
        return EMPTY
    if _BROKEN.fullmatch(cell):
        return BROKEN
    if not _DIGIT.search(cell):
        return WORD
    if cell_number(cell) is not None:
        return NUMBER
    return DATE if is_moment(cell) else WORD


def split_fields(text: str, separator: str) -> list[str]:
    """Splits a line at a separator other than spaces."""
    text = text.strip().strip("|") if separator == "|" else text
    if '"' in text:
        try:
            return [f.strip() for f in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            pass
    return [field.strip() for field in text.split(separator)]


def row_of(line: Line, separator: str) -> TextRow:
    text = _grouped(line.text, separator)
    fields = _spaced_fields(text) if separator == SPACE else split_fields(text, separator)
    if _WITHIN in text:
        groups = [[cell for cell in field.split(_WITHIN) if cell] or [""] for field in fields]
        cells, sizes = [cell for group in groups for cell in group], list(map(len, groups))
    else:
        cells, sizes = fields or [""], [1] * max(len(fields), 1)
    return TextRow(line, separator, cells, "".join(map(kind_of, cells)), sizes)


def readings(line: Line) -> list[TextRow]:
    """Returns the ways to read a line as a row, the most likely first."""
    if not _DIGIT.search(line.text) or is_comment(line.text) or NOTICE.match(line.text):
        return []
    rows = [row_of(line, mark) for mark in _SEPARATORS if mark in line.text or mark == SPACE]
    rows = [row for row in rows if row.is_of_values and (row.separator == SPACE or len(row.sizes) > 1)]
    return [row for row in rows if not row.has_words] or sorted(rows, key=lambda row: -row.value_count)


def spans(row: TextRow) -> list[tuple[int, int]]:
    """Returns where each cell begins and ends in its line."""
    found, position = [], 0
    for cell in row.cells:
        start = row.line.text.find(cell, position)
        position = start + len(cell)
        found.append((start, position))
    return found


def _spaced_fields(text: str) -> list[str]:
    fields = [match[0] for match in _FIELD.finditer(text)] if _MAY_BE_MOMENT.search(text) else text.split()
    if not _JOINED.search(text):
        return fields
    return [part for field in fields for part in ([field] if is_moment(field) else _JOINED.split(field))]


def _grouped(text: str, separator: str) -> str:
    """Removes the brackets around numbers, and joins numbers that belong together into one field."""
    if "(" in text or "[" in text or "{" in text:
        earlier = None
        while text != earlier:
            earlier, text = text, _BRACKETED.sub(_as_one_field, text)
        text = _OUTER_BRACKETS.sub("", text) if _WITHIN in text else text
    if separator != "," and "," in text:
        text = _PAIR.sub(rf"\1{_WITHIN}", text)
    return text


def _as_one_field(match: re.Match[str]) -> str:
    cells = [cell for cell in re.split(r"[\s,;\0]+", match[1] or match[2]) if cell]
    if not cells or any(kind_of(cell) not in (NUMBER, BROKEN) for cell in cells):
        return match[0]
    return _WITHIN + _WITHIN.join(cells) + _WITHIN


def begins_with_ids(header: str) -> bool:
    return _ID_HEADING.match(header) is not None


def has_scale(cell: str) -> bool:
    """Whether a number has a suffix such as K. It is not converted, since M can mean milli or mega."""
    return _WITH_SCALE.fullmatch(cell) is not None


def conformed(row: TextRow, first: TextRow, has_ids: bool) -> TextRow:
    """Gives the first row's kind to each cell that is surely an id, or a number with a scale suffix."""
    if row.kinds == first.kinds:
        return row
    kinds = list(row.kinds)
    if has_ids and _ID.fullmatch(row.cells[0]) and (row.kinds[0] == NUMBER or _has_digit(row.cells[0])):
        kinds[0] = _kind_under(first.kinds[0], kinds[0])
    for index in range(len(kinds)) if len(kinds) == len(first.kinds) else ():
        text = first.cells[index] if first.kinds[index] == WORD else row.cells[index]
        if has_scale(text):
            kinds[index] = _kind_under(first.kinds[index], kinds[index])
    return row._replace(kinds="".join(kinds))


def conformed_between_rows(row: TextRow, first: TextRow, has_ids: bool) -> TextRow:
    """Accepts one more odd cell in a row between two others. At the end, it could be a total or a message."""
    odd = [
        index
        for index, (kind, usual) in enumerate(zip(row.kinds, first.kinds, strict=False))
        if kind == WORD and usual in (NUMBER, CODE)
    ]
    if len(odd) != 1 or len(row.cells) < _FEWEST_CELLS or not _ID.fullmatch(row.cells[odd[0]]):
        return row
    index = odd[0]
    if (has_ids and index == 0) or (_has_digit(row.cells[index]) and len(row.cells) == len(first.cells)):
        return row._replace(kinds=row.kinds[:index] + CODE + row.kinds[index + 1 :])
    return row


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _kind_under(usual: str, kind: str) -> str:
    if usual == WORD and kind == NUMBER:
        return WORD
    return CODE if usual in (NUMBER, CODE) and kind == WORD else kind
