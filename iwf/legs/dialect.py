"""How one side spells a call in SIP."""

from abc import ABC, abstractmethod
from typing import ClassVar

from iwf.base.side import Side
from iwf.keys.service import Security
from iwf.legs.cause import Cause
from iwf.legs.events import Ending, Notice, Party, Released
from iwf.legs.reason import ending_of, of_failure, of_message, reason_header, refusal_headers
from iwf.legs.setups import PrivateSetup, Setup
from iwf.media.sdp.profiles import CodecSet
from iwf.sip.endpoint import Endpoint
from iwf.sip.headers import with_params
from iwf.sip.message import Header, Message, Request, Response
from iwf.sip.multipart import Content
from iwf.sip.requests import Envelope
from iwf.sip.session import Failure, Profile

ANONYMOUS = "sip:anonymous@anonymous.invalid"  # RFC 3323 4.1.1.3


class Dialect(ABC):
    side: ClassVar[Side]

    def __init__(
        self,
        endpoint: Endpoint,
        codecs: CodecSet,
        profile: Profile,
        security: Security | None = None,
    ) -> None:
        self.security = security or Security(endpoint.clock)
        self.endpoint = endpoint
        self.codecs = codecs
        self.profile = profile

    @abstractmethod
    def read_setup(self, request: Request) -> Setup:
        """Raises RequestError or SipSyntaxError."""

    @abstractmethod
    def write_setup(self, setup: Setup) -> tuple[Envelope, Content, list[str]]:
        """The INVITE's addresses, its content, and the extensions that it requires."""

    @abstractmethod
    def read_party(self, message: Message) -> Party:
        """The far party of a response or of a request within a call. Never raises."""

    @abstractmethod
    def write_party(self, party: Party) -> Content: ...

    def caller_id(self, party: Party) -> str:
        """As an INVITE names that caller."""
        return party.address or ANONYMOUS

    def read_precedence(self, request: Request) -> Setup:
        """At least as much of the set-up as decides its level. Raises as `read_setup` does."""
        return self.read_setup(request)

    def read_cause(self, message: Message) -> Cause:
        return of_message(message)

    def read_ending(self, message: Message, cause: Cause) -> Ending:
        return ending_of(message, cause)

    def read_release(self, message: Message) -> Released:
        """From a refusal, a CANCEL or a BYE."""
        if isinstance(message, Response) and message.local_failure:
            return release_by(Failure(message.status, message.local_failure))
        cause = self.read_cause(message)
        return Released(self.read_ending(message, cause), cause, self.read_party(message))

    def write_cause(self, cause: Cause, *, refusal: bool) -> list[Header]:
        headers = [reason_header(cause)]
        if refusal:
            headers += refusal_headers(cause, self.endpoint.agent, self.warning_text(cause))
        return headers

    def warning_text(self, cause: Cause) -> str:
        return cause.text


def release_by(failure: Failure) -> Released:
    cause = of_failure(failure)
    notice = Notice.DISOWNED if failure.status == 481 else Notice.SILENCE
    return Released(Ending.LOST if cause.fault else Ending.ENDED, cause, notice=notice)


def is_withheld(message: Message) -> bool:
    """RFC 3323 4.2 and RFC 3325 9.3."""
    if not (lines := message.lines("Privacy")):
        return False
    values = ";".join(lines).lower().replace(",", ";").split(";")
    return not {"id", "user", "header"}.isdisjoint(value.strip() for value in values)


def party_headers(party: Party) -> list[Header]:
    headers = [("User-to-User", value) for value in party.user_data] if party.user_data else []
    return [*headers, ("Privacy", "id")] if party.withheld else headers


def read_answer_mode(request: Request, name: str) -> str | None:
    """RFC 5373."""
    if (value := request.get(name)) is None:
        return None
    mode, params = with_params(value)
    if mode.lower() not in ("auto", "manual"):
        return None
    return mode.capitalize() + (";require" if "require" in params else "")


def answer_mode_headers(setup: PrivateSetup, default: str | None = None) -> list[Header]:
    headers = [("Answer-Mode", mode)] if (mode := setup.answer_mode or default) else []
    if setup.priv_answer_mode:
        headers.append(("Priv-Answer-Mode", setup.priv_answer_mode))
    return headers
