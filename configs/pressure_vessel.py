"""The cost of a cylindrical pressure vessel with hemispherical heads (Sandgren, 1990), in inches."""

import math
import sys

VOLUME = 1_296_000  # the least that it must hold, in cubic inches
PENALTY = 100_000


def cost(shell: float, head: float, radius: float, length: float) -> float:
    """Material, forming and welding, plus a penalty in proportion to each constraint's violation."""
    price = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )
    volume = math.pi * radius**2 * length + 4 / 3 * math.pi * radius**3
    violations = (0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / VOLUME)
    return price + PENALTY * sum(max(violation, 0) for violation in violations)


if __name__ == "__main__":
    print(cost(*map(float, sys.argv[1:])))
