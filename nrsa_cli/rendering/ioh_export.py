"""Writes convergence data in IOHprofiler's format, for IOHanalyzer and iohinspector."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from nrsa_cli.analysis.results import Results, natural
from nrsa_cli.analysis.samples import with_scores
from nrsa_cli.errors import InputError
from nrsa_cli.storage import vocabulary

_FORMAT_VERSION = "0.3.18"  # of the ioh package, whose layout this is
_NUMBERED = {r"bbob-(\d+)": 0, r"f(\d+)": 100, r"f(\d+)-shifted": 200}  # so that ids do not clash
_FIRST_OWN_ID = 1001


def ioh_files(results: Results) -> Iterator[tuple[str, str]]:
    """Each file's relative path and text. As in ioh's own logs, y is the error where the optimum is known."""
    curves = results.read(vocabulary.CONVERGENCE, ["trial", "evaluations", "best_fitness"])
    solved = results.read_with_points(vocabulary.SOLUTIONS, ["trial", "best_fitness"])
    if curves is None or solved is None or curves.empty:
        raise InputError(
            f"{results.folder}: there is no {vocabulary.CONVERGENCE} to export. Run the experiment."
        )
    curves = with_scores(curves if "error" in curves else curves.assign(error=float("nan")))
    solutions, variables = solved[0], solved[1].to_numpy()
    rows = solutions.groupby(results.keys).indices
    points = {key: [x for x in variables[row[0]].tolist() if x == x] for key, row in rows.items()}
    ids = _function_ids(curves["function"].unique())
    # A shorter budget's runs are the beginnings of a longer one's, and would count twice.
    curves = curves[
        curves["budget"] == curves.groupby(["function", "dimension", "algorithm"])["budget"].transform("max")
    ]
    for number, (name, own) in enumerate(_series(results, curves), 1):
        folder = f"{number}-{_safe(name)}"
        for function, runs in own.groupby("function", sort=False):
            stem, scenarios = f"f{ids[function]}_{_safe(function)}", []
            for dimension, cell in runs.groupby("dimension"):
                path = f"data_{stem}/IOHprofiler_f{ids[function]}_DIM{dimension}.dat"
                text, summaries = _runs(cell, results.keys, points)
                scenarios.append({"dimension": int(dimension), "path": path, "runs": summaries})
                yield f"{folder}/{path}", text
            description = {
                "version": _FORMAT_VERSION,
                "suite": "BBOB" if ids[function] < 100 else "nrsa",
                "function_id": ids[function],
                "function_name": function,
                "maximization": bool(runs["goal"].iloc[0] == "max"),
                "algorithm": {"name": name, "info": str(runs["method"].iloc[0])},
                "attributes": ["evaluations", "raw_y"],
                "scenarios": scenarios,
            }
            yield f"{folder}/IOHprofiler_{stem}.json", json.dumps(description) + "\n"


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9-]+", "_", name)[:60]


def _function_ids(names: Any) -> dict[str, int]:
    ids = {name: _FIRST_OWN_ID + i for i, name in enumerate(sorted(names, key=natural))}
    for name in names:
        for pattern, first in _NUMBERED.items():
            if (match := re.fullmatch(pattern, name)) and int(match[1]) < 100:
                ids[name] = first + int(match[1])
    return ids


def _series(results: Results, curves: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for label, swept in results.swept.items():
        for key, own in curves[curves["algorithm"] == label].groupby(["algorithm", *swept], sort=False):
            yield (
                " ".join([label, *(f"{name}={value}" for name, value in zip(swept, key[1:], strict=True))]),
                own,
            )


def _runs(cell: pd.DataFrame, keys: list[str], points: dict[Any, list[float]]) -> tuple[str, list[Any]]:
    lines, summaries = [], []
    for key, run in cell.groupby(keys):
        history = sorted(zip(run["evaluations"].astype(int).tolist(), run["score"].tolist(), strict=True))
        if history[0][0] > 1:  # readers take the first evaluation for the start of a run
            history.insert(0, (1, -1e308 if run["goal"].iloc[0] == "max" else 1e308))
        changes = [
            now for now, before in zip(history, [(0, None), *history], strict=False) if now[1] != before[1]
        ]
        lines += [
            "evaluations raw_y",
            *(f"{count} {y!r}" for count, y in dict([*changes, history[-1]]).items()),
        ]
        best = {"evals": changes[-1][0], "y": changes[-1][1], "x": points.get(key, [])}
        summaries.append(
            {"instance": int(run["instance"].iloc[0]) or 1, "evals": history[-1][0], "best": best}
        )
    return "\n".join(lines) + "\n", summaries
