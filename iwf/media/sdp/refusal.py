"""Why an offer or an answer cannot be used."""

from enum import IntEnum


class Warn(IntEnum):
    """RFC 3261 20.43."""

    ADDRESS_FORMAT = 301
    TRANSPORT_PROTOCOL = 302
    MEDIA_TYPE = 304
    MEDIA_FORMAT = 305
    ATTRIBUTE = 306
    MULTICAST = 330
    MISCELLANEOUS = 399


class NotAcceptable(Exception):
    """The code and text of the Warning that goes with a 488."""

    def __init__(self, warn_code: Warn, text: str) -> None:
        # The text quotes the peer's SDP, and goes into a header.
        self.text = "".join(c if " " <= c <= "~" else "?" for c in text[:400])
        self.warn_code = int(warn_code)
        super().__init__(self.text)
