"""Finds a program's results in what it printed and in the files that it wrote.

An `OutputSpec` says where one output stands, and `read_outputs` hands it to the reader of its kind: a table's
column (`tables/`), an XPath (`xml_document.py`), a pattern, a JSON key, or the last line.

To add a reader, give `OutputSpec` a last field and `_read` a branch. Then declare its key in `OutputKeys`
(`config/keys.py`), and pass it on in `config/function/output_keys.py`.
"""

import json
import math
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import Any

from nrsa_cli.common.dates import BadDate, Calendar, column_seconds, is_moment
from nrsa_cli.common.digests import digest
from nrsa_cli.common.fields import printed_number
from nrsa_cli.common.text import printable
from nrsa_cli.errors import InputError
from nrsa_cli.problems.call import CUT_MARK, PRINTED, Text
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
from nrsa_cli.simulator.tables.curves import Tables, positions_after
from nrsa_cli.simulator.tables.rows import ColumnSpec, NoCurve
from nrsa_cli.simulator.xml_document import NoXml, XmlDocument

_LABEL = re.compile(r"\[1\]\s+|[^\W\d][\w .()\[\]/-]*?\s*[=:]\s*")
_NO_RESULT = re.compile(r"[\w ]*\b(error|warning|fatal|failed|exit|status|elapsed|time)\b[\w ]*:", re.I)
_WRAPPED = re.compile(r"\[(.*)\]|(?:np\.float\d+|array|tensor)?\((.*?),?\)|\"(.*)\"")
_UNIT = (
    r"([kMGTcmµμunh]?(m|g|s|N|Pa|J|Wh|W|V|A|Hz|Ω|[oO]hms?|F|H|L|l|bar|mol|eV|Nm)"
    r"|K|°[CF]?|deg(rees)?|rad|dB[mA]?|%|t|h|min|rpm|psi|ksi|lbf?|lbs|in|ft|USD|EUR|[$€£])(\^?-?\d|[²³])?"
)
_WITH_UNIT = re.compile(rf"(?P<number>\S*?[\d.])(?P<gap>\s*)[(\[]?(?P<unit>{_UNIT}([/·* ]{_UNIT})*)[)\]]?")
_MAY_MULTIPLY = re.compile(r"(?!kg)[kKmMGTtgµμunpfFA]")  # as in SPICE, where 10mA is 0.01 and 1F is 1e-15

_SHOWN = 160  # characters from the end of a text that lacks an output
_RELEASED_FIELDS = 7


@dataclass(frozen=True)
class OutputSpec:
    """An output spec, which says where an output stands: in `file`, or else in standard output.

    The output is found by `pattern`, by JSON `key`, by `xpath`, as a table's `column`, or else in the last
    line.
    """

    name: str
    file: str | None = None
    pattern: str | None = None
    key: str | None = None
    column: str | int | None = None
    after: str | None = None
    all: bool = False  # every match, as one curve
    xpath: str | None = None
    until: str | None = None
    skip: str | None = None
    gaps: bool = False
    decimal: str | None = None
    dates: str | None = None
    year: int | None = None

    @property
    def source(self) -> str:
        return self.file or PRINTED

    @property
    def was_read_otherwise(self) -> bool:
        """Whether an earlier release may have found other values: in a table, in XML, or among dates."""
        return self.column is not None or self.xpath is not None or self.all

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.dates, self.year)

    @property
    def column_spec(self) -> ColumnSpec:
        """What to read from a table, for a spec with a `column`."""
        keys = self.after, self.all, self.until, self.skip, self.gaps, self.decimal, self.calendar
        return ColumnSpec(self.column or 1, *keys)

    @property
    def description(self) -> tuple[object, ...]:
        """The fields in order. Those of later releases are included only if one of them is set."""
        return astuple(self)[: None if self._later_keys else _RELEASED_FIELDS]

    @property
    def _later_keys(self) -> dict[str, object]:
        names = [field.name for field in fields(self)[_RELEASED_FIELDS:]]
        return {name: getattr(self, name) for name in names if getattr(self, name)}

    @cached_property
    def signature(self) -> str:
        """A digest of the spec. A logged output holds for as long as this stays the same."""
        of_curves = [self.column, self.after, self.all]
        parts = [self.file, self.pattern, self.key, *(of_curves if any(of_curves) else [])]
        return digest([*parts, self._later_keys] if self._later_keys else parts)[:8]


def checked_pattern(text: object) -> str:
    if not isinstance(text, str) or not text:
        raise InputError(r"expected a pattern in single quotes, such as 'gain = (\S+)'.")
    try:
        re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        remedy = "Put a backslash before a bracket or a star that is meant as text."
        raise InputError(f"the pattern is broken ({error}). {remedy}") from None
    return str(text)


class _ParsedText:
    """One text, parsed once for all its outputs."""

    def __init__(self, text: str) -> None:
        self.text, self.tables = text, Tables(text)

    @cached_property
    def document(self) -> XmlDocument:
        return XmlDocument(self.text)


def read_outputs(specs: Sequence[OutputSpec], text: Text) -> Outputs:
    sources = {name: _ParsedText(content) for name, content in text.items() if content is not None}
    outputs: Outputs = {}
    for spec in specs:
        if spec.source not in sources:
            outputs[spec.name] = Missing(f"the command wrote no {spec.file}")
            continue
        try:
            outputs[spec.name] = _read(spec, sources[spec.source])
        except (NoCurve, NoXml, BadDate) as error:
            outputs[spec.name] = Missing(printable(f"in {spec.file or 'standard output'}, {error}"))
    return outputs


def _read(spec: OutputSpec, source: _ParsedText) -> object:
    text = source.text
    if spec.column is not None:
        return source.tables.curve(spec.column_spec).values
    if spec.xpath is not None:
        return _by_xpath(spec, spec.xpath, source.document)
    if spec.pattern is not None:
        return _by_pattern(spec, text)
    if spec.key is not None:
        return _one_value(spec, _by_key(spec.key, text), f"there is no JSON value at '{spec.key}'", text)
    return _one_value(spec, lone_number(last_line(text)), "the last line is not a number", text)


def _one_value(spec: OutputSpec, found: object, reason: str, text: str) -> object:
    if isinstance(found, str) and (number := printed_number(found)) is not None:
        return number
    if found is not None:
        return as_output(found)
    ending = printable(" ".join(text[-10 * _SHOWN :].split())[-_SHOWN:])
    shown = f'which ends with "{ending}"' if ending else "which is empty"
    return Missing(f"{reason} in {spec.file or 'standard output'}, {shown}")


def _curve(spec: OutputSpec, found: list[str], finder: str) -> Any:
    if is_moment(found[0]):
        return as_curve(column_seconds(found, spec.calendar))
    numbers = list(map(printed_number, found))
    if None in numbers:
        return Missing(f"the {finder} matches {found[numbers.index(None)]!r:.60}, which is not a number")
    return as_curve(numbers)


def _by_xpath(spec: OutputSpec, xpath: str, document: XmlDocument) -> object:
    """Reads a value or a curve from XML. One element or attribute may hold a list of numbers."""
    found = document.texts(xpath)
    if not found:
        raise NoXml(document.why_no_match(xpath))
    items = [item for text in (found if spec.all else found[-1:]) for item in _listed(text)]
    if spec.all or len(items) > 1:
        return _curve(spec, items, "xpath")
    return (
        float(_curve(spec, items, "xpath")[0]) if is_moment(items[0]) else _one_value(spec, items[0], "", "")
    )


def _listed(text: str) -> list[str]:
    items = re.split(r",?\s+", text)
    return items if None not in map(printed_number, items) else [text]


def pattern_matches(spec: OutputSpec, text: str) -> list[re.Match[str]]:
    """Returns the matches that give the output: the last, the first after `after`, or several with `all`."""
    pattern = re.compile(spec.pattern or "", re.MULTILINE)
    if spec.after is None:
        return list(deque(pattern.finditer(text), maxlen=None if spec.all else 1))
    positions = positions_after(spec.after, text)
    if not positions:
        raise NoCurve(f"'{spec.after}' is not found")
    if len(positions) == 1 or not spec.all:
        return _matches_from(pattern, text, positions[-1], len(text))[: None if spec.all else 1]
    firsts = []
    for start, stop in zip(positions, [*positions[1:], len(text)], strict=True):
        if not (matches := _matches_from(pattern, text, start, stop)):
            line = text.count("\n", 0, start) + 1
            raise NoCurve(
                f"the pattern matches nothing between the '{spec.after}' at line {line} and the next"
            )
        firsts.append(matches[0])
    return firsts


def _matches_from(pattern: re.Pattern[str], text: str, position: int, stop: int) -> list[re.Match[str]]:
    """Returns the matches whose value stands after `position`. The pattern may begin earlier in that line."""
    matches = pattern.finditer(text, text.rfind("\n", 0, position) + 1, stop)
    return [match for match in matches if match.start(min(pattern.groups, 1)) >= position]


def _by_pattern(spec: OutputSpec, text: str) -> object:
    found = [match[min(match.re.groups, 1)] for match in pattern_matches(spec, text)]
    trimmed = [(one or "").strip().rstrip(",;") for one in found]  # \S+ takes the punctuation after a number
    if found and spec.all:
        is_cut = text.startswith(CUT_MARK)
        return Missing("the text is too long to take whole") if is_cut else _curve(spec, trimmed, "pattern")
    reason = "the pattern matches nothing" + (f" after '{spec.after}'" if spec.after else "")
    if not found:
        return _one_value(spec, None, reason, text)
    return _one_value(spec, found[0] if printed_number(trimmed[0]) is None else trimmed[0], reason, text)


def _by_key(key: str, text: str) -> object:
    node = json_value(text)
    if node is None:
        node = json_value(last_line(text))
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


def lone_number(line: str) -> float | None:
    """Returns the number in a line with just one value, such as `[1] 12.5`, `[12.5]` or `mass = 12.5 kg`."""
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
    """Returns the result of a command that has no `outputs`: a number, or one JSON object."""
    last = last_line(printed)
    if isinstance(document := json_value(last), dict):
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


def json_value(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError, RecursionError:
        return None
