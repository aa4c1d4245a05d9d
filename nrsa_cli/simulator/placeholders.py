"""Puts a point's values into a command line. No shell is involved."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from nrsa_cli.common.digests import digest
from nrsa_cli.common.user_code import UserCode

PLACEHOLDER = re.compile(r"\{\{([^{}]+)\}\}|\{([^{}]+)\}")
ALL_AXES = "{x}"

PointValues = Mapping[str, object] | Sequence[object]  # by name, or by axis for plain bounds


class WrittenValue(NamedTuple):
    """A variable's value, and the text that a program gets for it."""

    value: Any
    text: str


@dataclass(frozen=True)
class CodeWithDerivedInput(UserCode):
    """A command whose input depends on more than its own text and files say.

    An edit of a formula that it is given changes its results. And earlier releases passed {v?} on as text.
    """

    formulas: tuple[tuple[str, str], ...] = ()  # name and text

    @property
    def fingerprint(self) -> str:
        return digest([super().fingerprint, self.formulas])[:12]


def written_values(
    point: PointValues, spellings: Sequence[tuple[str, str, str]] = ()
) -> dict[str, WrittenValue]:
    """Returns each variable's value and text. A spelling is (variable, a choice's repr, its typed text)."""
    typed = {(name, choice): text for name, choice, text in spellings}
    pairs = point.items() if isinstance(point, Mapping) else ((f"x{i}", x) for i, x in enumerate(point, 1))
    values = {}
    for name, value in pairs:
        values[name] = WrittenValue(value, typed.get((name, repr(value)), _plain_text(value)))
    return values


def _plain_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def computed_value(value: object) -> WrittenValue:
    """Returns a formula's value. Formulas compute in floats, but a program that wants a count needs 8."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    value = value.tolist() if hasattr(value, "tolist") else value
    return WrittenValue(value, "" if value is None else _plain_text(value))


class Placeholder(NamedTuple):
    """The parts of {v}, {v:.2f} or {v?}."""

    name: str
    form: str = ""
    is_optional: bool = False


def placeholder_of(inside: str, names: Collection[str]) -> Placeholder:
    """Parses what stands between braces. If that has none of the names, all of it is returned as the name."""
    name, _, form = inside.rpartition(":")
    for found in (
        Placeholder(inside),
        Placeholder(inside.removesuffix("?"), "", True),
        Placeholder(name, form.removesuffix("?"), form.endswith("?")),
        Placeholder(name.removesuffix("?"), form, True),
    ):
        if found.name in names:
            return found
    return Placeholder(inside)


def _meant(match: re.Match[str], names: Collection[str], formulas: Collection[str]) -> Placeholder | None:
    """Returns the placeholder at a match, if it is one. ${r} of a formula, and ${v?}, are a shell's own."""
    found = placeholder_of(match[2] or "", {*names, *formulas} if formulas else names)
    if match.string[: match.start()].endswith("$") and (found.is_optional or found.name in formulas):
        return None
    return found if found.name in names or found.name in formulas else None


def placeholders_in(
    words: Sequence[str], names: Collection[str], formulas: Collection[str] = ()
) -> Iterator[Placeholder]:
    matches = (match for word in words for match in PLACEHOLDER.finditer(word))
    return filter(None, (_meant(match, names, formulas) for match in matches))


def filled_arguments(
    command: Sequence[str],
    point: PointValues,
    spellings: Sequence[tuple[str, str, str]] = (),
    extras: Mapping[str, WrittenValue] | None = None,
    appends: bool = True,
    formulas: Collection[str] = (),
) -> list[str]:
    """Returns the command line for a point. `extras` are a case's values, the seed, and those of `formulas`.

    Plain bounds go to {x1}, {x2}, …, or all to {x}. With `appends`, they otherwise go to the end.
    """
    named, variables = isinstance(point, Mapping), written_values(point, spellings)
    values = {**variables, **(extras or {})}

    def fill(match: re.Match[str]) -> str:
        if match[1] is not None:
            name = placeholder_of(match[1], values).name
            name = name if name in values else name.removesuffix("?")
            return match[0][1:-1] if name.isidentifier() or name in values else match[0]
        found = _meant(match, values, formulas)
        return match[0] if found is None else formatted(values[found.name], found.form)

    def is_left_out(argument: str) -> bool:
        optional = (one.name for one in placeholders_in([argument], values, formulas) if one.is_optional)
        return "?" in argument and any(values[name].value in (None, "") for name in optional)

    if appends and not named and not has_axes(command, point, formulas):
        command = [*command, ALL_AXES]
    line: list[str] = []
    for argument in command:
        form = None if named else all_axes_format(argument)
        if form is not None:
            line += [formatted(value, form) for value in variables.values()]
        elif not is_left_out(argument):
            line.append(PLACEHOLDER.sub(fill, argument))
    return line


def has_axes(words: Sequence[str], point: PointValues, formulas: Collection[str] = ()) -> bool:
    """Whether the words have a placeholder for the point's values, or for one of these formulas."""
    found = placeholders_in(words, written_values(point) if words else {}, formulas)
    return any(found) or any(all_axes_format(word) is not None for word in words)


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
    if isinstance(value, int) and not isinstance(value, bool) and re.search(r"\.\d+$", form):
        value = float(value)  # a precision without a letter is for floats only
    return format(value, form)
