"""A seed gives the same points in every release, and stored trials count on that.

If one of these fails and the change is meant, raise the algorithm's `path_version` in the registry, and add
the new version's entry with `python tests/optimizers/test_paths.py`. Never change an entry that exists.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from nrsa_cli import minimize
from nrsa_cli.optimizers.registry import ALGORITHMS, STEPS
from nrsa_cli.plan import library_version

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
    assert path(method) == pytest.approx(pinned["values"], rel=1e-12 if algorithm.form == STEPS else 1e-4)


if __name__ == "__main__":
    pins = json.loads(PINS.read_text())
    for name, algorithm in ALGORITHMS.items():
        pins.setdefault(name_of(algorithm), {"library": library_of(algorithm), "values": path(name)})
    PINS.write_text(
        "{\n" + ",\n".join(f"{json.dumps(name)}: {json.dumps(pin)}" for name, pin in pins.items()) + "\n}\n"
    )
