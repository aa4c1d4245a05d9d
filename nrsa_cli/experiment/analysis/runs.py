"""Reads each finished trial's improvements from the store beside the folder, or else from convergence.csv."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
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

Trajectory = list[tuple[int, float]]  # (evaluation, the best so far)

WITH_FORMULA = {entry.name: entry for entry in PAPER + SHIFTED + OFFGRID}
_OF_A_STREAM = ("seed", "function", "dimension", "instance", "algorithm", "params")


class TrialRun(NamedTuple):
    keys: dict[str, Any]
    evaluations: int
    history: Trajectory  # of the error if the files have it, or else of the value
    best_point: list[float]


class _Identity(NamedTuple):
    """The fields by which a row of trials.csv is found in the store."""

    function: str
    seed: int
    evaluations: int


class Improvements:
    """The best value so far of a folder's trials. The files are read when it is first asked."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._at_checkpoints = functions_at_checkpoints(results)
        self.coarse: set[str] = set()  # the functions for which `of` has given only checkpoints

    def of(self, trial: Mapping[str, Any]) -> Trajectory:
        """Returns the values of a row of `Results.trials`, at each improvement and at its checkpoints."""
        written = self._written.get(tuple(trial[name] for name in self._results.keys), [])
        if trial["function"] not in self._at_checkpoints:
            return written
        # Another version of a user's algorithm has the same seeds, so the checkpoints must agree too.
        for packed in self._stored.get(_Identity(trial["function"], trial["seed"], trial["evaluations"]), []):
            counts, values = np.frombuffer(packed, "<f8").reshape(-1, 2).T
            marks, expected = np.reshape(written, (-1, 2)).T
            found = np.append(np.nan, values)[np.searchsorted(counts, marks, "right")]
            if np.allclose(found, expected, rtol=1e-9, atol=0):
                return sorted(
                    (dict(written) | dict(zip(map(int, counts), values.tolist(), strict=True))).items()
                )
        self.coarse.add(trial["function"])
        return written

    def warn_if_coarse(self) -> None:
        if self.coarse:
            self._results.warn(
                f"No {FILE} beside {self._results.folder} holds these trials, so gains stand at the next "
                "checkpoint, up to a third too late."
            )

    @cached_property
    def _written(self) -> dict[tuple[object, ...], Trajectory]:
        results = self._results
        curves = results.read(vocabulary.CONVERGENCE, ["trial", "evaluations", "best_fitness"])
        if curves is None:
            raise InputError(
                f"{results.folder}: there is no {vocabulary.CONVERGENCE}, with the trials' improvements. "
                "Run the experiment."
            )
        counts, values = curves["evaluations"].to_numpy(int), curves["best_fitness"].to_numpy()
        return {
            key: sorted(zip(counts[rows].tolist(), values[rows].tolist(), strict=True))
            for key, rows in curves.groupby(results.keys).indices.items()
        }

    @cached_property
    def _stored(self) -> dict[_Identity, list[bytes]]:
        """The packed improvements of the stored trials, of which several may share an identity."""
        out, found = out_of(self._results.folder), defaultdict(list)
        if not has_store(out):
            return {}
        with Store(out, writable=False) as store:
            for key, text in store.query("SELECT key, identity FROM cells ORDER BY id DESC"):
                identity = json.loads(text)
                if identity["function"] in self._at_checkpoints:
                    stream = stream_of(*(identity[name] for name in _OF_A_STREAM))
                    for trial, evaluations, improvements, _ in store.improvements(key):
                        seed = derived_seed(stream, trial)
                        found[_Identity(identity["function"], seed, evaluations)].append(improvements)
        return found


def functions_at_checkpoints(results: Results) -> set[str]:
    """Returns the functions for which convergence.csv has only checkpoints."""
    listed = results.manifest.get("merged", {}).get("at_checkpoints", WITH_FORMULA)
    return set(results.trials["function"]) & set(listed) - set(results.own_functions)


def longest_trials(trials: pd.DataFrame) -> pd.DataFrame:
    """Keeps the finished trials with the largest budget. The others are only their beginnings."""
    trials = trials[trials["ok"]]
    return trials[trials["budget"] == trials.groupby([*PROBLEM, "algorithm"])["budget"].transform("max")]


def uneven_budgets(results: Results) -> list[str]:
    """Warns if the longest trials on some problem differ in their budget, and returns that warning."""
    trials = longest_trials(results.trials)
    if (trials.groupby(PROBLEM)["cap"].nunique() <= 1).all():
        return []
    caps = trials.groupby("algorithm", sort=False)["cap"].max()
    budgets = ", ".join(f"{label} {cap:,.0f}" for label, cap in caps.items())
    results.warn(words := f"Each algorithm counts at its largest budget, and those differ: {budgets}.")
    return [words]


def runs_of(results: Results) -> list[TrialRun]:
    """Returns the runs to export."""
    solved = results.read_with_points(vocabulary.SOLUTIONS, ["trial", "best_fitness"])
    if solved is None or results.trials.empty:
        raise InputError(
            f"{results.folder}: there is no {vocabulary.CONVERGENCE} to export. Run the experiment."
        )
    points = {key: solved[1].iloc[rows[0]] for key, rows in solved[0].groupby(results.keys).indices.items()}
    runs, improvements = [], Improvements(results)
    for trial in longest_trials(results.trials).to_dict("records"):
        key, history = tuple(trial[name] for name in results.keys), improvements.of(trial)
        if not math.isnan(trial["error"]):
            history = [(count, error_of(value, trial)) for count, value in history]
            trial["goal"] = "min"
        point = points[key].dropna().tolist()[: trial["dimension"]] if key in points else []
        last_improvement = history[-1][0] if history else 0
        evaluations = trial["evaluations"] if trial["evaluations"] > 0 else last_improvement
        runs.append(TrialRun(trial, int(evaluations), _changes(history), point))
    improvements.warn_if_coarse()
    uneven_budgets(results)
    return runs


def sign_of(trial: Mapping[str, Any]) -> int:
    return -1 if trial["goal"] == "max" else 1


def error_of(value: float, trial: Mapping[str, Any]) -> float:
    """Returns a value's distance from the optimum of the trial's function, or NaN if that is unknown."""
    if not trial["is_own"] and trial["function"] in WITH_FORMULA:
        return value - WITH_FORMULA[trial["function"]].minimum(trial["dimension"])
    if value == trial["best_fitness"]:
        return trial["error"]
    optimum = trial["best_fitness"] - sign_of(trial) * trial["error"]
    return sign_of(trial) * (value - optimum)


def _changes(history: Trajectory) -> Trajectory:
    return [entry for place, entry in enumerate(history) if place == 0 or entry[1] != history[place - 1][1]]
