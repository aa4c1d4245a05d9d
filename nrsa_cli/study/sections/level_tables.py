"""The report's account of a study with levels: what each one cost, and how well it agrees with the last."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nrsa_cli.algorithms.bayes.levels.level_budget import LevelBudget
from nrsa_cli.common.summaries import duration
from nrsa_cli.common.text import counted
from nrsa_cli.problems.values import LAST_LEVEL, OK, Observation
from nrsa_cli.report.document import Table, Verbatim
from nrsa_cli.study.sections.view import StudyView, shown


class Agreement(NamedTuple):
    """One output at the designs that were called at a cheaper level and at the last, as (designs,) each."""

    output: str
    level: int
    cheap: np.ndarray
    true: np.ndarray


def levels_of(study: StudyView) -> list[int]:
    return [*range(len(study.function.levels) - 1), LAST_LEVEL]


def points_at(study: StudyView, level: int) -> list[Observation]:
    return [point for point in study.observations.at_all_levels if point.level == level]


def level_budget_of(study: StudyView) -> LevelBudget:
    """Returns the budget that all the calls that count have spent, whichever trial made them."""
    budget = LevelBudget([level.cost for level in study.function.levels[:-1]], 0)
    for point in study.observations.at_all_levels:
        budget.asked[point.level] += 1
        budget.note_result(point.level, point.evaluation)
    return budget


def agreements(study: StudyView) -> Iterator[Agreement]:
    """Yields an Agreement for each cheaper level and each objective or constrained output."""
    goal, key = study.goal, study.space.key
    others = [name for name in goal.needed if name not in (goal.objective, goal.residuals)]
    true = {key(one.values): one for one in study.calls if one.evaluation.status == OK}
    for level in levels_of(study)[:-1]:
        cheap = {key(one.values): one for one in points_at(study, level) if one.evaluation.status == OK}
        pairs = [(cheap[point].evaluation, one.evaluation) for point, one in true.items() if point in cheap]
        if not pairs:
            continue
        yield Agreement(study.value_name, level, *np.transpose([(a.value, b.value) for a, b in pairs]))
        for name in others:
            values = [[(one.outputs or {})[name] for one in pair] for pair in pairs]
            yield Agreement(name, level, *np.transpose(np.array(values, float)))


def level_tables(study: StudyView) -> Iterator[Table]:
    if not study.function.levels:
        return
    yield _costs(study)
    if rows := [_agreement_row(study, one) for one in agreements(study)]:
        note = (
            "A difference is the cheaper level's value less the last level's, at a design that was called at "
            "both. Most such designs lie near the best one, so the levels may differ more elsewhere."
        )
        headings = ["output", "level", "designs", "median difference", "as a share", "least", "greatest"]
        yield Table("Agreement of the levels", headings, rows, [note], name="agreement")


def _costs(study: StudyView) -> Table:
    budget, rows = level_budget_of(study), []
    for place in levels_of(study):
        level, points = study.function.levels[place], points_at(study, place)
        failed = sum(point.evaluation.status != OK for point in points)
        seconds = sum(point.evaluation.seconds for point in points)
        share = budget.measured_share(place)
        stated = 1 if place == LAST_LEVEL else level.cost
        counts = [f"{len(points):,}", f"{failed:,}", duration(seconds)]
        costs = ["" if cost is None else shown(cost, 2) for cost in (stated, share)]
        rows.append([Verbatim(level.name), *counts, *costs, Verbatim(level.in_words)])
    last = study.function.level_name(LAST_LEVEL)
    note = f"A cost is a share of the last level's. All else in this report rests on the calls of {last}."
    headings = [
        "level",
        "points" if study.goal.cases else "calls",
        "failed",
        "time",
        "stated cost",
        "measured cost",
        "values",
    ]
    notes = [" ".join([note, *_verdicts(study, budget), *_latest_failure(study, budget)])]
    return Table("Levels", headings, rows, notes, keys=1, prose=1, name="levels")


def _verdicts(study: StudyView, budget: LevelBudget) -> Iterator[str]:
    from nrsa_cli.algorithms.bayes.levels.hierarchy import faults_of_levels

    for level, fault in faults_of_levels(study.space, study.goal, budget, study.observations.at_all_levels):
        yield f"By all these calls, the level {study.function.level_name(level)} {fault}."


def _latest_failure(study: StudyView, budget: LevelBudget) -> Iterator[str]:
    if failures := budget.cheap_failures:
        count = counted(len(failures), "cheaper call")
        yield f"{count} failed, the latest with: {failures[-1].reason:.200}."


def _agreement_row(study: StudyView, one: Agreement) -> list[str]:
    with np.errstate(all="ignore"):
        differences = one.cheap - one.true
        share = np.median(differences / np.abs(one.true))
    has_one_sign = (one.true > 0).all() or (one.true < 0).all()
    numbers = [shown(float(x), 3) for x in (np.median(differences), differences.min(), differences.max())]
    level = Verbatim(study.function.level_name(one.level) or "")
    in_percent = f"{share:+.1%}" if has_one_sign and abs(share) < 10 else ""
    return [Verbatim(one.output), level, f"{len(differences):,}", numbers[0], in_percent, *numbers[1:]]
