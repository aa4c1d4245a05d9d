"""The parts of a report, independent of its format. All text is plain, and each renderer escapes it."""

import re
from dataclasses import dataclass, field

# The words by which a run knows a report in an experiment's folder
LATEX_OPENING = r"""\documentclass[10pt]{article}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\IfFileExists{lmodern.sty}{\usepackage[T1]{fontenc}\usepackage{lmodern}}{}
\begin{document}"""
FRAGMENT_OPENING = r"% Needs \usepackage{booktabs,graphicx}."
GENERATOR = '<meta name="generator" content="nrsa">'
RELOADING = '<meta http-equiv="refresh" content="15">'


class Bold(str):
    __slots__ = ()


class Verbatim(str):
    """A user's own value, which must not be typeset as a number or replaced by a title."""

    __slots__ = ()


class RoundedNumber(str):
    """A number that is rounded for display. The HTML page shows the exact one at a click."""

    exact: str

    def __new__(cls, text: str, exact: str = "") -> RoundedNumber:
        rounded = super().__new__(cls, text)
        rounded.exact = exact or text
        return rounded


@dataclass
class Answer:
    """One of the report's opening questions, with its answer in parts, since some are a `RoundedNumber`."""

    question: str
    parts: list[str]


@dataclass(frozen=True)
class ChartPlace:
    """A placeholder for one of a study's charts. Each format draws the chart there, or leaves it out."""

    study: str
    name: str


Record = dict[str, object]


@dataclass
class Table:
    caption: str
    headings: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    keys: int = 2  # the number of leading columns that name a row
    prose: int = 0  # the number of trailing columns that hold words, and not numbers
    name: str = "table"  # the name for --table and for LaTeX's labels
    setting: str = ""  # the budget, the trials and the test, so that a caption can stand alone
    records: list[Record] = field(default_factory=list)  # the numbers behind the cells, unrounded, for CSV

    def is_text(self, column: int) -> bool:
        return column == 0 or column >= len(self.headings) - self.prose


@dataclass
class Picture:
    caption: str
    path: str  # relative to the report's folder


ReportBlock = Table | Picture | ChartPlace | Answer | str


@dataclass
class Section:
    """One experiment's part of a report.

    `build_report` fills it with blocks. `compose` may then narrow it to one table, put in the titles, and
    replace each `ChartPlace` with pictures. At last one renderer writes it as Markdown, LaTeX or HTML.
    """

    title: str
    blocks: list[ReportBlock]
    # the usual title of each function and algorithm, by its name
    titles: dict[str, str] = field(default_factory=dict)

    @property
    def tables(self) -> list[Table]:
        return [block for block in self.blocks if isinstance(block, Table)]


def slug(*words: str) -> str:
    """Joins words into a name that is safe for a file and for a LaTeX label."""
    return re.sub(r"[^a-z0-9]+", "-", "-".join(words).lower()).strip("-")[:80]
