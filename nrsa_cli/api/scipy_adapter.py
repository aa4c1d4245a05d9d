"""`scipy_method`: nrsa as a custom method of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, OptimizeWarning

from nrsa_cli.algorithms.registry import NON_REVISITING, find_algorithm, parameter_name
from nrsa_cli.api.callback import asks_to_stop
from nrsa_cli.api.in_process import accepts
from nrsa_cli.api.minimizer import minimize
from nrsa_cli.common.code_loading import signature_of
from nrsa_cli.errors import InputError
from nrsa_cli.problems.space import Axes, Space
from nrsa_cli.problems.values import Values
from nrsa_cli.surrogates.constrained_sampling import nearest_within_rules

_MOST_TERMS = 40  # of a linear constraint that is written as a rule
_UNUSED = ("jac", "hess", "hessp", "tol")
_STOPPED = 99  # SciPy's status for a callback that ends the search
_STOPS_AT_TRUE = (
    "The callback returned True, which stops nrsa, though most of SciPy's methods go on. To go on, return "
    "None; to stop without this warning, raise StopIteration."
)


class _Constraint(NamedTuple):
    function: Callable[..., Any]
    lower: np.ndarray | float
    upper: np.ndarray | float
    args: tuple[Any, ...] = ()


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    budget: int | None = None,
    algorithm: str = "nrsa-model",
    within: float = 1e-4,
    **options: Any,
) -> OptimizeResult:
    """For `scipy.optimize.minimize(fun, x0, method=scipy_method, bounds=..., options={"budget": 60})`.

    No call breaks a LinearConstraint. Other constraints are evaluated with each call, and an equality among
    them holds to `within`. The default budget is 30 calls for each variable. Further options are the
    arguments of `nrsa_cli.minimize`.
    """
    pairs = _pairs(bounds, len(x0))
    is_one = isinstance(constraints, Mapping) or not np.iterable(constraints)
    given = [constraints] if is_one else list(constraints)
    if getattr(options.get("jac"), "__self__", None) is fun and hasattr(fun, "fun"):  # for jac=True
        fun = _ValueOnly(fun.fun)
    linear = [one for one in given if isinstance(one, LinearConstraint) and len(x0) <= _MOST_TERMS]
    rules = [rule for constraint in linear for rule in _rules(constraint)]
    start = _start(Space.from_bounds(pairs).refined(None, rules), np.clip(x0, *np.transpose(pairs)))
    others = [_standard(one) for one in given if one is not None and one not in linear]
    problem = _ScipyProblem(fun, others, start, within)
    budget = budget or options.pop("maxfev", None) or options.pop("maxiter", None) or 30 * len(x0)
    for words in _ignored(options, algorithm, [one for one in given if one not in linear]):
        warnings.warn(words, OptimizeWarning, stacklevel=3)
    options = {name: value for name, value in options.items() if _is_known(name, algorithm)}
    adapter = None if callback is None else ScipyCallback(callback)
    keys: dict[str, Any] = {"objective": "fun", "constraints": problem.limits} if others else {}
    keys |= {"on_error": "raise", "budget": budget, "x0": start, "rules": rules}
    keys["callback"] = adapter and adapter.for_minimize
    found = minimize(problem if others else fun, pairs, algorithm, args=args, **keys | options)
    result = OptimizeResult(
        x=np.array(x0, float) if found.x is None else found.x,
        fun=found.fun,
        success=found.success,
        status=int(not found.success),
        message=found.message,
        nfev=found.nfev,
        nit=found.nfev,
        maxcv=problem.violation(found.outputs),
    )
    if adapter and adapter.stop:
        result.update(success=False, status=_STOPPED, message=f"`callback` {adapter.stop}.")
        if adapter.stop == adapter.RETURNED_TRUE:
            warnings.warn(_STOPS_AT_TRUE, OptimizeWarning, stacklevel=3)
    return result


def _is_known(option: str, algorithm: str) -> bool:
    own = {parameter.name for parameter in find_algorithm(algorithm).parameters} | {NON_REVISITING}
    return option in inspect.signature(minimize).parameters or parameter_name(option) in own


def _ignored(options: dict[str, Any], algorithm: str, evaluated: list[Any]) -> Iterator[str]:
    """Yields warnings of ignored options. `evaluated` are the constraints that did not become rules."""
    yield from (f"nrsa does not use '{name}'." for name in _UNUSED if options.get(name))
    if unknown := [
        name for name in options if name not in (*_UNUSED, "disp") and not _is_known(name, algorithm)
    ]:
        yield f"Unknown solver options: {', '.join(unknown)}"
    if any(np.any(getattr(one, "keep_feasible", False)) for one in evaluated):
        yield (
            "nrsa heeds 'keep_feasible' only for bounds, and a LinearConstraint of up "
            f"to {_MOST_TERMS} variables."
        )


def _pairs(bounds: Any, dimension: int) -> list[tuple[float, float]]:
    if isinstance(bounds, Bounds):
        bounds = np.transpose([bounds.lb, bounds.ub])
    ends = np.array(list(bounds) if np.iterable(bounds) else bounds, float)
    if not np.isfinite(ends).all():
        raise InputError("nrsa searches a box. Give 'bounds' a finite low and high for each variable.")
    try:
        return list(map(tuple, np.broadcast_to(ends, (dimension, 2)).tolist()))
    except ValueError:
        raise InputError(f"x0 has {dimension} values. Give 'bounds' as many pairs.") from None


def _matrix_of(constraint: LinearConstraint) -> np.ndarray:
    return constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A


def _times(x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return matrix.dot(x)


def _rules(constraint: LinearConstraint) -> Iterator[str]:
    matrix = _matrix_of(constraint)
    for row, low, high in zip(matrix.tolist(), constraint.lb.tolist(), constraint.ub.tolist(), strict=True):
        # With the negative terms on the other side, rounding is measured in the size of the terms.
        plus, minus = (
            " + ".join(f"{sign * a!r} * x{i}" for i, a in enumerate(row, 1) if sign * a > 0) or "0"
            for sign in (1, -1)
        )
        signs = [("==", low)] if low == high else [(">=", low), ("<=", high)]
        yield from (f"{plus} {sign} {minus} + {end!r}" for sign, end in signs if np.isfinite(end))


def _start(space: Space, x0: np.ndarray) -> Values:
    """Returns the start, moved to keep the rules, since SciPy allows an infeasible one."""
    values = tuple(x0.tolist())
    if not space.broken_rule(values):
        return values
    return nearest_within_rules(Axes(space, None), values, [0]) or values


def _standard(constraint: Any) -> _Constraint:
    if isinstance(constraint, LinearConstraint):
        return _Constraint(_times, constraint.lb, constraint.ub, (_matrix_of(constraint),))
    if not isinstance(constraint, Mapping):
        return _Constraint(constraint.fun, constraint.lb, constraint.ub)
    if (kind := str(constraint.get("type")).lower()) not in ("eq", "ineq") or "fun" not in constraint:
        raise InputError("a constraint needs 'fun', and 'type' with the value 'eq' or 'ineq'.")
    return _Constraint(constraint["fun"], 0, 0 if kind == "eq" else np.inf, tuple(constraint.get("args", ())))


class _ValueOnly:
    """Drops the gradient that a function also returns. SciPy's own wrapper is not thread-safe."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.__name__ = "MemoizeJac"  # the name of that wrapper, which logs have

    def __call__(self, x: np.ndarray, *args: object) -> Any:
        return self._function(x, *args)[0]


class _ScipyProblem:
    """The function and its constraints as one function with named outputs."""

    def __init__(
        self, fun: Callable[..., Any], constraints: list[_Constraint], start: Values, within: float
    ) -> None:
        self._fun, self._constraints, self._start = fun, constraints, np.array(start)
        self.__name__ = "_Problem"  # logs hold the function under this name, and its fingerprint covers it
        self._at_start = self._values(self._start)  # they show how many numbers each constraint gives
        pairs = zip(constraints, self._at_start, strict=True)
        ends = [
            np.broadcast_to(np.transpose(np.broadcast_arrays(c.lower, c.upper)), (len(v), 2))
            for c, v in pairs
        ]
        self._ends = {f"c{i}": end for i, end in enumerate(row for rows in ends for row in rows.tolist())}
        self.limits = {
            name: {"equals": low, "within": within} if low == high else {"min": low, "max": high}
            for name, (low, high) in self._ends.items()
        }

    def fingerprint_parts(self) -> list[tuple[Any, tuple[Any, ...]]]:
        """Returns each function that decides the outputs, with its arguments."""
        return [(self._fun, ()), *((one.function, one.args) for one in self._constraints)]

    def _values(self, x: np.ndarray) -> list[np.ndarray]:
        return [np.ravel(constraint.function(x.copy(), *constraint.args)) for constraint in self._constraints]

    def __call__(self, x: np.ndarray, *args: object) -> dict[str, Any]:
        values = self._at_start if np.array_equal(x, self._start) else self._values(x)
        return {"fun": self._fun(x, *args), **dict(zip(self._ends, np.concatenate(values), strict=True))}

    def violation(self, outputs: Mapping[str, float]) -> float:
        ends = ((outputs[name], *pair) for name, pair in self._ends.items() if name in outputs)
        return max([0.0, *(max(low - value, value - high) for value, low, high in ends)])


class _State(float):
    """The value at a point, which also serves as the `state` that trust-constr passes in its place."""

    result: OptimizeResult

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("result"), name)

    def __getitem__(self, name: str) -> Any:
        return self.result[name]


class ScipyCallback:
    """Gives a callback of `scipy.optimize.minimize` the arguments that SciPy's own methods would."""

    RAISED, RETURNED_TRUE = "raised `StopIteration`", "returned True"

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._calls = function, 0
        self.stop: str | None = None  # how the callback has ended the search

    @property
    def for_minimize(self) -> Callable[..., Any]:
        function = self._function
        takes_one = accepts(function, None)
        if takes_one is not None and "intermediate_result" in signature_of(function).parameters:
            return lambda intermediate_result: self._call(intermediate_result=intermediate_result)
        if takes_one is not False:
            return lambda x: self._call(x)
        if accepts(function, None, None):
            return lambda x, value: self._call(x, self._state(x, value))
        return lambda x, value, context: self._call(x, value, context)

    def _state(self, x: np.ndarray, value: float) -> _State:
        self._calls += 1
        state = _State(value)
        state.result = OptimizeResult(x=x, fun=value, nit=self._calls, niter=self._calls, nfev=self._calls)
        return state

    def _call(self, *arguments: object, **keywords: object) -> object:
        try:
            answer = self._function(*arguments, **keywords)
        except StopIteration:
            self.stop = self.RAISED
            raise
        if asks_to_stop(answer):
            self.stop = self.RETURNED_TRUE
        return answer
