"""What the commands that talk to a running server share: its address, the token, and errors."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from iwf.cli.common import DEFAULT_CONFIG, NEGATIVE_RESULT, fail

if TYPE_CHECKING:
    from http.client import HTTPConnection, HTTPMessage

_TIMEOUT = 10.0
_WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}

ConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        metavar="FILE",
        help="Has the address and the token.  [default: iwf.toml, if it exists]",
    ),
]
UrlOption = Annotated[
    str | None, typer.Option(metavar="URL", help="The server, such as http://127.0.0.1:8080.")
]
TokenFileOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Holds the token; or set IWF_ADMIN_TOKEN.")
]


class NotListeningError(Exception):
    """Nothing listens at the address, so the request was not made."""


@dataclass(frozen=True)
class Answer:
    status: int
    headers: "HTTPMessage"
    body: bytes

    @property
    def json(self) -> Any:
        """None if the body is not JSON."""
        try:
            return json.loads(self.body)
        except ValueError:
            return None

    @property
    def detail(self) -> str:
        found = self.json
        return printable(str(found.get("detail", "")) if isinstance(found, dict) else "")


@dataclass(frozen=True)
class Client:
    """Talks directly: no proxy and no redirection may see the token."""

    url: str
    token: str | None = field(repr=False)

    def get(self, path: str) -> Any:
        """The JSON of an answer with 200. Anything else ends the command."""
        answer = self.request("GET", path)
        if answer.status != 200 or answer.json is None:
            self.give_up(
                f"{answer.status} {answer.detail}" if answer.detail else "this is not its API"
            )
        return answer.json

    def request(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        headers: Mapping[str, str] | None = None,
        timeout: float = _TIMEOUT,
        may_be_down: bool = False,
    ) -> Answer:
        """`path` follows /api/v1/, and `body` is bytes or goes as JSON.

        No answer ends the command with 1, and 401 or 403 with 2. If the server `may_be_down`, a
        refused connection raises NotListeningError instead.
        """
        import http.client
        from urllib.parse import urlsplit

        own = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        if not isinstance(body, bytes | None):
            body, own["Content-Type"] = json.dumps(body).encode(), "application/json"
        connection = self._connection(timeout)
        try:
            target = f"{urlsplit(self.url).path}/api/v1/{path}"
            connection.request(method, target, body, {**own, **(headers or {})})
            response = connection.getresponse()
            answer = Answer(response.status, response.headers, response.read())
        except OSError as error:
            if may_be_down and isinstance(error, ConnectionRefusedError):
                raise NotListeningError(self.url) from None
            self.give_up(error.strerror or str(error))
        except (ValueError, http.client.HTTPException):
            self.give_up("this is not its API")
        finally:
            connection.close()
        if answer.status == 401:
            fail(f"{self.url} wants its token: use --config, --token-file or IWF_ADMIN_TOKEN.")
        if answer.status == 403:
            fail(f"{self.url} refuses: {answer.detail}")
        return answer

    def give_up(self, why: str) -> NoReturn:
        typer.echo(printable(f"No IWF answers at {self.url}: {why}"), err=True)
        raise typer.Exit(NEGATIVE_RESULT)

    def _connection(self, timeout: float) -> "HTTPConnection":
        import http.client
        from urllib.parse import urlsplit

        kinds = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}
        try:
            parts = urlsplit(self.url)
            if not parts.hostname:
                raise ValueError
            connection: HTTPConnection = kinds[parts.scheme](parts.netloc, timeout=timeout)
            return connection
        except (KeyError, ValueError, http.client.InvalidURL):
            fail(f"{self.url} is not a URL such as http://127.0.0.1:8080")


def connect(config: Path | None, url: str | None, token_file: Path | None) -> Client:
    """A file's token goes to another address only if the user names both."""
    import os

    from iwf.base.net import host_port
    from iwf.base.settings import ConfigError
    from iwf.config.operations import AdminSettings, read_token_file
    from iwf.config.part import load_part

    if config is None and url is None and DEFAULT_CONFIG.exists():
        config = DEFAULT_CONFIG
    try:
        admin = load_part(config, "admin", AdminSettings) if config else AdminSettings()
        token = read_token_file(token_file) if token_file else os.environ.get("IWF_ADMIN_TOKEN")
        token = token or admin.read_token(config.parent if config else Path())
    except (ConfigError, ValueError) as error:
        fail(f"{error}\nYou can also name the server with --url, and its token with --token-file.")
    token = token and token.strip()
    if token and not (token.isascii() and token.isprintable()):
        fail("IWF_ADMIN_TOKEN does not hold a token")
    host, port = admin.address
    url = url or host_port((_WILDCARDS.get(host, host), port))
    return Client((url if "://" in url else f"http://{url}").rstrip("/"), token)


def printable(text: str) -> str:
    """A peer's text must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)
