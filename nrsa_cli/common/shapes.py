"""The shapes that a config's values can have, as pieces of a JSON Schema."""

from typing import Any, NamedTuple

Shape = dict[str, Any]


class KeyDescription(NamedTuple):
    """What the schema and the manual say of a key.

    It serves by itself for a mapping that has its own parser. Keys that `validate` checks use `declare`.
    """

    shape: Shape
    meaning: str


def any_of(*shapes: Shape) -> Shape:
    return {"anyOf": list(shapes)}


def list_of(shape: Shape) -> Shape:
    return {"type": "array", "items": shape}


def one_or_more(shape: Shape) -> Shape:
    return any_of(shape, list_of(shape))


def by_name(shape: Shape) -> Shape:
    return {"type": "object", "additionalProperties": shape}


def with_keys(**shapes: Shape) -> Shape:
    return {"type": "object", "properties": shapes, "additionalProperties": False}


def one_of(*words: str) -> Shape:
    return {"enum": list(words)}


def defined(name: str) -> Shape:
    return {"$ref": f"#/definitions/{name}"}


ANY: Shape = {}
EMPTY, TEXT, FLAG = {"type": "null"}, {"type": "string"}, {"type": "boolean"}
WORD = {"type": ["string", "number", "boolean"]}
# YAML 1.1 takes 4e4 for text.
NUMBER = {"type": ["number", "string"], "pattern": r"^[-+]?[\d_.]+([eE][-+]?\d+)?$"}
AMOUNT = {"type": ["number", "string"], "pattern": r"^[\d.]"}  # with a unit or a percent sign
