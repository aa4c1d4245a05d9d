"""What a function returns, and what a program prints."""

import math
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nrsa_cli.common.text import program_text
from nrsa_cli.config.goal_keys import parse_goal
from nrsa_cli.problems.goal import Scorer
from nrsa_cli.problems.values import from_returned
from nrsa_cli.simulator.outputs import from_last_line


@pytest.mark.parametrize(
    "held",
    [
        [1.5],
        (1.5,),
        np.array([[1.5]]),
        np.float32(1.5),
        pd.Series([1.5]),
        pd.DataFrame([[1.5]]),
        Decimal("1.5"),
        Fraction(3, 2),
    ],
)
def test_anything_that_holds_one_real_number_is_that_number(held):
    assert from_returned(held).value == 1.5


@pytest.mark.parametrize(
    "held",
    [
        np.ma.masked,
        [np.ma.masked],
        np.ma.array([1.0], mask=True),
        np.complex64(1 + 2j),
        1j,
        pd.NA,
        None,
        [],
        [1, 2],
        "1.5",
    ],
)
def test_anything_else_is_a_failed_call(held):
    assert from_returned(held).status == "failed"


@pytest.mark.parametrize(
    "line",
    [
        "\x1b[1;32m12.5\x1b[0m",
        "[1] 12.5",
        "[12.5]",
        "ans = 12.500",
        "cost = 12.5",
        "cost: 1.25D+01",
        "12.5\r",
        "12.5;",
        "cost=1.25e+01,",
    ],
)
def test_a_line_with_one_value_gives_it(line):
    assert from_last_line(program_text(f"step 1\n{line}\n\n".encode())).value == 12.5


@pytest.mark.parametrize("printed", ["12,5", "12.5 3", "12.5\nDone.", "Error: 3"])
def test_any_other_line_fails_with_the_remedy(printed):
    assert "'outputs'" in from_last_line(printed).reason


@given(st.floats(allow_nan=False), st.sampled_from(["{!r}", "  {:.17E}", "[1] {!r}", "f = {:.17g}"]))
def test_a_printed_number_reads_back_exactly(number, form):
    assert from_last_line(form.format(number)).value == number


def test_fortran_may_drop_the_e():
    assert from_last_line("0.1250000-101").value == 0.125e-101


@given(
    st.lists(st.tuples(*[st.integers(-9, 9)] * 3), min_size=2, max_size=8),
    st.sampled_from([2.0**-30, 2.0**40]),
)
def test_feasible_points_rank_first_and_units_do_not_matter(results, unit):
    def merits(unit):
        goal = parse_goal("f", False, {"a": {"max": 3 * unit}, "b": {"min": 0}})
        scorer = Scorer(goal)
        return [
            scorer.score(goal.judge(from_returned({"f": f * unit, "a": a * unit, "b": b / unit}))).merit
            for f, a, b in results
        ]

    feasible = [a <= 3 and b >= 0 for _, a, b in results]
    pairs = list(zip(merits(1), feasible, strict=True))
    assert max((m for m, ok in pairs if ok), default=-math.inf) < min(
        (m for m, ok in pairs if not ok), default=math.inf
    )
    assert merits(unit) == merits(1)
