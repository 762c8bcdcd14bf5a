"""Takes the FRMCS floor for GSM-R speech, and gives it back when all of that has been heard."""

from collections.abc import Callable

from iwf.base.clock import Alarm, Clock
from iwf.legs.events import FloorGranted, FloorLost, LegEvent, Party, TalkerChanged
from iwf.mcx.leg import AdhocLeg
from iwf.media.api import BurstPlayed, Stream

_STALE = 10.0  # speech that has waited this long would mislead more than it tells
_PAUSE = 1.0  # between a lost floor and the next request
_GRACE = 2.0  # for an initiator to start speaking


class Talk:
    def __init__(self, clock: Clock, talker: Party, *, keep: bool = False) -> None:
        """With `keep` the floor is not given back, which would end a broadcast."""
        self.talker = talker
        self.is_dispatcher: Callable[[Stream], bool] = lambda source: True  # if the leg has one
        self._keep = keep
        self.playing: Stream | None = None
        self._clock = clock
        self._leg: AdhocLeg | None = None
        self._granted = False
        self._speaking: set[Stream] = set()
        self._unheard: dict[Stream, float] = {}  # in order of arrival, with the latest activity
        self._pause = Alarm(clock)
        self._grace = Alarm(clock)

    def use(self, leg: AdhocLeg | None) -> None:
        """The leg to talk through from now on. Speech that is waiting goes on waiting."""
        self._interrupted()
        self._pause.stop()
        self._leg = leg
        self._proceed()

    def speech(self, source: Stream, speaking: bool) -> None:
        if speaking:
            self._speaking.add(source)
        else:
            self._speaking.discard(source)
        if speaking or source in self._unheard:
            self._unheard[source] = self._clock.now()
        self._proceed()

    def forget(self, source: Stream) -> bool:
        """Returns whether some of that source's speech was still to be heard."""
        self._speaking.discard(source)
        unheard = self._unheard.pop(source, None) is not None
        if self.playing is source and self._leg:
            self.playing, unheard = None, True
            self._leg.stream.play(None)
        self._proceed()
        return unheard

    def on_event(self, event: LegEvent) -> None:
        match event:
            case FloorGranted():
                self._granted = True
                if not self._unheard and not self.playing:
                    self._grace.start(_GRACE, self._proceed)
            case FloorLost() if self._leg:
                self._interrupted()
                self._leg.stream.play(None)
                self._pause.start(_PAUSE, self._proceed)
            case TalkerChanged(talking=False):
                self._pause.stop()
            case BurstPlayed():
                self.playing = None
        self._proceed()

    def _interrupted(self) -> None:
        self._granted = False
        self._grace.stop()
        if self.playing:
            self._unheard = {self.playing: self._clock.now(), **self._unheard}
            self.playing = None

    def _proceed(self) -> None:
        leg = self._leg
        if leg is None or leg.closed or self.playing:
            return
        source = self._next()
        if not self._granted:
            if source and leg.floor.may_request and not self._pause.running:
                leg.request_floor(self.talker, dispatcher=self.is_dispatcher(source))
        elif source:
            self._grace.stop()
            del self._unheard[source]
            self.playing = source
            leg.stream.play_burst(source)
        elif not (self._grace.running or self._keep):
            self._granted = False
            leg.floor.release()

    def _next(self) -> Stream | None:
        fresh = self._clock.now() - _STALE
        self._unheard = {
            source: time
            for source, time in self._unheard.items()
            if time > fresh or source in self._speaking
        }
        return min(self._unheard, key=lambda each: not self.is_dispatcher(each), default=None)
