"""Trees of processes, locks and interrupts, with simulators that run on every system."""

import errno
import json
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import (
    COMMAND,
    calls,
    invoke,
    is_gone,
    lines,
    log,
    model,
    run,
    script_job,
    start,
    wait_for,
    write,
)

from nrsa_cli.common.system import host

pytestmark = pytest.mark.usefixtures("here")

# The third call starts a child, which starts a grandchild and ends. That leaves no line of parents to follow.
WITH_AN_ORPHAN = """
if len(open(HERE / 'calls.txt').readlines()) == 3:
    sleeper = "import subprocess, sys; print(subprocess.Popen([sys.executable, '-c', 'import time; '"
    sleeper += "'time.sleep(600)'], stdout=subprocess.DEVNULL).pid)"
    orphan = int(subprocess.check_output([sys.executable, '-c', sleeper]))
    (HERE / 'pids.txt').write_text(f'{orphan}\\n{os.getpid()}\\n{os.getppid()}\\n')
    print(-999, flush=True)
    time.sleep(600)
print(x)
"""
UNTIL_GO = """
while not (HERE / 'go').exists(): time.sleep(0.05)
pathlib.Path('result.txt').write_text(x)
"""
# Windows tells a process of its console's events by starting a thread at CtrlRoutine. After a close, it ends
# the process as soon as that returns. Wine can send no such event by itself.
WITH_AN_EVENT = """
import ctypes, os, sys, threading, time
from nrsa_cli.cli.main import main

def deliver(event):
    while not os.path.exists('pids.txt'): time.sleep(0.05)
    ctypes.WinDLL('kernel32').SetConsoleCtrlHandler(None, False)
    ctypes.WinDLL('kernelbase').CtrlRoutine(event)
    if event == 2: os._exit(99)

threading.Thread(target=deliver, args=[int(sys.argv.pop(1))], daemon=True).start()
main()
"""


def assert_all_have_gone():
    wait_for(lambda: all(is_gone(int(pid)) for pid in lines("pids.txt")), 10)


def status():
    return json.loads(invoke("status", "results/job", "--json").stdout)


@pytest.mark.slow
def test_a_time_out_ends_a_call_with_all_its_descendants():
    run(script_job(WITH_AN_ORPHAN, function="timeout: 4"))
    assert [row["status"] for row in log()] == ["ok", "ok", "timeout"]
    assert len(lines("pids.txt")) == 3
    assert_all_have_gone()


@pytest.mark.slow
def test_a_killed_run_leaves_no_process_and_no_lock():
    process = start("run", script_job(WITH_AN_ORPHAN))
    wait_for(lambda: len(lines("pids.txt")) == 3)
    assert status()["running"]
    assert "another run is using" in run(status=2).stderr
    process.kill()
    process.communicate()
    assert_all_have_gone()
    assert not status()["running"]
    run()
    assert len(calls()) == 4
    assert sorted(row["value"] for row in log()) == ["1.0", "2.0", "3.0"]


@pytest.mark.windows
@pytest.mark.parametrize("event", [0, 1, 2], ids=["ctrl-c", "ctrl-break", "closed"])
def test_a_consoles_event_keeps_what_has_finished(event):
    write("console.py", WITH_AN_EVENT)
    line = [sys.executable, "console.py", str(event), "run", script_job(WITH_AN_ORPHAN)]
    done = subprocess.run(line, capture_output=True, encoding="utf-8")
    assert done.returncode == 130
    assert "2 logged calls" in done.stderr
    assert [float(row["value"]) for row in log()] == [float(x) for x in calls()[:2]]
    assert_all_have_gone()


@pytest.mark.windows
def test_ctrl_c_reaches_minimize_while_it_waits_for_an_executor():
    script = """
        import ctypes, os, time
        from concurrent.futures import ThreadPoolExecutor
        from nrsa_cli import minimize

        def cost(x):
            time.sleep(1)
            ctypes.WinDLL('kernel32').SetConsoleCtrlHandler(None, False)
            ctypes.WinDLL('kernel32').GenerateConsoleCtrlEvent(0, 0)
            time.sleep(600)

        try:
            minimize(cost, [(0, 1)], 'nrsa', budget=3, parallel=ThreadPoolExecutor(1))
        except KeyboardInterrupt:
            os._exit(130)
        """
    line = [sys.executable, write("search.py", script)]
    done = subprocess.run(line, capture_output=True, timeout=90, creationflags=subprocess.CREATE_NO_WINDOW)
    assert done.returncode == 130, done.stderr


@pytest.mark.windows
@pytest.mark.parametrize(
    ("code", "words"), [(0xC0000005, "0xC0000005, an access violation"), (2**32 - 1, "status -1")]
)
def test_an_exit_status_is_shown_as_windows_users_know_it(code, words):
    run(script_job(f"import ctypes\nif x == '2': os._exit(ctypes.c_int32({code}).value)\nprint(x)"))
    (failed,) = (row for row in log() if row["status"] == "failed")
    assert words in failed["reason"]


@pytest.mark.windows
def test_a_call_that_a_shutdown_ends_is_made_again():
    job = script_job("if len(open(HERE / 'calls.txt').readlines()) == 2: os._exit(0x40010004)\nprint(x)")
    run(job, status=1)
    run(job)
    assert sorted(row["value"] for row in log() if row["status"] == "ok") == ["1.0", "2.0", "3.0"]


def detached_job(script=UNTIL_GO, function=""):
    keys = "detach: true, outputs: {v: {file: result.txt}}, " + function
    return script_job(script, function=keys, config="algorithm: nrsa-model\nbudget: 3\nparallel: 3")


@pytest.mark.slow
def test_detached_calls_outlive_a_run_that_is_killed_with_its_children():
    process = start("run", detached_job())
    wait_for(lambda: len(calls()) == 3)
    for child in psutil.Process(process.pid).children(recursive=True):
        child.kill()
    process.kill()
    process.communicate()
    assert status()["in_flight"] == 3
    Path("go").touch()
    wait_for(lambda: status()["in_flight"] == 0)
    assert "3 ended and now logged" in run().stderr
    assert sorted(calls()) == ["1", "2", "3"]
    assert sorted(row["value"] for row in log()) == ["1.0", "2.0", "3.0"]


@pytest.mark.windows
def test_stop_ends_a_run_and_its_detached_calls():
    process = start(
        "run", detached_job("print(os.getpid(), file=open(HERE / x, 'w'), flush=True)" + UNTIL_GO)
    )
    wait_for(lambda: all(map(lines, "123")))
    invoke("stop", "results/job")
    process.communicate()
    assert process.returncode == 130
    assert all(is_gone(int(lines(name)[0])) for name in "123")


@pytest.mark.windows
def test_a_launchers_file_is_read_only_when_its_writer_has_closed_it():
    writer = "import sys, time; f = open('result.txt', 'w'); f.write('9'); f.flush(); time.sleep(3); "
    writer += "f.seek(0); f.write(sys.argv[1]); f.close()"
    run(detached_job(f"subprocess.Popen([sys.executable, '-c', {writer!r}, x])", "wait_for: result.txt"))
    assert sorted(row["value"] for row in log()) == ["1.0", "2.0", "3.0"]


@pytest.mark.windows
def test_a_queue_may_be_reached_by_batch_files():
    write("cancel.bat", "@echo %1>> cancelled.txt")
    queue = r"queue: {id: 'job (\d+)', cancel: [cancel.bat, '{id}']}"
    run(detached_job("print('job 7' + x)", f"wait_for: result.txt, timeout: 5, {queue}"), status=1)
    assert {row["status"] for row in log()} == {"timeout"}
    assert set(lines("cancelled.txt")) & {"71", "72", "73"}


@pytest.mark.windows
def test_workers_of_a_virtual_environment_see_its_packages():
    subprocess.run(
        [sys.executable, "-m", "venv", "--without-pip", "--system-site-packages", "env"], check=True
    )
    for runtime in Path(sys.base_prefix).glob("ucrtbase.dll"):  # under Wine, each python.exe needs its own
        shutil.copy(runtime, "env/Scripts")
    write("env/Lib/site-packages/only_here.py", "VALUE = 7")
    for keys in ("", "detach: true"):
        job = model("import only_here; return only_here.VALUE", 1, keys)
        line = [Path("env/Scripts/python.exe").absolute(), *COMMAND[1:], "run", job, "--fresh"]
        done = subprocess.run(line, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
    assert [row["value"] for row in log()] == ["7.0", "7.0"]


@pytest.mark.posix("a job object ends its processes without a list of them")
@pytest.mark.parametrize("failing", ["pids", "Process"])
def test_a_worker_is_ended_also_when_no_file_can_be_opened(monkeypatch, failing):
    def refuse(*_):
        raise OSError(errno.EMFILE, "Too many open files")

    tree = host.start_tree(["-c", "import time; time.sleep(600)"], 2, None)
    monkeypatch.setattr(psutil, failing, refuse)
    try:
        tree.kill()
        assert tree.process.wait(20) == -9
    finally:
        tree.process.kill()
        tree.release()
