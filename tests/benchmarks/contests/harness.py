"""What the contests share."""

import json
import math
import warnings

from nrsa_cli.common.digests import source_digest

OURS = "nrsa-model"


class Spent(BaseException):
    """Ends a rival at its budget."""


class Runs:
    """Keeps each run's outcome in a file. Ours are made again when the search's code changes."""

    def __init__(self, folder):
        self._folder = folder
        folder.mkdir(parents=True, exist_ok=True)

    def __call__(self, run, method, *arguments):
        code = (
            source_digest("algorithms/bayes/**/*.py", "surrogates/*.py", "study/answer/*.py")[:8]
            if method.startswith(OURS)
            else ""
        )
        path = self._folder / f"{'-'.join(map(str, (method, *arguments)))}{code}.json"
        if not path.exists():
            with warnings.catch_warnings(action="ignore"):
                path.write_text(json.dumps(run(method, *arguments)))
        return json.loads(path.read_text())


def share_won(pairs):
    """Of (ours, theirs), where lower is better. A tie counts half."""
    points = [0.5 if math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-14) else float(a < b) for a, b in pairs]
    return f"{sum(points) / len(points):.0%}"


def share(flags):
    flags = list(flags)
    return f"{sum(flags) / len(flags):.0%}"
