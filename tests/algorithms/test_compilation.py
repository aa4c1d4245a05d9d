"""The cache of machine code and the store's key, on a copy of the package that the test may edit."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, nrsa, rows, write


@pytest.mark.slow
def test_an_edit_recompiles_and_only_a_new_path_version_outdates_trials(here, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    package = shutil.copytree(
        ROOT / "nrsa_cli", here / "nrsa_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    write("job.yaml", "function: f1\ndimension: 1\nalgorithm: random\nbudget: 500")
    assert "Compiling" in nrsa("run", "job.yaml").stderr
    old_code = set(package.rglob("*.nbc"))

    edit(package / "algorithms/compiled/steps.py", "uniform(rng) * (box", "0.25 * (box")
    assert "0 trials computed, 1 reused" in nrsa("run", "job.yaml").stderr
    edit(package / "algorithms/registry.py", "path_version: int = 1", "path_version: int = 2")
    assert "Compiling" in nrsa("run", "job.yaml").stderr
    assert rows("results/job/trials.csv")[0]["best_fitness"] == "2500.0"
    assert old_code
    assert not any(path.exists() for path in old_code)


def edit(path, old, new):
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


SPHERE = "from nrsa_cli.problems.paper_functions import as_callable; print(as_callable(1, 1)([3]))"


@pytest.mark.slow
def test_a_cache_file_that_is_cut_off_is_compiled_again(tmp_path):
    own_cache = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for spoilt in (None, "*.nbc", "*.nbi"):
        for path in tmp_path.rglob(spoilt) if spoilt else ():
            path.write_bytes(path.read_bytes()[:40])
        assert subprocess.check_output([sys.executable, "-c", SPHERE], env=own_cache).strip() == b"9.0"
    assert all(path.stat().st_size > 40 for path in tmp_path.rglob("*.nb[ic]"))


def test_a_disabled_compiler_is_named(here):
    done = nrsa("run", "quick", "--trials", 1, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, status=1)
    assert "NUMBA_DISABLE_JIT" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_it_runs_where_no_cache_can_be_written(here):
    blocked = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": os.devnull + "/no",
    }
    script = "from nrsa_cli.problems.paper_functions import as_callable; print(as_callable(1, 1)([3]))"
    assert subprocess.check_output([sys.executable, "-c", script], env=os.environ | blocked).strip() == b"9.0"


@pytest.mark.slow
def test_help_and_reports_import_no_compiler():
    script = (
        "import sys, nrsa_cli.cli.main; assert 'numpy' not in sys.modules;"
        "import nrsa_cli.cli.run_configs; assert 'pandas' not in sys.modules;"
        "import nrsa_cli.paper.check, nrsa_cli.report.experiment_figures, nrsa_cli.report.contents;"
        "print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"False"


def test_a_worker_that_makes_calls_imports_no_numpy():
    script = "import sys, nrsa_cli.workers.worker, nrsa_cli.simulator.keeper; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"False"


def test_a_run_of_table_ii_imports_nothing_of_studies(here):
    script = (
        "import atexit, sys; from nrsa_cli.cli.main import main;"
        "atexit.register(lambda: print('modules:', *sys.modules)); main()"
    )
    command = [sys.executable, "-c", script, "run", "table2", "--trials", "1", "--budget", "20"]
    loaded = subprocess.check_output(command, text=True).rpartition("modules:")[2].split()
    assert "nrsa_cli.experiment.runner" in loaded
    halves = ("nrsa_cli.study", "nrsa_cli.simulator", "nrsa_cli.surrogates")
    assert [name for name in loaded if name.startswith(halves)] == []
