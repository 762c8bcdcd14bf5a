"""A simulated GSM-R voice group call, and what its dispatchers do to it (EIRENE SRS 3.7, 3.8)."""

import re
from collections.abc import Callable

from iwf.lab.call import LabCall
from iwf.lab.network import SimulatedNetwork
from iwf.lab.switches import GsmrSwitches
from iwf.mapping.eirene import BROADCAST_CALL
from iwf.sip.message import Header, Request

_TONE = 0.12  # a digit is reported as it begins, and acted on when it is over
_NORMAL_CLEARING: Header = ("Reason", "Q.850;cause=16")


class Vgcs:
    def __init__(
        self,
        network: SimulatedNetwork,
        switches: GsmrSwitches,
        number: str,
        caller: str,
        invite: Callable[[], LabCall],
    ) -> None:
        self.number = number
        self.caller = caller
        self.legs: list[LabCall] = []  # every INVITE to or from the IWF
        self.controls: list[str] = []
        self.over = False
        self.acknowledge = True  # answer unmute with a # tone
        self._network = network
        self._switches = switches
        self._invite = invite
        sequences = network.station.site.config.settings.gsmr.sequences
        self._actions = {digits: action for action, digits in sequences}

    @property
    def dispatchers(self) -> list[LabCall]:
        return [leg for leg in self.legs if leg.up]

    @property
    def normal_clearing(self) -> list[Header]:
        return [_NORMAL_CLEARING] if self._switches.gives_cause else []

    @property
    def killed(self) -> bool:
        return "kill" in self.controls

    @property
    def unmuted(self) -> bool:
        return self.controls[-1:] == ["unmute"]

    @property
    def audible(self) -> bool:
        """Whether the mobiles hear the dispatcher. A broadcast has no uplink, and so no muting."""
        return self.unmuted or self.number[3:5] == BROADCAST_CALL

    @property
    def heard(self) -> bytes:
        return b"".join(bytes(leg.terminal.heard) for leg in self.legs)

    @property
    def speaking(self) -> bool:
        return any(leg.terminal.speaking for leg in self.dispatchers)

    def invite_iwf(self) -> LabCall:
        call = self._invite()
        self.add(call)
        return call

    def add(self, call: LabCall) -> None:
        dialled = ""

        def digit(digit: str) -> None:
            nonlocal dialled
            dialled += digit
            if dialled in self._actions or len(dialled) == max(map(len, self._actions)):
                sequence, dialled = dialled, ""
                action = self._actions.get(sequence, f"unknown {sequence}")
                self._network.on_trace(f"digits {sequence} ({action})", True)
                self._network.clock.call_later(_TONE, lambda: self._control(call, action))

        def request(request: Request) -> None:
            if match := request.method == "INFO" and re.search(rb"action=(\w+)", request.body):
                # After the 200 to this INFO, as a real network takes its time too.
                action = match[1].decode()
                self._network.clock.call_later(0, lambda: self._control(call, action))

        self.legs.append(call)
        call.terminal.on_digit, call.on_request = digit, request

    def _control(self, call: LabCall, action: str) -> None:
        self.controls.append(action)
        if action == "kill":
            self.end()
        elif action == "unmute" and self.acknowledge and call.up:
            call.terminal.dial("#")

    def say(self, speech: bytes) -> None:
        """A mobile takes the uplink and talks."""
        for leg in self.dispatchers:
            leg.terminal.say(speech)

    def end(self, *headers: Header) -> None:
        self.over = True
        for leg in self.legs:
            if not leg.over:
                leg.hang_up(*self.normal_clearing, *headers)
