"""A front under noise is that of the means, whose true values are known here."""

import numpy as np
import pytest
from support import invoke, rows, write

from nrsa_cli import minimize
from nrsa_cli.errors import InputError

BOX, GOAL = {"x": (0.0, 1.0), "y": (0.0, 1.0)}, {"objectives": {"cost": "min", "gain": "max"}, "noisy": True}


def means(x, y):
    return {"cost": x + (y - 0.5) ** 2, "gain": np.sqrt(x + 0.1) - (y - 0.5) ** 2}


def draw(x, y, seed):
    rng = np.random.default_rng(seed)
    return {name: mean + 0.1 * rng.standard_normal() for name, mean in means(x, y).items()} | {"size": x}


@pytest.mark.parametrize("method", ["nrsa-model", "random"])
def test_the_front_has_means_with_honest_errors_and_not_lucky_draws(method):
    result = minimize(draw, BOX, method, budget=50, seed=0, constraints={"size": {"max": 0.8}}, **GOAL)
    front = result.front
    assert len(front) > 3
    assert result.nfev == 50
    assert front["x"].max() <= 0.8
    for name, truth in means(front["x"], front["y"]).items():
        assert (
            np.abs(front[name] - truth).mean() < 0.06
        )  # a single draw is off by 0.08, and a lucky one by more
        assert (np.abs(front[name] - truth) < 3 * front[f"{name}_error"]).mean() > 0.8
        assert front[f"{name}_error"].median() < 0.07


@pytest.mark.slow
def test_patience_ends_a_front_that_has_settled():
    assert minimize(draw, BOX, "nrsa-model", budget=150, seed=0, patience=6, **GOAL).nfev < 100


def test_files_and_report_have_the_estimates(here):
    write(
        "model.py",
        "import random\ndef f(x, seed):\n    e = random.Random(seed).gauss(0, 0.1)\n    return "
        "{'cost': x + e, 'gain': x - e}\n",
    )
    function = "python: 'model.py:f', variables: {x: {low: 0, high: 1}}, objectives: {cost: min, gain: max}"
    write("job.yaml", f"function: {{{function}, noisy: true}}\nalgorithm: nrsa-model\nbudget: 12\n")
    assert "±" in invoke("run", "job.yaml", "-j", 1).stdout
    front = rows("results/job/front.csv")
    assert list(front[0])[-4:] == ["cost", "cost_error", "gain", "gain_error"]
    report = invoke("report", "results/job").stdout
    assert "estimated means" in report
    assert report.count("±") >= 2 * min(len(front), 15)


def test_an_output_cannot_have_an_errors_name():
    with pytest.raises(InputError, match="Rename that output"):
        minimize(draw, BOX, "nrsa-model", constraints={"cost_error": {"max": 1}}, **GOAL)
