"""Works out, from the inputs that the simulator got and from nothing of nrsa's, what the answer must be."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from stateful import setups
from stateful.simulator import TRUE_MESH, diverges, physics


class Paid(NamedTuple):
    given: dict
    owner: object  # calls of one owner are never repeated, and they give a point's cases together
    has_z: bool  # whether the config had that variable then


class Judged(NamedTuple):
    point: dict
    violation: float
    losses: tuple  # all to be made least


def _is_of_this_code(setup, call):
    """A command or a template that gains a variable is new code, unless `version` or `warm_start` says
    otherwise.
    """
    if "mesh" in call.given and not setup.levels:
        return False
    if call.has_z == setup.has_z:
        return True
    is_same_code = (
        setup.way not in setups.PROGRAMS or setup.warm_start or (setup.versioned and setup.way == "steps")
    )
    return setup.has_z and is_same_code


def visits(setup, paid):
    """Each point that has a call of the true level in every case, with the input of each case."""
    found = defaultdict(dict)
    for call in (call for call in paid if call.given.get("mesh", TRUE_MESH) == TRUE_MESH):
        point = {
            name: call.given.get(name, setups.EARLIER_Z if name == "z" else None) for name in setup.variables
        }
        is_fixed_otherwise = setup.mixed and setup.is_n_fixed and point["n"] != setups.FIXED_N
        if is_fixed_otherwise or not _is_of_this_code(setup, call):
            continue
        owner = None if setup.way == "hand" and setup.combine else call.owner
        for case, values in setup.cases.items():
            own = {"case": case, "price": values.get("price")}  # which only a person is given
            is_alike = all(call.given.get(name, value) == value for name, value in own.items())
            if is_alike and values.get("load") == call.given.get("load"):
                found[repr(point), call.given.get("seed"), owner][case] = point, call.given, values
    return [own for own in found.values() if len(own) == len(setup.cases)]


def _outputs(given, case_values):
    outputs = physics(**{name: value for name, value in given.items() if name not in ("case", "price")})
    return outputs | {"bill": outputs["cost"] * case_values.get("price", 1)}


def judged(setup, visit):
    """None if one of its calls has failed."""
    cases = [_outputs(given, values) for _, given, values in visit.values()]
    point = next(iter(visit.values()))[0]
    if diverges(point) or (setup.fail_on and any(one["cost"] > setups.WORST_COST for one in cases)):
        return None
    return Judged(point, sum(_violation(setup, one) for one in cases), _losses(setup, cases))


def _violation(setup, outputs):
    excesses = [outputs["stress"] / setups.STRESS_LIMIT - 1] * setup.limit
    if setup.goal == "equality":
        excesses.append((abs(outputs["gain"] - setups.GAIN_TARGET) - setups.GAIN_WITHIN) / setups.GAIN_TARGET)
    return sum(excess for excess in excesses if excess > 1e-12)


def _losses(setup, cases):
    if setup.goal == "fit":
        times, volts = np.transpose(list(setups.DATA.items()))
        return (sum((((np.interp(times, one["t"], one["v"]) - volts) / 0.5) ** 2).sum() for one in cases),)
    signs = {setup.objective: -1 if setup.goal == "max" else 1} | ({"gain": -1} if setup.is_front else {})
    combined = {"mean": np.mean, "sum": sum}.get(setup.combine, max)
    return tuple(float(combined([sign * one[name] for one in cases])) for name, sign in signs.items())


def _is_allowed(setup, point):
    return point["x"] <= setup.x_high and not (setup.rules and point["x"] + point["y"] / 10 > 1.3 + 1e-9)


def candidates(setup, paid):
    found = [judged(setup, visit) for visit in visits(setup, paid)]
    if setup.known:
        point, outputs = setup.known_result
        found.append(Judged(point, 0.0, _losses(setup, [outputs])))
    return [one for one in found if one is not None and _is_allowed(setup, one.point)]


def best(results):
    return min(results, key=lambda one: (one.violation, one.losses[0]))


def front(results):
    """Its losses, each once."""
    feasible = {one.losses for one in results if one.violation == 0}
    return sorted(a for a in feasible if not any(b != a and all(np.less_equal(b, a)) for b in feasible))


def true_mean(setup, point):
    given = {name: value for name, value in point.items() if value is not None}
    loads = ({"load": values["load"]} if "load" in values else {} for values in setup.cases.values())
    cases = [_outputs(given | load, values) for load, values in zip(loads, setup.cases.values(), strict=True)]
    return _losses(setup, cases)[0]
