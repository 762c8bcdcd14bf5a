"""The admin process: the HTTP API, the metrics and the console."""

import ctypes
import gc
import os
import signal
import sys

_PR_SET_PDEATHSIG = 1


def main() -> None:
    """Arguments: the package's folder, the server's process ID, the channel, listener and pulse."""
    server, channel, listener, pulse = map(int, sys.argv[2:])
    # Before the slow imports: after a kill -9, the port must be free for the next server.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != server:
        return
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # a drain is when the API is wanted most
    gc.disable()  # importing makes no garbage

    from iwf.server.admin.serving import serve

    serve(server, channel, listener, pulse)
