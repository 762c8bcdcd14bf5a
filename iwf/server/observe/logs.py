"""The server's log: a JSON line for each event, on standard error, at a limited rate."""

import contextlib
import logging
import os
import select
import time
import traceback
from collections.abc import Callable, Iterator, MutableMapping
from typing import Any, Protocol

import structlog

from iwf.base.jsontext import ascii_json
from iwf.config.operations import LogSettings
from iwf.server.observe.spool import Spool
from iwf.server.observe.times import utc

Fields = MutableMapping[str, Any]
_LEVELS = {"debug": 0, "info": 1, "warning": 2, "error": 3, "critical": 4}
_ALWAYS = frozenset(["ready", "stopped"])  # supervisors wait for these, whatever the level
UNWRITTEN = "record not written"  # this line is the only copy, so it is never held back
_CAPACITY = 4 << 20
_LONGEST_LINE = 16_000  # journald and Docker split longer lines


class Calls(Protocol):
    def witness(self, event: str, fields: Fields) -> None: ...

    def annotate(self, fields: Fields) -> None: ...

    def about_rec(self, event: str, fields: Fields) -> bool: ...


class Log:
    """Each kind of event has its own allowance, so that a flood of one hides no other."""

    def __init__(
        self,
        settings: LogSettings,
        put: Callable[..., bool],
        now: Callable[[], float] = time.time,
    ) -> None:
        self.settings = settings
        self.suppressed = 0
        self._calls: Calls | None = None
        self._put = put
        self._now = now
        self._second = 0
        self._counts: dict[str, int] = {}
        self._left_out: dict[str, int] = {}

    def follow(self, calls: Calls) -> None:
        """The log begins before the server that has the calls."""
        self._calls = calls

    def write(self, level: str, fields: Fields) -> None:
        event = fields.pop("event", "")
        if self._calls:
            self._calls.witness(event, fields)
        if _LEVELS[level] < _LEVELS[self.settings.level] and event not in _ALWAYS:
            return
        now = self._now()
        if int(now) != self._second:
            self.sum_up()
        if self._calls:
            self._calls.annotate(fields)
        if event == UNWRITTEN:
            last = fields.pop("last", False)
            if self._put(_line(now, level, event, fields), urgent=True, force=last):
                return
        count = self._counts[event] = self._counts.get(event, 0) + 1
        within = count <= self.settings.rate or not self.settings.rate
        if within and self._put(_line(now, level, event, fields)):
            return
        about_rec = self._calls is not None and self._calls.about_rec(event, fields)
        if about_rec and self._put(_line(now, level, event, fields), urgent=True):
            return
        self.suppressed += 1
        self._left_out[event] = self._left_out.get(event, 0) + 1

    def sum_up(self, *, last: bool = False) -> None:
        """Says what was left out, once the second is over."""
        now = self._now()
        if int(now) == self._second and not last:
            return
        self._second, self._counts = int(now), {}
        if self._left_out and self._put(
            _line(now, "warning", "log lines suppressed", {"counts": self._left_out})
        ):
            self._left_out = {}


def _line(now: float, level: str, event: str, fields: Fields) -> bytes:
    whole = {"time": utc(now), "level": level, "event": event, **fields}
    if error := whole.pop("exc_info", None):
        whole["exception"] = _trace(error)
    text = ascii_json(whole)
    if len(text) > _LONGEST_LINE:
        text = ascii_json({key: _shortened(value) for key, value in whole.items()})
    return text + b"\n"


def _trace(error: object) -> str:
    if isinstance(error, BaseException):
        return "".join(traceback.format_exception(error))
    return traceback.format_exc()


def _shortened(value: object) -> object:
    if isinstance(value, str) and len(value) > 2000:
        return f"{value[:500]}...{value[-1500:]}"
    return value


class _StandardError:
    def write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(2, rest) :]
            except BlockingIOError:
                select.select([], [2], [])
            except OSError:  # there is nowhere to say so
                return

    def tend(self) -> None: ...

    def close(self) -> None: ...


def _method(level: str, **more: object) -> Callable[..., None]:
    def write(self: structlog.BoundLoggerBase, event: str, **fields: object) -> None:
        self._logger.write(level, {"event": event, **self._context, **more, **fields})

    return write


class _Logger(structlog.BoundLoggerBase):
    """Hands a line straight to the Log, as there is no processor to pass."""

    debug, info, warning, error, critical = map(_method, _LEVELS)
    exception = _method("error", exc_info=True)


class _LibraryHandler(logging.Handler):
    """For asyncio, which reports what a callback has raised."""

    def __init__(self, log: Log) -> None:
        super().__init__(logging.WARNING)
        self._log = log

    def emit(self, record: logging.LogRecord) -> None:
        fields: Fields = {"event": f"report from {record.name}", "why": record.getMessage()}
        if record.exc_info:
            fields["exc_info"] = record.exc_info[1]
        self._log.write("error" if record.levelno >= logging.ERROR else "warning", fields)


@contextlib.contextmanager
def logging_to_stderr(settings: LogSettings) -> Iterator[Log]:
    spool = Spool(_StandardError(), _CAPACITY)
    log = Log(settings, spool.put)
    structlog.configure(
        processors=[],
        wrapper_class=_Logger,
        logger_factory=lambda *_: log,
        cache_logger_on_first_use=True,
    )
    logging.getLogger().addHandler(_LibraryHandler(log))
    try:
        yield log
    finally:
        log.sum_up(last=True)
        spool.close()
