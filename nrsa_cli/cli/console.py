"""Progress and messages on standard error."""

import sys
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

from nrsa_cli.experiments.cells import Cell, TrialResult
from nrsa_cli.experiments.execution import Pending
from nrsa_cli.problems.objective import Evaluation
from nrsa_cli.summaries import digits

tqdm.set_lock(threading.RLock())  # its own lock is for many processes, and leaks if this one is killed


class Console:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet

    def inform(self, message: str) -> None:
        if not self._quiet:
            tqdm.write(message, sys.stderr)

    def warn(self, message: str) -> None:
        tqdm.write(f"Warning: {message}", sys.stderr)

    @contextmanager
    def progress(self, name: str, work: list[Pending]) -> Iterator["_Bar"]:
        by_call = any(pending.cell.objective for pending in work)
        with tqdm(
            desc=name,
            total=sum(len(pending.trials) * (pending.cell.budget if by_call else 1) for pending in work),
            unit="call" if by_call else "trial",
            disable=self._quiet,
            miniters=1,
            mininterval=0.1 if by_call or sys.stderr.isatty() else 2,
            smoothing=0.1 if by_call else 0,  # cells differ in cost, so only their average says anything
            dynamic_ncols=True,
        ) as bar:
            yield _Bar(bar, by_call)


class _Bar:
    def __init__(self, bar: Any, by_call: bool) -> None:
        self._bar, self._by_call, self._guard = bar, by_call, threading.Lock()
        self._calls: Counter[tuple[str, int]] = Counter()
        self._best: dict[str, float] = {}

    def evaluation_done(self, cell: Cell, trial: int, evaluation: Evaluation) -> None:
        with self._guard:
            self._calls[cell.key, trial] += 1
            if evaluation.value == evaluation.value:
                name, better = cell.function.name, max if cell.maximize else min
                self._best[name] = better(self._best.get(name, evaluation.value), evaluation.value)
                self._bar.set_postfix_str(f"best {digits(self._best[name], 6)}", refresh=False)
            self._bar.update()

    def trial_done(self, cell: Cell, result: TrialResult) -> None:
        with self._guard:
            if not self._by_call:
                self._bar.update()
            elif cell.objective is None:
                self._bar.update(cell.budget)
            else:  # calls that an early stop has spared are no longer to come
                self._bar.total -= cell.budget - self._calls.pop((cell.key, result.trial), 0)
