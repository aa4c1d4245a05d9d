"""Finds a program's results in what it printed and in the files that it wrote."""

import json
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nrsa_cli.common import limits
from nrsa_cli.common.digests import digest
from nrsa_cli.common.scalars import plain_number
from nrsa_cli.common.text import printable, program_text
from nrsa_cli.problems.values import OK, Evaluation, Missing, Outputs, as_output, as_outputs, failure

_SHOWN = 160  # characters from the end of a text that lacks an output
_EXPONENT_WITHOUT_E = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")  # Fortran, past 1e±99
_LABEL = re.compile(r"\[1\]\s+|[^\W\d][\w .()\[\]/-]*?\s*[=:]\s*")
_NO_RESULT = re.compile(r"[\w ]*\b(error|warning|fatal|failed|exit|status|elapsed|time)\b[\w ]*:", re.I)
_WRAPPED = re.compile(r"\[(.*)\]|(?:np\.float\d+|array|tensor)?\((.*?),?\)|\"(.*)\"")


@dataclass(frozen=True)
class OutputRule:
    """Where an output stands: in `file` or else in standard output, by `pattern`, by JSON `key`, or last."""

    name: str
    file: str | None = None
    pattern: str | None = None
    key: str | None = None

    @property
    def signature(self) -> str:
        """A logged output still holds while this is the same."""
        return digest([self.file, self.pattern, self.key])[:8]


def printed_number(text: str) -> float | None:
    """One number, as programs write it."""
    text = text.strip()
    if match := _EXPONENT_WITHOUT_E.fullmatch(text):
        text = f"{match[1]}e{match[2]}"
    try:
        return float(plain_number(text) or re.sub(r"(?<=\d)[dD](?=\d)", "e", text))  # also inf and nan
    except ValueError:
        return None


def lone_number(line: str) -> float | None:
    """The number in a line that holds just one value, such as `[1] 12.5`, `[12.5]` or `cost = 12.5`."""
    line = line.strip().rstrip(",;")
    if len(line) > 1000 or _NO_RESULT.match(line):
        return None
    if label := _LABEL.match(line):
        line = line[label.end() :]
    while wrapped := _WRAPPED.fullmatch(line.strip()):
        line = wrapped[wrapped.lastindex or 0]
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


def read_outputs(rules: Sequence[OutputRule], printed: str, folder: Path, stale: set[str]) -> Outputs:
    """`stale` names the files that were there before the call, and that it did not write."""
    texts: dict[str | None, str | None] = {None: printed}
    outputs: Outputs = {}
    for rule in rules:
        if rule.file is not None and rule.file not in texts:
            texts[rule.file] = None if rule.file in stale else _file_text(folder / rule.file)
        text = texts[rule.file]
        outputs[rule.name] = (
            Missing(f"the command wrote no {rule.file}") if text is None else _find(rule, text)
        )
    return outputs


def _file_text(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - limits.OUTPUT_BYTES, 0))
            return program_text(file.read())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return None


def _find(rule: OutputRule, text: str) -> Any:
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
