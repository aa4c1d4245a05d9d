"""Makes an algorithm that owns its loop usable from any thread, and fit to be pickled."""

import contextlib
import weakref
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

from nrsa_cli.optimizers.driving.building import build_searcher
from nrsa_cli.optimizers.driving.searcher import Recipe, Searcher, Ticket, Values
from nrsa_cli.problems.goal import Score


class _Told(NamedTuple):
    memo: Any
    score: Score


class PortableSearcher(Searcher):
    """The loop runs on a thread of its own. A pickle holds the asks and tells, and loading repeats them."""

    def __init__(self, recipe: Recipe, start: Values | None, past: tuple[_Told | None, ...] = ()) -> None:
        self._recipe, self._start = recipe, start
        self._past: list[_Told | None] = []  # None stands for an ask
        self._thread = ThreadPoolExecutor(1)
        self._inner = self._thread.submit(build_searcher, recipe, start).result()
        self._closer = weakref.finalize(self, _close, self._thread, self._inner)
        self._closer.atexit = False  # type: ignore[misc]
        for event in past:
            if event is None:
                self.ask()
            else:
                self.tell(Ticket(None, event.memo), event.score)

    def __reduce__(self) -> tuple[Any, ...]:
        return PortableSearcher, (self._recipe, self._start, tuple(self._past))

    def ask(self) -> Ticket | None:
        self._past.append(None)
        ticket = self._thread.submit(self._inner.ask).result()
        self.ended = self._inner.ended
        return ticket

    def tell(self, ticket: Ticket, score: Score) -> None:
        self._past.append(_Told(ticket.memo, score))
        self._inner.tell(ticket, score)  # this only notes the score

    def close(self) -> None:
        self._closer()


def _close(thread: ThreadPoolExecutor, searcher: Searcher) -> None:
    with contextlib.suppress(RuntimeError):  # the interpreter is ending
        thread.submit(searcher.close)
    thread.shutdown(wait=False)
