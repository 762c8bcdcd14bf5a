"""Acts for the GSM-R user of a private call when its FRMCS party forwards or transfers it."""

from collections.abc import Iterable

from iwf.base.side import Side
from iwf.interworking.private.either import Search
from iwf.interworking.private.forwarding import Forwarding
from iwf.interworking.private.names import Names
from iwf.interworking.private.pair import Pair, Role
from iwf.interworking.private.transfer import State, Transfer
from iwf.legs.cause import NORMAL, Cause
from iwf.legs.events import Answered, LegEvent, PartyChanged
from iwf.legs.setups import PrivateSetup
from iwf.mapping import Refusal
from iwf.mcx.leg import PrivateLeg
from iwf.mcx.redirection import Redirect


class Redirector:
    def __init__(self, call: Pair) -> None:
        self.names = Names(call)
        self._call = call
        self._search = Search(self.names)
        self._forwarding: Forwarding | None = None
        self._transfer: Transfer | None = None

    def begin(self, received: PrivateSetup, onward: PrivateSetup, to: Side) -> None:
        self.names.begin(received, onward)
        self._search.offered(to, onward, received if to is Side.FRMCS else None)
        if to is Side.FRMCS:
            self._forwarding = Forwarding(self.names, self._search, received, onward)

    def takes(self, role: Role, event: LegEvent) -> bool:
        """Sees each event of the call's two legs; True keeps it from the call."""
        names = self.names
        if role is Role.USER:
            if isinstance(event, Answered | PartyChanged):
                names.learn_user(event.party)
            return self._call.record.origin is Side.FRMCS and self._search.takes(event)
        if isinstance(event, PartyChanged):
            if names.is_user(event.party.address):
                return True  # a refresh that repeats whom the caller called
            names.replace_peer(event.party.address)
        if self._forwarding and self._forwarding.takes(event):
            self._search.stop()  # FRMCS has the user, who forwards the call
            return True
        if self._call.record.origin is Side.GSMR and self._search.takes(event):
            return True
        if isinstance(event, Answered):
            self._forwarding = None
            names.learn_peer(event.party.address)
        return self._transfer is not None and self._transfer.takes(event)

    def concerns(self, redirect: Redirect) -> bool:
        if not (self.names.is_user(redirect.user) and isinstance(self._call.far, PrivateLeg)):
            return False
        self.names.learn_peer()
        answered = self._call.record.answered is not None
        in_time = self._forwarding is not None if redirect.diversion else answered
        return in_time and self.names.may_be_peer(redirect.by)

    @property
    def awaits_forwarding(self) -> bool:
        return self._forwarding is not None and self._forwarding.waiting

    @property
    def transferring(self) -> Redirect | None:
        transfer = self._transfer
        return transfer.redirect if transfer and transfer.state is not State.DONE else None

    def follow(self, redirect: Redirect) -> None:
        if self._forwarding:
            self._forwarding.follow(redirect)
        elif not self.transferring:
            if self._transfer:
                self._transfer.stop(NORMAL)  # the last transferor may not have hung up yet
            self._transfer = Transfer(self.names, redirect)
            self._transfer.start()

    def stop(self, cause: Cause) -> None:
        self._search.stop()
        if self._forwarding:
            self._forwarding.stop()
            self._forwarding = None
        if self._transfer:
            self._transfer.stop(cause)


def find(redirectors: Iterable[Redirector], redirect: Redirect) -> Redirector:
    """Whose call a request is about. Raises Refusal."""
    found = [redirector for redirector in redirectors if redirector.concerns(redirect)]
    if not found:
        raise Refusal(481, "", "100 these two parties have no such private call")
    # Withheld callers share one ID. A refusal shows which of their calls is forwarded.
    if waiting := next((r for r in found if r.awaits_forwarding), None):
        return waiting
    if len(found) > 1:
        raise Refusal(485, "", "100 these two parties have several private calls")
    if found[0].transferring not in (None, redirect):
        raise Refusal(486, "", "100 the call is already being transferred")
    return found[0]
