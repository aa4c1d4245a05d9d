"""Finds values in an XML document by the part of XPath that ElementTree knows, and a last step @name."""

import re
from xml.etree import ElementTree

from nrsa_cli.errors import InputError

_LAST_STEP = re.compile(r"(.*?)(?:(/*)@([\w.-]+)|/text\(\))?", re.DOTALL)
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

    def why_no_match(self, xpath: str) -> str:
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
