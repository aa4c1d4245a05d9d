"""The plan that --dry-run shows."""

from collections.abc import Iterator

from nrsa_cli.cli.summary import as_table, telling_keys
from nrsa_cli.common.text import counted, printable
from nrsa_cli.plan import Cell, Experiment
from nrsa_cli.problems.variables import CONTINUOUS, Variable
from nrsa_cli.storage.csv_format import Columns

_AT_EACH_END = 3
_MOST_LINES = 200


def plan(experiment: Experiment, stored: list[int]) -> str:
    columns, keys = Columns(experiment), [key for key in telling_keys(experiment) if key != "budget"]
    rows, calls = [], 0
    for cell, count in zip(experiment.cells, stored, strict=True):
        rows.append([*map(columns.key_values(cell).get, keys), cell.budget, cell.trials, count])
        calls += (cell.trials - count) * cell.budget
    total = (
        f"{experiment.name}: {counted(len(rows), 'cell')}, {counted(experiment.trials, 'trial')}, "
        f"{sum(stored):,} stored; at most {counted(calls, 'evaluation')} to go."
    )
    table = as_table(rows, [*keys, "budget", "trials", "stored"])
    return printable("\n\n".join([*_objectives(experiment), table, total]))


def _objectives(experiment: Experiment) -> Iterator[str]:
    """Once for each way in which the algorithms divide the variables."""
    seen: dict[tuple[str, str], list[str]] = {}
    for cell in experiment.cells:
        if cell.objective:
            seen.setdefault((cell.function.name, "\n".join(_as_understood(cell))), []).append(cell.label)
    for (name, lines), labels in seen.items():
        yield f"{name}, as {', '.join(dict.fromkeys(labels))} will search it:\n{lines}"


def _as_understood(cell: Cell) -> Iterator[str]:
    assert cell.objective is not None
    for variable in cell.space.variables[:_MOST_LINES]:
        yield f"  {variable.name}: {_variable(variable, cell.params.get('d'))}"
    goal = cell.goal
    if goal.objective:
        subject = f", subject to {', '.join(map(str, goal.limits))}" if goal.limits else ""
        yield f"  {'Maximise' if goal.maximize else 'Minimise'} {goal.objective}{subject}."
    if known := cell.objective.known:
        yield f"  {known.source} gives {counted(len(known.priors), 'known result')}."


def _variable(variable: Variable, d: int | None) -> str:
    kind, top = _kind(variable), variable.top(d)
    if top == CONTINUOUS:
        return f"{kind}, any value from {variable.low:.12g} to {variable.high:.12g}"
    indices = range(top + 1)
    if len(indices) <= 2 * _AT_EACH_END + 1:
        shown = _values(variable, indices, d)
    else:
        shown = (
            f"{_values(variable, indices[:_AT_EACH_END], d)}, …, "
            f"{_values(variable, indices[-_AT_EACH_END:], d)}"
        )
    words = f"{kind}, {counted(top + 1, 'value')}: {shown}"
    whole_numbers = int(variable.high - variable.low) + 1
    if variable.integer and variable.log and top + 1 < whole_numbers:
        words += (
            f". That is {top + 1:,} of the {whole_numbers:,} whole numbers; for all, remove 'log' or raise d"
        )
    return words


def _kind(variable: Variable) -> str:
    if variable.choices:
        return "ordered choice" if variable.ordered else "choice"
    return ("integer" if variable.integer else "real") + (" on a log scale" if variable.log else "")


def _values(variable: Variable, indices: range, d: int | None) -> str:
    """Text stands in quotes, so that it is not taken for a number."""
    return ", ".join(repr(variable.value(index, d)) for index in indices)
