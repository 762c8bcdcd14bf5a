"""The simulated service domains on real sockets, with a control port for their faults."""

import asyncio
import signal
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import BinaryIO

import structlog
from pydantic import ValidationError

from iwf.base.document import Document
from iwf.base.net import Address
from iwf.base.settings import ConfigError
from iwf.capture.writer import PcapngWriter
from iwf.gateway.host.admin import check_access, json_response
from iwf.gateway.host.http1 import serve_http
from iwf.gateway.world import ApiError, WebRequest, WebResponse
from iwf.lab.gateway.domain import ServiceDomain
from iwf.lab.gateway.settings import DomainSettings, Faults
from iwf.media.workers.descriptors import raise_file_limit
from iwf.server.transport.loop import LoopClock, LoopDatagrams
from iwf.server.transport.sockets import SipSockets
from iwf.server.transport.tls import TlsContexts
from iwf.sip.endpoint import Endpoint
from iwf.sip.peers import Peers
from iwf.sip.settings import SipSettings

log = structlog.get_logger()

_MOST_TRACED = 64 << 20  # octets, after which only SIP is written


def load_domain(path: Path) -> tuple[DomainSettings, str | None]:
    """With the control port's token. Raises ConfigError."""
    document = Document(path, 1)
    settings = document.validate(DomainSettings)
    try:
        return settings, settings.admin.read_token(path.parent)
    except ValueError as error:
        raise ConfigError([document.problem(("admin", "token_file"), str(error))]) from None


def _control(domain: ServiceDomain, token: str | None) -> Callable[[WebRequest], WebResponse]:
    def handle(request: WebRequest) -> WebResponse:
        route = request.method, request.url
        try:
            check_access(request, token)
            if route == ("PUT", "/faults"):
                domain.faults = Faults.model_validate_json(request.body)
            elif route == ("POST", "/restart"):
                domain.restart()
            elif route != ("GET", "/status"):
                raise ApiError(404, "there are GET /status, PUT /faults and POST /restart")
        except ValidationError as error:
            first = error.errors()[0]
            return json_response(
                400, {"detail": f"{'.'.join(map(str, first['loc']))}: {first['msg']}"}
            )
        except ApiError as error:
            return json_response(error.status, {"detail": str(error)})
        users = [
            {"user": user.name, "realm": r.service.realm, "aliases": r.aliases_of(user)}
            for r, user in domain.reachable()
        ]
        return json_response(
            200,
            {"users": users, "sessions": len(domain.bridges), "faults": domain.faults.model_dump()},
        )

    return handle


class _Trace:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._writer = file, PcapngWriter(file)

    def sip(self, data: bytes, source: Address, destination: Address, transport: str) -> None:
        # Wireshark would take clear text at port 5061 for TLS.
        ends = [(host, 5060 if port == 5061 else port) for host, port in (source, destination)]
        self._writer.write(time.time(), data, ends[0], ends[1], transport)
        self._file.flush()

    def packet(self, data: bytes, source: Address, destination: Address) -> None:
        if self._file.tell() < _MOST_TRACED:
            self._writer.write(time.time(), data, source, destination)


async def run_domain(settings: DomainSettings, folder: Path, token: str | None) -> None:
    """Raises OSError or TlsError."""
    loop, sip = asyncio.get_running_loop(), SipSettings.model_validate({})
    clock, sockets, endpoints = LoopClock(loop), {}, {}
    raise_file_limit()
    for name, service in settings.domains.items():
        peers = Peers({}, service.allow)
        sockets[name] = SipSockets(service, peers, sip, folder)
        endpoints[name] = Endpoint(clock, sockets[name], peers, sip, service.realm)
    domain, stopped = (
        ServiceDomain(settings, clock, LoopDatagrams(loop), endpoints),
        asyncio.Event(),
    )
    async with AsyncExitStack() as opened:
        if settings.trace:
            trace = _Trace(opened.enter_context((folder / settings.trace).open("wb")))
            domain.tap = trace.packet
            for each in sockets.values():
                each.taps.append(trace.sip)
        for name, each in sockets.items():
            await each.start(domain.receiver(name))
            opened.push_async_callback(each.stop)
        opened.callback(domain.restart)
        files = next(iter(settings.domains.values())).tls
        tls = TlsContexts.load(files, folder).server if files else None
        identity = str(settings.address), settings.identity_port
        opened.callback((await serve_http(identity, domain.identity.handle, tls)).close)
        opened.callback((await serve_http(settings.admin.address, _control(domain, token))).close)
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, stopped.set)
        log.info("ready", domains=list(settings.domains), admin=settings.admin.listen)
        await stopped.wait()
