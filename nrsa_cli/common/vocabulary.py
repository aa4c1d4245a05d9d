"""The names in an experiment's folder, shared by the code that writes it and the code that reads it."""

from collections.abc import Iterable

FORMAT, FORMAT_VERSION = "nrsa-results", 1
RESULTS = "results"  # the default of --out

TRIALS, SUMMARY, SOLUTIONS, CONVERGENCE = "trials.csv", "summary.csv", "solutions.csv", "convergence.csv"
TRACE, BOXES, EVALUATIONS = "trace.csv", "boxes.csv", "evaluations.csv"
KNOWN, MANIFEST, UNFINISHED, WORK = "known.csv", "manifest.json", "UNFINISHED", "work"

FRONT, PARAMETERS = "front.csv", "parameters.csv"
PAPER_TABLES = ("II", "III", "IV", "V", "VII", "II-ASA", "II-NRSA")

KEYS = ("function", "dimension", "instance", "goal", "budget", "algorithm", "method")
_FIRST_MEASURES = (
    "best_fitness",
    "error",
    "evaluations",
    "archive_size",
    "repeat_share",
    "failures",
    "seconds",
)
FINDINGS = ("standard_error", "feasible_chance", "front_size", "hypervolume")
MEASURES = (*_FIRST_MEASURES, "archive_depth", *FINDINGS)
RESERVED = (*KEYS, *_FIRST_MEASURES, "trial", "trials", "failed", "seed", "status", "stop", "reason", "value")
OPTIONAL_LOG_COLUMNS = ("folder", "case", "seed", "runs")
LEVEL = "level"  # a column only where there are levels; elsewhere it may be a variable or an output
LOG_COLUMNS = (
    *("call", "function", "revision", "algorithm", "trial", "status", "value"),
    *("reason", "seconds", "finished", "superseded", "in_study"),
)

KEEP_NONE, KEEP_BEST, KEEP_ALL = "none", "best", "all"


def headings(own: Iterable[str], variables: Iterable[str], outputs: Iterable[str] = ()) -> list[str]:
    """Returns a file's header. A variable or an output that is named like an earlier column gets a prefix."""
    header = list(own)
    for prefix, names in (("variable_", list(variables)), ("output_", list(outputs))):
        taken = {heading.lower() for heading in header}
        for name in names:
            heading = name
            while heading.lower() in taken or (heading != name and heading in names):
                heading = prefix + heading
            header.append(heading)
    return header
