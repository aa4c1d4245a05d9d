"""What a process needs of its machine: the usable cores, a pause in garbage collection, a timer thread."""

import gc
import math
import os
import platform
import re
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def processor() -> str:
    info = Path("/proc/cpuinfo")
    match = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return match[1] if match else platform.processor()


def usable_cores(root: Path = Path("/")) -> int:
    """Returns the cores within the quotas of all enclosing control groups. joblib and Dask miss some."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = (_quota(group) for group in _control_groups(root))
    return min([cores, *(math.ceil(quota) for quota in quotas if quota is not None)])


def _control_groups(root: Path) -> Iterator[Path]:
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, name = membership.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        group = Path(name.lstrip("/"))
        for mount in {controllers, "cpu"} if controllers else {""}:  # version 2 names no controller
            yield from (root / "sys/fs/cgroup" / mount / path for path in (group, *group.parents))


def _quota(group: Path) -> float | None:
    """Returns a control group's quota in cores, or None."""
    try:
        if (group / "cpu.max").exists():
            quota, period = (group / "cpu.max").read_text().split()
        else:
            quota, period = ((group / f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period"))
        return int(quota) / int(period) if int(quota) > 0 else None
    except OSError, ValueError:  # no such group, or "max"
        return None


@contextmanager
def without_collection() -> Iterator[None]:
    """Pauses garbage collection, which only slows down work that makes millions of objects."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def repeating(task: Callable[[], None], seconds: float) -> Iterator[None]:
    """Repeats the task in a thread while the block lasts. Leaving the block waits for the task to end."""
    done = threading.Event()

    def keep_up() -> None:
        while not done.wait(seconds):
            task()

    thread = threading.Thread(target=keep_up, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def host_name() -> str:
    return socket.gethostname()


def other_host(file: Path) -> str | None:
    """Returns the host that a file names, unless that is this one or there is no such file."""
    with suppress(FileNotFoundError):
        named = file.read_text(encoding="utf-8", errors="replace").strip()
        return named if named and named != host_name() else None
    return None
