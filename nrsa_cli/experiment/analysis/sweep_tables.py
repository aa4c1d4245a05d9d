"""Tables for sweeps: a column for each value, and a test of whether the parameter matters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from nrsa_cli.experiment.analysis.comparison import small_sample_notes, with_part
from nrsa_cli.experiment.analysis.results import PROBLEM, Results, by_value
from nrsa_cli.experiment.analysis.samples import (
    RowKey,
    SampleGrid,
    by_budget,
    problem_names,
    scored,
)
from nrsa_cli.experiment.analysis.statistics import are_too_small, holm, kruskal, p_text
from nrsa_cli.report.document import Table, slug


@dataclass
class Sweep:
    label: str
    parameter: str
    part: str
    grid: SampleGrid

    def tests(self) -> dict[RowKey, tuple[float, float, float]]:
        """Returns for each row its p-value, the same after Holm's correction, and the effect size ε²."""
        grid = self.grid
        raw = [kruskal([grid.losses(row, value) for value in grid.columns]) for row in grid.rows]
        adjusted = holm([p for p, _ in raw])
        return {row: (p, q, size) for row, (p, size), q in zip(grid.rows, raw, adjusted, strict=True)}


def sweeps_of(results: Results) -> Iterator[Sweep]:
    for part, frame in by_budget(scored(results)):
        for label, swept in results.swept.items():
            own = frame[frame["algorithm"] == label]
            for name in swept if len(own) else ():
                keys = [*PROBLEM, *(other for other in swept if other != name)]
                yield Sweep(
                    label, name, part, SampleGrid(own, keys, name, by_value(own[name]), results.style)
                )


def sweep_tables(results: Results) -> Iterator[Table]:
    """Yields the values and the verdict of each sweep."""
    for sweep in sweeps_of(results):
        caption = f"Best fitness of {sweep.label} for each {sweep.parameter} (Table V of Yuen and Chow)"
        yield from _value_tables(sweep, caption if results.paper_table == "V" else "")
        yield _effect_table(sweep)


def _value_tables(sweep: Sweep, caption: str) -> Iterator[Table]:
    """Yields the tables of a sweep. Problems that were swept over the same values share one."""
    grid, name = sweep.grid, sweep.parameter
    alike: dict[tuple[str, ...], list[RowKey]] = {}
    for row in grid.rows:
        alike.setdefault(tuple(value for value in grid.columns if len(grid.cell(row, value))), []).append(row)
    caption = caption or f"{grid.caption()} of {sweep.label} for each {name}"
    for values, rows in alike.items():
        own = SampleGrid(
            grid.frame[grid.frame.set_index(grid.keys).index.isin(rows)], grid.keys, name, values, grid.style
        )
        yield Table(
            with_part(caption, sweep.part),
            [*own.headings, *(f"{name} = {value}" for value in values), *own.size_heading],
            [[*problem_names(row), *own.texts(row), *own.size_text(row)] for row in rows],
            [own.note()],
            keys=len(own.keys),
            name=slug("sweep", name, sweep.label, sweep.part),
            setting=own.setting(),
            records=own.records(),
        )


def _effect_table(sweep: Sweep) -> Table:
    tests, name, alpha = sweep.tests(), sweep.parameter, sweep.grid.style.alpha
    rows = [
        [*problem_names(row), p_text(p), p_text(q), "–", "not tested"]
        if math.isnan(p)
        else [*problem_names(row), p_text(p), p_text(q), f"{size:.2f}", "yes" if q < alpha else "not shown"]
        for row, (p, q, size) in tests.items()
    ]
    grid = sweep.grid
    notes = [
        f"{name} is significant in {sum(q < alpha for _, q, _ in tests.values())} of {len(rows)} rows.",
        *small_sample_notes(
            are_too_small([[grid.losses(row, value) for value in grid.columns] for row in grid.rows], alpha)
        ),
        f"ε² is the share of the variance in ranks that {name} explains.",
    ]
    return Table(
        with_part(f"Whether {name} matters to {sweep.label}", sweep.part),
        [*grid.headings, "p", "p (Holm)", "ε²", "matters"],
        rows,
        notes,
        keys=len(grid.keys),
        prose=1,
        name=slug("effect", name, sweep.label, sweep.part),
        setting=f"{grid.setting()} Kruskal–Wallis tests at level {alpha:g}, "
        "with Holm's correction over the rows.",
        records=[
            grid.row_record(row) | {"p": p, "p_holm": q, "epsilon_squared": size}
            for row, (p, q, size) in tests.items()
        ],
    )
