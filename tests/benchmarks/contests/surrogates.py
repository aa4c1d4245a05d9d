"""The study's model: its Sobol indices against a sparse polynomial chaos, and how often its intervals hold

It runs `explore` with ten seeds. A run's error is the largest error in any variable's total index. The rival
is OpenTURNS's expansion on the same calls, and coverage is that of 1,000 new uniform points. The 13 practice
functions include kinks and a resonance, on which the model does worse. Two settings are tuned on this table:
the size of the sample for the indices, and the least width of an interval.
"""

import itertools
import tempfile
import warnings

import numpy as np
from harness import OURS
from response_surfaces import PRACTICE, UNSEEN
from scipy import stats

from nrsa_cli import Study, minimize

SEEDS, NEW_POINTS = 10, 1000


def budget_of(name):
    return 100 if name == "Ishigami" else 10 * len((PRACTICE | UNSEEN)[name][1])


def true_totals(function, bounds):
    ranges = [stats.uniform(low, high - low) for low, high in bounds]
    return stats.sobol_indices(func=lambda x: function(*x), n=2**15, dists=ranges, rng=1).total_order


def studied(name, seed, algorithm):
    function, bounds = (PRACTICE | UNSEEN)[name]
    with tempfile.TemporaryDirectory() as folder:
        minimize(lambda x: function(*x), bounds, algorithm, budget=budget_of(name), seed=seed, log=folder)
        return Study.open(folder)


def ours(_method, name, seed, algorithm):
    (function, bounds), study = (PRACTICE | UNSEEN)[name], studied(name, seed, algorithm)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found, true = study.sensitivity(), true_totals(function, bounds)
    points = np.random.default_rng([seed, 7]).uniform(*np.transpose(bounds), (NEW_POINTS, len(bounds)))
    predicted, values = study.predict(points), function(*points.T)
    slack = 1e-4  # the error of the true indices
    return {
        "error": np.abs(found["total"] - true).max(),
        "index held": np.mean((found["total_low"] <= true + slack) & (true - slack <= found["total_high"])),
        "value held": np.mean((predicted["value_low"] <= values) & (values <= predicted["value_high"])),
        "warned": any("explore" in str(one.message) for one in caught),
        "points": study.calls[list(found["variable"])].to_numpy().tolist(),
    }


def chaos_totals(points, values, bounds):
    """OpenTURNS's least-angle regression, at the degree with the least corrected leave-one-out error."""
    import openturns as ot

    ranges = [ot.Uniform(*map(float, ends)) for ends in bounds]
    order = ot.HyperbolicAnisotropicEnumerateFunction(len(bounds), 0.75)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(bounds), order)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    fits = []
    for degree in range(1, 13):
        if (size := order.getBasisSizeFromTotalDegree(degree)) > 1000:
            break
        strategies = ot.FixedStrategy(basis, size), ot.LeastSquaresStrategy(selection)
        chaos = ot.FunctionalChaosAlgorithm(
            points, values[:, None], ot.JointDistribution(ranges), *strategies
        )
        chaos.run()
        fits.append((min(chaos.getResult().getErrorHistory()), degree, chaos.getResult()))
    indices = ot.FunctionalChaosSobolIndices(min(fits)[2])
    return [indices.getSobolTotalIndex(axis) for axis in range(len(bounds))]


def tables(problems, runs):
    found = {
        (name, algorithm): [runs(ours, f"{OURS} surrogate", name, seed, algorithm) for seed in range(SEEDS)]
        for name, algorithm in itertools.product(problems, ("explore", OURS))
    }

    def chaos(_method, name, seed):
        (function, bounds), points = problems[name], np.array(found[name, "explore"][seed]["points"])
        return np.abs(chaos_totals(points, function(*points.T), bounds) - true_totals(function, bounds)).max()

    def spread(values, form):
        return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"

    def mean(name, algorithm, key):
        return f"{np.mean([one[key] for one in found[name, algorithm]]):.0%}"

    yield [
        {
            "function": name,
            "calls": budget_of(name),
            "largest error in a total index": spread([one["error"] for one in found[name, "explore"]], ".4f"),
            "polynomial chaos": spread([runs(chaos, "chaos", name, seed) for seed in range(SEEDS)], ".4f"),
        }
        for name in problems
    ]
    yield [
        {
            "function": name,
            "after": algorithm,
            "new points covered": mean(name, algorithm, "value held"),
            "in single runs": spread([one["value held"] for one in found[name, algorithm]], ".0%"),
            "total indices covered": mean(name, algorithm, "index held"),
            "told to explore": mean(name, algorithm, "warned"),
        }
        for algorithm, name in itertools.product(("explore", OURS), problems)
    ]
