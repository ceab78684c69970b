"""Folders and files that no other user can have written, for what is believed or run without a check."""

import contextlib
import os
import stat
import sys

_READING = sum(getattr(os, name, 0) for name in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))

if sys.platform == "win32":
    from pathlib import Path

    # Files have no modes here. They take their rights from their folder, and the user's profile is private.
    _PROFILE = [Path.home(), Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")]
    USER, USUAL_TEMPORARY = "temporary", str(_PROFILE[1] / "Temp")

    def is_private(status: os.stat_result) -> bool:
        """Of a file in a `folder`."""
        return True

    def is_closed(path: str) -> bool:
        return any(Path(path).is_relative_to(os.path.realpath(top)) for top in _PROFILE)

    def _may_hold(path: str) -> bool:
        return is_closed(path)

    def _guards_entries(path: str, status: os.stat_result) -> bool:
        return True

else:
    USER, USUAL_TEMPORARY = str(os.geteuid()), "/tmp"
    _OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH

    def is_private(status: os.stat_result) -> bool:
        return status.st_uid == os.geteuid() and not status.st_mode & _OTHERS_WRITE

    def is_closed(path: str) -> bool:
        """Whether no other user can even look into this `folder`."""
        return not os.stat(path).st_mode & 0o077

    def _may_hold(path: str) -> bool:
        return True

    def _guards_entries(path: str, status: os.stat_result) -> bool:
        """Whether only we and root can rename what we keep in this folder."""
        if status.st_uid not in (0, os.geteuid()):
            return False
        if status.st_mode & stat.S_ISVTX or not status.st_mode & _OTHERS_WRITE:
            return True
        has_acl = hasattr(os, "listxattr") and "system.posix_acl_access" in os.listxattr(path)
        return not status.st_mode & stat.S_IWOTH and not has_acl and _is_own_group(status.st_gid)

    def _is_own_group(number: int) -> bool:
        """Where each user has a group to themselves, the usual umask lets that group write."""
        import grp
        import pwd

        try:
            group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid())
        except KeyError:
            return False
        return number == user.pw_gid and {group.gr_name, *group.gr_mem} == {user.pw_name}


def is_trusted(path: str, opened: os.stat_result) -> bool:
    """Whether an open file, and any link to it, belongs to the user or to the working folder's owner."""
    if sys.platform == "win32":
        from rtl.host import windows

        return windows.owner(path) in {*windows.ourselves(), windows.owner(os.curdir)}
    return {os.lstat(path).st_uid, opened.st_uid} <= {os.geteuid(), os.stat(os.curdir).st_uid}


def folder(base: str, *names: str) -> str | None:
    """The folder `names` under `base`, made if need be. None if another user could fill or replace it.

    Only `base` may lead through symbolic links, and the result has none.
    """
    path = os.path.join(os.path.realpath(base), *names)
    if not _may_hold(path):
        return None
    steps = [path]
    while (above := os.path.dirname(steps[-1])) != steps[-1]:
        steps.append(above)
    try:
        for step in reversed(steps):
            if not os.path.lexists(step):
                with contextlib.suppress(FileExistsError):
                    os.mkdir(step, 0o700)
            status = os.lstat(step)
            if not (stat.S_ISDIR(status.st_mode) and _guards_entries(step, status)):
                return None
    except OSError:
        return None
    return path if is_private(status) else None


def read(path: str) -> bytes | None:
    """None unless it is a plain file that is ours alone."""
    try:
        with open(path, "rb", opener=lambda *_: os.open(path, _READING)) as file:
            status = os.fstat(file.fileno())
            return file.read() if stat.S_ISREG(status.st_mode) and is_private(status) else None
    except OSError:
        return None


def write(path: str, data: bytes) -> None:
    """A reader sees all of the old file or all of the new, which is ours alone whatever the umask."""
    import tempfile

    descriptor, temporary = tempfile.mkstemp(dir=os.path.dirname(path))
    try:
        with open(descriptor, "wb") as file:
            file.write(data)
        os.replace(temporary, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
        raise
