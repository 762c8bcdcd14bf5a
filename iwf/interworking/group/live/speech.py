"""Who is heard in linked calls. Nothing is mixed: each leg plays one source, so none is doubled."""

from iwf.base.clock import Clock
from iwf.gsmr.leg import DispatcherLeg
from iwf.interworking.group.live.talk import Talk
from iwf.legs.events import LegEvent, Party, TalkerChanged
from iwf.mapping import GroupCall
from iwf.mcx.leg import AdhocLeg
from iwf.media.api import BurstPlayed, SpeechEnded, SpeechStarted, Stream


class AdhocSpeech:
    """The speech of one link's ad hoc call. In a broadcast only `initiator` speaks to it."""

    def __init__(self, clock: Clock, talker: Party, *, broadcast: bool, from_gsmr: bool) -> None:
        self.broadcast = broadcast
        self.to_gsmr = not (broadcast and from_gsmr)  # FRS 8.2.3.4.9
        self.initiator: GroupCall | None = None
        self.talk = Talk(clock, talker, keep=not self.to_gsmr)
        self.leg: AdhocLeg | None = None  # while we are in the call
        self.areas: dict[GroupCall, VgcsSpeech] = {}
        self.speaking: dict[VgcsSpeech, None] = {}

    def follow_controller(self) -> None:
        """GSM-R does not say who talks, so all of the area that a controller called counts."""

        def in_first_area(source: Stream) -> bool:
            area = self.areas.get(self.initiator) if self.initiator else None
            return bool(area and area.leg and area.leg.stream is source)

        self.talk.is_dispatcher = in_first_area

    @property
    def other_talks(self) -> bool:
        return self.leg is not None and self.leg.floor.other_talks

    def use(self, leg: AdhocLeg | None) -> None:
        if leg is not self.leg:
            self.leg = leg
            self.talk.use(leg)
            self._route()

    def on_event(self, event: LegEvent) -> None:
        self.talk.on_event(event)
        if isinstance(event, TalkerChanged):
            self._route()

    def _route(self) -> None:
        for area in self.areas.values():
            area.route()


class VgcsSpeech:
    """The speech of one VGCS call, which may be in several links."""

    def __init__(self, call: GroupCall) -> None:
        self.call = call
        self.leg: DispatcherLeg | None = None  # while we are in the call
        self.links: list[AdhocSpeech] = []
        self.burst: object | None = None  # stands for the talk burst that is going on here
        self._hears: AdhocSpeech | None = None
        self._speaks_to: AdhocSpeech | None = None
        self._source: Stream | None = None
        self._neighbour: VgcsSpeech | None = None  # another area, while its burst is played here
        self._playing: object | None = None  # that burst
        self._played: dict[GroupCall, object] = {}  # the last of each neighbour's
        self._listeners: dict[VgcsSpeech, None] = {}  # the neighbours that play ours

    @property
    def speaks_to(self) -> AdhocSpeech | None:
        return self._speaks_to

    @property
    def may_speak(self) -> bool:
        link = self._speaks_to
        return link is not None and (not link.broadcast or link.initiator == self.call)

    def hears_another_than(self, link: AdhocSpeech) -> bool:
        return self._neighbour is not None or self._hears is not link

    def attach(self, link: AdhocSpeech) -> None:
        self.links.append(link)
        link.areas[self.call] = self
        self._set_burst(self.burst)
        self.route()

    def detach(self, link: AdhocSpeech) -> None:
        self.links.remove(link)
        del link.areas[self.call]
        link.speaking.pop(self, None)
        if self.links:
            self.route()
        else:
            self.use(None)

    def use(self, leg: DispatcherLeg | None) -> None:
        before, self.leg = self.leg, leg
        if before is leg:
            return
        self._set_burst(None)
        self._source = None
        self._listen_to(None)
        if before and self._speaks_to:
            self._speaks_to.talk.forget(before.stream)
        for area in list(self._listeners):
            area.lose_neighbour()
        self.route()
        if leg and leg.speaking:  # it may have begun as early media
            self.on_event(SpeechStarted())

    def lose_neighbour(self) -> None:
        self._listen_to(None)
        self.route()

    def on_event(self, event: LegEvent) -> None:
        if self.leg and isinstance(event, SpeechStarted | SpeechEnded):
            speaking = isinstance(event, SpeechStarted)
            self._set_burst(object() if speaking else None)
            if speaking:
                self._speak_to(self._hears)
            if self._speaks_to and self.may_speak:
                self._speaks_to.talk.speech(self.leg.stream, speaking)
            for link in self.links if speaking else ():
                for area in link.areas.values():
                    area.route()
        elif isinstance(event, BurstPlayed) and self._neighbour:
            self._played[self._neighbour.call] = self._playing
            self.lose_neighbour()

    def route(self) -> None:
        """Picks the one source that the area hears."""
        up = [link for link in self.links if link.leg]
        talking = [link for link in up if link.to_gsmr and link.other_talks]
        choice = talking or up or self.links
        if choice and self._hears not in choice:
            self._hears = choice[0]
        if self._speaks_to not in (up or self.links):
            self._speak_to(self._hears)
        leg, hears = self.leg, self._hears
        if leg is None or hears is None:
            return
        if talking:
            self._listen_to(None)
        elif not self._neighbour:
            self._hear_neighbour(leg)
        if not self._neighbour:
            # Played before Floor Taken too, which the first packets of speech may overtake.
            source = hears.leg.stream if hears.leg and hears.to_gsmr else None
            if source is not self._source:
                self._source = source
                leg.stream.play(source)
        if not self.call.is_broadcast:  # a broadcast has no uplink to mute
            leg.talking(bool(talking or self._neighbour))

    def _hear_neighbour(self, leg: DispatcherLeg) -> None:
        """FRMCS never sends a talker's speech back, so a link's areas must hear each other."""
        for area in (area for link in self.links for area in link.speaking if area is not self):
            if area.leg and area.may_speak and area.burst is not self._played.get(area.call):
                self._listen_to(area)
                self._playing, self._source = area.burst, area.leg.stream
                leg.stream.play_burst(self._source)
                return

    def _listen_to(self, neighbour: "VgcsSpeech | None") -> None:
        if self._neighbour:
            del self._neighbour._listeners[self]
        self._neighbour = neighbour
        if neighbour:
            neighbour._listeners[self] = None

    def _set_burst(self, burst: object | None) -> None:
        self.burst = burst
        for link in self.links:
            if burst:
                link.speaking[self] = None
            else:
                link.speaking.pop(self, None)

    def _speak_to(self, link: AdhocSpeech | None) -> None:
        before, self._speaks_to = self._speaks_to, link
        if not (self.leg and before and link) or before is link:
            return
        if before.talk.forget(self.leg.stream) and self.may_speak:
            link.talk.speech(self.leg.stream, True)
            link.talk.speech(self.leg.stream, self.burst is not None)
