"""Conditional variables: the share of runs won against Optuna's TPE, which defines its space as it runs

The problems are five small models of our own.
"""

import itertools
import math

from harness import OURS, share_won

from nrsa_cli import Optimizer, minimize


def real(low, high, when=None, **keys):
    return {"low": low, "high": high, **keys} | ({"when": when} if when else {})


def two_bowls(kind, shared, a, b, c):
    own = 0.3 + (a - 0.2) ** 2 + 2 * (b - a) ** 2 if kind == "left" else 4 * (c - 0.8) ** 2
    return own + (shared - (0.3 if kind == "left" else 0.6)) ** 2


def training(solver, rate, momentum, beta, layers, width):
    ideal = {"sgd": -1.3 - (momentum or 0), "adam": -3, "rms": -2.5}[solver]
    own = {
        "sgd": lambda: 3 * (momentum - 0.85) ** 2,
        "adam": lambda: 0.1 + abs(beta - 0.9),
        "rms": lambda: 0.3,
    }
    depth = 0.5 if layers == 1 else 0.05 * (layers - 3) ** 2 + 0.2 * math.log(width / 90) ** 2
    return 0.2 * (math.log10(rate) - ideal) ** 2 + own[solver]() + depth


def tree(top, left, right, x4, x5, x6, x7, r8, r9):
    """Jenatton and others (2017), with the optima moved off the centre."""
    leaf, level = next((x, n) for n, x in enumerate((x4, x5, x6, x7), 1) if x is not None)
    return (leaf - 0.3) ** 2 + 0.1 * level + (r8 if top == "l" else r9)


def heat_sink(base, fins, height, thickness, fan, speed):
    flow = 1 + (3 * speed**0.8 if fan else 0)
    fin_area = (
        fins * height * math.tanh(8 * thickness / height**0.5) * (1 - fins * thickness / 70) if fins else 0
    )
    mass = 3 * base + (0.02 * fins * height * thickness if fins else 0)
    return 3000 / (flow * (20 + fin_area)) + 8 / base + 0.5 * mass + (2 + 6 * speed**3 if fan else 0)


def kernel_machine(kernel, cost, gamma, degree, offset):
    c = math.log10(cost)
    if kernel == "linear":
        return 0.25 + 0.01 * (c + 1) ** 2
    ridge = math.tanh((c + math.log10(gamma) + 1) ** 2 / 4) * 0.3 + 0.004 * (c - 1.5) ** 2
    return ridge + (0.1 if kernel == "rbf" else 0.07 + 0.02 * abs(degree - 3) + 0.1 * (offset - 0.7) ** 2)


def controller(kind, gain, integral, derivative, smoothed, cutoff):
    """The error of a step response of three equal lags, with a price on a noisy drive."""
    lags, total, last, slope, cost = [0.0] * 3, 0.0, 0.0, 0.0, 0.0
    for step in range(400):
        measured = lags[2] + 0.002 * math.sin(step * 2.1)
        total += 0.05 * (1 - measured)
        slope += ((measured - last) / 0.05 - slope) * (cutoff if smoothed else 1)
        drive = gain * (1 - measured + (total / integral if integral else 0) - (derivative or 0) * slope)
        last, lags = measured, [x + 0.05 * (u - x) for x, u in zip(lags, [drive, *lags], strict=False)]
        cost += 0.05 * (abs(1 - lags[2]) + 0.3 * gain * (derivative or 0) * abs(slope))
    return cost


def stages(count, first, second, third, loss):
    ratios = [ratio for ratio in (first, second, third) if ratio is not None]
    return (
        math.log(math.prod(ratios) / 30) ** 2
        + 0.01 * sum(r * r for r in ratios)
        + 0.1 * count
        + (loss - 0.1 * count) ** 2
    )


PRACTICE = {
    "two-bowls": (
        two_bowls,
        {
            "kind": ["left", "right"],
            "shared": real(0, 1),
            "a": real(-1, 1, "kind == 'left'"),
            "b": real(-1, 1, "kind == 'left'"),
            "c": real(-1, 1, "kind == 'right'"),
        },
    ),
    "training": (
        training,
        {
            "solver": ["sgd", "adam", "rms"],
            "rate": real(1e-5, 1, log=True),
            "momentum": real(0, 1, "solver == 'sgd'"),
            "beta": real(0.5, 1, "solver == 'adam'"),
            "layers": real(1, 6, type="int"),
            "width": real(8, 512, "layers > 1", log=True),
        },
    ),
}
UNSEEN = {
    "tree": (
        tree,
        {
            "top": ["l", "r"],
            "left": {"choices": ["a", "b"], "when": "top == 'l'"},
            "right": {"choices": ["a", "b"], "when": "top == 'r'"},
            "x4": real(-1, 1, "left == 'a'"),
            "x5": real(-1, 1, "left == 'b'"),
            "x6": real(-1, 1, "right == 'a'"),
            "x7": real(-1, 1, "right == 'b'"),
            "r8": real(0, 1, "top == 'l'"),
            "r9": real(0, 1, "top == 'r'"),
        },
    ),
    "heat-sink": (
        heat_sink,
        {
            "base": real(0.5, 5),
            "fins": real(0, 20, type="int"),
            "height": real(5, 60, "fins > 0"),
            "thickness": real(0.3, 3, "fins > 0"),
            "fan": [False, True],
            "speed": real(0, 1, "fan"),
        },
    ),
    "kernel-machine": (
        kernel_machine,
        {
            "kernel": ["linear", "rbf", "poly"],
            "cost": real(1e-3, 1e3, log=True),
            "gamma": real(1e-5, 10, "kernel != 'linear'", log=True),
            "degree": real(2, 6, "kernel == 'poly'", type="int"),
            "offset": real(0, 2, "kernel == 'poly'"),
        },
    ),
    "controller": (
        controller,
        {
            "kind": ["p", "pi", "pid"],
            "gain": real(0.1, 10, log=True),
            "integral": real(0.5, 20, "kind != 'p'", log=True),
            "derivative": real(0.05, 3, "kind == 'pid'"),
            "smoothed": {"choices": [False, True], "when": "kind == 'pid'"},
            "cutoff": real(0.05, 1, "smoothed"),
        },
    ),
    "stages": (
        stages,
        {
            "count": real(1, 3, type="int"),
            "first": real(1, 10),
            "second": real(1, 10, "count >= 2"),
            "third": real(1, 10, "count >= 3"),
            "loss": real(0, 1),
        },
    ),
}


def tpe(function, specs, budget, seed):
    import optuna

    space = Optimizer(specs, OURS)._space

    def objective(trial):
        point = dict.fromkeys(specs)
        for v in space.variables:
            if v.name not in space.restrictions.inactive(list(point.values())):
                suggest = trial.suggest_int if v.integer else trial.suggest_float
                point[v.name] = (
                    trial.suggest_categorical(v.name, v.choices)
                    if v.choices
                    else suggest(v.name, v.low, v.high, log=v.log)
                )
        return function(**point)

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True, group=True))
    study.optimize(objective, budget)
    return [trial.value for trial in study.trials]


def run(method, name, seed):
    function, specs = (PRACTICE | UNSEEN)[name]
    if method == "TPE":
        return tpe(function, specs, 30 * len(specs), seed)
    return minimize(function, specs, OURS, budget=30 * len(specs), seed=seed).history["value"].tolist()


def tables(problems, runs):
    def best(method, name, seed, calls):
        return min(runs(run, method, name, seed)[: calls * len(problems[name][1])])

    keys = list(itertools.product(problems, range(6)))
    shares = {
        f"{n}·D": share_won((best(OURS, *key, n), best("TPE", *key, n)) for key in keys) for n in (10, 30)
    }
    yield [{"against": "TPE", "runs": len(keys), **shares}]
