"""Writes results on BBOB in COCO's format, so that cocopp can compare them with published ones.

Each algorithm gets a folder, with an index file for each function. That names a .dat file for each dimension,
which cocopp reads by targets, and a .tdat file, which it reads by budgets. Here both have every improvement.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from nrsa_cli.errors import InputError
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.experiment.analysis.runs import TrialRun, runs_of
from nrsa_cli.experiment.analysis.samples import SOLVED
from nrsa_cli.experiment.analysis.targets import Runtimes
from nrsa_cli.problems.catalogue import BBOB
from nrsa_cli.report.ioh_export import exporting, runs_by_algorithm, safe_name

_NUMBERS = {entry.name: entry.number for entry in BBOB}
_DIMENSIONS = (2, 3, 5, 10, 20, 40)  # those of COCO's own experiments
_HEADER = (
    "% f evaluations | g evaluations | best noise-free fitness - Fopt ({:.12e}) + sum g_i+ | "
    "measured fitness | best measured fitness or single-digit g-values | x1 | x2...\n"
)


def export_coco(results: Results, output: Path) -> None:
    """Exports an experiment's BBOB functions. A second export replaces the first."""
    runs = runs_of(results)
    others = {
        run.keys["function"] for run in runs if run.keys["function"] not in _NUMBERS or run.keys["is_own"]
    }
    if not (runs := [run for run in runs if run.keys["function"] not in others and run.history]):
        raise InputError(
            f"{results.folder}: COCO's format is for bbob-1 to bbob-24, and no trial has finished on those. "
            "For other functions, use --format ioh."
        )
    if others:
        results.warn(f"Left out, as they are not among bbob-1 to bbob-24: {', '.join(sorted(others))}.")
    if unusual := sorted({run.keys["dimension"] for run in runs} - set(_DIMENSIONS)):
        results.warn(f"cocopp compares only at D = {_DIMENSIONS}, and not at {', '.join(map(str, unusual))}.")
    runtimes = Runtimes(results)
    if any((target := runtimes.configured(run.keys)) and target.as_error(run.keys) > SOLVED for run in runs):
        results.warn("Trials stopped at the config's target, so cocopp's harder ones show too few successes.")
    with exporting(output, f"{results.name} (coco)") as export:
        export.files = dict(_files(results, runs))


def _files(results: Results, runs: list[TrialRun]) -> Iterator[tuple[str, str]]:
    folders: set[str] = set()
    for name, own in runs_by_algorithm(results, pd.DataFrame([run.keys for run in runs])):
        folder = safe_name(name).strip("_") or "algorithm"  # cocopp's figures show the folder's name
        while folder.lower() in folders:
            folder += "-2"
        folders.add(folder.lower())
        for function, rows in own.groupby("function", sort=False):
            number, index = _NUMBERS[function], []
            for dimension, cell in rows.groupby("dimension"):
                members, stem = (
                    [runs[i] for i in cell.index],
                    f"data_f{number}/bbobexp_f{number}_DIM{dimension}",
                )
                index.append(_entry(name, number, dimension, f"{stem}.dat", members))
                for suffix in ("dat", "tdat"):
                    yield f"{folder}/{stem}.{suffix}", "".join(map(_data, members))
            yield f"{folder}/bbobexp_f{number}.info", "".join(index)


def _entry(name: str, number: int, dimension: int, path: str, runs: list[TrialRun]) -> str:
    """Returns the three lines of an index file on one dimension."""
    label = re.sub(r"[^ A-Za-z0-9()=.,+/_-]", "_", name)  # cocopp evaluates it, and puts it into LaTeX
    ends = (
        f"{run.keys['instance'] or 1}:{run.evaluations}|{run.history[-1][1] - SOLVED:.1e}" for run in runs
    )
    return (
        f"suite = 'bbob', funcId = {number}, DIM = {dimension}, Precision = {SOLVED:.3e}, algId = '{label}', "
        f"logger = 'bbob', data_format = 'bbob-new2'\n% written by nrsa\n{path}, {', '.join(ends)}\n"
    )


def _data(run: TrialRun) -> str:
    optimum = run.keys["best_fitness"] - run.keys["error"]
    errors = {**dict(run.history), run.evaluations: run.history[-1][1]}
    lines = (
        f"{count} 0 {error!r} {optimum + error!r} {optimum + error!r}\n" for count, error in errors.items()
    )
    return _HEADER.format(optimum) + "".join(lines)
