"""Chooses the tables of an experiment's report."""

from collections.abc import Iterator

from nrsa_cli.analysis import comparison, sensitivity
from nrsa_cli.analysis.document import Bold, Section, Table
from nrsa_cli.analysis.results import PROBLEM, Results
from nrsa_cli.analysis.samples import Grid, shared_sweeps, slices
from nrsa_cli.paper.tables import paper_table


def build_report(results: Results) -> Section:
    blocks: list[Table | str] = [Bold(results.unfinished)] if results.unfinished else []
    return Section(results.name, [*blocks, *(_tables(results) if len(results.trials) else ())])


def _tables(results: Results) -> Iterator[Table]:
    if results.paper_table != "V":
        yield from _between_algorithms(results)
    if results.paper_table in ("III", "IV"):
        return
    for sweep in sensitivity.sweeps(results):
        caption = f"Best fitness of {sweep.label} for each {sweep.parameter} (Table V of Yuen and Chow)"
        yield from sensitivity.value_tables(sweep, caption if results.paper_table == "V" else "")
        yield sensitivity.effect_table(sweep)
    if results.paper_table == "V" and not any(results.swept.values()):
        yield from _between_algorithms(results)


def _between_algorithms(results: Results) -> Iterator[Table]:
    shared = shared_sweeps(results)
    pooled = [
        f"{label} is pooled over {', '.join(own)}."
        for label, swept in results.swept.items()
        if (own := [name for name in swept if name not in shared])
    ]
    for part, frame in slices(results):
        grid = Grid(frame, PROBLEM, "algorithm", results.algorithms)
        published = paper_table(results, grid, part)
        table = published or comparison.score_table(grid, part)
        table.notes += [" ".join(pooled)] if pooled else []
        yield table
        if results.paper_table not in ("III", "IV"):
            yield from comparison.test_tables(grid, part)
        if published is None and not shared:
            yield comparison.cost_table(grid, part)
