"""The table of candidates in the unit cube's coordinates, and which of them are still untried."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from nrsa_cli.problems.space import Array, Candidates
from nrsa_cli.problems.values import Values
from nrsa_cli.surrogates.cube import Cube

_CHUNK = 5000  # the number of rows that are scored at once


class CandidatePool:
    def __init__(self, candidates: Candidates, cube: Cube) -> None:
        self._space, self._rows = cube.space, list(candidates.rows.values())
        self._places = {key: place for place, key in enumerate(candidates.rows)}
        self._points = cube.encode_all(self._rows)
        self._is_untried = np.ones(len(self._rows), bool)

    def take(self, values: Values) -> None:
        if (place := self._places.get(self._space.key(values))) is not None:
            self._is_untried[place] = False

    @property
    def is_empty(self) -> bool:
        return not self._is_untried.any()

    def places(self, fixed: Mapping[int, object], may_repeat: bool = False) -> Array:
        """Returns the indices of the rows that may be tried and have the fixed values."""
        places = np.flatnonzero(self._is_untried | may_repeat)
        if not (fixed and len(places)):
            return places
        return places[[self._space.agrees(self._rows[place], fixed) for place in places.tolist()]]

    def sample(self, places: Array) -> Array:
        return self._points[places[:: len(places) // _CHUNK + 1]]

    def best_first(self, places: Array, scores: Callable[[Array], Array]) -> Iterator[Values]:
        chunks = (self._points[places[start : start + _CHUNK]] for start in range(0, len(places), _CHUNK))
        found = np.concatenate([np.empty(0), *map(scores, chunks)])
        return (self._rows[place] for place in places[np.argsort(-found, kind="stable")])


def nearness_to(cube: Cube, point: Array) -> Callable[[Array], Array]:
    return lambda points: -cube.squared_distances(points, point[None], np.ones(cube.dimension))[:, 0]
