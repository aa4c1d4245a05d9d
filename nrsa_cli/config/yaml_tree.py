"""Reads YAML into mappings and lists that know their lines. Scalars stay text, to be read by type.

`read_yaml` has PyYAML compose the nodes, and builds the tree from them. The last functions protect formulas
from YAML, which would split {formula: max(a, b)} at the comma, or fold its lines.
"""

import itertools
import re
from pathlib import Path
from typing import Any

import yaml

from nrsa_cli.common import limits
from nrsa_cli.common.scalars import Bare
from nrsa_cli.common.text import read_text
from nrsa_cli.config.places import ConfigBlock, ConfigList, PlacedError, at, comma_advice, duplicate_key
from nrsa_cli.errors import InputError

_FORMULA_KEY = re.compile(
    r"(?<=[{,])\s*(?:formula|when)\s*:\s+|^\s*rules\s*:\s*\[\s*|(?<=[{,])\s*rules\s*:\s*\[\s*"
)
_QUOTED = re.compile(r"'(?:[^']|'')*'|\"(?:[^\"\\]|\\.)*\"")
_OPENING, _CLOSING = "([{", ")]}"

_NULLS = ("", "~", "null", "Null", "NULL")
_TAGS = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)")
_UNTAGGED = "untagged"


class _Loader(yaml.SafeLoader):
    depth = 0

    def resolve(self, kind: object, value: object, implicit: object) -> str:
        return _UNTAGGED

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node:
        self.depth += 1
        if self.depth > limits.CONFIG_DEPTH:
            raise InputError(f"nesting is past the limit of {limits.CONFIG_DEPTH} levels. Flatten it.")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def fetch_more_tokens(self) -> None:
        # The scanner runs ahead of the composer, and slows down badly on deep brackets.
        if self.flow_level > limits.CONFIG_DEPTH:
            raise InputError(f"nesting is past the limit of {limits.CONFIG_DEPTH} levels. Flatten it.")
        super().fetch_more_tokens()


def read_yaml(path: Path) -> ConfigBlock:
    text = read_text(path, limits.CONFIG_BYTES)
    with at(str(path)):
        documents = [_TreeBuilder(path).build(node, 0) for node in _compose(path, text)]
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError("the file holds several YAML documents. Put each in a file of its own.")
        if not documents or not isinstance(documents[0], ConfigBlock):
            raise InputError("expected lines of 'key: value', such as 'function: f1'.")
    return documents[0]


def _compose(path: Path, text: str) -> list[yaml.Node]:
    # Tabs between tokens and no-break spaces come with pasted text; YAML takes neither for a space.
    lines = [re.sub(r"^[ \xa0]+", lambda match: " " * len(match[0]), line) for line in text.split("\n")]
    lines = [
        re.sub(r"(?<=[:,-])\xa0", " ", line) if "'" not in line and '"' not in line else line
        for line in lines
    ]
    lines = [quoted_formulas(line) for line in lines]
    for _ in range(1000):
        try:
            return list(yaml.compose_all("\n".join(lines), _Loader))
        except yaml.MarkedYAMLError as error:
            mark = error.problem_mark
            row = min(mark.line if mark else 0, len(lines) - 1)
            line = lines[row]
            if re.match(r" *\t\s*[^\s#]", line):
                raise PlacedError(f"{path}, line {row + 1}: a tab in the indentation. Use spaces.") from None
            if mark and line[mark.column : mark.column + 1] == "\t":
                lines[row] = f"{line[: mark.column]} {line[mark.column + 1 :]}"
                continue
            begun = (
                f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
            )
            remedy = "Check the indentation, brackets and quotes."
            if re.search(r'"(\w:|\.*|~)\\', line):
                remedy = "Put a path with backslashes in single quotes, and a command in brackets."
            raise PlacedError(
                f"{path}, line {row + 1}: broken YAML: {error.problem}{begun}. {remedy}"
            ) from None
        except yaml.reader.ReaderError as error:
            row = text.count("\n", 0, error.position)
            raise PlacedError(f"{path}, line {row + 1}: a control character. Remove it.") from None
    raise InputError("the file is full of tabs. Use spaces.")


class _TreeBuilder:
    def __init__(self, path: Path) -> None:
        self._path, self._values = path, 0

    def _place(self, node: yaml.Node) -> str:
        return f"{self._path}, line {node.start_mark.line + 1}"

    def build(self, node: yaml.Node, depth: int) -> Any:
        self._values += 1
        if self._values > limits.CONFIG_VALUES or depth > limits.CONFIG_DEPTH:
            raise InputError(
                f"with its aliases expanded, the file is past the limit of {limits.CONFIG_VALUES:,} values "
                f"or {limits.CONFIG_DEPTH} levels. Use fewer aliases."
            )
        if node.tag != _UNTAGGED and not _TAGS.fullmatch(node.tag):
            raise PlacedError(f"{self._place(node)}: the YAML tag '{node.tag}' is not supported. Remove it.")
        if isinstance(node, yaml.SequenceNode):
            listing = ConfigList(self.build(child, depth + 1) for child in node.value)
            listing.stray_comma = _stray_comma(node.value)
            return listing
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, depth)
        if getattr(node, "style", None) or node.tag.endswith(":str"):
            return node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # JSON's pairs
        return None if node.value in _NULLS else Bare(node.value)

    def _mapping(self, node: yaml.MappingNode, depth: int) -> ConfigBlock:
        block, merged = ConfigBlock(self._place(node)), []
        for (_, before), (key_node, after) in itertools.pairwise(node.value):
            if after.value == "" and (written := _joined_by_comma(before, key_node)):
                raise PlacedError(f"{self._place(key_node)}: {comma_advice(written)}")
        for key_node, value_node in node.value:
            keep_line_ends(key_node, value_node)
            key, place, value = key_node.value, self._place(key_node), self.build(value_node, depth + 1)
            if not isinstance(key, str):
                raise PlacedError(f"{place}: a key must be plain text. Quote anything that starts with '{{'.")
            if key == "<<":
                merged += value if isinstance(value, list) else [value]
                if not all(isinstance(source, ConfigBlock) for source in merged):
                    raise PlacedError(f"{place}: '<<' merges mappings only. Point it at one.")
            elif key in block:
                raise duplicate_key(key, place, block.places[key])
            else:
                block.put(key, value, place)
        for source in merged:
            own = {key.lower() for key in block}
            for key in source:
                if key.lower() not in own:
                    block.put(key, source[key], source.places[key])
        return block


def _joined_by_comma(left: yaml.Node, right: yaml.Node) -> str | None:
    """Returns the two nodes as typed, if they are unquoted digits with only a comma between them."""
    if not all(isinstance(node, yaml.ScalarNode) and not node.style for node in (left, right)):
        return None
    touches = right.start_mark.index == left.end_mark.index + 1
    is_numeric = re.search(r"(^|[\s;+-])\d+$", left.value) and right.value[:1].isdigit()
    return f"{left.value},{right.value}" if touches and is_numeric else None


def _stray_comma(nodes: list[yaml.Node]) -> str | None:
    """Returns a number that a comma seems to have split, as in [0,5, 1,5] or [1,000], but not [1,2,5]."""
    joined = [_joined_by_comma(left, right) for left, right in itertools.pairwise(nodes)]
    has_spaces = any(
        right.start_mark.index > left.end_mark.index + 1 for left, right in itertools.pairwise(nodes)
    )
    for written in filter(None, joined):
        if has_spaces or ";" in written or re.search(r",0\d\d$", written):
            return written
    return None


def quoted_formulas(line: str) -> str:
    position = 0
    while key := _FORMULA_KEY.search(line, position):
        position = key.end()
        if _is_inside_text(line[:position]):
            continue
        line, position = _with_quotes(line, position)
        while "[" in key[0] and (comma := re.compile(r"\s*,\s*").match(line, position)):
            line, position = _with_quotes(line, comma.end())
    return line


def _is_inside_text(beginning: str) -> bool:
    return bool(re.search(r"['\"#]", _QUOTED.sub("", beginning)))


def _with_quotes(line: str, start: int) -> tuple[str, int]:
    """Returns the line with the item at `start` quoted if need be, and the position where the item ends."""
    end = _end_of_item(line, start)
    item = line[start:end].rstrip()
    if end == len(line) or _QUOTED.fullmatch(item) or not re.search(r"[,\[\]]|^['\"]", item):
        return line, end
    quoted = "'" + item.replace("'", "''") + "'"
    return line[:start] + quoted + line[end:], start + len(quoted)


def _end_of_item(line: str, position: int) -> int:
    depth = 0
    while position < len(line):
        if text := _QUOTED.match(line, position):
            position = text.end()
            continue
        if depth == 0 and line[position] in ",]}":
            break
        depth += (line[position] in _OPENING) - (line[position] in _CLOSING)
        position += 1
    return position


def keep_line_ends(key: yaml.Node, value: yaml.Node) -> None:
    """Restores the line end after each comment in a formula. Once folded, a comment would hide the rest."""
    if not isinstance(key.value, str) or key.value.lower() not in ("formula", "when", "rules"):
        return
    for node in value.value if isinstance(value, yaml.SequenceNode) else [value]:
        if isinstance(node, yaml.ScalarNode) and node.style in (">", "'", '"') and node.start_mark.buffer:
            written = node.start_mark.buffer[node.start_mark.pointer : node.end_mark.pointer]
            for comment in re.findall(r"#.*?(?=\s*\n)", written):
                comment = comment.replace("''", "'") if node.style == "'" else comment
                node.value = node.value.replace(f"{comment} ", f"{comment}\n", 1)
