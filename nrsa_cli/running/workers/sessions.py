"""Ends a worker with all that it started."""

import contextlib
import os
import signal
from typing import Any

_ROUNDS = 20  # a process may fork while it is being killed


def kill_session(leader: int) -> None:
    """Every process of the leader's session, and any descendant that has left it, but not the caller.

    The leader is frozen first. If it saw its children die, it could report their half-finished work.
    """
    import psutil

    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGSTOP)
    for _ in range(_ROUNDS):
        members = _living_members(leader, psutil)
        if not members:
            return
        for pid in sorted(members, key=lambda pid: pid != leader):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL)


def _living_members(leader: int, psutil: Any) -> set[int]:
    members = set()
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                members.add(pid)
    members.discard(os.getpid())
    for pid in list(members):
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(pid)
            if pid == leader or process.ppid() not in members:
                members.update(child.pid for child in process.children(recursive=True))
    return members
