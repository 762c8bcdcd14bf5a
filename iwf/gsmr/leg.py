"""The IWF's leg as a dispatcher in a GSM-R group call."""

from collections.abc import Callable

import structlog

from iwf.base.clock import Alarm
from iwf.gsmr.dialect import GsmrDialect
from iwf.gsmr.dispatcher import INFO_PACKAGE, Action, Dispatcher, info_content
from iwf.legs.cause import NORMAL
from iwf.legs.digits import refuse_other_packages
from iwf.legs.events import Answered, LegEvent, Notice, Party, Released
from iwf.legs.leg import Leg, LegOwner
from iwf.media.api import Bridge, DigitsSent, StreamEvent
from iwf.sip.message import Request, Response
from iwf.sip.multipart import Content
from iwf.sip.outgoing import OutgoingSession

log = structlog.get_logger()

_CROSSING_BYE = 4.5  # seconds; it is repeated within T2


def _warn(call_id: str, why: str) -> None:
    log.warning(
        "group call may go on in GSM-R", call_id=call_id, why=f"its kill may be lost: {why}"
    )


class DispatcherLeg(Leg):
    def __init__(self, dialect: GsmrDialect, bridge: Bridge, owner: LegOwner) -> None:
        super().__init__(dialect, bridge, owner, detect_speech=True)
        self._settings = dialect.settings
        self._by_info = dialect.settings.group_control == "info"
        clock = dialect.endpoint.clock
        self._dispatcher = Dispatcher(clock, dialect.settings.mute_delay, self._send)
        self._kill_deadline = Alarm(clock)
        self._unsent: Action | None = None
        self._untold: bool | None = None
        self.media.on_configured = self._send_unsent

    def talking(self, talking: bool) -> None:
        if self.up:
            self._dispatcher.talking(talking)
        self._untold = None if self.up else talking

    def on_changed(self) -> None:
        if self._untold is not None:  # our answer has had to wait for a PRACK or preconditions
            self.talking(self._untold)
        super().on_changed()

    def kill(self, party: Party, done: Callable[[], None]) -> None:
        """Ends the group call for everyone, and then leaves it. No event follows."""

        def leave() -> None:
            self.release(NORMAL, party)
            self._warn_unless_heard()
            done()

        def listener(event: LegEvent) -> None:
            if isinstance(event, Answered):  # it crossed our CANCEL, so the call has begun
                self._dispatcher.kill(leave)
            elif isinstance(event, Released):
                if event.notice is not Notice.TOLD:
                    _warn(self.call_id, event.cause.text)
                done()

        self.report_to(listener)
        self._kill_deadline.start(64 * self.dialect.endpoint.settings.t1, leave)
        if self.up:
            self._dispatcher.kill(leave)
        elif isinstance(self.session, OutgoingSession):
            self.stop_repeating()
            self.session.try_cancel(Content(self.dialect.write_cause(NORMAL, refusal=False)))
        else:
            leave()

    def _warn_unless_heard(self) -> None:
        """Digits get no answer. A network that heard them accepts our BYE, or sends its own."""
        clock, call_id = self.dialect.endpoint.clock, self.call_id
        byes: list[Released] = []

        def warn() -> None:
            if not byes:
                _warn(call_id, "the network did not accept the BYE after it")

        def answered(response: Response) -> None:
            if response.status >= 300:
                clock.call_later(_CROSSING_BYE, warn)
            elif crossing:
                crossing.close()

        if self.when_bye_answered(answered):
            crossing = self.await_bye(byes.append)

    def _send_unsent(self) -> None:
        if action := self._unsent:
            self._unsent = None
            self._send(action)

    def _send(self, action: Action) -> None:
        if not self.media.configured:  # the answer is still to come, and tones would be lost
            self._unsent = action
            return
        log.debug("group control", call_id=self.call_id, action=action.value)
        sequence: str = getattr(self._settings.sequences, action.value)

        def answered(response: Response) -> None:
            if response.status < 300:
                self._dispatcher.sent()
            else:
                log.warning("INFO refused, using digits", call_id=self.call_id)
                self._by_info = False
                self.stream.send_digits(sequence)

        if self._by_info and self.session:
            self.session.send("INFO", info_content(action, sequence), answered)
        else:
            self.stream.send_digits(sequence)

    def _on_stream(self, event: StreamEvent) -> None:
        if isinstance(event, DigitsSent):
            self._dispatcher.sent()
        else:
            super()._on_stream(event)

    def on_info(self, request: Request) -> None:
        """The network may acknowledge our control this way; nothing depends on it."""
        refuse_other_packages(request, INFO_PACKAGE)

    def _close(self) -> None:
        self._dispatcher.stop()
        self._kill_deadline.stop()
        super()._close()
