"""Stands in for your simulator: a cantilever of rectangular section, with a load at its tip.

It reads an input file, and prints its results as text.
"""

import sys
from pathlib import Path

LENGTH = 1.0  # m
LOAD = 2000.0  # N
STIFFNESS = {"steel": 210e9, "aluminium": 70e9, "titanium": 114e9}  # Pa
DENSITY = {"steel": 7850, "aluminium": 2700, "titanium": 4430}  # kg/m³

settings = dict(line.split(" = ") for line in Path(sys.argv[1]).read_text().splitlines())
width, height = float(settings["width"]) / 1000, float(settings["height"]) / 1000
material, inertia = settings["material"], width * height**3 / 12

print("mass:", DENSITY[material] * width * height * LENGTH, "kg")
print("stress:", LOAD * LENGTH * height / (2 * inertia) / 1e6, "MPa")
print("deflection:", LOAD * LENGTH**3 / (3 * STIFFNESS[material] * inertia) * 1000, "mm")
