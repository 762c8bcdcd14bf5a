"""A leg of a private call whose speech is protected with a PCK (TS 33.180 7.2, 7.4.1).

No SDP answer depends on the key. So while a PCK is being decrypted, the stream has a random key
that nobody knows, and only the call's answer waits.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import structlog

from iwf.keys import exchange
from iwf.keys.derive import Key, Purpose
from iwf.keys.exchange import Addressed, Opened
from iwf.keys.fault import REFUSAL, KeyFault
from iwf.keys.pck import call_keys
from iwf.legs.cause import Cause
from iwf.legs.dialect import Dialect
from iwf.legs.events import NOBODY, Alerting, Ending, Party, Released
from iwf.legs.invitation import NEEDS_PCK, Invitation
from iwf.legs.leg import Leg, LegOwner
from iwf.legs.media import LegMedia
from iwf.legs.reason import reason_header, refusal_headers
from iwf.legs.setups import Setup
from iwf.media.api import Bridge
from iwf.media.sdp.refusal import Warn
from iwf.sip.errors import RequestError
from iwf.sip.multipart import Content

log = structlog.get_logger()

UNAUTHENTIC = Cause.of_status(488, REFUSAL)
NO_KEY = Cause(63, 500, "the call cannot be protected", fault=True)
ALARM = "private_keys"
_VERSION = 1


def check_purpose(found: Addressed) -> None:
    if found.message.csb_id >> 28 != Purpose.PCK:
        raise KeyFault(f"the I_MESSAGE's key {found.message.csb_id:08x} is not a PCK")


class _KeyedMedia(LegMedia):
    """Reports the I_MESSAGEs of later offers. One that is repeated changes nothing."""

    check: Callable[[bytes], None] | None = None  # raises RequestError
    rekey: Callable[[bytes], None] | None = None
    message: bytes | None = None  # that brought the key in use

    def _new_message(self) -> bytes | None:
        offered = self.negotiator.offered_mikey
        return None if offered == self.message else offered

    def receive_offer(self, sdp: bytes) -> None:
        negotiator = self.negotiator
        negotiator.protection.awaits_keys = True
        super().receive_offer(sdp)
        try:
            if (data := self._new_message()) is not None and self.check:
                self.check(data)
            elif negotiator.wants_keys and not negotiator.protection.speech:
                raise RequestError(488, NEEDS_PCK, warn_code=Warn.ATTRIBUTE)
        except RequestError:
            negotiator.rollback()
            raise

    def create_answer(self) -> bytes:
        if (data := self._new_message()) is not None and self.rekey:
            self.rekey(data)
        return super().create_answer()


class KeyedLeg(Leg):
    """With `protect`, what it dials or offers is protected. It takes what the peer offers.

    `note` gets a sentence for the call's record whenever the protection changes or fails.
    """

    media: _KeyedMedia

    def __init__(
        self,
        dialect: Dialect,
        bridge: Bridge,
        owner: LegOwner,
        level: int,
        protect: bool,
        note: Callable[[str], None],
    ) -> None:
        super().__init__(dialect, bridge, owner)
        self.media.check, self.media.rekey = self._check, self._rekey
        self.media.on_configured = self._note_if_clear
        self.pck_id: int | None = None
        self._security = dialect.security
        self._level, self._protect = level, protect
        self._note = note
        self._us = self._peer = ""
        self._dialling = False
        self._taken: Addressed | None = None  # the INVITE's I_MESSAGE
        self._sealed: str | None = None
        self._waiting: list[Callable[[], None]] | None = None  # for the first key

    def _new_media(self) -> _KeyedMedia:
        return _KeyedMedia(self.dialect.codecs, self.side, self.stream)

    @property
    def protected(self) -> bool:
        return self.media.negotiator.protection.speech is not None

    @property
    def outgoing(self) -> bool:
        return self._dialling or super().outgoing

    def _note_if_clear(self) -> None:
        agreement = self.media.negotiator.agreement
        if not self.protected and agreement:
            how = "has SRTP, but no PCK" if agreement.keys else "is in the clear"
            self._note(f"FRMCS speech {how}, which security.private_calls accepts.")

    def _open(self) -> bool:
        return not self.closed

    # The peer's key

    def take(self, invitation: Invitation) -> None:
        self._us, self._peer = invitation.setup.called, invitation.setup.caller.address or ""
        if invitation.pck:
            self._waiting, self._taken = [], invitation.pck
            self._expect(invitation.mikey)
            self._decrypt(invitation.pck)
        elif self._protect and invitation.offer is None:  # the offer is then ours
            self._waiting = []
            self._make()
        super().take(invitation)

    def _expect(self, message: bytes | None) -> None:
        self.media.message = message
        if not self.protected:
            self.media.use_keys(call_keys(Key.new(Purpose.PCK), False), None)

    def _decrypt(self, found: Addressed | KeyFault) -> None:
        def decrypted(opened: Opened | KeyFault) -> None:
            if isinstance(opened, KeyFault):
                self._refuse(opened)
            elif opened.parameters and opened.parameters.revoked:
                self._refuse(KeyFault("the I_MESSAGE says that its key is revoked"))
            else:
                self._use(opened.key, None)

        if isinstance(found, KeyFault):
            self._refuse(found)
        else:
            self._security.decrypt(found, decrypted, level=self._level, wanted=self._open)

    def _check(self, data: bytes) -> None:
        """What can be found at once costs only the offer, and not the call."""
        security = self._security
        try:
            found = exchange.address(
                security.ring,
                data,
                initiator=self._address or self._peer,
                responders=[self._us],
                now=security.clock.wall(),
                max_age=security.settings.max_age,
            )
            check_purpose(found)
            if security.replays.knows(found.message):
                raise KeyFault("the I_MESSAGE has been used before")
        except KeyFault as fault:
            log.warning("I_MESSAGE refused", call_id=self.call_id, why=str(fault))
            raise RequestError(488, REFUSAL) from None

    def _rekey(self, data: bytes) -> None:
        self._expect(data)
        self._security.authenticate(
            data,
            self._decrypt,
            initiator=self._address or self._peer,
            responders=[self._us],
            level=self._level,
            in_call=True,
            wanted=self._open,
        )

    def _refuse(self, fault: KeyFault) -> None:
        if self.closed:
            return
        log.warning("I_MESSAGE refused", call_id=self.call_id, why=str(fault))
        self._note(f"An I_MESSAGE was refused: {fault}.")
        if self.session:
            warning = refusal_headers(UNAUTHENTIC, self.dialect.endpoint.agent, REFUSAL)
            headers = [reason_header(UNAUTHENTIC), *warning]
            self.session.end(Content(headers), UNAUTHENTIC.status, "")
        self._close()
        self._listener(Released(Ending.LOST, UNAUTHENTIC))

    # Our key

    def dial(self, setup: Setup) -> None:
        self._us, self._peer = self.dialect.caller_id(setup.caller), setup.called
        super().dial(setup)

    def _invite(self, setup: Setup) -> None:
        if not self._protect:
            super()._invite(setup)
            return
        self._dialling, self.session = True, None  # an alias's holder gets a key of its own
        self._waiting = [partial(super()._invite, setup)]
        self._make()

    def _make(self) -> None:
        security = self._security
        key = security.as_set(Key.new(Purpose.PCK, security.random_bytes))

        def made(message: bytes | KeyFault) -> None:
            if isinstance(message, KeyFault):
                log.error("call cannot be protected", call_id=self.call_id, why=str(message))
                security.set_alarm(ALARM, f"a private call could not be protected: {message}")
                self._note(f"The call could not be protected: {message}.")
                self.fail(NO_KEY)
            else:
                security.set_alarm(ALARM, None)
                self._use(key, message)

        security.make(
            key,
            made,
            initiator=self._us,
            responder=self._peer,
            level=self._level,
            wanted=self._open,
        )

    # Either

    def _use(self, key: Key, our_message: bytes | None, *, store: bool = True) -> None:
        protection, keys = self.media.negotiator.protection, call_keys(key, bool(our_message))
        if self.pck_id is not None and self.media.configured and protection.speech:
            keys = replace(keys, others=(protection.speech.receive,))  # for packets on their way
        protection.key_mgmt, self.pck_id = our_message, key.key_id
        self.media.message = our_message or self.media.message
        self.media.use_keys(keys, None)
        if store:
            self._sealed = self._seal(key, bool(our_message))
        log.info("call protected", call_id=self.call_id, pck_id=f"{key.key_id:08x}")
        self._note(f"FRMCS speech is encrypted under PCK {key.key_id:08x}.")
        waiting, self._waiting = self._waiting, None
        for step in waiting or ():
            step()
        if self.up:
            self._owner.changed()

    def alert(self, alerting: Alerting) -> None:
        if self._waiting is not None and (alerting.early_media or not self.protected):
            self._waiting.append(partial(super().alert, alerting))
        else:
            super().alert(alerting)

    def answer(self, party: Party) -> None:
        if self._waiting is None:
            super().answer(party)
        else:
            self._waiting.append(partial(super().answer, party))

    def hold(self, holding: bool) -> None:
        if self._waiting is None:
            super().hold(holding)
        else:
            self._waiting.append(partial(super().hold, holding))

    def release(self, cause: Cause, party: Party = NOBODY) -> None:
        if self._taken and not (self.closed or self.media.configured) and cause.status // 100 == 5:
            self._security.replays.forget(self._taken.message)
        super().release(cause, party)

    def _close(self) -> None:
        self._waiting = self.media.check = self.media.rekey = None
        self.media.on_configured = lambda: None
        super()._close()

    # Recovery

    def _seal(self, key: Key, ours: bool) -> str | None:
        security = self._security
        fields = [key.key_id, key.secret.hex(), key.rand.hex(), key.roc, ours]
        try:
            uid = security.ring.own(self._us, security.clock.wall()).uid
        except KeyFault:  # the key period has just ended
            uid = None
        try:
            return security.seal(json.dumps(fields).encode(), uid)
        except KeyFault as fault:
            log.error("call cannot be recovered", call_id=self.call_id, why=str(fault))
            return None

    def snapshot(self) -> dict[str, Any]:
        if not self.protected:
            return super().snapshot() | {"pck": {"version": _VERSION, "us": self._us}}
        pck = {
            "version": _VERSION,
            "us": self._us,
            "peer": self._peer,
            "sealed": self._sealed,
            "message": (self.media.message or b"").hex(),
            "any_profile": self.media.negotiator.protection.any_profile,
        }
        return super().snapshot() | {"pck": pck}

    def resume(self, snapshot: Mapping[str, Any], resumed: Callable[[], None]) -> None:
        """The key stays, as the peer need not take another. Our new SSRC keeps it safe."""
        pck = snapshot.get("pck", {"version": _VERSION, "us": ""})
        if pck["version"] != _VERSION:
            raise ValueError(f"its keys are stored in version {pck['version']!r}")
        self._us = str(pck["us"])
        if "sealed" in pck:
            try:
                fields = json.loads(self._security.unseal(str(pck["sealed"])))
            except KeyFault as fault:
                raise ValueError(str(fault)) from None
            key_id, secret, rand, roc, ours = fields
            self._peer, self._sealed = str(pck["peer"]), pck["sealed"]
            self.media.message = message = bytes.fromhex(pck["message"])
            self.media.negotiator.protection.any_profile = bool(pck["any_profile"])
            key = Key(key_id, bytes.fromhex(secret), bytes.fromhex(rand), roc)
            self._use(key, message if ours else None, store=False)
        super().resume(snapshot, resumed)
