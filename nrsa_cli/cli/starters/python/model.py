"""A cantilever of rectangular section, with a load at its tip. Put your own simulation in its place."""

LENGTH = 1.0  # m
LOAD = 2000.0  # N
STIFFNESS = {"steel": 210e9, "aluminium": 70e9, "titanium": 114e9}  # Pa
DENSITY = {"steel": 7850, "aluminium": 2700, "titanium": 4430}  # kg/m³


def beam(width: float, height: float, material: str) -> dict[str, float]:
    """Takes each variable by its name, and returns the outputs by theirs. Sizes are in mm."""
    width, height = width / 1000, height / 1000
    inertia = width * height**3 / 12
    return {
        "mass": DENSITY[material] * width * height * LENGTH,  # kg
        "stress": LOAD * LENGTH * height / (2 * inertia) / 1e6,  # MPa
        "deflection": LOAD * LENGTH**3 / (3 * STIFFNESS[material] * inertia) * 1000,  # mm
    }
