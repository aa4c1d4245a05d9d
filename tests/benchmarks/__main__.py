"""`make bench`: measures nrsa and its peers in turn. `make bench ONLY="kernels growth"` runs those parts."""

import os
import platform
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

import asking  # noqa: E402
import commands  # noqa: E402
import goals  # noqa: E402
import logs  # noqa: E402
import rosenbrock  # noqa: E402
import searches  # noqa: E402
from tabulate import tabulate  # noqa: E402

from nrsa_cli.algorithms.registry import library_version  # noqa: E402
from nrsa_cli.common.machine import processor  # noqa: E402

PARTS = {
    "kernels": searches.kernels,
    "rosenbrock": rosenbrock.split,
    "python": searches.python_objective,
    "growth": searches.growth,
    "startup": commands.startup,
    "runner": commands.runner,
    "own": commands.own_algorithm,
    "scale": commands.scale,
    "logged": logs.logged_call,
    "parallel": logs.parallel,
    "long": logs.long_logs,
    "known": logs.many_known,
    "model": logs.model,
    "goals": goals.goals,
    "reading": goals.reading,
    "predicting": asking.predicting,
}

versions = ", ".join(f"{name} {library_version(name)}" for name in ("numba", "pygmo", "scipy", "cma"))
print(f"{processor()}, Python {platform.python_version()}, {versions}")
for name in sys.argv[1:] or PARTS:
    for headings, rows in PARTS[name]():
        print(f"\n{tabulate(rows, headings, 'github', disable_numparse=True)}", flush=True)
