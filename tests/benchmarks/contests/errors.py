"""A fit's standard errors on rough simulators, against those of the exact model

The data are made up, with independent errors. The exact errors are SciPy's, from the model in all its digits.
An error is right if it is within a factor of 1.5 of that. A fit starts at the middle of its ranges. Each of
twelve small physical models has three seeds, and 13 to 41 measurements. These models are well posed. One
whose parameters are nearly interchangeable needs more digits, and has its errors withheld more often.
"""

import math
import re
import zlib
from collections import Counter
from typing import NamedTuple

import numpy as np
from harness import OURS, share
from scipy.optimize import least_squares
from scipy.special import erfc

from nrsa_cli import minimize

SEEDS = range(3)


class Model(NamedTuple):
    curve: object
    places: object
    truth: tuple
    bounds: list
    scatter: float


def stepped(slopes, first, times):
    """By 4 Runge-Kutta steps between two times, so that the exact model is smooth."""
    states, state, now = [], np.array(first, float), 0.0
    for time in times:
        step = (time - now) / 4
        for _ in range(4):
            a = slopes(state)
            b = slopes(state + step / 2 * a)
            c = slopes(state + step / 2 * b)
            state = state + step / 6 * (a + 2 * b + 2 * c + slopes(state + step * c))
        states.append(state)
        now = time
    return np.array(states)


def chain(t, first, second, amount):
    return amount * first / (second - first) * (np.exp(-first * t) - np.exp(-second * t))


def pendulum(t, stiffness, damping, angle):
    return stepped(lambda y: np.array([y[1], -stiffness * np.sin(y[0]) - damping * y[1]]), [angle, 0], t)[
        :, 0
    ]


def fermenter(t, growth, saturation, harvest):
    def slopes(y):
        rate = growth * y[0] * y[1] / (saturation + abs(y[1]))
        return np.array([rate, -rate / harvest])

    return stepped(slopes, [0.2, 10], t).T.ravel()


def outbreak(t, contact, recovery, first):
    def slopes(y):
        return np.array([-contact * y[0] * y[1], (contact * y[0] - recovery) * y[1]])

    return 1000 * stepped(slopes, [1 - first, first], t)[:, 1]


def two_peaks(x, a, m, s, b, n, r):
    return a * np.exp(-(((x - m) / s) ** 2)) + b * np.exp(-(((x - n) / r) ** 2))


def impedance(w, series, transfer, capacity, diffusion):
    z = series + 1 / (1j * w * capacity + 1 / (transfer + diffusion / np.sqrt(1j * w)))
    return np.concatenate([z.real, -z.imag])


def retention(h, dry, wet, alpha, n):
    return dry + (wet - dry) / (1 + (alpha * h) ** n) ** (1 - 1 / n)


def logarithmic(low, high):
    return {"low": low, "high": high, "log": True}


line, decades = np.linspace, np.geomspace
# fmt: off
PRACTICE = {
    "cooling": Model(lambda t, a, k, c: c + a * np.exp(-k * t), line(0, 30, 20), (65, 0.11, 21),
                     [(20, 100), (0.01, 1), (0, 40)], 0.4),
    "two-decays": Model(lambda t, a, k, b, m: a * np.exp(-k * t) + b * np.exp(-m * t), line(0.1, 6, 30),
                        (2, 2.5, 1, 0.3), [(0, 5), (1, 6), (0, 5), (0.01, 1)], 0.01),
    "ringing": Model(lambda t, a, k, w, p: a * np.exp(-k * t) * np.cos(w * t + p), line(0.2, 6, 40),
                     (1.5, 0.4, 2.2, 0.3), [(0.2, 4), (0.05, 2), (1, 3.5), (-1, 1)], 0.03),
    "peaks": Model(two_peaks, line(0, 6, 50), (2, 2, 0.8, 1, 4.2, 0.6),
                   [(0.2, 4), (1, 3.3), (0.3, 2), (0.2, 4), (3.4, 5.5), (0.3, 2)], 0.03),
    "enzyme": Model(lambda s, v, k: v * s / (k + s), decades(0.05, 5, 10), (210, 0.6),
                    [(50, 1000), logarithmic(0.01, 10)], 5),
    "Antoine": Model(lambda t, a, b, c: 10 ** (a - b / (t + c)), line(10, 100, 19), (8.07, 1730, 233),
                     [(7, 9), (1400, 2100), (200, 260)], 1.5),
    "diode": Model(lambda i, s, n, r: n * 0.02585 * np.log(i / s + 1) + r * i, decades(1e-5, 0.1, 16),
                   (3e-9, 1.8, 0.7), [logarithmic(1e-12, 1e-6), (1, 2.5), (0, 5)], 0.002),
    "pendulum": Model(pendulum, line(0.2, 5, 25), (4, 0.3, 1.2), [(3, 5.5), (0, 1), (0.5, 2)], 0.02),
    "drawdown": Model(lambda t, a, b, c: 100 - a * np.log1p(t / b) + c * t, line(1, 60, 24), (3, 4, 0.02),
                      [(0.5, 10), (0.5, 20), (-0.1, 0.1)], 0.1),
    "hardening": Model(lambda e, y, k, n: y + k * e**n, line(0.01, 0.3, 15), (250, 600, 0.4),
                       [(0, 500), (100, 2000), (0.1, 1)], 3),
}
UNSEEN = {
    "chain": Model(chain, line(0.25, 12, 24), (1.3, 0.25, 40), [(0.7, 4), (0.02, 0.6), (10, 100)], 0.6),
    "fermenter": Model(fermenter, line(0.5, 10, 20), (0.5, 2, 0.45), [(0.1, 1), (0.5, 8), (0.2, 0.9)], 0.1),
    "outbreak": Model(outbreak, line(1, 30, 30), (0.6, 0.2, 0.004),
                      [(0.3, 1.2), (0.05, 0.5), logarithmic(1e-4, 0.05)], 6),
    "impedance": Model(impedance, decades(0.1, 1e4, 16), (12, 85, 2e-4, 20),
                       [(1, 50), (10, 300), logarithmic(1e-5, 1e-2), (0, 100)], 0.8),
    "soil": Model(retention, decades(1, 1e4, 18), (0.07, 0.43, 0.03, 1.6),
                  [(0, 0.2), (0.3, 0.6), logarithmic(0.002, 0.3), (1.1, 3)], 0.005),
    "resonance": Model(lambda f, a, f0, q, c: a / np.hypot(1 - (f / f0) ** 2, f / f0 / q) + c,
                       line(20, 90, 36), (1.2, 52, 4, 0.3), [(0.2, 5), (40, 70), (1, 10), (-1, 1)], 0.05),
    "tracer": Model(lambda t, c, v, d: c / 2 * erfc((10 - v * t) / np.sqrt(4 * d * t)), line(2, 30, 29),
                    (48, 0.8, 0.35), [(20, 80), (0.3, 1.5), logarithmic(0.02, 3)], 0.7),
    "dose": Model(lambda x, low, high, mid, n: low + (high - low) / (1 + (mid / x) ** n),
                  decades(0.01, 100, 14), (8, 96, 1.7, 1.2),
                  [(-10, 30), (60, 140), logarithmic(0.05, 50), (0.4, 4)], 2),
    "Arrhenius": Model(lambda t, a, e: a * np.exp(-e / 8.314e-3 / t), line(300, 360, 13), (4e7, 52),
                       [logarithmic(1e6, 1e10), (40, 70)], 0.01),
    "battery": Model(lambda q, e, k, a, b: e - k / (1.05 - q) + a * np.exp(-b * q), line(0, 0.95, 30),
                     (3.7, 0.04, 0.45, 6), [(3, 4.5), (0, 0.2), (0, 1), (1, 20)], 0.008),
    "creep": Model(lambda t, e, a, tau, r: e + a * (1 - np.exp(-t / tau)) + r * t, line(0, 100, 26),
                   (1.1, 0.8, 14, 0.004), [(0.2, 3), (0.1, 3), (2, 60), (0, 0.02)], 0.012),
    "line-shape": Model(lambda x, a, m, w, c, s: a / (1 + ((x - m) / w) ** 2) + c + s * (x - 520),
                        line(500, 540, 41), (900, 521, 3, 150, 1.5),
                        [(200, 2000), (515, 526), (1, 10), (0, 400), (-5, 5)], 12),
}
# fmt: on


def printed(digits):
    return lambda values, _: np.array([float(f"{value:.{digits}g}") for value in values])


def jittered(values, point):
    """As a solver's tolerance does it: the same for the same point, and unrelated for any other."""
    rng = np.random.default_rng(zlib.crc32(point.tobytes()))
    return values * (1 + 1e-4 * rng.standard_normal(len(values)))


def rippled(values, point):
    """As adaptive steps do it: smooth over 0.01% of a variable, and unrelated over 1%."""
    rates = 1000 * np.random.default_rng(0).standard_normal((len(values), len(point)))
    return values * (1 + 1.4e-4 * np.sin(rates @ np.log(np.abs(point) + 1e-300)))


SIMULATORS = {
    "15 digits": (printed(15), {}),
    "6 digits": (printed(6), {}),
    "4 digits": (printed(4), {}),
    "3 digits": (printed(3), {}),
    "noise of 1e-4": (jittered, {}),
    "15 digits, resolution 0.1%": (printed(15), {"resolution": "0.1%"}),
    "4 digits, resolution 0.1%": (printed(4), {"resolution": "0.1%"}),
    "ripples of 1e-4": (rippled, {}),
    "4 digits, resolution 1%": (printed(4), {"resolution": "1%"}),
}
WITH_FEW_CALLS = "15 digits", "4 digits", "noise of 1e-4", "4 digits, resolution 0.1%"


def data_of(model, seed, memory=0.0):
    """`memory` is the correlation of each measurement's error with the next."""
    exact = model.curve(model.places, *model.truth)
    errors = np.random.default_rng([seed, len(exact)]).standard_normal(len(exact))
    for place in range(1, len(errors)):
        errors[place] = memory * errors[place - 1] + math.sqrt(1 - memory**2) * errors[place]
    return exact + model.scatter * errors


def exact_errors(model, data):
    truth = np.array(model.truth, float)
    found = least_squares(lambda x: model.curve(model.places, *x * truth) - data, truth / truth, "3-point")
    variance = 2 * found.cost / (len(data) - len(truth))
    return truth * np.sqrt(variance * np.diag(np.linalg.inv(found.jac.T @ found.jac)))


def fitted(model, data, simulator, seed, budget):
    roughen, keys = SIMULATORS[simulator]

    def residuals(**values):
        point = np.array(list(values.values()))
        return roughen(model.curve(model.places, *point), point) - data

    box = {f"p{number}": bounds for number, bounds in enumerate(model.bounds)}
    return minimize(residuals, box, OURS, budget=budget, seed=seed, residuals=True, **keys)


def run(_, name, simulator, calls, seed):
    model = (PRACTICE | UNSEEN)[name]
    data, budget = data_of(model, seed), calls * (len(model.truth) + 1)
    found = fitted(model, data, simulator, seed, budget)
    ratios = np.array(list(found.x_error.values())) / exact_errors(model, data)
    promises = re.findall(r"(p\d+) has no standard error: there are too few[^.]* about (\d+)", found.message)
    kept = []
    if promises:
        later = fitted(model, data, simulator, seed, budget + int(promises[0][1]))
        kept = [not math.isnan(later.x_error[variable]) for variable, _ in promises]
    return {"ratios": ratios.tolist(), "kept": kept, "message": found.message}


def warns(_, name, memory, seed):
    model = (PRACTICE | UNSEEN)[name]
    found = fitted(model, data_of(model, seed, memory), "4 digits", seed, 10 * (len(model.truth) + 1))
    return "follow each other" in found.message


def verdict(ratio):
    return "withheld" if math.isnan(ratio) else "right" if 1 / 1.5 <= ratio <= 1.5 else "wrong"


def row_of(outcomes):
    counts = Counter(verdict(ratio) for outcome in outcomes for ratio in outcome["ratios"])
    kept = [flag for outcome in outcomes for flag in outcome["kept"]]
    return {
        "errors": counts.total(),
        **{word: f"{counts[word] / counts.total():.1%}" for word in ("right", "wrong", "withheld")},
        "said to need more calls": len(kept),
        "came with those calls": sum(kept),
    }


def tables(problems, runs):
    keys = [(name, seed) for name in problems for seed in SEEDS]
    yield [
        {"calls": f"{calls}·(D+1)", "simulator": simulator}
        | row_of([runs(run, OURS, name, simulator, calls, seed) for name, seed in keys])
        for calls, simulators in ((15, SIMULATORS), (5, WITH_FEW_CALLS), (3, WITH_FEW_CALLS[:2]))
        for simulator in simulators
    ]
    yield [
        {
            "correlation of neighbouring errors in the data": memory,
            "fits": len(keys),
            "warned": share(runs(warns, OURS, name, memory, seed) for name, seed in keys),
        }
        for memory in (0.0, 0.8, 0.95)
    ]
