"""Health, metrics, status and the network transition trigger, for the operator."""

import hmac
import json
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import urlsplit

import structlog

from iwf.base.net import is_loopback
from iwf.gateway.client import State as ClientState
from iwf.gateway.context import Binding
from iwf.gateway.core import Gateway, Phase
from iwf.gateway.host.plane import ProcessPlane
from iwf.gateway.plane.packets import Drop
from iwf.gateway.session import State as SessionState
from iwf.gateway.world import ApiError, WebRequest, WebResponse
from iwf.server.admin import prometheus

log = structlog.get_logger()

# By name: the label, its values that are shown from the start, and the help.
_COUNTERS = {
    "api_requests": ("status", (), "API requests, by their status."),
    "notifications": ("type", (), "Notifications sent."),
    "sessions": ("outcome", ("opened", "closed", "declined", "failed", "refused"), "Sessions."),
    "registrations": ("outcome", ("ready", "failed"), "Attempts to make an MC user ready."),
    "transitions": ("outcome", ("made", "failed"), "Changes of the transport domain."),
}


def json_response(status: int, value: object) -> WebResponse:
    return WebResponse(
        status, json.dumps(value).encode() + b"\n", (("content-type", "application/json"),)
    )


def check_access(request: WebRequest, token: str | None) -> None:
    """As at the IWF: a token, or else loopback; and never a page in a browser. Raises ApiError."""
    if "origin" in request.headers:
        raise ApiError(403, "a web page may not use this")
    if token is None:
        try:
            host = urlsplit(f"//{request.headers.get('host', 'localhost')}").hostname
        except ValueError:
            host = None
        if not is_loopback(host or ""):
            raise ApiError(403, "without admin.token_file, this answers only to localhost")
        return
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if not (
        scheme.lower() == "bearer" and hmac.compare_digest(given.strip().encode(), token.encode())
    ):
        raise ApiError(401, "the token is missing or wrong; send Authorization: Bearer <token>")


def _family(
    name: str, kind: str, text: str, label: str, known: Iterable[str], counts: Mapping[str, int]
) -> dict[str, Any]:
    samples = [([str(value)], n) for value, n in (dict.fromkeys(known, 0) | dict(counts)).items()]
    return {
        "name": f"frmcs_gateway_{name}",
        "kind": kind,
        "help": text,
        "labels": [label],
        "samples": samples,
    }


class Admin:
    def __init__(self, gateway: Gateway, plane: ProcessPlane, token: str | None) -> None:
        self._gateway, self._plane, self._token = gateway, plane, token

    def handle(self, request: WebRequest) -> WebResponse:
        route = request.method.replace("HEAD", "GET"), request.url.partition("?")[0]
        if route in (("GET", "/healthz"), ("GET", "/readyz")):
            ready = self._gateway.phase is Phase.RUNNING and self._plane.running.is_set()
            return json_response(200 if ready or route[1] == "/healthz" else 503, {"ready": ready})
        try:
            check_access(request, self._token)
            if route == ("GET", "/metrics"):
                text = prometheus.exposition(self._metrics(), os.getpid())
                return WebResponse(200, text, (("content-type", prometheus.MEDIA_TYPE),))
            if route == ("GET", "/api/v1/status"):
                return json_response(200, self._gateway.status())
            if route == ("POST", "/api/v1/transition"):
                self._gateway.transition(plmn := _plmn(request.body))
                log.info("network transition trigger", plmn=plmn)
                return json_response(202, {"plmn": plmn})
            raise ApiError(
                404, "see /healthz, /readyz, /metrics, /api/v1/status and /api/v1/transition"
            )
        except ApiError as error:
            log.warning("admin request refused", status=error.status, why=str(error))
            return json_response(error.status, {"detail": str(error)})

    def _metrics(self) -> list[dict[str, Any]]:
        gateway, plane, ways = self._gateway, self._plane, ("sent", "received")
        families = []
        for name, (label, known, text) in _COUNTERS.items():
            counts = {value: n for (of, value), n in gateway.world.counts.items() if of == name}
            families.append(_family(name, "counter", text, label, known, counts))
        bindings = Counter(app.binding.value for app in gateway.applications.values())
        users = Counter(client.state.value for _, client in gateway.clients())
        states = [state for state in SessionState if state is not SessionState.ENDED]
        return [
            *families,
            _family("applications", "gauge", "Applications.", "state", Binding, bindings),
            _family("mc_users", "gauge", "MC users.", "state", ClientState, users),
            _family(
                "current_sessions",
                "gauge",
                "Sessions now.",
                "state",
                states,
                Counter(gateway.session_states()),
            ),
            _family("packets", "counter", "Packets in tunnels.", "direction", ways, plane.packets),
            _family("octets", "counter", "Their octets.", "direction", ways, plane.octets),
            _family(
                "dropped_packets", "counter", "Packets dropped.", "reason", Drop, plane.dropped
            ),
            _family(
                "restarts",
                "counter",
                "Processes replaced.",
                "process",
                (),
                {"user_plane": plane.restarts},
            ),
        ]


def _plmn(body: bytes) -> str | None:
    try:
        plmn = json.loads(body)["plmn"]
    except (ValueError, KeyError, TypeError, RecursionError):
        plmn = 0
    if not isinstance(plmn, str | None):
        raise ApiError(400, 'send {"plmn": "00101"}, or {"plmn": null} to leave FRMCS')
    return plmn
