"""A simulated identity server: the authorisation code flow with PKCE, and tokens that expire."""

import base64
import hashlib
import hmac
import html
import json
import secrets
from collections.abc import Callable, Mapping
from urllib.parse import parse_qsl, urlencode, urlsplit

from iwf.base.clock import Clock
from iwf.gateway.world import WebRequest, WebResponse
from iwf.lab.gateway.settings import Account, Faults

_CODE_TIME = 60  # seconds
_ASKED = ("client_id", "redirect_uri", "state", "nonce", "scope", "code_challenge")


def _base64(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def _json(status: int, **fields: object) -> WebResponse:
    return WebResponse(status, json.dumps(fields).encode(), (("content-type", "application/json"),))


class IdentityServer:
    def __init__(
        self, clock: Clock, users: Mapping[str, Account], faults: Callable[[], Faults]
    ) -> None:
        self._clock, self._users, self._faults = clock, users, faults
        self._codes: dict[str, dict[str, str]] = {}
        self.restart()

    def restart(self) -> None:
        """Every token that was given out becomes worthless."""
        self._key = secrets.token_bytes(32)

    def _signed(self, text: str) -> str:
        return f"{text}.{_base64(hmac.digest(self._key, text.encode(), 'sha256'))}"

    def _token(self, **claims: object) -> str:
        parts = {"alg": "HS256", "typ": "JWT"}, claims
        return self._signed(".".join(_base64(json.dumps(part).encode()) for part in parts))

    def holder(self, token: str) -> tuple[str, float] | None:
        """The MC ID, and when the token ends, if it is ours and still valid."""
        if token != self._signed(token.rpartition(".")[0]):
            return None
        claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        valid = claims["exp"] > self._clock.wall() and "data_service" in claims.get("scope", "")
        return (claims["sub"], claims["exp"]) if valid else None

    def handle(self, request: WebRequest) -> WebResponse:
        url, form = urlsplit(request.url), dict(parse_qsl(request.body.decode(errors="replace")))
        route = request.method, url.path
        if self._faults().identity_down:
            return _json(503, error="temporarily_unavailable")
        if route == ("GET", "/authorize"):
            return self._page(dict(parse_qsl(url.query)))
        if route == ("POST", "/login"):
            return self._log_in(form)
        if route == ("POST", "/token"):
            return self._tokens(form)
        return _json(404, error="not_found")

    def _page(self, query: dict[str, str]) -> WebResponse:
        flow = query.get("response_type"), query.get("code_challenge_method")
        if flow != ("code", "S256") or not all(name in query for name in _ASKED):
            return _json(400, error="invalid_request")
        hidden = "".join(
            f'<input type="hidden" name="{n}" value="{html.escape(query[n])}">' for n in _ASKED
        )
        fields = (
            '<input name="username"><input name="password" type="password"><button>Log in</button>'
        )
        page = f'<form method="post" action="/login">{hidden}{fields}</form>'
        return WebResponse(200, page.encode(), (("content-type", "text/html; charset=utf-8"),))

    def _log_in(self, form: dict[str, str]) -> WebResponse:
        if not all(name in form for name in _ASKED) or not form["redirect_uri"].isprintable():
            return _json(400, error="invalid_request")
        account = self._users.get(form.get("username", ""))
        if account is None or account.password != form.get("password"):
            return _json(401, error="access_denied")
        self._codes[code := secrets.token_urlsafe()] = form
        self._clock.call_later(_CODE_TIME, lambda: self._codes.pop(code, None))
        query = urlencode({"code": code, "state": form["state"]})
        return WebResponse(302, b"", (("location", f"{form['redirect_uri']}?{query}"),))

    def _tokens(self, form: dict[str, str]) -> WebResponse:
        asked = self._codes.pop(form.get("code", ""), {})
        form["code_challenge"] = _base64(
            hashlib.sha256(form.get("code_verifier", "").encode()).digest()
        )
        same = all(
            asked.get(n) == form.get(n) for n in ("client_id", "redirect_uri", "code_challenge")
        )
        if not same or form.get("grant_type") != "authorization_code":
            return _json(400, error="invalid_grant")
        life, user = self._faults().token_lifetime, asked["username"]
        claims = {
            "sub": user,
            "exp": self._clock.wall() + life,
            "mcdata_id": self._users[user].service_id,
        }
        return _json(
            200,
            token_type="Bearer",
            expires_in=life,
            access_token=self._token(**claims, scope=asked["scope"]),
            id_token=self._token(**claims, aud=asked["client_id"], nonce=asked["nonce"]),
        )
