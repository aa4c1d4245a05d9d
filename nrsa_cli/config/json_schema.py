"""A JSON Schema of configs, for editors. Its keys come from the models.

It knows each key in its standard spelling alone. nrsa itself also takes other common ones.
"""

import json
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

from nrsa_cli.config import fits
from nrsa_cli.config.schema import ConfigKeys, FunctionKeys, GroupKeys, OutputKeys, Range, StepKeys
from nrsa_cli.functions.function import Retry
from nrsa_cli.functions.reader import FailOn
from nrsa_cli.optimizers.registry import ALGORITHMS
from nrsa_cli.problems import variable_specs

SCHEMA_FILE = "nrsa.schema.json"
Schema = dict[str, Any]


def _any_of(*shapes: Schema) -> Schema:
    return {"anyOf": list(shapes)}


def _list_of(shape: Schema) -> Schema:
    return {"type": "array", "items": shape}


def _one_or_more(shape: Schema) -> Schema:
    return _any_of(shape, _list_of(shape))


def _by_name(shape: Schema) -> Schema:
    return {"type": "object", "additionalProperties": shape}


def _with_keys(**shapes: Schema) -> Schema:
    return {"type": "object", "properties": shapes, "additionalProperties": False}


def _defined(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


_ANY: Schema = {}
_TEXT, _FLAG = {"type": "string"}, {"type": "boolean"}
_WORD = {"type": ["string", "number", "boolean"]}
# YAML 1.1 takes 4e4 for text.
_NUMBER = {"type": ["number", "string"], "pattern": r"^[-+]?[\d_.]+([eE][-+]?\d+)?$"}
_AMOUNT = {"type": ["number", "string"], "pattern": r"^[\d.]"}  # with a unit or a percent sign
_SERIES = _any_of(_NUMBER, _list_of(_NUMBER), _defined("range"))
_COMMAND = _any_of(_TEXT, _list_of(_WORD))
_SIDE = {"enum": ["min", "max", "minimize", "maximize"]}
_ALGORITHM = _any_of(
    {"enum": list(ALGORITHMS)}, {"type": "object", "properties": {"name": {"enum": list(ALGORITHMS)}}}
)
_LIMIT = _with_keys(min=_NUMBER, max=_NUMBER, equals=_NUMBER, within=_AMOUNT)

# For each key, its shape and its meaning.
_KEYS: dict[str, tuple[Schema, str]] = {
    "name": (_WORD, "The name in folders and tables."),
    "paper_table": (_TEXT, "The table of the paper that reports compare with."),
    "groups": (_list_of(_defined("group")), "Entries that are each run with the other keys as defaults."),
    "function": (_one_or_more(_any_of(_TEXT, _defined("function"))), "A name from 'nrsa list', or your own."),
    "dimension": (_SERIES, "The number of variables."),
    "instance": (_SERIES, "Variants of a BBOB or shifted function."),
    "algorithm": (_one_or_more(_ALGORITHM), "A name, or {name, label, parameters}."),
    "trials": (_NUMBER, "How many searches, each with its own seed."),
    "budget": (_NUMBER, "The most points that one trial may evaluate."),
    "budget_per_dimension": (_SERIES, "The budget for each variable."),
    "target": (_NUMBER, "Stop at a value that is this good."),
    "target_error": (_NUMBER, "Stop this near to the known optimum."),
    "parallel": (_NUMBER, "Calls in flight at once."),
    "time_limit": (_AMOUNT, "Start no call after this long, such as 2h."),
    "patience": (_NUMBER, "Stop after so many calls without a gain."),
    "min_gain": (_AMOUNT, "A smaller gain does not renew patience: an amount, or a share such as 0.5%."),
    "seed": (_NUMBER, "The seed from which each trial's is derived."),
    "trace": (_FLAG, "Record every point."),
    "params": (_by_name(_ANY), "Parameters, for the algorithms that have them."),
    "sweep": (_by_name(_ANY), "Parameters, each with several values."),
    "from": (_NUMBER, "The first value."),
    "to": (_NUMBER, "The last value."),
    "step": (_NUMBER, "The distance between two values."),
    "python": (_TEXT, "file.py:function, or package.module:function."),
    "command": (_COMMAND, "A program and its arguments. {name} stands for a variable."),
    "steps": (_list_of(_any_of(_COMMAND, _defined("step"))), "Several commands in one work folder."),
    "stdin": (_TEXT, "A file of the work folder, as standard input."),
    "wait_for": (_TEXT, "The call ends only when this file exists."),
    "files": (_one_or_more(_TEXT), "What is copied into the work folder."),
    "links": (_one_or_more(_TEXT), "What is linked into the work folder."),
    "templates": (_by_name(_TEXT), "For each file to write, its template."),
    "variables": (
        _by_name(_any_of(_defined("variable"), _list_of(_ANY), _WORD)),
        "What the search may vary.",
    ),
    "bounds": (_list_of(_ANY), "[low, high], or such a pair for each axis."),
    "resolution": (_AMOUNT, "How finely a real variable is worth setting, such as 0.1%."),
    "rules": (_one_or_more(_TEXT), "Formulas that every point must keep."),
    "start": ({"type": ["object", "array", "number"]}, "The first point, or a list of points."),
    "cases": (_by_name(_by_name(_ANY)), "Each point is called once for each case, with its values."),
    "combine": ({"enum": ["worst", "mean", "sum"]}, "The objective over the cases."),
    "retry": (_any_of(_NUMBER, _defined("retry")), "Repeat a call that failed for a passing reason."),
    "times": (_NUMBER, "How often."),
    "wait": (_AMOUNT, "How long to wait first, such as 30s."),
    "matching": (_TEXT, "Only failures whose text has this pattern."),
    "fail_on": (_one_or_more(_any_of(_TEXT, _defined("fail_on"))), "Signs that a call has failed."),
    "noisy": (_FLAG, "The same point gives another value each time."),
    "timeout": (_AMOUNT, "A call that takes longer has failed."),
    "maximize": (_FLAG, "Search for the highest value."),
    "direction": (_SIDE, "Another way to write 'maximize'."),
    "objective": (_TEXT, "The output to minimise."),
    "objectives": (_by_name(_SIDE), "Two to four outputs to trade off."),
    "fit": (_one_or_more(_defined("fit")), "Measurements that outputs are to match."),
    "residuals": (_TEXT, "An output that is a curve of residuals."),
    "constraints": (_by_name(_LIMIT), "Limits on outputs."),
    "outputs": (_by_name(_any_of(_TEXT, _defined("output"))), "Where each result stands, or its formula."),
    "keep": ({"enum": ["none", "best", "all"]}, "Which work folders stay."),
    "warm_start": (_FLAG, "Begin from all that the log holds."),
    "known": (_TEXT, "A CSV file of results from elsewhere."),
    "deterministic": (_FLAG, "Trials and algorithms share their calls."),
    "version": (_WORD, "While this stays the same, logged values hold."),
    "max_failures": (_NUMBER, "Give up if so many first calls fail."),
    "file": (_TEXT, "A file of the work folder, in place of standard output."),
    "pattern": (_TEXT, "A regular expression."),
    "key": (_TEXT, "A value in JSON, such as band.low."),
    "column": (_WORD, "A table's column, by its header or its number."),
    "after": (_TEXT, "The table follows the last match of this."),
    "all": (_FLAG, "A curve of every match."),
    "formula": (_WORD, "Arithmetic over variables and outputs."),
    "data": (_TEXT, "A CSV file of measurements."),
    "match": (_by_name(_WORD), "For each output, the data's column."),
    "along": (_by_name(_WORD), "The output to interpolate along, and the data's column."),
    "sigma": (_WORD, "The error of a measurement: a number, or a column."),
    "case": (_WORD, "The case that these data belong to."),
    "low": (_NUMBER, "The lower bound."),
    "high": (_NUMBER, "The upper bound."),
    "type": ({"enum": ["int", "float"]}, "With int, whole numbers."),
    "log": (_FLAG, "Search on a logarithmic scale."),
    "choices": (_list_of(_ANY), "The values that it can take."),
    "ordered": (_FLAG, "Neighbouring choices are alike."),
    "when": (_TEXT, "A formula. Where it is false, the variable is inactive."),
    "was": (_ANY, "Its value in calls from before it was a variable."),
}


def _mapping(keys: Iterable[str]) -> Schema:
    return _with_keys(**{key: _KEYS[key][0] | {"description": _KEYS[key][1]} for key in keys})


def _of_model(model: type[BaseModel]) -> Schema:
    return _mapping("from" if name == "first" else name for name in model.model_fields)


def schema_text() -> str:
    definitions = {
        "group": _of_model(GroupKeys),
        "function": _of_model(FunctionKeys),
        "output": _of_model(OutputKeys),
        "step": _of_model(StepKeys),
        "range": _of_model(Range),
        "variable": _mapping(variable_specs.KEYS),
        "fit": _mapping(fits.KEYS),
        "retry": _mapping(Retry._fields),
        "fail_on": _mapping(FailOn._fields),
    }
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "An nrsa config"}
    anchors = {"patternProperties": {"^x-": _ANY}, "definitions": definitions}
    return json.dumps(schema | _of_model(ConfigKeys) | anchors, indent=1) + "\n"
