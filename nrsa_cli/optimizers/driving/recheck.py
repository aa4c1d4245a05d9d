"""With noise, an algorithm that has no model of it keeps some calls to try its best points again.

The first half of them picks the best of a few points. The second half is made at that point alone, after
the choice, so their mean is free of the luck that chose it.
"""

import numpy as np

from nrsa_cli.optimizers.driving.searcher import Values
from nrsa_cli.optimizers.driving.standings import Best, NoisyStandings
from nrsa_cli.problems.space import Space

AGAIN, FINAL = "again", "final"  # the notes of the two halves
_FEW = 3


def kept_calls(budget: int) -> int:
    return min(max(budget // 8, min(12, budget // 3)), 200)


def is_at_a_turn(done: int, kept: int) -> bool:
    """Whether the next choice needs the values of all calls so far."""
    return done in (0, kept // 2)


def next_recheck(
    standings: NoisyStandings, space: Space, done: int, told: int, kept: int
) -> tuple[Values, str]:
    """`done` of the kept calls are asked for, and `told` of those have given a draw."""
    searched = standings.draws[: len(standings.draws) - told]
    leaders = _by_mean(searched, space)[: max(min(_FEW, kept // 4), 1)]
    if done < kept // 2:
        return leaders[done % len(leaders)], AGAIN
    keys = set(map(space.key, leaders))
    raced = standings.draws[: len(standings.draws) - standings.confirming]
    return _by_mean([draw for draw in raced if space.key(draw.values) in keys], space)[0], FINAL


def _by_mean(draws: list[Best], space: Space) -> list[Values]:
    groups: dict[object, list[Best]] = {}
    for draw in draws:
        groups.setdefault(space.key(draw.values), []).append(draw)

    def rank(group: list[Best]) -> tuple[float, float]:
        excesses = np.mean([draw.score.excesses for draw in group], axis=0)
        return np.maximum(excesses, 0).sum(), sum(draw.score.loss for draw in group) / len(group)

    return [group[0].values for group in sorted(groups.values(), key=rank)]
