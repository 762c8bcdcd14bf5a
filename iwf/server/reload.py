"""Reads the configuration again, away from the signalling loop."""

import asyncio
import concurrent.futures
import contextlib
import gc
import sys
import threading
from collections.abc import Iterator
from operator import attrgetter

from iwf.base.document import Document
from iwf.base.settings import ConfigError, Problem
from iwf.base.side import Side
from iwf.config import Config
from iwf.config.settings import VERSION
from iwf.server.admin.tls import admin_problems
from iwf.server.loader import load_gently
from iwf.server.transport.tls import TlsContexts, TlsError

# Sockets, processes and the store are made from these at the start.
NEED_RESTART = (
    "gsmr.listen",
    "frmcs.listen",
    "media.address",
    "media.ports",
    "media.workers",
    "media.batch",
    "media.gsmr.address",
    "media.frmcs.address",
    "admin.listen",
    "state.directory",
    "state.url",
    "state.redis",
)
_SWITCH_INTERVAL = 0.0005
_SHORT_COLLECTIONS = (700, 10, 1 << 30)


async def load_again(running: Config) -> Config:
    """Raises ConfigError, also for a change that only a restart can make."""
    result: concurrent.futures.Future[Config] = concurrent.futures.Future()

    def work() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(_load(running))
            except ConfigError as error:  # without its traceback, which holds the tables
                result.set_exception(ConfigError(error.problems))
            except Exception as error:
                result.set_exception(error)

    with _yielding_to_signalling():
        # A daemon, so that a file system that hangs cannot keep the server from stopping.
        threading.Thread(target=work, name="reload", daemon=True).start()
        return await asyncio.wrap_future(result)


@contextlib.contextmanager
def _yielding_to_signalling() -> Iterator[None]:
    """The loop must win the interpreter back after each system call, by default in 5 ms.

    Nothing interrupts a garbage collection, and large tables would set off many long ones.
    """
    interval, thresholds = sys.getswitchinterval(), gc.get_threshold()
    sys.setswitchinterval(_SWITCH_INTERVAL)
    gc.set_threshold(*_SHORT_COLLECTIONS)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)
        gc.set_threshold(*thresholds)


def _load(running: Config) -> Config:
    # At the start there is little signalling to spare, and every private call waits.
    config = load_gently(running.path, paced=not running.mapper.lean)
    if problems := [*_restarts(running, config), *certificate_problems(config)]:
        raise ConfigError(problems)
    return config


def _restarts(running: Config, config: Config) -> Iterator[Problem]:
    for key in NEED_RESTART:
        if attrgetter(key)(running.settings) != attrgetter(key)(config.settings):
            cause = f"{key}: a change needs a restart"
            yield Document(config.path, VERSION).problem(key.split("."), cause)


def certificate_problems(config: Config) -> Iterator[Problem]:
    yield from admin_problems(config)
    for side in Side:
        if tls := config.settings.side(side).tls:
            try:
                TlsContexts.load(tls, config.path.parent)
            except TlsError as error:
                yield Problem(config.path, None, f"{side}.tls: {error}")
