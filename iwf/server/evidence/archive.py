"""A case as a zip file, with the SHA-256 sum of each file in it."""

import hashlib
import io
import json
import time
import zipfile
from collections.abc import Iterable, Iterator
from typing import IO

from iwf.base.net import Address
from iwf.capture.writer import PcapngWriter
from iwf.server.evidence.case import Case
from iwf.server.evidence.page import page_of
from iwf.server.observe.secrets import without_secrets
from iwf.server.observe.timeline import SIP, VERSION, Line, entry_of, local_of, shown
from iwf.sip.transport import is_ip_address


def write_archive(case: Case, file: IO[bytes]) -> list[str]:
    """Returns the names in it. Raises OSError."""
    sums: dict[str, str] = {}
    with zipfile.ZipFile(file, "w") as archive:

        def add(name: str, pieces: Iterable[bytes]) -> None:
            entry, digest = zipfile.ZipInfo(name, time.gmtime()[:6]), hashlib.sha256()
            entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o100600 << 16
            with archive.open(entry, "w", force_zip64=case.audio.size > 1 << 30) as member:
                for piece in pieces:
                    member.write(piece)
                    digest.update(piece)
            sums[name] = digest.hexdigest()

        for name, pieces in _contents(case):
            add(name, pieces)
        add("SHA256SUMS", ["".join(f"{s}  {name}\n" for name, s in sums.items()).encode()])
    return list(sums)


def _contents(case: Case) -> Iterator[tuple[str, Iterable[bytes]]]:
    yield "index.html", [page_of(case).encode(errors="backslashreplace")]
    for age, record in enumerate(reversed(case.records)):
        name = f"record-earlier-{age}.json" if age else "record.json"
        yield name, [json.dumps(record, indent=2).encode(), b"\n"]
    if case.timeline:
        lines = ({"version": VERSION, **shown(line)} for line in case.timeline)
        yield "timeline.jsonl", (f"{json.dumps(line)}\n".encode() for line in lines)
    if messages := [line for line in case.timeline if line["event"] == SIP]:
        yield "messages.pcapng", [_pcapng(messages)]
    if case.audio.samples:
        yield "audio.wav", case.audio


def _pcapng(messages: list[Line]) -> bytes:
    file = io.BytesIO()
    writer = PcapngWriter(file)
    for line in messages:
        when, _, sent, peer, data = entry_of(line)
        ends = _numeric(local_of(line)), _numeric((peer.host, peer.port))
        transport = "tcp" if peer.reliable or len(data) > 65_507 else "udp"
        writer.write(when, without_secrets(data), ends[not sent], ends[sent], transport)
    return file.getvalue()


def _numeric(address: Address) -> Address:
    """A packet has no room for a host's name."""
    return address[0] if is_ip_address(address[0]) else "0.0.0.0", address[1] & 0xFFFF
