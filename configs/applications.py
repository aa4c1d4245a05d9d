"""Small models of the two applications that the paper names. Both are our own, and their data are made up."""

import math

import numpy as np

# Two scans of one bumpy surface. The second was taken from another position, and with noise.

TRUE_POSE = {"roll": 6.0, "pitch": -9.0, "yaw": 24.0, "x": 0.45, "y": -0.6, "z": 0.15}
SCAN_NOISE = 0.01


def surface(x, y):
    """Bumps that nearly repeat, so that many wrong poses nearly fit."""
    return 0.25 * np.sin(5 * x) * np.sin(4 * y) + 0.1 * np.sin(2 * x + 3 * y) + 0.04 * x * y


def rotation(roll, pitch, yaw):
    angles = np.radians([roll, pitch, yaw])
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
    about_x = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    about_y = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    about_z = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    return about_z @ about_y @ about_x


def second_scan():
    rng = np.random.default_rng(2008)
    x, y = rng.uniform(-1, 1, (2, 150))
    points = np.column_stack([x, y, surface(x, y) + rng.normal(0, SCAN_NOISE, len(x))])
    roll, pitch, yaw, *shift = TRUE_POSE.values()
    return (points - shift) @ rotation(roll, pitch, yaw)


SECOND_SCAN = second_scan()


def misalignment(roll, pitch, yaw, x, y, z):
    """The root mean square height of the moved scan above the first, which is taken as a smooth surface.

    At the true pose it is about SCAN_NOISE.
    """
    points = SECOND_SCAN @ rotation(roll, pitch, yaw).T + (x, y, z)
    return float(np.sqrt(np.mean((points[:, 2] - surface(points[:, 0], points[:, 1])) ** 2)))


# An office on a hot day: its air and its mass, each with one temperature, in steps of a quarter of an hour.

STEP = 0.25  # h
AIR, MASS = 3.0, 40.0  # heat capacities, kWh/K
WALLS, SURFACES = 0.6, 4.0  # conductances from the air to the outside and to the mass, kW/K
CHILLER = 16.0  # kW of cooling at most
COMFORT = 24.0  # °C, above which the occupants are too warm
WEIGHT = 4.0


def cooling(**setpoints):
    """A setpoint for each part of the day. Gives the energy, and the discomfort in kelvin-hours.

    `cost` is the energy plus WEIGHT kWh for each kelvin-hour. Of three like days, the last counts.
    """
    schedule, air, mass = list(setpoints.values()), 25.0, 25.0
    for _ in range(3):
        energy = discomfort = 0.0
        for hour in np.arange(0, 24, STEP).tolist():
            outside, is_occupied = 28 + 7 * math.cos((hour - 15) * math.pi / 12), 8 <= hour < 18
            gain = WALLS * (outside - air) + SURFACES * (mass - air) + (12.0 if is_occupied else 1.0)
            wanted = gain + (air - schedule[int(hour / 24 * len(schedule))]) * AIR / STEP
            removed = min(max(wanted, 0.0), CHILLER)
            mass += STEP * SURFACES * (air - mass) / MASS
            air += STEP * (gain - removed) / AIR
            energy += STEP * removed / (5.5 - 0.18 * (outside - 21))  # a chiller does worse in the heat
            discomfort += STEP * is_occupied * max(air - COMFORT, 0.0)
    return {"energy": energy, "discomfort": discomfort, "cost": energy + WEIGHT * discomfort}
