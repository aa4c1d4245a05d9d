"""Renders a report as GitHub-flavoured Markdown."""

import re

from tabulate import tabulate

from nrsa_cli.report.document import Answer, Bold, ChartPlace, Picture, Section, Table

# An underscore inside a word starts no emphasis, so it is left unescaped, which reads better.
_SPECIAL = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|^[#+-](?=\s\D|#)|#$")
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\n": " "}


def _text(text: str) -> str:
    escaped = _SPECIAL.sub(r"\\\g<0>", text).translate(str.maketrans(_ENTITIES))
    return f"**{escaped}**" if isinstance(text, Bold) else escaped


def _table(table: Table) -> str:
    sides = ["left" if table.is_text(column) else "right" for column in range(len(table.headings))]
    rows = [[_text(cell) for cell in row] for row in table.rows]
    grid = tabulate(rows, list(map(_text, table.headings)), "pipe", disable_numparse=True, colalign=sides)
    return "\n\n".join(
        [f"### {_text(table.caption)}", grid, *map(_text, filter(None, [*table.notes, table.setting]))]
    )


def _block(block: Table | Picture | Answer | str) -> str:
    if isinstance(block, Answer):
        return f"{_text(Bold(block.question))} {_text(''.join(block.parts))}"
    if isinstance(block, Picture):
        return f"![]({block.path})\n\n{_text(block.caption)}"
    return _table(block) if isinstance(block, Table) else _text(block)


def to_markdown(sections: list[Section]) -> str:
    parts = []
    for section in sections:
        parts.append(f"## {_text(section.title)}")
        parts += [_block(block) for block in section.blocks if not isinstance(block, ChartPlace)]
    return "\n\n".join(parts) + "\n"
