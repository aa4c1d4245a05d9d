"""What goes into one call of a user's function, and what comes back. Workers import this without NumPy."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from nrsa_cli.common import limits
from nrsa_cli.common.text import program_text
from nrsa_cli.problems.values import Evaluation, Outputs
from nrsa_cli.problems.variables import as_json

CUT_MARK = "[the beginning is left out]\n"  # opens a text that was too long to take whole
PRINTED, ERRORS = "/stdout", "/stderr"  # sources of text besides files, whose names never begin with a slash


Text = dict[str, str | None]  # by its source; None for a file that the call did not write


class CallInput(NamedTuple):
    """All that the function gets: a point and keywords for Python, or command lines and files."""

    point: Any = None
    keywords: Mapping[str, Any] = {}
    lines: tuple[tuple[str, ...], ...] = ()
    files: Mapping[str, bytes] = {}
    seed: int | None = None
    fault: str | None = None  # why there can be no input at this point
    is_probe: bool = False  # no call is made: the answer's outputs name the keywords that Python would get
    environments: tuple[tuple[tuple[str, str], ...], ...] = ()  # each step's own, if any step has one

    def digest(self, point: str) -> str | None:
        """Returns a digest of the input, or None if the point is all of it. `point` is the log's JSON."""
        if not (self.lines or self.keywords or self.seed):
            return None
        keywords = sorted(
            (name, as_json(value.tolist() if hasattr(value, "tolist") else value))
            for name, value in self.keywords.items()
        )
        parts = self.point and point, keywords, self.lines, sorted(self.files.items()), self.seed
        text = repr(parts) + (repr(self.environments) if self.environments else "")
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:24]


class Call(NamedTuple):
    """One call as it ended. Its status is that of the process, and a Reader says what its text means."""

    status: str
    value: float = math.nan  # the one number that came back
    reason: str = ""
    detail: str = ""  # a traceback, or the end of standard error
    seconds: float = 0.0
    outputs: Outputs | None = None  # as Python returned them, or as they were read from the text before
    folder: str | None = None
    text: Text | None = None
    read_by: Mapping[str, str] = {}  # the signature of the output spec by which each output was read
    runs: int = 1  # more if a cluster has run it again
    raised: Exception | None = None  # for `minimize`; it is not logged

    @classmethod
    def of(cls, evaluation: Evaluation) -> Call:
        return cls(*evaluation)

    @property
    def unread(self) -> Evaluation:
        return Evaluation(*self[:7])


def marked_text(content: bytes, is_printed: bool = True) -> str:
    """Decodes output, and puts CUT_MARK first if only its last OUTPUT_BYTES were kept."""
    return (CUT_MARK if len(content) >= limits.OUTPUT_BYTES else "") + program_text(content, is_printed)
