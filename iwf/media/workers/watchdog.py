"""Notices that a child process hangs, without blaming one that only waits for a busy processor."""

import asyncio
import os
import subprocess
import threading
from collections.abc import Callable
from pathlib import Path

from iwf.media.workers.channel import BEAT

__all__ = ["BEAT", "Watchdog", "kill"]

_STARVED = 5.0  # seconds for a child that could run, and is not let
_TICKS = os.sysconf("SC_CLK_TCK")


class Watchdog:
    """Counts turns and not seconds, so that a stall of our own is not blamed on the child."""

    def __init__(
        self, pid: int, patience: float, at_start: float, hung: Callable[[], None]
    ) -> None:
        self._pid = pid
        self._patience = patience
        self._allowed = at_start
        self._hung = hung
        self._silent = 0.0
        self._worked: float | None = None  # the child's CPU seconds when it was first missed
        self._loop = asyncio.get_running_loop()
        self._timer = self._loop.call_later(BEAT, self._look)

    def heard(self) -> None:
        self._silent, self._worked, self._allowed = 0.0, None, self._patience

    def stop(self) -> None:
        self._timer.cancel()

    def _look(self) -> None:
        self._silent += BEAT
        if self._silent > 2 * BEAT and self._is_hung():
            self._hung()
        else:
            self._timer = self._loop.call_later(BEAT, self._look)

    def _is_hung(self) -> bool:
        runnable, worked = _condition(self._pid)
        if self._worked is None:
            self._worked = worked
        starved = runnable and worked - self._worked < self._allowed
        return self._silent > (max(self._allowed, _STARVED) if starved else self._allowed)


def _condition(pid: int) -> tuple[bool, float]:
    """Whether it runs or waits for a processor, and its CPU seconds (proc_pid_stat(5))."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return False, 0.0
    return fields[0] == b"R", (int(fields[11]) + int(fields[12])) / _TICKS


def kill(process: "subprocess.Popen[bytes]") -> int | None:
    """Its exit status. None for one that is stuck in the kernel, which must not stall us too."""
    process.kill()
    try:
        return process.wait(0.05)
    except subprocess.TimeoutExpired:
        threading.Thread(target=process.wait, name="reaper", daemon=True).start()
        return None
