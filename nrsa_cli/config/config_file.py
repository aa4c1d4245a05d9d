"""Reads a config file into groups, each with the file's defaults filled in.

`read_config` gives a `Config`, whose groups list functions and algorithms. `expansion.py` makes cells of
them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nrsa_cli.algorithms.registry import (
    NON_REVISITING,
    OPTIONAL_GRID,
    Algorithm,
    Parameter,
    find_algorithm,
    needs_an_objective,
    own_algorithm,
    parameter_name,
    require,
)
from nrsa_cli.common import limits, vocabulary
from nrsa_cli.common.digests import PACKAGE
from nrsa_cli.common.scalars import guess_type, to_bool
from nrsa_cli.common.system import host
from nrsa_cli.common.user_code import UserCode, python_code
from nrsa_cli.config.declarations import standard_key, validate, with_keys
from nrsa_cli.config.keys import ConfigKeys, GroupKeys
from nrsa_cli.config.kinds import series, to_text
from nrsa_cli.config.places import ConfigBlock, PlacedError, at
from nrsa_cli.config.yaml_tree import read_yaml
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.catalogue import Benchmark, find_benchmark, find_suite

if TYPE_CHECKING:
    from nrsa_cli.simulator.function import Function


_ENTRY_KEYS = ("name", "label", "python", "params")

# In a wheel the configs are inside the package; in a checkout, beside it.
SHIPPED = PACKAGE / "configs" if (PACKAGE / "configs").is_dir() else PACKAGE.parent / "configs"
_FOR_ANCHORS = ("x-", ".", "_")
_TABLE_NUMBERS = {"2": "II", "3": "III", "4": "IV", "5": "V", "6": "IV", "VI": "IV", "7": "VII"}


@dataclass(frozen=True)
class AlgorithmEntry:
    """One entry under `algorithm`. `code` is set for a user's own."""

    algorithm: Algorithm
    label: str
    pinned: dict[str, Any] = field(default_factory=dict)  # neither `params` nor a sweep changes these
    code: UserCode | None = None

    @property
    def with_scheme(self) -> "AlgorithmEntry":
        return replace(self, algorithm=self.algorithm.with_scheme)

    def takes(self, name: str) -> bool:
        return name not in self.pinned and any(name == known.name for known in self.algorithm.parameters)


@dataclass(frozen=True)
class Group:
    """Functions and algorithms that are all run with each other, under the same settings."""

    keys: GroupKeys
    functions: "list[Benchmark | Function]"
    algorithms: list[AlgorithmEntry]
    params: ConfigBlock
    sweep: ConfigBlock  # each value is a list
    source: ConfigBlock  # for the places of keys
    in_suites: frozenset[str] = frozenset()  # the functions that were named by their suite


@dataclass(frozen=True)
class Config:
    name: str
    paper_table: str | None
    groups: list[Group]
    place: str


def shipped_configs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.yaml"))}


def find_config(argument: str) -> Path:
    path, shipped = Path(argument), shipped_configs()
    if path.suffix and (fault := host.fault_of_name(path.name)):  # Windows would open a device for aux.yaml
        raise InputError(f"'{argument}' cannot be a file: {fault}. Choose another name.")
    if len(argument) < limits.TEXT and len(path.name) < 256 and path.exists() and not path.is_dir():
        return path
    name = argument.lower().removesuffix(".yaml").removeprefix("configs/")
    if name in shipped:
        return shipped[name]
    raise unknown("config", argument, shipped, "Give the path of a YAML file, or a name from 'nrsa list'.")


def read_config(path: Path) -> Config:
    top = read_yaml(path)
    for key in [key for key in top if key.lower().startswith(_FOR_ANCHORS)]:
        del top[key]
    top = with_keys(top, standard_key)
    keys = validate(ConfigKeys, top)
    with at(top.place_of("name")):
        name = checked_name(keys.name or path.stem.encode(errors="replace").decode())
    table = keys.paper_table and _TABLE_NUMBERS.get(keys.paper_table.upper(), keys.paper_table.upper())
    if table and table not in vocabulary.PAPER_TABLES:
        with at(top.place_of("paper_table")):
            raise unknown("table", keys.paper_table, vocabulary.PAPER_TABLES)
    folder = path.absolute().parent
    blocks = [with_keys(own, standard_key) for own in keys.groups or [ConfigBlock(top.place)]]
    needs_objective = any(_needs_objective(own.get("algorithm", top.get("algorithm"))) for own in blocks)
    groups = [_group(top, own, folder, needs_objective) for own in blocks]
    _refuse_idle_parameters(groups)
    return Config(name, table, groups, str(path))


def checked_name(name: str) -> str:
    """Checks a name that will become a folder directly under --out."""
    too_long = len(name.encode(errors="replace")) > limits.NAME_BYTES
    reserved = name.lower().startswith((".", "store.sqlite", "store.lock"))
    if too_long or reserved or "/" in name or "\\" in name:
        raise InputError(
            f"'{name[:60]}' cannot be a folder under --out. Choose a name of at most {limits.NAME_BYTES} "
            "bytes, without slashes or a leading dot."
        )
    if fault := host.fault_of_name(name):
        raise InputError(f"'{name}' cannot be a folder under --out: {fault}. Give the config another 'name'.")
    return name


def _needs_objective(entries: object) -> bool:
    """Whether any algorithm needs an objective. It uses the raw entries, as functions are read first."""
    listed = entries if isinstance(entries, list) else [entries]
    blocks = (one if isinstance(one, ConfigBlock) else {"name": one} for one in listed)
    return any("python" in one or needs_an_objective(one.get("name")) for one in blocks)


def _group(top: ConfigBlock, own: ConfigBlock, folder: Path, needs_objective: bool) -> Group:
    merged = ConfigBlock(own.place)
    budgets = {"budget", "budget_per_dimension"}
    for source in (top, own):
        if budgets <= source.keys():
            raise PlacedError(f"{source.place_of('budget')}: give this or budget_per_dimension, not both.")
        for key, value in source.items():
            replaced = key in budgets and not budgets.isdisjoint(own)
            if source is own or (key in GroupKeys.declared() and not replaced):
                merged.put(key, value, source.places[key])
    keys = validate(GroupKeys, merged)
    if not keys.function:
        raise PlacedError(f"{own.place}: the key 'function' is missing. Add one, such as 'function: f1'.")
    functions: list[Benchmark | Function] = []
    in_suites: set[str] = set()
    with at(merged.place_of("function")):
        for entry in keys.function:
            if isinstance(entry, ConfigBlock):
                from nrsa_cli.config.function.entry import read_function

                functions += read_function(entry, folder, keys.dimension, needs_objective)
            else:
                functions += read_benchmarks(entry)
                in_suites.update(member.name for member in find_suite(to_text(entry)))
    with at(merged.place_of("algorithm")):
        algorithms = [read_algorithm(entry, folder) for entry in keys.algorithm]
    params, sweep = ConfigBlock(own.place), ConfigBlock(own.place)
    for name, value, place in _settings("params", top, own):
        params.put(name, value, place)
    for name, value, place in _settings("sweep", top, own):
        with at(f"{place}: {name}"):
            sweep.put(name, series(value), place)
    if NON_REVISITING in params or NON_REVISITING in sweep:
        algorithms = [entry.with_scheme for entry in algorithms]
    return Group(keys, functions, algorithms, params, sweep, merged, frozenset(in_suites))


def _settings(key: str, *sources: ConfigBlock) -> Iterator[tuple[str, object, str]]:
    for source in sources:
        if source.get(key):
            block = with_keys(source[key], parameter_name)
            yield from ((name, value, block.places[name]) for name, value in block.items())


def _refuse_idle_parameters(groups: list[Group]) -> None:
    """Refuses a setting that no algorithm takes, in any group to which it applies."""
    known: dict[tuple[str, str], set[str]] = {}
    for group in groups:
        for block in (group.params, group.sweep):
            names = {
                parameter_name(parameter.name)
                for entry in group.algorithms
                for parameter in entry.algorithm.parameters
                if block is group.params or entry.takes(parameter.name)
            }
            for name in block:
                known.setdefault((block.places[name], name), set()).update(names)
    for (place, name), names in known.items():
        if name not in names:
            with at(place):
                remedy = f"No chosen algorithm takes it; they take: {', '.join(sorted(names))}."
                raise unknown("parameter", name, names, remedy)


def read_benchmarks(name: object) -> list[Benchmark]:
    """Returns the test function of this name, or all those of a suite."""
    text = to_text(name)
    benchmarks = list(find_suite(text)) or [find_benchmark(text)]
    if benchmarks[0].library:
        require(benchmarks[0].library, "peers", text)
    return benchmarks


def read_algorithm(entry: object, folder: Path) -> AlgorithmEntry:
    if not isinstance(entry, ConfigBlock):
        algorithm = find_algorithm(to_text(entry))
        return AlgorithmEntry(algorithm, algorithm.name)
    keys = with_keys(entry, lambda key: key.lower() if key.lower() in _ENTRY_KEYS else key)
    texts = {}
    for key in _ENTRY_KEYS[:3]:
        with at(keys.place_of(key)):
            texts[key] = to_text(keys[key]) if key in keys else ""
    given = ConfigBlock(keys.place)
    sources = [keys]
    if isinstance(keys.get("params"), ConfigBlock):
        sources.append(keys["params"])
    for source in sources:
        for key, value in source.items():
            if key not in texts and not (key == "params" and isinstance(value, ConfigBlock)):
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
    given = with_keys(given, parameter_name)
    algorithm = algorithm.with_scheme if NON_REVISITING in given else algorithm
    for key, value in given.items():
        with at(given.places[key]):
            pinned[key] = algorithm.resolve({key: value})[key]
    return AlgorithmEntry(algorithm, texts["label"] or algorithm.name, pinned)


def _own_algorithm(code: UserCode, label: str, given: ConfigBlock) -> AlgorithmEntry:
    """Builds a user's algorithm. The entry's values become defaults, so that a sweep can vary them."""
    parameters, pinned = [OPTIONAL_GRID], {}
    for key, value in given.items():
        with at(given.place_of(key)):
            if key.lower() == OPTIONAL_GRID.name:
                pinned[OPTIONAL_GRID.name] = OPTIONAL_GRID.convert(value)
            elif parameter_name(key) == NON_REVISITING:
                pinned[NON_REVISITING] = to_bool(value)
            elif key.lower() in vocabulary.RESERVED or not key.isidentifier():
                raise InputError("this cannot be a parameter's name. Rename it.")
            else:
                parameters.append(Parameter(key, _plain(value), _plain, ""))
    function = code.entry.rpartition(":")[2]
    algorithm = own_algorithm(Path(code.entry).name, tuple(parameters))
    entry = AlgorithmEntry(algorithm, label or function, pinned, code)
    return entry.with_scheme if NON_REVISITING in pinned else entry


def _plain(value: object) -> object:
    if isinstance(value, list | dict):
        raise InputError("expected a number, text, true or false.")
    return guess_type(value)
