"""The names in an experiment's folder, shared by the code that writes it and the code that reads it."""

FORMAT, FORMAT_VERSION = "nrsa-results", 1

TRIALS, SUMMARY, SOLUTIONS, CONVERGENCE = "trials.csv", "summary.csv", "solutions.csv", "convergence.csv"
TRACE, BOXES, EVALUATIONS = "trace.csv", "boxes.csv", "evaluations.csv"
MANIFEST, UNFINISHED = "manifest.json", "UNFINISHED"

PAPER_TABLES = ("II", "III", "IV", "V", "VII", "II-ASA")

KEYS = ("function", "dimension", "instance", "goal", "budget", "algorithm", "method")
MEASURES = ("best_fitness", "error", "evaluations", "archive_size", "repeat_share", "failures", "seconds")
RESERVED = (*KEYS, *MEASURES, "trial", "trials", "failed", "seed", "status", "stop", "reason", "value")
