"""One variable of a search space, and the values that it can take."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

from nrsa_cli import limits
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.scalars import guess_type, to_bool, to_float, to_int

CONTINUOUS = -1  # in place of an axis's highest index
_KEYS = ("low", "high", "step", "type", "log", "choices")
_TYPES = {"int": True, "integer": True, "float": False, "real": False}


@lru_cache(maxsize=4096)
def as_written(number: float) -> Fraction:
    """The decimal that the user wrote: 0.1 is one tenth here, so sums of steps come out clean."""
    return Fraction(repr(number))


@lru_cache(maxsize=256)
def _log_integers(low: int, high: int, d: int) -> tuple[int, ...]:
    return tuple(sorted({low, high} | {round(low * (high / low) ** (k / d)) for k in range(1, d)}))


@dataclass(frozen=True)
class Variable:
    """A range or a list of choices. With `d` None, a range without a step stays continuous."""

    name: str
    low: float = 0.0
    high: float = 0.0
    step: float | None = None
    integer: bool = False
    log: bool = False
    choices: tuple[Any, ...] = ()

    def top(self, d: int | None) -> int:
        """The highest index on this axis, or CONTINUOUS."""
        if self.choices:
            return len(self.choices) - 1
        if self.low == self.high:
            return 0
        if self.step is not None:  # where the step does not divide the range, the last one is shorter
            return math.ceil((as_written(self.high) - as_written(self.low)) / as_written(self.step))
        if d is None:
            return CONTINUOUS
        return len(self._log_levels(d)) - 1 if self.integer else d

    def _log_levels(self, d: int) -> tuple[int, ...]:
        return _log_integers(int(self.low), int(self.high), min(d, 100_000))

    def span(self, d: int | None) -> tuple[float, float]:
        """The range of the coordinate. Each index owns a cell of width 1, the two ends included."""
        top = self.top(d)
        if top == CONTINUOUS:
            return (math.log(self.low), math.log(self.high)) if self.log else (self.low, self.high)
        return (-0.5, top + 0.5) if top else (0.0, 0.0)

    def value(self, coordinate: float, d: int | None) -> Any:
        """What the objective receives for a coordinate."""
        top = self.top(d)
        if top == CONTINUOUS:
            return self._typed(math.exp(coordinate) if self.log else coordinate)
        index = min(max(math.floor(coordinate + 0.5), 0), top)
        if self.choices:
            return self.choices[index]
        if index in (0, top):
            return self._typed(self.high if index else self.low)
        if self.log and self.integer and d:
            return self._log_levels(d)[index]
        if self.log:
            return float(f"{self.low ** (1 - index / top) * self.high ** (index / top):.13g}")
        low, high = as_written(self.low), as_written(self.high)
        return self._typed(low + index * (as_written(self.step) if self.step else (high - low) / top))

    def _typed(self, number: float | Fraction) -> float:
        number = min(max(number, self.low), self.high)
        return round(number) if self.integer else float(number)

    def coordinate(self, value: Any, d: int | None) -> float:
        """The coordinate of the allowed value nearest to `value`."""
        if self.choices:
            for candidate in (guess_type(value), value):
                if candidate in self.choices:
                    return self.choices.index(candidate)
            raise unknown(f"value of '{self.name}'", value, map(str, self.choices))
        number, top = to_float(value), self.top(d)
        if not self.low <= number <= self.high:
            raise InputError(f"{self.name} = {value} lies outside its range, {self.low:g} to {self.high:g}.")
        if top == CONTINUOUS:
            return math.log(number) if self.log else number
        left, right = 0, top
        while right - left > 1:
            middle = (left + right) // 2
            left, right = (middle, right) if self.value(middle, d) <= number else (left, middle)
        return min((left, right), key=lambda index: abs(self.value(index, d) - number))


def parse_variable(name: str, spec: Any) -> Variable:
    """From a list of choices, one fixed value, a (low, high) tuple, or a mapping with the keys in _KEYS."""
    if isinstance(spec, tuple) and len(spec) == 2 and not any(isinstance(end, str) for end in spec):
        spec = {"low": spec[0], "high": spec[1]}
    if not isinstance(spec, Mapping):
        return _categorical(name, spec)
    fields = {str(key).lower(): value for key, value in spec.items()}
    for key in fields:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
    if "choices" in fields:
        if len(fields) > 1:
            raise InputError("'choices' goes with no other key. Give either choices or a range.")
        return _categorical(name, fields["choices"])
    return _range(name, fields)


def _categorical(name: str, spec: Any) -> Variable:
    listed = spec if isinstance(spec, Sequence) and not isinstance(spec, str) else [spec]
    choices = tuple(guess_type(choice) for choice in listed)
    if not choices or spec is None or any(isinstance(choice, list | dict) for choice in choices):
        raise InputError("expected a list of plain values, or a range such as {low: 0, high: 1}.")
    if len(set(map(repr, choices))) < len(choices):
        raise InputError("a choice is listed twice. Remove one.")
    return Variable(name, choices=choices)


def _range(name: str, fields: dict[str, Any]) -> Variable:
    if "low" not in fields or "high" not in fields:
        raise InputError("a range needs both 'low' and 'high'.")
    kind = fields.get("type", "float")
    kind = str(getattr(kind, "__name__", kind)).lower()
    if kind not in _TYPES:
        raise unknown("type", kind, _TYPES)
    integer, log = _TYPES[kind], to_bool(fields.get("log", False))
    convert = to_int if integer else to_float
    low, high = convert(fields["low"]), convert(fields["high"])
    step = None if fields.get("step") is None else convert(fields["step"])
    if low > high:
        raise InputError(f"low ({low}) is above high ({high}). Swap them.")
    if max(-low, high) > 1e290:
        raise InputError("the range is too wide for floating point. Keep both ends within ±1e290.")
    if step is not None and step <= 0:
        raise InputError(f"step must be above 0, not {step}.")
    if log and (low <= 0 or step is not None):
        raise InputError("a log-scaled variable needs low above 0, and no step: d sets its resolution.")
    variable = Variable(name, low, high, 1 if integer and not log and step is None else step, integer, log)
    if variable.top(None) > limits.RESOLUTION:
        raise InputError(
            f"the range has more than {limits.RESOLUTION:,} steps, the limit. Use a larger step."
        )
    return variable
