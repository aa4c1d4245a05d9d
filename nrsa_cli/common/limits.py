"""Limits on input, far above real use. docs/configs.md lists them."""

CONFIG_BYTES = 1_000_000
CONFIG_DEPTH = 20
CONFIG_VALUES = 200_000  # after aliases are expanded
SWEEP_VALUES = 10_000
CELLS = 100_000
TRIALS = 10_000_000
BUDGET = 10**12
MOST_COUNTED = 20_000_000  # the largest budget whose repeated points are counted in compiled code
DIMENSION = 10_000
RESOLUTION = 1_000_000_000
ARCHIVE_BYTES = 8 * 2**30
TRACED_VALUES = 10_000_000  # budget times dimension
INSTANCE = 1_000_000
SEED = 2**128
TEXT = 1000  # characters in a label or a path
NAME_BYTES = 200
WORKERS = 1024
CHOICES = 1_000_000
KNOWN_ROWS = 1_000_000
FIT_ROWS = 1_000_000  # of one table of measurements
FORMULA = 2000  # characters
CASES = 1000
OUTPUT_BYTES = 256 * 2**20  # of a program's output or of an output file; the end is searched
KEPT_CHARACTERS = 8 * 2**20  # of one call's text, in the store
RETURNED_FOLDER_BYTES = 256 * 2**20  # of a work folder that comes back from a cluster


def leaf_bytes(dimension: int, top: int) -> int:
    """Returns the most bytes that an archive's leaf needs: three points padded to eight axes, and a node."""
    return 3 * -(-dimension // 8) * 8 * (2 if top < 2**15 - 1 else 4) + 24
