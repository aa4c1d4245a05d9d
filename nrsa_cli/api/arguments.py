"""Checks the arguments that `minimize` and `Optimizer` share."""

import os
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nrsa_cli.common.scalars import is_number, to_int
from nrsa_cli.errors import InputError, caution
from nrsa_cli.functions.function import Known
from nrsa_cli.optimizers.driving.searcher import Recipe, Values
from nrsa_cli.optimizers.registry import find_algorithm
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Axes, Space

DEFAULT_METHOD = "nrsa-plus"


def named(name: str, convert: Callable[..., Any], *arguments: Any) -> Any:
    """Puts the argument's name before any error."""
    try:
        return convert(*arguments)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@dataclass(frozen=True)
class Setup:
    """A search, as far as it does not depend on how the objective is called."""

    recipe: Recipe
    goal: Goal
    starts: tuple[Values, ...]
    known: Known | None

    @property
    def space(self) -> Space:
        return self.recipe.axes.space


def read_recipe(
    bounds: Any, method: str, params: dict[str, Any], seed: int | None, budget: int, goal: Goal
) -> Recipe:
    algorithm = find_algorithm(method)
    params = algorithm.without_unset(algorithm.resolve(params))
    axes = Axes(_space(bounds), params.get("d"), algorithm.unit_free)
    # A seed is drawn here, and not by the algorithm, so that the search can be replayed.
    seed = secrets.randbits(63) if seed is None else named("seed", to_int, seed, 0)
    return Recipe(algorithm, axes, params, seed, budget, len(goal.limits))


def _space(bounds: Any) -> Space:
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


def read_setup(recipe: Recipe, goal: Goal, x0: Any, known: Any, name: str = "objective") -> Setup:
    space = recipe.axes.space
    return Setup(recipe, goal, space.starts(x0), named("known", _known, known, name, space, goal))


def _known(known: Any, name: str, space: Space, goal: Goal) -> Known | None:
    if known is None:
        return None
    from nrsa_cli.config.known import known_from_file, known_from_frame

    if isinstance(known, str | os.PathLike):
        return Known(Path(known).name, known_from_file(Path(known).expanduser(), name, space, goal))
    return Known("DataFrame", known_from_frame(known, name, space, goal))
