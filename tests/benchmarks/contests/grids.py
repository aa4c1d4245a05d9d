"""Fine grids: how far nrsa-model ends above the optimum at 30·D calls, with `resolution`

No point of a grid is better than the optimum without one, so the gap to the grid's own best is at most this.
"""

import itertools
import math

import numpy as np
from harness import OURS, share

from nrsa_cli import minimize
from nrsa_cli.problems.designs import DESIGNS

PRACTICE = {name: DESIGNS[name] for name in ("spring", "cantilever")}
UNSEEN = {
    name: DESIGNS[name] for name in ("welded-beam", "speed-reducer", "three-bar-truss", "pressure-vessel")
}


def run(method, name, resolution, seed):
    design = DESIGNS[name]
    limits = {f"g{number + 1}": {"max": 0} for number in range(design.constraint_count)}
    keys = {"budget": 30 * len(design.variables), "seed": seed, "resolution": resolution or None}
    found = minimize(design.evaluate, design.variables, method, objective="f", constraints=limits, **keys)
    return found.fun / design.best - 1 if found.feasible else math.inf


def tables(problems, runs):
    rows = []
    for name, resolution in itertools.product(problems, (1e-4, 0)):
        gaps = [runs(run, OURS, name, resolution, seed) for seed in range(10)]
        figures = {"within 0.1%": share(gap < 1e-3 for gap in gaps), "median": f"{np.median(gaps):.4%}"}
        rows.append(
            {
                "problem": name,
                "resolution": "0.01%" if resolution else "none",
                **figures,
                "worst": f"{max(gaps):.3%}",
            }
        )
    yield rows
