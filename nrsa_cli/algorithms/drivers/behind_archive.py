"""Puts the archive behind an algorithm that runs in Python. See compiled/non_revisiting.py."""

import numpy as np

from nrsa_cli.algorithms.archive import BspTree, is_exhausted
from nrsa_cli.algorithms.compiled.non_revisiting import ExternalProposal, with_archive
from nrsa_cli.algorithms.compiled.rng import new_stream
from nrsa_cli.algorithms.drivers.outcome import EXHAUSTED
from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec, Ticket
from nrsa_cli.algorithms.drivers.stepwise import CompiledSearch
from nrsa_cli.problems.space import Axes, Point
from nrsa_cli.problems.values import Score, Values


def new_archive_search(axes: Axes, seed: int | None) -> CompiledSearch:
    return CompiledSearch(
        with_archive(ExternalProposal(np.zeros(axes.dimension), new_stream(seed)), axes), axes
    )


def visit(search: CompiledSearch, point: Point) -> Point | None:
    """Returns the nearest grid point if it is new, or else a near one that is, or None if none is left."""
    search.state.inner.point[:] = search.axes.grid_coordinates(point)
    return search.ask()


class BehindArchive(Searcher):
    def __init__(self, inner: Searcher, spec: SearchSpec) -> None:
        self._inner, self._search = inner, new_archive_search(spec.axes, spec.seed)

    @property
    def archive(self) -> BspTree:
        return self._search.state.archive

    def ask(self) -> Ticket | None:
        ticket = None if self.ended else self._inner.ask()
        if ticket is None:
            self.ended = self.ended or self._inner.ended
            return None
        point = visit(self._search, ticket.point)
        self.ended = EXHAUSTED if is_exhausted(self.archive) else None
        return Ticket(point, ticket.memo)

    def tell(self, ticket: Ticket, score: Score) -> None:
        self._inner.tell(ticket, score)

    def add(self, values: Values, score: Score, is_best: bool) -> bool:
        return self._inner.add(values, score, is_best)

    def close(self) -> None:
        self._inner.close()
