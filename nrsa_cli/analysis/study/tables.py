"""The words and tables that answer: what is the best design, can I trust it, and should I keep paying?"""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np

from nrsa_cli.analysis.document import Bold, Table, Verbatim
from nrsa_cli.analysis.study.calls import Study, shown
from nrsa_cli.analysis.study.importance import METHOD, importance
from nrsa_cli.common.scalars import is_number
from nrsa_cli.common.summaries import duration
from nrsa_cli.common.text import counted
from nrsa_cli.problems.variables import Variable

_DESIGNS, _GAINS, _REASONS = 5, 10, 10
_DISTINCT = 0.05  # of a variable's range
_ON_BOUND = 1e-6
_NUMBER = re.compile(r"(?<!status )(?<!signal )(?<![\w.])[+-]?\d[\d.]*(e[+-]?\d+)?")


def study_blocks(study: Study, is_running: bool) -> Iterator[Table | str]:
    if not study.results:
        yield f"No call of {study.name} has finished yet."
        return
    if len(study.ranked):
        best = study.ranked[0]
        yield Bold(_headline(study, best))
        yield _design(study, best)
        yield from _outputs(study, best)
        yield from _constraints(study, best)
        yield from _alternatives(study)
    else:
        yield Bold(f"No call of {study.name} has given a value within the bounds.")
    yield from _progress(study, is_running)
    yield from _failures(study)
    yield from _importance(study)


def _headline(study: Study, best: int) -> str:
    if study.feasible[best]:
        found = f"{study.value_name} = {shown(study.values[best], 10)}, from {study.origin(best)}"
        return f"The best design of {study.name} has {found}. This report covers {_all_results(study)}."
    return (
        f"No feasible design of {study.name} was found in {_all_results(study)}. The nearest, from "
        f"{study.origin(best)}, violates {study.goal.violations(study.outputs(best))}."
    )


def _all_results(study: Study) -> str:
    words = counted(len(study.calls), "logged call")
    return f"{words} and {counted(len(study.known), 'known result')}" if study.known else words


def _design(study: Study, best: int) -> Table:
    rows, bounded = [], []
    for variable, value in zip(study.space.variables, study.results[best].values, strict=True):
        bound = _bound(variable, value)
        rows.append([variable.name, Verbatim(shown(value, 15)), _allowed(variable), bound])
        bounded += [variable.name] if bound else []
    note = "No variable sits on a bound."
    if bounded:
        note = f"On a bound: {', '.join(bounded)}. A wider range may hold a better design."
    caption = f"{'Best' if study.feasible[best] else 'Nearest'} design of {study.name}"
    return Table(caption, ["variable", "value", "range", "bound"], rows, [note], keys=1, prose=2, name="best")


def _ends(variable: Variable) -> tuple[Any, Any] | None:
    if not variable.choices:
        return variable.low, variable.high
    if variable.has_numeric_choices and variable.ordered is not False:
        return min(variable.choices), max(variable.choices)
    return (variable.choices[0], variable.choices[-1]) if variable.ordered else None


def _allowed(variable: Variable) -> str:
    if not variable.top(None):
        return "fixed"
    ends = _ends(variable)
    return (
        counted(len(variable.choices), "choice") if ends is None else f"{shown(ends[0])} to {shown(ends[1])}"
    )


def _bound(variable: Variable, value: Any) -> str:
    if not variable.top(None) or (ends := _ends(variable)) is None:
        return ""
    for end, word in zip(ends, ("on the lower bound", "on the upper bound"), strict=True):
        if value == end or (
            not variable.choices and abs(variable.key(value) - variable.key(end)) < _ON_BOUND
        ):
            return word
    return ""


def _outputs(study: Study, best: int) -> Iterator[Table]:
    if outputs := study.outputs(best):
        rows = [[name, _number(value, 10)] for name, value in outputs.items()]
        yield Table("Outputs of that design", ["output", "value"], rows, keys=1, name="outputs")


def _number(value: Any, digits: int = 6) -> str:
    return shown(value, digits) if is_number(value) else Verbatim(shown(value))


def _constraints(study: Study, best: int) -> Iterator[Table]:
    outputs, rows = study.outputs(best), []
    for limit in study.goal.limits:
        margin = limit.margin(outputs)
        share = f"{margin / abs(limit.bound):.1%}" if limit.bound else "–"
        verdict = "met" if margin >= 0 else Bold("violated")
        rows.append([str(limit), _number(outputs[limit.output]), shown(float(margin), 4), share, verdict])
    if rows:
        headings = ["constraint", "value", "margin", "of the limit", "verdict"]
        note = "The margin is how far the output may move before it passes its limit."
        yield Table("Constraints at that design", headings, rows, [note], keys=1, prose=1, name="constraints")


def _distinct(study: Study) -> list[int]:
    """The best results that differ from each better one, in a choice or by a part of some range."""
    if not study.axes:
        return list(study.ranked[:1])
    positions = np.transpose([axis.positions for axis in study.axes])
    enough = np.array([1e-12 if axis.variable.choices else _DISTINCT for axis in study.axes])
    chosen, left = list[int](), study.ranked
    while len(left) and len(chosen) < _DESIGNS:
        chosen.append(left[0])
        left = left[(np.abs(positions[left] - positions[left[0]]) >= enough).any(axis=1)]
    return chosen


def _alternatives(study: Study) -> Iterator[Table]:
    if len(chosen := _distinct(study)) < 2:
        return
    rows = []
    for row in chosen:
        fields = [
            study.origin(row),
            shown(study.values[row]),
            *(Verbatim(shown(x)) for x in study.results[row].values),
        ]
        rows.append([*fields, *([study.status(row)] if study.goal.limits else [])])
    headings = ["from", study.value_name, *study.space.names, *(["verdict"] if study.goal.limits else [])]
    note = f"Each differs from those above it in a choice, or by {_DISTINCT:.0%} of the range that was tried."
    yield Table(
        "The best distinct designs",
        headings,
        rows,
        [note],
        keys=1,
        prose=bool(study.goal.limits),
        name="designs",
    )


def _progress(study: Study, is_running: bool) -> Iterator[Table]:
    if not len(gains := study.gains) or not study.calls:
        return
    kept = gains[np.unique(np.linspace(0, len(gains) - 1, _GAINS).round().astype(int))]
    rows = [[study.origin(row), duration(study.seconds[row]), shown(study.values[row], 8)] for row in kept]
    notes = [
        _last_gain(study, is_running),
        _recent_gain(study),
        "The time is the sum of the calls' own times.",
    ]
    caption = "Progress" if len(kept) == len(gains) else f"Progress: {len(kept)} of {len(gains):,} gains"
    yield Table(
        caption,
        ["from", "time", f"best {study.value_name}"],
        rows,
        [" ".join(filter(None, notes))],
        keys=1,
        name="progress",
    )


def _last_gain(study: Study, is_running: bool) -> str:
    last = study.gains[-1]
    if not study.numbers[last]:
        return f"None of the {counted(len(study.calls), 'call')} has beaten the known result."
    since = counted(len(study.calls) - study.numbers[last], "call")
    words = f"The last gain came {since} and {duration(study.seconds[-1] - study.seconds[last])} of calls ago"
    try:
        moment = datetime.fromisoformat(study.results[last].finished).astimezone(UTC)
    except ValueError:
        return f"{words}."
    ago = (
        f", which is {duration((datetime.now(UTC) - moment).total_seconds())} before this report"
        if is_running
        else ""
    )
    return f"{words}, at {moment:%Y-%m-%d %H:%M} UTC{ago}."


def _recent_gain(study: Study) -> str:
    quarter = len(study.calls) // 4
    earlier = study.gains[study.numbers[study.gains] <= len(study.calls) - quarter]
    if not quarter or not len(earlier):
        return ""
    gain = study.losses[earlier[-1]] - study.losses[study.gains[-1]]
    effect = f"improved {study.value_name} by {gain:.3g}" if gain > 0 else "brought no gain"
    return f"The last quarter of the calls {effect}."


def _failures(study: Study) -> Iterator[Table | str]:
    groups: dict[str, list[int]] = {}
    for row in np.flatnonzero(study.failed & (study.numbers > 0)).tolist():
        reason = re.split(r", which ends with | \(its folder is ", study.results[row].evaluation.reason)[0]
        groups.setdefault(_NUMBER.sub("#", reason), []).append(row)
    if not groups:
        yield "No call has failed."
        return
    commonest = sorted(groups.values(), key=len, reverse=True)
    rows = [
        [
            f"{len(group):,}",
            study.origin(group[-1]),
            Verbatim(study.results[group[-1]].evaluation.reason[:300]),
        ]
        for group in commonest[:_REASONS]
    ]
    note = f"{sum(map(len, commonest)):,} of {counted(len(study.calls), 'call')} failed."
    note += " Reasons that differ only in their numbers stand together."
    if rest := commonest[_REASONS:]:
        note += f" {counted(len(rest), 'rarer reason')} left out."
    yield Table("Failed calls", ["calls", "latest", "reason"], rows, [note], keys=1, prose=2, name="failures")


def _importance(study: Study) -> Iterator[Table]:
    if found := importance(study):
        rows = [[name, f"{share:.0%}"] for name, share in found.shares.items()]
        caption = f"Which variables matter to {study.value_name}"
        yield Table(
            caption, ["variable", "share"], rows, [f"{METHOD} {found.verdict}"], keys=1, name="importance"
        )
