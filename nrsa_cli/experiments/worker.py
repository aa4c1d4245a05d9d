"""The inside of a worker process. It either runs trials or calls one user's objective."""

import contextlib
import gc
import os
import sys
from multiprocessing.connection import Connection
from typing import Any

from nrsa_cli.experiments.processes import kill_family


def serve() -> None:
    channel, lifeline = int(sys.argv[1]), int(sys.argv[2])
    del sys.argv[1:]
    _guard(channel, lifeline)
    os.set_inheritable(channel, False)
    connection = Connection(channel)
    with contextlib.suppress(EOFError, ConnectionError):
        role, *arguments = connection.recv()
        (_run_trials if role == "trials" else _call_objective)(connection, *arguments)


def _guard(channel: int, lifeline: int) -> None:
    """Forks a process that ends this family once the parent is gone, whatever the worker is busy with."""
    leader = os.getpid()
    if os.fork() == 0:
        for descriptor in (channel, 1, 2):
            os.close(descriptor)
        os.read(lifeline, 1)
        kill_family(leader)
        os._exit(0)
    os.close(lifeline)


def _run_trials(connection: Connection) -> None:
    gc.disable()  # importing numba makes many objects, and no garbage
    from nrsa_cli.experiments.trial import TrialRunner

    gc.freeze()
    gc.enable()

    def ask_parent(point: Any) -> Any:
        connection.send(("evaluate", point))
        return connection.recv()[0]

    runner = TrialRunner(ask_parent, lambda: connection.send(("compiling", None)))
    while True:
        cell, trials = connection.recv()
        for trial in trials:
            connection.send(("result", runner.run(cell, trial)))


def _call_objective(connection: Connection, objective: Any) -> None:
    from nrsa_cli.problems.calling import Caller, describe

    try:
        caller = Caller(objective)
    except BaseException as error:
        connection.send(("broken", describe(error)))
        return
    connection.send(("ready", None))
    while True:
        (point,) = connection.recv()
        try:
            connection.send(("evaluation", caller(point)))
        except Exception as error:
            connection.send(("broken", describe(error)))
