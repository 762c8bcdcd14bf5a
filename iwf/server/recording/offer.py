"""The SDP of a recording session: a labelled stream for each side, sent only (RFC 7866 7.1.1)."""

import ipaddress
import secrets
from collections.abc import Sequence

from iwf.codecs.format import Format
from iwf.media.agreement import Agreement
from iwf.media.api import Stream
from iwf.server.recording.metadata import LABELS
from iwf.sip.errors import RequestError
from iwf.sip.sdp import Media, SdpError, SessionDescription, network_address

_CODECS = {8: "PCMA", 0: "PCMU"}


class RecordingMedia:
    def __init__(self, streams: Sequence[Stream]) -> None:
        self.paused: list[str] = []  # labels of the streams that the recorder does not take now
        self._streams = streams
        self._session, self._version = secrets.randbits(48), 0
        self._last: tuple[Media, ...] = ()
        self._offered: list[Agreement] = []
        self._agreed: list[Agreement] = []

    def create_offer(self) -> bytes:
        return self._describe([(_CODECS, True)] * len(self._streams))

    def receive_answer(self, sdp: bytes) -> None:
        self._apply(self._read(sdp))

    def receive_offer(self, sdp: bytes) -> None:
        """The recorder may pause a stream, or move it."""
        self._offered = self._read(sdp)

    def create_answer(self) -> bytes:
        self._apply(self._offered)
        return self._describe([({a.payload_type: a.codec}, a.sends) for a in self._offered])

    def rollback(self) -> None:
        """Nothing changes before the answer."""

    def save(self) -> object:
        return self._agreed

    def load(self, saved: object) -> None:
        assert isinstance(saved, list)
        if saved:
            self._apply(saved)

    def _apply(self, agreements: list[Agreement]) -> None:
        self._agreed = agreements
        for stream, agreement in zip(self._streams, agreements, strict=True):
            stream.configure(agreement)
        pairs = zip(LABELS, agreements, strict=True)
        self.paused = [label for label, each in pairs if not (each.sends and each.remote)]

    def _describe(self, choices: Sequence[tuple[dict[int, str], bool]]) -> bytes:
        media = []
        for stream, label, (codecs, sends) in zip(self._streams, LABELS, choices, strict=True):
            maps = [("rtpmap", f"{number} {name}/8000") for number, name in codecs.items()]
            attributes = (*maps, ("sendonly" if sends else "inactive", ""), ("label", label))
            formats = tuple(map(str, codecs))
            media.append(Media("audio", stream.port, "RTP/AVP", formats, attributes=attributes))
        self._version += tuple(media) != self._last
        self._last, address = tuple(media), self._streams[0].address
        origin = f"iwf {self._session} {self._version} {network_address(address)}"
        return bytes(SessionDescription(origin, address, (), self._last))

    def _read(self, sdp: bytes) -> list[Agreement]:
        try:
            description = SessionDescription.parse(sdp)
            if len(description.media) != len(self._streams):
                raise SdpError(f"it has {len(description.media)} m= lines, and we have 2")
            return [self._agreement(description, media) for media in description.media]
        except ValueError as error:
            raise RequestError(488, f"the recorder's SDP is of no use: {error}") from None

    def _agreement(self, description: SessionDescription, media: Media) -> Agreement:
        maps = media.rtpmaps().items()
        known = [(n, m.encoding.upper()) for n, m in maps if m.encoding.upper() in _CODECS.values()]
        if not media.port or not known or media.protocol != "RTP/AVP":
            raise SdpError("it refuses a stream, or does not take G.711 over RTP/AVP")
        host = ipaddress.ip_address(media.address or description.address or "")
        if (host.version == 6) != (":" in self._streams[0].address):
            raise SdpError(f"{host} is not of our IP version")
        remote = None if host.is_unspecified else (str(host), media.port)
        reports = (str(host), media.port + 1) if remote and media.port < 65535 else None
        sends, (number, name) = description.direction(media).receives, known[0]
        return Agreement(remote, Format(name), number, (), sends, False, remote_rtcp=reports)
