"""Sets up the call of a case, and judges what the far side got."""

import re
from collections.abc import Sequence

from iwf.base.side import Side
from iwf.gsmr import history_info
from iwf.lab.adhoc import AdhocGroup
from iwf.lab.call import LabCall
from iwf.lab.cases import facts
from iwf.lab.cases.addressing import (
    Addressed,
    addressed_by,
    areas_meant,
    frmcs_priority,
    in_frmcs,
    in_gsmr,
)
from iwf.lab.cases.model import NOBODY, Call, position_of
from iwf.lab.cases.parties import Areas, Group, Party, User
from iwf.lab.cases.trial import Arrivals, Trial
from iwf.lab.frmcs import FrmcsNetwork, criteria_for
from iwf.lab.inventory import areas_of
from iwf.lab.lab import Lab
from iwf.lab.script import ScenarioError, Script
from iwf.legs.events import Diversion
from iwf.mapping import GroupCall
from iwf.mapping.address import Address
from iwf.mapping.tables import HIGHEST_EMLPP, LOWEST_EMLPP
from iwf.mcx.dialect import info_of
from iwf.mcx.wire import criteria, location
from iwf.sip.message import Response
from iwf.sip.session import Failure

_IN_THE_CALL = 486
_BUSY = "486"  # the cause of a forwarding (RFC 4458)


class VoiceTrial(Trial):
    caller: Party
    called: Party | None = None

    def __init__(self, lab: Lab, call: Call, notes: list[str]) -> None:
        super().__init__(lab, call, notes)
        self.addressed = addressed_by(self.mapper, call) if call.is_group else Addressed([], "")
        self.incoming = Arrivals(network.incoming for network in lab.all_networks)
        self.vgcs = Arrivals(network.group_calls for network in lab.gsmr_networks)
        self.groups = Arrivals(network.groups for network in lab.frmcs_networks)
        self.judged: dict[LabCall, int] = {}  # how much of each leg's audio a step has counted
        self._invites: list[LabCall] = []

    # The caller

    def dial(self) -> Script:
        """Until the caller has an answer. Raises ScenarioError unless that is as expected."""
        call = self.call
        self.caller = self._from_gsmr() if call.origin is Side.GSMR else self._from_frmcs()
        self._invites = invites = list(self.caller.legs)

        def complaint() -> str | None:
            rings = call.outcome == "ringing" and self._rang
            return None if rings or all(leg.status for leg in invites) else "the call has no answer"

        self._answered_after = yield from self.until(complaint)
        if any(leg.up for leg in invites):  # one leg serves all GCReps of a network
            self._invites = invites = [leg for leg in invites if leg.status != _IN_THE_CALL]
        worst = max(invites, key=lambda leg: leg.status or 0)
        got = "ringing" if not worst.status else "answered" if worst.status < 300 else "refused"
        wanted = "answered" if call.outcome == "heard" else call.outcome
        if got != wanted:
            raise ScenarioError(f"expected that the call is {wanted}, but it got {_answer(worst)}")

    @property
    def _rang(self) -> bool:
        return any(response.status == 180 for leg in self._invites for response in leg.responses)

    def _from_gsmr(self) -> Party:
        call, lab, headers = self.call, self.lab, self.headers()
        caller = call.caller and in_gsmr(call.caller)
        if call.is_group:
            group = self.addressed.calls[0]
            network = lab.neighbours.get(self.mapper.gsmr_domain(group.number), lab.gsmr)
            if network.running(group.number):
                raise ScenarioError(f"{group.number} is still running from an earlier call")
            level = self.mapper.group_emlpp(group) if call.priority is None else call.priority
            vgcs = network.raise_group(group.number, caller, level=level, headers=headers)
            return Areas(lambda: [vgcs])
        called = in_gsmr(call.called or "")
        if call.forwarded_by:
            by = Diversion(lab.gsmr.uri(in_gsmr(call.forwarded_by)), _BUSY)
            headers += history_info.write([by], lab.gsmr.uri(called))
        level = LOWEST_EMLPP if call.priority is None else call.priority
        return User(Side.GSMR, lab.gsmr.call(called, caller, level=level, headers=headers))

    @property
    def frmcs_caller(self) -> str:
        user = self.call.caller or self.lab.site.cast.frmcs_users[0]
        return in_frmcs(user, self.mapper.domains.frmcs)

    def _from_frmcs(self) -> Party:
        call, mapper, addressed, user = self.call, self.mapper, self.addressed, self.frmcs_caller
        level = call.priority
        if level is None and call.is_group:
            least = HIGHEST_EMLPP if call.kind == "rec" else LOWEST_EMLPP
            level = min(map(mapper.group_emlpp, addressed.calls), default=least)
        priority = None if level is None else frmcs_priority(mapper, level)
        alias = call.alias and in_frmcs(call.alias, mapper.domains.frmcs)
        invitees = [gcrep.gcrep_mcptt_id for gcrep in addressed.gcreps]
        invitees = invitees or [in_frmcs(call.called or "", mapper.domains.iwf)]
        if not (call.is_group or call.call_type):
            headers = self.headers()
            leg = self.lab.frmcs.call(
                invitees[0], user, alias=alias, priority=priority, headers=headers
            )
            return User(Side.FRMCS, leg)

        server = self._server_of(invitees[0])
        if mc := addressed.mc_group:
            group = server.mc_group(mc.uri, user, mc.session_type, priority=priority)
        else:
            wanted = criteria_for(call.call_type or addressed.call_type, *addressed.names)
            broadcast = call.kind == "broadcast"
            group = server.new_group(
                wanted, user, alias=alias, priority=priority, broadcast=broadcast
            )
        group.headers = self.headers()
        group.location = [location.write(position_of(call.position))] if call.position else []
        for invitee in invitees:
            if call.kind == "rec" and not mc:
                self._alert(group, invitee, server.switches.invitation_lead)
            group.invite(invitee)
        return Group(lambda: [group], user)

    def _server_of(self, gcrep: str) -> FrmcsNetwork:
        borders = self.lab.site.config.settings.frmcs.borders.values()
        domain = next((border.domain for border in borders if gcrep in border.gcreps), "")
        return self.lab.partners.get(domain, self.lab.frmcs)

    def _alert(self, group: AdhocGroup, invitee: str, delay: float) -> None:
        group.alerting = True
        if delay:
            self.lab.clock.call_later(
                delay, lambda: group.alert(invitee) if group.alerting else None
            )
        else:
            group.alert(invitee)

    # The far side

    def arrival(self) -> Party | None:
        """Whom the call has reached by now. A call to one user may arrive as an ad hoc call."""
        if users := [] if self.call.is_group else self.incoming():
            return User(users[-1].side, users[-1])
        if self.call.origin is Side.FRMCS:
            return Areas(self.vgcs) if self.vgcs() else None
        return Group(self.groups, self.lab.site.cast.frmcs_users[1]) if self.groups() else None

    def judge_set_up(self) -> Script:
        call, took = self.call, self._answered_after
        if self.sees_far_side and call.outcome in ("heard", "answered"):
            yield from self.until(self._not_there)
        self.called = called = self.arrival()
        found = self._seen_by_caller()
        if self.sees_far_side:
            found["reached"] = called.side if called else NOBODY
        invites = [leg for leg in called.legs if leg.invite] if called else []
        if called and invites and invites[-1].invite:
            found |= facts.of_invite(called.side, invites[-1].invite)
            if call.outcome != "refused":
                took = max(leg.began for leg in invites) - self.began
            if agreement := invites[-1].negotiator.agreement:
                found["codec"] = agreement.codec
            if isinstance(called, Group):
                found["alert"] = any(group.alerting for group in called.groups)
                found["called"].append(called.group.id)
            if isinstance(called, Areas):
                found["called"] = [leg.invite.uri for leg in invites if leg.invite]
            self._check_implied(called, invites, found)
        legs = [leg for party in (self.caller, called) if party for leg in party.legs]
        agreements = [leg.negotiator.agreement for leg in legs if leg.side is Side.FRMCS]
        if any(agreements):
            found["encrypted"] = all(each.keys for each in agreements if each)
        self.judge(found, took)
        yield from self.await_text()

    def _seen_by_caller(self) -> facts.Facts:
        leg = max(self._invites, key=lambda leg: leg.status or 0)
        final = leg.ending if leg.over else next(reversed(leg.responses), None)
        return {
            "status": leg.status,
            "rings": self._rang,
            "connected": facts.connected_in(self.call.origin, leg.responses),
            "reply_user_data": facts.user_data_in(final),
        }

    def _not_there(self) -> str | None:
        call, party = self.call, self.arrival()
        if party is None:
            return f"the call has not reached {call.origin.other.label}"
        if isinstance(party, Areas) and call.is_group:
            wanted = [each.number for each in self.addressed.calls]
            return self.wrong_areas(
                party, wanted if call.expect.areas is None else call.expect.areas
            )
        if complaint := party.not_up():
            return complaint
        alert = call.expect.alert
        alert = call.kind == "rec" and not self.addressed.mc_group if alert is None else alert
        if alert and isinstance(party, Group) and not any(g.alerting for g in party.groups):
            return "FRMCS has the call, but no alert"
        return None

    def wrong_areas(self, party: Areas, entries: list[str]) -> str | None:
        """Unless the IWF is a dispatcher in exactly those. An entry may stand for several."""
        calls = [(self.mapper.group_call(vgcs.number), vgcs) for vgcs in party.running]
        got = {call for call, vgcs in calls if call and vgcs.dispatchers}
        codes = {call.international_code for call in (*self.addressed.calls, *got)}
        known, missing, wanted = areas_of(self.mapper), [], set()
        for entry in entries:
            exact = None if known.named(entry) else self.mapper.group_call(entry)
            keys = areas_meant(self.mapper, entry) or [_area_of(exact) if exact else ("", entry)]
            for key in [key for key in keys if key[0] in codes] or keys:
                here = {
                    c
                    for c in got
                    if c == exact or (not exact and key in (_area_of(c), ("", c.area)))
                }
                missing += [] if here else [exact.number if exact else known.label(key)]
                wanted |= here
        if not missing and wanted == got:
            return None
        reached = [f"{c.number} in {known.label(_area_of(c))}" for c in sorted(got)]
        lacking = f"does not reach {_some(missing)}" if missing else "reaches too many areas"
        return f"the call {lacking}; GSM-R has {_some(reached) or 'no group call'}"

    def _check_implied(self, called: Party, invites: list[LabCall], found: facts.Facts) -> None:
        """What holds for every call of its kind, whether or not the case says so."""
        call = self.call
        if called.side is call.origin and call.expect.reached is None and call.outcome != "refused":
            raise ScenarioError(f"expected that it crosses, but it went on in {called.side.label}")
        for leg in invites if called.side is Side.GSMR else ():
            assert leg.invite is not None
            network = self.lab.neighbours.get(domain := Address.parse(leg.invite.uri).host)
            if network and leg.station is not network.station:
                raise ScenarioError(f"the call for {domain} did not go to that network's MGCF")
        if call.kind == "rec" and call.expect.priority is None:
            level = HIGHEST_EMLPP
            wanted = level if called.side is Side.GSMR else frmcs_priority(self.mapper, level)
            if found["priority"] != wanted:
                raise ScenarioError(
                    f"a REC has priority {wanted}, but this has {found['priority']}"
                )
        if isinstance(called, Group) and call.is_group:
            self._check_criteria(called, found)

    def _check_criteria(self, called: Group, found: facts.Facts) -> None:
        expect, addressed = self.call.expect, self.addressed
        infos = [info_of(leg.invite) for leg in called.legs if leg.invite]
        if addressed.mc_group:
            if called.group.id != addressed.mc_group.uri:
                raise ScenarioError(f"expected {addressed.mc_group.uri}, but got {called.group.id}")
            named = [list(addressed.names)]
        else:
            infos += [group.info for group in called.groups]  # an alert has criteria of its own
            named = [list(criteria.read(info.criteria).areas) for info in infos]
            if not expect.call_type and found["call_type"] != addressed.call_type.upper():
                raise ScenarioError(f"expected {addressed.call_type}, but got {found['call_type']}")
        if self.call.kind == "broadcast" and not infos[0].broadcast_ind:
            raise ScenarioError("the call is not marked as a broadcast in FRMCS")
        entries = addressed.names if expect.areas is None else expect.areas
        wanted = [name for entry in entries for name in self._names_for(entry)]
        for got in named:
            if set(got) != set(wanted):
                raise ScenarioError(f"expected the areas {wanted}, but FRMCS is asked for {got}")

    def _names_for(self, entry: str) -> Sequence[str]:
        """A name stands for itself. A number stands for all names of its area."""
        known, code = areas_of(self.mapper), self.addressed.calls[0].international_code
        keys = [key for key in areas_meant(self.mapper, entry) if key[0] == code]
        numbered = [known.names[key] for key in keys if key[1] in entry]
        return numbered[0] if numbered and entry.isdigit() else [entry]


def _area_of(call: GroupCall) -> tuple[str, str]:
    return call.international_code, call.area


def _some(items: list[str]) -> str:
    more = f" and {len(items) - 5} more" if len(items) > 5 else ""
    return ", ".join(items[:5]) + more


def _answer(leg: LabCall) -> str:
    if isinstance(leg.ending, Failure):
        return f"{leg.status}, which stands for no answer"
    warning = leg.ending.get("Warning") if isinstance(leg.ending, Response) else None
    why = re.search(r'"(.+)"', warning or "")
    return f"{leg.status}: {why[1]}" if why else str(leg.status)
