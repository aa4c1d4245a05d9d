"""A function, with the calls that count under it and the results from elsewhere."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING

from nrsa_cli.common.summaries import digits_against
from nrsa_cli.common.text import counted
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.known_results import Priors
from nrsa_cli.problems.values import LAST_LEVEL, OK, Observation, numeric_outputs
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.answer.findings import Findings, findings_of
from nrsa_cli.study.answer.spread import spread_of

if TYPE_CHECKING:
    from nrsa_cli.study.answer.output_models import OutputModels

_DIGITS_OF_SPREAD = 5  # these show the least gain that counts


def by_point(goal: Goal, results: Iterable[Observation]) -> list[list[Observation]]:
    """Groups the calls by point, in the order of the cases, leaving out points that lack a case.

    If a point has two calls in one case, the later one counts.
    """
    if not goal.cases:
        return [[result] for result in results]
    visits: dict[Hashable, dict[str | None, Observation]] = {}
    for result in results:
        visits.setdefault(result.visit, {})[result.case] = result
    return [[own[case] for case in goal.cases] for own in visits.values() if len(own) == len(goal.cases)]


def without_copies(results: list[Observation]) -> list[Observation]:
    """Keeps only the latest call of each point in each case, as `by_point` does."""
    latest = {(result.visit, result.case): result for result in results if result.case}
    return [result for result in results if not result.case or latest[result.visit, result.case] is result]


def incomplete(goal: Goal, results: Sequence[Observation]) -> list[Observation]:
    """Returns the calls of the points that lack a case."""
    if not goal.cases:
        return []
    whole = {point[0].visit for point in by_point(goal, results)}
    return [result for result in results if result.visit not in whole]


def observation_of(goal: Goal, calls: list[Observation]) -> Observation:
    if not goal.cases:
        return calls[0]
    last, numbers = max(calls, key=_number), tuple(sorted(map(_number, calls)))
    evaluation = goal.of_cases([call.evaluation for call in calls])
    is_confirming = any(call.is_confirming for call in calls)
    return Observation(
        last.values, evaluation, last.is_exact, numbers, last.finished, is_confirming, last.level
    )


def _number(call: Observation) -> int:
    return call.number


@dataclass(eq=False)
class Observations:
    """All that is known of one function: its calls that count, and the results from elsewhere.

    It is made from the log and is not added to, so it shows one moment of a run. On first use it groups the
    calls into points, and derives from those the `findings` and the `surrogates`, which it keeps.
    """

    function: Function
    priors: Priors
    results: list[Observation]
    # counts of the logged calls that do not count, by reason
    left_out: Counter[str] = field(default_factory=Counter)
    has_curves: bool = True  # false if the calls come from evaluations.csv, since only the store keeps curves
    assumptions: Sequence[str] = ()  # whole sentences that say what was assumed so that these calls count

    @cached_property
    def points(self) -> list[list[Observation]]:
        """The calls of each complete point, in the order in which the points were completed."""
        points = by_point(self.function.goal, self.results)
        return (
            sorted(points, key=lambda calls: max(map(_number, calls))) if self.function.goal.cases else points
        )

    @cached_property
    def at_all_levels(self) -> list[Observation]:
        return [observation_of(self.function.goal, calls) for calls in self.points]

    @cached_property
    def called(self) -> list[Observation]:
        """At the last level, on which all answers rest."""
        return [point for point in self.at_all_levels if point.level == LAST_LEVEL]

    @cached_property
    def findings(self) -> Findings:
        return findings_of(self.function.goal, self.function.space, self.priors, self.called)

    @cached_property
    def surrogates(self) -> OutputModels:
        """The surrogates, whose rows are the results from elsewhere followed by the calls."""
        from nrsa_cli.study.answer.output_models import OutputModels

        results = [*self.priors.others, *(self.priors.known or ()), *self.called]
        return OutputModels(self.function, results, self.has_objective)

    @cached_property
    def has_objective(self) -> bool:
        """Whether the user has an objective. If not, the findings rank a stand-in, and no answer is shown."""
        goal = self.function.goal
        if not goal.objective_is_optional:
            return True
        has_several = any(len(numeric_outputs(call.evaluation.outputs)) > 1 for call in self.results)
        return not (goal.limits or has_several)

    def values_of(self, output: str | None) -> Iterator[float]:
        """Yields the numbers that the points gave for an output, or with None for the objective."""
        for one in chain(self.called, self.priors.others):
            if one.evaluation.status == OK and (value := _value_of(one, output)) is not None:
                yield value

    def spread(self, output: str | None = None) -> float:
        """Returns the spread of an output around the answer's value, or with None that of the objective."""
        answer, dimension = self.findings.answer, self.function.fixed_dimension
        if answer is None or (best := _value_of(answer, output)) is None:
            return 0.0
        return spread_of(self.values_of(output), best, dimension)

    def digits(self, value: object, least: int, output: str | None = None) -> int:
        """Returns the significant digits for a value: `least`, or more if its zero is far off."""
        if not isinstance(value, float):
            return least
        return max(least, digits_against(value, self.spread(output), min(least, _DIGITS_OF_SPREAD)))

    @property
    def origin_of_answer(self) -> str:
        """Says where the answer comes from. An estimate is at a point that may have several draws."""
        answer = self.findings.answer
        assert answer is not None
        at_its_point = [one for one in self.called if one.values == answer.values]
        own = (one for one in at_its_point if one.evaluation is answer.evaluation or answer.error is not None)
        return origin_of(next(own, answer))

    @property
    def left_out_in_words(self) -> str | None:
        partial = len(incomplete(self.function.goal, self.results))
        if not (left_out := self.left_out + Counter({"belonged to a point that lacks a case": partial})):
            return None
        reasons = "".join(f" {count:,} {why}." for why, count in left_out.items())
        return f"{counted(left_out.total(), 'logged call')} of {self.function.name} left out.{reasons}"


def _value_of(result: Observation, output: str | None) -> float | None:
    value = result.evaluation.value if output is None else (result.evaluation.outputs or {}).get(output)
    return value if isinstance(value, int | float) else None


def origin_of(observation: Observation) -> str:
    """Says where a result comes from, as in 'call 17' or 'calls 33 and 34'."""
    numbers = observation.calls
    if len(numbers) <= 1:
        return f"call {numbers[0]:,}" if numbers else "a known result"
    if len(numbers) > 2 and numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"calls {numbers[0]:,} to {numbers[-1]:,}"
    return f"calls {', '.join(map(str, numbers[:-1]))} and {numbers[-1]}"
