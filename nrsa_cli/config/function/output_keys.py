"""Reads the keys that say how a call is read and judged."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from nrsa_cli.common.scalars import Bare, to_int
from nrsa_cli.config.declarations import validate
from nrsa_cli.config.function.specs import checked_formula, parse_fail_on, refuse_for_python
from nrsa_cli.config.goal_keys import parse_goal, parse_limits, parse_objectives, with_cases
from nrsa_cli.config.keys import FunctionKeys, OutputKeys
from nrsa_cli.config.kinds import to_text
from nrsa_cli.config.places import ConfigBlock, at
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.values import RETURNED
from nrsa_cli.simulator.function import Case, variable_as_output
from nrsa_cli.simulator.outputs import OutputSpec, checked_pattern
from nrsa_cli.simulator.reader import LONE, Reader
from nrsa_cli.simulator.work_folder import inside_name
from nrsa_cli.simulator.xml_document import checked_xpath

_GOES_WITH = {
    "after": ("column", "pattern"),
    **dict.fromkeys(("all", "dates", "year"), ("pattern", "column", "xpath")),
    **dict.fromkeys(("until", "skip", "gaps", "decimal"), ("column",)),
}


def read_reader(
    keys: FunctionKeys, block: ConfigBlock, name: str, folder: Path, cases: tuple[Case, ...]
) -> Reader:
    specs, formulas, outputs = [], {}, keys.outputs or ConfigBlock(block.place)
    for output, spec in outputs.items():
        with at(f"{outputs.places[output]}: outputs: {output}"):
            found = _output(to_text(output), spec)
            if isinstance(found, str):
                formulas[output] = found
            elif keys.command is None and keys.steps is None:
                raise InputError(
                    "this needs a command's text. Python gives outputs in a dict, or by a 'formula'."
                )
            else:
                specs.append(found)
    with at(block.place_of("fail_on")):
        reader = Reader(tuple(specs), fail_on=parse_fail_on(keys.fail_on))
        if keys.command is None and keys.steps is None:
            refuse_for_python(reader)
    if keys.fit is not None:
        from nrsa_cli.config.function.fits import read_fits

        with at(block.place_of("fit")):
            reader = replace(reader, fits=read_fits(keys.fit, folder, cases))
    with at(block.place_of("outputs")):
        reader = reader.with_formulas(formulas)
    lone_names = tuple(dict.fromkeys([LONE, name, keys.objective or LONE]))
    return replace(reader, lone_names=lone_names) if formulas or reader.fail_on else reader


def _output(name: str, spec: object) -> OutputSpec | str:
    """Returns an output spec, or the text of a formula."""
    if not isinstance(spec, ConfigBlock):
        return OutputSpec(name, pattern=_pattern(spec))
    keys = validate(OutputKeys, spec)
    ways = [way for way in ("pattern", "key", "xpath", "column", "formula") if getattr(keys, way) is not None]
    if len(ways) > 1:
        raise InputError(f"give '{ways[0]}' or '{ways[1]}', not both.")
    for key, fitting in _GOES_WITH.items():
        if getattr(keys, key) and set(ways).isdisjoint(fitting):
            raise InputError(f"'{key}' goes with {' or '.join(map(repr, fitting))}. Add that, or remove it.")
    if keys.formula is not None:
        if keys.file:
            raise InputError("a formula works on other outputs, and has no 'file'. Remove it.")
        return checked_formula(keys.formula)
    file = None if keys.file is None else inside_name(keys.file)
    pattern = None if keys.pattern is None else _pattern(keys.pattern)
    return OutputSpec(
        name,
        file,
        pattern,
        keys.key,
        _column(keys.column),
        _title(keys.after),
        keys.all,
        xpath=None if keys.xpath is None else checked_xpath(keys.xpath),
        until=_title(keys.until),
        skip=_title(keys.skip),
        gaps=keys.gaps,
        decimal=keys.decimal,
        dates=keys.dates,
        year=keys.year,
    )


def _pattern(text: object) -> str:
    if not re.compile(checked_pattern(text)).groups:
        raise InputError(
            r"the pattern has no group. Put the number in brackets, as in 'gain = (\S+)', or write "
            "{formula: …}."
        )
    return str(text)


def _column(column: object) -> str | int | None:
    if isinstance(column, Bare) and re.fullmatch(r"[+-]?\d+", column):
        return to_int(column, 1)
    return None if column is None else to_text(column)


def _title(after: object) -> str | None:
    """Returns the text as a pattern, escaped if it is no valid regular expression."""
    try:
        return None if after is None else checked_pattern(after)
    except InputError:
        return re.escape(to_text(after))


def read_goal(
    keys: FunctionKeys,
    block: ConfigBlock,
    reader: Reader,
    cases: tuple[Case, ...],
    variables: Sequence[str],
    needs_objective: bool,
) -> Goal:
    def refuse_undeclared(name: str | None) -> None:
        if not reader.rules or name is None or name in reader.names:
            return
        raise (
            InputError(variable_as_output(name))
            if name in variables
            else unknown("output", name, reader.names)
        )

    constraints = keys.constraints or ConfigBlock(block.place)
    for name, spec in constraints.items():
        with at(f"{constraints.places[name]}: constraints"):
            parse_limits(name, spec)
            refuse_undeclared(name)
    with at(block.place_of("objectives")):
        objectives = parse_objectives(keys.objectives)
        for one in objectives:
            refuse_undeclared(one.name)
    with at(block.place_of("residuals")):
        residuals = _residuals(keys, reader)
        refuse_undeclared(None if reader.fits else residuals)
    with at(block.place_of("objective")):
        objective, maximize = keys.objective, bool(keys.maximize or keys.direction)
        is_unnamed = not (objective or objectives or residuals)
        is_optional = is_unnamed and not needs_objective and len(reader.names) != 1
        if is_unnamed:
            objective = next(iter(constraints), None) if is_optional else _only_output(reader)
        refuse_undeclared(objective)
        goal = parse_goal(objective, maximize, constraints, objectives, residuals, keys.noisy)
    goal = replace(goal, absolute=any(fit.absolute for fit in reader.fits), objective_is_optional=is_optional)
    with at(block.place_of("combine")):
        return with_cases(goal, tuple(case.name for case in cases if case.name is not None), keys.combine)


def _residuals(keys: FunctionKeys, reader: Reader) -> str | None:
    named = None if (keys.residuals or "false").lower() == "false" else keys.residuals
    if named and reader.fits:
        raise InputError("give 'fit' or 'residuals', not both.")
    return RETURNED if reader.fits or (named or "").lower() == "true" else named


def _only_output(reader: Reader) -> str | None:
    if len(reader.names) > 1:
        names = (
            reader.names if reader.rules else [*reader.names, f"or '{LONE}' for the function's one number"]
        )
        raise InputError(f"this must name the output to minimise. Choose from: {', '.join(names)}.")
    return next(iter(reader.names), None)
