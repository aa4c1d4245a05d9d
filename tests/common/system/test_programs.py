"""How a command is found, what reaches it, and how what it prints is read."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, invoke, lines, log, model, nrsa, run, script_job, write

from nrsa_cli.common.text import likeliest_page
from nrsa_cli.simulator.program import run_program

pytestmark = pytest.mark.usefixtures("here")

TEXTS = ["a&echo oops>oops.txt", 'say "hi"', '"&echo oops>oops.txt&"', "a^b", "!OS!", "a|b<c>d", "(x)", "a b"]
TEXTS += ["a,b;c=d", "", "C:\\my dir\\", 'a\\"b', "µ≤é", "-1.5e-07"]


def job(command, variables="{x: [1, 2]}", keys=""):
    text = (
        f"function:\n  command: {command}\n  variables: {variables}\n  {keys}\nalgorithm: nrsa\nbudget: 20\n"
    )
    return write("job.yaml", text)


def values():
    return sorted(float(row["value"]) for row in log())


@pytest.fixture
def echo():
    """A batch file that hands its arguments on to a program, which prints them."""
    write("echo.py", "import json, sys; print(json.dumps(sys.argv[1:]))")
    write("my tools & co/echo.bat", f'@"{sys.executable}" -S echo.py %*\n')
    return lambda *words: json.loads(run_program(["my tools & co/echo.bat", *words], Path()).printed)


@pytest.mark.windows
@pytest.mark.parametrize("text", TEXTS)
def test_text_stays_text_in_a_batch_file(echo, text):
    assert echo(text, "next") == [text, "next"]
    assert not Path("oops.txt").exists()


@pytest.mark.windows
@pytest.mark.parametrize("text", ["50%", "%OS%", "%1"])
def test_a_percent_sign_arrives_or_is_refused_where_cmd_would_change_it(echo, text):
    try:
        assert echo(text) == [text]
    except OSError as error:
        assert "changes a %" in error.strerror


@pytest.mark.windows
def test_a_line_break_fails_the_call_and_never_reaches_cmd():
    write("sim.bat", "@echo 1")
    run(job("[sim.bat, '{x}']", '{x: [plain, "a\\necho oops>oops.txt"]}'))
    assert "line break" in next(row["reason"] for row in log() if row["status"] == "failed")
    assert not Path("oops.txt").exists()


@pytest.mark.windows
@pytest.mark.parametrize("command", ["sim.bat {x}", "sim {x}", r".\sim.bat {x}", "[./sim, '{x}']"])
def test_a_batch_file_is_copied_into_the_work_folder_and_its_edit_is_noticed(command):
    write("sim.bat", "@echo %1 > out.txt")
    run(job(command, keys="outputs: {v: {file: out.txt}}"))
    assert values() == [1, 2]
    write("sim.bat", "@echo %10 > out.txt")
    assert "has changed since the last run" in run().stderr
    assert values()[-2:] == [10, 20]


@pytest.mark.windows
@pytest.mark.parametrize("form", ["{} {} {{x}}", "'\"{}\" {} {{x}}'", "['{}', '{}', '{{x}}']"])
def test_a_path_keeps_its_backslashes_and_spaces(here, form):
    program = here / "Program Files" / "new solver" / "run.exe"
    program.parent.mkdir(parents=True)
    shutil.copy(Path(os.environ["SYSTEMROOT"], "System32", "cmd.exe"), program)
    run(job(form.format(program, "/c echo" if form[0] != "[" else "/c', 'echo")))
    assert values() == [1, 2]


@pytest.mark.parametrize("program", [r"C:\Solver\run.exe", r"C:\temp\run.exe"])
def test_backslashes_in_double_quotes_get_their_remedy(program):
    assert "single quotes" in run(job(f'["{program}", "{{x}}"]'), status=2).stderr


@pytest.mark.windows
def test_a_program_is_found_in_the_path_of_its_own_environment(here):
    write("tools/solver.cmd", "@echo %SIZE%")
    run(job("solver", keys=f"env: {{Path: '{here / 'tools'};%PATH%', size: '{{x}}'}}"))
    assert values() == [1, 2]


@pytest.mark.windows
@pytest.mark.parametrize("command", ["[python3, sim.py, '{x}']", "[./sim.py, '{x}']"])
def test_python3_is_found_though_only_the_stores_stub_has_that_name(here, monkeypatch, command):
    write("WindowsApps/python3.bat", "@exit 9009")
    monkeypatch.setenv("PATH", str(here / "WindowsApps"))
    write("sim.py", "import sys; print('≤'); print(sys.argv[1])")
    run(job(command))
    assert values() == [1, 2]


@pytest.mark.windows
def test_the_starter_and_the_shipped_command_run():
    invoke("init", "--command")
    run("study.yaml", "pressure-vessel-command", "--budget", 4, "--trials", 1)
    assert {row["status"] for row in log("study") + log("pressure-vessel-command")} == {"ok"}


@pytest.mark.parametrize("console", ["cp437", "cp850"])
@pytest.mark.parametrize(
    "text",
    [
        "T = 25 °C",
        "Länge: 3",
        "Größe: 2",
        "gap: 3 µm",
        "area: 4 m²",
        "température: 5",
        "3 ± 0.1",
        "Maß für Öl",
    ],
)
def test_either_code_page_is_told_from_the_other(console, text):
    for pages in ([console, "cp1252"], ["cp1252", console]):
        for written in pages:
            content = text.encode(written)
            assert content.decode(likeliest_page(content, pages)) == text


@pytest.mark.parametrize(
    "encoding",
    ["utf-16", *(pytest.param(name, marks=pytest.mark.windows) for name in ("cp437", "cp1252", "utf-16-le"))],
)
def test_output_is_read_in_the_encoding_that_it_has(encoding):
    script = f"""
        content = f'Länge = {{x}} µm\\r\\n'.encode('{encoding}')
        sys.stdout.buffer.write(content)
        pathlib.Path('out.txt').write_bytes(content)
        """
    outputs = (
        r"outputs: {a: 'Länge = (\S+) µm', b: {file: out.txt, pattern: 'Länge = (\S+) µm$'}}, objective: a"
    )
    run(script_job(script, "{x: 4}", outputs))
    assert [(row["a"], row["b"]) for row in log()] == [("4.0", "4.0")]


@pytest.mark.windows
def test_much_output_on_both_streams_does_not_block():
    script = "import sys\nfor _ in range(2000): print('a' * 99); print('b' * 99, file=sys.stderr)"
    finished = run_program([sys.executable, "-c", script], Path())
    assert (len(finished.printed), len(finished.errors)) == (200_000, 200_000)


@pytest.mark.windows
def test_signs_of_nrsa_and_of_the_objective_pass_a_redirected_console():
    job = model("print('σ ≤ 3'); return {'a': x, 'b': y}", 2, "objective: a, constraints: {b: {max: 1}}")
    assert "σ ≤ 3" in nrsa("run", job).stderr
    assert {row["status"] for row in log()} == {"ok"}
    with Path("said.txt").open("wb") as file:
        subprocess.run([*COMMAND, "try", job], stdout=file, stderr=subprocess.DEVNULL, check=True)
    assert "b ≤ 1" in Path("said.txt").read_text("utf-8")


@pytest.mark.windows
def test_a_print_into_a_closed_pipe_is_not_logged_as_a_failed_call():
    script = """
        from nrsa_cli import minimize

        def cost(x):
            print(x, file=open('calls.txt', 'a'), flush=True)
            print('a' * 10_000, flush=True)
            return 1

        minimize(cost, [(0, 1)], 'nrsa', budget=5)
        """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen([sys.executable, write("search.py", script)], **pipes)
    process.stdout.close()
    assert b"Error" in process.stderr.read()
    assert len(lines("calls.txt")) == 1


def test_an_awaited_file_that_holds_the_outputs_is_read_only_when_it_is_complete(here):
    solver = (
        "import time; f = open('out.txt', 'w'); print(1, file=f, flush=True); "
        "time.sleep(1.2); print(42, file=f)"
    )
    launch = (
        f"subprocess.Popen([sys.executable, '-c', {solver!r}], stdout=subprocess.DEVNULL, "
        "stderr=subprocess.DEVNULL)"
    )
    run(script_job(launch, "{x: [1]}", "wait_for: out.txt, outputs: {y: {file: out.txt}}"))
    assert [row["value"] for row in log()] == ["42.0"]


@pytest.mark.windows
def test_names_that_windows_reads_otherwise_are_refused(here):
    write("a.in", "{{ x }}")
    for templates, words in (("{deck.txt: a.in, DECK.TXT: a.in}", "one file"), ("{'a:b': a.in}", "':'")):
        assert words in run(script_job("print(1)", function=f"templates: {templates}"), status=2).stderr
