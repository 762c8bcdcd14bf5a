"""A simulated IP-SM-GW, with the service centre and the mobiles behind it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from iwf.gsmr.text import alphabet, cpim, imdn, instant_message, plain_text, rp, tpdu
from iwf.gsmr.text.cpim import Cpim
from iwf.gsmr.text.imdn import Imdn
from iwf.gsmr.text.sms_incoming import disposition_of
from iwf.gsmr.text.tpdu import Concatenation, Deliver, Number, StatusReport, Submit, UserData
from iwf.lab.network import HISTORY
from iwf.lab.station import IWF, Station
from iwf.lab.text import Received, Sent
from iwf.legs.text import Disposition
from iwf.mapping.address import number_uri
from iwf.sip.errors import RequestError
from iwf.sip.message import Header, Request
from iwf.sip.multipart import Content, Part
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.server_transaction import ServerTransaction

_REPORT_AFTER = {Disposition.DELIVERED: 0.05, Disposition.READ: 0.15}


@dataclass
class _Unfinished:
    key: tuple[object, ...]
    parts: dict[int, Deliver | Submit] = field(default_factory=dict)


class IpSmGw:
    """Its mobiles take every text, and report on it if they are asked to."""

    def __init__(self, station: Station, domain: str | None = None) -> None:
        """`domain` is that of a border's mobiles."""
        self.station = station
        self.inbox: deque[Received] = deque(maxlen=HISTORY)
        self.refuse: int | None = None  # the status for every text
        self._clock = station.site.clock
        self._cast = station.site.cast
        self._domains = station.site.config.settings.domains
        self._domain = domain or self._domains.gsmr
        self._sent: deque[Sent] = deque(maxlen=HISTORY)
        self._unfinished: deque[_Unfinished] = deque(maxlen=HISTORY)
        self._reference = station.endpoint.rng.randrange(256)
        station.handlers["MESSAGE"] = self._message

    @property
    def _centre(self) -> Number:
        return Number.of(self._cast.service_centre)

    # Towards the IWF

    def send(
        self,
        to: str,
        text: str,
        sender: str | None = None,
        *,
        format_: str = "cpim",
        headers: Sequence[Header] = (),
    ) -> Sent:
        """Addresses are numbers. It asks for every report that the format has."""
        sender = sender or self._cast.gsmr_users[0]
        uri, own = number_uri(to, self._domains.ims), number_uri(sender, self._domain)
        names: list[object] = []
        if format_ == "sms":
            bodies = self._submissions(to, text, names)
        elif format_ == "cpim":
            names.append(message_id := self.station.endpoint.new_id())
            now, wanted = cpim.write_time(self._clock.wall()), tuple(imdn.REQUESTS.values())
            bodies = [Cpim(own, uri, plain_text.write(text), now, message_id, wanted).part()]
        else:
            bodies = [plain_text.write(text)]
        self._sent.append(sent := Sent(names, len(bodies)))
        for body in reversed(bodies):  # no order is promised
            self._request(uri, own, Content(headers, [body]), sent)
        return sent

    def _submissions(self, to: str, text: str, names: list[object]) -> list[Part]:
        coding, parts = alphabet.split(text)
        bodies, whole = [], self._reference
        for position, units in enumerate(parts, 1):
            self._reference = reference = (self._reference + 1) % 256
            names.append(reference)
            place = Concatenation(whole, len(parts), position) if len(parts) > 1 else None
            last = position == len(parts)
            submit = Submit(reference, Number.of(to), UserData(coding, units, place), last)
            bodies.append(_sms(rp.Data(False, reference, self._centre, bytes(submit))))
        return bodies

    def _request(self, uri: str, own: str, content: Content, sent: Sent | None = None) -> None:
        content = Content([("P-Asserted-Identity", f"<{own}>"), *content.headers], content.parts)
        statuses = sent.statuses if sent else []
        envelope, endpoint = Envelope(IWF, uri, own), self.station.endpoint
        OutgoingRequest(endpoint, "MESSAGE", envelope, content, lambda r: statuses.append(r.status))

    def _reply(self, request: Request, body: Part, delay: float, *headers: Header) -> None:
        content = Content(headers, [body])
        self._clock.call_later(delay, lambda: self._request(_sender(request), request.uri, content))

    # From the IWF

    def _message(self, transaction: ServerTransaction) -> None:
        request = transaction.request
        body = instant_message.body_of(request)
        if body.media_type == rp.CONTENT_TYPE:
            self._relayed(transaction, rp.parse(body.data))
            return
        received = instant_message.read(request, body, self._clock.wall())
        if isinstance(received, Imdn):
            self._reported(received.message_id, received.disposition)
        else:
            self._admit()
            self._deliver(request, received.text.body)
            for fate, delay in _REPORT_AFTER.items():
                if (receipt := received.receipt) and fate in received.text.wanted:
                    report = Imdn(receipt.message_id, receipt.date_time, fate).part()
                    name = self.station.endpoint.new_id()
                    wrapper = Cpim(request.uri, _sender(request), report, message_id=name)
                    self._reply(request, wrapper.part(), delay)
        transaction.reply(200)

    def _relayed(self, transaction: ServerTransaction, relay: rp.Data | rp.Answer) -> None:
        if isinstance(relay, rp.Answer):
            transaction.reply(200)
            return
        request, now = transaction.request, self._clock.wall()
        pdu = tpdu.parse(relay.tpdu, to_mobile=relay.to_mobile)
        if isinstance(pdu, StatusReport):
            self._reported(pdu.reference, disposition_of(pdu))
        else:
            self._admit()
            self._collect(request, pdu)
        transaction.reply(202 if isinstance(pdu, Submit) else 200)
        ack = rp.Answer(not relay.to_mobile, relay.reference, None, tpdu.positive_report(pdu, now))
        self._reply(request, _sms(ack), 0, ("In-Reply-To", request.call_id))
        if isinstance(pdu, Submit) and pdu.status_request:
            stamp = tpdu.write_time(now)
            report = StatusReport(pdu.reference, pdu.destination, stamp, stamp, tpdu.RECEIVED)
            body = _sms(rp.Data(True, pdu.reference, self._centre, bytes(report)))
            self._reply(request, body, _REPORT_AFTER[Disposition.DELIVERED])

    def _collect(self, request: Request, pdu: Deliver | Submit) -> None:
        reference, total, position = pdu.data.concatenation or (None, 1, 1)
        key = _sender(request), request.uri, reference, total
        unfinished = next((u for u in self._unfinished if u.key == key), None)
        if unfinished is None:
            self._unfinished.append(unfinished := _Unfinished(key))
        unfinished.parts[position] = pdu
        if len(unfinished.parts) == total:
            self._unfinished.remove(unfinished)
            data = [part.data for _, part in sorted(unfinished.parts.items())]
            self._deliver(request, tpdu.text_of(data))

    def _admit(self) -> None:
        if self.refuse:
            raise RequestError(self.refuse, "the gateway refuses texts")

    def _deliver(self, request: Request, text: str) -> None:
        self.inbox.append(Received(_sender(request), request.uri, text, request))

    def _reported(self, name: object, fate: Disposition | None) -> None:
        sent = next((sent for sent in reversed(self._sent) if name in sent.names), None)
        if sent and fate:
            sent.reports.append(fate)


def _sender(request: Request) -> str:
    return (request.get("P-Asserted-Identity") or request.from_.uri).strip("<>")


def _sms(message: rp.Data | rp.Answer) -> Part:
    return Part(rp.CONTENT_TYPE, bytes(message))
