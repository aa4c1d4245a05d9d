"""Renders a report as LaTeX for pdflatex. Tables need only booktabs, and pictures graphicx."""

from collections.abc import Callable, Iterator

from nrsa_cli.report.document import (
    FRAGMENT_OPENING,
    LATEX_OPENING,
    Answer,
    Bold,
    Picture,
    Section,
    Table,
    slug,
)
from nrsa_cli.report.latex.escape import Escaper
from nrsa_cli.report.latex.floats import floats

_MOST_WAITING_FLOATS = 16  # LaTeX can hold back only a limited number of floats


def to_latex(sections: list[Section], standalone: bool, warn: Callable[[str], None]) -> str:
    escape, waiting, stems = Escaper(), 0, set[str]()
    parts = [LATEX_OPENING if standalone else FRAGMENT_OPENING]
    for number, section in enumerate(sections, 1):
        stem = slug(section.title)
        stem = stem if stem and stem not in stems else slug(stem, str(number))
        stems.add(stem)
        if standalone:
            parts.append(rf"\section*{{{escape(section.title)}}}")
        for part in _parts(section, stem, escape, standalone):
            parts.append(part)
            if part.startswith(r"\begin"):
                waiting += 1
            if waiting == _MOST_WAITING_FLOATS:
                parts, waiting = [*parts, r"\clearpage"], 0
        if standalone:
            parts, waiting = [*parts, r"\clearpage"], 0
    if escape.unprintable:
        warn(f"pdflatex has no glyph for {' '.join(sorted(escape.unprintable))}; code points stand in.")
    if standalone:
        parts.append(r"\end{document}")
    return "\n\n".join(parts) + "\n"


def _parts(section: Section, stem: str, escape: Escaper, standalone: bool) -> Iterator[str]:
    for block in section.blocks:
        if isinstance(block, Table):
            yield from floats(block, f"tab:{stem}-{block.name}", escape, standalone)
        elif isinstance(block, Picture):
            yield _picture(block, escape)
        elif isinstance(block, Answer):
            words = f"{escape(Bold(block.question))} {escape(''.join(block.parts))}"
            yield rf"{{\smallskip\raggedright {words}\par}}"
        elif isinstance(block, str):
            yield rf"{{\raggedright {escape(block)}\par}}"


def _picture(picture: Picture, escape: Escaper) -> str:
    centred = rf"\makebox[0pt]{{\includegraphics[scale=0.93]{{{picture.path}}}}}"
    graphic = rf"\IfFileExists{{{picture.path}}}{{{centred}}}{{}}"
    return "\n".join(
        [
            r"\begin{figure*}[!htbp]",
            r"\centering",
            graphic,
            rf"\caption{{{escape(picture.caption)}}}",
            r"\end{figure*}",
        ]
    )
