"""A cup of tea that cools. Put your own simulation in its place."""

import math


def cooling_cup(start: float, room: float, rate: float) -> dict[str, list[float]]:
    """Takes each variable by its name, and returns curves by theirs."""
    times = [step / 4 for step in range(241)]  # minutes
    return {"time": times, "temperature": [room + (start - room) * math.exp(-rate * t) for t in times]}
