"""The IWF as a session recording client: its own listeners, and the alarm for the recorder."""

import asyncio
from collections.abc import Callable

from iwf.base.clock import Clock
from iwf.config import Config
from iwf.config.assemble import endpoint_of
from iwf.config.recording import SiprecSettings
from iwf.server.transport.sockets import SipSockets
from iwf.server.transport.tls import TlsContexts, TlsError
from iwf.sip.endpoint import Endpoint
from iwf.sip.multipart import Content, Part
from iwf.sip.offer_answer import SessionMedia
from iwf.sip.outgoing import OutgoingSession
from iwf.sip.peers import Peers
from iwf.sip.receiver import Receiver
from iwf.sip.requests import Envelope
from iwf.sip.session import Profile, SessionListener

_RETRY = 5.0
_ACCEPT = ("Accept", "application/sdp, application/rs-metadata-request")


class RecordingClient:
    """Make it within the loop. A listener that cannot be opened is an alarm, and stops no call."""

    settings: SiprecSettings

    def __init__(self, clock: Clock, set_alarm: Callable[[str | None], None]) -> None:
        self.clock = clock
        self._set_alarm = set_alarm
        self._endpoint: Endpoint | None = None
        self._sockets: SipSockets | None = None
        self._listen: list[str] = []
        self._closed_why = "its listeners are not open yet"
        self._failing: dict[str, str] = {}  # by call
        self._task: asyncio.Task[None] | None = None

    def reconfigure(self, config: Config) -> None:
        if self._task:
            self._task.cancel()
        if settings := config.settings.recording.siprec:
            self.settings, self._domain = settings, config.settings.domains.iwf
            self._task = asyncio.create_task(self._open(config, settings))
        else:  # the sessions in progress keep their listeners
            self._failing.clear()
            self._set_alarm(None)

    async def _open(self, config: Config, settings: SiprecSettings) -> None:
        base, sip, failed = config.path.parent, config.settings.sip, False
        while True:
            try:
                if self._sockets and settings.listen == self._listen:
                    files = settings.tls
                    tls = await asyncio.to_thread(TlsContexts.load, files, base) if files else None
                    await self._sockets.reconfigure(settings, sip, tls)
                else:
                    await self._listen_anew(config, settings)
            except (OSError, TlsError) as error:
                self._closed_why, failed = str(error), True
                self._set_alarm(f"the recorder cannot be called: {error}")
                await asyncio.sleep(_RETRY)
            else:
                assert self._endpoint is not None
                self._endpoint.settings = sip
                self._endpoint.use_digest(settings.digest)
                if failed and not self._failing:
                    self._set_alarm(None)
                return

    async def _listen_anew(self, config: Config, settings: SiprecSettings) -> None:
        old, self._sockets, self._endpoint = self._sockets, None, None
        if old:
            await old.stop()
        peers = Peers(settings.peer_lists(), settings.allow)
        sockets = SipSockets(settings, peers, config.settings.sip, config.path.parent)
        endpoint = endpoint_of(config, self.clock, sockets, peers)
        await sockets.start(Receiver(endpoint, {}).receive)
        self._sockets, self._endpoint, self._listen = sockets, endpoint, settings.listen

    def call(
        self, media: SessionMedia, listener: SessionListener, metadata: Part
    ) -> OutgoingSession:
        """RFC 7866 6.1.1. Raises OSError."""
        if self._endpoint is None:
            raise OSError(self._closed_why)
        settings = self.settings
        profile = Profile(settings, "src", ";+sip.src", (_ACCEPT,))
        first = settings.peer_lists()["recorders"][0]
        host = f"[{first.host}]" if ":" in first.host else first.host
        envelope = Envelope(
            "recorders", settings.uri or f"sip:recorder@{host}", f"sip:src@{self._domain}"
        )
        content = Content(parts=[metadata])
        return OutgoingSession(
            self._endpoint, profile, media, listener, envelope, content, ["siprec"]
        )

    def failed(self, call: str, why: str) -> None:
        self._failing[call] = why
        self._set_alarm(f"a call is not recorded by the recorder: {why}")

    def works(self, call: str) -> None:
        self._failing.pop(call, None)
        if not self._failing:
            self._set_alarm(None)

    def ended(self, call: str) -> None:
        """The alarm stands until the recorder has taken a call again."""
        self._failing.pop(call, None)
