"""Writes docs/keys.md and docs/api.md from the declarations of config keys and the public docstrings.

Run it after changing either: python tests/tools/reference_pages.py
"""

import ast
import dataclasses
import inspect
import re
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import nrsa_cli
from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.common import shapes
from nrsa_cli.config import kinds
from nrsa_cli.config.function import fits
from nrsa_cli.config.function.levels import LEVEL_KEYS
from nrsa_cli.config.function.specs import FAIL_ON_KEYS, RETRY_KEYS
from nrsa_cli.config.keys import (
    ALGORITHM_KEYS,
    CONSTRAINT_KEYS,
    ConfigKeys,
    FunctionKeys,
    OutputKeys,
    QueueKeys,
    StepKeys,
)
from nrsa_cli.problems import variable_specs

DOCS = Path(__file__).parents[2] / "docs"
NOTICE = "<!-- Written by tests/tools/reference_pages.py. Edit the declarations, and run that. -->"


class KeySection(NamedTuple):
    title: str
    introduction: str
    keys: dict  # each has a `meaning`, and either a `kind` and a `default`, or a `shape`


# By the name of the mapping in the JSON Schema. A test checks that none is missing.
KEY_SECTIONS = {
    "group": KeySection(
        "The experiment",
        "These stand at the top of a config. All but the last three may also stand in an entry of `groups`. "
        "See [Configs](configs.md).",
        ConfigKeys.declared(),
    ),
    "function": KeySection(
        "Your own function",
        "These stand under `function`, and paths are relative to the config. The last column says which of "
        "[`minimize` and `Optimizer`](api.md) take the key as an argument. "
        "See [Functions and programs](simulators.md).",
        FunctionKeys.declared(),
    ),
    "variable": KeySection(
        "A variable",
        "These stand under a name in `variables`. See [Variables](variables.md).",
        variable_specs.KEYS,
    ),
    "constraint": KeySection(
        "A constraint",
        "These stand under an output's name in `constraints`. See [Goals](goals.md).",
        CONSTRAINT_KEYS,
    ),
    "algorithm": KeySection(
        "An algorithm's entry",
        "These stand in a mapping under `algorithm`, beside that algorithm's parameters.",
        ALGORITHM_KEYS,
    ),
    "level": KeySection(
        "A level",
        "These stand under a name in `levels`, beside that level's values. See [Levels](levels.md).",
        LEVEL_KEYS,
    ),
    "output": KeySection(
        "An output",
        "These stand under a name in `outputs`. See [Outputs](simulators.md#outputs).",
        OutputKeys.declared(),
    ),
    "step": KeySection(
        "A step",
        "These stand in an entry of `steps`. See [Commands](simulators.md#commands-and-templates).",
        StepKeys.declared(),
    ),
    "fit": KeySection(
        "A fit",
        "These stand under `fit`. See [Calibration](goals.md#calibration-by-least-squares).",
        fits.KEYS,
    ),
    "fail_on": KeySection(
        "A sign of failure",
        "These stand in an entry of `fail_on`. See [Failures](simulators.md#failures).",
        FAIL_ON_KEYS,
    ),
    "retry": KeySection(
        "A retry", "These stand under `retry`. See [Failures](simulators.md#failures).", RETRY_KEYS
    ),
    "queue": KeySection(
        "A batch queue",
        "These stand under `queue`. See [Long calls and clusters](cluster.md).",
        QueueKeys.declared(),
    ),
    "range": KeySection(
        "A sweep's range",
        "These stand under a parameter in `sweep`. Both ends are included.",
        kinds.Range.declared(),
    ),
}
_TYPE_WORDS = {"string": "text", "boolean": "flag", "object": "mapping", "array": "list", "integer": "number"}
_MOST_LISTED_WORDS = 4


def text(words):
    """Escapes what Markdown would take for a tag, for emphasis or for the end of a cell, outside of code."""
    parts = re.split(r"(`[^`]*`)", " ".join(words.split()))
    parts[::2] = [re.sub(r"([*<|])", r"\\\1", part) for part in parts[::2]]
    return "".join(parts)


def table(headings, rows):
    """Leaves out the columns that are empty."""
    columns = [column for column in zip(headings, *rows, strict=True) if any(column[1:])]
    heading, *lines = ("| " + " | ".join(row) + " |" for row in zip(*columns, strict=True))
    return "\n".join([heading, "|---" * len(columns) + "|", *lines])


def value_words(shape):
    """The kinds of value that a piece of the JSON Schema allows."""
    if "anyOf" in shape:
        return list(dict.fromkeys(word for part in shape["anyOf"] for word in value_words(part)))
    if "enum" in shape:
        return (
            [f"`{word}`" for word in shape["enum"]] if len(shape["enum"]) <= _MOST_LISTED_WORDS else ["text"]
        )
    if shape == shapes.WORD:
        return ["text"]
    if "$ref" in shape:
        return ["mapping"]
    if shape == shapes.AMOUNT:
        return ["amount"]
    if "pattern" in shape:
        return ["number"]
    types = shape.get("type", "any")
    return [_TYPE_WORDS.get(name, name) for name in ([types] if isinstance(types, str) else types)]


def default_words(default):
    if default is dataclasses.MISSING:
        return "required"
    if isinstance(default, tuple):
        return ", ".join(map(default_words, default))
    return "" if default is None else f"`{str(default).lower()}`"


def key_row(name, key):
    if isinstance(key, shapes.KeyDescription):
        return [f"`{name}`", ", ".join(value_words(key.shape)), "", text(key.meaning), ""]
    in_python = "both" if len(key.in_python) == 2 else "".join(f"`{way}`" for way in key.in_python)
    value = ", ".join(value_words(key.kind.shape))
    return [f"`{name}`", value, default_words(key.default), text(key.meaning), in_python]


def parameter_table():
    """Algorithms that share a parameter share its row."""
    users = {}
    for algorithm in ALGORITHMS.values():
        for parameter in algorithm.parameters:
            users.setdefault(parameter, []).append(f"`{algorithm.name}`")
    rows = [
        [f"`{parameter.name}`", ", ".join(names), default_words(parameter.default), text(parameter.meaning)]
        for parameter, names in users.items()
    ]
    return table(["parameter", "algorithms", "default", "meaning"], rows)


def keys_page():
    parts = [
        NOTICE,
        "# Reference: config keys",
        "This page lists every key of a config. A *flag* is `true` or `false`. An *amount* is a number that "
        "may have a unit, such as `30s` or `0.5%`.",
    ]
    for section in KEY_SECTIONS.values():
        rows = [key_row(name, key) for name, key in section.keys.items()]
        headings = ["key", "value", "default", "meaning", "in Python"]
        parts += [f"## {section.title}", section.introduction, table(headings, rows)]
    parts += [
        "## Algorithms' parameters",
        "These stand under `params`, under `sweep`, or in an algorithm's entry. Any algorithm also takes "
        "[`non_revisiting`](algorithms.md#with-the-archive-or-without).",
        parameter_table(),
    ]
    return "\n\n".join(parts) + "\n"


def signature_block(name, function, config_keys):
    """Without annotations, and without the arguments that are config keys."""
    signature = inspect.signature(function)
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name not in ("self", *config_keys)
    ]
    words = f"{name}{inspect.Signature(parameters)}"
    return "```py\n" + "\n    ".join(re.findall(r"(.{1,100})(?:(?<=,) |$)", words)) + "\n```"


def docstring_parts(docstring, config_keys=()):
    for paragraph in docstring.split("\n\n"):
        if paragraph.startswith("Args:"):
            entries = re.findall(r"^    (\S+): (.*(?:\n        .*)*)", paragraph, re.MULTILINE)
            rows = [[f"`{name}`", text(meaning)] for name, meaning in entries if name not in config_keys]
            yield table(["argument", "meaning"], rows)
        else:
            yield text(paragraph)
    if config_keys:
        listed = ", ".join(f"`{name}`" for name in config_keys)
        yield f"It also takes these [keys of a config](keys.md#your-own-function) as arguments: {listed}."


def field_docstrings(cls):
    """The strings that follow a dataclass's fields, which only its source has."""
    body = ast.parse(inspect.getsource(cls)).body[0].body
    return {
        field.target.id: following.value.value
        for field, following in pairwise(body)
        if isinstance(field, ast.AnnAssign) and isinstance(following, ast.Expr)
    }


def member_parts(cls):
    """The members that a base class declares, as Optuna's does for a sampler, are left to its own manual."""
    members = {
        name: member
        for name, member in vars(cls).items()
        if not name.startswith("_") and not any(hasattr(base, name) for base in cls.__bases__)
    }
    attributes = field_docstrings(cls)
    for name, member in members.items():
        if isinstance(member, property | cached_property):
            attributes[name] = inspect.getdoc(member)
    if attributes:
        yield table(["attribute", "meaning"], [[f"`{name}`", text(doc)] for name, doc in attributes.items()])
    for name in members:
        if name not in attributes:
            method = getattr(cls, name)
            yield f"### {cls.__name__}.{name}"
            yield signature_block(name, method, ())
            yield from docstring_parts(inspect.getdoc(method))


def name_parts(name, thing):
    config_keys = [key for key, one in FunctionKeys.declared().items() if name in one.in_python]
    yield f"## {name}"
    if not inspect.isclass(thing):
        yield signature_block(name, thing, config_keys)
        yield from docstring_parts(inspect.getdoc(thing), config_keys)
    elif issubclass(thing, Exception):
        bases = " and ".join(f"`{base.__name__}`" for base in thing.__bases__)
        yield f"{text(inspect.getdoc(thing))} It derives from {bases}."
    else:
        if thing not in (nrsa_cli.Result, nrsa_cli.Study):  # users do not construct these
            yield signature_block(name, thing, config_keys)
        yield from docstring_parts(inspect.getdoc(thing))
        if thing.__init__.__doc__:
            yield from docstring_parts(inspect.getdoc(thing.__init__), config_keys)
        yield from member_parts(thing)


def api_page():
    things = {name: getattr(nrsa_cli, name) for name in nrsa_cli.__all__}
    things["nrsa_cli.optuna.NrsaSampler"] = nrsa_cli.optuna.NrsaSampler
    parts = [
        NOTICE,
        "# Reference: Python names",
        "These are all the public names of the package `nrsa_cli`. [Python](python.md) has examples.",
    ]
    for name in sorted(things, key=lambda name: _place_on_the_page(things[name])):
        parts += name_parts(name, things[name])
    return "\n\n".join(parts) + "\n"


def _place_on_the_page(thing):
    """Functions come first, and exceptions last."""
    return inspect.isclass(thing), inspect.isclass(thing) and issubclass(thing, Exception)


PAGES = {"keys.md": keys_page, "api.md": api_page}

if __name__ == "__main__":
    for file_name, page in PAGES.items():
        (DOCS / file_name).write_text(page(), encoding="utf-8", newline="\n")
