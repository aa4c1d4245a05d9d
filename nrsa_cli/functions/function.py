"""A user's objective as a config describes it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nrsa_cli.functions.calling import Callee
from nrsa_cli.functions.code import UserCode
from nrsa_cli.functions.outputs import OutputRule
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import MAX_FAILURES, Evaluation

KEEP_NONE, KEEP_BEST, KEEP_ALL = "none", "best", "all"


class Prior(NamedTuple):
    """A result that a search did not have to pay for."""

    values: tuple[Any, ...]  # of the variables, in their order
    evaluation: Evaluation


@dataclass(frozen=True)
class Known:
    """Results from elsewhere. `source` names them in a trial's identity, whatever they hold by now."""

    source: str
    priors: list[Prior] = field(compare=False, repr=False)


@dataclass(frozen=True)
class Objective:
    name: str
    code: UserCode
    space: Space
    goal: Goal
    timeout: float | None = None
    deterministic: bool = False
    version: str | None = None
    starts: tuple[tuple[Any, ...], ...] = ()
    max_failures: int = MAX_FAILURES
    outputs: tuple[OutputRule, ...] = ()
    keep: str | None = None  # None if calls have no work folders
    warm_start: bool = False
    known: Known | None = None

    @property
    def fixed_dimension(self) -> int:
        return len(self.space.variables)

    @property
    def callee(self) -> Callee:
        spellings = tuple(
            (variable.name, repr(choice), spelling)
            for variable in self.space.variables
            for choice, spelling in zip(variable.choices, variable.spellings, strict=False)
        )
        return Callee(self.code, self.outputs, spellings, self.timeout, watched=self.version is None)

    @property
    def description(self) -> dict[str, Any]:
        """All that can change a search's path but the code. Keys of later releases appear only where set."""
        described = {
            "variables": [variable.description for variable in self.space.variables],
            "named": self.space.named,
            "deterministic": self.deterministic,
            "timeout": self.timeout,
            "start": self.starts[0] if self.starts else None,
            **self.goal.description,
        }
        optional = {
            "further_starts": self.starts[1:],
            "outputs": {rule.name: rule.signature for rule in self.outputs if rule.name in self.goal.needed},
            "warm_start": self.warm_start,
            "known": self.known and self.known.source,
        }
        return described | {key: value for key, value in optional.items() if value}
