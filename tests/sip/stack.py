"""Our stack with a stand-in for media and a listener that keeps what it hears."""

import random

from iwf.sip.endpoint import Endpoint
from iwf.sip.errors import RequestError
from iwf.sip.incoming import IncomingSession
from iwf.sip.multipart import NO_CONTENT
from iwf.sip.outgoing import OutgoingSession
from iwf.sip.peers import Peers
from iwf.sip.receiver import Receiver
from iwf.sip.requests import Envelope
from iwf.sip.session import Profile
from iwf.sip.settings import SideSettings, SipSettings
from iwf.sip.transport import Hop

_NOT_TABLES = ("_clock", "_t1", "_alarm")


class Side(SideSettings):
    far: list[str]

    def peer_lists(self):
        return {"far": [Hop.parse(text) for text in self.far]}


class Media:
    """Accepts any SDP without the word "unacceptable", and insists on offer/answer order."""

    def __init__(self):
        self.version = 0
        self.remote = []
        self.open = None
        self.rollbacks = 0

    def _sdp(self, role):
        self.version += 1
        return f"v=0\r\no=iwf 1 {self.version} IN IP4 127.0.0.1\r\ns={role}\r\n".encode()

    def _take(self, sdp):
        if b"unacceptable" in sdp:
            raise RequestError(488, "no common codec", warn_code=305)
        self.remote.append(sdp)

    def create_offer(self):
        assert self.open is None
        self.open = "ours"
        return self._sdp("offer")

    def receive_answer(self, sdp):
        assert self.open != "theirs"  # each fork may answer the same offer
        self._take(sdp)
        self.open = None

    def receive_offer(self, sdp):
        assert self.open is None
        self._take(sdp)
        self.open = "theirs"

    def create_answer(self):
        assert self.open == "theirs"
        self.open = None
        return self._sdp("answer")

    def rollback(self):
        self.open = None
        self.rollbacks += 1

    def save(self):
        return self.open, self.remote[-1:]

    def load(self, saved):
        self.open = saved[0]
        self.remote += saved[1]


class Call:
    def __init__(self):
        self.media = Media()
        self.session = None
        self.events = []
        self.cause = None

    def on_provisional(self, response, early_media):
        self.events.append(f"{response.status} with media" if early_media else str(response.status))

    def on_answered(self, response):
        self.events.append("answered")

    def on_modified(self, request):
        self.events.append("modified")

    def on_info(self, request):
        self.events.append("info")

    def on_changed(self):
        """A test that wants to know replaces this."""

    def in_doubt(self):
        return False

    def on_ended(self, cause):
        assert self.cause is None
        self.events.append("ended")
        self.cause = cause


class Stack:
    """`transport` makes the transport from the side's settings and its peers."""

    def __init__(self, clock, transport, listen, far, *, sip=None, seed=1, **side):
        self.prefer_100rel = side.pop("prefer_100rel", False)
        self.side = Side(listen=listen, far=far, **side)
        self.settings = SipSettings(**(sip or {}))
        self.peers = Peers(self.side.peer_lists(), self.side.allow)
        self.transport = transport(self)
        rng = random.Random(seed)
        self.endpoint = Endpoint(clock, self.transport, self.peers, self.settings, "iwf", rng)
        self.endpoint.use_digest(self.side.digest)
        self.handlers = {"INVITE": self._invited}
        self.receive = Receiver(self.endpoint, self.handlers).receive
        self.calls = []
        self.on_call = lambda call: None

    @property
    def profile(self):
        return Profile(self.side, prefer_100rel=self.prefer_100rel)

    @property
    def call(self):
        return self.calls[-1]

    def _invited(self, transaction):
        call = Call()
        call.session = IncomingSession(self.endpoint, transaction, self.profile, call.media, call)
        self.calls.append(call)
        self.on_call(call)

    def dial(self, content=NO_CONTENT, require=()):
        call = Call()
        envelope = Envelope("far", "sip:bob@far.example", "sip:alice@iwf.example")
        call.session = OutgoingSession(
            self.endpoint, self.profile, call.media, call, envelope, content, require
        )
        self.calls.append(call)
        return call

    def leftovers(self):
        endpoint = self.endpoint
        tables = {
            "client transactions": endpoint.client_transactions,
            "dialogs": endpoint.dialogs,
            **{n: v for n, v in vars(endpoint.transactions).items() if n not in _NOT_TABLES},
        }
        return {name: table for name, table in tables.items() if table}
