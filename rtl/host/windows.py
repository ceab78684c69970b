"""What only Windows has, and Python's library does not reach: the owners of files, and short names."""

import ctypes
import sys
from ctypes import byref, c_ulong, c_void_p, c_wchar_p

assert sys.platform == "win32"

_security, _kernel = ctypes.windll.advapi32, ctypes.windll.kernel32
_OWNER_INFORMATION, _TOKEN_QUERY = 1, 8
_TOKEN_USER, _TOKEN_OWNER = 1, 4
_THIS_PROCESS = c_void_p(-1)
_ROOM = 1 << 15


def owner(path: str) -> bytes:
    """The owner's security identifier. It is empty on a disk that keeps none."""
    descriptor, found = ctypes.create_string_buffer(_ROOM), c_void_p()
    _check(
        _security.GetFileSecurityW(c_wchar_p(path), _OWNER_INFORMATION, descriptor, _ROOM, byref(c_ulong()))
    )
    _check(_security.GetSecurityDescriptorOwner(descriptor, byref(found), byref(c_ulong())))
    return _identifier(found)


def ourselves() -> set[bytes]:
    """The user, and the owner of the files that we make. For an administrator, that is a group."""
    token, answer, found = c_void_p(), ctypes.create_string_buffer(_ROOM), set()
    _check(_security.OpenProcessToken(_THIS_PROCESS, _TOKEN_QUERY, byref(token)))
    try:
        for question in (_TOKEN_USER, _TOKEN_OWNER):
            _check(_security.GetTokenInformation(token, question, answer, _ROOM, byref(c_ulong())))
            found.add(_identifier(c_void_p.from_buffer(answer)))
    finally:
        _kernel.CloseHandle(token)
    return found


def short_name(path: str) -> str:
    """Such as `C:\\Users\\AB12~1`. The path itself on a disk that keeps no short names."""
    name = ctypes.create_unicode_buffer(_ROOM)
    return name.value if _kernel.GetShortPathNameW(c_wchar_p(path), name, _ROOM) else path


def _identifier(pointer: c_void_p) -> bytes:
    return ctypes.string_at(pointer, _security.GetLengthSid(pointer)) if pointer else b""


def _check(has_worked: int) -> None:
    if not has_worked:
        raise ctypes.WinError()
