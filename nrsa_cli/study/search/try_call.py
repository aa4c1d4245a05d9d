"""Makes the calls of one point outside any search, for `nrsa try`. They are logged for the first trial."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nrsa_cli.common.scalars import Bare, to_float, to_int
from nrsa_cli.common.vocabulary import KEEP_ALL
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.space import Axes
from nrsa_cli.problems.values import OK, Evaluation, Values
from nrsa_cli.problems.variables import Variable
from nrsa_cli.simulator.function import Case
from nrsa_cli.study.cells import StudyCell
from nrsa_cli.study.log import call_rows
from nrsa_cli.study.log.argument_files import ArgumentFiles
from nrsa_cli.study.log.detached_calls import open_detached
from nrsa_cli.study.log.trial_log import TrialLog
from nrsa_cli.study.search.driver import Job, StudyDriver
from nrsa_cli.study.search.logged_trial import RunContext
from nrsa_cli.study.search.work_folders import WorkFolders


@dataclass(frozen=True)
class TriedCall:
    job: Job
    call: Call
    evaluation: Evaluation
    is_logged: bool  # and so was not paid for now


def point_to_try(cell: StudyCell, given: Mapping[str, str]) -> Values:
    """Returns the point for `nrsa try`.

    A variable that is not given comes from `start`, the first candidate, or else the middle of its range.
    """
    space, d, function = cell.space, cell.grid, cell.function
    for name in given.keys() - set(space.names):
        raise unknown("variable", name, space.names)
    start = function.starts[0] if function.starts else (None,) * len(space.names)
    if function.candidates and not function.starts:
        start = next(iter(function.candidates.rows.values()))
    is_listed = bool(function.candidates)
    values = space.settled(
        [
            typed_setting(variable, given[variable.name])
            if variable.name in given
            else _default(variable, first, d, is_listed)
            for variable, first in zip(space.variables, start, strict=True)
        ]
    )
    if (rule := space.broken_rule(values)) is None:
        return values
    from nrsa_cli.surrogates.constrained_sampling import nearest_within_rules

    if given or (mended := nearest_within_rules(Axes(space, d), values, [0])) is None:
        raise InputError(f"the point {space.point(values)} breaks the rule '{rule}'. Give other values.")
    return mended


def _default(variable: Variable, first: Any, d: int | None, is_listed: bool) -> Any:
    if first is not None:
        return variable.typed(first) if is_listed else variable.nearest(first, d)
    middle = variable.middle(d)
    shorter = float(f"{middle:.12g}") if variable.is_real and d is None else middle
    return shorter if variable.allows(shorter) else middle


def typed_setting(variable: Variable, text: str) -> Any:
    try:
        index = variable.coordinate(Bare(text), None)  # refuses a value outside the space
        if variable.choices:
            return variable.choices[int(index)]
        return to_int(text) if variable.integer else to_float(text)
    except InputError as error:
        raise InputError(f"{variable.name}={text}: {error}") from None


class PointCaller:
    """Makes the calls at one point, or takes them from the log."""

    def __init__(self, context: RunContext, cell: StudyCell, values: Values) -> None:
        self._context, self._cell, self._function, self._values = context, cell, cell.function, values
        self._log, self._driver = TrialLog(context.store, cell, 0, None), StudyDriver.of(cell, 0)
        self._folders = WorkFolders(context.store.out, context.experiment, "try", KEEP_ALL)

    def call(self, case: Case, number: int, anew: bool) -> TriedCall:
        """Makes a call. Unless `anew`, a logged call whose program ran to its end is read again instead."""
        job = self._driver.job_at(self._values, case, number, call_rows.TRIED)
        row = None if anew else self._log.find(job)
        if row is not None and row.status_unread == OK:
            if not self._log.is_of(row, job):  # it only has the same input, as another case may
                self._log.write(row := self._log.twin_of(row, job), None)
            evaluation = call_rows.evaluation_of(self._function, row, self._values, case)
            return TriedCall(job, row.call(with_text=True), evaluation, is_logged=True)
        if not anew:
            self._refuse_while_detached(job)
        call = self._evaluate(job)
        read, evaluation = self._function.read_and_judge(call, job.as_given, case)
        is_no_result = call.status != OK  # a fault in the set-up must not be replayed by a later search
        self._log.write(self._log.row_of(job, call, read, evaluation)._replace(superseded=is_no_result), None)
        self._folders.told([call.unread], [])
        return TriedCall(job, call, evaluation, is_logged=False)

    def _refuse_while_detached(self, job: Job) -> None:
        for detached in open_detached(self._context.store):
            if self._log.answers(detached.row, job):
                raise InputError(
                    "a detached call at this point still runs, in "
                    f"{self._context.store.out / detached.folder}. "
                    "Try again when it has ended, which costs nothing; or add --fresh to pay for another."
                )

    def _evaluate(self, job: Job) -> Call:
        work = self._folders.new() if self._function.keep else None
        files = ArgumentFiles(self._context.store, self._function)
        files.call_begins()
        call = self._context.backend.evaluate(self._function.call_spec, job.given, work)
        files.call_ended(call, self._context.shared.warn)
        return call._replace(folder=self._folders.name_of(work) if work else None)
