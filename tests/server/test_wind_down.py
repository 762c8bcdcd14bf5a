import asyncio
from unittest.mock import Mock

from iwf.server.server import Server
from tests.server.wire import on_a_loop


@on_a_loop
async def test_a_stop_waits_for_an_accepted_alert_that_is_still_held():
    """It is not yet a call, but its sender has had 200 and will not repeat it."""
    server = Server.__new__(Server)
    server.loop, server.endpoints, server._hurry = asyncio.get_running_loop(), {}, False
    server.config, server.media, server.core = Mock(), Mock(ports_in_use=0), Mock(calls={})
    server.config.settings.calls.drain_timeout = 600
    server.core.messaging.in_flight, server.core.groups.holds_requests = 0, ["an alert"]
    winding_down = asyncio.create_task(server._wind_down())
    await asyncio.sleep(0.1)
    server.core.shut_down.assert_not_called()
    server.core.groups.holds_requests.clear()
    await winding_down
    server.core.shut_down.assert_called_once()
