"""Reads a capture twice, and writes what the second reading makes of it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

from iwf.capture.anonymise.media import Media
from iwf.capture.anonymise.messages import Messages
from iwf.capture.anonymise.pseudonyms import Pseudonyms
from iwf.capture.anonymise.scrub import Scrub, UnreadableError
from iwf.capture.captured import SIP_START, Captured
from iwf.capture.traffic import Traffic
from iwf.capture.writer import PcapngWriter

_LONGEST_DATAGRAM = 65_507


@dataclass
class Summary:
    packets: int = 0
    passed_over: int = 0  # packets that end no datagram and no SIP message
    written: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)
    replaced: dict[tuple[str, str], str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def anonymise(
    source: BinaryIO, target: BinaryIO, secret: bytes, *, keep_speech: bool = False
) -> Summary:
    """`source` must be able to seek. Raises CaptureError, LibraryError and OSError."""
    scrub = Scrub(Pseudonyms(secret))
    messages, media = (
        Messages(scrub, keep_digits=keep_speech),
        Media(scrub, keep_speech=keep_speech),
    )

    def rewritten(traffic: Traffic) -> Iterator[tuple[Captured, str, bytes]]:
        for captured in traffic:
            try:
                kind, data = _rewrite(captured, messages, media)
            except UnreadableError as error:
                scrub.drop(str(error))
                kind, data = "", b""
            except (ValueError, LookupError, OverflowError, RecursionError):
                scrub.drop("a packet that could not be rewritten")
                kind, data = "", b""
            yield captured, kind, data

    for captured, _, _ in rewritten(Traffic(source)):
        scrub.host(captured.source[0])
        scrub.host(captured.destination[0])
    scrub.pseudonyms.gathering = False
    media.begin_again()
    source.seek(0)
    traffic, writer, last = Traffic(source), PcapngWriter(target), 0
    summary = Summary(dropped=scrub.dropped, replaced=scrub.replaced, warnings=traffic.warnings)
    for captured, kind, data in rewritten(traffic):
        summary.passed_over -= captured.packet != last
        last = captured.packet
        if data:
            ends = [
                (scrub.host(host), port) for host, port in (captured.source, captured.destination)
            ]
            writer.write(captured.time, data, ends[0], ends[1], captured.transport)
            summary.written[kind] += 1
    summary.packets = traffic.packets
    summary.passed_over = max(0, summary.passed_over + traffic.packets)
    return summary


def _rewrite(captured: Captured, messages: Messages, media: Media) -> tuple[str, bytes]:
    if captured.transport == "udp" and not SIP_START.match(captured.data):
        return "media", media.rewrite(captured)
    if captured.cut:
        raise UnreadableError("a SIP message that the snapshot length cut short")
    media.announce(captured.data)
    data = messages.rewrite(captured.data)
    if captured.transport == "udp" and len(data) > _LONGEST_DATAGRAM:
        raise UnreadableError("a SIP message that no longer fits its datagram")
    return "sip", data
