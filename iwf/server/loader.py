"""Loads a configuration with large tables in a child process, and takes the result in gently.

In a thread, seconds of parsing would compete with signalling for the interpreter.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path
from typing import IO

import iwf
from iwf.base.document import Document
from iwf.base.settings import ConfigError
from iwf.config import Config, load_config
from iwf.config.settings import VERSION

_COMMAND = "import sys; sys.path.append(sys.argv[1]); from iwf.server.loader import main; main()"
_SMALL = 50_000  # bytes of tables that are read sooner than a process starts
_NICENESS = 3
_REST = 3  # times as long as a piece took


def load_gently(path: Path) -> Config:
    """Blocks, so it is for a thread. Raises ConfigError."""
    if _table_size(path) <= _SMALL:
        return load_config(path)
    root = Path(iwf.__file__).parent.parent
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _COMMAND, root, path],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        process_group=0,  # Ctrl-C is for the server
    ) as child:
        assert child.stdout is not None
        try:
            result = pickle.load(_Paced(child.stdout))
        except (EOFError, pickle.UnpicklingError):
            raise OSError(f"reading the tables ended with status {child.wait()}") from None
    if isinstance(result, Config):
        return result
    raise ConfigError(result)


def _table_size(path: Path) -> int:
    mapping, size = Document(path, VERSION).data.get("mapping"), 0
    for value in mapping.values() if isinstance(mapping, dict) else ():
        with contextlib.suppress(OSError, TypeError, ValueError):  # not every value names a file
            size += (path.parent / value).stat().st_size
    return size


class _Paced:
    """Pickle reads a frame of 64 kB at a time, and builds its objects before the next."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe
        self._began = time.thread_time()
        self.readline = pipe.readline

    def read(self, size: int) -> bytes:
        time.sleep(_REST * (time.thread_time() - self._began))
        self._began = time.thread_time()
        return self._pipe.read(size)


def main() -> None:
    """Arguments: the package's folder, and the configuration file."""
    gc.disable()
    with contextlib.suppress(OSError):
        os.nice(_NICENESS)
    result: object
    try:
        result = load_config(sys.argv[2])
    except ConfigError as error:
        result = error.problems
    with contextlib.suppress(BrokenPipeError):  # the server has stopped meanwhile
        pickle.dump(result, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()
    os._exit(0)  # freeing the tables takes long, and serves nobody
