"""A seed gives the same points in every release, and stored trials count on that.

If one of these fails and the change is meant, raise the algorithm's `path_version` in the registry, and add
the new version's entry with `python tests/algorithms/test_paths.py`. Never change an entry that exists.
"""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest

from nrsa_cli import minimize
from nrsa_cli.algorithms.registry import ALGORITHMS, STEPS, library_version

PINS = Path(__file__).parent.parent / "fixtures/paths.json"
MIXED = {"r": (0.1, 2.0), "n": {"low": 1, "high": 12, "type": "int"}, "k": ["a", "b", "c"]}


def mixed(r, n, k):
    return math.nan if n == 7 else (r - 0.7) ** 2 + abs(n - 5) + "bac".index(k)


def rugged(x):
    return float(sum(v * v - 10 * math.cos(2 * math.pi * v) for v in x))


def path(method):
    """Some values along four searches. Those that use BLAS are short, since its last digits vary and grow."""
    budget, values = 1500 if ALGORITHMS[method].form == STEPS else 14, []
    for seed in (0, 1):
        for function, bounds in ((mixed, MIXED), (rugged, [(-5.12, 4)] * 4)):
            history = minimize(function, bounds, method, budget=budget, seed=seed).history["value"].fillna(0)
            values += [float(part.sum()) for part in np.array_split(history.to_numpy(), 3)]
    return values


def two_sided(r, n, k):
    return {"near": mixed(r, n, k), "far": (r - 1.8) ** 2 + n / 4}


def misfit(x):
    return x[0] * np.exp(-x[1] * np.arange(5)) + x[2] - [2.1, 1.3, 0.8, 0.7, 0.5]


def shaky(x, seed):
    return float(x @ x) + np.random.default_rng(seed).normal(0, 0.3)


BOX, FRONT, RULES = [(-1, 3)] * 3, {"near": "min", "far": "min"}, ["x1 + x2 <= 1", "x3 > x1"]
GOALS = {
    "a front": (two_sided, MIXED, "nrsa-model", {"objectives": FRONT}),
    "a fit": (misfit, BOX, "nrsa-model", {"residuals": True}),
    "noise": (shaky, BOX, "nrsa-model", {"noisy": True}),
    "noise without a model": (shaky, BOX, "nrsa-plus", {"noisy": True}),
    "rules": (rugged, BOX, "nrsa-model", {"rules": RULES}),
    "rules without a model": (rugged, BOX, "nrsa", {"rules": RULES}),
    "an equality among the rules": (rugged, BOX, "nrsa-model", {"rules": ["x1 + x2 + x3 == 1"]}),
    "an equality on an output": (
        two_sided,
        MIXED,
        "nrsa-model",
        {"objective": "near", "constraints": {"far": {"equals": 2, "within": 0.05}}},
    ),
}


def path_of_goal(name):
    """Sums of values along a search, and its answer."""
    function, bounds, method, keys = GOALS[name]
    result = minimize(function, bounds, method, budget=20, seed=0, **keys)
    parts = np.array_split(result.history["value"].fillna(0).to_numpy(), 5)
    return [*(float(part.sum()) for part in parts), result.fun]


def name_of_goal(name):
    return f"{name_of(ALGORITHMS[GOALS[name][2]])}, with {name}"


def name_of(algorithm):
    return f"{algorithm.name}, version {algorithm.path_version}"


def library_of(algorithm):
    return algorithm.library and library_version(algorithm.library)


@pytest.mark.parametrize("method", ALGORITHMS)
def test_the_path_is_that_of_its_version(method):
    algorithm = ALGORITHMS[method]
    pinned = json.loads(PINS.read_text())[name_of(algorithm)]
    if pinned["library"] != library_of(algorithm):
        pytest.skip("another version of its library, which the store tells apart by itself")
    if method == "cobyqa" and sys.platform == "win32":
        pytest.skip("SciPy's build for Windows rounds otherwise, and one of these paths turns on that")
    assert path(method) == pytest.approx(pinned["values"], rel=1e-12 if algorithm.form == STEPS else 1e-4)


@pytest.mark.parametrize("name", GOALS)
def test_the_path_for_each_kind_of_goal_is_that_of_its_version(name):
    pinned = json.loads(PINS.read_text())[name_of_goal(name)]
    assert path_of_goal(name) == pytest.approx(pinned["values"], rel=1e-3)


if __name__ == "__main__":
    pins = json.loads(PINS.read_text())
    for name, algorithm in ALGORITHMS.items():
        pins.setdefault(name_of(algorithm), {"library": library_of(algorithm), "values": path(name)})
    for name in GOALS:
        pins.setdefault(name_of_goal(name), {"library": None, "values": path_of_goal(name)})
    PINS.write_text(
        "{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(pin)}" for name, pin in pins.items()) + "\n}\n"
    )
