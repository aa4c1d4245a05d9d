"""Runs the examples in the docs. A block whose first line is `# name.py` or `# name.yaml` is a file."""

import importlib.util
import re
import shlex

import numpy as np
import pytest
from support import ROOT, invoke, nrsa, rows, write

from nrsa_cli import minimize
from nrsa_cli.problems.formulas import as_callable

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", ["README.md", "docs/configs.md", "docs/objectives.md", "docs/python.md"])
def test_the_examples_run(here, page):
    blocks = re.findall(r"```(python|yaml|sh)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    for language, text in blocks:
        if name := re.match(r"# (\w+\.(py|yaml))\n", text):
            write(name[1], text)
        elif language == "python":
            exec(text, {})
        else:
            for program, *arguments in (shlex.split(line, comments=True) for line in text.splitlines()):
                assert program == "nrsa"
                nrsa(*arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in path.read_text("utf-8").lower()


def test_the_pressure_vessels_best_on_its_grid():
    spec = importlib.util.spec_from_file_location("vessel", ROOT / "configs/pressure_vessel.py")
    spec.loader.exec_module(vessel := importlib.util.module_from_spec(spec))
    best = np.inf
    for radius in np.arange(1000, 20001) / 100:  # the rest sits on one side of its constraint or the other
        length = (vessel.VOLUME / (np.pi * radius**2) - 4 / 3 * radius) * 100
        lengths = np.clip([length // 1, length // 1 + 1], 1000, 20000) / 100
        shells, heads = ([(k * radius * 16 // 1 + up) / 16 for up in (0, 1)] for k in (0.0193, 0.00954))
        best = min(best, *(vessel.cost(s, h, radius, x) for s in shells for h in heads for x in lengths))
    assert f"the best is {best:.2f}" in (ROOT / "docs/objectives.md").read_text("utf-8")
    assert vessel.cost(0.8125, 0.4375, 42.0984456, 176.6365958) == pytest.approx(6059.71, abs=0.01)


def test_a_rows_seed_gives_the_same_search_in_python(here):
    write("job.yaml", "function: f7\ndimension: 3\nbudget: 40")
    nrsa("run", "job.yaml")
    (row,) = rows("results/job/trials.csv")
    result = minimize(as_callable(7, 3), [(-5.12, 5.12)] * 3, "nrsa", budget=40, seed=int(row["seed"]))
    assert result.fun == float(row["best_fitness"])


def test_list_shows_functions_parameters_and_configs():
    assert {"f14", "rastrigin", "nrsa-plus", "quench", "table6"} <= set(invoke("list").stdout.split())
