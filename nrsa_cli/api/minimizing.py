"""`minimize`: checks its arguments, and picks the lightest way to run the search."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal, Protocol

from nrsa_cli.api.arguments import DEFAULT_METHOD, Setup, named, read_recipe, read_setup
from nrsa_cli.api.calling import Callback, Evaluator
from nrsa_cli.api.fingerprint import function_name
from nrsa_cli.api.looped_run import LoopedRun, Pace
from nrsa_cli.api.result import Result
from nrsa_cli.common import limits
from nrsa_cli.common.machine import usable_cores
from nrsa_cli.common.scalars import to_float, to_int, to_seconds
from nrsa_cli.errors import InputError, caution
from nrsa_cli.optimizers.driving.trial import Rules
from nrsa_cli.optimizers.registry import STEPS, Algorithm, one_at_a_time
from nrsa_cli.problems.goal import Goal, parse_goal
from nrsa_cli.problems.values import MAX_FAILURES


class _Run(Protocol):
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
        **params: The algorithm's parameters, such as `d=100`. Write λ as `lambda_`.
    """
    if log is None and (warm_start or retry_failed):
        raise InputError("warm_start and retry_failed need a log. Add one, such as log='study'.")
    goal = named("constraints", parse_goal, objective, bool(maximize), constraints)
    rules = _rules(goal, budget, target, patience, max_failures)
    seed = 0 if seed is None and log is not None else seed
    recipe = read_recipe(bounds, method, params, seed, rules.budget, goal)
    setup = read_setup(recipe, goal, x0, known, function_name(fun))
    evaluator = Evaluator(fun, args, setup.space, on_error)
    watcher = None if callback is None else Callback(callback)
    pace = _pace(recipe.algorithm, parallel, time_limit, progress)

    run: _Run
    if log is not None:
        from nrsa_cli.api.logged_run import LoggedRun, LogOptions, experiment_of

        options = LogOptions(
            Path(log).expanduser().absolute(), version and str(version), warm_start, retry_failed
        )
        experiment = experiment_of(setup, rules, evaluator, pace, options)
        run = LoggedRun(LoopedRun(setup, rules, evaluator, watcher, pace), experiment, options)
    elif _is_plain(setup, rules, pace):
        from nrsa_cli.api.plain_run import PlainRun

        run = PlainRun(setup, rules, evaluator, watcher)
    else:
        run = LoopedRun(setup, rules, evaluator, watcher, pace)
    return _finish(run, evaluator)


def _rules(goal: Goal, budget: Any, target: Any, patience: Any, max_failures: Any) -> Rules:
    if target is not None and target not in (math.inf, -math.inf):
        target = named("target", to_float, target)
    return Rules(
        named("budget", to_int, budget, 1, limits.BUDGET),
        math.nan if target is None else goal.sign * target,
        math.inf if patience is None else named("patience", to_int, patience, 1),
        named("max_failures", to_int, max_failures, 1),
    )


def _pace(algorithm: Algorithm, parallel: Any, time_limit: Any, progress: bool) -> Pace:
    executor = parallel if isinstance(parallel, Executor) else None
    if executor is None:
        width = named("parallel", to_int, parallel, 1, limits.WORKERS)
    else:
        width = getattr(executor, "_max_workers", None) or usable_cores()  # executors do not publish it
    if width > 1 and algorithm.one_at_a_time:
        caution(one_at_a_time(algorithm.name))
        width = 1
    seconds = None if time_limit is None else named("time_limit", to_seconds, time_limit)
    return Pace(width, executor, seconds, bool(progress))


def _is_plain(setup: Setup, rules: Rules, pace: Pace) -> bool:
    is_bare = not setup.goal.limits and setup.known is None and len(setup.starts) <= 1
    return is_bare and setup.recipe.algorithm.form == STEPS and pace == Pace() and rules.patience == math.inf


def _finish(run: _Run, evaluator: Evaluator) -> Result:
    try:
        run.run()
    except KeyboardInterrupt as interrupt:
        interrupt.result = result = run.result(interrupted=True)  # type: ignore[attr-defined]
        interrupt.add_note(
            f"After {result.nfev:,} calls the best value is {result.fun!r}, at {result.x!r}. This "
            "exception's attribute 'result' holds it; at a prompt, that is sys.last_value.result."
        )
        raise
    result, raised = run.result(), evaluator.raised
    if raised is not None and result.failures == result.nfev:
        raised.add_note(f"All {result.nfev} calls failed. To search for longer, raise max_failures.")
        raise raised
    if raised is not None:
        warnings.warn(
            f"{result.failures} of {result.nfev} evaluations failed, one with {raised!r}", stacklevel=3
        )
    return result
