"""The fixed-target view: how many evaluations each trial needed to reach a target.

That number is the trial's runtime, and it is infinite if the trial never got there. `with_runtimes` adds it
for the config's own targets, and samples.py then scores by it. target_tables.py asks for any others.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nrsa_cli.algorithms.drivers.outcome import TARGET
from nrsa_cli.common import vocabulary
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.experiment.analysis.runs import Improvements, error_of, sign_of

Trial = Mapping[str, Any]  # a row of `Results.trials`
ERT_NOTE = (
    "The expected running time (ERT) is the evaluations that all trials spent until they reached the target "
    "or ended, divided by the number that reached it."
)


class Target(NamedTuple):
    """A value to reach, an error to reach, or both. Of the two, the easier one counts."""

    value: float | None = None
    error: float | None = None

    def __str__(self) -> str:
        named = {"a value": self.value, "an error": self.error}
        return " or ".join(f"{kind} of {target_text(n)}" for kind, n in named.items() if n is not None)

    def is_met(self, value: float, trial: Trial) -> bool:
        if self.value is not None and sign_of(trial) * (value - self.value) <= 0:
            return True
        return self.error is not None and error_of(value, trial) <= self.error

    def as_error(self, trial: Trial) -> float:
        """Returns the largest error that meets the target, or NaN if the optimum is unknown."""
        of_value = math.nan if self.value is None else error_of(self.value, trial)
        return float(np.fmax(of_value, math.nan if self.error is None else self.error))


def target_text(number: float) -> str:
    return f"{number:.10g}".replace("e-0", "e-")


class Runtimes:
    """Finds the runtimes of a folder's trials. It reads their improvements only if trials.csv cannot tell."""

    def __init__(self, results: Results) -> None:
        self.improvements = Improvements(results)
        self._has_improvements = (results.folder / vocabulary.CONVERGENCE).is_file()
        self._configured: dict[tuple[str, int, int], set[Target]] = defaultdict(set)
        for (_, function, dimension, instance), group in results.settings():
            target = Target(group.get("target"), group.get("target_error"))
            self._configured[function, dimension, instance].add(target)

    @property
    def has_targets(self) -> bool:
        return any(targets != {Target()} for targets in self._configured.values())

    def _targets_on(self, trial: Trial) -> set[Target]:
        return self._configured.get((trial["function"], trial["dimension"], trial["instance"]), set())

    def configured(self, trial: Trial) -> Target | None:
        """Returns the config's target on a trial's problem.

        If the algorithms have different ones, it is the easiest, since no trial has stopped before that.
        """
        targets = self._targets_on(trial)
        values = (target.value for target in targets if target.value is not None)
        errors = (target.error for target in targets if target.error is not None)
        value = max(values, key=lambda value: sign_of(trial) * value, default=None)
        target = Target(value, max(errors, default=None))
        return None if target == Target() or not math.isnan(trial["hypervolume"]) else target

    def of(self, trial: Trial, target: Target) -> float:
        """Returns the evaluations until the trial first met the target, or infinity."""
        is_its_own, has_stopped = self._targets_on(trial) == {target}, trial["stop"] == TARGET
        # Under noise, one lucky value is no success.
        if is_its_own and not math.isnan(trial["standard_error"]):
            return trial["evaluations"] if has_stopped else math.inf
        # On a user's function, calls that were in flight may follow the one that met the target.
        if is_its_own and has_stopped and not (trial["is_own"] and self._has_improvements):
            return trial["evaluations"]
        if not (trial["feasible"] and target.is_met(trial["best_fitness"], trial)):
            return trial["evaluations"] if is_its_own and has_stopped else math.inf
        if is_its_own and not self._has_improvements:
            return trial["evaluations"]
        hits = (count for count, value in self.improvements.of(trial) if target.is_met(value, trial))
        return next(hits, trial["evaluations"])


def with_runtimes(results: Results) -> pd.DataFrame:
    """Returns the trials with the columns `target` and `runtime`, if the config has any target."""
    runtimes = Runtimes(results)
    if not runtimes.has_targets:
        return results.trials
    trials = results.trials.to_dict("records")
    targets = list(map(runtimes.configured, trials))
    needed = [
        runtimes.of(trial, target) if target and trial["ok"] else math.nan
        for trial, target in zip(trials, targets, strict=True)
    ]
    runtimes.improvements.warn_if_coarse()
    return results.trials.assign(target=pd.Series(targets, results.trials.index, object), runtime=needed)


class Successes(NamedTuple):
    """How a sample of trials fared against one target."""

    trials: int
    successes: int
    ert: float

    @classmethod
    def of(cls, runtimes: Iterable[float], evaluations: Iterable[float]) -> Successes:
        needed, spent = np.array(list(runtimes), float), np.array(list(evaluations), float)
        if not len(needed):
            return cls(0, 0, math.nan)
        successes = int(np.isfinite(needed).sum())
        return cls(
            len(needed), successes, np.fmin(needed, spent).sum() / successes if successes else math.inf
        )
