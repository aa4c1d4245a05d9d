"""Turns the cells of one column of a table into numbers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrsa_cli.common.dates import BadDate, column_seconds, is_date_and_time
from nrsa_cli.simulator.tables.blocks import Page
from nrsa_cli.simulator.tables.continuation import PrintedTable
from nrsa_cli.simulator.tables.damaged_rows import ragged
from nrsa_cli.simulator.tables.rows import (
    BROKEN,
    DATE,
    EMPTY,
    NUMBER,
    SPACE,
    WORD,
    ColumnSpec,
    NoCurve,
    TextRow,
    cell_number,
    has_scale,
)

_FRACTION_OR_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class _TableCell(NamedTuple):
    row: TextRow
    text: str
    kind: str


class Column:
    """One column of a table. `index` is its index, from 0, in the table's widest row."""

    def __init__(self, page: Page, table: PrintedTable, index: int, spec: ColumnSpec) -> None:
        self._page, self._table, self._index, self._spec = page, table, index, spec
        self._rows = [row for block in table.blocks for row in block.rows]
        self._widest = max((block.widest for block in table.blocks), key=lambda row: row.filled_width)

    def values(self) -> np.ndarray:
        """Returns the numbers in the filled cells. Raises NoCurve."""
        self._refuse_ragged_rows()
        self._refuse_cut_number()
        self._refuse_broken_cells()
        blocks = self._table.blocks
        cells = [[self._cell(row) for row in block.rows] if block.matrix is None else [] for block in blocks]
        self._refuse_holes([cell.row for own in cells for cell in own if cell.kind == EMPTY])
        filled = [[cell for cell in own if cell.kind != EMPTY] for own in cells]
        numbers = iter(self._numbers([cell for own in filled for cell in own]))
        parts = []
        for block, own in zip(blocks, filled, strict=True):
            if block.matrix is None:
                parts.append(np.fromiter(numbers, float, len(own)))
            elif self._index < block.matrix.shape[1]:
                parts.append(block.matrix[:, self._index_in(block.first)])
        values = np.concatenate([[], *parts])
        values = values[~np.isnan(values)] if self._spec.gaps else values
        if not len(values):
            raise self._page.fault(
                self._rows[0].line, f"begins a table whose column {self._spec.column} is empty"
            )
        return values

    def _cell(self, row: TextRow) -> _TableCell:
        index = self._index_in(row)
        if index >= len(row.cells) or (self._spec.gaps and row.cells[index].lower() == "nan"):
            return _TableCell(row, "", EMPTY)
        return _TableCell(row, _with_other_half(row, index), row.kinds[index])

    def _index_in(self, row: TextRow) -> int:
        """Returns the column's index in a row.

        In an aligned table, a row may lack a word that others have.
        """
        usual = self._widest.kinds
        if row.separator != SPACE or row.kinds == usual or usual[self._index] == WORD:
            return self._index
        indices = [index for index, kind in enumerate(row.kinds) if kind != WORD]
        if len(indices) != len(usual) - usual.count(WORD):
            return self._index
        index = indices[self._index - usual.count(WORD, 0, self._index)]
        if index != self._index and isinstance(self._spec.column, int):
            what = "the row has other words than its neighbours, so the number of a column is ambiguous"
            raise self._page.fault(row.line, f"{what}; give the column's heading")
        return index

    def _refuse_ragged_rows(self) -> None:
        """Refuses short rows, unless the columns that they lack are mostly empty."""
        width = self._widest.filled_width
        if self._widest.separator == SPACE:
            return
        short = [row for row in self._rows if len(row.cells) < width]
        may_stop_short = self._is_headed and (self._spec.gaps or _is_sparse(len(short), len(self._table)))
        if short and not may_stop_short:
            usual = self._rows[0].filled_width
            row = short[0] if usual == width else next(row for row in self._rows if row.filled_width > usual)
            raise self._page.fault(row.line, ragged(len(row.cells), usual))
        self._refuse_unusual_widths(short)

    @property
    def _is_headed(self) -> bool:
        return any(
            self._widest.filled_width - 1 in heading.columns for heading in self._table.header.headings
        )

    def _refuse_unusual_widths(self, short: list[TextRow]) -> None:
        """Among rows that omit empty last cells, refuses a single shortest one, as it has lost a field."""
        widths = sorted(short, key=lambda row: len(row.cells))[:2]
        if len(widths) == 2 and len(widths[0].cells) < len(widths[1].cells):
            raise self._page.fault(widths[0].line, ragged(*(len(row.cells) for row in widths)))

    def _refuse_broken_cells(self) -> None:
        """Refuses an overflow or a spreadsheet's error anywhere in a table that began as plain numbers."""
        if set(self._rows[0].kinds).isdisjoint((WORD, BROKEN)):
            for row in (row for row in self._rows if BROKEN in row.kinds):
                raise self._not_a_number(row, row.cells[row.kinds.index(BROKEN)])

    def _not_a_number(self, row: TextRow, cell: str) -> NoCurve:
        what = f"the table holds '{cell:.40}', which is not a number"
        remedy = "; have the program write exponents in place of such letters" if has_scale(cell) else ""
        return self._page.fault(row.line, what + remedy)

    def _refuse_cut_number(self) -> None:
        last = self._rows[-1]
        if last.line.end > len(self._page.text) and _is_cut_short([row.cells[-1] for row in self._rows[-4:]]):
            raise self._page.fault(last.line, f"the table is cut off, in '{last.cells[-1]}'")

    def _refuse_holes(self, empty: list[TextRow]) -> None:
        """Refuses an empty cell in a mostly full column. A column may be sparse, or begin with dashes."""
        begins_late = empty == self._rows[: len(empty)] and all(
            self._cell(row).text.startswith("-") for row in empty
        )
        if not (begins_late or self._spec.gaps or _is_sparse(len(empty), len(self._table))):
            what = f"the column {self._spec.column} has an empty cell; to leave such out, add gaps: true"
            raise self._page.fault(empty[-1].line, what)

    def _numbers(self, cells: list[_TableCell]) -> list[float]:
        for cell in cells:
            if cell.kind not in (NUMBER, DATE):
                raise self._not_a_number(cell.row, cell.text)
        self._refuse_lone_brackets(cells)
        if any(cell.kind == DATE for cell in cells):
            try:
                return column_seconds([cell.text for cell in cells], self._spec.calendar)
            except BadDate as error:
                raise self._page.fault(cells[error.row].row.line, str(error)) from None
        decimal = self._spec.decimal or self._decimal_mark(cells)
        return [cell_number(cell.text, decimal) for cell in cells]  # type: ignore[misc]

    def _refuse_lone_brackets(self, cells: list[_TableCell]) -> None:
        """Refuses brackets around only some of a column's numbers, since in accounting they mean a minus."""
        bracketed = [cell for cell in cells if f"({cell.text})" in cell.row.line.text]
        once = [cell for cell in bracketed if cell.row.cells.count(cell.text) == 1]
        if once and len(bracketed) < len(cells):
            raise self._not_a_number(once[0].row, f"({once[0].text})")

    def _decimal_mark(self, cells: list[_TableCell]) -> str | None:
        """Infers the decimal mark from the table's other numbers, if a cell such as 1,234 needs it."""
        doubtful = next((cell for cell in cells if _FRACTION_OR_THOUSANDS.fullmatch(cell.text)), None)
        if doubtful is None:
            return None
        marks = set(self._sure_marks()) or ({","} if self._widest.separator == ";" else set())
        if len(marks) != 1:
            what = f"'{doubtful.text}' may be a fraction or thousands; add decimal: ',' or decimal: '.'"
            raise self._page.fault(doubtful.row.line, what)
        return marks.pop()

    def _sure_marks(self) -> Iterator[str]:
        for row in self._rows:
            for cell, kind in zip(row.cells, row.kinds, strict=True):
                marks = re.findall("[.,]", cell) if kind == NUMBER else []
                if marks and not _FRACTION_OR_THOUSANDS.fullmatch(cell):
                    yield marks[-1] if marks.count(marks[-1]) == 1 else "."


def _is_sparse(empty: int, rows: int) -> bool:
    """Whether at most every second cell is filled."""
    return empty >= 2 and 2 * empty >= rows - 1


def _with_other_half(row: TextRow, index: int) -> str:
    """Returns a cell's text, joined with its neighbour if the two are a date and its time."""
    if row.kinds[index] == DATE:
        for pair in (row.cells[index : index + 2], row.cells[max(index - 1, 0) : index + 1]):
            if len(pair) == 2 and is_date_and_time(*pair):
                return " ".join(pair)
    return row.cells[index]


def _is_cut_short(fields: list[str]) -> bool:
    """Whether the last field, which ends the text, is only the beginning of the others' common format."""
    *others, last = (
        re.sub(r"\d", "0", re.sub(r"^[-+]?\d*", "", field)).replace("-", "+") for field in fields
    )
    shared = others[0] if len(others) >= 2 and len(set(others)) == 1 else ""
    return len(shared) > 3 and shared.startswith(last) and last != shared
