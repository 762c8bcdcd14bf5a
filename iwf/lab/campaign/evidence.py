"""The SIP of one round, as the purposes ask about it. Whatever they are given is cited."""

from collections.abc import Callable, Iterable

from iwf.base.side import Side
from iwf.lab.campaign.declaration import Declaration
from iwf.lab.campaign.reading import Seen
from iwf.lab.campaign.trace import Packet, Trace
from iwf.lab.campaign.trials.trial import keys
from iwf.lab.campaign.verdict import FailedError, UndecidedError, VerdictError, undeclared
from iwf.sip.errors import SipSyntaxError
from iwf.sip.message import parse

_PAYLOAD = b"application/vnd.3gpp.mcdata-payload"
_OUR_LIMITS = (405, 415, 416, 420, 488, 500, 501)
_NOT_READY = {
    401: "asked for credentials that the campaign could not give",
    407: "asked for credentials that the campaign could not give",
    415: "does not take that kind of body, so check the declared text_format",
    488: "does not take the campaign's media, so check the declared codecs and srtp",
    503: "is out of service",
}


class Evidence:
    def __init__(self, declared: Declaration, trace: Trace) -> None:
        self.declared, self.trace = declared, trace
        self.packets = trace.packets[: trace.judged]
        self.cited: list[Packet] = []
        self.sip: list[Seen] = []
        self.unreadable: list[tuple[Packet, str]] = []
        known: set[tuple[bool, bytes]] = set()
        for index, packet in enumerate(self.packets):
            if not packet.media and (key := (packet.inbound, packet.data)) not in known:
                known.add(key)
                try:
                    self.sip.append(Seen(index, packet, parse(packet.data)))
                except SipSyntaxError as error:
                    self.unreadable.append((packet, str(error)))

    def cite(self, *packets: Packet) -> None:
        self.cited += [packet for packet in dict.fromkeys(packets) if packet not in self.cited]

    def need(self, key: str) -> str:
        (whole,) = keys(key)
        if not (value := self.declared.value(whole)):
            raise undeclared(whole)
        return str(value)

    def find(
        self, inbound: bool, side: Side, wanted: Callable[[Seen], object] = lambda _: True
    ) -> list[Seen]:
        ours = (s for s in self.sip if s.packet.inbound is inbound and s.packet.side is side)
        return [seen for seen in ours if wanted(seen)]

    def first(self, found: Iterable[Seen]) -> Seen | None:
        if seen := next(iter(found), None):
            self.cite(seen.packet)
        return seen

    def check_reacted(self) -> None:
        """Silence proves nothing, and nor does a refusal to serve the campaign at all."""
        sent = self.first(seen for seen in self.sip if not seen.packet.inbound)
        if not any(packet.inbound for packet in self.packets):
            what = "did not answer" if sent else "sent nothing"
            raise UndecidedError(" ".join([f"The system {what}.", *self.trace.notes]))
        requests = [seen for seen in self.sip if seen.initial and not seen.packet.inbound]
        for request in (seen for seen in requests if seen is sent or seen.method == "INVITE"):
            if (final := self.final(request)) and final.status in _NOT_READY:
                raise UndecidedError(f"The system {_NOT_READY[final.status]} ({final.status}).")
        self.cited.clear()

    @property
    def stimulus(self) -> Seen:
        """The campaign's first request."""
        seen = self.first(s for s in self.sip if s.initial and not s.packet.inbound)
        if seen is None:
            raise UndecidedError("The campaign sent no request.")
        return seen

    @property
    def near(self) -> Side:
        return self.stimulus.packet.side

    def responses(self, request: Seen) -> list[Seen]:
        """Also to its repetitions, as after a challenge. A proxy has one Call-ID on both sides."""
        inbound, side = request.packet.inbound, request.packet.side

        def alike(seen: Seen) -> bool:
            return (seen.message.call_id, seen.method) == (request.message.call_id, request.method)

        again = self.find(inbound, side, lambda s: request.initial and s.initial and alike(s))
        numbers = {seen.message.cseq.number for seen in (request, *again)}
        answers = self.find(not inbound, side, lambda seen: seen.status and alike(seen))
        return [seen for seen in answers if seen.message.cseq.number in numbers]

    def final(self, request: Seen) -> Seen | None:
        finals = [seen for seen in self.responses(request) if seen.status >= 200]
        last = max(finals, key=lambda seen: seen.message.cseq.number, default=None)
        return self.first([last] if last else [])

    def arrivals(self, side: Side, method: str) -> list[Seen]:
        """The system's requests outside a dialog."""
        return self.find(True, side, lambda seen: seen.initial and seen.method == method)

    def forwarded(self, *, decisive: bool = False, method: str = "") -> Seen:
        """The request on the other side. Its absence fails only a purpose about reaching it."""
        stimulus = self.stimulus
        method, far = method or stimulus.method, stimulus.packet.side.other
        found = self.arrivals(far, method)
        found.sort(key=lambda seen: method == "MESSAGE" and _PAYLOAD not in seen.packet.data)
        if seen := self.first(found):
            return seen
        raise self.missing(f"No {method} reached {far.label}", decisive=decisive)

    def missing(self, what: str, *, decisive: bool = True) -> VerdictError:
        final = self.final(self.stimulus) if any(not s.packet.inbound for s in self.sip) else None
        if final and final.status >= 300:
            text = f"{what}; the system answered {final.message.start_line[8:]}."
        else:
            text = f"{what} within {self.declared.timing.patience:g} s."
        for packet, why in self.unreadable[:1]:
            self.cite(packet)
            text += f" The system sent a message that cannot be read: {why}."
        # If the campaign itself was hindered, the absence may not be the system's doing.
        notes = [*self.trace.notes]
        if own := self.first(
            s for s in self.sip if not s.packet.inbound and s.status in _OUR_LIMITS
        ):
            notes.append(f"The campaign itself refused a request with {own.status}.")
        return (FailedError if decisive and not notes else UndecidedError)(" ".join([text, *notes]))

    def accepted(self, *, decisive: bool = False) -> Seen:
        """The system's 2xx to the campaign's first request."""
        final = self.final(self.stimulus)
        if final and final.status < 300:
            return final
        raise self.missing(f"The {self.stimulus.method} was not accepted", decisive=decisive)

    def in_dialog(self, inbound: bool, side: Side, *methods: str) -> list[Seen]:
        def wanted(seen: Seen) -> bool:
            return not (seen.status or seen.initial) and seen.method in methods

        return self.find(inbound, side, wanted)

    def crossings(self) -> list[tuple[Seen, Seen]]:
        """The campaign's INVITE, 180, 200 and BYE (table 6.2-2), each with what it became."""
        stimulus, invite, near = self.stimulus, self.forwarded(), self.near
        pairs = [(stimulus, invite)]
        relayed = [seen for seen in self.responses(stimulus) if seen.status == 180]
        for sent in self.responses(invite):
            if sent.status == 180 and relayed and relayed[-1].index > sent.index:  # not its own
                pairs.append((sent, relayed[-1]))
            elif sent.status == 200:
                pairs.append((sent, self.accepted()))
        for side in (near, near.other):
            for sent in self.in_dialog(False, side, "BYE"):
                if not (byes := self.in_dialog(True, side.other, "BYE")):
                    raise self.missing(f"No BYE reached {side.other.label}", decisive=False)
                pairs.append((sent, byes[0]))
        return pairs
