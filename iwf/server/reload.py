"""Reads the configuration again, away from the signalling loop."""

import contextlib
import gc
from collections.abc import Iterator
from operator import attrgetter

from iwf.base.document import Document
from iwf.base.settings import ConfigError, Problem
from iwf.base.side import Side
from iwf.config import Config
from iwf.config.load import table_size
from iwf.config.settings import VERSION
from iwf.config.versions.files import Accepted, Reading, load_with_overlay
from iwf.server.admin.tls import admin_problems
from iwf.server.loader import fetch_held, in_child, in_thread, is_large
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
_SHORT_COLLECTIONS = (700, 10, 1 << 30)
_SMALL = 50_000  # bytes of tables that are read sooner than a process starts


async def load_again(
    running: Config, accepted: Accepted, *, confirmed: bool
) -> tuple[Config, Reading]:
    """Raises ConfigError, also for a change that only a restart can make."""
    with _short_collections():
        return await in_thread(_load, running, accepted, confirmed)


@contextlib.contextmanager
def _short_collections() -> Iterator[None]:
    """Nothing interrupts a garbage collection, and large tables would set off many long ones."""
    thresholds = gc.get_threshold()
    gc.set_threshold(*_SHORT_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def _load(running: Config, accepted: Accepted, confirmed: bool) -> tuple[Config, Reading]:
    lean = running.mapper.lean
    arguments, in_force = (running.path, accepted, confirmed), None if lean else running.mapper
    if table_size(Document(running.path, VERSION)) <= _SMALL and not is_large(running.mapper):
        config, reading = load_with_overlay(*arguments, lambda: in_force)
    else:  # at the start there is little signalling to spare, and every private call waits
        config, reading = in_child(
            load_with_overlay, *arguments, fetch_held, held=in_force, paced=not lean
        )
    if problems := [*_restarts(running, config), *certificate_problems(config)]:
        raise ConfigError(problems)
    return config, reading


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
