"""Chooses the table that an output's keys refer to, and reads its column.

`Tables.curve` is the way into this folder. If no table fits, or several do, the error lists the tables.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from nrsa_cli.common.text import counted
from nrsa_cli.problems.call import CUT_MARK
from nrsa_cli.simulator.tables.blocks import Page
from nrsa_cli.simulator.tables.column import Column
from nrsa_cli.simulator.tables.continuation import PrintedTable
from nrsa_cli.simulator.tables.headers import plain
from nrsa_cli.simulator.tables.rows import SKIPPED, SPACE, ColumnSpec, NoCurve
from nrsa_cli.simulator.tables.scanner import FoundTable, Scanner, TextSection

_SOUGHT, _SHOWN = 50, 4  # the most tables that are looked for, and that are listed


class Curve(NamedTuple):
    values: np.ndarray
    page: Page
    tables: list[PrintedTable]
    matches: int  # the number of matches of `after`, if each has a table of its own


class Tables:
    """The tables in one text. Columns of the same table are parsed together."""

    def __init__(self, text: str) -> None:
        self._pages: dict[str | None, Page] = {None: Page(text)}

    def curve(self, spec: ColumnSpec) -> Curve:
        """Reads the wanted column. Raises NoCurve."""
        if spec.skip not in self._pages:
            is_skipped = re.compile(spec.skip or "").search
            lines = self._pages[None].text.split("\n")
            self._pages[spec.skip] = Page("\n".join(SKIPPED if is_skipped(x) else x for x in lines))
        return _TableSearch(self._pages[spec.skip], spec).curve()


def positions_after(after: str, text: str) -> list[int]:
    """Returns the end of each match.

    A title with brackets may be meant as plain text, so that is tried too.
    """
    is_plain_text = not re.search(r"[\\|*+?^$]", after) and re.search(r"[(\[]", after)
    for pattern in (re.escape(after), after) if is_plain_text else (after, re.escape(after)):
        if positions := [match.end() for match in re.finditer(pattern, text, re.MULTILINE)]:
            return positions
    return []


class _TableSearch:
    def __init__(self, page: Page, spec: ColumnSpec) -> None:
        self._page, self._spec, self._column = page, spec, spec.column
        self._end, self._scanner = len(page.text), Scanner(page, spec)

    def curve(self) -> Curve:
        spec, matches = self._spec, 0
        if self._page.text.startswith(CUT_MARK) and (spec.after is None or spec.all):
            raise NoCurve("the text is too long, and only its end is kept")
        if spec.after is None:
            chosen = self._in_whole_text()
        else:
            sections = self._sections(spec.after)
            chosen = list(self._after_each(sections)) if spec.all else [self._after_last(sections)]
            matches = 1 + sum(section.start < chosen[-1].table.start for section in sections[1:])
        self._refuse_unlike(chosen)
        values = np.concatenate([self._values(found) for found in chosen])
        return Curve(values, self._page, [found.table for found in chosen], matches)

    def _values(self, found: FoundTable) -> np.ndarray:
        if found.table.doubt:
            raise found.table.doubt
        return Column(self._page, found.table, found.column_index, self._spec).values()

    def _sections(self, after: str) -> list[TextSection]:
        page = self._page
        starts = sorted({page.line_start(max(end - 1, 0)) for end in positions_after(after, page.text)})
        if not starts:
            raise NoCurve(f"'{after}' is not found")
        stops = [*starts[1:], self._end]
        return [TextSection(a, b, next(page.lines(a), None)) for a, b in zip(starts, stops, strict=True)]

    def _after_each(self, sections: list[TextSection]) -> Iterator[FoundTable]:
        for section, following in zip(sections, [*sections[1:], None], strict=True):
            is_followed_at_once = following and not self._has_content(section)
            if not is_followed_at_once:
                yield self._first_in(section)

    def _has_content(self, section: TextSection) -> bool:
        """Whether a section has content of its own. It has none if a title and its header both match."""
        lines = list(islice(self._page.lines(section.start, section.stop), 1, 3))
        return len(lines) > 1 or any(line.text.strip(" -=") for line in lines)

    def _after_last(self, sections: list[TextSection]) -> FoundTable:
        """Finds the table after the last match, or an earlier one if the match only heads a page of it."""
        found = self._first_in(sections[-1])
        if len(sections) == 1 or not self._runs_into(sections[-2], found):
            return found
        reached = 0
        for section in sections[:-1]:
            earlier = self._first_or_none(section) if section.start >= reached else None
            if earlier and (reached := earlier.table.end) >= found.table.end:
                return earlier
        return found

    def _runs_into(self, section: TextSection, found: FoundTable) -> bool:
        earlier = self._first_or_none(section)
        return earlier is not None and earlier.table.end > found.table.start

    def _first_or_none(self, section: TextSection) -> FoundTable | None:
        try:
            return self._first_in(section)
        except NoCurve:
            return None

    def _first_in(self, section: TextSection) -> FoundTable:
        """Finds a section's first table. Log lines or settings count only if no proper table follows them."""
        loose: FoundTable | None = None
        for found in self._without_preamble(self._scanner.candidates(section)):
            if self._is_proper(found, section):
                if loose and isinstance(self._column, int) and not loose.table.is_of_settings:
                    raise ambiguous_tables_message(self._page, self._spec, [loose, found])
                return found
            loose = loose or found
        if loose is None:
            raise no_table_message(self._page, self._spec, section)
        return loose

    def _without_preamble(self, candidates: Iterator[FoundTable]) -> Iterator[FoundTable]:
        found = next(candidates, None)
        while found is not None:
            may_be_preamble = isinstance(self._column, int) and found.table.blocks[0].is_wordy
            following = next(candidates, None) if may_be_preamble else None
            if following is None or not _is_preamble(found.table, following.table):
                yield found
            elif found.table.header.has_names:
                raise ambiguous_tables_message(self._page, self._spec, [found, following])
            found = following or next(candidates, None)

    def _is_proper(self, found: FoundTable, section: TextSection) -> bool:
        table, first = found.table, found.table.blocks[0]
        if not first.is_wordy:
            return True
        if isinstance(self._column, str):
            is_exact = any(heading.name == self._column for heading in table.header.headings)
            return (
                first.first.separator != SPACE
                or table.header.is_underlined
                or (is_exact and first.is_mostly_numbers)
            )
        is_under_title = section.title is None or section.title in table.header.above
        return is_under_title and table.is_marked

    def _in_whole_text(self) -> list[FoundTable]:
        """Finds the one table that has this column, or with `all` each of them."""
        section = TextSection(0, self._end)
        candidates = self._scanner.candidates(section)
        found = list(islice(candidates, 1) if self._spec.until and not self._spec.all else candidates)
        if not found:
            raise no_table_message(self._page, self._spec, section)
        alternatives = self._alternatives([one for one in found if self._is_proper(one, section)] or found)
        if self._spec.all or len(alternatives) == 1:
            return alternatives
        if not self._agree(alternatives):
            raise alternatives[0].table.doubt or ambiguous_tables_message(
                self._page, self._spec, alternatives
            )
        return alternatives[:1]

    def _alternatives(self, found: list[FoundTable]) -> list[FoundTable]:
        if isinstance(self._column, str):
            exact = [one for one in found if self._column in (h.name for h in one.table.header.headings)]
            return exact or found
        numeric = [one for one in found if not one.table.blocks[0].is_wordy]
        first = (numeric or found)[0]
        return [one for one in found if _is_alternative(one.table, first.table)]

    def _agree(self, alternatives: list[FoundTable]) -> bool:
        """Whether all tables give the same values, as when each part of a wide table repeats its times."""
        if len({len(one.table) for one in alternatives}) > 1:
            return False
        try:
            first, *others = map(self._values, alternatives)
        except NoCurve:
            return False
        return all(np.array_equal(first, other, equal_nan=True) for other in others)

    def _refuse_unlike(self, chosen: list[FoundTable]) -> None:
        """Refuses to join tables of different widths, where a column's number may mean different things."""
        for other in chosen[1:] if isinstance(self._column, int) else ():
            if other.table.width != chosen[0].table.width:
                raise unlike_tables_message(self._page, chosen[0].table, other.table)


def _is_alternative(other: PrintedTable, first: PrintedTable) -> bool:
    """Whether a column's number could just as well refer to `other` as to the `first` numeric table."""
    if other.start < first.start:
        return len(other) > len(first) and not _is_preamble(other, first)
    return other.width == first.width or len(other) >= len(first)


def _is_preamble(table: PrintedTable, later: PrintedTable) -> bool:
    """Whether a table is a list of settings directly above the header of a numeric table."""
    is_right_above = later.header.above[1:2] == [table.blocks[-1].rows[-1].line] and later.header.has_names
    may_be_settings = not table.header.has_names or (table.width == 2 and not table.header.is_underlined)
    return is_right_above and may_be_settings and not later.blocks[0].is_wordy


def ambiguous_tables_message(page: Page, spec: ColumnSpec, alternatives: list[FoundTable]) -> NoCurve:
    listed = _listed(page, [one.table for one in alternatives])
    return NoCurve(
        f"{len(alternatives)} tables have the column {spec.column}: {listed}. To choose one, add 'after' "
        "with text that stands right above it; to join them, add all: true"
    )


def unlike_tables_message(page: Page, one: PrintedTable, other: PrintedTable) -> NoCurve:
    listed = _listed(page, [one, other])
    return NoCurve(f"'all' would join unlike tables: {listed}. Give an 'after' that tells them apart")


def no_table_message(page: Page, spec: ColumnSpec, section: TextSection) -> NoCurve:
    where = f" after the '{spec.after}' at line {page.line_number(section.start)}" if section.title else ""
    tables = list(islice(Scanner(page, spec).all_tables(section), _SOUGHT))
    if not tables:
        return NoCurve(f"there is no table of numbers{where}")
    plain_ones = [table for table in tables if not table.blocks[0].is_wordy or table.is_marked]
    listed = _listed(page, sorted(plain_ones or tables, key=len, reverse=True))
    remedy = "Give a heading that fits its rows, or the column's number"
    return NoCurve(f"there is no column {spec.column!r}{where}, in {listed}. {remedy}")


def _listed(page: Page, tables: list[PrintedTable]) -> str:
    shown = "; ".join(_described(page, table) for table in tables[:_SHOWN])
    return shown if len(tables) <= _SHOWN else f"{shown}; and more"


def _described(page: Page, table: PrintedTable) -> str:
    size = f"{counted(len(table), 'row')} of {counted(table.width, 'column')}"
    summary = f"{size} at line {page.line_number(table.start)}"
    if table.header.lines:
        return f"{summary} under '{table.header.text:.300}'"
    above = table.header.above
    return f"{summary} under '{plain(above[0].text):.300}', which does not fit them" if above else summary
