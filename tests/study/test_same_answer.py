"""An objective with another zero, unit or sign gets the same verdicts, and its caveats are said."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import invoke, run, write

from nrsa_cli import minimize

pytestmark = pytest.mark.usefixtures("here")
BOX = dict.fromkeys("ab", (0, 1))
GRID = [{"a": a, "b": b} for a in (0, 0.3, 0.7, 1) for b in (0, 0.3, 0.7, 1)]
# a scale and an offset; a negative scale is maximized
FORMS = [
    (-1000, 2e8),
    *(pytest.param(*one, marks=pytest.mark.slow) for one in [(1, 0), (1, -760), (1e-6, 1)]),
]


def bowl(a, b):
    return 9 * (a - 0.5) ** 2 + 5 * (b - 0.45) ** 2


def near_the_minimum(distances):
    return [{"a": 0.5 + distance, "b": 0.45} for distance in distances]


def report(folder="study"):
    return invoke("report", folder).stdout


def column(text, caption, place):
    lines = text.partition(caption)[2].split("\n\n")[1].splitlines()[2:]
    return [line.split("|")[place].strip() for line in lines]


def searched(points, scale, offset):
    """Returns what the run and the report say of these points."""
    write("model.py", f"def f(a, b): return {offset} + {scale} * (9 * (a - 0.5)**2 + 5 * (b - 0.45)**2)")
    entry = (
        f"python: model.py:f, variables: {{a: {{low: 0, high: 1}}, b: {{low: 0, high: 1}}}}, start: {points}"
    )
    keys = f"algorithm: nrsa-model\nbudget: {len(points)}"
    write("job.yaml", f"function: {{{entry}, maximize: {scale < 0}}}\n{keys}\n")
    return run().output, report("results/job")


@pytest.mark.parametrize(("scale", "offset"), FORMS)
def test_a_gap_that_is_left_or_being_closed_counts_at_any_zero(scale, offset):
    said, text = searched(GRID + near_the_minimum(np.linspace(0.2, 0.15, 22).tolist()), scale, offset)
    assert "gained nothing" not in said
    assert "They may" in text
    assert "The last call brought a gain" in text
    printed = [(float(x) - offset) / scale for x in column(text, "The best distinct designs", 2)]
    assert printed[0] == pytest.approx(bowl(0.65, 0.45), abs=0.002)
    assert len(set(printed)) > 2


@pytest.mark.parametrize(("scale", "offset"), FORMS)
def test_a_search_that_has_converged_is_idle_at_any_zero(scale, offset):
    said, text = searched(GRID + near_the_minimum(np.geomspace(2e-4, 1e-5, 26).tolist()), scale, offset)
    assert "the last 25 calls gained nothing that matters" in said
    assert "Probably not" in text
    assert "The last gain came 25 calls before the end" in text


@pytest.mark.parametrize(("scale", "offset"), FORMS)
def test_a_penalty_is_recognized_at_any_zero(scale, offset):
    with pytest.warns(UserWarning, match="stands for a failure"):
        minimize(
            lambda a, b: offset + scale * (bowl(a, b) if a else 1e5),
            BOX,
            "nrsa-model",
            budget=len(GRID),
            x0=GRID,
            maximize=scale < 0,
        )


def limited(points, cost, zero=0):
    keys = {"objective": "cost", "constraints": {"size": {"min": zero + 0.5}}, "log": "study", "version": "1"}
    minimize(
        lambda a, b: {"cost": cost(a, b), "size": zero + a},
        BOX,
        "nrsa-model",
        budget=len(points),
        x0=points,
        **keys,
    )
    return report()


@pytest.mark.slow
@pytest.mark.parametrize("zero", [0, 273.15])
@pytest.mark.parametrize(("size", "binds"), [(0.501, True), (0.6, False)])
def test_a_limit_binds_at_any_zero(zero, size, binds):
    text = limited([*GRID[8:], {"a": size, "b": 0}], lambda a, b: a + b, zero)
    assert ("It is within 1% of size" in text) == binds


@pytest.mark.parametrize(("jump", "is_said"), [(1, True), (0, False)])
def test_a_far_better_design_that_only_just_misses_a_limit_is_named(jump, is_said):
    points = [*GRID[8:], {"a": 0.5, "b": 0}, {"a": 0.498, "b": 0}]
    text = limited(points, lambda a, b: a + b - 760 - jump * (a < 0.5))
    first_screen = text.partition("Would more calls help?")[0]
    assert ("1 better design misses a limit by under 1%. The best, from call 10" in first_screen) == is_said


def decay(rows):
    """Fits an exact model, which is printed in so many rows. Returns the result and its sum's χ²."""
    times = np.linspace(0.03, 0.97, 40)
    data = 5 * np.exp(-3 * times) + np.random.default_rng(1).normal(0, 0.02, len(times))
    write("data.csv", "t,v\n" + "".join(f"{t},{v}\n" for t, v in zip(times, data, strict=True)))
    printed = np.linspace(0, 1, rows)
    return minimize(
        lambda size, rate: {"t": printed, "v": size * np.exp(-rate * printed)},
        {"size": (1, 9), "rate": (1, 6)},
        "nrsa-model",
        budget=25,
        seed=0,
        fit={"data": "data.csv", "match": {"v": "v"}, "along": {"t": "t"}, "sigma": 0.02},
        log="study",
        version="1",
    )


def test_an_interpolation_that_moves_a_fit_is_named_with_the_size_of_its_effect():
    result = decay(6)
    moved = abs(result.x["size"] - 5) / result.x_error["size"]
    assert "too far apart for 'along'" in result.message
    assert 2 < moved < float(re.search(r"up to about (\d+) times", report())[1]) < 3 * moved


def test_a_fit_gives_its_size_and_its_reduced_chi_squared():
    result, text = decay(60), report()
    assert "too far apart" not in text
    assert f"40 measurements and 38 degrees of freedom. Its reduced χ² is {result.fun / 38:.3g}." in text


def test_outputs_that_were_not_looked_at_and_curves_of_varying_length_are_named():
    def outputs(a, b):
        return {"mass": 2 * a, "cost": a * a, "trace": [b] * (3 + (b > 0.5)), "is_hot": b > 0.5}

    minimize(outputs, BOX, "explore", budget=30, seed=0, log="study", version="1")
    text = report()
    assert "could be fixed" in text
    assert "But trace, is_hot were not looked at" in text
    assert "trace has 3 to 4 values" in text


def test_the_report_says_what_was_run_but_no_secret():
    write("sim.sh", 'echo "$1$2"')
    entry = "command: 'sh sim.sh {x} {load}', variables: {x: [1, 2]}, env: {TOKEN: hunter2}"
    cases = "cases: {down: {load: 7}, side: {load: 8}}"
    write("job.yaml", f"function: {{{entry}, {cases}}}\nalgorithm: random\nbudget: 2\nseed: 41\n")
    run()
    invoke("report", "results/job", "--output", "page.html")
    text, version = report("results/job").replace("\\", ""), invoke("--version").stdout.split()[-1]
    for part in ("sh sim.sh {x} {load}", "TOKEN", "down (load = 7)", "random, with the seed 41", version):
        assert part in text
    assert "hunter2" not in text + Path("page.html").read_text(encoding="utf-8")


def test_a_start_that_is_a_candidate_is_not_rounded():
    table = write("stock.csv", "a,b\n0.375,0.1\n0.2,0.3\n")
    keys = {"resolution": "1%", "rules": ["a + b <= 1"], "candidates": str(table)}
    assert minimize(bowl, BOX, "nrsa-model", budget=1, x0=[0.375, 0.1], **keys).x == {"a": 0.375, "b": 0.1}


def test_an_equality_gives_a_fit_a_degree_of_freedom_back():
    def misses(a, b):
        return np.array([a - 0.2, b - 0.3, a - b, a + 0.1])

    minimize(misses, BOX, "nrsa-model", budget=8, residuals=True, rules=["a + b == 1"], log="study")
    assert "4 measurements and 3 degrees of freedom" in report()


def test_a_limit_with_an_offset_is_loosened_within_its_outputs_spread():
    def part(a, b):
        return {"loss": 2 - a - b, "heat": 1e5 + a + b}

    keys = {"objective": "loss", "constraints": {"heat": {"max": 1e5 + 1}}}
    minimize(part, BOX, "nrsa-model", budget=15, log="study", **keys)
    (gain,) = column(report(), "What loosening a limit would gain", 3)
    assert 0 < float(gain) < 0.2
