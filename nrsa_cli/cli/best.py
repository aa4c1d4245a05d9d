"""The best point of each of the user's objectives, in words."""

import json
from collections.abc import Iterator
from typing import NamedTuple

from nrsa_cli.plan import UNFINISHED, Cell, TrialResult
from nrsa_cli.problems.goal import Scorer
from nrsa_cli.problems.values import OK, Evaluation, Missing
from nrsa_cli.running.session import Tally
from nrsa_cli.storage.call_log import outputs_from_json
from nrsa_cli.storage.csv_files import all_results
from nrsa_cli.storage.store import Store


class _Candidate(NamedTuple):
    cell: Cell
    result: TrialResult


def best_points(tally: Tally, store: Store) -> Iterator[str]:
    by_objective: dict[tuple[str, int], list[_Candidate]] = {}
    for cell in (cell for cell in tally.experiment.cells if cell.objective):
        for result in all_results(store, cell, tally.unfinished):
            if result.best_fitness is not None:
                by_objective.setdefault((cell.function.name, cell.dimension), []).append(
                    _Candidate(cell, result)
                )
    for candidates in by_objective.values():
        yield from _described(*_best_of(candidates))


def _best_of(candidates: list[_Candidate]) -> _Candidate:
    scorer = Scorer(candidates[0].cell.goal)

    def rank(candidate: _Candidate) -> tuple[float, float]:
        result = candidate.result
        score = scorer.score(
            Evaluation(OK, result.best_fitness or 0.0, outputs=outputs_from_json(result.outputs))
        )
        return score.violation, score.loss

    return min(candidates, key=rank)


def _described(cell: Cell, result: TrialResult) -> Iterator[str]:
    name, outputs = cell.function.name, outputs_from_json(result.outputs) or {}
    origin = f"({cell.label}, trial {result.trial}{', unfinished' if result.status == UNFINISHED else ''})"
    if result.feasible is False:
        yield (
            f"No feasible point of {name} was found. The nearest {origin} violates "
            f"{cell.goal.violations(outputs)}, at"
        )
    else:
        yield (
            f"Best {name}{' so far' if result.status == UNFINISHED else ''}: {result.best_fitness!r} "
            f"{origin}, at"
        )
    for variable, value in zip(cell.space.names, json.loads(result.solution or "[]"), strict=True):
        yield f"  {variable} = {value}"
    if outputs:
        yield "with the outputs"
    for output, value in outputs.items():
        limits = ", ".join(str(limit) for limit in cell.goal.limits if limit.output == output)
        yield f"  {output} = {'missing' if isinstance(value, Missing) else value}" + (
            f"  ({limits})" if limits else ""
        )
