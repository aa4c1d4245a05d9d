"""Reads the entries under `fit`, and their measurements."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from nrsa_cli.common import shapes
from nrsa_cli.common.dates import Calendar
from nrsa_cli.common.scalars import plain_number, to_bool, to_float
from nrsa_cli.common.shapes import KeyDescription
from nrsa_cli.common.text import counted
from nrsa_cli.common.user_code import with_home
from nrsa_cli.config.function.measurements import FRAME, Measurements
from nrsa_cli.config.kinds import DATE_ORDER, YEAR
from nrsa_cli.errors import InputError, caution, unknown
from nrsa_cli.problems.values import PARTS
from nrsa_cli.simulator.function import Case
from nrsa_cli.simulator.reader import Fit

KEYS = {
    "data": KeyDescription(shapes.TEXT, "A CSV file or an .xlsx workbook of measurements."),
    "match": KeyDescription(shapes.by_name(shapes.WORD), "For each output, the data's column."),
    "along": KeyDescription(
        shapes.by_name(shapes.WORD), "The output to interpolate along, and the data's column."
    ),
    "sigma": KeyDescription(
        shapes.any_of(shapes.NUMBER, shapes.TEXT), "The error of a measurement: a number, or a column."
    ),
    "case": KeyDescription(shapes.WORD, "The case that these data belong to."),
    "absolute": KeyDescription(
        shapes.FLAG, "Sigma is the true error, so errors are not rescaled by the scatter."
    ),
    "dates": KeyDescription(DATE_ORDER.shape, "Which comes first in a date such as 03/04/2024."),
    "year": KeyDescription(YEAR.shape, "The year of dates that have none."),
}


def read_fits(spec: object, folder: Path, cases: Sequence[Case]) -> tuple[Fit, ...]:
    entries = spec if isinstance(spec, list | tuple) else [spec]
    fits = tuple(fit for entry in entries for fit in _of_entry(_checked(entry), folder, cases))
    if not any(fit.measured for fit in fits):
        raise InputError("the data hold no measurement. Check the file and its columns.")
    if len({fit.absolute for fit in fits}) > 1:
        raise InputError("'absolute' must be the same in all entries, since they make one sum of squares.")
    return fits


def _checked(entry: object) -> Mapping[str, Any]:
    if not isinstance(entry, Mapping):
        raise InputError("expected {data: measured.csv, match: {output: column}}.")
    for key in entry:
        if key not in KEYS:
            raise unknown("key", key, KEYS)
    if entry.get("data") is None or not entry.get("match") or not isinstance(entry["match"], Mapping):
        raise InputError("this needs 'data', a table, and 'match', such as {v: volts} for output: column.")
    along = entry.get("along")
    if along is not None and not (isinstance(along, Mapping) and len(along) == 1):
        raise InputError("'along' needs one output and its column in the data, such as {t: seconds}.")
    if to_bool(entry.get("absolute", False)) and entry.get("sigma") is None:
        raise InputError("'absolute' takes 'sigma' for the measurements' true error. Add that.")
    return entry


def _of_entry(entry: Mapping[str, Any], folder: Path, cases: Sequence[Case]) -> list[Fit]:
    names = [case.name for case in cases if case.name is not None]
    if "case" in entry and str(entry["case"]) not in names:
        raise unknown("case", entry["case"], names, "It must be one of those under 'cases'.")
    sources: dict[str, list[Case]] = {}
    for case in cases:
        if "case" not in entry or str(entry["case"]) == case.name:
            sources.setdefault(_source(entry["data"], case), []).append(case)
    fits: list[Fit] = []
    for source, own in sources.items():
        data = _FitData(entry, source, folder, names)
        fits += data.fits(own)
    order = [case.name for case in cases]
    return sorted(fits, key=lambda fit: order.index(fit.case))


def _source(data: object, case: Case) -> str:
    if isinstance(data, pd.DataFrame):
        return FRAME
    if not isinstance(data, str | os.PathLike):
        raise InputError("'data' needs a file's name. Put it in quotes if it begins with a brace.")
    texts = {"case": case.name, **{name: one.text for name, one in case.given.items()}}
    return re.sub(r"\{(\w+)\}", lambda match: texts.get(match[1]) or match[0], str(data))


def _calendar(entry: Mapping[str, Any]) -> Calendar:
    order, year = entry.get("dates"), entry.get("year")
    return Calendar(order and DATE_ORDER.from_config(order), year and YEAR.from_config(year))


class _FitData:
    """One table of an entry. `names` are the names of all the function's cases."""

    def __init__(self, entry: Mapping[str, Any], source: str, folder: Path, names: list[str]) -> None:
        self._names = names
        self._entry, self._source, self._sigma = entry, source, entry.get("sigma")
        self._along, self._along_column = next(iter((entry.get("along") or {None: None}).items()))
        is_column = isinstance(self._sigma, str) and not plain_number(self._sigma)
        self._sigma_column = str(self._sigma) if is_column else None
        columns = [str(c) for c in (*entry["match"].values(), self._along_column, self._sigma_column) if c]
        data = entry["data"] if isinstance(entry["data"], pd.DataFrame) else folder / with_home(source)
        self._table = Measurements(data, columns, _calendar(entry), names)

    def fits(self, cases: list[Case]) -> Iterator[Fit]:
        sheet = self._table.sheet
        labels, whole = self._table.cases_of_rows(self._names, [str(case.name) for case in cases]), sheet.text
        for case in cases:
            sheet.text = whole if labels is None else whole[labels == case.name]
            for output, column in self._entry["match"].items():
                yield from self._of_column(str(output), str(column), case)

    def _of_column(self, output: str, column: str, case: Case) -> Iterator[Fit]:
        """Yields a column's fit, or for complex measurements one fit for each of the two parts."""
        measured = self._table.values(column)
        if measured.dtype.kind != "c":
            yield self._fit(output, column, measured, case)
            return
        numbers = measured.to_numpy()
        for name, part in zip(PARTS, (numbers.real, numbers.imag), strict=True):
            yield self._fit(
                output + name, column, pd.Series(part, measured.index).where(measured.notna()), case
            )

    def _fit(self, output: str, column: str, measured: pd.Series, case: Case) -> Fit:
        sheet = self._table.sheet
        rows = pd.Series(range(len(measured)), measured.index, float)
        places = self._table.values(str(self._along_column)) if self._along else rows
        sigma = self._sigmas(measured.index)
        for other, values in ((self._along_column, places), (self._sigma_column, sigma)):
            if (lost := measured.notna() & values.isna()).any():
                caution(
                    f"{sheet.path}, line {lost.idxmax()}: {column} has a value, but {other} has none. That "
                    f"leaves out {counted(int(lost.sum()), 'measurement')}."
                )
        is_kept = measured.notna() & places.notna() & sigma.notna()
        if (wrong := is_kept & ~((sigma > 0) & (measured.abs() + places.abs() + sigma < math.inf))).any():
            raise sheet.fault(wrong, "a measurement must be finite, and its sigma above 0")
        return Fit(
            output,
            self._source,
            column,
            measured=tuple(measured[is_kept].tolist()),
            sigma=tuple(sigma[is_kept].tolist()),
            places=tuple(places[is_kept].tolist()),
            row_count=len(measured),
            along=self._along and str(self._along),
            case=case.name,
            absolute=to_bool(self._entry.get("absolute", False)),
        )

    def _sigmas(self, index: pd.Index) -> pd.Series:
        if self._sigma_column:
            return self._table.sheet.numbers(self._sigma_column)
        if (sigma := 1.0 if self._sigma is None else to_float(self._sigma)) <= 0:
            raise InputError(f"sigma must be above 0, not {self._sigma}.")
        return pd.Series(sigma, index, float)
