"""Published problems with several objectives, for compare-fronts.yaml.

The first five are from the RE suite of Tanabe and Ishibuchi (2020). All outputs named g must be at most 0.
"""

import math


def four_bar_truss(a1, a2, a3, a4):
    root = math.sqrt(2)
    volume = 200 * (2 * a1 + root * a2 + math.sqrt(a3) + a4)
    return {"f1": volume, "f2": 0.01 * (2 / a1 + 2 * root / a2 - 2 * root / a3 + 2 / a4)}


def two_bar_truss(left, right, height):
    long, short = math.hypot(4, height), math.hypot(1, height)
    volume, stress = left * long + right * short, 20 * long / (height * left)
    return {"f1": volume, "f2": stress, "g1": 80 * short / (height * right) / 1e5 - 1, "g2": stress / 1e5 - 1}


def welded_beam(weld, joint, height, width):
    direct = 6000 / (math.sqrt(2) * weld * joint)
    arm = math.hypot(joint, weld + height) / 2
    inertia = 2 * math.sqrt(2) * weld * joint * (joint**2 / 12 + (weld + height) ** 2 / 4)
    torsion = 6000 * (14 + joint / 2) * arm / inertia
    shear = math.sqrt(direct**2 + direct * torsion * joint / arm + torsion**2)
    buckling = 64746.022 * (1 - 0.0282346 * height) * height * width**3
    return {
        "f1": 1.10471 * weld**2 * joint + 0.04811 * height * width * (14 + joint),
        "f2": 2.1952 / (height**3 * width),
        "g1": max(shear / 13600, 504000 / (width * height**2) / 30000) - 1,
        "g2": max(weld / width, 6000 / buckling) - 1,
    }


def disc_brake(inner, outer, force, surfaces):
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    if squares == 0:
        return math.nan
    pressure, torque = force / (3.14 * squares), 0.0266 * force * surfaces * cubes / squares
    return {
        "f1": 4.9e-5 * squares * (surfaces - 1),
        "f2": 9.82e6 * squares / (force * surfaces * cubes),
        "g1": 1 - (outer - inner) / 20,
        "g2": max(pressure / 0.4, 2.22e-3 * force * cubes / squares**2, 900 / torque) - 1,
    }


def crashworthiness(a, b, c, d, e):
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    shock = 6.5856 + 1.15 * a - 1.0427 * b + 0.9738 * c + 0.8364 * d - 0.3695 * a * d + 0.0861 * a * e
    shock += 0.3628 * b * d - 0.1106 * a * a - 0.3437 * c * c + 0.1764 * d * d
    intrusion = -0.0551 + 0.0181 * a + 0.1024 * b + 0.0421 * c - 0.0073 * a * b + 0.024 * b * c
    intrusion += -0.0118 * b * d - 0.0204 * c * d - 0.008 * c * e - 0.0241 * b * b + 0.0109 * d * d
    return {"f1": mass, "f2": shock, "f3": intrusion}


MATERIALS = {"steel": (7.85, 210, 1.0), "aluminium": (2.7, 70, 3.5), "titanium": (4.5, 115, 20.0)}


def tube(material, section, size, wall):
    """Our own, so that there is one with categories: a cantilever's mass, sag and price."""
    density, modulus, price = MATERIALS[material]
    area, inertia = {"round": (math.pi / 4, math.pi / 64), "square": (1, 1 / 12)}[section]
    mass = density * area * (size**2 - (size - 2 * wall) ** 2) / 1000
    sag = 1e6 / (3 * modulus * inertia * (size**4 - (size - 2 * wall) ** 4))
    return {
        "f1": mass,
        "f2": sag,
        "f3": mass * price + 3 / wall,
        "g1": size / wall / 40 - 1,
        "g2": sag / 0.2 - 1,
    }
