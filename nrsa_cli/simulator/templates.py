"""Fills a simulator's input file with a point's values, in Jinja2's sandbox.

Jinja2 sees only the template's own tags, and its lexer says where each ends. All the text between them
reaches it as data, so a simulator's braces, `{#`, `%` and line ends come out as they went in.
"""

import codecs
import re
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined, TemplateSyntaxError, meta, nodes
from jinja2.sandbox import SandboxedEnvironment

from nrsa_cli.common.formula import CONSTANTS, formula
from nrsa_cli.common.formula_functions import FUNCTIONS
from nrsa_cli.common.text import encoding_of
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.simulator.placeholders import WrittenValue, computed_value

_OPENING_BRACKET = {")": "(", "]": "["}
_WORDS = {"if", "else", "elif", "and", "or", "not", "in", "is"}
_AMBIGUOUS = "Jinja2 takes {} for {}, where a formula takes it for {}. Put in the brackets that you mean."
_SIGN = _AMBIGUOUS.format("-x**2", "(-x)**2", "-(x**2)")
_CHAIN = _AMBIGUOUS.format("a**b**c", "(a**b)**c", "a**(b**c)")

_OPENING = re.compile(r"\{\{|\{%[-+]?\s*(if|elif|else|endif|for|endfor|set|endset|raw)\b")
_CLOSINGS = ("variable_end", "block_end")
_LONGEST_TAG = 20_000
_FLAT = re.compile(r"\{\{('[^'\n]*'|\"[^\"\n]*\"|[^{}'\"\n])*\}\}")  # on one line, with no inner braces
_ONLY_NUMBERS = re.compile(r"\{\{[\s,;.+-]*(\d[\d.]*([eEdD][+-]?\d+)?[\s,;.+-]*)*+\}\}")  # a nested array
_UNCLOSED = re.compile(r"\{\{\s*([^\W\d]\w*)(?![^{}\n]*\}\s*,)")
_OWN_NAMES = re.compile(r"\{%[-+]?\s*(?:for|set)\s+([\w\s,]+)")
_WITH_FORMAT = re.compile(r"\{\{([^{}]+?)\s*:\s*([<>^+#]*\d*(?:\.\d+)?[dfFeEgGs]?)\s*\}\}")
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


def _for_template(written: WrittenValue) -> object:
    """Returns a value for Jinja2. A number works in arithmetic, and by itself prints as it was typed."""
    if isinstance(written.value, bool) or not isinstance(written.value, int | float):
        return written.value
    number = _TypedInt(written.value) if isinstance(written.value, int) else _TypedFloat(written.value)
    number.text = written.text
    return number


def _call(name: str, *operands: object) -> object:
    scope = {f"operand{number}": operand for number, operand in enumerate(operands)}
    return computed_value(formula(f"{name}({', '.join(scope)})")(scope)).value


_MATHEMATICS = {name: partial(_call, name) for name in FUNCTIONS} | CONSTANTS


def _called_functions(tree: nodes.Template) -> set[str]:
    """Returns the functions of formulas that are only ever called. A bare `angle` is a misspelt variable."""
    called = {id(call.node) for call in tree.find_all(nodes.Call)}
    return FUNCTIONS.keys() - {name.name for name in tree.find_all(nodes.Name) if id(name) not in called}


def _advice_on(error: TemplateSyntaxError, source: str) -> str | None:
    line = "".join(source.split("\n")[error.lineno - 1 :][:1])
    if not (found := _WITH_FORMAT.search(line)):
        return "write a power with **, as in x**2." if "char '^'" in str(error) else error.message
    meant = f"{{{{ '{{:{found[2]}}}'.format({found[1].strip()}) }}}}"
    return f"{found[0]} has a format as a command does. In a template, write {meant}."


class _Tag(NamedTuple):
    start: int
    end: int  # past the white space that a dash strips
    raw: str | None  # the content of a raw block


class Template:
    """A template. It may use `names` and `formulas`, and `used` are those that it does use.

    `has_new_tags` says that releases before 0.3 filled it differently, so that their calls do not hold.
    """

    def __init__(
        self, path: Path, names: Collection[str], hides_none: bool = False, formulas: Collection[str] = ()
    ) -> None:
        self.name, content = path.name, path.read_bytes()
        marked = (encoding for mark, encoding in _BY_MARK.items() if content.startswith(mark))
        self._encoding = next(marked, None) or encoding_of(content)  # a mark stays, as the first character
        self._texts: list[str] = []
        self._names, self._hides_none, self.has_new_tags = {*names, *formulas}, hides_none, False
        self._jinja = SandboxedEnvironment(
            undefined=StrictUndefined, finalize=self._finalize, keep_trailing_newline=True
        )
        source = ""
        try:
            source = self._source(content.decode(self._encoding, "surrogateescape"))
            tree = self._jinja.parse(source)
            self._template = self._jinja.from_string(_with_plain_names(self._jinja.parse(source)))
        except TemplateSyntaxError as error:
            what = _advice_on(error, source)
            raise InputError(f"{self.name}, line {error.lineno}: broken template: {what}") from None
        except UnicodeError:
            raise InputError(f"{self.name} is not text in a known encoding. Save it as UTF-8.") from None
        lines = ambiguous_powers(self._jinja, source)
        self.warnings = [f"{self.name}, line {line}: {what}" for line, what in lines]
        undeclared = meta.find_undeclared_variables(tree) - {_TEXTS}
        assigned = {name.name for name in tree.find_all(nodes.Name) if name.ctx == "store"}
        self._mathematics = {
            name: _MATHEMATICS[name] for name in (undeclared - assigned) & _MATHEMATICS.keys()
        }
        self._own = assigned.intersection(formulas)  # a name that the template sets is not the formula's
        self.used = (undeclared & self._names) - self._own
        for name in sorted(undeclared - self._names - assigned - CONSTANTS.keys() - _called_functions(tree)):
            remedy = "Use a variable's name, or put the braces between {% raw %} and {% endraw %}."
            raise InputError(f"{self.name}: {unknown('name', name, [*names, *formulas], remedy)}")

    def _finalize(self, value: object) -> object:
        if value is None and self._hides_none:
            return ""
        return str(value).lower() if isinstance(value, bool) else value

    def _source(self, text: str) -> str:
        parts, position = [], 0
        for tag in self._tags(text):
            self._refuse_unclosed(text, position, tag.start)
            before, own = text[position : tag.start], text[tag.start : tag.end]
            kept = before.rstrip() if own[2] == "-" else before
            is_plain = _FLAT.fullmatch(own) or re.fullmatch(r"\{%[^\n]*%\}|\{%\s*raw\s*%\}.*", own, re.S)
            has_dash = tag.raw is not None and bool(re.search(r"\{%-|-%\}", own))
            self.has_new_tags |= kept != before or own != own.rstrip() or has_dash or not is_plain
            parts += [self._literal(kept, before), own if tag.raw is None else self._literal(tag.raw, own)]
            position = tag.end
        self._refuse_unclosed(text, position, len(text))
        return "".join([*parts, self._literal(text[position:], "")])

    def _tags(self, text: str) -> Iterator[_Tag]:
        own_names = {name for listed in _OWN_NAMES.findall(text) for name in re.findall(r"\w+", listed)}
        position = 0
        while opening := _OPENING.search(text, position):
            tag = self._lexed(text, opening)
            if tag and (opening[1] or self._is_meant(text[tag.start : tag.end].rstrip(), own_names)):
                yield tag
                position = tag.end
            else:
                position = opening.start() + 1

    def _lexed(self, text: str, opening: re.Match[str]) -> _Tag | None:
        """Returns the tag that begins here, or None for two braces that open no tag."""
        start = end = opening.start()
        window = text[start : start + _LONGEST_TAG]
        try:
            # The lexer would drop each \r, and so lose count. A form feed is white space to it, too.
            for _, kind, token in self._jinja.lex(window.replace("\r", "\f")):
                if kind == "raw_begin":
                    return _raw_block(text, start, start + len(token))
                end += len(token)
                if kind in _CLOSINGS:
                    return _Tag(start, end, None)
        except TemplateSyntaxError:
            pass
        if flat := _FLAT.match(text, start):  # Jinja2 will say what is wrong with it
            return _Tag(start, flat.end(), None)
        if opening[1] and "%}" in window:
            return _Tag(start, start + window.index("%}") + 2, None)
        return None

    def _is_meant(self, expression: str, own_names: set[str]) -> bool:
        """Whether double braces hold a template expression, and not the simulator's own array or block."""
        if _FLAT.fullmatch(expression):
            return not _ONLY_NUMBERS.fullmatch(expression)
        try:
            tree = self._jinja.parse(expression)
        except TemplateSyntaxError:
            return False
        names = {name.name for name in tree.find_all(nodes.Name)}
        looks_up = "\n" not in expression and any(map(tree.find, (nodes.Getitem, nodes.Filter, nodes.Call)))
        return looks_up or not names.isdisjoint(self._names | own_names)

    def _literal(self, text: str, in_place_of: str) -> str:
        self._texts.append(text)
        line_ends = "\n" * in_place_of.count("\n")  # so that errors name the template's own lines
        return f"{{{{ {_TEXTS}[{len(self._texts) - 1}]{line_ends} }}}}"

    def _refuse_unclosed(self, text: str, start: int, end: int) -> None:
        for match in _UNCLOSED.finditer(text, start, end):
            if match[1] in self._names:
                line = text.count("\n", 0, match.start()) + 1
                raise InputError(f"{self.name}, line {line}: '{match[0]}' is not closed. Add '}}}}'.")

    def fill(self, values: Mapping[str, WrittenValue]) -> bytes:
        given = {name: written for name, written in values.items() if name not in self._own}
        context = {_plain_name(name): _for_template(written) for name, written in given.items()}
        filled = self._template.render(self._mathematics | context | {_TEXTS: self._texts})
        return filled.encode(self._encoding, "surrogateescape")


def _plain_name(name: str) -> str:
    """Returns an ASCII name. Jinja2 compiles names to Python variables, and Python takes ℓ for l."""
    return name if name.isascii() else f"_nrsa_{name.encode().hex()}"


def _with_plain_names(tree: nodes.Template) -> nodes.Template:
    for name in tree.find_all(nodes.Name):
        name.name = _plain_name(name.name)
    for space in tree.find_all(nodes.NSRef):
        space.name = _plain_name(space.name)
    return tree


def _raw_block(text: str, start: int, inside: int) -> _Tag:
    closing = re.compile(r"\{%([-+]?)\s*endraw\s*(\+?%\}|-%\}\s*)").search(text, inside)
    if closing is None:
        return _Tag(start, inside, None)  # Jinja2 will say that its end is missing
    content = text[inside : closing.start()]
    return _Tag(start, closing.end(), content.rstrip() if closing[1] == "-" else content)


def ambiguous_powers(jinja: Environment, source: str) -> Iterator[tuple[int, str]]:
    """Yields the line and a warning for each such power."""
    if "**" not in source:
        return
    tokens = [token for token in jinja.lex(source) if token[1] != "whitespace"]
    for index, (line, kind, text) in enumerate(tokens):
        if (kind, text) != ("operator", "**"):
            continue
        before = _start_of_base(tokens, index) - 1
        if tokens[before][2] == "**":
            yield line, _CHAIN
        elif tokens[before][2] == "-" and not _ends_value(tokens[before - 1]):
            yield line, _SIGN


def _ends_value(token: tuple[int, str, str]) -> bool:
    _, kind, text = token
    return (
        text in _OPENING_BRACKET
        if kind == "operator"
        else kind in ("name", "integer", "float", "string") and text not in _WORDS
    )


def _start_of_base(tokens: list[tuple[int, str, str]], power: int) -> int:
    """Returns where a power's base begins: a name or a number, with its brackets, dots and filters."""
    index, depth = power, 0
    while index > 1:
        _, kind, text = tokens[index - 1]
        is_operator = kind == "operator"
        if not (depth or _ends_value(tokens[index - 1]) or (is_operator and text in (".", "|"))):
            break
        if is_operator and text in _OPENING_BRACKET:
            depth += 1
        elif is_operator and text in _OPENING_BRACKET.values():
            depth -= 1
        index -= 1
    return index
