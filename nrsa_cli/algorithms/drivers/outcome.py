"""What a search has found so far, and why it stopped."""

import math
from dataclasses import dataclass, field
from typing import Any

BUDGET, TARGET, EXHAUSTED, FINISHED, STOPPED = "budget", "target", "exhausted", "finished", "stopped"
PATIENCE, TIME_LIMIT = "patience", "time_limit"
GAVE_UP = "gave up"  # every call so far has failed; the files record this as STOPPED


@dataclass(slots=True)
class Outcome:
    budget: int
    target: float = math.nan  # NaN means no target, since no value compares as at most NaN
    evaluations: int = 0
    best: float = math.nan
    best_coordinates: Any = None
    improvements: Any = field(default_factory=list)  # rows of (evaluation, value)
    stop: str | None = None
    archive_size: int | None = None
    repeats: int | None = None

    def record(self, coordinates: Any, value: float) -> bool:
        """Counts one evaluation. Returns whether the search must stop."""
        self.evaluations += 1
        if not value >= self.best and not math.isnan(value):
            self.best, self.best_coordinates = value, coordinates.copy()
            self.improvements.append((self.evaluations, value))
            if value <= self.target:
                self.stop = TARGET
        if self.evaluations >= self.budget and self.stop is None:
            self.stop = BUDGET
        return self.stop is not None

    def record_rows(self, points: Any, values: Any) -> bool:
        """Records the rows in turn, until the search must stop. They must fit in the budget."""
        before = self.evaluations
        for row in (~(values >= self.best)).nonzero()[0].tolist():  # the others change only the count
            self.evaluations = before + row
            if self.record(points[row], values.item(row)):
                return True
        self.evaluations = before + len(values)
        if self.evaluations >= self.budget:
            self.stop = BUDGET
        return self.stop is not None
