"""The whole core as a target: one packet of a lab scenario is replaced on its way in.

An input is the scenario's number, the packet's number, and what arrives in its place.
"""

import re
from collections.abc import Iterator
from functools import cache
from urllib.parse import unquote

from lxml import etree
from structlog.testing import capture_logs

from fuzz.mutation import MARK, with_true_length
from fuzz.seeds import IWF_SIP, Packet, begin, config, recording
from iwf.base.net import Address
from iwf.lab.scenarios import SCENARIOS
from iwf.lab.virtual import VirtualLab
from iwf.mcx.wire import criteria
from iwf.sip.headers import NameAddr, with_params
from iwf.sip.message import Message, Request, parse, split_head
from iwf.sip.multipart import parts_of

_PATIENCE = 1.0  # seconds for which the scenario goes on after the packet


@cache
def _incoming(scenario: str) -> list[Packet]:
    packets, ports = recording(scenario), config().settings.media.rtp_ports
    media = [packet for packet in packets if packet.destination[1] & ~1 in ports]
    floor = [packet for packet in media if packet.data[8:12] == b"MCPT"]
    return [packet for packet in packets if packet.destination in IWF_SIP] + floor[:4] + media[:2]


@cache
def seeds() -> list[bytes]:
    return [
        bytes([scenario, number]) + packet.data
        for scenario, name in enumerate(SCENARIOS)
        for number, packet in enumerate(_incoming(name))
    ]


def exchange(data: bytes) -> None:
    if len(data) < 2:
        return
    scenario = list(SCENARIOS)[data[0] % len(SCENARIOS)]
    packets = _incoming(scenario)
    original = packets[data[1] % len(packets)]
    replacement = with_true_length(data[2:]) if original.is_sip else data[2:]
    lab = begin(scenario)
    sent: list[tuple[bytes, Address]] = []
    replaced: list[Address] = []

    def carry(data: bytes, source: Address, destination: Address) -> list[float]:
        if source in IWF_SIP:
            sent.append((data, source))
        if (data, source, destination) != original[1:]:
            return [0.001]
        lab.clock.call_later(0.001, lambda: deliver(source, destination))
        return []

    def deliver(source: Address, destination: Address) -> None:
        replaced.append(destination)
        if receiver := lab.network.receivers.get(destination):
            receiver(replacement, source)

    lab.network.delays = carry
    with capture_logs() as logs:
        lab.wait(original.time + _PATIENCE)
        left = _leftovers(lab)
    assert not [entry for entry in logs if entry.get("exc_info")], "an exception was logged"
    assert replaced, "the scenario did not repeat itself"
    assert not left, left
    for message, source in set(sent):
        # What goes back to the sender may repeat its own words.
        if source != original.destination:
            assert not list(injected(parse(message))), message


def _leftovers(lab: VirtualLab) -> dict[str, int]:
    core = lab.iwf.core
    lab.hang_up()
    lab.wait(0.2)
    core.shut_down()
    lab.wait(200)
    left = {"calls": len(core.calls), "ports": lab.iwf.media.ports_in_use}
    for side, endpoint in core.endpoints.items():
        transactions = len(endpoint.transactions) + len(endpoint.client_transactions)
        left[side] = len(endpoint.dialogs) + transactions
    return {name: count for name, count in left.items() if count}


def injected(message: Message) -> Iterator[str]:
    """Each place where the mark has become structure instead of text."""
    names = [name for name, _ in message.headers]
    uris = [message.uri] if isinstance(message, Request) else []
    for name in ("From", "To", "P-Asserted-Identity", "History-Info"):
        for item in message.items(name):
            address = NameAddr.parse(item)
            names += address.params
            uris.append(address.uri)
    for name in ("Reason", "Warning", "Replaces", "Answer-Mode"):
        names += [key for item in message.items(name) for key in with_params(item)[1]]
    names += [unquote(name) for uri in uris for name in re.findall(r"\?([^=@]*)=[^@]*$", uri)]
    names += [MARK for uri in uris if uri == f"sip:{MARK}@{MARK}"]
    for part in parts_of(message):
        if part.media_type.endswith("+xml"):
            for element in etree.fromstring(part.data).iter():
                names += [etree.QName(element).localname, *map(str, element.attrib)]
                if str(element.tag).endswith("criterias"):
                    names += criteria.parse(element.text or "")
        elif part.media_type == "message/cpim":
            names += [line.partition(":")[0] for line in split_head(part.data)[0]]
    return (name for name in names if MARK in name.lower())
