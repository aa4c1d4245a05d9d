"""Evaluates a function that a Python program has passed in."""

import os
import pickle
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from nrsa_cli.common.code_loading import signature_of
from nrsa_cli.common.system import host
from nrsa_cli.errors import InputError
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import KILLED, from_returned
from nrsa_cli.simulator.evaluator import as_parameters, from_exception, keywords_for


def accepts(function: Callable[..., Any], *arguments: object, **keywords: object) -> bool | None:
    """Whether a function takes these arguments. None if Python cannot tell, as for some built-ins."""
    try:
        signature = signature_of(function)
    except TypeError, ValueError:
        return None
    try:
        signature.bind(*arguments, **keywords)
    except TypeError:
        return False
    return True


class InProcess:
    """A function with its extra arguments. If they can be pickled for another process, so can this."""

    def __init__(
        self,
        fun: Callable[..., Any],
        args: object,
        space: Space,
        on_error: str,
        sample: CallInput,
        expects_curve: bool,
    ) -> None:
        """`sample` has the keywords and the seed that the function's calls will get."""
        if on_error not in ("continue", "raise"):
            raise InputError(f"on_error must be 'continue' or 'raise', not {on_error!r}.")
        self.fun, self.args = fun, args if isinstance(args, tuple) else (args,)
        self.permit: Path | None = None  # if set, a call begins only while this file exists
        self._named, self._raises, self._expects_curve = space.named, on_error == "raise", expects_curve
        self._positional, self._keywords, self._process = self.args, dict[str, Any](), os.getpid()
        given = [*space.names, *keywords_for(fun, sample)]
        if space.named and self.args and accepts(fun, *self.args, **dict.fromkeys(given)) is False:
            self._pass_args_by_name(given)

    def _pass_args_by_name(self, given: list[str]) -> None:
        """Passes `args` as keywords, for a function such as `cost(radius, length, mesh)`."""
        others = [name for name in signature_of(self.fun).parameters if name not in given]
        self._positional, self._keywords = (), dict(zip(others, self.args, strict=False))
        if len(others) < len(self.args) or not accepts(self.fun, **dict.fromkeys(given), **self._keywords):
            raise InputError(
                "args: the function needs a parameter for each variable, and one for each of these."
            )

    @property
    def direct(self) -> Callable[[Any], Any]:
        """The fastest callable from a point to what the function returns."""
        return self._returned if self._named or self.args else self.fun

    def _returned(self, point: Any, /, **keywords: object) -> Any:
        if self._named:
            return self.fun(*self._positional, **as_parameters(self.fun, point), **self._keywords, **keywords)
        return self.fun(point, *self.args, **keywords)

    def __call__(self, given: CallInput) -> Call:
        if self.permit is not None and not self.permit.exists():
            return Call(KILLED, reason="the search had ended")
        started, point = perf_counter(), given.point if self._named else np.array(given.point, float)
        try:
            returned = self._returned(point, **keywords_for(self.fun, given))
            call = Call.of(from_returned(returned, self._expects_curve))
        except Exception as error:
            call = self.failed_with(error)
        return call._replace(seconds=perf_counter() - started)

    def failed_with(self, error: Exception) -> Call:
        if self._raises or (isinstance(error, OSError) and host.is_output_gone(error)):
            # If nobody reads the output, every `print` raises, which says nothing of the point.
            raise error
        call = from_exception(error)
        return call._replace(raised=error if os.getpid() == self._process else _portable(error, call))


def _portable(error: Exception, call: Call) -> Exception:
    """Returns an exception that can be sent to the searching process, with the traceback as a note."""
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(call.reason)
    error.add_note(call.detail)
    return error
