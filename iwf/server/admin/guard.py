"""Who may use the API: the token, and the defences against pages in the operator's browser."""

import hmac
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from iwf.base.net import is_loopback
from iwf.config.roles import Role
from iwf.server.admin.access import SHORT_BODY, Access, Person, Rule
from iwf.server.admin.channel import Channel

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; "
    "media-src blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_RESPONSE_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"x-frame-options", b"DENY"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cross-origin-opener-policy", b"same-origin"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]


class Guard:
    def __init__(self, app: ASGIApp, rules: list[Rule], channel: Channel) -> None:
        self._rules = rules
        self._app = app
        self._channel = channel

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_RESPONSE_HEADERS]
            await send(message)

        app = self._app
        token, address = self._channel.token, (scope.get("client") or ("",))[0]
        name, proof = ("admin.token", "token") if token else ("anyone", "none")
        scope["person"] = Person(name, frozenset(Role), proof, address)
        found = [rule for rule in self._rules if rule.pattern.match(scope["path"])]
        found.sort(key=lambda rule: rule.method != scope["method"])
        access = found[0].access if found else Access((Role.ADMINISTRATOR,), body=SHORT_BODY)
        if refusal := _refusal(scope, token, access):
            status, why = refusal
            by = (scope.get("client") or ("",))[0]
            self._channel.complain("admin request refused", status=status, why=why, by=by)
            headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
            app = JSONResponse({"detail": why}, status, headers)
        await app(scope, receive, send_guarded)


def _refusal(scope: Scope, token: str | None, access: Access) -> tuple[int, str] | None:
    headers = Headers(scope=scope)
    # A page can point its own name at 127.0.0.1 (DNS rebinding), but it has no token.
    if token is None and "host" in headers and not _names_loopback(headers["host"]):
        return 403, "without admin.token_file, the API answers only to localhost or its address"
    if _from_another_site(headers) and not _opens_console(scope, headers):
        return 403, "a page from another origin may not use the API"
    if token is not None and access.roles and not _bears(headers, token):
        return 401, "the token is missing or wrong; send Authorization: Bearer <token>"
    if "transfer-encoding" in headers:
        return 411, "a body needs a Content-Length"
    if int(headers.get("content-length", "0")) > access.body:
        return 413, f"a body may have {access.body} bytes at most"
    return None


def _names_loopback(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


def _from_another_site(headers: Headers) -> bool:
    """A page cannot set or remove these headers. Another port is another origin."""
    site, origin = headers.get("sec-fetch-site"), headers.get("origin")
    if site not in (None, "same-origin", "none"):
        return True
    if origin is None or (site == "same-origin" and origin.startswith("https://")):
        return False  # behind a TLS proxy, Host need not be what the browser sees
    return origin.partition("://")[2].lower() != headers.get("host", "?").lower()


def _opens_console(scope: Scope, headers: Headers) -> bool:
    """A link to the console, as in a wiki or on a dashboard."""
    document = headers.get("sec-fetch-dest") == "document"
    return document and (scope["method"], scope["path"]) == ("GET", "/")


def _bears(headers: Headers, token: str) -> bool:
    scheme, _, given = headers.get("authorization", "").partition(" ")
    return scheme.lower() == "bearer" and hmac.compare_digest(
        given.strip().encode(), token.encode()
    )
