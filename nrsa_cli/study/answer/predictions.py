"""What a study's surrogates say: predictions at the user's points, and which variables matter.

`predictions` and `effects` give the numbers. `prediction_warnings` and `sobol_warnings` say where each is
unreliable, mostly because of results that a surrogate cannot use.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nrsa_cli.errors import InputError
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import Values
from nrsa_cli.problems.variables import Variable
from nrsa_cli.study.answer.observations import Observations
from nrsa_cli.study.answer.output_models import FEWEST_RESULTS, OutputModels
from nrsa_cli.surrogates.cube import Array
from nrsa_cli.surrogates.spacing import distances
from nrsa_cli.surrogates.surrogate import Prediction

_MOST_NAMED = 6

_NEARBY = 1.2  # a failure is near if it is at most this many times as far as the nearest successful call
_CHUNK = 2000  # the number of points that are handled at once

NEGLIGIBLE = 0.01  # a variable whose total Sobol index is below this does not matter


class Effect(NamedTuple):
    """The first-order and total Sobol indices of one variable, with the total's 95% interval."""

    output: str
    variable: str
    first: float
    total: float
    total_low: float
    total_high: float


class UnusableResults(NamedTuple):
    """The results that a surrogate cannot use for one reason. Each array has a flag for each result."""

    what: str  # the reason, in words that complete "calls have ..."
    is_lacking: Array
    is_usable: Array


def required_surrogates(study: Observations) -> OutputModels:
    if not study.surrogates.names:
        raise InputError(
            f"a model of {study.function.name} needs at least {FEWEST_RESULTS} calls that gave values. "
            "Make more, as with 'algorithm: explore'."
        )
    return study.surrogates


def middle_design(study: Observations) -> Values:
    """Returns the `start`, or else the middle of the space, which may break a rule."""
    if starts := study.function.start_points:
        return starts[0]
    cube = study.surrogates.cube
    middle = cube.from_uniform(np.full((1, cube.dimension), 0.5))
    with np.errstate(all="ignore"):
        return cube.decode(np.concatenate([cube.allowed(middle), cube.snap(middle)])[0])


def default_design(study: Observations) -> Values:
    """Returns the default values of the variables: those of the best design, if there is one."""
    answer = study.findings.answer if study.has_objective else None
    return middle_design(study) if answer is None else answer.values


def predictions(study: Observations, points: Array) -> dict[str, Prediction]:
    """Predicts each output. Without noise, a point that was called gets the value that it gave."""
    models = required_surrogates(study)
    found = {name: models.predict(name, points) for name in models.names}
    if study.function.goal.noisy:
        return found
    rows = {models.points[row].tobytes(): row for row in np.flatnonzero(~models.has_failed)}
    called = np.array([rows.get(point.tobytes(), -1) for point in points], int)
    for name, (low, middle, high) in found.items():
        known = np.where(called >= 0, models.column(name)[called], np.nan)
        found[name] = Prediction(
            np.fmin(low, known), np.where(np.isnan(known), middle, known), np.fmax(high, known)
        )
    return found


def effects(study: Observations, outputs: Iterable[str]) -> list[Effect]:
    """Returns the indices by output and then by variable. A variable that has only one value is left out."""
    models = study.surrogates
    names = [study.function.space.names[place] for place in models.cube.variables]
    return [
        Effect(output, name, *map(float, indices))
        for output in (outputs if names else ())
        for name, *indices in zip(names, *models.indices(output), strict=True)
    ]


def could_be_fixed(study: Observations, found: list[Effect]) -> list[tuple[Variable, object]]:
    """Returns the variables that surely matter to none of these outputs, each with a value to fix it at.

    A variable in a rule is never among them, since fixing it would narrow the others.
    """
    space = study.function.space
    negligible = {one.variable for one in found} - {
        one.variable for one in found if one.total_high >= NEGLIGIBLE
    }
    negligible -= space.restrictions.ruled if space.rules else set()
    return [
        (variable, _value_to_fix(variable, value))
        for variable, value in zip(space.variables, default_design(study), strict=True)
        if variable.name in negligible
    ]


def _value_to_fix(variable: Variable, value: object) -> object:
    """A variable that is inactive in the design is fixed at the middle of its range."""
    if value is None and variable.when:
        return variable.value(sum(variable.span(None)) / 2, None)
    return value


def prediction_warnings(study: Observations, designs: Sequence[Values], points: Array) -> Iterator[str]:
    """Yields one warning for each kind of problem, however many points have it."""
    space = study.function.space
    outside = {row: why for row, design in enumerate(designs) if (why := _why_outside(space, design))}
    if outside:
        yield (
            f"{_which(list(outside), len(designs))} {next(iter(outside.values()))}. "
            "The model may be extrapolating, and its interval may not hold."
        )
    for group in unusable_results(study.surrogates):
        if near := np.flatnonzero(_is_near(group, study.surrogates, points)).tolist():
            yield (
                f"{_which(near, len(designs))} calls have {group.what} nearby. A call there may do so too, "
                "and the model knows only the calls that did not."
            )
    yield from never_varied(study.surrogates)


def _which(rows: list[int], count: int) -> str:
    if count == 1:
        return "At this point,"
    others = f", the first of {len(rows):,} such points" if len(rows) > 1 else ""
    return f"At point {rows[0] + 1:,} of {count:,}{others},"


def _why_outside(space: Space, design: Values) -> str | None:
    pairs = zip(space.variables, design, strict=True)
    if reasons := [_why_refused(variable, value) for variable, value in pairs if not variable.allows(value)]:
        return ", and ".join(reasons)
    rule = space.broken_rule(design)
    return rule and f"the rule '{rule}' is broken, so it lies outside the space"


def _why_refused(variable: Variable, value: float) -> str:
    if variable.choices:
        return f"{variable.name} = {value:.12g} is none of its choices, so it lies outside the space"
    return f"{variable.name} = {value:.12g} lies outside its bounds, {variable.low:g} to {variable.high:g}"


def _is_near(group: UnusableResults, models: OutputModels, points: Array) -> Array:
    found = []
    for chunk in np.array_split(points, len(points) // _CHUNK + 1):
        squares = distances(models.cube, chunk, models.points)
        failed, valued = (squares[:, rows].min(axis=1) for rows in (group.is_lacking, group.is_usable))
        found.append(failed <= _NEARBY**2 * valued)
    return np.concatenate(found)


def sobol_warnings(models: OutputModels) -> Iterator[str]:
    """Yields the reasons why the Sobol indices may be less accurate than their intervals say."""
    yield from filter(None, [models.coverage_warning])
    if models.has_rough_indices:
        yield (
            "These indices are rough, and their intervals may not hold: the rules leave a surface or a very "
            "small part of the bounds, which cannot be sampled evenly."
        )
    for group in unusable_results(models):
        yield (
            f"Of {len(group.is_lacking):,} results, {group.is_lacking.sum():,} "
            f"{'has' if group.is_lacking.sum() == 1 else 'have'} {group.what}. There the model only "
            "carries on from the others, and the indices include that guess."
        )
    yield from never_varied(models)


def unusable_results(models: OutputModels) -> Iterator[UnusableResults]:
    """Yields an entry for each reason. Outputs that lack the same results for it share one."""
    if models.is_empty.any():
        yield UnusableResults("failed", models.is_empty, ~models.is_empty)
    reasons = {"given a penalty in place of": models.is_penalty, "given no number for": models.is_missing}
    for reason, rows_of in reasons.items():
        alike: dict[bytes, list[str]] = {}
        for name in models.names:
            if (rows := rows_of(name)).any():
                alike.setdefault(rows.tobytes(), []).append(name)
        for names in alike.values():
            is_usable = np.isfinite(models.column(names[0]))
            yield UnusableResults(f"{reason} {_listed(names)}", rows_of(names[0]), is_usable)


def never_varied(models: OutputModels) -> Iterator[str]:
    if names := list(filter(models.is_constant, models.names)):
        yield (
            f"{_listed(names)} never varied in the calls that the model uses, so nothing is known about what "
            f"changes {'it' if len(names) == 1 else 'them'}. An index of 0 or an interval of no width proves "
            "nothing here."
        )


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
