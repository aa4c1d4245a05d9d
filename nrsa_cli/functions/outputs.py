"""Finds a program's results in what it printed and in the files that it wrote."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nrsa_cli.common.digests import digest
from nrsa_cli.common.fields import printed_number
from nrsa_cli.common.text import printable
from nrsa_cli.errors import InputError
from nrsa_cli.functions.call import CUT_MARK, PRINTED, Text
from nrsa_cli.functions.tables import NoCurve, Tables
from nrsa_cli.problems.values import (
    OK,
    Evaluation,
    Missing,
    Outputs,
    as_curve,
    as_output,
    as_outputs,
    failure,
)

_SHOWN = 160  # characters from the end of a text that lacks an output
_LABEL = re.compile(r"\[1\]\s+|[^\W\d][\w .()\[\]/-]*?\s*[=:]\s*")
_NO_RESULT = re.compile(r"[\w ]*\b(error|warning|fatal|failed|exit|status|elapsed|time)\b[\w ]*:", re.I)
_WRAPPED = re.compile(r"\[(.*)\]|(?:np\.float\d+|array|tensor)?\((.*?),?\)|\"(.*)\"")


_UNIT = (
    r"([kMGTcmµμunh]?(m|g|s|N|Pa|J|Wh|W|V|A|Hz|Ω|[oO]hms?|F|H|L|l|bar|mol|eV|Nm)"
    r"|K|°[CF]?|deg(rees)?|rad|dB[mA]?|%|t|h|min|rpm|psi|ksi|lbf?|lbs|in|ft|USD|EUR|[$€£])(\^?-?\d|[²³])?"
)
_WITH_UNIT = re.compile(rf"(?P<number>\S*?[\d.])(?P<gap>\s*)[(\[]?(?P<unit>{_UNIT}([/·* ]{_UNIT})*)[)\]]?")
_MAY_MULTIPLY = re.compile(r"(?!kg)[kKmMGTtgµμunpfFA]")  # as in SPICE, where 10mA is 0.01 and 1F is 1e-15


@dataclass(frozen=True)
class OutputRule:
    """Where an output stands: in `file` or else in standard output.

    It is found by `pattern`, by JSON `key`, as a table's `column`, or else in the last line.
    """

    name: str
    file: str | None = None
    pattern: str | None = None
    key: str | None = None
    column: str | int | None = None
    after: str | None = None
    all: bool = False  # every match of the pattern, as a curve

    @property
    def source(self) -> str:
        return self.file or PRINTED

    @cached_property
    def signature(self) -> str:
        """A logged output still holds while this is the same."""
        later = [self.column, self.after, self.all]
        return digest([self.file, self.pattern, self.key, *(later if any(later) else [])])[:8]


def checked_pattern(text: Any) -> str:
    if not isinstance(text, str) or not text:
        raise InputError(r"expected a pattern in single quotes, such as 'gain = (\S+)'.")
    try:
        re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        remedy = "Put a backslash before a bracket or a star that is meant as text."
        raise InputError(f"the pattern is broken ({error}). {remedy}") from None
    return str(text)


def lone_number(line: str) -> float | None:
    """The number in a line that holds just one value, such as `[1] 12.5`, `[12.5]` or `mass = 12.5 kg`."""
    line = line.strip().rstrip(",;")
    if len(line) > 1000 or _NO_RESULT.match(line):
        return None
    if label := _LABEL.match(line):
        line = line[label.end() :]
    while wrapped := _WRAPPED.fullmatch(line.strip()):
        line = wrapped[wrapped.lastindex or 0]
    quantity = _WITH_UNIT.fullmatch(line.strip())
    if quantity and (quantity["gap"] or not _MAY_MULTIPLY.match(quantity["unit"])):
        line = quantity["number"]
    return printed_number(line)


def last_line(text: str) -> str:
    lines = text.strip(" \t\n\0\x1a\f").splitlines()
    return lines[-1].strip() if lines else ""


def from_last_line(printed: str) -> Evaluation:
    """The result of a command that has no `outputs`: a number, or one JSON object."""
    last = last_line(printed)
    if isinstance(document := _json(last), dict):
        return Evaluation(OK, outputs=as_outputs(document))
    value = lone_number(last)
    if value is not None and not math.isnan(value):
        return Evaluation(OK, value)
    if not last:
        return failure("the command printed nothing")
    reason = f"the command printed {last!r:.80}, which is not a number"
    if value is None:
        reason += " (print the value last, with a decimal point, or say where it stands under 'outputs')"
    return failure(reason)


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def read_outputs(rules: Sequence[OutputRule], text: Text) -> Outputs:
    tables: dict[str, Any] = {}
    outputs: Outputs = {}
    for rule in rules:
        content = text[rule.source]
        if content is None:
            outputs[rule.name] = Missing(f"the command wrote no {rule.file}")
        elif rule.column is None:
            outputs[rule.name] = _find(rule, content)
        else:
            outputs[rule.name] = _column(rule, tables.setdefault(rule.source, Tables(content)))
    return outputs


def _column(rule: OutputRule, tables: Tables) -> Any:
    try:
        return tables.curve(rule.column or 1, rule.after)
    except NoCurve as error:
        return Missing(printable(f"in {rule.file or 'standard output'}, {error}"))


def _every_match(rule: OutputRule, text: str) -> Any:
    found = [(match[1] or "").strip().rstrip(",;") for match in re.finditer(rule.pattern or "", text, re.M)]
    numbers = list(map(printed_number, found))
    if None in numbers:
        return Missing(f"the pattern matches {found[numbers.index(None)]!r:.60}, which is not a number")
    return Missing("the text is too long to take whole") if text.startswith(CUT_MARK) else as_curve(numbers)


def _find(rule: OutputRule, text: str) -> Any:
    if rule.all and re.search(rule.pattern or "", text, re.MULTILINE):
        return _every_match(rule, text)
    found: Any
    if rule.pattern is not None:
        found, lack = _by_pattern(rule.pattern, text), "the pattern matches nothing"
    elif rule.key is not None:
        found, lack = _by_key(rule.key, text), f"there is no JSON value at '{rule.key}'"
    else:
        found, lack = lone_number(last_line(text)), "the last line is not a number"
    if isinstance(found, str) and (number := printed_number(found)) is not None:
        return number
    if found is not None:
        return as_output(found)
    ending = printable(" ".join(text[-10 * _SHOWN :].split())[-_SHOWN:])
    shown = f'which ends with "{ending}"' if ending else "which is empty"
    return Missing(f"{lack} in {rule.file or 'standard output'}, {shown}")


def _by_pattern(pattern: str, text: str) -> str | None:
    """The first group of the last match."""
    last = None
    for match in re.finditer(pattern, text, re.MULTILINE):
        last = match
    if last is None:
        return None
    found = last[1 if last.re.groups else 0]
    trimmed = found and found.strip().rstrip(",;")  # \S+ takes the punctuation after a number too
    return trimmed if trimmed and printed_number(trimmed) is not None else found


def _by_key(key: str, text: str) -> Any:
    node = _json(text)
    if node is None:
        node = _json(last_line(text))
    if isinstance(node, dict) and key in node:
        return node[key]
    for part in re.findall(r"[^.\[\]]+", key):
        if isinstance(node, dict):
            node = node.get(part)
        elif isinstance(node, list) and re.fullmatch(r"-?\d+", part) and -len(node) <= int(part) < len(node):
            node = node[int(part)]
        else:
            return None
    return node
