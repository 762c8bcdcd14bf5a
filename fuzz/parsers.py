"""One target for each parser. Whatever a target raises is a finding."""

import io
from collections.abc import Callable
from contextlib import suppress

from fuzz import keys
from fuzz.seeds import config
from iwf.base.side import Side
from iwf.capture.inspection import Inspector
from iwf.capture.listing import write_json, write_text
from iwf.capture.reader import CaptureError
from iwf.capture.traffic import Traffic
from iwf.codecs import amr_payload, evs_payload
from iwf.codecs.base import PayloadError
from iwf.codecs.format import Format
from iwf.codecs.registry import create_codec
from iwf.gsmr import uui
from iwf.gsmr.text import alphabet, cpim, plain_text, rp, tpdu
from iwf.gsmr.text.imdn import Imdn
from iwf.mapping import Refusal
from iwf.mcx.wire import criteria, resource_lists, sds
from iwf.mcx.wire.floor_message import FloorMessage
from iwf.mcx.wire.floor_sdp import FloorParameters
from iwf.mcx.wire.mcdatainfo import McdataInfo
from iwf.mcx.wire.mcpttinfo import McpttInfo
from iwf.media.rtp import packet as rtp
from iwf.media.rtp import rtcp
from iwf.media.sdp.negotiation import Negotiator, NotAcceptable
from iwf.sip import message
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.framing import PING, Framer, FramingError
from iwf.sip.multipart import Content, Part, attach, parts_of
from iwf.sip.sdp import SessionDescription
from iwf.sip.uri import Uri

_REFUSED = (SipSyntaxError, RequestError)
_XML_TYPES = (
    "application/vnd.3gpp.mcptt-info+xml",
    "application/vnd.3gpp.mcdata-info+xml",
    "application/resource-lists+xml",
)
_FORMATS = (
    Format("PCMA"),
    Format("PCMU"),
    *(
        Format(name, modes=(0, 1, 2, 7), mode=2, octet_align=aligned, mode_change_neighbor=True)
        for name in ("AMR", "AMR-WB")
        for aligned in (False, True)
    ),
    *(Format("EVS", modes=(0, 1, 2), io_mode=True, header_full_only=h) for h in (False, True)),
    Format("opus", bitrate=16_000),
)
# What the C decoders read, by the first byte of a frame (RFC 4867 5.3).
_FRAME_BITS = {"AMR": amr_payload.AMR_BITS, "AMR-WB": amr_payload.AMR_WB_BITS}


def _text(data: bytes) -> str:
    return data.decode(errors="replace")


def sip(data: bytes) -> None:
    try:
        first = message.parse(data)
    except SipSyntaxError:
        return
    with suppress(SipSyntaxError):
        _ = first.contact
    if len(written := bytes(first)) <= message.MAX_MESSAGE_SIZE and len(first.headers) < 256:
        second = message.parse(written)
        assert (second.headers[: len(first.headers)], second.body) == (first.headers, first.body)


def stream(data: bytes) -> None:
    def framed(size: int) -> list[bytes]:
        framer, found = Framer(), list[bytes]()
        with suppress(FramingError):
            for start in range(0, len(data), size):
                for piece in framer.feed(data[start : start + size]):
                    found += [] if piece is PING else [piece]
                assert framer.buffered <= message.MAX_MESSAGE_SIZE
        return found

    assert framed(len(data) + 1) == framed(len(data) % 61 + 1)


def uri(data: bytes) -> None:
    mapper, text = config().mapper, _text(data)
    with suppress(SipSyntaxError):
        Uri.parse(text)
    mapper.describe_number(text)
    mapper.number_for_alias(text)
    for role in ("called", "calling", "connected", "generic"):
        for side in Side:
            try:
                mapped = getattr(mapper, f"{role}_to_{side}")(text).uri
            except Refusal as refusal:
                assert refusal.detail.isprintable() and '"' not in refusal.detail
            else:
                assert not Uri.parse(mapped).headers and mapped.isascii()


def sdp(data: bytes) -> None:
    for side in Side:
        for offered in (True, False):
            leg = Negotiator(config().codecs, side, "192.0.2.1", 20000, 20002)
            try:
                if offered:
                    leg.receive_offer(data)
                    SessionDescription.parse(leg.create_answer(floor="mc_queueing"))
                else:
                    leg.create_offer(floor="mc_queueing")
                    leg.receive_answer(data)
            except NotAcceptable:
                continue
            FloorParameters.parse(leg.remote_floor or "")
            SessionDescription.parse(leg.create_offer())


def multipart(data: bytes) -> None:
    """The input is a block of headers and then the body."""
    lines, body = message.split_head(data)
    try:
        parts = parts_of(message.Message(message.parse_headers(lines)[0], body))
    except SipSyntaxError:
        return
    attach(again := message.Message(), Content((), parts))
    assert len(parts) < 2 or parts_of(again) == parts


def xml(data: bytes) -> None:
    parts = [Part(content_type, data) for content_type in _XML_TYPES]
    for read in (McpttInfo.read, McdataInfo.read):
        try:
            info = read(parts)
        except _REFUSED:
            continue
        assert info and (again := read([info.part()])) and again.request_uri == info.request_uri
    with suppress(*_REFUSED):
        for entry in resource_lists.read(parts)[:2]:
            assert len(resource_lists.read([resource_lists.write(entry)])) == bool(entry)
    with suppress(*_REFUSED):
        Imdn.parse(data).part()


def group_criteria(data: bytes) -> None:
    written = criteria.parse(criteria.write(criteria.read(_text(data))))
    assert set(written) <= {"calltype", "useadressedarea", "listofadressedarea"}


def user_to_user(data: bytes) -> None:
    for value in (_text(data), data.hex()):
        number = uui.functional_number([value])
        assert number is None or (number.digits.isascii() and number.digits.isdigit())


def short_data(data: bytes) -> None:
    with suppress(*_REFUSED):
        bytes(sds.parse_signalling(data))
    with suppress(*_REFUSED):
        sds.read_text(data).encode()


def sms(data: bytes) -> None:
    with suppress(*_REFUSED):
        relayed = rp.parse(data)
        if isinstance(relayed, rp.Data):
            unit = tpdu.parse(relayed.tpdu, to_mobile=relayed.to_mobile)
            if isinstance(unit, tpdu.Submit):
                _ = unit.destination.address, bytes(unit.destination)
            else:
                tpdu.read_time(unit.stamp)
            if not isinstance(unit, tpdu.StatusReport):
                alphabet.split(tpdu.text_of([unit.data]))


def instant_message(data: bytes) -> None:
    with suppress(*_REFUSED):
        parsed = cpim.Cpim.parse(data)
        cpim.read_time(parsed.date_time)
        parsed.part()
        plain_text.read(parsed.content).encode()


def floor_control(data: bytes) -> None:
    try:
        messages = list(FloorMessage.parse_all(data))
    except ValueError:
        return
    assert list(FloorMessage.parse_all(b"".join(map(bytes, messages)))) == messages


def rtp_packet(data: bytes) -> None:
    if rtcp.is_rtcp(data):
        rtcp.read_sender_report(data, 0.0)
    with suppress(rtp.RtpError):
        assert len(rtp.payload_of(data)) <= len(data) - 12


def codec_payload(data: bytes) -> None:
    """Into the real C decoders, each of which must get a frame of exactly its size."""
    for format in _FORMATS:
        codec = create_codec(format)
        try:
            frames = codec.unpack(data)
        except PayloadError:
            continue
        for frame in frames:
            if bits := _FRAME_BITS.get(format.family):
                assert not frame[0] & evs_payload.PRIMARY
                assert len(frame) == 1 + (bits[frame[0] >> 3] + 7) // 8
            assert len(codec.decode(frame)) == 2 * codec.samples(frame)
            if codec.carries(frame):
                codec.pack([frame], codec.requested)
        codec.conceal(frames[0] if frames else None)
        codec.close()


def capture(data: bytes) -> None:
    write = write_json if len(data) % 8 else write_text
    with suppress(CaptureError):
        traffic = Traffic(io.BytesIO(data))
        write(traffic, Inspector().run(traffic), out := io.StringIO())
        out.getvalue().encode()


PARSERS: dict[str, Callable[[bytes], None]] = {
    target.__name__: target
    for target in (
        *(sip, stream, uri, sdp, multipart, xml, group_criteria, user_to_user),
        *(short_data, sms, instant_message, floor_control, rtp_packet, codec_payload, capture),
        *keys.TARGETS,
    )
}
