"""Typesets a table as floats. One that is too wide or too long is continued in another, and never shrunk.

A `LatexColumn` aligns its numbers at the decimal point and estimates its own width. From those widths,
`floats` divides the table into parts that fit a page.
"""

import re
import textwrap
from collections.abc import Iterator
from itertools import zip_longest
from typing import NamedTuple

from nrsa_cli.report.document import Bold, Table, Verbatim
from nrsa_cli.report.latex.escape import Escaper

_NUMBER = r"-?(?:\d[\d.]*(?:e[+-]?\d+)?|inf)%?"
_NUMBER_CELL = re.compile(rf"(?:([+=−]) )?({_NUMBER})(?: \(({_NUMBER}|\d+/\d+)\))?(†| [+−])?")
_MARKS = {"†": r"$^\dagger$", " +": r"\,${+}$", " −": r"\,${-}$", None: ""}
_TEXT_CHARACTERS, _PROSE_CHARACTERS, _HEADING_CHARACTERS = 28, 36, 12
GAP = 8.0  # points between columns

_TEXT_WIDTH, _COLUMN_WIDTH = 469, 225  # points, in a two-column article
_PAGE_LINES = 50  # the lines that fit a page, in a table's font size


def width_of(text: str, bold: bool = False) -> float:
    """Estimates a text's width in points at \\footnotesize, erring on the wide side."""
    total = 0.0
    for character in text:
        if character in "iljtf.,:;()' ":
            total += 3.0
        elif character.isdigit() or (character.islower() and character.isascii() and character not in "mw"):
            total += 4.4
        else:
            total += 7.0 if ord(character) < 0x2300 else 36.0  # such a character is printed as its code point
    return total * (1.16 if bold else 1)


class NumberPart(NamedTuple):
    latex: str = ""
    width: float = 0.0


class NumberCell(NamedTuple):
    """A numeric cell: a centre and an optional spread, each split at its decimal point."""

    whole: NumberPart
    fraction: NumberPart
    spread_whole: NumberPart = NumberPart()
    spread_fraction: NumberPart = NumberPart()


def _halves(number: str, bold: bool, before: NumberPart, after: NumberPart) -> tuple[NumberPart, NumberPart]:
    """Splits a number at its decimal point, and typesets its minus sign and its power of ten."""
    mantissa, _, exponent = number.removesuffix("%").partition("e")
    whole, point, decimals = mantissa.partition(".")
    left, right = whole.replace("-", "$-$").replace("inf", r"$\infty$"), point + decimals
    right_width = width_of(right, bold)
    if exponent:
        right += rf"${{\times}}10^{{{int(exponent)}}}$"
        right_width += width_of(f"X10{int(exponent)}", bold) - 2
    if number.endswith("%"):
        right, right_width = right + r"\%", right_width + 7
    left, right = before.latex + left, right + after.latex
    if bold:
        left, right = (rf"\textbf{{\boldmath {half}}}" if half else "" for half in (left, right))
    return NumberPart(left, before.width + width_of(whole, bold)), NumberPart(
        right, right_width + after.width
    )


def _number_cell(text: str) -> NumberCell | None:
    match = None if isinstance(text, Verbatim) or len(text) > 70 else _NUMBER_CELL.fullmatch(text)
    if match is None:
        return None
    sign, centre, spread, mark = match.groups()
    bold, before = (
        isinstance(text, Bold),
        NumberPart(f"${sign.replace('−', '-')}$~", 10) if sign else NumberPart(),
    )
    after = NumberPart(_MARKS[mark], 8 if mark else 0)
    if spread is None:
        return NumberCell(*_halves(centre, bold, before, after))
    closing = NumberPart(f"){after.latex}", 3.5 + after.width)
    return NumberCell(
        *_halves(centre, bold, before, NumberPart()), *_halves(spread, bold, NumberPart("(", 3.5), closing)
    )


def _lines(text: str, characters: int) -> list[str]:
    """Wraps a text between its words. Only a very long word is broken, after a sign if it has one."""
    scale = 1 if width_of(text) < 9 * len(text) else 8
    longest = max(characters, _TEXT_CHARACTERS) // scale
    words = textwrap.wrap(text, max(characters // scale, 1), break_long_words=False, break_on_hyphens=False)
    piece = re.compile(rf".{{1,{longest}}}$|.{{1,{longest - 1}}}[/_-]|.{{{longest}}}")
    return [line for word in words for line in piece.findall(word)] or [""]


class LatexColumn:
    """One column. With `stacked`, a spread stands under its centre, which makes the table narrower."""

    def __init__(self, table: Table, index: int, escape: Escaper, stacked: bool) -> None:
        self._escape, self._is_text = escape, table.is_text(index)
        self._texts = [row[index] for row in table.rows]
        self._cells = [None if self._is_text else _number_cell(text) for text in self._texts]
        cells = [cell for cell in self._cells if cell]
        has_spreads = any(cell.spread_whole.latex for cell in cells)
        self._span = 1  # the number of LaTeX columns: a number takes two, and a spread beside it a third
        if cells:
            self._span = 3 if has_spreads and not stacked else 2
        self._characters = _PROSE_CHARACTERS if index else _TEXT_CHARACTERS

        others = [text for text, cell in zip(self._texts, self._cells, strict=True) if cell is None]
        widths = [
            width_of(line, isinstance(text, Bold))
            for text in others
            for line in _lines(text, self._characters)
        ]
        self._number_width = self._width_of_numbers(cells)
        content = max([self._number_width, *widths])
        self.heading_lines = _lines(table.headings[index], max(int(content / 4.6), _HEADING_CHARACTERS))
        self.width = max([content, *map(width_of, self.heading_lines)]) + GAP

    def _width_of_numbers(self, cells: list[NumberCell]) -> float:
        if not cells:
            return 0.0
        whole, fraction, spread_whole, spread_fraction = (
            max(piece.width for piece in pieces) for pieces in zip(*cells, strict=True)
        )
        if self._span == 3:
            return (
                whole
                + fraction
                + 3
                + max(cell.spread_whole.width + cell.spread_fraction.width for cell in cells)
            )
        return max(whole, spread_whole) + max(fraction, spread_fraction)

    @property
    def specification(self) -> str:
        return ("l" if self._is_text else "r", "r@{}l", "r@{}l@{~}l")[self._span - 1]

    @property
    def heading(self) -> str:
        return self._across(self._stack(list(map(self._escape, self.heading_lines))))

    def lines(self, row: int) -> list[str]:
        """Returns this column's cell in a row, as one string for each line."""
        cell, text = self._cells[row], self._texts[row]
        if cell is None:
            return [self._across(self._escape(type(text)(line))) for line in _lines(text, self._characters)]
        whole, fraction, spread_whole, spread_fraction = (piece.latex for piece in cell)
        if self._span == 3:
            return [f"{whole}&{fraction}&{spread_whole}{spread_fraction}"]
        return [f"{whole}&{fraction}", *([f"{spread_whole}&{spread_fraction}"] if spread_whole else [])]

    @property
    def blank(self) -> str:
        return "&" * (self._span - 1)

    def _across(self, latex: str) -> str:
        return latex if self._span == 1 else rf"\multicolumn{{{self._span}}}{{c}}{{{latex}}}"

    def _stack(self, lines: list[str]) -> str:
        side = "l" if self._is_text else "c"
        joined = r"\\".join(lines)
        return (
            joined if len(lines) == 1 else rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{joined}\end{{tabular}}"
        )


def floats(table: Table, label: str, escape: Escaper, standalone: bool) -> Iterator[str]:
    layouts = [_column_groups(table, escape, stacked) for stacked in (False, True)]
    groups = min(layouts, key=len)
    parts = [(columns, rows) for columns in groups for rows in _row_groups(table, columns)]
    is_narrow = all(sum(column.width for column in columns) <= _COLUMN_WIDTH for columns in groups)
    kind = "table" if standalone or is_narrow else "table*"
    for number, (columns, rows) in enumerate(parts, 1):
        caption = (
            f"{table.caption}. {table.setting}".strip() if number == 1 else f"{table.caption} (continued)."
        )
        lines = [
            rf"\begin{{{kind}}}[!htbp]",
            r"\centering",
            rf"\caption{{{escape(caption)}}}\label{{{label}{'' if number == 1 else f':{number}'}}}",
            r"\smallskip\footnotesize\setlength{\tabcolsep}{4pt}",
            *_tabular(columns, rows),
        ]
        if table.notes and number == len(parts):
            lines.append(
                rf"\par\smallskip\parbox{{\linewidth}}{{\raggedright {' '.join(map(escape, table.notes))}}}"
            )
        yield "\n".join([*lines, rf"\end{{{kind}}}"])


def _column_groups(table: Table, escape: Escaper, stacked: bool) -> list[list[LatexColumn]]:
    """Splits the columns into groups that fit the page. Each begins with the columns that name a row."""
    columns = [LatexColumn(table, index, escape, stacked) for index in range(len(table.headings))]
    keys = columns[: table.keys]
    groups = [list(keys)]
    for column in columns[table.keys :]:
        if (
            len(groups[-1]) > len(keys)
            and sum(other.width for other in groups[-1]) + column.width > _TEXT_WIDTH
        ):
            groups.append(list(keys))
        groups[-1].append(column)
    return groups


def _row_groups(table: Table, columns: list[LatexColumn]) -> list[range]:
    """Splits the rows into groups of about equal length that fit a page."""
    words = len(table.caption + table.setting) / 38 + sum(map(len, table.notes)) / 60
    room = max(_PAGE_LINES - words - max(len(column.heading_lines) for column in columns), 12)
    heights = [max(len(column.lines(row)) for column in columns) for row in range(len(table.rows))]
    count = int(-(-sum(heights) // room)) or 1
    groups, first, used = list[range](), 0, 0
    for row, height in enumerate(heights):
        if used and (used + height > room or used >= sum(heights) / count):
            groups, first, used = [*groups, range(first, row)], row, 0
        used += height
    return [*groups, range(first, len(heights))]


def _tabular(columns: list[LatexColumn], rows: range) -> Iterator[str]:
    yield r"\makebox[\linewidth]{%"  # on a narrower page, a wide table reaches evenly into both margins
    yield rf"\begin{{tabular}}{{{' '.join(column.specification for column in columns)}}}"
    yield r"\toprule"
    yield " & ".join(column.heading for column in columns) + r" \\"
    yield r"\midrule"
    for row in rows:
        for cells in zip_longest(*(column.lines(row) for column in columns)):
            yield (
                " & ".join(cell or column.blank for cell, column in zip(cells, columns, strict=True)) + r" \\"
            )
    yield r"\bottomrule"
    yield r"\end{tabular}}"
