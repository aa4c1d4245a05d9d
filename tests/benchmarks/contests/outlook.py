"""Would more calls help? The report's answer, against what more calls then brought

Each search is cut at some numbers of calls. The report on that part is set beside the search at twice the
calls, or with noise at four times. Enough is the gain that the report names, or 1% of a front's hypervolume.
"""

import itertools
import tempfile
from dataclasses import replace
from pathlib import Path

import fronts
import noise
import numpy as np
from harness import OURS, share
from scipy.special import expit

from nrsa_cli import minimize
from nrsa_cli.experiment.analysis.results import read_results
from nrsa_cli.problems.designs import DESIGNS
from nrsa_cli.study.sections.outlook import WORTHWHILE, front_growth, outlook
from nrsa_cli.study.sections.view import StudyView, views_of

SEEDS, CALLS = range(2), (5, 10, 20)


def design(name):
    one = DESIGNS[name]
    limits = {f"g{number + 1}": {"max": 0} for number in range(one.constraint_count)}
    return one.evaluate, one.variables, {"objective": "f", "constraints": limits}


def bbob(number):
    import ioh

    problem = ioh.get_problem(number, 1, 3)
    return lambda **x: problem([*x.values()]), dict.fromkeys("abc", (-5.0, 5.0)), {}


def yields(number):
    """A made-up table of a reaction's yield: four choices, which act alone, in pairs and at random."""
    rng = np.random.default_rng([1, number])
    sizes = rng.permutation([4, 4, 6, 12])
    table = rng.uniform(0.1, 0.5) * rng.standard_normal(sizes)
    for count, size in ((1, 0.7), (2, rng.uniform(0.1, 0.5))):
        for axes in itertools.combinations(range(4), count):
            table += size * rng.standard_normal([sizes[axis] if axis in axes else 1 for axis in range(4)])
    table = 100 * expit(table - 1.5)
    variables = {f"x{axis}": [f"c{level}" for level in range(size)] for axis, size in enumerate(sizes)}
    return lambda **x: table[tuple(int(name[1:]) for name in x.values())], variables, {"maximize": True}


def tuning(number):
    """A made-up table of a learner's error: a flat bowl on a grid, with some luck in each cell."""
    rng = np.random.default_rng([2, number])
    offsets = np.stack(np.meshgrid(*[np.linspace(0, 1, 8)] * 4, indexing="ij"), -1) - rng.random(4)
    bowl = np.square(offsets @ (np.eye(4) + 0.4 * rng.standard_normal((4, 4))) * np.geomspace(2, 0.2, 4)).sum(
        -1
    )
    table = (0.1 + 0.4 * np.tanh(bowl**1.5)) * np.exp(
        10 ** rng.uniform(-2.5, -1.3) * rng.standard_normal(bowl.shape)
    )
    variables = {f"x{axis}": {"low": 0, "high": 7, "type": "int"} for axis in range(4)}
    return lambda **x: table[tuple(x.values())], variables, {}


def front(name):
    problem = fronts.Problem(name, 0)
    keys = {"objectives": dict.fromkeys(problem.objectives, "min"), "constraints": problem.limits}
    return problem.function, problem.specs, keys


def problems_of(designs, numbers, front_names, noisy_names):
    found = {name: (design, name) for name in designs}
    found |= {f"{kind.__name__}-{n}": (kind, n) for kind in (bbob, yields, tuning) for n in numbers}
    found |= {f"front-{name}": (front, name) for name in front_names}
    return found | {f"noisy-{name}": (None, name) for name in noisy_names}


PRACTICE = problems_of(
    ("spring", "cantilever", "three-bar-truss"), range(1, 25, 2), fronts.PRACTICE, noise.PRACTICE
)
UNSEEN = problems_of(
    ("welded-beam", "speed-reducer", "pressure-vessel"), range(2, 25, 2), fronts.UNSEEN, noise.UNSEEN
)


def searched(function, variables, method, **keys):
    with tempfile.TemporaryDirectory() as folder:
        minimize(function, variables, method, log=folder, version="1", **keys)
        (manifest,) = Path(folder).glob("*/manifest.json")
        return views_of(read_results(manifest.parent, print))[0].observations


def cut(observations, count):
    return StudyView(replace(observations, results=observations.results[:count]))


def run(method, name, seed):
    """For each cut, the verdict, and whether twice the calls gained enough."""
    kind, argument = (PRACTICE | UNSEEN)[name]
    function, variables, keys = kind(argument)
    whole = searched(function, variables, method, budget=2 * CALLS[-1] * len(variables), seed=seed, **keys)
    outcomes = []
    for count in (calls * len(variables) for calls in CALLS):
        before, after = cut(whole, count), cut(whole, 2 * count)
        if before.answer is None or not before.answer.feasible:
            continue
        loss = before.answer.score.loss
        if kind is front:
            has_gained = front_growth(after, count) > 0.01
        else:
            has_gained = loss - after.answer.score.loss > WORTHWHILE * before.spread
        outcomes.append([outlook(before, before.answer).split(":")[0].split(".")[0], bool(has_gained)])
    return outcomes


def run_noisy(method, name, seed):
    """The answer's standard error at 10 and at 40 calls for each variable."""
    (_, draw, _), bounds = (noise.PRACTICE | noise.UNSEEN)[name.removeprefix("noisy-")]
    variables = {
        f"x{i}": {"low": low, "high": high, "type": type(low)} for i, (low, high) in enumerate(bounds)
    }
    errors = []
    for calls in (10, 40):
        rng = np.random.default_rng([seed, 5])
        found = minimize(
            lambda rng=rng, **x: draw(np.array([*x.values()], float), rng),
            variables,
            method,
            budget=calls * len(bounds),
            seed=seed,
            noisy=True,
        )
        errors.append(found.fun_error)
    return errors


def verdict_rows(label, outcomes):
    for verdict in sorted({verdict for verdict, _ in outcomes}):
        gains = [gain for said, gain in outcomes if said == verdict]
        yield label | {
            "the report says": verdict,
            "searches": len(gains),
            "twice the calls gained enough": share(gains),
        }


def tables(problems, runs):
    def outcomes(method, kinds, seeds):
        names = [name for name, (kind, _) in problems.items() if kind in kinds]
        return [one for name in names for seed in seeds for one in runs(run, method, name, seed)]

    single = design, bbob, yields, tuning
    groups = [(OURS, kind.__name__, [kind], SEEDS) for kind in single]
    groups += [(OURS, "all four", single, SEEDS), ("nrsa-plus", "all four", single, [0])]
    groups += [(OURS, "fronts", [front], SEEDS)]
    yield [
        row
        for method, label, kinds, seeds in groups
        for row in verdict_rows({"algorithm": method, "problems": label}, outcomes(method, kinds, seeds))
    ]
    rows = []
    for method in (OURS, "nrsa-plus"):
        names = [name for name, (kind, _) in problems.items() if kind is None]
        few, many = np.transpose([runs(run_noisy, method, name, seed) for name in names for seed in SEEDS])
        low, median, high = np.nanquantile(many / few, [0.25, 0.5, 0.75])
        rows.append(
            {
                "algorithm, with noise": method,
                "searches": len(few),
                "error at four times the calls: median": f"{median:.2f}",
                "quartiles": f"{low:.2f} to {high:.2f}",
                "smaller": share(many < few),
            }
        )
    yield rows
