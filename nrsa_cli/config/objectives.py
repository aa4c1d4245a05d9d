"""Reads an entry under `function` that describes a user's own objective."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from nrsa_cli.config.command_hints import has_formats, used_variables
from nrsa_cli.config.schema import ObjectiveKeys, OutputKeys, standard_key, to_text, validate, with_keys
from nrsa_cli.config.variable_hints import check_variable
from nrsa_cli.config.yaml_tree import Block, PlacedError, at
from nrsa_cli.errors import InputError, caution, unknown
from nrsa_cli.functions.arguments import written_values
from nrsa_cli.functions.code import UserCode, command_code, python_code, with_home
from nrsa_cli.functions.function import KEEP_BEST, Known, Objective
from nrsa_cli.functions.outputs import OutputRule
from nrsa_cli.functions.work_folder import is_inside
from nrsa_cli.problems.goal import Goal, parse_goal, parse_limits
from nrsa_cli.problems.space import Space, parse_named_variable

_FOR_COMMANDS = {
    "templates": "Templates go with 'command'.",
    "outputs": "A Python function gives its outputs by returning a dict.",
    "keep": "Only a command has work folders.",
}


def read_objective(block: Block, folder: Path, dimensions: list[int] | None) -> list[Objective]:
    """One objective for each dimension that a single pair of bounds is to be repeated in."""
    block = with_keys(block, standard_key)
    keys = validate(ObjectiveKeys, block)
    _refuse_mixtures(keys, block)
    code = _code(keys, block, folder)
    name = keys.name or (keys.python.rpartition(":")[2] if keys.python else Path(code.command[0]).stem)
    with at(block.place_of("variables" if keys.bounds is None else "bounds")):
        if keys.bounds is None:
            spaces = [_variables(keys.variables, for_command=bool(code.command))]
        else:
            spaces = _bounds(keys.bounds, dimensions)
    rules = _output_rules(keys.outputs or Block(block.place))
    goal = _goal(keys, block, rules)
    has_folders = code.templates or any(rule.file for rule in rules)
    objective = Objective(
        name,
        code,
        spaces[0],
        goal,
        timeout=keys.timeout,
        deterministic=keys.deterministic,
        version=keys.version,
        max_failures=keys.max_failures,
        outputs=rules,
        keep=keys.keep or (KEEP_BEST if has_folders else None),
        warm_start=keys.warm_start,
    )
    return [_on_space(replace(objective, space=space), keys, block) for space in spaces]


def _refuse_mixtures(keys: ObjectiveKeys, block: Block) -> None:
    for one, other in (("python", "command"), ("variables", "bounds")):
        if (getattr(keys, one) is None) == (getattr(keys, other) is None):
            raise PlacedError(f"{block.place}: function: give exactly one of '{one}' and '{other}'.")
    for key, reason in _FOR_COMMANDS.items():
        if keys.python and getattr(keys, key):
            raise PlacedError(f"{block.place_of(key)}: this does not go with 'python'. {reason} Remove it.")
    if {keys.maximize, keys.direction} >= {True, False}:
        raise PlacedError(f"{block.place_of('direction')}: this contradicts 'maximize'. Remove one.")


def _code(keys: ObjectiveKeys, block: Block, folder: Path) -> UserCode:
    files = [with_home(name) for name in keys.files or ()]
    templates = _templates(keys.templates or Block(block.place), folder)
    with at(block.place_of("python" if keys.python else "command")):
        if keys.python:
            return python_code(folder, keys.python, files)
        return command_code(folder, keys.command or (), files, templates)


def _in_work_folder(name: str) -> str:
    if not is_inside(name) or name.startswith("~"):
        raise InputError(
            f"'{name}' lies outside the call's work folder. Give a path without a leading / or '..'."
        )
    return os.path.normpath(name)


def _templates(block: Block, folder: Path) -> dict[str, str]:
    templates = {}
    for target, source in block.items():
        with at(f"{block.places[target]}: templates"):
            name = with_home(to_text(source))
            if not (folder / name).is_file():
                hint = "The file to write comes first, then its template."
                remedy = hint if (folder / target).is_file() else "Paths are relative to the config's folder."
                raise InputError(f"there is no template '{name}'. {remedy}")
            templates[_in_work_folder(to_text(target))] = name
    return templates


def _variables(block: Block, for_command: bool) -> Space:
    for name, spec in block.items():
        with at(block.places[name]):
            if isinstance(spec, Block):
                with_keys(spec, standard_key)  # refuses a key that stands twice
            check_variable(name, spec, block.places[name], for_command)
            parse_named_variable(to_text(name), spec)
    return Space.from_variables(block)


def _bounds(bounds: list[Any], dimensions: list[int] | None) -> list[Space]:
    if all(isinstance(pair, list) for pair in bounds):
        for pair in bounds:
            if len(pair) != 2 and getattr(pair, "stray_comma", None):
                raise InputError(pair.comma_advice)
        return [Space.from_bounds(bounds)]
    if len(bounds) != 2 or not dimensions:
        raise InputError("give [low, high] together with 'dimension', or one such pair for each axis.")
    return [Space.from_bounds([bounds] * dimension) for dimension in dimensions]


def _output_rules(block: Block) -> tuple[OutputRule, ...]:
    rules = []
    for name, spec in block.items():
        with at(f"{block.places[name]}: outputs: {name}"):
            rules.append(_output_rule(to_text(name), spec))
    return tuple(rules)


def _output_rule(name: str, spec: Any) -> OutputRule:
    if not isinstance(spec, Block):
        return OutputRule(name, pattern=_pattern(spec))
    keys = validate(OutputKeys, spec)
    if keys.pattern is not None and keys.key is not None:
        raise InputError("give 'pattern' or 'key', not both.")
    file = None if keys.file is None else _in_work_folder(keys.file)
    return OutputRule(name, file, None if keys.pattern is None else _pattern(keys.pattern), keys.key)


def _pattern(text: Any) -> str:
    if not isinstance(text, str) or not text:
        raise InputError(
            r"expected a pattern in single quotes, such as 'gain = (\S+)', or {file, pattern, key}."
        )
    try:
        groups = re.compile(text).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(
            f"the pattern is broken ({error}). Write a bracket that is meant as text as \\(."
        ) from None
    if not groups:
        raise InputError(r"the pattern has no group. Put the number in brackets, as in 'gain = (\S+)'.")
    return str(text)


def _goal(keys: ObjectiveKeys, block: Block, rules: tuple[OutputRule, ...]) -> Goal:
    declared, constraints = [rule.name for rule in rules], keys.constraints or Block(block.place)
    for name, spec in constraints.items():
        with at(f"{constraints.places[name]}: constraints"):
            parse_limits(name, spec)
            if declared and name not in declared:
                raise unknown("output", name, declared)
    with at(block.place_of("objective")):
        objective = keys.objective or (declared[0] if len(declared) == 1 else None)
        if declared and objective is None:
            raise InputError(f"this must name the output to minimise. Choose from: {', '.join(declared)}.")
        if declared and objective not in declared:
            raise unknown("output", objective, declared)
        return parse_goal(objective, bool(keys.maximize or keys.direction), constraints)


def _on_space(objective: Objective, keys: ObjectiveKeys, block: Block) -> Objective:
    """Completes the objective with all that depends on its variables."""
    space, code = objective.space, objective.code
    if code.command:
        _check_reach(objective, block)
        code = replace(code, has_formats=has_formats(code.command, space))
    with at(block.place_of("start")):
        starts = space.starts(keys.start)
    known = None
    if keys.known:
        from nrsa_cli.config.known import known_from_file

        with at(block.place_of("known")):
            path = code.folder / with_home(keys.known)
            known = Known(keys.known, known_from_file(path, objective.name, space, objective.goal))
    return replace(objective, code=code, starts=starts, known=known)


def _check_reach(objective: Objective, block: Block) -> None:
    """Warns of variables that never reach the program."""
    space, place = objective.space, block.place_of("command")
    with at(place):
        used = used_variables(objective.code.command, space, place)
    with at(block.place_of("templates")):
        for _, source in objective.code.templates:
            used |= _checked_template(objective, source)
    where = "neither the command nor a template has" if objective.code.templates else "the command has no"
    for name in space.names if used or space.named else ():
        if name not in used:
            caution(f"{objective.name}: {where} {{{name}}}, so that variable does not reach it.")


def _checked_template(objective: Objective, source: str) -> set[str]:
    """Fills it at a few points, and returns the variables that it uses."""
    from nrsa_cli.functions.templates import Template

    variables = objective.space.variables
    template = Template(objective.code.folder / source, objective.space.names)
    for index in range(min(max(2, *(len(variable.choices) for variable in variables)), 50)):
        point = {variable.name: variable.value(index, 1) for variable in variables}
        try:
            template.fill(written_values(point, objective.callee.spellings))
        except ArithmeticError:  # at this point only, so it is a failed call there
            continue
        except UnicodeError:
            raise InputError(
                f"{source}: its encoding cannot hold a variable's text. Save it as UTF-8."
            ) from None
        except Exception as error:
            raise InputError(f"{source}: broken template: {error}") from None
    return template.used
