"""Asks the peers with OPTIONS whether they are there (RFC 3261 11)."""

from iwf.base.clock import Alarm
from iwf.base.net import host_port
from iwf.sip.client_transaction import ClientTransaction
from iwf.sip.endpoint import Endpoint
from iwf.sip.message import Response
from iwf.sip.multipart import SDP, Content
from iwf.sip.requests import Envelope, unavailable
from iwf.sip.transport import Hop


class Heartbeats:
    """Any answer but 503 shows that a peer is up. Each round reads the present peers."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._alarm = Alarm(endpoint.clock)
        self._open: dict[Hop, ClientTransaction] = {}

    def start(self) -> None:
        """Begins with a round at once. Call it again when the settings have changed."""
        settings, peers = self._endpoint.settings, self._endpoint.peers
        peers.monitored.clear()
        if not settings.heartbeat_interval:
            self.stop()
            return
        self._alarm.start(settings.heartbeat_interval, self.start)
        for role in peers.lists:
            hops = peers.candidates(role)
            if len(hops) > 1 or settings.heartbeat_peers == "all":
                peers.monitored.update(hops)
                for hop in hops:
                    if hop not in self._open:
                        self._ask(hop)

    def stop(self) -> None:
        self._alarm.stop()
        while self._open:
            self._open.popitem()[1].terminate()

    def _ask(self, hop: Hop) -> None:
        endpoint, peers = self._endpoint, self._endpoint.peers
        began = endpoint.clock.now()

        def answered(response: Response) -> None:
            if response.status < 200:
                return
            del self._open[hop]
            if why := unavailable(response):
                peers.mark_down(hop, why)
            else:
                peers.mark_up(hop, endpoint.clock.now() - began)

        uri = f"sip:{host_port((peers.name_of(hop), hop.port))}"
        sender = f"sip:iwf@{host_port(endpoint.transport.local(hop))}"
        envelope = Envelope("", uri, sender).begin(endpoint)
        request = envelope.request(endpoint, "OPTIONS", hop, 1, Content([("Accept", SDP)]))
        timeout = 8 * endpoint.settings.t1  # four transmissions on UDP
        self._open[hop] = ClientTransaction(endpoint, request, hop, answered, timeout)
