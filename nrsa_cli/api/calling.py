"""Calls a Python program's own functions: the objective, and the callback."""

import inspect
import select
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from nrsa_cli.errors import InputError
from nrsa_cli.functions.calling import from_exception
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import Evaluation, from_returned


def _accepts(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool | None:
    """None if Python cannot tell, as for some built-in functions."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


class Evaluator:
    """The objective with its extra arguments. It can be pickled for another process if they can."""

    def __init__(self, fun: Callable[..., Any], args: Any, space: Space, on_error: str) -> None:
        if on_error not in ("continue", "raise"):
            raise InputError(f"on_error must be 'continue' or 'raise', not {on_error!r}.")
        self.fun, self.args = fun, args if isinstance(args, tuple) else (args,)
        self.raised: Exception | None = None  # the latest
        self._named, self._raises = space.named, on_error == "raise"
        self._positional, self._keywords = self.args, dict[str, Any]()
        if space.named and self.args and _accepts(fun, *self.args, **dict.fromkeys(space.names)) is False:
            self._pass_args_by_name(space.names)

    def _pass_args_by_name(self, variables: list[str]) -> None:
        """As for `def cost(radius, length, mesh)`, where the variables come first."""
        others = [name for name in inspect.signature(self.fun).parameters if name not in variables]
        self._positional, self._keywords = (), dict(zip(others, self.args, strict=False))
        if len(others) < len(self.args) or not _accepts(
            self.fun, **dict.fromkeys(variables), **self._keywords
        ):
            raise InputError(
                "args: the objective needs a parameter for each variable, and one for each of these."
            )

    @property
    def direct(self) -> Callable[[Any], Any]:
        """The shortest way from a point to what the objective returns."""
        return self._returned if self._named or self.args else self.fun

    def _returned(self, point: Any) -> Any:
        if self._named:
            return self.fun(*self._positional, **point, **self._keywords)
        return self.fun(point, *self.args)

    def __call__(self, point: Any) -> Evaluation:
        started = perf_counter()
        try:
            evaluation = from_returned(self._returned(point))
        except Exception as error:
            evaluation = self.failed_with(error)
        return evaluation._replace(seconds=perf_counter() - started)

    def failed_with(self, error: Exception) -> Evaluation:
        if self._raises or (isinstance(error, OSError) and _output_is_gone()):
            raise error
        self.raised = error
        return from_exception(error)


def _output_is_gone() -> bool:
    """Then every `print` raises, which says nothing of the point."""
    streams = select.poll()
    for descriptor in (1, 2):
        streams.register(descriptor, select.POLLERR | select.POLLHUP)
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in streams.poll(0))


class Callback:
    """Takes our own forms, (x, value) and (x), and SciPy's, (intermediate_result) and (x, f, context)."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._best: tuple[Any, float] | None = None
        self._calls = 0
        self._invoke = self._choose_form()

    def _choose_form(self) -> Callable[[Any, float, bool], Any]:
        function = self._function
        if not callable(function):
            raise InputError(f"callback must be a function, not {function!r:.60}.")
        if _accepts(function, None, None):
            return lambda x, value, _: function(x, value)
        if (
            _accepts(function, None) is not None
            and "intermediate_result" in inspect.signature(function).parameters
        ):
            return self._with_intermediate_result
        if _accepts(function, None) is not False:
            return lambda x, *_: function(x)
        if _accepts(function, None, None, None):
            return lambda x, value, is_best: is_best and function(x, value, 0)
        raise InputError("callback must take (x, value), (x), (intermediate_result) or (x, f, context).")

    def _with_intermediate_result(self, x: Any, value: float, _: bool) -> Any:
        from scipy.optimize import OptimizeResult

        x, value = self._best or (x, value)
        return self._function(intermediate_result=OptimizeResult(x=x.copy(), fun=value, nfev=self._calls))

    def note_best(self, x: Any, value: float) -> None:
        self._best = x.copy(), value

    def wants_to_stop(self, x: Any, value: float, is_best: bool) -> bool:
        self._calls += 1
        if is_best:
            self.note_best(x, value)
        try:
            answer = self._invoke(x, value, is_best)
        except StopIteration:
            return True
        return answer is True or answer is np.True_
