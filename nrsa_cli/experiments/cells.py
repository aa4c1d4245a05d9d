"""A cell is one algorithm, with its parameters, on one problem. Its trials differ in their seeds alone."""

import math
from dataclasses import asdict, dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

from nrsa_cli.digests import PACKAGE, digest, source_digest
from nrsa_cli.optimizers.registry import ALGORITHMS
from nrsa_cli.problems.catalogue import Benchmark, benchmark_space
from nrsa_cli.problems.objective import Objective
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.user_code import UserCode

_PROBLEM_SOURCES = ("catalogue", "formulas", "ruler", "space", "values", "variables")


@dataclass(frozen=True)
class Cell:
    function: Benchmark | Objective
    dimension: int
    instance: int | None
    method: str  # the algorithm's name
    label: str
    params: dict[str, Any]
    code: UserCode | None  # of a user's own algorithm
    trials: int
    budget: int
    target: float | None
    seed: int
    trace: bool
    revision: str | None = None  # of a user's objective; the evaluation log assigns it

    @property
    def objective(self) -> Objective | None:
        return self.function if isinstance(self.function, Objective) else None

    @property
    def family(self) -> str:
        return self.function.family if isinstance(self.function, Benchmark) else "user"

    @property
    def maximize(self) -> bool:
        return isinstance(self.function, Objective) and self.function.maximize

    @property
    def space(self) -> Space:
        if isinstance(self.function, Objective):
            return self.function.space
        return benchmark_space(self.function, self.dimension, self.instance)

    @cached_property
    def stream(self) -> str:
        """All that the random numbers depend on, but for the trial's number."""
        return digest(
            [self.seed, self.function.name, self.dimension, self.instance, self.method, self.params]
        )

    def trial_seed(self, trial: int) -> int:
        return (int(self.stream, 16) + trial) % 2**32

    @property
    def libraries(self) -> dict[str, str]:
        """The packages whose version can change the answer."""
        library = ALGORITHMS[self.method].library if self.code is None else "numpy"
        names = {library, "numpy"} if library else set()
        return {name: library_version(name) for name in names | ({"ioh"} if self.family == "bbob" else set())}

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
            "code": [_optimizer_digest(self.method), self.code and self.code.fingerprint],
            "libraries": self.libraries,
        }
        if objective := self.objective:
            identity["objective"] = {
                "revision": self.revision,
                "variables": [asdict(variable) for variable in objective.space.variables],
                "named": objective.space.named,
                "maximize": objective.maximize,
                "deterministic": objective.deterministic,
                "timeout": objective.timeout,
                "start": objective.start,
            }
        return identity

    @cached_property
    def key(self) -> str:
        return digest(self.identity)


@cache
def library_version(name: str) -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"


@cache
def _optimizer_digest(method: str) -> str:
    """Over the shared core and this algorithm, so that an edit to one algorithm outdates no other."""
    skipped = {"registry"} | {algorithm.module for name, algorithm in ALGORITHMS.items() if name != method}
    parts = {path.stem for path in (PACKAGE / "optimizers").iterdir()} - skipped
    return source_digest(
        "compiled/*.py",
        *(f"problems/{name}.py" for name in _PROBLEM_SOURCES),
        *(f"optimizers/{part}{ending}" for part in sorted(parts) for ending in (".py", "/*.py")),
    )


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
    status: str  # "ok" or "failed"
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

    @property
    def error(self) -> float | None:
        if self.best_fitness is None or self.optimum is None or not math.isfinite(self.best_fitness):
            return None
        return self.best_fitness - self.optimum


def failed_trial(trial: int, reason: str, detail: str = "") -> TrialResult:
    return TrialResult(trial, "failed", reason=reason, detail=detail)
