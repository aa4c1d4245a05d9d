"""The report of a user's function, also in a real browser."""

import contextlib
import json
import math
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import calls, invoke, log, model, run, start, wait_for, write

from nrsa_cli import minimize

BODY = """
if x == 2: raise ValueError(f"mesh {y} is torn")
return {"cost": 10 * x + y / 100, "size": x + y}
"""
GOAL = "objective: cost, constraints: {size: {min: 6.5}}"
MARKUP = "<b>x</b></script><img src=x onerror=alert(1)>%{y}"


def test_the_report_leads_with_the_best_design(here):
    run(model(BODY, 7, GOAL))
    report = invoke("report").stdout
    assert report.split("\n\n")[1].startswith("**The best design of cost has cost = 10.06")
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in report.splitlines()]
    assert ["y", "6", "0 to 6", "on the upper bound"] in cells
    assert [
        "size ≥ 6.5",
        "7",
        "0.5",
        "7.7%",
        "met",
    ] in cells
    assert ["cost", "x", "1.000", "1.000"] in [row[:4] for row in cells]
    assert sum("is torn" in line for line in report.splitlines()) == 1
    last_gain = next(number for number, row in enumerate(log(), 1) if row["value"] == "10.06")
    assert f"The last gain came {49 - last_gain} call" in report
    assert "7 of 49 calls failed" in report

    assert "Where x = 2, 7 of 7 failed, and elsewhere 0 of 42" in report
    assert "every point has been tried" in report
    Path("results/store.sqlite").unlink()
    assert invoke("report").stdout == report


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_its_latex_compiles_with_its_pictures(here):
    run(model(BODY.replace("mesh", "a_b % \\\\ $ &" * 20), 5, GOAL))
    invoke("report", "--output", "my report.tex")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "my report"],
        capture_output=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0
    assert "Overfull" not in done.stdout
    assert "calls.pdf" in done.stdout.replace("\n", "")


@pytest.mark.timeout(60)
def test_watching_ends_though_a_library_has_swallowed_the_interrupt(here, monkeypatch):
    def swallowing(*_, **__):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return "a page"

    monkeypatch.setattr("nrsa_cli.cli.watch.compose", swallowing)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        invoke("report", ".", "--watch")
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert Path("report.html").read_text() == "a page"


@pytest.mark.slow
@pytest.mark.posix("it sends POSIX signals")
def test_a_watched_page_follows_a_run(here):
    job = model("while count > len(open('allowed').read()): time.sleep(0.01)\nreturn x")
    write("allowed", "xxx")
    processes, page = (
        [start("run", job, "-q"), start("report", "results/job", "--watch")],
        Path("results/job/report.html"),
    )
    try:
        for count in (3, 6):
            write("allowed", "x" * count)
            wait_for(lambda: page.exists() and f"covers {count} logged calls" in page.read_text("utf-8"))  # noqa: B023
    finally:
        for process in processes:
            process.send_signal(signal.SIGINT)
            process.communicate()
    assert len(calls()) == 7
    assert "http-equiv" not in page.read_text("utf-8")[:1000]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_page_works_offline_in_a_browser(here):
    minimize(
        lambda **point: point["n"],
        {"n": {"low": 1, "high": 12, "type": "int"}, MARKUP: [MARKUP, "b"]},
        log="study",
    )
    invoke("report", "study", "--output", "page.html")
    with pytest.importorskip(
        "playwright.sync_api", reason="needs playwright"
    ).sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, troubles = browser.new_page(viewport={"width": 390, "height": 800}, offline=True), []
        for event in ("pageerror", "dialog", "requestfailed"):
            page.on(event, lambda trouble: troubles.append(trouble))
        page.goto(Path("page.html").absolute().as_uri())
        assert page.locator(".js-plotly-plot").count() == 9
        assert page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        page.locator(".chart .point").first.hover(force=True)
        assert "<b>x</b></script>" in page.locator(".hovertext").text_content()
        assert MARKUP in page.locator(".xtitle").all_text_contents()

        table = page.locator("h3:text('distinct') + div table")
        for _ in range(2):
            table.locator("th").nth(1).click()
        values = list(map(float, table.locator("td:nth-child(2)").all_text_contents()))
        assert values == sorted(values, reverse=True)
        assert values[0] > values[-1]
        assert not troubles


def page_of(function, variables, **keys):
    minimize(function, variables, "nrsa-model", seed=1, log="study", **keys)
    invoke("report", "study", "--output", "page.html")
    return invoke("report", "study").stdout


def test_the_gain_of_a_looser_limit_is_that_of_calculus(here):
    def plate(
        width, height
    ):  # the least area has width · height = 4 at 2 · 2, and grows with the limit's root
        return {"edge": width + height, "area": width * height}

    limits = {"objective": "edge", "constraints": {"area": {"min": 4}}}
    report = page_of(plate, dict.fromkeys(("width", "height"), (0.5, 5)), budget=30, x0=[4, 4], **limits)
    assert "edge went from 8 to 4 (50% lower)" in report
    assert "within 1% of area ≥ 4" in report
    gain = re.search(r"area ≥ 4 +\| +3.96 \| +([\d.]+)", report)[1]
    assert float(gain) == pytest.approx(4 - 2 * 3.96**0.5, rel=0.15)


def test_tiny_gains_are_no_progress(here):
    values = iter([9, 5, *(1 + 1e-9 / n for n in range(1, 30))])
    report = page_of(lambda x: next(values), [(0, 1)], budget=20)
    assert "The last gain came 17 calls" in report
    assert "Probably not" in report


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_infinite_values_and_inactive_variables_are_drawn_without_a_warning(here):
    variables = {"fins": [True, False], "height": {"low": 1, "high": 9, "when": "fins"}, "x": (0, 1)}
    page_of(lambda fins, height, x: math.inf if x > 0.7 else (height or 0) + x, variables, budget=25)
    assert "variables.png" in invoke("plot", "study").stdout
    assert "inactive" in invoke("report", "study", "--table", "best").stdout


GOALS = {
    "calls": (lambda x: float(x @ x) + 1 / 3, {}),
    "front": (lambda x: {"a": x[0], "b": x[1], "c": -x.sum()}, {"objectives": dict.fromkeys("abc", "min")}),
    "fit": (lambda x: x[0] + x[1] * np.arange(4) - [1, 1.4, 2.1, 2.5], {"residuals": True}),
    "noise": (lambda x, seed: x @ x + np.random.default_rng(seed).normal(), {"noisy": True}),
}


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
@pytest.mark.parametrize("kind", GOALS)
@pytest.mark.slow
def test_each_kind_of_page_opens_with_its_answer_on_a_dark_phone_and_prints_light(here, kind):
    page_of(GOALS[kind][0], [(-1, 2)] * 2, budget=16, **GOALS[kind][1])
    assert f"{kind.replace('noise', 'calls')}.png" in invoke("plot", "study").stdout
    with pytest.importorskip(
        "playwright.sync_api", reason="needs playwright"
    ).sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, troubles = browser.new_page(viewport={"width": 390, "height": 800}, color_scheme="dark"), []
        page.on("pageerror", lambda trouble: troubles.append(trouble))
        page.goto(Path("page.html").absolute().as_uri())
        first = page.locator("figure").first
        assert first.get_attribute("data-name") == kind.replace("noise", "calls")
        assert first.bounding_box()["y"] < 700
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        number = page.locator(".rounded").first
        short = number.text_content()
        number.click()
        assert len(number.text_content()) > len(short)
        if kind == "front":
            first.locator(".point").last.hover(force=True)
            assert "x1 = " in page.locator(".hovertext").text_content()
        paper = "document.querySelector('.chart').layout.paper_bgcolor"
        assert page.evaluate(paper) == "#16181c"
        page.emulate_media(media="print")
        page.wait_for_function(f"{paper} == '#fff'")
        assert not troubles


@pytest.mark.parametrize("as_text", [False, True])
def test_a_start_is_reported_also_from_a_manifest_that_holds_it_as_text(here, as_text):
    write("model.py", "def cost(x, n, kind, flag): return x + n + kind + flag")
    write(
        "job.yaml",
        """
        function:
          python: model.py:cost
          variables:
            {x: {low: 0, high: 1}, n: {low: 1, high: 5, type: int}, kind: [1, 2, 4], flag: [true, false]}
          start: {x: 5e-1, n: 3, kind: 4, flag: true}
        algorithm: random
        budget: 9
        """,
    )
    run()
    path = Path("results/job/manifest.json")
    manifest = json.loads(path.read_text())
    assert manifest["config"]["objectives"]["cost"]["start"] == [0.5, 3, 4, True]
    if as_text:
        manifest["config"]["objectives"]["cost"]["start"] = ["5e-1", "3", "4", "true"]
        path.write_text(json.dumps(manifest))
    assert "Against the start, value went from 8.5 to" in invoke("report").stdout
