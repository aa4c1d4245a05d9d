"""The short way through ask and tell, for a compiled algorithm on plain bounds with one point pending.

The point then stays in the algorithm's state until its value comes, so it needs no ticket.
"""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from nrsa_cli.api.result import Told
from nrsa_cli.optimizers.driving.trial import Request, Trial
from nrsa_cli.problems.values import OK, Evaluation


class Tells(list[Any]):
    """A direct call is kept as its point's bytes and its value."""

    def unpacked(self) -> Iterator[Told]:
        for point, result in self:
            if isinstance(point, bytes):
                yield tuple(np.frombuffer(point).tolist()), Evaluation(OK, result)
            else:
                yield point, result


class Direct:
    def __init__(self, trial: Trial, calls: Tells) -> None:
        self._trial, self._standings, self._keep = trial, trial.standings, calls.append
        self._searcher = cast(Any, trial.searcher)
        self._search: Any = self._searcher.search
        self._sign = trial.standings.goal.sign
        self._lowest = trial.standings.best.score.loss if trial.standings.best else math.nan
        self.pending: bytes | None = None

    def ask(self) -> Any:
        """None if the grid is exhausted."""
        x = self._search.ask()
        if x is not None:
            self.pending = x.tobytes()
        return x

    def tell(self, x: Any, value: Any) -> bool:
        """False if this is not the pending point with a plain value. Nothing has happened then."""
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
        self._keep((pending, value))
        self._trial.asked += 1
        self._standings.calls += 1
        if not loss >= self._lowest:
            self._lowest = loss
            self._standings.consider(tuple(np.frombuffer(pending).tolist()), Evaluation(OK, float(value)))
        return True

    def leave(self) -> list[Request]:
        """The pending point, as the trial would have handed it out."""
        if self.pending is None:
            return []
        x = np.frombuffer(self.pending).copy()
        return [self._trial.request(x, tuple(x.tolist()), self._searcher.ticket(x))]
