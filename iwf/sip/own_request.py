"""A request of ours. It is kept in its parts, so that nothing has to parse it."""

from collections.abc import Sequence
from dataclasses import dataclass

from iwf.sip.message import Response, request_uri, serialise
from iwf.sip.multipart import NO_CONTENT, Content, compose


@dataclass(slots=True)
class OwnRequest:
    method: str
    uri: str
    via: str  # up to its parameters
    branch: str
    sender: str  # From, whole
    to: str
    call_id: str
    cseq: int
    content: Content = NO_CONTENT
    sdp: bytes | None = None
    routes: Sequence[str] = ()
    max_forwards: int = 70

    def __bytes__(self) -> bytes:
        head = [
            f"{self.method} {request_uri(self.uri)} SIP/2.0",
            f"Via: {self.via};branch={self.branch};rport",
            f"Max-Forwards: {self.max_forwards}",
        ]
        for route in self.routes:
            head.append(f"Route: <{route}>")
        head += (
            f"From: {self.sender}",
            f"To: {self.to}",
            f"Call-ID: {self.call_id}",
            f"CSeq: {self.cseq} {self.method}",
        )
        return serialise(head, *compose(self.content, self.sdp))

    def made_up_response(self, status: int, why: str) -> Response:
        """For a request that got none (RFC 3261 8.1.3.1)."""
        headers = [
            ("Via", f"{self.via};branch={self.branch}"),
            ("From", self.sender),
            ("To", self.to),
            ("Call-ID", self.call_id),
            ("CSeq", f"{self.cseq} {self.method}"),
        ]
        response = Response(status, "", headers)
        response.local_failure = why
        return response
