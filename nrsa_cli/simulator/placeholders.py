"""Puts a point's values into a command line. No shell is involved."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

PLACEHOLDER = re.compile(r"\{\{([^{}]+)\}\}|\{([^{}]+)\}")
ALL_AXES = "{x}"

PointValues = Mapping[str, object] | Sequence[object]  # by name, or by axis for plain bounds


class WrittenValue(NamedTuple):
    """A variable's value, and the text that a program gets for it."""

    value: Any
    text: str


def written_values(
    point: PointValues, spellings: Sequence[tuple[str, str, str]] = ()
) -> dict[str, WrittenValue]:
    """Returns each variable's value and text. A spelling is (variable, a choice's repr, its typed text)."""
    typed = {(name, choice): text for name, choice, text in spellings}
    pairs = point.items() if isinstance(point, Mapping) else ((f"x{i}", x) for i, x in enumerate(point, 1))
    values = {}
    for name, value in pairs:
        plain = str(value).lower() if isinstance(value, bool) else str(value)
        values[name] = WrittenValue(value, typed.get((name, repr(value)), plain))
    return values


def split_placeholder(inside: str, names: Sequence[str] | Mapping[str, object]) -> tuple[str, str]:
    """Splits `v` or `v:.2f` into the name and the format."""
    name, _, form = inside.rpartition(":")
    return (name, form) if inside not in names and name in names else (inside, "")


def filled_arguments(
    command: Sequence[str],
    point: PointValues,
    spellings: Sequence[tuple[str, str, str]] = (),
    extras: Mapping[str, WrittenValue] | None = None,
    appends: bool = True,
) -> list[str]:
    """Returns the command line for a point. `extras` are a case's values and the seed.

    Plain bounds go to {x1}, {x2}, …, or all to {x}. With `appends`, they otherwise go to the end.
    """
    named, variables = isinstance(point, Mapping), written_values(point, spellings)
    values = {**variables, **(extras or {})}

    def fill(match: re.Match[str]) -> str:
        name, form = split_placeholder(match[1] or match[2], values)
        if match[1] is not None:
            return match[0][1:-1] if name.isidentifier() or name in values else match[0]
        if name not in values:
            return match[0]
        return formatted(values[name], form)

    if appends and not named and not has_axes(command, point):
        command = [*command, ALL_AXES]
    line: list[str] = []
    for argument in command:
        form = None if named else all_axes_format(argument)
        if form is None:
            line.append(PLACEHOLDER.sub(fill, argument))
        else:
            line += [formatted(value, form) for value in variables.values()]
    return line


def has_axes(words: Sequence[str], point: PointValues) -> bool:
    """Whether the words have a placeholder for the point's values."""
    variables = written_values(point) if words else {}
    insides = (match[2] or "" for word in words for match in PLACEHOLDER.finditer(word))
    used = {split_placeholder(inside, variables)[0] for inside in insides}
    return not used.isdisjoint(variables) or any(all_axes_format(word) is not None for word in words)


def all_axes_format(argument: str) -> str | None:
    """Returns the format of {x} or {x:.2f}, which may be empty, or None for any other argument."""
    match = re.fullmatch(r"\{x(?::([^{}]+))?\}", argument)
    return match and (match[1] or "")


def formatted(written: WrittenValue, form: str) -> str:
    if not form or written.value is None:
        return written.text
    value = written.value
    if form.endswith("d") and isinstance(value, float) and value.is_integer():
        value = int(value)
    return format(value, form)
