"""Turns a call into outputs, by output specs, formulas, measurements and `fail_on`. It calls nothing.

`Reader` does that. `Fit` compares one output with measurements, and `FailOn` is one sign of a failed call.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from nrsa_cli.common.digests import digest
from nrsa_cli.common.formula import CONSTANTS, formula
from nrsa_cli.common.formula_functions import NoValue, interpolated, numeric
from nrsa_cli.common.text import printable
from nrsa_cli.errors import InputError, unknown
from nrsa_cli.problems.call import ERRORS, PRINTED, Call, Text
from nrsa_cli.problems.values import (
    FAILED,
    OK,
    PARTS,
    RETURNED,
    Evaluation,
    Missing,
    Outputs,
    as_output,
    is_curve,
    whole_name,
    with_parts,
)
from nrsa_cli.simulator.outputs import OutputSpec, from_last_line, read_outputs

DERIVED = "="  # in place of a signature: the output is computed anew at each reading
LONE = "value"  # what formulas call the one number that a function gives


class Fit(NamedTuple):
    """One column of measurements, without its empty cells, and the output that is to match it."""

    output: str
    source: str  # the data's file
    column: str
    measured: tuple[float, ...]
    sigma: tuple[float, ...]
    places: tuple[float, ...]  # of each measurement: its value of `along`, or else its row from 0
    row_count: int
    along: str | None = None  # the output at whose values the curve is interpolated
    case: str | None = None  # None for every case
    absolute: bool = False  # whether sigma is the true error, and not just a weight

    @property
    def description(self) -> tuple[object, ...]:
        """The fields that can change a residual."""
        return self[: self._fields.index("absolute")]

    @property
    def needed(self) -> list[str]:
        return [self.output, *([self.along] if self.along else [])]

    def simulated(self, outputs: Outputs) -> np.ndarray:
        """Returns the simulated output at each measurement, as (measurements,). Raises NoValue."""
        if not self.measured:
            return np.zeros(0)
        if f"{self.output}.imag" in outputs:
            parts = f"real({self.output}) and imag({self.output})"
            raise NoValue(
                f"'{self.output}' is complex, but '{self.column}' is real; match {parts}, or its abs()"
            )
        curve = numeric(outputs[self.output])
        if self.along is not None:
            try:
                return interpolated(np.array(self.places), numeric(outputs[self.along]), curve)
            except NoValue as error:
                raise NoValue(f"{self.source} cannot be compared along '{self.along}': {error}") from None
        if curve.ndim == 0:
            return np.full(len(self.measured), curve)
        if len(curve) != self.row_count:
            raise NoValue(
                f"'{self.output}' has {len(curve)} values, but '{self.column}' in {self.source} has "
                f"{self.row_count} rows; to interpolate, add 'along'"
            )
        return curve[np.array(self.places, int)]

    def residuals(self, outputs: Outputs) -> np.ndarray:
        return (self.simulated(outputs) - self.measured) / self.sigma

    def interpolation_errors(self, outputs: Outputs) -> np.ndarray:
        """Estimates what linear interpolation adds to each residual, by comparison with a cubic spline."""
        from scipy.interpolate import CubicSpline

        places, firsts = np.unique(outputs[self.along or ""], return_index=True)
        curve = outputs[self.output][firsts]
        if len(places) < 3 or not np.isfinite(curve).all():
            return np.zeros(0)
        spline = CubicSpline(places, curve)(self.places)
        return (np.interp(self.places, places, curve) - spline) / self.sigma


class FailOn(NamedTuple):
    """A sign that a call has failed: a formula holds, `pattern` is found, or `unless` is not found.

    Patterns are looked for in `file`, or else in what the call printed.
    """

    pattern: str | None = None
    file: str | None = None
    formula: str | None = None
    unless: str | None = None

    @property
    def description(self) -> tuple[str | None, ...]:
        return tuple(self) if self.unless else self[:-1]

    @property
    def signature(self) -> str:
        return f"/{digest(self.description)[:8]}"

    @property
    def sources(self) -> tuple[str, ...]:
        return (self.file,) if self.file else (PRINTED, ERRORS)

    def fault_in(self, text: Text) -> str | None:
        """Returns why the call has failed, or None if it has not."""
        where = self.file or "what the command printed"
        if self.unless and self._line_with(self.unless, text) is not None:
            return None
        if self.pattern:
            line = self._line_with(self.pattern, text)
            return None if line is None else f"'fail_on' matches \"{line}\" in {where}"
        if self.file and text.get(self.file) is None:
            return f"'fail_on' needs '{self.unless}' in {where}, which the command did not write"
        return f"'fail_on' needs '{self.unless}', which is missing from {where}"

    def _line_with(self, pattern: str, text: Text) -> str | None:
        for content in (text.get(source) or "" for source in self.sources):
            if match := re.search(pattern, content, re.MULTILINE):
                start = content.rfind("\n", 0, match.start()) + 1
                return printable(content[start : start + 200].partition("\n")[0].strip())
        return None


@dataclass(frozen=True)
class Reader:
    """Reads a call's outputs, in two stages. It holds no state.

    `as_read` searches the call's text by the output specs in `rules`. Without any, the outputs are what
    Python returns, or what a program prints in its last line. The log keeps these outputs, with the signature
    of each spec. `read` then adds formulas and residuals, which are computed anew at each reading.

    After the config has changed, `missing_sources` says which of a logged call's texts must be searched
    again.
    """

    rules: tuple[OutputSpec, ...] = ()
    formulas: tuple[tuple[str, str], ...] = ()  # name and text, each after the formulas that it needs
    fail_on: tuple[FailOn, ...] = ()
    fits: tuple[Fit, ...] = ()
    lone_names: tuple[str, ...] = (LONE,)  # the names by which formulas may refer to a function's one number

    def with_formulas(self, formulas: Mapping[str, str]) -> Reader:
        needs = {
            name: [n for n in formula(text).names_among(formulas) if n in formulas]
            for name, text in formulas.items()
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            circle = " → ".join(error.args[1])
            raise InputError(
                f"the formulas form a circle: {circle}. Break it, or rename an output."
            ) from None
        return replace(self, formulas=tuple((name, formulas[name]) for name in order))

    @property
    def description(self) -> dict[str, Any]:
        return {
            "rules": [spec.description for spec in self.rules],
            "formulas": self.formulas,
            "fail_on": [check.description for check in self.fail_on],
            "fits": [(*fit.description, True) if fit.absolute else fit.description for fit in self.fits],
            "lone_names": self.lone_names,
        }

    @property
    def is_empty(self) -> bool:
        return not (self.rules or self.formulas or self.fail_on or self.fits)

    @property
    def names(self) -> list[str]:
        return [*(spec.name for spec in self.rules), *dict(self.formulas)]

    @property
    def files(self) -> tuple[str, ...]:
        names = [*(spec.file for spec in self.rules), *(check.file for check in self.fail_on)]
        return tuple(dict.fromkeys(filter(None, names)))

    @property
    def _patterns(self) -> list[FailOn]:
        return [check for check in self.fail_on if not check.formula]

    def sources_of(self, needed: Iterable[str]) -> set[str]:
        """Returns these names, and all the names on which they or the call's success depend."""
        declared = self.names
        names = {*needed, *(name for fit in self.fits for name in fit.needed)}
        for check in self.fail_on:
            if check.formula:
                names.update(formula(check.formula).names_among(declared))
        names.update([whole_name(name) for name in names if whole_name(name) in dict(self.formulas)])
        for name, text in reversed(self.formulas):
            if name in names:
                names.update(formula(text).names_among(declared))
        return names

    def derivation_of(self, names: set[str]) -> list[object]:
        checks_and_fits = [one.description for one in self.fail_on] + [one.description for one in self.fits]
        return [*sorted(pair for pair in self.formulas if pair[0] in names), *checks_and_fits]

    def outdated(self, read_by: Mapping[str, str]) -> list[OutputSpec]:
        """Returns the specs by which an earlier release may have read other values.

        They are read again if their text is kept.
        """
        return [
            spec
            for spec in self.rules
            if spec.was_read_otherwise
            and read_by.get(spec.name) == spec.signature
            and table_mark(spec) not in read_by
        ]

    def needs_text(self, read_by: Mapping[str, str]) -> bool:
        return bool(self.missing_sources(read_by) or self.outdated(read_by))

    def missing_sources(self, read_by: Mapping[str, str], needed: set[str] | None = None) -> set[str]:
        """Returns the sources whose text is needed, for a call whose outputs were read by these specs."""
        specs = (spec for spec in self.rules if needed is None or spec.name in needed)
        sources = {spec.source for spec in specs if read_by.get(spec.name) != spec.signature}
        sources.update(s for check in self._patterns if check.signature not in read_by for s in check.sources)
        if not self.rules and any(signature not in (DERIVED, "") for signature in read_by.values()):
            sources.add(PRINTED)
        return sources

    def as_read(self, call: Call) -> Call:
        """Returns the call with the outputs that its text gives.

        An output whose spec is unchanged is kept.
        """
        if call.status != OK:
            return call
        text, read_by = call.text or {}, {}
        for check in self._patterns:
            is_passed = check.signature in call.read_by
            if not is_passed and (reason := check.fault_in(text)) is not None:
                return call._replace(status=FAILED, value=math.nan, reason=reason, outputs=None, read_by={})
            read_by[check.signature] = ""
        if self.rules:
            read_by |= {spec.name: spec.signature for spec in self.rules}
            unread = [spec for spec in self.outdated(call.read_by) if spec.source not in text]
            read_by |= {
                table_mark(spec): "" for spec in self.rules if spec.was_read_otherwise and spec not in unread
            }
            return call._replace(outputs=self._outputs_by_specs(call, text), read_by=read_by)
        if PRINTED in text:
            last = from_last_line(text[PRINTED] or "")
            fields = {
                "status": last.status,
                "value": last.value,
                "reason": last.reason,
                "outputs": last.outputs,
            }
            return call._replace(read_by=read_by, **fields)  # type: ignore[arg-type]
        own = {n: value for n, value in (call.outputs or {}).items() if call.read_by.get(n) != DERIVED}
        return call._replace(outputs=None if call.outputs is None else own, read_by=read_by)

    def _outputs_by_specs(self, call: Call, text: Text) -> Outputs:
        earlier = call.outputs or {}
        to_reread = [spec for spec in self.outdated(call.read_by) if spec.source in text]
        kept = {
            spec.name: earlier[spec.name]
            for spec in self.rules
            if spec.name in earlier
            and call.read_by.get(spec.name) == spec.signature
            and spec not in to_reread
        }
        others = [spec for spec in self.rules if spec.name not in kept and spec.source in text]
        found = kept | read_outputs(others, text)
        return {spec.name: found[spec.name] for spec in self.rules if spec.name in found}

    def read(self, call: Call, scope: dict[str, object], case: str | None) -> Evaluation:
        """Returns the call's outputs, with formulas and residuals.

        `scope` has the variables and case values.
        """
        evaluation = self.as_read(call).unread
        if evaluation.status != OK:
            return evaluation
        if evaluation.outputs is None:
            scope = dict.fromkeys(self.lone_names, evaluation.value) | scope
            outputs: Outputs = {LONE: evaluation.value}
        else:
            outputs = dict(evaluation.outputs)
        for name, text in self.formulas:
            outputs |= with_parts(name, _formula_value(text, scope, outputs))
        if self.fits:
            outputs[RETURNED] = self._residuals(outputs, case)
        if fault := self._failing_formula(scope, outputs):
            missing_outputs = {} if isinstance(fault, str) else dict.fromkeys(outputs, fault)
            reason = fault if isinstance(fault, str) else fault.why
            return evaluation._replace(
                status=FAILED, value=math.nan, reason=reason, outputs=missing_outputs or None
            )
        is_lone = evaluation.outputs is None and not (self.formulas or self.fits)
        return evaluation if is_lone else evaluation._replace(outputs=outputs)

    def _failing_formula(self, scope: dict[str, object], outputs: Outputs) -> str | Missing | None:
        """Returns why a `fail_on` formula fails the call, or a Missing if it uses an unknown name."""
        for text in (check.formula for check in self.fail_on if check.formula):
            verdict = as_output(_formula_value(text, scope, outputs))
            if isinstance(verdict, Missing):
                return verdict if verdict.sure_after else f"'fail_on' cannot tell: {verdict.why}"
            if verdict.any() if is_curve(verdict) else verdict:
                return f"'fail_on' holds: {text}"
        return None

    def _residuals(self, outputs: Outputs, case: str | None) -> np.ndarray | Missing:
        fits = [fit for fit in self.fits if fit.case in (None, case)]
        if missing := _first_missing([name for fit in fits for name in fit.needed], outputs):
            return missing
        try:
            return np.concatenate([[], *(fit.residuals(outputs) for fit in fits)])
        except NoValue as error:
            return Missing(str(error))


def _first_missing(names: Iterable[str], scope: Mapping[str, object]) -> Missing | None:
    for name in names:
        if name not in scope and isinstance(scope.get(whole_name(name)), Missing):
            name = whole_name(name)
        if name not in scope and name not in CONSTANTS:
            return Missing(str(unknown("name", name, scope)).rstrip("."), sure_after=3)
        if isinstance(value := scope.get(name), Missing):
            return value._replace(why=f"'{name}' is missing: {value.why}")
    return None


def _formula_value(text: str, scope: dict[str, object], outputs: Outputs) -> object:
    names = outputs | scope  # a variable wins over an output of the same name
    needed = formula(text).names_among(names)
    if missing := _first_missing(needed, names):
        return missing
    for name in (name for name in needed if name not in scope and isinstance(names.get(name), str)):
        if all(name + ending in outputs for ending in PARTS):
            real, imaginary = (outputs[name + ending] for ending in PARTS)
            names[name] = real + 1j * imaginary
    try:
        return formula(text)(names)
    except NoValue as error:
        return Missing(f"the formula {text} has no value ({error})")


def table_mark(spec: OutputSpec) -> str:
    """Returns the mark among a call's signatures which says that this release read the output.

    A release that corrects a reading changes the mark, so that logged calls are read again.
    """
    return f"/read 2 {spec.name}"
