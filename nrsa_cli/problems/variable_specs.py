"""Reads a variable as a config or a program describes it."""

import itertools
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from typing import Any

from nrsa_cli.common import limits, shapes
from nrsa_cli.common.scalars import Bare, guess_type, is_number, to_bool, to_float, to_int
from nrsa_cli.common.shapes import KeyDescription
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.variables import Variable, as_json

KEYS = {
    "low": KeyDescription(shapes.NUMBER, "The lower bound."),
    "high": KeyDescription(shapes.NUMBER, "The upper bound."),
    "step": KeyDescription(shapes.NUMBER, "The distance between two values."),
    "type": KeyDescription(shapes.one_of("int", "float"), "With int, the values are whole numbers."),
    "log": KeyDescription(shapes.FLAG, "Search on a logarithmic scale."),
    "choices": KeyDescription(shapes.list_of(shapes.ANY), "The values that it can take."),
    "ordered": KeyDescription(shapes.FLAG, "The choices have an order, in which neighbours are alike."),
    "when": KeyDescription(shapes.TEXT, "A formula. Where it is false, the variable is inactive."),
    "was": KeyDescription(shapes.ANY, "Its value in calls from before it was a variable."),
}
_OTHER_SPELLINGS = {
    "low": ("min", "minimum", "lower", "lower_bound", "lb", "lo", "from"),
    "high": ("max", "maximum", "upper", "upper_bound", "ub", "hi", "to", "stop", "end"),
    "step": ("increment", "step_size", "by"),
    "choices": ("values", "options", "levels", "categories", "choice"),
    "type": ("dtype", "kind"),
    "range": ("bounds",),
}
_STANDARD_KEY = {other: key for key, others in _OTHER_SPELLINGS.items() for other in others}
_STARTING_KEYS = ("start", "initial", "init", "default", "guess", "x0")
_IS_INTEGER = {"int": True, "integer": True, "float": False, "real": False, "continuous": False}
_IS_LOG = {"log": True, "logarithmic": True, "log10": True, "linear": False, "lin": False}


def parse_variable(name: str, spec: object) -> Variable:
    """Parses a collection of choices, one fixed value, a (low, high) tuple, or a mapping with KEYS."""
    if isinstance(spec, tuple) and len(spec) == 2 and all(map(is_number, spec)):
        spec = {"low": spec[0], "high": spec[1]}
    if not isinstance(spec, Mapping):
        return _categorical(name, spec, None)
    fields = standard_fields(spec)
    when, was = fields.pop("when", None), [fields.pop("was")] if "was" in fields else []
    variable = _from_fields(name, fields)
    if when is not None and not isinstance(when, str):
        raise InputError("'when' needs a formula as text, such as 'fins > 0'.")
    return replace(variable, when=when and str(when), was=tuple(_earlier(variable, value) for value in was))


def _earlier(variable: Variable, value: Any) -> Any:
    """Parses the value of `was`, which may lie outside the range."""
    if variable.choices:
        index = variable.index_of(value)
        if index is None and not variable.has_numeric_choices:
            raise unknown("value of 'was'", value, map(str, variable.choices))
        return to_float(value) if index is None else variable.choices[index]
    return to_int(value) if variable.integer else to_float(value)


def _from_fields(name: str, fields: dict[str, Any]) -> Variable:
    if "choices" not in fields:
        return _range(name, fields)
    if fields.keys() - {"choices", "ordered"}:
        raise InputError("'choices' does not go with the keys of a range. Give either choices or a range.")
    return _categorical(name, fields["choices"], to_bool(fields["ordered"]) if "ordered" in fields else None)


def standard_fields(spec: Mapping[Any, Any]) -> dict[str, Any]:
    """Returns the mapping with its keys in their standard spellings."""
    fields: dict[str, Any] = {}
    for written, given in spec.items():
        for key, value in _standard_items(str(written), given).items():
            if key in fields:
                raise InputError(f"'{written}' gives '{key}' a second time. Remove one.")
            fields[key] = value
    return fields


def _standard_items(written: str, value: object) -> dict[str, Any]:
    key = written.strip().lower().replace("-", "_")
    key = _STANDARD_KEY.get(key, key)
    if key == "scale":
        if str(value).lower() not in _IS_LOG:
            raise unknown("scale", value, ["log", "linear"])
        return {"log": _IS_LOG[str(value).lower()]}
    if key == "range":
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise InputError(f"'{written}' needs two numbers. Write it as {{low: 0, high: 1}}.")
        return {"low": value[0], "high": value[1]}
    if key in _STARTING_KEYS:
        raise InputError(
            f"a variable has no key '{written}'. The ends of a range are 'low' and 'high', "
            "and a first point goes under 'start', beside the variables."
        )
    if ":" in key:
        raise InputError(f"'{written}' is read as one word. Put a space after the colon.")
    if key not in KEYS:
        raise unknown("key", written, KEYS)
    return {key: value}


def _listed(spec: Any) -> list[Any]:
    if getattr(spec, "shape", None) == ():
        return [spec.item()]
    if isinstance(spec, str) or not isinstance(spec, Iterable):
        return [spec]
    if isinstance(spec, Mapping):
        return []
    items = spec.tolist() if hasattr(spec, "tolist") else list(itertools.islice(spec, limits.CHOICES + 1))
    if len(items) > limits.CHOICES:
        raise InputError(
            f"there are more choices than the limit of {limits.CHOICES:,}. Give 'low' and 'high'."
        )
    if isinstance(spec, Set) and not isinstance(spec, type({}.keys())):
        items.sort(key=_repeatable_order)  # a set's own order changes from one process to the next
    return items


def _repeatable_order(choice: Any) -> tuple[bool, float, str]:
    number = float(choice) if is_number(choice) else 0.0
    return not is_number(choice), number, repr(as_json(choice))


def _categorical(name: str, spec: Any, ordered: bool | None) -> Variable:
    listed = _listed(spec)
    choices = tuple(guess_type(choice) for choice in listed)
    if not choices or spec is None or any(isinstance(choice, list | dict) for choice in choices):
        raise InputError("expected a list of plain values, or a range such as {low: 0, high: 1}.")
    if len(set(map(repr, choices))) < len(choices):
        raise InputError("a choice is listed twice. Remove one, or quote both if they are text.")
    spellings: tuple[str, ...] = ()
    if any(isinstance(item, Bare) for item in listed):
        pairs = zip(listed, choices, strict=True)
        spellings = tuple(str(item) if is_number(choice) else as_argument(choice) for item, choice in pairs)
    return Variable(name, choices=choices, ordered=ordered, spellings=spellings)


def as_argument(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _range(name: str, fields: dict[str, Any]) -> Variable:
    if "ordered" in fields:
        raise InputError("'ordered' goes with 'choices'; a range has an order already. Remove it.")
    if "low" not in fields or "high" not in fields:
        raise InputError("a range needs both 'low' and 'high'.")
    kind = fields.get("type", "float")
    kind = str(getattr(kind, "__name__", kind)).lower()
    if kind not in _IS_INTEGER:
        raise unknown("type", kind, _IS_INTEGER)
    integer, log = _IS_INTEGER[kind], to_bool(fields.get("log", False))
    convert = to_int if integer else to_float
    low, high = convert(fields["low"]), convert(fields["high"])
    step = None if fields.get("step") is None else convert(fields["step"])
    if integer and not log and step is None:
        step = 1
    variable = Variable(name, low, high, step, integer, log)
    _check_range(variable)
    return variable


def _check_range(variable: Variable) -> None:
    low, high, step = variable.low, variable.high, variable.step
    if low > high:
        raise InputError(f"low ({low}) is above high ({high}). Swap them.")
    if max(-low, high) > 1e290:
        raise InputError("the range is too wide for floating point. Keep both ends within ±1e290.")
    if step is not None and step <= 0:
        raise InputError(f"step must be above 0, not {step}.")
    if variable.log and (low <= 0 or step is not None):
        raise InputError("a log-scaled variable needs low above 0, and no step: d sets its resolution.")
    if variable.top(None) > limits.RESOLUTION:
        raise InputError(
            f"the range has more than {limits.RESOLUTION:,} steps, the limit. Use a larger step."
        )
