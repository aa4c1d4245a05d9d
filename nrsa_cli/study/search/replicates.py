"""Replicates the best points of a noisy search, for algorithms that do not model noise.

Such a search keeps some calls back. The first half of them selects the best of a few points. The second half
is made at that point alone, after the selection, so their mean has no selection bias.
"""

import numpy as np

from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import Observation, Values
from nrsa_cli.study.answer.findings import Findings, Means

AGAIN, FINAL = "again", "final"  # the notes of the two halves
_FEW = 3


def reserved_calls(budget: int) -> int:
    return min(max(budget // 8, min(12, budget // 3)), 200)


class Replicates:
    """Counts the replicates since the searcher's last point, and chooses the next."""

    def __init__(self, spec: SearchSpec, findings: Findings, budget: int) -> None:
        self._space, self._candidates, self._findings = spec.axes.space, spec.candidates, findings
        goal = findings.goal
        # A front has too many points to replicate each.
        is_needed = goal.noisy and not goal.objectives and not spec.algorithm.models_noise
        self.kept = reserved_calls(budget) if is_needed else 0
        self.asked = self.told = 0

    @property
    def left(self) -> int:
        return self.kept - self.asked

    @property
    def needs_all_values(self) -> bool:
        """Whether the next choice must wait for the calls in flight."""
        return self.asked in (0, self.kept // 2)

    @property
    def has_a_point(self) -> bool:
        return bool(self._repeatable(self._means.draws))

    @property
    def _means(self) -> Means:
        assert isinstance(self._findings.estimator, Means)
        return self._findings.estimator

    def _repeatable(self, draws: list[Observation]) -> list[Observation]:
        """With candidates, only a row that is still listed may be called again."""
        listed = self._candidates
        return [draw for draw in draws if listed is None or listed.row_at(self._space, draw.values)]

    def next_point(self) -> tuple[Values, str]:
        """Returns the point to replicate, and the note of its half."""
        draws, space = self._means.draws, self._space
        searched = self._repeatable(draws[: len(draws) - self.told]) or self._repeatable(draws)
        leaders = _by_mean(searched, space)[: max(min(_FEW, self.kept // 4), 1)]
        if self.asked < self.kept // 2:
            return leaders[self.asked % len(leaders)], AGAIN
        keys = set(map(space.key, leaders))
        raced = draws[: len(draws) - self._means.confirming]
        return _by_mean([draw for draw in raced if space.key(draw.values) in keys], space)[0], FINAL


def _by_mean(draws: list[Observation], space: Space) -> list[Values]:
    groups: dict[object, list[Observation]] = {}
    for draw in draws:
        groups.setdefault(space.key(draw.values), []).append(draw)

    def rank(group: list[Observation]) -> tuple[float, float]:
        excesses = np.mean([draw.score.excesses for draw in group], axis=0)
        return np.maximum(excesses, 0).sum(), sum(draw.score.loss for draw in group) / len(group)

    return [group[0].values for group in sorted(groups.values(), key=rank)]
