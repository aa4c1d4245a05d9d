"""Restricts an algorithm without a model to the candidates. Each point becomes the nearest untried row."""

from collections.abc import Container
from typing import Any

import numpy as np

from nrsa_cli.algorithms.drivers.outcome import EXHAUSTED
from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec, Ticket
from nrsa_cli.problems.space import Axes
from nrsa_cli.problems.values import Score, Values
from nrsa_cli.surrogates.candidate_pool import CandidatePool, nearness_to
from nrsa_cli.surrogates.cube import Cube

_ROW = "row"  # a ticket with a note is replayed from the log, even if the table has changed since


class NearestCandidate(Searcher):
    def __init__(self, searcher: Searcher, spec: SearchSpec) -> None:
        assert spec.candidates is not None
        self._searcher, self._space = searcher, spec.axes.space
        self._cube = Cube(Axes(self._space, None))
        self._stock = CandidatePool(spec.candidates, self._cube)

    def ask(self) -> Ticket | None:
        if self._stock.is_empty or (ticket := self._own_ticket()) is None:
            return None
        wanted = self._cube.encode(self._space.settled(self._space.unpack(ticket.point)))
        nearest = self._stock.best_first(
            self._stock.places({}), nearness_to(self._cube, np.nan_to_num(wanted))
        )
        return self._at(next(nearest), ticket)

    def adopt(self, values: Values, note: str) -> Ticket | None:
        ticket = self._own_ticket()
        return None if ticket is None else self._at(values, ticket)

    def _own_ticket(self) -> Ticket | None:
        if (ticket := self._searcher.ask()) is None:
            self.ended = self._searcher.ended
        return ticket

    def _at(self, values: Values, ticket: Ticket) -> Ticket:
        self._take(values)
        return Ticket(self._space.point(values), ticket, _ROW)

    def _take(self, values: Values) -> None:
        self._stock.take(values)
        if self._stock.is_empty:
            self.ended = EXHAUSTED

    def tell(self, ticket: Ticket, score: Score) -> None:
        self._searcher.tell(ticket.memo, score)

    def add(self, values: Values, score: Score, is_best: bool) -> bool:
        self._take(values)
        return self._searcher.add(values, score, is_best)

    def avoid(self, keys: Container[Any]) -> None:
        self._searcher.avoid(keys)

    def hint(self, values: Values, score: Score) -> None:
        self._searcher.hint(values, score)

    def close(self) -> None:
        self._searcher.close()
