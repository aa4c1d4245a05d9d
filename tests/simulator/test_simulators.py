"""Templates, outputs, constraints and earlier results, from YAML alone."""

import math
import re
import shutil
from pathlib import Path

import pytest
from support import answers, calls, invoke, lines, log, model, rows, run, shell_job, write

from nrsa_cli.algorithms.registry import ALGORITHMS

pytestmark = pytest.mark.usefixtures("here")
OUTPUTS = "return {'cost': x + 2 * y, 'area': x * y, 'note': 'fine'}"


def work_folders():
    return sorted(Path("results/job/work").iterdir())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_the_filter_meets_its_limits_in_ngspice_and_by_the_textbook():
    run("filter", "--budget", 80)
    (best,) = rows("results/filter/solutions.csv")
    r1, r2, c1, c2 = (float(best[name]) for name in ("R1", "R2", "C1", "C2"))
    omega = 2 * math.pi * float(best["cutoff"])
    assert best["feasible"] == "true"
    assert 950 <= float(best["cutoff"]) <= 1050
    assert abs(1 - omega**2 * r1 * r2 * c1 * c2 + 1j * omega * c2 * (r1 + r2)) == pytest.approx(
        2**0.5, rel=0.1
    )
    (folder,) = Path("results/filter/work").iterdir()
    assert float(re.search(r"R1 in middle (\S+)", (folder / "filter.cir").read_text())[1]) == r1


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--command"], ["--fit"], ["--front"], ["--noisy"]])
def test_init_writes_a_study_that_runs_and_overwrites_nothing(flags):
    invoke("init", "my study", *flags)
    assert "Warning" not in run("my study/study.yaml", "--budget", 30).stderr
    assert answers("results/study")[0].get("feasible", "true") == "true"
    assert Path("my study", lines("my study/study.yaml")[0].partition("$schema=")[2]).is_file()
    write("my study/study.yaml", "mine")
    assert "exists" in invoke("init", "my study", *flags, status=2).stderr
    assert Path("my study/study.yaml").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_template_keeps_all_that_is_the_simulators(encoding):
    text = "{# é 5% {a} {{1, 2}} {% ${b}\r\nx = @\r\n\r\n"
    Path("in.tmpl").write_bytes(text.replace("@", "{{ x }}").encode(encoding))
    run(shell_job("echo 1", "{x: ['{{ 7 * 7 }} <&>']}", "templates: {sub/in.txt: in.tmpl}"))
    (folder,) = work_folders()
    assert (folder / "sub/in.txt").read_bytes() == text.replace("@", "{{ 7 * 7 }} <&>").encode(encoding)


@pytest.mark.parametrize("keep, kept", [("none", []), ("best", ["1", "3"]), ("all", ["1", "2", "3"])])
def test_keep_decides_which_folders_stay(keep, kept):
    write("in.tmpl", "{{ x }}")
    write("data/part.txt", "")
    script = 'test -f data/part.txt && test "$1" != 3 && sleep 0.05 && cat in.txt'
    job = shell_job(script, function=f"templates: {{in.txt: in.tmpl}}, files: [data], keep: {keep}")
    message = run(job, "--parallel", 3).stderr
    assert sorted((folder / "in.txt").read_text() for folder in work_folders()) == kept
    assert ("latest failed call is results/job/work/" in message) == bool(kept)
    assert all(row["value"] in (f"{row['x']}.0", "") for row in log())


def test_an_edit_to_a_template_is_an_edit_to_the_objective():
    job = shell_job("cat in.txt", function="templates: {in.txt: in.tmpl}")
    for factor in (1, 2):
        write("in.tmpl", f"{{{{ x * {factor} }}}}")
        message = run(job).stderr
    assert "has changed" in message
    assert answers("results/job")[0]["best_fitness"] == "2.0"


def test_outputs_come_from_the_screen_a_file_or_json_and_never_from_a_stale_file():
    write("ac.txt", "gain 99")
    script = """
    echo "i = 0"; echo "i = $1"
    [ "$1" = 1 ] || echo "gain 3$1" > ac.txt
    [ "$1" = 2 ] && echo '{"band": "no such luck"}' > r.json || echo '{"band": {"low": 20}}' > r.json
    """
    outputs = r"{i: 'i = (\S+)', gain: {file: ac.txt, pattern: 'gain (\S+)'}, "
    outputs += "low: {file: r.json, key: band.low}, spare: 'z(.)'}"
    limits = "{gain: {min: 26}, low: {min: 20, max: 100}}"
    run(
        shell_job(
            script, function=f"files: [ac.txt], outputs: {outputs}, objective: i, constraints: {limits}"
        )
    )
    first, second, third = sorted(log(), key=lambda row: row["x"])
    assert "'gain' is missing" in first["reason"]
    assert first["gain"] == ""
    assert "'low' is missing" in second["reason"]
    assert "no such luck" in second["reason"]
    assert [third[name] for name in ("status", "i", "gain", "low", "spare")] == [
        "ok",
        "3.0",
        "33.0",
        "20",
        "",
    ]


@pytest.mark.parametrize(
    "function, words",
    [
        ("templates: {a: unknown.tmpl}", "unknown name 'y'"),
        ("templates: {a: broken.tmpl}", "broken template"),
        ("templates: {a: unsafe.tmpl}", "unsafe"),
        ("templates: {../a: broken.tmpl}", "outside"),
        ("outputs: {a: '(['}", "pattern is broken"),
        ("outputs: {a: '(.)'}, constraints: {b: {max: 1}}", "unknown output 'b'"),
        ("outputs: {a: '(.)'}, constraints: {a: {min: 2, max: 1}}", "Swap"),
        ("known: known.csv", "column 'x'"),
    ],
)
def test_bad_input_is_refused_before_any_call(function, words):
    for name, text in {"unknown": "{{ y }}", "broken": "{{ x + }}", "unsafe": "{{ x.__class__ }}"}.items():
        write(f"{name}.tmpl", text)
    write("known.csv", "y,value\n1,2")
    for flags in ([], ["--dry-run"]):
        assert words in run(shell_job("echo 1", function=function), *flags, status=2).stderr
    assert not calls()


def test_a_misspelt_output_of_a_function_stops_after_one_call_which_is_kept():
    assert (
        "Did you mean 'area'"
        in run(model(OUTPUTS, 2, "objective: cost, constraints: {arae: {min: 1}}"), status=1).stderr
    )
    run(model(OUTPUTS, 2, "objective: cost, constraints: {area: {min: 1}}"))
    assert len(calls()) == 4


@pytest.mark.slow
def test_every_algorithm_reports_its_best_feasible_call():
    run(
        model(
            OUTPUTS,
            10,
            "objective: cost, constraints: {area: {min: 12}}",
            f"budget: 30\nalgorithm: {list(ALGORITHMS)}",
        )
    )
    for best in rows("results/job/solutions.csv"):
        own = [row for row in log() if row["algorithm"] == best["algorithm"]]
        expected = min(own, key=lambda row: (max(12 - int(row["area"]), 0), int(row["cost"])))
        assert (best["cost"], best["area"]) == (expected["cost"], expected["area"])
        assert best["feasible"] == str(int(best["area"]) >= 12).lower()


def test_another_limit_objective_or_direction_keeps_every_call():
    run(model(OUTPUTS, 4, "objective: cost, constraints: {area: {min: 4}}"))
    assert (
        "area ≥ 50 (it is 9)"
        in run(model(OUTPUTS, 4, "objective: cost, constraints: {area: {min: 50}}")).stdout
    )
    assert "No feasible design" in invoke("report").stdout
    assert answers("results/job")[0]["feasible"] == "false"
    assert "has area = 9.0" in run(model(OUTPUTS, 4, "objective: area, maximize: true")).stdout
    assert len(calls()) == 16


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.slow
def test_a_warm_start_pays_only_for_new_points(algorithm):
    run(model(OUTPUTS, 20, "objective: cost, constraints: {area: {min: 12}}", "budget: 80"))
    job = model(
        OUTPUTS,
        30,
        "objective: cost, constraints: {area: {min: 20}}, warm_start: true",
        f"budget: 5\nalgorithm: {algorithm}",
    )
    for _ in range(2):
        run(job)
        assert 80 < len(calls()) == len(set(calls())) <= 85
        assert set(calls()[80:]).isdisjoint(calls()[:80])
    best = min((max(20 - int(row["area"]), 0), int(row["cost"])) for row in log())
    assert float(answers("results/job")[0]["best_fitness"]) == best[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_known_results_are_free_can_win_and_must_lie_within_the_bounds(encoding):
    text = (
        "Measured in May;;;\r\nNote;X;y;value\r\nfirst;1;1;0,25\r\noutside;7;0;-5\r\nno value;0;0;\r\n;;;\r\n"
    )
    Path("known.csv").write_bytes(text.encode(encoding))
    assert "1 row left out" in run(model("return 1 + x", 2, "known: known.csv")).stderr
    assert sorted(calls()) == ["0 0", "0 1", "1 0"]
    assert answers("results/job")[0]["best_fitness"] == "0.25"
    assert "0.25, from a known result" in invoke("report").stdout


@pytest.mark.slow
def test_a_known_file_past_the_limit_is_refused():
    Path("known.csv").write_text("x,y,value\n" + "1,1,1\n" * 1_000_100)
    assert "limit of 1,000,000" in run(model(function="known: known.csv"), status=2).stderr


def test_several_starts_come_first_and_an_algorithm_says_if_it_cannot_run_in_parallel():
    job = model(
        function="start: [{x: 1, y: 2}, {x: 5, y: 6}]", config="algorithm: sa\nbudget: 4\nparallel: 4"
    )
    assert "one call at a time" in run(job).stderr
    assert calls()[:2] == ["1 2", "5 6"]


@pytest.mark.slow
def test_the_pressure_vessel_comes_near_the_known_best_and_both_forms_agree():
    run("pressure-vessel", "--budget", 150)
    run("pressure-vessel-command", "--budget", 10)
    (best,) = rows("results/pressure-vessel/solutions.csv")
    assert best["feasible"] == "true"
    assert 6059.714 < float(best["cost"]) < 1.01 * 6059.714
    assert [row["cost"] for row in log("pressure-vessel-command")] == [
        row["cost"] for row in log("pressure-vessel")[:10]
    ]


def test_known_reads_a_macs_accents_and_an_accountants_minus():
    write("known.csv", "x,value\nre\u0301sine,(2.5)\nSTEEL,1.5-")
    assert "x = résine" in run(shell_job("echo 1", "{x: [résine, steel]}", "known: known.csv")).stdout
    assert not calls()
