"""One group call of the simulated controlling function, with its alert if it has one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Protocol

from iwf.base.clock import Alarm, Clock
from iwf.lab.call import LabCall
from iwf.lab.cast import Cast
from iwf.lab.floor_server import FloorServer
from iwf.lab.secured import SecuredSystem
from iwf.lab.switches import FrmcsSwitches
from iwf.mapping.group_row import CHAT
from iwf.mcx.dialect import info_of
from iwf.mcx.wire.floor_sdp import FloorParameters
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.headers import with_params
from iwf.sip.message import Header, Request, Response
from iwf.sip.multipart import Content, Part
from iwf.sip.server_transaction import ServerTransaction

# As they are with the example's tables.
CONTROLLER = "sip:desk.1@mcx.rail.example"
GATEWAY = "sip:gateway@mcx.rail.example"
_BYTES_PER_SECOND = 16_000
_REACTION = 0.06  # from Floor Taken to the first word, and from the last to Floor Idle


class Server(Protocol):
    """What a group needs of its controlling function."""

    clock: Clock
    cast: Cast
    switches: FrmcsSwitches
    secured: SecuredSystem | None
    on_trace: Callable[[str, bool], None]

    def adhoc_leg(self, session: str, floor: str | None) -> LabCall: ...

    def invite(
        self,
        call: LabCall,
        info: McpttInfo,
        headers: Sequence[Header] = (),
        parts: Sequence[Part] = (),
    ) -> None: ...

    def send_message(
        self, info: McpttInfo, done: Callable[[Response], None] = ..., parts: Sequence[Part] = ()
    ) -> None: ...


class AdhocGroup:
    def __init__(self, server: Server, name: str, domain: str, info: McpttInfo) -> None:
        self.name = name
        self.id = f"sip:{name}@{domain}"
        self.info = info  # as the initiator gave it
        self.session_type = "adhoc"
        self.alerting = False
        self.calling = False
        self.from_iwf = False
        self.alerted: list[str] = []
        self.alert_answers: list[Response] = []
        self.legs: list[LabCall] = []  # every INVITE to or from the IWF
        self.floor = FloorServer(server.clock, lambda *trace: server.on_trace(*trace))
        self.headers: list[Header] = []  # of the initiator's INVITE
        self.location: list[Part] = []
        self._server = server
        self._gateway, self._controller = f"sip:gateway@{domain}", server.cast.frmcs_users[1]
        self._users: dict[LabCall, str] = {}
        self._initiator: LabCall | None = None
        self._talk = Alarm(server.clock)
        self.floor.on_preempted = self._talk.stop
        self.floor.on_taken = self._key_members
        self.protected = server.secured is not None and server.secured.groups
        self.key_group = server.secured.preconfigured_group if server.secured else None

    @property
    def members(self) -> list[LabCall]:
        return [leg for leg in self.legs if leg.up]

    @property
    def heard(self) -> bytes:
        return b"".join(bytes(leg.terminal.heard) for leg in self.legs)

    @property
    def speaking(self) -> bool:
        return self._talk.running

    def has_leg_of(self, user: str | None) -> bool:
        return any(self._users[leg] == user for leg in self.members)

    def _key_members(self, talker: str, legs: Sequence[LabCall] = ()) -> None:
        """Each talker has a key of its own."""
        group = self.key_group if self.session_type == "adhoc" else self.id
        for leg in legs or [leg for leg in self.legs if not leg.over]:
            if self._server.secured:
                self._server.secured.key_member(leg, group if self.protected else None, talker)

    def _keyed(self, info: McpttInfo) -> McpttInfo:
        if self.protected and self.session_type == "adhoc":
            return replace(info, end_to_end_security=True, preconfigured_group=self.key_group)
        return info

    def _notice(self, invitee: str, **fields: Any) -> McpttInfo:
        renamed = self.from_iwf and self._server.switches.renames_caller
        notice = McpttInfo(
            request_uri=invitee,
            calling_user_id=self._gateway if renamed else self.info.calling_user_id,
            calling_group_id=self.id,
            functional_alias=self.info.functional_alias,
            priority=self.info.priority,
            criteria=self.info.criteria,
        )
        return replace(notice, **fields)

    # The alert

    def alert(self, invitee: str) -> None:
        self.alerting = True
        if invitee not in self.alerted:
            self.alerted.append(invitee)
        notice = self._notice(invitee, alert_ind=True)
        if not self._server.switches.alias_in_alert:
            notice = replace(notice, functional_alias=None)
        self._server.send_message(notice, self.alert_answers.append, self.location)

    def cancel_alert(self) -> None:
        if self.alerting:
            self.alerting = False
            for invitee in self.alerted:
                self._server.send_message(self._notice(invitee, alert_ind=False))

    # The voice call

    def invite(self, invitee: str) -> LabCall:
        self.calling = True
        info = self._notice(
            invitee, session_type=self.session_type, broadcast_ind=self.info.broadcast_ind
        )
        location = self.location
        if self.alerting and not self._server.switches.repeats_criteria:
            info, location = replace(info, criteria=None, priority=None), []
        call = self._leg(255)
        call.on_up = lambda: self.floor.join(call)
        self._server.invite(call, self._keyed(info), self.headers, location)
        self._add(call, invitee)
        return call

    def admit(self, transaction: ServerTransaction) -> LabCall:
        """The IWF starts the call or rejoins it."""
        offered = re.search(rb"mc_priority=([0-9]{1,3})", transaction.request.body)
        if (secured := self._server.secured) and not self.calling:
            self.protected = secured.is_protected(transaction.request)
        call = self._leg(int(offered[1]) if offered else 1)
        user = info_of(transaction.request).calling_user_id or ""
        call.take(transaction)
        self._add(call, user)
        asks, joins = "mc_implicit_request" in (call.negotiator.remote_floor or ""), self.calling
        if asks:
            call.floor = f"{call.floor};mc_implicit_request"

        def up() -> None:
            self.floor.join(call, asks=asks)
            if joins and self.alerting and self._server.switches.cancels_for_leaver:
                self.alert(user)

        call.on_up = up
        self._initiator = self._initiator if joins else call
        self.calling = True
        return call

    def answer(self, call: LabCall) -> None:
        user = self._users[call]
        info = {
            "calling-group-id": McpttInfo(request_uri=user, calling_group_id=self.id),
            "request-uri": McpttInfo(request_uri=self.id),
        }.get(self._server.switches.answer_names_group)
        info = self._keyed(info or McpttInfo()) if self.protected else info
        call.answer(Content(parts=[info.part()] if info else []))

    def _add(self, call: LabCall, user: str) -> None:
        self.legs.append(call)
        self._users[call] = user

    def _leg(self, priority: int | None) -> LabCall:
        """Without a floor priority there is no floor control."""
        switches, floor = self._server.switches, None
        if priority is not None:
            floor = f"mc_queueing;mc_priority={min(priority, switches.floor_priority)}"
        if floor and switches.demands_floor_ssrc:
            self.floor.member_ssrc = self.floor.member_ssrc or 0x1AB0F101
            floor = f"{floor};{FloorParameters(floor_ssrc=self.floor.member_ssrc)}"
        call = self._server.adhoc_leg(self.name, floor)
        holder = self.floor.holder
        self._key_members(holder if isinstance(holder, str) else self._controller, [call])
        call.on_over = lambda: self._left(call)
        return call

    def _left(self, call: LabCall) -> None:
        switches, member = self._server.switches, call in self.floor.members
        self.floor.leave(call)
        if self.session_type == CHAT or not (self.calling and (member or call is self._initiator)):
            return
        if member and self.alerting and switches.cancels_for_leaver:
            user = self._users[call]
            self.alerted = [invitee for invitee in self.alerted if invitee != user]
            self._server.send_message(self._notice(user, alert_ind=False))
        cancelled = call is self._initiator and not member
        if (
            cancelled
            or (call is self._initiator and switches.ends_with_initiator)
            or (switches.honours_release and _asks_for_release(call.ending))
        ):
            self.end_call()

    def change_criteria(self, criteria: str) -> None:
        self.info = replace(self.info, criteria=criteria)
        for member in self.members:
            content = Content(parts=[McpttInfo(criteria=criteria).part()])
            member.session.modify(content, offer=True)

    def say(self, speech: bytes, user: str | None = None) -> None:
        """An FRMCS user takes the floor, talks, and gives it back."""
        talker = user or self._controller

        def talk() -> None:
            for member in self.members:
                member.terminal.say(speech)
            length = len(speech) / _BYTES_PER_SECOND + _REACTION
            self._talk.start(length, lambda: self.floor.release(talker))

        if self.calling:
            self.floor.take(talker)
            self._talk.start(_REACTION, talk)

    def end_call(self, *headers: Header) -> None:
        self.calling = False
        self._talk.stop()
        for leg in self.legs:
            if not leg.over:
                leg.hang_up(*headers)

    def end(self, *headers: Header) -> None:
        self.end_call(*headers)
        self.cancel_alert()

    def vanish(self) -> None:
        """As after a restart of the server."""
        self.calling = self.alerting = False
        self._talk.stop()
        for leg in self.members:
            leg.vanish()


def _asks_for_release(ending: object) -> bool:
    """TS 24.379 17.2.3.1.1."""
    reasons = map(with_params, ending.items("Reason")) if isinstance(ending, Request) else ()
    return ("SIP", {"cause": "200", "text": "User requested release"}) in list(reasons)
