"""Files that root may make with a command, and that the server's own user must go on using."""

import contextlib
import os
from pathlib import Path


def make_folder(path: Path) -> None:
    if not path.is_dir():
        make_folder(path.parent)
        with contextlib.suppress(FileExistsError):
            path.mkdir(0o750)
            _hand_over(path, path)


def open_owned(path: Path, flags: int, mode: int) -> int:
    """Makes the file, for its folder's owner, if it is missing. Follows no link."""
    flags |= os.O_NOFOLLOW | os.O_CLOEXEC
    try:
        file = os.open(path, flags | os.O_CREAT | os.O_EXCL, mode)
    except FileExistsError:
        return os.open(path, flags)
    _hand_over(file, path)
    return file


def sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _hand_over(new: int | Path, path: Path) -> None:
    with contextlib.suppress(OSError):  # only root may, and only root needs to
        folder = path.parent.stat()
        owner = folder.st_uid if os.geteuid() == 0 else -1
        if isinstance(new, int):
            os.fchown(new, owner, folder.st_gid)
        else:
            os.lchown(new, owner, folder.st_gid)
