"""Sound inputs to start from, taken from what the lab's scenarios send."""

import atexit
import io
import re
import shutil
import tempfile
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from fuzz import keys
from iwf.base.net import Address
from iwf.capture.writer import PcapngWriter
from iwf.config import Config, load_config, write_example
from iwf.lab.scenarios import SCENARIOS
from iwf.lab.script import play
from iwf.lab.virtual import VirtualLab
from iwf.sip.message import parse
from iwf.sip.multipart import parts_of

IWF_SIP = (("127.0.0.1", 5060), ("127.0.0.1", 5062))
_LONGEST = 3.0  # seconds of a scenario
_BY_TYPE = {
    "+xml": "xml",
    "sdp": "sdp",
    "cpim": "instant_message",
    "3gpp.sms": "sms",
    "mcdata-signalling": "short_data",
    "mcdata-payload": "short_data",
}
_BY_PATTERN = {
    "uri": rb"(?:sip|tel):[^\s<>\"]+",
    "group_criteria": rb"FRMCS_CallType[^<]+",
    "user_to_user": rb"(?<=User-to-User: )[^\r]+",
    "xml": rb"(?s)<imdn.*</imdn>",
}
# What the lab's own peers never send.
_RARE = {
    "uri": [b"tel:+43-1-882;phone-context=x", b"sips:900%2A1@[2001:db8::1]:5061;user=gsmr?a=b"],
    "sdp": [
        b"v=0\r\no=- 1 1 IN IP4 192.0.2.9\r\ns=-\r\nc=IN IP4 192.0.2.9\r\nt=0 0\r\n"
        b"m=video 9 RTP/AVP 31\r\nm=audio 9 RTP/SAVP 96 97 98 99 13 8\r\n"
        b"a=rtcp:11 IN IP4 192.0.2.8\r\n"
        b"a=rtpmap:96 EVS/16000\r\na=fmtp:96 br=5.9-24.4;bw=nb-swb;evs-mode-switch=1;cmr=1\r\n"
        b"a=rtpmap:97 AMR-WB/16000/1\r\na=fmtp:97 mode-set=0,2;octet-align=1;max-red=0\r\n"
        b"a=rtpmap:98 opus/48000/2\r\na=fmtp:98 maxaveragebitrate=9000;useinbandfec=1\r\n"
        b"a=rtpmap:99 telephone-event/16000\r\na=fmtp:99 0-15\r\na=ptime:40\r\na=maxptime:60\r\n"
        b"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:"
        + b"QUJD" * 10
        + b"|2^20|1:4\r\na=sendonly\r\n"
    ],
    "codec_payload": [b"\xf0\x14" + bytes(32), b"\xf0\xbc\x44" + bytes(36), b"\x08" + bytes(20)],
}


class Packet(NamedTuple):
    time: float
    data: bytes
    source: Address
    destination: Address

    @property
    def is_sip(self) -> bool:
        return self.source in IWF_SIP or self.destination in IWF_SIP


@cache
def config() -> Config:
    directory = tempfile.mkdtemp(prefix="iwf-fuzz-")
    atexit.register(shutil.rmtree, directory, ignore_errors=True)
    return load_config(write_example(directory))


def begin(scenario: str) -> VirtualLab:
    """A lab in which the scenario starts when the clock moves. Nobody speaks, to save time."""
    lab = VirtualLab(config())

    def hang_up(_: Exception | None = None) -> None:
        lab.clock.call_later(0.1, lab.hang_up)

    lab.clock.call_later(0, lambda: play(lab.clock, SCENARIOS[scenario].script(lab), hang_up))
    lab.clock.call_later(_LONGEST, hang_up)
    return lab


@cache
def recording(scenario: str) -> list[Packet]:
    lab, packets = begin(scenario), list[Packet]()
    lab.network.taps.append(lambda *sent: packets.append(Packet(lab.clock.now(), *sent)))
    lab.wait(_LONGEST + 0.5)
    return packets


def _capture(packets: list[Packet], transport: str) -> bytes:
    writer = PcapngWriter(file := io.BytesIO())
    media = [packet for packet in packets if not packet.is_sip][:8]
    for packet in [packet for packet in packets if packet.is_sip][:6] + media:
        writer.write(*packet, transport if packet.is_sip else "udp")
    return file.getvalue()


@cache
def seeds() -> dict[str, list[bytes]]:
    """By the name of a parser's target."""
    found: dict[str, list[bytes]] = defaultdict(list, {k: list(v) for k, v in _RARE.items()})
    found.update(keys.seeds())
    for number, scenario in enumerate(SCENARIOS):
        packets = recording(scenario)
        found["capture"].append(_capture(packets, "tcp" if number % 2 else "udp"))
        for data in [packet.data for packet in packets if not packet.is_sip][:40]:
            if data[8:12] == b"MCPT":
                found["floor_control"].append(data)
            found["rtp_packet"].append(data)
            found["codec_payload"].append(data[12:])
        messages = [packet.data for packet in packets if packet.is_sip]
        found["sip"] += messages
        found["stream"].append(b"\r\n\r\n".join(messages[:3]))
        for data in messages:
            if b"multipart/" in data:
                found["multipart"].append(data[data.index(b"Content-Type") :])
            for name, pattern in _BY_PATTERN.items():
                found[name] += re.findall(pattern, data)
            for part in parts_of(parse(data)):
                for ending, name in _BY_TYPE.items():
                    found[name] += [part.data] if part.media_type.endswith(ending) else []
    return {name: list(dict.fromkeys(inputs)) for name, inputs in found.items()}
