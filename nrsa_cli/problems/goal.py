"""The goal of a search: the outputs to minimize or maximize, and the constraints on others."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.values import (
    FAILED,
    FAILED_SCORE,
    OK,
    PARTS,
    Evaluation,
    Missing,
    Outputs,
    Score,
    in_case,
    is_curve,
    numeric_outputs,
    side_by_side,
    was_not_measured,
)

WORST, MEAN, SUM = "worst", "mean", "sum"
_COMBINED = "value"  # the name that an unnamed objective gets among the outputs of several cases
# after this many calls without it, an output counts as misnamed even if no given name resembles it
_CALLS_UNTIL_MISNAMED = 3


class MisnamedOutputs(InputError):
    """The goal names outputs that the objective does not give."""


@dataclass(frozen=True)
class Limit:
    """One side of a constraint."""

    output: str
    side: str  # "min" or "max"
    bound: float
    centre: float | None = None  # the target of an equality, which is made of two limits
    case: str | None = None

    @property
    def name(self) -> str:
        """The name of the constrained output, with its case."""
        return self.output if self.case is None else in_case(self.output, self.case)

    @property
    def size(self) -> float:
        """The scale against which a margin is measured. It is 0 for a limit of 0."""
        return abs(self.centre or self.bound)

    def value(self, outputs: Outputs) -> float:
        """Returns the constrained output's value.

        A result from elsewhere may have one value for all cases.
        """
        name = self.name
        return outputs[name if name in outputs else self.output]

    def margin(self, outputs: Outputs) -> float:
        """Returns the margin in the output's own units. It is negative if the limit is violated."""
        value = self.value(outputs)
        return value - self.bound if self.side == "min" else self.bound - value

    def __str__(self) -> str:
        return f"{self.name} {'≥' if self.side == 'min' else '≤'} {self.bound:.12g}"


class Objective(NamedTuple):
    name: str
    maximize: bool

    @property
    def error_name(self) -> str:
        """The name of the output that holds this objective's standard error, on a noisy front."""
        return f"{self.name}_error"

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0


@dataclass(frozen=True)
class Goal:
    """What the user wants. Only this class turns outputs into a status and a value.

    It is built once from a config or from a program's arguments, and never changes. `judge` gives each call
    its status and value, `of_cases` combines the calls of one point, and a `Scorer` turns the result into the
    `Score` that an algorithm sees. The log keeps the outputs, so another goal can judge the same calls.
    """

    objective: str | None = None  # None means the one number, or the only output, that a call gives
    maximize: bool = False
    limits: tuple[Limit, ...] = ()
    objectives: tuple[Objective, ...] = ()  # set only if there are several; the first is also `objective`
    residuals: str | None = None  # the curve whose sum of squares takes the objective's place
    noisy: bool = False
    cases: tuple[str, ...] = ()
    combine: str = WORST
    absolute: bool = False  # the residuals are in units of the measurements' true errors
    # True if no objective is named and the algorithm needs none. The first numeric output then stands in.
    objective_is_optional: bool = False

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    @property
    def value_name(self) -> str:
        return "sum of squares" if self.residuals else self.objective or "value"

    @cached_property
    def needed(self) -> list[str]:
        """The outputs without which a call has failed."""
        names = [self.objective, self.residuals, *(objective.name for objective in self.objectives)]
        names += [limit.output for limit in self.limits]
        return list(dict.fromkeys(name for name in names if name is not None))

    @cached_property
    def checks(self) -> tuple[Limit, ...]:
        """The limits, with a copy of each for each case."""
        return tuple(replace(limit, case=case) for case in self.cases for limit in self.limits) or self.limits

    @property
    def description(self) -> dict[str, Any]:
        """The goal as the store and the manifest hold it.

        Keys of later releases appear only if they are set.
        """
        limits = [
            {key: value for key, value in asdict(one).items() if value is not None} for one in self.limits
        ]
        optional = {
            "output": self.objective,
            "limits": limits,
            **{key: getattr(self, key) for key in ("objectives", "residuals", "noisy", "cases", "absolute")},
            "combine": self.cases and self.combine,
            "objective_is_optional": self.objective_is_optional,
        }
        return {"maximize": self.maximize} | {key: value for key, value in optional.items() if value}

    def judge(self, evaluation: Evaluation) -> Evaluation:
        """Returns the evaluation with the status and the value that its outputs have under this goal."""
        outputs = evaluation.outputs
        if outputs is None:
            if evaluation.status == OK and self._needs_names:
                reason = f"the call gave one number, and no outputs named {', '.join(self.needed)}"
                return evaluation._replace(status=FAILED, value=math.nan, reason=reason)
            return evaluation
        if self.residuals and all(self.residuals + ending in outputs for ending in PARTS):
            parts = [outputs[self.residuals + ending] for ending in PARTS]
            outputs = outputs | {self.residuals: side_by_side(parts)}
            evaluation = evaluation._replace(outputs=outputs)
        if fault := self._fault(outputs):
            return evaluation._replace(status=FAILED, value=math.nan, reason=fault)
        return evaluation._replace(status=OK, value=self._value(outputs), reason="", detail="")

    @property
    def _needs_names(self) -> bool:
        return bool(self.limits or self.objectives or self.residuals)

    def _value(self, outputs: Outputs) -> float:
        if self.residuals:
            with np.errstate(over="ignore"):
                return float(np.square(outputs[self.residuals]).sum())
        return float(outputs[(self.needed or self._candidates(outputs))[0]])

    def _candidates(self, outputs: Outputs) -> list[str]:
        """Returns the outputs that could be the objective, when the goal names none."""
        if self.cases and _COMBINED in outputs:
            return [_COMBINED]
        return [*numeric_outputs(outputs), *outputs][:1] if self.objective_is_optional else list(outputs)

    def of_cases(self, parts: Sequence[Evaluation]) -> Evaluation:
        """Combines the evaluations of a point's cases. The point has failed if any case has."""
        if not self.cases:
            return parts[0]
        seconds = sum(part.seconds for part in parts)
        for case, part in zip(self.cases, parts, strict=True):
            if part.status != OK:
                return part._replace(reason=f"in the case {case}, {part.reason}", seconds=seconds)
        lone = self.objective or _COMBINED
        each = [part.outputs if self.needed and part.outputs else {lone: part.value} for part in parts]
        outputs = {
            name: self._over_cases(name, [own[name] for own in each]) for name in self.needed or each[0]
        }
        if self.objective_is_optional:
            each = [part.outputs or own for part, own in zip(parts, each, strict=True)]
        for case, own in zip(self.cases, each, strict=True):
            outputs |= {in_case(name, case): value for name, value in own.items()}
        return self.judge(Evaluation(OK, seconds=seconds, outputs=outputs, folder=parts[-1].folder))

    def _over_cases(self, name: str, values: list[Any]) -> Any:
        """Combines an objective as `combine` says, and a constrained output by the case with least margin."""
        if name == self.residuals:
            return np.concatenate([np.atleast_1d(curve) for curve in values])
        signs = {objective.name: objective.sign for objective in self.objectives}
        sign = (signs or {self.objective or _COMBINED: self.sign}).get(name)
        if sign is None:
            limits = [limit for limit in self.limits if limit.output == name]
            return min(values, key=lambda value: min(limit.margin({name: value}) for limit in limits))
        if self.combine == WORST:
            return max(values, key=lambda value: sign * value)
        return sum(values) / (len(values) if self.combine == MEAN else 1)

    def _fault(self, outputs: Outputs) -> str | None:
        if not self.needed and len(self._candidates(outputs)) != 1:
            return f"the call gave {_listing(outputs)}, and 'objective' names none"
        for name in self.needed or self._candidates(outputs):
            value = outputs.get(name, Missing(f"the call gave {_listing(outputs)}"))
            if isinstance(value, Missing):
                return f"the output '{name}' is missing: {value.why}"
            if is_curve(value):
                if name != self.residuals:
                    return f"the output '{name}' is a curve; make it one number, as with max({name})"
                if not np.isfinite(value).all():
                    return f"the curve '{name}' holds a value that is not a finite number"
            elif isinstance(value, str) or math.isnan(value):
                return f"the output '{name}' is {value!r:.80}, which is not a number"
        return None

    def misnaming(self, evaluation: Evaluation, failures: int) -> str | None:
        """Returns a message if the first calls, which all failed, show that the goal misnames an output."""
        from difflib import get_close_matches

        outputs = evaluation.outputs or {}
        if evaluation.status == OK and evaluation.outputs is None and self._needs_names:
            needing = "constraints need" if self.limits else "the goal needs"
            return f"the call gave one number, but {needing} outputs by name: {', '.join(self.needed)}."
        for value in outputs.values():
            if isinstance(value, Missing) and 0 < value.sure_after <= failures:
                return f"{value.why}."
        if not self.needed and len(self._candidates(outputs)) > 1:
            return f"the call gave {_listing(outputs)}. Name one of them as the 'objective'."
        absent = [name for name in self.needed if name not in outputs]
        spare = [name.lower() for name in outputs if name not in self.needed]
        for name in absent:
            if get_close_matches(name.lower(), spare) or (spare and failures >= _CALLS_UNTIL_MISNAMED):
                return str(unknown("output", name, outputs, f"The call gave {_listing(outputs)}."))
        return None

    def violated(self, outputs: Outputs | None) -> list[Limit]:
        return [limit for limit in self.checks if outputs and limit.margin(outputs) < 0]

    def violations(self, outputs: Outputs) -> str:
        return ", ".join(
            f"{limit} (it is {_apart_from(limit.bound, limit.value(outputs))})"
            for limit in self.violated(outputs)
        )


def _apart_from(bound: float, value: float) -> str:
    """Formats a value in six digits, or in all its digits if it would otherwise look like the bound."""
    return f"{value:.6g}" if f"{value:.6g}" != f"{bound:.6g}" else repr(value)


def _listing(outputs: Iterable[str]) -> str:
    names = ", ".join(outputs)
    return f"the outputs {names:.200}" if names else "no outputs"


def standard_goal(constraint_count: int) -> Goal:
    """Returns a test problem's goal: to minimize f, with g1, g2, … at most 0."""
    limits = tuple(Limit(f"g{number}", "max", 0.0) for number in range(1, constraint_count + 1))
    return Goal("f", False, limits) if limits else Goal()


def standard_outputs(value: float, constraints: Iterable[float]) -> Outputs | float:
    outputs = {f"g{number}": float(g) for number, g in enumerate(constraints, 1)}
    return {"f": float(value), **outputs} if outputs else value


class Scorer:
    """Scores the calls of one search, in their order.

    A violation is divided by the size of its limit, so units do not matter. A limit of 0 has no size, so
    there the output's first value that is not 0 is used.
    """

    def __init__(self, goal: Goal) -> None:
        self.goal, self._sign = goal, goal.sign
        self._scales = [limit.size for limit in goal.checks]
        self._loss_scale = 0.0

    def score(self, evaluation: Evaluation) -> Score:
        """Scores an evaluation that the goal has judged."""
        if evaluation.status != OK:
            return self._of_failure(evaluation.outputs or {})
        score, goal, outputs = self._with_limits(evaluation), self.goal, evaluation.outputs or {}
        if goal.objectives:
            return score._replace(losses=tuple(one.sign * outputs[one.name] for one in goal.objectives))
        if goal.residuals:
            return score._replace(residuals=np.atleast_1d(outputs.get(goal.residuals, [])))
        return score

    def _of_failure(self, outputs: Outputs) -> Score:
        """Keeps any objectives that a person did measure, since a model can use them.

        With cases it keeps none.
        """
        if self.goal.cases or not any(map(was_not_measured, outputs.values())):
            return FAILED_SCORE
        values = ((one.sign, outputs.get(one.name)) for one in self.goal.objectives)
        losses = tuple(sign * x if isinstance(x, int | float) else math.nan for sign, x in values)
        return FAILED_SCORE._replace(losses=losses) if np.isfinite(losses).any() else FAILED_SCORE

    def _with_limits(self, evaluation: Evaluation) -> Score:
        loss = self._sign * evaluation.value
        if not self._scales:
            return Score(loss, loss)
        excesses = tuple(self._excess(i, evaluation.outputs or {}) for i in range(len(self._scales)))
        violation = sum(excess for excess in excesses if excess > 0)
        return Score(self._merit(loss, violation), loss, violation, excesses)

    def _excess(self, index: int, outputs: Outputs) -> float:
        excess = -self.goal.checks[index].margin(outputs)
        if not self._scales[index] and math.isfinite(excess):
            self._scales[index] = abs(excess)
        return excess / (self._scales[index] or 1.0)

    def _merit(self, loss: float, violation: float) -> float:
        # Feasible points map to ±π/2, and the others just above. A huge penalty would set an annealer's
        # temperature far too high.
        if violation > 0:
            return 2 + math.log1p(min(violation, 1e300))
        if not self._loss_scale and math.isfinite(loss):
            self._loss_scale = abs(loss)
        return math.atan(loss / (self._loss_scale or 1.0))
