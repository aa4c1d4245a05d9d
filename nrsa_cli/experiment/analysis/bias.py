"""The test for bias: whether an algorithm does worse once the optimum leaves the centre, or the grid.

A *move* takes a function of the paper from one form to the next. A moved optimum is a little harder for any
algorithm, so the null hypothesis is not that the errors stay the same. It is that they grow by no more than
an allowance: `MARGIN` times the factor by which the error of a uniformly drawn point grows.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from nrsa_cli.common.summaries import digits
from nrsa_cli.experiment.analysis.comparison import small_sample_notes, with_part
from nrsa_cli.experiment.analysis.results import Results, TableStyle
from nrsa_cli.experiment.analysis.runs import WITH_FORMULA, error_of
from nrsa_cli.experiment.analysis.samples import SOLVED, by_budget, series_in_order, series_of
from nrsa_cli.experiment.analysis.statistics import holm, least_p, mann_whitney, p_text
from nrsa_cli.experiment.analysis.targets import Runtimes
from nrsa_cli.problems.catalogue import Benchmark, benchmark_space
from nrsa_cli.report.document import Record, Table, slug

MARGIN = 3
_UNIFORM_POINTS = 128
# by the families before and after; the last is used only where the shifted form is missing
_MOVES = {
    ("paper", "shifted"): "off the centre",
    ("shifted", "offgrid"): "off the grid",
    ("paper", "offgrid"): "off both",
}


class MoveTest(NamedTuple):
    """One algorithm on one problem, before and after one move."""

    algorithm: str
    move: str
    function: str
    dimension: int
    median_before: float
    median_after: float
    ratio: float  # of the errors' geometric means
    allowance: float
    p: float
    least_p: float  # the least that samples of these sizes can give
    p_holm: float = math.nan


def bias_tables(results: Results) -> Iterator[Table]:
    """Yields the verdict on each algorithm and the tests behind it, if a function stands in several forms."""
    trials = results.trials
    if trials.empty or (trials := trials[trials["ok"] & ~trials["is_own"]]).empty:
        return
    trials = trials[trials["function"].isin(list(WITH_FORMULA))]
    entries = trials["function"].map(WITH_FORMULA)
    if len({entry.family for entry in entries}) < 2:
        return
    trials = trials.assign(
        function=[f"f{entry.number}" for entry in entries],
        entry=entries,
        family=[entry.family for entry in entries],
        error=_floored_errors(results, trials),
    )
    trials["series"] = series_of(results, trials)
    for part, frame in by_budget(trials):
        series = series_in_order(results, frame)
        if tests := [test for name in series for test in _tests_of(name, frame[frame["series"] == name])]:
            yield _verdict_table(tests, results.style, part)
            yield _move_table(tests, results.style, part)


def _floored_errors(results: Results, trials: pd.DataFrame) -> list[float]:
    """Raises each error to the target, or to 1e-8, since smaller ones differ only by chance."""
    runtimes, errors = Runtimes(results), []
    for trial in trials.to_dict("records"):
        target = runtimes.configured(trial)
        error = error_of(trial["best_fitness"], trial)
        errors.append(max(error, SOLVED, target.as_error(trial) if target else 0.0))
    return errors


def _tests_of(algorithm: str, trials: pd.DataFrame) -> list[MoveTest]:
    """Tests all moves of one algorithm, as one family for Holm's correction."""
    tests = []
    for (function, dimension), problem in trials.groupby(["function", "dimension"], sort=False):
        forms = dict(iter(problem.groupby("family")))
        for (before, after), move in _MOVES.items():
            if before in forms and after in forms and not (len(forms) == 3 and move == "off both"):
                tests.append(
                    MoveTest(algorithm, move, function, dimension, *_compared(forms[before], forms[after]))
                )
    corrected = zip(
        tests, holm([test.p for test in tests]), holm([test.least_p for test in tests]), strict=True
    )
    tests = [test._replace(p_holm=p, least_p=least) for test, p, least in corrected]
    return [test for move in _MOVES.values() for test in tests if test.move == move]


def _compared(before: pd.DataFrame, after: pd.DataFrame) -> tuple[float, float, float, float, float, float]:
    """Returns the numbers of a `MoveTest`, from `median_before` to `least_p`."""
    old, new = before["error"].to_numpy(), after["error"].to_numpy()
    allowance = MARGIN * max(_uniform_error(after) / _uniform_error(before), 1.0)
    two_sided, a12 = mann_whitney(old * allowance, new)
    p = two_sided / 2 if a12 > 0.5 else 1 - two_sided / 2
    ratio = float(stats.gmean(new)) / float(stats.gmean(old))
    return np.median(old), np.median(new), ratio, allowance, p, least_p([len(old), len(new)]) / 2


def _uniform_error(trials: pd.DataFrame) -> float:
    """Returns the geometric mean of the error at uniformly drawn points, on these trials' instances."""
    problems = zip(trials["entry"], trials["dimension"], trials["instance"], strict=True)
    return math.exp(np.mean([_mean_log_error(*problem) for problem in problems]))


@cache
def _mean_log_error(entry: Benchmark, dimension: int, instance: int) -> float:
    from nrsa_cli.problems.paper_functions import as_callable

    variables = benchmark_space(entry, dimension, instance or None).variables
    low, high = np.array([(variable.low, variable.high) for variable in variables]).T
    points = np.random.default_rng(0).uniform(low, high, (_UNIFORM_POINTS, dimension))
    errors = np.array(list(map(as_callable(entry.number, dimension, 0), points))) - entry.minimum(dimension)
    return float(np.log(errors.clip(SOLVED, 1e300)).mean())


def _setting(style: TableStyle) -> str:
    return (
        f"One-sided Mann–Whitney tests at level {style.alpha:g}, with Holm's correction over all tests of an "
        f"algorithm. They ask whether the error grows by more than the allowance, which is {MARGIN} times "
        "the factor by which the error of a uniformly drawn point grows."
    )


_RATIO_NOTE = (
    "The ratio is the geometric mean of the errors after the move, over that before it. An error counts as "
    "at least 1e-8, or the config's target."
)


def _verdict_table(tests: list[MoveTest], style: TableStyle, part: str) -> Table:
    rows, records = [], list[Record]()
    for algorithm, move in dict.fromkeys((test.algorithm, test.move) for test in tests):
        own = [test for test in tests if (test.algorithm, test.move) == (algorithm, move)]
        ratio = float(stats.gmean([test.ratio for test in own]))
        p = min((test.p_holm for test in own if not math.isnan(test.p_holm)), default=math.nan)
        worse = sum(test.p_holm < style.alpha for test in own)
        verdict = "biased" if worse else "not shown"
        if not worse and not any(test.least_p < style.alpha for test in own):
            verdict = "too few trials"
        rows.append([algorithm, move, digits(ratio, 3), f"{worse} of {len(own)}", p_text(p), verdict])
        records.append(
            {"algorithm": algorithm, "move": move, "ratio": ratio, "problems": len(own), "worse": worse}
            | {"p_holm": p, "significant": worse > 0}
        )
    notes = [
        f"{_RATIO_NOTE} 'Worse on' counts the problems with a significant test, and p is the least of all.",
        *small_sample_notes([not test.least_p < style.alpha for test in tests]),
    ]
    return Table(
        with_part("Bias: how much worse each algorithm does where the optimum is moved", part),
        ["algorithm", "optimum", "ratio", "worse on", "p (Holm)", "verdict"],
        rows,
        notes,
        prose=1,
        name=slug("bias", part),
        setting=_setting(style),
        records=records,
    )


def _move_table(tests: list[MoveTest], style: TableStyle, part: str) -> Table:
    rows = [
        [
            *(test.function, str(test.dimension), test.algorithm, test.move),
            *(style.text(median, math.nan) for median in (test.median_before, test.median_after)),
            *(digits(test.ratio, 3), digits(test.allowance, 3)),
            p_text(test.p_holm) + (" −" if test.p_holm < style.alpha else ""),
        ]
        for test in tests
    ]
    return Table(
        with_part("Median errors before and after each move of the optimum", part),
        ["function", "D", "algorithm", "optimum", "before", "after", "ratio", "allowance", "p (Holm)"],
        rows,
        [f"{_RATIO_NOTE} A − marks a significant test."],
        keys=4,
        name=slug("moves", part),
        setting=_setting(style),
        records=[
            {name: value for name, value in test._asdict().items() if name != "least_p"} for test in tests
        ],
    )
