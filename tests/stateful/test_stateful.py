"""A study's life: it is edited, run, killed, told and reported in any order, and held to an oracle."""

import csv
import io
import json
import os
import re
import runpy
import shutil
import subprocess
import tempfile
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, Phase, assume, find, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from stateful import oracle, simulator
from stateful.setups import EARLIER_Z, EDITS, PROGRAMS, SETUPS
from support import COMMAND, invoke, lines, rows, wait_for

from nrsa_cli import Study, minimize
from nrsa_cli.cli.main import nrsa as commands
from nrsa_cli.config.config_file import read_config
from nrsa_cli.config.keys import FunctionKeys
from nrsa_cli.errors import InputWarning

FOLDER = Path("results/call")
SINGLE_EDITS = st.one_of([st.fixed_dictionaries({name: values}) for name, values in EDITS.items()])
DEEP_EDITS = st.sampled_from([{"has_z": True}, {"load": 2.0}, {"load": 1.3}, {"has_z": True, "load": 2.0}])
SOME_EDITS = st.lists(SINGLE_EDITS | DEEP_EDITS, max_size=3)


def is_by_hand(life):
    return life.setup.way == "hand"


def status():
    return json.loads(invoke("status", FOLDER, "--json").stdout)


class Life(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self._outside, self._folder = Path.cwd(), tempfile.mkdtemp()
        os.chdir(self._folder)
        os.environ["LIFE"] = self._folder
        self.paid = []
        self.uncollected = 0  # of those, the detached ones that no run has taken in yet
        self.described = None  # the setup that the folder's manifest describes
        self.has_fresh_files = False  # whether the folder's files were written under the present setup
        self.told = []  # the rows of the latest form

    def teardown(self):
        os.chdir(self._outside)
        shutil.rmtree(self._folder)

    @initialize(setup=SETUPS)
    def begin(self, setup):
        self.setup = setup

    def edit(self, edits):
        self.has_fresh_files = False
        for edit in edits:
            if self.setup.load is None:  # the code takes no load
                edit = {name: value for name, value in edit.items() if name != "load"}
            if is_by_hand(self) and not self.setup.limit:  # a new limit's output was never measured
                edit = {name: value for name, value in edit.items() if name != "limit"}
            if self.setup.way in PROGRAMS and not (self.setup.levels and edit.get("levels")):  # new code
                edit = {name: value for name, value in edit.items() if name != "levels"}
            self.setup = replace(self.setup, **edit).made_sound()
        self.setup.write()

    # What a user does

    @precondition(lambda life: not is_by_hand(life))
    @rule(edits=SOME_EDITS)
    def run(self, edits):
        self.edit(edits)
        said = self.search()
        self.check_files(said)
        count = len(self.paid)
        assert self.search() == said
        assert len(self.paid) == count, "the same command paid again"

    @precondition(lambda life: not is_by_hand(life))
    @rule(edits=SOME_EDITS, after=st.integers(0, 7))
    def kill(self, edits, after):
        """One call at a time, so that the oracle knows which have finished."""
        self.edit([*edits, {"parallel": 1}])
        if self.setup.way == "minimize":
            Path("fuse.json").write_text(json.dumps([after, None, False]))
            with suppress(KeyboardInterrupt):
                self.search()
        else:
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen([*COMMAND, "run", "call.yaml", "-j", "1"], **quiet)
            Path("fuse.json").write_text(json.dumps([after, process.pid, self.setup.detach]))
            process.wait()
            wait_for(lambda: status()["in_flight"] == 0)
        Path("fuse.json").unlink()
        self.take_note()
        self.uncollected = status()["uncollected"]
        self.check_study(Study.open(FOLDER))

    @precondition(lambda life: life.setup.way not in ("hand", "minimize"))
    @rule(edits=SOME_EDITS)
    def edit_beside_a_detached_call(self, edits):
        self.edit([{"detach": True, "parallel": 1, "budget": self.setup.budget + 1}])
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([*COMMAND, "run", "call.yaml", "-j", "1"], **quiet) as process:
            Path("hold").write_text(str(process.pid))
        self.take_note()
        if process.returncode in (0, 1):  # it was not killed, so it needed no call
            Path("hold").unlink()
        else:
            wait_for(lambda: not Path("hold").exists())
            self.edit(edits)
            Path("next").touch()
            self.search()
            wait_for(lambda: status()["in_flight"] == 0)
        self.run([])

    @precondition(lambda life: life.has_fresh_files and not (life.setup.combine or life.setup.goal == "fit"))
    @precondition(
        lambda life: not (life.setup.way == "minimize" and life.setup.levels)
    )  # no config says that
    @rule()
    def use_the_export_as_known(self):
        config = self.described.config()
        config["function"] |= {"known": str(FOLDER / "evaluations.csv")}
        Path("again.yaml").write_text(json.dumps(config))
        counted = Study.open(FOLDER).calls
        counted = counted[counted["level"] != "coarse"] if "level" in counted else counted
        if (counted["status"] == "ok").any():
            (function,) = read_config(Path("again.yaml")).groups[0].functions
            known = sorted(one.values[0] for one in function.known.priors)
            assert known == pytest.approx(sorted(counted["x"]))

    @precondition(lambda life: life.told and life.has_fresh_files and not life.setup.is_noisy)
    @rule()
    def swap_two_settings_and_back(self):
        ids = list(dict.fromkeys(row["id"] for row in self.told))
        pair = [[row for row in self.told if row["id"] == one] for one in (ids[0], ids[-1])]
        if len(ids) < 2 or self.setup.combine:
            return
        (first,), (last,) = pair
        results = [
            {name: row[name] for name in row.keys() - {*self.setup.variables, "id"}} for row in (first, last)
        ]
        if results[0] != results[1]:
            assert (
                "at these settings too"
                in self.tell([last | results[0] | {"id": first["id"]}], "--correct", status=2).stderr
            )
        pending = invoke("ask", "call.yaml", "--pending").stdout
        swapped = [last | results[0] | {"id": first["id"]}, first | results[1] | {"id": last["id"]}]
        for table in (swapped, [first, last]):
            said = self.tell(table, "--correct")
            assert "2 corrected" in said.stderr
            assert invoke("ask", "call.yaml", "--pending").stdout == pending
        self.check_files(said.stdout)

    @precondition(lambda life: life.setup.way not in ("hand", "minimize"))
    @rule(edits=SOME_EDITS)
    def try_a_point(self, edits):
        self.edit(edits)
        CliRunner().invoke(commands, ["try", "call.yaml"], catch_exceptions=False)
        described = self.described
        self.take_note()
        self.described = described

    @precondition(is_by_hand)
    @rule(edits=SOME_EDITS, count=st.integers(1, 4), skipped=st.integers(0, 2))
    def ask_and_tell(self, edits, count, skipped):
        self.edit(edits)
        invoke("ask", "call.yaml", "-n", count)
        form = csv.DictReader(io.StringIO(invoke("ask", "call.yaml", "--pending").stdout))
        filled = [self.experiment(row) for row in list(form)[skipped:]]
        self.described, self.columns, self.told = self.setup, form.fieldnames, filled
        self.check_files(self.tell(filled).stdout)
        assert "0 new results" in self.tell(filled).stderr

    def tell(self, table, *flags, status=0):
        with Path("form.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, self.columns, extrasaction="ignore")
            writer.writeheader()
            writer.writerows(table)
        return invoke("tell", "call.yaml", "form.csv", *flags, status=status)

    @precondition(lambda life: life.described is not None)
    @rule()
    def report(self):
        report, result = invoke("report", FOLDER).stdout, self.check_study(Study.open(FOLDER))
        if result.success and self.described.is_front and result.fun_error == result.fun_error:
            assert f"has {len(result.front)} design" in report
        elif result.success and not self.described.is_noisy:
            assert float(re.search(r" = (\S+), from", report)[1]) == pytest.approx(result.fun, rel=1e-5)

    def search(self):
        """What it says of its answer."""
        if self.setup.way == "minimize":
            said = self.minimized()
        else:
            done = CliRunner().invoke(commands, ["run", "call.yaml", "-j", "1", "-q"], catch_exceptions=False)
            assert done.exit_code == 0 or "every call failed" in done.stderr, done.output
            said = done.stdout.rpartition("\n\n")[2]
        self.take_note()
        # The calls of a trial that had only failures are rightly made again.
        assume(all(row["failures"] != row["evaluations"] for row in rows(FOLDER / "trials.csv")))
        return said

    def minimized(self):
        function, keys = (
            runpy.run_path("simulator.py")["call"],
            self.setup.shared_keys() | self.setup.search_keys(),
        )
        with warnings.catch_warnings(action="ignore", category=UserWarning), suppress(RuntimeError):
            result = minimize(function, self.setup.variables, self.setup.algorithm, log="results", **keys)
            stored = rows(FOLDER / "solutions.csv")
            assert [float(row["best_fitness"]) for row in stored] == [result.fun] * (result.x is not None)

    def experiment(self, row):
        names = [name for name in (*self.setup.variables, "load") if row.get(name)]
        given = {name: row[name] if name == "kind" else json.loads(row[name]) for name in names}
        given |= {"seed": int(row["id"])} if self.setup.is_noisy else {}
        outputs = simulator.physics(**given)
        told = {"case": row.get("case"), "price": row.get("price") and float(row["price"])}
        self.add(oracle.Paid(given | told, row["id"], self.setup.has_z))
        return row | (dict.fromkeys(outputs, "failed") if simulator.diverges(given) else outputs)

    # What must hold

    def take_note(self):
        setup = self.described = self.setup
        self.uncollected = 0
        is_new_code = setup.has_z and setup.way in PROGRAMS
        owner = None if setup.deterministic else (setup.seed, setup.algorithm, is_new_code)
        for line in lines("oracle.jsonl")[len(self.paid) :]:
            self.add(oracle.Paid(json.loads(line), owner, setup.has_z))
            self.check_stock(self.paid[-1].given)

    def check_stock(self, given):
        listed = [(point["x"], point["y"]) for point in self.setup.candidates]
        assert not listed or (given["x"], given["y"]) in listed, "a point was called that is no candidate"

    def add(self, call):
        def rounded(one):
            given = one.given if self.setup.way in PROGRAMS else {"z": EARLIER_Z} | one.given
            return {name: round(x, 10) if isinstance(x, float) else x for name, x in given.items()}

        earlier = [rounded(one) for one in self.paid if one.owner == call.owner]
        assert rounded(call) not in earlier, "an input was paid for twice"
        self.paid.append(call)

    def check_study(self, study):
        setup, result = self.described, study.result
        logged = self.paid[: len(self.paid) - self.uncollected]
        results, visits = oracle.candidates(setup, logged), oracle.visits(setup, logged)
        seen = {(row.x, row.y) for row in study.calls.itertuples() if getattr(row, "level", None) != "coarse"}
        assert seen == {(point["x"], point["y"]) for visit in visits for point, *_ in visit.values()}
        assert (result.x is None) == (not results)
        if results and setup.is_noisy:
            self.check_estimate(result, results)
        elif results:
            self.check_answer(result, results)
        return result

    def check_answer(self, result, results):
        best = oracle.best(results)
        assert result.feasible == (best.violation == 0)
        if self.described.goal == "front" and result.feasible:
            found = sorted(
                set(zip(result.front[self.described.objective], -result.front["gain"], strict=True))
            )
            assert found == [pytest.approx(losses) for losses in oracle.front(results)]
        else:
            assert abs(result.fun) == pytest.approx(abs(best.losses[0]))
            assert result.x in [
                one.point for one in results if one.losses[0] == pytest.approx(best.losses[0])
            ]

    def check_estimate(self, result, results):
        assert result.x in [one.point for one in results]
        if not self.described.known and result.fun_error == result.fun_error:
            miss = abs(result.fun - oracle.true_mean(self.described, result.x))
            assert miss < 0.5 + 5 * result.fun_error

    def check_files(self, said):
        """Right after a command has written them."""
        study, self.has_fresh_files = Study.open(FOLDER), True
        result, listed = self.check_study(study), rows(FOLDER / "evaluations.csv")
        assert [int(row["call"]) for row in listed] == list(range(1, len(listed) + 1))
        assert [int(row["call"]) for row in listed if row["in_study"] == "true"] == study.calls[
            "call"
        ].tolist()
        for call in study.calls.itertuples():
            assert float(listed[call.call - 1]["x"]) == call.x
        with tempfile.TemporaryDirectory() as away:
            alone = Study.open(shutil.copytree(FOLDER, Path(away) / "call")).result
        assert (alone.x, alone.fun) == (result.x, pytest.approx(result.fun, rel=1e-6, nan_ok=True))
        assert status()["best"] == (None if result.x is None else result.fun)
        if said is not None and result.x is not None:
            self.check_summary(said, result)

    def check_summary(self, said, result):
        assert re.search(rf"^  x = {re.escape(repr(result.x['x']))}\b", said, re.M) or "±" in said, said
        if result.success and not (self.described.is_front or self.described.is_noisy):
            assert f" = {result.fun!r}, from" in said
        own = [float(row["best_fitness"]) for row in rows(FOLDER / "solutions.csv")]
        assert result.fun in own or "This is the answer from all" in said, said


def live(**amounts):
    chosen = settings(suppress_health_check=list(HealthCheck), phases=[Phase.generate], **amounts)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        run_state_machine_as_test(Life, settings=chosen)


@pytest.fixture(autouse=True)
def restored_environment(monkeypatch):
    monkeypatch.setenv("LIFE", "")


def test_a_few_short_lives():
    live(max_examples=3, stateful_step_count=4)


@pytest.mark.slow
def test_short_lives():
    live(max_examples=12, stateful_step_count=5)


@pytest.mark.slow
@pytest.mark.longest
def test_many_long_lives():
    live(max_examples=150, stateful_step_count=10, derandomize=False)


def test_every_key_of_a_function_is_in_some_life():
    tested_elsewhere = {"bounds", "residuals", "stdin"}  # other ways to write variables, a fit and a step
    tested_elsewhere |= {"queue", "cwd"}  # they need a queue, and a program with a folder of its own
    tested_elsewhere |= {"log", "optimum"}  # they make a test function, which has no study
    for name in FunctionKeys.declared().keys() - tested_elsewhere:
        assert find(SETUPS, lambda setup, name=name: name in setup.config()["function"], settings=ANY_EXAMPLE)


ANY_EXAMPLE = settings(max_examples=2000, phases=[Phase.generate])
