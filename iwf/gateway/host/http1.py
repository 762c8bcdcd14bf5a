"""Serves small HTTP/1.1 requests on the loop, one for each connection."""

import asyncio
import ssl
from collections.abc import Callable

import h11

from iwf.base.net import Address, host_port
from iwf.gateway.world import WebRequest, WebResponse
from iwf.server.transport.connections import cause
from iwf.server.transport.sockets import ListenError

_LONGEST = 16_384
_PATIENCE = 5.0


async def _read(parser: h11.Connection, reader: asyncio.StreamReader) -> WebRequest:
    request, body = WebRequest("", "", {}), b""
    while not isinstance(event := parser.next_event(), h11.EndOfMessage):
        if event is h11.NEED_DATA:
            parser.receive_data(await reader.read(_LONGEST))
        elif isinstance(event, h11.Request):
            headers = {name.decode(): value.decode("latin-1") for name, value in event.headers}
            request = WebRequest(event.method.decode(), event.target.decode(), headers)
        elif isinstance(event, h11.Data) and len(body) < _LONGEST:
            body += event.data
        else:
            raise h11.RemoteProtocolError("the request is unfinished or too long")
    return request._replace(body=body)


async def serve_http(
    address: Address, handle: Callable[[WebRequest], WebResponse], tls: ssl.SSLContext | None = None
) -> asyncio.Server:
    """Raises ListenError."""

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        parser, method = h11.Connection(h11.SERVER), ""
        try:
            try:
                request = await asyncio.wait_for(_read(parser, reader), _PATIENCE)
                method, response = request.method, handle(request)
            except h11.RemoteProtocolError as error:
                response = WebResponse(400, str(error).encode())
            headers = [*response.headers, ("content-length", str(len(response.body)))]
            head = h11.Response(
                status_code=response.status, headers=[*headers, ("connection", "close")]
            )
            writer.write(parser.send(head) + (b"" if method == "HEAD" else response.body))
        except OSError:
            pass  # the client has gone, or said nothing
        finally:
            writer.close()

    try:
        return await asyncio.start_server(serve, *address, ssl=tls)
    except OSError as error:
        raise ListenError(f"cannot listen on {host_port(address)}: {cause(error)}") from None
