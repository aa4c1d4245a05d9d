"""Scans a text for the tables that have a given column."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import NamedTuple

from nrsa_cli.simulator.tables.blocks import Page, RowBlock
from nrsa_cli.simulator.tables.continuation import PrintedTable, TableExtent
from nrsa_cli.simulator.tables.damaged_rows import damaged_row_above, header_without_table
from nrsa_cli.simulator.tables.headers import GRACE, LINES_ABOVE, Header, header_of
from nrsa_cli.simulator.tables.rows import (
    DATE,
    EMPTY,
    NUMBER,
    RULE,
    SPACE,
    TAB,
    ColumnSpec,
    Line,
    TextRow,
    readings,
    row_of,
)

_MOSTLY_NUMBERS = re.compile(
    r"^(?:[ \t|\"]*+[^\W\d][\w.#-]*+)?[-+.,;:/|\"()\[\]eEdDT \t]*+\d[-+.,;:/|\"()\[\]eEdDT\d \t]*+$", re.M
)


class FoundTable(NamedTuple):
    table: PrintedTable
    column_index: int  # from 0


class TextSection(NamedTuple):
    """A part of the text in which a table may begin."""

    start: int
    stop: int
    title: Line | None = None  # its first line, which `after` has matched


class Scanner:
    """Walks down a page, and skips the lines at which no table with the column can begin."""

    def __init__(self, page: Page, spec: ColumnSpec) -> None:
        self._page, self._spec, self._column = page, spec, spec.column
        self._end = len(page.text)

    def candidates(self, section: TextSection) -> Iterator[FoundTable]:
        """Yields the tables that begin in the section and have the column, in their order."""
        position = section.title.end if section.title else section.start
        searched, reached, has_numbers = section.start, section.start, False
        while (line := self._next_line(section, searched, has_numbers)) is not None:
            searched, stop = line.end, self._reach(line, section)
            for block, header in self._blocks(max(position, line.start), stop):
                position = block.end
                if (found := self._with_column(block, header, section)) is not None:
                    found.table.doubt = header_without_table(self._page, header, reached) or found.table.doubt
                    yield found
                    position = reached = found.table.end
                    has_numbers |= not block.is_wordy
                if found is not None or not block.is_wordy:
                    searched = position
                    break
            else:
                position = max(position, stop)

    def _next_line(self, section: TextSection, position: int, has_numbers: bool) -> Line | None:
        """Returns the next line to examine.

        A pattern skips ahead, so most lines of a long log are never split.
        """
        if isinstance(self._column, str) or has_numbers:
            pattern = _pattern_of_name(self._column) if isinstance(self._column, str) else _MOSTLY_NUMBERS
            match = pattern.search(self._page.text, position, section.stop)
            position = self._page.line_start(match.start()) if match else section.stop
        return next(self._page.lines(position, section.stop), None)

    def _reach(self, line: Line, section: TextSection) -> int:
        """Returns the offset before which a table must begin, if this line is its header or its first row."""
        if isinstance(self._column, int):
            return line.end
        lines = (one for one in self._page.lines(line.start, section.stop) if one.text.strip())
        counted = (one for one in lines if not GRACE.match(one.text))
        return max((one.end for one in islice(counted, 2 * LINES_ABOVE)), default=line.end)

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[RowBlock, Header]]:
        """Yields the blocks that begin in this range, each with its header."""
        while start < stop and (line := next(self._page.lines(start), None)) is not None:
            start = line.end
            if (found := self._block_at(line)) is not None:
                yield found
                start = found[0].end

    def _block_at(self, line: Line) -> tuple[RowBlock, Header] | None:
        """Reads the block that begins at this line. A way of splitting it that a header fits is preferred."""
        rows, unheaded = [] if GRACE.match(line.text) else readings(line), None
        if rows and self._is_of_units(rows[0]):
            return None
        for row in rows[:1] if rows and rows[0].has_words else rows:
            block = self._page.block_from(row, self._stop_after(line))
            if len(block) == 1 and not block.is_mostly_numbers and not self._may_be_headed(row):
                return None
            header = header_of(self._page, block)
            if header.lines and (unheaded is None or self._names_column(header)):
                return block, header
            unheaded = unheaded or (block, header)
        return unheaded

    def _is_of_units(self, row: TextRow) -> bool:
        """Whether a row has words and the unit 1, as in "s,1,MPa", over a row of numbers."""
        numbers = {cell for cell, kind in zip(row.cells, row.kinds, strict=True) if kind == NUMBER}
        if not row.has_words or numbers != {"1"} or any(" " in cell for cell in row.cells):
            return False
        below = next(self._page.lines(row.line.end), None)
        return below is not None and row_of(below, row.separator).kinds == NUMBER * len(row.sizes)

    def _may_be_headed(self, row: TextRow) -> bool:
        """Whether a single row may have a header.

        Without one, it is probably a sentence with a number in it.
        """
        above = next(self._page.lines_above(row.line.start), None)
        if above is None or row.separator == SPACE:
            return above is not None and RULE.fullmatch(above.text) is not None
        return row.separator in above.text or RULE.fullmatch(above.text) is not None

    def _names_column(self, header: Header) -> bool:
        return isinstance(self._column, str) and bool(header.columns_named(self._column))

    def _stop_after(self, first: Line) -> int:
        if self._spec.until is None:
            return self._end
        ends_table = re.compile(self._spec.until).search
        return next((line.start for line in self._page.lines(first.end) if ends_table(line.text)), self._end)

    def _table(self, block: RowBlock, header: Header, section: TextSection) -> PrintedTable:
        title = section.title.text if section.title else None
        return TableExtent(self._page, self._spec, title, self._stop_after(block.first.line)).table_from(
            block, header
        )

    def _with_column(self, block: RowBlock, header: Header, section: TextSection) -> FoundTable | None:
        index = (
            self._index_by_name(block, header)
            if isinstance(self._column, str)
            else self._index_by_number(block)
        )
        if index is None or not _is_table(
            block, header, isinstance(self._column, str) or _opens(section, header)
        ):
            return None
        table = self._table(block, header, section)
        top, is_named = section.title.end if section.title else 0, isinstance(self._column, str)
        table.doubt = damaged_row_above(self._page, block, header, top, is_named) or table.doubt
        if isinstance(self._column, int):
            return FoundTable(table, index) if index < table.width else None
        named = max(
            column for heading in header.lines[0].headings if heading.name for column in heading.columns
        )
        if named >= (width := max(len(row.cells) for one in table.blocks for row in one.rows)):
            what = f"the header has {named + 1} names over {width} fields; give the column's number"
            table.doubt = table.doubt or self._page.fault(header.lines[0].line, what)
        return FoundTable(table, index)

    def _index_by_number(self, block: RowBlock) -> int | None:
        assert isinstance(self._column, int)
        index = self._column - 1
        if block.first.separator == TAB:  # tabs may indent the table
            index += min(len(row.kinds) - len(row.kinds.lstrip(EMPTY)) for row in block.rows)
        if index == 2 and _is_moment_and_value(block.first):
            return 1  # a user who counts the date and its time as two columns can only mean this one
        if block.is_wordy and not _holds_values(block, index):
            return None
        return index if index < len(block.widest.cells) or block.first.separator != SPACE else None

    def _index_by_name(self, block: RowBlock, header: Header) -> int | None:
        named = header.columns_named(str(self._column))
        indices = sorted({index for columns in named for index in columns})
        if block.is_wordy and block.first.separator == SPACE:
            is_firm = header.is_underlined or block.is_mostly_numbers or (header.has_names and len(block) > 2)
            indices = [index for index in indices if is_firm and _holds_values(block, index)]
        if len(indices) > 1:
            numbers = " and ".join(str(index + 1) for index in indices)
            what = f"'{self._column}' stands over the columns {numbers}; give the number of one"
            raise self._page.fault(header.lines[0].line, what)
        return indices[0] if indices else None

    def all_tables(self, section: TextSection) -> Iterator[PrintedTable]:
        reached = 0
        start = section.title.end if section.title else section.start
        blocks = takewhile(lambda pair: pair[0].start < section.stop, self._blocks(start, section.stop))
        for block, header in blocks:
            if block.start >= reached and _is_table(block, header, is_meant=False):
                table = self._table(block, header, section)
                reached = table.end
                yield table


def _pattern_of_name(name: str) -> re.Pattern[str]:
    """Returns a pattern that matches wherever the name may stand as a heading."""
    word = re.search(r"[a-zA-Z0-9]+", name)
    return re.compile(rf"(?<![a-z0-9]){word[0]}(?![a-z0-9])" if word else r"[^\d\s.,;+-]", re.I)


def _is_moment_and_value(row: TextRow) -> bool:
    return row.separator == SPACE and row.kinds == DATE + NUMBER and " " in row.cells[0]


def _holds_values(block: RowBlock, index: int) -> bool:
    return any(row.kinds[index : index + 1] in (NUMBER, DATE) for row in block.rows)


def _is_table(block: RowBlock, header: Header, is_meant: bool) -> bool:
    """Whether a block is a table. A single line with words in it is one only under a header."""
    row = block.first
    if len(block) == 1 and NUMBER not in row.kinds:
        return header.has_names  # without a header it is a log's time stamp
    if not block.is_wordy or len(block) > 1:
        return True
    if row.separator != SPACE or header.is_underlined:
        return bool(header.lines) or (block.is_mostly_numbers and row.separator in ";|")
    return header.has_names and block.is_mostly_numbers and (is_meant or row.value_count > 1)


def _opens(section: TextSection, header: Header) -> bool:
    """Whether nothing but the title stands above the header."""
    others = set(header.above) - {section.title, *(one.line for one in header.lines)}
    return all(line.start < section.start for line in others)
