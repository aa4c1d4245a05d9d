"""The keys of a config, and the type of each."""

import re
import shlex
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from nrsa_cli.common import limits
from nrsa_cli.common.scalars import to_amount, to_bool, to_float, to_int, to_seconds, to_share
from nrsa_cli.config.command_hints import no_shell
from nrsa_cli.config.yaml_tree import Block, Listing, PlacedError, at, duplicate_key
from nrsa_cli.errors import InputError, caution, unknown
from nrsa_cli.functions.function import KEEP_ALL, KEEP_BEST, KEEP_NONE
from nrsa_cli.problems.goal_specs import parse_direction
from nrsa_cli.problems.values import MAX_FAILURES
from nrsa_cli.problems.variables import as_written

Model = TypeVar("Model", bound=BaseModel)
_SPELLINGS = {"x0": "start", "maximise": "maximize", "constraint": "constraints", "template": "templates"}


def to_text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError("expected text. Put it in quotes if it holds ':', '#', '[' or '{'.")
    if len(value) > limits.TEXT or any(character < " " for character in value.strip()):
        raise InputError(f"expected one line of at most {limits.TEXT:,} characters.")
    return str(value).strip()


def to_block(value: Any) -> Block:
    if not isinstance(value, Block):
        raise InputError("expected a mapping, such as {d: 100}, with a space after each colon.")
    return value


def listed(value: Any) -> list[Any]:
    if value is None or value == []:
        raise InputError("this is empty. Give one value or a list.")
    if isinstance(value, Listing) and value.stray_comma:
        caution(value.comma_advice)
    return value if isinstance(value, list) else [value]


def series(value: Any) -> list[Any]:
    """One value, a list, or a range {from, to, step} with both ends included."""
    if not isinstance(value, Block):
        values = listed(value)
        count = len(values)
    else:
        span = validate(Range, value)
        first, last, step = as_written(span.first), as_written(span.to), as_written(span.step)
        if step == 0 or (last - first) / step < 0:
            raise InputError("the step never leads from 'from' to 'to'. Check its sign, and the two ends.")
        count = int((last - first) / step) + 1
        values = [float(first + k * step) for k in range(min(count, limits.SWEEP_VALUES))]
    if count > limits.SWEEP_VALUES:
        raise InputError(f"there are more values than the limit of {limits.SWEEP_VALUES:,}. Use fewer.")
    return values


def to_arguments(value: Any) -> list[str]:
    if isinstance(value, str):
        value = _words(value)
    if not isinstance(value, list) or not value or not all(isinstance(item, str) for item in value):
        raise InputError(
            'expected a list of arguments, with placeholders in quotes: [./simulate, "{radius}"].'
        )
    if not value[0] or any("\0" in item for item in value):
        raise InputError("the program's name is empty, or an argument holds a null character.")
    return [str(item) for item in value]


def _words(line: str) -> list[str]:
    """Split as a shell would. What only a shell could do is refused."""
    try:
        words = shlex.split(line.replace("\\\n", ""))
    except ValueError as error:
        raise InputError(f"this cannot be split into words ({error}). Check its quotes.") from None
    unquoted = re.sub(r"""\\.|'[^']*'|"[^"]*"|\{[^{}]*\}""", "", line)
    if operator := re.search(r"[<>|&;`]+", unquoted):
        raise InputError(no_shell(operator[0]))
    return words


def _keep(value: Any) -> str:
    if (word := str(value).lower()) not in (KEEP_NONE, KEEP_BEST, KEEP_ALL):
        raise unknown("value", value, (KEEP_NONE, KEEP_BEST, KEEP_ALL))
    return word


def _distance(value: Any) -> float:
    if (number := to_float(value)) < 0:
        raise InputError(f"must be at least 0, not {value}.")
    return number


def _optional(convert: Callable[[Any], Any]) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else convert(value))


def _whole(low: int, high: int) -> PlainValidator:
    return PlainValidator(lambda value: to_int(value, low, high))


def _wholes(high: int) -> PlainValidator:
    return _optional(lambda value: list(dict.fromkeys(to_int(item, 1, high) for item in series(value))))


Text = Annotated[str | None, _optional(to_text)]
Texts = Annotated[list[str] | None, _optional(lambda value: [to_text(item) for item in listed(value)])]
Flag = Annotated[bool, PlainValidator(to_bool)]
Number = Annotated[float, PlainValidator(to_float)]
Seconds = Annotated[float | None, _optional(to_seconds)]
Nested = Annotated[Any, _optional(to_block)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class Range(_Strict):
    model_config = ConfigDict(alias_generator=lambda name: "from" if name == "first" else name)

    first: Number
    to: Number
    step: Number = 1.0


class GroupKeys(_Strict):
    function: Annotated[list[Any], PlainValidator(listed)] = []
    dimension: Annotated[list[int] | None, _wholes(limits.DIMENSION)] = None
    instance: Annotated[list[int] | None, _wholes(limits.INSTANCE)] = None
    algorithm: Annotated[list[Any], PlainValidator(listed)] = ["nrsa"]
    trials: Annotated[int, _whole(1, limits.TRIALS)] = 1
    budget: Annotated[int, _whole(1, limits.BUDGET)] = 40_001
    budget_per_dimension: Annotated[list[int] | None, _wholes(limits.BUDGET // limits.DIMENSION)] = None
    target: Annotated[float | None, _optional(to_float)] = None
    target_error: Annotated[float | None, _optional(_distance)] = None
    parallel: Annotated[int, _whole(1, limits.WORKERS)] = 1
    time_limit: Seconds = None
    patience: Annotated[int | None, _optional(lambda value: to_int(value, 1, limits.BUDGET))] = None
    min_gain: Annotated[Any, _optional(to_amount)] = None
    seed: Annotated[int, _whole(0, limits.SEED)] = 0
    trace: Flag = False
    params: Nested = None
    sweep: Nested = None


class ConfigKeys(GroupKeys):
    name: Text = None
    paper_table: Text = None
    groups: Annotated[
        list[Any], PlainValidator(lambda value: [to_block(item) for item in listed(value)])
    ] = []


class FunctionKeys(_Strict):
    name: Text = None
    python: Text = None
    command: Annotated[list[str] | None, _optional(to_arguments)] = None
    steps: Annotated[list[Any] | None, _optional(listed)] = None
    stdin: Text = None
    wait_for: Text = None
    files: Texts = None
    links: Texts = None
    variables: Nested = None
    bounds: Annotated[list[Any] | None, _optional(listed)] = None
    resolution: Annotated[float | None, _optional(to_share)] = None
    rules: Any = None
    start: Any = None
    cases: Nested = None
    combine: Text = None
    retry: Any = None
    fail_on: Any = None
    noisy: Flag = False
    timeout: Seconds = None
    maximize: Annotated[bool | None, PlainValidator(to_bool)] = None
    direction: Annotated[bool | None, _optional(parse_direction)] = None
    objective: Text = None
    objectives: Any = None
    fit: Any = None
    residuals: Text = None
    constraints: Nested = None
    outputs: Nested = None
    templates: Nested = None
    keep: Annotated[str | None, _optional(_keep)] = None
    warm_start: Flag = False
    known: Text = None
    deterministic: Flag = False
    version: Text = None
    max_failures: Annotated[int, _whole(1, limits.BUDGET)] = MAX_FAILURES


class OutputKeys(_Strict):
    file: Text = None
    pattern: Any = None
    key: Text = None
    column: Any = None
    after: Any = None
    all: Flag = False
    formula: Any = None


class StepKeys(_Strict):
    command: Annotated[list[str], PlainValidator(to_arguments)]
    stdin: Text = None
    timeout: Seconds = None


def with_keys(block: Block, spell: Callable[[str], str]) -> Block:
    """The block with each key in its standard spelling."""
    spelled = Block(block.place)
    for key, value in block.items():
        if (name := spell(key)) in spelled:
            raise duplicate_key(key, block.places[key], spelled.places[name])
        spelled.put(name, value, block.places[key])
    return spelled


def standard_key(key: str) -> str:
    name = key.strip().lower().replace("-", "_")
    return _SPELLINGS.get(name, name)


def _misplaced(model: type[BaseModel], key: str) -> InputError | None:
    if issubclass(model, GroupKeys) and key in FunctionKeys.model_fields:
        return InputError(f"the key '{key}' belongs to your function. Indent it under 'function'.")
    if model is FunctionKeys and key in GroupKeys.model_fields:
        return InputError(f"the key '{key}' does not belong under 'function'. Put it beside 'function'.")
    if model is FunctionKeys and key in ("minimize", "minimise", "goal", "sense"):
        return InputError(
            f"unknown key '{key}'. Name the output under 'objective', and add 'maximize: true' if need be."
        )
    return None


def validate(model: type[Model], block: Block) -> Model:
    block = with_keys(block, standard_key)
    try:
        return model.model_validate(dict(block))
    except ValidationError as errors:
        error = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
    key = str(error["loc"][0])
    if error["type"] == "extra_forbidden":
        with at(block.places[key]):
            raise _misplaced(model, key) or unknown(
                "key", key, [field.alias or name for name, field in model.model_fields.items()]
            )
    if error["type"] == "missing":
        raise PlacedError(f"{block.place}: the key '{key}' is missing. Add it.")
    with at(block.place_of(key)):
        raise error["ctx"]["error"]
