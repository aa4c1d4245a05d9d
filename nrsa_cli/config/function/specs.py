"""Reads cases, formulas, `fail_on` and `retry`, and checks their names."""

from collections.abc import Mapping, Sequence

from nrsa_cli.common import limits, shapes
from nrsa_cli.common.formula import formula
from nrsa_cli.common.formula_text import as_meant
from nrsa_cli.common.scalars import guess_type, to_int, to_seconds
from nrsa_cli.common.shapes import KeyDescription
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.values import whole_name
from nrsa_cli.problems.variable_specs import as_argument
from nrsa_cli.simulator.function import ONLY_CASE, Case, Retry
from nrsa_cli.simulator.outputs import checked_pattern
from nrsa_cli.simulator.placeholders import WrittenValue
from nrsa_cli.simulator.reader import FailOn, Reader
from nrsa_cli.simulator.work_folder import inside_name

FAIL_ON_KEYS = {
    "pattern": KeyDescription(shapes.TEXT, "A regular expression."),
    "unless": KeyDescription(shapes.TEXT, "A regular expression that a call which succeeds must match."),
    "file": KeyDescription(shapes.TEXT, "A file of the work folder, in place of what the command printed."),
    "formula": KeyDescription(shapes.WORD, "A comparison over variables and outputs."),
}
RETRY_KEYS = {
    "times": KeyDescription(shapes.NUMBER, "The most retries of one call."),
    "wait": KeyDescription(shapes.AMOUNT, "How long to wait first, such as 30s."),
    "matching": KeyDescription(shapes.TEXT, "Only failures whose text has this pattern."),
}


def parse_retry(spec: object) -> Retry | None:
    """Parses a number of times, or a mapping of RETRY_KEYS."""
    if spec is None:
        return None
    keys = spec if isinstance(spec, Mapping) else {"times": spec}
    for key in keys:
        if key not in RETRY_KEYS:
            raise unknown("key", key, RETRY_KEYS)
    wait, matching = keys.get("wait"), keys.get("matching")
    return Retry(
        to_int(keys.get("times", 3), 0, 1_000_000),
        0.0 if str(wait) in ("None", "0", "0.0", "0s") else to_seconds(wait),
        None if matching is None else checked_pattern(matching),
    )


def parse_cases(spec: object, variables: Sequence[str]) -> tuple[Case, ...]:
    if spec is None:
        return (ONLY_CASE,)
    if (
        not isinstance(spec, Mapping)
        or not spec
        or not all(isinstance(one, Mapping) for one in spec.values())
    ):
        raise InputError(
            "expected a name and values for each case, such as {down: {load: -1000}, side: {load: 400}}."
        )
    if len(spec) > limits.CASES:
        raise InputError(f"there are more cases than the limit of {limits.CASES:,}. Use fewer.")
    cases = tuple(
        Case(str(name), {str(k): written_value(v) for k, v in own.items()}) for name, own in spec.items()
    )
    for name in dict.fromkeys(name for case in cases for name in case.given):
        if name in variables:
            raise InputError(f"'{name}' is both a variable and a case's value. Rename one.")
        for case in (case for case in cases if name not in case.given):
            raise InputError(f"the case '{case.name}' has no '{name}'. Give every case the same names.")
    return cases


def written_value(given: object) -> WrittenValue:
    if isinstance(given, list):
        value: object = [written_value(item).value for item in given]
    elif isinstance(given, dict):
        value = {key: written_value(item).value for key, item in given.items()}
    else:
        value = guess_type(given)
    is_typed = isinstance(given, str) and not isinstance(value, bool)
    return WrittenValue(value, str(given) if is_typed else as_argument(value))


def checked_formula(text: object) -> str:
    if not isinstance(text, str) or not text.strip():
        raise InputError(
            "expected a formula, such as 'max(abs(uz))'. Put it in quotes if it begins with a bracket."
        )
    return formula(as_meant(str(text))).text


def parse_rules(spec: object) -> list[str]:
    rules = [] if spec is None else [spec] if isinstance(spec, str) else spec
    if not isinstance(rules, list | tuple):
        raise InputError("expected a list of formulas, such as ['a < b', 'a + b + c == 1'].")
    return list(map(checked_formula, rules))


def parse_fail_on(spec: object) -> tuple[FailOn, ...]:
    items = [] if spec is None else spec if isinstance(spec, list | tuple) else [spec]
    return tuple(map(_fail_on, items))


def _fail_on(spec: object) -> FailOn:
    if not isinstance(spec, Mapping):
        return FailOn(checked_pattern(spec))
    for key in spec:
        if key not in FAIL_ON_KEYS:
            raise unknown("key", key, FAIL_ON_KEYS)
    if spec.keys() == {"formula"}:
        return FailOn(formula=checked_formula(spec["formula"]))
    if "formula" in spec or spec.keys().isdisjoint({"pattern", "unless"}):
        raise InputError("give a 'formula', or else a 'pattern' or 'unless', with its 'file' if it has one.")
    patterns = {key: checked_pattern(spec[key]) for key in ("pattern", "unless") if key in spec}
    return FailOn(file=inside_name(str(spec["file"])) if "file" in spec else None, **patterns)


def refuse_for_python(reader: Reader) -> None:
    if any(not check.formula for check in reader.fail_on):
        raise InputError(
            "a pattern needs a command's text. For Python, write {formula: …}, or raise an error."
        )


def refuse_unknown_names(reader: Reader, given: Sequence[str]) -> None:
    """Checks the names in formulas and fits. `given` are the variables and a case's values.

    Without output specs, the outputs are not known before the first call, so nothing is checked.
    """
    if not reader.rules:
        return
    known = [*given, *reader.names]
    texts = [*reader.formulas, *(("fail_on", check.formula) for check in reader.fail_on if check.formula)]
    for name, text in texts:
        try:
            formula(text).refuse_unknown(known)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    for fit in reader.fits:
        for name in fit.needed:
            if {name, whole_name(name)}.isdisjoint(reader.names):
                raise InputError(f"fit: {unknown('output', name, reader.names)}")
