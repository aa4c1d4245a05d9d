"""Reads each finished trial's improvements from the store beside the folder, or else from convergence.csv."""

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nrsa_cli.common import vocabulary
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.analysis.results import PROBLEM, Results
from nrsa_cli.experiment.plan import derived_seed, stream_of
from nrsa_cli.problems.catalogue import OFFGRID, PAPER, SHIFTED
from nrsa_cli.store.connection import FILE
from nrsa_cli.store.store import Store, has_store, out_of

# (evaluation, score); the score is the error if the optimum is known, or else the value
Trajectory = list[tuple[int, float]]

# for these functions, convergence.csv has only checkpoints
_AT_CHECKPOINTS = {entry.name for entry in PAPER + SHIFTED + OFFGRID}


class TrialRun(NamedTuple):
    keys: dict[str, Any]
    evaluations: int
    history: Trajectory
    best_point: list[float]


class _Identity(NamedTuple):
    """The fields by which a row of trials.csv is found in the store."""

    function: str
    seed: int
    evaluations: int


def runs_of(results: Results) -> list[TrialRun]:
    """Returns the runs with the largest budget. Those with a smaller one are only their beginnings."""
    curves = results.read(vocabulary.CONVERGENCE, ["trial", "evaluations", "best_fitness"])
    solved = results.read_with_points(vocabulary.SOLUTIONS, ["trial", "best_fitness"])
    if curves is None or solved is None or results.trials.empty:
        raise InputError(
            f"{results.folder}: there is no {vocabulary.CONVERGENCE} to export. Run the experiment."
        )
    trials = results.trials[results.trials["ok"]]
    trials = trials[trials["budget"] == trials.groupby([*PROBLEM, "algorithm"])["budget"].transform("max")]
    written = _written(curves, results.keys)
    stored = _stored(results, set(trials["function"]) & _AT_CHECKPOINTS)
    points = {key: solved[1].iloc[rows[0]] for key, rows in solved[0].groupby(results.keys).indices.items()}

    runs, is_coarse = [], False
    for trial in trials.to_dict("records"):
        key = tuple(trial[name] for name in results.keys)
        history = written.get(key, [])
        if pairs := stored.get(_Identity(trial["function"], trial["seed"], trial["evaluations"])):
            history = _from_store(*pairs, has_error=not np.isnan(trial["error"]))
        is_coarse |= not pairs and trial["function"] in _AT_CHECKPOINTS
        point = points[key].dropna().tolist()[: trial["dimension"]] if key in points else []
        last_improvement = history[-1][0] if history else 0
        evaluations = trial["evaluations"] if trial["evaluations"] > 0 else last_improvement
        runs.append(TrialRun(trial, int(evaluations), _changes(history), point))
    if is_coarse:
        results.warn(
            f"No {FILE} beside {results.folder} holds these trials, so gains stand at the next checkpoint."
        )
    return runs


def _written(curves: pd.DataFrame, keys: list[str]) -> dict[tuple[object, ...], Trajectory]:
    scores = (
        curves["error"].fillna(curves["best_fitness"]) if "error" in curves else curves["best_fitness"]
    ).to_numpy()
    counts = curves["evaluations"].to_numpy(int)
    groups = curves.groupby(keys).indices.items()
    return {
        key: sorted(zip(counts[rows].tolist(), scores[rows].tolist(), strict=True)) for key, rows in groups
    }


def _stored(results: Results, functions: set[str]) -> dict[_Identity, tuple[bytes, float | None]]:
    """Returns each stored trial's packed improvements and its function's optimum."""
    out, found = out_of(results.folder), {}
    if not functions or not has_store(out):
        return {}
    with Store(out, writable=False) as store:
        for key, text in store.query("SELECT key, identity FROM cells ORDER BY id"):
            identity = json.loads(text)
            if identity["function"] in functions:
                stream = stream_of(
                    *(
                        identity[name]
                        for name in ("seed", "function", "dimension", "instance", "algorithm", "params")
                    )
                )
                for trial, evaluations, improvements, optimum in store.improvements(key):
                    found[_Identity(identity["function"], derived_seed(stream, trial), evaluations)] = (
                        improvements,
                        optimum,
                    )
    return found


def _from_store(packed: bytes, optimum: float | None, has_error: bool) -> Trajectory:
    floor = optimum if has_error and optimum else 0.0
    return [
        (int(count), value - floor) for count, value in np.frombuffer(packed, "<f8").reshape(-1, 2).tolist()
    ]


def _changes(history: Trajectory) -> Trajectory:
    return [entry for place, entry in enumerate(history) if place == 0 or entry[1] != history[place - 1][1]]
