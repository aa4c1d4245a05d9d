"""What a program is given: formulas of the inputs, and arguments that may be left out."""

import math

import pytest
from support import calls, invoke, log, rows, run, write

from nrsa_cli import minimize
from nrsa_cli.errors import InputWarning

pytestmark = pytest.mark.usefixtures("here")


def job(arguments, function="", variables="{d: [3, 4]}"):
    """The program logs its arguments, and prints a number that falls as the first one rises."""
    write("sim.sh", 'echo "$*" >> calls.txt\necho "-${1:-0}"\n')
    entry = f"command: sh sim.sh {arguments}\n  variables: {variables}\n  {function}"
    write("job.yaml", f"function:\n  {entry}\nalgorithm: nrsa\nbudget: 20\n")


def test_a_command_gets_formulas_and_an_edit_of_one_is_other_code():
    job("{r}", "outputs: {r: {formula: d / 2}}")
    assert run().output.count("Warning") == 1  # that the grid is exhausted
    assert sorted(calls()) == ["1.5", "2"]
    assert float(rows("results/job/trials.csv")[0]["best_fitness"]) == -2  # what is printed, and not r
    job("{r}", "outputs: {r: {formula: d/2}}")
    run()
    assert len(calls()) == 2
    job("{r}", "outputs: {r: {formula: 3 / d}}")
    assert "has changed" in run().output
    assert float(rows("results/job/trials.csv")[0]["best_fitness"]) == -1
    assert "has value = -1," in invoke("report", "results/job").output


def test_a_formula_may_use_others_and_a_cases_values_and_may_fail():
    formulas = "{r: {formula: d / 2}, w: {formula: k / (r - 2)}}"
    job("1 {w:.2f}", f"outputs: {formulas}\n  objective: value\n  cases: {{a: {{k: 1}}, b: {{k: 2}}}}")
    run()
    assert sorted(calls()) == ["1 -2.00", "1 -4.00"]
    assert any("k / (r - 2) has no value" in row["reason"] for row in log())


def test_an_argument_without_a_value_is_left_out():
    variables = "{cuts: ['', '-c'], n: {choices: [5], when: \"cuts == '-c'\"}}"
    job("1 {cuts?} --n={n:.1f?} {m?} end", "outputs: {m: {formula: 2 * n}}", variables)
    run()
    assert sorted(calls()) == ["1 -c --n=5.0 10 end", "1 end"]


def test_a_shells_own_braces_stay():
    job("{d} 'a ${r} ${d?} {d,r}'", "outputs: {r: {formula: d / 2}}\n  objective: value")
    assert run().output.count("Warning") == 1  # that the grid is exhausted
    assert sorted(calls())[0] == "3 a ${r} ${d?} {d,r}"


@pytest.mark.parametrize("braces", ["{d/2}", "{d / 2}", "--r={d/2:.3f}", "{d^2}", "{{d*pi}}", "{sqrt(d)}"])
def test_braces_that_hold_a_formula_get_the_remedy(braces):
    job(f"{{d}} {braces}")
    assert "{formula: " in invoke("try", "job.yaml").output


def test_an_output_cannot_be_an_input():
    job("{d} {twice}", "outputs: {twice: {formula: 2 * value}}")
    assert "known only after the call" in run(status=2).output


def template_job(text, function=""):
    write("deck.in", text)
    entry = (
        f"command: cat deck, templates: {{deck: deck.in}}, variables: {{d: [3], angle: [0.5]}}, {function}"
    )
    write("job.yaml", f"function: {{{entry}}}\nbudget: 1\nalgorithm: nrsa\n")


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("{{ d / 2 * cos(angle) * pi }}", ""),
        ("{{ r * cos(angle) * pi }}", "outputs: {r: {formula: d / 2}}"),
        ("{{ y }}", "objective: value, outputs: {r: {formula: d / 2}, y: {formula: r * cos(angle) * pi}}"),
        ("{% for _ in range(floor(d / 2)) %}{{ sqrt(d * d / 4) * cos(angle) * pi }}{% endfor %}", ""),
    ],
)
@pytest.mark.posix("it runs cat")
def test_a_template_computes_as_a_formula_does(text, function):
    template_job(text, function)
    run()
    assert float(log()[0]["value"]) == pytest.approx(1.5 * math.cos(0.5) * math.pi, rel=1e-15)


@pytest.mark.parametrize(("text", "words"), [("phase", "unknown name 'phase'"), ("d^2", "power with **")])
def test_a_slip_in_a_templates_formula_is_named(text, words):
    template_job("{{ " + text + " }}")
    assert words in run(status=2).output


@pytest.mark.posix("it runs cat")
def test_the_hint_for_a_format_in_a_template_works():
    template_job("a\n{{ d / 7:.2f }}")
    hint = "{{ '{:.2f}'.format(d / 7) }}"
    assert hint in run(status=2).output
    template_job(hint)
    run()
    assert log()[0]["value"] == "0.43"


def test_an_objective_that_nothing_finds_gets_a_warning():
    job("{d}", "objective: seconds")
    assert "nothing says where 'seconds' stands" in run().output


def test_an_objective_that_names_a_variable_gets_the_hint():
    job("{d}", "objective: d\n  outputs: {f: '(.+)'}")
    assert "{d_value: {formula: d}}" in run(status=2).output
    with pytest.warns(InputWarning, match="'d' is a variable"):
        minimize(lambda d: -d, {"d": [1, 2]}, objective="d", budget=2)
