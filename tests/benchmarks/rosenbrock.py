"""Where NrSA's time goes on Rosenbrock's function, beside pagmo's whole step.

The parts are too short for a clock, so each is a difference. The formula is timed alone, and the walk without
the archive. The descent is the cost of making each one a second time, and the insertion is what is left.
"""

from functools import partial

from searches import BUDGET, D, objective_alone, pagmo
from timing import medians

from nrsa_cli.algorithms import archive
from nrsa_cli.algorithms.archive import grow_archive, recycle_archive
from nrsa_cli.algorithms.compiled import neighbours
from nrsa_cli.algorithms.compiled.jit import entry_point
from nrsa_cli.algorithms.compiled.rng import below
from nrsa_cli.algorithms.compiled.steps import observe, propose
from nrsa_cli.algorithms.drivers.stepwise import new_state, variant
from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.algorithms.sa import has_started
from nrsa_cli.problems.catalogue import benchmark_space, find_benchmark
from nrsa_cli.problems.paper_functions import evaluate, paper_function
from nrsa_cli.problems.space import axes_of


def _steps(state, formula, _point, _rng):
    for _ in range(BUDGET):
        propose(state)
        observe(state, evaluate(formula, state.point))
    return 0


def _steps_with_a_second_descent(state, formula, point, rng):
    total, tree, home = 0, state.archive, state.home
    for _ in range(BUDGET):
        if has_started(state.schedule):
            for i in range(len(rng)):
                rng[i] = state.rng[i]
            move = below(rng, 2 * state.dimension)  # the one that `propose` will draw
            axis, node = move >> 1, tree.bookmarks[move]
            archive.copy_part(point, 0, home.point, 0, len(point))
            point[axis] = min(max(point[axis] + 2 * (move & 1) - 1, 0), tree.top[axis])
            if node < 0:
                node = tree.bookmarks[-1]
                if not home.box[axis] <= point[axis] <= home.box[len(point) + axis]:
                    node = neighbours._climb(tree.nodes, node, axis, home.point[axis], move & 1)
            total += archive._descend(tree.nodes, node, point)[1]
        propose(state)
        observe(state, evaluate(formula, state.point))
    return total


def _contender(steps, **params):
    params = ALGORITHMS["nrsa"].resolve(params)
    algorithm, axes = (
        ALGORITHMS["nrsa"].as_set_by(params),
        axes_of(benchmark_space(find_benchmark("f5"), D), 100),
    )

    def trial(seed):
        state = new_state(algorithm, axes, params, seed, None)
        while algorithm.has_archive and len(state.archive.nodes) < BUDGET + 2:
            grow_archive(state.archive)
        indices = state.point.copy()
        arguments = state, paper_function(axes, 5, seed, True), indices, state.rng.copy()
        entry_point(steps, variant(state), *arguments)(*arguments)
        if algorithm.has_archive:
            recycle_archive(state.archive)
        return BUDGET

    return trial


def split():
    contenders = [
        partial(pagmo, "rosenbrock"),
        objective_alone("rosenbrock", True),
        _contender(_steps, archive=False),
    ]
    contenders += [_contender(_steps), _contender(_steps_with_a_second_descent)]
    theirs, formula, walk, whole, doubled = medians(contenders, 41)
    parts = {
        "the formula": formula,
        "the walk: drawing, accepting and cooling": walk - formula,
        "the descent": doubled - whole,
        "the insertion, with clamping and pruning": 2 * whole - doubled - walk,
        "NrSA's whole step": whole,
        "pagmo's whole step": theirs,
    }
    yield (
        ["Rosenbrock, D = 30", "ns", "/ pagmo"],
        [[name, f"{t * 1e9:.0f}", f"{t / theirs:.2f}"] for name, t in parts.items()],
    )
