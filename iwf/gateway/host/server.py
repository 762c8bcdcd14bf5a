"""Runs one gateway until it is told to stop."""

import asyncio
import signal
from contextlib import AsyncExitStack

import structlog

from iwf.gateway.api import Api
from iwf.gateway.core import Gateway
from iwf.gateway.host.admin import Admin
from iwf.gateway.host.config import Config
from iwf.gateway.host.http1 import serve_http
from iwf.gateway.host.http2 import Http2Server
from iwf.gateway.host.outside import CommandTransport, ThreadedWeb, follow_gpsd
from iwf.gateway.host.plane import ProcessPlane
from iwf.gateway.position import GpsdPosition, ScriptedPosition
from iwf.gateway.world import World
from iwf.media.workers.descriptors import raise_file_limit
from iwf.server import systemd
from iwf.server.transport.loop import LoopClock
from iwf.server.transport.sockets import SipSockets
from iwf.sip.endpoint import Endpoint
from iwf.sip.peers import Peers
from iwf.sip.settings import SipSettings

log = structlog.get_logger()


async def run_gateway(config: Config) -> None:
    """Raises ListenError or PlaneError, and then leaves nothing open."""
    settings, loop = config.settings, asyncio.get_running_loop()
    raise_file_limit()  # each session has a socket
    clock, peers = LoopClock(loop), Peers(settings.peer_lists(), settings.client.allow)
    sip = SipSettings.model_validate({"t1": settings.client.t1})
    sockets = SipSockets(settings.client, peers, sip, config.folder)
    endpoint = Endpoint(clock, sockets, peers, sip, settings.gateway)
    plane, transport = (
        ProcessPlane(settings),
        CommandTransport(settings.transport.attach, config.folder),
    )
    world = World(settings, endpoint, plane, ThreadedWeb(config.web_tls), transport)
    gateway, stopped = Gateway(world), asyncio.Event()
    async with AsyncExitStack() as opened:
        if settings.position.track:
            world.position = ScriptedPosition(clock, settings.position.track)
        elif settings.position.gpsd:
            world.position = position = GpsdPosition(clock)
            gpsd = settings.position.gpsd, settings.position.gpsd_port
            opened.callback(loop.create_task(follow_gpsd(gpsd, position)).cancel)
        opened.callback(plane.stop)
        await plane.start()
        await sockets.start(gateway.receive)
        opened.push_async_callback(sockets.stop)
        admin = Admin(gateway, plane, config.admin_token)
        opened.callback((await serve_http(settings.admin.address, admin.handle)).close)
        api = Http2Server(Api(gateway).handle, config.api_tls, settings.api.max_connections)
        api.start((str(settings.api.address), settings.api.port))
        opened.push_async_callback(api.stop)
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, gateway.shut_down, stopped.set)
        loop.add_signal_handler(signal.SIGHUP, log.warning, "a gateway cannot reload; restart it")
        gateway.start()
        log.info(
            "ready", gateway=settings.gateway, port=settings.api.port, admin=settings.admin.listen
        )
        systemd.notify("READY=1")
        await stopped.wait()
    log.info("stopped")
