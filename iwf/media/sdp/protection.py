"""Agrees whether a leg uses SRTP, and with which keys (RFC 4568, RFC 4567)."""

import base64
from collections.abc import Iterator

from iwf.base.side import Side
from iwf.media.agreement import Keys, MasterKey
from iwf.media.sdp.keying import KEY_LENGTHS, Crypto
from iwf.media.sdp.profiles import CodecSet
from iwf.media.sdp.refusal import NotAcceptable, Warn
from iwf.sip.sdp import Attributes, Media, SessionDescription

PLAIN = ("RTP/AVP", "RTP/AVPF")
SECURE = ("RTP/SAVP", "RTP/SAVPF")
_NEEDS_MC_KEYS = "The speech must be protected as in TS 33.180, with RTP/SAVP"


def key_management(session: SessionDescription, audio: Media) -> bytes | None:
    """The MIKEY message for that m= line (RFC 4567 3.1). Empty if it is not in base64."""

    def messages() -> Iterator[str]:
        for name, value in audio.attributes + session.attributes:
            if name == "key-mgmt" and value[:5].lower() == "mikey":
                yield "".join(value[5:].split()).rstrip("=")

    if (text := next(messages(), None)) is None:
        return None
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        return b""


class Protection:
    """Our keys last as long as the session, so that a re-INVITE disturbs no SRTP state."""

    # Keys that SDP does not carry in the clear (TS 33.180), as `use` gives them.
    speech: Keys | None = None
    floor: Keys | None = None
    key_mgmt: bytes | None = None  # our I_MESSAGE
    awaits_keys = False  # an offer may need such keys, and `use` comes before its answer
    clear_allowed = False  # the peer may do without `speech`
    any_profile = False  # RTP/AVP is protected too, as it came with an I_MESSAGE

    def __init__(self, codecs: CodecSet, side: Side) -> None:
        self.mode = codecs.settings.srtp if side is Side.FRMCS else "off"
        self._suites = codecs.settings.srtp_suites
        self._provisioned = codecs.provisioned
        self._random_bytes = codecs.random_bytes
        self._own: dict[tuple[str, str], MasterKey] = {}

    def use(self, speech: Keys | None, floor: Keys | None, key_mgmt: bytes | None = None) -> None:
        self.speech, self.floor, self.key_mgmt = speech, floor, key_mgmt

    def offer_session(self) -> Attributes:
        """At the level of the session, which is the one that Wireshark decodes."""
        if self.key_mgmt is None:
            return []
        return [("key-mgmt", f"mikey {base64.b64encode(self.key_mgmt).decode()}")]

    def offer(self, kind: str) -> Attributes:
        """The a=crypto lines for the m= line of that kind."""
        if self.speech or (self.floor and kind != "audio"):
            return []
        if self._provisioned:
            return []
        numbered = enumerate(self._suites, 1)
        return [("crypto", str(Crypto(tag, self._key(kind, suite)))) for tag, suite in numbered]

    def wants_keys(self, session: SessionDescription, audio: Media) -> bool:
        """Whether an offer is for SRTP with keys that we must have from elsewhere."""
        if key_management(session, audio) is not None:
            return True
        secure = audio.protocol.upper() in SECURE
        return secure and not audio.values("crypto") and not self._provisioned

    def check(self, session: SessionDescription, audio: Media, floor: Media | None) -> None:
        """Raises NotAcceptable if an offer could not be answered."""
        known = audio.protocol.upper() in SECURE + PLAIN
        if not (self.awaits_keys and known and self.wants_keys(session, audio)):
            _, keys = self.answer(session, audio)
            if floor:
                self.answer_floor(floor, keys)

    def answer(self, session: SessionDescription, audio: Media) -> tuple[Attributes, Keys | None]:
        """Our a=crypto line for an offered m=audio line, and the keys. Raises NotAcceptable."""
        secure = (protocol := audio.protocol.upper()) in SECURE
        if not secure and protocol not in PLAIN:
            raise NotAcceptable(
                Warn.TRANSPORT_PROTOCOL, f"{audio.protocol[:30]} is not RTP/AVP or RTP/SAVP"
            )
        if self.speech:
            if self.any_profile or (secure and not audio.values("crypto")):
                return [], self.speech
            if key_management(session, audio) is not None:
                self.any_profile = not secure
                return [], self.speech
            if not self.clear_allowed:
                raise NotAcceptable(Warn.TRANSPORT_PROTOCOL, _NEEDS_MC_KEYS)
        if self.mode != "off" and (agreed := self._answer_line(audio)):
            return agreed
        if "key-mgmt" in dict(session.attributes + audio.attributes):
            raise NotAcceptable(
                Warn.ATTRIBUTE,
                "MIKEY-SAKKE (a=key-mgmt) is not enabled; use SDES or provisioned keys",
            )
        if not secure and self.mode == "required":
            raise NotAcceptable(Warn.TRANSPORT_PROTOCOL, "SRTP is required; offer RTP/SAVP")
        if not secure:
            return [], None
        if self.mode == "off":
            raise NotAcceptable(Warn.TRANSPORT_PROTOCOL, "SRTP is not enabled; offer RTP/AVP")
        if self._provisioned and not audio.values("crypto"):
            return [], self._provisioned
        raise self._no_suite()

    def answer_floor(self, floor: Media, audio: Keys | None) -> tuple[Attributes, Keys | None]:
        """Floor control without keys of its own is protected with those of the speech."""
        if self.floor or (audio and audio is self.speech):
            return [], self.floor
        if not audio or not floor.values("crypto"):
            return [], audio
        if agreed := self._answer_line(floor):
            return agreed
        raise self._no_suite()

    def accepted(self, ours: Media, theirs: Media) -> Keys | None:
        """The keys of an answer to our m= line, if it has any. Raises NotAcceptable."""
        if ours.kind != "audio" and self.floor:
            return self.floor
        if ours.kind == "audio" and self.speech and not ours.values("crypto"):
            if theirs.protocol.upper() in SECURE or self.any_profile:
                return self.speech
            if not self.clear_allowed:
                raise NotAcceptable(Warn.TRANSPORT_PROTOCOL, _NEEDS_MC_KEYS)
            if self.mode != "required":
                return None
        offered = {c.tag: c.key for text in ours.values("crypto") if (c := Crypto.parse(text))}
        for text in theirs.values("crypto"):
            crypto = Crypto.parse(text)
            if crypto and (own := offered.get(crypto.tag)) and own.suite == crypto.key.suite:
                return Keys(own, crypto.key)
        if ours.kind != "audio":
            if offered and theirs.values("crypto"):
                raise self._no_suite()
            return None
        if ours.protocol.upper() not in SECURE:
            if theirs.protocol.upper() in SECURE:
                raise NotAcceptable(Warn.TRANSPORT_PROTOCOL, "SRTP in the answer to an RTP offer")
            if not (offered and self.mode == "required"):
                return None
        if self._provisioned and theirs.protocol.upper() in SECURE:
            return self._provisioned
        raise NotAcceptable(Warn.TRANSPORT_PROTOCOL, "The answer takes none of our SRTP keys")

    def _answer_line(self, media: Media) -> tuple[Attributes, Keys] | None:
        offered = [crypto for text in media.values("crypto") if (crypto := Crypto.parse(text))]
        for suite in self._suites:
            for crypto in offered:
                if crypto.key.suite == suite:
                    own = self._key(media.kind, suite)
                    return [("crypto", str(Crypto(crypto.tag, own)))], Keys(own, crypto.key)
        return None

    def _key(self, kind: str, suite: str) -> MasterKey:
        if (kind, suite) not in self._own:
            self._own[kind, suite] = MasterKey(suite, self._random_bytes(KEY_LENGTHS[suite]))
        return self._own[kind, suite]

    def _no_suite(self) -> NotAcceptable:
        return NotAcceptable(
            Warn.ATTRIBUTE, f"No usable a=crypto line; we have {', '.join(self._suites)}"
        )
