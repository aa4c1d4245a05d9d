"""`Study`: the results of a run, opened from Python."""

from __future__ import annotations  # so that inspect.signature needs no pandas

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nrsa_cli.api.result import OPENED, History, Result, result_of
from nrsa_cli.common.vocabulary import headings
from nrsa_cli.problems.values import OK, Observation, given_outputs
from nrsa_cli.study.answer.observations import Observations
from nrsa_cli.study.answer.queries import open_study

if TYPE_CHECKING:
    import pandas as pd

_OWN_COLUMNS = ("call", "case", "level", "status", "value", "feasible", "reason", "seconds")


class Study:
    """The calls of one of your functions that count under its present config, and what they show.

    Get one from `Study.open`. It holds the calls that had finished by then.
    """

    def __init__(self, observations: Observations) -> None:
        self._observations, self._function = observations, observations.function

    @classmethod
    def open(cls, folder: str | os.PathLike[str], function: str | None = None) -> Study:
        """Reads a study, also during a run. This runs none of your code, and writes nothing.

        Args:
            folder: An experiment's folder, such as "results/beam", or the folder of `minimize(log=...)`.
            function: The function's name, if the folder has several.
        """
        return cls(open_study(Path(folder).expanduser(), function))

    @cached_property
    def result(self) -> Result:
        """The answer from all the calls and known results, which is also the report's."""
        function, called = self._function, self._observations.at_all_levels
        history = History(function.space, function.goal, called.copy, len(called), function.levels)
        return result_of(self._observations.findings, OPENED, history)

    @cached_property
    def calls(self) -> pd.DataFrame:
        """A DataFrame with a row for each call that counts. Its column `call` is that of evaluations.csv."""
        import pandas as pd

        goal, calls = self._function.goal, [call for point in self._observations.points for call in point]
        calls.sort(key=lambda call: call.number)
        outputs = list(dict.fromkeys(name for call in calls for name in call.evaluation.outputs or ()))
        absent = {"case": not goal.cases, "level": not self._function.levels, "feasible": not goal.limits}
        own = [name for name in _OWN_COLUMNS if not absent.get(name)]
        rows = [
            [
                *map(self._own_fields(call).get, own),
                *call.values,
                *map(given_outputs(call.evaluation.outputs).get, outputs),
            ]
            for call in calls
        ]
        return pd.DataFrame(rows, columns=headings(own, self._function.space.names, outputs))

    def predict(self, points: Any = None, others: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Predicts the outputs from a surrogate. It warns outside the bounds, and near failed calls.

        Args:
            points: One point, a list of points, a DataFrame, or the path of a table. A variable that is left
                out is as in the best design; without an objective, as in `start` or at its middle.
            others: Values for variables that `points` leaves out.

        Returns:
            A DataFrame with a row for each point: its variables, and for each output that is a number
            `NAME`, `NAME_low` and `NAME_high`, a 95% interval. With noise, these are of the mean.
        """
        from nrsa_cli.study.answer.queries import prediction_table

        return prediction_table(self._observations, {} if points is None else points, others or {})

    def sensitivity(self) -> pd.DataFrame:
        """Estimates which variables matter. It warns if the calls cover too little of the space.

        Returns:
            A DataFrame with a row for each `output` and `variable`. `first` is the share of the output's
            variance that the variable causes alone, and `total` includes its interactions: these are Sobol
            indices. `total_low` and `total_high` are a 95% interval.
        """
        from nrsa_cli.study.answer.queries import sensitivity_table

        return sensitivity_table(self._observations)

    def _own_fields(self, call: Observation) -> dict[str, object]:
        evaluation = call.evaluation
        is_feasible = evaluation.status == OK and not self._function.goal.violated(evaluation.outputs)
        level = self._function.level_name(call.level)
        fields = (
            call.number,
            call.case,
            level,
            evaluation.status,
            evaluation.value,
            is_feasible,
            evaluation.reason,
            evaluation.seconds,
        )
        return dict(zip(_OWN_COLUMNS, fields, strict=True))

    def __repr__(self) -> str:
        return f"<Study of {self._function.name}, with {sum(map(len, self._observations.points)):,} calls>"
