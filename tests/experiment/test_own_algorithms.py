"""A researcher's own algorithm: its calls, its parameters and its files."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from support import answers, invoke, rows, run, write

from nrsa_cli.config.config_file import read_config
from nrsa_cli.config.expansion import expand
from nrsa_cli.config.sweeps import SweepRequest, sweep_config
from nrsa_cli.errors import InputError
from nrsa_cli.store.store import Store, TrialResult

EVOLUTION = """
    import os
    import numpy as np

    def solve(problem, rng):
        def values(points):
            return problem(points) if os.environ["ROWS"] else np.array([problem(x) for x in points])

        points = rng.uniform(problem.lower, problem.upper, (7, problem.dimension))
        while True:
            best = points[np.argmin(values(points))]
            points = best + (problem.upper - problem.lower) * rng.normal(0, 0.4, points.shape)
            points[2, 0], points[3, 1] = np.nan, np.inf
    """
HILL = """
    def height(x):
        if x[0] < -4:
            raise ValueError("too far left")
        return float("nan") if x[1] > 4 else 7 - float(x @ x)
    """
OWN = "python: 'mine.py:solve'"
ON_GRIDS = f"{{{OWN}}}, {{{OWN}, label: grid, d: 5}}, {{{OWN}, label: new, d: 5, non_revisiting: true}}"


def cells(config):
    return expand(read_config(write("job.yaml", f"function: f1\ndimension: 2\n{config}"))).cells


def outcome(config, *flags):
    write("job.yaml", config)
    run("job.yaml", "--jobs", "1", *flags)
    trials = rows("results/job/trials.csv", without=["seconds", "reason"])
    return trials, rows("results/job/solutions.csv"), rows("results/job/convergence.csv")


@pytest.mark.slow
def test_rows_single_calls_and_the_search_loop_give_the_same_trials(here, monkeypatch):
    write("mine.py", EVOLUTION)
    config = (
        f"dimension: 2\ntrials: 3\nbudget: 60\nalgorithm: [{ON_GRIDS}]\n"
        "groups: [{function: [f6, f7, bbob-15]}, {function: f1, target: 900}]\n"
    )
    monkeypatch.setenv("ROWS", "")
    looped = outcome(config + "patience: 1000")  # which only the loop knows
    assert {trial["stop"] for trial in looped[0]} == {"budget", "target", "exhausted"}
    assert outcome(config) == looped
    monkeypatch.setenv("ROWS", "yes")
    assert outcome(config, "--fresh") == looped


@pytest.mark.slow
def test_a_function_without_its_log_gives_the_same_trials_and_stores_no_call(here, monkeypatch):
    write("mine.py", EVOLUTION)
    write("hill.py", HILL)
    monkeypatch.setenv("ROWS", "yes")
    config = (
        f"dimension: 2\nbudget: 30\ntrials: 3\ntarget_error: 1\nalgorithm: [{{{OWN}}}, de]\n"
        "function: {python: 'hill.py:height', bounds: [-5, 5], maximize: true, optimum: 7, log: "
    )
    unlogged = outcome(config + "false}")
    assert not Path("results/job/evaluations.csv").exists()
    assert "height" in invoke("report", "results/job").stdout
    assert "height at x1 = 0" in invoke("try", "job.yaml", "--out", "tried").stdout
    assert {trial["stop"] for trial in unlogged[0]} == {"budget", "target"}
    assert all(float(trial["error"]) == 7 - float(trial["best_fitness"]) for trial in unlogged[0])
    assert outcome(config + "true}") == unlogged


def test_solve_gets_what_its_entry_says_in_its_own_letter_case(here):
    write(
        "mine.py",
        """
        def solve(problem, rng, C, d=100, F=0):
            with open("seen.txt", "a") as seen:
                print(C, d, F, problem.integer.any(), file=seen)
            problem(problem.lower)
        """,
    )
    entries = f"[{{{OWN}, label: Mine, C: 0.1, d: 20, sweep: {{F: [1, 2.5]}}}}, {{{OWN}, C: 3}}]"
    outcome(f"function: f1\ndimension: 2\ntrials: 1\nalgorithm: {entries}")
    seen = sorted(Path("seen.txt").read_text().splitlines())
    assert seen == ["0.1 20 1 False", "0.1 20 2.5 False", "3 100 0 False"]
    assert [row["algorithm"] for row in answers("results/job")] == ["Mine (F=1)", "Mine (F=2.5)", "solve"]


def test_a_sweep_reaches_only_the_parameter_that_it_spells(here):
    write("mine.py", "def solve(problem, rng, C=5): pass")
    found = cells(
        f"algorithm: [asa, {{{OWN}, label: A, C: 0.1}}, {{{OWN}, label: B}}]\nsweep: {{c: [1, 10]}}"
    )
    assert [(cell.label, cell.params.get("c"), cell.params.get("C")) for cell in found] == [
        ("asa", 1, None),
        ("asa", 10, None),
        ("A", None, 0.1),
        ("B", None, None),
    ]
    assert [cell.params["C"] for cell in cells(f"algorithm: {{{OWN}}}\nsweep: {{C: [1, 2]}}")] == [1, 2]


def test_an_entry_s_sweep_competes_with_the_trials_of_plain_entries(here):
    swept = cells("algorithm: {name: nrsa, sweep: {d: [60, 100]}}")
    assert [cell.label for cell in swept] == ["nrsa (d=60)", "nrsa (d=100)"]
    assert [cell.key for cell in swept] == [
        cell.key for cell in cells("algorithm: nrsa\nsweep: {d: [60, 100]}")
    ]


def test_the_sweep_command_takes_its_parameter_out_of_an_entry_s_sweep_and_label(here):
    write("job.yaml", "function: f11\nalgorithm: {name: nrsa, sweep: {d: [60, 100], lambda: [0.5]}}")
    swept = expand(sweep_config(SweepRequest("d", ["3", "4"], [], [], [], "job.yaml"))).cells
    assert [(cell.label, cell.params["d"]) for cell in swept] == [("nrsa (lambda=0.5)", d) for d in (3, 4)]


@pytest.mark.slow
@pytest.mark.parametrize("edited", ["mine.py", "helper.py"])
def test_code_that_is_edited_during_a_run_is_not_stored_as_the_old_code(here, edited):
    """The first trial makes the edit. The second function is the user's, and so gets a new worker."""
    solve = (
        "import pathlib, helper\nK = 1\ndef solve(problem, rng):\n"
        "    if pathlib.Path('edit').exists():\n"
        f"        path = pathlib.Path('{edited}'); path.write_text(path.read_text().replace('= ' + '1', '= "
        "2'))\n    problem([K * helper.K, 0])\n"
    )
    bowl = "{python: 'bowl.py:f', bounds: [[-5, 5], [-5, 5]], log: false}"
    write("bowl.py", "def f(x): return x @ x")
    write("job.yaml", f"function: [f1, {bowl}]\ndimension: 2\ntrials: 1\nalgorithm: {{{OWN}}}")
    for is_edited in (True, False):
        write("mine.py", solve)
        write("helper.py", "K = 1")
        Path("edit").touch() if is_edited else Path("edit").unlink()
        said = run("job.yaml", "-j", 1, status=int(is_edited)).stderr
        assert (f"{edited} has changed since this run began" in said) == is_edited
    assert [row["best_fitness"] for row in answers("results/job")] == ["1.0", "1.0"]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("d: 5, sweep: {d: [6, 7]}", "sets this twice"),
        ("sweep: {q: [1]}", "unknown parameter of nrsa 'q'"),
        ("sweep: {d: [0]}", "job.yaml, line 3"),
        ("sweep: [1, 2]", "job.yaml, line 3"),
    ],
)
def test_a_faulty_sweep_in_an_entry_is_refused(here, entry, message):
    with pytest.raises(InputError, match=message):
        cells(f"algorithm: {{name: nrsa, {entry}}}")


def test_trials_from_which_d_was_withheld_are_computed_again(here):
    write("mine.py", "def solve(problem, rng, d=100): problem([d, 0])")
    (cell,) = cells(f"trials: 1\nalgorithm: {{{OWN}, d: 20}}")
    earlier = replace(cell, own_names=())
    with Store(Path("results")) as store:
        store.register([earlier])
        store.add([(earlier, TrialResult(0, "ok", best_fitness=1e4, solution=json.dumps([100, 0])))])
    assert "Those results are wrong, and are computed again" in run().stderr
    assert float(answers("results/job")[0]["best_fitness"]) == 400


@pytest.mark.slow
def test_an_edit_to_anything_that_solve_loads_makes_its_trials_anew(here, monkeypatch):
    monkeypatch.syspath_prepend(here / "path")
    write(
        "mine.py",
        """
        import importlib, sys
        import early

        def solve(problem, rng):
            sys.path.append("elsewhere")
            late = importlib.import_module("late")
            problem([early.X + late.X + int(open("number.txt").read()), 0])
        """,
    )

    def best(files, keys=""):
        for name, text in files.items():
            write(name, text)
        entry = f"{{{OWN}, files: [number.txt], {keys}}}"
        return float(
            outcome(f"function: f1\ndimension: 2\ntrials: 1\nalgorithm: {entry}")[0][0]["best_fitness"]
        )

    assert best({"path/early.py": "X = 1", "elsewhere/late.py": "X = 1", "number.txt": "1"}) == 3**2
    assert "1 reused" in run().stderr
    assert best({"path/early.py": "X = 2"}) == 4**2
    assert best({"elsewhere/late.py": "X = 2"}) == 5**2
    assert best({"number.txt": "2"}) == 6**2
    assert best({}, "version: a") == best({"path/early.py": "X = 3"}, "version: a") == 6**2
    assert best({}, "version: b") == 7**2


@pytest.mark.slow
def test_the_rivals_spend_the_budget_exactly_whatever_ran_before(here):
    config = "function: [cec2022-3, cec2017-3]\ndimension: 10\nbudget: 777\ntrials: 3\nalgorithm: "
    first, _, _ = outcome(config + "[de, pso, l-shade, jso, cma-es]")
    assert {trial["evaluations"] for trial in first} == {"777"}
    assert len({trial["best_fitness"] for trial in first}) == len(first)
    again, _, _ = outcome(config + "[cma-es, jso, l-shade, pso, de]", "--fresh", "--jobs", "2")
    assert {(t["seed"], t["best_fitness"]) for t in again} == {(t["seed"], t["best_fitness"]) for t in first}


def test_a_parameter_that_solve_lacks_is_refused_before_any_trial(here):
    write("mine.py", "def solve(problem, rng, CR=0.9):\n    problem(problem.lower)")
    write("job.yaml", "function: f1\ndimension: 2\nalgorithm: {python: 'mine.py:solve', cr: 0.3}")
    assert "line 3: cr: unknown parameter 'cr'. Did you mean 'CR'?" in run(status=2).stderr


@pytest.mark.slow
def test_a_worker_is_not_started_again_at_each_function(here):
    source = "import os\ndef solve(problem, rng):\n    print(os.getpid(), file=open('pids', 'a'))\n"
    write("mine.py", f"{source}    problem(problem.lower)")
    write(
        "job.yaml",
        "function: [f1, f2, f3]\ndimension: 2\nbudget: 9\nalgorithm: [{python: 'mine.py:solve'}, nrsa]",
    )
    run("job.yaml", "--jobs", 1)
    assert len(set(Path("pids").read_text().split())) == 1
    assert "Some trials of solve ended before the budget" in invoke("report", "job.yaml").stdout


@pytest.mark.slow
def test_an_optimum_that_a_trial_beats_gets_a_warning(here):
    write("mine.py", "def f(x):\n    return 5.0")
    function = "{python: 'mine.py:f', bounds: [[0, 1]], log: false, optimum: 5.5}"
    write("job.yaml", f"function: {function}\nalgorithm: random\nbudget: 3")
    run()
    assert "has beaten its 'optimum'" in invoke("report", "job.yaml").stderr
