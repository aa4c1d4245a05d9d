"""How a key is declared, and how a mapping is checked against a class of such keys."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

from nrsa_cli.common.shapes import Shape
from nrsa_cli.config.places import ConfigBlock, PlacedError, at, duplicate_key
from nrsa_cli.errors import InputError, unknown

# The Python entry points that can take a key as an argument.
MINIMIZE, OPTIMIZER = "minimize", "Optimizer"
_SPELLINGS = {"x0": "start", "maximise": "maximize", "constraint": "constraints", "template": "templates"}


def as_given(value: object) -> object:
    return value


class Kind(NamedTuple):
    """A kind of value. Its converters raise InputError."""

    shape: Shape
    from_config: Callable[[object], Any] = as_given
    from_python: Callable[[object], Any] | None = None  # if a value from Python needs another converter


class Key(NamedTuple):
    name: str
    kind: Kind
    meaning: str
    default: object
    in_python: tuple[str, ...]

    @property
    def may_be_empty(self) -> bool:
        return self.default is None


def declare(kind: Kind, meaning: str, default: object = None, in_python: tuple[str, ...] = ()) -> Any:
    """Declares a field of a class of keys. One whose default is MISSING must be given."""
    return field(default=default, metadata={"key": (kind, meaning, default, in_python)})


@dataclass(frozen=True, kw_only=True)
class Keys:
    """The checked values of one mapping."""

    given: frozenset[str] = frozenset()  # the keys that were written

    @classmethod
    def declared(cls) -> dict[str, Key]:
        """Returns the keys by name. A field whose name Python reserves has a trailing underscore."""
        keys = (Key(one.name.rstrip("_"), *one.metadata["key"]) for one in fields(cls) if one.metadata)
        return {one.name: one for one in keys}

    @classmethod
    def misplaced(cls, name: str) -> InputError | None:
        """Returns the error for a key that belongs somewhere else, or None."""
        return None

    def with_changes(self, **changes: Any) -> Self:
        return replace(self, given=self.given | changes.keys(), **changes)


def standard_key(written: str) -> str:
    name = written.strip().lower().replace("-", "_")
    return _SPELLINGS.get(name, name)


def with_keys(block: ConfigBlock, spell: Callable[[str], str]) -> ConfigBlock:
    """Returns the block with each key in its standard spelling."""
    spelled = ConfigBlock(block.place)
    for written, value in block.items():
        if (name := spell(written)) in spelled:
            raise duplicate_key(written, block.places[written], spelled.places[name])
        spelled.put(name, value, block.places[written])
    return spelled


def validate[Checked: Keys](keys: type[Checked], block: ConfigBlock, from_python: bool = False) -> Checked:
    block, declared = with_keys(block, standard_key), keys.declared()
    for name in (name for name in block if name not in declared):
        with at(block.places[name]):
            raise keys.misplaced(name) or unknown("key", name, declared)
    values, field_names = {}, {one.name.rstrip("_"): one.name for one in fields(keys)}
    for name, one in declared.items():
        if name not in block and one.default is MISSING:
            raise PlacedError(f"{block.place}: the key '{name}' is missing. Add it.")
        if name in block and not (block[name] is None and one.may_be_empty):
            convert = (from_python and one.kind.from_python) or one.kind.from_config
            with at(block.place_of(name)):
                values[field_names[name]] = convert(block[name])
    return keys(given=frozenset(block), **values)
