"""Says what a study has run, for a reader who has only the report."""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from nrsa_cli.common.text import counted
from nrsa_cli.report.document import Answer, Verbatim
from nrsa_cli.simulator.function import Function
from nrsa_cli.study.sections.view import StudyView

_MOST_NAMED, _LONGEST = 12, 400


def what_was_run(study: StudyView) -> Answer:
    function = study.function
    parts = ["The calls were made by hand", ". "] if function.code.is_by_hand else []
    for words, items in (*_code(function), *_conditions(function), *_searches(study)):
        if items:
            parts += [f"{words} ", _listed(items), ". "]
    return Answer("What was run?", [*parts[:-1], "."])


def _listed(items: list[str]) -> Verbatim:
    more = f"; and {len(items) - _MOST_NAMED:,} more" if len(items) > _MOST_NAMED else ""
    shown = (item if len(item) <= _LONGEST else f"{item[:_LONGEST]}…" for item in items[:_MOST_NAMED])
    return Verbatim("; ".join(shown) + more)


def _distinct(items: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(items))


def _code(function: Function) -> Iterator[tuple[str, list[str]]]:
    code = function.code
    if code.python:
        yield "The Python function", [code.python.removeprefix("python:")]
    lines = [" ".join(shlex.quote(x) if " " in x or not x else x for x in s.command) for s in code.all_steps]
    yield "The steps" if len(lines) > 1 else "The command", lines
    yield "Templates:", [source for _, source in code.templates]
    # The values of `env` may be secret.
    yield "Set in its environment:", _distinct(name for step in code.steps for name, _ in step.env)


def _conditions(function: Function) -> Iterator[tuple[str, list[str]]]:
    cases = []
    for case in (case for case in function.cases if case.name is not None):
        values = (f"{name} = {x.text}" for name, x in case.given.items() if name not in function.level_keys)
        cases.append(f"{case.name} ({', '.join(values)})".removesuffix(" ()"))
    yield "Cases:", cases
    yield "Measurements:", _distinct(f"{fit.column} in {fit.source}" for fit in function.reader.fits)


def _searches(study: StudyView) -> Iterator[tuple[str, list[str]]]:
    groups = study.manifest.get("config", {}).get("groups", [])
    yield "Algorithm:", _distinct(_search(one) for one in groups if study.name in one.get("function", ()))
    version = study.manifest.get("versions", {}).get("nrsa")
    yield "The latest run used nrsa", [version] if version else []


def _search(group: Mapping[str, Any]) -> str:
    given = ", ".join(f"{name} = {x}" for name, x in group.get("params", {}).items() if x is not None)
    words = f"{group.get('algorithm')} ({given})".removesuffix(" ()")
    trials = f", in {counted(group['trials'], 'trial')}" if group.get("trials", 1) > 1 else ""
    return f"{words}, with the seed {group.get('seed')}{trials}"
