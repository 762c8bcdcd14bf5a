"""The two ends of a call in a case: a user, some GSM-R group calls, or a group in FRMCS."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from iwf.base.side import Side
from iwf.lab.adhoc import AdhocGroup
from iwf.lab.call import LabCall
from iwf.lab.vgcs import Vgcs
from iwf.sip.message import Header

_NORMAL_CLEARING = 16


class Listener(NamedTuple):
    name: str
    legs: list[LabCall]
    barrier: str | None = None  # why what arrives just now would not reach the users


def reason(cause: int) -> Header:
    return "Reason", f"{'SIP' if cause >= 200 else 'Q.850'};cause={cause}"


class Party(ABC):
    side: Side

    @property
    @abstractmethod
    def legs(self) -> list[LabCall]:
        """Every INVITE to or from the IWF, oldest first."""

    @abstractmethod
    def listeners(self) -> list[Listener]: ...

    @abstractmethod
    def say(self, speech: bytes) -> None: ...

    @abstractmethod
    def hang_up(self, cause: int | None) -> None: ...

    def not_idle(self) -> str | None:
        """What remains to happen after the far side has spoken."""
        return None

    def not_up(self) -> str | None:
        return None if any(leg.up for leg in self.legs) else f"{self.side.label} has no leg"

    def not_ended(self) -> str | None:
        over = all(leg.over for leg in self.legs)
        return None if over else f"the IWF has not cleared the {self.side.label} leg"

    @property
    def speaking(self) -> bool:
        return any(leg.terminal.speaking for leg in self.legs)

    def lose_leg(self, cause: int | None) -> None:
        """With a cause the network says so in a BYE. Without one it only forgets the leg."""
        for leg in self.legs:
            if leg.up:
                leg.hang_up(reason(cause)) if cause else leg.vanish()


class User(Party):
    def __init__(self, side: Side, call: LabCall) -> None:
        self.side = side
        self.call = call

    @property
    def legs(self) -> list[LabCall]:
        return [self.call]

    def listeners(self) -> list[Listener]:
        return [Listener(self.side.label, [self.call])]

    def say(self, speech: bytes) -> None:
        self.call.terminal.say(speech)

    def hang_up(self, cause: int | None) -> None:
        cause = cause or (_NORMAL_CLEARING if self.side is Side.GSMR else None)
        self.call.hang_up(*([reason(cause)] if cause else []))


class Areas(Party):
    """The GSM-R half of a group call. A mobile in the first area speaks for it."""

    side = Side.GSMR

    def __init__(self, find: Callable[[], list[Vgcs]]) -> None:
        self._find = find

    @property
    def calls(self) -> list[Vgcs]:
        return self._find()

    @property
    def running(self) -> list[Vgcs]:
        return [vgcs for vgcs in self.calls if not vgcs.over]

    @property
    def legs(self) -> list[LabCall]:
        return [leg for vgcs in self.calls for leg in vgcs.legs]

    @property
    def _linked(self) -> list[Vgcs]:
        return [vgcs for vgcs in self.running if vgcs.dispatchers]

    def listeners(self) -> list[Listener]:
        muted = "the IWF has not sent unmute"
        return [
            Listener(f"GSM-R in {vgcs.number}", vgcs.legs, None if vgcs.audible else muted)
            for vgcs in self.running
        ]

    def say(self, speech: bytes) -> None:
        for vgcs in self._linked[:1]:
            vgcs.say(speech)

    def hang_up(self, cause: int | None) -> None:
        for vgcs in self.running:
            for leg in vgcs.dispatchers if cause else ():
                leg.hang_up(reason(cause or 0))
            vgcs.end()

    def not_idle(self) -> str | None:
        open_ = (vgcs.number for vgcs in self._linked if vgcs.unmuted)
        return next((f"the IWF has not muted {number} again" for number in open_), None)

    def not_unmuted(self) -> str | None:
        muted = (each for each in self.listeners() if each.barrier)
        return next((f"{each.barrier} to {each.name}" for each in muted), None)

    def not_up(self) -> str | None:
        if not self.running:
            return "GSM-R has no group call"
        alone = (vgcs.number for vgcs in self.running if not vgcs.dispatchers)
        return next((f"the IWF is no dispatcher in {number}" for number in alone), None)

    def not_ended(self) -> str | None:
        return next((f"the IWF has not killed {vgcs.number}" for vgcs in self.running), None)


class Group(Party):
    """The FRMCS half of a group call. A REC has two groups while it moves into its alert's."""

    side = Side.FRMCS

    def __init__(self, find: Callable[[], list[AdhocGroup]], user: str) -> None:
        self._find = find
        self.user = user

    @property
    def groups(self) -> list[AdhocGroup]:
        return self._find()

    @property
    def group(self) -> AdhocGroup:
        return max(reversed(self.groups), key=lambda group: (bool(group.members), group.alerting))

    @property
    def legs(self) -> list[LabCall]:
        return [leg for group in self.groups for leg in group.legs]

    @property
    def speaking(self) -> bool:
        return super().speaking or any(group.speaking for group in self.groups)

    @property
    def has_floor(self) -> bool:
        return self.group.floor.holder == self.user

    @property
    def _iwf_has_floor(self) -> bool:
        return any(isinstance(group.floor.holder, LabCall) for group in self.groups)

    def listeners(self) -> list[Listener]:
        barrier = None if self._iwf_has_floor else "the IWF does not have the floor"
        return [Listener(self.side.label, self.legs, barrier)]

    def say(self, speech: bytes) -> None:
        if not self.has_floor:
            self.group.say(speech, self.user)
            return
        for member in self.group.members:
            member.terminal.say(speech)

    def hang_up(self, cause: int | None) -> None:
        for group in self.groups:
            group.end(*([reason(cause)] if cause else []))

    def not_idle(self) -> str | None:
        return "the IWF has not released the floor" if self._iwf_has_floor else None

    def not_up(self) -> str | None:
        return None if any(group.members for group in self.groups) else "FRMCS has no call"

    def not_ended(self) -> str | None:
        if any(group.alerting and group.from_iwf for group in self.groups):
            return "the IWF has not cancelled its alert"
        return "the IWF has not left the call in FRMCS" if self.not_up() is None else None
