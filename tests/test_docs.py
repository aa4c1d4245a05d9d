"""Runs the examples in the docs. A block whose first line is a comment with a file's name is that file."""

import json
import re
import shlex
import shutil
import subprocess
import warnings
from pathlib import Path

import pytest
import yaml
from support import ROOT, WINDOWS, invoke, log, nrsa, rows, write
from tools import rebuild_reports, reference_pages

from nrsa_cli import Study, minimize
from nrsa_cli.problems.paper_functions import as_callable

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUOTED_CONFIGS = [ROOT / "configs/table2.yaml", ROOT / "nrsa_cli/cli/starters/command/study.yaml"]
SLOW_PAGES = ("README", "tutorial", "reports")
WHOLE_JOB = ROOT / "docs/tutorial-simulator.md"


def examples(page):
    return re.findall(r"```(python|yaml|sh|latex|spice|diff)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def apply_diff(path, diff):
    """Each run of removed lines is replaced by the added lines under it."""
    text = path.read_text("utf-8")
    for hunk in re.findall(r"^((?:-.*\n)+)((?:\+.*\n)+)", diff, re.MULTILINE):
        removed, added = (re.sub(r"(?m)^.", "", lines) for lines in hunk)
        assert removed in text
        text = text.replace(removed, added)
    write(path, text)


def run_commands(text):
    """Returns what they print."""
    printed = ""
    for program, *arguments in (shlex.split(line, comments=True) for line in text.splitlines()):
        assert program == "nrsa"
        done = invoke(*arguments)
        assert "Warning" not in done.stderr
        printed += done.stdout
    return printed


def run_example(page, language, text):
    """Returns what its commands print."""
    name = re.match(r"[#%*] (\w+\.(py|yaml|tex|cir\.in))\n", text)
    if language == "sh":
        return run_commands(text)
    if language == "diff":
        apply_diff(Path(name[1]), text)
    elif name:
        write(name[1], text)
    elif language == "python":
        with warnings.catch_warnings(action="error", category=UserWarning):
            exec(text, {})
    else:
        assert page.name == "README.md"
        assert yaml.safe_load(text) in [yaml.safe_load(path.read_text("utf-8")) for path in QUOTED_CONFIGS]
    if language == "latex":
        transcript = subprocess.check_output(
            ["pdflatex", "-halt-on-error", name[1]], stdin=subprocess.DEVNULL
        )
        assert b"Overfull" not in transcript
    return ""


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * page.name.startswith(SLOW_PAGES))
        for page in PAGES
        if examples(page) and page != WHOLE_JOB
    ],
)
def test_the_examples_run_without_a_warning(here, page):
    if WINDOWS and "command: echo" in page.read_text("utf-8"):
        pytest.skip("an example runs the program echo")
    for language, text in examples(page):
        if language != "latex" or shutil.which("pdflatex"):
            run_example(page, language, text)
    if "latex" in dict(examples(page)) and not shutil.which("pdflatex"):
        pytest.skip("all else has run, but one example needs pdflatex")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_whole_job_goes_as_its_page_tells(here):
    printed = "".join(run_example(WHOLE_JOB, *example) for example in examples(WHOLE_JOB))
    assert "Constraint gain ≥ -0.3: violated, by 0.48" in printed
    assert "No feasible design of filter was found" in printed
    assert re.search(r"2 variables could be fixed, as at the best design: Rbase = \S+, Cout = ", printed)
    assert "69 logged calls of filter left out" in printed
    assert len(log("filter")) == 70 + 40
    answer = Study.open("results/filter").result
    assert answer.feasible
    assert answer.fun < 0.16  # the page has 0.141, and another machine may take another path
    assert "Which limits bind?" in Path("filter.html").read_text("utf-8")


@pytest.mark.parametrize("name", reference_pages.PAGES)
def test_the_reference_is_current(name):
    written = (ROOT / "docs" / name).read_text("utf-8")
    assert written == reference_pages.PAGES[name](), "run: python tests/tools/reference_pages.py"


def test_the_reference_has_every_key_of_the_schema():
    schema = json.loads(invoke("schema").stdout)
    assert reference_pages.KEY_SECTIONS.keys() == schema["definitions"].keys()
    for name, mapping in (schema["definitions"] | {"group": schema}).items():
        assert reference_pages.KEY_SECTIONS[name].keys.keys() == mapping["properties"].keys()


@pytest.mark.slow
@pytest.mark.parametrize(
    "report", rebuild_reports.REPORTS, ids=lambda path: f"{path.parent.name}{path.suffix}"
)
def test_a_committed_report_follows_from_its_files(report):
    assert report.read_text("utf-8") == rebuild_reports.rebuilt(report), (
        "run: python tests/tools/rebuild_reports.py"
    )


def names_in_first_table(report):
    """Those of the algorithms and of the functions. A summary has no column for the number of trials."""
    heading, _, *lines = re.search(r"(^\|.*\n)+", report, re.MULTILINE)[0].splitlines()
    return {cell.strip() for cell in heading.split("|")} - {"n"}, {
        line.split("|")[1].strip() for line in lines
    }


@pytest.mark.slow
@pytest.mark.parametrize("folder", rebuild_reports.SUMMARIES, ids=lambda folder: folder.name)
def test_a_comparison_has_the_names_that_its_summary_gets(folder):
    committed = (folder / "report.md").read_text("utf-8")
    scores = committed[re.search(r"^### (Error|Best fitness|Hypervolume)", committed, re.MULTILINE).start() :]
    from_summary = rebuild_reports.report_from(folder, ("manifest.json", "summary.csv"))
    assert names_in_first_table(scores) == names_in_first_table(from_summary), "run: make compare"


def test_the_readmes_rows_are_those_of_table_ii():
    report = (ROOT / "results/table2/report.md").read_text("utf-8")
    shown = re.findall(r"\| \w+ \| \d+ \| (.*) \| (.*) \|", (ROOT / "README.md").read_text("utf-8"))
    assert shown
    assert all(re.search(f"{re.escape(ours)}.*{re.escape(theirs)}", report) for ours, theirs in shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.+)$", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


def test_a_rows_seed_gives_the_same_search_in_python(here):
    write("job.yaml", "function: f7\ndimension: 3\nbudget: 40")
    nrsa("run", "job.yaml")
    (row,) = rows("results/job/trials.csv")
    result = minimize(as_callable(7, 3), [(-5.12, 5.12)] * 3, "nrsa", budget=40, seed=int(row["seed"]))
    assert result.fun == float(row["best_fitness"])


def test_list_shows_functions_parameters_and_configs():
    assert {"f14", "rastrigin", "nrsa-plus", "quench", "table6"} <= set(invoke("list").stdout.split())
