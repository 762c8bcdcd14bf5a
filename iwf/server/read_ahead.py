"""Takes one step for a whole run of messages before the next, which finds the caches warm.

It changes only what a message costs. One that a reader refuses is read again in its turn, and is
refused and logged there.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from iwf.base.memo import LONGEST_RECENT, RECENT
from iwf.base.side import Side
from iwf.interworking.intake.core import Core
from iwf.mcx.dialect import info_of
from iwf.media.sdp import negotiation
from iwf.media.sdp.refusal import NotAcceptable
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.message import Message, Request, Response, parse
from iwf.sip.offer_answer import sdp_of
from iwf.sip.receiver import Receiver
from iwf.sip.transport import Hop

_REFUSALS = (SipSyntaxError, RequestError, NotAcceptable)


def read_bodies(core: Core, side: Side, messages: Iterable[Message]) -> None:
    """The readers keep the most recent bodies."""
    short = [message for message in messages if message.size <= LONGEST_RECENT][:RECENT]
    codecs, descriptions = core.context.rules.dialect(side).codecs, []
    for message in short:
        with suppress(*_REFUSALS):
            descriptions.append(sdp_of(message))
    for sdp in filter(None, descriptions):
        with suppress(*_REFUSALS):
            negotiation.read_remote(codecs, side, sdp)
    for message in short if side is Side.FRMCS else ():
        with suppress(*_REFUSALS):
            info_of(message)


class ReadAhead:
    """Stands in front of one side's receiver."""

    def __init__(self, core: Core, side: Side, receiver: Receiver) -> None:
        self._core = core
        self._side = side
        self._endpoint = core.endpoints[side]
        self._receiver = receiver
        self._parsed: dict[tuple[bytes, Hop], Request | Response] = {}

    def read(self, run: Sequence[tuple[bytes, Hop]]) -> None:
        """For messages that `receive` is about to get."""
        endpoint, self._parsed = self._endpoint, {}
        for data, source in run:
            if endpoint.peers.knows(source.host) and not endpoint.is_shed(data):
                try:
                    self._parsed[data, source] = parse(data)
                except SipSyntaxError:
                    continue
        responses = (m for m in self._parsed.values() if m.body and isinstance(m, Response))
        read_bodies(self._core, self._side, (r for r in responses if self._receiver.awaiting(r)))

    def receive(self, data: bytes, source: Hop) -> None:
        if self._parsed and (message := self._parsed.pop((data, source), None)):
            self._receiver.handle(message, source)
        else:
            self._receiver.receive(data, source)
