"""A fit's standard errors on a real simulator: a catchment and its sewer in SWMM

It needs `run-swmm`, from conda-forge's package swmm. The data are the simulator's own flows with errors of 4
l/s added. The errors to compare with come from central differences over 2%, in all the digits that it has. It
fits four parameters in 50 calls, with five seeds.
"""

import struct
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from errors import printed, row_of
from harness import OURS

from nrsa_cli import minimize

MODEL = """
[OPTIONS]
FLOW_UNITS LPS
INFILTRATION HORTON
FLOW_ROUTING DYNWAVE
START_DATE 01/01/2020
END_DATE 01/01/2020
END_TIME 03:00:00
REPORT_STEP 00:05:00
WET_STEP 00:00:30
ROUTING_STEP 10
VARIABLE_STEP 0.75
[RAINGAGES]
gauge INTENSITY 0:15 1.0 TIMESERIES rain
[SUBCATCHMENTS]
town gauge inlet 4 {paved} {width} 1 0
[SUBAREAS]
town 0.015 0.15 {storage} 3 25 OUTLET
[INFILTRATION]
town 40 {seepage} 4 7 0
[JUNCTIONS]
inlet 10 3 0 0 0
[OUTFALLS]
outlet 9 FREE NO
[CONDUITS]
sewer inlet outlet 200 0.013 0 0 0 0
[XSECTIONS]
sewer CIRCULAR 1 0 0 0 1
[TIMESERIES]
rain 0:00 5 0:15 15 0:30 45 0:45 30 1:00 10 1:15 20 1:30 0
[REPORT]
LINKS ALL
"""
TRUTH = {"paved": 45, "width": 180, "storage": 1.5, "seepage": 6}
PRACTICE = UNSEEN = {
    "runoff": {"paved": (10, 90), "width": (40, 500), "storage": (0.1, 5), "seepage": (1, 20)}
}
_FLOW = -20  # in a period's results, the link's 5 values come before the system's 15


def flows(**values):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "town.inp").write_text(MODEL.format(**values))
        subprocess.run(
            ["run-swmm", "town.inp", "town.rpt", "town.out"], cwd=folder, capture_output=True, check=True
        )
        results = Path(folder, "town.out").read_bytes()
    _, _, start, periods, _, _ = struct.unpack("6i", results[-24:])
    return np.frombuffer(results[start:-24], "f4").reshape(periods, -1)[:, _FLOW].astype(float)


def errors_at(point, data):
    slopes = [
        (flows(**point | {name: 1.02 * value}) - flows(**point | {name: 0.98 * value})) / (0.04 * value)
        for name, value in point.items()
    ]
    variance = np.square(flows(**point) - data).sum() / (len(data) - len(point))
    return np.sqrt(variance * np.diag(np.linalg.inv(np.inner(slopes, slopes))))


def run(_, digits, seed):
    data = np.random.default_rng(seed).normal(flows(**TRUTH), 4)

    def residuals(**point):
        return printed(digits)(flows(**point), None) - data

    found = minimize(residuals, UNSEEN["runoff"], OURS, budget=50, seed=seed, residuals=True)
    return {"ratios": (list(found.x_error.values()) / errors_at(found.x, data)).tolist(), "kept": []}


def tables(_, runs):
    rows = []
    for digits in (9, 6, 4, 3):
        outcomes = [runs(run, OURS, digits, seed) for seed in range(5)]
        worst = np.nanmax(np.abs(np.subtract([outcome["ratios"] for outcome in outcomes], 1)), initial=0)
        shares = {key: value for key, value in row_of(outcomes).items() if "calls" not in key}
        rows.append({"digits": digits, **shares, "worst deviation": f"{worst:.0%}"})
    yield rows
