"""Records every point of a search, and the archive's boxes at its end, for the paper's figures."""

import json
from typing import Any

import numpy as np

from nrsa_cli.algorithms.archive import leaf_boxes
from nrsa_cli.algorithms.drivers.searcher import FixedValues
from nrsa_cli.problems.values import Evaluation
from nrsa_cli.study.search.trial import Recorded, Request, Trial


class TracedTrial(Trial):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._spreads: dict[int, float] = {}
        self._points: list[list[Any]] = []

    @property
    def _state(self) -> Any:
        return self.searcher and self.searcher.state

    def ask(self, recorded: Recorded | None = None, fixed: FixedValues | None = None) -> Request | None:
        request, state = super().ask(recorded, fixed), self._state
        if request is not None and request.number and hasattr(state, "home"):
            # S_N of Section II-B: how far the neighbour lies from the current point, in grid steps.
            steps = np.abs(state.point - state.home.point)[: self.spec.axes.dimension]
            self._spreads[request.number] = float(np.std(steps))
        return request

    def tell(self, request: Request, evaluation: Evaluation) -> None:
        self._points.append([evaluation.value, self._spreads.pop(request.number, None), *request.values])
        super().tell(request, evaluation)

    @property
    def trace(self) -> str:
        """The trace as JSON.

        A point is [value, spread, x…], and a box, in 2-D only, is [closed, low…, high…].
        """
        return json.dumps({"points": self._points, "boxes": self._boxes()})

    def _boxes(self) -> list[list[Any]]:
        axes = self.spec.axes
        if axes.dimension != 2 or not hasattr(self._state, "archive"):
            return []
        boxes = []
        for low, high, closed in leaf_boxes(self._state.archive, 2):
            corners = zip(axes.space.variables * 2, low + high, strict=True)
            boxes.append([int(closed), *(variable.value(index, axes.d) for variable, index in corners)])
        return boxes
