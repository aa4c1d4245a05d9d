import os
import signal

import pytest
from hypothesis import settings
from support import WINDOWS, nrsa, write

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Gives each of xdist's processes a core of its own, if they fill the machine.

    A run then starts one worker and not one for each core, which would load or compile the same code again.
    """
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores, number = (
            sorted(os.sched_getaffinity(0)),
            int(config.workerinput["workerid"].removeprefix("gw")),
        )
        if config.workerinput["workercount"] == len(cores):
            os.sched_setaffinity(0, [cores[number]])


@pytest.fixture(autouse=True)
def signals_are_heeded():
    """A child inherits an ignored signal, so a test that sends it that signal would wait for ever.

    They are ignored under nohup, in a shell's background job, and once a run in this process has stopped.
    """
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if not WINDOWS:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder, with a space and an accent in its name."""
    folder = tmp_path / "my résultats"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(scope="session")
def three_way(tmp_path_factory):
    """A finished experiment with three algorithms, one of them under an awkward label."""
    root = tmp_path_factory.mktemp("three-way")
    config = write(
        root / "trio.yaml",
        """
        function: [f1, f4, f7, f9]
        dimension: 4
        algorithm: [nrsa, {name: asa, label: "a_b & 5% #1 <i>|σ"}, {name: sa, label: "=SUM(A1)"}]
        trials: 12
        budget: 1500
        """,
    )
    nrsa("run", config, "--out", root)
    return root / "trio"


def pytest_collection_modifyitems(items):
    for item in items:
        if WINDOWS and (posix := item.get_closest_marker("posix")):
            item.add_marker(pytest.mark.skip(reason=posix.args[0]))
        if not WINDOWS and item.get_closest_marker("windows"):
            item.add_marker(pytest.mark.skip(reason="only Windows behaves so"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI installs every program, so there a test that is skipped for lack of one has failed."""
    report = yield
    if report.skipped and os.environ.get("NRSA_SKIP_NOTHING") and "needs " in str(report.longrepr):
        report.outcome, report.longrepr = "failed", f"{item.nodeid} was skipped: {report.longrepr}"
    return report
