"""The tables of how a search went: its progress and its failures."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from nrsa_cli.common.summaries import duration
from nrsa_cli.common.text import counted
from nrsa_cli.problems.values import LAST_LEVEL, OK, is_curve, why_missing
from nrsa_cli.report.document import Table, Verbatim
from nrsa_cli.study.sections.view import StudyView, VariableColumn, sample, shown

_GAINS, _REASONS, _MOST_OUTPUTS = 10, 10, 200
# a region is named if it has this many failures, and this much more of the failures than of the successes
_LEAST_FAILURES, _LEAST_CONTRAST = 3, 0.5
_NUMBER = re.compile(r"(?<!status )(?<!signal )(?<![\w.])[+-]?\d[\d.]*(e[+-]?\d+)?")


def progress(study: StudyView, is_running: bool) -> Iterator[Table]:
    if study.goal.noisy or not (gains := study.significant_gains) or not study.calls:
        return
    kept = sample(np.array(gains), _GAINS).tolist()
    is_timed = study.seconds[-1] > 0  # experiments by hand have no times
    rows = [
        [
            study.origin(row),
            *([duration(study.seconds[row])] if is_timed else []),
            study.rounded(study.values[row], 5),
        ]
        for row in kept
    ]
    note = _last_gain(study, is_running)
    if least := study.least_gain:
        note += f" A gain of less than {least:.2g} does not count until others add to it."
    note += " The time is the sum of the calls' own times." if is_timed else ""
    headings = ["from", *(["time"] if is_timed else []), f"best {study.value_name}"]
    caption = "Progress" if len(kept) == len(gains) else f"Progress: {len(kept)} of {len(gains):,} gains"
    yield Table(caption, headings, rows, [note], keys=1, name="progress")


def _last_gain(study: StudyView, is_running: bool) -> str:
    last = study.significant_gains[-1]
    if not study.numbers[last]:
        return f"No {study.unit} is notably better than the known result."
    since = counted(len(study.calls) - study.numbers[last], study.unit)
    time = f" and {duration(study.seconds[-1] - study.seconds[last])} of calls" if study.seconds[-1] else ""
    is_latest = study.numbers[last] == len(study.calls)
    words = f"The last {study.unit} brought a gain" if is_latest else f"The last gain came {since}{time} ago"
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


def failures(study: StudyView) -> Iterator[Table | str]:
    groups: dict[str, list[int]] = {}
    for row in np.flatnonzero(study.failed & (study.numbers > 0)).tolist():
        reason = re.split(r", which ends with | \(its folder is ", study.results[row].evaluation.reason)[0]
        groups.setdefault(_NUMBER.sub("#", reason), []).append(row)
    if not groups:
        level = study.function.level_name(LAST_LEVEL)
        yield (
            f"No call {f'of the level {level} ' if level else ''}has failed among those "
            "that this report covers."
        )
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
    note = f"{sum(map(len, commonest)):,} of {counted(len(study.calls), study.unit)} failed."
    note += f"{_where_calls_failed(study)} Reasons that differ only in their numbers stand together."
    if rest := commonest[_REASONS:]:
        note += f" {counted(len(rest), 'rarer reason')} left out."
    yield Table(
        "Failed calls", [f"{study.unit}s", "latest", "reason"], rows, [note], keys=1, prose=2, name="failures"
    )


def _where_calls_failed(study: StudyView) -> str:
    """Describes the threshold on one variable that best separates failed calls from successful ones."""
    is_call = study.numbers > 0
    failed, sides = study.failed[is_call], []
    for words, side in (side for axis in study.axes for side in _sides(axis)):
        inside = side[is_call]
        if failed[inside].sum() >= _LEAST_FAILURES and not inside.all():
            sides.append(
                (inside[failed].mean() - inside[~failed].sum() / max((~failed).sum(), 1), words, inside)
            )
    contrast, words, inside = max(sides, key=lambda side: side[0], default=(0, "", failed))
    if contrast < _LEAST_CONTRAST or failed.all():
        return ""
    return (
        f" Where {words}, {failed[inside].sum():,} of {inside.sum():,} failed, and elsewhere "
        f"{failed[~inside].sum():,} of {(~inside).sum():,}."
    )


def _sides(axis: VariableColumn) -> Iterator[tuple[str, np.ndarray]]:
    name, levels = axis.variable.name, np.unique(axis.numbers[np.isfinite(axis.numbers)])
    for level in levels[:: len(levels) // 200 + 1].tolist():
        if axis.labels is not None:
            yield f"{name} is {axis.labels[int(level)]}", axis.numbers == level
        else:
            printed = float(shown(level, 4))  # the counts must hold for the number as it is printed
            yield f"{name} ≥ {shown(level, 4)}", axis.numbers >= printed
            yield f"{name} ≤ {shown(level, 4)}", axis.numbers <= printed
            yield f"{name} = {shown(level, 4)}", axis.numbers == printed


def missing_outputs(study: StudyView) -> Iterator[str]:
    """Names the outputs that some calls lack.

    One that the goal does not use can be missing without a failure.
    """
    valued = [call for point in study.observations.points for call in point if call.evaluation.status == OK]
    names = [
        *study.function.reader.names,
        *(name for call in valued for name in call.evaluation.outputs or ()),
    ]
    for name in list(dict.fromkeys(names))[:_MOST_OUTPUTS]:
        lacking = [call for call in valued if why_missing(call.evaluation, name) is not None]
        if lacking:
            latest = lacking[-1]
            words = (
                f"The output {name} is missing from {len(lacking):,} of the {counted(len(valued), 'call')}"
            )
            why = f": {why_missing(latest.evaluation, name):.200}" if study.has_curves else ""
            yield f"{words} that did not fail. The latest is call {latest.number:,}{why}."


def varying_curves(study: StudyView) -> Iterator[str]:
    """Names the curves whose length differs between the calls of one case, as when some ended early."""
    lengths: dict[tuple[str, str | None], set[int]] = {}
    for call in (call for call in study.observations.results if call.level == LAST_LEVEL):
        for name, value in (call.evaluation.outputs or {}).items():
            if is_curve(value) and call.evaluation.status == OK:
                lengths.setdefault((name, call.case), set()).add(len(value))
    varying = {name: own for (name, _), own in lengths.items() if len(own) > 1}
    if listed := [f"{name} has {min(own):,} to {max(own):,} values" for name, own in varying.items()]:
        yield (
            f"The length of a curve varies between calls: {', '.join(listed[:_REASONS])}. Unless the "
            "simulator chooses its own steps, check that the short ones did not end early."
        )
