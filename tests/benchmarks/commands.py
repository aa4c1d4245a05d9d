"""The cost of the command line: start-up, the runner, and very many trials."""

import compileall
import csv
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import psutil
from timing import RATIOS, cores, medians, ratio_row

from nrsa_cli.common.digests import PACKAGE

NRSA = str(Path(sys.executable).with_name("nrsa"))
FIRST_MINIMIZE = "from nrsa_cli import minimize; minimize(lambda x: x @ x, [(-5, 5)] * 10, budget=200)"


def once(*command, **options):
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, **options)
    return 1


def run(config, *flags, **options):
    """Wall time, and the sum of the trials' seconds, in an empty folder."""
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        once(NRSA, "run", config, "--quiet", "--out", out, *flags, **options)
        wall = time.perf_counter() - started
        with next(Path(out).glob("*/trials.csv")).open() as file:
            return wall, sum(float(row["seconds"]) for row in csv.DictReader(file))


def tiny_config(folder, algorithm="nrsa"):
    path = Path(folder, "tiny.yaml")
    path.write_text(f"function: f1\ndimension: 2\nbudget: 10\nalgorithm: {algorithm}")
    return path


def startup():
    compileall.compile_dir(PACKAGE, quiet=1)  # as pip does for an installed package
    with tempfile.TemporaryDirectory() as folder:
        config = tiny_config(folder)
        ours, click, trial, imports = medians(
            [
                lambda _: once(NRSA, "--help"),
                lambda _: once(sys.executable, "-c", "import click"),
                lambda _: bool(run(config)),
                lambda _: once(sys.executable, "-c", "import numba, pandas"),
            ],
            9,
        )
        rows = [
            ratio_row("nrsa --help / import click", ours / click, most=3),
            # Two processes start in turn, and numba takes half a second to load its first cached function.
            ratio_row("a warm run of one trial / import numba, pandas", trial / imports, most=3),
        ]
        first, libraries = medians(
            [
                lambda seed: once(
                    sys.executable,
                    "-c",
                    FIRST_MINIMIZE,
                    env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/first-{seed}"},
                    stderr=subprocess.DEVNULL,
                ),
                lambda _: once(sys.executable, "-c", "import numba, pandas, scipy.optimize"),
            ],
            3,
        )
        rows.append(
            ratio_row(
                f"the first minimize ({first:.1f} s) / import numba, pandas, scipy.optimize",
                first / libraries,
                most=3,
            )
        )
        for number, algorithms in enumerate(("[nrsa, asa]", "nrsa-plus")):
            cold = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache-{number}"}
            seconds = run(tiny_config(folder, algorithms), "--jobs", "1", env=cold)[0]
            rows.append(
                ratio_row(f"seconds of a first run, compiling {algorithms.strip('[]')}", seconds, most=30)
            )
    yield RATIOS, rows


def runner():
    def table2(workers):
        with cores(workers):
            return run("table2", "--jobs", str(workers))

    run("table2", "--trials", "1")
    rounds = [(*table2(1), table2(2)[0]) for _ in range(3)]
    alone, _, together = map(statistics.median, zip(*rounds, strict=True))
    overhead = statistics.median(wall / in_trials for wall, in_trials, _ in rounds)
    speed_up = statistics.median(one / two for one, _, two in rounds)
    rows = [
        ratio_row(f"table2 on one core, wall time ({alone:.0f} s) / trials' seconds", overhead, most=1.15),
        ratio_row(f"speed of two workers ({together:.0f} s) / one", speed_up, least=1.8),
    ]
    yield RATIOS, rows


def processor_seconds(*command):
    """The processor time of a whole command with its children, in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, cores(1):
        before = os.times()
        once(*map(str, command), cwd=folder)
        after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def own_algorithm():
    script, budget, rows = Path(__file__).with_name("evolution.py").absolute(), 200_000, []
    for solve, function, rival, trials in (("singly", "bbob-15", "ioh", 10), ("in_rows", "f7", "numpy", 60)):
        with tempfile.TemporaryDirectory() as folder:
            config = Path(folder, "own.yaml")
            entry = f"{{python: '{script}:{solve}'}}"
            config.write_text(f"function: {function}\ndimension: 20\nbudget: {budget}\nalgorithm: {entry}")
            ours = partial(processor_seconds, NRSA, "run", config, "--quiet", "--jobs", 1, "--trials")
            theirs = partial(processor_seconds, sys.executable, script, rival, trials, budget)
            ours(1)  # this compiles
            rounds = [(ours(trials), theirs()) for _ in range(3)]
        own, other = (statistics.median(seconds) for seconds in zip(*rounds, strict=True))
        what = f"{trials} trials on {function}, {solve} ({own:.1f} s) / on {rival} ({other:.1f} s)"
        rows.append(ratio_row(what, statistics.median(one / two for one, two in rounds), most=1.3))
    yield RATIOS, rows


def scale():
    def measure(folder, trials):
        command = [
            NRSA,
            "run",
            tiny_config(folder),
            "-q",
            "--out",
            f"{folder}/{trials}",
            "--trials",
            str(trials),
        ]
        started, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            try:
                peak = max(
                    peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)])
                )
            except psutil.Error:
                continue
            time.sleep(0.05)
        assert process.returncode == 0
        return time.perf_counter() - started, peak

    with tempfile.TemporaryDirectory() as folder:
        _, (few, _), (many, peak) = map(partial(measure, folder), (1, 10_000, 100_000))
    yield (
        RATIOS,
        [
            ratio_row(f"time of 100,000 tiny trials ({many:.0f} s) / 10,000", many / few, most=12),
            ratio_row("their peak memory in GB, all processes", peak / 1e9, most=1),
        ],
    )
