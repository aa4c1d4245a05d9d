"""The table `priors`. A set is one row of JSON, or if it is large, a row that names its blocks of columns."""

import itertools
import json
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from nrsa_cli.common.digests import content_digest
from nrsa_cli.problems.known_results import KnownResults, Priors
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import LAST_LEVEL, Evaluation, Observation, outputs_from_json, outputs_to_json
from nrsa_cli.problems.variables import Variable, as_json
from nrsa_cli.store.store import Store

IN_COLUMNS = "columns:"  # begins the digest of a large set
_BLOCK = 50_000  # results
_DIGESTS: WeakKeyDictionary[KnownResults, dict[bool, str]] = WeakKeyDictionary()


def _as_rows(priors: Iterable[Observation]) -> list[Any]:
    rows = []
    for prior in priors:
        result = prior.evaluation
        row = [
            prior.values,
            result.status,
            result.value,
            outputs_to_json(result.outputs),
            result.folder,
        ]
        if prior.level != LAST_LEVEL:
            row += [prior.is_exact, prior.level]
        elif not prior.is_exact:
            row.append(False)
        rows.append(row)
    return rows


def _from_rows(rows: list[Any], space: Space) -> Iterator[Observation]:
    for values, status, value, outputs, folder, *marks in rows:
        if (recognised := space.recognised(values)) is not None:
            evaluation = Evaluation(status, value, outputs=outputs_from_json(outputs), folder=folder)
            level = marks[1] if len(marks) > 1 else LAST_LEVEL
            yield Observation(recognised, evaluation, not marks or marks[0], level=level)


def _blocks(known: KnownResults) -> Iterator[bytes]:
    """Yields the blocks. Each has a line of JSON with the choice columns, and then the others as doubles."""
    for start in range(0, len(known), _BLOCK):
        columns = [column[start : start + _BLOCK] for column in (*known.variables, *known.outputs.values())]
        choices = json.dumps([c if isinstance(c, list) else None for c in columns], default=as_json)
        numbers = np.array([column for column in columns if not isinstance(column, list)], "<f8")
        yield choices.encode() + b"\n" + numbers.tobytes()


def _from_blocks(blocks: Iterable[bytes], outputs: list[str | None], space: Space) -> KnownResults:
    parts = []
    for block in blocks:
        line, _, doubles = block.partition(b"\n")
        choices = json.loads(line)
        numbers = iter(np.frombuffer(doubles, "<f8").reshape(choices.count(None), -1))
        parts.append([next(numbers) if column is None else column for column in choices])
    columns, count = list(zip(*parts, strict=True)), len(space.variables)
    variables = [
        _choices(variable, itertools.chain(*pieces)) if variable.choices else np.concatenate(pieces)
        for variable, pieces in zip(space.variables, columns, strict=False)
    ]
    return KnownResults(
        space, variables, dict(zip(outputs, map(np.concatenate, columns[count:]), strict=True))
    )


def _choices(variable: Variable, values: Iterable[Any]) -> list[Any]:
    @lru_cache(maxsize=None, typed=True)
    def choice(value: Any) -> Any:
        return value if (index := variable.index_of(value)) is None else variable.choices[index]

    return list(map(choice, values))


def _content(priors: Priors, in_columns: bool) -> bytes:
    if priors.known is None or not in_columns:
        return json.dumps(_as_rows([*(priors.known or ()), *priors.others]), default=as_json).encode()
    blocks = list(map(content_digest, _blocks(priors.known)))
    index = {"blocks": blocks, "outputs": list(priors.known.outputs), "rows": _as_rows(priors.others)}
    return json.dumps(index, default=as_json).encode()


def known_digest(known: KnownResults, in_columns: bool = True) -> str:
    digests = _DIGESTS.setdefault(known, {})
    if in_columns not in digests:
        prefix = IN_COLUMNS if in_columns else ""
        digests[in_columns] = prefix + content_digest(_content(Priors(known), in_columns))
    return digests[in_columns]


def store_priors(store: Store, priors: Priors, in_columns: bool) -> str:
    """Stores a set and returns its digest. Blocks are not compressed, since doubles hardly shrink."""
    content, sql = _content(priors, in_columns), "INSERT OR IGNORE INTO priors VALUES (?, ?)"
    digest = (IN_COLUMNS if in_columns else "") + content_digest(content)
    with store.transaction() as database:
        if priors.known and in_columns:
            for block in _blocks(priors.known):
                database.execute(sql, (content_digest(block), zlib.compress(block, 0)))
        database.execute(sql, (digest, zlib.compress(content, 1)))
    return digest


def stored_priors(store: Store, digest: str | None, space: Space) -> Priors:
    def content_of(digest: str) -> bytes:
        [(content,)] = store.query("SELECT content FROM priors WHERE digest = ?", (digest,))
        return zlib.decompress(content)

    stored = json.loads(content_of(digest)) if digest else []
    if isinstance(stored, list):
        return Priors(None, list(_from_rows(stored, space)))
    known = _from_blocks(map(content_of, stored["blocks"]), stored["outputs"], space)
    return Priors(known, list(_from_rows(stored["rows"], space)))
