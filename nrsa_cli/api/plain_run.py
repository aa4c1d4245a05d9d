"""`minimize` for a cheap function: a compiled algorithm, one call at a time, and no log."""

import math
from array import array
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.algorithms.drivers.stepwise import drive_plain, new_search
from nrsa_cli.api.callback import Callback
from nrsa_cli.api.in_process import InProcess
from nrsa_cli.api.result import INTERRUPTED, History, Result, result_of
from nrsa_cli.problems.goal import MisnamedOutputs
from nrsa_cli.problems.grid import decoder
from nrsa_cli.problems.values import OK, Evaluation, Observation, Values, from_returned
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.answer.findings import Findings
from nrsa_cli.study.cells import StudyCell


@dataclass
class _Calls:
    """Keeps only the calls' values. If the points are needed, a replay from the seed finds them again."""

    recipe: SearchSpec  # pickles of `Result` hold it under this name
    start: Values | None

    losses: array[float] = field(default_factory=lambda: array("d"))
    unusual: dict[int, Evaluation] = field(default_factory=dict)  # failures, and calls that gave outputs

    def evaluation(self, number: int) -> Evaluation:
        return self.unusual.get(number) or Evaluation(OK, self.recipe.goal.sign * self.losses[number])

    def replayed(self) -> Iterator[Observation]:
        search, last_loss = new_search(self.recipe, self.start), None
        for number, loss in enumerate(self.losses):
            yield Observation(self.recipe.axes.space.unpack(search.ask(last_loss)), self.evaluation(number))
            last_loss = loss


class PlainRun:
    """One search without the study's loop. `run` it once; `result` also works after an interruption."""

    def __init__(
        self, cell: StudyCell, function: Function, evaluator: InProcess, callback: Callback | None
    ) -> None:
        self._spec = cell.search_spec(0)
        self._function = function
        self._evaluator = evaluator
        self._callback = callback
        self._found = outcome.Outcome(cell.budget, cell.target_loss(None))
        self._calls = _Calls(self._spec, function.starts[0] if function.starts else None)
        self.raised: Exception | None = None  # the latest
        self._failures = 0

    def run(self) -> None:
        loss_at = self._loss_function()
        if self._callback is not None:
            loss_at = self._watched(loss_at, self._callback)
        drive_plain(new_search(self._spec, self._calls.start), loss_at, self._found)

    def _loss_function(self) -> Callable[[Any], float]:
        """Returns the inner loop's function. For speed, all that a usual call needs is in local names."""
        call, sign, keep = self._evaluator.direct, self._spec.goal.sign, self._calls.losses.append

        def loss_at(x: Any) -> float:
            try:
                returned = call(x)
            except Exception as error:
                self.raised = error
                return self._loss_of(self._evaluator.failed_with(error).unread)
            if not isinstance(returned, float) or returned != returned:
                return self._loss_of(from_returned(returned))
            keep(loss := sign * float(returned))
            return loss

        return loss_at

    def _loss_of(self, raw: Evaluation) -> float:
        goal, number = self._spec.goal, len(self._calls.losses)
        evaluation = goal.judge(raw)
        if evaluation.status != OK or evaluation.outputs is not None:
            self._calls.unusual[number] = evaluation._replace(detail="")
        self._failures += evaluation.status != OK
        if self._failures > number:
            self._after_only_failures(raw)
        self._calls.losses.append(goal.sign * evaluation.value)
        return self._calls.losses[-1]

    def _after_only_failures(self, latest: Evaluation) -> None:
        if fault := self._spec.goal.misnaming(latest, self._failures):
            raise MisnamedOutputs(fault)
        if self._failures >= self._function.max_failures:
            self._found.stop = outcome.GAVE_UP

    def _watched(self, loss_at: Callable[[Any], float], callback: Callback) -> Callable[[Any], float]:
        sign, found = self._spec.goal.sign, self._found

        def watched(x: Any) -> float:
            loss = loss_at(x.copy())
            if callback.wants_to_stop(x, sign * loss, not (loss >= found.best or math.isnan(loss))):
                found.stop = outcome.STOPPED
            return loss

        return watched

    def result(self, interrupted: bool = False) -> Result:
        axes, found = self._spec.axes, self._found
        findings = Findings(self._spec.goal, axes.space)
        if found.best_coordinates is not None:
            best = axes.space.unpack(decoder(axes)(found.best_coordinates))
            number, _ = found.improvements[-1]
            findings.consider(best, self._calls.evaluation(number - 1))
        findings.calls, findings.failures = found.evaluations, self._failures
        findings.first_failure = next((e for e in self._calls.unusual.values() if e.status != OK), None)
        history = History(axes.space, self._spec.goal, self._calls.replayed, found.evaluations)
        return result_of(findings, INTERRUPTED if interrupted else found.stop, history)
