"""The loop, the trial and the log, each without the command line around it."""

import threading
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from nrsa_cli.api.arguments import new_cell
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.experiment.plan import is_plain
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import OK, Evaluation
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import Store
from nrsa_cli.study.log.priors import PriorSets
from nrsa_cli.study.log.trial_log import TrialLog, calls_of_trial
from nrsa_cli.study.search.driver import StudyDriver
from nrsa_cli.study.search.in_flight import PAID, REPLAYED, CallsInFlight, SharedState
from nrsa_cli.study.search.loop import SearchLoop

FUNCTION = Function("f", UserCode(Path(), "python:f", (), ()), Space.from_variables({"n": range(12)}), Goal())


def cell_of(method="nrsa", **keys):
    return replace(new_cell(FUNCTION, method, {}, 1, **{"budget": 12} | keys), revision="r")


def searched(cell, store, pay=lambda given: Call(OK, given.point["n"]), width=1):
    shared = SharedState(store, pytest.fail, pytest.fail)
    loop = SearchLoop(cell, 0, CallsInFlight(pay, threading.Event(), width), shared)
    loop.run()
    return loop.trial, shared.counts


def test_a_trial_never_asks_for_what_it_was_given_and_may_be_told_in_any_order():
    trial = StudyDriver.of(cell_of(), 0).trial
    trial.add((3,), Evaluation(OK, -1.0))
    requests = list(iter(trial.ask, None))
    assert sorted(request.values[0] for request in requests) == [n for n in range(12) if n != 3]
    for request in reversed(requests):
        trial.tell(request, Evaluation(OK, float(request.values[0])))
    assert (trial.pending, trial.findings.calls, trial.findings.answer.values) == (0, 11, (3,))


@pytest.mark.parametrize(
    ("keys", "stop", "calls"),
    [({"budget": 5}, "budget", 5), ({"patience": 3}, "patience", 4), ({"target": 7}, "target", 1)],
)
def test_each_rule_stops_the_loop(keys, stop, calls):
    trial, counts = searched(cell_of(**keys), None, lambda _: Call(OK, 7.0))
    assert (trial.stop, counts[PAID]) == (stop, calls)


def test_as_many_calls_are_in_flight_as_were_asked_for():
    together = threading.Barrier(4, timeout=60)
    trial, _ = searched(cell_of(parallel=4), None, lambda _: Call(OK, together.wait()), width=4)
    assert trial.findings.calls == 12


def test_the_log_holds_each_call_before_the_next_and_replays_in_order(tmp_path):
    cell, paid = cell_of(), []

    def pay(given):
        assert len(list(calls_of_trial(store, cell, 0))) == len(paid)
        if len(paid) == 5:
            raise KeyboardInterrupt
        paid.append(given.point["n"])
        return Call(OK, paid[-1])

    with Store(tmp_path) as store:
        with pytest.raises(KeyboardInterrupt):
            searched(cell, store, pay)
        _, counts = searched(cell, store)
        script = TrialLog(store, cell, 0, PriorSets(store, pytest.fail, pytest.fail)).script()
    assert (counts[REPLAYED], counts[PAID]) == (5, 7)
    assert [step.request for step, _ in script] == list(range(12))
    assert [row.value for _, row in script[:5]] == paid


def test_an_option_that_the_fast_path_does_not_list_takes_the_loop():
    @dataclass
    class Pace:
        tomorrows_option: int = 0

    assert is_plain(Pace())
    assert not is_plain(Pace(1))
    assert not is_plain(cell_of(patience=3))
