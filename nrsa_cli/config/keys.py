"""The keys of a config. Each is declared here once, for YAML, the JSON Schema, and Python's arguments."""

from collections.abc import Sequence
from dataclasses import MISSING, dataclass
from typing import Any

from nrsa_cli.algorithms.registry import ALGORITHMS
from nrsa_cli.common import limits, shapes
from nrsa_cli.common.scalars import Amount
from nrsa_cli.common.shapes import ANY, KeyDescription, any_of, by_name, defined, list_of, one_or_more
from nrsa_cli.common.vocabulary import KEEP_ALL, KEEP_BEST, KEEP_NONE
from nrsa_cli.config import kinds
from nrsa_cli.config.declarations import MINIMIZE, OPTIMIZER, Keys, Kind, declare
from nrsa_cli.config.goal_keys import parse_direction
from nrsa_cli.config.kinds import COMMAND, FLAG, NAME, TEXT, TEXTS, TIME, entries, mapping, whole, wholes
from nrsa_cli.config.places import ConfigBlock
from nrsa_cli.errors import InputError
from nrsa_cli.problems.goal import MEAN, SUM, WORST
from nrsa_cli.problems.values import MAX_FAILURES

_BOTH, _LOOP = (MINIMIZE, OPTIMIZER), (MINIMIZE,)  # the second is for keys that say how calls are made
_SIDE = shapes.one_of("min", "max", "minimize", "maximize")
_LIMIT = defined("constraint")
_METHOD = shapes.one_of(*ALGORITHMS)
_ALGORITHM = any_of(_METHOD, defined("algorithm"))
CONSTRAINT_KEYS = {
    "min": KeyDescription(shapes.NUMBER, "The least value that the output may have."),
    "max": KeyDescription(shapes.NUMBER, "The greatest value that the output may have."),
    "equals": KeyDescription(shapes.NUMBER, "The value that the output must have, for an equality."),
    "within": KeyDescription(
        shapes.AMOUNT, "The tolerance of an equality: an amount, or a share such as 0.5%."
    ),
}
ALGORITHM_KEYS = {
    "name": KeyDescription(_METHOD, "A name from 'nrsa list'."),
    "label": KeyDescription(shapes.WORD, "The algorithm's name in tables."),
    "python": KeyDescription(shapes.TEXT, "Your own algorithm, as file.py:solve."),
    "sweep": KeyDescription(
        by_name(ANY), "Parameters to vary. Each combination competes under its own label."
    ),
    "files": KeyDescription(
        TEXTS.shape, "Further files and folders whose edits make your algorithm a new one."
    ),
    "version": KeyDescription(
        shapes.WORD, "While this stays the same, trials are reused even if the code changes."
    ),
}
_OUTPUTS = Kind(by_name(any_of(shapes.TEXT, defined("output"))), kinds.to_block, kinds.as_formulas)
_ENVIRONMENT = mapping(shapes.WORD)
_GROUPS = Kind(one_or_more(defined("group")), lambda value: list(map(kinds.to_block, kinds.listed(value))))


@dataclass(frozen=True, kw_only=True)
class GroupKeys(Keys):
    function: Sequence[object] = declare(
        entries(any_of(shapes.TEXT, defined("function"))),
        "A test function or a suite from 'nrsa list', or your own. A list gives several.",
        (),
    )
    dimension: list[int] | None = declare(
        wholes(limits.DIMENSION), "The number of variables, unless the function fixes it."
    )
    instance: list[int] | None = declare(
        wholes(limits.INSTANCE),
        "The variants of a BBOB, shifted or off-grid function, 1 by default. Each gets all the trials.",
    )
    algorithm: Sequence[object] = declare(
        entries(_ALGORITHM),
        "An algorithm's name, or a mapping of name, label and parameters. A list gives several.",
        ("nrsa",),
    )
    trials: int = declare(
        whole(1, limits.TRIALS),
        "The number of searches for each algorithm and problem, each with its own seed.",
        1,
    )
    budget: int = declare(whole(1, limits.BUDGET), "The most points that one trial may evaluate.", 40_001)
    budget_per_dimension: list[int] | None = declare(
        wholes(limits.BUDGET // limits.DIMENSION),
        "In place of budget: this many points for each variable. Each value gets its own tables.",
    )
    target: float | None = declare(kinds.NUMBER, "A trial stops at a value that is this good.")
    target_error: float | None = declare(
        kinds.DISTANCE, "A trial stops when it is this near to the function's optimum. Use it on BBOB."
    )
    parallel: int = declare(whole(1, limits.WORKERS), "How many calls of one trial run at the same time.", 1)
    time_limit: float | None = declare(TIME, "A trial starts no call after it has run this long, such as 2h.")
    patience: int | None = declare(
        whole(1, limits.BUDGET), "A trial stops after this many points without an improvement."
    )
    min_gain: Amount | None = declare(
        kinds.AMOUNT, "The least improvement that counts for patience: an amount, or a share such as 0.5%."
    )
    seed: int = declare(whole(0, limits.SEED), "The seed from which each trial's is derived.", 0)
    trace: bool = declare(FLAG, "Record every point, for the paper's Figs. 2 to 4.", False)
    params: ConfigBlock | None = declare(
        mapping(ANY), "Algorithms' parameters. Each goes to the algorithms that have it."
    )
    sweep: ConfigBlock | None = declare(
        mapping(ANY), "Parameters to vary, each with a list of values or {from, to, step}."
    )

    @classmethod
    def misplaced(cls, name: str) -> InputError | None:
        if name in FunctionKeys.declared():
            return InputError(f"the key '{name}' belongs to your function. Indent it under 'function'.")
        return None


@dataclass(frozen=True, kw_only=True)
class ConfigKeys(GroupKeys):
    name: str | None = declare(
        NAME, "The name of the experiment's folder. By default it is the config file's stem."
    )
    paper_table: str | None = declare(
        TEXT, "The paper's table that reports compare with: II, III, IV (or VI), V, VII, II-ASA or II-NRSA."
    )
    groups: Sequence[ConfigBlock] = declare(
        _GROUPS,
        "Entries that are each run with the other keys as defaults. Their params and sweep are merged.",
        (),
    )


@dataclass(frozen=True, kw_only=True)
class FunctionKeys(Keys):
    name: str | None = declare(NAME, "The function's name in tables and in the log.")

    # What is called
    python: str | None = declare(
        TEXT, "The Python function to call, as file.py:function or package.module:function."
    )
    command: list[str] | None = declare(
        COMMAND, "The program to call, with its arguments. {name} stands for a variable's value."
    )
    steps: list[object] | None = declare(
        entries(any_of(COMMAND.shape, defined("step"))),
        "In place of command: several commands, which run in order in one work folder.",
    )
    stdin: str | None = declare(TEXT, "A file in the work folder that becomes the standard input.")
    cwd: str | None = declare(TEXT, "The subfolder in which the command, or every step, runs.")
    env: ConfigBlock | None = declare(
        _ENVIRONMENT, "Environment variables for the command, or for every step."
    )
    wait_for: str | None = declare(TEXT, "The call ends only when this file exists.")
    latency: float | None = declare(
        kinds.DELAY, "How late a file may appear on a shared disk. After 'wait_for' it is 70s by default."
    )
    files: list[str] | None = declare(TEXTS, "Files and folders that are copied into each work folder.")
    links: list[str] | None = declare(
        TEXTS, "Files and folders that are linked into each work folder, and must not be written to."
    )
    templates: ConfigBlock | None = declare(
        mapping(shapes.TEXT), "The input files to write for each call, each with its Jinja2 template."
    )
    keep: str | None = declare(
        kinds.word(KEEP_NONE, KEEP_BEST, KEEP_ALL),
        "Which work folders are kept. By default, those of the best design and the latest failures.",
    )
    detach: bool = declare(
        FLAG, "Calls keep running when nrsa ends, and the next run collects their results.", False
    )
    queue: ConfigBlock | None = declare(
        Kind(defined("queue"), kinds.to_block), "How to cancel and list the jobs of a batch queue."
    )

    # Where it is called
    variables: ConfigBlock | None = declare(
        mapping(any_of(defined("variable"), list_of(ANY), shapes.WORD)),
        "The design variables by name, each with a range, a list of choices, or one fixed value.",
    )
    bounds: list[Any] | None = declare(
        Kind(list_of(ANY), kinds.listed),
        "In place of variables: [low, high], or such a pair for each axis. Python then gets one array.",
    )
    resolution: float | None = declare(
        kinds.SHARE, "How finely a real variable is worth setting, such as 0.1% of its range.", None, _BOTH
    )
    rules: object = declare(
        Kind(one_or_more(shapes.TEXT)),
        "Constraints on the variables alone, such as inner < outer. No call breaks one.",
        None,
        _BOTH,
    )
    candidates: object = declare(
        Kind(shapes.TEXT, kinds.to_text, kinds.as_table),
        "The only points that may be tried, as a table with a column for each variable.",
        None,
        _BOTH,
    )
    start: object = declare(
        Kind({"type": ["object", "array", "number"]}),
        "The first point, or a list of points. Each is moved to the nearest allowed values.",
        None,
        _BOTH,
    )
    cases: ConfigBlock | None = declare(
        mapping(by_name(ANY)),
        "Load cases or scenarios by name, each with its values. Each point is called once in each.",
        None,
        _BOTH,
    )
    levels: ConfigBlock | None = declare(
        mapping(defined("level")),
        "Two to four fidelities of the function, from the cheapest to the true one, each with its values.",
        None,
        _LOOP,
    )

    # How a call is read
    outputs: ConfigBlock | None = declare(
        _OUTPUTS,
        "The results by name, each with a pattern, another place to read it from, or a formula.",
        None,
        _BOTH,
    )
    fail_on: object = declare(
        Kind(one_or_more(any_of(shapes.TEXT, defined("fail_on")))),
        "Signs that a call has failed, such as {formula: cost >= 1e10}.",
        None,
        _BOTH,
    )
    timeout: float | None = declare(TIME, "A call that takes longer is ended, and counts as failed.")
    retry: object = declare(
        Kind(any_of(shapes.NUMBER, defined("retry"))),
        "Repeat a call after a transient failure, as in {times: 3, wait: 30s, matching: licence}.",
        None,
        _LOOP,
    )
    max_failures: int = declare(
        whole(1, limits.BUDGET),
        "A trial gives up if this many calls fail before any gives a value.",
        MAX_FAILURES,
        _LOOP,
    )

    # What is wanted
    objective: str | None = declare(TEXT, "The output to minimize.", None, _BOTH)
    maximize: bool = declare(FLAG, "Maximize the objective in place of minimizing it.", False, _BOTH)
    direction: bool | None = declare(Kind(_SIDE, parse_direction), "Another way to write 'maximize'.")
    optimum: float | None = declare(
        kinds.NUMBER,
        "The best value, if it is known. It gives the column 'error', and allows 'target_error'.",
    )
    constraints: ConfigBlock | None = declare(
        mapping(_LIMIT), "Limits on outputs, such as {stress: {max: 250}}.", None, _BOTH
    )
    objectives: object = declare(
        Kind(by_name(_SIDE)),
        "Two to four outputs whose Pareto front is wanted, such as {mass: min, gain: max}.",
        None,
        _BOTH,
    )
    fit: object = declare(
        Kind(one_or_more(defined("fit"))),
        "Calibration: measurements that outputs are to match, by least squares.",
        None,
        _BOTH,
    )
    residuals: str | None = declare(
        NAME._replace(shape=any_of(shapes.TEXT, shapes.FLAG)),
        "For least squares: the output that holds the residuals, or true if the function returns them.",
        None,
        _BOTH,
    )
    noisy: bool = declare(
        FLAG,
        "The function is stochastic, and its mean is optimized. Each call is offered a seed.",
        False,
        _BOTH,
    )
    combine: str | None = declare(
        TEXT._replace(shape=shapes.one_of(WORST, MEAN, SUM)),
        "How the cases' values become one objective: worst (the default), mean or sum.",
        None,
        _BOTH,
    )

    # What is used again
    log: bool = declare(
        FLAG, "With false, a cheap Python function runs as a test function, and no call is stored.", True
    )
    known: object = declare(
        Kind(shapes.TEXT, kinds.to_text, kinds.as_table),
        "Results from elsewhere, as a CSV file, a workbook or in Python a DataFrame. They cost no budget.",
        None,
        _BOTH,
    )
    warm_start: bool = declare(
        FLAG, "Begin from all the calls of this function that the log holds.", False, _LOOP
    )
    deterministic: bool = declare(
        FLAG,
        "The same input always gives the same result, so trials and algorithms share their calls.",
        False,
    )
    version: str | None = declare(
        NAME, "While this stays the same, logged results are reused even if the code changes.", None, _LOOP
    )

    @classmethod
    def misplaced(cls, name: str) -> InputError | None:
        if name in GroupKeys.declared():
            return InputError(f"the key '{name}' does not belong under 'function'. Put it beside 'function'.")
        if name in ("minimize", "minimise", "goal", "sense"):
            return InputError(
                f"unknown key '{name}'. Name the output under 'objective', and add 'maximize: true' "
                "if need be."
            )
        return None


@dataclass(frozen=True, kw_only=True)
class OutputKeys(Keys):
    file: str | None = declare(
        TEXT, "A file in the work folder to read in place of standard output. It may hold *."
    )
    pattern: object = declare(Kind(shapes.TEXT), "A regular expression whose first group is the value.")
    key: str | None = declare(TEXT, "The path of a value in JSON, such as band.low.")
    xpath: object = declare(Kind(shapes.TEXT), "The path of a value in XML, such as .//trip/@delay.")
    column: object = declare(Kind(shapes.WORD), "A table's column, by its heading or its number from 1.")
    after: object = declare(
        Kind(shapes.TEXT), "The table or the pattern is looked for after the last match of this."
    )
    all: bool = declare(FLAG, "Join every match, or every table, into one curve.", False)
    until: object = declare(Kind(shapes.TEXT), "The table ends at the first line that matches this.")
    skip: object = declare(Kind(shapes.TEXT), "Lines that match this are left out of the table.")
    gaps: bool = declare(FLAG, "Leave out the column's empty cells.", False)
    decimal: str | None = declare(
        kinds.word(".", ","), "The decimal mark, if a number such as 1,234 is ambiguous."
    )
    dates: str | None = declare(kinds.DATE_ORDER, "Which comes first in a date such as 03/04/2024.")
    year: int | None = declare(kinds.YEAR, "The year of dates that have none.")
    formula: object = declare(Kind(shapes.WORD), "Computes the output from variables and other outputs.")


@dataclass(frozen=True, kw_only=True)
class QueueKeys(Keys):
    id: str = declare(TEXT, "A pattern whose group is the job's id, in what the command printed.", MISSING)
    cancel: list[str] | None = declare(COMMAND, "The command that ends a job. {id} stands for its id.")
    list_: list[str] | None = declare(COMMAND, "A command that prints the ids of the jobs that wait or run.")
    ended: str | None = declare(TEXT, "A pattern for the line of a job that is listed, but has ended.")
    every: float = declare(TIME, "The time between two runs of that command.", 30.0)


@dataclass(frozen=True, kw_only=True)
class StepKeys(Keys):
    command: list[str] = declare(COMMAND, "A program and its arguments.", MISSING)
    stdin: str | None = declare(TEXT, "A file in the work folder that becomes the standard input.")
    cwd: str | None = declare(TEXT, "The subfolder of the work folder in which it runs.")
    env: ConfigBlock | None = declare(_ENVIRONMENT, "Environment variables, such as {OMP_NUM_THREADS: 4}.")
    timeout: float | None = declare(TIME, "A step that takes longer is ended, and its call fails.")
