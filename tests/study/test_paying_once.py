"""What saves calls on real simulators: rounded inputs, round values, patience, retries and cases."""

import numpy as np
import pytest
from support import calls, log, model, nrsa, rows, run, shell_job, write

from nrsa_cli import minimize

SIMULATOR = 'echo "$@" >> calls.txt; sleep {pause}; awk "BEGIN {{print ($1 - 0.33) ^ 2}}"'


def rounding_job(function="", config="", pause=0):
    write("sim.sh", SIMULATOR.format(pause=pause))
    entry = f"command: [sh, sim.sh, '{{x:.1f}}'], variables: {{x: {{low: 0, high: 0.5}}}}, {function}"
    write("job.yaml", f"function: {{{entry}}}\nalgorithm: random\nbudget: 30\n{config}")


@pytest.mark.parametrize(
    ("function", "config", "pause"),
    [("", "", 0), ("", "parallel: 8", 0.05), ("deterministic: true", "trials: 3", 0)],
)
def test_the_same_input_runs_once(here, function, config, pause):
    rounding_job(function, config, pause)
    done = run()
    assert len(calls()) == len(set(calls())) <= 6
    assert "saved" in done.stderr
    assert "step: 0.1" in done.stderr
    assert {row["x"] for row in rows("results/job/solutions.csv")} == {"0.3"}
    run("job.yaml", "--budget", 31)
    assert len(calls()) == len(set(calls()))


def test_trials_pay_for_themselves_unless_deterministic(here):
    rounding_job(config="trials: 2")
    run()
    assert calls().count("0.3") == 2


def test_a_template_that_rounds_is_paid_once_for_each_input(here):
    write("deck.in", "{{ '%.2f' % x }}\n")
    write("sim.sh", f"cat deck >> '{here}/calls.txt'; awk '{{print ($1 - 0.337) ^ 2}}' deck")
    entry = "command: [sh, sim.sh], templates: {deck: deck.in}, variables: {x: {low: 0, high: 1}}"
    write("job.yaml", f"function: {{{entry}}}\nalgorithm: nrsa-model\nbudget: 25")
    assert "x = 0.34\n" in run().stdout
    assert len(calls()) == len(set(calls())) < 25


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nrsa-model", "nrsa-plus", "sa", "cobyqa", "cma-es", "tpe"])
def test_resolution_gives_round_values(method):
    variables = {"h": (20.04, 150), "c": {"low": 1e-9, "high": 1e-5, "log": True}}
    found = minimize(
        lambda h, c: h + 1e6 * c, variables, method, budget=25, resolution="0.1%", seed=1
    ).history
    assert all(h in (20.04, round(h, 1)) for h in found["h"])
    assert all(c == float(f"{c:.4g}") for c in found["c"])


def test_near_repeats_and_idle_calls_are_named(here):
    write("model.py", "def cost(x): return 1 + (x - 0.3) ** 2")
    entry = "python: model.py:cost, variables: {x: {low: 0, high: 1}}"
    write("job.yaml", f"function: {{{entry}}}\nalgorithm: cma-es\nbudget: 200")
    said = run().stderr
    assert said.count("near-repeats") == 1
    assert "gained nothing that matters" in said


def test_min_gain_ends_a_search_that_only_creeps():
    def search(**keys):
        values = iter(1 + 0.5 ** np.arange(50))
        return minimize(lambda x: next(values), [(0, 1)], budget=50, patience=5, **keys).nfev

    # Gains that are measured from the last one that mattered fall below 0.01 after the seventh call.
    assert (search(), search(min_gain=0.01), search(min_gain="1%")) == (50, 14, 14)


def test_a_retry_is_the_same_call(here):
    body = "if count % 3 == 0: raise OSError('no licence')\nreturn x + y"
    model(body, function="retry: {times: 2, wait: 0.01, matching: 'licen[cs]e'}", config="budget: 10")
    run()
    assert len(calls()) == 14
    assert [row["status"] for row in log()] == ["ok"] * 10


def test_a_failure_of_another_kind_is_not_retried(here):
    model("return 1 / (count != 2)", function="retry: {matching: licence}", config="budget: 4")
    run()
    assert len(calls()) == 4


def test_a_streak_of_failures_is_named_as_an_outage(here):
    script = "[ $(wc -l < calls.txt) -le 8 ] || { echo no seat is free >&2; exit 1; }; echo $1"
    shell_job(script, "{x: {low: 1, high: 2}}", config="budget: 40")
    said = run().stderr
    assert said.count("outage") == 2
    assert "32 calls in a row" in said
    assert "status 1: no seat is free" in said


def test_the_default_budget_is_warned_of(here):
    model(config="")
    assert "40,001" in run("job.yaml", "--dry-run").stderr


def cases_job(cases, more="", body="pass"):
    write(
        "model.py",
        f"""
        import os
        def beam(x, load):
            print(x, load, file=open("calls.txt", "a"))
            {body}
            return {{"cost": x * load, "stress": load / x}}
        """,
    )
    entry = (
        "python: model.py:beam, variables: {x: [1, 2, 4]}, objective: cost, constraints: {stress: {max: 2}}"
    )
    write("job.yaml", f"function: {{{entry}, cases: {{{cases}}}, {more}}}\nbudget: 3")


@pytest.mark.parametrize(("combine", "expected"), [("worst", 6), ("mean", 4), ("sum", 8)])
def test_a_constraint_holds_in_every_case(here, combine, expected):
    cases_job("light: {load: 1}, heavy: {load: 3}", f"combine: {combine}")
    run("job.yaml", "--parallel", 3)
    (trial,) = rows("results/job/trials.csv")
    assert (float(trial["best_fitness"]), trial["evaluations"]) == (expected, "3")
    assert sorted(row["case"] for row in log()) == ["heavy"] * 3 + ["light"] * 3


def test_a_new_case_pays_only_for_itself(here):
    cases_job("light: {load: 1}")
    run()
    cases_job("light: {load: 1}, heavy: {load: 5}")
    assert "x = 4" in run().stdout
    assert len(calls()) == len(set(calls())) == 6
    cases_job("light: {load: 1}, heavy: {load: 5}", "warm_start: true")
    assert "can use all" in run().stderr
    assert len(calls()) == 6


@pytest.mark.slow
@pytest.mark.posix("it sends POSIX signals")
def test_a_kill_repays_only_the_case_in_flight(here):
    kill = "len(open('calls.txt').readlines()) == 4 and os.kill(os.getpid(), 9)"
    cases_job("light: {load: 1}, heavy: {load: 3}", body=kill)
    nrsa("run", "job.yaml", status=1)
    run()
    assert len(calls()) == 7
    assert len(set(calls())) == 6


def test_a_point_with_a_failed_case_has_failed():
    def beam(x, load):
        return x / (x * load != 3)

    with pytest.warns(UserWarning, match="1 of 3"):
        found = minimize(beam, {"x": [1, 2, 4]}, cases={"a": {"load": 1}, "b": {"load": 3}})
    assert found.x == {"x": 2}
    assert found.failures == 1
