"""Turns what an Optuna study has asked for so far into a space, with the conditions that its trials show."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from itertools import pairwise
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

from nrsa_cli.common import limits
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import Values
from nrsa_cli.problems.variables import Variable


def distributions_of(trials: Sequence[FrozenTrial]) -> dict[str, BaseDistribution]:
    """Returns each parameter's latest distribution, in the order in which they were first asked for.

    A range that depends on other parameters is widened to cover all the ranges that it has had.
    """
    found = {name: _hull(own) if _is_dependent(own) else own[-1] for name, own in _histories(trials).items()}
    return {name: distribution for name, distribution in found.items() if not distribution.single()}


def dependent_names(trials: Sequence[FrozenTrial]) -> set[str]:
    return {name for name, own in _histories(trials).items() if _is_dependent(own)}


def _histories(trials: Sequence[FrozenTrial]) -> dict[str, list[BaseDistribution]]:
    histories: dict[str, list[BaseDistribution]] = {}
    for trial in trials:
        for name, distribution in trial.distributions.items():
            histories.setdefault(name, []).append(distribution)
    return histories


def _is_dependent(history: list[BaseDistribution]) -> bool:
    """Whether a range depends on other parameters. One that has changed just once was merely edited."""
    is_a_range = all(type(one) is type(history[0]) and hasattr(one, "low") for one in history)
    return is_a_range and sum(before != after for before, after in pairwise(history)) > 1


def _hull(history: list[BaseDistribution]) -> BaseDistribution:
    hull = copy(history[-1])
    hull.low, hull.high = min(one.low for one in history), max(one.high for one in history)
    return hull


def fitted(value: float, distribution: BaseDistribution) -> float:
    """Returns the nearest value that the distribution allows."""
    if distribution.step is not None:
        value = distribution.low + round((value - distribution.low) / distribution.step) * distribution.step
    return min(max(value, distribution.low), distribution.high)


class OutOfReach:
    """The keys of points that no trial can have.

    After the same earlier parameters, a dependent range has excluded these points.
    """

    def __init__(self, space: Space, distributions: Mapping[str, BaseDistribution]) -> None:
        self._space, self._places = space, {name: place for place, name in enumerate(distributions)}
        # The ends of each range, by the indices of its parameter and of the earlier ones, then by their keys.
        self._ranges: dict[tuple[int, tuple[int, ...]], dict[Values, tuple[float, float]]] = {}

    def note(self, trial: FrozenTrial, key: Values, dependent: set[str]) -> None:
        places = [self._places[name] for name in trial.distributions if name in self._places]
        for name in dependent & trial.distributions.keys() & self._places.keys():
            place, own = self._places[name], trial.distributions[name]
            if before := tuple(places[: places.index(place)]):
                variable, ranges = self._space.variables[place], self._ranges.setdefault((place, before), {})
                ranges[tuple(key[one] for one in before)] = variable.key(own.low), variable.key(own.high)

    def __contains__(self, key: Any) -> bool:
        for (place, before), ranges in self._ranges.items():
            ends = ranges.get(tuple(key[one] for one in before))
            if ends and key[place] is not None and not ends[0] <= key[place] <= ends[1]:
                return True
        return False


def values_of(trial: FrozenTrial, distributions: Mapping[str, BaseDistribution]) -> list[float | None]:
    """Returns a trial's values, with a choice as its index and None for a parameter that it lacks."""
    values = []
    for name, distribution in distributions.items():
        own = trial.distributions.get(name)
        is_alike = own == distribution or (type(own) is type(distribution) and hasattr(own, "low"))
        values.append(distribution.to_internal_repr(trial.params[name]) if is_alike else None)
    return values


def space_of(distributions: Mapping[str, BaseDistribution], complete: Sequence[FrozenTrial]) -> Space:
    rows = [values_of(trial, distributions) for trial in complete]
    variables: list[Variable] = []
    for place, distribution in enumerate(distributions.values()):
        variable, is_there = _variable(f"p{place}", distribution), [row[place] is not None for row in rows]
        if not all(is_there) and any(is_there):
            conditions = (
                c
                for p, parent in enumerate(variables)
                for c in _conditions(parent, [r[p] for r in rows], is_there)
            )
            variable = replace(variable, when=next(conditions, None))
        variables.append(variable)
    return Space(tuple(variables), named=True)


def _variable(name: str, distribution: BaseDistribution) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Variable(name, choices=tuple(range(len(distribution.choices))), ordered=False)
    low, high, is_whole = distribution.low, distribution.high, isinstance(distribution, IntDistribution)
    step = None if distribution.log else distribution.step
    is_too_fine = step is not None and (high - low) / step > limits.RESOLUTION
    return Variable(name, low, high, None if is_too_fine else step, is_whole, distribution.log)


def _conditions(parent: Variable, values: list[Any], is_there: list[bool]) -> Iterator[str]:
    """Yields the conditions on this parent that separate the trials with a parameter from the others."""
    present = {value for value, there in zip(values, is_there, strict=True) if there}
    absent = {value for value, there in zip(values, is_there, strict=True) if not there} - {None}
    if None in present or present & absent:
        return
    if parent.choices or not absent:
        yield f"{parent.name} not in {sorted(absent)}" if absent else f"{parent.name} > -inf"
    elif parent.integer and min(present) > max(absent):
        yield f"{parent.name} > {max(absent)}"
    elif parent.integer and max(present) < min(absent):
        yield f"{parent.name} < {min(absent)}"
