"""One entry in full: its audio, its floor, its identities and its ladder."""

import base64
import io
from collections.abc import Iterator
from typing import BinaryIO, Protocol

from iwf.base.net import host_port
from iwf.capture.events import StreamSeen
from iwf.capture.listing import stream_words
from iwf.capture.replay.audio import Sound, leg_sound, seconds
from iwf.capture.replay.calls import Call, Kind
from iwf.capture.replay.hearing import Hearing
from iwf.capture.replay.identities import identities_of
from iwf.capture.replay.story import arrows, media_arrow
from iwf.capture.report.ladder import ladder
from iwf.capture.report.markup import Markup, join, note, table, tag
from iwf.capture.report.timeline import leg_names, timeline
from iwf.capture.report.view import RECORDED, Entry, View
from iwf.capture.traffic import counted

_INLINE = 2_500_000  # bytes of WAV within one entry; more goes to files beside the page
_MAX_PLAYERS = 24  # in one view of a call
_FEW = 20  # entries, up to which all is shown at once


class Files(Protocol):
    def create(self, name: str) -> tuple[BinaryIO, Markup]:
        """A file beside the report, and how a page refers to it."""


def badge(hearing: Hearing) -> Markup:
    return tag(f"b.state.{hearing.state.tone}", hearing.state.value)


class Sections:
    """`views` has the one to be shown first at its front."""

    def __init__(self, views: list[View], entries: int, files: Files) -> None:
        self._views, self._files = views, files
        self._few = entries <= _FEW
        self._inline = 0
        self._identities = 0
        self.has_player = False

    def of(self, entry: Entry) -> Markup:
        self._inline = 0
        if not entry.calls:
            return self._flow(entry)
        views = [view for view in self._views if view.name in entry.calls]
        states = {hearing.state for hearing in entry.hearings.values()}
        sides = {frozenset(leg.side for leg in call.legs) for call in entry.calls.values()}
        if not (self._few or entry.differs or len(states) > 1 or len(sides) > 1):
            # The replay would only say the same again.
            views = [view for view in views if view.name == RECORDED] or views
        views.sort(key=lambda view: entry.hearings[view.name].state.tone != "bad")
        if len(self._views) == 1:
            return join(self._call(entry, views[0]))
        return join(
            tag(
                f"details.view.{'differs' * (entry.differs or len(states) > 1)}",
                tag("summary", tag("h3", view.heading)),
                *self._call(entry, view),
                open="" if view is views[0] else None,
            )
            for view in views
        )

    def _call(self, entry: Entry, view: View) -> Iterator[Markup | None]:
        call, hearing, transcript = (
            entry.calls[view.name],
            entry.hearings[view.name],
            view.transcript,
        )
        yield tag("p.hearing", badge(hearing), " ", hearing.why)
        legs = [leg for leg in call.legs if leg.method == "INVITE" and (leg.accepted or leg.events)]
        names = leg_names(legs)
        sounds = (
            (
                f"{'Heard' if sent else 'Said'} in {names[leg]}",
                leg_sound(leg, from_iwf=sent),
            )
            for leg in legs
            for sent in (False, True)
        )
        yield self._players(entry, view, sounds)
        if chart := legs and timeline(legs, transcript.start):
            yield join([tag("h4", "Floor"), chart])
        yield self._identity_table(view, call)
        name = f"{view.name}-all-{entry.number}"
        yield tag(
            "details.messages",
            tag("summary", tag("h4", "Messages"), " ", tag("span.note", _counts(call))),
            tag("input.all", type="checkbox", id=name),
            tag("label", "Show acknowledgements and single tones", **{"for": name}),
            ladder(view, arrows(call.legs)),
            open="" if self._few or entry.failed or entry.marked else None,
        )

    def _identity_table(self, view: View, call: Call) -> Markup | None:
        if not (rows := identities_of(call, view.transcript.mapper)):
            return None
        self._identities += 1
        width = 4 if any(row.rule for row in rows) else 3
        heads = ("Identity", "Came in", "Went out", "Why")[:width]
        content = table(heads, (row[:width] for row in rows), "identities")
        name = "identities" + f"-{self._identities}" * (self._identities > 1)
        return tag("div", tag("h4", "Identities"), content, id=name)

    def _flow(self, entry: Entry) -> Markup:
        view = next(view for view in self._views if view.name == RECORDED)
        hearing = entry.hearings[RECORDED]
        streams = [event for event in entry.media if isinstance(event, StreamSeen)]
        sounds = (
            (f"From {host_port(stream.source)}: {stream_words(stream)}", Sound.of([stream]))
            for stream in streams
        )
        rungs = ladder(view, map(media_arrow, entry.media), lanes=False)
        verdict = tag("p.hearing", badge(hearing), " ", hearing.why)
        return join([verdict, self._players(entry, view, sounds), rungs])

    def _players(
        self, entry: Entry, view: View, sounds: Iterator[tuple[str, Sound]]
    ) -> Markup | None:
        figures: list[Markup] = []
        for what, sound in sounds:
            if len(figures) == _MAX_PLAYERS:
                figures.append(note("There are more streams; iwf inspect --wav exports them all."))
                break
            if sound.streams:
                start, speech = sound.start - view.transcript.start, seconds(sound.spells)
                facts = f" from {start:.1f} s, {speech:.1f} s of speech"
                source = self._source(sound, f"{entry.id}-{view.name}-{len(figures) + 1}.wav")
                preload = "metadata" if self._few else "none"
                player = tag("audio", controls="", preload=preload, src=source, aria_label=what)
                figures.append(tag("figure", tag("figcaption", tag("b", what), facts), player))
            elif sound.undecoded:
                why = f". It cannot be played: {sound.undecoded}."
                figures.append(tag("figure", tag("figcaption", tag("b", what), why)))
        if not figures:
            return None
        first = not self.has_player and any("<audio" in figure for figure in figures)
        self.has_player |= first
        return tag("div.players", *figures, id="audio" if first else None)

    def _source(self, sound: Sound, name: str) -> Markup:
        if self._inline + 2 * sound.samples > _INLINE:
            file, reference = self._files.create(name)
            with file:
                sound.write_wav(file)
            return reference
        sound.write_wav(buffer := io.BytesIO())
        self._inline += buffer.tell()
        return Markup(f"data:audio/wav;base64,{base64.b64encode(buffer.getvalue()).decode()}")


def _counts(call: Call) -> str:
    legs = call.legs
    words = f"{counted(sum(len(leg.lines) for leg in legs), 'SIP message')} in "
    words += counted(len(legs), "transaction" if call.kind is Kind.TEXT else "leg")
    repeats, hops = sum(leg.repeats.total() for leg in legs), sum(leg.hops.total() for leg in legs)
    folded = [counted(repeats, "retransmission")] * bool(repeats)
    folded += [f"{counted(hops, 'message')} on a proxy's other hops"] * bool(hops)
    return f"{words}; also {' and '.join(folded)}." if folded else f"{words}."
