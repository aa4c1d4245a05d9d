"""Puts a study's answer and its caveats into words, for a run's summary, `nrsa status` and the report."""

import math
from collections.abc import Iterator

import numpy as np

from nrsa_cli.common.summaries import correlated_with, with_error
from nrsa_cli.common.text import counted
from nrsa_cli.problems.goal import Objective
from nrsa_cli.problems.values import OK, Missing, Observation, in_case, is_curve
from nrsa_cli.problems.variables import as_json
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.answer.observations import Observations, origin_of
from nrsa_cli.study.answer.spread import size_of_limit

_NEAR_MISS = 0.01  # a share of a limit
# A design is far better if it gains this share of the spread, and this many times the share that it misses
# by.
_FAR_BETTER, _STEEP = 0.01, 5.0


def caveats(study: Observations) -> list[str]:
    """Returns whole sentences on what the answer rests on. They go wherever the answer goes."""
    answer, words = study.findings.answer, [*study.assumptions]
    if answer and study.function.goal.residuals:
        words += [*size_of_fit(study.function, answer), *interpolation_warning(study.function, answer)]
    if uncertainty := answer and study.findings.uncertainty():
        words += uncertainty.warnings
    if answer and answer.feasible:
        words += _near_miss(study, answer)
    if answer and answer.chance is not None:
        words.append(f"The chance that the means keep the constraints there is {answer.chance:.0%}.")
    return [*words, *filter(None, [study.left_out_in_words])]


def _freedom(function: Function, answer: Observation) -> tuple[int, int]:
    """Returns a fit's number of measurements, and its degrees of freedom."""
    count = len(answer.score.residuals) or sum(len(fit.measured) for fit in function.reader.fits)
    pairs = zip(function.space.variables, answer.values, strict=True)
    varied = sum(bool(variable.top(None)) and value is not None for variable, value in pairs)
    tied = sum(margin.is_equality for margin in function.space.restrictions.margins)
    return count, count - max(varied - tied, 0)


def size_of_fit(function: Function, answer: Observation) -> Iterator[str]:
    count, freedom = _freedom(function, answer)
    words = f"The fit has {counted(count, 'measurement')}"
    if freedom > 0:
        degrees = f"{counted(freedom, 'degree')} of freedom"
        has_sigma = any(sigma != 1 for fit in function.reader.fits for sigma in fit.sigma)
        remark = "" if has_sigma or function.goal.absolute else ", if each residual's sigma is 1"
        yield f"{words} and {degrees}. Its reduced χ² is {answer.score.loss / freedom:.3g}{remark}."
    elif count:
        yield f"{words}, which leaves no degree of freedom."


def interpolation_warning(function: Function, answer: Observation) -> Iterator[str]:
    """Warns if `along` may have moved a variable by a standard error or more.

    An error e in the residuals moves any variable by at most |e| / s of its standard errors, where s is the
    residuals' scatter.
    """
    outputs, total, worst = answer.evaluation.outputs or {}, 0.0, (0.0, "")
    for fit in (fit for fit in function.reader.fits if fit.along):
        own = {n: outputs.get(n if fit.case is None else in_case(n, fit.case)) for n in fit.needed}
        if all(map(is_curve, own.values())):
            square = float(np.square(fit.interpolation_errors(own)).sum())
            total, worst = total + square, max(worst, (square, fit.output))
    freedom = _freedom(function, answer)[1]
    variance = 1.0 if function.goal.absolute else answer.score.loss / max(freedom, 1)
    if freedom > 0 and total > variance > 0:
        yield (
            f"The simulated rows of {worst[1]} lie too far apart for 'along', which interpolates linearly. "
            f"That may have moved the variables by up to about {math.sqrt(total / variance):,.0f} times "
            "their standard errors. Have the simulator give more rows, or rows at the measurements."
        )


def _near_miss(study: Observations, answer: Observation) -> Iterator[str]:
    """Names the best of the calls that are far better than the answer, and only just infeasible."""
    goal = study.function.goal
    if not goal.limits or goal.objectives or goal.noisy or not (spread := study.spread()):
        return
    sizes = {limit: size_of_limit(limit, study.values_of(limit.name)) for limit in goal.checks}
    scale, close = answer.score.loss if goal.residuals else spread, list[Observation]()
    for one in (one for one in study.called if one.evaluation.status == OK):
        gain, outputs = answer.score.loss - goal.sign * one.evaluation.value, one.evaluation.outputs or {}
        if gain > _FAR_BETTER * scale and study.function.space.allows(one.values):
            miss = max(-limit.margin(outputs) / size for limit, size in sizes.items())
            if 0 < miss < _NEAR_MISS and gain > _STEEP * miss * scale:
                close.append(one)
    if close:
        best = min(close, key=lambda one: goal.sign * one.evaluation.value)
        value = _short(best.evaluation.value, study.digits(best.evaluation.value, 6))
        yield (
            f"{counted(len(close), 'better design')} {'misses' if len(close) == 1 else 'miss'} a limit "
            f"by under {_NEAR_MISS:.0%}. The best, from {origin_of(best)}, has {goal.value_name} = {value}, "
            f"and violates {goal.violations(best.evaluation.outputs or {})}."
        )


def has_too_few_draws(answer: Observation) -> bool:
    return math.isnan(answer.error or 0.0)


def headline(study: Observations, answer: Observation, origin: str, value: str, so_far: str = "") -> str:
    """Returns one sentence, without its full stop. `value` is the answer's, with the digits to show."""
    name, goal, front = study.function.name, study.function.goal, study.findings.front
    if not answer.feasible:
        violations = goal.violations(answer.evaluation.outputs or {})
        nearest = f"The nearest, from {origin}, violates {violations}"
        return f"No feasible design of {name} was found{so_far}. {nearest}"
    if has_too_few_draws(answer) and front:
        drawn = counted(len(front), "design")
        return f"There are too few draws to estimate the front of {name}. As they were drawn, it has {drawn}"
    if has_too_few_draws(answer):
        first = f"The first gave {goal.value_name} = {value}"
        return f"There are too few draws to say which design of {name} is best. {first}"
    if front:
        subject = f"the estimated means of {name}" if goal.noisy else name
        return f"The front of {subject}{so_far} has {counted(len(front), 'design')}"
    if goal.noisy:
        estimate = with_error(answer.evaluation.value, answer.error)
        return f"The best design of {name}{so_far} has an estimated mean {goal.value_name} of {estimate}"
    kind = "fit" if goal.residuals else "design"
    return f"The best {kind} of {name}{so_far} has {goal.value_name} = {value}, from {origin}"


def console_lines(study: Observations, origin: str, is_unfinished: bool) -> Iterator[str]:
    """Yields the answer with all its digits, its variables and outputs, and its caveats."""
    if not study.has_objective:
        yield (
            f"The study of '{study.function.name}' has no objective. 'nrsa report' says which variables "
            "matter, and 'nrsa predict' gives the outputs at any point."
        )
    elif (answer := study.findings.answer) is not None:
        sentence = headline(study, answer, origin, repr(answer.evaluation.value), " so far" * is_unfinished)
        if front := study.findings.front:
            yield f"{sentence}. Its ends:"
            yield from _ends(study, front)
            yield "Its most balanced design is"
        else:
            yield f"{sentence}, at"
        yield from _variables(study, answer)
        yield from _outputs(study, answer)
    yield from caveats(study)


def _short(value: object, digits: int) -> object:
    return float(f"{value:.{digits}g}") if isinstance(value, float) else as_json(value)


def _variables(study: Observations, answer: Observation) -> Iterator[str]:
    space, uncertainty = study.function.space, study.findings.uncertainty()
    for place, (variable, value) in enumerate(zip(space.variables, answer.values, strict=True)):
        text, remark = as_json(value), None
        if uncertainty is not None:
            error, note = uncertainty.errors[place], uncertainty.notes[place]
            correlations = dict(zip(space.names, uncertainty.correlations[place], strict=True))
            text = with_error(value, error) if error else text
            remark = f"no error: {note}" if note else correlated_with(variable.name, correlations)
        setting = "is inactive" if value is None and variable.when else f"= {text}"
        yield f"  {variable.name} {setting}" + (f"  ({remark})" if remark else "")


def _outputs(study: Observations, answer: Observation) -> Iterator[str]:
    goal = study.function.goal
    shown = {name: value for name, value in (answer.evaluation.outputs or {}).items() if not is_curve(value)}
    if has_too_few_draws(answer):
        shown = {name: value for name, value in shown.items() if not math.isnan(value)}
    if shown:
        yield (
            "with the estimated outputs"
            if goal.noisy and not has_too_few_draws(answer)
            else "with the outputs"
        )
    for output, value in shown.items():
        limits = ", ".join(str(limit) for limit in goal.limits if limit.output == output)
        text = (
            "missing"
            if isinstance(value, Missing)
            else _short(value, study.digits(value, 6, output) if goal.noisy else 15)
        )
        yield f"  {output} = {text}" + (f"  ({limits})" if limits else "")


def _ends(study: Observations, front: list[Observation]) -> Iterator[str]:
    objectives, names = study.function.goal.objectives, study.function.space.names
    for place, objective in enumerate(objectives):
        end = min(front, key=lambda member: member.score.losses[place])
        scores = ", ".join(f"{one.name} = {_objective(study, one, end)}" for one in objectives)
        point = ", ".join(f"{name} = {_short(x, 6)}" for name, x in zip(names, end.values, strict=True))
        yield f"  {'greatest' if objective.maximize else 'least'} {objective.name}: {scores}, at {point}"


def _objective(study: Observations, objective: Objective, member: Observation) -> object:
    outputs = member.evaluation.outputs or {}
    if member.error is None or has_too_few_draws(member):
        return _short(outputs[objective.name], study.digits(outputs[objective.name], 6, objective.name))
    return with_error(outputs[objective.name], outputs[objective.error_name])
