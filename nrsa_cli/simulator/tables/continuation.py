"""Follows a table past page breaks, comments and warnings, to its end.

The lines between a block and the next similar rows may belong to the table, or begin another one.
`TableExtent` decides that, and refuses the table if it cannot. Its main evidence is the table's `Trend`,
which says whether the next row continues the counter or the clock in the first columns.
"""

import math
import re
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from nrsa_cli.common.dates import rough_seconds
from nrsa_cli.simulator.tables.blocks import Page, RowBlock
from nrsa_cli.simulator.tables.damaged_rows import damaged_row_below
from nrsa_cli.simulator.tables.headers import Header, HeaderLine, header_of, plain
from nrsa_cli.simulator.tables.rows import (
    DATE,
    NOTICE,
    NUMBER,
    PAGE,
    RULE,
    SKIPPED,
    SPACE,
    TAB,
    ColumnSpec,
    Line,
    NoCurve,
    TextRow,
    cell_number,
    is_blank,
    is_comment,
    is_sentence,
    pattern_for,
)

_SAME_STEP = 0.05  # the tolerance on a step, since printed numbers are rounded
_FAR = 5  # a step is a jump if it is this many times the greatest so far
_SURELY_SORTED = 5  # fewer rows may be in order by chance

_CAPITALISED = re.compile(r"[A-Z][a-z]{3,}( [a-z]{3,})+")  # messages look like this, and names seldom do
_PROSE = re.compile(r"\W*[A-Za-z][a-z]{2,}(,? [a-z]{3,})*")
_SYMBOL = re.compile(r".{1,2}|.*[\d_()\[\]/].*")
_WIDE_GAP = re.compile(r"\w\S*(  +|\t)\S")
_LONGEST_MESSAGE = 5  # in lines


class Progression(Enum):
    STEPS_ON = auto()  # it advances by the step that all rows have
    JUMPS_ON = auto()  # it advances by another step than all rows have, or by a far longer one
    GOES_ON = auto()  # it advances in the same direction as the rows, whose steps differ
    RESTARTS = auto()
    UNKNOWN = auto()


class _ColumnSteps:
    """The ends of a column, and the least and greatest step in it."""

    def __init__(self) -> None:
        self.count, self.first, self.last = 0, math.nan, math.nan
        self.least, self.most = math.inf, -math.inf

    def add(self, values: list[float] | np.ndarray) -> None:
        with np.errstate(all="ignore"):
            steps = np.diff(np.concatenate([[self.last], values]) if self.count else values)
        self.first, self.last = self.first if self.count else values[0], values[-1]
        self.count += len(values)
        self.least, self.most = np.min(steps, initial=self.least), np.max(steps, initial=self.most)

    @property
    def is_constant(self) -> bool:
        return self.least == self.most == 0

    def progression_of(self, value: float) -> Progression:
        if self.count < 2 or not (self.least >= 0 or self.most <= 0) or not math.isfinite(value + self.last):
            return Progression.UNKNOWN
        step = value - self.last
        tolerance = _SAME_STEP * abs(self.most)
        is_even = self.most - self.least <= tolerance
        if value == self.first:
            return Progression.RESTARTS
        if is_even and abs(step - self.most) <= tolerance:
            return Progression.STEPS_ON
        if step * (self.last - self.first) > 0:
            is_far = abs(step) > _FAR * max(abs(self.least), abs(self.most))
            return Progression.JUMPS_ON if is_far or (is_even and self.count > 2) else Progression.GOES_ON
        if step == 0:
            return Progression.GOES_ON if 0 in (self.least, self.most) else Progression.RESTARTS
        return Progression.RESTARTS if self.count >= _SURELY_SORTED else Progression.UNKNOWN


class Trend:
    """The course of a table's first two columns, over the blocks that have been joined so far."""

    def __init__(self, first: RowBlock) -> None:
        self._label = first.first.cells[0] if first.first.is_labelled else None
        self._labels_vary = any(row.cells[0] != self._label for row in first.rows)
        self._columns = [_ColumnSteps(), _ColumnSteps()]
        self._waiting = [first]  # most tables are one block, and never need their trend

    def add(self, block: RowBlock) -> None:
        self._waiting.append(block)

    def progression_of(self, row: TextRow) -> Progression:
        if self._label is not None and self._labels_vary:
            return Progression.RESTARTS if row.cells[0] == self._label else Progression.UNKNOWN
        for block in self._waiting:
            for index, column in enumerate(self._columns):
                column.add(_values(block, index))
        self._waiting = []
        first = self._columns[0]
        if first.is_constant and _value(row, 0) != first.last:
            return Progression.UNKNOWN
        index = 1 if self._label is not None or first.is_constant else 0
        column = self._columns[index]
        return Progression.UNKNOWN if column.is_constant else column.progression_of(_value(row, index))


def _values(block: RowBlock, index: int) -> list[float] | np.ndarray:
    if block.matrix is not None and index < block.matrix.shape[1]:
        return block.matrix[:, index]
    return [_value(row, index) for row in block.rows]


def _value(row: TextRow, index: int) -> float:
    kind = row.kinds[index : index + 1]
    value = cell_number(row.cells[index]) if kind == NUMBER else None
    value = rough_seconds(row.cells[index]) if kind == DATE else value
    return math.nan if value is None else value


_ADVANCING = (Progression.STEPS_ON, Progression.JUMPS_ON, Progression.GOES_ON)


class JoinDecision(Enum):
    SAME_TABLE = auto()
    OTHER_TABLE = auto()
    OPEN = auto()


@dataclass
class PrintedTable:
    """The blocks that make up one table, under their header."""

    blocks: list[RowBlock]
    header: Header
    doubt: NoCurve | None = None  # the reason why the table may be incomplete

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    @property
    def start(self) -> int:
        return self.blocks[0].start

    @property
    def end(self) -> int:
        return self.blocks[-1].end

    @property
    def width(self) -> int:
        return max(block.widest.filled_width for block in self.blocks)

    @property
    def is_of_settings(self) -> bool:
        """Whether its rows are like `steps = 100`."""
        return all(re.search(r"=|\D:", row.line.text) for row in self.blocks[0].rows)

    @property
    def is_marked(self) -> bool:
        """Whether a header or separators show that it is a table, although it has words."""
        return not self.is_of_settings and (self.header.has_names or self.blocks[0].first.separator != SPACE)


class _Interruption(NamedTuple):
    """The lines between two blocks."""

    lines: list[Line]
    text: list[Line]  # the lines that are not blank, rules, or skipped
    new: list[Line]  # those of `text` that neither repeat a line from above the table nor mark a page
    foreign: list[Line]  # those of `new` that are not comments or warnings
    titles: list[Line]  # those of `new` that may be the title of another table
    repeats_header: bool  # whether the header recurs directly above the next rows

    @property
    def turns_page(self) -> bool:
        return any("\f" in line.text or PAGE.search(line.text) for line in self.lines)

    @property
    def is_set_off(self) -> bool:
        return is_blank(self.lines[0].text) or RULE.fullmatch(self.lines[0].text) is not None


class TableExtent:
    """Follows one table. `title` is the line that `after` has matched."""

    def __init__(self, page: Page, spec: ColumnSpec, title: str | None, stop: int) -> None:
        self._page, self._spec, self._title, self._stop = page, spec, title, stop

    def table_from(self, first: RowBlock, header: Header) -> PrintedTable:
        self._table = table = PrintedTable([first], header)
        self._trend = Trend(first)
        self._known = {plain(line.text) for line in header.above}
        self._own_header = {plain(one.line.text) for one in header.lines[:1]}
        while table.doubt is None and (block := self._next_block()) is not None:
            table.blocks.append(block)
            self._trend.add(block)
        return table

    def _next_block(self) -> RowBlock | None:
        page, table = self._page, self._table
        row = page.next_like(table.blocks[0], table.end, self._stop)
        table.doubt = damaged_row_below(page, table.blocks[-1], self._known, row, self._stop)
        if row is None or table.doubt:
            return None
        block, gap = page.block_from(row, self._stop), self._gap(row.line.start)
        decision = self._decide(gap, block) if gap.lines else JoinDecision.SAME_TABLE
        if decision is JoinDecision.OPEN:
            table.doubt = self._doubt(gap, block)
        return block if decision is JoinDecision.SAME_TABLE else None

    def _gap(self, end: int) -> _Interruption:
        lines = list(self._page.lines(self._table.end, end))
        text = [x for x in lines if not (is_blank(x.text) or RULE.fullmatch(x.text) or x.text == SKIPPED)]
        new = [line for line in text if plain(line.text) not in self._known and not PAGE.search(line.text)]
        foreign = [line for line in new if not (is_comment(line.text) or NOTICE.match(line.text))]
        header = max((line.start for line in text if plain(line.text) in self._own_header), default=None)
        repeats_header = header is not None and all(line.start < header for line in foreign)
        is_commented = is_comment(self._title or "")
        titles = [
            line
            for line in new
            if not NOTICE.match(line.text) and (is_commented or not is_comment(line.text))
        ]
        return _Interruption(lines, text, new, foreign, titles, repeats_header)

    def _decide(self, gap: _Interruption, block: RowBlock) -> JoinDecision:
        progression = self._trend.progression_of(block.first)
        if self._has_other_header(gap, block, progression) or self._has_other_title(gap, progression):
            return JoinDecision.OTHER_TABLE
        comment = self._commented_header(gap, block)
        if comment and self._is_surely_names(comment) and progression is not Progression.STEPS_ON:
            return JoinDecision.OTHER_TABLE
        if (comment is None or self._may_pass(comment, progression)) and self._goes_on(gap, progression):
            return JoinDecision.SAME_TABLE
        if self._spec.after is None:
            # With the same header, it is later considered as an alternative to this table.
            return JoinDecision.OTHER_TABLE if gap.repeats_header else JoinDecision.OPEN
        return JoinDecision.OTHER_TABLE if self._begins_another_table(gap, progression) else JoinDecision.OPEN

    def _has_other_header(self, gap: _Interruption, block: RowBlock, progression: Progression) -> bool:
        """Whether the gap holds another header. Fitting is not enough, since a message may fit by chance."""
        header = header_of(self._page, block, self._table.end)
        lines = [
            one for one in header.lines if one.line in gap.new and self._may_be_header(one.line, progression)
        ]
        if not lines:
            return False
        if any(not self._table.header.headings.isdisjoint(one.headings) for one in lines):
            return True  # it has some of this table's names in their places
        if progression is Progression.RESTARTS:
            return True
        if any(plain(line.text) in self._own_header for line in gap.text):
            return False
        if header.is_underlined:
            return True
        if progression is Progression.JUMPS_ON:
            return bool(gap.foreign) or gap.is_set_off
        has_separators = block.first.separator not in (SPACE, TAB)
        is_capitalised = all(_CAPITALISED.fullmatch(plain(one.line.text)) for one in lines)
        return gap.is_set_off and (
            has_separators or (progression is Progression.UNKNOWN and not is_capitalised)
        )

    def _commented_header(self, gap: _Interruption, block: RowBlock) -> HeaderLine | None:
        """Returns a comment that fits the rows below with new names. It may be a header or only a remark."""
        if gap.repeats_header or not any(is_comment(line.text) for line in gap.new):
            return None
        for one in header_of(self._page, block, self._table.end).lines:
            is_new = one.line in gap.new and not self._table.header.headings.issuperset(one.headings)
            if is_new and is_comment(one.line.text) and not is_sentence(one.line.text.lstrip("!")):
                return one
        return None

    def _may_pass(self, comment: HeaderLine, progression: Progression) -> bool:
        """Whether a comment is a plain remark, or the rows under it are wanted even if it is a header."""
        if self._spec.all and isinstance(self._spec.column, int):
            return True
        return (
            progression is Progression.STEPS_ON and _PROSE.fullmatch(comment.line.text.rstrip()) is not None
        )

    def _is_surely_names(self, comment: HeaderLine) -> bool:
        """Whether a comment's words have wide gaps, or most of them are symbols or this table's own names."""
        own = {heading.name for heading in self._table.header.headings}
        names = {heading.name for heading in comment.headings}
        sure = [name for name in names if name in own or _SYMBOL.fullmatch(name)]
        return _WIDE_GAP.search(comment.line.text) is not None or 2 * len(sure) > len(names)

    def _may_be_header(self, line: Line, progression: Progression) -> bool:
        own = self._table.header.lines
        is_like_own = not own or not is_comment(line.text) or is_comment(own[0].line.text)
        return not is_sentence(line.text) and (is_like_own or progression is Progression.RESTARTS)

    def _has_other_title(self, gap: _Interruption, progression: Progression) -> bool:
        """Whether the gap has a title that `after` matches too, or shares many words with this table's."""
        if self._title is None:
            return False
        if any(_are_similar(line.text, self._title) for line in gap.titles):
            return True
        if not any(re.search(self._spec.after or "", line.text) for line in gap.text):
            return False
        is_repeated = (
            not gap.foreign
            and (progression in _ADVANCING or gap.turns_page)
            and progression is not Progression.RESTARTS
        )
        return self._spec.all or not is_repeated

    def _goes_on(self, gap: _Interruption, progression: Progression) -> bool:
        if not gap.text and any(line.text == SKIPPED for line in gap.lines):
            return True
        if not gap.foreign and self._spec.all:
            return True
        if progression is Progression.RESTARTS:
            return False
        if gap.turns_page:
            return not gap.foreign or progression in _ADVANCING
        if gap.foreign:
            return False
        if not gap.text:
            return self._spaces_rows(gap) or (progression is Progression.STEPS_ON and not self._has_rule(gap))
        if any(NOTICE.match(line.text) for line in gap.new):
            return (
                progression is not Progression.JUMPS_ON
            )  # after a jump, the warning may have overwritten a row
        return len(gap.new) == len(gap.text) or progression in _ADVANCING

    def _has_rule(self, gap: _Interruption) -> bool:
        return any(RULE.fullmatch(line.text) for line in gap.lines)

    def _spaces_rows(self, gap: _Interruption) -> bool:
        """Whether the gap is only spacing: an empty row of a CSV table, or a gap that follows every row."""
        blocks = self._table.blocks
        if blocks[0].first.separator != SPACE and not self._has_rule(gap):
            return True
        is_single = len(blocks[0]) == len(blocks[-1]) == 1
        return is_single and (len(blocks) == 1 or self._gap_after(blocks[0]) == len(gap.lines))

    def _gap_after(self, first: RowBlock) -> int:
        return self._page.text.count("\n", first.end, self._table.blocks[1].start)

    def _begins_another_table(self, gap: _Interruption, progression: Progression) -> bool:
        """Whether the rows after the gap are a later table, to which `after` does not refer."""
        titles = gap.titles
        if progression is Progression.STEPS_ON:
            return False
        if progression is Progression.RESTARTS:
            return bool(titles) or (gap.repeats_header and not gap.turns_page)
        is_titled = gap.is_set_off and bool(titles) and not is_sentence(titles[-1].text.rstrip(": "))
        if gap.repeats_header:
            return is_titled or len(titles) > _LONGEST_MESSAGE
        return is_titled and not self._has_names and len(titles) == len(gap.new)

    @property
    def _has_names(self) -> bool:
        return any(one.line.text != self._title for one in self._table.header.lines)

    def _doubt(self, gap: _Interruption, block: RowBlock) -> NoCurve:
        comment = self._commented_header(gap, block)
        between = (gap.foreign or ([comment.line] if comment else gap.text) or gap.lines)[0]
        pattern = pattern_for(between.text)
        joins = f"skip: '{pattern}'" if gap.foreign or comment else "all: true"
        shown = f"'{plain(between.text):.60}'" if between.text.strip() else "an empty line"
        return self._page.fault(
            between,
            f"the table ends with {shown}, but rows like its own go on at line "
            f"{self._page.line_number(block.start)}; if they belong to it, add {joins}, and if not, "
            f"add until: '{pattern}'",
        )


def _are_similar(one: str, other: str) -> bool:
    first, second = (set(re.findall(r"[^\W\d]{2,}", text.lower())) - {"the", "of"} for text in (one, other))
    shared, most = len(first & second), max(len(first), len(second))
    return 2 * shared > most or (shared >= 2 and 3 * shared > most)
