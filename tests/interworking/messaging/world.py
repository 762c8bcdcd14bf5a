"""Messaging between two scripted peers, which use none of our SIP, MIME, SDS or SMS code."""

import email
import itertools
import random
import re
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from uuid import UUID

from iwf.base.clock import VirtualClock
from iwf.base.document import Document
from iwf.base.net import VirtualNetwork
from iwf.base.store import MemoryStore
from iwf.config import Settings, load_mapping, write_example
from iwf.interworking.intake.messages import Messaging
from iwf.interworking.messaging import MessagingConfig
from iwf.sip.endpoint import Endpoint
from iwf.sip.memory import DatagramTransport
from iwf.sip.peers import Peers
from iwf.sip.receiver import Receiver

MOBILE = "sip:+4317712345@mgcf.rail.example;user=phone"
MOBILE_IN_FRMCS = "sip:+4317712345@iwf.rail.example;user=phone"
DESK = "sip:desk.1@mcx.rail.example"
DESK_IN_GSMR = "sip:+4318820001@ims.rail.example;user=phone"
CONVERSATION = UUID("11111111-2222-4333-8444-555555555555")
MESSAGE = UUID("aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee")
INFO = "application/vnd.3gpp.mcdata-info+xml"
SIGNALLING = "application/vnd.3gpp.mcdata-signalling"
PAYLOAD = "application/vnd.3gpp.mcdata-payload"
SMS = "application/vnd.3gpp.sms"


@dataclass
class Sip:
    data: bytes
    source: tuple

    @property
    def start(self):
        return self.data.partition(b"\r\n")[0].decode()

    @property
    def status(self):
        return int(self.start.split()[1])

    @property
    def uri(self):
        return self.start.split()[1]

    @property
    def body(self):
        return self.data.partition(b"\r\n\r\n")[2]

    def all(self, name):
        head = self.data.partition(b"\r\n\r\n")[0].decode()
        return re.findall(rf"(?m)^{name}: ([^\r]*)", head)

    def __getitem__(self, name):
        return next(iter(self.all(name)), None)

    @property
    def parts(self):
        whole = f"Content-Type: {self['Content-Type']}\r\n\r\n".encode() + self.body
        parts = email.message_from_bytes(whole).get_payload()
        return {part.get_content_type(): part.get_payload(decode=True) for part in parts}

    def info(self, name):
        found = re.search(rf"<{name}[^>]*>(?:<mcdataURI>)?([^<]*)", self.parts[INFO].decode())
        return found and found[1]

    @property
    def target(self):
        return re.search('uri="(.*?)"', self.parts["application/resource-lists+xml"].decode())[1]

    @property
    def text(self):
        return self.parts[PAYLOAD][6:].decode()

    @property
    def message_id(self):
        return UUID(bytes=self.parts[SIGNALLING][22:38])


class Peer:
    """`policy` gives the status for a request, with headers and a body if wanted, or None."""

    def __init__(self, world, port, iwf_port, status):
        self.world, self.iwf_port = world, iwf_port
        self.requests = []
        self.policy = lambda _request: status
        self.responses = {}
        self._serial = itertools.count()
        self._socket = world.network.bind(("127.0.0.1", port), self._receive)

    def _receive(self, data, source):
        message = Sip(data, source)
        if data.startswith(b"SIP/2.0"):
            self.responses[re.search("branch=([^;]*)", message["Via"])[1]] = message
            return
        if all(earlier["Via"] != message["Via"] for earlier in self.requests):
            self.requests.append(message)
        if answer := self.policy(message):
            self.answer(message, *(answer if isinstance(answer, tuple) else [answer]))

    def answer(self, request, status, headers=(), body=b""):
        copied = [f"{name}: {request[name]}" for name in ("Via", "From", "Call-ID", "CSeq")]
        lines = [f"SIP/2.0 {status} X", *copied, f"To: {request['To']};tag=t", *headers]
        head = "\r\n".join([*lines, f"Content-Length: {len(body)}", "", ""])
        self._socket.send(head.encode() + body, request.source)

    def send(self, uri, sender, content_type, body, *headers, node=0, call_id=None, wait=0.5):
        """Returns a function that gives the response so far."""
        serial, port = next(self._serial), self._socket.address[1]
        lines = [
            f"MESSAGE {uri} SIP/2.0",
            f"Via: SIP/2.0/UDP 127.0.0.1:{port};branch=z9hG4bK{serial}",
            *headers,
            "Max-Forwards: 70",
            f"From: <{sender}>;tag=f",
            f"To: <{uri}>",
            f"Call-ID: {call_id or f'call-{port}-{serial}'}",
            "CSeq: 1 MESSAGE",
            f"P-Asserted-Identity: <{sender}>",
            f"Content-Type: {content_type}",
            f"Content-Length: {len(body)}",
        ]
        self.last = "\r\n".join([*lines, "", ""]).encode() + body
        self.again(node, wait)
        return lambda: self.responses.get(f"z9hG4bK{serial}")

    def again(self, node=0, wait=0.5):
        self._socket.send(self.last, ("127.0.0.1", self.iwf_port + 100 * node))
        self.world.clock.advance(wait)


@cache
def _lab():
    with tempfile.TemporaryDirectory() as directory:
        path = write_example(directory)
        return load_mapping(path), Document(path, 1).data


class Shared:
    def __init__(self, world, number):
        mapper, data = _lab()
        data = dict(data)
        for table, values in world.settings.items():
            data[table] = data.get(table, {}) | values
        for table, port in (("gsmr", 5060), ("frmcs", 5062)):
            data[table] = data[table] | {"listen": [f"udp:127.0.0.1:{port + 100 * number}"]}
        settings = Settings.model_validate(data)
        self.alive = True
        self._clock = world.clock
        self.store = MemoryStore(self, shares=world.store)
        self.transports, endpoints = [], []
        for side in (settings.gsmr, settings.frmcs):
            transport = DatagramTransport(world.network, side)
            peers = Peers(side.peer_lists(), side.allow)
            endpoints.append(Endpoint(self, transport, peers, settings.sip, "iwf", world.rng))
            self.transports.append(transport)
        config = MessagingConfig(mapper, settings.gsmr, settings.frmcs, settings.messages)
        self.messaging = Messaging(*endpoints, self.store, config, world.records.append)
        handlers = self.messaging.from_gsmr, self.messaging.from_frmcs
        for transport, endpoint, handler in zip(self.transports, endpoints, handlers, strict=True):
            transport.start(Receiver(endpoint, {"MESSAGE": handler}).receive)

    def now(self):
        return self._clock.now()

    def wall(self):
        return self._clock.wall()

    def call_later(self, delay, callback):
        return self._clock.call_later(delay, lambda: self.alive and callback())

    def kill(self):
        self.alive = False
        for transport in self.transports:
            transport.close()


class World:
    def __init__(self, message_format="cpim", sms=None, **settings):
        gsmr = {"message_format": message_format, "sms": sms or {}} | settings.pop("gsmr", {})
        self.settings = {"gsmr": gsmr, **settings}
        self.clock = VirtualClock(0x6955B900)  # 2026-01-01 00:00:00 UTC
        self.network = VirtualNetwork(self.clock)
        self.rng = random.Random(1)
        self.store = MemoryStore(self.clock)
        self.records = []
        self.nodes = [Shared(self, 0), Shared(self, 1)]
        self.gateway = Peer(self, 5072, 5060, 200)
        self.server = Peer(self, 5082, 5062, 202)

    def restart(self):
        self.nodes[0].kill()
        self.nodes[0] = Shared(self, 0)

    # From GSM-R

    def im(self, body=b"Hi", content_type="text/plain", *headers, to=DESK_IN_GSMR, **more):
        return self.gateway.send(
            to, more.pop("sender", MOBILE), content_type, body, *headers, **more
        )

    def cpim(self, text="Hi", wanted="", message_id="m1", **more):
        lines = [
            f"From: Driver <{MOBILE}>",
            f"To: <{DESK_IN_GSMR}>",
            "NS: imdn <urn:ietf:params:imdn>",
            f"imdn.Message-ID: {message_id}",
            "DateTime: 2026-01-01T01:00:07+01:00",
            *([f"imdn.Disposition-Notification: {wanted}"] if wanted else []),
            "",
            "Content-Type: text/plain; charset=utf-8",
            "",
            text,
        ]
        return self.im("\r\n".join(lines).encode(), "message/cpim", **more)

    def imdn(self, message, kind="delivery", status="delivered", **more):
        message_id = re.search(rb"imdn.Message-ID: (\S+)", message.body)[1].decode()
        body = (
            "NS: imdn <urn:ietf:params:imdn>\r\nimdn.Message-ID: r1\r\n\r\n"
            "Content-Type: message/imdn+xml\r\nContent-Disposition: notification\r\n\r\n"
            f'<imdn xmlns="urn:ietf:params:xml:ns:imdn"><message-id>{message_id}</message-id>'
            f"<datetime>2026-01-01T00:00:00Z</datetime><{kind}-notification><status><{status}/>"
            f"</status></{kind}-notification></imdn>"
        )
        return self.im(body.encode(), "message/cpim", **more)

    def sms(self, hex_, *headers, **more):
        return self.im(bytes.fromhex(hex_), SMS, *headers, **more)

    def acknowledge_sms(self, answer=lambda _request: "03", node=0):
        """From now on each RP-DATA gets 202, and then the RP message that `answer` begins."""

        def policy(request):
            if request.body[0] < 2 and (kind := answer(request)):
                body = kind[:2] + request.body[1:2].hex() + kind[2:]
                header = f"In-Reply-To: {request['Call-ID']}"
                self.clock.call_later(0.01, lambda: self.sms(body, header, node=node, wait=0))
            return 202

        self.gateway.policy = policy

    # From FRMCS

    def mcdata(self, params, *binary, headers=(), **more):
        info = f'<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>{params}'
        parts = [(INFO, f"{info}</mcdata-Params></mcdatainfo>".encode())]
        parts += zip((SIGNALLING, PAYLOAD), binary, strict=False)
        body = b"".join(
            f"--=_frontier\r\nContent-Type: {kind}\r\n\r\n".encode() + data + b"\r\n"
            for kind, data in parts
        )
        return self.server.send(
            "sip:participating@iwf.rail.example",
            "sip:sds@mcx.rail.example",
            'multipart/mixed;boundary="=_frontier"',
            body + b"--=_frontier--\r\n",
            *headers,
            **more,
        )

    def sds(self, text="Hi", options="", *, to=MOBILE_IN_FRMCS, sender=DESK, extra="", **more):
        params = "<request-type>one-to-one-sds</request-type>"
        params += uri("mcdata-request-uri", to) + uri("mcdata-calling-user-id", sender) + extra
        data = text.encode()
        payload = more.pop(
            "payload", b"\x03\x01\x78" + (len(data) + 1).to_bytes(2) + b"\x01" + data
        )
        ids = CONVERSATION.hex + more.pop("message", MESSAGE).hex
        return self.mcdata(params, bytes.fromhex(f"01 006955b900 {ids} {options}"), payload, **more)

    def notify(self, message, status=2, **more):
        params = uri("mcdata-request-uri", MOBILE_IN_FRMCS) + uri("mcdata-calling-user-id", DESK)
        notification = bytes([5, status]) + message.parts[SIGNALLING][1:38]
        return self.mcdata(params, notification, **more)


def uri(name, value):
    return f'<{name} type="Normal"><mcdataURI>{value}</mcdataURI></{name}>'


def ucs2_part(text, position, total, *, reference=7, first=0x41, mr=None):
    """RP-DATA with one part of an SMS-SUBMIT to +4318820001, by TS 23.040 9.2.2.2."""
    units = text if isinstance(text, bytes) else text.encode("utf-16-be")
    data = bytes([5, 0, 3, reference, total, position]) + units
    head = bytes([first, (mr or position) % 256]) + bytes.fromhex("0a 91 3481280010 00 08")
    tpdu = head + bytes([len(data)]) + data
    return (bytes([0, position]) + bytes.fromhex("00 03913421") + bytes([len(tpdu)]) + tpdu).hex()


def delivered(text, header, age=0, origin="04913411"):
    """RP-DATA with an SMS-DELIVER, stamped `age` seconds before the world began.

    A string is sent in UCS-2, and bytes are septets.
    """
    stamp = datetime.fromtimestamp(0x6955B900 - age, UTC).strftime("%y%m%d%H%M%S00")
    stamp = "".join(low + high for high, low in zip(stamp[::2], stamp[1::2], strict=True))
    header = bytes.fromhex(header)
    data = bytes([len(header)]) + header
    if isinstance(text, str):
        coding, data = 8, data + text.encode("utf-16-be")
        length = len(data)
    else:
        coding, start = 0, -(-8 * len(data) // 7)
        bits = int.from_bytes(data, "little") + sum(c << 7 * n for n, c in enumerate(text, start))
        length = start + len(text)
        data = bits.to_bytes(-(-7 * length // 8), "little")
    tpdu = bytes.fromhex(f"44 {origin} 00 {coding:02x} {stamp} {length:02x}") + data
    return f"0101 03913421 00 {len(tpdu):02x} {tpdu.hex()}"


def stamped(text, position, total, age=0, **more):
    return delivered(text, f"0003 09 {total:02x} {position:02x}", age, **more)
