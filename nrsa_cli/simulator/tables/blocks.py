"""Finds blocks in a text, which are unbroken runs of similar rows."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrsa_cli.common.fields import SUMMARY_WORD
from nrsa_cli.simulator.tables.rows import (
    BROKEN,
    CODE,
    DATE,
    EMPTY,
    NOTICE,
    NUMBER,
    RULE,
    SPACE,
    TAB,
    WORD,
    Line,
    NoCurve,
    TextRow,
    begins_with_ids,
    conformed,
    conformed_between_rows,
    is_blank,
    is_comment,
    row_of,
    spans,
)

_BEFORE_OTHER_LINE = re.compile(r"\n(?![ \t|\"(\[]*[-+]?[.,]?\d)")
_BEGINS_WITH_VALUE = re.compile(r"[\W_]*(\d|nan|inf|n/?a|null|none|[a-z]{3,9}\W+\d)", re.I)
_SURELY_DECIMAL_COMMA = re.compile(r"(?<!\d)0,\d|,(\d\d?|\d{4,})(?!\d)")
_ERROR = re.compile(r"\W*(ERROR|FATAL)\b")
_NO_BRACKETS = str.maketrans("()dD", "  ee")
_AS_VALUES = str.maketrans({DATE: NUMBER, EMPTY: NUMBER, BROKEN: NUMBER, CODE: NUMBER})
_MANY_CHARACTERS = 2000  # from this size on, NumPy's reader is quicker
_VERY_MANY_CHARACTERS = 5_000_000  # from this size on, pandas is quicker still
_ROWS_KEPT = 4  # the rows that are kept at each end of a block that is parsed in bulk


@dataclass
class RowBlock:
    """A run of rows. If `matrix` holds all its numbers, `rows` has only the first few and the last few."""

    rows: list[TextRow]
    matrix: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rows if self.matrix is None else self.matrix)

    @property
    def first(self) -> TextRow:
        return self.rows[0]

    @property
    def start(self) -> int:
        return self.rows[0].line.start

    @property
    def end(self) -> int:
        return self.rows[-1].line.end

    @cached_property
    def widest(self) -> TextRow:
        return max(self.rows, key=lambda row: (row.filled_width, len(row.cells)))

    @cached_property
    def is_wordy(self) -> bool:
        """Whether it could also be lines of a log, because it has labels, or no more numbers than words."""
        row = self.first
        return row.is_labelled or row.kinds.count(WORD) >= row.value_count

    @property
    def is_mostly_numbers(self) -> bool:
        return self.first.value_count >= self.first.kinds.count(WORD)


class Page:
    """A text, and the blocks that have been found in it."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._blocks: dict[tuple[int, int, str, str], RowBlock] = {}

    def lines(self, start: int, stop: int | None = None) -> Iterator[Line]:
        stop = len(self.text) if stop is None else stop
        while start < stop:
            end = self.text.find("\n", start)
            line = Line(start, self.text[start : None if end < 0 else end])
            yield line
            start = line.end

    def lines_above(self, end: int, top: int = 0) -> Iterator[Line]:
        """Yields lines upward, beginning with the one that ends at `end`."""
        while end > top:
            start = self.text.rfind("\n", 0, end - 1) + 1
            yield Line(start, self.text[start : end - 1])
            end = start

    def line_start(self, position: int) -> int:
        return self.text.rfind("\n", 0, position) + 1

    def line_number(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1

    def fault(self, line: Line, what: str) -> NoCurve:
        return NoCurve(f"at line {self.line_number(line.start)} {what}")

    def block_from(self, first: TextRow, stop: int) -> RowBlock:
        key = first.line.start, stop, first.separator, first.kinds
        if key in self._blocks:
            return self._blocks[key]
        block = self._in_bulk(first, stop) or self._line_by_line(first, stop)
        if first.separator == TAB and _is_aligned_by_tabs(block):
            block = self._line_by_line(row_of(first.line, SPACE), stop)
        if len(block) > _ROWS_KEPT:
            self._blocks[key] = block
        return block

    def next_like(self, block: RowBlock, start: int, stop: int) -> TextRow | None:
        """Returns the next row, anywhere below, that could belong to this block."""
        separator, widths = block.first.separator, {len(row.cells) for row in block.rows}
        most_words = 3 * max(len(row.line.text.split()) for row in block.rows[:_ROWS_KEPT]) + 3
        has_ids = self.has_ids(block.first)
        for line in self.lines(start, stop):
            if separator not in (SPACE, TAB) and separator not in line.text:
                continue
            if not (block.first.has_words or has_ids or _BEGINS_WITH_VALUE.match(line.text)):
                continue
            if separator == SPACE and len(line.text.split()) > most_words:
                continue
            row = _row_in(line, separator)
            row = row and conformed(row, block.first, has_ids)
            if row and is_like(row, block.first, block.rows[-1]) and _has_a_width(row, block, widths):
                return row
        return None

    def _line_by_line(self, first: TextRow, stop: int) -> RowBlock:
        rows, is_headed = [first], first.is_labelled and self._follows_names(first)
        has_ids, sure = self.has_ids(first), 1
        for line in self.lines(first.line.end, stop):
            if (row := _row_in(line, first.separator)) is None:
                break
            row = conformed(row, first, has_ids)
            if is_like(row, first, rows[-1]) or (is_headed and _differs_in_label(row, first)):
                sure = len(rows) + 1
            elif not is_like(row := conformed_between_rows(row, first, has_ids), first, rows[-1]):
                break
            rows.append(row)
        return RowBlock(rows[:sure])

    def has_ids(self, first: TextRow) -> bool:
        """Whether the header over this row says that its first column holds names."""
        line = self._line_over(first)
        if line is None or not begins_with_ids(line.text):
            return False
        return NUMBER not in row_of(line, first.separator).kinds

    def _line_over(self, row: TextRow) -> Line | None:
        return next((one for one in self.lines_above(row.line.start) if not RULE.fullmatch(one.text)), None)

    def _follows_names(self, row: TextRow) -> bool:
        line = self._line_over(row)
        return line is not None and row_of(line, row.separator).kinds == WORD * len(row.cells)

    def _in_bulk(self, first: TextRow, stop: int) -> RowBlock | None:
        """Parses a long block of plain numbers at once, or returns None if the block is not of that kind."""
        if set(first.kinds.rstrip(EMPTY)) != {NUMBER}:
            return None
        ending = _BEFORE_OTHER_LINE.search(self.text, first.line.start, stop)
        end = ending.end() if ending else stop + 1
        if end - first.line.start < _MANY_CHARACTERS:
            return None
        following = next(self.lines(end, stop), None)
        if following and (row := _row_in(following, first.separator)):
            has_ids = self.has_ids(first)
            if is_like(conformed_between_rows(conformed(row, first, has_ids), first, has_ids), first, first):
                return None
        matrix = _matrix_of(self.text[first.line.start : end], first.separator)
        if matrix is None or matrix.shape[1] != first.filled_width or len(matrix) < 2 * _ROWS_KEPT:
            return None
        top = zip(range(_ROWS_KEPT), self.lines(first.line.start), strict=False)
        bottom = zip(range(_ROWS_KEPT), self.lines_above(end), strict=False)
        return RowBlock(
            [row_of(line, first.separator) for line in sorted(x for _, x in (*top, *bottom))], matrix
        )


def _row_in(line: Line, separator: str) -> TextRow | None:
    if is_blank(line.text) or is_comment(line.text) or NOTICE.match(line.text) or RULE.fullmatch(line.text):
        return None
    if _ERROR.match(line.text):
        return None
    row = row_of(line, separator)
    return row if row.is_of_values and not SUMMARY_WORD.fullmatch(row.cells[0]) else None


def is_like(row: TextRow, first: TextRow, previous: TextRow) -> bool:
    """Whether a row can belong to the block that begins with `first`."""
    if row.is_labelled != first.is_labelled and EMPTY not in (row.kinds[0], first.kinds[0]):
        return False
    if not first.has_words and _has_word_for_number(row, first) and first.separator != SPACE:
        return False
    if first.separator != SPACE:
        pairs = zip(row.kinds, previous.kinds, strict=False)
        shares_a_column = any(one == other and one in (NUMBER, DATE) for one, other in pairs)
        return len(row.cells) == len(previous.cells) or (shares_a_column and len(row.sizes) > 1)
    if row.kinds.translate(_AS_VALUES) == first.kinds.translate(_AS_VALUES):
        return first.has_words or not row.has_words
    stands_apart = row.value_count > 1 + row.kinds.count(WORD) // 2 or all(
        map(_has_spaced_label, (row, previous))
    )
    return stands_apart and _is_aligned(row, previous)


def _has_spaced_label(row: TextRow) -> bool:
    """Whether a row's words all come first, and a wide gap separates them from the numbers."""
    words = row.kinds.count(WORD)
    if not row.kinds.startswith(WORD * words) or not 0 < words < len(row.cells):
        return False
    (_, label_end), (number_start, _) = spans(row)[words - 1 : words + 1]
    return number_start - label_end > 1


def _has_word_for_number(row: TextRow, first: TextRow) -> bool:
    pairs = zip(row.kinds, first.kinds, strict=False)
    return any(kind == WORD and usual != EMPTY for kind, usual in pairs)


def _differs_in_label(row: TextRow, first: TextRow) -> bool:
    """Whether two rows differ only in the kind of their label.

    Among names such as A7, some may be numbers.
    """
    return row.kinds[1:] == first.kinds[1:]


def _is_aligned(row: TextRow, previous: TextRow) -> bool:
    """Whether the numbers end in the same columns, as in a fixed-width table. Ids may be left-aligned."""
    ours, theirs = (
        [span for span, kind in zip(spans(one), one.kinds, strict=True) if kind != WORD]
        for one in (row, previous)
    )
    if min(len(ours), len(theirs)) > 2 and not row.is_labelled and ours[0][0] == theirs[0][0]:
        ours, theirs = ours[1:], theirs[1:]
    return [end for _, end in ours] == [end for _, end in theirs]


def _has_a_width(row: TextRow, block: RowBlock, widths: set[int]) -> bool:
    """Whether a row is as wide as the block's. A distant row of another width belongs to another table."""
    return row.separator == SPACE or len(row.cells) in widths or row.filled_width == block.widest.filled_width


def _is_aligned_by_tabs(block: RowBlock) -> bool:
    """Whether extra tabs only pad short numbers, and so do not mark empty cells."""
    filled = {len(row.kinds) - row.kinds.count(EMPTY) for row in block.rows}
    return len(filled) == 1 and len({row.filled_width for row in block.rows}) > 1 and _widths_differ(block)


def _widths_differ(block: RowBlock) -> bool:
    return len({len(row.cells) for row in block.rows}) > 1


def _matrix_of(text: str, separator: str) -> np.ndarray | None:
    """Parses the text, or returns None if a row is incomplete. pandas is quickest, but slow to import."""
    is_spaced = separator in (SPACE, TAB)
    if separator != "," and "," in text:
        if "." in text or "(" in text or not _SURELY_DECIMAL_COMMA.search(text):
            return None
        text = text.replace(",", ".")
    if (separator == TAB and re.search(r"\t *\t", text)) or ("(" in text and re.search(r"\([\d.]+\)", text)):
        return None
    text = text.translate(_NO_BRACKETS) if any(mark in text for mark in "(dD") else text
    try:
        if len(text) < _VERY_MANY_CHARACTERS:
            return np.loadtxt(
                io.StringIO(text), delimiter=None if is_spaced else separator, comments=None, ndmin=2
            )
        import pandas as pd

        from nrsa_cli.common.spreadsheet import exact_digits

        options = {
            "sep": r"\s+" if is_spaced else separator,
            "header": None,
            "dtype": float,
            "na_filter": False,
        }
        return pd.read_csv(io.BytesIO(text.encode()), **options, **exact_digits()).to_numpy()
    except ValueError:
        return None
