"""Finds values in an XML document by the part of XPath that ElementTree knows, and a last step @name.

ElementTree counts a position among all siblings with one tag, whatever was selected before it. So the steps
are followed here, and it only tests the other predicates.
"""

import re
from functools import cached_property
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from nrsa_cli.errors import InputError

_LAST_STEP = re.compile(r"(.*?)(?:(/*)(?:@([\w.-]+)|(?<=/)text\(\)))?", re.DOTALL)
_PREDICATE = re.compile(r"""\[(?:'[^']*'|"[^"]*"|[^\]])*\]""")
_STEP = re.compile(rf"(/*)([^/\[]+)((?:\s*{_PREDICATE.pattern})*)")
_POSITION = re.compile(r"\[\s*(?:(\d+)|last\(\)\s*(?:-\s*(\d+))?)\s*\]")
_PREFIX = re.compile(r"""('[^']*'|"[^"]*")|[^\W\d][\w.-]*:(?=[^\W\d])|\{[^{}]*\}""")


class NoXml(Exception):
    """The text is no whole XML document."""


def checked_xpath(text: object) -> str:
    remedy = "Write a path such as './/trip/@delay' or \"//node[@id='3']/depth\", with no functions."
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"expected a path in quotes. {remedy}")
    path, _ = _parts(text)
    try:
        if re.search(r"[|()<>,]|::|\s(and|or)\s", re.sub(r"""'[^']*'|"[^"]*"|last\(\)""", "", path)):
            raise SyntaxError
        Element("document").findall(path)
    except SyntaxError, KeyError, TypeError:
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
        self._top = Element("document")
        self._top.append(self._root)

    def texts(self, xpath: str) -> list[str]:
        """Returns the text of each match, in order. A path may start below the root element, or name it."""
        path, attribute = _parts(xpath)
        starts = [self._top] if xpath.startswith(("/", ".//")) else [self._root, self._top]
        elements = next(filter(None, (self._found(start, path) for start in starts)), [])
        if attribute is None:
            if xpath.endswith("//text()"):
                return list(filter(None, map(_own_text, elements)))
            return [_own_text(one) or " ".join(" ".join(one.itertext()).split()) for one in elements]
        return [element.attrib[attribute].strip() for element in elements if attribute in element.attrib]

    def _found(self, start: Element, path: str) -> list[Element]:
        """Returns the elements at a path, each once, and in the document's order."""
        elements = [start]
        for slashes, name, predicates in _STEP.findall(path):
            if slashes == "//":
                elements = list(dict.fromkeys(inner for one in elements for inner in one.iter()))
            groups = [self._selected(element, name.strip()) for element in elements]
            for predicate in _PREDICATE.findall(predicates):
                groups = [_filtered(group, predicate) for group in groups if group]
            elements = sorted({one for group in groups for one in group}, key=self._places.__getitem__)
        return elements

    def _selected(self, element: Element, name: str) -> list[Element]:
        if name == "..":
            return [] if element is self._top else [self._parents[element]]
        return element.findall(name)

    @cached_property
    def _places(self) -> dict[Element, int]:
        return {element: place for place, element in enumerate(self._top.iter())}

    @cached_property
    def _parents(self) -> dict[Element, Element]:
        return {child: parent for parent in self._top.iter() for child in parent}

    def why_no_match(self, xpath: str) -> str:
        """Says what the document does hold, for a path that matches nothing."""
        path, attribute = _parts(xpath)
        found = self._found(self._top, path) if attribute else []
        if (element := next((one for one in found if one is not self._top), None)) is not None:
            return f"<{element.tag}> has no '{attribute}', but {', '.join(element.attrib) or 'no attribute'}"
        tags = ", ".join(dict.fromkeys(element.tag for element in self._root.iter()))
        return f"the xpath matches nothing among the elements {tags:.300}"


def _filtered(elements: list[Element], predicate: str) -> list[Element]:
    if position := _POSITION.fullmatch(predicate):
        number = int(position[1]) if position[1] else len(elements) - int(position[2] or 0)
        return elements[number - 1 : number] if number > 0 else []
    return [element for element in elements if element.find(f".{predicate}") is not None]


def _own_text(element: Element) -> str:
    """Returns an element's text without that of its children."""
    pieces = (piece.strip() for piece in (element.text, *(child.tail for child in element)) if piece)
    return " ".join(filter(None, pieces))


def _parts(xpath: str) -> tuple[str, str | None]:
    """Returns the path to the elements, and the attribute's name."""
    match = _LAST_STEP.fullmatch(_PREFIX.sub(lambda found: found[1] or "", xpath.strip()))
    assert match is not None
    path = match[1] + ("//." if match[2] == "//" else "")
    return f".{path}" if path.startswith("/") else path or ".", match[3]
