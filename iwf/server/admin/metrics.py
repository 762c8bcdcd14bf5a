"""The server's metrics by name. The admin process writes them in Prometheus's format."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

from prometheus_client import Histogram

from iwf import __version__
from iwf.base.side import Side
from iwf.interworking.record import CallKind
from iwf.server.observe.counters import Counters
from iwf.server.parts import Parts
from iwf.sip.peers import PeerStatus

_SHED = range(1, 5)  # level 0 never is
_ALARMS = (
    "store",
    "records",
    "trace",
    "reload",
    "admin",
    "areas",
    "unheard",
    "timeline",
    "recording",
    "recorder",
    "recovery",
    "audit",
    "accounts",
    "oidc",
    "admin_tls",
    "tables",
    "groups",
    "keys",
    "kms",
)
_PEER_STATES = {"up": 1.0, "down": 0.0, "unknown": math.nan}


class Metrics:
    def __init__(self, server: Parts) -> None:
        self.server = server
        self._most_lost = 0

    def read(self) -> Iterator[dict[str, Any]]:
        return (family.wire(self) for family in FAMILIES)

    @property
    def counters(self) -> Counters:
        return self.server.journal.counters

    def alarms(self) -> dict[str, int]:
        return dict.fromkeys(_ALARMS, 0) | dict.fromkeys(self.server.alarms, 1)

    def active(self) -> dict[CallKind, int]:
        kinds = (call.record.kind for call in self.server.core.calls.values())
        return dict.fromkeys(CallKind, 0) | Counter(kinds)

    def unlinked_recs(self) -> int:
        core = self.server.core
        unlinked = sum(link.rec and not link.joins_both for link in core.groups.calls)
        return unlinked + core.recovery.stranded.recs

    def shed(self) -> dict[tuple[Side, int], int]:
        shed = self.server.overload.shed
        return {(side, level): shed[side, level] for side in Side for level in _SHED}

    def peers(self) -> dict[tuple[Side, str, str], PeerStatus]:
        return {
            (side, peer.role, peer.address): peer
            for side, endpoint in self.server.endpoints.items()
            for peer in endpoint.peers.status()
        }

    def round_trips(self) -> dict[tuple[Side, str, str], float]:
        trips = {key: peer.round_trip for key, peer in self.peers().items()}
        return {key: trip for key, trip in trips.items() if trip is not None}

    def sip_messages(self) -> dict[tuple[Side, str], int]:
        transports = self.server.transports.items()
        sent = {(side, "sent"): each.sent for side, each in transports}
        return sent | {(side, "received"): each.received for side, each in transports}

    def packets(self) -> dict[str, int]:
        totals = self.server.media.totals()
        # A late packet takes back its loss, but Prometheus reads a counter's fall as a restart.
        self._most_lost = max(self._most_lost, totals.packets_lost)
        return {
            "received": totals.packets_received,
            "sent": totals.packets_sent,
            "lost": self._most_lost,
            "dropped": totals.packets_dropped,
        }


class Family(NamedTuple):
    """`read` gives a number, or a mapping from the values of `labels` to numbers or histograms."""

    kind: Literal["gauge", "counter", "histogram"]
    name: str
    labels: str
    help: str
    read: Callable[[Metrics], Any]

    def wire(self, metrics: Metrics) -> dict[str, Any]:
        values = self.read(metrics)
        samples = [
            (list(map(str, key if isinstance(key, tuple) else (key,))), _wire(value))
            for key, value in (values if isinstance(values, Mapping) else {(): values}).items()
        ]
        return {
            "kind": self.kind,
            "name": f"iwf_{self.name}",
            "help": self.help,
            "labels": self.labels.split(),
            "samples": samples,
        }


def _wire(value: Any) -> Any:
    if not isinstance(value, Histogram):
        return float(value)
    samples = [sample for family in value.collect() for sample in family.samples]
    total = next(sample.value for sample in samples if sample.name.endswith("_sum"))
    return [(sample.labels["le"], sample.value) for sample in samples if sample.labels], total


def _of_the_admin_process(_: Metrics) -> dict[str, float]:
    """It fills these in itself."""
    return {}


# fmt: off
FAMILIES = (
    Family("gauge", "build_info", "version", "Always 1. The label names the version that runs.",
           lambda m: {__version__: 1}),
    Family("gauge", "ready", "", "1 while the server takes new calls.",
           lambda m: m.server.ready),
    Family("gauge", "alarm", "alarm", "1 while this alarm stands.",
           Metrics.alarms),
    Family("counter", "reloads", "result", "Reloads of the configuration, done or failed.",
           lambda m: m.counters.reloads),
    Family("gauge", "table_rows", "table", "The rows of each table that is in force.",
           lambda m: m.server.config.mapper.row_counts),
    Family("histogram", "loop_lag_seconds", "",
           "How late the signalling loop runs a timer, sampled ten times a second.",
           lambda m: m.counters.loop_lag),
    Family("counter", "log_lines_suppressed", "", "Log lines that were left out.",
           lambda m: m.server.logs.suppressed),
    Family("counter", "records_lost", "",
           "Records dropped because the disk took none for too long.",
           lambda m: m.server.journal.spool.dropped),
    Family("counter", "timeline_lines_lost", "",
           "Lines of timelines dropped because the disk took none for too long.",
           lambda m: m.server.journal.timelines.spool.dropped),
    Family("gauge", "certificate_expiry_timestamp_seconds", "setting",
           "When the first certificate in that setting's file expires, in seconds since 1970.",
           _of_the_admin_process),
    Family("gauge", "certificates_expiring", "",
           "Settings with a certificate that has expired, or expires within 30 days.",
           _of_the_admin_process),
    Family("counter", "admin_refusals", "status",
           "Requests to the admin API that were not let in. 495 stands for a failed TLS handshake.",
           _of_the_admin_process),

    Family("gauge", "calls_active", "kind", "Calls and links in progress.",
           Metrics.active),
    Family("gauge", "calls_limit", "", "The value of calls.limit.",
           lambda m: m.server.config.settings.calls.limit),
    Family("gauge", "recs_unlinked", "",
           "RECs that lack FRMCS or one of their GSM-R areas, or are stored and not taken back.",
           Metrics.unlinked_recs),
    Family("gauge", "recs_unheard", "",
           "RECs in progress in which something keeps speech from crossing.",
           lambda m: len(m.server.unheard.recs)),
    Family("counter", "rec_faults", "", "Times that something kept speech from crossing in a REC.",
           lambda m: m.server.unheard.faults),
    Family("counter", "calls", "kind origin emlpp outcome", "Calls and links that have ended.",
           lambda m: m.counters.calls),
    Family("counter", "rec_failures", "", "RECs that were refused, failed, lost or not heard.",
           lambda m: m.counters.rec_failures),
    Family("counter", "requests_shed", "origin emlpp",
           "New calls and texts that got 503 because of overload.",
           Metrics.shed),
    Family("gauge", "requests_waiting", "", "New calls and texts that wait in the queue.",
           lambda m: m.server.overload.waiting),
    Family("counter", "preemptions", "",
           "Calls that were ended to make room for a higher priority.",
           lambda m: m.counters.preemptions),
    Family("histogram", "call_setup_seconds", "emlpp",
           "The time from reading a request to passing the call on to the other side.",
           lambda m: m.counters.setup),
    Family("histogram", "call_answer_seconds", "kind emlpp",
           "The time from taking a call until both sides are connected, which includes ringing.",
           lambda m: m.counters.answer),
    Family("counter", "messages", "kind origin outcome", "Text messages and their reports.",
           lambda m: m.counters.messages),

    Family("gauge", "peer_up", "side role peer",
           "1 for a peer that answers, 0 for one that is down, and NaN before that is known.",
           lambda m: {key: _PEER_STATES[peer.state] for key, peer in m.peers().items()}),
    Family("gauge", "peer_round_trip_seconds", "side role peer",
           "The round trip of the latest heartbeat.",
           Metrics.round_trips),
    Family("counter", "sip_messages", "side direction", "SIP messages, sent and received.",
           Metrics.sip_messages),
    Family("gauge", "sip_dialogs", "side", "SIP dialogs that are open.",
           lambda m: {side: len(each.dialogs) for side, each in m.server.endpoints.items()}),
    Family("gauge", "sip_connections", "side", "TCP and TLS connections that are open.",
           lambda m: {side: each.connection_count for side, each in m.server.sockets.items()}),

    Family("gauge", "media_ports_in_use", "", "Media ports that calls hold.",
           lambda m: m.server.media.ports_in_use),
    Family("gauge", "media_ports", "", "The number of ports in media.ports.",
           lambda m: 2 * len(m.server.config.settings.media.rtp_ports)),
    Family("gauge", "media_workers", "", "Media workers that run.",
           lambda m: m.server.media.workers_ready),
    Family("counter", "media_worker_restarts", "", "Media workers that were replaced.",
           lambda m: m.server.media.restarts),
    Family("counter", "rtp_packets", "fate",
           "RTP packets that were received, sent, lost or dropped.",
           Metrics.packets),
    Family("histogram", "rtp_jitter_seconds", "side",
           "The jitter of what each leg received, taken at its end (RFC 3550 6.4.1).",
           lambda m: m.counters.jitter),
)
# fmt: on
