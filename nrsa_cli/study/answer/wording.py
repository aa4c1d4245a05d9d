"""Puts a study's answer and its caveats into words, for a run's summary, `nrsa status` and the report."""

import math
from collections.abc import Iterator

from nrsa_cli.common.summaries import correlated_with, with_error
from nrsa_cli.common.text import counted
from nrsa_cli.problems.goal import Objective
from nrsa_cli.problems.values import Missing, Observation, is_curve
from nrsa_cli.problems.variables import as_json
from nrsa_cli.study.answer.observations import Observations


def caveats(study: Observations) -> list[str]:
    """Returns whole sentences on what the answer rests on. They go wherever the answer goes."""
    answer, words = study.findings.answer, [*study.assumptions]
    if uncertainty := answer and study.findings.uncertainty():
        words += uncertainty.warnings
    if answer and answer.chance is not None:
        words.append(f"The chance that the means keep the constraints there is {answer.chance:.0%}.")
    return [*words, *filter(None, [study.left_out_in_words])]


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
        text = "missing" if isinstance(value, Missing) else _short(value, 6 if goal.noisy else 15)
        yield f"  {output} = {text}" + (f"  ({limits})" if limits else "")


def _ends(study: Observations, front: list[Observation]) -> Iterator[str]:
    objectives, names = study.function.goal.objectives, study.function.space.names
    for place, objective in enumerate(objectives):
        end = min(front, key=lambda member: member.score.losses[place])
        scores = ", ".join(f"{one.name} = {_objective(one, end)}" for one in objectives)
        point = ", ".join(f"{name} = {_short(x, 6)}" for name, x in zip(names, end.values, strict=True))
        yield f"  {'greatest' if objective.maximize else 'least'} {objective.name}: {scores}, at {point}"


def _objective(objective: Objective, member: Observation) -> object:
    outputs = member.evaluation.outputs or {}
    if member.error is None or has_too_few_draws(member):
        return _short(outputs[objective.name], 6)
    return with_error(outputs[objective.name], outputs[objective.error_name])
