"""Whatever has MC clients and sessions: an application, or a network behind the gateway."""

from abc import ABC, abstractmethod
from fnmatch import fnmatchcase

from iwf.gateway import refusals
from iwf.gateway.client import McClient
from iwf.gateway.guesses import Notification
from iwf.gateway.session import Incoming, Session
from iwf.gateway.settings import NetworkSettings, UserSettings
from iwf.gateway.world import World
from iwf.mcx.wire.ipcon import IpconInfo
from iwf.sip.errors import RequestError
from iwf.sip.server_transaction import ServerTransaction


class Holder(ABC):
    def __init__(self, world: World, name: str) -> None:
        self.name = name
        self.clients: list[McClient] = []  # with those that are still deregistering
        self.sessions: dict[str, Session] = {}
        self._world = world

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def tear_down(self) -> None: ...

    @abstractmethod
    def invited(self, client: McClient, invite: ServerTransaction, info: IpconInfo) -> None:
        """Raises RequestError."""

    @abstractmethod
    def notify(self, notification: Notification) -> None: ...

    @abstractmethod
    def client_failed(self, client: McClient) -> None: ...

    def _new_client(self, user: UserSettings, domain: str) -> McClient:
        self.clients.append(client := McClient(self._world, user, domain, self))
        return client

    def _sessions_of(self, client: McClient | None) -> list[Session]:
        return [session for session in self.sessions.values() if session.client is client]

    def _close_sessions(self, why: str, *, tell: bool) -> None:
        for session in list(self.sessions.values()):
            session.close(why, tell=tell)

    def _require_room(self, limit: int) -> None:
        if len(self.sessions) >= limit:
            raise RequestError(486, f"the callee has {limit} sessions, which is its limit")

    def session_ended(self, session: Session) -> None:
        del self.sessions[session.id]

    def client_ready(self, client: McClient, interrupted: bool) -> None:
        for session in self._sessions_of(client) if interrupted else ():
            session.probe()

    def client_stopped(self, client: McClient) -> None:
        self.clients.remove(client)


class ServedNetwork(Holder):
    """The trackside end of host-to-network sessions (TS 6.1.2). It accepts them by itself."""

    def __init__(self, world: World, name: str, settings: NetworkSettings) -> None:
        super().__init__(world, name)
        self._settings = settings

    def start(self) -> None:
        self._client = self._new_client(self._settings.user, self._world.settings.home)

    def tear_down(self) -> None:
        self._close_sessions("the gateway is stopping", tell=False)
        self._client.stop()

    def notify(self, notification: Notification) -> None:
        """Only an application listens."""

    def client_failed(self, client: McClient) -> None:
        """Its sessions stay, as their tunnels may well work."""

    def invited(self, client: McClient, invite: ServerTransaction, info: IpconInfo) -> None:
        network = self._settings
        if not any(fnmatchcase(info.calling_user_id, pattern) for pattern in network.callers):
            raise RequestError(*refusals.NOT_ALLOWED)
        self._require_room(network.max_sessions)
        session = Incoming(
            self._world, self, client, invite, info, network.categories, network.prefixes
        )
        self.sessions[session.id] = session
        version = session.addressing.version
        servers = [dns for dns in network.dns if dns.version == version]
        if not servers:
            session.refuse(488, f"the network has no DNS server for IPv{version}", tell=False)
            return
        try:
            session.accept(servers[0])
        except LookupError as error:
            session.refuse(486, str(error), tell=False)
