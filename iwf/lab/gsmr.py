"""A simulated GSM-R network as its MGCF shows it, with a group call register behind it."""

from collections import deque
from collections.abc import Sequence

from iwf.lab.call import LabCall
from iwf.lab.network import HISTORY, SimulatedNetwork, challenge
from iwf.lab.station import IWF, Station
from iwf.lab.switches import GsmrSwitches
from iwf.lab.vgcs import Vgcs
from iwf.mapping import GroupCall
from iwf.mapping.address import Address, number_uri
from iwf.sip.errors import RequestError
from iwf.sip.message import Header
from iwf.sip.multipart import Content
from iwf.sip.requests import Envelope
from iwf.sip.server_transaction import ServerTransaction
from iwf.sip.session import Profile

DRIVER = "+4317700001"  # the first mobile of the example's tables


def user_to_user(payload_hex: str) -> Header:
    return "User-to-User", f"{payload_hex};encoding=hex;content=gsmr-uui"


def pfn(number: str) -> Header:
    """Presentation of a functional number: tag 5, with the digits of each octet swapped."""
    digits = number + "F" * (len(number) % 2)
    swapped = "".join(low + high for high, low in zip(digits[::2], digits[1::2], strict=True))
    return user_to_user(f"0005{len(digits) // 2:02X}{swapped}")


class GsmrNetwork(SimulatedNetwork):
    def __init__(self, station: Station, switches: GsmrSwitches) -> None:
        super().__init__(station)
        self.profile = Profile(station.settings, "mgcf", prefer_100rel=True)
        settings = station.site.config.settings
        self.group_calls: deque[Vgcs] = deque(maxlen=max(HISTORY, 2 * settings.calls.max_areas))
        self.switches = switches
        self._turned_away: set[str] = set()  # whose last call was stalled or challenged
        self.barred: dict[str, int] = {}  # the status with which a CT5 number is refused

    def uri(self, number: str) -> str:
        return number if ":" in number else number_uri(number, self.domains.gsmr)

    def call(
        self,
        called: str,
        caller: str | None = None,
        *,
        level: int | None = 4,
        sender: str | None = None,
        headers: Sequence[Header] = (),
    ) -> LabCall:
        """Addresses are numbers or URIs. `sender` is the From, if it is not the caller."""
        caller = caller or self.cast.gsmr_users[0]
        own = [("P-Asserted-Identity", f"<{self.uri(caller)}>"), *headers]
        if level is not None:
            own.append(("Resource-Priority", f"q735.{level}"))
        call = self.new_call(self.profile)
        envelope = Envelope(IWF, self.uri(called), self.uri(sender or caller))
        call.dial(envelope, Content(own), ["100rel"])
        return call

    def raise_group(
        self,
        number: str,
        caller: str | None = None,
        *,
        level: int = 0,
        headers: Sequence[Header] = (),
    ) -> Vgcs:
        """A mobile starts the group call with that international CT5 number, or joins it."""
        if running := self.running(number):
            return running
        vgcs = self._start(number, caller or self.cast.gsmr_users[0], level, headers)
        vgcs.invite_iwf()
        return vgcs

    def hang_up(self) -> None:
        for vgcs in self.group_calls:
            vgcs.end()
        super().hang_up()

    def running(self, number: str) -> Vgcs | None:
        return next((g for g in self.group_calls if g.number == number and not g.over), None)

    def _start(self, number: str, caller: str, level: int, headers: Sequence[Header]) -> Vgcs:
        group = self.mapper.group_call(number)
        network = self.mapper.gcrep_for(group) if group else None
        if network is None:
            raise RequestError(404, f"{number} is in no network's group call register")
        gcrep = network.gcrep_number
        vgcs = Vgcs(
            self,
            self.switches,
            number,
            caller,
            lambda: self.call(gcrep, caller, level=level, sender=number, headers=headers),
        )
        self.group_calls.append(vgcs)
        return vgcs

    def _invited(self, transaction: ServerTransaction) -> None:
        if group := self.mapper.group_call(transaction.request.uri):
            self._dispatcher_calls(transaction, group)
        else:
            self._offer_to_user(transaction, self.profile)

    def _dispatcher_calls(self, transaction: ServerTransaction, group: GroupCall) -> None:
        request = transaction.request
        asserted = (request.get("P-Asserted-Identity") or "").strip("<>")
        if self.mapper.gcrep_by_number(asserted) is None:
            raise RequestError(403, "the caller is not a dispatcher of this group")
        if status := self.barred.get(group.number):
            raise RequestError(status, "the group call cannot be set up")
        switches, number = self.switches, group.number
        self._turned_away ^= {number} if switches.stalls or switches.challenges else set()
        if switches.challenges and number in self._turned_away:
            raise challenge()
        vgcs, call = self.running(number), self.new_call(self.profile)
        call.take(transaction)
        if switches.stalls and number in self._turned_away:
            call.ring(status=183)
            return
        if vgcs is None:
            level = int((request.get("Resource-Priority") or "4")[-1])
            caller = number if switches.renames_caller else Address.parse(asserted).user
            vgcs = self._start(number, caller, level, ())
            self.speak_later(vgcs.say)
            if switches.echo:
                vgcs.invite_iwf()
        for old in vgcs.dispatchers if switches.clears_old_leg else ():
            old.hang_up(*vgcs.normal_clearing)
        vgcs.add(call)
        if switches.answer_delay:
            self.clock.call_later(switches.answer_delay, call.answer)
        else:
            call.answer()

    def _answer_content(self, call: LabCall) -> Content:
        assert call.invite is not None
        return Content([("P-Asserted-Identity", f"<{call.invite.uri}>")])
