"""`Optimizer`: a search whose loop is the caller's."""

import copy
import threading
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from nrsa_cli.api.arguments import DEFAULT_METHOD, ProblemArguments, new_cell
from nrsa_cli.api.direct import Direct, Tells
from nrsa_cli.api.result import History, Result, Told, result_of
from nrsa_cli.common import limits
from nrsa_cli.errors import Exhausted, InputError
from nrsa_cli.functions.call import Call
from nrsa_cli.functions.function import ONLY_CASE, Case
from nrsa_cli.functions.reader import Reader
from nrsa_cli.optimizers import outcome
from nrsa_cli.optimizers.driving.searcher import Values
from nrsa_cli.optimizers.driving.trial import Request, Rules, Trial
from nrsa_cli.optimizers.registry import LOOP
from nrsa_cli.problems.values import OK, Evaluation, failure, from_returned, is_missing
from nrsa_cli.running.trials import give_priors, recipe_of

_FORMAT = 3  # of a pickle


class Optimizer:
    """A search whose loop is yours: `x = ask()`, then `tell(x, value)`.

    It can be pickled at any time, and threads may share it. With `nrsa`, `nrsa-plus`, `nrsa-model`, `tpe` and
    `random`, any number of points may be pending, and be told in any order. The arguments are those of
    `minimize`.
    """

    def __init__(
        self,
        bounds: Any,
        method: str = DEFAULT_METHOD,
        *,
        seed: int | None = None,
        x0: Any = None,
        maximize: bool = False,
        objective: str | None = None,
        constraints: Mapping[str, Mapping[str, float]] | None = None,
        known: Any = None,
        objectives: Mapping[str, str] | None = None,
        residuals: bool | str = False,
        fit: Any = None,
        noisy: bool = False,
        resolution: float | str | None = None,
        rules: Any = None,
        outputs: Mapping[str, Any] | None = None,
        fail_on: Any = None,
        cases: Mapping[str, Mapping[str, Any]] | None = None,
        combine: str | None = None,
        **params: Any,
    ) -> None:
        function = ProblemArguments(
            bounds=bounds,
            x0=x0,
            maximize=maximize,
            objective=objective,
            constraints=constraints,
            known=known,
            objectives=objectives,
            residuals=residuals,
            fit=fit,
            noisy=noisy,
            resolution=resolution,
            rules=rules,
            outputs=outputs,
            fail_on=fail_on,
            cases=cases,
            combine=combine,
        ).function("objective")
        recipe, build = recipe_of(new_cell(function, method, params, seed, budget=limits.BUDGET), 0), None
        if recipe.algorithm.form == LOOP:
            from nrsa_cli.optimizers.libraries.portable import PortableSearcher

            build = partial(PortableSearcher, recipe)
        trial = Trial(recipe, function.goal, Rules(limits.BUDGET), function.starts, build)
        self._begin(trial, [], [], function.reader, function.cases)
        give_priors(trial, function.priors)

    def _begin(
        self, trial: Trial, pending: list[Request], calls: list[Told], reader: Reader, cases: tuple[Case, ...]
    ) -> None:
        self._reader, self._cases = reader, cases
        self._trial, self._calls, self._guard = trial, Tells(calls), threading.Lock()
        self._direct: Direct | None = None
        self._space, self._goal = trial.recipe.axes.space, trial.standings.goal
        self._has_choices = any(variable.choices for variable in self._space.variables)
        self._pending: dict[Values, list[Request]] = {}
        self._hold(pending)

    def _hold(self, requests: list[Request]) -> None:
        for request in requests:
            self._pending.setdefault(self._key(request.values), []).append(request)

    def _leave_direct(self) -> None:
        if self._direct is not None:
            self._hold(self._direct.leave())
            self._direct = None

    def ask(self) -> Any:
        """The next point to evaluate. Raises `Exhausted` once the whole grid has been asked for."""
        with self._guard:
            direct = self._direct
            if direct is not None and direct.pending is None and (x := direct.ask()) is not None:
                return x
            self._leave_direct()
            must_wait = self._pending and self._trial.recipe.algorithm.one_at_a_time
            request = None if must_wait else self._trial.ask()
            if request is None:
                raise self._no_point()
            self._hold([request])
        return request.point

    def _no_point(self) -> Exception:
        if self._trial.stop is None:
            return InputError("this method needs each value before its next point. Call tell() first.")
        if self._trial.stop == outcome.EXHAUSTED:
            return Exhausted("the grid is exhausted: every point has been asked for.")
        return Exhausted("the algorithm asks for no new point.")

    def tell(self, x: Any, value: Any) -> None:
        """Gives a pending point's value, or its dict of outputs. NaN or None says that the call failed.

        With `cases`, it is a dict of those by the name of each case.
        """
        with self._guard:
            if self._direct is not None and self._direct.tell(x, value):
                return
            self._leave_direct()
            key = self._key(self._values(x))
            if key not in self._pending:
                raise InputError(
                    f"the point {x} was never asked for, or is told "
                    "already. Pass what ask() returned, or use add()."
                )
            self._tell(key, self._evaluation(self._pending[key][0].values, value))
            if not (self._pending or self._space.named) and self._trial.only_relays and self._reader.is_idle:
                self._direct = Direct(self._trial, self._calls)

    def _tell(self, key: Values, evaluation: Evaluation) -> None:
        request, *others = self._pending.pop(key)
        if others:
            self._pending[key] = others
        self._trial.tell(request, evaluation)
        self._calls.append((request.values, evaluation))

    def add(self, point: Any, outputs: Any) -> None:
        """Gives a result that was not asked for. It may lie off the grid, and is never asked for."""
        values = self._space.recognised(self._values(point))
        if values is None or not self._space.is_finite(values):
            raise InputError(
                f"the point {point} is none of this space. Give each variable a number or a choice."
            )
        with self._guard:
            self._leave_direct()
            if (key := self._key(values)) in self._pending:
                self._tell(key, self._evaluation(values, outputs))
            else:
                self._trial.add(values, self._evaluation(values, outputs))

    @property
    def pending(self) -> list[Any]:
        """The points that were asked for and are not yet told."""
        with self._guard:
            return [self._space.point(request.values) for request in self._requests()]

    @property
    def exhausted(self) -> bool:
        """Whether the whole grid has been asked for."""
        with self._guard:
            return self._trial.is_exhausted

    @property
    def result(self) -> Result:
        """The best evaluation told or added so far."""
        with self._guard:
            self._leave_direct()
            stop = outcome.EXHAUSTED if self._trial.is_exhausted and not self._pending else None
            history = History(self._space, self._goal, self._calls.unpacked, len(self._calls))
            return result_of(self._trial.standings, stop, history)

    def _requests(self) -> list[Request]:
        self._leave_direct()
        return [request for requests in self._pending.values() for request in requests]

    def _values(self, x: Any) -> Values:
        if type(x) is np.ndarray and x.shape == (len(self._space.variables),):
            return tuple(x.tolist())
        return self._space.settled(self._space.values(x))

    def _key(self, values: Values) -> Values:
        """Choices go by their place, since 1 and True are equal and a choice need not be hashable."""
        if not self._has_choices:
            return values
        pairs = zip(self._space.variables, values, strict=True)
        return tuple(variable.index_of(value) if variable.choices else value for variable, value in pairs)

    def _evaluation(self, values: Values, told: Any) -> Evaluation:
        if not self._goal.cases or is_missing(told):
            return self._of_one_case(values, told, self._cases[0])
        if not isinstance(told, Mapping) or told.keys() != set(self._goal.cases):
            raise InputError(f"tell a dict with a result for each case: {', '.join(self._goal.cases)}.")
        return self._goal.of_cases([self._of_one_case(values, told[case.name], case) for case in self._cases])

    def _of_one_case(self, values: Values, told: Any, case: Case) -> Evaluation:
        if isinstance(told, float) and told == told and self._reader.is_idle and not self._goal.needed:
            return Evaluation(OK, float(told))
        evaluation = from_returned(told, self._goal.residuals is not None)
        if evaluation.outputs is None and is_missing(told):
            return failure("no value was told")
        if evaluation.status != OK:
            raise InputError(f"the value must be one number or a dict of outputs, not {told!r:.80}.")
        scope = dict(zip(self._space.names, values, strict=True)) | case.values
        evaluation = self._reader.read(Call.of(evaluation), scope, case.name)
        if self._trial.standings.best is None and (fault := self._goal.misnaming(evaluation, 1)):
            raise InputError(fault)
        return self._goal.judge(evaluation)

    def __getstate__(self) -> dict[str, Any]:
        with self._guard:  # a copy, since another thread may go on while this one is still pickling
            trial, pending = copy.deepcopy((self._trial, self._requests()), self._shared_choices())
            state = {"format": _FORMAT, "trial": trial, "pending": pending, "calls": list(self._calls)}
            return state | {"reader": self._reader, "cases": self._cases}

    def _shared_choices(self) -> dict[int, Any]:
        """A memo for `deepcopy` that leaves the space and its choices as they are."""
        choices = (choice for variable in self._space.variables for choice in variable.choices)
        return {id(thing): thing for thing in (self._space, *choices)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "format" not in state:
            from nrsa_cli.api.first_pickles import upgraded

            state = upgraded(state)
        if state["format"] > _FORMAT:
            raise InputError("a newer nrsa has pickled this Optimizer. Upgrade nrsa.")
        reader, cases = state.get("reader", Reader()), state.get("cases", (ONLY_CASE,))
        self._begin(state["trial"], state["pending"], state["calls"], reader, cases)
