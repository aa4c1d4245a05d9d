"""Noisy functions, whose true means are known."""

import numpy as np
import pytest
from support import calls, invoke, rows, run, write

from nrsa_cli import InputError, minimize

BOX = [(-1, 2)] * 2


def bowl(x):
    return float(((x - 0.4) ** 2).sum())


def noisy_bowl(x, seed):
    return bowl(x) + np.random.default_rng(seed).normal(0, 0.2)


@pytest.mark.parametrize(("method", "budget"), [("nrsa-model", 50), ("random", 100), ("cma-es", 100)])
@pytest.mark.slow
def test_the_estimate_is_no_lucky_draw(method, budget):
    found = [minimize(noisy_bowl, BOX, method, budget=budget, seed=seed, noisy=True) for seed in range(6)]
    misses = np.array([one.fun - bowl(one.x) for one in found])
    assert all(one.nfev == budget and one.fun > one.history["value"].min() for one in found)
    assert abs(misses.mean()) < 0.1
    assert sum(abs(misses) < [2.5 * one.fun_error for one in found]) >= 5
    assert method != "nrsa-model" or np.median([bowl(one.x) for one in found]) < 0.05


def test_a_constraint_holds_for_the_mean():
    def limited(x, seed):
        noise = np.random.default_rng(seed).normal(0, 0.1, 2)
        return {"f": bowl(x) + noise[0], "g": x[0] + noise[1]}

    keys = {"objective": "f", "constraints": {"g": {"min": 1}}}
    found = minimize(limited, BOX, "nrsa-model", budget=60, seed=1, noisy=True, **keys)
    assert 0.95 < found.x[0] < 1.2
    assert 0.5 < found.feasible_chance <= 1


def test_pairs_that_cannot_work_are_refused():
    with pytest.raises(InputError, match="'noisy' cannot go with a fit"):
        minimize(noisy_bowl, BOX, "nrsa-model", noisy=True, residuals=True)


def job(keys="noisy: true", config="algorithm: nrsa-model\nbudget: 20"):
    write("sim.sh", 'echo "$@" >> calls.txt; awk "BEGIN {srand($2); print $1 + rand()}"')
    write(
        "job.yaml",
        "function: "
        f"{{command: [sh, sim.sh, '{{x}}', '{{seed}}'], variables: {{x: [1, 2]}}, {keys}}}\n{config}",
    )


@pytest.mark.slow
def test_input_and_seed_are_paid_for_once(here):
    job()
    run("job.yaml", "--budget", 12)
    assert "estimated mean" in run().stdout
    assert len(calls()) == len({call.split()[1] for call in calls()}) == 20
    (trial,) = rows("results/job/trials.csv")
    assert abs(float(trial["best_fitness"]) - 1.5) < 3 * float(trial["standard_error"]) < 1
    run("job.yaml", "--out", "unbroken")
    assert calls()[:20] == calls()[20:]
    job("noisy: true, warm_start: true", "algorithm: nrsa-model\nbudget: 5\nparallel: 2")
    run()
    assert len(set(calls())) == 25


def test_noisy_with_deterministic_is_refused(here):
    job("noisy: true, deterministic: true")
    assert "Remove one" in run(status=2).stderr


def test_noise_that_was_not_declared_is_noticed(here):
    write("model.py", "import random\ndef cost(x): return x + random.random()")
    write("job.yaml", "function: {python: model.py:cost, variables: {x: [1, 2]}}\nbudget: 2\ntrials: 2")
    assert "noisy: true" in run().stderr
    assert "standard deviation" in invoke("try", "job.yaml", "--repeat", 3).stdout
