"""Several noisy objectives: the share of runs with a greater hypervolume of the true means, at 20·D calls

The noise is 5% or 15% of the front's range. A search is judged by the true means at the points that it
reports. Part of a lead can come from choosing better among the calls, so the last column judges all calls.
"""

import contextlib
import itertools
from functools import cache

import fronts as exact
import moocore
import numpy as np
from harness import OURS, Spent, share, share_won

from nrsa_cli import Optimizer
from nrsa_cli.problems.pareto import hypervolume, reference_point

PRACTICE, UNSEEN = exact.PRACTICE, exact.UNSEEN
UNAWARE, OPTUNA = f"{OURS} without noisy", "Optuna's GP"
SEEDS = 4
NOISE = (0.05, 0.15)  # of each objective's range on the front. The seeds take turns


@cache
def ranges_on_front(name):
    """From uniform points."""
    problem = exact.Problem(name, 5000)
    search = Optimizer(problem.specs, "random", seed=0)
    for _ in range(5000):
        problem(search.ask())
    losses = np.array([call for call in problem.calls if call])
    return np.ptp(losses[moocore.is_nondominated(losses)], axis=0)


class Problem(exact.Problem):
    """`calls` holds the true means, and `draws` what the search saw. The constraints have no noise."""

    def __init__(self, name, seed):
        super().__init__(name, 20)
        self._deviations = NOISE[seed % len(NOISE)] * ranges_on_front(name)
        self._rng, self.draws, self.points = np.random.default_rng([seed, 1]), [], []

    def __call__(self, point):
        outputs, draw = super().__call__(point), [np.inf] * len(self.objectives)
        if isinstance(outputs, dict):
            draw = self._rng.normal([outputs[name] for name in self.objectives], self._deviations).tolist()
            outputs = outputs | dict(zip(self.objectives, draw, strict=True))
        self.draws.append(draw)
        self.points.append(list(point.values()))
        return outputs

    def front_of_draws(self):
        rows = np.flatnonzero([call is not None for call in self.calls])
        return rows[moocore.is_nondominated(np.array(self.draws)[rows])].tolist()


def run(method, name, seed):
    """The true means of all calls, the rows of the front that was reported, and that one's errors in z."""
    problem, z_scores = Problem(name, seed), []
    if method == OPTUNA:
        with contextlib.suppress(Spent):
            exact.optuna_gp(problem, seed, is_exact=False)
        return problem.calls, problem.front_of_draws(), z_scores
    goal = {"objectives": dict.fromkeys(problem.objectives, "min"), "constraints": problem.limits}
    search = Optimizer(problem.specs, OURS, seed=seed, noisy=method == OURS, **goal)
    for _ in range(problem.budget):
        point = search.ask()
        search.tell(point, problem(point))
    if method == UNAWARE:
        return problem.calls, problem.front_of_draws(), z_scores
    members = search.result.front.to_dict("records")
    rows = [problem.points.index([member[name] for name in problem.specs]) for member in members]
    for member, row in zip(members, rows, strict=True):
        truths = zip(problem.objectives, problem.calls[row] or (), strict=False)
        z_scores += [(member[name] - truth) / member[f"{name}_error"] for name, truth in truths]
    return problem.calls, rows, z_scores


def losses_at(calls, rows):
    return np.array([calls[row] for row in rows if calls[row]]).reshape(-1, len(next(filter(None, calls))))


def tables(problems, runs):
    pairs, z_scores = {}, []
    for place, name in enumerate(problems):
        wanted = list(itertools.product((OURS, UNAWARE), range(SEEDS)))
        if (
            problems is UNSEEN
        ):  # it takes minutes, so it runs once, and the problems take turns in their noise
            wanted.append((OPTUNA, place % len(NOISE)))
        found = {(method, seed): runs(run, method, name, seed) for method, seed in wanted}
        called = {key: losses_at(calls, range(len(calls))) for key, (calls, _, _) in found.items()}
        reported = {key: losses_at(calls, rows) for key, (calls, rows, _) in found.items()}
        joined = np.concatenate(list(called.values()))
        corner = reference_point(joined[moocore.is_nondominated(joined)])
        for measure, losses in {"the front that is reported": reported, "all calls": called}.items():
            volumes = {key: -hypervolume(own, corner) for key, own in losses.items()}
            for (method, seed), volume in volumes.items():
                pairs.setdefault(method, {}).setdefault(measure, []).append((volumes[OURS, seed], volume))
        z_scores += [z for *_, own in found.values() for z in own]
    del pairs[OURS]
    yield [
        {"against": method, "runs": len(own["all calls"]), **{key: share_won(own[key]) for key in own}}
        for method, own in pairs.items()
    ]
    within = share(abs(z) <= 2 for z in z_scores)
    yield [{"means on the fronts": len(z_scores), "true mean within two standard errors": within}]
