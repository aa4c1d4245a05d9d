"""The functions of the CEC 2017 and CEC 2022 competitions. The package minionpy has the organisers' code."""

from collections.abc import Callable
from typing import NamedTuple

from nrsa_cli.common.minionpy_import import import_minionpy


class Suite(NamedTuple):
    year: int
    optima: dict[int, float]  # by the function's number
    lacking: dict[int, tuple[int, ...]]  # for each dimension, the functions that are not defined in it

    def dimensions(self, number: int) -> tuple[int, ...]:
        return tuple(dimension for dimension, numbers in self.lacking.items() if number not in numbers)


SUITES = {
    "cec2017": Suite(
        2017,
        {number: 100.0 * number for number in range(1, 31) if number != 2},  # F2 was withdrawn
        {2: (*range(11, 23), 29, 30), 10: (), 20: (*range(11, 20), 29, 30), 30: (), 50: (), 100: ()},
    ),
    "cec2022": Suite(
        2022,
        dict(enumerate(map(float, (300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700)), 1)),
        {2: (6, 7, 8), 10: (), 20: ()},
    ),
}


def cec_function(suite: str, number: int, dimension: int) -> Callable[[list[list[float]]], list[float]]:
    """Returns a function of a list of points. It holds until this thread asks for another."""
    functions = getattr(import_minionpy(), f"CEC{SUITES[suite].year}Functions")
    # minionpy keeps the last function's shift and rotation, and reads new ones only for another number or
    # dimension, even if the year differs. So another function goes first.
    functions(3 if number == 1 else 1, dimension)([[0.0] * dimension])
    function = functions(number, dimension)
    function([[0.0] * dimension])  # this reads its files, which is no part of a trial's time
    return function
