"""Writes records as plain dicts and lists, and reads them back by their type annotations.

A field that has its default is left out, so a record can gain a field without outdating what was written. The
names of the fields are part of the formats, since manifests and pickles hold them.
"""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, Union, get_args, get_origin, get_type_hints


class _RecordField(NamedTuple):
    name: str
    kind: Any
    default: Any


@cache
def _fields_of(kind: Any) -> list[_RecordField]:
    """Returns the fields of a dataclass or a named tuple, and none for any other type."""
    if is_dataclass(kind):
        defaults = {
            f.name: f.default if f.default_factory is MISSING else f.default_factory() for f in fields(kind)
        }
    else:
        defaults = {name: kind._field_defaults.get(name, MISSING) for name in getattr(kind, "_fields", ())}
    hints = get_type_hints(kind) if defaults else {}
    return [_RecordField(name, hints[name], default) for name, default in defaults.items()]


def _without_none(kind: Any) -> Any:
    """Returns X for `X | None`, and Any for a union of several other types."""
    if get_origin(kind) not in (Union, UnionType):
        return kind
    others = [one for one in get_args(kind) if one is not type(None)]
    return others[0] if len(others) == 1 else Any


def _item_kinds(kind: Any, count: int) -> tuple[Any, ...]:
    kinds = get_args(kind)
    return kinds[:1] * count if kinds[-1] is Ellipsis else kinds


def as_plain(value: Any, kind: Any, leaf: Callable[[Any], Any]) -> Any:
    """Returns a value as plain data. `leaf` converts whatever holds no record, such as a user's choice."""
    kind = _without_none(kind)
    if value is None:
        return None
    if own := _fields_of(kind):
        parts = ((field, getattr(value, field.name)) for field in own)
        return {f.name: as_plain(part, f.kind, leaf) for f, part in parts if not _is_default(part, f.default)}
    if get_origin(kind) is tuple:
        return [as_plain(*pair, leaf) for pair in zip(value, _item_kinds(kind, len(value)), strict=True)]
    if get_origin(kind) in (Mapping, dict):
        return {name: as_plain(item, get_args(kind)[1], leaf) for name, item in value.items()}
    return str(value) if kind is Path else leaf(value)


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and bool(value == default)


def from_plain(data: Any, kind: Any) -> Any:
    """Undoes `as_plain`. A record may also be a list of its fields. Raises TypeError or ValueError."""
    kind = _without_none(kind)
    if data is None:
        return data
    if own := _fields_of(kind):
        named = data if isinstance(data, dict) else {f.name: item for f, item in zip(own, data, strict=False)}
        kinds = {field.name: field.kind for field in own}
        return kind(**{name: from_plain(item, kinds.get(name, Any)) for name, item in named.items()})
    if get_origin(kind) is tuple:
        pairs = zip(data, _item_kinds(kind, len(data)), strict=True)
        return tuple(from_plain(*pair) for pair in pairs)
    if get_origin(kind) in (Mapping, dict):
        return {name: from_plain(item, get_args(kind)[1]) for name, item in data.items()}
    return Path(data) if kind is Path else data
