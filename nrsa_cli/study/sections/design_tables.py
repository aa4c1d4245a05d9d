"""The tables of what a search has found.

They show the answer with its constraints and their shadow prices, the Pareto front, other good designs, and a
fit's parameters with their standard errors and correlations.
"""

from collections.abc import Iterator

import numpy as np

from nrsa_cli.common.summaries import correlated_with, digits_against, with_error
from nrsa_cli.common.text import counted
from nrsa_cli.problems.goal import Limit
from nrsa_cli.problems.values import Observation
from nrsa_cli.problems.variables import Variable
from nrsa_cli.report.document import Bold, RoundedNumber, Table
from nrsa_cli.study.answer.uncertainty import Uncertainty
from nrsa_cli.study.sections.active_limits import (
    active_limits,
    bound_of,
    ends_of,
    margin_of,
    near_margin,
)
from nrsa_cli.study.sections.slices import shadow_price
from nrsa_cli.study.sections.view import StudyView, rounded, sample, scalar_outputs, setting, shown

_DESIGNS, _FRONT_ROWS = 5, 15
_DISTINCT = 0.05  # two designs are distinct if they differ by this share of a variable's range

_MOST_CORRELATED = 12  # a correlation table of more variables would not fit a page


def answer_tables(study: StudyView, answer: Observation) -> Iterator[Table]:
    yield _design(study, answer)
    if outputs := scalar_outputs(answer.evaluation):
        rows = [[name, study.rounded(x, 4 if study.goal.noisy else 6, name)] for name, x in outputs.items()]
        caption = "Estimated mean outputs" if study.goal.noisy else "Outputs"
        yield Table(f"{caption} of that design", ["output", "value"], rows, keys=1, name="outputs")
    if study.goal.limits:
        headings = ["constraint", "value", "margin", "of the limit", "verdict"]
        note = "The margin is how far the output may move before it passes its limit."
        rows = [_constraint(study, answer, limit) for limit in study.goal.checks]
        yield Table("Constraints at that design", headings, rows, [note], keys=1, prose=1, name="constraints")


def _design(study: StudyView, answer: Observation) -> Table:
    rows = [
        [variable.name, setting(variable, value), _allowed(variable), bound_of(variable, value)]
        for variable, value in zip(study.space.variables, answer.values, strict=True)
    ]
    notes = ["A wider range may hold a better design."] if any(row[-1] for row in rows) else []
    if any(isinstance(row[1], RoundedNumber) for row in rows):
        row = study.row_of(answer)
        source = f"{study.origin(row)} in evaluations.csv" if study.numbers[row] else "known.csv"
        notes.append(f"Values are rounded, which may break a limit that binds. For all digits, see {source}.")
    kind = study.kind_of(answer).capitalize()
    headings = ["variable", "value", "range", "bound"]
    return Table(f"{kind} design of {study.name}", headings, rows, notes, keys=1, prose=2, name="best")


def _allowed(variable: Variable) -> str:
    if not variable.top(None):
        return "fixed"
    if (ends := ends_of(variable)) is None:
        return counted(len(variable.choices), "choice")
    return f"{shown(ends[0])} to {shown(ends[1])}"


def _constraint(study: StudyView, answer: Observation, limit: Limit) -> list[str]:
    margin, size = margin_of(study, limit), limit.size
    verdict = "met, and binds" if limit in active_limits(study) else "met"
    if margin < 0:
        verdict = Bold("violated")
    value = study.rounded(limit.value(answer.evaluation.outputs or {}), 6, limit.name)
    return [str(limit), value, rounded(margin, 2), f"{margin / size:.1%}" if size else "–", verdict]


def shadow_price_tables(study: StudyView, answer: Observation) -> Iterator[Table]:
    if not answer.feasible or not (limits := active_limits(study)):
        return
    rows, value = [], abs(answer.evaluation.value)
    for limit in limits:
        if (gain := shadow_price(study, limit)) is not None:
            step = near_margin(study, limit)
            looser = study.rounded(limit.bound + (step if limit.side == "max" else -step), 4, limit.name)
            rows.append([str(limit), looser, shown(gain, 2), f"{gain / value:.2%}" if value else "–"])
    if not rows:
        return
    note = (
        "Each limit is loosened alone, by up to 1%. The gain follows from the slopes of models of the calls, "
        "as if no variable had steps. To test it, change the limit and run with 'warm_start'."
    )
    caption = "What loosening a limit would gain (a model's guess)"
    headings = ["constraint", "loosened to", f"gain in {study.value_name}", "of its value"]
    yield Table(caption, headings, rows, [note], keys=1, name="loosening")


def _settings(study: StudyView, row: int) -> list[str]:
    return list(map(setting, study.space.variables, study.results[row].values, strict=True))


def _objectives(study: StudyView, point: Observation) -> list[str]:
    outputs = point.evaluation.outputs or {}
    if study.goal.noisy:
        return [with_error(outputs[one.name], outputs[one.error_name]) for one in study.goal.objectives]
    return [study.rounded(outputs[one.name], 4, one.name) for one in study.goal.objectives]


def front_tables(study: StudyView) -> Iterator[Table]:
    if not (members := study.front_rows):
        return
    names, points = [objective.name for objective in study.goal.objectives], study.findings.front or []
    rows = [
        [study.origin(members[place]), *_objectives(study, points[place]), *_settings(study, members[place])]
        for place in sample(np.arange(len(members)), _FRONT_ROWS).tolist()
    ]
    note = (
        "No feasible design that was tried beats one of these in one objective "
        "without being worse in another."
    )
    if study.goal.noisy and not any("?" in row[1] for row in rows):
        note += " The values are a model's estimates of the means, with their standard errors."
    caption = (
        "The front" if len(rows) == len(members) else f"The front: {len(rows)} of {len(members):,} designs"
    )
    yield Table(caption, ["from", *names, *study.space.names], rows, [note], keys=1, name="front")


def _distinct(study: StudyView) -> list[int]:
    """Returns the rows of the best results that are distinct from every better one."""
    if not study.axes:
        return list(study.ranked[:1])
    positions = np.nan_to_num(np.transpose([axis.positions for axis in study.axes]), nan=-1)
    enough = np.array([1e-12 if axis.variable.choices else _DISTINCT for axis in study.axes])
    chosen, left = list[int](), study.ranked
    while len(left) and len(chosen) < _DESIGNS:
        chosen.append(left[0])
        left = left[(np.abs(positions[left] - positions[left[0]]) >= enough).any(axis=1)]
    return chosen


def alternative_tables(study: StudyView) -> Iterator[Table]:
    """Yields the table of other good designs. It is left out under noise, where they would be lucky draws."""
    if study.goal.noisy or len(chosen := _distinct(study)) < 2:
        return
    has_limits = bool(study.goal.limits)
    shown = study.values[chosen]
    width = float(np.ptp(shown)) if np.isfinite(shown).all() else study.spread
    spread = max(min(width, study.spread), study.least_gain)
    rows = [
        [
            study.origin(row),
            rounded(study.values[row], digits_against(study.values[row], spread, 4)),
            *_settings(study, row),
            *([study.status(row)] if has_limits else []),
        ]
        for row in chosen
    ]
    headings = ["from", study.value_name, *study.space.names, *(["verdict"] if has_limits else [])]
    note = f"Each differs from those above it in a choice, or by {_DISTINCT:.0%} of the range that was tried."
    yield Table("The best distinct designs", headings, rows, [note], keys=1, prose=has_limits, name="designs")


def parameter_tables(study: StudyView) -> Iterator[Table | str]:
    if not study.goal.residuals or (answer := study.answer) is None:
        return
    if not study.has_curves:
        yield "The curves are in the store, which is not beside this folder. parameters.csv has the errors."
    elif (found := study.findings.uncertainty()) is not None:
        yield _errors(study, answer, found)
        yield from _correlations(study, found)


def _errors(study: StudyView, answer: Observation, found: Uncertainty) -> Table:
    rows = []
    for place, (variable, value) in enumerate(zip(study.space.variables, answer.values, strict=True)):
        error, note = found.errors[place], found.notes[place]
        text = setting(variable, value)
        if error:
            text = RoundedNumber(with_error(value, error), f"{value!r} ± {error!r}")
        others = dict(zip(study.space.names, found.correlations[place], strict=True))
        rows.append(
            [variable.name, text, f"no error: {note}" if note else correlated_with(variable.name, others)]
        )
    source = f"the scatter of its {len(answer.score.residuals):,} residuals"
    if study.goal.absolute:
        source = "the measurements' sigma, taken as their true error"
    note = (
        f"After ± stands one standard error, from the slopes at the best fit and {source}. It holds if the "
        "model is right and the measurements' errors are independent."
    )
    notes = [note] if any(found.errors) else []
    return Table(
        "Parameters", ["variable", "value", "remark"], rows, notes, keys=1, prose=1, name="parameters"
    )


def _correlations(study: StudyView, found: Uncertainty) -> Iterator[Table | str]:
    known = [place for place, error in enumerate(found.errors) if error is not None]
    if len(known) > _MOST_CORRELATED:
        yield "parameters.csv has the correlations of all pairs."
    elif len(known) > 1:
        names = [study.space.names[place] for place in known]
        rows = [
            [name, *(f"{found.correlations[place][other]:z.3f}" for other in known)]
            for name, place in zip(names, known, strict=True)
        ]
        note = "Near 1 or −1, a change in one parameter is largely made up for by a change in the other."
        caption = "Correlations of the parameters' errors"
        yield Table(caption, ["variable", *names], rows, [note], keys=1, name="correlations")
