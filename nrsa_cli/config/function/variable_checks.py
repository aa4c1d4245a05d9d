"""Notices variables in a config that are valid, but probably not what was meant."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nrsa_cli.common.scalars import Bare, guess_type, is_number, plain_number, to_float
from nrsa_cli.config.places import ConfigBlock, ConfigList
from nrsa_cli.errors import InputError, caution
from nrsa_cli.problems.variable_specs import standard_fields

_N = r"[+−-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_RANGE = re.compile(rf"({_N})\s*(?:[-–—:~…]|\.\.\.?|to|<=?\s*\w+\s*<=?)\s*({_N})(?:\s*:\s*({_N}))?")
_CALL = re.compile(rf"([\w.]*)\s*\(\s*({_N})\s*[,;]\s*({_N})\s*(?:[,;]\s*({_N})\s*)?\)")
_CHOICE_CALL = re.compile(r"(?:[\w.]*choices?|categorical)?\s*[(\[]+(.*?,.*?)[)\]]+", re.IGNORECASE)
_NUMBERS = re.compile(rf"{_N}(?:(?:\s*[,;|]\s*|\s+){_N})+")
_WORDS = re.compile(r"[\w.-]+(?:, +[\w.-]+)+")
_DATE = re.compile(r"\d{4}-\d\d|0\d:\d\d")
_QUANTITY = re.compile(
    rf"{_N}\s*(?:%|[a-zA-ZµμΩ°]{{1,4}})|{_N}\s*(?:/|\^|\*\*?)\s*(?:{_N}|pi)|0x[\da-fA-F]+|-?pi(/\d+)?"
)
_CURLY = re.compile("[“”„‘’«»].*[“”‘’«»]")
_ELLIPSES = {"..", "...", "…"}
_FLAG_WORDS = {"yes", "no", "on", "off"}
_SPECIAL_NUMBER = re.compile(r"[+-]?\.?(inf|infinity|nan)", re.IGNORECASE)


def check_variable(name: str, spec: object, place: str, for_command: bool) -> None:
    """Raises InputError for a sure mistake, and warns of a likely one."""
    choices = _choices_in(spec) if isinstance(spec, ConfigBlock) else spec
    if isinstance(choices, Bare):
        _refuse_disguised(name, choices)
    items = choices if isinstance(choices, list) else [choices]
    _refuse_ellipsis(name, items)
    if len(items) == 1 and isinstance(items[0], Bare) and _NUMBERS.fullmatch(items[0]):
        caution(f"{place}: {name}: '{items[0]}' is one choice. Write {_as_list(items[0])}, or use quotes.")
    if isinstance(choices, ConfigList) and choices.stray_comma:
        if len({repr(guess_type(item)) for item in items}) < len(items):
            raise InputError(choices.comma_advice)
        caution(f"{place}: {name}: {choices.comma_advice}")
    elif not isinstance(spec, ConfigBlock) and _looks_like_a_range(items):
        low, high = items
        caution(
            f"{place}: {name}: [{low}, {high}] is two choices. For a range, write "
            f"{{low: {low}, high: {high}}}; to keep the two, write {{choices: [{low}, {high}]}}."
        )
    texts = [item for item in items if isinstance(item, Bare) and isinstance(guess_type(item), str)]
    said = set()
    for text in texts:
        hint = _text_hint(text, for_command)
        if hint and hint.kind not in said:
            said.add(hint.kind)
            caution(f"{place}: {name}: {hint.words}")


def _choices_in(spec: ConfigBlock) -> object:
    try:
        return standard_fields(spec).get("choices", [])
    except InputError:  # parsing the variable gives the message
        return []


def _looks_like_a_range(items: Sequence[object]) -> bool:
    numbers = [guess_type(item) for item in items]
    if len(numbers) != 2 or not all(map(is_number, numbers)):
        return False
    low, high = map(to_float, numbers)
    are_neighbours = all(isinstance(number, int) for number in numbers) and low > 0 and high == low + 1
    return low < high and not are_neighbours


def _refuse_disguised(name: str, text: str) -> None:
    if plain_number(text) or _DATE.fullmatch(text):
        return
    if meant := _as_range(text) or _as_list(text):
        raise InputError(
            f"variable '{name}': '{text}' would be one fixed piece of text. Write {meant}, "
            "or put it in quotes if it is text."
        )


def _refuse_ellipsis(name: str, items: Sequence[object]) -> None:
    has_dots = any(isinstance(item, Bare) and item in _ELLIPSES for item in items)
    if has_dots and is_number(guess_type(items[0])):
        raise InputError(
            f"variable '{name}': the dots would be one more choice. List every value, or write a range "
            "with low, high and step."
        )


def _as_range(text: str) -> str | None:
    if match := _RANGE.fullmatch(text):
        low, high, step = (match[1], match[3], match[2]) if match[3] else (match[1], match[2], None)
        return f"{{low: {low}, high: {high}, step: {step}}}" if step else f"{{low: {low}, high: {high}}}"
    call = _CALL.fullmatch(text)
    if call is None or "choice" in call[1].lower() or (call[4] and not call[1]):
        return None
    function, keys = call[1].lower(), [f"low: {call[2]}", f"high: {call[3]}"]
    if "int" in function or function == "range":
        keys.append("type: int")
    if "log" in function:
        keys.append("log: true")
    if call[4] and "space" not in function:
        keys.append(f"step: {call[4]}")
    return f"{{{', '.join(keys)}}}"


def _as_list(text: str) -> str | None:
    if re.fullmatch(r"[+-]?\d+,\d+", text):
        return f"{text.replace(',', '.')} with a point in place of the comma, or [{text.replace(',', ', ')}]"
    if call := _CHOICE_CALL.fullmatch(text):
        return f"[{call[1]}]"
    if _NUMBERS.fullmatch(text) or _WORDS.fullmatch(text):
        return f"[{', '.join(re.split(r'[,;| ]+', text))}]"
    return None


class _Hint(NamedTuple):
    kind: str  # a variable gets at most one hint of each kind
    words: str


def _text_hint(text: str, for_command: bool) -> _Hint | None:
    if _CURLY.fullmatch(text):
        return _Hint(
            "quotes", f'the curly quotes are part of the text {text}. Use straight ones: "{text[1:-1]}".'
        )
    if _as_range(text) and not _DATE.fullmatch(text) and not for_command:
        return _Hint(
            "range", f"'{text}' is text. For a range, write {_as_range(text)}; for text, use quotes."
        )
    if for_command:  # a program gets text in any case, and may well read 4.7k or yes
        return None
    if text.lower() in _FLAG_WORDS:
        return _Hint(
            "flag", f"'{text}' is text, which Python takes for true. Write true or false, or use quotes."
        )
    if text in ("None", "NONE", "nil"):
        return _Hint("nothing", f"'{text}' is text. Write null for Python's None, or use quotes.")
    if _SPECIAL_NUMBER.fullmatch(text):
        return _Hint("special", f"'{text}' is text. Write a finite number or null, or use quotes.")
    if _QUANTITY.fullmatch(text):
        return _Hint("quantity", f"'{text}' reaches Python as text. Write a plain number, or use quotes.")
    return None
