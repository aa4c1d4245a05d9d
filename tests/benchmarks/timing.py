"""Fair timing: contenders take turns, on one core, and the median counts."""

import os
import statistics
import time
from contextlib import contextmanager


@contextmanager
def cores(count):
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def medians(contenders, rounds):
    """Seconds for each unit of work. A contender takes a seed and returns how many units it did."""
    times = [[] for _ in contenders]
    with cores(1):
        for seed in range(rounds + 1):
            for contender, own in zip(contenders, times, strict=True):
                started = time.perf_counter()
                units = contender(seed)
                own.append((time.perf_counter() - started) / units)
    return [statistics.median(own[1:]) for own in times]  # the first round compiles and warms up


def ratio_row(what, ratio, most=None, least=None):
    met = ratio <= most if least is None else ratio >= least
    return [what, f"{ratio:.2f}", f"≤ {most}" if least is None else f"≥ {least}", "met" if met else "MISSED"]


RATIOS = ["ratio", "measured", "target", ""]
