"""A simulated floor control server for one ad hoc call (TS 24.380 6.3)."""

import contextlib
from collections.abc import Callable

from iwf.base.clock import Alarm, Clock
from iwf.capture import floor_words
from iwf.lab.call import LabCall
from iwf.mcx.wire.floor_message import Field, FloorMessage, Indicator, Kind, u16

_SSRC = 0x1AB0F100
_ANOTHER_TALKER, _RECEIVE_ONLY, _PREEMPTED = 1, 5, 4
_TALK_LIMIT = 30
_PREEMPTIVE = 10  # the lowest floor priority that interrupts a user


class FloorServer:
    """The holder is a member, or the MCPTT ID of a user of the simulated network."""

    def __init__(self, clock: Clock, trace: Callable[[str, bool], None]) -> None:
        self.holder: LabCall | str | None = None
        self.received: list[FloorMessage] = []
        self.grant_delay = 0.0
        self.deaf = False  # requests get no answer
        self.denies = False  # even an idle floor
        self.queueing = True
        self.receive_only = False  # members may not talk, as in a broadcast
        self.member_ssrc: int | None = None  # that their messages must have, by mc_floor_ssrc
        self.members: list[LabCall] = []
        self.on_preempted: Callable[[], None] = lambda: None  # a user has been interrupted
        self.on_taken: Callable[[str], None] = lambda user: None
        self._queue: list[LabCall] = []
        self._sequence = 0
        self._trace = trace
        self._grant = Alarm(clock)

    def join(self, member: LabCall, *, asks: bool = False) -> None:
        def datagram(data: bytes) -> None:
            with contextlib.suppress(ValueError):
                for message in FloorMessage.parse_all(data):
                    if self.member_ssrc in (None, message.ssrc):
                        self._receive(member, message)

        member.terminal.on_floor = datagram
        self.members.append(member)
        if asks:
            self._request(member)
        else:
            self._announce([member])

    def leave(self, member: LabCall) -> None:
        if member in self.members:
            self.members.remove(member)
            self.release(member)

    def take(self, user: str) -> None:
        """A user talks, with a priority that pre-empts a member."""
        self._grant.stop()
        if isinstance(self.holder, LabCall):
            self._send(self.holder, Kind.REVOKE, {Field.REJECT_CAUSE: u16(_PREEMPTED)})
        self.holder = user
        self.on_taken(user)
        self._announce(self.members)

    def release(self, who: LabCall | str) -> None:
        self._queue = [member for member in self._queue if member is not who]
        if self.holder == who:
            self._grant.stop()
            self.holder = None
            if self._queue:
                self._request(self._queue.pop(0))
                if who in self.members:
                    self._announce([member for member in self.members if member is who])
            else:
                self._announce(self.members)
        elif isinstance(who, LabCall) and who in self.members:
            self._announce([who])

    def _receive(self, member: LabCall, message: FloorMessage) -> None:
        self.received.append(message)
        self._trace(floor_words.name(message.kind), True)
        if message.kind is Kind.REQUEST:
            urgent = (message.number(Field.PRIORITY, 1) or 0) >= _PREEMPTIVE
            if urgent and isinstance(self.holder, str) and not (self.receive_only or self.denies):
                self.holder = None
                self.on_preempted()
            self._request(member)
        elif message.kind is Kind.RELEASE:
            self.release(member)
        elif message.kind is Kind.QUEUE_POSITION_REQUEST and member in self._queue:
            self._request(member)

    def _request(self, member: LabCall) -> None:
        if self.deaf:
            return
        if self.receive_only or self.denies:
            self._send(member, Kind.DENY, {Field.REJECT_CAUSE: u16(_RECEIVE_ONLY)})
        elif self.holder in (None, member):
            self.holder = member
            if not self._grant.running:
                self._grant.start(self.grant_delay, lambda: self._granted(member))
        elif self.queueing:
            if member not in self._queue:
                self._queue.append(member)
            position = bytes([self._queue.index(member) + 1, 5])
            self._send(member, Kind.QUEUE_POSITION_INFO, {Field.QUEUE_INFO: position})
        else:
            self._send(member, Kind.DENY, {Field.REJECT_CAUSE: u16(_ANOTHER_TALKER)})

    def _granted(self, member: LabCall) -> None:
        self._send(member, Kind.GRANTED, {Field.DURATION: u16(_TALK_LIMIT)}, ack_wanted=True)
        self._announce([other for other in self.members if other is not member])

    def _announce(self, members: list[LabCall]) -> None:
        self._sequence = (self._sequence + 1) % 65536
        fields: dict[int, bytes] = {Field.SEQUENCE_NUMBER: u16(self._sequence)}
        if self.holder is not None:
            talker = self.holder if isinstance(self.holder, str) else "sip:member@lab.example"
            fields[Field.GRANTED_PARTY] = talker.encode()
            fields[Field.PERMISSION_TO_REQUEST] = u16(not self.receive_only)
        for member in members:
            self._send(member, Kind.IDLE if self.holder is None else Kind.TAKEN, fields)

    def _send(
        self, member: LabCall, kind: Kind, fields: dict[int, bytes], *, ack_wanted: bool = False
    ) -> None:
        if member.up:
            self._trace(floor_words.name(kind), False)
            fields = {**fields, Field.INDICATOR: u16(Indicator.NORMAL)}
            member.terminal.send_floor(bytes(FloorMessage(kind, _SSRC, fields, ack_wanted)))
