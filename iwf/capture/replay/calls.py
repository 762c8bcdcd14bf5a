"""Finds the legs that make up one call. No header ties them, so it goes by content and time."""

import contextlib
import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import StrEnum

from iwf.base.side import Side
from iwf.capture.profile import group_number
from iwf.capture.replay.leg import Leg, texts_of
from iwf.mapping import Mapper, Refusal, eirene
from iwf.mapping.address import Address, fold
from iwf.mcx.wire import criteria

_CAUSED_WITHIN = 2.0  # seconds from a request to the one that it causes
_FOLLOWS_WITHIN = 32.0  # from an alert to its call, and from one part of an SMS to the next
_RINGS_FOR = 300.0
_KILL_TONES = 0.35
_REMEMBERED = 16  # calls for each key
_EMERGENCIES = (eirene.TRAIN_EMERGENCY, eirene.SHUNTING_EMERGENCY)
_PARTIES = ("Called", "Caller", "Called alias", "Functional alias", "Connected")
_TEXTUAL = ("Text", "Report", "SMS")


class Kind(StrEnum):
    REC = "REC"
    GROUP = "Group call"
    BROADCAST = "Broadcast call"
    PRIVATE = "Private call"
    TEXT = "Text"


@dataclass(eq=False, slots=True)
class Call:
    number: int
    kind: Kind
    legs: list[Leg] = field(default_factory=list)
    has_start: bool = False  # the request that began it is in the capture

    @property
    def began(self) -> float:
        return self.legs[0].began

    @property
    def end(self) -> float:
        return max(leg.end for leg in self.legs)

    @property
    def origin(self) -> Side:
        first = self.legs[0]
        return first.side if first.inbound else first.side.other

    @property
    def is_group(self) -> bool:
        return self.kind in (Kind.REC, Kind.GROUP, Kind.BROADCAST)

    @property
    def carriers(self) -> list[Leg]:
        """The legs that carry its speech or its text, or were meant to."""
        if self.kind is not Kind.TEXT:
            return [leg for leg in self.legs if leg.method == "INVITE" and not leg.echo]
        return [leg for leg in self.legs if not is_receipt(texts_of(leg.opener))]

    def title(self, mapper: Mapper | None) -> str:
        start = f"{self.kind} from {self.origin.label}"
        if not self.is_group:
            texts = texts_of(self.legs[0].opener)
            caller, called = (user_in(texts.get(label, "")) for label in ("Caller", "Called"))
            return f"{start}, {caller or 'nobody'} to {called or 'nobody'}"
        names = (name for leg in self.legs for name in area_names(texts_of(leg.opener)))
        if areas := list(dict.fromkeys(names)):
            return f"{start} in {listed(areas)}"
        groups = list(dict.fromkeys(filter(None, map(group_of, self.legs))))
        if mapper and (found := list(filter(None, map(mapper.group_call, groups)))):
            return f"{start} in {listed(list(dict.fromkeys(map(mapper.area_name, found))))}"
        group = user_in(texts_of(self.legs[0].opener).get("Group", ""))
        return f"{start}, group {listed(groups) or group}" if groups or group else start


def listed(names: list[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def uri_in(text: str) -> str:
    """A detail gives an identity with its meaning in brackets."""
    return text.partition(" (")[0]


def user_in(text: str) -> str:
    return Address.parse(uri_in(text)).user


def area_names(texts: dict[str, str]) -> list[str]:
    return [name.strip() for name in texts.get("Areas", "").split(";") if name.strip()]


def is_receipt(texts: dict[str, str]) -> bool:
    return "Report" in texts or texts.get("SMS", "").startswith("RP-")


def group_of(leg: Leg) -> str | None:
    """The number of the group call that a GSM-R leg belongs to."""
    if leg.side is not Side.GSMR or leg.method != "INVITE":
        return None
    uri = leg.request.from_.uri if leg.inbound else leg.request.uri
    return Address.parse(uri).user if group_number(uri) else None


class _Traits:
    """What a leg's request says of the call that it belongs to."""

    def __init__(self, leg: Leg, mapper: Mapper | None) -> None:
        texts = self.texts = texts_of(leg.opener)
        self.leg = leg
        self.exact: set[str] = set()  # what names one group call or one text
        self.keys: set[str] = set()  # and what else its legs may share
        self.kind = self._group(mapper) or self._other()
        alerts = texts.get("Alert") in ("true", "1") and "Alert received" not in texts
        writes = self.kind is Kind.TEXT and not is_receipt(texts)
        caller, called = (user_in(texts.get(label, "")) for label in ("Caller", "Called"))
        in_group = self.kind not in (Kind.PRIVATE, Kind.TEXT)
        self.comes_back = (
            in_group and caller == called != "" and not (leg.accepted and leg.method == "INVITE")
        )
        begins = leg.method == "INVITE" or alerts or writes
        self.starts = leg.inbound and begins and not self.comes_back
        self.keys |= self.exact
        self.parties = {f"user {fold(user_in(texts[n]))}" for n in _PARTIES if n in texts}
        for label in ("Functional number", "Text"):
            self.parties |= {f"{label} {hash(texts[label])}"} if label in texts else set()
        if mapper and self.starts and not in_group:
            ask = mapper.called_to_frmcs if leg.side is Side.GSMR else mapper.called_to_gsmr
            with contextlib.suppress(Refusal):
                self.parties.add(f"user {fold(user_in(ask(uri_in(texts.get('Called', ''))).uri))}")

    def _group(self, mapper: Mapper | None) -> Kind | None:
        texts, leg = self.texts, self.leg
        names = [texts.get("Group", ""), "" if leg.inbound else texts.get("Called", "")]
        if leg.side is Side.GSMR:
            if not (digits := group_of(leg)):
                return None
            names = [digits]
        elif "Alert" not in texts and texts.get("Session type", "private") == "private":
            return None
        call_type = texts.get("Call type", "").upper()
        self.keys |= {f"area {call_type} {fold(name)}" for name in area_names(texts)}
        rec, broadcast = call_type == criteria.REC or "Alert" in texts, "Broadcast" in texts
        for name in filter(None, map(uri_in, names)):
            if number := group_number(name):
                lead, parts = number.layout.lead, number.parts
                self.keys.add(f"group {lead}{parts['area']}{parts['function']}")
                rec |= lead == eirene.GROUP_CALL and parts["function"] in _EMERGENCIES
                broadcast |= lead == eirene.BROADCAST_CALL
                if mapper and (call := mapper.group_call(name)):
                    call_type, rec = mapper.frmcs_call_type(call) or "", rec or mapper.is_rec(call)
                    areas = map(fold, mapper.area_names(call))
                    self.keys |= {f"area {call_type.upper()} {area}" for area in areas}
            else:
                self.exact.add(f"id {Address.parse(name).key}")
        if not leg.inbound and leg.accepted and (given := texts_of(leg.final).get("Group")):
            self.exact.add(f"id {Address.parse(given).key}")
        return Kind.REC if rec else Kind.BROADCAST if broadcast else Kind.GROUP

    def _other(self) -> Kind:
        texts = self.texts
        steers = self.leg.side is Side.FRMCS and b"mcdata" not in self.leg.opener.data
        if self.leg.method == "INVITE" or (steers and not any(n in texts for n in _TEXTUAL)):
            return Kind.PRIVATE  # or a request to forward or transfer one
        self.exact |= {f"text {texts[n]}" for n in ("Message ID", "Report on") if n in texts}
        return Kind.TEXT


@dataclass(eq=False, slots=True)
class _Building:
    call: Call
    keys: set[str] = field(default_factory=set)
    asked: float = -math.inf  # when a peer last asked something of it
    turn: int = 0  # the number of that leg, since packets may share a time
    up: list[tuple[Leg, float]] = field(default_factory=list)  # INVITEs, and when each ends

    def is_up(self, time: float, side: Side | None = None) -> bool:
        return any(time < end and side in (None, leg.side) for leg, end in self.up)

    def waits(self, time: float) -> bool:
        """Whether a peer has asked for something that the IWF has not yet passed on."""
        if self.call.is_group and self.up and not self.is_up(time):
            return False
        for leg in reversed(self.call.legs):
            if leg.number == self.turn:
                lately = time - leg.began < _CAUSED_WITHIN and leg.status < 300
                return lately or time <= leg.settled
            if not leg.inbound and (leg.accepted or time < leg.settled):
                return False
        return False


class _Finder:
    def __init__(self) -> None:
        self.calls: list[Call] = []
        self._by_key: dict[str, deque[_Building]] = {}
        self._recent: deque[_Building] = deque(maxlen=1024)  # in the order of their requests

    def add(self, traits: _Traits) -> None:
        leg, dialog = traits.leg, f"dialog {traits.leg.side} {traits.leg.call_id}"
        same = next(self._having([dialog]), None)
        home = same or (self._joined(traits) if traits.starts else self._continued(traits))
        if home is None:
            home = _Building(Call(len(self.calls) + 1, traits.kind, has_start=traits.starts))
            self.calls.append(home.call)
        call = home.call
        if call.is_group:
            call.kind = Kind.REC if traits.kind is Kind.REC else call.kind
            leg.echo = (
                leg.inbound
                and leg.status == 486
                and (
                    traits.comes_back
                    or any(e.side is leg.side and leg.began < e.cleared for e, _ in home.up)
                )
            )
        elif call.kind is Kind.TEXT and not leg.inbound and "Text" in traits.texts:
            call.has_start &= _has_all_parts(call)
        call.legs.append(leg)
        if leg.method == "INVITE":
            home.up.append((leg, min(leg.cleared, leg.killed_at - _KILL_TONES)))
        # An echo, a receipt or the end of an alert asks for no new leg.
        if leg.inbound and not leg.echo and (traits.starts or not call.is_group):
            home.asked, home.turn = leg.began, leg.number
            self._recent.append(home)
        for key in {dialog, *traits.keys, *traits.parties} - home.keys:
            home.keys.add(key)
            self._by_key.setdefault(key, deque(maxlen=_REMEMBERED)).append(home)

    def _having(self, keys: Iterable[str]) -> Iterator[_Building]:
        """The latest first."""
        found = {each for key in keys for each in self._by_key.get(key, ())}
        return iter(sorted(found, key=lambda each: -each.call.number))

    def _joined(self, traits: _Traits) -> _Building | None:
        """The call that a request joins, which would otherwise begin one."""
        leg, time = traits.leg, traits.leg.began
        if traits.kind is Kind.TEXT:
            return self._earlier_part(traits) if "Part" in traits.texts else None
        for each in self._having(traits.keys):
            named = traits.exact & each.keys
            other_group = each.call.origin is leg.side and traits.exact and not named
            if other_group and not each.is_up(time, leg.side):
                continue
            busy = leg.status == 486 and any(time < other.cleared for other, _ in each.up)
            if (
                busy
                or each.is_up(time)
                or (named and not each.up and time - each.asked < _FOLLOWS_WITHIN)
            ):
                return each
        return None

    def _earlier_part(self, traits: _Traits) -> _Building | None:
        users = {key for key in traits.parties if key.startswith("user")}
        for each in self._having(users):
            if users <= each.keys and traits.leg.began - each.asked < _FOLLOWS_WITHIN:
                parts = [texts_of(leg.opener).get("Part") for leg in each.call.legs if leg.inbound]
                if any(parts) and traits.texts["Part"] not in parts:
                    return each
        return None

    def _continued(self, traits: _Traits) -> _Building | None:
        """The call that a leg belongs to, if it cannot begin one."""
        leg, time = traits.leg, traits.leg.began
        if known := next(self._having(traits.exact), None):
            if leg.method == "MESSAGE" and not leg.inbound and traits.kind is not Kind.TEXT:
                return known
            if leg.inbound or known.is_up(time):
                return known
        related = list(self._having(traits.keys))
        if running := next((each for each in related if each.is_up(time)), None):
            return running
        options = {*self._having(traits.parties), *related, *([known] if known else [])}
        for each in reversed(self._recent):
            if time - each.asked > _RINGS_FOR:
                break
            if time - each.asked < _CAUSED_WITHIN or time < each.call.legs[0].settled:
                options.add(each)
        scored = ((self._score(each, traits), each) for each in options)
        best = max(((s, each) for s, each in scored if s), key=lambda pair: pair[0], default=None)
        return best[1] if best else None

    def _score(self, each: _Building, traits: _Traits) -> tuple[float, ...] | None:
        """Among equals, the IWF serves the call that asked first."""
        call, leg, time = each.call, traits.leg, traits.leg.began
        shared = len(each.keys & traits.parties) + 2 * len(each.keys & traits.keys)
        fresh = time - each.asked < _CAUSED_WITHIN
        waits = not leg.inbound and each.waits(time)
        if is_receipt(traits.texts):
            fits = any(other.method == "MESSAGE" for other in call.legs) and not call.is_group
            return (fresh and not leg.inbound, shared, each.turn) if fits and shared else None
        if traits.kind is Kind.TEXT:  # a call's safety alarm becomes a text too
            fits = call.kind is Kind.TEXT or (fresh and shared > 1)
        elif traits.kind is Kind.PRIVATE:  # a group may invite one user
            fits = call.kind is not Kind.TEXT and (not call.is_group or waits)
        else:
            fits = call.is_group or (waits and call.kind is not Kind.TEXT)
        alive = each.is_up(time) or time - call.legs[-1].end < _CAUSED_WITHIN
        if not fits or not (waits or (shared and alive) or (fresh and call.is_group)):
            return None
        alike, crosses = call.kind is traits.kind, waits and leg.side is not call.origin
        return alike, waits, each.is_up(time), shared, crosses, -each.turn if waits else each.turn


def _has_all_parts(call: Call) -> bool:
    parts = {texts_of(leg.opener).get("Part", "") for leg in call.legs if leg.inbound}
    return all(not part or int(part.split()[-1]) <= len(parts) for part in parts)


def find_calls(legs: Iterable[Leg], mapper: Mapper | None) -> list[Call]:
    """Also marks the legs that are echoes."""
    finder = _Finder()
    for leg in legs:
        finder.add(_Traits(leg, mapper))
    return finder.calls if mapper else _raised_on_both_sides(finder.calls)


def _raised_on_both_sides(calls: list[Call]) -> list[Call]:
    """Without tables, only their time shows that an area's name and a group's number are one."""
    whole: list[Call] = []
    halves: dict[tuple[Kind, Side], Call] = {}
    for call in calls:
        sides = {leg.side for leg in call.legs if leg.method == "INVITE" and leg.accepted}
        tried = {leg.side for leg in call.legs if leg.method == "INVITE"}
        if call.is_group and sides == tried == {call.origin}:
            other = halves.pop((call.kind, call.origin.other), None)
            if other and call.began - other.began < _CAUSED_WITHIN:
                other.legs = sorted(other.legs + call.legs, key=lambda leg: leg.number)
                continue
            halves[call.kind, call.origin] = call
        whole.append(call)
    return whole
