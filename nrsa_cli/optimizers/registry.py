"""The algorithms and their parameters. Imports no algorithm, so reading a config needs no compiler."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from nrsa_cli import limits
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.scalars import to_bool, to_float, to_int


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Any
    convert: Callable[[Any], Any]
    meaning: str


@dataclass(frozen=True)
class Algorithm:
    """`module` holds the steps of steps.py, unless `function` names one that follows protocol.py."""

    name: str
    summary: str
    module: str
    parameters: tuple[Parameter, ...]
    non_revisiting: bool = False
    function: str | None = None
    library: str | None = None

    def resolve(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter's value: checked where given, and the default elsewhere."""
        known = {parameter_name(parameter.name): parameter for parameter in self.parameters}
        params = {parameter.name: parameter.default for parameter in self.parameters}
        for key, value in given.items():
            name = parameter_name(key)
            if name not in known:
                raise unknown(f"parameter of {self.name}", key, known)
            try:
                unset = value is None and known[name].default is None
                params[known[name].name] = None if unset else known[name].convert(value)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        return params


def _count(value: Any) -> int:
    return to_int(value, 1, limits.BUDGET)


def _resolution(value: Any) -> int:
    return to_int(value, 1, limits.RESOLUTION)


def _positive(value: Any) -> float:
    if (number := to_float(value)) <= 0:
        raise InputError(f"must be above 0, not {value}.")
    return number


def _fraction(value: Any) -> float:
    if not 0 < (number := to_float(value)) <= 1:
        raise InputError(f"must be above 0 and at most 1, not {value}.")
    return number


GRID = Parameter("d", 100, _resolution, "steps on each axis of the grid")
OPTIONAL_GRID = Parameter("d", None, _resolution, "steps on each axis; without it the search is continuous")
_COOLING = (
    Parameter("lambda", 0.9, _fraction, "the factor by which the temperature falls"),
    Parameter("n_g", 1, _count, "generations between coolings"),
)
_ASA = (
    Parameter("c", 3.0, _positive, "the temperature's decay constant"),
    Parameter("n_a", 20, _count, "acceptances between reannealings"),
    Parameter("n_g", 500, _count, "generations between coolings"),
    Parameter("delta", 0.001, _positive, "the step of a sensitivity probe"),
    Parameter("quench", 1.0, _positive, "Q in exp(-c k^(Q/D)); 1 is the printed schedule"),
    Parameter("reanneal", True, to_bool, "whether to reanneal"),
    Parameter("t0", None, _positive, "the initial temperature; without it |f| at the start"),
)
_STEP = Parameter("step", 0.05, _fraction, "the largest move, as a fraction of the range")

_ALL = (
    Algorithm("nrsa", "the paper's non-revisiting annealing", "nrsa", (GRID, *_COOLING), non_revisiting=True),
    Algorithm("asa", "adaptive annealing, as the paper prints it", "asa", _ASA),
    Algorithm("sa", "standard annealing with a fixed neighbourhood", "sa", (_STEP, *_COOLING)),
    Algorithm("nrsa-plus", "a modern search on the same archive", "plus", (GRID,), non_revisiting=True),
    Algorithm("random", "uniform random search", "random_search", (OPTIONAL_GRID,)),
    Algorithm(
        "dual-annealing",
        "SciPy's dual annealing",
        "dual_annealing",
        (OPTIONAL_GRID, Parameter("local_search", True, to_bool, "whether to polish with L-BFGS-B")),
        function="solve",
        library="scipy",
    ),
    Algorithm(
        "cma-es",
        "pycma's CMA-ES with IPOP restarts",
        "cma_es",
        (OPTIONAL_GRID,),
        function="solve",
        library="cma",
    ),
)
ALGORITHMS = {algorithm.name: algorithm for algorithm in _ALL}
_SPELLINGS = {"λ": "lambda", "lambda_": "lambda", "lam": "lambda", "δ": "delta", "ng": "n_g", "na": "n_a"}


def parameter_name(key: str) -> str:
    name = key.strip().lower()
    return _SPELLINGS.get(name, name)


def require(library: str, extra: str, user: str) -> None:
    if find_spec(library) is None:
        raise InputError(
            f"{user} needs the package '{library}'. Install the extra with "
            f"pip install '.[{extra}]' in a clone of nrsa, or run: pip install {library}"
        )


def find_algorithm(name: str) -> Algorithm:
    algorithm = ALGORITHMS.get(str(name).strip().lower().replace("_", "-"))
    if algorithm is None:
        raise unknown("algorithm", name, ALGORITHMS)
    if algorithm.library:
        require(algorithm.library, "peers", algorithm.name)
    return algorithm
