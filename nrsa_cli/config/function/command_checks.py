"""Checks a command's placeholders, and notices what only a shell would understand."""

import ast
import json
import re
from collections.abc import Sequence

from nrsa_cli.common.formula import CONSTANTS, formula
from nrsa_cli.common.system import host
from nrsa_cli.config.kinds import no_shell
from nrsa_cli.errors import InputError, caution, unknown
from nrsa_cli.problems.variables import Variable
from nrsa_cli.simulator.function import Function
from nrsa_cli.simulator.placeholders import (
    PLACEHOLDER,
    WrittenValue,
    all_axes_format,
    formatted,
    placeholder_of,
    placeholders_in,
)

_OPERATOR = re.compile(r"\d?>>?(&\d|[\w./][\w./-]*)?|<|\|\|?|&&?|&>")
_SHELL_VARIABLE = re.compile(r"\$\{?(HOME|PWD|USER|TMPDIR|[A-Z]+_[A-Z_]+)\b.*")
_FORMAT = re.compile(r":[<>^+ ]?\d*(\.\d+)?[dfeEg]$")
_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "cmd", "powershell", "pwsh")


def used_variables(command: Sequence[str], function: Function, place: str) -> set[str]:
    """Returns the names that have a placeholder. Raises InputError for one that must be a mistake."""
    space, names, formulas = function.space, function.input_names, function.input_formulas
    variables, used = dict(zip(space.names, space.variables, strict=True)), set[str]()
    known = [*names, *formulas]
    for argument in command:
        if not space.named and (form := all_axes_format(argument)) is not None:
            used |= variables.keys()
            _check_format(space.variables[0], form, place)
            continue
        for name, form, is_optional in placeholders_in([argument], names, formulas):
            used.add(name)
            if name in variables:
                _check_format(variables[name], form, place, is_optional)
        for match in PLACEHOLDER.finditer(argument):
            is_known = placeholder_of(match[2] or "", known).name in known
            if not (is_known or argument[: match.start()].endswith("$")):
                _refuse_unknown(match[2] or "", function)
    _warn_of_formulas(" ".join(command), known, place)
    for argument in command[1:]:
        _check_shell_habits(argument, space.names, used, place)
        if host.program_name(command[0]).lower() not in _SHELLS and (
            _OPERATOR.fullmatch(argument) or _SHELL_VARIABLE.fullmatch(argument)
        ):
            caution(f"{place}: {no_shell(argument)}")
    return used


def has_formats(command: Sequence[str], function: Function) -> bool:
    names = function.space.names if function.space.named else [*function.space.names, "x"]
    return any(one.form for one in placeholders_in(command, names, function.input_formulas))


def _refuse_unknown(inside: str, function: Function) -> None:
    name = _FORMAT.sub("", inside.removesuffix("?"))
    if name in function.reader.names:
        raise InputError(
            f"the output '{name}' is known only after the call. Use a formula of the inputs alone."
        )
    if name.isidentifier():
        remedy = f"Use a variable's name, or write {{{{{inside}}}}} to pass the braces on."
        remedy = "With 'noisy: true', each call gets a seed." if name == "seed" else remedy
        raise unknown("placeholder", name, [*function.space.names, *function.input_formulas], remedy)


def _warn_of_formulas(line: str, names: list[str], place: str) -> None:
    """Warns of braces such as {x/2}. They may be the program's own, as they are in SPICE."""
    for match in PLACEHOLDER.finditer(line):
        text = _FORMAT.sub("", (match[1] or match[2]).strip()).replace("^", "**")
        if not line[: match.start()].endswith("$") and text not in names and _is_formula_of(text, names):
            caution(
                f"{place}: {match[0]} reaches the program as that text. To pass its value, add outputs: "
                f"{{NAME: {{formula: {json.dumps(text, ensure_ascii=False)}}}}}, and write {{NAME}} here."
            )


def _is_formula_of(text: str, names: list[str]) -> bool:
    try:
        parsed = formula(text)
    except InputError:
        return False
    needed = set(parsed.names_among(names)) - (CONSTANTS.keys() - names)
    return bool(needed) and needed <= set(names) and not isinstance(parsed.tree, ast.Tuple)


def _check_format(variable: Variable, form: str, place: str, is_optional: bool = False) -> None:
    if not form:
        return
    top = variable.top(100)
    values = variable.choices[:1000] or [variable.value(i, 100) for i in range(min(top + 1, 1000))]
    values = [value for value in values if not (is_optional and value in (None, ""))]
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
