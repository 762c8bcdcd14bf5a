"""The metadata of a recording session (RFC 7865)."""

import base64
import hashlib
import re
from urllib.parse import quote

from lxml import etree

from iwf.base.side import Side
from iwf.interworking.record import CallKind, CallRecord
from iwf.server.observe.times import utc
from iwf.sip.multipart import Part

LABELS = ("gsmr", "frmcs")  # of the streams, by the side whose speech each carries
_SIDES = (Side.GSMR, Side.FRMCS)
_RECORDING = "urn:ietf:params:xml:ns:recording:1"
_OURS = "urn:x-gsmr-frmcs-iwf:recording:1"
_NOT_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def _id(record: CallRecord, name: str) -> str:
    """A UUID in base 64 (6.9), which stays the same after a takeover."""
    digest = bytearray(hashlib.sha256(f"{record.id} {name}".encode(errors="replace")).digest()[:16])
    digest[6], digest[8] = digest[6] & 0x0F | 0x40, digest[8] & 0x3F | 0x80
    return base64.b64encode(digest).decode()


def _add(parent: etree._Element, name: str, text: str | None = None, **keys: str) -> etree._Element:
    element = etree.SubElement(parent, name if "{" in name else f"{{{_RECORDING}}}{name}", keys)
    element.text = text and _NOT_XML.sub("\ufffd", text)
    return element


def _party(record: CallRecord, side: Side) -> tuple[str, str | None]:
    """The address and the name of who speaks on that side."""
    names = record.identities[side]
    target = next((each.target for each in reversed(record.redirections) if each.success), None)
    if side is Side.FRMCS and target:
        address, name = target, None
    elif side is record.origin:
        address, name = names.caller or "", names.function
    elif record.kind is CallKind.PRIVATE:
        address, name = names.connected or names.called or "", None
    else:
        address, name = (record.group_id if side is Side.FRMCS else names.called) or "", None
    address = quote(address, safe="%:@;=+!$&'()*,/?~", errors="replace")
    return address or "sip:anonymous@anonymous.invalid", name


def metadata_of(record: CallRecord) -> Part:
    """A complete snapshot. Once the call has ended, it says so."""
    root = etree.Element(f"{{{_RECORDING}}}recording", nsmap={None: _RECORDING, "iwf": _OURS})  # type: ignore[dict-item]
    _add(root, "datamode", "complete")
    session_id = _id(record, "session")
    session = _add(root, "session", session_id=session_id)
    _add(session, "start-time", utc(record.started))
    if record.ended is not None:
        _add(session, "stop-time", utc(record.ended))
    facts = [("call", record.id), ("kind", record.kind), ("emlpp", str(record.level))]
    for name, text in [*facts, *(("area", area) for area in record.area_names[:50])]:
        _add(session, f"{{{_OURS}}}{name}", str(text))
    parties = [_party(record, side) for side in _SIDES]
    ids = [_id(record, f"{label} {party[0]}") for label, party in zip(LABELS, parties, strict=True)]
    streams = [_id(record, f"stream {label}") for label in LABELS]
    for id_, (address, shown) in zip(ids, parties, strict=True):
        named = _add(_add(root, "participant", participant_id=id_), "nameID", aor=address)
        if shown:
            _add(named, "name", shown)
    for id_, label in zip(streams, LABELS, strict=True):
        _add(_add(root, "stream", stream_id=id_, session_id=session_id), "label", label)
    _add(
        _add(root, "sessionrecordingassoc", session_id=session_id),
        "associate-time",
        utc(record.started),
    )
    for id_ in ids:
        joined = _add(root, "participantsessionassoc", participant_id=id_, session_id=session_id)
        _add(joined, "associate-time", utc(record.answered or record.started))
        if record.ended is not None:
            _add(joined, "disassociate-time", utc(record.ended))
    for index, id_ in enumerate(ids):
        uses = _add(root, "participantstreamassoc", participant_id=id_)
        _add(uses, "send", streams[index])
        _add(uses, "recv", streams[1 - index])
    data = etree.tostring(root, xml_declaration=True, encoding="UTF-8")
    disposition = ("Content-Disposition", "recording-session")
    return Part("application/rs-metadata+xml", data, (disposition,))
