"""A cylindrical pressure vessel with hemispherical heads (Sandgren, 1990), in inches."""

import json
import math
import sys


def vessel(shell: float, head: float, radius: float, length: float) -> dict[str, float]:
    """The cost of material, forming and welding, the volume, and each plate's thickness to spare."""
    cost = (
        0.6224 * shell * radius * length
        + 1.7781 * head * radius**2
        + 3.1661 * shell**2 * length
        + 19.84 * shell**2 * radius
    )
    return {
        "cost": cost,
        "volume": math.pi * radius**2 * length + 4 / 3 * math.pi * radius**3,
        "spare_shell": shell - 0.0193 * radius,
        "spare_head": head - 0.00954 * radius,
    }


if __name__ == "__main__":
    print(json.dumps(vessel(*map(float, sys.argv[1:]))))
