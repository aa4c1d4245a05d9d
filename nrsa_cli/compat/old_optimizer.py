"""Converts the objects of an old pickled `Optimizer` to the present classes.

An old pickle holds an algorithm's state, and not the asks that led to it. So when such an `Optimizer` is
pickled again, the new pickle includes the old one as its origin, under the old class names.
"""

import io
import pickle
from copy import copy
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.algorithms.bayes.goals.residual_models import NumericalNoisePhase
from nrsa_cli.algorithms.drivers.searcher import SearchSpec, Ticket
from nrsa_cli.algorithms.drivers.solve import ThreadedSearcher
from nrsa_cli.algorithms.drivers.stepwise import CompiledSearch, StepSearcher
from nrsa_cli.algorithms.registry import ALGORITHMS, Algorithm
from nrsa_cli.common import limits
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.compat import MOVED, old_names, stand_ins
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.grid import decoder
from nrsa_cli.problems.values import OK, Evaluation, Observation
from nrsa_cli.simulator.function import ONLY_CASE, Function
from nrsa_cli.simulator.reader import Reader
from nrsa_cli.study.answer.findings import Findings, Means
from nrsa_cli.study.search.driver import StudyDriver
from nrsa_cli.study.search.replicates import Replicates
from nrsa_cli.study.search.trial import Request, StoppingCriteria, Trial

# The attributes that each class has gained since a pickle first named it. Add a line here for a new one.
_GAINED: dict[str, dict[str, Any]] = {
    "Cube": {"has_conditions": False, "_rounded": ()},
    "FitSearch": {"_noise_phase": NumericalNoisePhase(), "_checked": None},
    "TrainingData": {"is_equality": np.zeros(0, bool), "vectors": [], "_partial": []},
    "Tpe": {"_objective_count": 1, "_limit_count": 0},
}
# The attributes of a searcher and its parts that have another name now.
_RENAMED = {"_memory": "_data", "_settings": "_hyperparameters"}


class OldOptimizer(NamedTuple):
    driver: StudyDriver
    pending: list[Request]
    told: list[Observation]


class _Writer(pickle.Pickler):
    """Leaves out the user's own objects, which the user's pickler may handle better."""

    def __init__(self, file: io.BytesIO, foreign: list[object]) -> None:
        super().__init__(file)
        self._places = {id(thing): place for place, thing in enumerate(foreign)}

    def persistent_id(self, thing: object) -> object:
        return old_names.get(id(thing)) or self._places.get(id(thing))


class _Reader(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, foreign: list[object]) -> None:
        super().__init__(file)
        self._foreign = foreign

    def persistent_load(self, key: Any) -> Any:
        return self._foreign[key] if isinstance(key, int) else getattr(import_module(key[0]), key[1])


def as_origin(state: dict[str, Any]) -> dict[str, Any]:
    axes = state["trial"].recipe.axes if "trial" in state else state["_search"].axes
    given = [choice for variable in axes.space.variables for choice in variable.choices]
    given += [value for case in state.get("cases", ()) for value in case.values.values()]
    foreign, file = [one for one in given if not isinstance(one, str | int | float | None)], io.BytesIO()
    _Writer(file, foreign).dump(state)
    return {"old_pickle": file.getvalue(), "foreign": foreign}


def load_origin(origin: dict[str, Any]) -> OldOptimizer:
    state = _Reader(io.BytesIO(origin["old_pickle"]), origin["foreign"]).load()
    if "format" not in state:
        trial, pending = upgraded(state)
        return OldOptimizer(_driver(trial, {}), pending, [])
    told = [_observation(*call) for call in state["calls"]]
    return OldOptimizer(_driver(_trial(vars(state["trial"])), state), state["pending"], told)


def _driver(trial: Trial, state: dict[str, Any]) -> StudyDriver:
    reader, cases = state.get("reader", Reader()), state.get("cases", (ONLY_CASE,))
    code, findings = UserCode(Path(), "objective", (), ()), trial.findings
    return StudyDriver(Function("objective", code, findings.space, findings.goal, reader, cases), trial)


def _observation(point: Any, result: Any) -> Observation:
    if isinstance(point, bytes):
        return Observation(tuple(np.frombuffer(point).tolist()), Evaluation(OK, result))
    return Observation(point, result)


def _trial(old: dict[str, Any]) -> Trial:
    standings, spec = vars(old.pop("standings")), old.pop("recipe")
    if moved := MOVED.get(f"optimizers.{spec.algorithm.module}"):
        vars(spec.algorithm)["module"] = moved.removeprefix("algorithms.")
    trial = Trial(spec, standings["goal"], old["rules"])
    asked, told = old.pop("_rechecks", 0), old.pop("_rechecks_told", 0)
    vars(trial).update(old, findings=_findings(standings, spec.axes.space))
    trial.replicates = Replicates(spec, trial.findings, trial.rules.budget)
    trial.replicates.asked, trial.replicates.told = asked, told
    if old["_build"] is not None:
        vars(trial)["_build"] = partial(ThreadedSearcher, spec)
    if isinstance(old["searcher"], stand_ins.PortableSearcher):
        trial.searcher = _replayed(old["searcher"])
    _complete(trial.searcher, set())
    return trial


def _replayed(old: stand_ins.PortableSearcher) -> ThreadedSearcher:
    searcher = ThreadedSearcher(old.spec, old.start)
    for event in old.past:
        if event is None:
            searcher.ask()
        else:
            searcher.tell(Ticket(None, event.memo), event.score)
    return searcher


def _complete(thing: object, seen: set[int]) -> None:
    """Gives a searcher and its parts the attributes that their classes have gained or renamed since."""
    if (
        id(thing) in seen
        or not type(thing).__module__.startswith("nrsa_cli")
        or not hasattr(thing, "__dict__")
    ):
        return
    seen.add(id(thing))
    for name in _RENAMED.keys() & vars(thing).keys():
        vars(thing)[_RENAMED[name]] = vars(thing).pop(name)
    for kind in type(thing).__mro__:
        for name, value in _GAINED.get(kind.__name__, {}).items():
            vars(thing).setdefault(name, copy(value))
    for part in list(vars(thing).values()):
        _complete(part, seen)


def _findings(old: dict[str, Any], space: Any) -> Findings:
    """Builds `Findings` by feeding it the results that the old `Standings` kept."""
    findings = Findings(old["goal"], space)
    vars(findings).update(
        {name: old[name] for name in ("calls", "failures", "seconds", "first_failure", "_scorer")}
    )
    estimator, best = findings.estimator, old["best"] and Observation(**old["best"]._asdict())
    kept = [Observation(**one._asdict()) for one in (*old.get("draws", ()), *old.get("_members", ()))]
    kept += [
        Observation(values, Evaluation(OK, score.loss), score=score)
        for values, score in old.get("_results", ())
    ]
    for result, call in zip(kept, old.get("_called_by") or [0] * len(kept), strict=True):
        estimator.take(result, call, False)
    vars(estimator.singles).update(best=best, found_by=old["last_gain"], improvements=old["improvements"])
    if isinstance(estimator, Means):
        estimator.confirming = old["confirming"]
    return findings


# Reads an `Optimizer` that the first release pickled. Such a pickle holds no history.


def upgraded(old: dict[str, Any]) -> tuple[Trial, list[Request]]:
    """Returns the trial and its pending requests."""
    search, found = old["_search"], old["_found"]
    algorithm, axes, decode = _algorithm_of(search), search.axes, decoder(search.axes)
    spec = SearchSpec(algorithm, axes, algorithm.resolve({}) | {"d": axes.d}, None, limits.BUDGET)
    trial = Trial(spec, Goal(maximize=old["_sign"] < 0), StoppingCriteria(limits.BUDGET))
    trial.searcher = StepSearcher(search)

    findings = trial.findings
    findings.calls, findings.failures = found.evaluations, old["_failures"]
    if found.best_coordinates is not None:
        best = axes.space.unpack(decode(found.best_coordinates))
        findings.consider(best, Evaluation(OK, old["_sign"] * found.best))

    pending = []
    for number, arrays in enumerate(ticket for tickets in old["_pending"].values() for ticket in tickets):
        point = decode(arrays["point"])
        memo = arrays["point"].tobytes(), arrays["memo"].tobytes() if "memo" in arrays else b""
        pending.append(
            Request(found.evaluations + number, point, axes.space.unpack(point), Ticket(point, memo))
        )
    trial.asked, trial.pending = found.evaluations + len(pending), len(pending)
    return trial, pending


def _algorithm_of(search: CompiledSearch) -> Algorithm:
    module = type(search.state).__module__.removeprefix("nrsa_cli.algorithms.")
    return next(algorithm for algorithm in ALGORITHMS.values() if algorithm.module == module)
