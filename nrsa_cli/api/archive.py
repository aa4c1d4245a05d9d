"""`Archive`: the paper's non-revisiting archive, for a search of the caller's own."""

from typing import Any

import numpy as np

from nrsa_cli.algorithms.archive import VISITED, node_above_unvisited
from nrsa_cli.algorithms.compiled.uncompiled import as_python
from nrsa_cli.algorithms.drivers.behind_archive import new_archive_search, visit
from nrsa_cli.algorithms.registry import GRID
from nrsa_cli.api.arguments import named
from nrsa_cli.common.scalars import to_int
from nrsa_cli.errors import Exhausted, InputError
from nrsa_cli.problems.space import Axes, Space

_FORMAT = 1  # of a pickle


class Archive:
    """Hands out each point of a grid once (Yuen and Chow, 2008, Fig. 1).

    `x in archive` says whether a point has been handed out, and `len(archive)` counts those that have.

    Args:
        bounds: (low, high) pairs, or a `scipy.optimize.Bounds`.
        d: The steps on each axis, which then has d + 1 points.
        seed: The same seed and the same visits give the same points.
    """

    def __init__(self, bounds: Any, d: int = 100, seed: int | None = None) -> None:
        self._axes = Axes(Space.from_bounds(bounds), named("d", GRID.convert, d))
        self._seed = np.random.SeedSequence(None if seed is None else named("seed", to_int, seed, 0)).entropy
        self._box, self._proposals = new_archive_search(self._axes, self._seed), bytearray()  # type: ignore[arg-type]

    def visit(self, x: Any) -> np.ndarray:
        """Returns the grid point nearest to x if it is new, or else a nearby one that is.

        Raises `Exhausted` when no point is left.
        """
        proposal = self._checked(x)
        if (point := visit(self._box, proposal)) is None:
            raise Exhausted("the grid is exhausted: every point has been visited.")
        self._proposals += proposal.tobytes()
        return point

    def __len__(self) -> int:
        return len(self._proposals) // (8 * self._axes.dimension)

    def __contains__(self, x: Any) -> bool:
        """Whether the point of the grid that is nearest to x has been visited."""
        indices, state = self._axes.grid_coordinates(self._checked(x)), self._box.state
        point = np.zeros_like(state.point)
        point[: len(indices)] = indices
        return len(self) > 0 and node_above_unvisited(*as_python((state.archive, point))) == VISITED

    def _checked(self, x: Any) -> np.ndarray:
        try:
            point = np.atleast_1d(np.array(x, float))
        except TypeError, ValueError:
            point = np.array([np.nan])
        if point.shape != (self._axes.dimension,) or np.isnan(point).any():
            raise InputError(f"x must hold {self._axes.dimension} numbers, one for each axis, not {x!r:.80}.")
        return point

    def __getstate__(self) -> dict[str, Any]:
        """Pickles only what the caller gave, so that the internals may change. Loading repeats the visits."""
        bounds = [(variable.low, variable.high) for variable in self._axes.space.variables]
        proposals = np.frombuffer(bytes(self._proposals)).reshape(-1, len(bounds))
        return {"format": _FORMAT, "arguments": (bounds, self._axes.d, self._seed), "proposals": proposals}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise InputError("a newer nrsa has pickled this Archive. Upgrade nrsa.")
        Archive.__init__(self, *state["arguments"])
        for proposal in state["proposals"]:
            self.visit(proposal)
