"""The functions and records of kernel32.dll that Python's own library does not offer."""

import ctypes
import sys
from ctypes.wintypes import BOOL, DWORD, HANDLE, LARGE_INTEGER, LPCWSTR, LPVOID, UINT
from typing import Any

assert sys.platform == "win32"

_LIBRARY = ctypes.WinDLL("kernel32", use_last_error=True)
ConsoleHandler = ctypes.WINFUNCTYPE(BOOL, DWORD)


class JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION"""

    CLASS, KILL_ON_CLOSE = 9, 0x2000
    _fields_ = (
        ("times", LARGE_INTEGER * 2),
        ("flags", DWORD),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", DWORD),
        ("affinity", ctypes.c_size_t),
        ("priorities", DWORD * 2),
        ("transfers", LARGE_INTEGER * 6),
        ("memory", ctypes.c_size_t * 4),
    )


class JobAccount(ctypes.Structure):
    """JOBOBJECT_BASIC_ACCOUNTING_INFORMATION"""

    CLASS = 1
    _fields_ = (
        ("times", LARGE_INTEGER * 4),
        ("page_faults", DWORD),
        ("started", DWORD),
        ("active", DWORD),
        ("ended", DWORD),
    )


def _checked(name: str, returns: Any, *takes: Any) -> Any:
    """One that raises OSError where it would return zero."""

    def check(result: Any, *_: object) -> Any:
        if not result:
            raise ctypes.WinError(ctypes.get_last_error())
        return result

    function = getattr(_LIBRARY, name)
    function.restype, function.argtypes, function.errcheck = returns, takes, check
    return function


create_job = _checked("CreateJobObjectW", HANDLE, LPVOID, LPCWSTR)
set_job = _checked("SetInformationJobObject", BOOL, HANDLE, ctypes.c_int, LPVOID, DWORD)
query_job = _checked("QueryInformationJobObject", BOOL, HANDLE, ctypes.c_int, LPVOID, DWORD, LPVOID)
assign_to_job = _checked("AssignProcessToJobObject", BOOL, HANDLE, HANDLE)
terminate_job = _checked("TerminateJobObject", BOOL, HANDLE, UINT)
set_console_handler = _checked("SetConsoleCtrlHandler", BOOL, ConsoleHandler, BOOL)
console_code_page = _LIBRARY.GetConsoleOutputCP  # zero without a console
oem_code_page, ansi_code_page = _LIBRARY.GetOEMCP, _LIBRARY.GetACP
set_error_mode, NO_DIALOGS = _LIBRARY.SetErrorMode, 0x8003

_LIBRARY.CreateFileW.restype = HANDLE
_LIBRARY.CreateFileW.argtypes = (LPCWSTR, DWORD, DWORD, LPVOID, DWORD, DWORD, HANDLE)


def create_file(path: str, access: int, sharing: int, how: int) -> int:
    """Python's own `_winapi.CreateFile` garbles a path that is not ASCII, before 3.13."""
    handle = _LIBRARY.CreateFileW(path, access, sharing, None, how, 0, None)
    if handle == HANDLE(-1).value:
        error = ctypes.WinError(ctypes.get_last_error())
        error.filename = path
        raise error
    return handle
