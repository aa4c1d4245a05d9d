"""Every point that `nrsa-model` asks for, under each kind of goal and on each kind of space.

Another BLAS rounds otherwise, and a search makes such a difference grow. So each search here ends before its
path turns on that. To try a new one, set OPENBLAS_CORETYPE to Nehalem, Sandybridge and Haswell in turn.

Add a new search's points with `python tests/algorithms/test_points.py`. An entry that exists may be removed
and written again only if its path was wrong, or if `path_version` rises, as `test_paths.py` describes.
"""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nrsa_cli import Optimizer, minimize

PINS = Path(__file__).parent.parent / "fixtures/points.json"
TOLERANCE = 2e-4  # the ranges are about 3 wide
PLANE = {"x": (-1, 2), "y": (-1, 2)}
MIXED = {
    "x": {"low": 0.1, "high": 3, "log": True},
    "n": {"low": 1, "high": 9, "type": "int"},
    "k": ["a", "b"],
}
FINNED = {**PLANE, "fins": [True, False], "height": {"low": 1, "high": 4, "when": "fins"}}
STOCK = pd.DataFrame({"x": np.arange(80) * 37 % 101 / 40 - 0.8, "y": np.arange(80) * 23 % 83 / 30 - 0.9})
LEVELS = {"coarse": {"cells": 3, "cost": 0.2}, "fine": {"cells": 50}}
THREE_LEVELS = {
    "rough": {"cells": 2, "cost": 0.1},
    "coarse": {"cells": 6, "cost": 0.3},
    "fine": {"cells": 50},
}
CASES = {"light": {"load": 0.5}, "heavy": {"load": 1.5}}
LIMITED = {"objective": "cost", "constraints": {"stress": {"max": 1.2}}}
FRONT = {"objectives": {"cost": "min", "stress": "min"}}


def wavy(x, y):
    return (x - 0.3) ** 2 + 2 * (y - 0.8) ** 2 + 0.4 * x * y + 0.5 * math.sin(3 * x + y)


def hill(x, y):
    return 3 - wavy(y, x)


def brittle(x, y):
    return math.nan if x + y > 1.6 else wavy(x, y)


def part(x, y, load=1.0, cells=math.inf):
    stress = load * ((x - 1.4) ** 2 + 0.7 * (y - 0.2) ** 2) + 0.1 * math.cos(2 * y) - 0.3 / cells
    return {
        "cost": wavy(x, y) + (x - 0.5 * y) / cells + 0.2 * load * y,
        "stress": stress,
        "span": x - 0.4 * y * y,
    }


def mixed(x, n, k):
    return math.log(x / 0.7) ** 2 + 0.13 * (n - 4.3) ** 2 + 0.1 * x * n + 0.6 * (k == "a")


def finned(x, y, fins, height):
    return wavy(x, y) + (1 / height + 0.2 * height * (1 + x * x) if fins else 1.3)


def misfit(x, y, cells=math.inf):
    return (x + 1) * np.exp(-(y + 0.3 / cells) * np.arange(6) / 3) - [2.1, 1.6, 1.3, 0.8, 0.7, 0.5]


def shaky(x, y, seed):
    return wavy(x, y) + np.random.default_rng(seed).normal(0, 0.2)


def shaky_part(x, y, seed):
    rng = np.random.default_rng(seed)
    return {name: value + rng.normal(0, 0.1) for name, value in part(x, y).items()}


# The function, its variables, the budget and further keys. The initial design has 2·D + 1 points.
SEARCHES = {
    "a minimum": (wavy, PLANE, 40, {}),
    "a maximum": (hill, PLANE, 40, {"maximize": True}),
    "failed calls": (brittle, PLANE, 28, {}),
    "mixed variables": (mixed, MIXED, 24, {}),
    "round values": (part, PLANE, 40, LIMITED | {"resolution": "1%"}),
    "constraints": (part, PLANE, 30, LIMITED),
    "an equality": (
        part,
        PLANE,
        20,
        {"objective": "cost", "constraints": {"span": {"equals": 0.5, "within": 0.01}}},
    ),
    "a front": (part, PLANE, 40, FRONT),
    "a constrained front of three": (
        part,
        PLANE,
        40,
        {"objectives": {"cost": "min", "stress": "min", "span": "max"}, "constraints": {"cost": {"max": 4}}},
    ),
    "a fit": (misfit, PLANE, 40, {"residuals": True}),
    "noise": (shaky, PLANE, 40, {"noisy": True}),
    "noise and constraints": (shaky_part, PLANE, 40, LIMITED | {"noisy": True}),
    "a noisy front": (shaky_part, PLANE, 40, FRONT | {"noisy": True}),
    "levels": (part, PLANE, 18, {"objective": "cost", "levels": LEVELS}),
    "three levels and constraints": (part, PLANE, 14, LIMITED | {"levels": THREE_LEVELS}),
    "levels and a front": (part, PLANE, 14, FRONT | {"levels": LEVELS}),
    "levels and a fit": (misfit, PLANE, 7, {"residuals": True, "levels": LEVELS}),
    "candidates": (part, PLANE, 40, LIMITED | {"candidates": STOCK}),
    "candidates and a front": (part, PLANE, 40, FRONT | {"candidates": STOCK}),
    "candidates and noise": (shaky, PLANE, 40, {"noisy": True, "candidates": STOCK}),
    "the worst of cases": (part, PLANE, 28, LIMITED | {"cases": CASES}),
    "the mean of cases": (part, PLANE, 30, {"objective": "cost", "cases": CASES, "combine": "mean"}),
    "rules": (wavy, PLANE, 26, {"rules": ["x + y <= 0.6", "x * x < y + 1.5"]}),
    "an equality among the rules": (finned, FINNED, 40, {"rules": ["x + y == 1"]}),
    "conditions": (finned, FINNED, 40, {}),
}
IN_BATCHES = "batches that are told out of order"


def points_of(name):
    """A row for each point, with its level if it has one, and a last row for the answer."""
    function, variables, budget, keys = SEARCHES[name]
    result = minimize(function, variables, "nrsa-model", budget=budget, seed=0, **keys)
    history = result.history[[*variables, *(["level"] if "levels" in keys else [])]]
    points = history.astype(object).where(history.notna(), None).to_numpy().tolist()
    return [*points, list(result.x.values())]


def points_in_batches():
    optimizer, points = Optimizer(PLANE, "nrsa-model", seed=0, **LIMITED), []
    for _ in range(10):
        batch = [optimizer.ask() for _ in range(3)]
        for point in reversed(batch):
            optimizer.tell(point, part(**point))
        points += [list(point.values()) for point in batch]
    return points


def pinned(name):
    return [pytest.approx(point, abs=TOLERANCE) for point in json.loads(PINS.read_text())[name]]


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_asks_for_its_pinned_points_and_gives_its_pinned_answer(name):
    assert points_of(name) == pinned(name)


def test_a_search_with_pending_points_asks_for_its_pinned_points():
    assert points_in_batches() == pinned(IN_BATCHES)


def rounded(points):
    return [[round(value, 6) if isinstance(value, float) else value for value in point] for point in points]


if __name__ == "__main__":
    pins = json.loads(PINS.read_text())
    pins |= {name: rounded(points_of(name)) for name in SEARCHES if name not in pins}
    pins.setdefault(IN_BATCHES, rounded(points_in_batches()))
    entries = (f"{json.dumps(name)}: {json.dumps(points)}" for name, points in pins.items())
    PINS.write_text("{\n" + ",\n".join(entries) + "\n}\n")
