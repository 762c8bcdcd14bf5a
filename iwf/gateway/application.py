"""One application of the profile: its binding, its MC clients and its change of domain."""

from fnmatch import fnmatchcase

import structlog

from iwf.gateway import guesses, refusals
from iwf.gateway.addresses import Ip
from iwf.gateway.client import McClient
from iwf.gateway.context import Binding, Context
from iwf.gateway.guesses import Notification
from iwf.gateway.holder import Holder
from iwf.gateway.session import Incoming, Outgoing, Session, State
from iwf.gateway.settings import ApplicationSettings
from iwf.gateway.world import ApiError, EventStream, World
from iwf.mcx.wire.ipcon import IpconInfo
from iwf.sip.errors import RequestError
from iwf.sip.server_transaction import ServerTransaction

log = structlog.get_logger()


class Application(Holder):
    """Methods that serve the API raise ApiError, and then have changed nothing."""

    def __init__(
        self, world: World, name: str, profile: ApplicationSettings, transport: str | None
    ) -> None:
        super().__init__(world, name)
        self.profile = profile
        self.context: Context | None = None
        self._transport = transport  # the domain that the gateway is attached to
        self._client: McClient | None = None  # it originates
        self._leaving: McClient | None = None  # in the domain before
        self._moving = False  # until the application has been told the outcome
        self._told: bool | None = None  # the last fsdAVL

    @property
    def binding(self) -> Binding:
        if self.context is None:
            return Binding.UNREGISTERED
        return Binding.BOUND if self.context.stream else Binding.REGISTERED

    @property
    def _domain(self) -> str | None:
        """Where its MC user belongs."""
        if self._transport and self.profile.type == "IV":
            return self._world.settings.home
        outside = self.profile.type == "II" and self._transport not in self.profile.domains
        return None if outside else self._transport

    def notify(self, notification: Notification) -> None:
        if self.context:
            self.context.notify(notification)

    def _tell(self, available: bool, *, transition: bool = False) -> None:
        if transition or available != self._told:
            self._told = available
            self.notify(
                Notification(fsdAvlNotif=guesses.FsdAvl(fsdAVL=available, nwTransition=transition))
            )

    def _tell_transport(self, *, transition: bool) -> None:
        domain = self._world.settings.domains.get(self._transport or "")
        plmn = domain.plmn if domain and transition else None
        self.notify(
            Notification(
                ftdAvlNotif=guesses.FtdAvl(
                    ftdAVL=bool(domain), nwTransition=transition, FrmcsDomain=plmn
                )
            )
        )

    # Binding

    def start(self) -> None:
        """OB 7.1.1 step 10."""
        if self.profile.startup:
            self._make_ready()

    def _make_ready(self) -> None:
        if self._client is None and self.profile.user and self._domain:
            self._client = self._new_client(self.profile.user, self._domain)

    def register(self) -> Context:
        """OB 7.3.1.1. The MC user stays registered."""
        self._clear("the application has registered again")
        self.context = Context(self._world, self.name)
        log.info("application registered", staticId=self.name, appCategory=self.profile.category)
        return self.context

    def bind(self, stream: EventStream) -> None:
        """OB 7.3.3.1."""
        assert self.context is not None
        self._told = None
        self.context.open(stream)
        log.info("application bound", staticId=self.name)
        if self.profile.coupling == "tight":
            if self._world.settings.onboard:
                self._tell_transport(transition=False)
            return
        if self.profile.receive or self.profile.startup:
            self._make_ready()
        if self._domain and self._client and self._client.available:
            self._tell(True)
        elif not self._domain or (self._client and self._client.failures):
            self._tell(False)

    def stream_lost(self, stream: EventStream, why: str) -> None:
        """Neither text has a rule for this. Open sessions stay, as they may carry train control."""
        if self.context and self.context.stream is stream:
            self.context.stream = None
            log.warning("event stream lost", staticId=self.name, why=why)
            for session in list(self.sessions.values()):
                if session.state is State.OFFERED:
                    session.refuse(*refusals.NOT_BOUND, tell=True)

    def _clear(self, why: str) -> None:
        """OB 7.2.5."""
        context, self.context = self.context, None
        self._close_sessions(why, tell=False)
        if context:
            context.clear()

    def _stop_clients(self) -> None:
        for client in filter(None, (self._leaving, self._client)):
            client.stop()
        self._client, self._leaving, self._moving = None, None, False

    def deregister(self) -> None:
        """OB 7.3.1.2."""
        self._clear("the application has deregistered")
        self._stop_clients()
        log.info("application deregistered", staticId=self.name)

    def tear_down(self) -> None:
        """OB 7.1.2 step 2. Its procedures would repeat notifications; each is sent once."""
        self._close_sessions("the gateway is stopping", tell=True)
        self._stop_clients()
        if self.profile.coupling == "loose":
            self._tell(False)
        self._clear("the gateway is stopping")

    # Sessions

    def _check_address(self, address: Ip) -> None:
        plane, allowed = self._world.settings.user_plane, self.profile.addresses
        if (
            address.is_multicast
            or address.is_unspecified
            or address.is_loopback
            or address.is_reserved
        ):
            raise ApiError(400, f"{address} cannot be an application's address")
        if not any(prefix.version == address.version for prefix in plane.virtual):
            raise ApiError(400, f"this gateway carries no IPv{address.version}")
        if any(address in prefix for prefix in plane.virtual):
            raise ApiError(400, f"{address} is one of the gateway's virtual addresses")
        if allowed and not any(address in prefix for prefix in allowed):
            raise ApiError(403, f"the profile does not let the application use {address}")

    def open_session(self, data: guesses.SessionOpenData) -> Session:
        profile, remote_id, local = self.profile, data.recipient.remoteId, data.localAppIPAddress.ip
        if profile.coupling == "tight" or not profile.originate:
            raise ApiError(403, "the profile does not let the application open sessions")
        if (category := profile.categories.get(data.communicationCategory)) is None:
            raise ApiError(403, f"the application's categories are {', '.join(profile.categories)}")
        remote = self._world.settings.remote(remote_id)
        if remote is None or not any(fnmatchcase(remote_id, each) for each in profile.remotes):
            raise ApiError(403, "the profile gives the application no such remoteId")
        self._check_address(local)
        if len(self.sessions) >= profile.max_sessions:
            raise ApiError(403, f"the application may have {profile.max_sessions} sessions")
        self._make_ready()
        client = self._client if self._domain else None
        session = Outgoing(
            self._world, self, client, data.communicationCategory, category, remote_id
        )
        self.sessions[session.id] = session
        session.start(local, remote, category.priority)
        return session

    def invited(self, client: McClient, invite: ServerTransaction, info: IpconInfo) -> None:
        if self.binding is not Binding.BOUND:
            raise RequestError(*refusals.NOT_BOUND)
        if not self.profile.receive:
            raise RequestError(*refusals.NOT_ALLOWED)
        self._require_room(self.profile.max_sessions)
        session = Incoming(self._world, self, client, invite, info, self.profile.categories)
        self.sessions[session.id] = session
        offered = guesses.IncomingSession(
            sessionId=session.id, remoteId=session.remote_id, communicationCategory=session.category
        )
        self.notify(Notification(incomingSessionNotif=offered))

    def answer(self, session: Session, address: Ip | None) -> None:
        """OB 7.3.2.4. Without an address, it declines."""
        if not isinstance(session, Incoming) or session.state is not State.OFFERED:
            raise ApiError(409, f"the session is {session.state}, and awaits no answer")
        if address is None:
            session.refuse(603, "the application has declined", tell=False)
            return
        self._check_address(address)
        try:
            session.accept(address)
        except ValueError as error:
            raise ApiError(400, str(error)) from None
        except LookupError as error:
            raise ApiError(503, str(error)) from None

    def session_ended(self, session: Session) -> None:
        super().session_ended(session)
        if self._leaving or (self._client and self._client.domain != self._domain):
            self._world.clock.call_later(0, self._settle)

    # The MC clients, and the change of domain (OB 7.1.3, 7.1.4)

    def client_ready(self, client: McClient, interrupted: bool) -> None:
        super().client_ready(client, interrupted)
        if client is self._client and client.domain == self._domain:
            transition, self._moving = self._moving, False
            self._tell(True, transition=transition)
            self._settle()

    def client_failed(self, client: McClient) -> None:
        if client is not self._client:
            return
        if not self._moving:
            self._tell(False)
        elif client.failures > self._world.settings.timers.retries:
            self._moving = False
            self._tell(False, transition=True)
            if self._leaving and self._sessions_of(self._leaving):  # OB 7.2.3 step 4b
                self._retire(client)
                self._client, self._leaving = self._leaving, None
            self._settle()

    def _retire(self, client: McClient) -> None:
        for session in self._sessions_of(client):
            session.close("the train has left the service domain", tell=True)
        client.stop()

    def _settle(self) -> None:
        """An MC user leaves the old domain with its last session there (OB 7.3.2.2 step 4)."""
        if self._leaving and not self._moving and not self._sessions_of(self._leaving):
            self._leaving.stop()
            self._leaving = None
        if self._client and self._client.domain != self._domain and not self.sessions:
            self.move(self._transport)

    def move(self, transport: str | None) -> None:
        """The gateway is now attached to that domain, or to none."""
        self._transport, profile, old = transport, self.profile, self._client
        if profile.user is None:
            self._tell_transport(transition=True)
            return
        if self._leaving:  # from the change before
            self._retire(self._leaving)
        self._leaving, domain = None, self._domain
        if domain is None and profile.type == "IV" and self.sessions:  # for OB 7.1.4.4
            self._tell(False, transition=True)
        elif domain is None:
            self._close_sessions("the train has left the service domain", tell=True)
            self._stop_clients()
            self._tell(False, transition=True)
        elif old and old.domain == domain:  # as for every application of type IV
            self._moving = profile.type != "IV" or not self._told
            old.refresh()
            for session in self._sessions_of(old):
                session.recover()
        elif old or profile.startup or self.binding is Binding.BOUND:
            user = old.user if old else profile.user
            if profile.secondary_user and any(
                s.state is State.OPEN for s in self.sessions.values()
            ):
                user = profile.secondary_user if user is profile.user else profile.user
            else:
                self._close_sessions("the train has left the service domain", tell=True)
            self._client, self._leaving, self._moving = self._new_client(user, domain), old, True
