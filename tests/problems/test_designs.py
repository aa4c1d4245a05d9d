import numpy as np
import pytest
from scipy.optimize import minimize

from nrsa_cli.problems.designs import DESIGNS
from nrsa_cli.problems.space import Space

# The discrete variables of the published optima.
FIXED = {"pressure-vessel": {"shell": 0.8125, "head": 0.4375}, "speed-reducer": {"teeth": 17}}


@pytest.mark.parametrize("name", sorted(DESIGNS.keys() - {"gear-train"}))
def test_scipy_finds_the_published_best_of_our_formula(name):
    design, fixed = DESIGNS[name], FIXED.get(name, {})
    variables = Space.from_variables(design.variables).variables
    low, high = np.transpose([(fixed.get(v.name, v.low), fixed.get(v.name, v.high)) for v in variables])

    middle = dict(zip(design.variables, (2 * low + high) / 3, strict=True))
    sizes = np.abs(design.formula(**middle)[1]) + 1

    def results(unit):
        cost, limits = design.formula(
            **{v.name: x for v, x in zip(variables, low + unit * (high - low), strict=True)}
        )
        return cost / design.best, -np.array(limits) / sizes

    limits, costs = {"type": "ineq", "fun": lambda unit: results(unit)[1]}, []
    for start in np.random.default_rng(0).random((6, len(low))):
        found = minimize(
            lambda unit: results(unit)[0],
            start / 3,
            bounds=[(0, 1)] * len(low),
            constraints=limits,
            tol=1e-12,
            options={"maxiter": 500},
        )
        costs += [found.fun] if results(found.x)[1].min() > -1e-6 else []
    assert min(costs) == pytest.approx(1, abs=1e-5)


def test_the_gear_trains_best_by_trying_every_one():
    a, b, c, d = np.meshgrid(*[np.arange(12, 61)] * 4, sparse=True)
    assert DESIGNS["gear-train"].formula(a, b, c, d)[0].min() == pytest.approx(
        DESIGNS["gear-train"].best, rel=1e-6, abs=0
    )
