"""All that was asked of an `Optimizer` and told to it, in order and as plain tuples.

The history is read from this journal, and a pickle holds it. No algorithm's state is saved, so loading a
pickle replays the journal.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from nrsa_cli.common.plain_data import as_plain, from_plain
from nrsa_cli.problems.known_results import KnownResults
from nrsa_cli.problems.values import OK, Evaluation, Missing, Observation, Values
from nrsa_cli.simulator.function import Function, Known
from nrsa_cli.study.search.trial import Request, Trial

# The kinds of event, each with the two items that follow it. Pickles hold these names.
ASK = "ask"  # the point's values, or None if there was no point; and the note that restores the ask
TELL, ADD = "tell", "add"  # the point's values, and the evaluation as `_plain` gives it
CALL = "call"  # an ask with its tell, on the fast path: the point's bytes, and its value
Event = tuple[str, Any, Any]


class Journal(list[Event]):
    def note(self, kind: str, values: Values, evaluation: Evaluation) -> None:
        self.append((kind, values, _plain(evaluation)))

    def told(self) -> Iterator[Observation]:
        for kind, point, result in self:
            if kind == CALL:
                yield Observation(tuple(np.frombuffer(point).tolist()), Evaluation(OK, result))
            elif kind == TELL:
                yield Observation(point, evaluation_in(result))


def _plain(evaluation: Evaluation) -> tuple[Any, ...]:
    """Returns the evaluation as plain data. No output is a tuple, so a tuple can stand for a Missing."""
    outputs = evaluation.outputs and {
        name: tuple(value) if isinstance(value, Missing) else value
        for name, value in evaluation.outputs.items()
    }
    return evaluation.status, evaluation.value, evaluation.reason, outputs


def evaluation_in(plain: tuple[Any, ...]) -> Evaluation:
    status, value, reason, outputs = plain
    outputs = outputs and {name: Missing(*x) if isinstance(x, tuple) else x for name, x in outputs.items()}
    return Evaluation(status, value, reason, outputs=outputs)


# The fast path of ask and tell, for a compiled algorithm on plain bounds with one point pending.
#
# The point stays in the algorithm's state until its value comes, so it needs no ticket.


class DirectPath:
    def __init__(self, trial: Trial, journal: Journal) -> None:
        self._trial, self._findings, self._keep = trial, trial.findings, journal.append
        self._searcher = cast(Any, trial.searcher)
        self._search: Any = self._searcher.search
        self._sign = trial.findings.goal.sign
        self._lowest = trial.findings.best.score.loss if trial.findings.best else math.nan
        self.pending: bytes | None = None

    def ask(self) -> Any:
        """Returns the next point, or None if the grid is exhausted."""
        x = self._search.ask()
        if x is not None:
            self.pending = x.tobytes()
        return x

    def tell(self, x: Any, value: Any) -> bool:
        """Takes a plain value for the pending point. For anything else it does nothing, and returns False."""
        pending = self.pending
        if (
            type(x) is not np.ndarray
            or x.tobytes() != pending
            or not isinstance(value, float)
            or value != value
        ):
            return False
        loss, self.pending = self._sign * value, None
        self._search.tell(loss)
        self._keep((CALL, pending, float(value)))
        self._trial.asked += 1
        self._findings.calls += 1
        if not loss >= self._lowest:
            self._lowest = loss
            self._findings.consider(tuple(np.frombuffer(pending).tolist()), Evaluation(OK, float(value)))
        return True

    def leave(self) -> list[Request]:
        """Leaves the fast path, and returns any pending point as the trial would have handed it out."""
        if self.pending is None:
            return []
        x = np.frombuffer(self.pending).copy()
        return [self._trial.request(x, tuple(x.tolist()), self._searcher.ticket(x))]


# What an `Optimizer` was made from, as plain data. With its journal, that is its whole pickle.

PICKLE_FORMAT = 4  # the earlier ones held objects, and compat/ loads them


class PickledProblem(NamedTuple):
    function: Function
    method: str
    params: dict[str, Any]
    seed: int


def problem_as_plain(problem: PickledProblem) -> dict[str, Any]:
    """Returns the problem as plain data. A user's choices and the cases' values stay as they are."""
    known, bare = problem.function.known, problem._replace(function=replace(problem.function, known=None))
    columns = known and (known.source, known.priors.variables, known.priors.outputs)
    return {"problem": as_plain(bare, PickledProblem, lambda leaf: leaf), "known": columns}


def problem_in(state: dict[str, Any]) -> PickledProblem:
    problem: PickledProblem = from_plain(state["problem"], PickledProblem)
    if state["known"] is None:
        return problem
    source, variables, outputs = state["known"]
    known = Known(source, KnownResults(problem.function.space, variables, outputs))
    return problem._replace(function=replace(problem.function, known=known))
