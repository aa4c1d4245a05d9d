"""What a call of an objective gives: one number, or several named outputs.

An `Evaluation` is one result, and an `Observation` is a point with its result. The functions convert what
Python code returns to outputs, and outputs to the log's JSON and back. Workers import this module, so it
loads NumPy only for a curve.
"""

import base64
import json
import math
import numbers
import sys
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from nrsa_cli.common.text import printable

if TYPE_CHECKING:
    from nrsa_cli.study.log.call_rows import CallRow

MAX_FAILURES = 20  # a search stops if this many of its first calls all fail
OK, FAILED, TIMED_OUT, KILLED = "ok", "failed", "timeout", "killed"
REFUSED = "refused"  # a batch queue did not take the call, which says nothing about its point
NO_RESULT = (KILLED, REFUSED)  # such a call is logged for the record, and never replayed
Outputs = dict[str, Any]  # each is a number, a flag, text, a curve (an array of floats), or a Missing
RETURNED = "residuals"  # the name of the curve that a function returns by itself
PARTS = (".real", ".imag")  # these suffixes name the two real outputs that a complex one is split into

Values = tuple[Any, ...]  # the variables' values, in their order
LAST_LEVEL = -1  # an index into a function's levels; every call of a function without levels has it

_LONGEST_LISTED = 1000  # a longer curve is packed


class Missing(NamedTuple):
    """A placeholder for an output that a call did not give."""

    why: str
    sure_after: int = 0  # if this many first calls all lack it, the config is at fault; 0 means never


NOT_MEASURED = Missing("it could not be measured")  # reported by a person, in an experiment by hand


class Evaluation(NamedTuple):
    """The result at a point. If it has `outputs`, a goal has derived the status and the value from them."""

    status: str
    value: float = math.nan
    reason: str = ""
    detail: str = ""  # the user's traceback or standard error
    seconds: float = 0.0
    outputs: Outputs | None = None
    folder: str | None = None  # the call's work folder, relative to the store's folder


class Score(NamedTuple):
    """A result as algorithms see it. Lower is better, and a failed call is NaN."""

    merit: float  # one number that ranks every feasible point before every infeasible one
    loss: float  # the objective, negated if it is maximised
    violation: float = 0.0
    excesses: tuple[float, ...] = ()  # each limit's scaled excess, which is above 0 where it is violated
    losses: tuple[float, ...] = ()  # the losses of several objectives
    residuals: Any = None  # the residuals of a fit

    @property
    def is_partial(self) -> bool:
        """Whether a person could measure only some of several objectives. The other losses are NaN."""
        return bool(self.losses) and math.isnan(self.loss)


FAILED_SCORE = Score(math.nan, math.nan)


class Observation(NamedTuple):
    """A point with its result. It is the one record of a result, from the log to the answer.

    The later fields are filled in on the way: by the log, by putting a point's cases together, and by
    scoring.
    """

    values: Values
    evaluation: Evaluation  # of one call, or the combined evaluation of all the point's cases
    is_exact: bool = True  # false if it had another value of a variable that is now fixed or removed
    calls: tuple[int, ...] = ()  # the calls' numbers in evaluations.csv; empty for a result from elsewhere
    finished: str = ""  # a time in ISO 8601
    is_confirming: bool = False  # under noise, true for a replicate at the answer after that was chosen
    level: int = LAST_LEVEL
    case: str | None = None  # of a single call
    visit: Hashable = None  # the same for the calls, one for each case, that make up one point's result
    row: CallRow | None = None  # of a single call, until it is numbered for an answer
    score: Score = FAILED_SCORE
    error: float | None = None  # under noise an answer is an estimate, and this is its standard error
    chance: float | None = None  # under noise, the probability that its means are feasible

    @property
    def number(self) -> int:
        """The number of its last call."""
        return self.calls[-1]

    @property
    def feasible(self) -> bool:
        return self.score.violation == 0

    @property
    def rank(self) -> tuple[float, float]:
        return self.score.violation, self.score.loss


def was_not_measured(output: object) -> bool:
    return isinstance(output, Missing) and output.why == NOT_MEASURED.why


def failure(reason: str, detail: str = "") -> Evaluation:
    return Evaluation(FAILED, reason=printable(reason), detail=printable(detail))


def from_returned(returned: object, expects_curve: bool = False) -> Evaluation:
    """Converts whatever a Python function returned to an evaluation."""
    if isinstance(returned, Mapping):
        return Evaluation(OK, outputs=as_outputs(returned))
    if expects_curve and (curve := as_curve(returned)) is not None:
        return Evaluation(OK, outputs={RETURNED: curve})
    if expects_curve and (parts := complex_parts(returned)):
        return Evaluation(OK, outputs={RETURNED: side_by_side(parts)})
    try:
        return Evaluation(OK, as_value(returned))
    except ValueError as error:
        return failure(str(error))


def as_value(returned: object) -> float:
    """Converts a return value to a float. Raises ValueError unless it holds one real number."""
    value = _real_number(returned)
    if value is None:
        raise ValueError(f"the objective returned {returned!r:.80}, which is not a number")
    if math.isnan(value):
        raise ValueError("the objective returned NaN")
    return value


def is_missing(value: object) -> bool:
    """Whether a value is None, NaN, or a library's own marker for missing data."""
    if value is None or type(value).__name__ in ("NAType", "NaTType") or _is_masked(value):
        return True
    return math.isnan(_real_number(value) or 0.0)


def _is_masked(value: object) -> bool:
    masked_arrays = sys.modules.get("numpy.ma")  # no value can be masked before that is imported
    return masked_arrays is not None and masked_arrays.is_masked(value)


def _real_number(value: Any) -> float | None:
    if isinstance(value, float):
        return float(value)
    if _is_masked(value):
        return None
    try:
        for _ in range(8):  # unwrap nested containers
            if isinstance(value, numbers.Real):
                break
            if isinstance(value, list | tuple | set):
                (value,) = value
                if _is_masked(value):
                    return None
            elif hasattr(value, "item"):  # an array, a series or a tensor
                value = value.item()
            elif hasattr(value, "to_numpy"):  # a table
                value = value.to_numpy()
        if isinstance(value, str | bytes) or (
            isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)
        ):
            return None
        return float(value)
    except TypeError, ValueError, OverflowError, RuntimeError:
        return None


def as_outputs(returned: Mapping[Any, Any], prefix: str = "") -> Outputs:
    """Converts a returned mapping to outputs. The keys of nested mappings are joined by dots."""
    outputs: Outputs = {}
    for key, value in returned.items():
        name = prefix + printable(str(key))
        if isinstance(value, Mapping) and name.count(".") < 8:
            outputs |= as_outputs(value, f"{name}.")
        else:
            outputs |= with_parts(name, value)
    return outputs


def with_parts(name: str, value: object) -> Outputs:
    """Converts one output. A complex one becomes text, and its two parts become outputs of their own."""
    output = as_output(value)
    parts = complex_parts(value) if isinstance(output, str) else ()
    if not parts:
        return {name: output}
    shown = str(complex(*parts)) if isinstance(parts[0], float) else "a complex curve"
    return {name: shown, **{name + ending: part for ending, part in zip(PARTS, parts, strict=True)}}


def complex_parts(value: object) -> tuple[Any, ...]:
    """Gives the real and the imaginary part, as numbers or curves, or nothing unless the value is complex."""
    if not (isinstance(value, complex | list | tuple) or hasattr(value, "__array__")):
        return ()

    import numpy as np

    try:
        array = np.asarray(value)
    except ValueError, TypeError, RuntimeError:
        return ()
    return (as_output(array.real), as_output(array.imag)) if array.dtype.kind == "c" else ()


def side_by_side(parts: Any) -> Any:
    """Converts complex residuals to twice as many real ones."""
    import numpy as np

    return np.concatenate([np.atleast_1d(part) for part in parts])


def whole_name(name: str) -> str:
    """Returns the name of a complex output, given that of one of its parts."""
    return name.rpartition(".")[0] if name.endswith(PARTS) else name


def as_output(value: object) -> Any:
    if isinstance(value, Missing):
        return value
    if value is None:
        return Missing("it is empty")
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) < 2**63):
        return value
    if (number := _real_number(value)) is not None:
        return number
    if (curve := as_curve(value)) is not None:
        return curve
    return printable(value if isinstance(value, str) else repr(value))[:1000]


def as_curve(value: Any) -> Any:
    """Converts a list or an array of numbers to one row of floats. Returns None for anything else."""
    if not (isinstance(value, list | tuple | range) or hasattr(value, "__array__")):
        return None

    import numpy as np

    try:
        array = np.ma.filled(value.astype(float), np.nan) if _is_masked(value) else np.asarray(value)
    except ValueError, TypeError, RuntimeError:
        return None
    return array.astype(float).ravel() if array.dtype.kind in "biuf" else None


def is_curve(value: object) -> bool:
    return getattr(value, "ndim", 0) == 1


def given_outputs(outputs: Outputs | None) -> Outputs:
    return {name: value for name, value in (outputs or {}).items() if not isinstance(value, Missing)}


def numeric_outputs(outputs: Outputs | None) -> dict[str, float]:
    """Returns the outputs that are a single number. Booleans do not count."""
    numbers = ((name, x) for name, x in (outputs or {}).items() if isinstance(x, int | float))
    return {name: x for name, x in numbers if not isinstance(x, bool) and not _is_nan(x)}


def _is_nan(number: float) -> bool:
    return isinstance(number, float) and math.isnan(number)


def why_missing(evaluation: Evaluation, name: str) -> str | None:
    """Says why a call lacks an output, or returns None if it has it."""
    value = (evaluation.outputs or {}).get(name, Missing("the function did not give it"))
    if isinstance(value, float) and math.isnan(value):
        return "it is NaN"
    return value.why if isinstance(value, Missing) else None


def in_case(output: str, case: str) -> str:
    """Returns the name of one case's output among a point's outputs."""
    return f"{output}[{case}]"


def _output_as_json(value: Any) -> Any:
    if isinstance(value, Missing):
        return [value.why]
    if not is_curve(value):
        return value
    if len(value) <= _LONGEST_LISTED:
        return {"curve": value.tolist()}
    return {"doubles": base64.b64encode(value.astype("<f8").tobytes()).decode()}


def _output_from_json(value: Any) -> Any:
    if isinstance(value, list):
        return Missing(*value)
    if not isinstance(value, dict):
        return value

    import numpy as np

    return (
        np.array(value["curve"], float)
        if "curve" in value
        else np.frombuffer(base64.b64decode(value["doubles"]))
    )


def outputs_to_json(outputs: Outputs | None) -> str | None:
    return (
        None if outputs is None else json.dumps({n: _output_as_json(value) for n, value in outputs.items()})
    )


def outputs_from_json(text: str | None) -> Outputs | None:
    return None if text is None else {n: _output_from_json(value) for n, value in json.loads(text).items()}


def named_point(text: str) -> dict[str, Any]:
    """Returns a logged point by variable name. The variables of plain bounds are x1, x2, …"""
    return by_name(json.loads(text))


def by_name(point: Any) -> dict[str, Any]:
    return point if isinstance(point, dict) else {f"x{i}": x for i, x in enumerate(point, 1)}
