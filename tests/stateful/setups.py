"""The configs of a study's life: how they are drawn, edited and written. A new key gets its place here."""

import json
import shutil
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from hypothesis import strategies as st
from stateful.simulator import TRUE_MESH

DATA = {0.25: 1.7, 0.5: 1.6, 1.25: 1.3, 2.0: 1.1, 2.5: 0.95}  # seconds and volts
STRESS_LIMIT, GAIN_TARGET, GAIN_WITHIN, WORST_COST = 3.4, 1.5, 0.6, 4.2
FIXED_N, EARLIER_Z = 3, 1.0
COPY = [sys.executable, "-IS", "-c", "import shutil; shutil.copy('deck.txt', 'mesh.txt')"]
PROGRAMS = ("command", "steps")


@dataclass(frozen=True)
class Setup:
    way: str  # python, command, steps, minimize or hand
    goal: str  # min, max, equality, front, fit, noisy or noisy front
    algorithm: str
    seed: int
    budget: int
    parallel: int
    scale: str  # of the real variables: linear, log, step or resolution
    mixed: bool  # an integer, a choice, and a variable with a condition
    rules: bool
    limit: bool
    fail_on: bool
    start: bool
    patience: bool
    warm_start: bool
    deterministic: bool
    versioned: bool
    detach: bool
    stock: int | None  # how many candidates there are
    known: float | None  # the cost of a known result
    combine: str | None  # None without cases
    load: float | None  # of the second case; None if the cases differ only in their price
    levels: str | None  # whether the coarse one's cost is stated or measured
    price: float = 1.0  # of the second case, which only a formula uses
    has_z: bool = False
    is_n_fixed: bool = False
    x_high: float = 1.0
    side: str = "side"  # the name of the second case
    fine: str = "fine"  # the name of the true level

    def made_sound(self):
        """Without the pairs that the manual refuses."""
        return replace(
            self,
            algorithm="random" if self.is_front and self.algorithm == "nrsa" else self.algorithm,
            deterministic=self.deterministic and not self.is_noisy and self.way not in ("minimize", "hand"),
            detach=self.detach and self.way not in ("minimize", "hand"),
            side="side" if self.way == "hand" else self.side,  # there the name is all that tells a case
            warm_start=self.warm_start and self.way != "hand",
            levels=None if self.way == "hand" else self.levels,
            known=None if self.goal == "fit" else self.known,
            combine=self.combine and ("sum" if self.goal == "fit" else self.combine),
        )

    @property
    def is_front(self):
        return "front" in self.goal

    @property
    def is_noisy(self):
        return "noisy" in self.goal

    @property
    def candidates(self):
        """The first is the start."""
        return [
            self.point(round((0.375 + 0.13 * k) % 1, 3), round((2.9 + 3.7 * k) % 9 + 0.1, 1))
            for k in range(self.stock or 0)
        ]

    @property
    def trials(self):
        return 2 if self.deterministic else 1

    @property
    def cases(self):
        if self.combine is None:
            return {None: {}}
        loads = ({}, {}) if self.load is None else ({"load": 1.0}, {"load": self.load})
        return {"down": {"price": 1.0, **loads[0]}, self.side: {"price": self.price, **loads[1]}}

    @property
    def objective(self):
        return "bill" if self.combine else "cost"

    @property
    def variables(self):
        found = {"x": {"low": 0, "high": self.x_high}, "y": {"low": 0.1, "high": 10}}
        if self.scale == "log":
            found["y"]["log"] = True
        if self.scale == "step":
            found["x"]["step"], found["y"]["step"] = 0.125, 2.9
        if self.mixed:
            found["n"] = [FIXED_N] if self.is_n_fixed else {"low": 2, "high": 4, "type": "int"}
            found |= {"kind": ["a", "b"], "fin": {"low": 1, "high": 9, "when": 'kind == "a"'}}
        if self.has_z:
            found["z"] = {"low": 0.5, "high": 2, "was": EARLIER_Z}
        return found

    def point(self, x, y):
        whole = {"x": x, "y": y, "n": FIXED_N, "kind": "a", "fin": 4.0, "z": EARLIER_Z}
        return {name: whole[name] for name in self.variables}

    @property
    def known_result(self):
        return self.point(0.21, 1.1), {self.objective: self.known, "gain": GAIN_TARGET, "stress": 1.0}

    def goal_keys(self):
        fit = {"data": "data.csv", "match": {"v": "volts"}, "along": {"t": "seconds"}, "sigma": 0.5}
        one = {"objective": self.objective}
        keys = {
            "max": one | ({"maximize": True} if self.way != "command" else {"direction": "max"}),
            "front": {"objectives": {self.objective: "min", "gain": "max"}},
            "noisy front": {"objectives": {self.objective: "min", "gain": "max"}, "noisy": True},
            "fit": {"fit": fit},
            "noisy": one | {"noisy": True},
        }.get(self.goal, one)
        limits = {"stress": {"max": STRESS_LIMIT}} if self.limit else {}
        if self.goal == "equality":
            limits["gain"] = {"equals": GAIN_TARGET, "within": GAIN_WITHIN}
        return keys | {"constraints": limits}

    def shared_keys(self):
        """Those that a config and `minimize` both take."""
        keys = self.goal_keys() | {
            "resolution": self.scale == "resolution" and "1%",
            "rules": self.rules and ["x + y / 10 <= 1.3"],
            "start": self.start and self.point(0.375, 3.0),
            "cases": self.combine and self.cases,
            "combine": self.combine,
            "levels": self.levels
            and {
                "coarse": {"mesh": 1, **({"cost": 0.25} if self.levels == "stated" else {})},
                self.fine: {"mesh": TRUE_MESH, "was": True},
            },
            "outputs": self.combine and {"bill": {"formula": "cost * price"}},
            "fail_on": self.fail_on and {"formula": f"cost > {WORST_COST}"},
            "candidates": self.stock and "stock.csv",
            "known": self.known and "known.csv",
            "warm_start": self.warm_start,
            "version": self.versioned and "one",
            "retry": {"times": 1, "matching": "licence"},
            "max_failures": 50,
        }
        return {key: value for key, value in keys.items() if value}

    def passed_names(self):
        return [
            *self.variables,
            *["load"] * bool(self.combine and self.load),
            *["seed"] * self.is_noisy,
            *["mesh"] * bool(self.levels),
        ]

    def code_keys(self):
        program = [sys.executable, "-S", "simulator.py"]
        if self.way == "command":
            return {
                "command": [*program, *(f"{name}={{{name}}}" for name in self.passed_names())],
                "keep": "none",
                "env": {"LANG": "C"},
            }
        if self.way == "steps":
            steps = [COPY, {"command": program, "stdin": "mesh.txt"}]
            files = {"templates": {"deck.txt": "deck.in"}, "files": ["notes.txt"], "links": ["big.txt"]}
            return {"steps": steps, "wait_for": "curve.csv", "timeout": "5m", "latency": "1s", **files}
        return {"python": "simulator.py:call"} if self.way == "python" else {}

    def config(self):
        function = {"name": "call", "variables": self.variables, **self.code_keys(), **self.shared_keys()}
        if self.way in PROGRAMS:
            outputs = {name: rf"{name}: (\S+)" for name in ("cost", "gain", "stress")}
            outputs |= {name: {"file": "curve.csv", "column": name} for name in "tv"}
            function["outputs"] = outputs | function.get("outputs", {})
        return {
            "function": function | {"deterministic": self.deterministic, "detach": self.detach},
            "trials": self.trials,
            "algorithm": self.algorithm,
            **self.search_keys(),
        }

    def search_keys(self):
        patience = {"patience": 5, "min_gain": "0.5%"} if self.patience else {}
        return {"seed": self.seed, "budget": self.budget, "parallel": self.parallel, **patience}

    def write(self):
        """Into the working folder."""
        shutil.copy(Path(__file__).with_name("simulator.py"), ".")
        texts = {
            "call.yaml": json.dumps(self.config(), indent=1),
            "deck.in": "".join(f"{name}={{{{ {name} }}}}\n" for name in self.passed_names()),
            "data.csv": "seconds,volts\n" + "".join(f"{time},{volts}\n" for time, volts in DATA.items()),
            "notes.txt": "copied\n",
            "big.txt": "linked\n",
        }
        if self.known:
            row = self.known_result[0] | self.known_result[1]
            texts["known.csv"] = f"{','.join(row)}\n{','.join(map(str, row.values()))}\n"
        if self.stock:
            rows = [self.variables, *(point.values() for point in self.candidates)]
            texts["stock.csv"] = "".join(f"{','.join(map(str, row))}\n" for row in rows)
        for name, text in texts.items():
            if not Path(name).exists() or Path(name).read_text() != text:
                Path(name).write_text(text)


# What a user may change between two commands.
EDITS = {
    "algorithm": st.sampled_from(["nrsa-model", "nrsa", "random", "explore"]),
    "seed": st.integers(0, 2),
    "budget": st.integers(3, 12),
    "parallel": st.sampled_from([1, 3]),
    "known": st.sampled_from([None, 0.5, 1.6, 50.0]),
    "price": st.sampled_from([1.0, 3.0]),
    "detach": st.sampled_from([False, False, False, True]),
    "stock": st.sampled_from([None, None, None, 6, 30]),
    "levels": st.sampled_from([None, None, "stated", "stated", "measured"]),
    "side": st.sampled_from(["side", "flank"]),
    "fine": st.sampled_from(["fine", "true one"]),
    "x_high": st.sampled_from([1.0, 0.5]),
    **{name: st.booleans() for name in ("rules", "limit", "start", "patience", "warm_start", "is_n_fixed")},
}
SETUPS = st.builds(
    Setup,
    way=st.sampled_from(["python", *PROGRAMS, "minimize", "hand"]),
    goal=st.sampled_from(["min", "max", "equality", "front", "fit", "noisy", "noisy front"]),
    scale=st.sampled_from(["linear", "log", "step", "resolution"]),
    combine=st.sampled_from([None, "worst", "mean", "sum"]),
    load=st.sampled_from([1.3, None]),
    **{name: st.booleans() for name in ("mixed", "fail_on", "deterministic", "versioned")},
    **EDITS,
).map(Setup.made_sound)
