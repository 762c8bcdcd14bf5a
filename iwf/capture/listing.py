"""Writes what inspection finds as it is found: for a reader, or as JSON."""

import json
import shutil
from collections import Counter
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import asdict
from datetime import UTC, datetime
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from iwf.base.net import host_port
from iwf.capture.events import DigitSeen, Event, Finding, FloorSeen, Seen, SipSeen, StreamSeen
from iwf.capture.recent import Recent
from iwf.capture.traffic import Traffic, counted

JSON_VERSION = 1
_SECTIONS = {
    SipSeen: "messages",
    StreamSeen: "streams",
    FloorSeen: "floor",
    DigitSeen: "digits",
    Finding: "findings",
}
_INDENT = " " * 20


def printable(text: str) -> str:
    """Text from a capture must not reach the terminal as control codes, or as a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\u200d" else ascii(c)[1:-1] for c in text)


def utc(time: float) -> str:
    try:
        return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S.%f} UTC"
    except (ValueError, OverflowError, OSError):
        return f"{time:.0f} s after 1970"


def digit_words(digit: DigitSeen) -> str:
    meaning = f", which completes the dispatcher's {digit.completes}" if digit.completes else ""
    return f"Digit {digit.digit} for {digit.milliseconds} ms{meaning}"


def stream_words(stream: StreamSeen) -> str:
    words = [
        " + ".join(stream.codecs) + (" in SRTP" if stream.encrypted else ""),
        f"{stream.seconds:.1f} s",
        counted(stream.packets, "packet"),
        f"{stream.lost:,} lost",
    ]
    if stream.duplicates:
        words.append(counted(stream.duplicates, "duplicate"))
    if stream.jitter_ms is not None:
        words.append(f"jitter {stream.jitter_ms:.1f} ms")
    return ", ".join(words)


def finding_words(finding: Finding) -> str:
    return f"{finding.clause}: expected {finding.expected}; found {finding.found}"


def _spool(stack: ExitStack) -> IO[str]:
    """For what is printed after the messages, and may be too much to keep in memory."""
    return stack.enter_context(SpooledTemporaryFile(1 << 20, "w+", encoding="utf-8"))


def _copy(spool: IO[str], out: IO[str]) -> None:
    spool.seek(0)
    shutil.copyfileobj(spool, out)


def write_text(traffic: Traffic, events: Iterable[Event], out: IO[str]) -> Counter[str]:
    """Returns how many events each section has."""
    counts: Counter[str] = Counter()
    calls: Recent[str | None, int] = Recent(16_384)

    def line(seen: Seen, text: str) -> str:
        if seen.call_id and seen.call_id not in calls:
            counts["calls"] += 1
            calls[seen.call_id] = counts["calls"]
        ends = f"{host_port(seen.source)} > {host_port(seen.destination)}"
        side, call = seen.side.label if seen.side else "", calls.get(seen.call_id)
        start = f"{seen.packet:>7} {seen.time - traffic.start:>10.3f}  {side:5}"
        return f"{start} {f'#{call}' if call else '':>4}  {ends}  {printable(text)}\n"

    with ExitStack() as stack:
        streams, findings = _spool(stack), _spool(stack)
        for event in events:
            if not counts:
                out.write(f"Times count from {utc(traffic.start)}.\n\n")
                out.write(" Packet       Time  Side  Call\n")
            counts[_SECTIONS[type(event)]] += 1
            if isinstance(event, Finding):
                findings.write(f"{event.packet:>7}  {printable(finding_words(event))}\n")
            elif isinstance(event, StreamSeen):
                streams.write(line(event, f"SSRC 0x{event.ssrc:08x}: {stream_words(event)}"))
                if event.wav or event.no_wav:
                    streams.write(
                        f"{_INDENT}{printable(str(event.wav or f'No WAV: {event.no_wav}'))}\n"
                    )
            elif isinstance(event, DigitSeen):
                out.write(line(event, digit_words(event)))
            elif isinstance(event, SipSeen) and event.repeated:
                out.write(line(event, f"{title(event)} (again)"))
            else:
                counts["without a side"] += event.side is None
                out.write(line(event, title(event)))
                for label, text, _ in event.details:
                    out.write(f"{_INDENT}{printable(f'{label}: {text}')}\n")
        for name, spool in (("streams", streams), ("findings", findings)):
            if counts[name]:
                out.write(f"\n{name.capitalize()}\n")
                _copy(spool, out)
    totals = [
        counted(counts["messages"], "SIP message"),
        counted(counts["floor"], "floor message"),
        counted(counts["streams"], "stream"),
        counted(counts["findings"], "finding"),
    ]
    out.write(f"\n{counted(traffic.packets, 'packet')}: {', '.join(totals)}.\n")
    if unplaced := counts["without a side"]:
        out.write(
            f"Checked only as SIP, for showing no sign of GSM-R or FRMCS: "
            f"{counted(unplaced, 'message')}. --gsmr and --frmcs name an endpoint's side.\n"
        )
    return counts


def title(seen: SipSeen | FloorSeen) -> str:
    if isinstance(seen, FloorSeen):
        return seen.name
    if seen.message and seen.start_line.startswith("SIP/"):
        return f"{seen.start_line.removeprefix('SIP/2.0 ')} ({seen.message.cseq.method})"
    return seen.start_line.removesuffix(" SIP/2.0")


def write_json(traffic: Traffic, events: Iterable[Event], out: IO[str]) -> Counter[str]:
    """One document, with one line for each event. Returns as `write_text` does."""
    counts: Counter[str] = Counter()
    with ExitStack() as stack:
        spools = {name: _spool(stack) for name in _SECTIONS.values() if name != "messages"}
        out.write(f'{{"version": {JSON_VERSION},\n"messages": [')
        for event in events:
            name = _SECTIONS[type(event)]
            spools.get(name, out).write(f"{',' * bool(counts[name])}\n{json.dumps(_record(event))}")
            counts[name] += 1
        for name, spool in spools.items():
            out.write(f'],\n"{name}": [')
            _copy(spool, out)
    out.write(f'],\n"packets": {traffic.packets},\n"warnings": {json.dumps(traffic.warnings)}}}\n')
    return counts


def _record(event: Event) -> dict[str, Any]:
    if isinstance(event, Finding):
        return asdict(event)
    record: dict[str, Any] = {
        "packet": event.packet,
        "time": round(event.time, 6),
        "source": host_port(event.source),
        "destination": host_port(event.destination),
        "side": event.side,
        "call_id": event.call_id,
    }
    if isinstance(event, DigitSeen):
        names: tuple[str, ...] = ("digit", "milliseconds", "completes")
    elif isinstance(event, StreamSeen):
        names = ("ssrc", "codecs", "packets", "lost", "duplicates", "jitter_ms", "encrypted")
        record["seconds"] = round(event.seconds, 6)
        record |= {"wav": event.wav and str(event.wav), "no_wav": event.no_wav}
    else:
        names = (
            ("name",) if isinstance(event, FloorSeen) else ("transport", "start_line", "repeated")
        )
    record |= {name: getattr(event, name) for name in names}
    if isinstance(event, SipSeen | FloorSeen):
        record["details"] = [{"label": label, "text": text} for label, text, _ in event.details]
    return record
