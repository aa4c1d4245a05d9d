"""Records every point of a search, and the archive's boxes at its end, for the paper's figures."""

import json
from typing import Any

import numpy as np

from nrsa_cli.optimizers import archive_memory
from nrsa_cli.optimizers.python_driver import Drive


class Tracer:
    """Steps between a drive and its objective."""

    def __init__(self, drive: Drive, maximize: bool) -> None:
        self._drive, self._objective, self._sign = drive, drive.objective, -1 if maximize else 1
        self._points: list[list[Any]] = []
        drive.objective = self

    def __call__(self, x: Any) -> float:
        state, dimension, spread = self._drive.state, self._drive.axes.dimension, None
        if hasattr(state, "home") and self._points:
            # S_N of Section II-B: how far the neighbour lies from the current point, in grid steps.
            spread = float(np.std(np.abs(state.point - state.home.point)[:dimension]))
        values = list(x.values()) if isinstance(x, dict) else x.tolist()
        value = self._objective(x)
        self._points.append([self._sign * value, spread, *values])
        return value

    def to_json(self) -> str:
        """Points are [value, spread, x…]; boxes, kept in two dimensions only, [closed, low…, high…]."""
        state, dimension = self._drive.state, self._drive.axes.dimension
        leaves = (
            archive_memory.leaves(state.archive, 2) if hasattr(state, "archive") and dimension == 2 else ()
        )
        d, (across, up, *_) = self._drive.axes.d, self._drive.axes.space.variables * 2
        boxes = [
            [
                int(closed),
                *(axis.value(index, d) for axis, index in zip((across, up) * 2, low + high, strict=True)),
            ]
            for low, high, closed in leaves
        ]
        return json.dumps({"points": self._points, "boxes": boxes})
