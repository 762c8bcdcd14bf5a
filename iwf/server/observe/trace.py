"""Copies of the signalling: to pcapng files, and to Homer."""

import io
import time
from collections.abc import Callable, Iterable

from iwf.base.net import Address
from iwf.capture.writer import PcapngWriter
from iwf.config import Config
from iwf.server.observe.files import Policy, RotatingFiles, Series
from iwf.server.observe.hep import HepSender
from iwf.server.observe.secrets import without_keys
from iwf.server.observe.spool import Spool
from iwf.server.transport.sockets import Tap

_CAPACITY = 8 << 20


class _Pcapng:
    def __init__(self, policy: Policy, on_alarm: Callable[[str | None], object]) -> None:
        self._blocks = io.BytesIO()
        self._writer = PcapngWriter(self._blocks)
        self.files = RotatingFiles(policy, header=self._take())
        self.spool = Spool(self.files, _CAPACITY, on_alarm)

    def _take(self) -> bytes:
        blocks = self._blocks.getvalue()
        self._blocks.seek(0)
        self._blocks.truncate()
        return blocks

    def write(
        self, when: float, data: bytes, source: Address, destination: Address, transport: str
    ) -> None:
        self._writer.write(when, data, source, destination, transport)
        self.spool.put(self._take())


class Trace:
    """Taps the sockets only while something is on. `on_alarm` is called from any thread."""

    def __init__(
        self, config: Config, taps: Iterable[list[Tap]], on_alarm: Callable[[str | None], object]
    ) -> None:
        self._taps = list(taps)
        self._on_alarm = on_alarm
        self._pcapng: _Pcapng | None = None
        self._hep: HepSender | None = None
        self._configured = False
        self.reconfigure(config)

    @property
    def enabled(self) -> bool:
        return self._pcapng is not None

    def reconfigure(self, config: Config) -> None:
        """A trace that the API has switched stays so, unless `trace.enabled` itself changed."""
        settings = config.settings.trace
        directory = config.path.parent / (
            settings.directory or config.settings.state.directory / "trace"
        )
        series = Series(directory, "trace", ".pcapng")
        self.policy = Policy(series, settings.file_size, settings.total_size)
        if self._pcapng:
            self._pcapng.files.policy = self.policy
        if self._hep:
            self._hep.close()
        key = settings.hep_password.get_secret_value() if settings.hep_password else ""
        collector = settings.hep_address
        self._hep = HepSender(collector, settings.hep_id, key) if collector else None
        changed, self._configured = settings.enabled != self._configured, settings.enabled
        self.switch(settings.enabled if changed else self.enabled)

    def switch(self, on: bool) -> None:
        if on and not self._pcapng:
            self._pcapng = _Pcapng(self.policy, self._alarm_while_on)
        elif self._pcapng and not on:
            self._pcapng.spool.close(wait=0)
            self._pcapng = None
            self._on_alarm(None)
        for taps in self._taps:
            if self._tap in taps:
                taps.remove(self._tap)
            if self._pcapng or self._hep:
                taps.append(self._tap)

    def _alarm_while_on(self, cause: str | None) -> None:
        """Nothing would clear an alarm from the last write of a trace that is off."""
        if self._pcapng:
            self._on_alarm(cause)

    def close(self) -> None:
        if self._pcapng:
            self._pcapng.spool.close()
        if self._hep:
            self._hep.close()

    def _tap(self, data: bytes, source: Address, destination: Address, transport: str) -> None:
        now, data = time.time(), without_keys(data)
        if self._pcapng:
            self._pcapng.write(now, data, source, destination, transport)
        if self._hep:
            self._hep.send(now, data, source, destination, transport)
