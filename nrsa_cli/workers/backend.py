"""The interface of a backend, which runs trials and calls on this machine or on a cluster."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from nrsa_cli.algorithms.drivers.searcher import Searcher, SearchSpec
from nrsa_cli.common.code_loading import Fault
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.call import Call, CallInput
from nrsa_cli.problems.values import Values
from nrsa_cli.store.store import TrialResult

if TYPE_CHECKING:
    from nrsa_cli.experiment.plan import BenchmarkCell
    from nrsa_cli.simulator.evaluator import CallSpec


class BrokenCode(NrsaError):
    """A user's code has raised or ended its process, at a stage where that cannot count as a failed call."""

    def __init__(self, fault: Fault) -> None:
        super().__init__(fault)
        self.fault = fault


class BrokenObjective(BrokenCode):
    """The objective cannot be called at all."""


class Backend(Protocol):
    """Any thread may call these methods."""

    def slots(self) -> int:
        """Returns how many trials to run at once."""

    def run_trials(self, cell: BenchmarkCell, trials: Sequence[int]) -> Iterator[TrialResult]:
        """Runs trials on a built-in function."""

    def evaluate(self, spec: CallSpec, given: CallInput, work: Path | None) -> Call: ...

    def searcher(self, code: UserCode, spec: SearchSpec, start: Values | None) -> Searcher:
        """Starts a user's own algorithm."""

    def dismiss_idle(self) -> None:
        """Lets idle workers leave in good order."""

    def close(self) -> None:
        """Ends all work at once."""
