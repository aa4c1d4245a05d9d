"""The plan of an experiment: its cells, and all that their trials' results depend on.

A cell is one algorithm, with its parameters, on one problem. Its trials differ only in their seeds.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.algorithms.registry import ALGORITHMS, LOOP, STEPS, Algorithm, library_version, own_algorithm
from nrsa_cli.common import limits
from nrsa_cli.common.digests import digest
from nrsa_cli.common.scalars import Amount
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.protocol import BuiltInFunctions, CellFunctions
from nrsa_cli.problems.catalogue import Benchmark, benchmark_goal, benchmark_space
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Space, axes_of
from nrsa_cli.store.store import Store, TrialResult


class Named(Protocol):
    @property
    def name(self) -> str: ...


class TrialRunner(Protocol):
    """Runs the trials of one cell, inside a worker process."""

    def run(self, trial: int) -> TrialResult: ...


@dataclass(frozen=True, kw_only=True)
class Cell(ABC):
    """One row of an experiment's summary.

    A config is expanded into cells. The store keeps trials under their cell's `key`, so a later run reuses
    them for as long as the cell's `identity` is the same. Each kind of function has a subclass:
    `BenchmarkCell` here, and `StudyCell` in study/cells.py.
    """

    is_logged: ClassVar[bool] = False  # whether each single call is stored

    function: Named
    dimension: int
    instance: int | None = None
    method: str  # the algorithm's name
    label: str
    params: dict[str, Any]
    code: UserCode | None = None  # of a user's own algorithm
    version: str | None = None  # of that algorithm, if the user gave one
    own_names: tuple[str, ...] = ()  # of SCHEME_NAMES, those that are set and that its `solve` names
    trials: int = 1
    budget: int
    target: float | None = None
    target_error: float | None = None
    patience: int | None = None
    min_gain: Amount | None = None
    time_limit: float | None = None
    parallel: int = 1
    seed: int
    seed_is_exact: bool = False  # as in `minimize`; otherwise each trial's is derived from it
    trace: bool = False

    def __post_init__(self) -> None:
        if self.min_gain is not None and self.patience is None:
            raise InputError("'min_gain' says which gains renew 'patience'. Add that, as in 'patience: 30'.")

    @property
    @abstractmethod
    def kind(self) -> type[CellFunctions]:
        """The class that runs such cells, and writes their files."""

    @property
    @abstractmethod
    def family(self) -> str: ...

    @property
    @abstractmethod
    def goal(self) -> Goal: ...

    @property
    @abstractmethod
    def space(self) -> Space: ...

    @abstractmethod
    def search_spec(self, trial: int) -> SearchSpec:
        """Returns all that a trial's algorithm is built from."""

    @property
    def algorithm(self) -> Algorithm:
        if self.code is None:
            return ALGORITHMS[self.method].as_set_by(self.params)
        return replace(own_algorithm(self.method), own_names=self.own_names).as_set_by(self.params)

    @property
    def grid(self) -> int | None:
        """The steps on each axis, or None if the search is continuous."""
        return self.algorithm.grid(self.params)

    @property
    def optimum(self) -> float | None:
        """The best value of a user's function, if it is given. A test function's trials store theirs."""
        return None

    @property
    def problem_name(self) -> str:
        """A name that tells apart the problems of one experiment."""
        instance = f", instance {self.instance}" if self.instance else ""
        return f"{self.function.name}, D = {self.dimension}{instance}"

    @property
    def reading(self) -> str | None:
        """A digest of how outputs are read from a call, if they are."""
        return None

    @property
    def function_identity(self) -> dict[str, Any]:
        """What identifies the function, besides its name."""
        return {}

    @property
    def shows_error(self) -> bool:
        """Whether the files give each value's distance from the optimum."""
        return self.optimum is not None

    @property
    def idle_settings(self) -> list[str]:
        """A warning for each setting that the algorithm makes no use of."""
        return []

    def target_loss(self, optimum: float | None) -> float:
        """Returns the target as a loss, or NaN if there is none. Of two targets, the easier one counts."""
        targets = [] if self.target is None else [self.goal.sign * self.target]
        optimum = self.optimum if optimum is None else optimum
        if self.target_error is not None and optimum is not None:
            targets.append(self.goal.sign * optimum + self.target_error)
        return max(targets, default=math.nan)

    @property
    def optional_rules(self) -> dict[str, Any]:
        """The stopping criteria that came after the first release, where they are set."""
        criteria: dict[str, Any] = {
            "target_error": self.target_error,
            "patience": self.patience,
            "time_limit": self.time_limit,
            "min_gain": self.min_gain,
        }
        return {name: value for name, value in criteria.items() if value is not None}

    @cached_property
    def stream(self) -> str:
        """A digest of all that the random numbers depend on, except the trial's number."""
        stream = stream_of(
            self.seed, self.function.name, self.dimension, self.instance, self.method, self.params
        )
        return digest([stream, "exact"]) if self.seed_is_exact else stream

    def trial_seed(self, trial: int) -> int:
        return self.seed if self.seed_is_exact else derived_seed(self.stream, trial)

    @property
    def libraries(self) -> dict[str, str]:
        """The packages whose version can change the answer."""
        library = self.algorithm.library if self.code is None else "numpy"
        names = {library, "numpy"} if library else set()
        return {name: library_version(name) for name in names}

    @property
    def path(self) -> dict[str, Any]:
        """The versions of the code that decides which points a seed gives."""
        return {
            "path_version": self.algorithm.path_version,
            "solve": self.code and self.code.revision(self.version),
            "libraries": self.libraries,
        }

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Everything that can change a trial's result, and nothing else."""
        identity = {
            "function": self.function.name,
            "dimension": self.dimension,
            "instance": self.instance,
            "algorithm": self.method,
            "params": self.params,
            "seed": self.seed,
            "budget": self.budget,
            "target": self.target,
            "trace": self.trace,
            **self.path,
            **self.optional_rules,
        }
        if self.seed_is_exact:
            identity["seed_is_exact"] = True
        if self.own_names:
            identity["own_names"] = self.own_names
        if self.target_error is not None and self.optimum is not None:
            identity["optimum"] = self.optimum
        return identity | self.function_identity

    @cached_property
    def key(self) -> str:
        return digest(self.identity)


@dataclass(frozen=True, kw_only=True)
class BenchmarkCell(Cell):
    """A cell on a test function."""

    function: Benchmark

    @property
    def kind(self) -> type[CellFunctions]:
        return BuiltInFunctions

    @property
    def family(self) -> str:
        return self.function.family

    @property
    def goal(self) -> Goal:
        return benchmark_goal(self.function, self.dimension, self.instance)

    @property
    def space(self) -> Space:
        return benchmark_space(self.function, self.dimension, self.instance)

    @property
    def function_library(self) -> str | None:
        return self.function.library

    @property
    def libraries(self) -> dict[str, str]:
        own = self.function_library
        return super().libraries | ({own: library_version(own)} if own else {})

    @property
    def shows_error(self) -> bool:
        return self.function.has_optimum and self.family != "paper"  # the paper's tables have raw values

    def search_spec(self, trial: int) -> SearchSpec:
        axes, goal = axes_of(self.space, self.grid, self.algorithm.unit_free), self.goal
        seed = self.trial_seed(trial)
        return SearchSpec(self.algorithm, axes, self.params, seed, self.budget, len(goal.checks), goal)

    @property
    def has_formula(self) -> bool:
        """Whether the function is one of Table I, which are compiled together with the algorithm."""
        return self.function.has_formula

    @property
    def can_repeat(self) -> bool:
        """Whether the search is on a grid and has no archive, so that its repeated points are counted."""
        return not self.algorithm.has_archive and self.grid is not None

    @property
    def needs_loop(self) -> bool:
        """Whether the trials need the search loop of a study, since the drivers lack one of their options."""
        algorithm = self.algorithm
        others = (field for field in fields(self) if field.name not in _OF_A_DRIVER)
        if not (self.has_plain_function and all(_is_allowed(self, field) for field in others)):
            return True
        if algorithm.form == STEPS:
            return self.can_repeat and not (self.has_formula and self.budget <= limits.MOST_COUNTED)
        return algorithm.form != LOOP or algorithm.free_repeats

    @property
    def has_plain_function(self) -> bool:
        return self.function.is_plain

    @property
    def codes(self) -> tuple[UserCode, ...]:
        """The user's code that a trial loads."""
        return (self.code,) if self.code else ()

    def with_codes(self, copies: Mapping[UserCode, UserCode]) -> BenchmarkCell:
        """Returns the cell with a copy in place of each of its codes, as on another machine."""
        return replace(self, code=self.code and copies[self.code])

    @property
    def watches_imports(self) -> bool:
        """Whether a stored trial holds only while the modules that its code imported are the same."""
        return self.code is not None and self.version is None

    def trial_runner(self) -> TrialRunner:
        from nrsa_cli.experiment.benchmark_trials import BenchmarkTrials

        return BenchmarkTrials(self)


def stream_of(
    seed: int, function: str, dimension: int, instance: int | None, method: str, params: object
) -> str:
    return digest([seed, function, dimension, instance, method, params])


def derived_seed(stream: str, trial: int) -> int:
    return (int(stream, 16) + trial) % 2**32


@dataclass(frozen=True)
class Experiment:
    name: str
    paper_table: str | None
    cells: list[Cell]
    warnings: list[str] = field(default_factory=list)

    @property
    def trials(self) -> int:
        return sum(cell.trials for cell in self.cells)

    @property
    def has_log(self) -> bool:
        return any(cell.is_logged for cell in self.cells)

    def functions_on(self, store: Store) -> CellFunctions:
        return kind_of(self.cells)(self, store)


def kind_of(cells: Sequence[Cell]) -> type[CellFunctions]:
    """Returns the class that can run all these cells. One that logs calls can run test functions too."""
    return max(cells, key=lambda cell: cell.is_logged).kind


# Says when a search may skip the loop. Every option that is not listed here needs the loop.

_OF_ANY_CELL = (
    "function dimension instance method label params trials budget target target_error seed seed_is_exact"
)
_OF_A_DRIVER = (*_OF_ANY_CELL.split(), "parallel", "code", "version", "own_names")
_ALLOWED = {
    "StudyCell": _OF_ANY_CELL,
    "Function": "name code space goal starts max_failures optimum log",
    "UserCode": "folder python command files",
    "Goal": "objective maximize",
    "Space": "variables named",
    "Variable": "name low high step integer log choices ordered spellings resolution",
    "ExecutionOptions": "",
}


def is_plain(*records: Any) -> bool:
    """Whether these dataclasses, and those within them, set nothing but what is allowed."""
    return all(_is_allowed(record, field) for record in records for field in fields(record))


def _is_allowed(record: Any, field: Any) -> bool:
    value = getattr(record, field.name)
    if field.name not in _ALLOWED.get(type(record).__name__, "").split():
        return bool(value == (field.default if field.default_factory is MISSING else field.default_factory()))
    if field.name == "variables":
        return is_plain(*value)
    return not is_dataclass(value) or is_plain(value)
