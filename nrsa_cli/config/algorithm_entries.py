"""Reads the entries under `algorithm`, and decides which of a config's keys set an entry's parameters."""

import itertools
import math
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nrsa_cli.algorithms.registry import (
    NON_REVISITING,
    OPTIONAL_GRID,
    SCHEME_NAMES,
    Algorithm,
    Parameter,
    find_algorithm,
    own_algorithm,
    parameter_name,
)
from nrsa_cli.common import limits, vocabulary
from nrsa_cli.common.code_loading import Inspection
from nrsa_cli.common.scalars import guess_type
from nrsa_cli.common.user_code import UserCode, python_code, with_files, with_home
from nrsa_cli.config.declarations import with_keys
from nrsa_cli.config.kinds import TEXTS, series, to_block, to_text
from nrsa_cli.config.places import ConfigBlock, PlacedError, at
from nrsa_cli.errors import InputError, caution, unknown
from nrsa_cli.workers.backend import BrokenCode
from nrsa_cli.workers.local import inspect_in_worker

_ENTRY_KEYS = ("name", "label", "python", "params")


@dataclass(frozen=True)
class AlgorithmEntry:
    """One competitor. `code` is set for a user's own."""

    algorithm: Algorithm
    label: str
    pinned: dict[str, Any] = field(default_factory=dict)  # neither `params` nor a sweep changes these
    code: UserCode | None = None
    version: str | None = None
    swept: dict[str, Any] = field(default_factory=dict)  # those of `pinned` from its own sweep

    @property
    def full_label(self) -> str:
        shown = ", ".join(f"{name}={_as_written(value)}" for name, value in self.swept.items())
        return f"{self.label} ({shown})" if shown else self.label

    @property
    def with_scheme(self) -> AlgorithmEntry:
        return replace(self, algorithm=self.algorithm.with_scheme)

    @property
    def defaults(self) -> dict[str, Any]:
        """The values where no key sets one. `solve` keeps its own defaults, so only `d` stands for it."""
        own = set(self.algorithm.own_names) - {OPTIONAL_GRID.name}
        return {name: value for name, value in self.algorithm.resolve({}).items() if name not in own}

    def named_by(self, keys: Collection[str]) -> dict[str, str]:
        """Returns the parameters that the keys name, each with its key."""
        own = self.algorithm.own_names
        found = {name: name for name in own if name in keys}  # only in their own letter case
        for name in (one.name for one in self.algorithm.parameters if one.name not in own):
            if spellings := [key for key in keys if parameter_name(key) == name and key not in own]:
                found[name] = name if name in spellings else spellings[-1]
        return found

    def reached_by(self, keys: Collection[str]) -> dict[str, str]:
        """Returns the parameters that the keys set, each with its key."""
        return {name: key for name, key in self.named_by(keys).items() if name not in self.pinned}

    def freed(self, keys: Collection[str]) -> AlgorithmEntry:
        """Returns the entry without its own values for these keys."""
        names = self.named_by(keys)
        pinned = {name: value for name, value in self.pinned.items() if name not in names}
        return replace(
            self, pinned=pinned, swept={name: pinned[name] for name in self.swept if name in pinned}
        )


def standard_spelling(key: str, entries: Collection[AlgorithmEntry]) -> str:
    """Spells a parameter's key. It stays as it was written if that matters to a user's algorithm."""
    own = {name for entry in entries for name in entry.algorithm.own_names}
    return key if own & {key, parameter_name(key)} else parameter_name(key)


class EntryReader:
    """Reads the entries of one config. Each user's algorithm is loaded once, in a worker process."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._inspections: dict[UserCode, Inspection] = {}

    def read(self, entry: object) -> list[AlgorithmEntry]:
        """Returns the entry, or one for each combination in its own `sweep`."""
        if not isinstance(entry, ConfigBlock):
            algorithm = find_algorithm(to_text(entry))
            return [AlgorithmEntry(algorithm, algorithm.name)]
        keys = with_keys(entry, lambda key: key.lower() if key.lower() in _ENTRY_KEYS else key)
        name, label, python = (_text(keys, key) for key in ("name", "label", "python"))
        given = _parameters_of(keys)
        if python:
            with at(keys.place_of("python")):
                code = python_code(self._folder, python)
            return _own_entries(code, self._inspection(code), label or name, given)
        if not name:
            raise PlacedError(f"{keys.place}: algorithm: the entry needs 'name', or 'python' for your own.")
        with at(keys.place_of("name")):
            algorithm = find_algorithm(name)
        given = with_keys(given, parameter_name)
        sweep = _sweep_of(_taken_from(given, ["sweep"], ()))
        return _entries(AlgorithmEntry(algorithm, label or algorithm.name), given, sweep)

    def _inspection(self, code: UserCode) -> Inspection:
        if code not in self._inspections:
            try:
                self._inspections[code] = inspect_in_worker(code)
            except BrokenCode as error:  # its trials will fail with the traceback
                caution(f"{code.entry} cannot be loaded, so its parameters are unknown: {error.fault.reason}")
                self._inspections[code] = Inspection((), ())
        return self._inspections[code]


def _text(block: ConfigBlock, key: str) -> str:
    with at(block.place_of(key)):
        return to_text(block[key]) if key in block else ""


def _parameters_of(keys: ConfigBlock) -> ConfigBlock:
    """Returns an entry's further keys, whether they stand in it or under its `params`."""
    given, nested = ConfigBlock(keys.place), keys.get("params")
    for source in [keys, nested] if isinstance(nested, ConfigBlock) else [keys]:
        for key, value in source.items():
            if key not in _ENTRY_KEYS or (key == "params" and not isinstance(value, ConfigBlock)):
                given.put(key, value, source.places[key])
    return given


def _taken_from(given: ConfigBlock, names: list[str], own: Collection[str]) -> ConfigBlock:
    """Moves these keys out of `given`, unless `solve` names them."""
    taken = ConfigBlock(given.place)
    for key in [key for key in given if key.lower() in names and key not in own]:
        taken.put(key.lower(), given.pop(key), given.places[key])
    return taken


def _sweep_of(options: ConfigBlock) -> ConfigBlock:
    with at(options.place_of("sweep")):
        return to_block(options["sweep"]) if options.get("sweep") else ConfigBlock(options.place)


def _own_entries(
    code: UserCode, inspection: Inspection, label: str, given: ConfigBlock
) -> list[AlgorithmEntry]:
    named = [name for name in inspection.parameters if name.lower() not in vocabulary.RESERVED]
    options = _taken_from(given, ["sweep", "files", "version"], named)
    sweep = _sweep_of(options)
    with at(options.place_of("files")):
        listed = TEXTS.from_config(options["files"]) if "files" in options else []
        code = with_files(code, [*map(with_home, listed)], inspection.files)
    written = []
    for block in (given, sweep):
        for key in (key for key in block if parameter_name(key) not in SCHEME_NAMES or key in named):
            if key.lower() in vocabulary.RESERVED or not key.isidentifier():
                raise PlacedError(f"{block.place_of(key)}: this cannot be a parameter's name. Rename it.")
            if not (inspection.takes_others or key in named):
                with at(block.place_of(key)):
                    raise unknown(
                        "parameter", key, named, f"{code.entry} takes: {', '.join(named) or 'none'}."
                    )
            written.append(key)
    parameters = tuple(Parameter(name, None, _plain, "") for name in dict.fromkeys([*written, *named]))
    algorithm = own_algorithm(Path(code.entry).name, parameters)
    function, version = code.entry.rpartition(":")[2], _text(options, "version") or None
    return _entries(AlgorithmEntry(algorithm, label or function, {}, code, version), given, sweep)


def _plain(value: object) -> object:
    if isinstance(value, list | dict):
        raise InputError("expected a number, text, true or false.")
    return guess_type(value)


def _entries(entry: AlgorithmEntry, given: ConfigBlock, sweep: ConfigBlock) -> list[AlgorithmEntry]:
    """Pins the given values, and those of each combination in the sweep, which the label then shows."""
    if NON_REVISITING in map(parameter_name, [*given, *sweep]):
        entry = entry.with_scheme
    pinned: dict[str, Any] = {}
    choices: dict[str, list[Any]] = {}
    for key, value in given.items():
        with at(given.places[key]):
            pinned.update([entry.algorithm.checked(key, value)])
    for key in sweep:
        with at(sweep.place_of(key)):
            settings = [entry.algorithm.checked(key, value) for value in series(sweep[key])]
            name = settings[0][0]
            if name in pinned or name in choices:
                raise InputError("the entry sets this twice. Keep it in the sweep alone.")
            choices[name] = list(dict.fromkeys(value for _, value in settings))
    if math.prod(map(len, choices.values())) > limits.CELLS:
        raise PlacedError(f"{sweep.place}: the sweep has over {limits.CELLS:,} combinations. Use fewer.")
    swept = [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]
    return [replace(entry, pinned=pinned | one, swept=one) for one in swept]


def _as_written(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
