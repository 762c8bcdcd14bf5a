"""What stands between an endpoint's procedures and the bodies on the wire."""

from collections.abc import Sequence
from typing import Protocol

from iwf.sip.errors import RequestError
from iwf.sip.message import Message
from iwf.sip.multipart import Part
from iwf.sip.transport import Hop


class BodyGuard(Protocol):
    def seal(self, parts: Sequence[Part], hop: Hop) -> Sequence[Part]:
        """The parts of a message of ours, as they are to be sent."""

    def open(self, message: Message, source: Hop) -> RequestError | None:
        """Sets what `parts_of` gives for that message. Returns the refusal, if one is due."""
