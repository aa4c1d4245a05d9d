"""The keys that say where and how a program runs, and where its results stand."""

import json
import sqlite3
from pathlib import Path

import pytest
from support import calls, invoke, log, rows, run, shell_job, write

from nrsa_cli import minimize
from nrsa_cli.problems.call import PRINTED
from nrsa_cli.problems.values import Missing, is_curve
from nrsa_cli.simulator.outputs import OutputSpec, read_outputs


def best():
    return float(rows("results/job/trials.csv")[0]["best_fitness"])


def read(text, **keys):
    found = read_outputs([OutputSpec("c", **keys)], {PRINTED: text})["c"]
    return found.why if isinstance(found, Missing) else found.tolist() if is_curve(found) else found


def test_steps_have_a_folder_and_an_environment_of_their_own(here):
    write("case/solve.sh", 'echo "$((SIZE * FACTOR + $(cat offset)))" > result')
    write("case/offset", "100")
    write(
        "job.yaml",
        r"""
        function:
          steps:
            - {command: [sh, solve.sh], cwd: case, env: {SIZE: '{x}', PATH: '/nowhere:$PATH'}}
            - [sh, -c, 'echo $FACTOR$SIZE > case/after']
          env: {FACTOR: 10}
          files: [case]
          variables: {x: [1, 2, 3]}
          outputs: {f: {file: case/result}, g: {file: case/after}}
          objective: f
          deterministic: true
        """,
    )
    assert "does not reach" not in run().stderr
    assert sorted((row["f"], row["g"]) for row in log()) == [(f"1{x}0.0", "10.0") for x in (1, 2, 3)]


def test_a_command_runs_in_its_subfolder_and_a_change_of_env_or_script_is_new_code(here):
    config = "function: {{command: sh go.sh, cwd: sub, env: {{N: {}}}, variables: {{x: 1}}}}"
    for number, script, expected in ((1, "echo $N", 1), (2, "echo $N", 2), (2, "echo 1$N", 12)):
        write("sub/go.sh", script)
        write("job.yaml", config.format(number))
        run()
        assert best() == expected


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("cwd: ../up", "outside"),
        ("cwd: nowhere", "no folder 'nowhere'"),
        ("cwd: case, keep: all", "List it under 'files'"),
        ("env: {N: [1]}", "N needs text"),
        ("env: {N: '{xx}'}", "xx"),
        ("outputs: {f: {xpath: 'count(//a)'}}", "cannot be followed"),
        ("outputs: {f: {key: a, after: b}}", "'after' goes with"),
        ("outputs: {f: {column: 1, dates: american}}", "day-first"),
        ("fail_on: {file: log}", "'unless'"),
    ],
)
def test_a_wrong_key_is_refused_before_a_call(here, keys, words):
    write("case/mesh", "1")
    shell_job("echo 1", function=keys)
    assert words in run(status=2).stderr
    assert not calls()


@pytest.mark.parametrize("folders", ["9 90 100", "0.05 0.25 0.5", "1e-05 0.0001", "run2 run10"])
def test_of_several_files_the_last_in_natural_order_is_read(here, folders):
    write("out/zzz/u[1].xy", "0 99\n")  # it was there before the call
    script = f'n=0; for t in {folders}; do n=$((n + 1)); mkdir out/$t; echo "0 $n" > "out/$t/u[1].xy"; done'
    shell_job(script, "{x: 1}", "files: [out], outputs: {u: {file: 'out/*/u[1].xy', pattern: '0 (.*)'}}")
    shown = invoke("try", "job.yaml").stdout
    assert f"u = {len(folders.split())}.0" in shown
    assert f"is out/{folders.split()[-1]}/u[1].xy" in shown


@pytest.mark.parametrize("sign", ["{unless: converged in}", "{unless: converged in, file: run.log}"])
def test_a_call_without_the_sign_of_success_has_failed_also_in_the_log(here, sign):
    script = '[ $1 = 1 ] || echo "converged in 7" | tee run.log; echo $1'
    for more, expected in (("", 1), (f"fail_on: {sign}", 2), (f"fail_on: {sign}, maximize: true", 3)):
        shell_job(script, function=f"keep: none, outputs: {{a: '^(\\d)'}}, {more}")
        run()
        assert best() == expected
    assert len(calls()) == (6 if "file" in sign else 3)  # a file that nothing named was not kept
    assert any("needs 'converged in'" in row["reason"] for row in log())


def test_a_pattern_may_follow_a_place():
    text = "e = 1\nStep 1\ne = 2\ne = 3\nStep 2\ne = 4\nFinal: e = 5\ne = 6\n"
    assert read(text, pattern=r"e = (\S+)", after="Final") == 5
    assert read(text, pattern=r"e = (\S+)", after="Step") == 4
    assert read(text, pattern=r"e = (\S+)", after="Step", all=True) == [2, 4]
    assert read(text, pattern=r"e = (\S+)", after="Final", all=True) == [5, 6]
    assert "'Done' is not found" in read(text, pattern=r"e = (\S+)", after="Done")
    assert "after 'Final'" in read(text, pattern=r"Step (\d)", after="Final")


XML = """<?xml version="1.0" encoding="UTF-8"?>
<trips xmlns="urn:x" total="9"><trip id="a" loss="1.5" at="00:01:00"/><trip id="b" loss="2.5" at="00:02:00">
<speeds>3 4 5</speeds></trip><mass>12</mass></trips>"""


@pytest.mark.parametrize(
    ("xpath", "takes_all", "expected"),
    [
        (".//trip/@loss", True, [1.5, 2.5]),
        ("/trips/trip/@loss", False, 2.5),
        ("trip[@id='a']/@loss", False, 1.5),
        ("//@loss", True, [1.5, 2.5]),
        ("//trip/@at", True, [60, 120]),
        ("@total", False, 9),
        ("x:mass/text()", False, 12),
        ("//speeds", False, [3, 4, 5]),
    ],
)
def test_an_xpath_finds_attributes_and_text(xpath, takes_all, expected):
    assert read(XML, xpath=xpath, all=takes_all) == expected


def test_an_xpath_that_finds_nothing_says_what_there_is():
    assert "but id, loss, at" in read(XML, xpath="//trip/@los")
    assert "trips, trip, speeds, mass" in read(XML, xpath="//tour")
    assert "cut off" in read(XML[:-20], xpath="//trip/@loss", all=True)


def test_a_start_need_not_name_a_variable_that_has_one_value():
    assert (
        minimize(lambda x, mesh: x * mesh, {"x": (0.0, 4.0), "mesh": 5}, start={"x": 2}, budget=1).fun == 10
    )


def test_try_shows_a_curves_header_and_ends_and_offers_all(here):
    shell_job(
        "for f in 1 2 3; do echo 'Sweep\nt v\n0 5\n1 6\n'; done",
        function="outputs: {v: {after: Sweep, column: v}, f: {formula: max(v)}}, objective: f",
    )
    shown = invoke("try", "job.yaml").stdout
    assert "header: line 12 of standard output: t v" in shown
    assert "first row: line 13 of standard output: 0 5" in shown
    assert "last row: line 14 of standard output: 1 6" in shown
    assert "'after' matched 3 times, and this is from the last. To take them all, add all: true" in shown


def test_try_shows_the_spread_of_the_constraints(here):
    script = 'echo "{\\"f\\": 1, \\"g\\": $(wc -l < calls.txt)}"'
    shell_job(script, function="objective: f, constraints: {g: {max: 2}}")
    shown = invoke("try", "job.yaml", "--repeat", 3).stdout
    assert "g has a mean of 2 and a standard deviation of 1" in shown
    assert "met in 2 of 3 calls" in shown
    assert "noisy: true" in shown


def as_released(curve_of=None):
    """Gives the log's calls the form of 0.3, and the curve that it would have read."""
    with sqlite3.connect("results/store.sqlite") as store:
        for number, rules, outputs in store.execute("SELECT id, rules, outputs FROM evaluations").fetchall():
            rules = {name: one for name, one in json.loads(rules).items() if not name.startswith("/read")}
            outputs = json.loads(outputs)
            outputs["v"] = {"curve": curve_of(outputs["v"]["curve"])} if curve_of else outputs["v"]
            sql = "UPDATE evaluations SET rules = ?, outputs = ? WHERE id = ?"
            store.execute(sql, (json.dumps(rules), json.dumps(outputs), number))


def table_job(script, column="v", budget=6):
    outputs = f"outputs: {{v: {{column: {column}}}, f: {{formula: sum(v)}}}}, objective: f"
    shell_job(script, "{x: {low: 1, high: 99, type: int}}", outputs, f"algorithm: nrsa\nbudget: {budget}")


def test_a_released_study_whose_values_hold_goes_on_along_its_path(here):
    table_job('echo "t v\n0 $1\n1 2"', budget=12)
    run("job.yaml", "--out", "whole")
    path = calls()
    Path("calls.txt").unlink()
    table_job('echo "t v\n0 $1\n1 2"')
    run()
    as_released()
    assert "1 reused" in run().stderr
    table_job('echo "t v\n0 $1\n1 2"', budget=12)
    assert "Warning" not in run().stderr
    assert calls() == path


def test_kept_text_is_read_anew_for_nothing_and_the_run_says_what_changed(here):
    table_job('echo "t v\n0 $1\nWARNING: slow\n1 -$(($1 * 2))"')
    run()
    as_released(lambda curve: curve[:1])
    said = run().stderr
    assert "changed values in 6 logged calls" in said
    assert "'v' had 1 value" in said
    assert best() == -max(map(int, calls()))
    assert len(calls()) == 6
    assert "changed values" not in run().stderr


def test_a_column_that_a_date_has_renumbered_stops_the_run(here):
    table_job('echo "2024-03-18 10:00 $1 0\n2024-03-18 11:00 $1 0"', column=3)
    run()
    as_released()
    third_field = "json_array(json_extract(point, '$.x'), json_extract(point, '$.x'))"
    with sqlite3.connect("results/store.sqlite") as store:
        store.execute(f"UPDATE evaluations SET outputs = json_set(outputs, '$.v.curve', {third_field})")
    assert "Write column: 2" in run(status=2).stderr


NODES = """<net><a><node type="tank">1</node><node type="junction">2</node><node type="junction">3</node></a>
<energy>-10<err>3</err></energy><pos><x>1</x><y>2</y></pos></net>"""


@pytest.mark.parametrize(
    ("xpath", "expected"),
    [
        ("//node[@type='junction'][2]", [3]),
        ("//node[@type='junction'][1]", [2]),
        ("//node[2][@type='junction']", [2]),
        ("//node[@type='junction'][last()-1]", [2]),
        ("//pos/*[2]", [2]),
        ("//*//node", [1, 2, 3]),
        ("//err/../text()", [-10]),
        ("//energy", [-10]),
        ("//energy//text()", [-10, 3]),
        ("//pos", [1, 2]),
    ],
)
def test_an_xpath_finds_the_same_however_the_document_is_indented(xpath, expected):
    for document in (NODES, NODES.replace("<", "\n  <")):
        assert read(document, xpath=xpath, all=True) == expected


@pytest.mark.parametrize("count", [3, 400])
@pytest.mark.parametrize("padding", ["", "NaN", "nan", "NA"])
def test_a_column_has_the_same_values_whatever_pads_it(padding, count):
    text = "t,v\n" + "".join(f"{n}.5,{n if n < count else padding}\n" for n in range(count + 2))
    assert read(text, column="v", gaps=True) == list(range(count))


@pytest.mark.parametrize("form", ["{} +0200 {}", "{}+02 {}", "{} +02:00,{}", "{} +0200;{}"])
def test_a_zone_belongs_to_its_time(form):
    text = "".join(form.format(f"1970-01-01 0{hour}:00:00", 7.5) + "\n" for hour in (2, 3))
    assert (read(text, column=1), read(text, column=2)) == ([0, 3600], [7.5, 7.5])


def test_a_number_after_a_time_is_no_zone():
    assert read("2024-06-01 10:00 -1200 -12\n2024-06-01 11:00 -1100 -11\n", column=2) == [-1200, -1100]


def test_a_call_that_an_earlier_release_misread_is_read_again_for_free(here):
    shell_job('echo "<e>-1$1<err>3</err></e>"', function="outputs: {e: {xpath: '//e/text()'}}")
    run()
    old_marks = "json_set(json_remove(rules, '$.\"/read 2 e\"'), '$.\"/table e\"', '')"
    misread = "json_set(outputs, '$.e', 10 * json_extract(outputs, '$.e') - 3)"
    with sqlite3.connect("results/store.sqlite") as store:
        store.execute(f"UPDATE evaluations SET outputs = {misread}, rules = {old_marks}")
    assert "changed values in 3 logged calls" in run().output
    assert (best(), len(calls())) == (-13, 3)
