"""The text that a run ends with, and the plan that --dry-run shows."""

import csv
import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from tabulate import tabulate

from nrsa_cli.experiments import columns
from nrsa_cli.experiments.cells import Cell, Experiment, TrialResult
from nrsa_cli.experiments.layout import Layout, variable_names
from nrsa_cli.experiments.session import Tally
from nrsa_cli.experiments.store import Store
from nrsa_cli.optimizers import outcome
from nrsa_cli.problems.objective import OK
from nrsa_cli.summaries import digits, mean_with_sd
from nrsa_cli.text import counted, restore

_MOST_ROWS = 400
_MOST_REASONS = 5
_HEADINGS = {
    "dimension": "D",
    "archive_size": "archive",
    "repeat_share": "repeats",
    "failures": "failed calls",
}


def _tabulate(rows: list[list[Any]], headings: list[str]) -> str:
    sides = ["left" if heading in ("function", "algorithm") else "right" for heading in headings]
    headings = [_HEADINGS.get(heading, heading) for heading in headings]
    text = tabulate(rows[:_MOST_ROWS], headings, disable_numparse=True, colalign=sides)
    return text + (f"\n… and {len(rows) - _MOST_ROWS:,} more rows" if len(rows) > _MOST_ROWS else "")


def _telling_keys(experiment: Experiment) -> list[str]:
    """The keys that tell cells apart."""
    settings: dict[tuple[str, str], set[Any]] = {}
    for cell in experiment.cells:
        for name, value in cell.params.items():
            settings.setdefault((cell.label, name), set()).add(value)
    varied = {name for (_, name), values in settings.items() if len(values) > 1}
    layout = Layout(experiment)
    return [key for key in layout.keys if key in varied or key not in ("method", "goal", *layout.parameters)]


def plan(experiment: Experiment, stored: list[int]) -> str:
    layout, keys = Layout(experiment), [key for key in _telling_keys(experiment) if key != "budget"]
    rows = [
        [*map(layout.key_values(cell).get, keys), cell.budget, cell.trials, count]
        for cell, count in zip(experiment.cells, stored, strict=True)
    ]
    calls = sum(
        (cell.trials - count) * cell.budget for cell, count in zip(experiment.cells, stored, strict=True)
    )
    return (
        f"{_tabulate(rows, [*keys, 'budget', 'trials', 'stored'])}\n\n"
        f"{experiment.name}: {counted(len(rows), 'cell')}, {counted(experiment.trials, 'trial')}, "
        f"{sum(stored):,} stored; at most {counted(calls, 'evaluation')} to go."
    )


def account(tally: Tally) -> str:
    words = f"{counted(tally.computed, 'trial')} computed, {tally.reused:,} reused"
    if tally.failed:
        words += f", {tally.failed:,} failed"
    if tally.calls_paid or tally.calls_replayed:
        words += f"; {counted(tally.calls_paid, 'new call')}, {tally.calls_replayed:,} replayed from the log"
    return f"{tally.experiment.name}: {words}. Files are in {tally.folder}."


def table(tally: Tally) -> str:
    with (tally.folder / columns.SUMMARY).open(encoding="utf-8", newline="") as file:
        cells = list(csv.DictReader(file))
    keys = [key for key in _telling_keys(tally.experiment) if key != "instance"]
    main = "error" if all(cell.get("error_mean") for cell in cells) else "best_fitness"
    others = [name for name in columns.MEASURES[2:] if any(cell.get(f"{name}_mean") for cell in cells)]

    def number(cell: dict[str, str], name: str) -> float:
        return float(cell[name] or "nan")

    def mean(cell: dict[str, str], name: str) -> str:
        value = number(cell, f"{name}_mean")
        return str(int(value)) if value.is_integer() else digits(value, 3)

    rows = [
        [
            *(restore(cell[key]) for key in keys),
            cell["trials"] + (f" (+{cell['failed']} failed)" if int(cell["failed"]) else ""),
            mean_with_sd(number(cell, f"{main}_mean"), number(cell, f"{main}_sd")),
            *(mean(cell, name) for name in others),
        ]
        for cell in cells
    ]
    return _tabulate(rows, [*keys, "trials", f"{main.replace('_', ' ')}: mean (SD)", *others]) + "\n"


def best_points(experiment: Experiment, store: Store) -> Iterator[str]:
    """For each of the user's objectives, the best point of all trials."""
    best: dict[tuple[str, int], tuple[float, Cell, TrialResult]] = {}
    for cell in (cell for cell in experiment.cells if cell.objective):
        for result in store.results(cell):
            if result.best_fitness is not None:
                key, loss = (
                    (cell.function.name, cell.dimension),
                    result.best_fitness * (-1 if cell.maximize else 1),
                )
                if key not in best or loss < best[key][0]:
                    best[key] = loss, cell, result
    for _, cell, result in best.values():
        yield f"Best {cell.function.name}: {result.best_fitness!r} ({cell.label}, trial {result.trial}), at"
        for name, value in zip(variable_names(cell), json.loads(result.solution or "[]"), strict=True):
            yield f"  {name} = {value}"


def failures(tally: Tally, store: Store) -> Iterator[str]:
    """All that ended otherwise than planned."""
    reasons: Counter[str] = Counter()
    examples: dict[str, str] = {}
    exhausted, failed_calls, call_reason = 0, 0, None
    for cell in tally.experiment.cells:
        exhausted += store.count_stopped(cell, outcome.EXHAUSTED)
        for result in store.results(cell) if tally.failed or cell.objective else ():
            if result.status != OK:
                reasons[reason := f"{cell.function.name}: {result.reason}"] += 1
                examples.setdefault(reason, f"\n{result.detail.rstrip()}" if result.detail else "")
            elif result.failures:
                failed_calls, call_reason = failed_calls + result.failures, call_reason or result.reason
    if exhausted:
        yield f"{counted(exhausted, 'trial')} stopped with the grid exhausted: every point was evaluated."
    if failed_calls:
        yield (
            f"{counted(failed_calls, 'evaluation')} failed, the first with: {call_reason}. "
            f"{tally.folder / columns.EVALUATIONS} has them all; --retry-failed makes those calls again."
        )
    for reason, count in reasons.most_common(_MOST_REASONS):
        yield f"{counted(count, 'trial')} failed on {reason}{examples[reason]}"
    if reasons:
        yield "Failed trials are tried again when you run the same command."
