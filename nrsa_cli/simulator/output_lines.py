"""Says in which line an output was found, or which lines come nearest to one that is missing."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher

from nrsa_cli.common.text import counted
from nrsa_cli.problems.call import ERRORS, PRINTED, Text
from nrsa_cli.simulator.outputs import OutputSpec, XmlDocument, pattern_matches
from nrsa_cli.simulator.tables.curves import Tables, places_after
from nrsa_cli.simulator.tables.headers import plain
from nrsa_cli.simulator.tables.rows import Line, NoCurve

_NAMES = {PRINTED: "standard output", ERRORS: "standard error"}
_SEARCHED_LINES, _SHOWN_LINES = 3000, 3


def _cited(source: str, number: int, line: str) -> str:
    return f"line {number} of {_NAMES.get(source, source)}: {line.strip():.120}"


def found_lines(rule: OutputSpec | None, text: Text) -> Iterator[str]:
    """Yields the lines in which an output was found. Without a spec, that is the last printed line."""
    source = rule.source if rule else PRINTED
    if not (content := text.get(source)):
        return
    if rule and rule.column is not None:
        yield from _of_curve(rule, content)
    elif rule and rule.xpath is not None:
        count = len(XmlDocument(content).texts(rule.xpath))
        yield f"from {counted(count, 'value')} at {rule.xpath} in {_NAMES.get(source, source)}"
        yield from _offer_of_all(rule, "xpath", count)
    elif rule and rule.pattern:
        yield from _of_pattern(rule, content)
    else:
        key = rule and rule.key and f'"{rule.key.rpartition(".")[2]}"'
        position = max(content.rfind(key), 0) if key else len(content.rstrip()) - 1
        yield f"from {_line_at(source, content, position)}"


def _line_at(source: str, content: str, position: int) -> str:
    start, end = content.rfind("\n", 0, position) + 1, content.find("\n", position)
    return _cited(source, content.count("\n", 0, position) + 1, content[start : None if end < 0 else end])


def _offer_of_all(rule: OutputSpec, key: str, count: int) -> Iterator[str]:
    if count > 1 and not rule.all:
        yield f"'{key}' matched {count} times, and this is from the last. To take them all, add all: true."


def _of_pattern(rule: OutputSpec, content: str) -> Iterator[str]:
    matches = pattern_matches(rule, content)
    for word, match in zip(("from", "to"), matches[:1] + matches[1:][-1:], strict=False):
        yield f"{word} {_line_at(rule.source, content, max(match.start(1), match.start()))}"
    yield from _offer_of_all(rule, "after", len(places_after(rule.after, content)) if rule.after else 0)


def _of_curve(rule: OutputSpec, content: str) -> Iterator[str]:
    def cited(line: Line) -> str:  # lines under `skip` have moved the positions, but not the numbers
        return _cited(rule.source, curve.page.line_number(line.start), plain(line.text))

    try:
        curve = Tables(content).curve(rule.wanted)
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
        yield f"The column is empty in {counted(empty, 'row')}, which are left out."
    yield from _offer_of_all(rule, "after", curve.matches)


def nearest_lines(rule: OutputSpec, text: Text) -> Iterator[str]:
    """Yields the lines that are most like the words of the spec. Standard error is searched too."""
    written = rule.pattern or rule.key or rule.xpath or rule.after or str(rule.column or rule.name)
    words = " ".join(re.findall(r"[^\W\d]\w*", re.sub(r"\\.|\[.*?\]", " ", written))).lower() or rule.name
    scored = []
    for source in dict.fromkeys([rule.source, PRINTED, ERRORS]):
        lines = list(enumerate((text.get(source) or "").split("\n"), 1))[-_SEARCHED_LINES:]
        for number, line in lines:
            blocks = SequenceMatcher(None, words, line[:200].lower()).get_matching_blocks()
            if line.strip():
                scored.append((sum(block.size**2 for block in blocks), number, _cited(source, number, line)))
    yield from (line for *_, line in sorted(scored, reverse=True)[:_SHOWN_LINES])
