"""Sends a stream's RTCP reports."""

import random

from iwf.base.clock import Alarm, Clock
from iwf.media.rtp import rtcp
from iwf.media.rtp.receiver import Receiver
from iwf.media.rtp.sender import Sender
from iwf.media.rtp.transport import Path

_INTERVAL = 5.0  # seconds (RFC 3550 6.2)


class Reporter:
    __slots__ = (
        "_alarm", "_clock", "_cname", "_counted_from", "_last", "_path", "_receiver", "_reported",
        "_sender", "_sent", "_when_idle", "asleep", "peer_reports",
    )  # fmt: skip

    def __init__(
        self, clock: Clock, path: Path, sender: Sender, receiver: Receiver, when_idle: bool
    ) -> None:
        self.asleep = True
        self.peer_reports = False
        self._clock = clock
        self._path = path
        self._sender, self._receiver = sender, receiver
        self._when_idle = when_idle
        self._cname = f"{random.getrandbits(96):024x}"  # RFC 7022 4.2
        self._alarm = Alarm(clock)
        self._last: rtcp.LastReport | None = None
        self._sent = 0
        self._counted_from = (sender.ssrc, 0, 0)
        self._reported = False

    def wake(self) -> None:
        if self.asleep:
            self.asleep = False
            self._alarm.start(_INTERVAL * random.uniform(0.25, 0.75), self._report)

    def receive(self, packet: bytes) -> None:
        self.peer_reports = True
        self._last = rtcp.read_sender_report(packet, self._clock.now()) or self._last

    def change_ssrc(self) -> None:
        """The counts of a sender report start again (RFC 3550 6.4.1)."""
        if self._sender.ssrc != self._counted_from[0]:
            self._counted_from = (self._sender.ssrc, self._sender.packets, self._sender.octets)

    def stop(self) -> None:
        self._alarm.stop()
        if self._reported or self._sender.packets:  # RFC 3550 6.3.7
            self._path.send_rtcp(self._compound()[0] + rtcp.goodbye(self._sender.ssrc))

    def _report(self) -> None:
        packet, active = self._compound()
        if active or self._when_idle:
            self._reported = True
            self._path.send_rtcp(packet)
            self._alarm.start(_INTERVAL * random.uniform(0.5, 1.5), self._report)
        else:
            self.asleep = True

    def _compound(self) -> tuple[bytes, bool]:
        """The report, and whether any RTP has flowed since the last."""
        sender, info = self._sender, None
        if sender.packets != self._sent:
            _, packets, octets = self._counted_from
            counts = (sender.packets - packets, sender.octets - octets)
            info = rtcp.SenderInfo(self._clock.wall(), sender.timestamp(), *counts)
        self._sent = sender.packets
        reception = self._receiver.reception()
        now = self._clock.now()
        packet = rtcp.report(sender.ssrc, self._cname, info, reception, self._last, now)
        return packet, bool(info or reception)
