"""The share of runs that nrsa-model wins against optimizers that nrsa does not wrap. See `make rivals`.

A repeated point costs no algorithm a call. Each rival handles constraints in its own way, and restarts when
it ends. DYCORS is pySOT's, with a cubic radial basis function. Optuna's Gaussian process takes minutes a run,
so it has only the runs on instance 1 with D at most 5.
"""

import csv
import json
import math
import os
import sys
from collections import defaultdict
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from rivals import Counter, ranks_of
from tabulate import tabulate

from nrsa_cli.config.config_file import find_config, read_config
from nrsa_cli.config.expansion import expand
from nrsa_cli.experiment.benchmark_trials import BenchmarkTrials

CONTESTS = {
    "compare-few": ["DYCORS", "Optuna's GP"],
    "compare-mixed": ["DYCORS", "Optuna's GP"],
    "compare-constrained": ["NOMAD"],
}
SAME = 1e-8  # values that are this near, in proportion to their size or to 1, are a tie


def is_included(rival, cell):
    """The Gaussian process takes minutes a run, so it meets the smaller problems only."""
    return rival != "Optuna's GP" or (cell.dimension <= 5 and cell.instance == 1)


def rival_best(rival, cell, trial, longest, cache):
    """Infinite if it found no feasible point. Only DYCORS plans by its budget; the others run once."""
    budget = cell.budget if rival == "DYCORS" else longest
    path = cache / f"{rival[:6]}-{cell.function.name}-{cell.dimension}-{cell.instance}-{trial}-{budget}.json"
    if not path.exists():
        counter = Counter(BenchmarkTrials(cell).load_function(trial).at, cell.space, cell.goal, budget)
        path.write_text(json.dumps(ranks_of(rival, counter, cell.trial_seed(trial))))
    violation, value = min(json.loads(path.read_text())[: cell.budget])
    return math.inf if violation else value


def our_best(folder):
    best = {}
    with (folder / "trials.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            key = [
                row[name] for name in ("algorithm", "function", "dimension", "instance", "budget", "trial")
            ]
            best[tuple(key)] = math.inf if row.get("feasible") == "false" else float(row["best_fitness"])
    return best


def points_won(ours, theirs):
    return 0.5 if math.isclose(ours, theirs, rel_tol=SAME / 1000, abs_tol=SAME) else float(ours < theirs)


def contest(name, out):
    cells = [cell for cell in expand(read_config(find_config(name))).cells if cell.method == "nrsa-model"]
    longest, shares = max(cell.budget // cell.dimension for cell in cells), defaultdict(list)
    theirs = {
        (rival, number, trial): rival_best(rival, cell, trial, longest * cell.dimension, out / "rivals")
        for rival in CONTESTS[name]
        for number, cell in enumerate(cells)
        for trial in range(cell.trials * is_included(rival, cell))
    }
    ours = our_best(out / name) if (out / name).exists() else {}
    for (rival, number, trial), value in theirs.items() if ours else ():
        cell = cells[number]
        key = cell.label, cell.function.name, cell.dimension, cell.instance or "", cell.budget, trial
        shares[rival, cell.budget // cell.dimension].append(points_won(ours[tuple(map(str, key))], value))
    for (rival, calls), won in shares.items():
        yield name, f"{calls}·D", rival, len(won), f"{sum(won) / len(won):.0%}"


if __name__ == "__main__":
    out = Path(sys.argv[1])
    (out / "rivals").mkdir(parents=True, exist_ok=True)
    rows = [row for name in CONTESTS for row in contest(name, out)]
    print(tabulate(rows, ["problems", "calls", "against", "runs", "share won"], "github"))
