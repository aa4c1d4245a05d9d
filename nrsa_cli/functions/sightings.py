"""Says in which line an output was found, or which lines come nearest to one that is missing."""

import re
from collections import deque
from collections.abc import Iterator
from difflib import SequenceMatcher

from nrsa_cli.functions.call import ERRORS, PRINTED, Text
from nrsa_cli.functions.outputs import OutputRule
from nrsa_cli.functions.tables import Tables

_NAMES = {PRINTED: "standard output", ERRORS: "standard error"}
_SEARCHED_LINES, _SHOWN_LINES = 3000, 3


def _cited(source: str, number: int, line: str) -> str:
    return f"line {number} of {_NAMES.get(source, source)}: {line.strip():.120}"


def found_line(rule: OutputRule | None, text: Text) -> str | None:
    """For an output that was found. Without a rule it is in the last line that was printed."""
    source = rule.source if rule else PRINTED
    if not (content := text.get(source)):
        return None
    start = _position(rule, content)
    number = content.count("\n", 0, start) + 1
    return _cited(source, number, content[content.rfind("\n", 0, start) + 1 :].partition("\n")[0])


def _position(rule: OutputRule | None, content: str) -> int:
    if rule and rule.column is not None:
        return Tables(content).first_row(rule.column, rule.after)
    if rule and rule.pattern and (last := deque(re.finditer(rule.pattern, content, re.M), maxlen=1)):
        return max(last[0].start(1), last[0].start())
    if rule and rule.key:
        return max(content.rfind(f'"{rule.key.rpartition(".")[2]}"'), 0)
    return len(content.rstrip()) - 1


def nearest_lines(rule: OutputRule, text: Text) -> Iterator[str]:
    """By their likeness to the words of the rule. Standard error is searched too."""
    written = rule.pattern or rule.key or rule.after or str(rule.column or rule.name)
    words = " ".join(re.findall(r"[^\W\d]\w*", re.sub(r"\\.|\[.*?\]", " ", written))).lower() or rule.name
    scored = []
    for source in dict.fromkeys([rule.source, PRINTED, ERRORS]):
        lines = list(enumerate((text.get(source) or "").split("\n"), 1))[-_SEARCHED_LINES:]
        for number, line in lines:
            blocks = SequenceMatcher(None, words, line[:200].lower()).get_matching_blocks()
            if line.strip():
                scored.append((sum(block.size**2 for block in blocks), number, _cited(source, number, line)))
    yield from (line for *_, line in sorted(scored, reverse=True)[:_SHOWN_LINES])
