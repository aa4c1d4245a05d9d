"""The cells that need the study's half, and the pairs of algorithm and problem that are refused."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, cast

from nrsa_cli.algorithms.drivers.searcher import SearchSpec
from nrsa_cli.algorithms.registry import ALGORITHMS, last_level_only, one_at_a_time
from nrsa_cli.common.digests import digest
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.plan import BenchmarkCell, Cell, TrialRunner, is_plain
from nrsa_cli.experiment.protocol import CellFunctions
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.space import Axes, Space, axes_of
from nrsa_cli.simulator.function import Function

_LEAST_SHARE = 1e-3  # of a grid that must meet an equality, if blind proposals are to find it


@dataclass(frozen=True, kw_only=True)
class StudyCell(Cell):
    """A cell on a user's function. Its identity is complete once the store has given it a `revision`."""

    is_logged: ClassVar[bool] = True

    function: Function
    revision: str | None = None  # the name under which the calls of this code are logged

    @property
    def kind(self) -> type[CellFunctions]:
        from nrsa_cli.study.studies import Studies

        return Studies

    @property
    def family(self) -> str:
        return "user"

    @property
    def goal(self) -> Goal:
        return self.function.goal

    @property
    def space(self) -> Space:
        return self.function.space

    def search_spec(self, trial: int) -> SearchSpec:
        axes, goal = Axes(self.space, self.grid, self.algorithm.unit_free), self.goal
        seed, candidates = self.trial_seed(trial), self.function.candidates
        return SearchSpec(
            self.algorithm, axes, self.params, seed, self.budget, len(goal.checks), goal, candidates
        )

    def owns(self, stream: str, trial: int, own_trial: int) -> bool:
        """Whether the calls of that stream and trial are this cell's, in its trial `own_trial`."""
        return trial == own_trial and stream in self._own_streams

    @cached_property
    def _own_streams(self) -> set[str]:
        """A trial stays the same trial when variables with `was` are added, though its stream changes."""
        added = sum(bool(variable.was) for variable in self.space.variables)
        return {replace(self, dimension=self.dimension - count).stream for count in range(added + 1)}

    @property
    def optimum(self) -> float | None:
        return self.function.optimum

    @property
    def uses_levels(self) -> bool:
        return bool(self.function.levels) and self.algorithm.chooses_levels

    @property
    def calls_at_once(self) -> int:
        return min(self.parallel, len(self.function.cases)) if self.algorithm.one_at_a_time else self.parallel

    @property
    def idle_settings(self) -> list[str]:
        warnings = [one_at_a_time(self.label)] if self.parallel > self.calls_at_once == 1 else []
        if self.function.levels and not self.uses_levels:
            warnings.append(last_level_only(self.label, self.function.levels[-1].name))
        return warnings

    @property
    def problem_name(self) -> str:
        return self.function.name if self.space.named else super().problem_name

    @cached_property
    def reading(self) -> str | None:
        """A digest of how outputs are read. It covers even an output that cannot change the search."""
        reader = self.function.reader
        return None if reader.is_empty else digest(reader.description)

    @property
    def function_identity(self) -> dict[str, Any]:
        identity: dict[str, Any] = {"objective": {"revision": self.revision, **self.function.description}}
        if self.function.candidates:
            identity["candidates"] = self.function.candidates.digest
        return identity


class LoopedCell(BenchmarkCell):
    """A cell on a test function whose trials need the search loop, as those of nrsa-model do."""

    def trial_runner(self) -> TrialRunner:
        from nrsa_cli.study.search.benchmark_in_loop import LoopedTrials

        return LoopedTrials(self)


class UnloggedCell(BenchmarkCell):
    """A cell on a user's function with `log: false`, which runs and is stored as a test function is."""

    has_formula = False
    family = "user"

    @property
    def own(self) -> Function:
        return cast(Function, self.function)

    @property
    def goal(self) -> Goal:
        return self.own.goal

    @property
    def space(self) -> Space:
        return self.own.space

    @property
    def optimum(self) -> float | None:
        return self.own.optimum

    @property
    def shows_error(self) -> bool:
        return self.optimum is not None

    @property
    def function_library(self) -> None:
        return None

    @property
    def function_identity(self) -> dict[str, Any]:
        own = self.own
        return {
            "unlogged": own.code.revision(own.version),
            "reader": own.reader.description,
            **own.description,
        }

    @property
    def has_plain_function(self) -> bool:
        """The drivers take one array in which every axis varies, and no starting point."""
        axes, own = axes_of(self.space, None), self.own
        has_free_axes = len(axes.ruler) > 0 and bool((axes.upper > axes.lower).all())
        bare = replace(own, version=None, code=replace(own.code, subfolders=()))
        return has_free_axes and not own.starts and is_plain(bare)

    @property
    def codes(self) -> tuple[UserCode, ...]:
        return (*super().codes, self.own.code)

    def with_codes(self, copies: Mapping[UserCode, UserCode]) -> BenchmarkCell:
        function: Any = replace(self.own, code=copies[self.own.code])
        return replace(super().with_codes(copies), function=function)

    @property
    def watches_imports(self) -> bool:
        return super().watches_imports or self.own.version is None

    def trial_runner(self) -> TrialRunner:
        from nrsa_cli.study.search.benchmark_in_loop import UnloggedTrials

        return UnloggedTrials(self)


def as_study(cell: BenchmarkCell, function: Function) -> StudyCell:
    """Returns the cell as one on this function. The seeds stay the same."""
    settings = {field.name: getattr(cell, field.name) for field in fields(cell)}
    settings["function"] = function
    return StudyCell(**settings)


def study_cells(cells: Iterable[Cell]) -> list[StudyCell]:
    return [cell for cell in cells if isinstance(cell, StudyCell)]


def refuse_incompatible(cell: StudyCell) -> None:
    """Refuses, before the first call, an algorithm and a problem that cannot work together."""
    if cell.trace and cell.uses_levels:
        raise InputError("'trace' does not go with 'levels'. Remove it; evaluations.csv has every point.")
    if cell.goal.objectives:
        _refuse_for_fronts(cell)
    if cell.space.rules and not cell.function.candidates:
        _refuse_for_rules(cell)


def _refuse_for_fronts(cell: StudyCell) -> None:
    if not cell.algorithm.takes_fronts:
        able = ", ".join(name for name, algorithm in ALGORITHMS.items() if algorithm.takes_fronts)
        raise InputError(f"{cell.label} cannot take several objectives. Choose one that can: {able}.")
    if cell.target is not None:
        raise InputError("several objectives have no one 'target'. Remove it, or write it as constraints.")
    if cell.min_gain is not None and not cell.min_gain.is_share:
        raise InputError(
            "with several objectives 'min_gain' is a share of the hypervolume. Write it as 0.5%."
        )


def _refuse_for_rules(cell: StudyCell) -> None:
    from nrsa_cli.surrogates.constrained_sampling import refuse_impossible, share_within_rules

    if not cell.function.starts:
        refuse_impossible(Axes(cell.space, None))
    equalities = [margin.rule for margin in cell.space.restrictions.margins if margin.is_equality]
    if equalities and not cell.algorithm.keeps_equalities and share_within_rules(cell.space) < _LEAST_SHARE:
        raise InputError(
            f"{cell.label} cannot keep the equality '{equalities[0]}'. Use nrsa-model, or leave one variable "
            "out and work it out from the others."
        )
    if cell.grid is not None and not cell.function.starts:
        refuse_impossible(Axes(cell.space, cell.grid))


def call_seed(trial_seed: int, number: int) -> int:
    """Returns a noisy call's seed. It is from 1 to 2³¹ − 1, as most programs need, and new for each call."""
    first = int(digest(["calls", trial_seed]), 16)
    return (first + number * 1_327_217_885) % (2**31 - 1) + 1
