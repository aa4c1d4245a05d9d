"""Says which lines above a block name its columns. A header must fit the rows under it.

`header_of` tries each line by its separators, by its count of names, and by their positions. It passes over
lines of settings, and reads a Grace (.xvg) file's names from its legends.
"""

import re
from collections.abc import Iterator
from itertools import accumulate, islice, pairwise, takewhile
from typing import NamedTuple

from nrsa_cli.common.fields import headings_like
from nrsa_cli.simulator.tables.blocks import Page, RowBlock
from nrsa_cli.simulator.tables.rows import (
    COMMENT,
    DATE,
    EMPTY,
    NOTICE,
    PAGE,
    RULE,
    SKIPPED,
    SPACE,
    TAB,
    WORD,
    Line,
    is_blank,
    is_comment,
    is_sentence,
    is_spread_out,
    readings,
    spans,
    split_fields,
)

GRACE = re.compile(
    r"@\s*([sg]\d+\s|legend\s|(sub)?title\s|[xy]axis\s|(view|world|with|target)\s|type\s+n?xy\w*\s*$)", re.I
)
_LEGEND = re.compile(r'@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"', re.I)
_AXIS = re.compile(r'@\s*([xy])axis\s+label\s+"(.*)"', re.I)
# a type such as xydy, in which a data set has error bars beside it
_WIDE_SETS = re.compile(r"@\s*type\s+xy\w", re.I)
_KEY = re.compile(r"[^\s:=]+\s*[:=]\s+[^:=]+$")

# the most lines above a block in which a header may stand, not counting blank lines and rules
LINES_ABOVE = 12
_WITH_UNIT = re.compile(r"\S+(?:\s+[(\[][^)\]]*[)\]])?")
_PHRASE = re.compile(r"\S+(?: \S+)*")
_OPENING_OR_CLOSING = re.compile(r"(?<!\S)\(+|\)+(?!\S)")
_NUMBER_IN_PHRASE = re.compile(r"\S [-+.:\d]*\d \S| = |\d\.\d")
_SETTING = re.compile(r"[^=:,;\t]*(\s=|:)\s+[-+.]*\d[^\t]*$")
_OVERFLOW = re.compile(r"\w\W+\*{3}")
_TIME_OF_DAY = re.compile(r"time|hour|clock|hh|hr|utc|zeit|heure|hora", re.I)
_ROWS_MEASURED = 50

ColumnIndices = tuple[int, ...]


class Heading(NamedTuple):
    name: str
    columns: ColumnIndices  # indices from 0; the name of a vector has several


class HeaderLine(NamedTuple):
    line: Line
    headings: list[Heading]  # the headings from all the ways in which the line fits


class Header(NamedTuple):
    lines: list[HeaderLine]  # the nearest first; empty if the block has no header
    above: list[Line]  # all the lines that were examined, including titles
    is_underlined: bool

    @property
    def headings(self) -> set[Heading]:
        return {heading for line in self.lines for heading in line.headings if heading.name}

    @property
    def text(self) -> str:
        return " / ".join(plain(one.line.text) for one in reversed(self.lines))

    @property
    def has_names(self) -> bool:
        """Whether the header has a line that is not a sentence, since a sentence may fit by chance."""
        return any(not is_sentence(one.line.text) for one in self.lines)

    def columns_named(self, name: str) -> set[ColumnIndices]:
        """Returns the columns of this name. There is more than one entry if the name is ambiguous."""
        headings = self.headings
        alike = headings_like(name, [heading.name for heading in headings])
        for line in self.lines:
            if found := {heading.columns for heading in line.headings if heading.name in alike}:
                return found
        return {heading.columns for heading in self._stacked() if headings_like(name, [heading.name])}

    def _stacked(self) -> Iterator[Heading]:
        """Yields names that are written over several lines, such as Maximum above Depth."""
        words: dict[ColumnIndices, list[str]] = {}
        for line in reversed(self.lines):
            for columns, name in {heading.columns: heading.name for heading in line.headings}.items():
                words.setdefault(columns, []).append(name)
                yield Heading(" ".join(words[columns]), columns)


def plain(text: str) -> str:
    return " ".join(text.split())


def header_of(page: Page, block: RowBlock, top: int = 0) -> Header:
    """Finds a block's header: the nearest line that fits, and those that fit directly above it."""
    above = list(islice(_text_above(page, block, top), LINES_ABOVE))
    if above and GRACE.match(above[0].text):
        return _header_of_grace(page, block, top)
    lines: list[HeaderLine] = []
    settings = like_settings(above) if block.first.separator == SPACE else set()
    for line in above:
        is_aside = bool(NOTICE.match(line.text) or PAGE.search(line.text))
        is_setting = line in settings or _SETTING.match(line.text) or GRACE.match(line.text)
        headings = [] if is_aside or is_setting or _OVERFLOW.search(line.text) else _headings(line, block)
        if headings:
            lines.append(HeaderLine(line, headings))
        elif not (is_aside or is_comment(line.text)) and (lines or block.is_wordy):
            break
    between = page.lines(lines[-1].line.end, block.start) if lines else ()
    return Header(lines, above, any(RULE.fullmatch(line.text) for line in between))


def _header_of_grace(page: Page, block: RowBlock, top: int) -> Header:
    """Reads a Grace (.xvg) header, which has a line for each column and so can be of any length."""
    filled = (line for line in page.lines_above(block.start, top) if not is_blank(line.text))
    above = list(takewhile(lambda line: line.text.startswith(("@", "#", SKIPPED)), filled))
    names = grace_names(above, len(block.widest.cells))
    if not names:
        return Header([], above, False)
    # They are joined into one line, so that a name that occurs twice is found ambiguous.
    line = Line(names[0][0].start, " ".join(f'"{name}"' for _, name, _ in reversed(names)))
    return Header([HeaderLine(line, [Heading(name, (column,)) for _, name, column in names])], above, False)


def _text_above(page: Page, block: RowBlock, top: int) -> Iterator[Line]:
    """Yields the lines of text above a block, up to the last row of an earlier table."""
    for line in islice(page.lines_above(block.start, top), 5 * LINES_ABOVE):
        if is_blank(line.text) or RULE.fullmatch(line.text) or line.text == SKIPPED:
            continue
        if any(not row.has_words for row in readings(line)):
            return
        yield line


def _headings(line: Line, block: RowBlock) -> list[Heading]:
    """Returns a line's headings, or an empty list if the line does not fit the block."""
    marker = COMMENT.match(line.text)
    text = " " * marker.end() + line.text[marker.end() :] if marker else line.text
    separator = block.first.separator
    counted = [] if separator == SPACE else _by_separator(text, block)
    if separator in (SPACE, TAB) and (not counted or max(block.widest.sizes) > 1):
        counted += _by_count(text, block)
    placed = _by_position(text, block) if separator == SPACE and TAB not in text else []
    if counted and placed and 0 in placed[0].columns:
        placed = []  # positions overrule the count of names only if the first column has no name
    headings = counted + placed
    return [] if _repeats_words(headings, block) else headings


def _by_separator(text: str, block: RowBlock) -> list[Heading]:
    """Splits at the separator. There may be more names than fields, since rows may omit their last ones."""
    row = block.widest
    names = [name.strip('"') for name in split_fields(text, row.separator)]
    while names and not names[-1] and len(names) > row.filled_width:
        names.pop()
    is_aligned_by_tabs = row.separator == TAB and len(names) > len(row.cells) and not all(names)
    if len(names) < 2 or is_aligned_by_tabs:
        return []
    if len(names) >= min(block.first.filled_width, row.filled_width) and max(row.sizes) == 1:
        return [Heading(name, (column,)) for column, name in enumerate(names)]
    cells = [(column,) for column in range(row.filled_width)]
    fields = [columns for columns in _fields(block) if columns[0] < row.filled_width]
    names = names if names[-1] else names[:-1]
    column_groups = next(
        (column_groups for column_groups in (cells, fields) if len(column_groups) == len(names)), []
    )
    return list(map(Heading, names, column_groups, strict=False))


def _by_count(text: str, block: RowBlock) -> list[Heading]:
    splittings = [
        [word.strip('"') for word in text.split()],
        re.split(r"\s{2,}|\t", text.strip()),
        _WITH_UNIT.findall(text),
        re.findall(r'"([^"]*)"', text),
        _OPENING_OR_CLOSING.sub(" ", text).split(),
        [] if is_sentence(text) else [name.strip() for name in text.split(",")],
    ]
    for column_groups in _ways_to_count(block):
        fitting = [
            names
            for names in splittings
            if len(names) == len(column_groups) and _names_time(names, column_groups)
        ]
        if fitting:
            return [Heading(*pair) for names in fitting for pair in zip(names, column_groups, strict=True)]
    return []


def _names_time(names: list[str], column_groups: list[ColumnIndices]) -> bool:
    """Checks that a second name over a date and its time names a time. Otherwise the row has lost a field."""
    seconds = (
        name for name, pair in zip(names[1:], pairwise(column_groups), strict=True) if pair[0] == pair[1]
    )
    return all(map(_TIME_OF_DAY.search, seconds))


def _ways_to_count(block: RowBlock) -> Iterator[list[ColumnIndices]]:
    """Yields the ways to assign names: to each cell, to each field, or one each to a date and its time."""
    row = block.widest
    used = [
        column
        for column in range(len(row.cells))
        if row.separator == SPACE or any(one.kinds[column : column + 1].strip(EMPTY) for one in block.rows)
    ]
    has_two_parts = [row.kinds[column] == DATE and " " in row.cells[column] for column in used]
    if any(has_two_parts):
        yield [
            (column,) for column, two in zip(used, has_two_parts, strict=True) for _ in range(2 if two else 1)
        ]
    yield [(column,) for column in used]
    yield [columns for columns in _fields(block) if columns[0] in used]


def _fields(block: RowBlock) -> list[ColumnIndices]:
    sizes = block.widest.sizes
    return [tuple(range(end - size, end)) for size, end in zip(sizes, accumulate(sizes), strict=True)]


def _by_position(text: str, block: RowBlock) -> list[Heading]:
    """Matches phrases to the columns under them. Each phrase must have columns of its own."""
    width = len(block.widest.cells)
    measured = [spans(row) for row in block.rows[:_ROWS_MEASURED] if len(row.cells) == width]
    if not measured or TAB in block.widest.line.text:
        return []
    extents = [
        (min(a for a, _ in column), max(b for _, b in column)) for column in zip(*measured, strict=True)
    ]
    if flush := _by_right_edges(text, [end for _, end in extents]):
        return flush
    headings = []
    for phrase in _PHRASE.finditer(text):
        under = tuple(
            i for i, (start, end) in enumerate(extents) if start < phrase.end() and phrase.start() < end
        )
        if not under and not RULE.fullmatch(phrase[0]):
            return []
        headings.append(Heading(phrase[0], under))
    taken = [column for heading in headings for column in heading.columns]
    is_shared = any(taken.count(column) > 1 and block.widest.kinds[column] != DATE for column in taken)
    single = [heading for heading in headings if len(heading.columns) == 1]
    is_flush = text.startswith("  ") and any(
        len(text.rstrip()) == extents[one.columns[0]][1] for one in single
    )
    if is_shared or (len(headings) < 2 and not is_flush) or not single or _NUMBER_IN_PHRASE.search(text):
        return []
    return [heading for heading in headings if heading.columns]


def _by_right_edges(text: str, edges: list[int]) -> list[Heading]:
    """Matches right-aligned names, which may contain spaces and be only one space apart."""
    word_ends = {word.end() for word in re.finditer(r"\S+", text)}
    if len(edges) < 2 or "  " not in text or not word_ends.issuperset(edges) or max(word_ends) != edges[-1]:
        return []
    names = [text[start:end].strip() for start, end in pairwise([0, *edges])]
    if not all(map(_PHRASE.fullmatch, names)) or any(map(_NUMBER_IN_PHRASE.search, names)):
        return []
    return [Heading(name, (column,)) for column, name in enumerate(names)]


def _repeats_words(headings: list[Heading], block: RowBlock) -> bool:
    """Whether a line repeats a word of the rows in the same column, which makes it a row and not a header."""
    row = block.first
    words = {Heading(cell, (column,)) for column, cell in enumerate(row.cells) if row.kinds[column] == WORD}
    return not words.isdisjoint(headings)


def grace_names(lines: list[Line], width: int) -> list[tuple[Line, str, int]]:
    """Returns (line, name, column) for each name. Column 0 is x, and the data sets follow it."""
    last = 1 if any(_WIDE_SETS.match(line.text) for line in lines) else width - 1
    names = []
    for line in lines:
        if legend := _LEGEND.match(line.text):
            names.append((line, legend[3], int(legend[1] or legend[2]) + 1))
        elif (axis := _AXIS.match(line.text)) and (axis[1].lower() == "x" or width == 2):
            names.append((line, axis[2], "xy".index(axis[1].lower())))
    return [(line, name, column) for line, name, column in names if column <= last]


def like_settings(lines: list[Line]) -> set[Line]:
    """Finds adjacent lines of one repeated form.

    They are settings, although each may fit a table by chance.
    """
    texts = [_uncommented(line.text) for line in lines]
    found: set[Line] = set()
    for index in range(len(lines) - 1):
        pair, three = texts[index : index + 2], texts[index : index + 3]
        if len(set(pair)) == 2 and (_begin_alike(pair, 2) or all(map(_KEY.match, pair))):
            found.update(lines[index : index + 2])
        if len(set(three)) == 3 and _begin_alike(three, 1):
            found.update(lines[index : index + 3])
    return found


def _uncommented(text: str) -> str:
    marker = COMMENT.match(text)
    return text[marker.end() if marker else 0 :].strip()


def _begin_alike(texts: list[str], count: int) -> bool:
    """Whether the texts have the same first `count` words, apart from digits, and similar spacing."""
    beginnings = {(tuple(re.sub(r"\d+", "0", text).split()[:count]), is_spread_out(text)) for text in texts}
    return len(beginnings) == 1 and all(len(text.split()) >= count for text in texts)
