"""What a link knows of its ad hoc call and of that call's alert."""

import uuid
from dataclasses import dataclass, replace
from enum import Enum, auto

from iwf.legs.events import Answered
from iwf.legs.setups import AdhocSetup


class Cancelled(Enum):
    """A server also cancels the alert for a member who has left the call (TS 24.379 17.4.3.2)."""

    NO = auto()
    EXPLAINED = auto()  # by a leg of ours that has gone; so the next attempt decides
    UNEXPLAINED = auto()


def client_id_after(seed: str) -> str:
    """An MCPTT client ID, by which the receipt for an alert finds its way back."""
    return uuid.uuid5(uuid.NAMESPACE_URL, seed).urn


@dataclass
class AdhocCall:
    setup: AdhocSetup  # as FRMCS names the call, whichever side began it
    client_id: str
    groups: frozenset[str] = frozenset()  # every group that the alert or a voice call has had
    alert_group: str | None = None
    voice_group: str | None = None
    session: str | None = None
    started_by_us: bool = False  # the voice call
    asked_for: str | None = None  # the group in which we last started it
    avoided: str | None = None  # an alert's group in which we could not
    alerted_at: float | None = None  # while FRMCS's alert is evidence that the REC is on
    unconfirmed: bool = False  # its invitation may have been the late echo of an ended call
    cancelled: Cancelled = Cancelled.NO
    departures: int = 0  # legs of ours that have gone, and whose cancellation has not come

    @property
    def names(self) -> frozenset[str]:
        """Some servers have one session identity for all calls, so it counts only for want of a
        group."""
        return (
            self.groups | {self.session} if self.session and not self.voice_group else self.groups
        )

    @property
    def is_chat(self) -> bool:
        return self.setup.mc_group is not None and self.setup.mc_group.is_chat

    @property
    def open_group(self) -> str | None:
        """The alert's group, if the voice call can be started in it."""
        return None if self.alert_group == self.avoided else self.alert_group

    @property
    def apart(self) -> bool:
        together = (None, self.asked_for, self.voice_group)
        return self.started_by_us and self.open_group not in together

    def learn_name(self, group_id: str | None) -> None:
        if group_id:
            self.groups |= {group_id}

    def learn_alert(self, group_id: str | None) -> None:
        self.alert_group = group_id or self.alert_group
        self.learn_name(group_id)

    def alerted(self, group_id: str | None, now: float) -> None:
        self.learn_alert(self.alert_group or group_id)
        self.alerted_at, self.unconfirmed = now, False

    def learn_call(self, group_id: str | None, session: str | None) -> None:
        self.session = session or self.session
        self.voice_group = group_id or self.voice_group
        self.learn_name(group_id)

    def learn_caller(self, setup: AdhocSetup) -> bool:
        """A voice call may say more of its initiator than the alert did. Tells whether it does."""
        known, given = self.setup.caller, setup.caller
        if given.address != known.address:
            return False
        function, user_data = given.function or known.function, given.user_data or known.user_data
        caller = replace(known, function=function, user_data=user_data)
        self.setup = replace(
            self.setup, caller=caller, location=self.setup.location or setup.location
        )
        return user_data != known.user_data or (caller != known and not user_data)

    def learn_areas(self, areas: tuple[str, ...]) -> None:
        self.setup = replace(self.setup, criteria=replace(self.setup.criteria, areas=areas))

    def start(self) -> None:
        self.started_by_us, self.asked_for = True, self.open_group
        self.session = self.voice_group = None

    def invited(self, setup: AdhocSetup) -> None:
        same = setup.session is not None and setup.session == self.session
        self.started_by_us &= same
        self.learn_call(setup.group_id, setup.session)

    def avoid_group(self) -> None:
        self.avoided = self.alert_group

    def call_over(self) -> None:
        self.session = None

    def disown(self, names: frozenset[str]) -> None:
        """The server has given these names to another call."""
        self.groups -= names
        self.alert_group = None if self.alert_group in names else self.alert_group
        self.voice_group = None if self.voice_group in names else self.voice_group
        self.session = None if self.session in names else self.session

    def start_anew(self) -> None:
        self.alert_group = self.voice_group = self.session = self.avoided = None
        self.client_id = client_id_after(self.client_id)
        self.cancelled, self.departures = Cancelled.NO, 0

    def joined(self, answered: Answered | None) -> None:
        if answered:
            self.learn_call(answered.group_id, answered.session)
        self.alerted_at = None  # the leg says more

    def confirmed(self) -> None:
        self.unconfirmed = False

    def left(self) -> None:
        if self.cancelled is Cancelled.UNEXPLAINED:
            self.cancelled = Cancelled.EXPLAINED
        else:
            self.departures += 1

    def alert_cancelled(self) -> None:
        self.alerted_at = None
        self.cancelled = Cancelled.EXPLAINED if self.departures else Cancelled.UNEXPLAINED
        self.departures = max(self.departures - 1, 0)

    def doubt_alert(self) -> None:
        self.cancelled = Cancelled.EXPLAINED

    def outlived_cancellation(self) -> None:
        self.cancelled = Cancelled.NO

    def expect_no_cancellation(self) -> None:
        self.departures = 0
