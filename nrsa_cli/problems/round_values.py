"""The values of a real variable under `resolution`: the round numbers between its bounds, and the bounds."""

import math
from decimal import Decimal


class RoundValues:
    """All round numbers are counted in one row: multiples of a power of ten, or numbers of so many digits."""

    def __init__(self, low: float, high: float, log: bool, resolution: float) -> None:
        least, most, share = Decimal(repr(low)), Decimal(repr(high)), Decimal(repr(resolution))
        self.digits: int | None = None
        self.power = (share * (most - least)).adjusted()
        if log:  # with n digits, neighbours differ by a factor of at most 1 + 10^(1 − n)
            self.digits = max(1 - (share * (most / least).ln()).adjusted(), 1)
        self._below = math.floor(self._place(least))
        self.top = math.ceil(self._place(most)) - self._below

    def _place(self, number: Decimal) -> Decimal:
        """In the row of round numbers. It is whole for a round number."""
        if self.digits is None:
            return number.scaleb(-self.power)
        decade, first = number.adjusted(), 10 ** (self.digits - 1)
        return 9 * first * decade + number.scaleb(self.digits - 1 - decade) - first

    def value(self, index: int) -> float:
        """For an index between those of the two bounds, 0 and `top`."""
        place = self._below + index
        if self.digits is None:
            return float(f"{place}e{self.power}")
        first = 10 ** (self.digits - 1)
        decade, rest = divmod(place, 9 * first)
        return float(f"{first + rest}e{decade + 1 - self.digits}")
