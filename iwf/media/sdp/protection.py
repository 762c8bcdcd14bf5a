"""Agrees whether a leg uses SRTP, and with which keys (RFC 4568)."""

from iwf.base.side import Side
from iwf.media.agreement import Keys, MasterKey
from iwf.media.sdp.keying import KEY_LENGTHS, Crypto
from iwf.media.sdp.profiles import CodecSet
from iwf.media.sdp.refusal import NotAcceptable, Warn
from iwf.sip.sdp import Attributes, Media, SessionDescription

PLAIN = ("RTP/AVP", "RTP/AVPF")
SECURE = ("RTP/SAVP", "RTP/SAVPF")


class Protection:
    """Our keys last as long as the session, so that a re-INVITE disturbs no SRTP state."""

    def __init__(self, codecs: CodecSet, side: Side) -> None:
        self.mode = codecs.settings.srtp if side is Side.FRMCS else "off"
        self._suites = codecs.settings.srtp_suites
        self._provisioned = codecs.provisioned
        self._random_bytes = codecs.random_bytes
        self._own: dict[tuple[str, str], MasterKey] = {}

    def offer(self, kind: str) -> Attributes:
        """The a=crypto lines for the m= line of that kind."""
        if self._provisioned:
            return []
        numbered = enumerate(self._suites, 1)
        return [("crypto", str(Crypto(tag, self._key(kind, suite)))) for tag, suite in numbered]

    def answer(self, session: SessionDescription, audio: Media) -> tuple[Attributes, Keys | None]:
        """Our a=crypto line for an offered m=audio line, and the keys. Raises NotAcceptable."""
        secure = (protocol := audio.protocol.upper()) in SECURE
        if not secure and protocol not in PLAIN:
            raise NotAcceptable(
                Warn.TRANSPORT_PROTOCOL, f"{audio.protocol[:30]} is not RTP/AVP or RTP/SAVP"
            )
        if self.mode != "off" and (agreed := self._answer_line(audio)):
            return agreed
        if "key-mgmt" in dict(session.attributes + audio.attributes):
            raise NotAcceptable(
                Warn.ATTRIBUTE,
                "MIKEY-SAKKE (a=key-mgmt) is not supported; use SDES or provisioned keys",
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
        if not audio or not floor.values("crypto"):
            return [], audio
        if agreed := self._answer_line(floor):
            return agreed
        raise self._no_suite()

    def accepted(self, ours: Media, theirs: Media) -> Keys | None:
        """The keys of an answer to our m= line, if it has any. Raises NotAcceptable."""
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
