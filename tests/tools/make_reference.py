"""Rebuilds the package's reference figures from a folder of runs on another seed. See `make reference`."""

import csv
import math
import sys
from pathlib import Path

import numpy as np

from nrsa_cli.common.summaries import mean_and_sd
from nrsa_cli.experiment.analysis.results import read_results
from nrsa_cli.paper.published import DATA, PAPER_TRIALS
from nrsa_cli.paper.verdicts import agrees, paper_cells, sample_of


def difference(cell, mean, sd):
    """NrSA's cells of Table II, and its archives at D = 30 and 40, are never excused."""
    if cell.published is None or cell.reading in ("sa", "quenched asa"):
        return ""
    if cell.reading == "asa":
        return "printed ASA"
    margin = 4 * sd / math.sqrt(PAPER_TRIALS)
    if all(agrees(cell.table, cell.published, mean + shift, sd) for shift in (-margin, margin)):
        return ""
    if cell.table == "IV":
        return "2-D archive" if cell.dimension == 2 else ""
    return "pooled NrSA" if cell.table == "VII" else ""


def main(out):
    runs = [
        read_results(out / name, print) for name in ("table2", "table4", "table5", "table7", "asa-readings")
    ]
    longer = read_results(out / "table4", print)  # NrSA is cheap, so Table II takes its trials from here
    longer.manifest["paper_table"] = "II"
    rows = {}
    for cell in (cell for results in [*runs, longer] for cell in paper_cells(results) if len(cell.trials)):
        assert not cell.wrong_setting()
        sample = sample_of(cell)
        mean, sd = mean_and_sd(sample)
        numbers = [f"{x:.7g}" for x in (mean, sd, *np.quantile(sample, [0.25, 0.5, 0.75]))]
        rows[cell.key] = [len(sample), *numbers, difference(cell, mean, sd)]
    header = "table,function,dimension,algorithm,n,mean,sd,lower_quartile,median,upper_quartile,difference"
    with (DATA / "reference.csv").open("w", encoding="utf-8", newline="") as file:
        file.write(header + "\n")
        csv.writer(file, lineterminator="\n").writerows([*key, *row] for key, row in rows.items())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
