"""The CEC suites, the off-grid functions, and the rivals from minionpy."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import invoke, write

from nrsa_cli import Optimizer, minimize
from nrsa_cli.algorithms import registry
from nrsa_cli.problems.catalogue import OFFGRID, benchmark_space, find_benchmark
from nrsa_cli.problems.loaded import load_benchmark
from nrsa_cli.problems.space import Axes

# What the organisers' C code gives at the origin, at D = 10. minionpy confuses two years' functions of one
# number, so those follow each other.
AT_THE_ORIGIN = {
    "cec2017-1": 29975432515.940056,
    "cec2022-1": 15908044999.492702,
    "cec2022-3": 741.77549410442805,
    "cec2017-3": 1343217.0396465289,
    "cec2017-12": 5721203472.4570827,
    "cec2022-12": 4978.8884425246797,
    "cec2017-30": 506077323.00365406,
}
BOUNDS = [(-1, 2)] * 3


def test_the_suites_give_the_organisers_values_in_any_order():
    for name, value in AT_THE_ORIGIN.items():
        function = load_benchmark(find_benchmark(name), 10, 1, 0)
        values = [function.at(np.zeros(10)), *function.at_rows(np.zeros((2, 10)))]
        assert values == pytest.approx([value] * 3, rel=1e-12)


@pytest.mark.parametrize(("name", "dimension"), [("cec2022-1", 30), ("cec2022-6", 2), ("cec2017-11", 20)])
def test_a_dimension_that_a_suite_lacks_is_refused(here, name, dimension):
    write("job.yaml", f"function: {name}\ndimension: {dimension}\nalgorithm: de")
    assert "job.yaml, line 2" in invoke("run", "job.yaml", status=2).stderr


def test_the_withdrawn_function_is_not_taken_for_a_misspelling(here):
    write("job.yaml", "function: cec2017-2\ndimension: 10")
    assert "withdrawn" in invoke("run", "job.yaml", status=2).stderr


def test_a_missing_minionpy_is_explained(here, monkeypatch):
    monkeypatch.setattr(registry, "find_spec", lambda name: None)
    write("job.yaml", "function: cec2022\ndimension: 10\nalgorithm: nrsa")
    assert "no build for Python 3.15" in invoke("run", "job.yaml", status=2).stderr


@pytest.mark.parametrize("first", ["", "import matplotlib.ft2font"])
def test_minionpy_leaves_matplotlib_working(first):
    lines = [
        first,
        "from nrsa_cli.common.minionpy_import import import_minionpy",
        "import_minionpy().CEC2022Functions(1, 2)([[0.0, 0.0]])",
        "from matplotlib.ft2font import FT2Font",
    ]
    assert subprocess.run([sys.executable, "-c", "\n".join(lines)]).returncode == 0


@pytest.mark.parametrize("function", OFFGRID, ids=lambda function: function.name)
def test_no_usual_grid_meets_an_optimum_that_is_off_the_grid(function):
    axes = Axes(benchmark_space(function, 2, 1), None)
    shares = (np.array(function.optimizer) - axes.lower) / (axes.upper - axes.lower)
    assert ((shares > 0) & (shares < 1)).all()
    steps = np.outer(range(1, 1001), shares)
    assert abs(steps - steps.round()).min() > 1e-6


@pytest.mark.parametrize("method", ["de", "pso", "l-shade", "jso"])
def test_a_rival_keeps_its_path_while_others_run(method):
    def best(seed):
        return minimize(lambda x: float(x @ x), BOUNDS, method, budget=200, seed=seed).fun

    def in_turns(*seeds):
        optimizers = [Optimizer(BOUNDS, method, seed=seed) for seed in seeds]
        for optimizer in optimizers * 150:
            x = optimizer.ask()
            optimizer.tell(x, float(x @ x))
        return [optimizer.result.history["value"].tolist() for optimizer in optimizers]

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(best, [0, 1])) == [best(0), best(1)]
    assert in_turns(0, 1) == in_turns(0) + in_turns(1)
