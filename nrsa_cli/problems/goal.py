"""What a search is for: the output to make least or greatest, and the limits on other outputs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from nrsa_cli.common.scalars import to_float
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.values import FAILED, OK, Evaluation, Missing, Outputs

_SIDES = {"min": "min", "minimum": "min", "low": "min", "lower": "min"}
_SIDES |= {"max": "max", "maximum": "max", "high": "max", "upper": "max"}
_CALLS_TO_BE_SURE = 3  # that an output with no likeness among those given is misnamed, and not just missing


class MisnamedOutputs(InputError):
    """The goal names outputs that the objective does not give."""


@dataclass(frozen=True)
class Limit:
    """One side of a constraint."""

    output: str
    side: str  # "min" or "max"
    bound: float

    def margin(self, outputs: Outputs) -> float:
        """In the output's own units. It is negative where the limit is violated."""
        value = outputs[self.output]
        return value - self.bound if self.side == "min" else self.bound - value

    def __str__(self) -> str:
        return f"{self.output} {'≥' if self.side == 'min' else '≤'} {self.bound:.12g}"


@dataclass(frozen=True)
class Goal:
    objective: str | None = None  # None: the one number, or the only output, that a call gives
    maximize: bool = False
    limits: tuple[Limit, ...] = ()

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    @property
    def needed(self) -> list[str]:
        """The outputs without which a call has failed."""
        names = [self.objective, *(limit.output for limit in self.limits)]
        return list(dict.fromkeys(name for name in names if name is not None))

    @property
    def description(self) -> dict[str, Any]:
        """For the store and the manifest. Keys of later releases appear only where they are set."""
        described: dict[str, Any] = {"maximize": self.maximize}
        if self.objective is not None:
            described["output"] = self.objective
        if self.limits:
            described["limits"] = [asdict(limit) for limit in self.limits]
        return described

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> "Goal":
        limits = tuple(Limit(**limit) for limit in described.get("limits", ()))
        return cls(described.get("output"), described["maximize"], limits)

    def judge(self, evaluation: Evaluation) -> Evaluation:
        """The call's status and value under this goal, from its raw outputs."""
        outputs = evaluation.outputs
        if outputs is None:
            if evaluation.status == OK and self.limits:
                reason = f"the call gave one number, and no outputs named {', '.join(self.needed)}"
                return evaluation._replace(status=FAILED, value=math.nan, reason=reason)
            return evaluation
        if fault := self._fault(outputs):
            return evaluation._replace(status=FAILED, value=math.nan, reason=fault)
        value = outputs[self.objective or next(iter(outputs))]
        return evaluation._replace(status=OK, value=float(value), reason="", detail="")

    def _fault(self, outputs: Outputs) -> str | None:
        if self.objective is None and len(outputs) != 1:
            return f"the call gave {_listing(outputs)}, and 'objective' names none"
        for name in self.needed or outputs:
            value = outputs.get(name, Missing(f"the call gave {_listing(outputs)}"))
            if isinstance(value, Missing):
                return f"the output '{name}' is missing: {value.why}"
            if isinstance(value, str) or math.isnan(value):
                return f"the output '{name}' is {value!r:.80}, which is not a number"
        return None

    def misnaming(self, evaluation: Evaluation, failures: int) -> str | None:
        """What is wrong, if the first calls, which all failed, show that the goal is written wrongly."""
        from difflib import get_close_matches

        outputs = evaluation.outputs or {}
        if evaluation.status == OK and evaluation.outputs is None and self.limits:
            return (
                f"the call gave one number, but constraints need outputs by name: {', '.join(self.needed)}."
            )
        if self.objective is None and len(outputs) > 1:
            return f"the call gave {_listing(outputs)}. Name one of them as the 'objective'."
        absent = [name for name in self.needed if name not in outputs]
        spare = [name.lower() for name in outputs if name not in self.needed]
        for name in absent:
            if get_close_matches(name.lower(), spare) or (spare and failures >= _CALLS_TO_BE_SURE):
                return str(unknown("output", name, outputs, f"The call gave {_listing(outputs)}."))
        return None

    def violated(self, outputs: Outputs | None) -> list[Limit]:
        return [limit for limit in self.limits if outputs and limit.margin(outputs) < 0]

    def violations(self, outputs: Outputs) -> str:
        return ", ".join(
            f"{limit} (it is {_apart_from(limit.bound, outputs[limit.output])})"
            for limit in self.violated(outputs)
        )


def _apart_from(bound: float, value: float) -> str:
    """The value in six digits, or in all if it would then look like the bound."""
    return f"{value:.6g}" if f"{value:.6g}" != f"{bound:.6g}" else repr(value)


def _listing(outputs: Iterable[str]) -> str:
    names = ", ".join(outputs)
    return f"the outputs {names:.200}" if names else "no outputs"


def parse_goal(objective: str | None, maximize: bool, constraints: Any) -> Goal:
    if not isinstance(constraints, Mapping | None):
        raise InputError("expected limits on outputs by name, such as {'stress': {'max': 250}}.")
    limits: list[Limit] = []
    for name, spec in (constraints or {}).items():
        limits += parse_limits(str(name), spec)
    if limits and objective is None:
        raise InputError("with constraints, 'objective' must name the output to minimise. Add it.")
    return Goal(objective, maximize, tuple(limits))


def parse_limits(output: str, spec: Any) -> list[Limit]:
    if not isinstance(spec, Mapping):
        raise InputError(f"the constraint on '{output}' needs 'min', 'max' or both, as in {{max: 250}}.")
    bounds: dict[str, float] = {}
    for key, value in spec.items():
        side = _SIDES.get(str(key).lower())
        if side is None or side in bounds:
            raise unknown(f"key in the constraint on '{output}':", key, ["min", "max"])
        is_open = value is None or value == (math.inf if side == "max" else -math.inf)
        if not is_open:
            bounds[side] = to_float(value)
    if bounds.get("min", -math.inf) > bounds.get("max", math.inf):
        raise InputError(
            f"on '{output}', min ({bounds['min']:g}) is above max ({bounds['max']:g}). Swap them."
        )
    return [Limit(output, side, bounds[side]) for side in ("min", "max") if side in bounds]


def standard_goal(constraint_count: int) -> Goal:
    """That of a test problem: the least f, with g1, g2, … at most 0."""
    limits = tuple(Limit(f"g{number}", "max", 0.0) for number in range(1, constraint_count + 1))
    return Goal("f", False, limits) if limits else Goal()


def standard_outputs(value: float, constraints: Iterable[float]) -> Outputs | float:
    outputs = {f"g{number}": float(g) for number, g in enumerate(constraints, 1)}
    return {"f": float(value), **outputs} if outputs else value


class Score(NamedTuple):
    """A call as algorithms see it. Lower is better, and a failed call is NaN."""

    merit: float  # one number that ranks every feasible point before every infeasible one
    loss: float  # the objective, negated if it is maximised
    violation: float = 0.0
    excesses: tuple[float, ...] = ()  # for each limit, in its scale: above 0 where it is violated


FAILED_SCORE = Score(math.nan, math.nan)


class Scorer:
    """Scores the calls of one search, in their order.

    A violation is measured in the size of its limit, so units do not matter. A limit of 0 has no size: there
    the first value of the output that is not 0 stands in.
    """

    def __init__(self, goal: Goal) -> None:
        self.goal, self._sign = goal, goal.sign
        self._scales = [abs(limit.bound) for limit in goal.limits]
        self._loss_scale = 0.0

    def score(self, evaluation: Evaluation) -> Score:
        """Of an evaluation that the goal has judged."""
        if evaluation.status != OK:
            return FAILED_SCORE
        loss = self._sign * evaluation.value
        if not self._scales:
            return Score(loss, loss)
        excesses = tuple(self._excess(i, evaluation.outputs or {}) for i in range(len(self._scales)))
        violation = sum(excess for excess in excesses if excess > 0)
        return Score(self._merit(loss, violation), loss, violation, excesses)

    def _excess(self, index: int, outputs: Outputs) -> float:
        excess = -self.goal.limits[index].margin(outputs)
        if not self._scales[index] and math.isfinite(excess):
            self._scales[index] = abs(excess)
        return excess / (self._scales[index] or 1.0)

    def _merit(self, loss: float, violation: float) -> float:
        # Feasible points fill ±π/2 and the others lie just above: a huge penalty would overheat an annealer.
        if violation > 0:
            return 2 + math.log1p(min(violation, 1e300))
        if not self._loss_scale and math.isfinite(loss):
            self._loss_scale = abs(loss)
        return math.atan(loss / (self._loss_scale or 1.0))
