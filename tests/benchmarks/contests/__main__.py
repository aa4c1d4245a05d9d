"""nrsa-model against specialists, for each kind of goal. See `make contests` and docs/benchmarks.md.

python tests/benchmarks/contests FOLDER [--practice] [CONTEST]...

Each contest has practice problems, on which the search was developed, and others, on which it is judged.
"""

import os
import sys
from importlib import import_module
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
CONTESTS = (
    "grids",
    "equalities",
    "conditions",
    "fronts",
    "fits",
    "errors",
    "noise",
    "noisy_fronts",
    "statements",
    "surrogates",
    "outlook",
    "levels",
    "meshes",
)

if __name__ == "__main__":
    from harness import Runs
    from tabulate import tabulate

    folder, *words = sys.argv[1:]
    names = [word for word in words if not word.startswith("--")]
    for name in names or CONTESTS:
        contest = import_module(name)
        problems = contest.PRACTICE if "--practice" in words else contest.UNSEEN
        print(f"## {contest.__doc__.strip()}\n\nProblems: {', '.join(problems)}.\n")
        for rows in contest.tables(problems, Runs(Path(folder) / name)):
            print(tabulate(rows, "keys", "github"), end="\n\n", flush=True)
