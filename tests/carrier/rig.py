"""A real server between the simulated FRMCS and an MGCF whose every packet the test writes."""

import audioop
import contextlib
import socket
import time
from types import SimpleNamespace

from iwf.base.side import Side
from iwf.lab.process import free_ports
from iwf.lab.speech import speech_seconds, synthetic
from iwf.sip.transport import Hop
from tests.example_numbers import LEADING_DRIVER, REC_AREA
from tests.media.rig import HOST, rtp, sdp
from tests.server.rig import networks, serving, until
from tests.sip.script import Peer, Text

WORDS = synthetic(1.0)
CONTROLLER = "sip:04371234501@iwf.rail.example;user=gsmr"
TRAIN = f"sip:{LEADING_DRIVER}@ims.rail.example;user=gsmr"
DRIVER = "sip:+4317700001@mgcf.rail.example;user=phone"


class Mgcf(Peer):
    def __init__(self, iwf):
        settings = iwf.config.settings.gsmr
        own, theirs = Hop.parse(settings.mgcf[0]), Hop.parse(settings.listen[0])
        self.udp = socket.socket(type=socket.SOCK_DGRAM)
        self.udp.bind(own[1:])
        self.udp.settimeout(20)
        self._iwf, self._seen = theirs[1:], set()
        self._gcrep = iwf.config.mapper.networks[0].gcrep_number
        network = SimpleNamespace(bind=lambda *_: None)
        super().__init__(SimpleNamespace(network=network, transport="udp"), *own[1:])

    def send(self, data):
        self.udp.sendto(data, self._iwf)

    def _read(self):
        data = self.udp.recv(65535)
        if data not in self._seen:  # else it is a retransmission
            self._seen.add(data)
            self.inbox.append(Text(data))

    def next(self, kind, method="", call_id=None):
        """The first message of that kind that has not been taken. Others stay for later."""
        while True:
            for message in self.inbox:
                ours = call_id in (None, message["Call-ID"])
                if message.kind == kind and message["CSeq"].endswith(method) and ours:
                    self.inbox.remove(message)
                    if message["Call-ID"] == self.call_id and kind in range(101, 300):
                        self.remote = message["To"]
                    return message
            try:
                self._read()
            except TimeoutError:
                raise AssertionError(f"no {kind} {method} came, only {self.inbox}") from None

    def quiet(self, seconds):
        """The kinds of all that has come, and has not been taken, by the end of that time."""
        time.sleep(seconds)
        self.udp.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            while True:
                self._read()
        self.udp.settimeout(20)
        return [message.kind for message in self.inbox if message.kind != 100]

    def invite(self, *headers, sdp, level=3):
        self.begin()
        self.local = f"<{DRIVER}>;tag=peer"
        return self.request(
            "INVITE", f"Resource-Priority: q735.{level}", *headers, sdp=sdp, uri=TRAIN
        )

    def raise_rec(self, *headers, sdp):
        self.begin()
        self.local = f"<sip:{REC_AREA}@mgcf.rail.example;user=gsmr>;tag=peer"
        own = ("Resource-Priority: q735.0", f"P-Asserted-Identity: <{DRIVER}>")
        return self.request("INVITE", *own, *headers, sdp=sdp, uri=f"tel:{self._gcrep}")

    def connect(self, *headers, sdp, level=3):
        """Calls the train, and returns the 200."""
        self.invite(*headers, sdp=sdp, level=level)
        self.ack(ok := self.next(200, "INVITE", self.call_id))
        self.inbox = [message for message in self.inbox if message.kind not in (100, 180)]
        return ok

    def info(self, content_type, body, *headers):
        self.cseq += 1
        head = self.request_text("INFO", f"Content-Type: {content_type}", *headers)
        self.send(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())

    def request_text(self, method, *headers):
        lines = [
            f"{method} sip:iwf@{HOST} SIP/2.0",
            f"Via: SIP/2.0/UDP {self.host}:{self.port};branch=z9hG4bK{time.monotonic_ns()}",
            *(f"From: {self.local}", f"To: {self.remote}", f"Call-ID: {self.call_id}"),
            *(f"CSeq: {self.cseq} {method}", *headers, ""),
        ]
        return "\r\n".join(lines)

    def hang_up(self):
        self.request("BYE")
        self.next(200, "BYE")


class Mgw:
    """One A-law stream of a media gateway."""

    def __init__(self):
        self.udp = socket.socket(type=socket.SOCK_DGRAM)
        self.udp.bind((HOST, free_ports(2)[0]))
        self.udp.setblocking(False)
        self._count = 0
        self._heard = b""

    def sdp(self, *lines):
        media = f"audio {self.udp.getsockname()[1]} RTP/AVP 8 101"
        return sdp(media, "a=rtpmap:101 telephone-event/8000", *lines).decode()

    def speak(self, described_in, beside=lambda index, send: None):
        port = int(described_in.body.partition("m=audio ")[2].split()[0])
        began, coded = time.monotonic(), audioop.lin2alaw(WORDS, 2)

        def send(packet):
            self.udp.sendto(packet, (HOST, port))

        for index in range(len(coded) // 160):
            self._count += 1
            send(rtp(8, self._count, 160 * self._count, coded[160 * index : 160 * index + 160]))
            beside(index, send)
            time.sleep(max(0, began + 0.02 * (index + 1) - time.monotonic()))

    @property
    def heard(self):
        with contextlib.suppress(BlockingIOError):
            while packet := self.udp.recv(2048):
                self._heard += audioop.alaw2lin(packet[12:], 2) if packet[1] & 127 == 8 else b""
        return self._heard


def hears(listener):
    """Waits until nearly all of WORDS has arrived."""
    return until(lambda: speech_seconds(listener.heard) >= 0.9 * speech_seconds(WORDS))


class Stage:
    def __init__(self, stack, iwf):
        self.iwf, self._stack = iwf, stack
        self.mgcf = Mgcf(iwf)
        stack.enter_context(self.mgcf.udp)
        self.networks = stack.enter_context(networks(iwf.config, sides=[Side.FRMCS]))
        self.frmcs, self.do = self.networks.lab.frmcs, self.networks.do
        self.frmcs.reply = b""

    def mgw(self):
        self._stack.enter_context((mgw := Mgw()).udp)
        return mgw

    def far(self):
        """The FRMCS end of the latest call from GSM-R."""
        return until(lambda: self.frmcs.incoming and self.frmcs.incoming[-1])

    def call_from_frmcs(self):
        """That end of it, and the INVITE at the MGCF."""
        return self.do(self.frmcs.call, CONTROLLER), self.mgcf.next("INVITE")


@contextlib.contextmanager
def staged(iwf):
    """Whatever the test leaves is released, and no error may have reached the log."""
    with contextlib.ExitStack() as stack:
        yield Stage(stack, iwf)
    for kind, action in (("calls", "release"), ("links", "leave")):
        for call in iwf.get(kind):
            iwf.post(f"{kind}/{call['id']}/{action}")
    assert [
        line for line in iwf.log() if "exception" in line or "None" in line.get("why", "")
    ] == []


@contextlib.contextmanager
def own_stage(folder, **overrides):
    with serving(folder, overrides) as iwf, staged(iwf) as stage:
        yield stage
