"""The simulator of a study's life. It notes every input that it gets, in oracle.jsonl beside its study.

It is copied into the study's folder, and serves there as a Python function and as a program.
"""

import json
import math
import os
import random
import sys
import time
from pathlib import Path

TIMES = [0.0, 1.0, 2.0, 3.0]
TRUE_MESH = 4


def physics(x, y, n=2, kind="a", fin=None, z=1.0, load=1.0, seed=None, mesh=TRUE_MESH):
    extra = 0.05 * (n - 3) ** 2 + {"a": 0.2, "b": 0.0}[kind] + (1 / fin if fin else 0.3) + (z - 1.2) ** 2
    extra -= 0.1 * (TRUE_MESH - mesh) * (1 + x)  # a coarse mesh flatters, so it would win if it could
    cost = load + (x - 0.3 * load) ** 2 + 0.2 * math.log10(y) ** 2 + extra
    if seed is not None:
        cost += random.Random(seed).gauss(0, 0.02)
    curve = [load * (1 + 2 * x) * math.exp(-t * y / 10) + 0.1 * extra * t for t in TIMES]
    return {"cost": cost, "gain": x + load * y / 5, "stress": max(curve), "t": TIMES, "v": curve}


def diverges(given):
    return 0.6 < given["x"] < 0.7


def simulate(given):
    folder = Path(os.environ["LIFE"])
    fuse = folder / "fuse.json"
    if fuse.exists():
        _burn(fuse)
    with (folder / "oracle.jsonl").open("a") as file:
        file.write(json.dumps(given) + "\n")
    if (folder / "hold").exists():
        _outlast_a_run(folder)
    if diverges(given):
        raise RuntimeError("diverged")
    return physics(**given)


def _outlast_a_run(folder):
    """Ends nrsa, and works on until the next run has had time to meet this call."""
    os.kill(int((folder / "hold").read_text()), 9)
    (folder / "hold").unlink()
    while not (folder / "next").exists():
        time.sleep(0.02)
    (folder / "next").unlink()
    time.sleep(1.5)


def _burn(fuse):
    """After so many calls, the one in flight ends nrsa. It never finishes, unless it is detached."""
    left, process, is_detached = json.loads(fuse.read_text())
    if left:
        fuse.write_text(json.dumps([left - 1, process, is_detached]))
    elif process is None:
        raise KeyboardInterrupt
    else:
        os.kill(process, 9)
        if not is_detached:
            os.kill(os.getpid(), 9)


def call(x, y, n=None, kind=None, fin=None, z=None, load=None, seed=None, mesh=None):
    """It takes no `price`, which is for a formula alone."""
    return simulate({name: value for name, value in locals().items() if value is not None})


if __name__ == "__main__":
    words = sys.argv[1:] or sys.stdin.read().split()
    pairs = (word.split("=") for word in words)
    outputs = simulate({name: text if name == "kind" else json.loads(text) for name, text in pairs if text})
    rows = zip(outputs.pop("t"), outputs.pop("v"), strict=True)
    Path("curve.csv").write_text("t,v\n" + "".join(f"{t!r},{value!r}\n" for t, value in rows))
    print(*(f"{name}: {value!r}" for name, value in outputs.items()), sep="\n")
