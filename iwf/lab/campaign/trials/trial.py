"""What a trial is, and the messages and steps that several trials share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from iwf.lab.campaign import voice
from iwf.lab.campaign.bench import Bench, Sent
from iwf.lab.campaign.declaration import Declaration, Group, Part
from iwf.lab.campaign.leg import Leg
from iwf.lab.campaign.script import Script, pause
from iwf.lab.campaign.trace import Role
from iwf.mcx.dialect import SERVICE_HEADERS
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.sip import multipart
from iwf.sip.message import Header
from iwf.sip.multipart import Content

NORMAL_CLEARING: Header = ("Reason", "Q.850;cause=16")
Round = Callable[[Bench], Script]


@dataclass(frozen=True)
class Trial:
    name: str
    title: str
    origin: Role  # where it begins
    needs: tuple[str, ...]  # the declaration's keys without which it does not apply
    rounds: Callable[[Declaration], Sequence[Round]]  # each is recorded and judged by itself
    part: Part = Part.IWF
    emergency: bool = False  # it can raise a REC
    group: bool = False


def keys(text: str) -> tuple[str, ...]:
    """Declaration keys, with g. and f. for the two tables of parties."""
    tables = {"g.": "gsmr_parties.", "f.": "frmcs_parties."}
    return tuple(tables[key[:2]] + key[2:] if key[:2] in tables else key for key in text.split())


def number_uri(number: str, domain: str) -> str:
    """Table 6.2-1: a SIP-R URI, an FA(164) or an FA(EIRENE)."""
    return f"sip:{number}@{domain};user={'phone' if number.startswith('+') else 'gsmr'}"


def user_to_user(payload: str) -> Header:
    return "User-to-User", f"{payload};encoding=hex;content=gsmr-uui"


def pfn(number: str) -> str:
    """Tag 5 of TS 102 610 in hex: two digits to an octet, the first in the low half."""
    digits = number + "F" * (len(number) % 2)
    swapped = "".join(high + low for low, high in zip(digits[::2], digits[1::2], strict=True))
    return f"05{len(digits) // 2:02X}{swapped}"


def asserted(uri: str) -> Header:
    return "P-Asserted-Identity", f"<{uri}>"


def criteria_of(group: Group) -> str:
    areas = ";".join(group.area_names)
    return (
        f'FRMCS_CallType="{group.call_type}",FRMCS_UseAdressedArea="True",'
        f'FRMCS_ListOfAdressedArea="{areas}"'
    )


def mgcf_calls(
    bench: Bench, called: str, headers: Sequence[Header] = (), level: int = 4, group: str = ""
) -> Leg:
    domains = bench.declared.domains
    caller = number_uri(bench.declared.gsmr_parties.subscriber, domains.gsmr)
    content = Content([asserted(caller), ("Resource-Priority", f"q735.{level}"), *headers])
    sender = number_uri(group, domains.gsmr) if group else caller
    return bench.call(Role.MGCF, number_uri(called, domains.ims), sender, content)


def ends(bench: Bench, server: str) -> tuple[str, str]:
    """The public service identities of the system under test and of the campaign."""
    iwf = bench.declared.psi.iwf
    return (iwf, server) if bench.part is Part.IWF else (server, iwf)


def mcptt_calls(
    bench: Bench,
    info: McpttInfo,
    headers: Sequence[Header] = (),
    parts: Sequence[multipart.Part] = (),
) -> Leg:
    declared, private = bench.declared, info.session_type == "private"
    theirs, ours = ends(bench, declared.psi.private_call if private else declared.psi.adhoc_call)
    normal = ("Resource-Priority", declared.frmcs.normal_priority)
    info = replace(info, priority=info.priority or ordinary_priority(declared))
    content = Content([*SERVICE_HEADERS, asserted(ours), normal, *headers], [info.part(), *parts])
    return bench.call(Role.MCPTT, theirs, ours, content, floor=not private)


def mcptt_sends(bench: Bench, info: McpttInfo) -> Sent:
    theirs, ours = ends(bench, bench.declared.psi.adhoc_call)
    content = Content([*SERVICE_HEADERS, asserted(ours)], [info.part()])
    sent = bench.send(Role.MCPTT, theirs, ours, content)
    if info.alert_ind is False and not info.alert_ind_rcvd:
        bench.cancellations.append(sent)
    return sent


def ordinary_priority(declared: Declaration) -> int:
    """That of the lowest level, else the default of TS 103 765-2 table A-1."""
    return declared.priorities.to_frmcs.get(4, 100_100)


def say(bench: Bench, talker: Leg, listener: Leg) -> Script:
    before = listener.loud_frames
    talker.terminal.say(voice.phrase(talker.side))
    yield pause(voice.SECONDS)
    yield bench.until(lambda: listener.loud_frames - before >= 0.7 * voice.FRAMES or listener.over)
    yield pause(0.3)
