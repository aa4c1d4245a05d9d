"""The cache of machine code and the store's key, on a copy of the package that the test may edit."""

import os
import shutil
import subprocess
import sys

from support import ROOT, nrsa, rows, write


def test_an_edit_recompiles_and_outdates_just_the_trials_that_it_can_change(here):
    package = shutil.copytree(
        ROOT / "nrsa_cli", here / "nrsa_cli", ignore=shutil.ignore_patterns("__pycache__")
    )
    write("job.yaml", "function: f1\ndimension: 1\nalgorithm: random\nbudget: 500")
    assert "Compiling" in nrsa("run", "job.yaml").stderr
    assert "Compiling" not in nrsa("run", "job.yaml", "--fresh").stderr

    for unrelated in ("optimizers/asa.py", "reports/latex.py"):
        (package / unrelated).write_text((package / unrelated).read_text() + "# edited\n")
    assert "0 trials computed, 1 reused" in nrsa("run", "job.yaml").stderr

    callee = package / "optimizers/steps.py"
    callee.write_text(callee.read_text().replace("uniform(rng) * (box", "0.25 * (box"))
    assert "Compiling" in nrsa("run", "job.yaml").stderr
    assert rows("results/job/trials.csv")[0]["best_fitness"] == "2500.0"


def test_it_runs_where_no_cache_can_be_written(here):
    blocked = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": os.devnull + "/no",
    }
    script = "from nrsa_cli.problems.formulas import as_callable; print(as_callable(1, 1)([3]))"
    assert subprocess.check_output([sys.executable, "-c", script], env=os.environ | blocked) == b"9.0\n"


def test_help_and_reports_import_no_compiler():
    script = (
        "import sys, nrsa_cli.cli.main; assert 'numpy' not in sys.modules;"
        "import nrsa_cli.cli.running; assert 'pandas' not in sys.modules;"
        "import nrsa_cli.paper.check, nrsa_cli.rendering.plots, nrsa_cli.rendering.report;"
        "print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b"False\n"
