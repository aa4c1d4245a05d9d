"""The list of algorithms and their parameters.

It imports none of them, so reading a config needs no compiler.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from typing import Any

from nrsa_cli.common import limits
from nrsa_cli.common.scalars import to_bool, to_float, to_int
from nrsa_cli.errors import InputError, unknown

# The forms of an algorithm's module: compiled steps (compiled/steps.py), a function `solve` that owns its
# loop (drivers/solve.py), or a function `new_searcher` (drivers/searcher.py).
STEPS, LOOP, SEARCHER = "steps", "loop", "searcher"
NON_REVISITING, CACHE = "non_revisiting", "cache"
SCHEME_NAMES = ("d", NON_REVISITING)  # nrsa takes these itself, unless a user's `solve` names them
Params = dict[str, Any]  # an algorithm's parameters by name; each `Parameter` checks its own type


@dataclass(frozen=True)
class Parameter:
    name: str
    default: object
    convert: Callable[[object], object]
    meaning: str
    silent: bool = False  # it is left out while unset, so adding it changes no seed and no stored trial


@dataclass(frozen=True)
class Algorithm:
    name: str
    title: str  # the name as a paper would print it
    summary: str
    module: str
    parameters: tuple[Parameter, ...]
    form: str = STEPS
    # Raise it whenever a seed would give other points. Stored trials of another version are computed again.
    path_version: int = 1
    library: str | None = None
    non_revisiting: bool = False
    # it may ask for a point again; the answer then comes from a cache and costs no budget
    free_repeats: bool = False
    learns: bool = False  # it learns from every earlier result, and not only from the best
    one_at_a_time: bool = False  # it needs each value before its next point
    unit_free: bool = False  # see Axes
    takes_fronts: bool = False  # it takes several objectives

    keeps_equalities: bool = False  # it can keep equality rules, which random proposals would never meet
    models_noise: bool = False
    scores_points: bool = False  # it can rank any points, such as candidates
    needs_objective: bool = True
    chooses_levels: bool = False
    solve: str = "solve"  # the function's name in a module of the form LOOP
    needs_own_thread: bool = False  # its library keeps a search's state in the thread
    own_names: tuple[str, ...] = ()  # the parameters of a user's `solve`, in their own letter case
    behind_archive: bool = False  # set by `non_revisiting: true`

    def as_set_by(self, params: Mapping[str, Any]) -> Algorithm:
        """Returns the algorithm with the traits that `archive` and `non_revisiting` give it."""
        if self.name == "nrsa" and (archive := params.get("archive")) in (False, CACHE):
            traits = {"non_revisiting": False, "one_at_a_time": True, "free_repeats": archive == CACHE}
            return replace(self, module="baselines.walk", **traits)  # type: ignore[arg-type]
        asks_for_archive = params.get(NON_REVISITING) is True and NON_REVISITING not in self.own_names
        if asks_for_archive and not self.non_revisiting:
            return replace(self, non_revisiting=True, behind_archive=True, free_repeats=False)
        return self

    @property
    def with_scheme(self) -> Algorithm:
        """The algorithm with the parameters of `non_revisiting` added.

        They exist only if that key is given, so that a `d` meant for another algorithm does not put this one
        on a grid.
        """
        names = {parameter.name for parameter in self.parameters}
        return replace(self, parameters=(*self.parameters, *(p for p in _SCHEME if p.name not in names)))

    @property
    def has_archive(self) -> bool:
        return self.non_revisiting and self.form == STEPS

    def grid(self, params: Mapping[str, Any]) -> int | None:
        """Returns the steps on each axis. A `d` of the user's `solve` gives a grid only to an archive."""
        if "d" not in self.own_names:
            return params.get("d")
        return _resolution(params["d"]) if self.behind_archive else None

    def arguments(self, params: Mapping[str, Any]) -> Params:
        """Returns the parameters that are passed to a `solve` function."""
        ours = set(SCHEME_NAMES).difference(self.own_names)
        return {name: value for name, value in params.items() if name not in ours}

    def checked(self, key: str, value: object) -> tuple[str, Any]:
        """Returns the name of the parameter that the key means, and the value in its type."""
        known = {parameter.name: parameter for parameter in self.parameters}
        parameter = known.get(key if key in self.own_names else parameter_name(key))
        if parameter is None:
            raise unknown(f"parameter of {self.name}", key, known)
        try:
            is_unset = value is None and parameter.default is None
            return parameter.name, None if is_unset else parameter.convert(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None

    def resolve(self, given: Mapping[str, Any]) -> Params:
        """Returns every parameter's value: checked if it is given, and otherwise its default."""
        defaults = {parameter.name: parameter.default for parameter in self.parameters}
        return defaults | dict(self.checked(key, value) for key, value in given.items())

    def without_unset(self, params: Mapping[str, Any]) -> Params:
        silent = {parameter.name for parameter in self.parameters if parameter.silent}
        kept = {name: value for name, value in params.items() if value is not None or name not in silent}
        if self.name == "nrsa" and kept.get("archive") is True:
            del kept["archive"]
        if NON_REVISITING in self.own_names:
            return kept
        if kept.get(NON_REVISITING) == self.non_revisiting:
            del kept[NON_REVISITING]
        elif kept.get(NON_REVISITING) is False:
            raise InputError(
                f"{self.name} never revisits. For nrsa without its archive, set 'archive: false'."
            )
        elif kept.get(NON_REVISITING) and kept.get("d") is None:
            kept["d"] = GRID.default
        return kept


def _count(value: object) -> int:
    return to_int(value, 1, limits.BUDGET)


def _resolution(value: object) -> int:
    return to_int(value, 1, limits.RESOLUTION)


def _population(value: object) -> int:
    return to_int(value, 4, 100_000)


def _positive(value: object) -> float:
    if (number := to_float(value)) <= 0:
        raise InputError(f"must be above 0, not {value}.")
    return number


def _fraction(value: object) -> float:
    if not 0 < (number := to_float(value)) <= 1:
        raise InputError(f"must be above 0 and at most 1, not {value}.")
    return number


def _probability(value: object) -> float:
    if not 0 <= (number := to_float(value)) <= 1:
        raise InputError(f"must be from 0 to 1, not {value}.")
    return number


def _archive(value: object) -> bool | str:
    return CACHE if str(value).lower() == CACHE else to_bool(value)


GRID = Parameter("d", 100, _resolution, "steps on each axis of the grid")
OPTIONAL_GRID = Parameter("d", None, _resolution, "steps on each axis; without it the search is continuous")
_SCHEME = (
    replace(OPTIONAL_GRID, silent=True),
    Parameter(NON_REVISITING, None, to_bool, "whether the archive moves a repeated proposal", silent=True),
)
_ARCHIVE = Parameter("archive", None, _archive, "false: no archive; cache: a repeat is free", silent=True)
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
_FLOOR = Parameter("t_min", None, _positive, "the temperature at which cooling stops", silent=True)
_POLISH = Parameter("local_search", True, to_bool, "whether to polish with L-BFGS-B")
_DE = (
    Parameter("f", 0.5, _positive, "the weight of a difference"),
    Parameter("cr", 0.9, _probability, "the crossover rate"),
)


def _from_minionpy(name: str, title: str, summary: str, usual_size: str, *own: Parameter) -> Algorithm:
    population = Parameter(
        "population", None, _population, f"points in the first generation; else {usual_size}"
    )
    return Algorithm(
        name,
        title,
        f"minionpy's {summary}",
        "libraries.minion",
        (OPTIONAL_GRID, population, *own),
        LOOP,
        library="minionpy",
        solve=name.replace("-", "_"),
        needs_own_thread=True,
    )


_ALL = (
    Algorithm(
        "nrsa",
        "NrSA",
        "the paper's non-revisiting annealing",
        "nrsa",
        (GRID, *_COOLING, _FLOOR, _ARCHIVE),
        non_revisiting=True,
    ),
    Algorithm(
        "asa",
        "ASA",
        "adaptive annealing, as the paper prints it",
        "asa",
        _ASA,
        one_at_a_time=True,
        unit_free=True,
    ),
    Algorithm(
        "sa",
        "SA",
        "standard annealing with a fixed neighbourhood",
        "sa",
        (_STEP, *_COOLING),
        one_at_a_time=True,
    ),
    Algorithm(
        "nrsa-plus",
        "NrSA-plus",
        "an evolution strategy on the same archive",
        "plus.nrsa_plus",
        (GRID,),
        non_revisiting=True,
    ),
    Algorithm(
        "nrsa-model",
        "NrSA-model",
        "Bayesian optimization with trust-region steps, for few calls",
        "bayes.nrsa_model",
        (OPTIONAL_GRID,),
        SEARCHER,
        non_revisiting=True,
        learns=True,
        takes_fronts=True,
        keeps_equalities=True,
        models_noise=True,
        scores_points=True,
        chooses_levels=True,
    ),
    Algorithm(
        "explore",
        "Exploration",
        "a space-filling design, for sensitivity analysis and prediction",
        "bayes.explore",
        (OPTIONAL_GRID,),
        SEARCHER,
        non_revisiting=True,
        learns=True,
        takes_fronts=True,
        keeps_equalities=True,
        models_noise=True,
        scores_points=True,
        needs_objective=False,
    ),
    Algorithm(
        "random",
        "Random search",
        "uniform random search",
        "baselines.random_search",
        (OPTIONAL_GRID,),
        takes_fronts=True,
    ),
    Algorithm(
        "dual-annealing",
        "Dual annealing",
        "SciPy's dual annealing",
        "libraries.dual_annealing",
        (OPTIONAL_GRID, _POLISH),
        LOOP,
        library="scipy",
        one_at_a_time=True,
        unit_free=True,
    ),
    Algorithm(
        "cma-es",
        "CMA-ES",
        "pycma's CMA-ES with IPOP restarts",
        "libraries.cma_es",
        (OPTIONAL_GRID,),
        LOOP,
        library="cma",
        unit_free=True,
    ),
    Algorithm(
        "lq-cma-es",
        "lq-CMA-ES",
        "pycma's CMA-ES with a quadratic model, and restarts",
        "libraries.lq_cma_es",
        (OPTIONAL_GRID,),
        LOOP,
        library="cma",
        free_repeats=True,
        one_at_a_time=True,
        unit_free=True,
    ),
    Algorithm(
        "cobyqa",
        "COBYQA",
        "SciPy's COBYQA, with restarts",
        "libraries.cobyqa",
        (OPTIONAL_GRID,),
        LOOP,
        path_version=2,
        library="scipy",
        free_repeats=True,
        one_at_a_time=True,
    ),
    Algorithm(
        "tpe",
        "TPE",
        "Optuna's tree-structured Parzen estimator",
        "libraries.tpe",
        (OPTIONAL_GRID,),
        SEARCHER,
        path_version=2,
        library="optuna",
        free_repeats=True,
        learns=True,
        takes_fronts=True,
    ),
    Algorithm(
        "nsga2",
        "NSGA-II",
        "pymoo's NSGA-II, for several objectives",
        "libraries.nsga2",
        (OPTIONAL_GRID, Parameter("population", 20, _population, "points in each generation")),
        LOOP,
        library="pymoo",
        free_repeats=True,
        takes_fronts=True,
    ),
    _from_minionpy("de", "DE", "differential evolution, DE/rand/1/bin", "5·D", *_DE),
    _from_minionpy("pso", "PSO", "particle swarm optimization with a global best", "40"),
    _from_minionpy("l-shade", "L-SHADE", "adaptive DE with a shrinking population", "18·D"),
    _from_minionpy("jso", "jSO", "jSO, a successor of L-SHADE", "25·√D·ln D"),
)
ALGORITHMS = {algorithm.name: algorithm for algorithm in _ALL}
DISTRIBUTIONS = {"cocoex": "coco-experiment"}  # packages that are installed under another name
_SPELLINGS = {"λ": "lambda", "lambda_": "lambda", "lam": "lambda", "δ": "delta", "ng": "n_g", "na": "n_a"}
_SPELLINGS["non-revisiting"] = NON_REVISITING


def parameter_name(key: str) -> str:
    name = key.strip().lower()
    return _SPELLINGS.get(name, name)


def require(library: str, extra: str, user: str) -> None:
    if find_spec(library) is not None:
        return
    library = DISTRIBUTIONS.get(library, library)
    remedy = (
        f"Install the extra with pip install '.[{extra}]' in a clone of nrsa, or run: pip install {library}"
    )
    if library == "minionpy":
        remedy = f"It has no build for Python 3.15 yet, so there the extra leaves it out: use 3.14. {remedy}"
    raise InputError(f"{user} needs the package '{library}'. {remedy}")


def _listed(name: object) -> Algorithm | None:
    return ALGORITHMS.get(str(name).strip().lower().replace("_", "-"))


def needs_an_objective(name: object) -> bool:
    algorithm = _listed(name)
    return algorithm is None or algorithm.needs_objective


def find_algorithm(name: str) -> Algorithm:
    algorithm = _listed(name)
    if algorithm is None:
        raise unknown("algorithm", name, ALGORITHMS)
    if algorithm.library:
        require(algorithm.library, "peers", algorithm.name)
    return algorithm


def own_algorithm(name: str, parameters: tuple[Parameter, ...] = ()) -> Algorithm:
    """Returns the registry entry for a user's `solve`. It takes a grid, unless it has a `d` of its own."""
    names = tuple(parameter.name for parameter in parameters)
    grid = () if OPTIONAL_GRID.name in names else (OPTIONAL_GRID,)
    return Algorithm(name, name, "", "", (*grid, *parameters), LOOP, own_names=names)


def last_level_only(label: str, level: str) -> str:
    return (
        f"{label} does not choose among levels, so all its calls are of '{level}'. nrsa-model uses them all."
    )


def one_at_a_time(label: str) -> str:
    return (
        f"{label} needs each value before its next point, so it makes one call at a time and 'parallel' has "
        "no effect. Use nrsa-model or nrsa-plus."
    )


@cache
def library_version(name: str) -> str:
    from importlib.metadata import PackageNotFoundError, version

    try:
        return version(DISTRIBUTIONS.get(name, name))
    except PackageNotFoundError:
        return "not installed"
