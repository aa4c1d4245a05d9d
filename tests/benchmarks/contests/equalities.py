"""Equalities on outputs: runs that meet 0.05% within 30·D calls, and that are then within 1% of the optimum

The problems are numbered as by Hock and Schittkowski (1981), with bounds added where they have none.
"""

import itertools
import math

from harness import OURS, share

from nrsa_cli import minimize

# Each has a function that gives the objective and the equalities' left sides, their right sides, bounds, and
# the optimum.
PRACTICE = {
    "circle": (lambda a, b: (a + b + 3, a * a + b * b), [2], [(-2, 2.5)] * 2, 1),
    "hs7": (
        lambda a, b: (math.log(1 + a * a) - b, (1 + a * a) ** 2 + b * b),
        [4],
        [(-2, 3)] * 2,
        -math.sqrt(3),
    ),
    "can": (
        lambda r, h: (2 * math.pi * r * (r + h), math.pi * r * r * h),
        [330],
        [(1, 10), (1, 20)],
        264.357,
    ),
    "hs42": (
        lambda a, b, c, d: ((a - 1) ** 2 + (b - 2) ** 2 + (c - 3) ** 2 + (d - 4) ** 2, a, c * c + d * d),
        [2, 2],
        [(-1, 4)] * 4,
        28 - 10 * math.sqrt(2),
    ),
}
UNSEEN = {
    "hs27": (
        lambda a, b, c: (0.01 * (a - 1) ** 2 + (b - a * a) ** 2, a + c * c),
        [-1],
        [(-3, 2.5)] * 3,
        0.04,
    ),
    "hs41": (
        lambda a, b, c, d: (2 - a * b * c, a + 2 * b + 2 * c - d + 1),
        [1],
        [(0, 1)] * 3 + [(0, 2)],
        52 / 27,
    ),
    "hs60": (
        lambda a, b, c: ((a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4, a * (1 + b * b) + c**4),
        [4 + 3 * math.sqrt(2)],
        [(-10, 10)] * 3,
        0.0325682,
    ),
    "hs61": (
        lambda a, b, c: (
            4 * a * a + 2 * b * b + 2 * c * c - 33 * a + 16 * b - 24 * c,
            3 * a - 2 * b * b,
            4 * a - c * c,
        ),
        [7, 11],
        [(0, 10), (-5, 1), (0, 6)],
        -143.646,
    ),
    "hs63": (
        lambda a, b, c: (
            1000 - a * a - 2 * b * b - c * c - a * b - a * c,
            8 * a + 14 * b + 7 * c,
            a * a + b * b + c * c,
        ),
        [56, 25],
        [(0, 5)] * 3,
        961.715,
    ),
    "hs79": (
        lambda a, b, c, d, e: (
            (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4,
            a + b * b + c**3,
            b - c * c + d,
            a * e,
        ),
        [2 + 3 * math.sqrt(2), 2 * math.sqrt(2) - 2, 2],
        [(0, 3)] * 5,
        0.0787768,
    ),
}


def run(method, name, seed):
    function, wanted, bounds, _ = (PRACTICE | UNSEEN)[name]
    names = ["f", *(f"h{number}" for number in range(len(wanted)))]
    limits = {
        name: {"equals": value, "within": "0.05%"} for name, value in zip(names[1:], wanted, strict=True)
    }
    found = minimize(
        lambda x: dict(zip(names, function(*x), strict=True)),
        bounds,
        method,
        budget=30 * len(bounds),
        seed=seed,
        objective="f",
        constraints=limits,
    )
    return found.fun if found.feasible else math.inf


def tables(problems, runs):
    keys, rows = list(itertools.product(problems, range(5))), []
    for method in (OURS, "cobyqa"):
        gaps = [(runs(run, method, *key) - problems[key[0]][3]) / abs(problems[key[0]][3]) for key in keys]
        met, near = share(gap < math.inf for gap in gaps), share(gap < 0.01 for gap in gaps)
        rows.append({"search": method, "runs": len(keys), "met": met, "met, and near the optimum": near})
    yield rows
