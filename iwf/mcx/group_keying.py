"""The keys of one leg in a group call: a GMK for its speech, and the SPK for floor control.

An ad hoc call has no GMK of its own, and uses that of a preconfigured group (TS 24.379 17.1).
"""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple

import structlog

from iwf.keys.derive import CsId, Key, Purpose
from iwf.keys.service import Security
from iwf.legs.leg import Invitation
from iwf.legs.media import LegMedia
from iwf.legs.setups import AdhocSetup
from iwf.mcx.dialect import info_of
from iwf.mcx.floor_indices import FloorIndices
from iwf.media.agreement import Keys

log = structlog.get_logger()

ALARM = "REC without key"
REFUSAL = "100 the call cannot be keyed"  # for every cause


class Way(Enum):
    CLEAR = auto()
    PROTECTED = auto()  # with no speech for as long as the key is missing
    REFUSED = auto()


class Plan(NamedTuple):
    way: Way
    group: str | None = None  # whose key it is
    why: str | None = None  # it is not protected under a key
    fault: bool = False  # and the operator wanted it to be


class Unkeyed(Exception):
    """The policy allows no call without the key that the text names."""


_WITHOUT_KEY = {"clear": Way.CLEAR, "silent": Way.PROTECTED, "refuse": Way.REFUSED}


def plan(security: Security, group: str | None, *, rec: bool, offered: bool | None) -> Plan:
    """`offered` says whether FRMCS has asked for protection. It is None if we make the offer."""
    settings, ring = security.settings, security.groups
    required = settings.group_calls == "require"
    choice = _WITHOUT_KEY[settings.rec_without_key or "refuse"] if rec else Way.REFUSED
    if settings.group_calls == "off":
        return Plan(Way.CLEAR)
    if offered is False:
        way = Way.CLEAR if choice is Way.CLEAR or not required else Way.REFUSED
        return Plan(way, group, "FRMCS does not protect the call", required)
    if group and ring.current(group):
        return Plan(Way.PROTECTED, group)
    why = ring.lack(group) if group else "the call names no preconfigured group"
    if offered:
        return Plan(Way.REFUSED if choice is Way.REFUSED else Way.PROTECTED, group, why, True)
    expected = required or (group is not None and is_keyed(security, group))
    return Plan(choice if required or (rec and expected) else Way.CLEAR, group, why, expected)


def is_keyed(security: Security, group: str) -> bool:
    """Whether the group should have a key. Under `accept`, an MC group need not."""
    settings = security.settings
    listed = group in settings.preconfigured_groups
    return listed or settings.group_calls == "require" or security.groups.knows(group)


def plan_to_answer(security: Security, invitation: Invitation, *, rec: bool) -> Plan:
    setup, offer = invitation.setup, invitation.offer
    named = info_of(invitation.transaction.request).preconfigured_group
    own = setup.mc_group.uri if isinstance(setup, AdhocSetup) and setup.mc_group else None
    group = named or own or next(iter(security.settings.preconfigured_groups), None)
    return plan(security, group, rec=rec, offered=offer.wants_keys if offer else None)


def plan_to_call(security: Security, setup: AdhocSetup, *, rec: bool) -> Plan:
    group = next(iter(security.settings.preconfigured_groups), None)
    group = setup.mc_group.uri if setup.mc_group else group
    if setup.session:  # the call is on, so it has been decided
        known = security.groups.recall(setup.group_id, "")
        if known != "":
            return plan(security, known, rec=rec, offered=known is not None)
    return plan(security, group, rec=rec, offered=None)


def report(security: Security, decided: Plan, *, rec: bool, **names: str) -> str:
    """Logs what has been decided for want of a key, and returns it as a sentence for the record."""
    outcome = {
        Way.CLEAR: "FRMCS speech is in the clear",
        Way.PROTECTED: "FRMCS speech cannot cross until the key comes",
        Way.REFUSED: "The FRMCS call is refused",
    }[decided.way]
    say = log.error if rec and decided.fault else log.warning if decided.fault else log.info
    say("group call without key", **names, outcome=outcome, why=decided.why)
    if rec and decided.fault:
        security.set_alarm(ALARM, f"{outcome}: {decided.why}")
    return f"{outcome}: {decided.why}."


def _nothing(*_: object) -> None:
    """For a leg that has nobody to tell."""


class GroupKeying:
    """Follows the group's keys for as long as the leg lasts. No key is stored with the call."""

    def __init__(self, security: Security, media: LegMedia, changed: Callable[[], None]) -> None:
        self.rec = False
        self.call_id: Callable[[], str] = str
        self.noted: Callable[[str], None] = _nothing  # takes a sentence for the record
        self.call: str | None = None  # its group ID
        self.record_id = ""
        self.protected = False
        self.indices = FloorIndices(security.ssrcs)
        self._security = security
        self._media = media
        self._changed: Callable[[], None] = changed
        self._group: str | None = None
        self._talker = ""
        self._border = ""
        self._floor = False  # is protected
        self._sending: Key | None = None
        self._in_use: tuple[Keys | None, Keys | None] = (None, None)
        self._stand_in = Key.new(Purpose.GMK)

    @property
    def hindrance(self) -> str | None:
        """Why we cannot speak."""
        if not self.protected or self._sending:
            return None
        group = self._group
        return self._security.groups.lack(group) if group else "the call names no group key"

    def begin(self, decided: Plan, talker: str, border: str) -> None:
        """`talker` is the MCPTT ID under which we speak. Raises Unkeyed."""
        self._talker, self._border = talker, border
        self._follow(decided)
        settings = self._security.settings
        lenient = self.rec and settings.rec_without_key == "clear"
        self._allow_clear(lenient or settings.group_calls == "accept")

    def _follow(self, decided: Plan) -> None:
        if decided.why:
            self.noted(report(self._security, decided, rec=self.rec, **self._names()))
        if decided.way is Way.REFUSED:
            raise Unkeyed(decided.why)
        if decided.group != self._group:
            self._sending = None
        self._group, self.protected = decided.group, decided.way is Way.PROTECTED
        # SDP does not say whether floor control is protected, so `accept` goes by the speech.
        policy = self._security.settings.floor_control
        self._floor = policy == "require" or (policy == "accept" and self.protected)
        self._apply()

    def _names(self) -> dict[str, str]:
        """A leg that is about to be dialled has no Call-ID yet."""
        names = {"call": self.record_id, "call_id": self.call_id()}
        return {key: name for key, name in names.items() if name}

    def _allow_clear(self, allowed: bool) -> None:
        self._media.negotiator.protection.clear_allowed = allowed

    def falls_back(self, why: str) -> bool:
        """For a protected offer that has been refused. Tells whether to make one in the clear."""
        decided = plan(self._security, self._group, rec=self.rec, offered=False)
        if not self.protected:
            return False
        with contextlib.suppress(Unkeyed):  # the refusal then stands
            self._follow(decided._replace(why=why, fault=True))
        return not self.protected

    def settle(self, named: str | None = None) -> None:
        """After the first answer, which may name another group. Raises Unkeyed."""
        agreement, security = self._media.negotiator.agreement, self._security
        if self.protected and not (agreement and agreement.keys):
            self.falls_back("FRMCS has answered without protection")
        elif self.protected and named and named != self._group:
            self._follow(plan(security, named, rec=self.rec, offered=True))
        self._allow_clear(False)  # no later offer can take the protection away
        self._remember()
        if self._sending:
            self._note_key(self._sending)

    def _remember(self) -> None:
        if self.call:
            self._security.groups.remember(self.call, self._group if self.protected else None)

    def _note_key(self, key: Key) -> None:
        self.noted(f"FRMCS speech is encrypted under GMK {key.key_id:08x} of {self._group}.")
        if self.rec:
            self._security.set_alarm(ALARM, None)

    def snapshot(self) -> dict[str, Any]:
        names = {"group": self._group, "talker": self._talker, "border": self._border}
        return {
            "version": 1,
            "call": self.call,
            "protected": self.protected,
            "floor": self._floor,
            "window": self.indices.window,
            **names,
        }

    def resume(self, stored: Mapping[str, Any], floor_ssrc: int) -> None:
        """A call goes on as it was, whatever the policy has become. Its key may come later."""
        self._group, self.protected = stored["group"], bool(stored["protected"])
        self._talker, self._border = str(stored["talker"]), str(stored["border"])
        self.call, self._floor = stored["call"], bool(stored["floor"])
        self._remember()
        if floor := self._floor_keys():
            self.indices.take_over(floor_ssrc, int(stored["window"]), floor.send, self._moved)
        self._apply()
        if self._sending:
            self._note_key(self._sending)

    def _moved(self) -> None:
        if self._changed is not _nothing:
            self._apply()

    def close(self) -> None:
        """Lets go of the leg too, so that both are freed without a garbage collection."""
        self._security.groups.unwatch(self)
        self.call_id, self._changed, self.noted = str, _nothing, _nothing

    def _keys_changed(self) -> None:
        before = self._sending
        self._apply()
        if self._sending == before:
            return
        if self._sending:
            key_id = f"{self._sending.key_id:08x}"
            log.info("group key changed", **self._names(), group=self._group, key_id=key_id)
            self._note_key(self._sending)
        else:
            lost = Plan(Way.PROTECTED, self._group, self.hindrance, True)
            self.noted(report(self._security, lost, rec=self.rec, **self._names()))
        self._changed()

    def _apply(self) -> None:
        if self.protected:
            self._security.groups.watch(self, self._keys_changed)
        else:
            self._sending = None
            self._security.groups.unwatch(self)
        keys = self._speech_keys() if self.protected else None, self._floor_keys()
        if keys != self._in_use:
            self._in_use = keys
            self._media.use_keys(*keys)

    def _speech_keys(self) -> Keys:
        """A key that expires in mid-call serves until another comes. A revoked one does not."""
        ring, group = self._security.groups, self._group or ""
        if current := ring.current(group):
            self._sending = current.key
        elif all(each.revoked or each.key != self._sending for each in ring.of(group)):
            self._sending = None
        # Without a key the stream gets one that nobody has, so that it can never be clear.
        key = self._sending or self._stand_in
        others = [each.key.of_talkers() for each in ring.opening(group) if each.key != key]
        return Keys(key.of_talker(self._talker), key.of_talkers(), tuple(others))

    def _floor_keys(self) -> Keys | None:
        keys, spks = self._in_use[1], self._security.provisioned.spks.get(self._border)
        if self._floor and spks and not keys:  # a reload changes no call
            first, *others = (spk.key.srtp(CsId.FLOOR) for spk in spks)
            keys = Keys(first, first, tuple(others))
        if keys and keys.rtcp_start != self.indices.start:
            keys = replace(keys, rtcp_start=self.indices.start)
        return keys if self._floor else None
