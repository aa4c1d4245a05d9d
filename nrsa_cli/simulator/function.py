"""A user's function as a config describes it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

from nrsa_cli.common.digests import digest
from nrsa_cli.common.formula import CONSTANTS, formula
from nrsa_cli.common.user_code import UserCode
from nrsa_cli.errors import InputError, caution
from nrsa_cli.problems.call import PRINTED, Call
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.known_results import KnownResults, Priors
from nrsa_cli.problems.space import Candidates, Space
from nrsa_cli.problems.values import FAILED, KILLED, LAST_LEVEL, MAX_FAILURES, OK, REFUSED, Evaluation, Values
from nrsa_cli.problems.variables import as_json, as_json_tree
from nrsa_cli.simulator.evaluator import CallSpec
from nrsa_cli.simulator.outputs import last_line
from nrsa_cli.simulator.placeholders import WrittenValue
from nrsa_cli.simulator.reader import LONE, Reader

# These keys of a description change no call.
READING_KEYS = ("outputs", "reading", "cases", "combine", "absolute")


@dataclass(frozen=True)
class Known:
    """Results from elsewhere. A trial's identity has only their `source`, and not their content."""

    source: str
    priors: KnownResults = field(compare=False, repr=False)


class Case(NamedTuple):
    """One of the conditions under which each point is called. A function without cases has ONLY_CASE.

    With levels, `given` holds the values of one level too.
    """

    name: str | None
    given: Mapping[str, WrittenValue]
    level: int = LAST_LEVEL

    @property
    def values(self) -> dict[str, Any]:
        return {name: written.value for name, written in self.given.items()}


ONLY_CASE = Case(None, {})


class Level(NamedTuple):
    """One fidelity of a simulator, such as a coarse mesh."""

    name: str
    given: Mapping[str, WrittenValue]
    cost: float | None = None  # as a share of the last level's; None if it is to be measured
    was: Any = None  # which earlier calls belong to this level: True, a revision, or the values that they had

    @property
    def values(self) -> dict[str, Any]:
        return {name: written.value for name, written in self.given.items()}

    @property
    def in_words(self) -> str:
        return ", ".join(f"{name} = {written.text}" for name, written in self.given.items())


def at_level(cases: tuple[Case, ...], levels: tuple[Level, ...], index: int) -> tuple[Case, ...]:
    if not levels:
        return cases
    level = LAST_LEVEL if index == len(levels) - 1 else index
    return tuple(Case(case.name, {**case.given, **levels[level].given}, level) for case in cases)


def variable_as_output(name: str) -> str:
    return (
        f"'{name}' is a variable, and no output. To optimize or constrain it, add outputs: "
        f"{{{name}_value: {{formula: {name}}}}}, and name that."
    )


class Retry(NamedTuple):
    times: int = 3
    wait: float = 0.0
    matching: str | None = None

    def applies_to(self, call: Call, evaluation: Evaluation) -> bool:
        """Whether a failed call matches the pattern, if there is one."""
        texts = evaluation.reason, call.detail, *(call.text or {}).values()
        return self.matching is None or any(re.search(self.matching, text or "", re.M) for text in texts)


class Queue(NamedTuple):
    """How to reach a job that a command has handed to a batch queue.

    In the commands, {id} stands for the job's id.
    """

    id: str  # a pattern for the job's id, in what the command printed
    cancel: tuple[str, ...] = ()
    list: tuple[str, ...] = ()  # prints the ids of the jobs that wait or run
    every: float = 30.0  # seconds between two such lists
    ended: str | None = None  # a pattern for the line of a listed job that has ended


@dataclass(frozen=True)
class Function:
    """All that is known of a user's function before its first call.

    `config/function/builder.py` builds it once, and it never changes. For each call, an `InputRenderer` makes
    the input from it, a worker gets its `call_spec`, and `evaluate` reads and judges what came back.

    The names of its fields, and of those of the records within it, are a stored format: manifests and pickles
    hold them.
    """

    name: str
    code: UserCode
    space: Space
    goal: Goal
    reader: Reader = field(default_factory=Reader)
    cases: tuple[Case, ...] = (ONLY_CASE,)  # at the last level
    timeout: float | None = None
    deterministic: bool = False
    version: str | None = None
    starts: tuple[Values, ...] = ()  # as they were written, since the keys of stored trials depend on that
    max_failures: int = MAX_FAILURES
    keep: str | None = None  # None if calls have no work folders
    warm_start: bool = False
    known: Known | None = None
    retry: Retry | None = None
    detach: bool = False
    queue: Queue | None = None
    candidates: Candidates | None = None
    withheld: tuple[str, ...] = ()  # the names of the cases' values that the code does not take
    levels: tuple[Level, ...] = ()  # from the cheapest to the true one
    latency: float | None = None  # how late a file may appear, if the config says so
    optimum: float | None = None  # the best value, if the user knows it
    log: bool = True

    def __post_init__(self) -> None:
        if self.goal.noisy and self.deterministic:
            raise InputError("a function cannot be both 'noisy' and 'deterministic'. Remove one.")
        if self.goal.noisy and "seed" in self.space.names:
            raise InputError("with 'noisy', nrsa gives each call its 'seed'. Remove that variable.")
        self._refuse_equal_levels()

    def _refuse_equal_levels(self) -> None:
        for level, other in combinations(self.levels, 2):
            if self._reaching_code(level.values) == self._reaching_code(other.values):
                raise InputError(
                    f"the levels '{level.name}' and '{other.name}' make the same call. Let them differ in a "
                    "value that the command, a template or the function's keywords use."
                )

    @property
    def priors(self) -> Priors:
        return Priors(self.known.priors if self.known else None)

    @property
    def start_points(self) -> tuple[Values, ...]:
        return tuple(map(self.space.typed, self.starts))

    @property
    def fixed_dimension(self) -> int:
        return len(self.space.variables)

    @property
    def call_spec(self) -> CallSpec:
        expects_curve = self.goal.residuals is not None
        reader, watched = self.reader, self.version is None
        output_files = tuple(dict.fromkeys(spec.file for spec in reader.rules if spec.file))
        return CallSpec(
            self.code, reader.files, self.timeout, watched, expects_curve, output_files, self.latency
        )

    def values_for_code(self, case: Case) -> dict[str, Any]:
        """Returns the case's values that reach the code. Only they can change what a call gives."""
        return self._reaching_code(case.values)

    def _reaching_code(self, values: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name not in self.withheld}

    def cases_at(self, level: int) -> tuple[Case, ...]:
        return at_level(self.cases, self.levels, level)

    @property
    def every_case(self) -> list[Case]:
        """Every case at every level, from the cheapest level on."""
        return [case for level in range(len(self.levels) or 1) for case in self.cases_at(level)]

    def case_at(self, name: str | None, level: int) -> Case | None:
        return next((case for case in self.cases_at(level) if case.name == name), None)

    def level_name(self, level: int) -> str | None:
        return self.levels[level].name if self.levels else None

    def level_named(self, name: str | None) -> int | None:
        """Returns the index of the level of this name, or None if there is none."""
        if name == self.level_name(LAST_LEVEL):
            return LAST_LEVEL
        return next((index for index, level in enumerate(self.levels) if level.name == name), None)

    @property
    def level_keys(self) -> set[str]:
        """The names of the values that the levels set."""
        return set(self.levels[0].given) if self.levels else set()

    def scope(self, values: Values, case: Case) -> dict[str, Any]:
        """Returns the names that formulas may use besides the outputs."""
        return dict(zip(self.space.names, values, strict=True)) | case.values

    @property
    def input_names(self) -> list[str]:
        """The names that have a value before a call: the variables, a case's values, and the seed."""
        return [*self.space.names, *self.cases[0].given, *(["seed"] if self.goal.noisy else [])]

    @property
    def input_formulas(self) -> dict[str, str]:
        """The formulas that need no result, each after those that it needs. A program may be given them."""
        found: dict[str, str] = {}
        given, outputs = [*self.space.names, *self.cases[0].given], self.reader.names
        known = {*given, *(name for name in CONSTANTS if name not in outputs)}
        for name, text in self.reader.formulas:
            needed = formula(text).names_among([*given, *outputs])
            if name not in self.input_names and all(one in known or one in found for one in needed):
                found[name] = text
        return found

    def judge(self, call: Call, values: Values, case: Case) -> Evaluation:
        """Reads and judges one call."""
        if self.reader.is_empty and not (call.text or call.read_by):
            return self.goal.judge(call.unread)
        return self.goal.judge(self.reader.read(call, self.scope(values, case), case.name))

    def read_and_judge(self, call: Call, values: Values, case: Case) -> tuple[Call, Evaluation]:
        """Reads a new call's text once.

        Returns the call with its outputs, for the log, and its evaluation.
        """
        read = self.reader.as_read(call) if call.text else call
        if read.status == OK and not self.reader.rules:
            self._warn_of_unread_names(read)
        return read, self.judge(read._replace(text=None), values, case)

    def _warn_of_unread_names(self, read: Call) -> None:
        """Warns of a name in the goal that is no output. Without output specs, only a call can show that."""
        lacking = [
            name for name in self.goal.needed if name not in (*self.reader.names, *(read.outputs or ()))
        ]
        for name in lacking:
            if name in self.space.names:
                caution(f"{self.name}: {variable_as_output(name)}")
            elif read.outputs is None and name == self.goal.objective and _is_unlabelled(read, name):
                caution(
                    f"{self.name}: nothing says where '{name}' stands, so the number in the last line is "
                    "taken for it. If that is right, remove 'objective'. If not, add it under 'outputs'."
                )

    def with_final_status(self, call: Call, was_killed_before: bool) -> Call:
        """Turns a kill or a refusal into a failure, if there is a sign that the point is at fault.

        A first kill may be the machine's fault, but not a second. `fail_on` may name a refusal.
        """
        is_named = call.status == REFUSED and any(
            check.fault_in(call.text or {})
            for check in self.reader.fail_on
            if check.pattern and not check.file
        )
        return (
            call._replace(status=FAILED)
            if is_named or (call.status == KILLED and was_killed_before)
            else call
        )

    def deserves_retry(self, retries: int, call: Call, evaluation: Evaluation) -> bool:
        """Whether a failed call is tried again, after `retries` earlier retries."""
        return (
            evaluation.status not in (OK, KILLED)
            and self.retry is not None
            and retries < self.retry.times
            and self.retry.applies_to(call, evaluation)
        )

    @property
    def case_values(self) -> dict[str, dict[str, Any]]:
        return {
            case.name: {name: as_json(value) for name, value in case.values.items()}
            for case in self.cases
            if case.name is not None
        }

    @property
    def description(self) -> dict[str, Any]:
        """All that can change a search's path, except the code.

        Later releases' keys appear only where set.
        """
        described = {
            "variables": [variable.description for variable in self.space.variables],
            "named": self.space.named,
            "deterministic": self.deterministic,
            "timeout": self.timeout,
            "start": self.starts[0] if self.starts else None,
            **self.goal.description,
        }
        used = self.reader.sources_of(self.goal.needed)
        derived = self.reader.derivation_of(used)
        optional = {
            "further_starts": self.starts[1:],
            "outputs": {rule.name: rule.signature for rule in self.reader.rules if rule.name in used},
            "reading": (derived or self.case_values) and digest([derived, self.case_values]),
            "rules": self.space.rules,
            "warm_start": self.warm_start,
            "known": self.known and self.known.source,
            # Rows may be added or removed without starting a new search.
            "candidates": self.candidates is not None,
            "levels": [as_json_tree([level.values, level.was]) for level in self.levels],
            "level_costs": [level.cost for level in self.levels[:-1]],
        }
        return described | {key: value for key, value in optional.items() if value}


def _is_unlabelled(call: Call, name: str) -> bool:
    """Whether a program has printed its one number without this name beside it."""
    line = last_line((call.text or {}).get(PRINTED) or "")
    return bool(line) and name != LONE and not re.search(rf"(?<!\w){re.escape(name)}(?!\w)", line, re.I)
