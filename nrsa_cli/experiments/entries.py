"""Reads the entries under `function` and `algorithm`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nrsa_cli.errors import InputError
from nrsa_cli.experiments import columns
from nrsa_cli.experiments.schema import ObjectiveKeys, standard_key, to_text, validate, with_keys
from nrsa_cli.experiments.yaml_tree import Block, PlacedError, at
from nrsa_cli.optimizers.registry import (
    OPTIONAL_GRID,
    Algorithm,
    Parameter,
    find_algorithm,
    parameter_name,
    require,
)
from nrsa_cli.problems.catalogue import Benchmark, find_benchmark
from nrsa_cli.problems.command import unused_variables
from nrsa_cli.problems.objective import Objective
from nrsa_cli.problems.space import Axes, Space, parse_named_variable
from nrsa_cli.problems.user_code import UserCode, command_code, python_code
from nrsa_cli.scalars import guess_type

_ENTRY_KEYS = ("name", "label", "python", "params")


@dataclass(frozen=True)
class AlgorithmEntry:
    algorithm: Algorithm
    label: str
    pinned: dict[str, Any] = field(default_factory=dict)  # neither `params` nor a sweep changes these
    code: UserCode | None = None

    def takes(self, name: str) -> bool:
        return name not in self.pinned and any(name == known.name for known in self.algorithm.parameters)


def read_benchmark(name: Any) -> Benchmark:
    benchmark = find_benchmark(to_text(name))
    if benchmark.family == "bbob":
        require("ioh", "peers", benchmark.name)
    return benchmark


def read_objective(block: Block, folder: Path, dimensions: list[int] | None) -> list[Objective]:
    """One objective for each dimension that a single pair of bounds is to be repeated in."""
    block = with_keys(block, standard_key)
    keys = validate(ObjectiveKeys, block)
    for one, other in (("python", "command"), ("variables", "bounds")):
        if (getattr(keys, one) is None) == (getattr(keys, other) is None):
            raise PlacedError(f"{block.place}: function: give exactly one of '{one}' and '{other}'.")
    with at(block.place_of("python" if keys.python else "command")):
        if keys.python:
            code = python_code(folder, keys.python, keys.files or ())
        else:
            code = command_code(folder, keys.command or (), keys.files or ())
    name = keys.name or (keys.python.rpartition(":")[2] if keys.python else Path(code.command[0]).stem)
    with at(block.place_of("variables" if keys.bounds is None else "bounds")):
        spaces = [_variables(keys.variables)] if keys.bounds is None else _bounds(keys.bounds, dimensions)
    objectives = []
    for space in spaces:
        with at(block.place_of("command")):
            unused_variables(code.command, space)
        with at(block.place_of("start")):
            start = None if keys.start is None else tuple(space.values(keys.start))
            if start is not None:
                Axes(space, None).encode(start)
        flags = keys.timeout, keys.maximize, keys.deterministic, keys.version
        objectives.append(Objective(name, code, space, *flags, start, keys.max_failures))
    return objectives


def _variables(block: Block) -> Space:
    for name, spec in block.items():
        with at(block.places[name]):
            if isinstance(spec, Block):
                with_keys(spec, standard_key)
            parse_named_variable(to_text(name), spec)
    return Space.from_variables(block)


def _bounds(bounds: list[Any], dimensions: list[int] | None) -> list[Space]:
    if all(isinstance(pair, list) for pair in bounds):
        return [Space.from_bounds(bounds)]
    if len(bounds) != 2 or not dimensions:
        raise InputError("give [low, high] together with 'dimension', or one such pair for each axis.")
    return [Space.from_bounds([bounds] * dimension) for dimension in dimensions]


def read_algorithm(entry: Any, folder: Path) -> AlgorithmEntry:
    if not isinstance(entry, Block):
        algorithm = find_algorithm(to_text(entry))
        return AlgorithmEntry(algorithm, algorithm.name)
    keys = with_keys(entry, lambda key: key.lower() if key.lower() in _ENTRY_KEYS else key)
    texts = {}
    for key in _ENTRY_KEYS[:3]:
        with at(keys.place_of(key)):
            texts[key] = to_text(keys[key]) if key in keys else ""
    given = Block(keys.place)
    for source in (keys, keys["params"]) if isinstance(keys.get("params"), Block) else (keys,):
        for key, value in source.items():
            if key not in texts and not (key == "params" and isinstance(value, Block)):
                given.put(key, value, source.places[key])
    if texts["python"]:
        with at(keys.place_of("python")):
            code = python_code(folder, texts["python"])
        return _own_algorithm(code, texts["label"] or texts["name"], given)
    if not texts["name"]:
        raise PlacedError(f"{keys.place}: algorithm: the entry needs 'name', or 'python' for your own.")
    with at(keys.place_of("name")):
        algorithm = find_algorithm(texts["name"])
    pinned = {}
    for key, value in (given := with_keys(given, parameter_name)).items():
        with at(given.places[key]):
            pinned[key] = algorithm.resolve({key: value})[key]
    return AlgorithmEntry(algorithm, texts["label"] or algorithm.name, pinned)


def _own_algorithm(code: UserCode, label: str, given: Block) -> AlgorithmEntry:
    """The entry's values are the defaults of its parameters, so a sweep can vary them."""
    parameters, pinned = [OPTIONAL_GRID], {}
    for key, value in given.items():
        with at(given.place_of(key)):
            if key.lower() == OPTIONAL_GRID.name:
                pinned[OPTIONAL_GRID.name] = OPTIONAL_GRID.convert(value)
            elif key.lower() in columns.RESERVED or not key.isidentifier():
                raise InputError("this cannot be a parameter's name. Rename it.")
            else:
                parameters.append(Parameter(key, _plain(value), _plain, ""))
    function = code.entry.rpartition(":")[2]
    algorithm = Algorithm(Path(code.entry).name, "", "", tuple(parameters), function=function)
    return AlgorithmEntry(algorithm, label or function, pinned, code)


def _plain(value: Any) -> Any:
    if isinstance(value, list | dict):
        raise InputError("expected a number, text, true or false.")
    return guess_type(value)
