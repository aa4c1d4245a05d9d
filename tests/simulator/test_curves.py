"""Curves from tables as programs write them, and formulas over them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import invoke, rows, run, shell_job

from nrsa_cli import InputError, minimize
from nrsa_cli.problems.call import PRINTED
from nrsa_cli.problems.values import Missing
from nrsa_cli.simulator.outputs import OutputSpec, read_outputs


def curve(text, column="v", after=None):
    return read_outputs([OutputSpec("c", column=column, after=after)], {PRINTED: text})["c"]


@pytest.mark.parametrize(
    "text",
    [
        "t,v\n0,1.5\n1,-2000\n",
        '"t";"v"\r\n0;1,5\r\n1;-2000,0\r\n',
        "t\tv\n0\t1.5\n1\t-2e3",
        "Run 7 of 9\n\n  t     v\n (s)   (V)\n ---   ---\n  0   1.5D+00\n  1  -0.2D+04\n\ndone in 3 s\n",
        "t,v\n0,1.5\n,\n  \n1,-2000\n\nt,w,z\n2,9,9\n",
        "t,v,note\n0,1.5,\n1,-2000,\n",
        "# t v\n0 1.5\n# restarted\n1 -2000\n",
        "| t | v |\n|---|---|\n| 0 | 1.5 |\n| 1 | -2000 |\n",
    ],
)
@pytest.mark.parametrize("column", ["v", 2])
def test_a_table_reads_like_a_clean_one(text, column):
    assert curve(text, column).tolist() == [1.5, -2000]


def test_after_picks_the_last_of_several_tables():
    text = "forces\n1 2\n\nsag\n1 3\n\nforces\n1 4\n2 5\n\nsag\n1 6\n"
    assert curve(text, 2, "forces").tolist() == [4, 5]


@pytest.mark.parametrize(
    "text", ["t,v,w\n0,1,2\n1,2\n2,3,4\n", "t v w\n0 1 2\n1 2", "t v\n0 1\n1 2.5e\n2 3\n"]
)
def test_a_ragged_table_names_its_line(text):
    assert isinstance(found := curve(text), Missing)
    assert "line 3" in found.why


def value_of(formula):
    def curves(x):
        return {"t": [0, 1, 3], "v": [2, -4, 4]}

    return minimize(curves, {"x": 2}, outputs={"f": {"formula": formula}}, objective="f").fun


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("max(abs(v)) + min(x, 1, 7)", 5),
        ("rms(v) ** 2 + mean(t) * 3 + last(v) + v[0]", 22),
        (
            "interp(x, t, v) + integral(v, t)",
            np.interp(2, [0, 1, 3], [2, -4, 4]) + np.trapezoid([2, -4, 4], [0, 1, 3]),
        ),
        ("(x in [1, 2] and not x > 2) + sqrt(x * 8)", 5),
    ],
)
def test_formulas_give_what_numpy_gives(formula, expected):
    assert value_of(formula) == pytest.approx(expected)


@pytest.mark.parametrize(
    "formula", ["__import__('os')", "v.__class__()", "[a for a in v]", "(lambda: 1)()", "open('x')"]
)
def test_a_formula_is_only_arithmetic(formula):
    with pytest.raises(InputError):
        value_of(formula)


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ("f: {formula: mas + 1}", "'mass'"),
        ("f: {formula: g}, g: {formula: f}", "circle"),
        ("f: {formula: 9 ** 9 ** 9 ** 9}", "f"),
    ],
)
def test_a_wrong_formula_is_refused_before_a_call(here, outputs, words):
    shell_job("echo 1", function=rf"outputs: {{mass: '(\d)', {outputs}}}, objective: f")
    assert words in run(status=2).stderr
    assert not Path("calls.txt").exists()


def test_a_formula_with_a_comma_needs_no_quotes(here):
    shell_job(
        "echo 2", function=r"outputs: {f: {formula: max(a, x)}, a: '(\d)'}, objective: f, maximize: true"
    )
    assert "f = 3" in run().stdout


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
@pytest.mark.slow
def test_the_shipped_beam_agrees_with_beam_theory_and_its_report_names_the_case(here):
    run("stepped-beam", "--budget", 25)
    (best,) = rows("results/stepped-beam/solutions.csv")
    width, *heights = (float(best[name]) for name in ("width", "h1", "h2", "h3"))
    reaches = np.diff(np.array([600, 400, 200, 0]) ** 3) / -3
    sag = 1000 / 210000 * sum(reaches / (width * np.array(heights) ** 3 / 12))
    assert best["feasible"] == "true"
    assert float(best["sag[down]"]) == pytest.approx(sag, rel=0.05)
    assert "sag\\[side\\] ≤ 4" in invoke("report", "results/stepped-beam").stdout


@pytest.mark.parametrize("least", [2000, 5_000_000])
@pytest.mark.parametrize("separator", [",", "  "])
def test_a_long_table_is_read_in_bulk_and_as_strictly(monkeypatch, least, separator):
    monkeypatch.setattr("nrsa_cli.simulator.tables.blocks._VERY_MANY_CHARACTERS", least)
    table = [f"t{separator}v", *(f"{n}{separator}{n / 8:.6E}".replace("E", "D") for n in range(500)), "done"]
    assert curve("\n".join(table)).tolist() == [n / 8 for n in range(500)]
    for spoilt in ("7", f"7{separator}1{separator}2"):
        assert "line 301" in curve("\n".join([*table[:300], spoilt, *table[300:]])).why


def test_a_spreadsheets_error_is_no_comment():
    assert curve("t,v\n#VALUE!,1\n1,2\n").tolist() == [1, 2]
    assert "line 3" in curve("t,v\n0,1\n#DIV/0!,2\n2,3\n").why
