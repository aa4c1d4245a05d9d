"""Counts how often a dressed table gives its curve, a refusal, or another curve.

Run it as `PYTHONPATH=tests python tests/benchmarks/tables.py`. The reader was developed on other seeds.
"""

from collections import Counter

from table_generator import dressed

from nrsa_cli.problems.call import PRINTED
from nrsa_cli.problems.values import Missing
from nrsa_cli.simulator.outputs import OutputSpec, read_outputs

SEEDS = range(300_000, 310_000)


def outcome(table):
    rule = OutputSpec("curve", column=table.column, after=table.after)
    found = read_outputs([rule], {PRINTED: table.text})["curve"]
    if isinstance(found, Missing):
        return "refused"
    return "right" if found.tolist() == table.curve else "wrong"


if __name__ == "__main__":
    counts = Counter((table.is_plain, outcome(table)) for table in map(dressed, SEEDS))
    for is_plain, name in ((True, "plain"), (False, "damaged or doubtful")):
        print(name, {word: counts[is_plain, word] for word in ("right", "refused", "wrong")})
