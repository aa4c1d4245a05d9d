"""`Optimizer`: a search whose loop is the caller's."""

import math
import threading
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.algorithms.registry import LOOP
from nrsa_cli.api.arguments import DEFAULT_METHOD, function_of, new_cell, taking_keys
from nrsa_cli.api.journal import (
    ADD,
    ASK,
    CALL,
    PICKLE_FORMAT,
    TELL,
    DirectPath,
    Event,
    Journal,
    PickledProblem,
    evaluation_in,
    problem_as_plain,
    problem_in,
)
from nrsa_cli.api.result import History, Result, result_of
from nrsa_cli.common import limits
from nrsa_cli.config.declarations import OPTIMIZER
from nrsa_cli.errors import Exhausted, InputError, caution
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.values import OK, Evaluation, Observation, Values, failure, from_returned, is_missing
from nrsa_cli.simulator.function import Case
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.search.driver import LeftThePath, StudyDriver
from nrsa_cli.study.search.trial import Request, StoppingCriteria


class Optimizer:
    """A search whose loop is yours: `x = ask()`, then `tell(x, value)`.

    It can be pickled at any time, and threads may share it. With `nrsa`, `nrsa-plus`, `nrsa-model`,
    `explore`, `tpe` and `random`, any number of points may be pending, and be told in any order.
    """

    @taking_keys(OPTIMIZER)
    def __init__(
        self,
        bounds: Any,
        method: str = DEFAULT_METHOD,
        *,
        seed: int | None = None,
        x0: Any = None,
        **params: Any,
    ) -> None:
        """Describes the problem as `minimize` does. When to stop is yours to decide.

        Args:
            bounds: (low, high) pairs, a `scipy.optimize.Bounds`, or a dict of variables as in a config.
            method: Any algorithm that `nrsa list` shows.
            seed: The same seed gives the same points.
            x0: Another name for `start`, as in SciPy.
            **params: The algorithm's parameters, such as `d=100`.
        """
        function = function_of(OPTIMIZER, "objective", bounds, x0, method, params)
        cell = new_cell(function, method, params, seed, budget=limits.BUDGET)
        self._begin_anew(PickledProblem(function, cell.method, cell.params, cell.seed))

    def _begin_anew(self, problem: PickledProblem) -> None:
        function, build = problem.function, None
        cell = StudyCell(
            function=function,
            dimension=function.fixed_dimension,
            method=problem.method,
            label=problem.method,
            params=problem.params,
            budget=limits.BUDGET,
            seed=problem.seed,
            seed_is_exact=True,
        )
        if cell.algorithm.form == LOOP:
            from nrsa_cli.algorithms.drivers.solve import ThreadedSearcher

            build = partial(ThreadedSearcher, cell.search_spec(0))
        driver = StudyDriver.of(cell, 0, build)
        driver.trial.rules = StoppingCriteria(limits.BUDGET)  # when to stop is the caller's to decide
        driver.begin_with(function.priors)
        self._begin(problem_as_plain(problem), driver)

    def _begin(self, origin: dict[str, Any], driver: StudyDriver) -> None:
        """Sets up the state. `origin` is all that a pickle needs besides the journal."""
        self._origin, self._driver, self._trial, self._function = (
            origin,
            driver,
            driver.trial,
            driver.function,
        )
        self._journal, self._guard = Journal(), threading.Lock()
        self._told_before: list[Observation] = []  # in an earlier release, which kept no journal
        self._direct: DirectPath | None = None
        self._space, self._goal = driver.function.space, driver.function.goal
        self._has_choices = any(variable.choices for variable in self._space.variables)
        self._pending: dict[Values, list[Request]] = {}

    def _hold(self, requests: list[Request]) -> None:
        for request in requests:
            self._pending.setdefault(self._key(request.values), []).append(request)

    def _leave_direct(self) -> None:
        if self._direct is not None:
            self._hold(requests := self._direct.leave())
            self._journal.extend((ASK, request.values, None) for request in requests)
            self._direct = None

    def ask(self) -> Any:
        """The next point to evaluate. Raises `Exhausted` once the whole grid has been asked for."""
        with self._guard:
            direct = self._direct
            if direct is not None and direct.pending is None and (x := direct.ask()) is not None:
                return x
            self._leave_direct()
            request = None if self._driver.must_wait else self._noted(self._driver.ask())
            if request is None:
                raise self._no_point()
        return request.point

    def _noted(self, request: Request | None) -> Request | None:
        self._journal.append((ASK, None, None) if request is None else (ASK, request.values, request.note))
        self._hold([request] if request else [])
        return request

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
            self._take_direct_way()

    def _take_direct_way(self) -> None:
        """Switches to the fast path, if that is possible now."""
        if (
            not (self._pending or self._space.named)
            and self._trial.only_relays
            and self._function.reader.is_empty
        ):
            self._direct = DirectPath(self._trial, self._journal)

    def _tell(self, key: Values, evaluation: Evaluation) -> None:
        request, *others = self._pending.pop(key)
        if others:
            self._pending[key] = others
        self._driver.tell(request, evaluation)
        self._journal.note(TELL, request.values, evaluation)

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
                self._add(values, self._evaluation(values, outputs))

    def _add(self, values: Values, evaluation: Evaluation) -> None:
        self._trial.add(values, evaluation)
        self._journal.note(ADD, values, evaluation)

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
            told = partial(_told, self._told_before, self._journal)
            history = History(self._space, self._goal, told, self._trial.findings.calls)
            return result_of(self._trial.findings, stop, history)

    def _requests(self) -> list[Request]:
        self._leave_direct()
        return [request for requests in self._pending.values() for request in requests]

    def _values(self, x: Any) -> Values:
        if type(x) is np.ndarray and x.shape == (len(self._space.variables),):
            return tuple(x.tolist())
        return self._space.settled(self._space.values(x))

    def _key(self, values: Values) -> Values:
        """Returns a point's key. A choice goes by its index, since 1 == True and it need not be hashable."""
        if not self._has_choices:
            return values
        pairs = zip(self._space.variables, values, strict=True)
        return tuple(variable.index_of(value) if variable.choices else value for variable, value in pairs)

    def _evaluation(self, values: Values, told: Any) -> Evaluation:
        if not self._goal.cases or is_missing(told):
            return self._of_one_case(values, told, self._function.cases[0])
        if not isinstance(told, Mapping) or told.keys() != set(self._goal.cases):
            raise InputError(f"tell a dict with a result for each case: {', '.join(self._goal.cases)}.")
        return self._goal.of_cases(
            [self._of_one_case(values, told[case.name], case) for case in self._function.cases]
        )

    def _of_one_case(self, values: Values, told: Any, case: Case) -> Evaluation:
        if (
            isinstance(told, float)
            and told == told
            and self._function.reader.is_empty
            and not self._goal.needed
        ):
            return Evaluation(OK, float(told))
        evaluation = from_returned(told, self._goal.residuals is not None)
        if evaluation.outputs is None and is_missing(told):
            return failure("no value was told")
        if evaluation.status != OK:
            raise InputError(f"the value must be one number or a dict of outputs, not {told!r:.80}.")
        scope = self._function.scope(values, case)
        evaluation = self._function.reader.read(Call.of(evaluation), scope, case.name)
        if self._trial.findings.best is None and (fault := self._goal.misnaming(evaluation, 1)):
            raise InputError(fault)
        return self._goal.judge(evaluation)

    def __getstate__(self) -> dict[str, Any]:
        with self._guard:
            self._leave_direct()
            return {"format": PICKLE_FORMAT, **self._origin, "events": list(self._journal)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("format", 1) > PICKLE_FORMAT:
            raise InputError("a newer nrsa has pickled this Optimizer. Upgrade nrsa.")
        if "events" not in state:
            from nrsa_cli.compat.old_optimizer import as_origin

            state = {**as_origin(state), "events": []}
        try:
            self._restore(state, asks_on_path=math.inf)
        except LeftThePath:
            caution(
                "this Optimizer was pickled with other software, whose algorithm asked for other points. It "
                "keeps all its results and pending points, and goes on from the best of them."
            )
            self._restore(state, asks_on_path=0)

    def _restore(self, state: dict[str, Any], asks_on_path: float) -> None:
        if "problem" in state:
            self._begin_anew(problem_in(state))
        else:
            self._begin_from_old(state)
        self._driver.asks_on_path = asks_on_path
        for event in state["events"]:
            if not (event[0] == CALL and asks_on_path and self._repeated_directly(event)):
                self._leave_direct()
                self._repeat(event)

    def _begin_from_old(self, state: dict[str, Any]) -> None:
        from nrsa_cli.compat.old_optimizer import load_origin

        old = load_origin(state)
        self._begin({key: state[key] for key in state.keys() - {"format", "events"}}, old.driver)
        self._told_before = old.told
        self._hold(old.pending)

    def _repeated_directly(self, event: Event) -> bool:
        if self._direct is None:
            self._take_direct_way()
        if self._direct is None:
            return False
        _, point, value = event
        x = self._direct.ask()
        if self._direct.pending != point or not self._direct.tell(x, value):
            raise LeftThePath(None)
        return True

    def _repeat(self, event: Event) -> None:
        kind, values, detail = event
        if kind == CALL:
            self._ask_again(values := tuple(np.frombuffer(values).tolist()), None)
            self._tell(values, Evaluation(OK, detail))
        elif kind == ASK:
            self._ask_again(values, detail)
        elif kind == TELL:
            self._tell(self._key(values), evaluation_in(detail))
        else:
            self._add(values, evaluation_in(detail))

    def _ask_again(self, values: Values | None, note: str | None) -> None:
        request = self._noted(self._driver.ask_again(values, note))
        if (request is None) != (values is None):
            raise LeftThePath(request)


def _told(before: list[Observation], journal: Journal) -> Iterator[Observation]:
    return chain(before, journal.told())
