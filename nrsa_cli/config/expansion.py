"""Expands a config's groups into cells, and checks them against the limits."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from nrsa_cli.algorithms.registry import GRID, NON_REVISITING, SCHEME_NAMES
from nrsa_cli.common import limits
from nrsa_cli.config.algorithm_entries import AlgorithmEntry
from nrsa_cli.config.config_file import Config, Group
from nrsa_cli.config.places import PlacedError, at
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.plan import BenchmarkCell, Cell, Experiment
from nrsa_cli.problems.catalogue import Benchmark

if TYPE_CHECKING:
    from nrsa_cli.simulator.function import Function

_PLAIN_KEYS = (
    "min_gain",
    "trials",
    "target",
    "target_error",
    "patience",
    "time_limit",
    "parallel",
    "seed",
    "trace",
)


def expand(config: Config, overrides: Mapping[str, float] | None = None) -> Experiment:
    """Expands a config. `overrides` come from flags, and set their keys in every group."""
    changes: dict[str, Any] = dict(overrides or {})
    if "budget" in changes:
        changes["budget_per_dimension"] = None
    groups = [replace(group, keys=group.keys.with_changes(**changes)) for group in config.groups]
    _refuse_size(config, groups)
    cells: dict[object, Cell] = {}
    meanings: dict[object, object] = {}
    for group in groups:
        with at(group.source.place):
            for cell in _cells(group):
                _refuse_shared_names(cell, meanings)
                row = (
                    cell.function.name,
                    cell.dimension,
                    cell.instance,
                    cell.budget,
                    cell.label,
                    str(cell.params),
                )
                twin = cells.setdefault(row, cell)
                if _unlisted_settings(twin) != _unlisted_settings(cell):
                    raise InputError(
                        f"{cell.label} on {cell.function.name} is listed twice, with another seed, trace or "
                        "stopping criterion. Give one of the two a label."
                    )
                cells[row] = max(twin, cell, key=lambda candidate: candidate.trials)
    planned = list(cells.values())
    return Experiment(config.name, config.paper_table, planned, _warnings(groups, planned))


def _unlisted_settings(cell: Cell) -> tuple[object, ...]:
    """Returns the settings that have no column in the CSV files."""
    return cell.seed, cell.target, cell.trace, cell.optional_rules


def _refuse_size(config: Config, groups: list[Group]) -> None:
    cells = trials = 0
    for group in groups:
        problems = sum(len(_dimensions(group, f)) * len(_instances(group, f)) for f in group.functions)
        settings = sum(
            math.prod(len(group.sweep[key]) for key in e.reached_by(group.sweep).values())
            for e in group.algorithms
        )
        count = problems * settings * len(group.keys.budget_per_dimension or [1])
        cells, trials = cells + count, trials + count * group.keys.trials
    if cells > limits.CELLS or trials > limits.TRIALS:
        raise PlacedError(
            f"{config.place}: {cells:,} cells with {trials:,} trials are past the limit of {limits.CELLS:,} "
            f"cells or {limits.TRIALS:,} trials. Lower 'trials', or split the config."
        )


def _cells(group: Group) -> Iterator[Cell]:
    keys = group.keys
    settings = [(entry, params) for entry in group.algorithms for params in _settings(group, entry)]
    for function in group.functions:
        for dimension in _dimensions(group, function):
            budgets = [calls * dimension for calls in keys.budget_per_dimension or []] or [keys.budget]
            for budget, (entry, params), instance in itertools.product(
                budgets, settings, _instances(group, function)
            ):
                cell = _new_cell(
                    function=function,
                    dimension=dimension,
                    instance=instance,
                    method=entry.algorithm.name,
                    label=entry.full_label,
                    params=params,
                    code=entry.code,
                    version=entry.version,
                    own_names=_own_scheme_names(group, entry),
                    budget=budget,
                    **{name: getattr(keys, name) for name in _PLAIN_KEYS},
                )
                _refuse_own_grid(cell)
                _refuse_memory(cell, group)
                _refuse_unknown_optimum(cell, group)
                yield cell


def _new_cell(function: Benchmark | Function, **settings: Any) -> Cell:
    """Returns a cell of the kind that can run it. The study's half is imported only if it is needed."""
    if isinstance(function, Benchmark):
        cell = BenchmarkCell(function=function, **settings)
        if not cell.needs_loop:
            return cell
    from nrsa_cli.study.cells import LoopedCell, StudyCell, UnloggedCell, refuse_incompatible

    if isinstance(function, Benchmark):
        return LoopedCell(function=function, **settings)
    refuse_incompatible(study := StudyCell(function=function, **settings))
    return study if function.log else UnloggedCell(function=function, **settings)  # type: ignore[arg-type]


def _dimensions(group: Group, function: Benchmark | Function) -> list[int]:
    given, fixed = group.keys.dimension, function.fixed_dimension
    with at(group.source.place_of("dimension")):
        if fixed is None:
            if given is None:
                raise InputError(f"{function.name} needs one. Add, for example, 'dimension: 30'.")
            if 1 in given and (function.name.startswith("bbob") or function.name.split("-")[0] == "f5"):
                raise InputError(f"{function.name} needs at least 2 dimensions.")
            if (
                isinstance(function, Benchmark)
                and function.dimensions
                and set(given) - set(function.dimensions)
            ):
                raise InputError(
                    f"{function.name} exists in {function.dimensions} dimensions only. Choose among them."
                )
            return given
        if function.name in group.in_suites:
            return [fixed]
        forms = {other.fixed_dimension for other in group.functions if other.name == function.name}
        if lacking := [dimension for dimension in given or [] if dimension not in forms]:
            raise InputError(
                f"{function.name} has {fixed} dimensions, not {lacking[0]}. Leave 'dimension' out, or give "
                f"it an entry under 'groups' with 'dimension: {fixed}'."
            )
    return [fixed]


def _instances(group: Group, function: Benchmark | Function) -> list[int] | list[None]:
    if isinstance(function, Benchmark) and function.has_instances:
        return group.keys.instance or [1]
    return [None]


def _own_scheme_names(group: Group, entry: AlgorithmEntry) -> tuple[str, ...]:
    """Returns those of `d` and `non_revisiting` that the config sets and a user's `solve` names."""
    given = {*entry.pinned, *group.params, *group.sweep}
    return tuple(name for name in SCHEME_NAMES if name in entry.algorithm.own_names and name in given)


def _settings(group: Group, entry: AlgorithmEntry) -> Iterator[dict[str, Any]]:
    choices = {name: [value] for name, value in (entry.defaults | entry.pinned).items()}
    for block in (group.params, group.sweep):
        for name, key in entry.reached_by(block).items():
            with at(block.places[key]):
                values = block[key] if block is group.sweep else [block[key]]
                choices[name] = list(dict.fromkeys(entry.algorithm.checked(key, v)[1] for v in values))
    compares_schemes = (
        len(choices.get(NON_REVISITING, ())) > 1 and NON_REVISITING not in entry.algorithm.own_names
    )
    if compares_schemes and choices["d"] == [None]:  # one grid for a fair comparison
        choices["d"] = [GRID.default]
    for values in itertools.product(*choices.values()):
        yield entry.algorithm.without_unset(dict(zip(choices, values, strict=True)))


def _refuse_shared_names(cell: Cell, meanings: dict[object, object]) -> None:
    """Refuses two algorithms or functions of one name, since the CSV files could not tell them apart."""
    algorithm = cell.method, cell.code, cell.version
    if meanings.setdefault(cell.label, algorithm) != algorithm:
        raise InputError(f"two algorithms have the label '{cell.label}'. Give each its own.")
    known = meanings.setdefault((cell.function.name, cell.dimension), cell.function)
    if known is not cell.function and known != cell.function:
        raise InputError(f"two functions have the name '{cell.function.name}'. Give each its own.")


def _refuse_own_grid(cell: Cell) -> None:
    if "d" in cell.own_names and cell.algorithm.behind_archive:
        with at(f"with 'non_revisiting', the d of {cell.label} is its grid's too"):
            GRID.convert(cell.params["d"])


def _refuse_memory(cell: Cell, group: Group) -> None:
    with at(group.source.place_of("budget")):
        if cell.trace and cell.budget * cell.dimension > limits.TRACED_VALUES:
            raise InputError(
                f"with 'trace', budget × dimension has a limit of {limits.TRACED_VALUES:,}. Lower it."
            )
        if cell.target is not None or cell.optional_rules or not cell.algorithm.has_archive:
            return
        if cell.budget * limits.leaf_bytes(cell.dimension, limits.RESOLUTION) <= limits.ARCHIVE_BYTES:
            return
        tops = [variable.top(cell.params["d"]) for variable in cell.space.variables]
        leaves = min(cell.budget, math.prod(top + 1 for top in tops))
        needed = leaves * limits.leaf_bytes(cell.dimension, max(tops))
        if needed > limits.ARCHIVE_BYTES:
            raise InputError(
                f"the archive could need {needed / 2**30:,.0f} GiB, past the limit of "
                f"{limits.ARCHIVE_BYTES / 2**30:g} GiB. Lower the budget or the dimension, or set a target."
            )


def _refuse_unknown_optimum(cell: Cell, group: Group) -> None:
    is_known = cell.function.has_optimum if isinstance(cell.function, Benchmark) else cell.optimum is not None
    if cell.target_error is not None and not is_known:
        place = group.source.place_of("target_error")
        remedy = "Use 'target'" + (
            "." if isinstance(cell.function, Benchmark) else ", or give it an 'optimum'."
        )
        raise PlacedError(f"{place}: the optimum of {cell.function.name} is not known. {remedy}")


def _default_budget(group: Group) -> Iterator[str]:
    for function in group.functions:
        if not isinstance(function, Benchmark) and not function.code.is_by_hand:
            yield (
                f"{function.name} has no 'budget', so a trial may make the default of {group.keys.budget:,} "
                "calls. Say how many you can afford, as in 'budget: 100'."
            )


def _warnings(groups: list[Group], cells: list[Cell]) -> list[str]:
    warnings = []
    for group in groups:
        if group.keys.instance and all(_instances(group, f) == [None] for f in group.functions):
            warnings.append(
                f"{group.source.place_of('instance')}: only BBOB and shifted functions have instances."
            )
        if not {"budget", "budget_per_dimension"} & group.keys.given:
            warnings += _default_budget(group)
    for cell in cells:
        if cell.family.startswith("bbob") and cell.target is not None:
            warnings.append(
                "'target' is a raw value, and each BBOB instance has an optimum of its own. To stop near the "
                "optimum, use 'target_error'."
            )
        warnings += cell.idle_settings
    if any(cell.parallel > 1 for cell in cells) and not any(cell.is_logged for cell in cells):
        warnings.append("'parallel' is for your own function, with its log. Other functions use --jobs.")
    return list(dict.fromkeys(warnings))
