"""Progress and messages on standard error."""

import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from nrsa_cli.common.summaries import duration
from nrsa_cli.common.text import counted, printable
from nrsa_cli.experiment.plan import Cell
from nrsa_cli.experiment.scheduler import PendingTrials
from nrsa_cli.store.store import TrialResult

if TYPE_CHECKING:
    from nrsa_cli.problems.values import Observation
    from nrsa_cli.study.answer.findings import Findings
    from nrsa_cli.study.search.trial import Trial

tqdm.set_lock(threading.RLock())  # its own lock is for many processes, and leaks if this one is killed


_LEAST_PAUSE, _LONGEST_PAUSE = 5.0, 300.0  # seconds between two plain lines
_TIME_FOR_ESTIMATES = 0.05  # with noise, the share of the time that may go into the estimate on the bar
_SHARE_FOR_AN_ESTIMATE = 0.05
_WITHOUT_ESTIMATE = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}{postfix}]"


class _ErrorStream:
    """Standard error, but what cannot be written is dropped: a run goes on when its terminal has gone."""

    def write(self, text: str) -> None:
        with suppress(OSError):
            sys.stderr.write(text)

    def flush(self) -> None:
        with suppress(OSError):
            sys.stderr.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)


class Console:
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._stream: Any = _ErrorStream()

    def say(self, message: str) -> None:
        tqdm.write(printable(message), self._stream)

    def inform(self, message: str) -> None:
        if not self._quiet:
            self.say(message)

    def warn(self, message: str) -> None:
        self.say(f"Warning: {message}")

    @contextmanager
    def progress(self, name: str, work: list[PendingTrials]) -> Iterator[_Bar]:
        by_call = any(pending.cell.is_logged for pending in work)
        total = sum(len(pending.trials) * (pending.cell.budget if by_call else 1) for pending in work)
        is_terminal = sys.stderr.isatty()
        with (tqdm if is_terminal else _PlainLines)(
            desc=name,
            total=total,
            unit="call" if by_call else "trial",
            file=self._stream,
            disable=self._quiet,
            miniters=1,
            mininterval=0.1,
            smoothing=0.1 if by_call else 0,  # cells differ in cost, so only their average says anything
            dynamic_ncols=is_terminal,
            bar_format=_WITHOUT_ESTIMATE,
        ) as bar:
            yield _Bar(bar, by_call)


class _PlainLines(tqdm):
    """Progress for a log file, as under nohup: whole lines at growing intervals, in place of a bar."""

    _next_line_at = 0.0

    def display(self, *_: object, **__: object) -> bool:  # type: ignore[override]
        state = self.format_dict
        elapsed, rate = state["elapsed"], state["rate"]
        if not self.n or elapsed < self._next_line_at:
            return False
        self._next_line_at = elapsed + min(max(elapsed / 2, _LEAST_PAUSE), _LONGEST_PAUSE)
        parts = [
            f"{self.n:,} of {counted(int(self.total or 0), self.unit)} after {duration(elapsed)}",
            str(self.postfix or ""),
        ]
        if rate and self.bar_format is None and self.total and self.n < self.total:
            parts.append(f"about {duration((self.total - self.n) / rate)} to go")
        self.fp.write(printable(f"{self.desc}: {', '.join(filter(None, parts))}\n"))
        self.fp.flush()
        return True

    def clear(self, *_: object, **__: object) -> None:
        """Does nothing, since a printed line stays."""

    def close(self) -> None:
        self.leave, self.display = False, lambda *_, **__: False  # type: ignore[method-assign]
        super().close()


class _Bar:
    def __init__(self, bar: Any, by_call: bool) -> None:
        self._bar, self._by_call, self._guard = bar, by_call, threading.Lock()
        self._calls: Counter[tuple[str, int]] = Counter()
        self._best: dict[str, Observation] = {}  # by function
        self._has_begun, self._next_look = False, 0.0

    def call_done(self, cell: Cell, number: int, trial: Trial) -> None:
        if self._bar.disable:
            return
        with self._guard:
            news = trial.spent - self._calls[cell.key, number]
            self._calls[cell.key, number] += news
            self._show_best(cell.function.name, trial.findings)
            self._advance(news)

    def _show_best(self, name: str, findings: Findings) -> None:
        started = time.monotonic()
        if findings.goal.objective_is_optional or started < self._next_look:
            return
        if (answer := findings.answer) is None:
            return
        if findings.goal.noisy:
            self._next_look = started + (time.monotonic() - started) / _TIME_FOR_ESTIMATES
        is_latest = findings.goal.noisy or findings.goal.objectives  # these can get worse
        if is_latest or name not in self._best or answer.rank < self._best[name].rank:
            self._best[name] = answer
            self._bar.set_postfix_str(findings.in_brief, refresh=False)

    def trial_done(self, cell: Cell, result: TrialResult) -> None:
        with self._guard:
            if not self._by_call:
                self._advance(1)
            elif not cell.is_logged:
                self._advance(cell.budget)
            else:  # calls that an early stop has spared are no longer to come
                self._bar.total -= cell.budget - self._calls.pop((cell.key, result.trial), 0)

    def _advance(self, count: int) -> None:
        """Advances the bar. The first results wait for the compiler, so the time left is shown only later."""
        bar = self._bar
        if bar.disable:
            return
        if not self._has_begun and not self._by_call:
            bar.start_t = bar.last_print_t = time.time()
        self._has_begun = True
        if bar.n >= max(_SHARE_FOR_AN_ESTIMATE * bar.total, 5):
            bar.bar_format = None
        bar.update(count)
