"""The files in a detached call's work folder, from which any process can tell the call's state.

Each file is written whole and then renamed, so none is ever read half-written. docs/files.md lists them.
"""

import json
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from nrsa_cli.common.files import move
from nrsa_cli.common.system import host
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.call import ERRORS, PRINTED, Call
from nrsa_cli.problems.values import OK
from nrsa_cli.simulator.work_folder import written_text

RUNNING, ENDED, UNWATCHED, DEAD = "running", "ended", "unwatched", "dead"
_FORMAT = 1


class CannotBeCalled(NrsaError):
    """The call never began, as when the function cannot be imported or the disk is full."""

    def __init__(self, reason: str, detail: str, is_storage: bool) -> None:
        super().__init__(reason)
        self.reason, self.detail, self.is_storage = reason, detail, is_storage


class Launch(NamedTuple):
    """What is known once a call's commands have ended, and it waits for its file."""

    printed: str
    errors: str
    job: str | None  # its id in a queue
    is_local: bool  # whether the commands left a process running in the folder


class CallFolder:
    """The state of one detached call, which its keeper writes and any process can read.

    The call is RUNNING while its keeper holds the lock, and ENDED once there is a result. If the keeper dies
    before that, the call is UNWATCHED if it had noted a launch and was not told to stop, and otherwise DEAD.
    """

    def __init__(self, work: Path) -> None:
        self.work, self._own = work, work / ".nrsa"

    def lock(self) -> int:
        """Takes the lock that the call's keeper holds for as long as it lives."""
        self._own.mkdir(exist_ok=True)
        return host.lock(self._own / "lock")

    def printed_file(self) -> Path:
        """Returns the file that receives what a Python function prints."""
        return self._own / "printed.txt"

    def state(self) -> str:
        """Returns the call's state.

        UNWATCHED means that the keeper died while it waited for a job, which may still be running.
        """
        is_kept = host.is_locked(self._own / "lock")  # first, since a keeper writes its result and then ends
        if (self._own / "result.json").exists():
            return ENDED
        if is_kept:
            return RUNNING
        return UNWATCHED if (self._own / "launch.json").exists() and not self.is_told_to_stop() else DEAD

    def tell_to_stop(self) -> None:
        (self._own / "stop").touch()

    def is_told_to_stop(self) -> bool:
        return (self._own / "stop").exists()

    def note_launch(self, launch: Launch) -> None:
        self._write("launch.json", launch._asdict())

    def launch(self) -> Launch | None:
        with suppress(FileNotFoundError):
            return Launch(**self._read("launch.json"))
        return None

    def note_result(self, call: Call) -> None:
        fields = {
            name: getattr(call, name) for name in ("status", "value", "reason", "detail", "seconds", "text")
        }
        if call.outputs is not None:
            from nrsa_cli.problems.values import outputs_to_json

            fields["outputs"] = outputs_to_json(call.outputs)
        for source, name in ((PRINTED, "stdout.txt"), (ERRORS, "stderr.txt")):  # for people
            if text := (call.text or {}).get(source):
                (self._own / name).write_text(text, encoding="utf-8", errors="replace")
        self._write("result.json", fields)

    def note_fault(self, fault: CannotBeCalled) -> None:
        self._write("result.json", {"fault": [fault.reason, fault.detail, fault.is_storage]})

    def result(self, files: Iterable[str] = ()) -> Call:
        """Returns the result of a call that has ENDED. Raises CannotBeCalled if it never began.

        Its text includes `files`, even if no output named them when the call began.
        """
        from nrsa_cli.problems.values import outputs_from_json

        fields = self._read("result.json")
        if "fault" in fields:
            raise CannotBeCalled(*fields["fault"])
        if fields["status"] == OK and (text := fields["text"]):
            text |= {name: written_text(self.work, name) for name in files if name not in text}
        return Call(**fields)._replace(outputs=outputs_from_json(fields.get("outputs")))

    def ended_at(self) -> float:
        return (self._own / "result.json").stat().st_mtime

    def _write(self, name: str, fields: dict[str, Any]) -> None:
        staged = self._own / f"{name}.part"
        with staged.open("w", encoding="ascii") as file:
            json.dump({"format": _FORMAT, **fields}, file)
            file.flush()
            os.fsync(file.fileno())
        move(staged, self._own / name)

    def _read(self, name: str) -> dict[str, Any]:
        try:
            fields = json.loads((self._own / name).read_bytes())
            if fields.pop("format") <= _FORMAT:
                return fields
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        raise NrsaError(
            f"{self._own / name} is damaged, or a newer nrsa wrote it. To make that call "
            f"again, remove {self.work}."
        )
