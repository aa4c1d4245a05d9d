"""What counts as an objective's value."""

import math
from typing import Any

import numpy as np

MAX_FAILURES = 20  # a search whose first calls all fail stops after this many


def as_value(returned: Any) -> float:
    """An objective's return value as a float. Raises ValueError if it is not one number."""
    if not isinstance(returned, float):
        if isinstance(returned, str | bytes | complex | None) or np.size(returned) != 1:
            raise ValueError(f"the objective returned {returned!r:.80}, which is not a number")
        returned = returned.item() if isinstance(returned, np.ndarray) else returned
    value = float(returned)
    if math.isnan(value):
        raise ValueError("the objective returned NaN")
    return value
