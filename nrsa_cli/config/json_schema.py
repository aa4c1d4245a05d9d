"""A JSON Schema of configs, for editors. It is made from the keys' declarations.

The schema knows only each key's standard spelling, though nrsa also accepts other common ones.
"""

import json
from collections.abc import Mapping

from nrsa_cli.common import shapes
from nrsa_cli.common.shapes import KeyDescription, Shape
from nrsa_cli.config.declarations import Keys
from nrsa_cli.config.function import fits
from nrsa_cli.config.function.levels import LEVEL_KEYS
from nrsa_cli.config.function.specs import FAIL_ON_KEYS, RETRY_KEYS
from nrsa_cli.config.keys import (
    ALGORITHM_KEYS,
    CONSTRAINT_KEYS,
    ConfigKeys,
    FunctionKeys,
    GroupKeys,
    OutputKeys,
    QueueKeys,
    StepKeys,
)
from nrsa_cli.config.kinds import Range
from nrsa_cli.problems import variable_specs

SCHEMA_FILE = "nrsa.schema.json"


def _described(keys: type[Keys]) -> dict[str, KeyDescription]:
    described = {}
    for name, key in keys.declared().items():
        shape = shapes.any_of(key.kind.shape, shapes.EMPTY) if key.may_be_empty else key.kind.shape
        described[name] = KeyDescription(shape, key.meaning)
    return described


def _mapping(keys: Mapping[str, KeyDescription]) -> Shape:
    return shapes.with_keys(**{name: key.shape | {"description": key.meaning} for name, key in keys.items()})


def schema_text() -> str:
    mappings = {
        "group": _described(GroupKeys),
        "function": _described(FunctionKeys),
        "output": _described(OutputKeys),
        "step": _described(StepKeys),
        "queue": _described(QueueKeys),
        "range": _described(Range),
        "variable": variable_specs.KEYS,
        "fit": fits.KEYS,
        "retry": RETRY_KEYS,
        "fail_on": FAIL_ON_KEYS,
        "level": LEVEL_KEYS,
        "constraint": CONSTRAINT_KEYS,
        "algorithm": ALGORITHM_KEYS,
    }
    schema = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "An nrsa config"}
    definitions = {name: _mapping(keys) for name, keys in mappings.items()}
    for name in ("level", "algorithm"):  # they also hold a level's values and an algorithm's parameters
        definitions[name]["additionalProperties"] = shapes.ANY
    anchors = {"patternProperties": {"^x-": shapes.ANY}, "definitions": definitions}
    return json.dumps(schema | _mapping(_described(ConfigKeys)) | anchors, indent=1) + "\n"
