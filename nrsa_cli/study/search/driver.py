"""`StudyDriver` drives every search of a user's function: it asks, tells, puts cases together, and replays.

Its four users differ only in who makes the call: a worker (loop.py), the caller of `Optimizer`, a person
(manual/), or `nrsa try`.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from nrsa_cli.algorithms.bayes.levels.level_budget import LevelBudget
from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.algorithms.drivers.searcher import FixedValues, Searcher, SearchSpec
from nrsa_cli.common.scalars import is_number
from nrsa_cli.problems.call import CallInput
from nrsa_cli.problems.known_results import Priors
from nrsa_cli.problems.values import LAST_LEVEL, Evaluation, Values
from nrsa_cli.simulator.function import Case, Function
from nrsa_cli.simulator.inputs import InputRenderer
from nrsa_cli.store.store import TrialResult, failed_trial, packed_improvements
from nrsa_cli.study.answer.findings import Findings
from nrsa_cli.study.cells import StudyCell, call_seed
from nrsa_cli.study.log.call_rows import point_text
from nrsa_cli.study.log.trial_results import result_from_findings
from nrsa_cli.study.search.trial import GIVEN, Recorded, Request, StoppingCriteria, Trial


class Job(NamedTuple):
    """One call that a request needs."""

    request: Request
    case: Case
    given: CallInput
    point: str = ""  # JSON; this field and the next ones are set only for the log
    occurrence: int = 0
    input: str | None = None  # the digest
    as_given: Values = ()  # the point as the program gets it

    @property
    def name(self) -> tuple[int, str | None]:
        return self.request.number, self.case.name


ToldPoint = tuple[Evaluation, list[Evaluation]]  # over all cases, and of each


class LeftThePath(Exception):
    """In a replay, the algorithm asks for another point than before, as after an upgrade or a correction."""

    def __init__(self, request: Request | None) -> None:
        self.request = request


class StudyDriver:
    """One search of one function.

    It is made for a trial of a cell, and is first given the results that it begins with. No algorithm's state
    is ever stored, so an earlier run is restored by `ask_again` and `tell`, in the order in which they
    happened. From there `ask` gives new requests. A request needs a `job` for each case at its level, and is
    told when the last of them is.
    """

    def __init__(self, function: Function, trial: Trial) -> None:
        self.function, self.trial = function, trial
        self.findings = trial.findings  # the caller may put findings from other prior results in their place
        self.repeats = RepeatCounter(trial.spec)
        self.asks_on_path = math.inf  # beyond so many, `ask_again` gives the point in place of asking for it
        self.asks_repeated = 0
        self._prior_count = 0
        self._parts: dict[int, dict[str | None, Evaluation]] = {}  # by request and case

    @classmethod
    def of(
        cls,
        cell: StudyCell,
        number: int,
        build: Callable[[Values | None], Searcher] | None = None,
        optimum: float | None = None,
    ) -> StudyDriver:
        """`build` makes the searcher from its first point, if it needs more than the cell says."""
        function, spec = cell.function, cell.search_spec(number)
        target, patience = cell.target_loss(optimum), cell.patience or math.inf
        criteria = StoppingCriteria(cell.budget, target, patience, function.max_failures, cell.min_gain)
        if cell.uses_levels:
            from nrsa_cli.study.search.level_trial import LevelTrial

            costs = [level.cost for level in function.levels[:-1]]
            return cls(function, LevelTrial(spec, cell.goal, criteria, function.starts, costs))
        if cell.trace:
            from nrsa_cli.study.search.traced_trial import TracedTrial

            return cls(function, TracedTrial(spec, cell.goal, criteria, function.starts, build))
        return cls(function, Trial(spec, cell.goal, criteria, function.starts, build))

    def begin_with(self, priors: Priors) -> None:
        trial, self._prior_count = self.trial, priors.size
        if priors.known is not None:
            trial.add_known(priors.known)
        true = [prior for prior in priors.others if prior.level == LAST_LEVEL]
        for prior in true:
            if prior.is_exact:
                trial.add(prior.values, prior.evaluation)
        trial.add_hints([prior for prior in true if not prior.is_exact])
        trial.add_cheap([prior for prior in priors.others if prior.level != LAST_LEVEL])

    @property
    def must_wait(self) -> bool:
        """Whether the algorithm needs the pending values before its next point."""
        return bool(self.trial.pending) and self.trial.spec.algorithm.one_at_a_time

    def ask(self, fixed: FixedValues | None = None) -> Request | None:
        """Returns the next request, or None if the search has stopped or must wait."""
        return None if self.must_wait else self.trial.ask(None, fixed)

    @property
    def has_left_the_path(self) -> bool:
        return self.asks_repeated >= self.asks_on_path

    def ask_again(self, values: Values | None, note: str | None) -> Request | None:
        """Repeats an earlier ask, whose point is None if it is not known. A note spares its computation.

        Raises LeftThePath if the algorithm now asks for another point.
        """
        trial = self.trial
        if self.has_left_the_path:
            return None if values is None else trial.unasked(values, GIVEN)
        request = trial.ask(Recorded(values, note) if values is not None and note else None)
        if request is not None and values is not None and not _are_equal(values, request.values):
            if not self.function.space.is_same(values, request.values):
                raise LeftThePath(request)
            request = trial.moved(request, values)
        self.asks_repeated += 1
        return request

    @cached_property
    def renderer(self) -> InputRenderer:
        return InputRenderer(self.function)

    def seed_of(self, request: Request) -> int | None:
        if not self.function.goal.noisy:
            return None
        if self.function.code.is_by_hand:
            return request.number
        return call_seed(self.trial.spec.seed or 0, self._prior_count + request.number)

    def jobs(self, request: Request, occurrence: int | None) -> list[Job]:
        """Returns a job for each of the request's cases. Without `occurrence`, they are not for the log."""
        values, seed = request.values, self.seed_of(request)
        inputs = [
            (case, self.renderer.render(values, case, seed)) for case in self.function.cases_at(request.level)
        ]
        if occurrence is None:
            return [Job(request, case, given) for case, given in inputs]
        point, as_given = (
            point_text(self.function.space, values),
            self.renderer.as_given(values, request.level),
        )
        return [
            Job(request, case, given, point, occurrence, given.digest(point), as_given)
            for case, given in inputs
        ]

    def job_at(self, values: Values, case: Case, number: int, occurrence: int) -> Job:
        """Returns the job of a call that no search has asked for."""
        request = Request(number, self.function.space.point(values), values, None, level=case.level)
        return next(job for job in self.jobs(request, occurrence) if job.case.name == case.name)

    def is_last_case(self, request: Request) -> bool:
        """Whether all but one of the request's cases are told."""
        return len(self._parts.get(request.number, ())) + 1 == len(self.function.cases)

    def tell_case(self, request: Request, case: Case, evaluation: Evaluation) -> ToldPoint | None:
        """Takes one case's result. With the last one it tells the request, and returns what it has told."""
        parts = [evaluation]
        if self.function.goal.cases:
            (known := self._parts.setdefault(request.number, {}))[case.name] = evaluation
            if len(known) < len(self.function.cases):
                return None
            parts = [known[one.name] for one in self.function.cases]
            evaluation = self.function.goal.of_cases(parts)
            del self._parts[request.number]
        self.tell(request, evaluation)
        return evaluation, parts

    def tell(self, request: Request, evaluation: Evaluation) -> None:
        """Takes a request's result over all its cases."""
        self.trial.tell(request, evaluation)
        if request.level == LAST_LEVEL:
            if self.findings is not self.trial.findings:
                self.findings.record(request.values, evaluation, is_confirming=request.is_confirming)
            self.repeats.note(request.values)

    def result(self, number: int) -> TrialResult:
        """Returns the row of the trial, which has this number."""
        trial, findings = self.trial, self.findings
        if findings.best is None:
            reason = "no evaluation gave a value"
            if trial.level_budget and not findings.calls:
                reason = (
                    "the time limit was reached before the first call of the last level. Raise it to go on"
                )
            return failed_trial(number, reason)._replace(evaluations=findings.calls)
        archive = trial.searcher.archive if trial.searcher else None
        result = result_from_findings(number, findings, self.renderer.as_given)._replace(
            archive_size=None if archive is None else int(archive.counts["leaves"][0]),
            repeats=self.repeats.count,
            stop=outcome.STOPPED if trial.stop == outcome.GAVE_UP else trial.stop,
            trace=trial.trace,
        )
        return _with_all_levels(result, findings, trial.level_budget) if trial.level_budget else result


def _are_equal(values: Values, others: Values) -> bool:
    """Whether two points are exactly the same. A choice may be any object, even an array."""
    return all(a is b or (is_number(a) and a == b) for a, b in zip(values, others, strict=True))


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
