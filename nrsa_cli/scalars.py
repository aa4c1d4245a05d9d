"""Reads numbers and flags by the type that is wanted, whether they come as text or as Python values."""

import math
import numbers
import re
from decimal import Decimal

from nrsa_cli.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class Bare(str):
    """Text that stood unquoted in a config, and so may mean a number or a flag."""

    __slots__ = ()


def _to_decimal(value: object, wanted: str) -> Decimal:
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if len(text) < 400 and _NUMBER.fullmatch(text):
            return Decimal(text)
        hint = " Write it with a decimal point and no thousands separator." if "," in text else ""
        raise InputError(f"expected {wanted}, not '{value}'.{hint}")
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return Decimal(int(value))
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return Decimal(repr(float(value)))
    shown: dict[type, str] = {list: "a list", dict: "a mapping", type(None): "an empty value"}
    found = next((text for kind, text in shown.items() if isinstance(value, kind)), repr(value))
    raise InputError(f"expected {wanted}, not {found}.")


def to_float(value: object) -> float:
    number = float(_to_decimal(value, "a finite number"))
    if not math.isfinite(number):
        raise InputError(f"expected a finite number, not '{value}'.")
    return number


def to_int(value: object, low: int | None = None, high: int | None = None) -> int:
    number = _to_decimal(value, "a whole number")
    if number != number.to_integral_value():
        raise InputError(f"expected a whole number, not '{value}'.")
    if low is not None and number < low:
        raise InputError(f"must be at least {low}, not {value}.")
    if high is not None and number > high:
        raise InputError(f"{value} is past the limit of {high:,}. Use a smaller value.")
    return int(number)


def to_bool(value: object) -> bool:
    text = str(value).strip().lower()
    if text not in _FLAGS:
        raise InputError(f"expected true or false, not '{value}'.")
    return _FLAGS[text]


def guess_type(value: object) -> object:
    """For fields of no fixed type: bare numbers and true/false are converted, the rest stays as it is."""
    if isinstance(value, Bare):
        if value.lower() in ("true", "false"):
            return to_bool(value)
        if _NUMBER.fullmatch(value):
            return to_int(value) if re.fullmatch(r"[+-]?[\d_]+", value) else to_float(value)
    return str(value) if isinstance(value, str) else value
