"""Chooses the tables of an experiment's report."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.common.summaries import duration
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.experiment.analysis import comparison
from nrsa_cli.experiment.analysis.bias import bias_tables
from nrsa_cli.experiment.analysis.comparison import NO_TRIALS_NOTE, post_hoc_table, summary_tables
from nrsa_cli.experiment.analysis.results import PROBLEM, Results
from nrsa_cli.experiment.analysis.samples import (
    SOLVED,
    SampleGrid,
    score_name,
    shared_sweeps,
    summary_grids,
    table_parts,
)
from nrsa_cli.experiment.analysis.sweep_tables import sweep_tables
from nrsa_cli.experiment.analysis.target_tables import target_table
from nrsa_cli.paper.ablation import ablation_table
from nrsa_cli.paper.depth import depth_fit, depth_table
from nrsa_cli.paper.readings import reading_tables
from nrsa_cli.paper.tables import paper_table
from nrsa_cli.problems.catalogue import TITLES
from nrsa_cli.report.document import Bold, Section, Table, Verbatim, slug
from nrsa_cli.study.sections.model_tables import importance_tables
from nrsa_cli.study.sections.outline import study_blocks
from nrsa_cli.study.sections.view import StudyView

_MOST_IN_FLIGHT = 20
_NEEDS = {
    "bias": "the trials of a function in two of its forms, such as f1, f1-shifted and f1-offgrid. See the "
    "config 'bias'.",
    "post-hoc": "two algorithms or more.",
}


def build_report(
    results: Results,
    studies: Sequence[StudyView] = (),
    wanted: str | None = None,
    target_errors: Sequence[float] = (),
) -> Section:
    """Builds an experiment's section. `wanted` names a table, if only one will be shown."""
    _warn_of_beaten_optima(results)
    if is_named(wanted, "targets"):
        return as_section(results, [target_table(results, target_errors)], studies)
    section = as_section(results, [], studies)
    # if so, an empty study only means that the log is missing
    has_results = results.has_only_summary or results.trials["ok"].any()
    for study in (study for study in studies if study.results or not has_results):
        section.blocks += study_blocks(
            study, is_running=bool(results.activity and results.activity.is_running)
        )
    section.blocks[1:1] = _in_flight(results)
    if results.has_only_summary:
        section.blocks += [NO_TRIALS_NOTE, *summary_tables(results)]
    elif len(results.trials) and not is_one_search_each(results, studies):
        section.blocks += _tables(results, wanted)
    # These come last, so that the other tables keep their numbers.
    if results.style.control or is_named(wanted, "post-hoc"):
        section.blocks += _post_hoc_tables(results)
    section.blocks += bias_tables(results)
    if target_errors:
        section.blocks.append(target_table(results, target_errors))
    if "importance" in slug(wanted or ""):
        section.blocks += [table for study in studies if study.results for table in importance_tables(study)]
    _make_names_distinct(section.tables)
    return section


def _warn_of_beaten_optima(results: Results) -> None:
    trials = results.trials
    if len(trials):
        for name in trials.loc[trials["is_own"] & (trials["error"] < -SOLVED), "function"].unique():
            results.warn(
                f"{name}: a trial has beaten its 'optimum', so errors and targets are wrong. Correct it."
            )


def is_named(wanted: str | None, name: str) -> bool:
    """Whether --table asks for the table of this name, alone or within its LaTeX label."""
    return f"-{slug(wanted or '')}".endswith(f"-{name}")


def as_section(results: Results, tables: Iterable[Table], studies: Sequence[StudyView] = ()) -> Section:
    opening = [Bold(results.unfinished)] if results.unfinished else []
    return Section(results.name, [*opening, *tables], _titles(results, studies))


def _in_flight(results: Results) -> list[Table]:
    if not (results.activity and (calls := results.activity.in_flight)):
        return []
    rows = [
        [call.function, duration(call.seconds), Verbatim(call.setting)] for call in calls[:_MOST_IN_FLIGHT]
    ]
    caption = (
        "Calls in flight"
        if len(rows) == len(calls)
        else f"The oldest {len(rows)} of {len(calls):,} calls in flight"
    )
    return [Table(caption, ["function", "running for", "at"], rows, keys=1, prose=1, name="in-flight")]


def is_one_search_each(results: Results, studies: Sequence[StudyView]) -> bool:
    """Whether each function has only one trial. There is then nothing to compare, and the studies suffice."""
    functions = results.trials["function"]
    return functions.is_unique and set(functions) <= {study.name for study in studies if study.results}


def _titles(results: Results, studies: Sequence[StudyView]) -> dict[str, str]:
    labels = [group["label"] for group in results.groups]
    titles = TITLES | {
        label: ALGORITHMS[label].title if label in ALGORITHMS else label
        for label in ("nrsa", "asa", *labels, *results.algorithms)
    }
    titles |= {name: name for name in results.own_functions}  # a user's f1 must not be titled Sphere
    for study in studies:
        outputs = study.outputs(study.ranked[0]) if len(study.ranked) else ()
        titles |= {name: name for name in (study.name, *study.space.names, *outputs)}
    return titles


def _make_names_distinct(tables: list[Table]) -> None:
    counts: Counter[str] = Counter()
    for table in tables:
        counts[table.name] += 1
        table.name += f"-{counts[table.name]}" if counts[table.name] > 1 else ""


def only_table(sections: list[Section], wanted: str) -> list[Section]:
    """Keeps each section's table of this name or number, or else those whose name or caption begins so."""
    key = slug(wanted.removeprefix("tab:"))
    tests = (
        lambda section, number, table: key in (table.name, str(number), slug(section.title, table.name)),
        lambda _section, _number, table: (
            key and (table.name.startswith(key) or slug(table.caption).startswith(key))
        ),
    )
    for matches in tests:
        chosen = [
            replace(
                section,
                blocks=[t for number, t in enumerate(section.tables, 1) if matches(section, number, t)],
            )
            for section in sections
        ]
        if chosen := [section for section in chosen if section.blocks]:
            return chosen
    if key in _NEEDS:
        raise InputError(f"there is no table '{key}', as it needs {_NEEDS[key]}")
    raise unknown(
        "table", wanted, dict.fromkeys(table.name for section in sections for table in section.tables)
    )


def _tables(results: Results, wanted: str | None) -> Iterator[Table]:
    # The sweep of a lone algorithm says all that its tables of one column would, unless one is asked for.
    is_lone_sweep = len(results.algorithms) == 1 and any(results.swept.values())
    is_said_by_sweep = is_lone_sweep and not wanted and not results.paper_table
    if results.paper_table != "V" and not is_said_by_sweep:
        yield from _between_algorithms(results)
    if results.paper_table == "III" and (fit := depth_fit(results)):
        yield depth_table(fit)
    if results.paper_table in ("III", "IV"):
        return
    yield from sweep_tables(results)
    if results.paper_table == "V" and not any(results.swept.values()):
        yield from _between_algorithms(results)


def _grids(results: Results) -> Iterator[tuple[str, SampleGrid]]:
    for part, frame in table_parts(results) if len(results.trials) else ():
        yield part, SampleGrid(frame, PROBLEM, "algorithm", results.algorithms, results.style)


def _post_hoc_tables(results: Results) -> Iterator[Table]:
    for part, grid in summary_grids(results) if results.has_only_summary else _grids(results):
        if (control := results.style.control) and grid.control != control:
            results.warn(
                f"{results.name} has no trials of {control} at {part}, so {grid.control} is the control."
            )
        yield from post_hoc_table(grid, part)


def _between_algorithms(results: Results) -> Iterator[Table]:
    shared = shared_sweeps(results)
    pooled = [
        f"{label} is pooled over {', '.join(own)}."
        for label, swept in results.swept.items()
        if (own := [name for name in swept if name not in shared])
    ]
    for part, grid in _grids(results):
        if results.paper_table == "II-NRSA":
            yield from reading_tables(grid)
            continue
        yield from ablation_table(grid, part)
        published = paper_table(results, grid, part)
        table = published or comparison.score_table(grid, part)
        table.notes += [" ".join(pooled)] if pooled else []
        table.notes += _reference_points(results) if "hypervolume" in score_name(grid.frame) else []
        yield table
        if results.paper_table not in ("III", "IV"):
            yield from comparison.test_tables(grid, part)
        if published is None and not shared:
            yield comparison.cost_table(grid, part)
        yield from comparison.value_table(grid, part)


def _reference_points(results: Results) -> list[str]:
    corners = (
        f"{problem}: {', '.join(f'{name} = {value:.6g}' for name, value in corner.items())}"
        for problem, corner in results.manifest.get("reference_points", {}).items()
    )
    return [
        "The hypervolume is the size of the region that a front dominates, up to a reference point that all "
        f"trials of a function share. {'; '.join(corners)}".strip()
    ]
