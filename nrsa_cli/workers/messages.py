"""What a worker process and its parent say to each other.

The types of the fields are named in quotes, so that a worker imports only what its own work needs.
"""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from collections.abc import Sequence

    from nrsa_cli.algorithms.drivers.searcher import SearchSpec, Ticket
    from nrsa_cli.common.code_loading import Fault
    from nrsa_cli.common.user_code import UserCode
    from nrsa_cli.errors import StorageError
    from nrsa_cli.experiment.plan import BenchmarkCell
    from nrsa_cli.problems.call import Call, CallInput
    from nrsa_cli.problems.values import Score, Values
    from nrsa_cli.simulator.evaluator import CallSpec
    from nrsa_cli.store.store import TrialResult


class RunTrials(NamedTuple):
    """Answered by a TrialDone for each trial."""

    cell: BenchmarkCell
    trials: Sequence[int]


class TrialDone(NamedTuple):
    result: TrialResult


class Load(NamedTuple):
    """Answered by Ready."""

    spec: CallSpec


class MakeCall(NamedTuple):
    """Answered by Paid. A StepBegun for each step may come first."""

    given: CallInput
    work: Path | None


class StepBegun(NamedTuple):
    number: int


class CallDone(NamedTuple):
    call: Call


class Inspect(NamedTuple):
    """Loads a user's `solve`. Answered by an Inspection, from common/user_code.py."""

    code: UserCode


class BeginSearch(NamedTuple):
    """Starts a user's `solve`. Answered by Ready, as is EndSearch."""

    code: UserCode
    spec: SearchSpec
    start: Values | None


class TellAndAsk(NamedTuple):
    """Answered by Asked."""

    told: list[tuple[Ticket, Score]]


class Asked(NamedTuple):
    ticket: Ticket | None
    ended: str | None


class EndSearch(NamedTuple):
    pass


class Ready(NamedTuple):
    pass


class Compiling(NamedTuple):
    """May come before any answer."""


class CodeFailed(NamedTuple):
    """In place of any answer: the user's code has raised."""

    fault: Fault


class MachineFailed(NamedTuple):
    """In place of any answer: the machine is out of disk space or another resource."""

    error: StorageError
