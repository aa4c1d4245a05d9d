"""`minimize` for a cheap function: a compiled algorithm, one call at a time, and no log."""

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from nrsa_cli.api.arguments import Setup
from nrsa_cli.api.calling import Callback, Evaluator
from nrsa_cli.api.result import INTERRUPTED, Call, History, Result, result_of
from nrsa_cli.optimizers import outcome
from nrsa_cli.optimizers.driving.plain import drive_plain
from nrsa_cli.optimizers.driving.standings import Standings
from nrsa_cli.optimizers.driving.trial import Rules
from nrsa_cli.optimizers.search import Search, new_state
from nrsa_cli.problems.goal import MisnamedOutputs
from nrsa_cli.problems.ruler import decoder
from nrsa_cli.problems.values import OK, Evaluation, from_returned


def _new_search(setup: Setup) -> Search:
    recipe, start = setup.recipe, setup.starts[0] if setup.starts else None
    return Search(new_state(recipe.algorithm, recipe.axes, recipe.params, recipe.seed, start), recipe.axes)


@dataclass
class _Calls:
    """Only the values are kept. The points follow from them and the seed, and are found again if needed."""

    setup: Setup
    losses: "array[float]" = field(default_factory=lambda: array("d"))
    unusual: dict[int, Evaluation] = field(default_factory=dict)  # failures, and calls that gave outputs

    def evaluation(self, number: int) -> Evaluation:
        return self.unusual.get(number) or Evaluation(OK, self.setup.goal.sign * self.losses[number])

    def replayed(self) -> Iterator[Call]:
        search, last_loss = _new_search(self.setup), None
        for number, loss in enumerate(self.losses):
            yield self.setup.space.unpack(search.ask(last_loss)), self.evaluation(number)
            last_loss = loss


class PlainRun:
    def __init__(self, setup: Setup, rules: Rules, evaluator: Evaluator, callback: Callback | None) -> None:
        self._setup, self._rules, self._evaluator, self._callback = setup, rules, evaluator, callback
        self._found, self._calls = outcome.Outcome(rules.budget, rules.target), _Calls(setup)
        self._failures = 0

    def run(self) -> None:
        loss_at = self._loss_function()
        if self._callback is not None:
            loss_at = self._watched(loss_at, self._callback)
        drive_plain(_new_search(self._setup), loss_at, self._found)

    def _loss_function(self) -> Callable[[Any], float]:
        """All that the usual call needs is in local names: this is the inner loop."""
        call, sign, keep = self._evaluator.direct, self._setup.goal.sign, self._calls.losses.append

        def loss_at(x: Any) -> float:
            try:
                returned = call(x)
            except Exception as error:
                return self._loss_of(self._evaluator.failed_with(error))
            if not isinstance(returned, float) or returned != returned:
                return self._loss_of(from_returned(returned))
            keep(loss := sign * float(returned))
            return loss

        return loss_at

    def _loss_of(self, raw: Evaluation) -> float:
        goal, number = self._setup.goal, len(self._calls.losses)
        evaluation = goal.judge(raw)
        if evaluation.status != OK or evaluation.outputs is not None:
            self._calls.unusual[number] = evaluation._replace(detail="")
        self._failures += evaluation.status != OK
        if self._failures > number:
            self._after_only_failures(raw)
        self._calls.losses.append(goal.sign * evaluation.value)
        return self._calls.losses[-1]

    def _after_only_failures(self, latest: Evaluation) -> None:
        if fault := self._setup.goal.misnaming(latest, self._failures):
            raise MisnamedOutputs(fault)
        if self._failures >= self._rules.max_failures:
            self._found.stop = outcome.GAVE_UP

    def _watched(self, loss_at: Callable[[Any], float], callback: Callback) -> Callable[[Any], float]:
        sign, found = self._setup.goal.sign, self._found

        def watched(x: Any) -> float:
            loss = loss_at(x.copy())
            if callback.wants_to_stop(x, sign * loss, not (loss >= found.best or math.isnan(loss))):
                found.stop = outcome.STOPPED
            return loss

        return watched

    def result(self, interrupted: bool = False) -> Result:
        setup, found, standings = self._setup, self._found, Standings(self._setup.goal)
        if found.best_coordinates is not None:
            best = setup.space.unpack(decoder(setup.recipe.axes)(found.best_coordinates))
            number, _ = found.improvements[-1]
            standings.consider(best, self._calls.evaluation(number - 1))
        standings.calls, standings.failures = found.evaluations, self._failures
        standings.first_failure = next((e for e in self._calls.unusual.values() if e.status != OK), None)
        history = History(setup.space, setup.goal, self._calls.replayed, found.evaluations)
        return result_of(standings, INTERRUPTED if interrupted else found.stop, history)
