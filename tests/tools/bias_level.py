"""Counts how often `--table bias` flags each algorithm, over experiments with other seeds and other moves.

Usage: bias_level.py EXPERIMENTS. Only `solve` below is biased, so the others show the test's true level.
"""

import io
import sys
import tempfile
from pathlib import Path

import pandas as pd
import yaml
from click.testing import CliRunner

from nrsa_cli.cli.main import nrsa

SHRINKER = '''
def solve(problem, rng):
    """Samples the box, which shrinks toward its centre whatever the values are."""
    centre, half = (problem.upper + problem.lower) / 2, (problem.upper - problem.lower) / 2
    while True:
        problem(rng.uniform(centre - half, centre + half))
        half = 0.98 * half
'''
ALGORITHMS = [{"python": "shrinker.py:solve", "label": "shrinker"}, "random", "cma-es"]
FUNCTIONS = ["sphere", "rastrigin"]


def verdicts(folder, seed, algorithms=ALGORITHMS, functions=FUNCTIONS):
    """Runs one experiment in `folder`, and returns its table `bias`."""
    moved = [f"{name}-{form}" for name in functions for form in ("shifted", "offgrid")]
    groups = [{"function": functions}, {"function": moved, "instance": seed + 1}]
    config = {"algorithm": algorithms, "dimension": 5, "budget": 400, "trials": 6, "groups": groups}
    (folder / "shrinker.py").write_text(SHRINKER)
    (folder / "moves.yaml").write_text(yaml.safe_dump(config))
    _nrsa("run", folder / "moves.yaml", "--seed", seed, "--jobs", 1, "--out", folder)
    return pd.read_csv(io.StringIO(_nrsa("report", folder / "moves", "--table", "bias", "--format", "csv")))


def _nrsa(*arguments):
    done = CliRunner().invoke(nrsa, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        tables = {seed: verdicts(Path(folder), seed) for seed in range(int(sys.argv[1]))}
    found = pd.concat(tables, names=["seed"])
    print(found.groupby(["algorithm", "seed"])["significant"].any().groupby("algorithm").agg(["sum", "size"]))
    print(found.groupby(["algorithm", "move"])["ratio"].describe())
