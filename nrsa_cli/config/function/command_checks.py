"""Checks a command's placeholders, and notices what only a shell would understand."""

import re
from collections.abc import Sequence

from nrsa_cli.common.system import host
from nrsa_cli.config.kinds import no_shell
from nrsa_cli.errors import InputError, caution, unknown
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.variables import Variable
from nrsa_cli.simulator.placeholders import (
    PLACEHOLDER,
    WrittenValue,
    all_axes_format,
    formatted,
    split_placeholder,
)

_OPERATOR = re.compile(r"\d?>>?(&\d|[\w./][\w./-]*)?|<|\|\|?|&&?|&>")
_SHELL_VARIABLE = re.compile(r"\$\{?(HOME|PWD|USER|TMPDIR|[A-Z]+_[A-Z_]+)\b.*")
_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "cmd", "powershell", "pwsh")


def used_variables(command: Sequence[str], space: Space, others: Sequence[str], place: str) -> set[str]:
    """Returns the names that have a placeholder. Raises InputError for one that must be a mistake.

    `others` are the further names that have a value: a case's values, and the seed.
    """
    variables, used = dict(zip(space.names, space.variables, strict=True)), set[str]()
    for argument in command:
        if not space.named and (form := all_axes_format(argument)) is not None:
            used |= variables.keys()
            _check_format(space.variables[0], form, place)
            continue
        for match in PLACEHOLDER.finditer(argument):
            name, form = split_placeholder(match[2] or "", [*variables, *others])
            if name in variables:
                used.add(name)
                _check_format(variables[name], form, place)
            elif name in others:
                used.add(name)
            elif not argument[: match.start()].endswith("$"):
                _refuse_unknown(name, space)
    for argument in command[1:]:
        _check_shell_habits(argument, space.names, used, place)
        if host.program_name(command[0]).lower() not in _SHELLS and (
            _OPERATOR.fullmatch(argument) or _SHELL_VARIABLE.fullmatch(argument)
        ):
            caution(f"{place}: {no_shell(argument)}")
    return used


def has_formats(command: Sequence[str], space: Space) -> bool:
    insides = [match[2] or "" for argument in command for match in PLACEHOLDER.finditer(argument)]
    names = space.names if space.named else [*space.names, "x"]
    return any(split_placeholder(inside, names)[1] for inside in insides)


def _refuse_unknown(inside: str, space: Space) -> None:
    name = re.sub(r":[<>^+ ]?\d*(\.\d+)?[dfeEg]$", "", inside)
    if name.isidentifier():
        remedy = f"Use a variable's name, or write {{{{{inside}}}}} to pass the braces on."
        remedy = "With 'noisy: true', each call gets a seed." if name == "seed" else remedy
        raise unknown("placeholder", name, space.names, remedy)


def _check_format(variable: Variable, form: str, place: str) -> None:
    if not form:
        return
    top = variable.top(100)
    values = variable.choices[:1000] or [variable.value(i, 100) for i in range(min(top + 1, 1000))]
    try:
        texts = {formatted(WrittenValue(value, ""), form) for value in values}
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{{{variable.name}:{form}}} is no format for its values ({error}). Try :g or :.3f."
        ) from None
    if len(texts) < len(values) and (variable.choices or variable.step):
        caution(
            f"{place}: {{{variable.name}:{form}}} gives several values the same text, so that they are one "
            "input. Show more digits, or use a larger step."
        )


def _check_shell_habits(argument: str, names: Sequence[str], used: set[str], place: str) -> None:
    for name in (name for name in names if name in argument):
        word = re.escape(name)
        with_dollar = re.search(rf"\$\{{{word}\}}", argument)
        unfilled = re.search(
            rf"\${word}\b|(?<!\{{)\{{(\s+{word}\s*|{word}\s+|{word}![rs])\}}|%{word}%", argument
        )
        doubled = re.search(rf"\{{\{{\s+{word}\s+\}}\}}", argument)
        if not (found := with_dollar or (name not in used and (unfilled or doubled))):
            continue
        advice = f"'{found[0]}' is not filled in as meant, for there is no shell. Write {{{name}}}."
        if " " not in argument.replace(found[0], ""):
            raise InputError(advice)
        caution(f"{place}: {advice}")  # inside a script, it may be the script's own variable
