"""A SIP message and the parts of its body."""

import base64
import binascii
import quopri
import re

from iwf.capture.anonymise import documents, headers, sessions, short_data
from iwf.capture.anonymise.scrub import Scrub, UnreadableError
from iwf.capture.anonymise.sms import Sms
from iwf.gsmr.text import cpim, plain_text, rp
from iwf.mcx.wire import sds
from iwf.sip.errors import RequestError, SipSyntaxError
from iwf.sip.headers import number, with_params
from iwf.sip.message import Message, parse, parse_headers, split_head
from iwf.sip.multipart import SDP, Part

_FAULTY_HEADER = b"X-Fault: dropped\x01"  # no header may have a control character
_DEEPEST = 4
_LENGTH = re.compile(r"(?i)((?:content-length|l)\s*:\s*)([0-9]{1,10})(\s*)")
_DESCRIBES_BODY = re.compile(r"(?i)(?:content-(?!length)[\w-]+|c|e)\s*:")
_CONTROL = re.compile(
    r"(?i)\s*(?:method\s*=\s*vgcs-control|action\s*=\s*(?:mute|unmute|kill)"
    r"|sequence\s*=\s*[0-9*#A-D]{1,8}|(?:tone-length|tone-pause|duration)\s*=\s*[0-9]{1,5})?\s*"
)
_SIGNAL = re.compile(r"(?i)(\s*(?:signal\s*=\s*)?)([0-9*#A-D]|1[0-6])(\s*)")
_XML = re.compile(
    r"application/(?:vnd\.3gpp\.mc(?:ptt|data)-?(?:location-)?info|resource-lists|pidf|poc-settings)\+xml"
    r"|message/imdn\+xml"
)


class Messages:
    def __init__(self, scrub: Scrub, *, keep_digits: bool) -> None:
        self._scrub, self._sms, self._keep_digits = scrub, Sms(scrub), keep_digits
        self._method = ""

    def rewrite(self, data: bytes) -> bytes:
        new = self._message(data.lstrip(b"\r\n"), 0)
        if not _is_sound(data) and _is_sound(new):  # its fault went with what was replaced
            first, _, rest = new.partition(b"\n")
            return b"%b\n%b\r\n%b" % (first, _FAULTY_HEADER, rest)
        return new

    def _message(self, data: bytes, depth: int) -> bytes:
        (first, *lines), body = split_head(data)
        if not depth:
            self._method = (_head(lines).get("CSeq") or "").rpartition(" ")[2]
        lines, body, _ = self._entity(lines, body, depth)
        newline = "\r\n" if b"\r\n" in data[: data.find(b"\n") + 1] else "\n"
        head = [headers.start_line(self._scrub, first), *lines, "", ""]
        return newline.join(head).encode() + body

    def _entity(
        self, lines: list[str], body: bytes, depth: int, default: str = ""
    ) -> tuple[list[str], bytes, bool]:
        """The new header lines and body, and whether the body's type is one that we read."""
        head = _head(lines)
        declared = number(head.get("Content-Length"))
        missing = max(0, (declared or 0) - len(body))  # a length that was too great stays so
        if declared is not None and not depth:
            if body[declared:].strip():
                self._scrub.drop("bytes beyond a message's Content-Length")
            body = body[:declared]
        new = self._body(head, body, depth, default) if body else b""
        lines = list(headers.rewritten(self._scrub, lines))
        if new is None:
            lines = [line for line in lines if not _DESCRIBES_BODY.match(line)]
        size = len(new or b"") + missing
        for index, line in enumerate(lines):
            if (match := _LENGTH.fullmatch(line)) and int(match[2]) == declared:
                lines[index] = f"{match[1]}{size}{match[3]}"
        return lines, new or b"", new is not None

    def _body(self, head: Message, body: bytes, depth: int, default: str) -> bytes | None:
        content_type = head.get("Content-Type") or default
        encoding = (head.get("Content-Transfer-Encoding") or "").lower()
        kind = Part(content_type, b"").media_type
        try:
            if (
                not kind
                or depth > _DEEPEST
                or (head.get("Content-Encoding") or "identity") != "identity"
            ):
                raise UnreadableError("a body that is compressed, nested too deep or of no type")
            if kind.startswith("multipart/"):
                return self._multipart(
                    with_params(content_type)[1].get("boundary", ""), body, depth
                )
            if encoding == "base64":
                body = base64.b64decode(b"".join(body.split()), validate=True)
            elif encoding == "quoted-printable":
                body = quopri.decodestring(body)
            new = self._content(Part(content_type, body), depth)
        except UnreadableError as error:
            self._scrub.drop(str(error))
            return _stub(kind, body)
        except (SipSyntaxError, RequestError, binascii.Error):
            self._scrub.drop(f"a faulty body of type {kind[:60]}")
            return _stub(kind, body)
        if new is None:
            what = "a MIKEY message" if "mikey" in kind else f"a body of type {kind[:60]}"
            self._scrub.drop(what)
        elif encoding == "base64":
            return base64.encodebytes(new).strip().replace(b"\n", b"\r\n")
        elif encoding == "quoted-printable":
            return quopri.encodestring(new)
        return new

    def _content(self, part: Part, depth: int) -> bytes | None:
        kind, scrub = part.media_type, self._scrub
        if kind == SDP:
            return sessions.rewrite(scrub, part.data)
        if _XML.fullmatch(kind):
            return documents.rewrite(scrub, part.data)
        if kind == rp.CONTENT_TYPE:
            return self._sms.rewrite(part.data)
        if kind == sds.SIGNALLING_TYPE:
            return short_data.signalling(scrub, part.data)
        if kind == sds.PAYLOAD_TYPE:
            return short_data.payload(scrub, part.data)
        if kind == cpim.CONTENT_TYPE:
            return self._cpim(part.data, depth)
        if kind == "message/sipfrag":
            return self._message(part.data, depth + 1).removesuffix(b"\r\n")
        if self._method == "INFO" and (
            kind.startswith("application/dtmf")
            or kind == plain_text.MEDIA_TYPE
            or "groupcall" in kind
        ):
            return "\n".join(
                map(self._control, part.data.decode(errors="replace").split("\n"))
            ).encode()
        if kind == plain_text.MEDIA_TYPE:
            return self._text(part)
        return None

    def _text(self, part: Part) -> bytes:
        charset = with_params(part.content_type)[1].get("charset", "").lower() or "utf-8"
        text = self._scrub.text(plain_text.read(part))
        if match := re.fullmatch(r"(?:iso-10646-)?(?:ucs-([24])|utf-?(16|32))", charset):
            charset = f"utf-{match[2] or 8 * int(match[1])}-be"  # as without a mark (RFC 2781 4.3)
        return text.encode(charset, "replace")

    def _control(self, line: str) -> str:
        """A dispatcher's command, or a digit."""
        if match := _SIGNAL.fullmatch(line):
            secret = match[2].isdigit() and len(match[2]) == 1 and not self._keep_digits
            return match[1] + ("0" if secret else match[2]) + match[3]
        if _CONTROL.fullmatch(line):
            return line
        return self._scrub.text(line.rstrip("\r")) + "\r" * line.endswith("\r")

    def _part(self, data: bytes, depth: int) -> tuple[bytes, bool]:
        (_, *lines), body = split_head(b"part\r\n" + data)
        lines, body, known = self._entity(lines, body, depth + 1, plain_text.MEDIA_TYPE)
        return "\r\n".join([*lines, "", ""] if lines else ["", ""]).encode() + body, known

    def _cpim(self, data: bytes, depth: int) -> bytes:
        cpim.Cpim.parse(data)
        data = data.lstrip(b"\r\n")
        (_, *lines), rest = split_head(b"block\r\n" + data)
        if _head(lines).get("Content-Type"):  # one block of headers, as in RFC 5438's examples
            return self._part(data, depth)[0]
        own = "".join(f"{line}\r\n" for line in headers.rewritten(self._scrub, lines))
        return f"{own}\r\n".encode() + self._part(rest, depth)[0]

    def _multipart(self, boundary: str, body: bytes, depth: int) -> bytes | None:
        """What stands before the first part and after the last is not kept."""
        delimiter = re.escape(f"--{boundary}".encode(errors="replace"))
        first = re.search(delimiter + rb"[ \t]*(\r?\n)", body)
        if not (boundary and first):
            raise UnreadableError("a multipart body without its boundary")
        pattern = re.escape(first[1]) + delimiter + rb"(?:(--)|[ \t]*\r?\n)"
        _, *pieces = re.split(pattern, first[1] + body)
        marks, chunks = pieces[::2], pieces[1::2]
        if not any(marks):
            raise UnreadableError("a multipart body without its closing boundary")
        parts = (self._part(chunk, depth) for chunk in chunks[: marks.index(b"--")])
        new = f"--{self._scrub.opaque(boundary)}".encode()
        kept = b"".join(new + b"\r\n" + data + b"\r\n" for data, known in parts if known)
        return kept + new + b"--\r\n" if kept else None


def _stub(kind: str, body: bytes) -> bytes:
    """Stands for a body that could not be read, and is no sound body either."""
    if kind in (sds.SIGNALLING_TYPE, sds.PAYLOAD_TYPE):
        return body[:1]  # its type, which says whether it was protected
    return b"<dropped/>" if kind.endswith("+xml") else b"\xff"


def _is_sound(data: bytes) -> bool:
    try:
        parse(data)
    except SipSyntaxError:
        return False
    return True


def _head(lines: list[str]) -> Message:
    return Message(parse_headers(lines)[0])
