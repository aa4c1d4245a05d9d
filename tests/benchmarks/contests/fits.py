"""Fits: against DFO-LS from the same start, and the standard errors against NIST's certified ones

The measurements and certified values are those of NIST's Statistical Reference Datasets for nonlinear
regression. Other problems are from the set of Moré and Wild (2009).
"""

import contextlib
import itertools

import numpy as np
from harness import OURS, Spent, share, share_won
from scipy.integrate import odeint
from scipy.optimize import least_squares

from nrsa_cli import minimize

TIMES = np.linspace(0.2, 6, 25)
PRESSURES = [77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760.0]
VOLUMES = [10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 61.01, 66.4, 75.47, 81.78]
BULBS = "16.08 33.83 65.8 97.2 191.55 326.2 386.87 520.53 590.03 651.92 724.93 699.56 689.96 637.56 717.41"
OHMS = "34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872"
RATES = "0.1957 0.1947 0.1735 0.16 0.0844 0.0627 0.0456 0.0342 0.0323 0.0235 0.0246"
BARD = "0.14 0.18 0.22 0.25 0.29 0.32 0.35 0.39 0.37 0.58 0.73 0.96 1.34 2.1 4.39"


def measured(model, xs, ys):
    xs, ys = np.array(xs, float), np.array(ys.split() if isinstance(ys, str) else ys, float)
    return lambda b: model(xs, *b) - ys


def made_up(model, truth, noise):
    return measured(
        model,
        TIMES,
        model(TIMES, *truth) + noise * np.random.default_rng(1).standard_normal(model(TIMES, *truth).shape),
    )


def solved(slopes, first):
    return lambda t, *b: odeint(slopes, first, [0, *t], b, rtol=1e-10, atol=1e-10)[1:].ravel()


def around(values, factor=3):
    return [(value / factor, value * factor) for value in values]


def bard(u, a, b, c):
    return a + u / ((16 - u) * b + np.minimum(u, 16 - u) * c)


def helix(b):
    return np.array([10 * (b[2] - 5 / np.pi * np.arctan2(b[1], b[0])), 10 * (np.hypot(*b[:2]) - 1), b[2]])


PRACTICE = {
    "decay": (
        made_up(lambda t, a, k, c: a * np.exp(-k * t) + c, (2, 0.7, 0.3), 0.02),
        [(0, 6), (0.05, 3), (-1, 2)],
    ),
    "two-decays": (
        made_up(lambda t, a, k, b, m: a * np.exp(-k * t) + b * np.exp(-m * t), (2, 2.5, 1, 0.3), 0.005),
        [(0, 5), (1, 6), (0, 5), (0.01, 1)],
    ),
    "ringing": (
        made_up(lambda t, a, k, w, p: a * np.exp(-k * t) * np.cos(w * t + p), (1.5, 0.4, 2.2, 0.3), 0.03),
        [(0.2, 4), (0.05, 2), (1, 3.5), (-1, 1)],
    ),
    "peaks": (
        made_up(
            lambda t, a, m, s, b, n, r: a * np.exp(-(((t - m) / s) ** 2)) + b * np.exp(-(((t - n) / r) ** 2)),
            (2, 2, 0.8, 1, 4.2, 0.6),
            0.02,
        ),
        [(0.2, 4), (1, 3), (0.3, 2), (0.2, 4), (3, 5.5), (0.3, 2)],
    ),
    "saturation": (
        made_up(lambda t, a, k, n: a * t**n / (k**n + t**n), (3, 1.5, 2), 0.04),
        around((3, 1.5, 2)),
    ),
    "valley": (lambda b: np.array([10 * (b[1] - b[0] ** 2), 1 - b[0], 0.1]), [(-2, 2), (-2, 3)]),
}
NIST_ERRORS = {
    "Misra1a": [2.707, 7.2669e-06],
    "Misra1b": [3.1644, 4.2547e-06],
    "DanWood": [0.018282, 0.051727],
    "BoxBOD": [12.355, 0.10456],
    "Rat42": [1.734, 0.088295, 0.0034466],
    "Rat43": [16.302, 2.0829, 0.19566, 0.68762],
    "MGH09": [0.011435, 0.19633, 0.080842, 0.090026],
    "MGH10": [0.00015688, 23.309, 0.78486],
}
UNSEEN = {
    "Misra1a": (measured(lambda x, a, b: a * (1 - np.exp(-b * x)), PRESSURES, VOLUMES), around((250, 5e-4))),
    "Misra1b": (
        measured(lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2), PRESSURES, VOLUMES),
        around((300, 2e-4)),
    ),
    "DanWood": (
        measured(
            lambda x, a, b: a * x**b,
            [1.309, 1.471, 1.49, 1.565, 1.611, 1.68],
            "2.138 3.421 3.597 4.34 4.882 5.66",
        ),
        around((0.7, 4), 2),
    ),
    "BoxBOD": (
        measured(lambda x, a, b: a * (1 - np.exp(-b * x)), [1, 2, 3, 5, 7, 10], "109 149 149 191 213 224"),
        around((100, 0.75)),
    ),
    "Rat42": (
        measured(
            lambda x, a, b, c: a / (1 + np.exp(b - c * x)),
            [9, 14, 21, 28, 42, 57, 63, 70, 79],
            "8.93 10.8 18.59 22.33 39.35 56.11 61.73 64.62 67.08",
        ),
        around((75, 2.5, 0.07)),
    ),
    "Rat43": (
        measured(lambda x, a, b, c, d: a / (1 + np.exp(b - c * x)) ** (1 / d), range(1, 16), BULBS),
        around((700, 5, 0.75, 1.3), 2),
    ),
    "MGH09": (
        measured(
            lambda x, a, b, c, d: a * (x * x + b * x) / (x * x + c * x + d),
            [4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625],
            RATES,
        ),
        [(0, 1)] * 4,
    ),
    "MGH10": (
        measured(lambda x, a, b, c: a * np.exp(b / (x + c)), range(50, 126, 5), OHMS),
        [(0.001, 0.03), (4000, 8000), (250, 450)],
    ),
    "Bard": (measured(bard, range(1, 16), BARD), [(0, 1), (0.2, 4), (0.2, 4)]),
    "helical-valley": (helix, [(-2, 3), (-3, 2), (-2, 3)]),
    "Jennrich-Sampson": (
        measured(lambda i, a, b: np.exp(i * a) + np.exp(i * b) - 2 * i, range(1, 11), [2] * 10),
        [(-0.2, 0.5), (0, 0.6)],
    ),
    "Box": (
        measured(
            lambda t, a, b, c: np.exp(-t * a) - np.exp(-t * b) - c * (np.exp(-t) - np.exp(-10 * t)),
            np.arange(1, 11) / 10,
            [0] * 10,
        ),
        [(0, 4), (5, 20), (0.5, 5)],
    ),
    "predators": (
        made_up(
            solved(lambda y, _, a, b, c, d: [y[0] * (a - b * y[1]), y[1] * (d * y[0] - c)], [2, 1]),
            (1.1, 0.7, 0.9, 0.5),
            0.05,
        ),
        around((1, 0.8, 0.8, 0.6), 2),
    ),
    "epidemic": (
        made_up(
            solved(
                lambda y, _, b, s, g: [-b * y[0] * y[2], b * y[0] * y[2] - s * y[1], s * y[1] - g * y[2]],
                [0.95, 0, 0.05],
            ),
            (3, 1.5, 0.5),
            0.01,
        ),
        around((2, 1, 0.7), 4),
    ),
    "reactions": (
        made_up(
            solved(
                lambda y, _, a, b, c, d, e: [
                    b * y[1] - (a + e) * y[0],
                    a * y[0] - (b + c) * y[1] + d * y[2],
                    c * y[1] - d * y[2],
                ],
                [1, 0, 0],
            ),
            (1.2, 0.4, 0.8, 0.2, 0.1),
            0.005,
        ),
        [(0.01, 3)] * 5,
    ),
}


def start_of(bounds, seed):
    return np.random.default_rng(seed).uniform(*np.transpose(bounds))


def run(method, name, seed):
    function, bounds = (PRACTICE | UNSEEN)[name]
    budget, start, sums = 15 * (len(bounds) + 1), start_of(bounds, seed), []
    if method == OURS:
        found = minimize(function, bounds, OURS, budget=budget, seed=seed, x0=start, residuals=True)
        return {"sums": found.history["value"].tolist(), "errors": found.x_error.tolist()}
    if method == "SciPy":  # with no limit on its calls, to learn the least sum
        return {"sums": [2 * least_squares(function, start, bounds=np.transpose(bounds), x_scale="jac").cost]}
    import dfols

    def counted(b):
        if len(sums) >= budget:
            raise Spent
        sums.append(float((function(b) ** 2).sum()))
        return function(b)

    with contextlib.suppress(Spent):
        dfols.solve(
            counted, start, bounds=tuple(np.array(bounds, float).T), scaling_within_bounds=True, maxfun=budget
        )
    return {"sums": sums}


def tables(problems, runs):
    keys, methods = list(itertools.product(problems, range(6))), (OURS, "DFO-LS")
    least = {
        name: min(min(runs(run, m, name, s)["sums"]) for m in (*methods, "SciPy") for s in range(6))
        for name in problems
    }

    def gap(method, name, seed, calls):
        """Below one part in a million, two runs have tied."""
        best = min(runs(run, method, name, seed)["sums"][: calls * (len(problems[name][1]) + 1)])
        return max((best - least[name]) / max(least[name], 1e-6), 1e-6)

    yield [
        {
            "calls": f"{calls}·(D+1)",
            "runs": len(keys),
            "share that nrsa-model wins": share_won(
                (gap(OURS, *key, calls), gap("DFO-LS", *key, calls)) for key in keys
            ),
            **{f"within 0.1%: {m}": share(gap(m, *key, calls) < 1e-3 for key in keys) for m in methods},
        }
        for calls in (5, 15)
    ]
    rows = []
    for name in (name for name in NIST_ERRORS if name in problems):
        ratios = [
            np.divide(runs(run, OURS, name, s)["errors"], NIST_ERRORS[name])
            for s in range(6)
            if gap(OURS, name, s, 15) < 1e-3
        ]
        worst = f"{np.abs(np.subtract(ratios, 1)).max():.2%}" if ratios else ""
        rows.append(
            {"problem": name, "runs solved, of 6": len(ratios), "worst deviation of a standard error": worst}
        )
    yield rows
