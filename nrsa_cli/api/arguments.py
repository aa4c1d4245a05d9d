"""Turns the arguments that `minimize` and `Optimizer` share into the records that a config gives."""

import os
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from nrsa_cli.common.scalars import is_number, to_int, to_share
from nrsa_cli.errors import InputError, caution
from nrsa_cli.functions.code import UserCode
from nrsa_cli.functions.function import Case, Function, Known
from nrsa_cli.functions.reader import LONE, Reader
from nrsa_cli.functions.specs import (
    checked_formula,
    parse_cases,
    parse_fail_on,
    parse_rules,
    refuse_for_python,
)
from nrsa_cli.optimizers.registry import NON_REVISITING, find_algorithm
from nrsa_cli.plan import Cell
from nrsa_cli.plan.checks import refuse_misfits
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.goal_specs import parse_goal, parse_objectives, with_cases
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import RETURNED

DEFAULT_METHOD = "nrsa-plus"


def named(name: str, convert: Callable[..., Any], *arguments: Any) -> Any:
    """Puts the argument's name before any error."""
    try:
        return convert(*arguments)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class ProblemArguments:
    """As the caller gave them."""

    bounds: Any
    x0: Any
    maximize: bool
    objective: str | None
    constraints: Any
    known: Any
    objectives: Any
    residuals: bool | str
    fit: Any
    noisy: bool
    resolution: Any
    rules: Any
    outputs: Any
    fail_on: Any
    cases: Any = None
    combine: str | None = None

    def function(self, name: str) -> Function:
        space = self._space()
        cases = named("cases", parse_cases, self.cases, space.names)
        reader = self._reader(name, cases)
        code = UserCode(Path(), f"python:{name}", (), ())
        function = Function(
            name, code, space, self._goal(reader, cases), reader, cases, starts=space.starts(self.x0)
        )
        return replace(function, known=named("known", _known, self.known, function))

    def _space(self) -> Space:
        space = _plain_space(self.bounds)
        resolution = None if self.resolution is None else named("resolution", to_share, self.resolution)
        rules = named("rules", parse_rules, self.rules)
        return space.refined(resolution, rules) if resolution or rules or space.has_conditions else space

    def _reader(self, name: str, cases: tuple[Case, ...]) -> Reader:
        reader = Reader(fail_on=named("fail_on", parse_fail_on, self.fail_on))
        named("fail_on", refuse_for_python, reader)
        reader = named("outputs", reader.with_formulas, named("outputs", _formulas, self.outputs))
        if self.fit is not None:
            from nrsa_cli.config.fits import read_fits

            reader = replace(reader, fits=named("fit", read_fits, self.fit, Path(), cases))
        lone_names = tuple(dict.fromkeys([LONE, name, self.objective or LONE]))
        return replace(reader, lone_names=lone_names) if reader.formulas or reader.fail_on else reader

    def _goal(self, reader: Reader, cases: tuple[Case, ...]) -> Goal:
        if self.residuals and reader.fits:
            raise InputError("give 'fit' or 'residuals', not both.")
        residuals = self.residuals if isinstance(self.residuals, str) else None
        residuals = residuals or (RETURNED if self.residuals or reader.fits else None)
        objectives = named("objectives", parse_objectives, self.objectives)
        only = reader.names[0] if len(reader.names) == 1 and not (objectives or residuals) else None
        arguments = self.objective or only, bool(self.maximize), self.constraints, objectives, residuals
        goal = parse_goal(*arguments, bool(self.noisy))
        return with_cases(goal, tuple(case.name for case in cases if case.name is not None), self.combine)


def _formulas(outputs: Any) -> dict[str, str]:
    if not isinstance(outputs, Mapping | None):
        raise InputError("expected formulas by name, such as {'sag': {'formula': 'max(abs(uz))'}}.")
    specs = (outputs or {}).items()
    return {
        str(name): checked_formula(one.get("formula") if isinstance(one, Mapping) else one)
        for name, one in specs
    }


def new_cell(function: Function, method: str, params: dict[str, Any], seed: Any, **keys: Any) -> Cell:
    algorithm = find_algorithm(method)
    algorithm = algorithm.with_scheme if NON_REVISITING in params else algorithm
    cell = Cell(
        function=function,
        dimension=function.fixed_dimension,
        method=algorithm.name,
        label=algorithm.name,
        params=algorithm.without_unset(algorithm.resolve(params)),
        # A seed is drawn here, and not by the algorithm, so that the search can be replayed.
        seed=secrets.randbits(63) if seed is None else named("seed", to_int, seed, 0),
        seed_is_exact=True,
        **keys,
    )
    refuse_misfits(cell)
    return cell


def _plain_space(bounds: Any) -> Space:
    if not isinstance(bounds, Mapping):
        return Space.from_bounds(bounds)
    for name, spec in bounds.items():
        if isinstance(spec, list) and len(spec) == 2 and all(map(is_number, spec)) and spec[1] > spec[0]:
            _doubt_pair(name, *spec)
    return Space.from_variables(bounds)


def _doubt_pair(name: str, low: float, high: float) -> None:
    if not (isinstance(low, int) and high == low + 1):
        caution(
            f"variable '{name}': the list [{low}, {high}] is two choices. For a range, write the tuple "
            f"({low}, {high}); to keep the two, write {{'choices': [{low}, {high}]}}."
        )


def _known(known: Any, function: Function) -> Known | None:
    if known is None:
        return None
    from nrsa_cli.config.known import known_from_file, known_from_frame

    if isinstance(known, str | os.PathLike):
        return Known(Path(known).name, known_from_file(Path(known).expanduser(), function))
    return Known("DataFrame", known_from_frame(known, function))
