"""A user's objective as a config describes it, and the result of one call."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from nrsa_cli.problems.space import Space
from nrsa_cli.problems.user_code import UserCode

OK, FAILED, TIMED_OUT, KILLED = "ok", "failed", "timeout", "killed"


@dataclass(frozen=True)
class Objective:
    name: str
    code: UserCode
    space: Space
    timeout: float | None
    maximize: bool
    deterministic: bool
    version: str | None
    start: tuple[Any, ...] | None
    max_failures: int

    @property
    def fixed_dimension(self) -> int:
        return len(self.space.variables)


class Evaluation(NamedTuple):
    status: str
    value: float = math.nan
    reason: str = ""
    detail: str = ""  # the user's traceback or standard error
    seconds: float = 0.0
