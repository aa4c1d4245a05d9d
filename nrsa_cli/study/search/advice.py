"""Notices, as a search goes, that calls are being wasted, and says what would help."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal

import numpy as np

from nrsa_cli.algorithms.bayes.levels.level_budget import TAKES_LONGER, LevelBudget
from nrsa_cli.common.text import counted
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.values import LAST_LEVEL, OK, Evaluation, Observation, Values, why_missing
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.answer.findings import Findings
from nrsa_cli.study.answer.spread import least_gain, spread_of
from nrsa_cli.study.search.driver import Job
from nrsa_cli.study.search.in_flight import Watcher
from nrsa_cli.study.search.trial import Request, Trial

_LEAST_STREAK, _BY_CHANCE = 10, 1e-4  # a streak of failures is an outage if it is this long and this unlikely
_LEAST_PENALTIES, _PENALTY_FACTOR = 3, 1e3
_NEAR, _NEAR_SHARE, _LEAST_NEAR = 1e-4, 0.25, 10  # of each range; of the calls; and how many
_LEAST_IDLE = 20  # calls
_REMEMBERED = 300


class Advice(Watcher):
    """`warn` reports an outage at once. All other advice comes from `warnings` and `remarks`."""

    def __init__(self, function: Function, findings: Findings, warn: Callable[[str], None]) -> None:
        self._function, self._findings, self._warn = function, findings, warn
        self._real = [place for place, variable in enumerate(function.space.variables) if variable.is_real]
        self._recent: deque[Values] = deque(maxlen=_REMEMBERED)
        self._first_values: list[float] = []
        self._values: Counter[float] = Counter()
        self._given: Counter[str] = Counter()  # by output, the new calls that had it
        self._steps: dict[str, float] = {}  # the step to which the input rounds each variable
        self._paid = self._failed = self._streak = self._saved = 0
        self._outage: tuple[int, str] | None = None  # the longest, and its reason

    def paid(self, job: Job, call: Call, evaluation: Evaluation) -> None:
        self._paid += 1
        self._failed += evaluation.status != OK
        self._streak = 0 if evaluation.status == OK else self._streak + 1
        if self._is_outage():
            is_new = self._outage is None
            self._outage = max(self._outage or (0, ""), (self._streak, _cause(evaluation)))
            if is_new:
                self._warn(self._outage_words())
        if evaluation.status == OK:
            self._note_outputs(evaluation)
        if evaluation.status == OK and (len(self._values) < _REMEMBERED or evaluation.value in self._values):
            self._values[evaluation.value] += 1

    def _note_outputs(self, evaluation: Evaluation) -> None:
        for name in evaluation.outputs or ():
            self._given[name] += why_missing(evaluation, name) is None

    def _is_outage(self) -> bool:
        findings = self._findings
        if self._streak < _LEAST_STREAK or findings.failures == findings.calls:
            return False
        usual_share = (self._failed - self._streak + 1) / (self._paid - self._streak + 2)
        return usual_share**self._streak < _BY_CHANCE

    def _outage_words(self) -> str:
        count, reason = self._outage or (0, "")
        return (
            f"{self._function.name}: {count:,} calls in a row failed after others had worked, which looks "
            f"like an outage, such as a lost licence ({reason}). 'retry' waits and repeats such calls. Once "
            "it is mended, --retry-failed makes them again."
        )

    def told(self, request: Request, evaluation: Evaluation, cases: list[Evaluation]) -> None:
        if self._real and request.level == LAST_LEVEL and self._findings.calls <= _REMEMBERED:
            self._recent.append(request.values)
        if request.level == LAST_LEVEL:
            self._note_value(evaluation)

    def _note_value(self, evaluation: Evaluation) -> None:
        if evaluation.status == OK and len(self._first_values) < _REMEMBERED:
            self._first_values.append(evaluation.value)

    def told_in_bulk(self, told: Sequence[Observation]) -> None:
        self._recent.extend(one.values for one in told[:_REMEMBERED] if self._real)
        for one in told[:_REMEMBERED]:
            self._note_value(one.evaluation)

    def saved(self, job: Job, as_given: Values) -> None:
        self._saved += 1
        for name, asked, given in zip(self._function.space.names, job.request.values, as_given, strict=False):
            if isinstance(given, float) and given != asked:
                step = 10.0 ** int(Decimal(repr(given)).normalize().as_tuple().exponent)
                self._steps[name] = min(step, self._steps.get(name, math.inf))

    def warnings(self) -> Iterator[str]:
        if self._outage:
            yield self._outage_words()
        yield from filter(None, (self.penalty(), self._near_repeats(), self._missing_outputs()))

    def _missing_outputs(self) -> str | None:
        valued = self._paid - self._failed
        lacks = [f"{name} in {valued - count:,}" for name, count in self._given.items() if count < valued]
        if not lacks:
            return None
        return (
            f"{self._function.name}: of a trial's {counted(valued, 'new call')} that did not fail, "
            f"some lack an output: {', '.join(lacks):.300}. The report says why."
        )

    def penalty(self) -> str | None:
        if (penalty := self._penalty()) is None or self._function.goal.residuals:
            return None
        name = self._function.goal.objective or "value"
        formula = f"{name} {'<=' if self._function.goal.maximize else '>='} {penalty:g}"
        return (
            f"{self._function.name} gave {penalty:g} in {self._values[penalty]} calls. "
            f"If that stands for a failure, say so with fail_on: {{formula: {formula}}}, "
            "or return NaN; the search then does better."
        )

    def _penalty(self) -> float | None:
        sign = self._function.goal.sign
        if len(self._values) < 3:
            return None
        worst = max(self._values, key=lambda value: sign * value)
        best, *_, second_worst, _ = sorted(sign * value for value in self._values)
        is_far = _PENALTY_FACTOR * (second_worst - best) <= sign * worst - second_worst < math.inf
        return worst if is_far and self._values[worst] >= _LEAST_PENALTIES else None

    def _near_repeats(self) -> str | None:
        count = len(self._recent)
        if self._steps or self._function.goal.noisy or self._function.goal.residuals or count < _LEAST_NEAR:
            return None
        keys = [self._function.space.key(values) for values in self._recent]
        places = np.nan_to_num(np.array(keys, float), nan=-1e9)
        near = sum(np.abs(places[:row] - places[row]).max(axis=1).min() < _NEAR for row in range(1, count))
        if near < max(_LEAST_NEAR, _NEAR_SHARE * count):
            return None
        return (
            f"{self._function.name}: {near} of {count} points are near-repeats, "
            "within 0.01% of the range of an earlier one. "
            "If such digits do not matter, 'resolution: 0.1%' spends those calls on new points."
        )

    def remarks(self, may_be_idle: bool, trial: str) -> Iterator[str]:
        if self._saved:
            yield (
                f"{self._function.name}: calls were saved where the input was that of an earlier call. "
                f"To spend them on new points, {self._spending()}."
            )
        if may_be_idle and not self._outage:
            yield from self._idle_calls(trial)

    def _spending(self) -> str:
        if not self._steps:
            return "use an algorithm that does not repeat itself, or 'non_revisiting: true'"
        variables = dict(zip(self._function.space.names, self._function.space.variables, strict=True))
        steps = ", ".join(f"{name} 'step: {step:g}'" for name, step in self._steps.items())
        share = max(step / (variables[name].high - variables[name].low) for name, step in self._steps.items())
        unit = 10.0 ** (math.floor(math.log10(share)) - 1)
        percent = 100 * math.ceil(share / unit - 1e-9) * unit
        return f"give {steps}" + (f", or set 'resolution: {percent:.2g}%'" if percent < 100 else "")

    def _idle_calls(self, trial: str) -> Iterator[str]:
        findings, goal = self._findings, self._function.goal
        if goal.objectives or goal.noisy or not (improvements := findings.progress()):
            return
        best = improvements[-1][1]
        spread = spread_of(self._first_values, goal.sign * best, self._function.fixed_dimension)
        least = least_gain(goal, best, spread)
        idle = findings.calls - next(call for call, loss in improvements if not loss - best > least)
        if idle >= max(_LEAST_IDLE, findings.calls / 3):
            amount = f"less than {least:.2g}. 'patience' with 'min_gain: {least:.2g}'"
            yield (
                f"{self._function.name}: the last {idle:,} calls{trial} gained "
                + (f"nothing that matters, {amount}" if 0 < least < math.inf else "nothing. 'patience'")
                + " ends such a search sooner."
            )


def _cause(failure: Evaluation) -> str:
    """Returns the reason with the last line of standard error, where a program names a lost licence."""
    last_line = failure.detail.strip().rpartition("\n")[2][:120]
    return failure.reason if last_line in failure.reason else f"{failure.reason}: {last_line}"


# Tells the user when a search gives up on a level, and at its end what each level has cost.


class LevelAdvice(Watcher):
    def __init__(self, function: Function, trial: Trial, warn: Callable[[str], None]) -> None:
        self._function, self._trial, self._warn = function, trial, warn
        self._announced: set[int] = set()

    def told(self, request: Request, evaluation: Evaluation, cases: list[Evaluation]) -> None:
        """Warns of levels in the wrong order here, since the budget may end before the next ask."""
        if (level_budget := self._trial.level_budget) is None:
            return
        for level in range(len(self._function.levels) - 1):
            if level_budget.is_slower_than_last(level):
                self._announce(level, TAKES_LONGER)

    def paid(self, job: Job, call: Call, evaluation: Evaluation) -> None:
        for level, reason in self._trial.dropped_levels.items():
            self._announce(level, reason)

    def _announce(self, level: int, reason: str) -> None:
        if level not in self._announced:
            self._announced.add(level)
            self._warn(
                f"{self._function.name}: the level '{self._function.level_name(level)}' {reason}, so the "
                "search no longer pays for it."
            )

    def remarks(self, trial: str) -> Iterator[str]:
        """Yields what each level has cost. `trial` names the trial, where there are several."""
        if (level_budget := self._trial.level_budget) is not None:
            unit = "point" if self._function.goal.cases else "call"
            parts = [self._of_level(level_budget, level, unit) for level in range(len(level_budget.asked))]
            yield (
                f"{self._function.name}: the levels{trial} had {'; '.join(parts)}. That has spent "
                f"{level_budget.charged:.1f} of the budget of {level_budget.budget:,}, "
                f"in {unit}s of the last level."
            )

    def _of_level(self, level_budget: LevelBudget, place: int, unit: str) -> str:
        level = self._function.levels[place]
        words = f"{level.name}, {counted(level_budget.asked[place], unit)}"
        if level is self._function.levels[-1] or (share := level_budget.measured_share(place)) is None:
            return words
        if level.cost is None:
            capped = ", which counts as 1" if share > 1 else ""
            return f"{words} at a measured cost of {share:.2g}{capped}"
        return f"{words} at its stated cost of {level.cost:g} (measured: {share:.2g})"
