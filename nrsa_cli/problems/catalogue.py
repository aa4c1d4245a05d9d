"""The built-in test functions: the paper's Table I, their shifted forms, other suites, and designs."""

import random
from dataclasses import dataclass, replace
from functools import lru_cache

from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems import cec, coco
from nrsa_cli.problems.designs import DESIGNS
from nrsa_cli.problems.goal import Goal, standard_goal
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.variables import as_written

_MOVED = ("shifted", "offgrid")  # the families that have the paper's formulas on other boxes


@dataclass(frozen=True)
class Benchmark:
    """One test function. `bounds` and `optimizer` have an entry for each axis, or one for all axes."""

    number: int
    alias: str
    bounds: tuple[tuple[float, float], ...]
    optimizer: tuple[float, ...] = (0.0,)
    optimum: float = 0.0
    optimum_per_axis: float = 0.0
    family: str = "paper"  # or one of _MOVED, "design", "bbob", or one of coco.SUITES or cec.SUITES

    @property
    def name(self) -> str:
        if self.family in _MOVED:
            return f"f{self.number}-{self.family}"
        return f"f{self.number}" if self.family == "paper" else self.alias

    @property
    def has_formula(self) -> bool:
        """Whether the function is one of Table I, which are compiled together with the algorithm."""
        return self.family in ("paper", *_MOVED)

    @property
    def is_plain(self) -> bool:
        """Whether the function takes an array within plain bounds, and gives one number."""
        return self.family not in ("design", *coco.SUITES)

    @property
    def has_instances(self) -> bool:
        return self.family not in ("paper", "design", *cec.SUITES)

    @property
    def has_optimum(self) -> bool:
        return self.family not in coco.SUITES

    @property
    def library(self) -> str | None:
        """The package that computes the function, if nrsa does not."""
        if self.family in coco.SUITES:
            return "cocoex"
        if self.family in cec.SUITES:
            return "minionpy"
        return "ioh" if self.family == "bbob" else None

    @property
    def dimensions(self) -> tuple[int, ...]:
        """The dimensions in which the function exists, or an empty tuple if it is not limited to a list."""
        if self.family in cec.SUITES:
            return cec.SUITES[self.family].dimensions(self.number)
        return coco.SUITES[self.family].dimensions if self.family in coco.SUITES else ()

    @property
    def fixed_dimension(self) -> int | None:
        return len(self.bounds) if len(self.bounds) > 1 else None

    def minimum(self, dimension: int) -> float:
        return self.optimum + self.optimum_per_axis * dimension


PAPER = (
    Benchmark(1, "sphere", ((-100, 100),)),
    Benchmark(2, "schwefel-2.22", ((-10, 10),)),
    Benchmark(3, "schwefel-1.2", ((-100, 100),)),
    Benchmark(4, "schwefel-2.21", ((-100, 100),)),
    Benchmark(5, "rosenbrock", ((-29, 31),), (1.0,)),
    Benchmark(6, "quartic", ((-1.28, 1.25),)),
    Benchmark(7, "rastrigin", ((-5.12, 5.12),)),
    Benchmark(8, "griewank", ((-600, 600),)),
    Benchmark(9, "schwefel-2.26", ((-500, 500),), (420.968746359982,), optimum_per_axis=-418.9828872724338),
    Benchmark(10, "ackley", ((-32, 32),)),
    Benchmark(11, "foxholes", ((-98, 34), (-98, 34)), (-31.97833, -31.97833), 0.99800383779445),
    Benchmark(
        12,
        "six-hump-camel",
        ((-4.91017, 5.0893), (-5.7126, 4.2874)),
        (0.08984201, -0.7126564),
        -1.0316284534898774,
    ),
    Benchmark(
        13, "branin", ((-8.142, 6.858), (-12.275, 2.725)), (3.141592653589793, 2.25), 0.3978873577297383
    ),
    Benchmark(14, "goldstein-price", ((-2, 2), (-3, 1)), (0.0, -1.0), 3.0),
)
SHIFTED = tuple(replace(entry, alias=f"{entry.alias}-shifted", family="shifted") for entry in PAPER)
OFFGRID = tuple(replace(entry, alias=f"{entry.alias}-offgrid", family="offgrid") for entry in PAPER)
BBOB = tuple(Benchmark(number, f"bbob-{number}", ((-5, 5),), family="bbob") for number in range(1, 25))
COCO = tuple(
    Benchmark(number, f"{name}-{number}", ((-5, 5),), family=name)
    for name, suite in coco.SUITES.items()
    for number in range(1, suite.functions + 1)
)
CEC = {
    name: tuple(
        Benchmark(number, f"{name}-{number}", ((-100, 100),), optimum=optimum, family=name)
        for number, optimum in suite.optima.items()
    )
    for name, suite in cec.SUITES.items()
}
ENGINEERING = tuple(
    Benchmark(0, name, ((0, 0),) * len(design.variables), optimum=design.best, family="design")
    for name, design in DESIGNS.items()
)

SUITES = {"paper": PAPER, "bbob": BBOB, **CEC}  # each name stands for all of these functions

_ALL = PAPER + SHIFTED + OFFGRID + BBOB + COCO + CEC["cec2017"] + CEC["cec2022"] + ENGINEERING
_BY_NAME = {name: entry for entry in _ALL for name in (entry.name, entry.alias)}
_IRREGULAR_TITLES = {
    "foxholes": "Shekel's foxholes",
    "six-hump-camel": "Six-hump camel",
    "goldstein-price": "Goldstein–Price",
}


def _title(entry: Benchmark) -> str:
    """Returns a function's title as a paper would print it."""
    if entry.family in ("bbob", *coco.SUITES):
        return f"{entry.family.replace('bbob', 'BBOB')} f{entry.number}"
    if entry.family in cec.SUITES:
        return f"CEC {cec.SUITES[entry.family].year} F{entry.number}"
    alias = entry.alias.removesuffix(f"-{entry.family}")
    words = _IRREGULAR_TITLES.get(alias, alias.replace("-", " ").capitalize())
    if entry.family == "design":
        return words
    remark = {"shifted": ", shifted", "offgrid": ", off the grid"}.get(entry.family, "")
    return f"{words} (f{entry.number}{remark})"


TITLES = {entry.name: _title(entry) for entry in _ALL}
_OTHER_NAMES = {
    "spherical": "f1",
    "schwefel": "f9",
    "shekel": "f11",
    "shekel-foxholes": "f11",
    "camel": "f12",
    "six-hump-camel-back": "f12",
}


def _squeezed(name: str) -> str:
    return "".join(character for character in name.lower() if character.isalnum())


_LOOKUP = {_squeezed(name): _BY_NAME[_OTHER_NAMES.get(name, name)] for name in [*_BY_NAME, *_OTHER_NAMES]}


def find_benchmark(name: str) -> Benchmark:
    """Finds a function by its number or name, ignoring letter case and punctuation."""
    entry = _LOOKUP.get(_squeezed(f"f{name}" if name.isdigit() else name))
    if _squeezed(name) == _squeezed("cec2017-2"):
        raise InputError(f"the organisers of CEC 2017 have withdrawn '{name}'. Leave it out.")
    if entry is None:
        raise unknown("function", name, [*_BY_NAME, *SUITES], "Run 'nrsa list' to see them all.")
    return entry


def find_suite(name: str) -> tuple[Benchmark, ...]:
    """Returns the functions of the suite of this name, or none if it is not a suite's."""
    return SUITES.get(_squeezed(name), ())


@lru_cache(maxsize=64)
def benchmark_space(entry: Benchmark, dimension: int, instance: int | None = None) -> Space:
    if entry.family == "design":
        return Space.from_variables(DESIGNS[entry.alias].variables)
    if entry.family in coco.SUITES:
        return coco.CocoProblem(entry.family, entry.number, dimension, instance or 1).space
    copies = dimension // len(entry.bounds)
    bounds = list(entry.bounds * copies)
    # f9's optimum is near a corner already, and deeper minima lie just outside its box.
    if entry.family in _MOVED and entry.number != 9:
        rng = random.Random(f"{entry.number} {instance}")
        bounds = [
            _shifted(*pair, best, rng) for pair, best in zip(bounds, entry.optimizer * copies, strict=True)
        ]
    if entry.family == "offgrid":
        rng = random.Random(f"{entry.number} {instance} offgrid")
        bounds = [_off_grid(*pair, rng) for pair in bounds]
    return Space.from_bounds(bounds)


@lru_cache(maxsize=4096)
def benchmark_goal(entry: Benchmark, dimension: int, instance: int | None = None) -> Goal:
    if entry.family == "design":
        return standard_goal(DESIGNS[entry.alias].constraint_count)
    if entry.family in coco.SUITES:
        return standard_goal(
            coco.CocoProblem(entry.family, entry.number, dimension, instance or 1).constraint_count
        )
    return Goal()


def _shifted(low: float, high: float, best: float, rng: random.Random) -> tuple[float, float]:
    """Moves a range by whole hundredths of itself, until the optimum is 10% to 40% from the centre."""
    hundredth = (as_written(high) - as_written(low)) / 100
    wanted = 50 + (10 + int(31 * rng.random())) * (1 if rng.random() < 0.5 else -1)
    offset = (round((best - low) / hundredth) - wanted) * hundredth
    return float(as_written(low) + offset), float(as_written(high) + offset)


def _off_grid(low: float, high: float, rng: random.Random) -> tuple[float, float]:
    """Moves a range by up to half a hundredth of itself, so that no grid meets the optimum but by chance."""
    offset = (rng.random() - 0.5) * (high - low) / 100
    return low + offset, high + offset
