"""Finds a program's results in what it printed and in the files that it wrote."""

import json
import math
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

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
from nrsa_cli.simulator.tables.curves import Tables, places_after
from nrsa_cli.simulator.tables.rows import ColumnSpec, NoCurve

# Reads the result that a program prints as its last line: one number, or one JSON object.

_LABEL = re.compile(r"\[1\]\s+|[^\W\d][\w .()\[\]/-]*?\s*[=:]\s*")
_NO_RESULT = re.compile(r"[\w ]*\b(error|warning|fatal|failed|exit|status|elapsed|time)\b[\w ]*:", re.I)
_WRAPPED = re.compile(r"\[(.*)\]|(?:np\.float\d+|array|tensor)?\((.*?),?\)|\"(.*)\"")
_UNIT = (
    r"([kMGTcmµμunh]?(m|g|s|N|Pa|J|Wh|W|V|A|Hz|Ω|[oO]hms?|F|H|L|l|bar|mol|eV|Nm)"
    r"|K|°[CF]?|deg(rees)?|rad|dB[mA]?|%|t|h|min|rpm|psi|ksi|lbf?|lbs|in|ft|USD|EUR|[$€£])(\^?-?\d|[²³])?"
)
_WITH_UNIT = re.compile(rf"(?P<number>\S*?[\d.])(?P<gap>\s*)[(\[]?(?P<unit>{_UNIT}([/·* ]{_UNIT})*)[)\]]?")
_MAY_MULTIPLY = re.compile(r"(?!kg)[kKmMGTtgµμunpfFA]")  # as in SPICE, where 10mA is 0.01 and 1F is 1e-15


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


def json_value(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


# Finds values in an XML document by the part of XPath that ElementTree knows, and a last step @name.

_LAST_STEP = re.compile(r"(.*?)(?:(/*)@([\w.-]+)|/text\(\))?", re.DOTALL)
_PREFIX = re.compile(r"""('[^']*'|"[^"]*")|[^\W\d][\w.-]*:(?=[^\W\d])|\{[^{}]*\}""")


class NoXml(Exception):
    """The text is no whole XML document."""


def checked_xpath(text: Any) -> str:
    remedy = "Write a path such as './/trip/@delay' or \"//node[@id='3']/depth\", with no functions."
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"expected a path in quotes. {remedy}")
    path, _ = _parts(text)
    try:
        if re.search(r"[|()<>,]|::|\s(and|or)\s", re.sub(r"""'[^']*'|"[^"]*"|last\(\)""", "", path)):
            raise SyntaxError
        ElementTree.Element("document").findall(path)
    except (SyntaxError, KeyError, TypeError):
        raise InputError(f"the xpath '{text}' cannot be followed. {remedy}") from None
    return str(text).strip()


class XmlDocument:
    """A parsed XML document. Namespaces are ignored, in the document and in paths."""

    def __init__(self, text: str) -> None:
        try:
            self._root = ElementTree.fromstring(text.lstrip())
        except ElementTree.ParseError as error:
            raise NoXml(f"the XML is broken or cut off ({error})") from None
        for element in self._root.iter():
            element.tag = element.tag.rpartition("}")[2]
            element.attrib = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
        self._top = ElementTree.Element("document")
        self._top.append(self._root)

    def texts(self, xpath: str) -> list[str]:
        """Returns the text of each match, in order. A path may start below the root element, or name it."""
        path, attribute = _parts(xpath)
        starts = [self._top] if xpath.startswith(("/", ".//")) else [self._root, self._top]
        elements = next(filter(None, (start.findall(path) for start in starts)), [])
        if attribute is None:
            return ["".join(element.itertext()).strip() for element in elements]
        return [element.attrib[attribute].strip() for element in elements if attribute in element.attrib]

    def lack(self, xpath: str) -> str:
        """Says what the document does hold, for a path that matches nothing."""
        path, attribute = _parts(xpath)
        element = self._top.find(path) if attribute else None
        if element is not None and element is not self._top:
            return f"<{element.tag}> has no '{attribute}', but {', '.join(element.attrib) or 'no attribute'}"
        tags = ", ".join(dict.fromkeys(element.tag for element in self._root.iter()))
        return f"the xpath matches nothing among the elements {tags:.300}"


def _parts(xpath: str) -> tuple[str, str | None]:
    """Returns the path to the elements, and the attribute's name."""
    match = _LAST_STEP.fullmatch(_PREFIX.sub(lambda found: found[1] or "", xpath.strip()))
    assert match is not None
    path = match[1] + ("//*" if match[2] == "//" else "")
    return f".{path}" if path.startswith("/") else path or ".", match[3]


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
    def calendar(self) -> Calendar:
        return Calendar(self.dates, self.year)

    @property
    def wanted(self) -> ColumnSpec:
        """What to read from a table, for a spec with a `column`."""
        keys = self.after, self.all, self.until, self.skip, self.gaps, self.decimal, self.calendar
        return ColumnSpec(self.column or 1, *keys)

    @property
    def description(self) -> tuple[Any, ...]:
        """The fields in order. Those of later releases are included only if one of them is set."""
        return astuple(self)[: None if self._later_keys else _RELEASED_FIELDS]

    @property
    def _later_keys(self) -> dict[str, Any]:
        names = [field.name for field in fields(self)[_RELEASED_FIELDS:]]
        return {name: getattr(self, name) for name in names if getattr(self, name)}

    @cached_property
    def signature(self) -> str:
        """A digest of the spec. A logged output holds for as long as this stays the same."""
        of_curves = [self.column, self.after, self.all]
        parts = [self.file, self.pattern, self.key, *(of_curves if any(of_curves) else [])]
        return digest([*parts, self._later_keys] if self._later_keys else parts)[:8]


def checked_pattern(text: Any) -> str:
    if not isinstance(text, str) or not text:
        raise InputError(r"expected a pattern in single quotes, such as 'gain = (\S+)'.")
    try:
        re.compile(text)
    except (re.error, OverflowError, RecursionError) as error:
        remedy = "Put a backslash before a bracket or a star that is meant as text."
        raise InputError(f"the pattern is broken ({error}). {remedy}") from None
    return str(text)


class _Source:
    """One text, parsed once for all its outputs."""

    def __init__(self, text: str) -> None:
        self.text, self.tables = text, Tables(text)

    @cached_property
    def document(self) -> XmlDocument:
        return XmlDocument(self.text)


def read_outputs(rules: Sequence[OutputSpec], text: Text) -> Outputs:
    sources = {name: _Source(content) for name, content in text.items() if content is not None}
    outputs: Outputs = {}
    for rule in rules:
        if rule.source not in sources:
            outputs[rule.name] = Missing(f"the command wrote no {rule.file}")
            continue
        try:
            outputs[rule.name] = _read(rule, sources[rule.source])
        except (NoCurve, NoXml, BadDate) as error:
            outputs[rule.name] = Missing(printable(f"in {rule.file or 'standard output'}, {error}"))
    return outputs


def _read(rule: OutputSpec, source: _Source) -> Any:
    text = source.text
    if rule.column is not None:
        return source.tables.curve(rule.wanted).values
    if rule.xpath is not None:
        return _by_xpath(rule, rule.xpath, source.document)
    if rule.pattern is not None:
        return _by_pattern(rule, text)
    if rule.key is not None:
        return _one_value(rule, _by_key(rule.key, text), f"there is no JSON value at '{rule.key}'", text)
    return _one_value(rule, lone_number(last_line(text)), "the last line is not a number", text)


def _one_value(rule: OutputSpec, found: Any, lack: str, text: str) -> Any:
    if isinstance(found, str) and (number := printed_number(found)) is not None:
        return number
    if found is not None:
        return as_output(found)
    ending = printable(" ".join(text[-10 * _SHOWN :].split())[-_SHOWN:])
    shown = f'which ends with "{ending}"' if ending else "which is empty"
    return Missing(f"{lack} in {rule.file or 'standard output'}, {shown}")


def _curve(rule: OutputSpec, found: list[str], finder: str) -> Any:
    if is_moment(found[0]):
        return as_curve(column_seconds(found, rule.calendar))
    numbers = list(map(printed_number, found))
    if None in numbers:
        return Missing(f"the {finder} matches {found[numbers.index(None)]!r:.60}, which is not a number")
    return as_curve(numbers)


def _by_xpath(rule: OutputSpec, xpath: str, document: XmlDocument) -> Any:
    """Reads a value or a curve from XML. One element or attribute may hold a list of numbers."""
    found = document.texts(xpath)
    if not found:
        raise NoXml(document.lack(xpath))
    items = [item for text in (found if rule.all else found[-1:]) for item in _listed(text)]
    if rule.all or len(items) > 1:
        return _curve(rule, items, "xpath")
    return (
        float(_curve(rule, items, "xpath")[0]) if is_moment(items[0]) else _one_value(rule, items[0], "", "")
    )


def _listed(text: str) -> list[str]:
    items = re.split(r",?\s+", text)
    return items if None not in map(printed_number, items) else [text]


def pattern_matches(rule: OutputSpec, text: str) -> list[re.Match[str]]:
    """Returns the matches that give the output: the last, the first after `after`, or several with `all`."""
    pattern = re.compile(rule.pattern or "", re.MULTILINE)
    if rule.after is None:
        return list(deque(pattern.finditer(text), maxlen=None if rule.all else 1))
    places = places_after(rule.after, text)
    if not places:
        raise NoCurve(f"'{rule.after}' is not found")
    if len(places) == 1 or not rule.all:
        return _matches_from(pattern, text, places[-1], len(text))[: None if rule.all else 1]
    firsts = []
    for start, stop in zip(places, [*places[1:], len(text)], strict=True):
        if not (matches := _matches_from(pattern, text, start, stop)):
            line = text.count("\n", 0, start) + 1
            raise NoCurve(
                f"the pattern matches nothing between the '{rule.after}' at line {line} and the next"
            )
        firsts.append(matches[0])
    return firsts


def _matches_from(pattern: re.Pattern[str], text: str, place: int, stop: int) -> list[re.Match[str]]:
    """Returns the matches whose value stands after `place`. The pattern may begin earlier in that line."""
    matches = pattern.finditer(text, text.rfind("\n", 0, place) + 1, stop)
    return [match for match in matches if match.start(min(pattern.groups, 1)) >= place]


def _by_pattern(rule: OutputSpec, text: str) -> Any:
    found = [match[min(match.re.groups, 1)] for match in pattern_matches(rule, text)]
    trimmed = [(one or "").strip().rstrip(",;") for one in found]  # \S+ takes the punctuation after a number
    if found and rule.all:
        is_cut = text.startswith(CUT_MARK)
        return Missing("the text is too long to take whole") if is_cut else _curve(rule, trimmed, "pattern")
    lack = "the pattern matches nothing" + (f" after '{rule.after}'" if rule.after else "")
    if not found:
        return _one_value(rule, None, lack, text)
    return _one_value(rule, found[0] if printed_number(trimmed[0]) is None else trimmed[0], lack, text)


def _by_key(key: str, text: str) -> Any:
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
