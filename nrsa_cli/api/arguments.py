"""Turns the arguments that `minimize` and `Optimizer` share into the records that a config gives."""

import inspect
import secrets
import textwrap
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from nrsa_cli.algorithms.registry import NON_REVISITING, find_algorithm, needs_an_objective
from nrsa_cli.common.scalars import is_number, to_int
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.config.declarations import OPTIMIZER, Key, validate
from nrsa_cli.config.function.builder import build_function
from nrsa_cli.config.keys import FunctionKeys, GroupKeys
from nrsa_cli.config.kinds import as_block
from nrsa_cli.errors import InputError, caution
from nrsa_cli.problems.space import Space
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.cells import StudyCell, refuse_incompatible

DEFAULT_METHOD = "nrsa-plus"


def named(name: str, convert: Callable[..., Any], *arguments: object) -> Any:
    """Puts the argument's name before any error."""
    try:
        return convert(*arguments)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _keys_of(entry_point: str) -> dict[str, Key]:
    return {name: key for name, key in FunctionKeys.declared().items() if entry_point in key.in_python}


def taking_keys[EntryPoint: Callable[..., Any]](entry_point: str) -> Callable[[EntryPoint], EntryPoint]:
    """Shows the keys of a config in a function's signature, and in its docstring before `**params`."""

    def show(function: EntryPoint) -> EntryPoint:
        signature, keys = inspect.signature(function), _keys_of(entry_point).values()
        *own, rest = signature.parameters.values()
        added = [
            inspect.Parameter(key.name, inspect.Parameter.KEYWORD_ONLY, default=key.default) for key in keys
        ]
        function.__signature__ = signature.replace(parameters=[*own, *added, rest])  # type: ignore[attr-defined]
        lines = "".join(
            textwrap.fill(
                f"{key.name}: {key.meaning}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8
            )
            + "\n"
            for key in keys
        )
        function.__doc__ = (inspect.getdoc(function) or "").replace("    **params:", f"{lines}    **params:")
        return function

    return show


def function_of(
    entry_point: str, name: str, bounds: Any, x0: object, method: str, params: dict[str, Any]
) -> Function:
    """Takes the keys of a config out of `params`, and leaves the algorithm's parameters."""
    block = as_block({key: params.pop(key) for key in _keys_of(entry_point) if key in params})
    _refuse_keys_of_others(entry_point, params)
    if x0 is not None:
        if block.get("start") is not None:
            raise InputError("x0 and start are two names for one thing. Give one of them.")
        block.put("start", x0, "")
    keys, code = validate(FunctionKeys, block, from_python=True), UserCode(Path(), f"python:{name}", (), ())
    return build_function(
        keys, block, name, code, _plain_space(bounds).refined(None), needs_an_objective(method)
    )


def _refuse_keys_of_others(entry_point: str, params: dict[str, Any]) -> None:
    """Refuses a config key that this entry point lacks, which would pass for an algorithm's parameter."""
    for name in params.keys() & {*FunctionKeys.declared(), *GroupKeys.declared()}:
        if entry_point == OPTIMIZER:
            raise InputError(
                f"an Optimizer has no '{name}', since you make its calls and decide when to stop. Remove it, "
                "or use minimize or a config."
            )
        raise InputError(
            f"'{name}' is a key of a config that minimize does not take. Remove it, or use a config."
        )


def new_cell(
    function: Function, method: str, params: dict[str, Any], seed: int | None, **keys: Any
) -> StudyCell:
    algorithm = find_algorithm(method)
    algorithm = algorithm.with_scheme if NON_REVISITING in params else algorithm
    cell = StudyCell(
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
    refuse_incompatible(cell)
    return cell


def _plain_space(bounds: Any) -> Space:
    if not isinstance(bounds, Mapping):
        return Space.from_bounds(bounds)
    for name, spec in bounds.items():
        if isinstance(spec, list) and len(spec) == 2 and all(map(is_number, spec)) and spec[1] > spec[0]:
            _warn_of_pair(name, *spec)
    return Space.from_variables(bounds)


def _warn_of_pair(name: str, low: float, high: float) -> None:
    if not (isinstance(low, int) and high == low + 1):
        caution(
            f"variable '{name}': the list [{low}, {high}] is two choices. For a range, write the tuple "
            f"({low}, {high}); to keep the two, write {{'choices': [{low}, {high}]}}."
        )
