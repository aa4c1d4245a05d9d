"""Renders the tables that --table chose as one CSV file."""

import io
import re
from decimal import Decimal

from nrsa_cli.experiment.columns import write_rows
from nrsa_cli.report.document import Record, RoundedNumber, Section, Table, Verbatim


def to_csv(sections: list[Section]) -> str:
    """If there are several experiments or several tables in one, a first column says whose row it is."""
    records = []
    for section in sections:
        for table in section.tables:
            source: Record = {"experiment": section.title} if len(sections) > 1 else {}
            source |= {"table": table.name} if any(len(one.tables) > 1 for one in sections) else {}
            records += [source | record for record in table.records or _cells(table)]
    headings = list(dict.fromkeys(name for record in records for name in record))
    text = io.StringIO()
    write_rows(text, [headings, *(map(record.get, headings) for record in records)])
    return text.getvalue()


def _cells(table: Table) -> list[Record]:
    """Returns the cells of a table that keeps no records, with all the digits that they know."""
    return [dict(zip(table.headings, map(_exact, row), strict=True)) for row in table.rows]


def _exact(cell: str) -> object:
    text = cell.exact if isinstance(cell, RoundedNumber) else cell
    if not isinstance(cell, Verbatim) and re.fullmatch(r"-\d+(\.\d+)?(e[+-]?\d+)?", text):
        return Decimal(text)  # as text, it would get the apostrophe that keeps a spreadsheet from running it
    return text
