"""Trials of group calls and railway emergency calls."""

from dataclasses import replace
from functools import partial

from iwf.base.side import Side
from iwf.lab.campaign import voice
from iwf.lab.campaign.bench import Bench
from iwf.lab.campaign.declaration import Declaration, Group
from iwf.lab.campaign.leg import Leg
from iwf.lab.campaign.script import Script, pause
from iwf.lab.campaign.trace import Role
from iwf.lab.campaign.trials.trial import (
    NORMAL_CLEARING,
    Round,
    Trial,
    criteria_of,
    mcptt_calls,
    mcptt_sends,
    mgcf_calls,
    pfn,
    say,
    user_to_user,
)
from iwf.mcx.dialect import info_of
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.multipart import Content
from iwf.sip.server_transaction import ServerTransaction

_TITLES = {
    "rec": "A REC",
    "drivers": "A drivers' group call",
    "broadcast": "A broadcast",
    "foreign": "Another manager's group call",
    "banking": "A banking call",
    "maintenance": "A maintenance call",
}
_REACTION = 0.1


class _Networks:
    """A group call register and a controlling function that do the least that is lawful."""

    def __init__(self, bench: Bench, name: str) -> None:
        self.bench, self.declared = bench, bench.declared
        self.group: Group = getattr(self.declared.groups, name)
        self.rec, self.broadcast = name == "rec", name == "broadcast"
        self.alerting = False
        self._announced = False  # the system was sent the alert
        self._notice = McpttInfo(
            request_uri=self.group.gcrep_id,
            calling_user_id=self.declared.frmcs_parties.user_id,
            calling_group_id=f"sip:adhoc-{bench.new_id()}@{self.declared.domains.frmcs}",
            functional_alias=self.declared.frmcs_parties.driver_alias or None,
            priority=self.group.requested_priority,
            criteria=criteria_of(self.group),
        )
        bench.on_call, bench.on_message = self._invited, self._messaged
        bench.on_clear.append(self._withdraw)

    def leg(self, side: Side) -> Leg | None:
        return next((leg for leg in self.bench.legs if leg.side is side and leg.up), None)

    def gone(self, side: Side) -> bool:
        return all(leg.over for leg in self.bench.legs if leg.side is side)

    def last_order(self, leg: Leg) -> str | None:
        found = voice.orders(leg.signals, self.declared.gsmr)
        return found[-1][1] if found else None

    def _invited(self, leg: Leg) -> None:
        named = McpttInfo(calling_group_id=self._notice.calling_group_id)
        leg.answer(Content(parts=[named.part()] if leg.side is Side.FRMCS else []))

    def _messaged(self, transaction: ServerTransaction) -> None:
        info, group = info_of(transaction.request), self._notice.calling_group_id
        if info.alert_ind is None:
            transaction.reply(200)
            return
        self.alerting = info.alert_ind
        named = [McpttInfo(calling_group_id=group).part()] if info.alert_ind else []
        transaction.reply(200, Content(parts=named))
        receipt = McpttInfo(
            request_uri=info.calling_user_id,
            calling_group_id=group,
            client_id=info.client_id,
            alert_ind=info.alert_ind,
            alert_ind_rcvd=True,
        )
        mcptt_sends(self.bench, receipt)

    def _withdraw(self) -> None:
        if self.alerting and self._announced:
            self.cancel_alert()

    def raise_in_gsmr(self) -> Script:
        group, driver, bench = self.group, self.declared.gsmr_parties.driver, self.bench
        headers = [user_to_user(f"00{pfn(driver)}")] if driver else []
        level = 0 if self.rec else group.emlpp
        call = mgcf_calls(bench, group.gcrep_number, headers, level, group.number)
        yield bench.until(lambda: call.over or self.leg(Side.FRMCS), 0.5)
        if self.alerting and not bench.incoming(Side.FRMCS):
            self.invite()  # the FRS lets the server begin an alert's voice call
        yield bench.until(lambda: call.over or (call.up and self.leg(Side.FRMCS)))
        if self.rec and call.up:
            yield bench.until(lambda: self.alerting)

    def raise_in_frmcs(self) -> Script:
        bench = self.bench
        if self.rec:
            self.alerting = self._announced = True
            sent = mcptt_sends(bench, replace(self._notice, alert_ind=True))
            yield bench.until(lambda: sent.response, 0.2)
        call = self.invite()
        yield bench.until(lambda: call.final and (self.leg(Side.GSMR) or self.gone(Side.FRMCS)))

    def invite(self) -> Leg:
        info = replace(self._notice, session_type="adhoc", broadcast_ind=self.broadcast or None)
        return mcptt_calls(self.bench, info)

    def cancel_alert(self) -> None:
        self.alerting = False
        mcptt_sends(self.bench, replace(self._notice, alert_ind=False))

    def talk(self, gsmr: Leg, frmcs: Leg) -> Script:
        bench, floor = self.bench, frmcs.floor
        yield pause(0.6)  # a dispatcher who has joined may first dial mute
        yield from say(bench, gsmr, frmcs)
        if floor:
            yield bench.until(lambda: not floor.granted)
            floor.take(self.declared.frmcs_parties.user_id)
        yield pause(_REACTION)
        yield from say(bench, frmcs, gsmr)
        if floor:
            floor.idle()
            yield bench.until(lambda: self.last_order(gsmr) == "mute" or gsmr.over)
            yield pause(_REACTION)

    def end_in_gsmr(self) -> Script:
        for leg in self.bench.legs:
            if leg.side is Side.GSMR:
                leg.hang_up([NORMAL_CLEARING])
        # A server ends the voice call of an alert that is cancelled (FRS 10.11.4.33).
        yield self.bench.until(lambda: not self.alerting if self.rec else self.gone(Side.FRMCS))

    def end_in_frmcs(self, gsmr: Leg) -> Script:
        if self.alerting:
            self.cancel_alert()
            yield pause(_REACTION)
        for leg in self.bench.legs:
            if leg.side is Side.FRMCS:
                leg.hang_up()
        yield self.bench.until(lambda: gsmr.over or self.last_order(gsmr) == "kill")
        yield self.bench.until(lambda: gsmr.over, 0.1)


def _group_call(bench: Bench, name: str, origin: Side, ender: Side, talk: bool) -> Script:
    networks = _Networks(bench, name)
    yield from networks.raise_in_gsmr() if origin is Side.GSMR else networks.raise_in_frmcs()
    yield pause(_REACTION)
    gsmr, frmcs = networks.leg(Side.GSMR), networks.leg(Side.FRMCS)
    if gsmr and frmcs and talk:
        yield from networks.talk(gsmr, frmcs)
    if gsmr and ender is Side.FRMCS:
        yield from networks.end_in_frmcs(gsmr)
    elif gsmr:
        yield from networks.end_in_gsmr()


def _trial(name: str, origin: Side, ender: Side) -> Trial:
    talk = ender is origin and name != "broadcast"

    def rounds(_: Declaration) -> list[Round]:
        return [partial(_group_call, name=name, origin=origin, ender=ender, talk=talk)]

    return Trial(
        f"{name}-from-{origin}" + (f"-ended-in-{ender}" if ender is not origin else ""),
        f"{_TITLES[name]} begins in {origin.label} and ends in {ender.label}",
        Role.MGCF if origin is Side.GSMR else Role.MCPTT,
        (f"groups.{name}.number",),
        rounds,
        emergency=name == "rec",
        group=True,
    )


TRIALS = [
    _trial(name, origin, ender)
    for name in reversed(_TITLES)
    for origin in reversed(Side)
    for ender in (origin, origin.other)
    if ender is origin or name in ("rec", "drivers")
]
