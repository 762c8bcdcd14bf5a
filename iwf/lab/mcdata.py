"""A simulated MCData server: the controlling function for one-to-one SDS, and its users."""

from collections import deque
from collections.abc import Callable
from functools import partial
from uuid import UUID

from iwf.lab.frmcs import FrmcsNetwork
from iwf.lab.network import HISTORY
from iwf.lab.secured import guard_station
from iwf.lab.station import IWF, Station
from iwf.lab.text import Received, Sent
from iwf.legs.text import Disposition
from iwf.mcx import short_data
from iwf.mcx.sds_security import Opened
from iwf.mcx.short_data import ONE_TO_ONE, SERVICE_HEADERS, NotificationReceived, Receipt
from iwf.mcx.wire import sds
from iwf.mcx.wire.mcdatainfo import McdataInfo
from iwf.mcx.wire.sds import Notification, Requested, Signalling, Status
from iwf.sip.client_transaction import ignore
from iwf.sip.errors import RequestError
from iwf.sip.message import Response
from iwf.sip.multipart import Content, Part
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.server_transaction import ServerTransaction

_REPORTS = {Disposition.DELIVERED: (Status.DELIVERED, 0.05), Disposition.READ: (Status.READ, 0.15)}


class McdataServer:
    """Its users take every text, and report on it if they are asked to."""

    def __init__(self, station: Station, network: FrmcsNetwork) -> None:
        self.station = station
        self.inbox: deque[Received] = deque(maxlen=HISTORY)
        self.refuse: int | None = None  # the status for every text
        self._network = network
        self._clock = station.site.clock
        self._sent: deque[Sent] = deque(maxlen=HISTORY)
        self._mcptt = station.handlers.get("MESSAGE")  # if both servers share a port
        self.opened: deque[Opened] = deque(maxlen=HISTORY)  # how each message was protected
        if station is not network.station:
            guard_station(station, mcdata=True)
        station.handlers["MESSAGE"] = self._message

    # Towards the IWF

    def send(
        self, to: str, text: str | bytes, sender: str | None = None, *, alias: str | None = None
    ) -> Sent:
        """Asks for both reports. Bytes are sent as a binary payload."""
        sender = sender or self._network.cast.frmcs_users[0]
        ids = [UUID(int=self.station.endpoint.rng.getrandbits(128), version=4) for _ in range(2)]
        wanted = Requested.DELIVERY | Requested.READ
        signalling = Signalling(int(self._clock.wall()), ids[0], ids[1], wanted)
        if isinstance(text, str):
            payload = sds.write_text(text)
        else:
            payload = b"\x03\x01\x78" + (len(text) + 1).to_bytes(2) + b"\x02" + text
        psi = self._network.psi.sds
        info = McdataInfo(ONE_TO_ONE, to, sender, controller_psi=psi, functional_alias=alias)
        self._sent.append(sent := Sent([signalling.message]))
        secured, parts = self._network.secured, [Part(sds.PAYLOAD_TYPE, payload)]
        parts = secured.protect_text(payload, sender, to) if secured else parts
        self.request(info, signalling, parts, lambda r: sent.statuses.append(r.status))
        return sent

    def _notify(self, receipt: Receipt, status: Status) -> None:
        ids = UUID(receipt.conversation), UUID(receipt.message)
        info = McdataInfo(request_uri=receipt.sender, calling_user_id=receipt.recipient)
        self.request(info, Notification(status, int(self._clock.wall()), *ids), [], ignore)

    def request(
        self,
        info: McdataInfo,
        binary: Signalling | Notification | bytes,
        more: list[Part],
        done: Callable[[Response], None],
    ) -> None:
        psi = self._network.psi
        parts = [info.part(), Part(sds.SIGNALLING_TYPE, bytes(binary)), *more]
        content = Content([*SERVICE_HEADERS, ("P-Asserted-Identity", f"<{psi.sds}>")], parts)
        envelope, endpoint = Envelope(IWF, psi.own, psi.sds), self.station.endpoint
        OutgoingRequest(endpoint, "MESSAGE", envelope, content, done)

    # From the IWF

    def _message(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        if self._mcptt and not short_data.is_mcdata(request):
            self._mcptt(transaction)
            return
        opened = None
        if secured := self._network.secured:
            self.opened.append(
                opened := secured.open_text(request, *short_data.parties_of(request))
            )
        received = short_data.read(request, opened)
        if isinstance(received, NotificationReceived):
            sent = next((sent for sent in self._sent if received.message in sent.names), None)
            if sent is None or received.disposition is None:
                raise RequestError(403, "216 no such message")
            sent.reports.append(received.disposition)
            transaction.reply(202)
            return
        text = received.text
        if self.refuse:
            raise RequestError(self.refuse, "100 the server refuses texts")
        if text.to_alias:
            holder = self._network.holder_of(text.recipient)
            if holder is None:
                raise RequestError(403, "145 unable to determine called party")
            transaction.reply(300, Content(parts=[McdataInfo(request_uri=holder).part()]))
            return
        self.inbox.append(Received(text.sender.address, text.recipient, text.body, request))
        transaction.reply(202)
        for fate, (status, delay) in _REPORTS.items():
            if fate in text.wanted:
                self._clock.call_later(delay, partial(self._notify, received.receipt, status))
