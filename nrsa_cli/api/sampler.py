"""`NrsaSampler`: nrsa-model inside an Optuna study.

The sampler answers Optuna's calls, and a `_StudySearch` keeps the search in step with the study's trials.
Optuna stores parameters one at a time, so `publish` shows other processes a trial's whole proposal.
"""

import json
import math
import threading
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from nrsa_cli.algorithms.bayes.nrsa_model import new_searcher
from nrsa_cli.algorithms.drivers.searcher import SearchSpec, Ticket
from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.api.sampler_space import (
    OutOfReach,
    dependent_names,
    distributions_of,
    fitted,
    space_of,
    values_of,
)
from nrsa_cli.common import limits
from nrsa_cli.common.digests import digest
from nrsa_cli.problems.goal import Goal, Limit, Objective, Scorer
from nrsa_cli.problems.space import Axes, Space
from nrsa_cli.problems.values import FAILED_SCORE, OK, Evaluation, Score, Values

_FINISHED = (TrialState.COMPLETE, TrialState.PRUNED, TrialState.FAIL)
_MOST_CLASHES = 20

_KEY = "nrsa:proposal"
_LONGEST = 2000  # characters; some databases hold no longer attribute


class NrsaSampler(BaseSampler):
    """Use it as `optuna.create_study(sampler=NrsaSampler())`.

    It learns the space from the trials, so a parameter is drawn at random the first time that it is asked
    for. A failed or pruned trial marks a place to avoid.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._seed = int(np.random.default_rng(seed).integers(2**32))
        self._random = RandomSampler(self._seed)
        self._guard = threading.Lock()
        self._search: _StudySearch | None = None
        self._own: set[int] = set()  # the numbers of the running trials that this sampler has begun

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles only the seeds, since the study's trials hold all that a search has learnt."""
        return NrsaSampler, (), {"_seed": self._seed, "_random": self._random}

    def reseed_rng(self) -> None:
        self._random.reseed_rng()

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        return distributions_of(study.get_trials(deepcopy=False, states=_FINISHED))

    def before_trial(self, study: optuna.Study, trial: FrozenTrial) -> None:
        self._own.add(trial.number)

    def after_trial(
        self, study: optuna.Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._own.discard(trial.number)

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        """Optuna also asks here for a parameter whose proposal has missed its range or its step."""
        with self._guard:
            nearest = self._search and self._search.nearest(trial.number, param_name, param_distribution)
        if nearest is not None:
            return nearest
        random = self._random
        if any(one.number not in self._own for one in study.get_trials(False, [TrialState.RUNNING])):
            # Another process may have the same seed.
            random = RandomSampler(int(digest([self._seed, trial.number, param_name])[:8], 16))
        return random.sample_independent(study, trial, param_name, param_distribution)

    def sample_relative(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, BaseDistribution]:
        if not search_space:
            return {}
        with self._guard:
            search = self._search_of(study, trial, search_space)
            for _ in range(_MOST_CLASHES):
                publish(study, trial, proposal := search.ask(trial.number))
                # Another process may have proposed the same point. The one that notices asks again.
                if not search.synchronize(study.get_trials(deepcopy=False), trial.number):
                    break
        asked = {name: search_space[name].to_external_repr(x) for name, x in proposal.items()}
        return asked or {
            name: self.sample_independent(study, trial, name, distribution)
            for name, distribution in search_space.items()
        }

    def _search_of(
        self, study: optuna.Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> _StudySearch:
        trials = study.get_trials(deepcopy=False)
        complete = [one for one in trials if one.state == TrialState.COMPLETE]
        problem = study.study_name, search_space, space_of(search_space, complete), _goal(study, complete)
        if self._search is None or self._search.problem != problem or not self._search.is_of(trials):
            self._search = _StudySearch(problem, self._seed + trial.number)
        self._search.synchronize(trials, trial.number)
        return self._search


def _constraints(trial: FrozenTrial) -> dict[str, float]:
    """Before Optuna 5, a trial has no constraints of its own."""
    return getattr(trial, "constraints", {})


def _goal(study: optuna.Study, complete: list[FrozenTrial]) -> Goal:
    objectives = tuple(
        Objective(f"f{i}", d == StudyDirection.MAXIMIZE) for i, d in enumerate(study.directions)
    )
    names = sorted({name for trial in complete for name in _constraints(trial)})
    limits = tuple(Limit(f"g {name}", "max", 0.0) for name in names)
    return Goal(*objectives[0], limits, objectives if len(objectives) > 1 else ())


class _StudySearch:
    """The search for one study, for as long as its space and its goal stay the same."""

    def __init__(self, problem: tuple[str, dict[str, BaseDistribution], Space, Goal], seed: int) -> None:
        self.problem = _, self._distributions, self._space, self._goal = problem
        axes, algorithm = Axes(self._space, None), ALGORITHMS["nrsa-model"]
        spec = SearchSpec(algorithm, axes, {}, seed, limits.BUDGET, len(self._goal.limits), self._goal)
        self._searcher: Any = new_searcher(spec)
        self._scorer, self._out_of_reach = Scorer(self._goal), OutOfReach(self._space, self._distributions)
        self._searcher.avoid(self._out_of_reach)
        self._taken: dict[int, datetime | None] = {}  # by number, when each finished trial began
        self._pending: dict[int, Ticket] = {}
        self._proposals: dict[int, dict[str, float]] = {}  # our own, of running trials
        self._dependent: set[str] = set()

    def is_of(self, trials: list[FrozenTrial]) -> bool:
        """Whether these are the trials that this search has seen. Another study may have the same name."""
        begun = {trial.number: trial.datetime_start for trial in trials}
        return all(begun.get(number, False) == start for number, start in self._taken.items())

    def synchronize(self, trials: list[FrozenTrial], number: int) -> bool:
        """Takes in the other trials. Returns whether another process has the point proposed for this one."""
        finished = [trial for trial in trials if trial.state in _FINISHED]
        unseen = [trial for trial in finished if trial.number not in self._taken]
        self._dependent = dependent_names(finished) if unseen else self._dependent
        running = (one for one in trials if one.state == TrialState.RUNNING and one.number != number)
        others: list[Values | None] = [self._take_finished(trial) for trial in unseen]
        others += [self._take_running(trial) for trial in running if trial.number not in self._proposals]
        own = self._pending.get(number) if number in self._proposals else None
        return own is not None and self._space.key(self._space.unpack(own.point)) in others

    def _take_finished(self, trial: FrozenTrial) -> Values:
        self._taken[trial.number] = trial.datetime_start
        self._proposals.pop(trial.number, None)
        ticket, score = self._pending.pop(trial.number, None), self._score(trial)
        values = self._values(values_of(trial, self._distributions))
        if ticket is not None:
            self._searcher.move(ticket, values)
            self._searcher.tell(ticket, score)
        elif trial.params:
            self._searcher.add(values, score, False)
        self._out_of_reach.note(trial, self._space.key(values), self._dependent)
        return self._space.key(values)

    def _take_running(self, trial: FrozenTrial) -> Values | None:
        """Marks a running trial as pending, at its parameters so far and its proposal for the others."""
        proposal, own = published(trial), values_of(trial, self._distributions)
        if not proposal and None in own:
            return None
        pairs = zip(self._distributions, own, strict=True)
        values = self._values([proposal.get(name) if value is None else value for name, value in pairs])
        if trial.number not in self._pending:
            self._pending[trial.number] = self._searcher.expect(values)
        self._searcher.move(self._pending[trial.number], values)
        return self._space.key(values)

    def _values(self, given: list[float | None]) -> Values:
        """Returns a whole point. An active parameter that the trial lacks is put at its middle."""
        values = []
        for variable, value in zip(self._space.variables, given, strict=True):
            middle = variable.middle(None)
            values.append(middle if value is None else int(value) if variable.choices else value)
        return self._space.settled(values)

    def _score(self, trial: FrozenTrial) -> Score:
        if trial.state != TrialState.COMPLETE or any(map(math.isnan, trial.values)):
            return FAILED_SCORE
        outputs = {f"f{i}": value for i, value in enumerate(trial.values)}
        outputs |= {
            limit.output: _constraints(trial).get(limit.output[2:], 0.0) for limit in self._goal.limits
        }
        return self._scorer.score(self._goal.judge(Evaluation(OK, outputs=outputs)))

    def ask(self, number: int) -> dict[str, float]:
        """Returns a proposal in Optuna's internal form. It is empty once every point has been tried."""
        if number in self._pending:
            self._searcher.withdraw(self._pending.pop(number))
        self._proposals[number] = {}
        if (ticket := self._searcher.ask()) is not None:
            self._pending[number] = ticket
            pairs = zip(self._distributions, ticket.point.values(), strict=True)
            self._proposals[number] = {name: x for name, x in pairs if x is not None}
        return self._proposals[number]

    def nearest(self, number: int, name: str, distribution: BaseDistribution) -> float | None:
        """Returns the allowed value nearest to the proposal.

        None if there is none, or the range was edited.
        """
        if (value := self._proposals.get(number, {}).get(name)) is None or not hasattr(distribution, "low"):
            return None
        is_known = name in self._dependent or distribution == self._distributions[name]
        return fitted(value, distribution) if is_known else None


def publish(study: optuna.Study, trial: FrozenTrial, proposal: dict[str, float]) -> None:
    """Stores a proposal. Its values are in Optuna's internal form, in which a choice is its index."""
    text = json.dumps(proposal)
    for number, start in enumerate(range(0, len(text), _LONGEST)):
        study._storage.set_trial_system_attr(
            trial._trial_id, f"{_KEY}:{number}", text[start : start + _LONGEST]
        )


def published(trial: FrozenTrial) -> dict[str, float]:
    """Returns a trial's proposal, or {} until it is whole. The tail of a longer, earlier one is ignored."""
    parts = [key for key in trial.system_attrs if key.startswith(_KEY)]
    text = "".join(trial.system_attrs.get(f"{_KEY}:{number}", "") for number in range(len(parts)))
    try:
        return json.JSONDecoder().raw_decode(text)[0]
    except ValueError:
        return {}
