"""Kernels give the same points compiled or not, and across the change from one to the other."""

import math
import os
import subprocess
import sys

import pytest

from nrsa_cli import minimize
from nrsa_cli.algorithms.compiled.uncompiled import Allowance
from nrsa_cli.algorithms.drivers.stepwise import CompiledSearch

MIXED = {"r": (0.1, 2.0), "n": {"low": 1, "high": 12, "type": "int"}, "k": ["a", "b", "c"]}
METHODS = [
    ("nrsa-plus", {}),
    ("nrsa", {"d": 7}),
    ("nrsa", {"d": 70_000}),
    ("nrsa", {"archive": False}),
    ("sa", {}),
    ("asa", {"n_g": 5}),
    ("random", {}),
    ("sa", {"non_revisiting": True}),
]


def mixed(r, n, k):
    return math.nan if n == 7 else (r - 0.7) ** 2 + abs(n - 5) + "bac".index(k)


def valley(x):
    return float(((x[1:] - x[:-1] ** 2) ** 2).sum() * 100 + ((1 - x) ** 2).sum())


def path(function, bounds, method, params, monkeypatch, uncompiled_calls):
    points = []

    def recorded(*x, **named):
        points.append(repr((x and x[0].tolist(), named)))
        Allowance.seconds = 1e9 if len(points) < uncompiled_calls else 0.0
        return function(*x, **named)

    monkeypatch.setattr(Allowance, "seconds", 1e9 if uncompiled_calls else 0.0)
    monkeypatch.setattr(CompiledSearch, "_has_machine_code", lambda _: False)
    minimize(recorded, bounds, method, budget=400, seed=3, on_error="raise", **params)
    return points


@pytest.mark.parametrize(("method", "params"), METHODS)
def test_the_points_are_the_same_to_the_bit(method, params, monkeypatch):
    for function, bounds in ((mixed, MIXED), (valley, [(-2, 2.5)] * 5)):
        compiled, switched, uncompiled = (
            path(function, bounds, method, params, monkeypatch, calls) for calls in (0, 150, math.inf)
        )
        assert len(compiled) > 150
        assert compiled == switched == uncompiled


def test_a_small_first_search_compiles_nothing(tmp_path):
    program = (
        "from nrsa_cli import minimize; from nrsa_cli.algorithms.compiled.uncompiled import Allowance;"
        "Allowance.seconds = 600;"  # however busy this machine is
        "print(minimize(lambda x: float(x @ x), [(-1, 2)] * 3, budget=200, seed=1).nfev)"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment, text=True) == "200\n"
    assert not list(tmp_path.rglob("*.nbc"))
