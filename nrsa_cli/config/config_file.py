"""Reads a config file into groups, each with the file's defaults filled in.

`read_config` gives a `Config`, whose groups list functions and algorithms. `expansion.py` makes cells of
them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from nrsa_cli.algorithms.registry import NON_REVISITING, needs_an_objective, parameter_name, require
from nrsa_cli.common import limits, vocabulary
from nrsa_cli.common.digests import PACKAGE
from nrsa_cli.common.system import host
from nrsa_cli.config.algorithm_entries import AlgorithmEntry, EntryReader, standard_spelling
from nrsa_cli.config.declarations import standard_key, validate, with_keys
from nrsa_cli.config.keys import ConfigKeys, GroupKeys
from nrsa_cli.config.kinds import series, to_text
from nrsa_cli.config.places import ConfigBlock, PlacedError, at
from nrsa_cli.config.yaml_tree import read_yaml
from nrsa_cli.errors import InputError, caution, unknown
from nrsa_cli.problems.catalogue import Benchmark, find_benchmark, find_suite

if TYPE_CHECKING:
    from nrsa_cli.simulator.function import Function


# In a wheel the configs are inside the package; in a checkout, beside it.
SHIPPED = PACKAGE / "configs" if (PACKAGE / "configs").is_dir() else PACKAGE.parent / "configs"
_FOR_ANCHORS = ("x-", ".", "_")
_TABLE_NUMBERS = {"2": "II", "3": "III", "4": "IV", "5": "V", "6": "IV", "VI": "IV", "7": "VII"}


@dataclass(frozen=True)
class Group:
    """Functions and algorithms that are all run with each other, under the same settings."""

    keys: GroupKeys
    functions: list[Benchmark | Function]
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


def experiment_name(path: Path) -> str:
    """Returns the name of a config's folder, without reading its functions or their files."""
    return _top_keys(path)[2]


def _top_keys(path: Path) -> tuple[ConfigBlock, ConfigKeys, str]:
    top = read_yaml(path)
    for key in [key for key in top if key.lower().startswith(_FOR_ANCHORS)]:
        del top[key]
    top = with_keys(top, standard_key)
    keys = validate(ConfigKeys, top)
    with at(top.place_of("name")):
        return top, keys, checked_name(keys.name or path.stem.encode(errors="replace").decode())


def read_config(path: Path) -> Config:
    top, keys, name = _top_keys(path)
    table = keys.paper_table and _TABLE_NUMBERS.get(keys.paper_table.upper(), keys.paper_table.upper())
    if table and table not in vocabulary.PAPER_TABLES:
        with at(top.place_of("paper_table")):
            raise unknown("table", keys.paper_table, vocabulary.PAPER_TABLES)
    folder = path.absolute().parent
    blocks = [with_keys(own, standard_key) for own in keys.groups or [ConfigBlock(top.place)]]
    needs_objective = any(_needs_objective(own.get("algorithm", top.get("algorithm"))) for own in blocks)
    reader = EntryReader(folder)
    groups = [_group(top, own, folder, reader, needs_objective) for own in blocks]
    entries = [entry for group in groups for entry in group.algorithms]
    groups = [_with_settings(group, top, own, entries) for group, own in zip(groups, blocks, strict=True)]
    groups = _with_lone_sweeps(groups)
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


def _group(
    top: ConfigBlock, own: ConfigBlock, folder: Path, reader: EntryReader, needs_objective: bool
) -> Group:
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
        algorithms = [entry for written in keys.algorithm for entry in reader.read(written)]
    unset = ConfigBlock(own.place)
    return Group(keys, functions, algorithms, unset, unset, merged, frozenset(in_suites))


def _with_settings(group: Group, top: ConfigBlock, own: ConfigBlock, entries: list[AlgorithmEntry]) -> Group:
    """Adds `params` and `sweep`. Their spelling depends on `entries`, which are those of all groups."""
    params, sweep, algorithms = ConfigBlock(own.place), ConfigBlock(own.place), group.algorithms
    for name, value, place in _settings("params", entries, top, own):
        params.put(name, value, place)
    for name, value, place in _settings("sweep", entries, top, own):
        with at(f"{place}: {name}"):
            sweep.put(name, series(value), place)
    if NON_REVISITING in map(parameter_name, [*params, *sweep]):
        algorithms = [entry.with_scheme for entry in algorithms]
    return replace(group, algorithms=algorithms, params=params, sweep=sweep)


def _settings(
    key: str, entries: list[AlgorithmEntry], *sources: ConfigBlock
) -> Iterator[tuple[str, object, str]]:
    for source in sources:
        if source.get(key):
            block = with_keys(source[key], lambda name: standard_spelling(name, entries))
            yield from ((name, value, block.places[name]) for name, value in block.items())


def _idle_keys(groups: list[Group]) -> dict[tuple[str, str], list[Group]]:
    """Returns the place and name of each setting that no algorithm takes, with the groups that have it."""
    having: dict[tuple[str, str], list[Group]] = {}
    taken = set()
    for group in groups:
        for block in (group.params, group.sweep):
            for key in block:
                having.setdefault((block.places[key], key), []).append(group)
            for entry in group.algorithms:
                keys = entry.named_by(block) if block is group.params else entry.reached_by(block)
                taken |= {(block.places[key], key) for key in keys.values()}
    return {setting: its_groups for setting, its_groups in having.items() if setting not in taken}


def _with_lone_sweeps(groups: list[Group]) -> list[Group]:
    """Lets a sweep that nothing else takes vary a value in the entry of a user's algorithm.

    Earlier releases had no other way to sweep such a parameter.
    """
    idle = _idle_keys(groups)

    def freed(entry: AlgorithmEntry, sweep: ConfigBlock) -> AlgorithmEntry:
        keys = [key for key in entry.algorithm.own_names if (sweep.places.get(key), key) in idle]
        keys = [key for key in keys if key in entry.pinned]
        for key in keys:
            caution(
                f"{sweep.place_of(key)}: nothing else takes this, so it replaces the value in the entry of "
                f"{entry.full_label}. Remove that value."
            )
        return entry.freed(keys)

    return [replace(one, algorithms=[freed(entry, one.sweep) for entry in one.algorithms]) for one in groups]


def _refuse_idle_parameters(groups: list[Group]) -> None:
    for (place, key), having in _idle_keys(groups).items():
        entries = [entry for group in having for entry in group.algorithms]
        names = {
            one.name
            for entry in entries
            for one in entry.algorithm.parameters
            if one.name not in entry.pinned or one.name in entry.algorithm.own_names
        }
        with at(place):
            remedy = f"No chosen algorithm takes it; they take: {', '.join(sorted(names))}."
            raise unknown("parameter", key, names, remedy)


def read_benchmarks(name: object) -> list[Benchmark]:
    """Returns the test function of this name, or all those of a suite."""
    text = to_text(name)
    benchmarks = list(find_suite(text)) or [find_benchmark(text)]
    if benchmarks[0].library:
        require(benchmarks[0].library, "peers", text)
    return benchmarks
