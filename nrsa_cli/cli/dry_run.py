"""The plan that --dry-run shows."""

from collections.abc import Iterator

from nrsa_cli.cli.run_summary import as_table, distinguishing_keys
from nrsa_cli.common.text import counted, printable
from nrsa_cli.experiment.columns import Columns
from nrsa_cli.experiment.plan import Experiment
from nrsa_cli.problems.goal import Objective
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.variables import CONTINUOUS, Variable
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.cells import StudyCell, study_cells

_AT_EACH_END = 3
_MOST_LINES = 200


def plan(experiment: Experiment, stored: list[int]) -> str:
    columns, keys = Columns(experiment), [key for key in distinguishing_keys(experiment) if key != "budget"]
    rows, calls = [], 0
    for cell, count in zip(experiment.cells, stored, strict=True):
        rows.append([*map(columns.key_values(cell).get, keys), cell.budget, cell.trials, count])
        calls += (cell.trials - count) * cell.budget * max(len(cell.goal.cases), 1)
    total = (
        f"{experiment.name}: {counted(len(rows), 'cell')}, {counted(experiment.trials, 'trial')}, "
        f"{sum(stored):,} stored; at most {counted(calls, 'evaluation')} to go."
    )
    if any(cell.uses_levels for cell in study_cells(experiment.cells)):
        total += " That counts calls of the last level, and cheaper ones take the place of some."
    table = as_table(rows, [*keys, "budget", "trials", "stored"])
    return printable("\n\n".join([*_objectives(experiment), table, total]))


def _objectives(experiment: Experiment) -> Iterator[str]:
    """Describes each function, once for each way in which the algorithms discretise its variables."""
    seen: dict[tuple[str, str], list[str]] = {}
    for cell in study_cells(experiment.cells):
        seen.setdefault((cell.function.name, "\n".join(_as_understood(cell))), []).append(cell.label)
    for (name, lines), labels in seen.items():
        yield f"{name}, as {', '.join(dict.fromkeys(labels))} will search it:\n{lines}"


def _as_understood(cell: StudyCell) -> Iterator[str]:
    for variable in cell.space.variables[:_MOST_LINES]:
        condition = f"; active when {variable.when}" if variable.when else ""
        earlier = f"; {variable.was[0]!r} in earlier results" if variable.was else ""
        yield f"  {variable.name}: {_variable(variable, cell.grid)}{condition}{earlier}"
    yield from _rules(cell.space)
    yield from _goal(cell.function)
    yield from _levels(cell.function)
    if candidates := cell.function.candidates:
        yield (
            f"  {candidates.source} gives {counted(candidates.count, 'candidate')}, and only those are tried."
        )
    if known := cell.function.known:
        yield f"  {known.source} gives {counted(len(known.priors), 'known result')}."


def _levels(function: Function) -> Iterator[str]:
    for level in function.levels:
        cost = "a cost that will be measured" if level.cost is None else f"a cost of {level.cost:g}"
        role = "and gives the answer" if level is function.levels[-1] else f"at {cost}"
        yield f"  The level {level.name} has {level.in_words}, {role}."


def _rules(space: Space) -> Iterator[str]:
    if not space.rules:
        return
    from nrsa_cli.surrogates.constrained_sampling import share_within_rules

    yield from (f"  Rule: {rule}" for rule in space.rules)
    if share := share_within_rules(space):
        yield f"  About {100 * share:.3g}% of the box keeps the rules."
    elif any(margin.is_equality for margin in space.restrictions.margins):
        yield "  With an equality, 0% of the box keeps the rules; nrsa-model searches only where they hold."
    else:
        yield "  Less than 0.01% of the box keeps the rules; nrsa-model searches only where they hold."


def _goal(function: Function) -> Iterator[str]:
    goal = function.goal
    objectives = goal.objectives or (Objective(goal.value_name, goal.maximize),)
    aims = " and ".join(f"{'maximise' if one.maximize else 'minimise'} {one.name}" for one in objectives)
    if goal.objective_is_optional:
        yield "  Learn every output; no objective is named."
    elif goal.needed or goal.noisy:
        subject = f", subject to {', '.join(map(str, goal.limits))}" if goal.limits else ""
        yield f"  M{aims[1:]}{' on average' if goal.noisy else ''}{subject}."
    for fit in function.reader.fits:
        case = f" in the case {fit.case}" if fit.case else ""
        yield (
            f"  {fit.output} is to match {counted(len(fit.measured), 'value')} of {fit.column} in "
            f"{fit.source}{case}."
        )
    if goal.cases:
        yield f"  Each point takes a call for each case: {', '.join(goal.cases)}. The {goal.combine} counts."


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
    """Lists the values. Text stands in quotes, so that it is not taken for a number."""
    return ", ".join(repr(variable.value(index, d)) for index in indices)
