"""Puts the report together. What would make its page slow to open goes into a folder beside it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from itertools import chain
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from iwf import __version__
from iwf.capture.captured import SIP_START, Captured
from iwf.capture.events import Seen, SipSeen, aside
from iwf.capture.replay.result import Result
from iwf.capture.replay.story import Arrow, sip_arrow
from iwf.capture.replay.transcript import Transcript
from iwf.capture.report import overview
from iwf.capture.report.ladder import ladder
from iwf.capture.report.markup import Markup, join, note, tag
from iwf.capture.report.section import Sections
from iwf.capture.report.view import RECORDED, REPLAYED, Entry, Scenes, View, entries_of
from iwf.capture.traffic import counted

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; media-src data: file: 'self'"
_PAGE = 4_000_000  # bytes of calls on one page
_MAX_INDEXED = 1000
_MAX_DUMPED = 256  # bytes of a packet that is not SIP
_OURS = re.compile(r"page-[0-9]+\.html|call-[0-9]+-re[a-z]+-[0-9]+\.wav")
# Stands for the folder until a section's page is known. Text from a capture has no control code.
_FOLDER = "\x01"


def write_report(path: Path, title: str, result: Result) -> Path | None:
    """Returns the folder of further files, if it took one. The audio files must still exist."""
    marks = [
        (each, f"{each.subject}: expected {each.expected}; got {each.got}")
        for each in result.differences
    ]
    views = [
        View(RECORDED, result.recorded, ((each.expected_packet, text) for each, text in marks)),
        View(REPLAYED, result.replayed, ((each.got_packet, text) for each, text in marks)),
    ]
    return _Report(path, title, views, result.notes, result).write()


def write_capture_report(
    path: Path, title: str, transcript: Transcript, scenes: Scenes = ()
) -> Path | None:
    """Of a capture as it is, without a replay."""
    views = [View(RECORDED, transcript)]
    return _Report(path, title, views, transcript.notes, None, scenes).write()


class _Report:
    def __init__(
        self,
        path: Path,
        title: str,
        views: list[View],
        notes: Sequence[str],
        result: Result | None,
        scenes: Scenes = (),
    ) -> None:
        self._path, self._title, self._notes, self._result = path, title, notes, result
        self._views, self._recorded = views, views[0]
        self._folder = path.with_name(f"{path.stem}-files")
        self._has_folder = False
        self._pages: dict[str, int] = {}  # by anchor
        self._entries = entries_of(views[0], views[1] if result else None, scenes)

    def create(self, name: str) -> tuple[BinaryIO, Markup]:
        self._folder.mkdir(exist_ok=True)
        self._has_folder = True
        return (self._folder / name).open("wb"), Markup(_FOLDER + name)

    def write(self) -> Path | None:
        for stale in self._folder.iterdir() if self._folder.is_dir() else ():
            if _OURS.fullmatch(stale.name):
                stale.unlink()
        pages = self._fill(Sections(self._views[::-1], len(self._entries), self))
        first, count = next(pages), 1
        for count, page in enumerate(pages, 2):
            with self.create(f"page-{count}.html")[0] as file:
                self._write_further(file, count, page)
            page.clear()  # before the next is made
        others = self._other_packets()
        with self._path.open("wb") as file:
            sections = chain(self._overview(first, count), self._framed(first, ""), [others])
            self._write_page(file, self._title, sections, f"{quote(self._folder.name)}/")
        return self._folder if self._has_folder else None

    def _fill(self, sections: Sections) -> Iterator[list[tuple[Entry, Markup]]]:
        page: list[tuple[Entry, Markup]] = []
        number, size = 1, 0
        for entry in self._entries:
            content = sections.of(entry)
            if page and size + len(content) > _PAGE:
                yield page
                page, number, size = [], number + 1, 0
            entry.page, size = number, size + len(content)
            self._note_anchors(number)
            page.append((entry, content))
        yield page

    def _note_anchors(self, page: int) -> None:
        for view in self._views:
            while view.fresh:
                self._pages[view.anchor(view.fresh.pop())] = page

    def _href(self, page: int, anchor: str) -> str:
        """From the first page."""
        file = f"{quote(self._folder.name)}/page-{page}.html" if page > 1 else ""
        return f"{file}#{anchor}"

    def _link(self, view: str, packet: int | None, text: str) -> Markup:
        anchor = f"{view}-{packet}"
        if anchor not in self._pages:
            return join([text])
        return tag("a", text, href=self._href(self._pages[anchor], anchor))

    def _overview(self, first: list[tuple[Entry, Markup]], pages: int) -> Iterator[Markup | None]:
        entries, result = self._entries, self._result
        if any('id="audio"' in content for _, content in first):
            yield tag("a.skip", "Skip to the first player", href="#audio")
        yield tag(
            "header",
            tag("h1", self._title),
            overview.headline(entries),
            overview.agreement(result, entries) if result else None,
            note(f"It was played against {result.target}.") if result and result.target else None,
            *(tag("p.warning", text) for text in self._notes),
        )
        if entries:
            listed = entries[:_MAX_INDEXED]
            index = overview.index(
                listed, lambda e: self._href(e.page, e.id), replayed=bool(result)
            )
            in_order = all(entry.number == place for place, entry in enumerate(entries, 1))
            order = None if in_order else note("Those that need a look come first.")
            yield _section("Calls", order, index, self._further(len(first), pages))
        if result and result.differences:
            yield _section("Differences", overview.differences(result, self._link))
        transcript, replayed = self._recorded.transcript, result.replayed if result else None
        yield _section("Findings", overview.findings(transcript, replayed, self._link))

    def _further(self, here: int, pages: int) -> Markup | None:
        if not self._has_folder:
            return None
        text = f"Keep the folder {self._folder.name} beside this page: it holds "
        if pages == 1:
            return note(f"{text}the longer audio.")
        rest = counted(len(self._entries) - here, "call")
        links = (join([" ", tag("a", n, href=self._href(n, ""))]) for n in range(2, pages + 1))
        return tag("p.note", f"{text}{rest} in full, on further pages:", *links)

    def _framed(self, page: list[tuple[Entry, Markup]], home: str) -> Iterator[Markup]:
        for place, (entry, content) in enumerate(page, 1):
            links = [tag("a", "All calls", href=f"{home}#calls")] * (len(self._entries) > 1)
            links += [tag("a", "Next", href=f"#{e.id}") for e, _ in page[place : place + 1]]
            heading = tag("div.heading", tag("h2", f"{entry.number}. {entry.title}"), *links)
            yield tag(
                "section.call",
                heading,
                note(entry.scene) if entry.scene else None,
                content,
                id=entry.id,
            )

    def _write_further(self, file: BinaryIO, number: int, page: list[tuple[Entry, Markup]]) -> None:
        title, home = f"{self._title}, page {number}", f"../{quote(self._path.name)}"
        entries = [entry for entry, _ in page]
        index = overview.index(entries, lambda e: f"#{e.id}", replayed=bool(self._result))
        header = tag("header", tag("h1", title), tag("a", "The first page", href=home))
        self._write_page(
            file, title, chain([header, _section("Calls", index)], self._framed(page, home)), ""
        )

    def _write_page(
        self, file: BinaryIO, title: str, sections: Iterable[Markup | None], folder: str
    ) -> None:
        head = tag(
            "head",
            tag("meta", charset="utf-8"),
            tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("title", f"{title}: IWF report"),
            tag("style", Markup(resources.files(__package__).joinpath("style.css").read_text())),
        )
        footer = tag("footer", f"Made by iwf {__version__}.")
        start = f'<!doctype html>\n<html lang="en">{head}<body>'
        for part in filter(None, chain([start], sections, [footer, "</body></html>\n"])):
            file.write(part.replace(_FOLDER, folder).encode())

    def _other_packets(self) -> Markup | None:
        """Those of no call, and any other that a finding names."""
        view, transcript = self._recorded, self._recorded.transcript
        parts: list[Markup] = []
        if transcript.loose_sip:
            parts += [
                note(
                    f"{counted(len(transcript.loose_sip), 'SIP message')} of no call that begins "
                    "in the capture and passes the IWF:"
                ),
                ladder(view, map(sip_arrow, transcript.loose_sip), lanes=False),
            ]
        if unshown := view.remarks.keys() - view.anchored:
            named = (each for each in transcript.traffic if each.packet in unshown)
            parts += [note("Named by a finding:"), ladder(view, map(_bare, named), lanes=False)]
        self._note_anchors(1)
        return _section("Other packets", *parts) if parts else None


def _bare(captured: Captured) -> Arrow:
    data = captured.data
    if start := SIP_START.match(data):
        line = start[1].decode(errors="replace")
        seen = SipSeen(*captured[:4], None, None, captured.transport, data, line, None)
        return Arrow(seen, "sip", line[:80], "", [])
    details = [aside("Bytes", data[:_MAX_DUMPED].hex(" "))]
    return Arrow(Seen(*captured[:4], None, None), "media", counted(len(data), "byte"), "", details)


def _section(title: str, *content: Markup | None) -> Markup:
    return tag("section", tag("h2", title), *content, id=title.split()[0].lower())
