"""MESSAGE requests to and from the IP-SM-GW on IWF-g5, whatever their body."""

import re

from iwf.base.steps import Step
from iwf.gsmr import uui
from iwf.gsmr.dialect import asserted_identity
from iwf.legs.dialect import ANONYMOUS, is_withheld, party_headers
from iwf.legs.events import Party
from iwf.legs.text import Verdict, verdict_of
from iwf.sip.borders import HOME, list_name
from iwf.sip.client_transaction import ClientTransaction, ignore
from iwf.sip.endpoint import Endpoint
from iwf.sip.ims import served_user
from iwf.sip.message import Header, Request, Response
from iwf.sip.multipart import Content, Part
from iwf.sip.requests import Envelope, OutgoingRequest
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Session

PEER_LIST = "ip_sm_gw"
_EIRENE_URI = re.compile(r"(?i)sips?:([0-9]+)@[^;]*(?:;.*)?;user=gsmr(?:;.*)?")


def sender_of(request: Request) -> Party:
    """TS 103 792 table 6.2-3. A functional number stands in User-to-User, or else in From."""
    shown = request.from_.uri
    anonymous = shown.lower().startswith(("sip:anonymous@", "sips:anonymous@"))
    address = asserted_identity(request) or (None if anonymous else shown)
    user_data = tuple(request.lines("User-to-User"))
    function, national = uui.functional_number(user_data) or (None, False)
    if function is None and (eirene := _EIRENE_URI.fullmatch(shown)):
        function = eirene[1]
    return Party(address, function, national, user_data, anonymous or is_withheld(request))


class Gateway:
    """Sends the requests of one message or report. `call_id` is that of the last."""

    def __init__(self, endpoint: Endpoint, hops_left: int) -> None:
        self.endpoint = endpoint
        self.call_id: str | None = None
        self._hops_left = hops_left

    def new_call_id(self) -> str:
        return self.endpoint.new_id() + self.endpoint.new_id()

    async def send(
        self, recipient: str, sender: Party, headers: list[Header], body: Part, call_id: str = ""
    ) -> Verdict:
        # A withheld number still goes to the gateway, which is trusted to hide it (RFC 3325).
        headers = [*headers, ("P-Asserted-Identity", f"<{sender.address}>"), *party_headers(sender)]
        if (
            sender.address and not sender.withheld
        ):  # IWF-g5 is an ISC interface, on which we act for the sender
            headers.append(served_user(sender.address))
        if sender.function and not sender.user_data and not sender.withheld:
            number = uui.FunctionalNumber(sender.function, sender.national)
            headers.append(("User-to-User", uui.header_value(number)))
        self.call_id = call_id or self.new_call_id()
        shown = ANONYMOUS if sender.withheld else sender.address or ANONYMOUS
        envelope = Envelope(PEER_LIST, recipient, shown, self._hops_left, self.call_id)
        content = Content(headers, [body])
        step: Step[Response] = Step(
            lambda done: OutgoingRequest(self.endpoint, "MESSAGE", envelope, content, done)
        )
        return verdict_of(await step, "the IP-SM-GW")


def send_in_reply(endpoint: Endpoint, transaction: ServerTransaction, content: Content) -> None:
    """To the gateway that sent the request, since only that one waits for it (TS 24.341 5.3)."""
    request, source = transaction.request, transaction.source
    if request.to.tag:  # its sender need be no gateway, so it goes back within the dialog
        session = endpoint.dialogs.get((request.call_id, request.to.tag, request.from_.tag))
        if isinstance(session, Session) and session.dialog:
            within = Content([("In-Reply-To", request.call_id), *content.headers], content.parts)
            session.dialog.send("MESSAGE", within, ignore)
        return
    own = request.to.uri
    envelope = Envelope(PEER_LIST, asserted_identity(request) or request.from_.uri, own)
    headers = [("In-Reply-To", request.call_id), ("P-Asserted-Identity", f"<{own}>")]
    content = Content([*headers, *content.headers], content.parts)
    border = min(endpoint.peers.borders_of(source), default=HOME)
    own_list = endpoint.peers.candidates(list_name(PEER_LIST, border))
    gateways = own_list or endpoint.peers.candidates(PEER_LIST)
    near = [*endpoint.peers.at(source.host, source.port), *endpoint.peers.at(source.host)]
    # Behind a proxy or with no gateway configured, the way back is where the request came from.
    hop = next((hop for hop in near if hop in gateways), gateways[0] if gateways else source)
    reply = envelope.begin(endpoint).request(endpoint, "MESSAGE", hop, 1, content)
    ClientTransaction(endpoint, reply, hop, ignore)
