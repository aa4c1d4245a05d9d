"""Each answer to 'Would more calls help?', in a study of which it is known to be true."""

import re

import numpy as np
import pytest
from support import invoke

from nrsa_cli import minimize

BOX = dict.fromkeys("ab", (0, 1))
GRID = [{"a": a, "b": b} for a in (0, 0.3, 0.7, 1) for b in (0, 0.3, 0.7, 1)]


def answer(function, variables=BOX, method="nrsa-model", **keys):
    minimize(function, variables, method, seed=1, log="study", version="1", **keys)
    report = " ".join(invoke("report", "study").stdout.split())
    return re.search(r"Would more calls help\?\W*(.{,260})", report)[1]


def bowl(a, b):
    return 1 + 9 * (a - 0.5) ** 2 + 5 * (b - 0.45) ** 2


def test_a_long_pause_in_the_gains_does_not_hide_an_untried_hollow(here):
    points = sorted(GRID, key=lambda point: bowl(**point))
    said = answer(bowl, budget=len(points), x0=points)
    assert said.startswith("They may")
    assert "No call is notably better than call 1" in said


def test_a_gain_in_the_last_call_promises_no_more_if_it_reached_the_minimum(here):
    points = [
        *GRID,
        {"a": 0.4, "b": 0.55},
        {"a": 0.6, "b": 0.4},
        {"a": 0.45, "b": 0.35},
        *({"a": 0.5 + a, "b": 0.45 + b} for a in (-0.03, 0.03) for b in (-0.03, 0.03)),
        {"a": 0.5, "b": 0.45},
    ]
    said = answer(bowl, budget=len(points), x0=points)
    assert said.startswith("Probably not")
    assert "The last call brought a gain." in said


def test_the_gain_of_a_maximum_has_the_right_sign(here):
    assert answer(lambda a, b: 9 - bowl(a, b), budget=len(GRID), x0=GRID, maximize=True).startswith(
        "They may"
    )


def test_a_gain_beyond_a_limit_does_not_count(here):
    keys = {"objective": "cost", "constraints": {"size": {"min": 0.8}}}
    said = answer(lambda a, b: {"cost": bowl(a, b), "size": a}, budget=25, **keys)
    assert said.startswith("Probably not")


@pytest.mark.parametrize(("function", "budget"), [(bowl, 4), (lambda a, b: 3.0, 14)])
def test_without_a_model_or_a_spread_there_is_no_verdict(here, function, budget):
    assert answer(function, budget=budget).startswith("That cannot be told.")


def test_a_fit_asks_for_calls_only_while_they_would_bring_errors(here):
    times = np.linspace(0, 2, 12)
    data = 0.3 * np.exp(-0.8 * times) + np.random.default_rng(0).normal(0, 0.002, len(times))

    def misfit(a, b):
        return a * np.exp(-b * times) - data

    assert answer(misfit, budget=3, residuals=True).startswith("Yes, for the standard errors")
    assert re.search(r"fit. The last gain came \d+ calls before", answer(misfit, budget=20, residuals=True))


def test_a_front_that_has_stopped_growing_is_told_from_one_that_grows(here):
    def trade(a, b):
        return {"f": a + b, "g": 1 - a + b}

    good = [{"a": a, "b": 0} for a in np.linspace(0, 1, 8).tolist()]
    poor = [{"a": a, "b": 0.9} for a in np.linspace(0, 1, 8).tolist()]
    keys = {"objectives": {"f": "min", "g": "min"}, "x0": good + poor}
    assert answer(trade, budget=4, **keys).startswith("That cannot be told from 4 calls")
    assert answer(trade, budget=8, **keys).startswith("Probably: the last 2 calls added")
    assert "the last 4 calls added 0.0%" in answer(trade, budget=16, **keys)
