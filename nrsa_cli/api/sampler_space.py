"""Turns what an Optuna study has asked for so far into a space, with the conditions that its trials show."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution

from nrsa_cli.common import limits
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.variables import Variable


def distributions_of(trials: Sequence[Any]) -> dict[str, Any]:
    """Of every parameter, in the order in which they were first asked for, and as they were last."""
    found = {name: distribution for trial in trials for name, distribution in trial.distributions.items()}
    return {name: distribution for name, distribution in found.items() if not distribution.single()}


def values_of(trial: Any, distributions: Mapping[str, Any]) -> list[Any]:
    """A choice goes by its place. None stands for a parameter that the trial lacks."""
    values = []
    for name, distribution in distributions.items():
        own = trial.distributions.get(name)
        is_alike = own == distribution or (type(own) is type(distribution) and hasattr(own, "low"))
        values.append(distribution.to_internal_repr(trial.params[name]) if is_alike else None)
    return values


def space_of(distributions: Mapping[str, Any], complete: Sequence[Any]) -> Space:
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


def _variable(name: str, distribution: Any) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Variable(name, choices=tuple(range(len(distribution.choices))), ordered=False)
    low, high, is_whole = distribution.low, distribution.high, isinstance(distribution, IntDistribution)
    step = None if distribution.log else distribution.step
    is_too_fine = step is not None and (high - low) / step > limits.RESOLUTION
    return Variable(name, low, high, None if is_too_fine else step, is_whole, distribution.log)


def _conditions(parent: Variable, values: list[Any], is_there: list[bool]) -> Iterator[str]:
    """Those on this parent that tell the trials with a parameter from those without it."""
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
