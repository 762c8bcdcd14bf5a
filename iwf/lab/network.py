"""What the two simulated networks have in common."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

from iwf.lab.call import LabCall
from iwf.lab.station import Station
from iwf.media.agreement import Keys, MasterKey
from iwf.sip.errors import RequestError
from iwf.sip.message import Header
from iwf.sip.multipart import Content
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Profile

HISTORY = 200  # calls that are kept for a look afterwards; a network may run for days
_RING_TIME = 0.1


def challenge() -> RequestError:
    header = ("Proxy-Authenticate", 'Digest realm="lab.example", nonce="0"')
    return RequestError(407, "credentials are wanted", headers=[header])


class SimulatedNetwork(ABC):
    """Unless `on_call` is replaced, its users answer every call and then say `reply`."""

    def __init__(self, station: Station) -> None:
        self.station = station
        self.clock = station.site.clock
        self.codecs = station.site.config.codecs
        keys = self.codecs.provisioned
        if keys and isinstance(keys.receive, MasterKey):  # the peer holds the same two, swapped
            self.codecs = replace(self.codecs, provisioned=Keys(keys.receive, keys.send))
        self.cast = station.site.cast
        self.domains = station.site.config.settings.domains
        self.mapper = station.site.config.mapper
        self.incoming: deque[LabCall] = deque(maxlen=HISTORY)  # private calls from the IWF
        self.on_call: Callable[[LabCall], None] = self.pick_up
        self.reply = b""  # 8 kHz PCM
        self.reply_after = 2.5
        # What SIP does not show, such as digits, and whether it came from the IWF.
        self.on_trace: Callable[[str, bool], None] = lambda text, inbound: None
        self._calls: list[LabCall] = []
        station.handlers["INVITE"] = self._invited

    @abstractmethod
    def _invited(self, transaction: ServerTransaction) -> None: ...

    @abstractmethod
    def _answer_content(self, call: LabCall) -> Content: ...

    def new_call(self, profile: Profile, floor: str | None = None) -> LabCall:
        self._calls = self.calls
        self._calls.append(call := LabCall(self.station, self.codecs, profile, floor))
        return call

    @property
    def calls(self) -> list[LabCall]:
        """All that are not over."""
        return [call for call in self._calls if not call.over]

    def hang_up(self) -> None:
        for call in self._calls:
            if not call.over:
                call.hang_up()

    def _offer_to_user(self, transaction: ServerTransaction, profile: Profile) -> None:
        call = self.new_call(profile)
        call.take(transaction)
        self.incoming.append(call)
        self.on_call(call)

    def pick_up(
        self, call: LabCall, after: float | None = None, headers: Sequence[Header] = ()
    ) -> None:
        def answer() -> None:
            content = self._answer_content(call)
            call.answer(Content([*content.headers, *headers], content.parts))
            self.speak_later(lambda speech: call.terminal.say(speech) if call.up else None)

        call.ring()
        self.clock.call_later(after or _RING_TIME, answer)

    def speak_later(self, say: Callable[[bytes], None]) -> None:
        if reply := self.reply:
            self.clock.call_later(self.reply_after, lambda: say(reply))
