"""Users' annotations may name types that are imported only for a type checker."""

from support import rows, run, write

from nrsa_cli import minimize

SOURCE = """
def cost(x: Length, seed: Seed = 0) -> Price:
    return x

def solve(problem: Problem, rng: Generator, at: Length = 0.5):
    problem([at])
"""


def test_a_function_and_an_algorithm_run_whatever_their_annotations(here):
    write("mine.py", SOURCE)
    function = "{python: 'mine.py:cost', variables: {x: {low: 0, high: 1}}}"
    write("job.yaml", f"function: {function}\nalgorithm: {{python: 'mine.py:solve', at: 0.25}}\nbudget: 3")
    run()
    assert rows("results/job/trials.csv")[0]["best_fitness"] == "0.25"
    names = {}
    exec(SOURCE, names)
    assert minimize(names["cost"], {"x": (0, 1)}, "random", budget=3, callback=names["cost"]).nfev > 0
