"""The server's metrics by name. The admin process writes them in Prometheus's format."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from iwf import __version__
from iwf.base.side import Side
from iwf.interworking.group.live.link_call import LinkCall
from iwf.interworking.record import CallKind
from iwf.server.observe.counters import Histogram

if TYPE_CHECKING:
    from iwf.server.server import Server

_SHED = range(1, 5)  # level 0 never is
_ALARMS = ("store", "records", "trace", "reload", "admin", "areas")
_most_lost: "WeakKeyDictionary[Server, int]" = WeakKeyDictionary()


@dataclass(frozen=True)
class Family:
    """`values` is a number, or a mapping from the values of `labels` to numbers or histograms."""

    kind: str
    name: str
    help: str
    values: Any
    labels: str = ""

    def wire(self) -> dict[str, Any]:
        values = self.values if isinstance(self.values, Mapping) else {(): self.values}
        samples = [
            (list(map(str, key if isinstance(key, tuple) else (key,))), _wire(value))
            for key, value in values.items()
        ]
        return {
            "kind": self.kind,
            "name": f"iwf_{self.name}",
            "help": self.help,
            "labels": self.labels.split(),
            "samples": samples,
        }


def _wire(value: Any) -> Any:
    if isinstance(value, Histogram):
        bounds = [*map(str, value.bounds), "+Inf"]
        return list(zip(bounds, accumulate(value.counts), strict=True)), value.sum
    return float(value)


def metrics(server: "Server") -> Iterator[dict[str, Any]]:
    for part in (_server, _calls, _signalling, _media):
        yield from (family.wire() for family in part(server))


def _server(server: "Server") -> Iterator[Family]:
    counters = server.journal.counters
    alarms = dict.fromkeys(_ALARMS, 0) | dict.fromkeys(server.alarms, 1)
    rows = server.config.mapper.row_counts
    yield Family("gauge", "build_info", "The version that runs.", {__version__: 1}, "version")
    yield Family("gauge", "ready", "1 while new calls are taken.", server.ready)
    yield Family("gauge", "alarm", "1 while this alarm stands.", alarms, "alarm")
    yield Family("counter", "reloads", "Reloads, by result.", counters.reloads, "result")
    yield Family("gauge", "table_rows", "Rows of the tables in force.", rows, "table")
    yield Family(
        "histogram",
        "loop_lag_seconds",
        "How late the signalling loop runs a timer, sampled ten times a second.",
        counters.loop_lag,
    )
    yield Family(
        "counter", "log_lines_suppressed", "Log lines that were left out.", server.logs.suppressed
    )
    yield Family(
        "counter",
        "records_lost",
        "Records dropped because the disk took none for too long.",
        server.journal.spool.dropped,
    )


def _calls(server: "Server") -> Iterator[Family]:
    counters, links = server.journal.counters, server.core.groups.calls
    active = dict.fromkeys(CallKind, 0) | Counter(link.record.kind for link in links)
    active[CallKind.PRIVATE] = len(server.core.calls) - len(links)
    yield Family("gauge", "calls_active", "Calls and links in progress.", active, "kind")
    yield Family("gauge", "calls_limit", "calls.limit.", server.config.settings.calls.limit)
    yield Family(
        "gauge",
        "recs_unlinked",
        "RECs in progress that lack FRMCS or one of their GSM-R areas.",
        sum(_is_unlinked_rec(link) for link in links),
    )
    yield Family(
        "counter",
        "calls",
        "Calls and links that have ended.",
        counters.calls,
        "kind origin emlpp outcome",
    )
    yield Family(
        "counter", "rec_failures", "RECs that were refused, failed or lost.", counters.rec_failures
    )
    yield Family(
        "counter",
        "requests_shed",
        "New calls and texts that got 503 because of overload.",
        {(side, level): server.overload.shed[side, level] for side in Side for level in _SHED},
        "origin emlpp",
    )
    yield Family(
        "gauge", "requests_waiting", "New calls and texts in the queue.", server.overload.waiting
    )
    yield Family("counter", "preemptions", "Calls ended by pre-emption.", counters.preemptions)
    yield Family(
        "histogram",
        "call_setup_seconds",
        "From reading a request to passing the call on to the other side, by eMLPP level.",
        counters.setup,
        "emlpp",
    )
    yield Family(
        "histogram",
        "call_answer_seconds",
        "From taking a call until both sides are connected; it includes ringing.",
        counters.answer,
        "kind emlpp",
    )
    yield Family(
        "counter",
        "messages",
        "Text messages and their reports.",
        counters.messages,
        "kind origin outcome",
    )


def _is_unlinked_rec(link: LinkCall) -> bool:
    return link.rec and not link.joins_both


def _signalling(server: "Server") -> Iterator[Family]:
    peers = {
        (side, peer.role, peer.address): peer
        for side in Side
        for peer in server.endpoints[side].peers.status()
    }
    states = {"up": 1.0, "down": 0.0, "unknown": math.nan}
    yield Family(
        "gauge",
        "peer_up",
        "1 for a peer that answers, 0 for one that is down, NaN before it is known.",
        {key: states[peer.state] for key, peer in peers.items()},
        "side role peer",
    )
    yield Family(
        "gauge",
        "peer_round_trip_seconds",
        "Round trip of the latest heartbeat.",
        {key: peer.round_trip for key, peer in peers.items() if peer.round_trip is not None},
        "side role peer",
    )
    messages = {(side, "sent"): each.sent for side, each in server.transports.items()}
    messages |= {(side, "received"): each.received for side, each in server.transports.items()}
    yield Family("counter", "sip_messages", "SIP messages.", messages, "side direction")
    dialogs = {side: len(endpoint.dialogs) for side, endpoint in server.endpoints.items()}
    yield Family("gauge", "sip_dialogs", "SIP dialogs.", dialogs, "side")
    connections = {side: sockets.connection_count for side, sockets in server.sockets.items()}
    yield Family("gauge", "sip_connections", "TCP and TLS connections.", connections, "side")


def _media(server: "Server") -> Iterator[Family]:
    media, totals = server.media, server.media.totals()
    ports = 2 * len(server.config.settings.media.rtp_ports)
    # A late packet takes back its loss, but Prometheus reads a counter's fall as a restart.
    lost = _most_lost[server] = max(_most_lost.get(server, 0), totals.packets_lost)
    packets = {
        "received": totals.packets_received,
        "sent": totals.packets_sent,
        "lost": lost,
        "dropped": totals.packets_dropped,
    }
    yield Family("gauge", "media_ports_in_use", "Media ports in use.", media.ports_in_use)
    yield Family("gauge", "media_ports", "Ports in media.ports.", ports)
    yield Family("gauge", "media_workers", "Media workers that run.", media.workers_ready)
    yield Family("counter", "media_worker_restarts", "Media workers replaced.", media.restarts)
    yield Family("counter", "rtp_packets", "RTP packets, by what became of them.", packets, "fate")
    yield Family(
        "histogram",
        "rtp_jitter_seconds",
        "Jitter of what each leg received, at its end (RFC 3550 6.4.1).",
        server.journal.counters.jitter,
        "side",
    )
