"""Reads `levels`: the cheap and the costly settings of one simulator."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from nrsa_cli.common import shapes
from nrsa_cli.common.scalars import guess_type, to_amount
from nrsa_cli.common.shapes import KeyDescription
from nrsa_cli.config.function.specs import (
    written_value,
)
from nrsa_cli.errors import InputError
from nrsa_cli.simulator.function import Case, Level

_FEWEST, _MOST = 2, 4
_EXAMPLE = "{coarse: {cells: 20, cost: 0.1}, fine: {cells: 80}}"
LEVEL_KEYS = {
    "cost": KeyDescription(shapes.AMOUNT, "Its share of the last level's cost. By default it is measured."),
    "was": KeyDescription(
        shapes.any_of(shapes.FLAG, shapes.TEXT, shapes.by_name(shapes.ANY)),
        "Assigns earlier calls to this level: true, their revision, or the values that they had.",
    ),
}


def parse_levels(spec: Mapping[str, Any] | None, variables: Sequence[str], case: Case) -> tuple[Level, ...]:
    """Parses the levels. `case` is any case of the function, since all have the same names."""
    if spec is None:
        return ()
    if not all(isinstance(own, Mapping) for own in spec.values()):
        raise InputError(f"expected a name and values for each level, such as {_EXAMPLE}.")
    if not _FEWEST <= len(spec) <= _MOST:
        raise InputError(f"give two to four levels, from the cheapest to the true one, as in {_EXAMPLE}.")
    levels = tuple(_level(str(name), own) for name, own in spec.items())
    _refuse_misnamed_values(levels, variables, case)
    _refuse_unsorted_costs(levels)
    _refuse_equal_was(levels)
    return levels


def _level(name: str, own: Mapping[str, Any]) -> Level:
    given = {str(key): written_value(value) for key, value in own.items() if key not in LEVEL_KEYS}
    if not given:
        raise InputError(f"the level '{name}' sets no value. Give each its values, as in {_EXAMPLE}.")
    try:
        return Level(name, given, _cost(own.get("cost")), _was(own.get("was")))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _cost(given: object) -> float | None:
    if given is None:
        return None
    advice = "'cost' is a share of the last level's cost, above 0 and at most 1. Write it as 0.1 or 10%."
    try:
        share = to_amount(given).size
    except InputError:
        raise InputError(advice) from None
    if not 0 < share <= 1:
        raise InputError(advice)
    return share


def _was(given: object) -> object:
    if isinstance(given, Mapping) and given:
        return {str(name): written_value(value).value for name, value in given.items()}
    if given is None or isinstance(flag := guess_type(given), bool):
        return (given is not None and flag) or None
    if isinstance(given, str) and len(given) == 12:
        return str(given)
    raise InputError(
        "'was' says which logged calls are this level's. Write true for those from before 'levels', their "
        "revision from evaluations.csv, or the values that they had, as in {mesh: coarse}."
    )


def _refuse_misnamed_values(levels: tuple[Level, ...], variables: Sequence[str], case: Case) -> None:
    for name in dict.fromkeys(name for level in levels for name in level.given):
        if name in variables:
            raise InputError(
                f"'{name}' is both a variable and a level's value. Remove the variable; the calls that were "
                "logged with it are still used."
            )
        if name in case.given:
            raise InputError(f"'{name}' is both a case's value and a level's. Rename one.")
        for level in (level for level in levels if name not in level.given):
            raise InputError(f"the level '{level.name}' has no '{name}'. Give every level the same names.")


def _refuse_unsorted_costs(levels: tuple[Level, ...]) -> None:
    *cheaper, last = levels
    order = "List the levels from the cheapest to the true one"
    if last.cost not in (None, 1):
        raise InputError(f"the last level, '{last.name}', always costs 1. {order}, or remove its 'cost'.")
    costed = [(level.name, level.cost) for level in cheaper if level.cost is not None]
    for (name, cost), (next_name, next_cost) in pairwise([*costed, (last.name, 1.0)]):
        if cost >= next_cost:
            raise InputError(f"the level '{name}' costs no less than '{next_name}'. {order}.")


def _refuse_equal_was(levels: tuple[Level, ...]) -> None:
    claims = [level.was for level in levels if level.was]
    if any(claims.count(claim) > 1 for claim in claims):
        raise InputError(
            "two levels have the same 'was', and a logged call belongs to one. Give each the revision of its "
            "calls from evaluations.csv, or the values that they had."
        )
