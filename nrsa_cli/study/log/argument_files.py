"""Finds out whether a command reads or writes the files that its arguments name.

A file that it only reads, such as model.lp in `[solver, model.lp]`, is part of the call, so an edit starts a
new revision. One that it writes, as in `--out=result.txt`, is not. Nothing in the config tells the two apart,
so the store remembers what the calls were seen to do.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from nrsa_cli.common.user_code import plain_path, stamp_of
from nrsa_cli.errors import NrsaError
from nrsa_cli.problems.call import Call
from nrsa_cli.problems.values import OK
from nrsa_cli.simulator.function import Function
from nrsa_cli.store.store import Store

# What is known of a file, once a call has begun. It stays in doubt if that call is never seen to end.
_IN_DOUBT, _READ, _WRITTEN = "in doubt", "read", "written"


class ArgumentFiles:
    """The files that a function's arguments name, as they are now. Tell it of each call's start and end."""

    def __init__(self, store: Store, function: Function) -> None:
        self._store, self._function = store, function
        stamps = ((name, self._stamp(name)) for name in _named_paths(function))
        self.stamps = {name: stamp for name, stamp in stamps if stamp is not None}
        self._roles = {name: store.remembered_last(self._subject(name)) for name in self.stamps}
        for name in [name for name, role in self._roles.items() if role == _WRITTEN]:
            del self.stamps[name]

    def _stamp(self, name: str) -> str | None:
        path = self._function.code.folder / name
        with suppress(OSError):  # an argument may be too long for a name
            return stamp_of(path) if path.is_file() else None
        return None

    def _subject(self, name: str) -> str:
        return f"argument:{self._function.code.entry}:{name}"

    def _note(self, name: str, role: str) -> None:
        if self._roles[name] != role and self._store.remembered_last(self._subject(name)) != _WRITTEN:
            self._store.remember(self._subject(name), "", role)
        self._roles[name] = role

    def has_changed(self, name: str, digest: str, may_write: bool) -> bool:
        """Whether the file differs from the one that was adopted for this code.

        That is the first one seen, since earlier releases did not watch such files. While a call may have
        written it, it is adopted anew.
        """
        subject = f"{self._subject(name)}:{self._function.code.fingerprint}"
        adopted = self._store.remembered_last(subject)
        if adopted is not None and self._roles[name] != _IN_DOUBT:
            return digest != adopted
        if may_write and digest != adopted:
            self._store.remember(subject, "", digest)
        return False

    def call_begins(self) -> None:
        """Refuses to go on after an edit, since the log would mix two models."""
        for name, stamp in self.stamps.items():
            if self._roles[name] is None:
                self._note(name, _IN_DOUBT)
            elif self._roles[name] == _READ and self._stamp(name) != stamp and not self._function.version:
                raise NrsaError(
                    f"{name} has changed since this run began. Run the command again. If the command itself "
                    "writes that file now and then, give the function a 'version'."
                )

    def call_ended(self, call: Call, warn: Callable[[str], None]) -> None:
        """The first call that succeeds decides. A command that writes a file has done so by then."""
        if call.status != OK:
            return
        for name in [name for name in self.stamps if self._roles[name] != _READ]:
            if self._stamp(name) == self.stamps[name]:
                self._note(name, _READ)
                continue
            warn(
                f"{self._function.name}: the command writes {name}, so an edit to that file will not be "
                "noticed. If it is an input too, list it under 'files'."
            )
            self._note(name, _WRITTEN)
            del self.stamps[name]


def _named_paths(function: Function) -> Iterator[str]:
    """Yields each argument, and its part after '=', that could name a file which is not watched already."""
    code = function.code
    watched = {*dict(code.files), *dict(code.templates), *(link.name for link in code.links)}
    for step in code.all_steps:
        for argument in step.command[1:]:
            for word in filter(None, {argument, argument.partition("=")[2]}):
                name = plain_path(step.path_of(word))
                # In a work folder, a relative path finds only what was put there.
                if name not in watched and (function.keep is None or Path(name).is_absolute()):
                    yield name
