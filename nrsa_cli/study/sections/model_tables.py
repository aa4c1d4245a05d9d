"""The tables of the study's surrogates: the Sobol indices, and the cross-validation.

`cross_validate` compares each result with its prediction from all the others, for the tables and the charts.
`sensitivity_answers` is the first screen of a study that has no objective.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrsa_cli.common.text import counted
from nrsa_cli.report.document import Answer, Bold, ReportBlock, Table
from nrsa_cli.study.answer.predictions import (
    NEGLIGIBLE,
    Effect,
    could_be_fixed,
    effects,
    never_varied,
    sobol_warnings,
)
from nrsa_cli.study.sections.slices import MOST_OUTPUTS, modelled_outputs
from nrsa_cli.study.sections.view import HUGE, StudyView, setting, shown
from nrsa_cli.surrogates.cube import Array, single_blas_thread

_LEAST_EXPLAINED, _WELL_EXPLAINED = 0.5, 0.95
_LEADING = 0.1  # a variable with at least this total index is named on the first screen
_METHOD = (
    "Sobol indices of a model of the calls, over the whole space. The first is the share of the output's "
    "variance that a variable causes alone, and the total adds what it causes together with others. The "
    "interval holds the total with a chance of 95%."
)


class CrossValidation(NamedTuple):
    """The cross-validation of one output. Each array has an entry for each result that has that output."""

    output: str
    rows: Array  # indices into the study's results
    given: Array
    predicted: Array
    is_covered: Array  # whether the value lies in its 95% interval

    @property
    def error(self) -> float:
        """The root mean square error."""
        unit = np.abs(self.given).max()
        return float(unit * np.sqrt(np.mean(((self.given - self.predicted) / unit) ** 2)))

    @property
    def explained(self) -> float:
        """The share of the variance that the predictions explain, which is called Q²."""
        unit = np.abs(self.given).max()
        return max(1 - (self.error / unit / np.std(self.given / unit)) ** 2, 0.0)


def cross_validate(study: StudyView, output: str) -> CrossValidation:
    models = study.observations.surrogates
    model, given = models[output], models.column(output)
    with single_blas_thread():
        low, middle, high = model.left_out()
    has, middle = (np.abs(given) < HUGE) & np.isfinite(middle), middle.clip(-HUGE, HUGE)
    return CrossValidation(
        output, models.rows[has], given[has], middle[has], ((low <= given) & (given <= high))[has]
    )


def shown_outputs(study: StudyView) -> list[str]:
    return modelled_outputs(study)[:MOST_OUTPUTS]


def ranked_effects(study: StudyView, output: str) -> list[Effect]:
    return sorted(effects(study.observations, [output]), key=lambda one: -round(one.total, 3))


def sensitivity_answers(study: StudyView) -> Iterator[ReportBlock]:
    """Yields the first screen for a study that has no objective."""
    results = counted(len(study.calls), f"logged {study.unit}")
    results += f" and {counted(len(study.known), 'known result')}" if study.known else ""
    yield Bold(
        f"The study of '{study.name}' has no objective, so this report says what {results} show of its "
        "outputs."
    )
    if not (outputs := shown_outputs(study)):
        yield "There is no model yet. It needs an output that varies, and more calls than variables."
        yield from never_varied(study.observations.surrogates) if len(study.axes) else ()
        return
    leading = [_leading(study, output) for output in outputs]
    leading += never_varied(study.observations.surrogates)
    yield Answer("Which variables matter most?", [" ".join(leading)])
    yield Answer("Which could be fixed?", [_fixing(study)])
    worst = min((cross_validate(study, output) for output in outputs), key=lambda one: one.explained)
    is_known = worst.explained >= _WELL_EXPLAINED and not study.observations.surrogates.coverage_warning
    words = (
        f"the weakest model, that of {worst.output}, explains {_percent(worst.explained)} of the variance."
    )
    yield Answer(
        "Would more calls help?", [f"{'Only for finer detail' if is_known else 'Probably'}: {words}"]
    )


def _leading(study: StudyView, output: str) -> str:
    first, *others = ranked_effects(study, output)
    leading = [first, *(one for one in others if one.total >= _LEADING)]
    return f"To {output}: {', '.join(f'{one.variable} ({one.total:.2f})' for one in leading)}."


def _percent(share: float) -> str:
    return f"{min(share, 0.999):.1%}"


def sobol_tables(study: StudyView) -> Iterator[Table]:
    if not (outputs := shown_outputs(study)):
        return
    rows = [
        [
            output,
            one.variable,
            f"{one.first:.3f}",
            f"{one.total:.3f}",
            f"{one.total_low:.3f} to {one.total_high:.3f}",
        ]
        for output in outputs
        for one in ranked_effects(study, output)
    ]
    notes = [" ".join(_warnings(study)), _fixing(study), _METHOD]
    headings = ["output", "variable", "first", "total", "interval"]
    yield Table("Which variables matter", headings, rows, list(filter(None, notes)), name="sensitivity")


def importance_tables(study: StudyView) -> Iterator[Table]:
    """Yields the objective's total indices alone.

    The two columns stay as they are, since users' scripts read them.
    """
    for output in shown_outputs(study)[:1]:
        rows = [[one.variable, f"{one.total:.0%}"] for one in ranked_effects(study, output)]
        note = "Each share is a total Sobol index; the table 'sensitivity' has more."
        notes = [" ".join([note, *_warnings(study)]), _fixing(study)]
        caption = f"Which variables matter to {output}"
        yield Table(caption, ["variable", "share"], rows, notes, keys=1, name="importance")


def _warnings(study: StudyView) -> Iterator[str]:
    yield from sobol_warnings(study.observations.surrogates)
    poor = [name for name in shown_outputs(study) if cross_validate(study, name).explained < _LEAST_EXPLAINED]
    if poor and not study.goal.noisy:
        yield f"The model explains less than half of {', '.join(poor)}, which is too little to trust it."
    if study.space.rules:
        yield "The rules tie variables together, so a first index may be above its total."
    if (more := len(modelled_outputs(study)) - MOST_OUTPUTS) > 0:
        yield f"This leaves out {counted(more, 'output')}; Study.sensitivity in Python has them all."


def _fixing(study: StudyView) -> str:
    """Says which variables could be fixed. With an objective, only the outputs that the goal uses count."""
    outputs, models = modelled_outputs(study), study.observations.surrogates
    if study.observations.has_objective:
        outputs = [name for name in outputs if name in (models.objective, *study.goal.needed)]
    if not (negligible := could_be_fixed(study.observations, effects(study.observations, outputs))):
        return "No variable is sure to matter so little that it could be fixed."
    values = ", ".join(f"{variable.name} = {setting(variable, value)}" for variable, value in negligible)
    source = "the best design" if study.observations.has_objective else "the start, or else the middle"
    return (
        f"{counted(len(negligible), 'variable')} could be fixed, as at {source}: {values}. Each surely "
        f"has a total below {NEGLIGIBLE} for {', '.join(outputs)}.{_unexamined(study, outputs)}"
    )


def _unexamined(study: StudyView, examined: list[str]) -> str:
    """Names the outputs of interest that have no indices, such as curves and flags."""
    models, names = study.observations.surrogates, study.goal.needed
    if not study.observations.has_objective:
        given = (name for one in study.results for name in one.evaluation.outputs or ())
        names = list(dict.fromkeys([*study.function.reader.names, *given]))
    known = {*examined, *filter(models.is_constant, models.names), study.goal.residuals}
    known |= {name.partition("[")[0] for name in examined}  # with cases, each has a model of its own
    if not (others := [name for name in names if name not in known]):
        return ""
    return (
        f" But {', '.join(others):.300} {'was' if len(others) == 1 else 'were'} not looked at, and may still "
        "depend on such a variable. To include a curve or a flag, make it a number with a formula."
    )


def cross_validation_tables(study: StudyView) -> Iterator[Table]:
    if not (checks := [cross_validate(study, output) for output in shown_outputs(study)]):
        return
    rows = [
        [
            one.output,
            f"{len(one.rows):,}",
            _percent(one.explained),
            shown(float(f"{one.error:.2g}")),
            f"{one.is_covered.mean():.0%}",
        ]
        for one in checks
    ]
    note = (
        f"Each {study.unit} is predicted from all the others, as a left-out one. The columns give the share "
        "of the variance that this explains, the root mean square of its errors, and how often the 95% "
        "interval held."
    )
    if study.goal.noisy:
        note += " The noise is part of those errors, and no model explains it."
    if study.observations.surrogates.coverage_warning:
        note += " Calls that lie close together predict each other well, so expect larger errors elsewhere."
    headings = ["output", f"{study.unit}s", "explained", "error", "within the interval"]
    yield Table("How good the model is", headings, rows, [note], keys=1, name="model")
