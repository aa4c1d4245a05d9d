"""Reads text in the encodings that people really save, and makes text safe to show.

`read_text` is for a user's files, and may refuse one. `program_text` is for a program's output, and guesses
its code page: any bytes can be decoded in either page, but make sense in only one.
"""

import codecs
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from nrsa_cli.common.files import in_use
from nrsa_cli.common.system import host
from nrsa_cli.errors import InputError

_LETTER = r"[^\W\d_²³¹¼½¾]"
_BOXES = "\u2500-\u25a0"
_SIGNS = "¡-¯´¶¸-¿×÷ƒˆ˜‚„†‡‰‹›⌐⌠⌡∙∞∩≡₧" + _BOXES
_ACCENTED = "À-ÖØ-öø-ɏ"
_ODDITIES = re.compile(
    "|".join(
        [
            "õ(?!e)|þ",  # rare letters, where another page has common ones: "Lõnge"
            f"(?<![{_BOXES}])[{_BOXES}](?![{_BOXES}])",  # a lone piece of a frame: "25 ░C"
            f"(?<={_LETTER})[{_SIGNS}]|[{_SIGNS}](?={_LETTER})",  # a sign in a word: "L„nge"
            "(?<=[a-z])[°±²³µ≤≥√≈”“](?=[a-z])",  # "Gr”sse"
            "(?<=[a-z])[À-ÖØ-ÞΑ-ωА-Я]|[Α-ω](?=[a-z]{2})",  # a capital or Greek in a word: "LΣnge"
            rf"(?<!{_LETTER})(?:[{_ACCENTED}][A-Za-z]?|[A-Za-z][{_ACCENTED}])(?!{_LETTER})",  # "25 øC", "mý"
            rf"([{_ACCENTED}])\1\1",  # a frame taken for letters: "ÄÄÄ"
        ]
    )
)
_LINES_TO_JUDGE = 200

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
FLAG_WORDS = {"true": True, "wahr": True, "vrai": True, "false": False, "falsch": False, "faux": False}
_COLOURS = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|\([A-Z]|\][^\x07\x1b]*(\x07|\x1b\\))")
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def read_text(path: Path, limit: int | None = None) -> str:
    """Reads UTF-8, UTF-16, UTF-32 or Windows-1252, with any byte order mark and any line endings."""
    try:
        with path.open("rb") as file:
            content = file.read(-1 if limit is None else limit + 1)
    except OSError as error:
        raise in_use(error) or InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path."
        ) from None
    if limit is not None and len(content) > limit:
        raise InputError(f"{path}: the file is past the limit of {limit:,} bytes. Split it.")
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                _warn_of_guessed_encoding(path, content)
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: this is not a text file in a known encoding. Save it as UTF-8 text.")


def _warn_of_guessed_encoding(path: Path, content: bytes) -> None:
    as_utf8 = content.decode(errors="replace")
    line, invalid = as_utf8.count("\n", 0, as_utf8.index("\ufffd")) + 1, as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 2 * invalid:
        raise InputError(f"{path}, line {line}: a stray byte in UTF-8 text. Type that character again.")
    guess = f"{path} is not UTF-8, so it is read as Windows-1252."
    warnings.warn(f"{guess} If line {line} comes out wrong, save it as UTF-8.", UnicodeWarning, stacklevel=1)


def encoding_of(content: bytes) -> str:
    """Returns the first likely encoding that fits, for text that cannot be refused."""
    *preferred, fallback = _likely_encodings(content)
    for encoding in preferred:
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return fallback


def program_text(content: bytes, is_printed: bool = True) -> str:
    """Decodes what a program printed or wrote, without colour codes and with plain line ends."""
    encoding = encoding_of(content)
    if encoding == "cp1252" and "\N{MINUS SIGN}".encode() in content:  # UTF-8 with a stray byte
        encoding = "utf-8"
    elif encoding == "cp1252":
        encoding = likeliest_page(content, host.code_pages(is_printed))
    text = content.decode(encoding, errors="replace").replace("\ufeff", "")
    text = _COLOURS.sub("", text) if "\x1b" in text else text
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def likeliest_page(content: bytes, pages: Sequence[str]) -> str:
    """Returns the page in which the text shows the fewest oddities. A tie goes to the first."""
    if len(pages) == 1:
        return pages[0]
    telling = [line[:1000] for line in content.splitlines() if not line.isascii()]
    sample = b"\n".join(telling[-_LINES_TO_JUDGE:])

    def oddness(page: str) -> tuple[bool, int]:
        text = sample.decode(page, "replace")
        return "\ufffd" in text, len(_ODDITIES.findall(text))  # an undefined byte weighs most

    return min(pages, key=oddness)


def _likely_encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    if b"\0" in content[:2]:
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


def printable(text: str) -> str:
    """Replaces the control characters that would spoil a file or steer a terminal."""
    return _CONTROLS.sub("\ufffd", _COLOURS.sub("", text).replace("\r\n", "\n"))


def defuse(text: str) -> str:
    """Prefixes an apostrophe where a spreadsheet would run a CSV field as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def restore(field: str) -> str:
    """Undoes `defuse`."""
    return field[1:] if field.startswith("'") and field[1:].startswith(_FORMULA_STARTS) else field


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
