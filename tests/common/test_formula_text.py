"""Formulas mean what their authors meant, or are refused."""

import numpy as np
import pytest
from support import calls, invoke, log, run, shell_job, write

from nrsa_cli import InputError, minimize
from nrsa_cli.common.formula import formula
from nrsa_cli.common.formula_functions import NoValue
from nrsa_cli.errors import InputWarning
from nrsa_cli.simulator.placeholders import WrittenValue
from nrsa_cli.simulator.templates import Template

MICRO, MU = "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("a < 0,5", "decimal point"),
        ("0,5 < a", "decimal point"),
        ("a < (0,5)", "decimal point"),
        ("a < 0.3, b < 0.3", "'and'"),
        ("[a < 0.3, b < 0.3]", "'and'"),
        ("b > 0 and (a < 0.3, b < 0.3)", "'and'"),
        ("not (a < 0,5)", "decimal point"),
    ],
)
def test_a_comma_does_not_switch_a_condition_off(text, remedy):
    box = {"a": (0.0, 1.0), "b": (0.0, 1.0)}
    with pytest.raises(InputError, match=remedy):
        minimize(lambda a, b: a, box, rules=[text], budget=3)
    with pytest.raises(InputError, match=remedy):
        minimize(lambda a, b, c: a, box | {"c": {"low": 0, "high": 1, "when": text}}, budget=3)


@pytest.mark.parametrize("text", ["2,5 * a", "a * (0,5)", "1 if (a < 0,5) else 2"])
def test_a_decimal_comma_is_refused_in_any_formula(text):
    with pytest.raises(InputError, match="decimal point"):
        formula(text)


def test_a_decimal_comma_among_a_functions_values_is_warned_of():
    with pytest.warns(InputWarning, match="decimal point"):
        formula("max(a * 0,5, 7)")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "value"),
    [("a in (1,2)", True), ("max(a,1,5)", 5), ("all((a < 3, a > 1))", True), ("sum([a,1,5])", 8)],
)
def test_commas_that_part_values_stay(text, value):
    assert formula(text)({"a": 2}) == value


@pytest.mark.parametrize("style", ["|", ">", ">-"])
@pytest.mark.posix("it runs the program echo")
def test_a_comment_ends_with_its_line(here, style):
    write(
        "job.yaml",
        f"""
        function:
          command: echo 1
          variables: {{x: 2}}
          outputs:
            f:
              formula: {style}
                value  # the program's
                + 10 * x  # and ours
                + ('#' == '#')
        """,
    )
    assert "f = 22" in invoke("try", "job.yaml").stdout


@pytest.mark.parametrize("name", ["yield", "lambda", "class", "is", "ℓ", MICRO, MU, "Δp"])
def test_any_name_stands_for_itself(name):
    assert formula(f"{name} - l")({name: 5, "l": 2}) == 3


def test_the_two_signs_for_mu_are_one_name_but_script_l_is_not_l():
    assert formula(f"2 * {MICRO}")({MU: 4}) == 8
    assert formula(f"2 * {MU}")({MICRO: 4}) == 8
    with pytest.raises(InputError, match="unknown name 'ℓ'"):
        formula("ℓ").refuse_unknown(["l"])


def test_such_names_serve_in_rules_outputs_and_pythons_parameters():
    scope = {}
    exec(f"def react({MICRO}, **others): return {{'yield': {MICRO} * others['lambda']}}", scope)
    result = minimize(
        scope["react"],
        {MICRO: [1, 2, 3], "lambda": [1, 2]},
        rules=[f"{MICRO} + lambda < 5"],
        outputs={"loss": "-yield"},
        objective="loss",
    )
    assert result.fun == -4


def test_a_template_tells_script_l_from_l(here):
    template = Template(write("deck.in", "{{ ℓ }} {{ l }} {{ yield }}"), ["ℓ", "l", "yield"])
    values = {"ℓ": WrittenValue(1, "1"), "l": WrittenValue(2, "2"), "yield": WrittenValue(3, "3")}
    assert template.fill(values) == b"1 2 3"


@pytest.mark.parametrize(
    ("tag", "is_doubtful"),
    [
        ("-x**2", True),
        ("3 * -(x + 1)**2", True),
        ("x**2**3", True),
        ("1 - x**2", False),
        ("(-x)**2", False),
        ("-(x**2)", False),
        ("2**-x", False),
    ],
)
def test_a_power_that_jinja2_binds_otherwise_is_warned_of(here, tag, is_doubtful):
    write("deck.in", f"a -b**2\n{{{{ {tag} }}}}\n")
    shell_job("echo 1", function="templates: {deck: deck.in}")
    assert ("deck.in, line 2: Jinja2 takes" in run("job.yaml", "--dry-run").stderr) == is_doubtful
    assert not calls()


Z = np.array([3 + 4j, 1 - 2j])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("percentile(r, 95)", np.percentile(Z.real, 95)),
        ("abs(1 / (r + 1j * x))", np.abs(1 / Z)),
        ("degrees(angle(complex(r, x)))", np.angle(Z, deg=True)),
        ("imag(sqrt(conj(r + x * 1j)))", np.sqrt(Z.conj()).imag),
        ("rms(r + 1j * x)", np.sqrt(15)),
    ],
)
def test_percentiles_and_complex_numbers_give_what_numpy_gives(text, expected):
    assert formula(text)({"r": Z.real, "x": Z.imag}) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["max(r * 1j)", "r * 1j < 1", "sqrt(-r)", "percentile(r, 120)"])
def test_what_has_no_real_value_has_none(text):
    with pytest.raises(NoValue):
        formula(text)({"r": Z.real})


def test_a_complex_output_serves_later_formulas(here):
    outputs = "z: {formula: value + 1j * x}, size: {formula: abs(z)}"
    shell_job("echo 4", "{x: 3}", f"outputs: {{{outputs}}}, objective: size")
    run()
    assert [log()[0][name] for name in ("size", "z")] == ["5.0", "(4+3j)"]
