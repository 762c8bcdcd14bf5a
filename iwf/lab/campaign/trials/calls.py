"""Trials of calls to one user."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from iwf.base.side import Side
from iwf.lab.campaign.bench import Bench
from iwf.lab.campaign.declaration import Declaration
from iwf.lab.campaign.leg import Leg
from iwf.lab.campaign.script import Script, pause
from iwf.lab.campaign.trace import Role
from iwf.lab.campaign.trials.trial import (
    NORMAL_CLEARING,
    Round,
    Trial,
    asserted,
    keys,
    mcptt_calls,
    mgcf_calls,
    number_uri,
    pfn,
    say,
    user_to_user,
)
from iwf.legs.events import Diversion
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip.message import Header
from iwf.sip.multipart import NO_CONTENT, Content

# Elements of User-to-User (TS 102 610).
_POSITION = "060E6062FAA20B17D410E30900A07D20"
_ALARM = "0B0411610024"
_CONFIRMATION = "030D2C010032000000050021432599"
_RINGING = 0.1
_CAUSES = (302, 404, 408, 480, 486, 487, 503)  # table 6.3.3.4.2-2
_REASONS = ("immediate", "no-answer", "manual-input")  # table 6.3.3.4.2-1

TRIALS: list[Trial] = []
Rounds = Callable[[Declaration], Iterator[Round]]


def _call(
    bench: Bench,
    dial: Callable[[Bench], Leg],
    *,
    reply: Content = NO_CONTENT,
    connected: Content = NO_CONTENT,
    farewell: Content = NO_CONTENT,
    callee_ends: bool = False,
    transfer: Content | None = None,
    talk: bool = False,
) -> Script:
    """The callee rings with `reply`, and answers with `connected`, or else with `reply` again."""

    def pick_up(leg: Leg) -> None:
        leg.ring(reply)
        answer = reply if connected is NO_CONTENT else connected
        bench.clock.call_later(_RINGING, lambda: leg.answer(answer))

    bench.on_call = pick_up
    caller = dial(bench)
    yield bench.until(lambda: caller.final)
    callee = next((leg for leg in bench.incoming(caller.side.other) if not leg.over), None)
    if not (caller.up and callee):
        return
    yield bench.until(lambda: callee.up)
    if talk:
        yield from say(bench, caller, callee)
        yield from say(bench, callee, caller)
    if transfer:
        before = len(caller.requests)
        callee.session.modify(transfer)
        yield bench.until(lambda: len(caller.requests) > before)
    yield pause(0.02)
    first, second = (callee, caller) if callee_ends else (caller, callee)
    first.hang_up([NORMAL_CLEARING] if first.side is Side.GSMR else [], farewell)
    yield bench.until(lambda: second.over)


def _gsmr(called: str, *headers: Header, level: int = 4, group: str = "") -> Callable[[Bench], Leg]:
    return lambda bench: mgcf_calls(bench, called, headers, level, group)


def _frmcs(
    called: str, info: McpttInfo | None = None, headers: Sequence[Header] = ()
) -> Callable[[Bench], Leg]:
    def dial(bench: Bench) -> Leg:
        caller, given = bench.declared.frmcs_parties.user_id, info or McpttInfo()
        whole = replace(given, session_type="private", request_uri=called, calling_user_id=caller)
        return mcptt_calls(bench, whole, headers)

    return dial


def _info(info: McpttInfo) -> Content:
    return Content(parts=[info.part()])


def _answered_by(identity: str) -> Content:
    return _info(McpttInfo(called_party_id=identity))


def _trial(name: str, title: str, needs: str = "") -> Callable[[Rounds], Rounds]:
    def add(rounds: Rounds) -> Rounds:
        origin = Role.MGCF if name.startswith("gsmr-") else Role.MCPTT
        TRIALS.append(Trial(name, title, origin, keys(needs), lambda d: list(rounds(d))))
        return rounds

    return add


# From GSM-R


@_trial("gsmr-calls-user", "GSM-R calls an FRMCS user, and both talk", "frmcs_number")
def _user(d: Declaration) -> Iterator[Round]:
    dial, connected = _gsmr(d.frmcs_number), _answered_by(d.frmcs_parties.user_id)
    yield partial(_call, dial=dial, connected=connected, talk=True)


@_trial("gsmr-calls-fa164", "GSM-R calls the number of an FA(164)", "f.fa164")
def _fa164(d: Declaration) -> Iterator[Round]:
    connected = _answered_by(number_uri(d.frmcs_parties.fa164, d.domains.frmcs))
    yield partial(_call, dial=_gsmr(d.frmcs_parties.fa164), connected=connected)


@_trial("gsmr-calls-fa-eirene", "GSM-R calls the number of an FA(EIRENE)", "f.fa_eirene")
def _fa_eirene(d: Declaration) -> Iterator[Round]:
    connected = _answered_by(number_uri(d.frmcs_parties.fa_eirene, d.domains.frmcs))
    yield partial(_call, dial=_gsmr(d.frmcs_parties.fa_eirene), connected=connected)


@_trial("gsmr-calls-driver", "GSM-R calls an FRMCS driver's functional number", "f.driver")
def _driver(d: Declaration) -> Iterator[Round]:
    connected = _answered_by(d.frmcs_parties.driver_alias)
    yield partial(_call, dial=_gsmr(d.frmcs_parties.driver), connected=connected)


@_trial("gsmr-calls-forbidden", "GSM-R calls a number that policy forbids", "refused.forbidden")
def _forbidden(d: Declaration) -> Iterator[Round]:
    yield partial(_call, dial=_gsmr(d.refused.forbidden))


@_trial("gsmr-calls-nobody", "GSM-R calls a number that is not in FRMCS", "refused.not_frmcs")
def _nobody(d: Declaration) -> Iterator[Round]:
    yield partial(_call, dial=_gsmr(d.refused.not_frmcs))


@_trial("gsmr-calls-controller", "A GSM-R driver dials a short code", "f.short_code")
def _controller(d: Declaration) -> Iterator[Round]:
    yield partial(_call, dial=_gsmr(d.frmcs_parties.short_code, level=3))


@_trial("gsmr-alarm", "A driver safety device in GSM-R calls the controller", "f.short_code")
def _alarm(d: Declaration) -> Iterator[Round]:
    yield partial(_call, dial=_gsmr(d.frmcs_parties.short_code, user_to_user(f"00{_ALARM}")))


@_trial("gsmr-calls-public-address", "GSM-R calls a train's public address", "f.public_address")
def _public_address(d: Declaration) -> Iterator[Round]:
    yield partial(_call, dial=_gsmr(d.frmcs_parties.public_address))


@_trial("gsmr-calls-team", "A GSM-R driver calls a shunting team", "f.shunting_team")
def _team(d: Declaration) -> Iterator[Round]:
    yield partial(_call, dial=_gsmr(d.frmcs_parties.shunting_team, level=3))


@_trial("gsmr-presents", "A GSM-R caller presents a function and a place", "frmcs_number g.driver")
def _presents(d: Declaration) -> Iterator[Round]:
    data = user_to_user(f"00{pfn(d.gsmr_parties.driver)}{_POSITION}")
    yield partial(_call, dial=_gsmr(d.frmcs_number, data), farewell=Content([data]))


@_trial("gsmr-presents-otdi", "A GSM-R caller's function comes as OTDI", "frmcs_number g.driver")
def _otdi(d: Declaration) -> Iterator[Round]:
    data = user_to_user("04" + d.gsmr_parties.driver[3:].zfill(12).encode().hex().upper())
    yield partial(_call, dial=_gsmr(d.frmcs_number, data))


@_trial("gsmr-hears-alias", "The FRMCS callee presents an alias", "frmcs_number f.driver")
def _callee_alias(d: Declaration) -> Iterator[Round]:
    shown = _info(McpttInfo(functional_alias=d.frmcs_parties.driver_alias))
    dial = _gsmr(d.frmcs_number)
    yield partial(_call, dial=dial, reply=shown, farewell=shown, callee_ends=True)


@_trial("gsmr-hears-user-data", "The FRMCS callee sends User-to-User", "frmcs_number")
def _callee_data(d: Declaration) -> Iterator[Round]:
    data, dial = Content([user_to_user(f"00{_POSITION}")]), _gsmr(d.frmcs_number)
    yield partial(_call, dial=dial, reply=data, farewell=data, callee_ends=True)


@_trial(
    "gsmr-group-invites-user",
    "A GSM-R group call invites one FRMCS user",
    "frmcs_number groups.drivers.number",
)
def _group_invites(d: Declaration) -> Iterator[Round]:
    group = d.groups.drivers
    dial = _gsmr(d.frmcs_number, level=group.emlpp, group=group.number)
    yield partial(_call, dial=dial)


@_trial("gsmr-priorities", "GSM-R calls at each level", "frmcs_number priorities.to_frmcs")
def _levels(d: Declaration) -> Iterator[Round]:
    for level in sorted(set(d.priorities.to_frmcs) - {0}):
        yield partial(_call, dial=_gsmr(d.frmcs_number, level=level))


def _diverted(d: Declaration, by: str, cause: int) -> Round:
    called = d.frmcs_number
    first, second = number_uri(by, d.domains.gsmr), number_uri(called, d.domains.ims)
    history = f"<{first}>;index=1, <{second};cause={cause}>;index=1.1;mp=1"
    return partial(_call, dial=_gsmr(called, ("History-Info", history)))


@_trial("gsmr-forwards", "GSM-R forwards a call for each cause", "frmcs_number g.other_subscriber")
def _causes(d: Declaration) -> Iterator[Round]:
    return (_diverted(d, d.gsmr_parties.other_subscriber, cause) for cause in _CAUSES)


def _forwarded_by(key: str) -> Rounds:
    return lambda d: iter([_diverted(d, str(d.value(keys(key)[0])), 302)])


for _name, _party, _key in (
    ("e164", "a GSM-R subscriber", "g.other_subscriber"),
    ("eirene", "a GSM-R controller", "g.controller"),
    ("fa164", "an FA(164)", "f.fa164"),
    ("fa-eirene", "an FA(EIRENE)", "f.fa_eirene"),
    ("driver", "an FRMCS driver", "f.driver"),
):
    _title = f"A call from GSM-R was first meant for {_party}"
    _trial(f"gsmr-history-{_name}", _title, f"frmcs_number {_key}")(_forwarded_by(_key))


@_trial("gsmr-is-transferred", "FRMCS transfers a GSM-R caller", "frmcs_number f.fa164")
def _transferred(d: Declaration) -> Iterator[Round]:
    new = _answered_by(number_uri(d.frmcs_parties.fa164, d.domains.frmcs))
    dial, first = _gsmr(d.frmcs_number), _answered_by(d.frmcs_parties.user_id)
    yield partial(_call, dial=dial, connected=first, transfer=new)


# From FRMCS


def _subscriber(d: Declaration) -> str:
    return number_uri(d.gsmr_parties.subscriber, d.domains.iwf)


def _gsmr_answers(d: Declaration, number: str) -> Content:
    return Content([asserted(number_uri(number, d.domains.gsmr))])


@_trial("frmcs-calls-fa164", "FRMCS calls a GSM-R subscriber, and both talk")
def _to_subscriber(d: Declaration) -> Iterator[Round]:
    connected = _gsmr_answers(d, d.gsmr_parties.subscriber)
    yield partial(_call, dial=_frmcs(_subscriber(d)), connected=connected, talk=True)


@_trial("frmcs-calls-fa-eirene", "FRMCS calls a GSM-R driver by an FA(EIRENE)", "g.driver")
def _to_eirene(d: Declaration) -> Iterator[Round]:
    dial = _frmcs(number_uri(d.gsmr_parties.driver, d.domains.iwf))
    yield partial(_call, dial=dial, connected=_gsmr_answers(d, d.gsmr_parties.driver))


def _to_alias(key: str) -> Rounds:
    to_alias = McpttInfo(call_to_alias_ind=True)
    return lambda d: iter([partial(_call, dial=_frmcs(str(d.value(keys(key)[0])), to_alias))])


for _name, _party, _key in (
    ("driver", "a GSM-R driver", "g.driver_alias"),
    ("controller", "a GSM-R controller", "g.controller_alias"),
    ("public-address", "a GSM-R train's public address", "g.public_address_alias"),
):
    _trial(f"frmcs-calls-{_name}", f"FRMCS calls {_party} by an alias", _key)(_to_alias(_key))


@_trial("frmcs-calls-mc-id", "FRMCS calls a GSM-R user by an MC service ID", "g.mc_id")
def _to_mc_id(d: Declaration) -> Iterator[Round]:
    yield partial(_call, dial=_frmcs(d.gsmr_parties.mc_id))


@_trial("frmcs-presents", "An FRMCS caller presents an alias", "f.driver")
def _alias(d: Declaration) -> Iterator[Round]:
    shown = McpttInfo(functional_alias=d.frmcs_parties.driver_alias)
    yield partial(_call, dial=_frmcs(_subscriber(d), shown))


@_trial("frmcs-presents-fa-eirene", "An FRMCS caller presents an FA(EIRENE)", "f.fa_eirene")
def _numeric_alias(d: Declaration) -> Iterator[Round]:
    shown = McpttInfo(functional_alias=number_uri(d.frmcs_parties.fa_eirene, d.domains.frmcs))
    yield partial(_call, dial=_frmcs(_subscriber(d), shown))


@_trial("frmcs-sends-user-data", "An FRMCS caller has User-to-User beside any alias")
def _user_data(d: Declaration) -> Iterator[Round]:
    data = user_to_user(f"00{_POSITION}")
    shown = McpttInfo(functional_alias=d.frmcs_parties.driver_alias or None)
    yield partial(_call, dial=_frmcs(_subscriber(d), shown, [data]), farewell=Content([data]))


@_trial("frmcs-hears-function", "The GSM-R callee presents a function", "g.driver")
def _callee_function(d: Declaration) -> Iterator[Round]:
    data = Content([user_to_user(f"00{pfn(d.gsmr_parties.driver)}")])
    yield partial(_call, dial=_frmcs(_subscriber(d)), reply=data, farewell=data, callee_ends=True)


@_trial("frmcs-confirms", "A confirmation goes to the centre in GSM-R", "g.confirmation_centre")
def _confirms(d: Declaration) -> Iterator[Round]:
    centre = number_uri(d.gsmr_parties.confirmation_centre, d.domains.iwf)
    yield partial(_call, dial=_frmcs(centre, None, [user_to_user(f"00{_CONFIRMATION}")]))


@_trial("frmcs-group-invites-user", "An FRMCS group invites one user", "groups.drivers.number")
def _invited_by_group(d: Declaration) -> Iterator[Round]:
    group = McpttInfo(calling_group_id=number_uri(d.groups.drivers.number, d.domains.frmcs))
    yield partial(_call, dial=_frmcs(_subscriber(d), group))


@_trial("frmcs-priorities", "FRMCS calls with each priority", "priorities.to_gsmr")
def _priorities(d: Declaration) -> Iterator[Round]:
    for requested, level in sorted(d.priorities.to_gsmr.items()):
        if level:
            yield partial(_call, dial=_frmcs(_subscriber(d), McpttInfo(priority=requested)))


def _forwarded(d: Declaration, by: str, reason: str) -> Round:
    history = (Diversion(by, reason, target=_subscriber(d)),)
    info = McpttInfo(forwarding_ind=True, forwarding_count=1, history=history)
    return partial(_call, dial=_frmcs(_subscriber(d), info))


@_trial("frmcs-forwards", "FRMCS forwards a call for each reason", "f.user_number")
def _reasons(d: Declaration) -> Iterator[Round]:
    return (_forwarded(d, d.frmcs_parties.user_id, reason) for reason in _REASONS)


def _meant_for(key: str) -> Rounds:
    def rounds(d: Declaration) -> Iterator[Round]:
        by = str(d.value(keys(key)[0]))
        yield _forwarded(d, by if ":" in by else number_uri(by, d.domains.frmcs), "immediate")

    return rounds


for _name, _party, _key, _needs in (
    ("mc-id", "an MC service ID", "f.user_id", "f.user_number"),
    ("fa164", "an FA(164)", "f.fa164", "f.fa164"),
    ("fa-eirene", "an FA(EIRENE)", "f.fa_eirene", "f.fa_eirene"),
    ("driver", "a driver's alias", "f.driver_alias", "f.driver"),
):
    _title = f"A call from FRMCS was first meant for {_party}"
    _trial(f"frmcs-history-{_name}", _title, _needs)(_meant_for(_key))


@_trial("frmcs-is-transferred", "GSM-R transfers an FRMCS caller", "g.other_subscriber")
def _transferred_in_gsmr(d: Declaration) -> Iterator[Round]:
    parties = d.gsmr_parties
    first, new = (_gsmr_answers(d, n) for n in (parties.subscriber, parties.other_subscriber))
    yield partial(_call, dial=_frmcs(_subscriber(d)), connected=first, transfer=new)
