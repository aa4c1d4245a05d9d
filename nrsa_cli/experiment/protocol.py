"""All that the runner knows of the functions that an experiment searches.

A cell gives its function's identity (plan.py), and names the class that runs its trials and writes its own
files. `BuiltInFunctions` is that class for test functions. The one for users' functions is `Studies`, in
study/studies.py, which is imported only if a config has such a function.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import IO, TYPE_CHECKING, Any, NamedTuple, Protocol, cast

from nrsa_cli.common.code_loading import LateImports
from nrsa_cli.store.store import Store, TrialResult

if TYPE_CHECKING:
    from nrsa_cli.experiment.earlier_files import EarlierFiles
    from nrsa_cli.experiment.plan import BenchmarkCell, Cell, Experiment
    from nrsa_cli.experiment.run_status import LiveStatus
    from nrsa_cli.experiment.runner import Runner
    from nrsa_cli.experiment.scheduler import Progress

Unfinished = dict[str, list[TrialResult]]  # the best so far of each interrupted trial, by its cell's key


class ClosingWords(NamedTuple):
    """What the functions have to say at the end of a run."""

    calls: str = ""  # how many were made, and how many came from the log
    warnings: Sequence[str] = ()
    remarks: Sequence[str] = ()
    left_behind: Sequence[str] = ()  # about calls that outlive the run


class CellFunctions(Protocol):
    """The functions of one experiment's cells, on one store.

    A run calls `prepare` once for all its experiments. For each of them it then asks which trials are
    `finished`, and calls `start`, `run_trials` for the others, and `finish`. The remaining methods serve the
    experiment's folder. Those that have a body here suit a function that logs no calls.
    """

    def __init__(self, experiment: Experiment, store: Store) -> None: ...

    @staticmethod
    def prepare(experiments: list[Experiment], runner: Runner) -> list[Experiment]:
        """Enters the experiments in the store, and returns them with their cells' full identities."""

    def preview(self, warn: Callable[[str], None]) -> Experiment:
        """Returns the experiment as `prepare` would, but writes nothing."""

    def finished(self, cell: Cell) -> set[int]:
        """Returns the trials whose stored result still holds."""

    def start(self, runner: Runner, status: LiveStatus) -> None: ...

    def run_trials(self, cell: Cell, trials: Sequence[int], progress: Progress) -> Iterator[TrialResult]:
        """Runs some trials of a cell. Several threads call this at once."""

    def finish(self) -> ClosingWords:
        return ClosingWords()

    def logged_calls(self) -> int:
        return 0

    def latest_call(self) -> object:
        """Returns a value that changes whenever the log does."""
        return None

    def unfinished(self) -> Unfinished:
        return {}

    def described(self) -> dict[str, Any]:
        """Returns the manifest's description of each function that is not built in."""
        return {}

    def write_files(
        self, open_file: Callable[[str], IO[str]], earlier: EarlierFiles, between_rows: Callable[[], None]
    ) -> None:
        """Writes the files that the folder has besides those of the trials."""
        return None


class BuiltInFunctions(CellFunctions):
    """Test functions. A worker process runs a whole trial, and only its result is stored."""

    def __init__(self, experiment: Experiment, store: Store) -> None:
        self.experiment, self.store = experiment, store

    @staticmethod
    def prepare(experiments: list[Experiment], runner: Runner) -> list[Experiment]:
        cells = [cell for experiment in experiments for cell in experiment.cells]
        runner.store.register(cells)
        runner.set_aside_trials(cells)
        return experiments

    def preview(self, warn: Callable[[str], None]) -> Experiment:
        return self.experiment

    def finished(self, cell: Cell) -> set[int]:
        if (unlogged := cast("BenchmarkCell", cell)).watches_imports:
            holds = cache(partial(LateImports.are_unchanged, folder=unlogged.codes[0].folder))
            stored = self.store.readings(cell, "status = 'ok'")
            return {trial for trial, imports, _ in stored if imports is None or holds(imports)}
        has_depth = (
            cell.algorithm.has_archive and cell.family == "paper" and not (cell.trace or cell.optional_rules)
        )
        return self.store.finished(cell, needs_depth=self.experiment.paper_table == "III" and has_depth)

    def start(self, runner: Runner, status: LiveStatus) -> None:
        self._backend = runner.backend

    def run_trials(self, cell: Cell, trials: Sequence[int], progress: Progress) -> Iterator[TrialResult]:
        return self._backend.run_trials(cast("BenchmarkCell", cell), trials)
