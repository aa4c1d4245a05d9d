"""A fit's standard errors, against those that SciPy gives for the model in all its digits."""

import math
import pickle
import re
import zlib
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import calls, invoke, rows, run, write

from nrsa_cli import Optimizer, minimize
from nrsa_cli.algorithms.bayes.goals.residual_models import NumericalNoisePhase
from nrsa_cli.problems.goal import Goal
from nrsa_cli.problems.known_results import Priors
from nrsa_cli.problems.space import Space
from nrsa_cli.problems.values import OK, Evaluation, Observation
from nrsa_cli.study.answer import uncertainty
from nrsa_cli.study.answer.findings import findings_of
from nrsa_cli.study.answer.uncertainty import residual_warnings
from nrsa_cli.surrogates.jacobian import JacobianModel

TIMES = np.linspace(0, 4, 25)
BOX = {"height": (0.5, 9), "rate": {"low": 0.05, "high": 10, "log": True}, "floor": (-2, 3)}
NOISE = np.random.default_rng(1).normal(0, 0.03, len(TIMES))


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


DATA = decay(TIMES, 3, 1.2, 0.5) + NOISE
BEST, COVARIANCE = curve_fit(decay, TIMES, DATA, (3, 1, 0))
ERRORS = np.sqrt(np.diag(COVARIANCE))


def printed(values, form="{:.4g}"):
    return np.array([float(form.format(value)) for value in values])


def jittered(values):
    return values * np.random.default_rng(zlib.crc32(values.tobytes())).normal(1, 1e-4, len(values))


def rough(**point):
    return printed(decay(TIMES, **point)) - DATA


def fit(function=rough, box=BOX, budget=36, **keys):
    return minimize(function, box, "nrsa-model", budget=budget, seed=1, residuals=True, **keys)


def errors_of(found):
    return list(found.x_error.values())


@pytest.mark.parametrize(
    ("roughen", "keys"),
    [
        (printed, {}),
        (printed, {"resolution": "0.1%"}),
        (printed, {"parallel": 3, "budget": 48}),
        (printed, {"rules": "floor < height"}),
        (printed, {"budget": 20}),
        (lambda values: printed(values, "{:g}"), {}),
        (lambda values: printed(values, "{:.2f}"), {}),
        (jittered, {}),
    ],
)
def test_rough_outputs_give_the_errors_of_the_exact_model(roughen, keys):
    found = fit(lambda **point: roughen(decay(TIMES, **point)) - DATA, **keys)
    assert errors_of(found) == pytest.approx(ERRORS, rel=0.2)
    assert (np.abs(list(found.x.values()) - BEST) < ERRORS).all()


@pytest.mark.slow
def test_ranges_that_are_far_too_wide_do_not_pass_for_roughness():
    found = fit(box={"height": (0, 1000), "rate": (0, 100), "floor": (-2, 3)}, budget=60, x0=[10, 3, 0])
    assert errors_of(found) == pytest.approx(ERRORS, rel=0.2)


@pytest.mark.slow
def test_rough_outputs_beside_a_whole_number_a_limit_and_failures():
    def simulate(count, **point):
        if point["rate"] > 1.25:
            return math.nan
        return {"misfit": rough(**point) + 0.5 * (count - 2) * np.sin(5 * TIMES), "size": point["height"]}

    box = BOX | {"count": {"low": 1, "high": 4, "type": "int"}}
    found = minimize(
        simulate, box, "nrsa-model", budget=70, seed=1, residuals="misfit", constraints={"size": {"max": 5}}
    )
    assert found.x["count"] == 2
    assert errors_of(found)[:3] == pytest.approx(ERRORS, rel=0.2)


def test_a_smooth_fit_takes_no_other_path(monkeypatch):
    def path():
        return fit(lambda **point: decay(TIMES, **point) - DATA).history["value"].tolist()

    watched = path()
    monkeypatch.setattr(NumericalNoisePhase, "linearised", lambda *_: None)
    assert path() == watched


@pytest.mark.slow
def test_a_log_that_was_made_without_wide_probes_gets_them_and_is_not_paid_again(here, monkeypatch):
    paid = []

    def counted(**point):
        paid.append(point)
        return printed(decay(TIMES, **point), "{:.3g}") - DATA

    with monkeypatch.context() as patch:
        patch.setattr(NumericalNoisePhase, "linearised", lambda *_: None)
        before = fit(counted, budget=45, log="log", version="1")
    after = fit(counted, budget=65, log="log", version="1")
    assert len(paid) == 65
    assert after.history["value"].tolist()[:45] == before.history["value"].tolist()
    assert errors_of(after) == pytest.approx(ERRORS, rel=0.2)


@pytest.mark.slow
def test_a_rough_fit_that_is_resumed_at_any_call_takes_the_same_path(here):
    for budget in range(14, 31, 3):
        resumed = fit(budget=budget, log="log", version="1")
    assert resumed.history["value"].tolist() == fit(budget=budget).history["value"].tolist()


def test_a_pickled_rough_fit_goes_on_along_the_same_path():
    search = Optimizer(BOX, "nrsa-model", seed=1, residuals=True)
    for number in range(28):
        point = search.ask()
        search.tell(point, rough(**point))
        if number % 5 == 0:
            search = pickle.loads(pickle.dumps(search))
    assert search.result.history["value"].tolist() == fit(budget=28).history["value"].tolist()


def test_the_calls_that_a_note_asks_for_bring_the_errors():
    short = fit(budget=6)
    assert np.isnan(errors_of(short)).all()
    more = int(re.search(r"about (\d+) more", short.message)[1])
    assert errors_of(fit(budget=6 + more)) == pytest.approx(ERRORS, rel=0.2)


@pytest.mark.slow
def test_an_effect_that_drowns_in_the_rounding_asks_for_digits_and_they_bring_it():
    def drift(form):
        def residuals(height, tilt):
            return (
                printed(height * np.exp(-TIMES / 9) + tilt * TIMES, form)
                - 3 * np.exp(-TIMES / 9)
                - NOISE / 1e3
            )

        return fit(residuals, {"height": (1, 6), "tilt": (-1e-4, 1.3e-4)}, 45)

    assert f"tilt has no standard error: {uncertainty.TOO_ROUGH}" in drift("{:.4g}").message
    assert drift("{:.12g}").x_error["tilt"] > 0


@pytest.mark.parametrize("form", ["{:.17g}", "{:.4g}"])
@pytest.mark.slow
def test_rounding_does_not_pass_for_an_effect(form):
    def residuals(a, b, rate, idle):
        return printed(decay(TIMES, a * b, rate, 0.5), form) - DATA

    found = fit(residuals, {"a": (1, 3), "b": (1, 3.5), "rate": (0.5, 3), "idle": (0, 1)}, 60)
    covariance = curve_fit(lambda t, height, rate: decay(t, height, rate, 0.5), TIMES, DATA)[1]
    assert [math.isnan(error) for error in errors_of(found)] == [True, True, False, True]
    assert found.x_error["rate"] == pytest.approx(covariance[1, 1] ** 0.5, rel=0.2)


def test_an_error_is_withheld_if_a_far_call_fits_as_well():
    def residuals(root, rate):
        return decay(TIMES, root**2, rate, 0.5) - DATA

    box = {"root": (-3, 4), "rate": (0.5, 3)}
    assert fit(residuals, box, 20).x_error["root"] > 0
    found = fit(residuals, box, 20, x0=[{"root": -1.736, "rate": 1.2}, {"root": 1.736, "rate": 1.2}])
    assert re.search(r"root has no standard error: root = -?1.7\d* fits about as well", found.message)
    assert found.x_error["rate"] > 0


SPECTRA = np.array([np.exp(-((TIMES - centre) ** 2)) for centre in (1, 2, 3)])


@pytest.mark.parametrize("form", ["{:.17g}", "{:.4g}"])
@pytest.mark.parametrize(
    ("rule", "third"),
    [("a + b + c == 1", lambda a, b: 1 - a - b), ("a * b == 0.5 * c", lambda a, b: 2 * a * b)],
)
def test_errors_under_an_equality_are_those_of_the_model_without_its_third_variable(form, rule, third):
    def mixture(_, a, b):
        return np.array([a, b, third(a, b)]) @ SPECTRA

    data = mixture(TIMES, 0.5, 0.3) + NOISE
    best, covariance = curve_fit(mixture, TIMES, data, (0.5, 0.3))
    slopes = np.vstack(
        [np.eye(2), [(third(*best + step) - third(*best)) / 1e-7 for step in 1e-7 * np.eye(2)]]
    )
    covariance = slopes @ covariance @ slopes.T
    errors = np.sqrt(np.diag(covariance))
    box = dict.fromkeys("abc", (0, 1))
    found = fit(lambda a, b, c: printed(np.array([a, b, c]) @ SPECTRA, form) - data, box, rules=rule)
    assert errors_of(found) == pytest.approx(errors, rel=0.1)
    assert found.correlations.to_numpy() == pytest.approx(covariance / np.outer(errors, errors), abs=0.1)


def test_a_share_on_its_bound_leaves_the_others_one_error():
    data = np.array([0.75, 0.45, -0.2]) @ SPECTRA + NOISE
    found = fit(
        lambda a, b, c: [a, b, c] @ SPECTRA - data, dict.fromkeys("abc", (0, 1)), rules="a + b + c == 1"
    )
    covariance = curve_fit(lambda _, a: [a, 1 - a, 0] @ SPECTRA, TIMES, data)[1]
    assert errors_of(found)[:2] == pytest.approx([covariance[0, 0] ** 0.5] * 2, rel=0.02)
    assert "c has no standard error: it is on its bound" in found.message


def test_a_variable_that_a_rule_fixes_is_named():
    found = fit(rules="floor == 0.5")
    assert f"floor has no standard error: {uncertainty.RULED}" in found.message
    assert found.x_error["rate"] > 0


def found_among(points, residuals, absolute):
    goal, space = Goal(residuals="r", absolute=absolute), Space.from_variables(BOX)
    results = [Evaluation(OK, outputs={"r": residuals(*point)}) for point in points]
    called = map(Observation, map(tuple, points), map(goal.judge, results), strict=True)
    return findings_of(goal, space, Priors(None, []), called).uncertainty()


STENCIL = BEST + 1e-3 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])


@pytest.mark.parametrize(("sigma", "is_warned"), [(0.1, False), (0.005, True)])
def test_absolute_errors_follow_sigma_and_not_the_scatter(sigma, is_warned):
    covariance = curve_fit(decay, TIMES, DATA, BEST, np.full(len(TIMES), sigma), absolute_sigma=True)[1]
    found = found_among(STENCIL, lambda *point: (decay(TIMES, *point) - DATA) / sigma, absolute=True)
    assert found.errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)
    assert any("times as much as 'sigma'" in warning for warning in found.warnings) == is_warned


def test_absolute_errors_need_no_spare_measurement():
    def residuals(*point):
        return (decay(TIMES[::12], *point) - decay(TIMES[::12], *BEST)) / 0.01

    assert all(found_among(STENCIL, residuals, absolute=True).errors)
    assert found_among(STENCIL, residuals, absolute=False).notes == [uncertainty.TOO_FEW_DATA] * 3


def test_absolute_is_in_a_description_only_where_it_is_set():
    goal = Goal(residuals="r")
    assert "absolute" not in goal.description
    assert replace(goal, absolute=True).description["absolute"]


def test_good_slopes_far_from_the_minimum_give_no_error():
    found = found_among(
        STENCIL + np.array([0.5, 0, 0]), lambda *point: decay(TIMES, *point) - DATA, absolute=False
    )
    assert found.errors == [None] * 3
    assert "too few calls" in found.notes[0]


@pytest.mark.parametrize("count", [10, 30, 300])
def test_independent_residuals_are_seldom_said_to_follow_each_other(count):
    samples = np.random.default_rng(0).standard_normal((1000, count))
    assert sum(any(residual_warnings(sample, count, False)) for sample in samples) <= 15


def test_data_that_the_model_made_itself_bring_no_warning():
    found = fit(lambda **point: decay(TIMES, **point) - decay(TIMES, 3, 1.2, 0.5))
    assert found.message == "The budget is spent."


def test_a_scatter_that_is_mere_rounding_is_named():
    found = fit(lambda **point: printed(decay(TIMES, **point), "{:.3g}") - decay(TIMES, 3, 1.2, 0.5))
    assert uncertainty.MOSTLY_ROUGHNESS in found.message
    assert uncertainty.MOSTLY_ROUGHNESS not in fit().message


def test_a_wrong_model_is_warned_of_everywhere_and_the_correlations_are_shown(here):
    write(
        "model.py",
        """
        def line(slope, offset):
            print(slope, offset, file=open("calls.txt", "a"))
            return {"t": [0, 99], "v": [offset, offset + 99 * slope]}
        """,
    )
    times = np.arange(20, 50)
    write("data.csv", "t,v\n" + "".join(f"{t},{t * t / 100}\n" for t in times))
    variables = "{slope: {low: 0, high: 5}, offset: {low: -30, high: 9}}"
    entry = "{data: data.csv, match: {v: v}, along: {t: t}}"
    function = f"{{python: model.py:line, variables: {variables}, fit: {entry}}}"
    write("job.yaml", f"function: {function}\nalgorithm: nrsa-model\nbudget: 12")
    covariance = np.polyfit(times, times**2 / 100, 1, cov=True)[1]
    correlation = f"{covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]):.3f}"
    done = run()
    summary, report = done.stdout + done.stderr, invoke("report", "results/job").stdout
    assert len(calls()) == 12
    assert float(rows("results/job/parameters.csv")[0]["standard_error"]) == pytest.approx(
        covariance[0, 0] ** 0.5
    )
    for text in (summary, report):
        assert "The residuals follow each other" in text
        assert f"correlated with offset ({correlation})" in text
    table = invoke("report", "results/job", "--table", "correlations").stdout
    assert re.search(rf"slope +\| +1.000 \| +{correlation}", table)
    found = fit(
        lambda slope, offset: slope * times + offset - times**2 / 100, {"slope": (0, 5), "offset": (-30, 9)}
    )
    assert "The residuals follow each other" in found.message


@pytest.mark.parametrize("roughness", [0, 1e-6, 1e-4, 1e-3])
def test_the_roughness_is_found_and_the_doubt_covers_the_error_of_the_slopes(roughness):
    rng = np.random.default_rng(2)
    offsets = np.geomspace(1e-4, 0.1, 30)[:, None] * rng.standard_normal((30, 2))
    offsets[0] = 0
    outputs = np.array([decay(TIMES, 1 + a, 1 + b, 0) for a, b in offsets])
    outputs += roughness / 5 * rng.standard_normal(outputs.shape)
    model = JacobianModel(offsets, outputs - outputs[0], len(TIMES))
    error = model.jacobian - np.transpose([np.exp(-TIMES), -TIMES * np.exp(-TIMES)])
    assert model.is_rough == bool(roughness)
    assert model.roughness == pytest.approx(roughness, rel=0.6, abs=1e-8)
    assert np.linalg.norm(error) < 2 * np.trace(model.covariance) ** 0.5
