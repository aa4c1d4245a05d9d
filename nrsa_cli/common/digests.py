"""Hashes that say whether data or code is the same as before, also in a checkout with other line ends."""

import hashlib
import json
import os
from functools import cache
from pathlib import Path

from nrsa_cli import __version__

PACKAGE = Path(__file__).parent.parent

_CHUNK = 1 << 20


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def content_digest(content: bytes) -> str:
    """Returns a digest that ignores the kind of line end, so that it is the same in every checkout."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()[:32]


def file_digest(path: Path, flush: bool = False) -> str:
    with path.open("r+b") if flush else path.open("rb") as file:  # Windows flushes only what may be written
        if flush:
            os.fsync(file.fileno())
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def build_id() -> str:
    """Returns an id that two installations share only if their computing code is the same."""
    stages = (
        "algorithms",
        "common",
        "config",
        "experiment",
        "problems",
        "simulator",
        "store",
        "study",
        "surrogates",
        "workers",
    )
    code = source_digest(*(f"{stage}/**/*.py" for stage in stages))
    return f"{__version__} ({code[:8]})"


@cache
def source_digest(*patterns: str) -> str:
    """Returns one hash over this package's files that match the glob patterns."""
    paths = sorted(path for pattern in patterns for path in PACKAGE.glob(pattern))
    return digest([content_digest(path.read_bytes()) for path in paths])


def with_each_line_end(content: bytes) -> tuple[bytes, bytes]:
    """Returns the content with LF, and with CR LF, as git mostly checks it out on Windows."""
    plain = content.replace(b"\r\n", b"\n")
    return plain, plain.replace(b"\n", b"\r\n")


def digests_with_each_line_end(path: Path) -> list[str]:
    """Returns the file's digests with LF and with CR LF. A binary file has none, as git leaves it alone."""
    hashes = hashlib.sha256(), hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            if b"\0" in chunk:
                return []
            if chunk.endswith(b"\r"):
                chunk += file.read(1)
            for own, form in zip(hashes, with_each_line_end(chunk), strict=True):
                own.update(form)
    return [own.hexdigest()[:32] for own in hashes]
