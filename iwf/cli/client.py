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
    from ssl import SSLContext

_TIMEOUT = 10.0
_LONGEST_TOKEN = 60_000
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
    pinned: Path | None = None  # the server's own certificate, from its configuration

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
            self.give_up(self._why(error))
        except (ValueError, http.client.HTTPException):
            self.give_up("this is not its API")
        finally:
            connection.close()
        if answer.status == 401:
            why = f" It says: {answer.detail}" if self.token else ""
            fail(f"{self.url} wants its token: use --config, --token-file or IWF_ADMIN_TOKEN.{why}")
        if answer.status == 403:
            fail(f"{self.url} refuses: {answer.detail}")
        return answer

    def give_up(self, why: str) -> NoReturn:
        typer.echo(printable(f"No IWF answers at {self.url}: {why}"), err=True)
        raise typer.Exit(NEGATIVE_RESULT)

    def _why(self, error: OSError) -> str:
        import ssl

        if isinstance(error, ssl.SSLCertVerificationError):
            hint = f"it must be the one in {self.pinned}, or " if self.pinned else ""
            return f"{error.verify_message}; {hint}name its authority in IWF_ADMIN_CA"
        why = error.strerror or str(error)
        if isinstance(error, ssl.SSLError):
            why = f"TLS: {(error.reason or 'failed').lower().replace('_', ' ')}"
            if error.reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE"):
                return f"{why}; try http://"
        elif not isinstance(error, ConnectionResetError | BrokenPipeError):
            return why
        if self.url.startswith("http:"):
            return f"{why}; if it has [admin.tls], use https://"
        return f"{why}; it may want another client certificate (IWF_ADMIN_CERTIFICATE)"

    def _connection(self, timeout: float) -> "HTTPConnection":
        from http.client import HTTPConnection, HTTPSConnection, InvalidURL
        from urllib.parse import urlsplit

        try:
            parts = urlsplit(self.url)
            if parts.hostname and parts.scheme == "http":
                return HTTPConnection(parts.netloc, timeout=timeout)
            if parts.hostname and parts.scheme == "https":
                return HTTPSConnection(parts.netloc, timeout=timeout, context=_tls(self.pinned))
            raise ValueError
        except (ValueError, InvalidURL):
            fail(f"{self.url} is not a URL such as http://127.0.0.1:8080")


def _tls(pinned: Path | None) -> "SSLContext":
    """The very certificate of the configuration needs no name, so 127.0.0.1 will do for it."""
    import os
    import ssl

    ca, own, key = (os.environ.get(f"IWF_ADMIN_{each}") for each in ("CA", "CERTIFICATE", "KEY"))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        if ca:
            context.load_verify_locations(ca)
        elif pinned:
            begin, end = "-----BEGIN CERTIFICATE-----", "-----END CERTIFICATE-----"
            first = pinned.read_text("latin-1").partition(begin)[2].partition(end)[0]
            context.load_verify_locations(cadata=f"{begin}{first}{end}")
            context.check_hostname = False
        else:
            context.load_default_certs()
    except (OSError, TypeError) as error:
        fail(f"{ca or pinned}: {_unusable(error, 'it holds no PEM certificate')}")
    try:
        if own:
            context.load_cert_chain(own, key or None)
    except OSError as error:
        why = _unusable(error, "they are not a PEM certificate and its key")
        fail(f"IWF_ADMIN_CERTIFICATE and IWF_ADMIN_KEY: {why}")
    return context


def _unusable(error: Exception, content: str) -> str:
    import ssl

    of_the_file = isinstance(error, OSError) and not isinstance(error, ssl.SSLError)
    return str(getattr(error, "strerror", "")) if of_the_file else content


def connect(config: Path | None, url: str | None, token_file: Path | None) -> Client:
    """A file's token goes to another address only if the user names both."""
    import os

    from iwf.base.net import host_port
    from iwf.base.settings import ConfigError
    from iwf.config.operations import AdminSettings
    from iwf.config.part import load_part

    if config is None and url is None and DEFAULT_CONFIG.exists():
        config = DEFAULT_CONFIG
    try:
        admin = load_part(config, "admin", AdminSettings) if config else AdminSettings()
        token = _token_in(token_file) if token_file else os.environ.get("IWF_ADMIN_TOKEN")
        token = token or admin.read_token(config.parent if config else Path())
    except (ConfigError, ValueError) as error:
        fail(f"{error}\nYou can also name the server with --url, and its token with --token-file.")
    token = token and token.strip()
    if token and not (token.isascii() and token.isprintable()):
        fail(f"{token_file or 'IWF_ADMIN_TOKEN'} does not hold a token")
    host, port = admin.address
    url = url or host_port((_WILDCARDS.get(host, host), port))
    url = url if "://" in url else f"{'https' if admin.tls else 'http'}://{url}"
    pinned = config.parent / admin.tls.certificate if config and admin.tls else None
    return Client(url.rstrip("/"), token, pinned)


def _token_in(path: Path) -> str:
    """A provider's token is longer than admin.token_file allows. Raises ValueError."""
    try:
        with path.open("rb") as file:
            token = file.read(_LONGEST_TOKEN).decode("utf-8-sig", "replace").strip()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if not token:
        raise ValueError(f"{path} must hold one token")
    return token


def printable(text: str) -> str:
    """A peer's text must not steer the terminal."""
    return "".join(char if char.isprintable() else "?" for char in text)
