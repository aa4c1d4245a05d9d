"""A report, apart from its format. All text in it is plain: each renderer escapes it."""

from dataclasses import dataclass, field


class Bold(str):
    __slots__ = ()


@dataclass
class Table:
    caption: str
    headings: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    keys: int = 2  # the leading columns that name a row
    prose: int = 0  # the trailing columns that hold words, not numbers

    def is_text(self, column: int) -> bool:
        return column == 0 or column >= len(self.headings) - self.prose


@dataclass
class Section:
    title: str
    blocks: list[Table | str]
