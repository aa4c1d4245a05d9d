"""One variable of a search space, and the values that it can take.

On a discrete axis the values have indices from 0 to `top`. Under `resolution`, `RoundValues` supplies them.
"""

import math
import re
from dataclasses import asdict, dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

from nrsa_cli.common.scalars import guess_type, is_number, to_float
from nrsa_cli.errors import InputError, unknown

CONTINUOUS = -1  # a continuous axis has this in place of its highest index
# a remainder below this share of a step comes from writing a fraction such as 1/3 as a decimal
_ROUNDING = 1e-9


class RoundValues:
    """The values of a real variable under `resolution`: its bounds, and the round numbers between them.

    They are numbered in sequence, and are multiples of a power of ten, or have `digits` digits.
    """

    def __init__(self, low: float, high: float, log: bool, resolution: float) -> None:
        least, most, share = Decimal(repr(low)), Decimal(repr(high)), Decimal(repr(resolution))
        self.digits: int | None = None
        self.power = (share * (most - least)).adjusted()
        if log:  # with n digits, neighbours differ by a factor of at most 1 + 10^(1 − n)
            self.digits = max(1 - (share * (most / least).ln()).adjusted(), 1)
        self._below = math.floor(self._place(least))
        self.top = math.ceil(self._place(most)) - self._below

    def _place(self, number: Decimal) -> Decimal:
        """Returns a number's position in that sequence, which is whole for a round number."""
        if self.digits is None:
            return number.scaleb(-self.power)
        decade, first = number.adjusted(), 10 ** (self.digits - 1)
        return 9 * first * decade + number.scaleb(self.digits - 1 - decade) - first

    def value(self, index: int) -> float:
        """Returns the value at an index between 0 and `top`, which are the indices of the two bounds."""
        place = self._below + index
        if self.digits is None:
            return float(f"{place}e{self.power}")
        first = 10 ** (self.digits - 1)
        decade, rest = divmod(place, 9 * first)
        return float(f"{first + rest}e{decade + 1 - self.digits}")


@lru_cache(maxsize=4096)
def as_written(number: float) -> Fraction:
    """Returns the exact decimal that the user wrote, so that 0.1 is one tenth and steps add up exactly."""
    return Fraction(repr(number))


@lru_cache(maxsize=256)
def _log_integers(low: int, high: int, d: int) -> tuple[int, ...]:
    return tuple(sorted({low, high} | {round(low * (high / low) ** (k / d)) for k in range(1, d)}))


@lru_cache(maxsize=4096)
def _step_count(low: float, high: float, step: float) -> int:
    """Counts the steps in a range. If the step does not divide the range, the last one is shorter."""
    steps = (as_written(high) - as_written(low)) / as_written(step)
    slack = _ROUNDING + 1e-15 * steps
    return max(math.ceil(steps - Fraction(slack)), 1)


def as_json(value: Any) -> Any:
    """Converts a value for logs and files. A choice that JSON has no type for is replaced by its name."""
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if getattr(value, "shape", None) == ():  # a NumPy scalar
        return as_json(value.item())
    return getattr(value, "__qualname__", None) or re.sub(r" at 0x[0-9a-f]+", "", repr(value))


def as_json_tree(value: Any) -> Any:
    """Like `as_json`, but lists, arrays and dicts keep their contents, as the values of a case need."""
    if isinstance(value, dict):
        return {str(name): as_json_tree(item) for name, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(map(as_json_tree, value)) if isinstance(value, list | tuple) else as_json(value)


def _choice_key(value: Any) -> tuple[type, Any]:
    """Returns a key that tells 1, 1.0 and True apart, which equality does not."""
    plain = as_json(value)
    is_nan = isinstance(plain, float) and math.isnan(plain)
    return type(plain), "nan" if is_nan else plain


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
    ordered: bool | None = None  # whether the choices have an order; None leaves that to the algorithm
    # the choices as they are written in a config
    spellings: tuple[str, ...] = field(default=(), compare=False)
    resolution: float | None = None  # puts a real range on round values
    when: str | None = None  # the formula that says where it is active
    was: tuple[Any, ...] = ()  # empty, or the one value that it had in results from before it was a variable

    @property
    def description(self) -> dict[str, Any]:
        """The fields that can change a search. Keys of later releases appear only if they are set."""
        fields = asdict(replace(self, choices=()))
        fields["choices"] = [as_json(choice) for choice in self.choices]
        del fields["spellings"]
        fields["was"] = [as_json(value) for value in self.was] or None
        later = ("ordered", "resolution", "when", "was")
        return {key: value for key, value in fields.items() if value is not None or key not in later}

    @property
    def is_real(self) -> bool:
        """Whether it can be any number in a range."""
        return not self.integer and self.top(None) == CONTINUOUS

    @cached_property
    def round_values(self) -> RoundValues | None:
        return RoundValues(self.low, self.high, self.log, self.resolution) if self.resolution else None

    @cached_property
    def has_numeric_choices(self) -> bool:
        return bool(self.choices) and all(map(is_number, self.choices))

    def top(self, d: int | None) -> int:
        """Returns the highest index on this axis, or CONTINUOUS."""
        if self.choices:
            return len(self.choices) - 1
        if self.low == self.high:
            return 0
        if self.step is not None:
            return _step_count(self.low, self.high, self.step)
        if self.round_values:
            return self.round_values.top
        if d is None:
            return CONTINUOUS
        return len(self._log_levels(d)) - 1 if self.integer else d

    def _log_levels(self, d: int) -> tuple[int, ...]:
        return _log_integers(int(self.low), int(self.high), min(d, 100_000))

    def span(self, d: int | None) -> tuple[float, float]:
        """Returns the range of the coordinate. Each index owns a cell of width 1, also at the two ends."""
        top = self.top(d)
        if top == CONTINUOUS:
            return (math.log(self.low), math.log(self.high)) if self.log else (self.low, self.high)
        return (-0.5, top + 0.5) if top else (0.0, 0.0)

    def value(self, coordinate: float, d: int | None) -> Any:
        """Returns the value that the objective receives for a coordinate."""
        top = self.top(d)
        if top == CONTINUOUS:
            return self._within_range(math.exp(coordinate) if self.log else coordinate)
        index = min(max(math.floor(coordinate + 0.5), 0), top)
        if self.choices:
            return self.choices[index]
        if index in (0, top):
            return self._within_range(self.high if index else self.low)
        if self.round_values:
            return self.round_values.value(index)
        if self.log and self.integer and d:
            return self._log_levels(d)[index]
        if self.log:
            return float(f"{self.low ** (1 - index / top) * self.high ** (index / top):.13g}")
        low, high = as_written(self.low), as_written(self.high)
        return self._within_range(low + index * (as_written(self.step) if self.step else (high - low) / top))

    def middle(self, d: int | None) -> Any:
        """Returns the middle of the range. On a logarithmic scale, that is not the middle round value."""
        if self.round_values and self.log:
            return self.nearest(math.sqrt(self.low) * math.sqrt(self.high), d)
        return self.value(sum(self.span(d)) / 2, d)

    def _within_range(self, number: float | Fraction) -> float:
        number = min(max(number, self.low), self.high)
        return round(number) if self.integer else float(number)

    @cached_property
    def _indices(self) -> dict[tuple[type, Any], int]:
        return {_choice_key(choice): index for index, choice in enumerate(self.choices)}

    def index_of(self, value: Any) -> int | None:
        """Returns the index of a choice, or None.

        One of the same type is preferred to one that is only equal.
        """
        if isinstance(value, str) and value in self.spellings:
            return self.spellings.index(value)
        for candidate in (guess_type(value), value):
            index = self._indices.get(_choice_key(candidate))
            if index is not None and isinstance(candidate, str | bool | int | float | None):
                return index
            for place, choice in enumerate(self.choices):
                if choice is candidate:
                    return place
            if index is not None:
                return index
            if is_number(candidate) and candidate in self.choices:
                return self.choices.index(candidate)
        return None

    def typed(self, value: Any) -> Any:
        """Converts an allowed value, which a config gives as text, to its choice or its number."""
        if self.choices and (index := self.index_of(value)) is not None:
            return self.choices[index]
        if value is None:
            return None
        number = to_float(value)
        return int(number) if self.integer and number.is_integer() else number

    def nearest(self, value: Any, d: int | None) -> Any:
        """Returns the allowed value that is nearest to a value within the range."""
        if value is None and self.when:
            return None
        if self.top(d) == CONTINUOUS and not self.integer:
            return to_float(value)
        return self.value(self.coordinate(value, d), d)

    def allows(self, value: Any) -> bool:
        """Whether a value is one of the choices, or within the range. It need not be on the grid."""
        if value is None and self.when:
            return True
        if self.choices:
            return self.index_of(value) is not None
        return is_number(value) and self.low <= value <= self.high

    def key(self, value: Any) -> Any:
        """Returns a key that is equal for two values that differ only in digits that a spreadsheet drops."""
        if self.choices:
            return self.index_of(value)
        if value is None:
            return None
        if self.log and value > 0:
            return round(math.log(value), 12)
        return round((value - self.low) / (self.high - self.low or abs(self.low) or 1), 12)

    def coordinate(self, value: Any, d: int | None) -> float:
        """Returns the coordinate of the nearest allowed value. An inactive variable is at its middle."""
        if value is None and self.when and self.index_of(None) is None:
            return sum(self.span(d)) / 2 if self.top(d) == CONTINUOUS else self.top(d) // 2
        if self.choices:
            if (index := self.index_of(value)) is None:
                raise unknown(f"value of '{self.name}'", value, map(str, self.choices))
            return index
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
