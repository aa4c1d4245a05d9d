"""Finds damaged rows next to a block, which must not be mistaken for the table's beginning or end."""

import re
from itertools import islice

from nrsa_cli.simulator.tables.blocks import Page, RowBlock, is_like
from nrsa_cli.simulator.tables.headers import Header, plain
from nrsa_cli.simulator.tables.rows import (
    CODE,
    NOTICE,
    NUMBER,
    PAGE,
    RULE,
    SKIPPED,
    WORD,
    Line,
    NoCurve,
    TextRow,
    conformed,
    conformed_between_rows,
    is_blank,
    is_comment,
    is_sentence,
    pattern_for,
    row_of,
)

_LONG_WORD = re.compile(r"[^\W\d]{3}")
_LINES_BESIDE = 60


def ragged(count: int, width: int) -> str:
    return f"the table is ragged or cut off: {count} of {width} fields"


def damaged_row_below(
    page: Page, block: RowBlock, known: set[str], following: TextRow | None, stop: int
) -> NoCurve | None:
    """Looks for a damaged row before the `following` good one.

    `known` lines stand above the table, and may recur.
    """
    last, has_title, is_set_off = block.rows[-1], False, False
    has_ids = page.has_ids(block.first)
    for line in islice(page.lines(block.end, following.line.start if following else stop), _LINES_BESIDE):
        if _is_aside(line.text) or plain(line.text) in known:
            has_title |= is_set_off and is_comment(line.text) and _is_title(line, known)
            is_set_off = is_blank(line.text) or (is_set_off and RULE.fullmatch(line.text) is not None)
            continue
        row = conformed(row_of(line, last.separator), last, has_ids)
        if line.start == block.end:
            is_damaged = _is_garbled(row, last, is_at_end=line.end >= len(page.text))
        elif following is not None and line.end == following.line.start:
            row = conformed_between_rows(row, last, has_ids)
            is_damaged = _resembles(row, last)
        else:
            is_damaged = not has_title and _resembles(row, last) and _is_stray(page, row, block, stop)
        if is_damaged:
            return _fault(page, row, last)
        has_title |= _resembles(row, last) or (_is_title(line, known) and (is_set_off or len(row.cells) > 1))
    return None


def damaged_row_above(
    page: Page, block: RowBlock, header: Header, top: int, is_named: bool
) -> NoCurve | None:
    """Looks for a damaged row between `top` and the block. A comment between rows can look like a header."""
    first, nearest = block.first, header.lines[0].line if header.has_names else None
    for line in islice(page.lines_above(block.start, top), _LINES_BESIDE):
        is_above_header = nearest is not None and line.start <= nearest.start
        if is_above_header and is_blank(line.text):
            return None
        if _is_aside(line.text) and not (is_above_header and is_named):
            continue
        row = row_of(line, first.separator)
        if line == nearest and not _has_fractions(row):
            return None
        is_whole = first.is_labelled and len(row.cells) == len(first.cells) and is_like(row, first, first)
        is_near = line.end == block.start or first.is_labelled
        is_alike = is_near and row.has_number and _has_fractions(row) == _has_fractions(first)
        if (is_whole or _resembles(row, first)) and (is_alike or _follows_names(page, line, first)):
            remedy = "if that is no row, give it as 'after'"
            return page.fault(line, f"the table is ragged, or begins with a damaged row; {remedy}")
        if not is_sentence(line.text):
            return None
    return None


def header_without_table(page: Page, header: Header, start: int) -> NoCurve | None:
    """Returns an error if the same header stands earlier, after `start`, over rows that did not fit it."""
    if not header.has_names:
        return None
    own = header.lines[0].line
    position = page.text.find(f"{own.text}\n", start, own.start)
    if position < 0 or page.line_start(position) != position:
        return None
    below = (line for line in page.lines(position + len(own.text) + 1, own.start) if not _is_aside(line.text))
    line = next(below, None)
    if line is None or not re.search(r"\d", line.text):
        return None
    return page.fault(line, "the table is ragged: this row does not fit its header")


def _is_aside(text: str) -> bool:
    is_layout = is_blank(text) or text == SKIPPED or RULE.fullmatch(text) or PAGE.search(text)
    return bool(is_layout or is_comment(text) or NOTICE.match(text))


def _is_title(line: Line, known: set[str]) -> bool:
    if NOTICE.match(line.text):
        return False
    return plain(line.text) not in known and (line.text.rstrip().endswith(":") or not is_sentence(line.text))


def _follows_names(page: Page, line: Line, first: TextRow) -> bool:
    """Whether a header that fits the table stands over this line."""
    above = next((one for one in page.lines_above(line.start) if not RULE.fullmatch(one.text)), None)
    names = above and row_of(above._replace(text=above.text.lstrip("#")), first.separator)
    return names is not None and names.kinds == WORD * len(first.cells) and not is_sentence(names.line.text)


def _has_fractions(row: TextRow) -> bool:
    """Whether a row has decimal fractions. Numbers that serve as headings are mostly whole."""
    return any(re.search(r"\d[.,]\d", cell) for cell in row.cells)


def _resembles(row: TextRow, usual: TextRow) -> bool:
    """Whether a row begins like the `usual` one, and has no more words than it."""
    if _has_longer_label(row, usual):
        return True
    begins_alike = row.kinds[0] == usual.kinds[0] or {row.kinds[0], usual.kinds[0]} == {NUMBER, CODE}
    if not begins_alike or row.kinds.count(WORD) > usual.kinds.count(WORD):
        return False
    if not usual.is_labelled:
        return True
    return _form(row.cells[0]) == _form(usual.cells[0]) or (
        row.value_count > 1 and abs(len(row.cells) - len(usual.cells)) <= 1
    )


def _has_longer_label(row: TextRow, usual: TextRow) -> bool:
    values = usual.kinds.lstrip(WORD)
    if not (usual.is_labelled and row.is_labelled and row.kinds.lstrip(WORD) == values):
        return False
    label = " ".join(row.cells[: -len(values)])
    is_name = not (is_sentence(label) or label.endswith("="))
    return is_name and len(row.cells) != len(usual.cells) and _has_fractions(row) == _has_fractions(usual)


def _form(label: str) -> str:
    return re.sub(r"\d+", "0", label)


def _is_garbled(row: TextRow, last: TextRow, is_at_end: bool) -> bool:
    """Whether the line directly under the `last` row is a damaged row."""
    if last.is_labelled:
        is_as_wide = len(row.cells) == len(last.cells)
        return _resembles(row, last) or (is_as_wide and _form(row.cells[0]) == _form(last.cells[0]))
    has_word = _LONG_WORD.search(row.line.text)
    if row.is_labelled:
        return not has_word and (row.has_number or (is_at_end and row.cells[0] in ("+", ".", "-.")))
    runs_into_text = bool(re.match(r"[-+.]*\d", "".join(row.cells[1:2])))
    is_as_wide = len(row.cells) == len(last.cells) and 2 * row.kinds.count(WORD) <= len(row.cells)
    return is_as_wide or not has_word or runs_into_text


def _is_stray(page: Page, row: TextRow, block: RowBlock, stop: int) -> bool:
    """Whether a row is a stray part of this table.

    After a blank line, a lone number may be a separate result.
    """
    difference = abs(len(row.cells) - len(block.rows[-1].cells))
    if len(block) == 1 and difference == 1:
        return True
    between = [line.text for line in page.lines(block.end, row.line.start) if line.text.strip(" ")]
    is_in_table = bool(between) and all(map(_is_aside, between[:1])) and not is_sentence(between[-1])
    is_near = difference == 1 and len(row.cells) > 1
    return len(page.block_from(row, stop)) == 1 and (
        is_near or is_in_table or any(map(NOTICE.match, between[-1:]))
    )


def _fault(page: Page, row: TextRow, usual: TextRow) -> NoCurve:
    if len(row.cells) != len(usual.cells):
        return page.fault(row.line, ragged(len(row.cells), len(usual.cells)))
    pairs = zip(row.cells, row.kinds, usual.kinds, strict=True)
    cell = next((cell for cell, kind, other in pairs if kind != other), row.cells[0])
    what = f"the table holds '{cell:.40}', which is not a number"
    if re.search(r"[^\W\d]", cell):
        what += (
            f"; to leave that row out, add skip: '{pattern_for(cell)}', or have the program write a number"
        )
    return page.fault(row.line, what)
