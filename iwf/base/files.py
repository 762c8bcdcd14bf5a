"""Files that hold what people said or did, and so are for the owner and the group alone."""

import os
from pathlib import Path


def append_to(path: Path, data: bytes, *, sync: bool = False) -> None:
    """All of it or none. Makes the file and its folders. Raises OSError."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND
    try:
        file = os.open(path, flags, 0o640)
    except FileNotFoundError:
        for folder in reversed(path.parents):
            if not folder.is_dir():
                folder.mkdir(0o750, exist_ok=True)
        file = os.open(path, flags, 0o640)
    try:
        size, written = os.fstat(file).st_size, 0
        try:
            while written < len(data):
                written += os.write(file, data[written:])
            if sync:
                os.fdatasync(file)
        except OSError:
            os.ftruncate(file, size)
            raise
    finally:
        os.close(file)
