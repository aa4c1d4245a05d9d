"""Files that others hold open, links, names, and line ends."""

import shutil
import threading
from pathlib import Path

import pytest
from support import ROOT, calls, invoke, log, model, rows, run, script_job, write

from nrsa_cli import minimize
from nrsa_cli.common.digests import digests_with_each_line_end, file_digest
from nrsa_cli.errors import InputWarning

pytestmark = pytest.mark.usefixtures("here")

# As a solver does that shares its file with nobody, and goes on after its launcher has ended.
HOLDER = """
import _winapi, sys, time
handle = _winapi.CreateFile('out.txt', _winapi.GENERIC_WRITE, 0, 0, 2, 0, 0)
time.sleep(2)
_winapi.WriteFile(handle, sys.argv[1].encode())
"""


@pytest.mark.windows
def test_a_table_that_is_open_in_excel_is_named_and_nothing_is_lost():
    run(model(config="budget: 5"))
    with Path("results/job/evaluations.csv").open():
        said = run("job.yaml", "--budget", 9, status=2).stderr
    assert "evaluations.csv is open in another program" in said
    run("job.yaml", "--budget", 9)
    assert len(log()) == len(calls()) == 9
    assert not list(Path("results/job").glob("replaced*"))


@pytest.mark.windows
def test_a_report_waits_for_a_brief_reader_and_names_a_lasting_one(three_way):
    file = write("report.md", "earlier").open()
    assert "report.md is open in another" in invoke("report", three_way, "-o", "report.md", status=2).stderr
    assert Path("report.md").read_text() == "earlier"
    threading.Timer(1.5, file.close).start()
    invoke("report", three_way, "-o", "report.md")
    assert "trio" in Path("report.md").read_text("utf-8")


@pytest.mark.windows
def test_minimize_returns_its_result_though_its_table_is_open():
    def search(budget):
        return minimize(lambda x: x[0], [(0, 1)], "nrsa", budget=budget, seed=1, log="log")

    search(3)
    with Path("log/objective/evaluations.csv").open(), pytest.warns(InputWarning, match="is open in another"):
        assert search(6).nfev == 6
    search(6)
    assert len(rows("log/objective/evaluations.csv")) == 6


@pytest.mark.windows
def test_a_result_that_the_solver_still_holds_is_waited_for():
    script = f"subprocess.Popen([sys.executable, '-c', {HOLDER!r}, x])"
    run(script_job(script, "{x: 4}", "wait_for: out.txt, outputs: {v: {file: out.txt}}"))
    assert [row["value"] for row in log()] == ["4.0"]


@pytest.mark.windows
def test_links_need_no_privilege_and_their_files_stay_as_they_are():
    """Wine makes no symbolic links, and neither does Windows for an ordinary user."""
    files = [write("mesh.txt", "10"), write("data/deep/load.txt", "100"), write("data/fixed.txt", "1000")]
    files[2].chmod(0o444)
    before = [(file.stat().st_mtime_ns, file.stat().st_mode) for file in files]
    script = f"""
        assert os.path.samefile('mesh.txt', HERE / 'mesh.txt')
        print(int(x) + sum(int(open(name).read()) for name in {[file.as_posix() for file in files]}))
        """
    outputs = r"outputs: {v: '(\d+)', mesh: {file: mesh.txt}}, objective: v"
    run(script_job(script, function=f"links: [mesh.txt, data], keep: none, {outputs}"))
    assert sorted(row["value"] for row in log()) == ["1111.0", "1112.0", "1113.0"]
    assert [(file.stat().st_mtime_ns, file.stat().st_mode) for file in files] == before
    assert not list(Path("results/job/work").iterdir())


@pytest.mark.windows
@pytest.mark.parametrize("name", ["a:b", "why?", "CON", "aux.v2", "nul", "com1", "last.", 'a"b', "a|b", "a*"])
def test_a_name_that_windows_forbids_is_refused_before_any_call(name):
    assert "Give the config another 'name'" in run(model(config=f"name: '{name}'"), status=2).stderr
    assert not calls()


@pytest.mark.windows
@pytest.mark.parametrize("name", ["aux.txt", r"\out.txt", "C:out.txt", r"..\out.txt"])
def test_a_file_of_the_work_folder_is_no_device_and_stays_inside(name):
    assert f"'{name}'" in run(script_job("", function=f"outputs: {{v: {{file: '{name}'}}}}"), status=2).stderr


@pytest.mark.windows
def test_a_function_that_is_named_like_a_device_gets_a_log():
    def con(x):
        return x[0]

    minimize(con, [(0, 1)], "nrsa", budget=3, log="log")
    assert len(rows("log/con_/evaluations.csv")) == 3


@pytest.mark.parametrize(("first", "then"), [(b"\n", b"\r\n"), (b"\r\n", b"\n")])
def test_other_line_ends_cost_no_call(first, then):
    def check_out(line_end):
        for path in map(Path, ("sim.py", "job.yaml", "deck.in", "mesh.txt")):
            path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", line_end))

    write("deck.in", "x\n{{ x }}\n")
    write("mesh.txt", "1\n2\n")
    write("keys.in", "always with LF {{ x }}\n")
    keys = "templates: {in/deck: deck.in, keys: keys.in}, links: [mesh.txt], deterministic: true"
    job = script_job("print(x)", "{x: [1, 2]}", keys)
    check_out(first)
    run(job)
    check_out(then)
    assert "has changed" not in run(job, "--seed", 5).stderr
    assert len(calls()) == 2
    write("mesh.txt", "1\n3\n")
    assert "has changed" in run(job, "--dry-run").stderr


@pytest.mark.windows
def test_a_released_store_holds_in_a_checkout_on_windows(here, monkeypatch):
    shutil.copytree(ROOT / "tests/fixtures/format-3", here, dirs_exist_ok=True)
    for path in (path for ending in ("yaml", "py", "sh", "in", "csv") for path in here.glob(f"*.{ending}")):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    monkeypatch.setenv("CALLS", str(here / "calls.txt"))
    monkeypatch.setenv("PATH", str(write(here / "bin/sh.bat", "@exit 1").parent), prepend=";")
    done = run("deck.yaml", "cases.yaml", "known.yaml", "--out", "stored")
    assert done.stderr.count("0 trials computed, 1 reused") == 3
    assert not calls()


def test_a_line_end_may_straddle_two_pieces_of_a_large_file():
    plain = b"a" * (2**20 - 1) + b"\nb\n"
    for name, content in (("lf", plain), ("crlf", plain.replace(b"\n", b"\r\n")), ("binary", b"\0" + plain)):
        Path(name).write_bytes(content)
    expected = [file_digest(Path("lf")), file_digest(Path("crlf"))]
    assert digests_with_each_line_end(Path("lf")) == expected
    assert digests_with_each_line_end(Path("crlf")) == expected
    assert digests_with_each_line_end(Path("binary")) == []
