"""Builds the config that `nrsa sweep` runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from nrsa_cli.algorithms.registry import ALGORITHMS, NON_REVISITING
from nrsa_cli.common.scalars import Bare
from nrsa_cli.config.algorithm_entries import AlgorithmEntry, EntryReader, standard_spelling
from nrsa_cli.config.config_file import (
    SHIPPED,
    Config,
    Group,
    checked_name,
    find_config,
    read_benchmarks,
    read_config,
)
from nrsa_cli.config.declarations import validate
from nrsa_cli.config.keys import GroupKeys
from nrsa_cli.config.kinds import series
from nrsa_cli.config.places import ConfigBlock, at
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.catalogue import Benchmark, find_suite

_FLAGS = "command line"


@dataclass(frozen=True)
class SweepRequest:
    param: str
    values: Sequence[str]
    functions: Sequence[str]
    dimensions: Sequence[str]
    algorithms: Sequence[str]
    config: str | None


def sweep_config(request: SweepRequest) -> Config:
    """Builds the sweep. Defaults come from the request's config, or from the paper's Table VII."""
    paper = read_config(SHIPPED / "table7.yaml")
    groups = read_config(find_config(request.config)).groups if request.config else paper.groups
    name = standard_spelling(request.param, [entry for group in groups for entry in group.algorithms])
    if request.functions:
        groups = [group for function in request.functions for group in _groups_of(function, groups)]
    if request.dimensions:
        groups = _at_dimensions(groups, request)
    swept = []
    for group in groups:
        if algorithms := _algorithms(group, name, request):
            sweep = ConfigBlock(_FLAGS)
            if request.config:
                for key in group.sweep:
                    sweep.put(key, group.sweep[key], group.sweep.places[key])
            with at("--values"):
                sweep.put(name, _values(group, name, request, paper), "--values")
            swept.append(replace(group, algorithms=algorithms, sweep=sweep))
    if not swept:
        known = {p.name for algorithm in ALGORITHMS.values() for p in algorithm.parameters} - {name}
        remedy = (
            "No chosen algorithm takes it. See 'nrsa list', or for your own give it a value in the entry."
        )
        raise unknown("parameter", request.param, known, remedy)
    return Config(checked_name(f"sweep-{name}"), None, swept, request.config or _FLAGS)


def _groups_of(name: str, groups: list[Group]) -> list[Group]:
    """Returns a group for each function of this name, with the settings of the group that has it."""
    for group in groups:
        if own := [function for function in group.functions if function.name == name]:
            return [replace(group, functions=own)]
    with at("--function"):
        benchmarks = read_benchmarks(name)
    in_suites = frozenset(member.name for member in find_suite(name))
    return [replace(_group_of(benchmark, groups), in_suites=in_suites) for benchmark in benchmarks]


def _group_of(benchmark: Benchmark, groups: list[Group]) -> Group:
    alike = (g for g in groups if any(f.fixed_dimension == benchmark.fixed_dimension for f in g.functions))
    group = next((group for group in groups if benchmark in group.functions), None) or next(alike, groups[0])
    keys = group.keys.with_changes(dimension=None) if benchmark.fixed_dimension else group.keys
    return replace(group, keys=keys, functions=[benchmark])


def _at_dimensions(groups: list[Group], request: SweepRequest) -> list[Group]:
    flag = ConfigBlock(_FLAGS)
    flag.put("dimension", list(request.dimensions), _FLAGS)
    dimensions = validate(GroupKeys, flag).dimension
    changed = []
    for group in groups:
        fitting = [
            f for f in group.functions if f.fixed_dimension is None or [f.fixed_dimension] == dimensions
        ]
        functions = group.functions if request.functions or request.config else fitting
        keys = group.keys.with_changes(dimension=dimensions)
        changed.append(replace(group, keys=keys, functions=functions, source=flag))
    return changed


def _algorithms(group: Group, name: str, request: SweepRequest) -> list[AlgorithmEntry]:
    def has(entry: AlgorithmEntry) -> bool:
        return bool(entry.named_by([name]))

    if request.algorithms:
        labelled = {entry.full_label: entry for entry in group.algorithms}
        with at("--algorithm"):
            entries = [
                labelled.get(label) or EntryReader(Path()).read(label)[0] for label in request.algorithms
            ]
    elif request.config:
        entries = group.algorithms
    else:
        entries = [*filter(has, (AlgorithmEntry(known, known.name) for known in ALGORITHMS.values()))][:1]
    entries = [entry.with_scheme for entry in entries] if name == NON_REVISITING else entries
    return [entry.freed([name]) for entry in entries] if any(map(has, entries)) else []


def _values(group: Group, name: str, request: SweepRequest, paper: Config) -> list[object]:
    if request.values:
        return series([Bare(value) for value in request.values])
    if name in group.sweep:
        return group.sweep[name]
    if name in paper.groups[0].sweep:
        return paper.groups[0].sweep[name]
    raise InputError(f"the paper has no sweep of '{name}'. Give the values, such as --values 1,2,3.")
