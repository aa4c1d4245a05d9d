"""Calls the callback of `minimize`, in whichever form it has."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nrsa_cli.api.in_process import accepts
from nrsa_cli.common.code_loading import signature_of
from nrsa_cli.errors import InputError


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
        if accepts(function, None, None):
            return lambda x, value, _: function(x, value)
        if accepts(function, None) is not None and "intermediate_result" in signature_of(function).parameters:
            return self._with_intermediate_result
        if accepts(function, None) is not False:
            return lambda x, *_: function(x)
        if accepts(function, None, None, None):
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
        return asks_to_stop(answer)


def asks_to_stop(answer: object) -> bool:
    return answer is True or answer is np.True_
