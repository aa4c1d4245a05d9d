"""Says in which line an output was found, or which lines come nearest to one that is missing."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher

from nrsa_cli.common.text import counted
from nrsa_cli.problems.call import ERRORS, PRINTED, Text
from nrsa_cli.simulator.outputs import OutputSpec, pattern_matches
from nrsa_cli.simulator.tables.curves import Tables, positions_after
from nrsa_cli.simulator.tables.headers import plain
from nrsa_cli.simulator.tables.rows import Line, NoCurve
from nrsa_cli.simulator.xml_document import XmlDocument

_NAMES = {PRINTED: "standard output", ERRORS: "standard error"}
_SEARCHED_LINES, _SHOWN_LINES = 3000, 3


def _cited(source: str, number: int, line: str) -> str:
    return f"line {number} of {_NAMES.get(source, source)}: {line.strip():.120}"


def found_lines(spec: OutputSpec | None, text: Text) -> Iterator[str]:
    """Yields the lines in which an output was found. Without a spec, that is the last printed line."""
    source = spec.source if spec else PRINTED
    if not (content := text.get(source)):
        return
    if spec and spec.column is not None:
        yield from _of_curve(spec, content)
    elif spec and spec.xpath is not None:
        count = len(XmlDocument(content).texts(spec.xpath))
        yield f"from {counted(count, 'value')} at {spec.xpath} in {_NAMES.get(source, source)}"
        yield from _suggest_all(spec, "xpath", count)
    elif spec and spec.pattern:
        yield from _of_pattern(spec, content)
    else:
        key = spec and spec.key and f'"{spec.key.rpartition(".")[2]}"'
        position = max(content.rfind(key), 0) if key else len(content.rstrip()) - 1
        yield f"from {_line_at(source, content, position)}"


def _line_at(source: str, content: str, position: int) -> str:
    start, end = content.rfind("\n", 0, position) + 1, content.find("\n", position)
    return _cited(source, content.count("\n", 0, position) + 1, content[start : None if end < 0 else end])


def _suggest_all(spec: OutputSpec, key: str, count: int) -> Iterator[str]:
    if count > 1 and not spec.all:
        yield f"'{key}' matched {count} times, and this is from the last. To take them all, add all: true."


def _of_pattern(spec: OutputSpec, content: str) -> Iterator[str]:
    matches = pattern_matches(spec, content)
    for word, match in zip(("from", "to"), matches[:1] + matches[1:][-1:], strict=False):
        yield f"{word} {_line_at(spec.source, content, max(match.start(1), match.start()))}"
    yield from _suggest_all(spec, "after", len(positions_after(spec.after, content)) if spec.after else 0)


def _of_curve(spec: OutputSpec, content: str) -> Iterator[str]:
    def cited(line: Line) -> str:  # lines under `skip` have moved the positions, but not the numbers
        return _cited(spec.source, curve.page.line_number(line.start), plain(line.text))

    try:
        curve = Tables(content).curve(spec.column_spec)
    except NoCurve:
        return
    first, last = curve.tables[0], curve.tables[-1]
    yield from (f"header: {cited(one.line)}" for one in reversed(first.header.lines))
    if not first.header.lines:
        yield "header: none that fits the rows"
    yield f"first row: {cited(first.blocks[0].first.line)}"
    yield f"last row: {cited(last.blocks[-1].rows[-1].line)}"
    if len(curve.tables) > 1:
        yield f"{len(curve.tables)} tables are joined."
    if empty := sum(map(len, curve.tables)) - len(curve.values):
        yield f"The column is empty in {counted(empty, 'row')}. Such rows are left out."
    yield from _suggest_all(spec, "after", curve.matches)


def nearest_lines(spec: OutputSpec, text: Text) -> Iterator[str]:
    """Yields the lines that are most like the words of the spec. Standard error is searched too."""
    written = spec.pattern or spec.key or spec.xpath or spec.after or str(spec.column or spec.name)
    words = " ".join(re.findall(r"[^\W\d]\w*", re.sub(r"\\.|\[.*?\]", " ", written))).lower() or spec.name
    scored = []
    for source in dict.fromkeys([spec.source, PRINTED, ERRORS]):
        lines = list(enumerate((text.get(source) or "").split("\n"), 1))[-_SEARCHED_LINES:]
        for number, line in lines:
            blocks = SequenceMatcher(None, words, line[:200].lower()).get_matching_blocks()
            if line.strip():
                scored.append((sum(block.size**2 for block in blocks), number, _cited(source, number, line)))
    yield from (line for *_, line in sorted(scored, reverse=True)[:_SHOWN_LINES])
