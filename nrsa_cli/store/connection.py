"""Opens the store's file: for reading without leaving files behind, or for writing after a check."""

import errno
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from nrsa_cli.common.files import in_use
from nrsa_cli.common.machine import host_name, other_host
from nrsa_cli.common.system import host
from nrsa_cli.common.system.interface import NO_LOCKS
from nrsa_cli.errors import StorageError
from nrsa_cli.store.migrations import APPLICATION, VERSION, migrate
from nrsa_cli.store.rescue import is_cut_off, rescue

FILE, LOCK = "store.sqlite", "store.lock"
HOST_FILE = "store.lock.host"  # names the host of the run that has the store open
_FORBIDDEN = (errno.EACCES, errno.EPERM, errno.EROFS)
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")


@contextmanager
def storage_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.DatabaseError) as error:
        raise storage_error(path, error) from None


def storage_error(path: Path, error: Exception) -> StorageError:
    cause, name = getattr(error, "strerror", None) or str(error), getattr(error, "sqlite_errorname", "")
    if isinstance(error, sqlite3.DatabaseError) and not isinstance(error, sqlite3.OperationalError):
        return StorageError(f"{path}: damaged ({cause}). Use 'nrsa run' on it to rescue what can be read.")
    if getattr(error, "errno", None) in (errno.EMFILE, errno.ENFILE):
        return too_many_files()
    if getattr(error, "errno", None) in NO_LOCKS:
        return StorageError(
            f"{path}: this file system has no file locks ({cause}), which keep two runs apart. Choose an "
            "--out on another, or have it mounted with locks, as Lustre is with 'flock' or 'localflock'."
        )
    if held := in_use(error):
        return held
    if getattr(error, "errno", None) in _FORBIDDEN or name.startswith(("SQLITE_READONLY", "SQLITE_PERM")):
        return StorageError(
            f"{getattr(error, 'filename', None) or path}: no permission ({cause}). Check who owns the folder "
            f"and its files, {FILE}-wal and {FILE}-shm among them, or choose another --out."
        )
    return StorageError(
        f"{path}: cannot be written ({cause}). Earlier results are whole. Free some space, check the "
        "folder's permissions or choose another --out, then run the command again."
    )


def too_many_files() -> StorageError:
    return StorageError(
        "too many open files: each worker needs a few. Lower --jobs or 'parallel', or raise the limit, as "
        "with 'ulimit -n 4096'. Finished work is kept."
    )


def _connect(path: Path, options: str = "") -> sqlite3.Connection:
    uri = path.resolve().as_uri()
    if not uri.startswith("file:///"):  # \\server\share, where SQLite takes the server as part of the path
        uri = uri.replace("file://", "file:////", 1)
    return sqlite3.connect(uri + options, timeout=30, check_same_thread=False, uri=True)


def _side(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def _traceless(path: Path, resources: ExitStack) -> sqlite3.Connection:
    """Connects without making -wal and -shm files, since another user's would lock the owner out."""
    path.open("rb").close()  # for a plain error if it may not be read
    if not _side(path, "-wal").exists():
        options = "?immutable=1"
    elif _side(path, "-shm").exists() and not other_host(path.with_name(HOST_FILE)):  # it is shared memory
        options = "?mode=ro"
    else:
        scratch = Path(resources.enter_context(tempfile.TemporaryDirectory()))
        shutil.copyfile(_side(path, "-wal"), scratch / f"{path.name}-wal")
        path, options = shutil.copyfile(path, scratch / path.name), ""
    return resources.enter_context(closing(_connect(path, options)))


def _beside_a_run(path: Path, resources: ExitStack) -> sqlite3.Connection:
    """Connects a reader that holds no lock. A run may begin at any time, so SQLite must know of the reader.

    The owner's connection removes its -wal and -shm files when it closes. Any other user or host reads a
    copy.
    """
    path.open("rb").close()  # for a plain error if it may not be read
    if _side(path, "-wal").exists():
        return _traceless(path, resources)
    if host.is_own(path) and not other_host(path.with_name(HOST_FILE)):
        database = resources.enter_context(closing(_connect(path, "?mode=rw")))
        database.execute("PRAGMA query_only = 1")
        return database
    before, scratch = path.stat().st_mtime_ns, Path(resources.enter_context(tempfile.TemporaryDirectory()))
    copy = shutil.copyfile(path, scratch / path.name)
    return (
        _traceless(copy, resources) if path.stat().st_mtime_ns == before else _beside_a_run(path, resources)
    )


def _version(database: sqlite3.Connection, path: Path) -> int:
    """Returns the store's format version, or 0 for an empty file."""
    if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
        return 0
    if database.execute("PRAGMA application_id").fetchone() != (APPLICATION,):
        raise _not_a_store(path, "another program wrote it")
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if version > VERSION:
        raise StorageError(f"{path}: format {version} is newer than this nrsa knows. Upgrade nrsa.")
    return version


def _not_a_store(path: Path, cause: str) -> StorageError:
    return StorageError(f"{path}: damaged, or not a store ({cause}). Move it away, or choose another --out.")


def open_for_reading(path: Path, resources: ExitStack) -> sqlite3.Connection:
    """Opens the store read-only. An older format is migrated in a private copy."""
    database = _beside_a_run(path, resources)
    if (version := _version(database, path)) == VERSION:
        return database
    copy = resources.enter_context(closing(sqlite3.connect("", check_same_thread=False)))
    database.backup(copy)
    migrate(copy, version)
    return copy


def open_for_writing(path: Path, resources: ExitStack) -> sqlite3.Connection:
    path.parent.mkdir(parents=True, exist_ok=True)
    resources.enter_context(_owning(path.parent))
    for file in (path, _side(path, "-wal"), _side(path, "-shm")):
        if file.exists() and not os.access(file, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(file))
    if path.exists() and (damage := _damage(path)):
        account = rescue(path)
        if account is None:
            raise _not_a_store(path, damage)
        raise StorageError(
            f"{path} was damaged ({damage}), and nothing has been run. {account} Put a backup in its place, "
            "or run the same command again to go on and pay for what was lost."
        )
    database = resources.enter_context(closing(_connect(path)))
    version = _version(database, path)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("PRAGMA synchronous = FULL")
    database.execute("PRAGMA checkpoint_fullfsync = ON")  # on macOS, a plain fsync stops at the drive's cache
    if version < VERSION:
        migrate(database, version)
        database.execute("PRAGMA wal_checkpoint")
    return database


def _damage(path: Path) -> str | None:
    if is_cut_off(path):
        return "it is cut off"
    if _side(path, "-journal").exists():  # killed while it was being made; SQLite rolls that back
        return None
    try:
        with ExitStack() as resources:
            database = _traceless(path, resources)
            _version(database, path)
            (finding,) = database.execute("PRAGMA integrity_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        if not error.sqlite_errorname.startswith(_DAMAGE):
            raise
        return str(error)
    except UnicodeDecodeError:
        return "its schema cannot be read"
    return None if finding == "ok" else "it fails SQLite's integrity check"


@contextmanager
def _owning(out: Path) -> Iterator[None]:
    """Keeps other runs out of the folder.

    The system releases the lock when the process ends, however it ends. But a lock may be local to one host,
    so other hosts go by a file, which only a run that ends in good order removes.
    """
    marker = out / HOST_FILE
    _refuse_other_host(marker)
    try:
        lock = host.lock(out / LOCK, wait=False)
    except BlockingIOError:
        raise StorageError(
            f"{out}: another run is using this folder. Wait, or choose another --out."
        ) from None
    with ExitStack() as held:
        held.callback(os.close, lock)
        try:
            with marker.open("x", encoding="utf-8") as file:
                file.write(host_name())
        except FileExistsError:
            _refuse_other_host(marker)  # it may have come just now
            marker.write_text(host_name(), encoding="utf-8")
        held.callback(marker.unlink, missing_ok=True)
        yield


def _refuse_other_host(marker: Path) -> None:
    if other := other_host(marker):
        raise StorageError(
            f"{marker.parent}: a run on {other} is using this folder. {advice_on_host(other, marker)}"
        )


def advice_on_host(other: str, marker: Path) -> str:
    return (
        f"Whether it is alive can be told only on {other}, so use nrsa there. If that host is gone for good, "
        f"or has no such process, remove {marker}."
    )
