"""The text that a run ends with."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence

from tabulate import tabulate

from nrsa_cli.algorithms.drivers import outcome
from nrsa_cli.common import vocabulary
from nrsa_cli.common.summaries import digits, mean_with_sd
from nrsa_cli.common.text import counted, restore
from nrsa_cli.experiment.columns import Columns
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.experiment.runner import RunSummary
from nrsa_cli.problems.values import OK
from nrsa_cli.store.store import Store

_MOST_ROWS = 400
_MOST_REASONS = 5
_HEADINGS = {
    "dimension": "D",
    "archive_size": "archive",
    "archive_depth": "depth",
    "repeat_share": "repeats",
    "failures": "failed calls",
    "standard_error": "standard error",
    "feasible_chance": "chance feasible",
    "front_size": "front",
}


def as_table(rows: Sequence[Sequence[object]], headings: list[str]) -> str:
    sides = ["left" if heading in ("function", "algorithm") else "right" for heading in headings]
    headings = [_HEADINGS.get(heading, heading) for heading in headings]
    text = tabulate(rows[:_MOST_ROWS], headings, disable_numparse=True, colalign=sides)
    return text + (f"\n… and {len(rows) - _MOST_ROWS:,} more rows" if len(rows) > _MOST_ROWS else "")


def distinguishing_keys(experiment: Experiment) -> list[str]:
    """Returns the keys that tell cells apart."""
    settings: dict[tuple[str, str], set[object]] = {}
    for cell in experiment.cells:
        for name, value in cell.params.items():
            settings.setdefault((cell.label, name), set()).add(value)
    varied = {name for (_, name), values in settings.items() if len(values) > 1}
    columns = Columns(experiment)
    return [
        key for key in columns.keys if key in varied or key not in ("method", "goal", *columns.parameters)
    ]


def counts_in_words(summary: RunSummary) -> str:
    words = f"{counted(summary.computed, 'trial')} computed, {summary.reused:,} reused"
    if summary.failed:
        words += f", {summary.failed:,} failed"
    if summary.words.calls:
        words += f"; {summary.words.calls}"
    return f"{summary.experiment.name}: {words}. Files are in {summary.folder}."


def early_stops(summary: RunSummary, store: Store) -> Iterator[str]:
    cells = [cell for cell in summary.experiment.cells if cell.optional_rules]
    for rule in (outcome.TIME_LIMIT, outcome.PATIENCE):
        if count := sum(store.count_stopped(cell, rule) for cell in cells):
            yield f"{counted(count, 'trial')} stopped by '{rule}'. Raise it, and the same command goes on."


def summary_table(summary: RunSummary) -> str:
    with (summary.folder / vocabulary.SUMMARY).open(encoding="utf-8", newline="") as file:
        cells = list(csv.DictReader(file))
    keys = [key for key in distinguishing_keys(summary.experiment) if key != "instance"]
    main = "error" if all(cell.get("error_mean") for cell in cells) else "best_fitness"
    others = [name for name in vocabulary.MEASURES[2:] if any(cell.get(f"{name}_mean") for cell in cells)]
    counts = ["feasible"] if "feasible" in cells[0] else []

    if all(cell.goal.objective_is_optional for cell in summary.experiment.cells):
        rows = [[*(restore(cell[key]) for key in keys), cell["trials"], cell["failed"]] for cell in cells]
        return as_table(rows, [*keys, "trials", "failed"]) + "\n"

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
            *(cell[name] for name in counts),
        ]
        for cell in cells
    ]
    return as_table(rows, [*keys, "trials", f"{main.replace('_', ' ')}: mean (SD)", *others, *counts]) + "\n"


def failure_warnings(summary: RunSummary, store: Store) -> Iterator[str]:
    """Yields a warning for each kind of failed call, failed trial or exhausted search."""
    reasons: Counter[str] = Counter()
    examples: dict[str, str] = {}
    exhausted, failed_calls, call_reason = 0, 0, None
    for cell in summary.experiment.cells:
        exhausted += store.count_stopped(cell, outcome.EXHAUSTED)
        if not (summary.failed or cell.is_logged):
            continue
        for result in store.results(cell):
            if result.status != OK:
                reasons[reason := f"{cell.function.name}: {result.reason}"] += 1
                examples.setdefault(reason, f"\n{result.detail.rstrip()}" if result.detail else "")
            elif result.failures:
                failed_calls, call_reason = failed_calls + result.failures, call_reason or result.reason
    if exhausted:
        has_lists = any("candidates" in cell.function_identity for cell in summary.experiment.cells)
        spent = "no candidate left" if has_lists else "the grid exhausted"
        yield f"{counted(exhausted, 'trial')} stopped with {spent}: every point was evaluated."
    if failed_calls:
        from nrsa_cli.study.log.call_rows import latest_failed_folder

        yield (
            f"{counted(failed_calls, 'evaluation')} failed, the first with: {call_reason}. "
            f"{summary.folder / vocabulary.EVALUATIONS} has them all; --retry-failed tries those calls again."
        )
        if folder := latest_failed_folder(store, summary.experiment.name):
            yield f"The work folder of the latest failed call is {folder}."
    for reason, count in reasons.most_common(_MOST_REASONS):
        yield f"{counted(count, 'trial')} failed on {reason}{examples[reason]}"
    if reasons:
        yield "Failed trials are tried again when you run the same command."
        if summary.calls_logged:
            yield "Their successful calls are taken from the log. To repeat failed ones, add --retry-failed."
