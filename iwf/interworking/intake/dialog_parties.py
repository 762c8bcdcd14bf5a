"""Finds who is in the call in whose dialog a MESSAGE has come (RFC 3428 4)."""

from collections.abc import Iterable
from dataclasses import replace

from iwf.base.side import Side
from iwf.interworking.call import Call
from iwf.interworking.messaging.in_call import InCall, Speakers
from iwf.interworking.private.adhoc_user_call import AdhocUserCall
from iwf.interworking.private.call import PrivateCall
from iwf.legs.dialect import ANONYMOUS
from iwf.legs.events import Party
from iwf.legs.leg import Leg
from iwf.mapping import Refusal
from iwf.mapping.address import Address, sip_uri
from iwf.mcx.leg import PrivateLeg
from iwf.sip.message import Request

_GROUP = "a text within a group call must name one recipient in its body"


def parties_of(calls: Iterable[Call], side: Side, request: Request) -> InCall:
    candidates = ((call, leg) for call in calls for leg in call.legs if leg.side is side)
    call, leg = next((pair for pair in candidates if _has(pair[1], request)), (None, None))
    if call is None or leg is None:  # as a transferor's, who has not hung up yet
        why = "the dialog is no longer, or not yet, that of a call's party"
        return InCall(Refusal(403, "", why), (request.to.uri,))
    record = call.record
    here = record.identities[side]
    others = (here.called, here.connected) if record.origin is side else (here.caller,)
    known_as = (request.to.uri, *filter(None, others))
    if not isinstance(call, PrivateCall) or (isinstance(call, AdhocUserCall) and leg is call.far):
        return InCall(Refusal(403, "", _GROUP), known_as)
    try:
        speakers = _speakers(call)
    except Refusal as refusal:
        return InCall(refusal, known_as)
    return InCall(speakers, (*known_as, speakers.user_id) if side is Side.FRMCS else known_as)


def _has(leg: Leg, request: Request) -> bool:
    """A call that was forwarded back into GSM-R may have one Call-ID on two legs."""
    if leg.call_id != request.call_id:
        return False
    dialog = leg.session.dialog if leg.session else None
    return dialog is None or dialog.id[1] == request.to.tag


def _speakers(call: PrivateCall) -> Speakers:
    """Raises Refusal."""
    record, names, far = call.record, call.redirector.names, call.far
    if far.side is Side.GSMR:
        raise Refusal(403, "", "both parties of the call are in GSM-R")
    if record.answered is None:
        raise Refusal(480, "", "the call has not been answered, so its parties are not known")
    if not names.peer_ids:  # the alias may lead to another of its holders
        raise Refusal(404, "", "FRMCS has not said who is in the call")
    frmcs = record.identities[Side.FRMCS]
    spellings = [frmcs.caller, frmcs.called, frmcs.connected]
    spellings += [far.holder] if isinstance(far, PrivateLeg) else []
    spellings += [redirection.target for redirection in record.redirections]
    peer = Party(_spelled(names.peer_ids[-1], spellings))
    if record.origin is Side.FRMCS and peer.address == frmcs.caller:
        dialog = call.user.session.dialog if call.user.session else None
        withheld = dialog is not None and ANONYMOUS in dialog.local
        peer = replace(peer, function=frmcs.function, withheld=withheld)
    return Speakers(
        replace(names.user, user_data=()), _spelled(names.user_ids[-1], spellings), peer
    )


def _spelled(key: str, spellings: Iterable[str | None]) -> str:
    """A call keeps only the key of each ID."""
    same = (uri for uri in spellings if uri and Address.parse(uri).key == key)
    user, _, host = key.rpartition("@")
    return next(same, None) or sip_uri(user, host)
