"""Tables for sweeps: a column for each value, and a test of whether the parameter matters."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from nrsa_cli.analysis.comparison import titled
from nrsa_cli.analysis.document import Table
from nrsa_cli.analysis.results import PROBLEM, Results, by_value
from nrsa_cli.analysis.samples import Grid, Row, by_budget, names, score_name, with_scores
from nrsa_cli.analysis.statistics import ALPHA, holm, kruskal, p_text


@dataclass
class Sweep:
    label: str
    parameter: str
    part: str
    grid: Grid

    def tests(self) -> dict[Row, tuple[float, float, float]]:
        """For each row: p, p after Holm's correction, and ε²."""
        grid = self.grid
        raw = [kruskal([grid.losses(row, value) for value in grid.columns]) for row in grid.rows]
        adjusted = holm([p for p, _ in raw])
        return {row: (p, q, size) for row, (p, size), q in zip(grid.rows, raw, adjusted, strict=True)}


def sweeps(results: Results) -> Iterator[Sweep]:
    for part, frame in by_budget(with_scores(results.trials)):
        for label, swept in results.swept.items():
            own = frame[frame["algorithm"] == label]
            for name in swept if len(own) else ():
                keys = [*PROBLEM, *(other for other in swept if other != name)]
                yield Sweep(label, name, part, Grid(own, keys, name, by_value(own[name])))


def value_tables(sweep: Sweep, caption: str = "") -> Iterator[Table]:
    """Problems that were swept over the same values share a table."""
    grid, name = sweep.grid, sweep.parameter
    alike: dict[tuple[str, ...], list[Row]] = {}
    for row in grid.rows:
        alike.setdefault(tuple(value for value in grid.columns if len(grid.cell(row, value))), []).append(row)
    caption = caption or f"{score_name(grid.frame).capitalize()} of {sweep.label} for each {name}"
    for values, rows in alike.items():
        own = Grid(grid.frame[grid.frame.set_index(grid.keys).index.isin(rows)], grid.keys, name, values)
        yield Table(
            titled(caption, sweep.part),
            [*own.headings, *(f"{name} = {value}" for value in values), *own.size_heading],
            [[*names(row), *own.texts(row), *own.size_text(row)] for row in rows],
            [f"Mean (SD); the best mean is in bold. {own.size_note()}"],
            keys=len(own.keys),
        )


def effect_table(sweep: Sweep) -> Table:
    tests, name = sweep.tests(), sweep.parameter
    rows = [
        [*names(row), p_text(p), p_text(q), "–", "not tested"]
        if math.isnan(p)
        else [*names(row), p_text(p), p_text(q), f"{size:.2f}", "yes" if q < ALPHA else "not shown"]
        for row, (p, q, size) in tests.items()
    ]
    notes = [
        f"{name} is significant in {sum(q < ALPHA for _, q, _ in tests.values())} of {len(rows)} rows.",
        f"Kruskal–Wallis tests at level {ALPHA}, with Holm's correction over the rows. ε² is the share of "
        f"the variance in ranks that {name} explains.",
    ]
    headings = [*sweep.grid.headings, "p", "p (Holm)", "ε²", "matters"]
    caption = titled(f"Whether {name} matters to {sweep.label}", sweep.part)
    return Table(caption, headings, rows, notes, keys=len(sweep.grid.keys), prose=1)
