"""Says when a search may skip the loop. Every option that is not listed here needs the loop."""

from dataclasses import MISSING, fields, is_dataclass
from typing import Any

_ALLOWED = {
    "Cell": "function dimension instance method label params "
    "trials budget target target_error seed seed_is_exact",
    "Benchmark": "number alias bounds optimizer optimum optimum_per_axis family",
    "Function": "name code space goal starts max_failures",
    "UserCode": "folder python command files",
    "Goal": "objective maximize",
    "Space": "variables named",
    "Variable": "name low high step integer log choices ordered spellings resolution",
    "Pace": "",
}


def is_plain(*records: Any) -> bool:
    """Whether these dataclasses, and those within them, set nothing but what is allowed."""
    return all(_is_allowed(record, field) for record in records for field in fields(record))


def _is_allowed(record: Any, field: Any) -> bool:
    value = getattr(record, field.name)
    if field.name not in _ALLOWED.get(type(record).__name__, "").split():
        return bool(value == (field.default if field.default_factory is MISSING else field.default_factory()))
    if field.name == "variables":
        return is_plain(*value)
    return not is_dataclass(value) or is_plain(value)
