"""Design problems from the engineering literature. Each gives its cost, and constraints that must be ≤ 0."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from nrsa_cli.problems.goal import standard_outputs
from nrsa_cli.problems.values import Outputs

Results = tuple[float, list[float]]


class Design(NamedTuple):
    formula: Callable[..., Results]
    variables: dict[str, Any]
    constraint_count: int
    best: float  # the best known cost
    source: str

    def evaluate(self, **point: float) -> Outputs | float:
        return standard_outputs(*self.formula(**point))


def _vessel(shell: float, head: float, radius: float, length: float) -> Results:
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )
    volume = math.pi * radius**2 * length + 4 / 3 * math.pi * radius**3
    return cost, [0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume]


def _spring(wire: float, coil: float, turns: float) -> Results:
    deflection = 1 - coil**3 * turns / (71785 * wire**4)
    stress = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2) - 1
    surge = 1 - 140.45 * wire / (coil**2 * turns)
    return (turns + 2) * coil * wire**2, [deflection, stress, surge, (wire + coil) / 1.5 - 1]


def _welded_beam(weld: float, joint: float, height: float, width: float) -> Results:
    load, span, young, shear_modulus = 6000, 14, 30e6, 12e6
    arm_squared = joint**2 / 4 + ((weld + height) / 2) ** 2
    polar_moment = 2 * math.sqrt(2) * weld * joint * (joint**2 / 12 + ((weld + height) / 2) ** 2)
    direct = load / (math.sqrt(2) * weld * joint)
    torsion = load * (span + joint / 2) * math.sqrt(arm_squared) / polar_moment
    shear = math.sqrt(direct**2 + direct * torsion * joint / math.sqrt(arm_squared) + torsion**2)
    bending = 6 * load * span / (width * height**2)
    deflection = 4 * load * span**3 / (young * height**3 * width)
    slenderness = 1 - height / (2 * span) * math.sqrt(young / (4 * shear_modulus))
    buckling = 4.013 * young * height * width**3 / 6 / span**2 * slenderness
    bar = 0.04811 * height * width * (span + joint)
    constraints = [shear - 13600, bending - 30000, weld - width, 0.10471 * weld**2 + bar - 5]
    return 1.10471 * weld**2 * joint + bar, [*constraints, 0.125 - weld, deflection - 0.25, load - buckling]


def _speed_reducer(
    face: float, module: float, teeth: int, length1: float, length2: float, shaft1: float, shaft2: float
) -> Results:
    weight = (
        0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * face * (shaft1**2 + shaft2**2)
        + 7.4777 * (shaft1**3 + shaft2**3)
        + 0.7854 * (length1 * shaft1**2 + length2 * shaft2**2)
    )
    pitch = module * teeth
    ratios = [
        27 / (face * module * pitch),
        397.5 / (face * pitch**2),
        1.93 * length1**3 / (pitch * shaft1**4),
        1.93 * length2**3 / (pitch * shaft2**4),
        math.sqrt((745 * length1 / pitch) ** 2 + 16.9e6) / (110 * shaft1**3),
        math.sqrt((745 * length2 / pitch) ** 2 + 157.5e6) / (85 * shaft2**3),
        pitch / 40,
        5 * module / face,
        face / (12 * module),
        (1.5 * shaft1 + 1.9) / length1,
        (1.1 * shaft2 + 1.9) / length2,
    ]
    return weight, [ratio - 1 for ratio in ratios]


def _three_bar_truss(outer: float, middle: float) -> Results:
    stiffness = math.sqrt(2) * outer**2 + 2 * outer * middle
    stresses = [
        (math.sqrt(2) * outer + middle) / stiffness,
        middle / stiffness,
        1 / (math.sqrt(2) * middle + outer),
    ]
    return 100 * (2 * math.sqrt(2) * outer + middle), [2 * stress - 2 for stress in stresses]


def _cantilever(**heights: float) -> Results:
    loads = (61, 37, 19, 7, 1)
    deflection = sum(load / height**3 for load, height in zip(loads, heights.values(), strict=True))
    return 0.0624 * sum(heights.values()), [deflection - 1]


def _gear_train(a: int, b: int, c: int, d: int) -> Results:
    return (1 / 6.931 - a * b / (c * d)) ** 2, []


_PLATE = {"low": 0.0625, "high": 6.1875, "step": 0.0625}
_TEETH = {"low": 12, "high": 60, "type": "int"}
_REDUCER = {
    "face": (2.6, 3.6),
    "module": (0.7, 0.8),
    "teeth": {"low": 17, "high": 28, "type": "int"},
    "length1": (7.3, 8.3),
    "length2": (7.3, 8.3),
    "shaft1": (2.9, 3.9),
    "shaft2": (5.0, 5.5),
}
DESIGNS = {
    "pressure-vessel": Design(
        _vessel,
        {"shell": _PLATE, "head": _PLATE, "radius": (10, 200), "length": (10, 200)},
        3,
        6059.714335,
        "Sandgren, 1990",
    ),
    "spring": Design(
        _spring, {"wire": (0.05, 2), "coil": (0.25, 1.3), "turns": (2, 15)}, 4, 0.01266523, "Arora, 1989"
    ),
    "welded-beam": Design(
        _welded_beam,
        {"weld": (0.1, 2), "joint": (0.1, 10), "height": (0.1, 10), "width": (0.1, 2)},
        7,
        1.7248523,
        "Rao, 1996",
    ),
    "speed-reducer": Design(_speed_reducer, _REDUCER, 11, 2994.471066, "Golinski, 1973"),
    "three-bar-truss": Design(
        _three_bar_truss, {"outer": (0.001, 1), "middle": (0.001, 1)}, 3, 263.8958433, "Nowacki, 1974"
    ),
    "cantilever": Design(
        _cantilever, {f"height{i}": (0.01, 100) for i in range(1, 6)}, 1, 1.33995636, "Svanberg, 1987"
    ),
    "gear-train": Design(_gear_train, dict.fromkeys("abcd", _TEETH), 0, 2.70085714e-12, "Sandgren, 1990"),
}
