"""Reads a goal as a config or a program describes it."""

import math
from collections.abc import Mapping
from dataclasses import replace

from nrsa_cli.common.scalars import to_amount, to_float
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.goal import MEAN, SUM, WORST, Goal, Limit, Objective

_SIDES = {"min": "min", "minimum": "min", "low": "min", "lower": "min"}
_SIDES |= {"max": "max", "maximum": "max", "high": "max", "upper": "max"}
_MAXIMIZES = dict.fromkeys(("max", "maximize", "maximise"), True)
_MAXIMIZES |= dict.fromkeys(("min", "minimize", "minimise"), False)
_MOST_OBJECTIVES = 4


def parse_direction(word: object) -> bool:
    """Returns whether the word says to maximise."""
    if str(word).lower() not in _MAXIMIZES:
        raise unknown("direction", word, ["minimize", "maximize"])
    return _MAXIMIZES[str(word).lower()]


def parse_objectives(spec: object) -> tuple[Objective, ...]:
    if spec is None:
        return ()
    if not isinstance(spec, Mapping):
        raise InputError("expected outputs with their directions, such as {mass: min, gain: max}.")
    if not 2 <= len(spec) <= _MOST_OBJECTIVES:
        remedy = "For one, use 'objective'." if len(spec) < 2 else "Make the others constraints."
        raise InputError(f"this takes two to four outputs, not {len(spec)}. {remedy}")
    return tuple(Objective(str(name), parse_direction(word)) for name, word in spec.items())


def parse_goal(
    objective: str | None,
    maximize: bool,
    constraints: object,
    objectives: tuple[Objective, ...] = (),
    residuals: str | None = None,
    noisy: bool = False,
) -> Goal:
    if not isinstance(constraints, Mapping | None):
        raise InputError("expected limits on outputs by name, such as {'stress': {'max': 250}}.")
    limits = [limit for name, spec in (constraints or {}).items() for limit in parse_limits(str(name), spec)]
    _refuse_pairs(objective is not None or maximize, bool(objectives), residuals is not None, noisy)
    if objectives:
        objective, maximize = objectives[0]
    if limits and objective is None and residuals is None:
        raise InputError("with constraints, 'objective' must name the output to minimise. Add it.")
    goal = Goal(objective, maximize, tuple(limits), objectives, residuals, noisy)
    for one in objectives if noisy else ():
        if one.error_name in goal.needed:
            raise InputError(
                f"with 'noisy', '{one.error_name}' is the standard error of '{one.name}'. Rename that output."
            )
    return goal


def _refuse_pairs(has_one: bool, has_several: bool, has_fit: bool, noisy: bool) -> None:
    if has_one and (has_several or has_fit):
        other = "'objectives'" if has_several else "a fit"
        raise InputError(f"{other} takes the place of 'objective' and 'maximize'. Remove those.")
    if has_several and has_fit:
        raise InputError("a fit has one objective, its sum of squares. Remove 'objectives'.")
    if noisy and has_fit:
        raise InputError(
            "'noisy' cannot go with a fit, whose steps need the same curve for the same point. Fix the "
            "simulator's seed; noise in the measurements needs no key."
        )


def with_cases(goal: Goal, names: tuple[str, ...], combine: object) -> Goal:
    if combine is None:
        return replace(goal, cases=names)
    if not names:
        raise InputError("'combine' is for the objective over 'cases'. Add those, or remove it.")
    if (word := str(combine).lower()) not in (WORST, MEAN, SUM):
        raise unknown("value of 'combine'", combine, (WORST, MEAN, SUM))
    if goal.residuals and word != SUM:
        raise InputError("a fit sums the squares of all its cases. Remove 'combine'.")
    return replace(goal, cases=names, combine=word)


def parse_limits(output: str, spec: object) -> list[Limit]:
    if not isinstance(spec, Mapping):
        raise InputError(f"the constraint on '{output}' needs 'min', 'max' or both, as in {{max: 250}}.")
    keys = {str(key).lower(): value for key, value in spec.items()}
    if "equals" in keys or "within" in keys:
        return _equality(output, keys)
    bounds: dict[str, float] = {}
    for key, value in spec.items():
        side = _SIDES.get(str(key).lower())
        if side is None or side in bounds:
            raise unknown(f"key in the constraint on '{output}':", key, ["min", "max", "equals", "within"])
        is_open = value is None or value == (math.inf if side == "max" else -math.inf)
        if not is_open:
            bounds[side] = to_float(value)
    if bounds.get("min", -math.inf) > bounds.get("max", math.inf):
        raise InputError(
            f"on '{output}', min ({bounds['min']:g}) is above max ({bounds['max']:g}). Swap them."
        )
    return [Limit(output, side, bounds[side]) for side in ("min", "max") if side in bounds]


def _equality(output: str, keys: dict[str, object]) -> list[Limit]:
    if keys.keys() != {"equals", "within"}:
        raise InputError(
            f"an equality on '{output}' needs 'equals' and 'within' and no other key, as in "
            "{equals: 50, within: 0.1}."
        )
    centre = to_float(keys["equals"])
    if (slack := to_amount(keys["within"]).of(centre)) == 0:
        raise InputError(f"on '{output}', 'within' must come to more than 0. Give an absolute amount.")
    return [Limit(output, "min", centre - slack, centre), Limit(output, "max", centre + slack, centre)]
