"""A cell is one algorithm, with its parameters, on one problem. Its trials differ in their seeds alone."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

from nrsa_cli.common.digests import digest
from nrsa_cli.functions.code import UserCode
from nrsa_cli.functions.function import Objective
from nrsa_cli.optimizers.registry import ALGORITHMS, DISTRIBUTIONS, Algorithm, own_algorithm
from nrsa_cli.problems.catalogue import Benchmark, benchmark_goal, benchmark_space
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Space

UNFINISHED = "unfinished"  # the status of a trial that was interrupted; it is never stored


@dataclass(frozen=True, kw_only=True)
class Cell:
    function: Benchmark | Objective
    dimension: int
    instance: int | None = None
    method: str  # the algorithm's name
    label: str
    params: dict[str, Any]
    code: UserCode | None = None  # of a user's own algorithm
    trials: int = 1
    budget: int
    target: float | None = None
    target_error: float | None = None
    patience: int | None = None
    time_limit: float | None = None
    parallel: int = 1
    seed: int
    seed_is_exact: bool = False  # as in `minimize`; otherwise each trial's is derived from it
    trace: bool = False
    revision: str | None = None  # of a user's objective; the store assigns it

    @property
    def objective(self) -> Objective | None:
        return self.function if isinstance(self.function, Objective) else None

    @property
    def algorithm(self) -> Algorithm:
        return ALGORITHMS[self.method] if self.code is None else own_algorithm(self.method)

    @property
    def family(self) -> str:
        return self.function.family if isinstance(self.function, Benchmark) else "user"

    @property
    def goal(self) -> Goal:
        if isinstance(self.function, Objective):
            return self.function.goal
        return benchmark_goal(self.function, self.dimension, self.instance)

    @property
    def space(self) -> Space:
        if isinstance(self.function, Objective):
            return self.function.space
        return benchmark_space(self.function, self.dimension, self.instance)

    @property
    def calls_at_once(self) -> int:
        return 1 if self.algorithm.one_at_a_time or not self.objective else self.parallel

    @property
    def optional_rules(self) -> dict[str, Any]:
        """The rules for stopping that came after the first release, where they are set."""
        rules = {"target_error": self.target_error, "patience": self.patience, "time_limit": self.time_limit}
        return {name: value for name, value in rules.items() if value is not None}

    @cached_property
    def stream(self) -> str:
        """All that the random numbers depend on, but for the trial's number."""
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
        if isinstance(self.function, Benchmark) and self.function.library:
            names.add(self.function.library)
        return {name: library_version(name) for name in names}

    @property
    def path(self) -> dict[str, Any]:
        """The code that decides which points a seed gives."""
        return {
            "path_version": self.algorithm.path_version,
            "solve": self.code and self.code.fingerprint,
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
        if objective := self.objective:
            identity["objective"] = {"revision": self.revision, **objective.description}
        return identity

    @cached_property
    def key(self) -> str:
        return digest(self.identity)


def stream_of(
    seed: int, function: str, dimension: int, instance: int | None, method: str, params: Any
) -> str:
    return digest([seed, function, dimension, instance, method, params])


def derived_seed(stream: str, trial: int) -> int:
    return (int(stream, 16) + trial) % 2**32


@cache
def library_version(name: str) -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(DISTRIBUTIONS.get(name, name))
    except PackageNotFoundError:
        return "not installed"


@dataclass(frozen=True)
class Experiment:
    name: str
    paper_table: str | None
    cells: list[Cell]
    warnings: list[str] = field(default_factory=list)

    @property
    def trials(self) -> int:
        return sum(cell.trials for cell in self.cells)


class TrialResult(NamedTuple):
    trial: int
    status: str  # "ok", "failed" or UNFINISHED
    best_fitness: float | None = None
    optimum: float | None = None
    evaluations: int | None = None
    archive_size: int | None = None
    repeats: int | None = None
    failures: int | None = None
    seconds: float | None = None
    stop: str | None = None
    reason: str | None = None
    detail: str | None = None
    solution: str | None = None  # JSON: the best point's values
    improvements: bytes | None = None  # little-endian doubles: evaluation, value, evaluation, value, …
    trace: str | None = None  # JSON: see tracing.py
    feasible: bool | None = None  # None without constraints
    outputs: str | None = None  # JSON: those of the best point
    archive_depth: float | None = None

    @property
    def error(self) -> float | None:
        if self.best_fitness is None or self.optimum is None or not math.isfinite(self.best_fitness):
            return None
        return self.best_fitness - self.optimum

    @property
    def repeat_share(self) -> float | None:
        return None if self.repeats is None else round(self.repeats / (self.evaluations or 1), 12)


def failed_trial(trial: int, reason: str, detail: str = "") -> TrialResult:
    return TrialResult(trial, "failed", reason=reason, detail=detail)
