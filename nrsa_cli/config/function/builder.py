"""Builds a Function from its checked keys, whether a config or a Python program gave them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from nrsa_cli.common.user_code import UserCode, with_home
from nrsa_cli.common.vocabulary import KEEP_BEST
from nrsa_cli.config.declarations import validate
from nrsa_cli.config.function.levels import parse_levels
from nrsa_cli.config.function.output_keys import read_goal, read_reader
from nrsa_cli.config.function.specs import (
    parse_cases,
    parse_retry,
    parse_rules,
    refuse_unknown_names,
)
from nrsa_cli.config.keys import FunctionKeys, QueueKeys
from nrsa_cli.config.places import ConfigBlock, PlacedError, at
from nrsa_cli.errors import InputError, caution
from nrsa_cli.problems.space import ROUNDING_BY_HAND, Candidates, Space
from nrsa_cli.problems.values import LAST_LEVEL, Values
from nrsa_cli.simulator.function import Function, Known, Level, Queue, at_level, variable_as_output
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
    goal = read_goal(keys, block, reader, cases, space.names, needs_objective)
    if code.is_by_hand and (clashes := [one for one in goal.needed if one in space.names]):
        caution(f"{block.place}: {variable_as_output(clashes[0])}")
    if goal.objectives and keys.optimum is not None:
        raise PlacedError(
            f"{block.place_of('optimum')}: several objectives have no one best value. Remove it."
        )
    with at(block.place_of("outputs")):
        refuse_unknown_names(reader, [*space.names, *cases[0].given])
    with at(block.place_of("retry")):
        retry = parse_retry(keys.retry)
    with at(block.place_of("queue")):
        queue = None if keys.queue is None else _queue(keys.queue, keys.detach, code)
    with at(block.place_of("candidates")):
        candidates = None if keys.candidates is None else _candidates(keys.candidates, code, space)
    with at(block.place_of("start")):
        starts = space.starts(keys.start, candidates)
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
            latency=keys.latency,
            candidates=candidates,
            optimum=keys.optimum,
            log=keys.log,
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


def _queue(block: ConfigBlock, detach: bool, code: UserCode) -> Queue:
    own = validate(QueueKeys, block)
    if not (detach and code.wait_for):
        raise InputError(
            "this goes with 'detach: true', and with 'wait_for' for a job's last file. Add both."
        )
    if not re.compile(checked_pattern(own.id)).groups:
        raise InputError(
            r"'id' has no group. Put the job's id in brackets, as in 'Submitted batch job (\d+)'."
        )
    if own.cancel and not any("{id}" in word for word in own.cancel):
        raise InputError("'cancel' does not name the job. Write it as in [scancel, '{id}'].")
    if own.ended and not own.list_:
        raise InputError("'ended' is looked for in what 'list' prints. Add that command, or remove 'ended'.")
    ended = own.ended and checked_pattern(own.ended)
    return Queue(own.id, tuple(own.cancel or ()), tuple(own.list_ or ()), own.every, ended)


def _table_of(given: object, code: UserCode) -> tuple[str, Any]:
    """Returns a table's name and its path or DataFrame, from a config's file name or a Python argument."""
    if isinstance(given, str):
        return given, code.folder / with_home(given)
    return given.name if isinstance(given, Path) else "DataFrame", given


def _known(given: object, function: Function) -> Known | None:
    if given is None:
        return None
    from nrsa_cli.config.function.known import known_from_file, known_from_frame

    source, table = _table_of(given, function.code)
    read = known_from_file if isinstance(table, Path) else known_from_frame
    return Known(source, read(table, function))


def _candidates(given: object, code: UserCode, space: Space) -> Candidates:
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
