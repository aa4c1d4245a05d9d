"""Two meshes in CalculiX: the shipped tapered beam, with its levels and on the fine mesh alone

The search with levels has the config's budget. The other one runs until its beam is as light, to within 0.1%.
This needs ccx. The coarse mesh understates the stress. The times are from a busy machine, so their ratios are
rough.
"""

import csv
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml
from harness import OURS

from nrsa_cli.config.config_file import find_config

PRACTICE = UNSEEN = {"tapered-beam": None}
SEEDS, BUDGET, LONG_BUDGET = 3, 18, 60
WITH_LEVELS = f"{OURS} with levels"


def searched(config, folder):
    """Returns the wall time, and the rows of evaluations.csv."""
    (folder / "beam.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    started = time.perf_counter()
    command = [sys.executable, "-m", "nrsa_cli", "run", "beam.yaml", "--quiet"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    seconds = time.perf_counter() - started
    with (folder / "results/beam/evaluations.csv").open(newline="") as file:
        return seconds, list(csv.DictReader(file))


def run(method, name, seed, target):
    shipped = Path(find_config(name))
    config = yaml.safe_load(shipped.read_text()) | {"seed": seed, "target": target, "budget": BUDGET}
    function = config["function"]
    if method != WITH_LEVELS:
        function["variables"]["cells"] = [function.pop("levels")["fine"]["cells"]]
        config["budget"] = LONG_BUDGET
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(shipped.with_name(function["templates"]["beam.inp"]), folder)
        seconds, calls = searched(config, Path(folder))
    fine = [call for call in calls if call.get("level", "fine") == "fine"]
    limits = function["constraints"].items()
    feasible = [
        float(call["value"]) for call in fine if all(float(call[name]) <= one["max"] for name, one in limits)
    ]
    return {"seconds": seconds, "fine": len(fine), "coarse": len(calls) - len(fine), "mass": min(feasible)}


def tables(problems, runs):
    for name in problems:
        rows = []
        for seed in range(SEEDS):
            ours = runs(run, WITH_LEVELS, name, seed, None)
            target = round(1.001 * ours["mass"], 5)
            plain = runs(run, OURS, name, seed, target)
            rows.append(
                {
                    "seed": seed,
                    "with levels: mass": f"{ours['mass']:.4f}",
                    "fine calls": ours["fine"],
                    "coarse calls": ours["coarse"],
                    "without: mass": f"{plain['mass']:.4f}",
                    "calls": plain["fine"],
                    "wall time with / without": f"{ours['seconds'] / plain['seconds']:.2f}",
                }
            )
        yield rows
