"""`minimize` and `Optimizer`: the algorithms of the command line, for use from Python."""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from nrsa_cli import limits
from nrsa_cli.errors import Exhausted, InputError
from nrsa_cli.optimizers import archive_memory, outcome
from nrsa_cli.optimizers.outcome import Outcome
from nrsa_cli.optimizers.python_driver import Drive
from nrsa_cli.optimizers.registry import Algorithm, find_algorithm
from nrsa_cli.optimizers.search import Search, new_state
from nrsa_cli.problems.ruler import decoder
from nrsa_cli.problems.space import Axes, Space
from nrsa_cli.problems.values import MAX_FAILURES, as_value
from nrsa_cli.scalars import to_float, to_int

_DEFAULT_METHOD = "nrsa-plus"
_MESSAGES = {
    outcome.BUDGET: "The budget is spent.",
    outcome.TARGET: "The target is reached.",
    outcome.EXHAUSTED: "The grid is exhausted: every point has been evaluated.",
    outcome.FINISHED: "The algorithm has finished.",
    outcome.STOPPED: "Stopped by the callback.",
    None: "The search can go on.",
}


@dataclass(frozen=True)
class Result:
    """The best evaluation of a search. The first five fields are named as in `scipy.optimize`."""

    x: Any
    """The best point: an array, or a dict for named variables. None if no evaluation gave a value."""
    fun: float
    """Its value, or NaN."""
    nfev: int
    """Calls of the objective, failed ones included."""
    success: bool
    """Whether any evaluation gave a value."""
    message: str
    """Why the search stopped."""
    failures: int = 0
    """Calls that raised or gave no number."""


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    method: str = _DEFAULT_METHOD,
    *,
    budget: int = 1000,
    seed: int | None = None,
    x0: Any = None,
    target: float | None = None,
    callback: Callable[..., Any] | None = None,
    maximize: bool = False,
    on_error: Literal["continue", "raise"] = "continue",
    **params: Any,
) -> Result:
    """Searches for the lowest value of `fun`, in at most `budget` calls.

    Args:
        fun: Takes one array, or keyword arguments if the variables are named.
        bounds: (low, high) pairs, a `scipy.optimize.Bounds`, or a dict of variables as in a config.
        method: Any algorithm that `nrsa list` shows.
        seed: The same seed gives the same points.
        x0: The first point. It is moved to the nearest point of the grid.
        target: Stop at a value that is this good or better.
        callback: Called after each evaluation as `callback(x, value)`, or as `callback(x)` if it takes
            one argument. Returning True or raising StopIteration ends the search.
        maximize: Search for the highest value instead.
        on_error: With "continue", an exception in `fun` is a failed evaluation, like NaN, and a warning at
            the end reports it. If every one of the first 20 calls fails, it is raised after all.
        **params: The algorithm's parameters, such as `d=100`. Write λ as `lambda_`.
    """
    algorithm, params, axes, seed = _prepare(bounds, method, params, seed)
    if on_error not in ("continue", "raise"):
        raise InputError(f"on_error must be 'continue' or 'raise', not {on_error!r}.")
    sign = -1.0 if maximize else 1.0
    found = Outcome(_named("budget", to_int, budget, 1, limits.BUDGET))
    if target is not None:
        found.target = sign * (
            target if target in (math.inf, -math.inf) else _named("target", to_float, target)
        )
    call = (lambda point: fun(**point)) if axes.space.named else fun
    failures, first_error, raised = 0, None, None

    def objective(x: Any) -> float:
        nonlocal failures, first_error, raised
        returned = False
        try:
            value = call(x)
            returned = True
            return sign * (float(value) if isinstance(value, float) and value == value else as_value(value))
        except Exception as error:
            if not returned and on_error == "raise":
                raise
            failures, first_error = failures + 1, first_error or error
            raised = raised if returned else error
            if failures == MAX_FAILURES == found.evaluations + 1:
                found.stop = outcome.STOPPED
            return math.nan

    watched = objective if callback is None else _with_callback(objective, callback, found, sign)
    Drive(axes, watched, found).run(algorithm, params, seed, x0)
    if raised is not None and failures == found.evaluations:
        raise raised
    if raised is not None:
        warnings.warn(
            f"{failures} of {found.evaluations} evaluations failed, one with {raised!r}", stacklevel=2
        )
    return _result(found, axes, sign, failures, first_error)


def _with_callback(
    objective: Callable[[Any], float], callback: Callable[..., Any], found: Outcome, sign: float
) -> Callable[[Any], float]:
    try:
        inspect.signature(callback).bind(None, None)
        count = 2
    except (TypeError, ValueError):
        count = 1

    def watched(x: Any) -> float:
        value = objective(x.copy())
        try:
            answer = callback(*(x, sign * value)[:count])
        except StopIteration:
            answer = True
        if answer is True or answer is np.True_:
            found.stop = outcome.STOPPED
        return value

    return watched


class Optimizer:
    """A search whose loop is yours: `x = ask()`, then `tell(x, value)`. It can be pickled at any time.

    With `nrsa`, `nrsa-plus` and `random`, any number of points may be pending, and be told in any order.
    The arguments are those of `minimize`.
    """

    def __init__(
        self,
        bounds: Any,
        method: str = _DEFAULT_METHOD,
        *,
        seed: int | None = None,
        x0: Any = None,
        maximize: bool = False,
        **params: Any,
    ) -> None:
        algorithm, params, axes, seed = _prepare(bounds, method, params, seed)
        if algorithm.function:
            raise InputError(f"{algorithm.name} runs its own loop and has no ask and tell. Use minimize().")
        self._search = Search(new_state(algorithm, axes, params, seed, x0), axes)
        self._one_at_a_time = algorithm.name in ("asa", "sa")
        self._sign = -1.0 if maximize else 1.0
        self._pending: dict[tuple[Any, ...], list[Any]] = {}
        self._found = Outcome(limits.BUDGET)
        self._failures = 0

    def ask(self) -> Any:
        """The next point to evaluate. Raises `Exhausted` once the whole grid has been asked for."""
        if self._one_at_a_time and self._pending:
            raise InputError("this method needs each value before its next point. Call tell() first.")
        x = self._search.ask()
        if x is None:
            raise Exhausted("the grid is exhausted: every point has been asked for.")
        self._pending.setdefault(self._key(x), []).append(self._search.ticket())
        return x

    def tell(self, x: Any, value: float | None) -> None:
        """Gives the value of a pending point. NaN or None says that its evaluation failed."""
        key = self._key(x)
        if key not in self._pending:
            raise InputError(
                f"the point {x} was never asked for, or is told already. Pass what ask() returned."
            )
        try:
            failed = value is None or bool(value != value)
            number = math.nan if failed else self._sign * as_value(value)
        except (TypeError, ValueError):
            raise InputError(f"the value must be one number, not {value!r:.80}.") from None
        ticket = self._pending[key].pop(0)
        if not self._pending[key]:
            del self._pending[key]
        self._search.tell(number, ticket)
        self._found.record(ticket["point"], number)
        self._failures += failed

    @property
    def pending(self) -> list[Any]:
        """The points that were asked for and are not yet told."""
        decode = decoder(self._search.axes)
        return [decode(ticket["point"]) for tickets in self._pending.values() for ticket in tickets]

    @property
    def exhausted(self) -> bool:
        """Whether the whole grid has been asked for."""
        state = self._search.state
        return hasattr(state, "archive") and archive_memory.is_exhausted(state.archive)

    @property
    def result(self) -> Result:
        """The best evaluation told so far."""
        self._found.stop = outcome.EXHAUSTED if self.exhausted and not self._pending else None
        return _result(self._found, self._search.axes, self._sign, self._failures, None)

    def _key(self, x: Any) -> tuple[Any, ...]:
        values = self._search.axes.space.values(x.tolist() if isinstance(x, np.ndarray) else x)
        return tuple(repr(value) if isinstance(value, list) else value for value in values)


def _named(name: str, convert: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return convert(*arguments)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _prepare(
    bounds: Any, method: str, params: dict[str, Any], seed: int | None
) -> tuple[Algorithm, dict[str, Any], Axes, int | None]:
    algorithm = find_algorithm(method)
    params = algorithm.resolve(params)
    space = Space.from_variables(bounds) if isinstance(bounds, Mapping) else Space.from_bounds(bounds)
    return (
        algorithm,
        params,
        Axes(space, params.get("d")),
        None if seed is None else _named("seed", to_int, seed, 0),
    )


def _result(found: Outcome, axes: Axes, sign: float, failures: int, error: Exception | None) -> Result:
    if found.best_coordinates is None:
        reason = f" The first failure: {error}." if error else ""
        return Result(
            None, math.nan, found.evaluations, False, f"No evaluation gave a value.{reason}", failures
        )
    x = decoder(axes)(found.best_coordinates)
    return Result(x, sign * found.best, found.evaluations, True, _MESSAGES[found.stop], failures)
