"""The cost of an evaluation, against pagmo, SciPy and pycma."""

import statistics
from functools import partial

import numpy as np
import pygmo
from scipy.optimize import dual_annealing
from timing import RATIOS, medians, ratio_row

from nrsa_cli import Optimizer, minimize
from nrsa_cli.algorithms.archive import allocated_bytes, recycle_archive
from nrsa_cli.algorithms.compiled.jit import entry_point
from nrsa_cli.algorithms.drivers.outcome import Outcome
from nrsa_cli.algorithms.drivers.stepwise import new_state
from nrsa_cli.algorithms.drivers.whole_run import drive_compiled
from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.problems.catalogue import benchmark_space, find_benchmark
from nrsa_cli.problems.paper_functions import evaluate, paper_function
from nrsa_cli.problems.space import axes_of

BUDGET, D = 40_000, 30
PAGMO = ("rosenbrock", "rastrigin", "griewank", "schwefel", "ackley")


def search(method, name, seed, dimension=D, budget=BUDGET, target=np.nan):
    """A trial as the runner times it: set-up, search, archive and objective."""
    algorithm, function = ALGORITHMS[method], find_benchmark(name)
    params = algorithm.resolve({"d": 2000} if dimension == 2 else {})
    axes, outcome = axes_of(benchmark_space(function, dimension), params.get("d")), Outcome(budget, target)
    state = new_state(algorithm, axes, params, seed, None)
    drive_compiled(state, paper_function(axes, function.number, seed, algorithm.non_revisiting), outcome)
    return state, outcome.evaluations


def ours(method, name, seed, **settings):
    state, evaluations = search(method, name, seed, **settings)
    if hasattr(state, "archive"):
        recycle_archive(state.archive)
    return evaluations


def pagmo(name, seed):
    annealer = pygmo.simulated_annealing(n_T_adj=13, n_range_adj=10, bin_size=10, seed=seed)
    population = pygmo.population(getattr(pygmo, name)(D), 1, seed=seed)
    return pygmo.algorithm(annealer).evolve(population).problem.get_fevals()


def _evaluate_all(formula, points):
    total = 0.0
    for i in range(BUDGET):
        total += evaluate(formula, points[i % len(points)])
    return total


def objective_alone(name, tabulated):
    function = find_benchmark(name)
    axes = axes_of(benchmark_space(function, D), 100 if tabulated else None)
    points = np.random.default_rng(0).uniform(axes.lower + 0.5, axes.upper - 0.5, (256, D))
    points = points.astype(np.int16) if tabulated else points
    formula = paper_function(axes, function.number, 0, tabulated)
    compiled = entry_point(_evaluate_all, tabulated, formula, points)
    return lambda _: (compiled(formula, points), BUDGET)[1]


def kernels():
    rows, nrsa_ratios, asa_ratios = [], [], []
    for name in PAGMO:
        contenders = [partial(pagmo, name), partial(ours, "nrsa", name), partial(ours, "asa", name)]
        times = medians([*contenders, objective_alone(name, True), objective_alone(name, False)], 21)
        nrsa_ratios.append(times[1] / times[0])
        asa_ratios.append(times[2] / times[0])
        rows.append(
            [name, *(f"{t * 1e9:.0f}" for t in times), f"{nrsa_ratios[-1]:.2f}", f"{asa_ratios[-1]:.2f}"]
        )
    yield (
        [
            "ns an evaluation",
            "pagmo",
            "nrsa",
            "asa",
            "f, tabulated",
            "f, computed",
            "nrsa/pagmo",
            "asa/pagmo",
        ],
        rows,
    )
    yield (
        RATIOS,
        [
            # There are no cosines to tabulate here, and the archive alone costs 0.8 of pagmo's step.
            ratio_row("nrsa / pagmo, Rosenbrock", nrsa_ratios[0], most=2.2),
            ratio_row("nrsa / pagmo, geometric mean", statistics.geometric_mean(nrsa_ratios), most=1),
            ratio_row("asa / pagmo, worst trigonometric function", max(asa_ratios[1:]), most=3),
        ],
    )


def cheap(x):
    return float(x @ x)


def python_objective():
    def by_minimize(method, dimension, seed):
        return minimize(cheap, [(-4, 6)] * dimension, method, budget=10_000, seed=seed, d=100).nfev

    def by_scipy(dimension, seed):
        return dual_annealing(cheap, [(-4, 6)] * dimension, maxfun=10_000, rng=seed).nfev

    def by_ask_and_tell(seed):
        optimizer = Optimizer([(-4, 6)] * 10, "nrsa", seed=seed)
        for _ in range(10_000):
            x = optimizer.ask()
            optimizer.tell(x, cheap(x))
        return 10_000

    def alone(x, _):
        return len([cheap(x) for _ in range(10_000)])

    rows, ratios = [], []
    for dimension in (10, 30):
        searches = [partial(by_minimize, method, dimension) for method in ("nrsa", "nrsa-plus", "cma-es")]
        times = medians([partial(alone, np.ones(dimension)), *searches, partial(by_scipy, dimension)], 11)
        floor, nrsa, plus, cma, scipy = times
        rows.append([f"D = {dimension}", *(f"{t * 1e6:.2f}" for t in times)])
        ratios.append(
            ratio_row(f"calls a second, nrsa / dual_annealing, D = {dimension}", scipy / nrsa, least=5)
        )
        # A step of nrsa-plus updates a covariance matrix, which costs D², and one of SciPy's costs D.
        least = 5 if dimension == 10 else 4
        ratios.append(
            ratio_row(
                f"calls a second, nrsa-plus / dual_annealing, D = {dimension}", scipy / plus, least=least
            )
        )
        if dimension == 10:
            ratios.append(
                ratio_row("own time, nrsa-plus / pycma, D = 10", (plus - floor) / (cma - floor), most=0.1)
            )
    told, minimized = medians([by_ask_and_tell, partial(by_minimize, "nrsa", 10)], 11)
    ratios.append(
        ratio_row("an evaluation by ask and tell / by minimize, nrsa, D = 10", told / minimized, most=2)
    )
    yield ["µs an evaluation", "objective alone", "nrsa", "nrsa-plus", "pycma", "dual_annealing"], rows
    yield RATIOS, ratios


def _growth_with_budget(name, dimension):
    """The sizes alternate in blocks, so that a drift in the machine's speed does not pass for growth.

    Within a block one size reuses its own buffers, as the trials of a cell do.
    """
    ratios = []
    for _ in range(5):
        small, large = (
            medians([partial(ours, "nrsa", name, dimension=dimension, budget=budget)], 3)[0]
            for budget in (BUDGET, 10 * BUDGET)
        )
        ratios.append(large / small)
    return statistics.median(ratios)


def growth():
    rows = []
    for name, dimension in (("f1", D), ("f4", D), ("f12", 2)):
        ratio = _growth_with_budget(name, dimension)
        rows.append(ratio_row(f"time an evaluation at 10 times the budget, {name}", ratio, most=1.3))
    small, large = (medians([partial(ours, "nrsa", "f7", dimension=size)], 7)[0] for size in (D, 10 * D))
    rows.append(ratio_row("time an evaluation at 10 times the dimension, f7", large / small, most=12))
    for name, dimension in (("f4", D), ("f4", 2)):
        search("nrsa", name, 0, dimension, budget=1)  # takes away the buffers that earlier trials left
        state, evaluations = search("nrsa", name, 0, dimension)
        share = allocated_bytes(state.archive) / evaluations / (12 * dimension + 64)
        rows.append(
            ratio_row(f"archive bytes an evaluation / (12·D + 64), {name}, D = {dimension}", share, most=1)
        )

    def easy(budget, seed):
        return ours("nrsa", "f1", seed, budget=budget, target=100.0)

    modest, vast = medians([partial(easy, BUDGET), partial(easy, 10**9)], 21)
    rows.append(ratio_row("time to an easy target, budget 10⁹ / budget 40,000", vast / modest, most=1.5))
    yield RATIOS, rows
