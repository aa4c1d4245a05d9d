"""Whatever is written is read back the same."""

import json
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import invoke, model, rows, run, write

from nrsa_cli import Optimizer, minimize
from nrsa_cli.common import vocabulary
from nrsa_cli.experiment.analysis.results import read_results
from nrsa_cli.study.sections.view import views_of

NAMES = st.sampled_from(
    [*vocabulary.RESERVED, *vocabulary.LOG_COLUMNS, "T", "t", "d", "a b", "=x", "é", "folder"]
)
CHOICES = st.sampled_from(
    ["none", "null", "NA", "nan", "007", "1e3", "=1+1", "a,b", 'say "x"', "True", 2, 0.5, None]
)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.dictionaries(NAMES, st.lists(CHOICES, min_size=2, max_size=3, unique=True), min_size=1, max_size=3))
def test_variables_come_back_from_the_files(choices):
    variables = {name: {"choices": values} for name, values in choices.items()}
    with tempfile.TemporaryDirectory() as out:
        result = minimize(lambda **point: len(repr(point)), variables, "nrsa", budget=5, log=out)
        folder, points = Path(out, "objective"), result.history.iloc[:, 3:]
        invoke("export", folder, "--output", Path(out, "ioh"))
        again = Optimizer(variables, "nrsa", known=folder / "evaluations.csv")
        assert (again.result.x, again.result.fun) == (result.x, result.fun)

        (from_store,) = views_of(read_results(folder, print))
        Path(out, "store.sqlite").unlink()
        (from_file,) = views_of(read_results(folder, print))
        assert [call.values for call in from_file.calls] == [call.values for call in from_store.calls]
        assert len(from_file.calls) == len(points)


def test_variables_named_like_our_columns_reach_the_export(here):
    write("model.py", "def cost(T, t, budget): return T + t + budget")
    write("job.yaml", "function: {python: 'model.py:cost', variables: {T: 1, t: 2, budget: 3}}")
    run()
    invoke("export", "results/job", "--output", "ioh")
    (description,) = Path("ioh").glob("*/*.json")
    assert json.loads(description.read_text())["scenarios"][0]["runs"][0]["best"]["x"] == [1, 2, 3]


def test_parameter_values_that_look_missing_stay_values(here):
    write("mine.py", "def solve(problem, rng, mode): problem(problem.lower)")
    algorithm = "{python: 'mine.py:solve', mode: a}"
    write("job.yaml", f"function: f11\nalgorithm: {algorithm}\nsweep: {{mode: [none, 'null', NA]}}")
    run()
    assert set(read_results(Path("results/job"), print).trials["mode"]) == {"none", "null", "NA"}


@pytest.mark.parametrize("text", [r"a\0b", r"\x1b[31mred\x07", r"a\rb", r"\ud800"])
def test_control_characters_reach_neither_a_file_nor_the_terminal(here, text):
    done = run(model(f"if x: raise ValueError('{text}')\nreturn y", side=2))
    shown = done.output + invoke("report").output + "".join(map(str, rows("results/job/evaluations.csv")))
    assert "ValueError" in shown
    assert not set(shown) & set("\0\x1b\x07\ud800")
    assert not set(Path("results/job/trials.csv").read_bytes()) & set(b"\0\x1b\x07\r")
