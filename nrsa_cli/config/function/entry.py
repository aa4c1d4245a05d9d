"""Reads an entry under `function` that describes a user's own function."""

import ast
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from nrsa_cli.common.formula import formula
from nrsa_cli.common.formula_functions import NoValue
from nrsa_cli.common.user_code import Step, UserCode, command_code, python_code, with_home, with_links
from nrsa_cli.config.declarations import standard_key, validate, with_keys
from nrsa_cli.config.function.builder import build_function
from nrsa_cli.config.function.command_checks import has_formats, used_variables
from nrsa_cli.config.function.variable_checks import check_variable
from nrsa_cli.config.keys import FunctionKeys, StepKeys
from nrsa_cli.config.kinds import to_arguments, to_text
from nrsa_cli.config.places import ConfigBlock, PlacedError, at
from nrsa_cli.errors import InputError, caution
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Space, parse_named_variable
from nrsa_cli.simulator.function import Function
from nrsa_cli.simulator.inputs import InputRenderer
from nrsa_cli.simulator.placeholders import CodeWithDerivedInput
from nrsa_cli.simulator.reader import LONE
from nrsa_cli.simulator.work_folder import inside_name

BY_HAND = "by-hand"  # the name of a function that has neither code nor a name
_FOR_COMMANDS = {
    "templates": "Templates go with 'command'.",
    "keep": "Only a command has work folders.",
    "stdin": "Only a command has standard input.",
    "cwd": "Only a command runs in a folder of its own.",
    "env": "Only a command has an environment of its own.",
    "wait_for": "Only a command has work folders.",
    "latency": "Only a command has work folders.",
    "links": "Only a command has work folders; Python reads its files where they are.",
}
_WITHOUT_LOG = (  # the keys that go with `log: false`
    *("name", "python", "files", "version", "log", "variables", "bounds", "resolution", "rules", "start"),
    *("outputs", "fail_on", "max_failures", "objective", "maximize", "direction", "optimum", "constraints"),
)


def read_function(
    block: ConfigBlock, folder: Path, dimensions: list[int] | None, needs_objective: bool = True
) -> list[Function]:
    """Returns the function, or one for each dimension if a single pair of bounds is to be repeated."""
    block = with_keys(block, standard_key)
    keys = validate(FunctionKeys, block)
    _refuse_mixtures(keys, block)
    code = _code(keys, block, folder)
    spaces = _spaces(keys, block, dimensions, for_command=not code.python)
    functions = [
        build_function(keys, block, keys.name or _default_name(code), code, space, needs_objective)
        for space in spaces
    ]
    return [_with_placeholders_checked(one, block) for one in functions] if code.command else functions


def _default_name(code: UserCode) -> str:
    if code.is_by_hand:
        return BY_HAND
    return code.python.rpartition(":")[2] if code.python else Path(code.command[0]).stem


def _refuse_mixtures(keys: FunctionKeys, block: ConfigBlock) -> None:
    ways = [way for way in ("python", "command", "steps") if getattr(keys, way) is not None]
    if len(ways) > 1:
        raise PlacedError(f"{block.place}: function: give exactly one of '{ways[0]}' and '{ways[1]}'.")
    if (keys.variables is None) == (keys.bounds is None):
        raise PlacedError(f"{block.place}: function: give exactly one of 'variables' and 'bounds'.")
    for key, reason in _FOR_COMMANDS.items():
        if ways in ([], ["python"]) and getattr(keys, key):
            other = "'python'" if ways else "calls made by hand"
            raise PlacedError(f"{block.place_of(key)}: this does not go with {other}. {reason} Remove it.")
    if keys.detach and not ways:
        raise PlacedError(
            f"{block.place_of('detach')}: calls made by hand outlive nrsa in any case. Remove it."
        )
    if keys.steps and keys.stdin:
        remedy = "Put it in its step, as in {command: [solver], stdin: keys.txt}."
        raise PlacedError(f"{block.place_of('stdin')}: this goes with 'command'. {remedy}")
    if not keys.log and not keys.python:
        raise PlacedError(f"{block.place_of('log')}: only a 'python' function can do without it. Remove it.")
    for key in (key for key in block if not keys.log and key not in _WITHOUT_LOG and getattr(keys, key)):
        raise PlacedError(f"{block.place_of(key)}: this needs the log of calls. Remove it, or 'log: false'.")
    if "maximize" in keys.given and keys.direction not in (None, keys.maximize):
        raise PlacedError(f"{block.place_of('direction')}: this contradicts 'maximize'. Remove one.")


def _code(keys: FunctionKeys, block: ConfigBlock, folder: Path) -> UserCode:
    files = [with_home(name) for name in keys.files or ()]
    if keys.python:
        with at(block.place_of("python")):
            return python_code(folder, keys.python, files)
    if not (keys.command or keys.steps):
        return UserCode(folder, None, (), ())
    templates = _templates(keys.templates or ConfigBlock(block.place), folder)
    with at(block.place_of("steps" if keys.steps else "command")):
        steps = [_step(spec) for spec in keys.steps or ()]
        steps = steps or [Step(tuple(keys.command or ()), keys.stdin and inside_name(keys.stdin))]
    with at(block.place_of("cwd")):
        cwd = _subfolder(keys.cwd)
    with at(block.place_of("env")):
        env = _environment(keys.env)
    with at(block.place_of("steps" if keys.steps else "command")):
        steps = [
            step._replace(cwd=step.cwd or cwd, env=tuple((env | dict(step.env)).items())) for step in steps
        ]
        code = command_code(folder, steps, files, templates)
    with at(block.place_of("links")):
        code = with_links(code, [with_home(name) for name in keys.links or ()])
    with at(block.place_of("stdin" if keys.stdin else "steps")):
        _require_first_input(code)
    with at(block.place_of("wait_for")):
        return replace(code, wait_for=keys.wait_for and inside_name(keys.wait_for))


def _step(spec: object) -> Step:
    if not isinstance(spec, ConfigBlock):
        return Step(tuple(to_arguments(spec)))
    keys = validate(StepKeys, spec)
    return Step(
        tuple(keys.command),
        keys.stdin and inside_name(keys.stdin),
        keys.timeout,
        _subfolder(keys.cwd),
        tuple(_environment(keys.env).items()),
    )


def _subfolder(name: str | None) -> str | None:
    return name if name is None or os.path.normpath(name) == os.curdir else inside_name(name)


def _environment(block: ConfigBlock | None) -> dict[str, str]:
    for name, value in (block or {}).items():
        if not re.fullmatch(r"[^=\0\s]+", name):
            raise InputError(f"'{name}' cannot be a variable's name. Write it as in {{OMP_NUM_THREADS: 4}}.")
        if not isinstance(value, str) or "\0" in value:
            raise InputError(f"{name} needs text or a number. Put a placeholder or an empty text in quotes.")
    return {name: with_home(str(value)) for name, value in (block or {}).items()}


def _require_subfolders(function: Function) -> None:
    """Checks that the first step's `cwd` will exist. A work folder holds only what the config lists."""
    code = function.code
    brought = [*dict(code.files), *code.subfolders, *code.linked, *dict(code.templates)]
    for cwd in (step.cwd for step in code.steps[:1] if step.cwd):
        is_brought = any(Path(name).is_relative_to(cwd) or Path(cwd).is_relative_to(name) for name in brought)
        if function.keep is None and not (code.folder / cwd).is_dir():
            raise InputError(f"there is no folder '{cwd}'. Paths are relative to the config's folder.")
        if function.keep is not None and not is_brought and any((code.folder / cwd).glob("*")):
            raise InputError(f"the folder '{cwd}' is not copied into the work folder. List it under 'files'.")


def _require_first_input(code: UserCode) -> None:
    name = code.all_steps[0].stdin
    if name and name not in (*dict(code.templates), *dict(code.files), *(link.name for link in code.links)):
        raise InputError(f"there is no file '{name}'. Put it beside the config, or write it from a template.")


def _templates(block: ConfigBlock, folder: Path) -> dict[str, str]:
    templates: dict[str, str] = {}
    for target, source in block.items():
        with at(f"{block.places[target]}: templates"):
            name = with_home(to_text(source))
            if not (folder / name).is_file():
                hint = "The file to write comes first, then its template."
                remedy = hint if (folder / target).is_file() else "Paths are relative to the config's folder."
                raise InputError(f"there is no template '{name}'. {remedy}")
            written = inside_name(to_text(target))
            if twin := next(
                (one for one in templates if Path(one) == Path(written) and one != written), None
            ):
                raise InputError(f"'{twin}' and '{written}' are one file on this system. Rename one.")
            templates[written] = name
    return templates


def _spaces(
    keys: FunctionKeys, block: ConfigBlock, dimensions: list[int] | None, for_command: bool
) -> list[Space]:
    with at(block.place_of("variables" if keys.bounds is None else "bounds")):
        spaces = (
            _bounds(keys.bounds or [], dimensions)
            if keys.variables is None
            else [_variables(keys.variables, for_command)]
        )
        return [space.refined(None) for space in spaces]


def _variables(block: ConfigBlock, for_command: bool) -> Space:
    for name, spec in block.items():
        with at(block.places[name]):
            if isinstance(spec, ConfigBlock):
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


def _with_placeholders_checked(function: Function, block: ConfigBlock) -> Function:
    """Checks the placeholders, and warns of variables that never reach the program."""
    space = function.space
    code = function.code
    place = block.place_of("steps" if "steps" in block else "command")
    with at(block.place_of("templates")):
        renderer = InputRenderer(function)
        _try_templates(function, renderer)
    for template in renderer.templates.values():
        for warning in template.warnings:
            caution(warning)
    with at(block.place_of("cwd" if "cwd" in block else "steps")):
        _require_subfolders(function)
    with at(place):
        lines = [step.command for step in code.all_steps]
        # In `env`, $NAME has its meaning, as in a shell.
        lines += [("sh", *dict(step.env).values()) for step in code.steps]
        used = set().union(*(used_variables(line, function, place) for line in lines))
    used |= renderer.used
    withheld = tuple(name for name in function.cases[0].given if name not in used)
    is_appended = not (space.named or used & set(space.names) or len(code.all_steps) > 1)
    used |= function.reader.sources_of(function.reader.names) | (
        space.restrictions.parents if space.has_conditions else set()
    )
    where = "neither the command nor a template has" if code.templates else "the command has no"
    if not is_appended:
        for name in space.names:
            if name not in used:
                caution(f"{function.name}: {where} {{{name}}}, so that variable does not reach it.")
    formats = any(has_formats(step.words, function) for step in code.all_steps)
    has_new_tags = any(template.has_new_tags for template in renderer.templates.values())
    code = replace(code, has_formats=formats, has_new_tags=has_new_tags)
    if renderer.formulas or any(one.is_optional for one in renderer.placeholders):
        trees = ((name, ast.unparse(formula(text).tree)) for name, text in renderer.formulas.items())
        code = CodeWithDerivedInput(**vars(code), formulas=tuple(sorted(trees)))
    with at(block.place_of("levels")):
        return replace(function, code=code, withheld=withheld, goal=_goal(function, renderer, block))


def _goal(function: Function, renderer: InputRenderer, block: ConfigBlock) -> Goal:
    """The only output is the objective by default, but not if it is a value that the program is given."""
    goal = function.goal
    is_named = "objective" in block or "objectives" in block
    return replace(goal, objective=LONE) if goal.objective in renderer.formulas and not is_named else goal


def _try_templates(function: Function, renderer: InputRenderer) -> None:
    """Fills the templates at a few points, to find errors before the first call."""
    space, seed = function.space, 1 if function.goal.noisy else None
    cases = function.every_case
    for index in range(min(max(2, len(cases), *(len(v.choices) for v in space.variables)), 50)):
        values = space.settled([variable.value(index, 1) for variable in space.variables])
        for target, source in function.code.templates:
            try:
                renderer.templates[target].fill(renderer.written(values, cases[index % len(cases)], seed))
            except ArithmeticError, NoValue:  # at this point only, so it is a failed call there
                continue
            except UnicodeError:
                raise InputError(
                    f"{source}: its encoding cannot hold a variable's text. Save it as UTF-8."
                ) from None
            except Exception as error:
                advice = " Put an inactive variable inside {% if … %}." if None in values else ""
                raise InputError(f"{source}: broken template: {error}{advice and '.' + advice}") from None
