"""Fills a simulator's input file with a point's values, in Jinja2's sandbox.

Jinja2 sees only the template's own tags. All the text between them reaches it as data, so a simulator's
braces, `{#`, `%` and line ends come out as they went in.
"""

import codecs
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jinja2 import StrictUndefined, TemplateSyntaxError, meta
from jinja2.sandbox import SandboxedEnvironment

from nrsa_cli.common.text import encoding_of
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.functions.arguments import Written

_RAW = r"\{%\s*raw\s*%\}(?P<raw>.*?)\{%\s*endraw\s*%\}"
_STATEMENT = r"\{%[-+]?\s*(?:if|elif|else|endif|for|endfor|set|endset)\b[^\n]*?%\}"
_EXPRESSION = r"\{\{(?P<expression>(?:'[^'\n]*'|\"[^\"\n]*\"|[^{}'\"\n])*)\}\}"
_TAG = re.compile(f"{_RAW}|{_STATEMENT}|{_EXPRESSION}", re.DOTALL)
_ONLY_NUMBERS = re.compile(r"[\s,;.+-]*(\d[\d.]*([eEdD][+-]?\d+)?[\s,;.+-]*)*+")  # a nested array: {{1, 2}}
_UNCLOSED = re.compile(r"\{\{\s*([^\W\d]\w*)(?![^{}\n]*\}\s*,)")
_TEXTS = "_nrsa_text"
_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}


class _TypedInt(int):
    text: str

    def __str__(self) -> str:
        return self.text


class _TypedFloat(float):
    text: str

    def __str__(self) -> str:
        return self.text


def _for_template(written: Written) -> Any:
    """A number takes part in sums, and by itself stands as it was typed."""
    if isinstance(written.value, bool) or not isinstance(written.value, int | float):
        return written.value
    number = _TypedInt(written.value) if isinstance(written.value, int) else _TypedFloat(written.value)
    number.text = written.text
    return number


def _finalize(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


class Template:
    """`names` are the variables that it may use, and `used` those that it does."""

    def __init__(self, path: Path, names: Collection[str]) -> None:
        self.name, content = path.name, path.read_bytes()
        marked = (encoding for mark, encoding in _BY_MARK.items() if content.startswith(mark))
        self._encoding = next(marked, None) or encoding_of(content)  # a mark stays, as the first character
        self._texts: list[str] = []
        environment = SandboxedEnvironment(
            undefined=StrictUndefined, finalize=_finalize, keep_trailing_newline=True
        )
        try:
            source = self._source(content.decode(self._encoding, "surrogateescape"), names)
            self.used = meta.find_undeclared_variables(environment.parse(source)) - {_TEXTS}
            self._template = environment.from_string(source)
        except TemplateSyntaxError as error:
            raise InputError(f"{self.name}, line {error.lineno}: broken template: {error.message}") from None
        except UnicodeError:
            raise InputError(f"{self.name} is not text in a known encoding. Save it as UTF-8.") from None
        for name in sorted(self.used - set(names)):
            remedy = "Use a variable's name, or put the braces between {% raw %} and {% endraw %}."
            raise InputError(f"{self.name}: {unknown('name', name, names, remedy)}")

    def _source(self, text: str, names: Collection[str]) -> str:
        parts, position = [], 0
        for tag in _TAG.finditer(text):
            if tag["expression"] is not None and _ONLY_NUMBERS.fullmatch(tag["expression"]):
                continue
            self._refuse_unclosed(text, position, tag.start(), names)
            parts.append(self._literal(text[position : tag.start()]))
            parts.append(tag[0] if tag["raw"] is None else self._literal(tag["raw"]))
            position = tag.end()
        self._refuse_unclosed(text, position, len(text), names)
        return "".join([*parts, self._literal(text[position:])])

    def _literal(self, text: str) -> str:
        self._texts.append(text)
        line_ends = "\n" * text.count("\n")  # so that errors name the template's own lines
        return f"{{{{ {_TEXTS}[{len(self._texts) - 1}]{line_ends} }}}}"

    def _refuse_unclosed(self, text: str, start: int, end: int, names: Collection[str]) -> None:
        for match in _UNCLOSED.finditer(text, start, end):
            if match[1] in names:
                line = text.count("\n", 0, match.start()) + 1
                raise InputError(f"{self.name}, line {line}: '{match[0]}' is not closed. Add '}}}}'.")

    def fill(self, values: Mapping[str, Written]) -> bytes:
        context = {name: _for_template(written) for name, written in values.items()}
        return self._template.render(context | {_TEXTS: self._texts}).encode(
            self._encoding, "surrogateescape"
        )
