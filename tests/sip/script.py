"""A peer that writes and reads SIP as plain text, with none of our stack's code."""

import itertools
import re

from iwf.base.clock import VirtualClock
from iwf.base.net import VirtualNetwork
from iwf.sip.memory import DatagramTransport
from tests.sip.stack import Stack

IWF = ("192.0.2.1", 5060)
OFFER = "v=0\r\no=peer 1 1 IN IP4 192.0.2.10\r\ns=offer\r\n"
ANSWER = "v=0\r\no=peer 1 1 IN IP4 192.0.2.10\r\ns=answer\r\n"
UNACCEPTABLE = "v=0\r\ns=unacceptable\r\n"
_numbers = itertools.count(1)


class Text:
    """One message from the stack."""

    def __init__(self, data, time=0.0):
        self.data, self.time = data, time
        head, _, body = data.partition(b"\r\n\r\n")
        self.body = body.decode("latin-1")
        self.line, *lines = head.decode().split("\r\n")
        self.headers = [tuple(line.split(": ", 1)) for line in lines]
        assert int(self["Content-Length"]) == len(body)
        first, second, _ = self.line.split(" ", 2)
        self.uri = second
        self.kind = int(second) if first == "SIP/2.0" else first

    def all(self, name):
        return [value for key, value in self.headers if key == name]

    def __getitem__(self, name):
        return next(iter(self.all(name)), None)

    @property
    def cseq(self):
        return int(self["CSeq"].split()[0])

    def __repr__(self):
        return f"<{self.line} / {self['CSeq']}>"


def wire(line, headers, sdp=""):
    kind = ["Content-Type: application/sdp"] if sdp else []
    return "\r\n".join([line, *headers, *kind, f"Content-Length: {len(sdp)}", "", sdp]).encode()


def response_to(request, status, *headers, tag="peer", sdp=""):
    to = request["To"] if ";tag=" in request["To"] or not tag else f"{request['To']};tag={tag}"
    copied = [f"{n}: {v}" for n, v in request.headers if n in ("Via", "From", "Call-ID", "CSeq")]
    return wire(f"SIP/2.0 {status} Phrase", [*copied, f"To: {to}", *headers], sdp)


class Peer:
    def __init__(self, bench, host, port=5060):
        self.bench, self.host, self.port = bench, host, port
        self.inbox = []
        self.socket = bench.network.bind((host, port), self._received)
        self.contact = f"Contact: <sip:peer@{host}:{port}>"
        self.transport = bench.transport.upper()
        self.begin()

    def _received(self, data, source):
        self.inbox.append(Text(data, self.bench.clock.now()))

    def begin(self):
        """Forgets its dialog."""
        self.call_id = f"{next(_numbers)}@peer.example"
        self.local = "<sip:alice@peer.example>;tag=peer"
        self.remote = "<sip:bob@iwf.example>"
        self.cseq = 100

    def send(self, data):
        self.socket.send(data.encode() if isinstance(data, str) else data, self.bench.address)
        self.bench.wait(0)

    def take(self):
        taken, self.inbox = self.inbox, []
        return taken

    def expect(self, *kinds):
        """Exactly these have arrived since the last look. Returns the last."""
        self.bench.wait(0)
        taken = self.take()
        assert [message.kind for message in taken] == list(kinds)
        for message in taken:
            if message["Call-ID"] == self.call_id and message.kind in range(101, 300):
                self.remote = message["To"]
        return taken[-1] if taken else None

    def times(self, kind):
        return [round(message.time, 3) for message in self.take() if message.kind == kind]

    def request(self, method, *headers, sdp="", cseq=None, branch=None, to=None, uri=None):
        """Sends a request, and returns its bytes."""
        self.cseq += cseq is None
        branch = branch or f"z9hG4bK{next(_numbers)}"
        lines = [
            f"Via: SIP/2.0/{self.transport} {self.host}:{self.port};branch={branch}",
            f"From: {self.local}",
            f"To: {to or self.remote}",
            f"Call-ID: {self.call_id}",
            f"CSeq: {cseq or self.cseq} {method}",
            *headers,
        ]
        for default in ("Max-Forwards: 70", *[self.contact] * (method in ("INVITE", "UPDATE"))):
            if not any(line.startswith(default.split()[0]) for line in headers):
                lines.append(default)
        self.send(data := wire(f"{method} {uri or 'sip:bob@iwf.example'} SIP/2.0", lines, sdp))
        return data

    def ack(self, response, sdp=""):
        branch = _branch(response) if response.kind >= 300 else None
        self.request("ACK", sdp=sdp, cseq=response.cseq, branch=branch, to=response["To"])

    def cancel(self, invite, *headers):
        invite = Text(invite)
        self.request("CANCEL", *headers, cseq=invite.cseq, branch=_branch(invite), to=invite["To"])

    def prack(self, response, sdp=""):
        self.request("PRACK", f"RAck: {response['RSeq']} {response['CSeq']}", sdp=sdp)

    def respond(self, request, status, *headers, tag="peer", sdp=""):
        if request.kind in ("INVITE", "UPDATE") and 100 < status < 300:
            if not any(header.startswith("Contact") for header in headers):
                headers += (self.contact,)
            if ";tag=" not in request["To"]:
                self.call_id, self.remote = request["Call-ID"], request["From"]
                self.local = f"{request['To']};tag={tag}"
        self.send(data := response_to(request, status, *headers, tag=tag, sdp=sdp))
        return data


def _branch(message):
    return re.search(r"branch=([^;]+)", message["Via"])[1]


class Bench:
    """The stack and a scripted peer, on a network without delay."""

    def __init__(self, transport="udp", far=("192.0.2.10:5060",), **settings):
        self.clock = VirtualClock()
        self.network = VirtualNetwork(self.clock)
        self.network.delays = lambda *_: [0]
        self.transport = transport
        self._far, self._settings = [f"{transport}:{peer}" for peer in far], settings
        self.start(IWF)
        self.peer = Peer(self, "192.0.2.10")

    def start(self, address, seed=1):
        self.address = address
        self.iwf = Stack(
            self.clock,
            lambda stack: DatagramTransport(self.network, stack.side),
            [f"{self.transport}:{address[0]}:{address[1]}"],
            self._far,
            seed=seed,
            **self._settings,
        )
        self.iwf.transport.start(self.iwf.receive)

    def wait(self, seconds):
        self.clock.advance(seconds)

    def ringing(self, *headers, sdp=OFFER):
        """The peer has called, and has had 100."""
        self.invite = self.peer.request("INVITE", *headers, sdp=sdp)
        self.peer.expect(100)
        return self.iwf.call

    def incoming(self, *headers):
        call = self.ringing(*headers)
        call.session.accept()
        self.ok = self.peer.expect(200)
        self.peer.ack(self.ok)
        return call

    def outgoing(self, *headers):
        call = self.iwf.dial()
        self.invite = self.peer.expect("INVITE")
        self.peer.respond(self.invite, 200, *headers, sdp=ANSWER)
        self.peer.expect("ACK")
        call.events.clear()
        return call

    def assert_nothing_left(self):
        self.wait(200)
        assert self.iwf.leftovers() == {}
        assert self.clock.pending == 0
