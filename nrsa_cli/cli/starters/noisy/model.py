"""Customers who queue at a few desks. Put your own simulation in its place."""

import random

CUSTOMERS = 300
ARRIVALS = 2.0  # a minute


def checkout(desks: int, speed: float, seed: int) -> float:
    """The cost of a minute: that of the desks, and that of the customers' time. nrsa gives the seed."""
    rng, free_at = random.Random(seed), [0.0] * desks
    now = spent = 0.0
    for _ in range(CUSTOMERS):
        now += rng.expovariate(ARRIVALS)
        desk = free_at.index(min(free_at))
        free_at[desk] = max(free_at[desk], now) + rng.expovariate(speed)
        spent += free_at[desk] - now
    return desks * (0.5 + 0.3 * speed**2) + ARRIVALS * spent / CUSTOMERS
