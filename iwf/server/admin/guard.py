"""Lets through what a route's roles allow, keeps other sites' pages out, and audits both."""

import json
from typing import Any
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from iwf.base.net import is_loopback
from iwf.server.admin.access import SHORT_BODY, Person, RefusedError, Rule
from iwf.server.admin.desk import Desk

_SHORT_TEXT = 100  # of what a stranger may put into the audit log
_LONGEST_NOTES = 8192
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
    """A request that no rule covers never reaches the routes."""

    def __init__(self, app: ASGIApp, rules: list[Rule], desk: Desk) -> None:
        self._app, self._rules, self._desk = app, rules, desk

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_RESPONSE_HEADERS]
            await send(message)

        at_path = [rule for rule in self._rules if rule.pattern.match(scope["path"])]
        rule = next((each for each in at_path if each.method == scope["method"]), None)
        try:
            person = await self._admit(scope, [rule] if rule else at_path, rule)
        except RefusedError as refusal:
            await self._refused(scope, rule, refusal)
            challenge = {"WWW-Authenticate": "Bearer"} if refusal.status == 401 else None
            app: ASGIApp = JSONResponse({"detail": str(refusal)}, refusal.status, challenge)
        else:
            if rule is None and at_path:
                allowed = {"Allow": ", ".join(sorted({each.method for each in at_path}))}
                app = JSONResponse({"detail": "Method Not Allowed"}, 405, allowed)
            elif rule is None:
                app = JSONResponse({"detail": "Not Found"}, 404)
            elif person is None:
                app = self._app
            else:
                await self._serve(scope, receive, send_guarded, rule, person)
                return
        await app(scope, receive, send_guarded)

    async def _admit(self, scope: Scope, near: list[Rule], rule: Rule | None) -> Person | None:
        """None at an open route. Raises RefusedError."""
        headers, people, person = Headers(scope=scope), self._desk.people, None
        is_open = bool(near) and not any(each.access.roles for each in near)
        await people.look()
        # A page can point its own name at 127.0.0.1 (DNS rebinding), but it has no token.
        if not people.locked and "host" in headers and not _names_loopback(headers["host"]):
            why = "without admin.token_file, the API answers only to localhost or its address"
            raise RefusedError(403, why)
        if _from_another_site(headers) and not _opens_console(scope, headers):
            raise RefusedError(403, "a page from another origin may not use the API")
        if not is_open:
            person = await people.identify(headers.get("authorization"), scope.get("certificate"))
            person.address = _address(scope)
            if rule and not person.roles.intersection(rule.access.roles):
                wanted = " or ".join(rule.access.roles)
                raise RefusedError(
                    403, f"this needs the role {wanted}, which {person.name} lacks", person
                )
        if "transfer-encoding" in headers:
            raise RefusedError(411, "a body needs a Content-Length", person)
        longest = rule.access.body if rule else SHORT_BODY
        if int(headers.get("content-length", "0")) > longest:
            raise RefusedError(413, f"a body may have {longest} bytes at most", person)
        return person

    async def _refused(self, scope: Scope, rule: Rule | None, refusal: RefusedError) -> None:
        """Without the query, in which a careless client may have put its token."""
        request = f"{scope['method']} {scope['path']}".encode("ascii", "replace").decode()
        request = "".join(
            c if c.isprintable() and c not in '"\\' else "?" for c in request[:_SHORT_TEXT]
        )
        fields = {**_who(scope, refusal.person), "request": request, "why": str(refusal)}
        attempt = f"{rule.method} {rule.path}" if rule else "another request"
        await self._desk.refused(refusal.person, attempt, refusal.status, fields)

    async def _serve(
        self, scope: Scope, receive: Receive, send: Send, rule: Rule, person: Person
    ) -> None:
        """An action's first line is on the disk before it begins, since it may stop the server."""
        scope["person"] = person
        acts = rule.method not in ("GET", "HEAD")
        query = scope["query_string"].decode("latin-1")
        request = f"{rule.method} {scope['path']}{'?' * bool(query)}{query}"[:2000]
        fields = {**_who(scope, person), "request": request}
        event: str | None = "answered" if acts else "exported" if rule.access.export else None

        async def conclude(status: int) -> None:
            nonlocal event
            concluded, event = event, None
            if concluded:
                concluded = "answered" if status >= 400 else concluded
                await self._desk.record(
                    {"event": concluded, **fields, "status": status, **_details(person)}
                )

        async def send_audited(message: Message) -> None:
            if message["type"] == "http.response.start":
                await conclude(message["status"])
            await send(message)

        if acts:
            await self._desk.record({"event": "asked", **fields})
        try:
            await self._app(scope, receive, send_audited)
        finally:
            await conclude(500)


def _address(scope: Scope) -> str:
    return str((scope.get("client") or ("",))[0])


def _who(scope: Scope, person: Person | None) -> dict[str, Any]:
    fields = {
        "who": person and person.name,
        "proof": person and person.proof,
        "subject": person and person.subject,
        "certificate": scope.get("certificate"),
    }
    return {**{key: value for key, value in fields.items() if value}, "address": _address(scope)}


def _details(person: Person) -> dict[str, Any]:
    text = json.dumps(person.notes, default=str)
    if len(text) > _LONGEST_NOTES:
        return {"details": {"cut_short": text[:_LONGEST_NOTES]}}
    return {"details": json.loads(text)} if person.notes else {}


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
