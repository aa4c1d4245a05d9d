"""`minimize`: checks its arguments, and picks the lightest way to run the search."""

import math
import os
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Protocol

from nrsa_cli.algorithms.registry import STEPS, last_level_only, one_at_a_time
from nrsa_cli.api.arguments import DEFAULT_METHOD, function_of, named, new_cell, taking_keys
from nrsa_cli.api.callback import Callback
from nrsa_cli.api.fingerprint import function_name
from nrsa_cli.api.in_process import InProcess
from nrsa_cli.api.looped_run import ExecutionOptions, LoopedRun, PoolBroke
from nrsa_cli.api.result import Result
from nrsa_cli.common import limits
from nrsa_cli.common.machine import usable_cores
from nrsa_cli.common.scalars import to_amount, to_float, to_int, to_seconds
from nrsa_cli.config.declarations import MINIMIZE
from nrsa_cli.errors import InputError, caution
from nrsa_cli.experiment.plan import is_plain
from nrsa_cli.problems.call import CallInput
from nrsa_cli.simulator.evaluator import keywords_for
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.cells import StudyCell


class _Minimization(Protocol):
    @property
    def raised(self) -> Exception | None: ...

    def run(self) -> None: ...

    def result(self, interrupted: bool = False) -> Result: ...


@taking_keys(MINIMIZE)
def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    method: str = DEFAULT_METHOD,
    *,
    budget: int = 1000,
    seed: int | None = None,
    x0: Any = None,
    target: float | None = None,
    callback: Callable[..., Any] | None = None,
    on_error: Literal["continue", "raise"] = "continue",
    args: Any = (),
    parallel: int | Executor = 1,
    time_limit: Any = None,
    patience: int | None = None,
    progress: bool = False,
    log: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    min_gain: float | str | None = None,
    **params: Any,
) -> Result:
    """Searches for the lowest value of `fun`, at no more than `budget` points, with a call for each case.

    After Ctrl-C, the KeyboardInterrupt carries the best so far as its attribute `result`.

    Args:
        fun: Takes one array, or keyword arguments if the variables are named. It returns a number, or a
            dict of outputs.
        bounds: (low, high) pairs, a `scipy.optimize.Bounds`, or a dict of variables as in a config.
        method: Any algorithm that `nrsa list` shows.
        budget: The most points to evaluate. With `levels`, it counts calls of the last level.
        seed: The same seed gives the same points. With `log`, the default is 0.
        x0: Another name for `start`, as in SciPy.
        target: Stop at a value that is this good or better.
        callback: Called after each evaluation as `callback(x, value)` or `callback(x)`, or in one of
            SciPy's forms. Returning True or raising StopIteration ends the search.
        on_error: With "raise", an exception in `fun` ends the search. With "continue", it is a failed
            evaluation, like NaN, and a warning at the end reports it; if every call fails, it is raised.
        args: Further arguments of `fun`, passed after the point.
        parallel: How many calls are in flight, each in a thread; or an Executor that makes them.
        time_limit: Start no call after this long: seconds, a timedelta, or text such as "2h".
        patience: Stop after this many points without an improvement.
        progress: Show a progress bar.
        log: A folder in which every call is kept. The same call of `minimize` then resumes.
        retry_failed: Call `fun` again where the log holds a failure.
        min_gain: The least improvement that resets `patience`: an amount, or a share such as "0.5%".
        **params: The algorithm's parameters, such as `d=100`. Write λ as `lambda_`.
    """
    function = function_of(MINIMIZE, function_name(fun), bounds, x0, method, params)
    if log is None and (function.warm_start or retry_failed):
        raise InputError("warm_start and retry_failed need a log. Add one, such as log='study'.")
    sample = CallInput(keywords=function.cases[0].values, seed=1 if function.goal.noisy else None)
    evaluator = InProcess(fun, args, function.space, on_error, sample, function.goal.residuals is not None)
    taken = keywords_for(fun, sample)
    withheld = tuple(name for name in sample.keywords if name not in taken)
    function = named("levels", partial(replace, function, withheld=withheld))
    execution = ExecutionOptions(parallel if isinstance(parallel, Executor) else None, bool(progress))
    keys = _stopping_keys(budget, target, patience, time_limit, min_gain) | {
        "parallel": _worker_count(parallel)
    }
    cell = new_cell(function, method, params, 0 if seed is None and log is not None else seed, **keys)
    if cell.parallel > cell.calls_at_once == 1:
        caution(one_at_a_time(cell.method))
    if function.levels and not cell.uses_levels:
        caution(last_level_only(cell.method, function.levels[-1].name))
    on_result = None if callback is None else Callback(callback)

    if log is not None:
        from nrsa_cli.api.looped_run import LoggedRun

        folder = Path(log).expanduser().absolute()
        return _finish(
            LoggedRun(LoopedRun(cell, evaluator, on_result, execution), cell, evaluator, folder, retry_failed)
        )
    evaluates_each_proposal = cell.algorithm.form == STEPS and not cell.algorithm.free_repeats
    may_need_a_hint = function.goal.objective in function.space.names  # which only the loop gives
    is_simple = evaluates_each_proposal and not may_need_a_hint
    if is_simple and is_plain(cell, execution) and _begins_at_start(cell, function):
        from nrsa_cli.api.plain_run import PlainRun

        return _finish(PlainRun(cell, function, evaluator, on_result))
    return _finish(LoopedRun(cell, evaluator, on_result, execution))


def _begins_at_start(cell: StudyCell, function: Function) -> bool:
    """Whether the algorithm would begin at `start` without the loop's help.

    It can take one starting point, and only if no rescaling would round that point.
    """
    if len(function.starts) != 1:
        return not function.starts
    axes = cell.search_spec(0).axes
    return not (axes.rescaled or any(one.log for one in function.space.variables))


def _stopping_keys(
    budget: int, target: float | None, patience: int | None, time_limit: object, min_gain: float | str | None
) -> dict[str, Any]:
    is_unbounded = target is None or target in (math.inf, -math.inf)
    return {
        "budget": named("budget", to_int, budget, 1, limits.BUDGET),
        "target": target if is_unbounded else named("target", to_float, target),
        "patience": None if patience is None else named("patience", to_int, patience, 1),
        "time_limit": None if time_limit is None else named("time_limit", to_seconds, time_limit),
        "min_gain": None if min_gain is None else named("min_gain", to_amount, min_gain),
    }


def _worker_count(parallel: int | Executor) -> int:
    if isinstance(parallel, Executor):
        return getattr(parallel, "_max_workers", None) or usable_cores()  # executors do not publish it
    return named("parallel", to_int, parallel, 1, limits.WORKERS)


def _finish(run: _Minimization) -> Result:
    try:
        run.run()
    except (KeyboardInterrupt, PoolBroke) as ending:
        ending.result = result = run.result(interrupted=True)  # type: ignore[union-attr]
        ending.add_note(
            f"After {result.nfev:,} calls the best value is {result.fun!r}, at {result.x!r}. This "
            "exception's attribute 'result' holds it; at a prompt, that is sys.last_value.result."
        )
        raise
    result, raised = run.result(), run.raised
    if raised is not None and result.failures == result.nfev:
        raised.add_note(f"All {result.nfev} calls failed. To search for longer, raise max_failures.")
        raise raised
    if raised is not None:
        warnings.warn(
            f"{result.failures} of {result.nfev} evaluations failed, one with {raised!r}", stacklevel=3
        )
    return result
