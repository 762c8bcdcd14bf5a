"""Loads a configuration with large tables in a child process, and takes the result in gently.

In a thread, seconds of parsing would compete with signalling for the interpreter.
"""

import contextlib
import ctypes
import gc
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import IO

import iwf
from iwf.base.document import Document
from iwf.base.settings import ConfigError
from iwf.config import Config, load_config
from iwf.config.load import table_size
from iwf.config.settings import VERSION

_COMMAND = "import sys; sys.path.append(sys.argv[1]); from iwf.server.loader import main; main()"
_SMALL = 50_000  # bytes of tables that are read sooner than a process starts
_NICENESS = 3
_PR_SET_PDEATHSIG = 1
_REST = 3  # times as long as a piece took


def load_gently(path: Path, *, paced: bool = True) -> Config:
    """Blocks, so it is for a thread. Raises ConfigError."""
    if table_size(Document(path, VERSION)) <= _SMALL:
        return load_config(path)
    root = Path(iwf.__file__).parent.parent
    with subprocess.Popen(
        [sys.executable, "-P", "-c", _COMMAND, root, path, str(os.getpid())],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        process_group=0,  # Ctrl-C is for the server
    ) as child:
        assert child.stdout is not None
        with contextlib.suppress(OSError):  # from here, so that it holds for the imports too
            ours = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, child.pid, ours + _NICENESS)
        try:
            result = pickle.load(_Paced(child.stdout) if paced else child.stdout)
        except (EOFError, pickle.UnpicklingError):
            raise OSError(f"reading the tables ended with status {child.wait()}") from None
    if isinstance(result, Config):
        return result
    raise ConfigError(result)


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
    """Arguments: the package's folder, the configuration file, and the server's process ID."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != int(sys.argv[3]):  # it died during the imports
        return
    gc.disable()
    result: object
    try:
        result = load_config(sys.argv[2])
    except ConfigError as error:
        result = error.problems
    with contextlib.suppress(BrokenPipeError):  # the server has stopped meanwhile
        pickle.dump(result, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()
    os._exit(0)  # freeing the tables takes long, and serves nobody
