"""Variables and commands as people write them: an ordinary spelling works, and a doubtful one is named."""

import tempfile
import warnings
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import calls, run, write

from nrsa_cli.config.config_file import read_config, shipped_configs
from nrsa_cli.config.expansion import expand
from nrsa_cli.simulator.inputs import InputRenderer


def config(variable="[1, 2, 3]", entry="python: model.py:cost", more=""):
    write("model.py", "def cost(v): return 0")
    return write("job.yaml", f"function:\n  {entry}\n  variables:\n    v: {variable}\n{more}\n")


def objective(*arguments, **options):
    return expand(read_config(config(*arguments, **options))).cells[0].function


@pytest.mark.parametrize(
    "typed, words",
    [
        *((typed, "{low: 0.1, high: 2.0}") for typed in ("0.1-2.0", "(0.1, 2.0)", "0.1..2.0", "0.1 to 2.0")),
        ("uniform(0, 1)", "{low: 0, high: 1}"),
        ("1, 2, 5", "[1, 2, 5]"),
        ("{low: 0,5, high: 2,5}", "the comma in 0,5"),
        ("[1,000, 2,000]", "the comma in 1,000"),
        ("[1, 2, ..., 10]", "List every value"),
        ("{low:0, high:1}", "a space after the colon"),
        ("{low: 0, high: 1, initial: 0.5}", "under 'start'"),
        ("{low: 1k, high: 10k}", "no unit"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_what_was(here, typed, words):
    assert words in run(config(typed), "--dry-run", status=2).stderr


@pytest.mark.parametrize(
    "typed, words",
    [
        ("[0.1, 2.0]", "{choices: [0.1, 2.0]}"),
        ("[yes, no]", "true or false"),
        ("[None, 1]", "null"),
        ("[1 2 5]", "[1, 2, 5]"),
        ("[.inf, 1]", "quotes"),
        *((typed, "reaches Python as text") for typed in ("[4.7k, 10k]", "[1/4, 1/2]", "[10%, 20%]")),
        ("[“steel”, “copper”]", "curly quotes"),
    ],
)
def test_what_may_not_be_meant_is_warned_of(here, typed, words):
    assert words in run(config(typed), "--dry-run").stderr


@pytest.mark.posix("it runs the program echo")
def test_text_is_right_for_a_simulator(here):
    assert run(config("[4.7k, 10k]", "command: echo {v}"), "--dry-run", "--budget", 5).stderr == ""


@pytest.mark.parametrize(
    "typed, clean",
    [
        *(
            (f"{{{low}: 1, {high}: 9}}", "{low: 1, high: 9}")
            for low, high in (("min", "max"), ("lower", "upper"), ("from", "to"))
        ),
        ("{low: 1, high: 9, scale: log}", "{low: 1, high: 9, log: true}"),
        ("{values: [a, b]}", "[a, b]"),
    ],
)
def test_another_spelling_means_the_same(here, typed, clean):
    assert objective(typed).space == objective(clean).space


@pytest.mark.parametrize(
    "typed, seconds",
    [("30s", 30), ("5m", 300), ("2h", 7200), ("1h30m", 5400), ("1:30:05", 5405), ("1.5", 1.5)],
)
def test_times_take_units(here, typed, seconds):
    found = objective(more=f"  timeout: {typed}\n  direction: maximize")
    assert found.timeout == seconds
    assert found.goal.maximize


def test_a_dry_run_shows_what_was_understood(here):
    done = run(config("{low: 1, high: 100, type: int, log: true}", more="budget: 40.000"), "--dry-run")
    assert (
        "v: integer on a log scale, 55 values: 1, 2, 3, …, 91, 95, 100. That is 55 of the 100" in done.stdout
    )
    assert "40 thousand" in done.stderr


SPELLINGS = st.sampled_from(["{!r}", "{:.17e}", "{:.17E}", "{:+.17g}", "{:020.17g}"])


@given(st.floats(-1e200, 1e200).filter(lambda x: x == 0 or abs(x) > 1e-200), SPELLINGS)
def test_a_number_is_the_same_in_a_list_and_a_range_and_reaches_a_command_as_typed(number, spelling):
    text = spelling.format(number)
    with tempfile.TemporaryDirectory() as folder:
        variables = f"{{a: {{choices: [{text}]}}, b: {{low: {text}, high: {text}}}}}"
        path = write(
            Path(folder, "job.yaml"), f"function: {{command: 'echo {{a}} {{b}}', variables: {variables}}}"
        )
        found = expand(read_config(path)).cells[0].function
    point = {variable.name: variable.value(0, 100) for variable in found.space.variables}
    ((_, listed, ranged),) = InputRenderer(found).render(tuple(point.values()), found.cases[0], None).lines
    assert point == {"a": number, "b": number}
    assert listed == text
    assert float(ranged) == number


def test_a_command_gets_choices_as_typed_and_formats_applied(here, monkeypatch):
    monkeypatch.setenv("HOME", str(here))
    write("sim.sh", 'echo "$@" >> calls.txt; echo 1')
    run(config("[2.10, 007, 1e3]", "command: sh ~/sim.sh {v} 'at {v:.2f}'"))
    assert sorted(calls()) == ["007 at 7.00", "1e3 at 1000.00", "2.10 at 2.10"]


@pytest.mark.parametrize("word", ["$v", "${v}", "{ v }"])
def test_a_shells_placeholder_is_refused(here, word):
    assert (
        "no shell. Write {v}" in run(config(entry=f"command: [echo, '{word}']"), "--dry-run", status=2).stderr
    )


@pytest.mark.posix("it runs the program echo")
def test_a_redirection_is_named(here):
    assert "no shell" in run(config(entry="command: [echo, '{v}', '>', out]"), "--dry-run").stderr
    assert "no shell" in run(config(entry="command: echo {v} > out"), "--dry-run", status=2).stderr


@pytest.mark.parametrize("name", shipped_configs())
def test_no_shipped_config_warns(name):
    with warnings.catch_warnings(action="error"):
        assert expand(read_config(shipped_configs()[name])).warnings == []
