"""Changes what a system sent in a recorded campaign, so that it can be judged again."""

import re
from dataclasses import replace
from functools import lru_cache

from iwf.lab.campaign.results import judge
from iwf.lab.campaign.runner import Played
from iwf.lab.campaign.trace import Role


def _sip(packet):
    return packet.inbound and not packet.media


def edit(pattern, replacement, *, side=None, start=""):
    """In the system's SIP messages on that side that begin with `start`."""

    def change(packet):
        if not (_sip(packet) and side in (None, packet.side)):
            return packet
        if not packet.data.startswith(start.encode()):
            return packet
        text = re.sub(pattern, replacement, packet.data.decode("latin-1"), flags=re.DOTALL)
        head, blank, body = text.partition("\r\n\r\n")
        head = re.sub(r"(Content-Length): \d+", rf"\1: {len(body)}", head)
        return replace(packet, data=(head + blank + body).encode("latin-1"))

    return change


def drop(pattern, *, side=None):
    def change(packet):
        hit = _sip(packet) and side in (None, packet.side)
        return None if hit and re.search(pattern.encode(), packet.data, re.DOTALL) else packet

    return change


def media(change_data, *, side=None, inbound=True):
    """`change_data` returns None for a packet that is not sent."""

    def change(packet):
        if not (packet.media and packet.inbound is inbound and side in (None, packet.side)):
            return packet
        return None if (data := change_data(packet.data)) is None else replace(packet, data=data)

    return change


def misroute(packet):
    """The system's requests go to the other peer on their side."""
    others = dict(zip(Role, [Role.IP_SM_GW, Role.MGCF, Role.MCDATA, Role.MCPTT], strict=True))
    request = _sip(packet) and not packet.data.startswith(b"SIP/")
    return replace(packet, roles=(others[packet.roles[0]],)) if request else packet


def both(*changes):
    def change(packet):
        for each in changes:
            packet = packet and each(packet)
        return packet

    return change


@lru_cache(maxsize=128)
def changed(trace, change):
    return replace(
        trace, packets=[*filter(None, map(change, trace.packets[: trace.judged]))], judged=None
    )


def judge_again(rig, purpose, change, declared=None):
    played = {
        name: Played([changed(trace, change) for trace in rig.played[name].traces])
        for name in purpose.checks
    }
    return judge(purpose, declared or rig.declared, played)
