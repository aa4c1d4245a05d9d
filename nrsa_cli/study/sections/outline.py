"""The order of a study's report: first the answers, and then the evidence.

`study_blocks` lists every block. The first screen is `headline` and `answers`: the best design, its
improvement, the active limits, and whether to go on.
"""

from collections.abc import Iterator
from functools import partial

from nrsa_cli.common.text import counted
from nrsa_cli.problems.values import Observation
from nrsa_cli.report.document import Answer, Bold, ChartPlace, ReportBlock, Verbatim
from nrsa_cli.study.answer import wording
from nrsa_cli.study.sections import design_tables, level_tables, model_tables, search_tables
from nrsa_cli.study.sections.active_limits import limits_in_words
from nrsa_cli.study.sections.baseline import against_baseline
from nrsa_cli.study.sections.outlook import outlook
from nrsa_cli.study.sections.setup import what_was_run
from nrsa_cli.study.sections.view import StudyView, setting

_MOST_VARIABLES = 12


def study_blocks(study: StudyView, is_running: bool) -> Iterator[ReportBlock]:
    chart = partial(ChartPlace, study.name)
    if not study.results and study.observations.at_all_levels:
        yield f"No call of {study.name} has finished yet at the last level, on which the answer rests."
        yield from _of_levels(study)
        return
    if not study.results:
        yield study.observations.left_out_in_words or f"No call of {study.name} has finished yet."
        return
    if not study.observations.has_objective:
        yield from _without_objective(study)
        return
    if (answer := study.answer) is None:
        yield Bold(f"No call of {study.name} has given a value within the bounds.")
        yield from wording.caveats(study.observations)
        yield what_was_run(study)
        yield chart("calls")
    else:
        yield headline(study, answer)
        yield from wording.caveats(study.observations)
        yield from (chart("front"), chart("fit"))
        yield from design_tables.parameter_tables(study)
        yield from answers(study, answer)
        yield what_was_run(study)
        yield from design_tables.front_tables(study)
        yield chart("parallel" if study.goal.objectives else "calls")
        yield from design_tables.answer_tables(study, answer)
        yield chart("slices")
        yield from design_tables.shadow_price_tables(study, answer)
    yield from _of_levels(study)
    yield from search_tables.failures(study)
    yield from search_tables.missing_outputs(study)
    yield from search_tables.varying_curves(study)
    yield chart("variables")
    if not study.goal.objectives:
        yield from design_tables.alternative_tables(study)
        yield from search_tables.progress(study, is_running)
        yield from (chart("time"), chart("parallel"))
    yield from _of_the_model(study)


def _of_levels(study: StudyView) -> Iterator[ReportBlock]:
    if study.function.levels:
        yield from level_tables.level_tables(study)
        yield from (ChartPlace(study.name, "levels"), ChartPlace(study.name, "agreement"))


def _of_the_model(study: StudyView) -> Iterator[ReportBlock]:
    yield from model_tables.sobol_tables(study)
    yield ChartPlace(study.name, "importance")
    yield from model_tables.cross_validation_tables(study)
    yield ChartPlace(study.name, "left-out")


def _without_objective(study: StudyView) -> Iterator[ReportBlock]:
    yield from model_tables.sensitivity_answers(study)
    yield what_was_run(study)
    yield from _of_the_model(study)
    yield ChartPlace(study.name, "slices")
    yield from wording.caveats(study.observations)
    yield from search_tables.failures(study)
    yield from search_tables.missing_outputs(study)
    yield from search_tables.varying_curves(study)


def headline(study: StudyView, answer: Observation) -> Bold:
    results = counted(len(study.calls), f"logged {study.unit}")
    if cheaper := len(study.observations.at_all_levels) - len(study.calls):
        results += f" (and {counted(cheaper, 'cheaper one')})"
    results += f" and {counted(len(study.known), 'known result')}" if study.known else ""
    origin, value = study.origin(study.row_of(answer)), study.rounded(answer.evaluation.value, 6)
    return Bold(
        f"{wording.headline(study.observations, answer, origin, value)}. This report covers {results}."
    )


def answers(study: StudyView, answer: Observation) -> Iterator[Answer]:
    kind = study.kind_of(answer)
    yield Answer(f"What is the {kind} design?", [*_design(study, answer), *_work_folders(study, answer)])
    if study.calls and (comparison := against_baseline(study, answer)):
        yield comparison
    yield Answer("Which limits bind?", [" ".join(limits_in_words(study, answer))])
    yield Answer("Would more calls help?", [outlook(study, answer)])


def _design(study: StudyView, answer: Observation) -> Iterator[str]:
    pairs = zip(study.space.variables, answer.values, strict=True)
    active = [(variable, value) for variable, value in pairs if value is not None or not variable.when]
    for number, (variable, value) in enumerate(active[:_MOST_VARIABLES]):
        separator = ", " if number else ""
        yield from (f"{separator}{variable.name} = ", setting(variable, value))
    yield "." if len(active) <= _MOST_VARIABLES else f", and {len(active) - _MOST_VARIABLES:,} more below."


def _work_folders(study: StudyView, answer: Observation) -> Iterator[str]:
    """Names the answer's work folders that were kept. There is one for each case."""
    numbers = study.results[study.row_of(answer)].calls
    names = (call.evaluation.folder for call in study.observations.results if call.number in numbers)
    folders = [study.out / name for name in dict.fromkeys(names) if name and (study.out / name).is_dir()]
    if folders:
        yield " Its work folder is " if len(folders) == 1 else " Its work folders are "
        yield from (Verbatim(", ".join(map(str, folders))), ".")
