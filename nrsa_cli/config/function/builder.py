"""Builds a Function from its checked keys, whether a config or a Python program gave them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from nrsa_cli.common import shapes
from nrsa_cli.common.scalars import guess_type, to_amount
from nrsa_cli.common.shapes import KeyDescription
from nrsa_cli.common.user_code import UserCode, with_home
from nrsa_cli.common.vocabulary import KEEP_BEST
from nrsa_cli.config.declarations import validate
from nrsa_cli.config.function.output_keys import read_goal, read_reader
from nrsa_cli.config.function.specs import (
    parse_cases,
    parse_retry,
    parse_rules,
    refuse_unknown_names,
    written_value,
)
from nrsa_cli.config.keys import FunctionKeys, QueueKeys
from nrsa_cli.config.places import ConfigBlock, at
from nrsa_cli.errors import InputError
from nrsa_cli.problems.space import ROUNDING_BY_HAND, Candidates, Space
from nrsa_cli.problems.values import LAST_LEVEL, Values
from nrsa_cli.simulator.function import Case, Function, Known, Level, Queue, at_level
from nrsa_cli.simulator.outputs import checked_pattern


def build_function(
    keys: FunctionKeys,
    block: ConfigBlock,
    name: str,
    code: UserCode,
    space: Space,
    needs_objective: bool = True,
) -> Function:
    """Builds the function. `block` knows each key's line, for error messages."""
    with at(block.place_of("resolution")):
        space = space.refined(keys.resolution)
    with at(block.place_of("rules")):
        space = space.refined(None, parse_rules(keys.rules))
    if code.is_by_hand:
        space = replace(space, slack=ROUNDING_BY_HAND)
    with at(block.place_of("cases")):
        cases = parse_cases(keys.cases, space.names)
    with at(block.place_of("levels")):
        levels = parse_levels(keys.levels, space.names, cases[0])
        _refuse_levels_by_hand(levels, code)
    cases = at_level(cases, levels, LAST_LEVEL)
    reader = read_reader(keys, block, name, code.folder, cases)
    goal = read_goal(keys, block, reader, cases, needs_objective)
    with at(block.place_of("outputs")):
        refuse_unknown_names(reader, [*space.names, *cases[0].given])
    with at(block.place_of("retry")):
        retry = parse_retry(keys.retry)
    with at(block.place_of("queue")):
        queue = None if keys.queue is None else _queue(keys, code)
    with at(block.place_of("candidates")):
        candidates = None if keys.candidates is None else _candidates(keys.candidates, code, space)
    with at(block.place_of("start")):
        starts = space.starts(keys.start)
        _refuse_other_starts(starts, candidates, space)
    has_folders = code.needs_work_folder or reader.files
    with at(block.place_of("noisy")):
        function = Function(
            name,
            code,
            space,
            goal,
            reader,
            cases,
            timeout=keys.timeout,
            deterministic=keys.deterministic,
            version=keys.version,
            starts=starts,
            max_failures=keys.max_failures,
            keep=keys.keep or (KEEP_BEST if has_folders else None),
            warm_start=keys.warm_start,
            retry=retry,
            detach=keys.detach,
            queue=queue,
            candidates=candidates,
        )
    with at(block.place_of("levels")):
        function = replace(function, levels=levels)
    with at(block.place_of("known")):
        return replace(function, known=_known(keys.known, function))


def _refuse_levels_by_hand(levels: tuple[Level, ...], code: UserCode) -> None:
    if levels and code.is_by_hand:
        raise InputError(
            "levels share out a budget, and calls by hand have none. Add 'python' or 'command', or remove it."
        )


def _queue(keys: FunctionKeys, code: UserCode) -> Queue:
    own = validate(QueueKeys, keys.queue)
    if not (keys.detach and code.wait_for):
        raise InputError(
            "this goes with 'detach: true', and with 'wait_for' for a job's last file. Add both."
        )
    if not re.compile(checked_pattern(own.id)).groups:
        raise InputError(
            r"'id' has no group. Put the job's id in brackets, as in 'Submitted batch job (\d+)'."
        )
    if own.cancel and not any("{id}" in word for word in own.cancel):
        raise InputError("'cancel' does not name the job. Write it as in [scancel, '{id}'].")
    return Queue(own.id, tuple(own.cancel or ()), tuple(own.list_ or ()), own.every)


def _table_of(given: Any, code: UserCode) -> tuple[str, Any]:
    """Returns a table's name and its path or DataFrame, from a config's file name or a Python argument."""
    if isinstance(given, str):
        return given, code.folder / with_home(given)
    return given.name if isinstance(given, Path) else "DataFrame", given


def _known(given: Any, function: Function) -> Known | None:
    if given is None:
        return None
    from nrsa_cli.config.function.known import known_from_file, known_from_frame

    source, table = _table_of(given, function.code)
    read = known_from_file if isinstance(table, Path) else known_from_frame
    return Known(source, read(table, function))


def _candidates(given: Any, code: UserCode, space: Space) -> Candidates:
    from nrsa_cli.config.function.known import read_candidates

    source, table = _table_of(given, code)
    return read_candidates(table, source, space)


def _refuse_other_starts(starts: tuple[Values, ...], candidates: Candidates | None, space: Space) -> None:
    for start in map(space.typed, starts):
        if candidates is not None and candidates.row_at(space, start) is None:
            raise InputError(
                f"the point {space.in_words(start)} is no row of {candidates.source}. Add it "
                "there, or remove it here."
            )


# Reads `levels`: the cheap and the costly settings of one simulator.

_FEWEST, _MOST = 2, 4
_EXAMPLE = "{coarse: {cells: 20, cost: 0.1}, fine: {cells: 80}}"
KEYS = {
    "cost": KeyDescription(shapes.AMOUNT, "Its share of the last level's cost. By default it is measured."),
    "was": KeyDescription(
        shapes.any_of(shapes.FLAG, shapes.TEXT, shapes.by_name(shapes.ANY)),
        "Assigns earlier calls to this level: true, their revision, or the values that they had.",
    ),
}


def parse_levels(spec: Mapping[str, Any] | None, variables: Sequence[str], case: Case) -> tuple[Level, ...]:
    """Parses the levels. `case` is any case of the function, since all have the same names."""
    if spec is None:
        return ()
    if not all(isinstance(own, Mapping) for own in spec.values()):
        raise InputError(f"expected a name and values for each level, such as {_EXAMPLE}.")
    if not _FEWEST <= len(spec) <= _MOST:
        raise InputError(f"give two to four levels, from the cheapest to the true one, as in {_EXAMPLE}.")
    levels = tuple(_level(str(name), own) for name, own in spec.items())
    _refuse_misnamed_values(levels, variables, case)
    _refuse_disorder(levels)
    _refuse_rival_claims(levels)
    return levels


def _level(name: str, own: Mapping[str, Any]) -> Level:
    given = {str(key): written_value(value) for key, value in own.items() if key not in KEYS}
    if not given:
        raise InputError(f"the level '{name}' sets no value. Give each its values, as in {_EXAMPLE}.")
    try:
        return Level(name, given, _cost(own.get("cost")), _was(own.get("was")))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _cost(given: Any) -> float | None:
    if given is None:
        return None
    advice = "'cost' is a share of the last level's cost, above 0 and at most 1. Write it as 0.1 or 10%."
    try:
        share = to_amount(given).size
    except InputError:
        raise InputError(advice) from None
    if not 0 < share <= 1:
        raise InputError(advice)
    return share


def _was(given: Any) -> Any:
    if isinstance(given, Mapping) and given:
        return {str(name): written_value(value).value for name, value in given.items()}
    if given is None or isinstance(flag := guess_type(given), bool):
        return (given is not None and flag) or None
    if isinstance(given, str) and len(given) == 12:
        return str(given)
    raise InputError(
        "'was' says which logged calls are this level's. Write true for those from before 'levels', their "
        "revision from evaluations.csv, or the values that they had, as in {mesh: coarse}."
    )


def _refuse_misnamed_values(levels: tuple[Level, ...], variables: Sequence[str], case: Case) -> None:
    for name in dict.fromkeys(name for level in levels for name in level.given):
        if name in variables:
            raise InputError(
                f"'{name}' is both a variable and a level's value. Remove the variable; the calls that were "
                "logged with it are still used."
            )
        if name in case.given:
            raise InputError(f"'{name}' is both a case's value and a level's. Rename one.")
        for level in (level for level in levels if name not in level.given):
            raise InputError(f"the level '{level.name}' has no '{name}'. Give every level the same names.")


def _refuse_disorder(levels: tuple[Level, ...]) -> None:
    *cheaper, last = levels
    order = "List the levels from the cheapest to the true one"
    if last.cost not in (None, 1):
        raise InputError(f"the last level, '{last.name}', always costs 1. {order}, or remove its 'cost'.")
    costed = [(level.name, level.cost) for level in cheaper if level.cost is not None]
    for (name, cost), (next_name, next_cost) in pairwise([*costed, (last.name, 1.0)]):
        if cost >= next_cost:
            raise InputError(f"the level '{name}' costs no less than '{next_name}'. {order}.")


def _refuse_rival_claims(levels: tuple[Level, ...]) -> None:
    claims = [level.was for level in levels if level.was]
    if any(claims.count(claim) > 1 for claim in claims):
        raise InputError(
            "two levels have the same 'was', and a logged call belongs to one. Give each the revision of its "
            "calls from evaluations.csv, or the values that they had."
        )
