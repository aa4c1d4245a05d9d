"""Sets up a cell's trial for the search loop, and turns it into a result afterwards."""

import math
from collections.abc import Callable
from typing import Any

from nrsa_cli.algorithms.bayes.levels.level_budget import LevelBudget
from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec
from nrsa_cli.problems.known_results import Priors
from nrsa_cli.problems.values import LAST_LEVEL, Values
from nrsa_cli.store.store import TrialResult, failed_trial, packed_improvements
from nrsa_cli.study.answer.findings import Findings
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log.trial_results import AsGiven, result_from_findings
from nrsa_cli.study.search.trial import StoppingCriteria, Trial


def new_trial(
    cell: StudyCell,
    number: int,
    build: Callable[[Values | None], Searcher] | None = None,
    optimum: float | None = None,
) -> Trial:
    function, spec = cell.function, cell.search_spec(number)
    target, patience = cell.target_loss(optimum), cell.patience or math.inf
    rules = StoppingCriteria(cell.budget, target, patience, function.max_failures, cell.min_gain)
    if cell.uses_levels:
        from nrsa_cli.study.search.level_trial import LevelTrial

        costs = [level.cost for level in function.levels[:-1]]
        return LevelTrial(spec, cell.goal, rules, function.starts, costs)
    if cell.trace:
        from nrsa_cli.study.search.traced_trial import TracedTrial

        return TracedTrial(spec, cell.goal, rules, function.starts, build)
    return Trial(spec, cell.goal, rules, function.starts, build)


def give_priors(trial: Trial, priors: Priors) -> None:
    if priors.known is not None:
        trial.add_known(priors.known)
    true = [prior for prior in priors.others if prior.level == LAST_LEVEL]
    for prior in true:
        if prior.is_exact:
            trial.add(prior.values, prior.evaluation)
    trial.add_hints([prior for prior in true if not prior.is_exact])
    trial.add_cheap([prior for prior in priors.others if prior.level != LAST_LEVEL])


class RepeatCounter:
    """On a grid, counts the points that were evaluated before."""

    def __init__(self, spec: SearchSpec) -> None:
        self._seen: set[int] = set()
        self.count = 0 if spec.axes.grid_size < math.inf else None
        self._can_repeat = self.count is not None and (spec.goal.noisy or not spec.algorithm.non_revisiting)

    def note(self, values: Values) -> None:
        if self._can_repeat and self.count is not None:
            key = hash(repr(values))  # -1.0 and -2.0 have one hash
            self.count += key in self._seen
            self._seen.add(key)


def trial_result(
    number: int, trial: Trial, findings: Findings, repeats: RepeatCounter, as_given: AsGiven = tuple
) -> TrialResult:
    if findings.best is None:
        reason = "no evaluation gave a value"
        if trial.level_budget and not findings.calls:
            reason = "the time limit was reached before the first call of the last level. Raise it to go on"
        return failed_trial(number, reason)._replace(evaluations=findings.calls)
    archive: Any = trial.searcher and trial.searcher.archive
    result = result_from_findings(number, findings, as_given)._replace(
        archive_size=None if archive is None else int(archive.counts["leaves"][0]),
        repeats=repeats.count,
        stop=outcome.STOPPED if trial.stop == outcome.GAVE_UP else trial.stop,
        trace=trial.trace,
    )
    return _with_all_levels(result, findings, trial.level_budget) if trial.level_budget else result


def _with_all_levels(result: TrialResult, findings: Findings, level_budget: LevelBudget) -> TrialResult:
    """Restates the result in units of the budget, so that it can be compared with a trial without levels."""
    progress = [(level_budget.charged_by_result[calls], loss) for calls, loss in findings.progress()]
    reasons = [result.reason, *(failure.reason for failure in level_budget.cheap_failures[:1])]
    return result._replace(
        evaluations=level_budget.whole_calls,
        improvements=packed_improvements(progress, findings.goal.sign),
        failures=findings.failures + len(level_budget.cheap_failures),
        reason=next(filter(None, reasons), None),
    )
