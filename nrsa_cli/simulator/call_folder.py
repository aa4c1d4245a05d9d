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
from nrsa_cli.common.machine import host_name, other_host
from nrsa_cli.common.system import host
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.call import ERRORS, PRINTED, Call
from nrsa_cli.problems.values import FAILED, OK, REFUSED
from nrsa_cli.simulator.evaluator import CallSpec, failed_call
from nrsa_cli.simulator.program import has_process
from nrsa_cli.simulator.work_folder import OWN_FOLDER, written_text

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

    def is_over(self, work: Path) -> bool:
        """Whether the work was local, and none of its processes is left."""
        return self.is_local and not has_process(work)

    def ended(self, work: Path, spec: CallSpec) -> Call:
        """Returns the call, now that its files are there."""
        files = {name: written_text(work, name) for name in spec.files}
        detail = failed_call("", self.errors[-4000:]).detail
        return Call(OK, detail=detail, text=files | {PRINTED: self.printed, ERRORS: self.errors})


class CallFolder:
    """The state of one detached call, which its keeper writes and any process can read.

    The call is RUNNING while its keeper holds the lock, and ENDED once there is a result. If the keeper dies
    before that, the call is UNWATCHED if it had noted a launch and was not told to stop, and otherwise DEAD.
    A lock may be local to one host, so from any other the call is RUNNING until its keeper has said
    otherwise.
    """

    def __init__(self, work: Path) -> None:
        self.work, self._own = work, work / OWN_FOLDER

    def lock(self, config_folder: Path) -> int:
        """Takes the lock that the call's keeper holds for as long as it lives, and notes where that is."""
        self._own.mkdir(exist_ok=True)
        with suppress(ValueError):  # on Windows, another drive has no relative path
            self._write("config.json", {"folder": os.path.relpath(config_folder, self.work)})
        self.host_file.write_text(host_name(), encoding="utf-8")
        return host.lock(self._own / "lock")

    @property
    def host_file(self) -> Path:
        return self._own / "host"

    def config_folder(self, as_it_was: Path) -> Path:
        """Returns the config's folder, which may have been renamed together with the work folder."""
        if not as_it_was.is_dir():
            with suppress(FileNotFoundError):
                return self.work / self._read("config.json")["folder"]
        return as_it_was

    def printed_file(self) -> Path:
        """Returns the file that receives what a Python function prints."""
        return self._own / "printed.txt"

    def state(self) -> str:
        """Returns the call's state.

        UNWATCHED means that the keeper died while it waited for a job, which may still be running.
        """
        is_kept = self._is_kept()  # first, since a keeper writes its result and then ends
        if (self._own / "result.json").exists():
            return ENDED
        if is_kept:
            return RUNNING
        return UNWATCHED if (self._own / "launch.json").exists() and not self.is_told_to_stop() else DEAD

    def _is_kept(self) -> bool:
        if other_host(self.host_file):
            return not (self._own / "stopped").exists()
        return host.is_locked(self._own / "lock")

    def note_stopped(self) -> None:
        (self._own / "stopped").touch()

    def note_doubt(self, words: str) -> None:
        self._write("doubt.json", {"words": words})

    def doubt(self) -> str | None:
        """Returns what the keeper wants the user to know while it waits."""
        with suppress(FileNotFoundError):
            return self._read("doubt.json")["words"]
        return None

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

    def has_missed_files(self, outputs: Iterable[str]) -> bool:
        """Whether the call's job was given up, or read, before all its files had appeared."""
        with suppress(FileNotFoundError, NrsaError):
            call = self.result()
            text = call.text or {}
            is_incomplete = call.status in (FAILED, REFUSED) or (
                call.status == OK and not all(map(text.get, outputs))
            )
            return is_incomplete and self.launch() is not None
        return False

    def late_result(self, spec: CallSpec) -> Call | None:
        """Returns the call, if the files that it has missed have all appeared since."""
        if not (self.has_missed_files(spec.output_files) and spec.awaited_in(self.work, False).are_all_there):
            return None
        launch = self.launch()
        assert launch is not None
        self.note_result(call := launch.ended(self.work, spec)._replace(seconds=self.result().seconds))
        return call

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
        except ValueError, KeyError, TypeError, AttributeError:
            pass
        raise NrsaError(
            f"{self._own / name} is damaged, or a newer nrsa wrote it. To make that call "
            f"again, remove {self.work}."
        )
