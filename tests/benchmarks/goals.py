"""nrsa-model's own time for a front, a fit and noise, and the time for reading a call's outputs."""

import io
import time

import numpy as np
import pandas as pd
from timing import RATIOS, cores, medians, ratio_row

from nrsa_cli import minimize
from nrsa_cli.problems.call import PRINTED, Call
from nrsa_cli.simulator.outputs import OutputSpec
from nrsa_cli.simulator.reader import Reader

TIMES = np.linspace(0, 1, 10_000)
WAVES = np.cos(np.outer(TIMES, np.arange(1, 11)) * 3)


def three_wells(x):
    return {
        name: float((x - centre) @ (x - centre)) for name, centre in zip("abc", 3 * np.eye(10), strict=False)
    }


def goals():
    searches = {
        "three objectives": (three_wells, 250, {"objectives": dict.fromkeys("abc", "min")}),
        "10,000 residuals": (lambda x: WAVES @ np.sin(x) - TIMES, 165, {"residuals": True}),
        "noise": (lambda x, seed: x @ x + np.random.default_rng(seed).normal(), 400, {"noisy": True}),
    }
    rows = []
    for name, (function, budget, keys) in searches.items():
        with cores(1):
            started = time.perf_counter()
            minimize(function, [(-4, 6)] * 10, "nrsa-model", budget=budget, seed=0, **keys)
        milliseconds = 1000 * (time.perf_counter() - started) / budget
        rows.append(ratio_row(f"ms a call over {budget} calls, D = 10, {name}", milliseconds, most=50))
    yield RATIOS, rows


def reading():
    rules = OutputSpec("mass", pattern=r"mass = (\S+)"), OutputSpec("v", column="v")
    reader = Reader(rules).with_formulas({"peak": "max(abs(v)) / mass"})

    def table(count):
        return pd.DataFrame(np.random.default_rng(0).random((count, 3)), columns=["t", "v", "w"]).to_csv(
            index=False, float_format="%.6e"
        )

    def ours(text, count):
        for number in range(count):  # each text is new, as in a run
            found = reader.read(Call("ok", text={PRINTED: f"mass = {number + 1} kg\n\n{text}"}), {}, None)
            assert found.outputs["peak"] > 0
        return count

    small, large = table(20), table(1_000_000)
    contenders = [
        lambda _: ours(small, 500),
        lambda _: ours(large, 1),
        lambda _: pd.read_csv(io.StringIO(large)).ndim // 2,
    ]
    short, long, by_pandas = medians(contenders, 5)
    rows = [
        ratio_row("ms to read a pattern, a table of 20 rows and a formula", 1000 * short, most=1),
        ratio_row(f"a table of a million rows ({long:.1f} s) / pandas.read_csv", long / by_pandas, most=2),
    ]
    yield RATIOS, rows
