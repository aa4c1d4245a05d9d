"""The table of targets: for each cell and target, the successes and the expected running time."""

import math
from collections import defaultdict
from collections.abc import Sequence

from nrsa_cli.algorithms.drivers.outcome import TARGET
from nrsa_cli.common import vocabulary
from nrsa_cli.errors import InputError
from nrsa_cli.experiment.analysis.results import Results
from nrsa_cli.experiment.analysis.runs import error_of, longest_trials, uneven_budgets
from nrsa_cli.experiment.analysis.samples import best_in_bold, runtime_text, series_in_order, series_of
from nrsa_cli.experiment.analysis.targets import ERT_NOTE, Runtimes, Successes, Target, Trial, target_text
from nrsa_cli.report.document import Record, Table

LADDER = [float(f"1e{power}") for power in range(2, -9, -1)]

_Row = tuple[str, int, Target]  # the function, its dimension and the target
_NO_OPTIMUM = "Give a function of your own its 'optimum', or give the config a 'target'."


def target_table(results: Results, errors: Sequence[float]) -> Table:
    """`errors` are the targets. Without any they are the config's, or else those of `LADDER`."""
    if results.trials.empty:
        raise InputError(
            f"{results.folder}: targets need {vocabulary.TRIALS} with trials. Run the experiment."
        )
    trials = longest_trials(results.trials)
    trials = trials.assign(series=series_of(results, trials))
    runtimes, columns = Runtimes(results), series_in_order(results, trials)
    samples: dict[_Row, dict[str, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    finished = trials.to_dict("records")
    with_optimum = {trial["function"] for trial in finished if not math.isnan(error_of(0.0, trial))}
    for trial in finished:
        for target in _targets(trial, runtimes.configured(trial), errors, trial["function"] in with_optimum):
            samples[trial["function"], trial["dimension"], target][trial["series"]].append(trial)
    if not samples:
        raise InputError(f"{results.folder}: no finished trial has a known optimum. {_NO_OPTIMUM}")

    rows, records = [], list[Record]()
    for (function, dimension, target), cells in samples.items():
        number = target.value if target.error is None else target.error
        found = {column: _successes(cells[column], target, runtimes) for column in columns}
        texts = [runtime_text(one.ert, one, results.style) for one in found.values()]
        if len(columns) > 1 and not _is_cut_short(target, cells):
            texts = best_in_bold(texts, [one.ert if one.successes else math.nan for one in found.values()])
        rows.append([function, str(dimension), target_text(number or 0.0), *texts])
        records += [
            {"function": function, "dimension": dimension, "algorithm": column, "target": number}
            | one._asdict()
            for column, one in found.items()
            if one.trials
        ]
    runtimes.improvements.warn_if_coarse()
    notes = [f"ERT (successes/trials); the least ERT is in bold. {ERT_NOTE} {_kinds(list(samples))}"]
    if left_out := sorted(set(trials["function"]) - {function for function, _, _ in samples}):
        notes.append(f"Left out, as the optimum is unknown: {', '.join(left_out)}.")
        results.warn(f"{notes[-1]} {_NO_OPTIMUM}")
    if any(_is_cut_short(target, cells) for (_, _, target), cells in samples.items()):
        notes.append("Trials stopped at the config's target, so a harder one shows too few successes.")
        results.warn(notes[-1])
    notes += uneven_budgets(results)
    setting = f"A trial has a budget of at most {trials['cap'].max():,.0f} evaluations."
    caption, headings = "Evaluations to reach each target", ["function", "D", "target", *columns]
    return Table(caption, headings, rows, notes, keys=3, name="targets", setting=setting, records=records)


def _targets(
    trial: Trial, configured: Target | None, errors: Sequence[float], has_optimum: bool
) -> list[Target]:
    if configured and not errors:
        return [configured if None in configured else Target(error=configured.as_error(trial))]
    if not has_optimum:
        return []
    return [Target(error=error) for error in sorted(set(errors), reverse=True) or LADDER]


def _successes(trials: list[Trial], target: Target, runtimes: Runtimes) -> Successes:
    return Successes.of((runtimes.of(trial, target) for trial in trials), (t["evaluations"] for t in trials))


def _kinds(rows: list[_Row]) -> str:
    by_value = dict.fromkeys(function for function, _, target in rows if target.error is None)
    if not by_value:
        return "A target is an error to the optimum."
    return f"On {', '.join(by_value)} the target is a value of the function."


def _is_cut_short(target: Target, cells: dict[str, list[Trial]]) -> bool:
    stopped = (trial for cell in cells.values() for trial in cell if trial["stop"] == TARGET)
    return any(not target.is_met(trial["best_fitness"], trial) for trial in stopped)
