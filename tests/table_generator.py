"""Writes a known table in the dress of banners, page breaks, warnings, gaps and other tables."""

import random
from typing import NamedTuple

NAMES = ["Temp", "v(out)", "flow", "Press", "u_x", "gain", "Depth", "E"]
OTHER_NAMES = ["node", "freq", "Mass", "sxx", "Re", "cl", "cd", "Iter", "drag", "lift"]
LOG_LINES = [
    "Program SOLVE, version 2.4.1",
    "fix 1 all nvt temp 1.5 1.5 0.5",
    "compute mine all {name}",
    "velocity all create 1.5",
    "the {name} is 300",
    "{name} = 12.5",
    "Stack = 0 bytes.",
    "Loop time of 0.02 on 1 procs for 100 steps with 256 atoms",
    "3 sensors were read",
    "Started on 2024-03-18 12:30:00",
    "tolerance: 1e-6, iterations: 40",
    "Reading mesh",
]
NOTICES = [
    "WARNING: step too small",
    "Warning: 3 atoms lost (src/thermo.cpp:481)",
    "*** NOTE *** matrix rebuilt",
]
INTRUDERS = [
    "Restarting from checkpoint",
    "reversed flow in 12 faces on outlet 5.",
    "Writing results",
    "mesh refined to 1200 cells",
    "ERROR 12",
    "Checkpoint",
]


class Dressed(NamedTuple):
    text: str
    column: str | int
    after: str | None
    curve: list[float]
    is_plain: bool  # whether nothing in it excuses a refusal


class Style:
    """How one program writes its rows."""

    def __init__(self, dice: random.Random) -> None:
        self.separator = dice.choice([" ", " ", " ", ",", ";", "\t", " | "])
        self.form = dice.choice(["{:.4f}", "{:.6e}", "{:g}", "{:.5E}"])
        self.has_commas = self.separator == ";" and dice.random() < 0.5
        self.width = dice.choice([0, 14, 16]) if self.separator == " " else 0
        self.has_brackets = self.separator in " \t" and dice.random() < 0.2
        self.marker = dice.choice(["", "", "# "])
        self.is_underlined = dice.random() < 0.3

    def number(self, value: float) -> str:
        text = self.form.format(value)
        return text.replace(".", ",") if self.has_commas else text

    def line(self, cells: list[str]) -> str:
        return self.separator.join(cell.rjust(self.width) for cell in cells)

    def row(self, cells: list[str]) -> str:
        if self.has_brackets and len(cells) > 2:
            cells = [cells[0], "(" + " ".join(cells[1:]) + ")"]
        return self.line(cells)

    def header(self, names: list[str]) -> list[str]:
        return [self.marker + self.line(names), *["-" * 40] * self.is_underlined]


def _first_column(dice: random.Random, style: Style, count: int) -> list[str]:
    kind = dice.choice(["count", "count", "uneven", "unsorted", "dates", "labels"])
    if kind == "dates":
        return [f"2024-03-{18 + row // 24} {row % 24:02}:00:00" for row in range(count)]
    if kind == "labels":
        return [f"J{row + 1}" for row in range(count)]
    if kind == "count":
        return [str(10 * row) for row in range(count)]
    values = [dice.uniform(0, 50) for _ in range(count)]
    return list(map(style.number, sorted(values) if kind == "uneven" else values))


def _cells(dice: random.Random, style: Style, count: int, width: int) -> list[list[str]]:
    firsts = _first_column(dice, style, count)
    return [[first, *(style.number(dice.uniform(-90, 90)) for _ in range(width - 1))] for first in firsts]


def _other_table(dice: random.Random, style: Style, width: int) -> list[str]:
    width = dice.choice([width, 2, 3, 5])
    rows = map(style.row, _cells(dice, style, dice.choice([1, 3, 12]), width))
    return ["", "Other quantities", *style.header(dice.sample(OTHER_NAMES, width)), *rows, ""]


def _log(dice: random.Random, name: str) -> list[str]:
    lines = dice.sample(LOG_LINES, dice.choice([0, 0, 2, 5]))
    return [line.format(name=dice.choice([name, name.lower()])) for line in lines]


def _interruption(dice: random.Random, kind: str, header: list[str], page: int) -> list[str]:
    return {
        "page": ["\f", *header],
        "banner": ["\f", f"SOLVE 2.4      PAGE {page}", "", *header],
        "comment": ["# checkpoint written"],
        "notice": [dice.choice(NOTICES)],
        "spaced notice": ["", dice.choice(NOTICES), ""],
        "header": ["", *header],
        "gap": [""],
        "intruder": [dice.choice(INTRUDERS)],
        "spaced intruder": ["", dice.choice(INTRUDERS), ""],
        "intruders": dice.sample(INTRUDERS, 3),
    }[kind]


PASSABLE = ["page", "banner", "comment", "notice"]
DOUBTFUL = ["spaced notice", "header", "gap", "intruder", "spaced intruder", "intruders"]


def dressed(seed: int) -> Dressed:
    dice = random.Random(seed)
    style, count, width = Style(dice), dice.choice([3, 6, 11, 30, 90]), dice.randint(2, 5)
    names, cells = ["t", *dice.sample(NAMES, width - 1)], _cells(dice, style, count, width)
    place, header = dice.randrange(1, width), style.header(names)
    rows = [[style.row(row)] for row in cells]
    kinds = dice.choices(PASSABLE + DOUBTFUL, k=dice.choice([0, 1, 1, 2]))
    for page, kind in enumerate(kinds, 2):
        rows[dice.randrange(1, count)][:0] = _interruption(dice, kind, header, page)
    is_damaged = dice.random() < 0.1
    if is_damaged:
        row = dice.randrange(count)
        rows[row][-1] = style.row(dice.choice([cells[row][:-1], [*cells[row][:-1], "********"]]))
    before, behind = (_other_table(dice, style, width) * (dice.random() < 0.3) for _ in range(2))
    lines = [*_log(dice, names[place]), *before, "", "RESULTS OF THE RUN", *header]
    lines += [*(line for row in rows for line in row), *behind, *_log(dice, names[place])]
    column, after = dice.choice([names[place], place + 1]), dice.choice([None, "RESULTS OF"])
    if isinstance(column, int) and (before or behind):
        after = "RESULTS OF"  # or else the rule would not say which table is meant
    curve = [float(row[place].replace(",", ".")) for row in cells]
    is_plain = not is_damaged and set(kinds) <= set(PASSABLE)
    return Dressed("\n".join(lines) + "\n", column, after, curve, is_plain)
