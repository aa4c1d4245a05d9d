"""`minimize`: checks its arguments, and picks the lightest way to run the search."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Protocol

from nrsa_cli.api.arguments import DEFAULT_METHOD, ProblemArguments, named, new_cell
from nrsa_cli.api.callback import Callback
from nrsa_cli.api.fingerprint import function_name
from nrsa_cli.api.looped_run import LoopedRun, Pace, PoolBroke
from nrsa_cli.api.result import Result
from nrsa_cli.common import limits
from nrsa_cli.common.machine import usable_cores
from nrsa_cli.common.scalars import to_amount, to_float, to_int, to_seconds
from nrsa_cli.errors import InputError, caution
from nrsa_cli.functions.call import Input
from nrsa_cli.functions.function import parse_retry
from nrsa_cli.functions.in_process import InProcess
from nrsa_cli.optimizers.driving.fast_path import is_plain
from nrsa_cli.optimizers.registry import STEPS, one_at_a_time
from nrsa_cli.problems.values import MAX_FAILURES


class _Run(Protocol):
    @property
    def raised(self) -> Exception | None: ...

    def run(self) -> None: ...

    def result(self, interrupted: bool = False) -> Result: ...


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
    maximize: bool = False,
    on_error: Literal["continue", "raise"] = "continue",
    args: Any = (),
    objective: str | None = None,
    constraints: Mapping[str, Mapping[str, float]] | None = None,
    known: Any = None,
    parallel: int | Executor = 1,
    time_limit: Any = None,
    patience: int | None = None,
    max_failures: int = MAX_FAILURES,
    progress: bool = False,
    log: str | os.PathLike[str] | None = None,
    warm_start: bool = False,
    version: str | None = None,
    retry_failed: bool = False,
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
    retry: Any = None,
    min_gain: float | str | None = None,
    **params: Any,
) -> Result:
    """Searches for the lowest value of `fun`, in at most `budget` calls.

    After Ctrl-C, the KeyboardInterrupt carries the best so far as its attribute `result`.

    Args:
        fun: Takes one array, or keyword arguments if the variables are named. It returns a number, or a
            dict of outputs.
        bounds: (low, high) pairs, a `scipy.optimize.Bounds`, or a dict of variables as in a config.
        method: Any algorithm that `nrsa list` shows.
        seed: The same seed gives the same points. With `log`, the default is 0.
        x0: The first point, or a list of them. Each is moved to the nearest point of the grid.
        target: Stop at a value that is this good or better.
        callback: Called after each evaluation as `callback(x, value)` or `callback(x)`, or in one of
            SciPy's forms. Returning True or raising StopIteration ends the search.
        maximize: Search for the highest value instead.
        on_error: With "continue", an exception in `fun` is a failed evaluation, like NaN, and a warning at
            the end reports it. If every call fails, it is raised after all.
        args: Further arguments of `fun`, passed after the point.
        objective: The output to minimise, if `fun` returns a dict.
        constraints: Limits on outputs, such as {"stress": {"max": 250}}.
        known: Results from elsewhere, as a DataFrame or a CSV file's path. They cost no budget.
        parallel: How many calls are in flight, each in a thread; or an Executor that makes them.
        time_limit: Start no call after this long: seconds, a timedelta, or text such as "2h".
        patience: Stop after this many calls without a better point.
        max_failures: Give up if this many calls fail before any gives a value.
        progress: Show a progress bar.
        log: A folder in which every call is kept. The same call of `minimize` then resumes.
        warm_start: Begin from all that the log holds for this objective.
        version: While this text is the same, logged values hold though `fun` or `args` has changed.
        retry_failed: Call `fun` again where the log holds a failure.
        objectives: Two to four outputs with their directions, such as {"mass": "min", "gain": "max"}.
        residuals: True if `fun` returns an array whose squares are to be summed, or the name of that output.
        fit: Measurements that outputs are to match: {"data": …, "match": …, "along": …, "sigma": …}.
        noisy: The same point gives another value each time. `fun` gets a `seed` if it has that parameter.
        resolution: How finely a real variable is worth setting, as a share of its range: 0.001 or "0.1%".
        rules: Formulas that every point must keep, such as ["inner < outer"].
        outputs: Further outputs, each as {"formula": "…"}.
        fail_on: {"formula": "…"}, or a list of such. A call has failed where one is true.
        cases: Keyword arguments for each case under which a point is called.
        combine: The objective over the cases: "worst", "mean" or "sum".
        retry: Repeat a failed call: {"times": 3, "wait": "30s", "matching": "licen[cs]e"}.
        min_gain: A smaller gain does not renew `patience`: an amount, or a share such as "0.5%".
        **params: The algorithm's parameters, such as `d=100`. Write λ as `lambda_`.
    """
    if log is None and (warm_start or retry_failed):
        raise InputError("warm_start and retry_failed need a log. Add one, such as log='study'.")
    problem = ProblemArguments(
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
    )
    function = replace(
        problem.function(function_name(fun)),
        max_failures=named("max_failures", to_int, max_failures, 1),
        version=str(version) if version else None,
        warm_start=warm_start,
        retry=named("retry", parse_retry, retry),
    )
    pace = Pace(parallel if isinstance(parallel, Executor) else None, bool(progress))
    keys = _stopping_keys(budget, target, patience, time_limit, min_gain) | {"parallel": _width(parallel)}
    cell = new_cell(function, method, params, 0 if seed is None and log is not None else seed, **keys)
    if cell.parallel > cell.calls_at_once == 1:
        caution(one_at_a_time(cell.method))
    sample = Input(keywords=function.cases[0].values, seed=1 if noisy else None)
    payer = InProcess(fun, args, function.space, on_error, sample, function.goal.residuals is not None)
    watcher = None if callback is None else Callback(callback)

    if log is not None:
        from nrsa_cli.api.logged_run import LoggedRun

        folder = Path(log).expanduser().absolute()
        return _finish(LoggedRun(LoopedRun(cell, payer, watcher, pace), cell, payer, folder, retry_failed))
    pays_for_each_proposal = cell.algorithm.form == STEPS and not cell.algorithm.free_repeats
    if pays_for_each_proposal and len(function.starts) <= 1 and is_plain(cell, pace):
        from nrsa_cli.api.plain_run import PlainRun

        return _finish(PlainRun(cell, function, payer, watcher))
    return _finish(LoopedRun(cell, payer, watcher, pace))


def _stopping_keys(budget: Any, target: Any, patience: Any, time_limit: Any, min_gain: Any) -> dict[str, Any]:
    is_unbounded = target is None or target in (math.inf, -math.inf)
    return {
        "budget": named("budget", to_int, budget, 1, limits.BUDGET),
        "target": target if is_unbounded else named("target", to_float, target),
        "patience": None if patience is None else named("patience", to_int, patience, 1),
        "time_limit": None if time_limit is None else named("time_limit", to_seconds, time_limit),
        "min_gain": None if min_gain is None else named("min_gain", to_amount, min_gain),
    }


def _width(parallel: Any) -> int:
    if isinstance(parallel, Executor):
        return getattr(parallel, "_max_workers", None) or usable_cores()  # executors do not publish it
    return named("parallel", to_int, parallel, 1, limits.WORKERS)


def _finish(run: _Run) -> Result:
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
