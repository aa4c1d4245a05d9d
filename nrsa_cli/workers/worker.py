"""The inside of a worker process. It runs trials, calls one user's function, or runs their algorithm."""

import contextlib
import gc
import os
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from nrsa_cli.algorithms.compiled import notice
from nrsa_cli.common.code_loading import describe_error, inspect_code, load_callable
from nrsa_cli.common.system import host
from nrsa_cli.errors import StorageError
from nrsa_cli.workers import messages

if TYPE_CHECKING:
    from nrsa_cli.algorithms.drivers.searcher import Searcher
    from nrsa_cli.experiment.plan import BenchmarkCell, TrialRunner
    from nrsa_cli.simulator.evaluator import Evaluator


def serve() -> None:
    connection = host.join_parent(sys.argv[-1])
    del sys.argv[1:]
    servant, process = _Worker(connection), os.getpid()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            message = connection.recv()
            try:
                answer = servant.answer(message)
            except StorageError as error:
                answer = messages.MachineFailed(error)
            except BaseException as error:
                answer = messages.CodeFailed(describe_error(error))
            if os.getpid() != process:  # a child that the objective forked has come back here
                os._exit(0)
            connection.send(answer)


class _Worker:
    """Answers the messages of its parent. A worker serves only one of its purposes in its life."""

    _evaluator: Evaluator  # after Load
    _searcher: Searcher  # after BeginSearch

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._cell: BenchmarkCell | None = None
        self._solve: Callable[..., object] | None = None

    def answer(self, message: object) -> object:
        match message:
            case messages.MakeCall(given, work):
                return messages.CallDone(self._evaluator.evaluate(given, work))
            case messages.TellAndAsk(told):
                for ticket, score in told:
                    self._searcher.tell(ticket, score)
                return messages.Asked(self._searcher.ask(), self._searcher.ended)
            case messages.RunTrials(cell, trials):
                runner = self._runner_of(cell)
                for trial in trials[:-1]:
                    self._connection.send(messages.TrialDone(runner.run(trial)))
                return messages.TrialDone(runner.run(trials[-1]))
            case messages.Load(spec):
                self._evaluator = spec.evaluator(
                    lambda number: self._connection.send(messages.StepBegun(number))
                )
            case messages.BeginSearch(code, spec, start):
                from nrsa_cli.algorithms.drivers.searcher import build_searcher

                self._solve = self._solve or load_callable(code)
                self._searcher = build_searcher(spec, start, self._solve)
            case messages.Inspect(code):
                return inspect_code(code)
            case messages.EndSearch():
                self._searcher.close()
        return messages.Ready()

    def _runner_of(self, cell: BenchmarkCell) -> TrialRunner:
        if cell == self._cell:
            return self._runner
        gc.disable()  # importing numba makes many objects, and no garbage
        try:
            self._runner: TrialRunner = cell.trial_runner()
        finally:
            if self._cell is None:
                gc.freeze()
            gc.enable()
        self._cell = cell
        notice.announce_with(lambda: self._connection.send(messages.Compiling()))
        return self._runner
