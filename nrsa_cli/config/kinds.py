"""The kinds of value that keys take: each with its shape, and how it is read from a config or from Python."""

import os
import re
from collections.abc import Mapping
from dataclasses import MISSING, dataclass
from pathlib import Path

from nrsa_cli.common import limits, shapes
from nrsa_cli.common.dates import DAY_FIRST, MONTH_FIRST
from nrsa_cli.common.scalars import (
    to_amount,
    to_bool,
    to_float,
    to_int,
    to_seconds,
    to_share,
)
from nrsa_cli.common.system import host
from nrsa_cli.config.declarations import Keys, Kind, as_given, declare, validate
from nrsa_cli.config.places import ConfigBlock, ConfigList
from nrsa_cli.errors import InputError, caution, unknown
from nrsa_cli.problems.variables import as_written


def to_text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError("expected text. Put it in quotes if it holds ':', '#', '[' or '{'.")
    if len(value) > limits.TEXT or any(character < " " for character in value.strip()):
        raise InputError(f"expected one line of at most {limits.TEXT:,} characters.")
    return str(value).strip()


def to_block(value: object) -> ConfigBlock:
    if not isinstance(value, ConfigBlock):
        raise InputError("expected a mapping, such as {d: 100}, with a space after each colon.")
    return value


def listed(value: object) -> list[object]:
    if value is None or value == []:
        raise InputError("this is empty. Give one value or a list.")
    if isinstance(value, ConfigList) and value.stray_comma:
        caution(value.comma_advice)
    return value if isinstance(value, list) else [value]


def series(value: object) -> list[object]:
    """Returns the values of a scalar, a list, or a range {from, to, step} with both ends included."""
    if not isinstance(value, ConfigBlock):
        values = listed(value)
        count = len(values)
    else:
        span = validate(Range, value)
        first, last, step = as_written(span.from_), as_written(span.to), as_written(span.step)
        if step == 0 or (last - first) / step < 0:
            raise InputError("the step never leads from 'from' to 'to'. Check its sign, and the two ends.")
        count = int((last - first) / step) + 1
        values = [float(first + k * step) for k in range(min(count, limits.SWEEP_VALUES))]
    if count > limits.SWEEP_VALUES:
        raise InputError(f"there are more values than the limit of {limits.SWEEP_VALUES:,}. Use fewer.")
    return values


def to_arguments(value: object) -> list[str]:
    if isinstance(value, str):
        value = _words(value)
    if not isinstance(value, list) or not value or not all(isinstance(item, str) for item in value):
        raise InputError(
            'expected a list of arguments, with placeholders in quotes: [./simulate, "{radius}"].'
        )
    if not value[0] or any("\0" in item for item in value):
        raise InputError("the program's name is empty, or an argument holds a null character.")
    return [str(item) for item in value]


def _words(line: str) -> list[str]:
    """Splits a line as a shell would, and refuses pipes, redirections and the like."""
    try:
        words = host.split_command(line.replace("\\\n", ""))
    except ValueError as error:
        raise InputError(f"this cannot be split into words ({error}). Check its quotes.") from None
    unquoted = re.sub(r"""\\.|'[^']*'|"[^"]*"|\{[^{}]*\}""", "", line)
    if operator := re.search(r"[<>|&;`]+", unquoted):
        raise InputError(no_shell(operator[0]))
    return words


def as_block(value: object) -> ConfigBlock:
    """Converts a Python mapping, which has no line numbers."""
    if not isinstance(value, Mapping):
        raise InputError(f"expected a dict by name, not {value!r:.60}.")
    block = ConfigBlock("")
    for name, item in value.items():
        block.put(str(name), item, "")
    return block


def as_formulas(outputs: object) -> ConfigBlock:
    """Converts `outputs` from Python. There is no printed text to search, so a string is a formula."""
    specs = as_block(outputs).items()
    return as_block(
        {name: as_block(one if isinstance(one, Mapping) else {"formula": one}) for name, one in specs}
    )


def as_table(value: object) -> object:
    """Returns a path or a DataFrame."""
    return Path(value).expanduser() if isinstance(value, str | os.PathLike) else value


def _distance(value: object) -> float:
    if (number := to_float(value)) < 0:
        raise InputError(f"must be at least 0, not {value}.")
    return number


def _delay(value: object) -> float:
    """Returns a time that may be 0."""
    return 0.0 if re.fullmatch(r"0+\.?0*\s*[a-z]*", str(value).strip()) else to_seconds(value)


def whole(low: int, high: int) -> Kind:
    return Kind(shapes.NUMBER, lambda value: to_int(value, low, high))


def wholes(high: int) -> Kind:
    shape = shapes.any_of(shapes.NUMBER, shapes.list_of(shapes.NUMBER), shapes.defined("range"))
    return Kind(shape, lambda value: list(dict.fromkeys(to_int(item, 1, high) for item in series(value))))


def word(*words: str) -> Kind:
    def chosen(value: object) -> str:
        if str(value).lower() not in words:
            raise unknown("value", value, words)
        return str(value).lower()

    return Kind(shapes.one_of(*words), chosen)


def mapping(shape: shapes.Shape) -> Kind:
    return Kind(shapes.by_name(shape), to_block, as_block)


def entries(shape: shapes.Shape) -> Kind:
    return Kind(shapes.one_or_more(shape), listed)


TEXT = Kind(shapes.TEXT, to_text, as_given)
NAME = Kind(shapes.WORD, to_text, lambda value: str(value) if value else None)
TEXTS = Kind(shapes.one_or_more(shapes.TEXT), lambda value: [to_text(item) for item in listed(value)])
FLAG = Kind(shapes.FLAG, to_bool, bool)
NUMBER, DISTANCE = Kind(shapes.NUMBER, to_float), Kind(shapes.NUMBER, _distance)
TIME = Kind(shapes.AMOUNT, to_seconds)
DELAY = Kind(shapes.AMOUNT, _delay)
AMOUNT = Kind(shapes.AMOUNT, to_amount)
SHARE = Kind(shapes.AMOUNT, to_share)
DATE_ORDER, YEAR = word(DAY_FIRST, MONTH_FIRST), whole(1, 9999)
COMMAND = Kind(shapes.any_of(shapes.TEXT, shapes.list_of(shapes.WORD)), to_arguments)


@dataclass(frozen=True, kw_only=True)
class Range(Keys):
    from_: float = declare(NUMBER, "The first value.", MISSING)
    to: float = declare(NUMBER, "The last value.", MISSING)
    step: float = declare(NUMBER, "The distance between two values.", 1.0)


def no_shell(word: str) -> str:
    return (
        f"there is no shell, so '{word}' would go to the program as it stands. Remove it, or put the line in "
        "a script, or write [sh, -c, '…']."
    )
