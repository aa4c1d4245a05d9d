"""All that differs between operating systems. `host` is this one's answer to `interface.py`."""

import sys

from nrsa_cli.common.system.interface import System

if sys.platform == "win32":
    from nrsa_cli.common.system import windows as _own
else:
    from nrsa_cli.common.system import posix as _own

host: System = _own
