"""A transcript as the report shows it, and the entries of the report's index."""

import bisect
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field

from iwf.base.net import host_port
from iwf.capture.events import StreamSeen
from iwf.capture.listing import finding_words
from iwf.capture.replay.calls import Call
from iwf.capture.replay.hearing import Hearing, State, hearing_of
from iwf.capture.replay.leg import MediaEvent
from iwf.capture.replay.transcript import Transcript
from iwf.capture.traffic import counted

RECORDED, REPLAYED = "recorded", "replayed"
_SAME_CALL_WITHIN = 2.0  # seconds
_CLOCKS_DIFFER = 0.001

Scenes = Sequence[tuple[float, str]]  # when each began, in seconds since 1970, and its name


class View:
    """`differences` are given by the packets that they concern."""

    def __init__(
        self, name: str, transcript: Transcript, differences: Iterable[tuple[int | None, str]] = ()
    ) -> None:
        self.name, self.transcript = name, transcript
        self.remarks: defaultdict[int, list[str]] = defaultdict(list)
        self.differing: set[int] = set()
        self.anchored: set[int] = set()  # the packets with remarks that have been shown
        self.fresh: list[int] = []  # those of them whose page is not known yet
        for packet, text in differences:
            if packet:
                self.remarks[packet].append(text)
                self.differing.add(packet)
        for finding in transcript.findings:
            assumed = " (if its side is as assumed)" * (finding in transcript.if_assumed)
            self.remarks[finding.packet].append(finding_words(finding) + assumed)

    @property
    def heading(self) -> str:
        return "As captured" if self.name == RECORDED else "As replayed"

    def anchor(self, packet: int) -> str:
        return f"{self.name}-{packet}"

    def marks(self, call: Call, packets: Collection[int] | None = None) -> int:
        """How many of the call's packets have remarks, or are among `packets`."""
        chosen = self.remarks if packets is None else packets
        if not chosen:
            return 0
        seen = {line.seen.packet for leg in call.legs for line in leg.lines}
        seen |= {event.packet for leg in call.legs for event, _ in leg.events}
        return sum(packet in chosen for packet in seen)


@dataclass(eq=False)
class Entry:
    """One call as captured, as replayed, or both; or else media that belongs to no call."""

    time: float  # from the start
    title: str
    calls: dict[str, Call] = field(default_factory=dict)  # by view
    hearings: dict[str, Hearing] = field(default_factory=dict)
    media: Sequence[MediaEvent] = ()
    scene: str = ""  # what was being tried at the time
    differs: bool = False
    marked: bool = False
    number: int = 0
    page: int = 1

    @property
    def failed(self) -> bool:
        return any(hearing.state.tone == "bad" for hearing in self.hearings.values())

    @property
    def id(self) -> str:
        return f"call-{self.number}"

    def add(self, view: View, call: Call) -> None:
        self.calls[view.name] = call
        self.hearings[view.name] = hearing_of(call, view.transcript)
        self.differs |= bool(view.marks(call, view.differing))
        self.marked |= bool(view.marks(call))


def entries_of(recorded: View, replayed: View | None, scenes: Scenes = ()) -> list[Entry]:
    """Numbered in the order of time. Those that need a look come first."""
    entries = [_entry(recorded, call) for call in recorded.transcript.calls]
    entries.sort(key=lambda entry: entry.time)
    if replayed:
        entries += _add_replayed(entries, replayed)
    entries += _flows(recorded.transcript)
    entries.sort(key=lambda entry: entry.time)
    for number, entry in enumerate(entries, 1):
        entry.number = number
        time = recorded.transcript.start + entry.time + _CLOCKS_DIFFER
        if place := bisect.bisect(scenes, time, key=lambda scene: scene[0]):
            entry.scene = scenes[place - 1][1]
    return sorted(
        entries, key=lambda entry: (not entry.failed, not entry.differs, not entry.marked)
    )


def _entry(view: View, call: Call) -> Entry:
    assumed = " (side assumed)" * all(leg.assumed for leg in call.legs)
    entry = Entry(call.began - view.transcript.start, call.title(view.transcript.mapper) + assumed)
    entry.add(view, call)
    return entry


def _add_replayed(entries: list[Entry], view: View) -> list[Entry]:
    """Returns the entries of those calls that only the replay has."""
    times, extra = [entry.time for entry in entries], []
    for call in view.transcript.calls:
        time, ids = call.began - view.transcript.start, [leg.call_id for leg in call.legs[:8]]
        first, last = (bisect.bisect(times, time + way * _SAME_CALL_WITHIN) for way in (-1, 1))
        options: list[tuple[bool, float, int, Entry]] = []
        for entry in entries[first:last]:
            old = entry.calls[RECORDED]
            # The player keeps a peer's Call-ID, behind a prefix of its own.
            same = any(id.endswith(old.legs[0].call_id) for id in ids)
            if view.name not in entry.calls and (same or old.kind is call.kind):
                options.append((not same, abs(entry.time - time), len(options), entry))
        if options:
            min(options)[-1].add(view, call)
        else:
            extra.append(_entry(view, call))
    return extra


def _flows(transcript: Transcript) -> list[Entry]:
    flows: defaultdict[object, list[MediaEvent]] = defaultdict(list)
    for event in transcript.loose_media:
        flows[frozenset((event.source, event.destination))].append(event)
    entries = []
    for events in flows.values():
        events.sort(key=lambda event: event.packet)
        first, streams = events[0], [event for event in events if isinstance(event, StreamSeen)]
        ends = f"{host_port(first.source)} and {host_port(first.destination)}"
        why = "No signalling in the capture says whose it is."
        if streams:
            codecs = " + ".join(dict.fromkeys(name for each in streams for name in each.codecs))
            packets, lost = sum(s.packets for s in streams), sum(s.lost for s in streams)
            why += f" It has {counted(packets, 'packet')} of {codecs}, and {lost:,} are lost."
        title = f"{'RTP' if streams else 'Floor control'} between {ends}"
        hearings = {RECORDED: Hearing(State.UNKNOWN, why)}
        entries.append(Entry(first.time - transcript.start, title, {}, hearings, events))
    return entries
