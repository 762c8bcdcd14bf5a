"""Accepts the signed tokens of an OpenID Connect provider (OpenID Connect Core 1.0 3.1.3.7)."""

import asyncio
import http.client
import json
import ssl
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import jwt

from iwf.config.admin import OidcSettings, check_provider_url
from iwf.config.roles import Role, with_included
from iwf.server.admin.access import Person, RefusedError
from iwf.server.admin.tls import provider_context
from iwf.server.transport.tls import TlsError, cause

# No HMAC: the keys are public, and anyone could sign with one as a secret (RFC 8725 2.1).
_ALGORITHMS = {
    "RSA": ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512"),
    "EC": ("ES256", "ES384", "ES512"),
    "OKP": ("EdDSA",),
}
_LEEWAY = 30  # seconds by which the clocks may differ
_TIMEOUT = 2.0
_LONGEST_DOCUMENT = 1 << 20
REFRESH, RETRY, LEAST_PAUSE = 300.0, 15.0, 1.0


class Provider:
    """Make it within the loop. `on_alarm` gets why the keys cannot be fetched, or None."""

    def __init__(
        self, settings: OidcSettings, base: Path, on_alarm: Callable[[str | None], object]
    ) -> None:
        self.settings = settings
        self._base, self._on_alarm = base, on_alarm
        self._keys: list[tuple[str | None, str, jwt.PyJWK]] = []
        self._fetched = self._tried = -float("inf")
        self._failure: str | None = None
        self._fetching: asyncio.Task[None] | None = None
        self._keeping = asyncio.create_task(self._keep_fresh())

    def close(self) -> None:
        self._keeping.cancel()
        if self._fetching:
            self._fetching.cancel()

    async def person(self, token: str) -> Person:
        """Raises RefusedError."""
        try:
            header = jwt.get_unverified_header(token)
            issuer = jwt.decode(token, options={"verify_signature": False}).get("iss")
        except (jwt.PyJWTError, RecursionError):
            raise RefusedError(401, "the token is wrong") from None
        if issuer != self.settings.issuer:
            raise RefusedError(401, "the token is not from the provider in admin.oidc.issuer")
        if not any(header.get("alg") in names for names in _ALGORITHMS.values()):
            raise RefusedError(401, "the token is not signed with a public-key algorithm")
        claims = self._claims(token, header)
        if claims is None:  # the provider may have changed its key
            await self._refresh()
            claims = self._claims(token, header)
        if claims is None and self._failure:
            raise RefusedError(503, "the token cannot be checked: its provider does not answer")
        if claims is None:
            raise RefusedError(401, "no key of the provider has signed the token")
        name = _claim(claims, self.settings.name_claim)
        name = name if isinstance(name, str) and name else claims["sub"]
        name = "".join(char if char.isprintable() else "?" for char in name[:128])
        return Person(name, self._roles(claims), "oidc", subject=claims["sub"][:255])

    def _claims(self, token: str, header: dict[str, Any]) -> dict[str, Any] | None:
        """None if no key that we trust has signed it."""
        if time.monotonic() - self._fetched > self.settings.keep_keys * 3600 and self._failure:
            return None
        for id_, algorithm, key in self._keys:
            if algorithm != header["alg"] or (id_ and header.get("kid", id_) != id_):
                continue
            try:
                return jwt.decode(
                    token,
                    key,
                    [algorithm],
                    audience=self.settings.audience,
                    issuer=self.settings.issuer,
                    leeway=_LEEWAY,
                    options={"require": ["exp", "sub"]},
                )
            except (jwt.InvalidSignatureError, jwt.InvalidKeyError):
                continue
            except (jwt.PyJWTError, TypeError, OverflowError) as error:
                raise RefusedError(401, f"the token is refused: {_words(error)}") from None
        return None

    def _roles(self, claims: dict[str, Any]) -> frozenset[Role]:
        known = self.settings.roles
        if known is None:
            known = {role.value: role for role in Role}
        values = _claim(claims, self.settings.roles_claim)
        if isinstance(values, str):  # one value, or a scope's several
            values = (
                [values]
                if values in known or self.settings.roles_claim not in ("scope", "scp")
                else values.split()
            )
        if not isinstance(values, list | dict):
            return frozenset()
        return with_included(known[v] for v in values if isinstance(v, str) and v in known)

    async def _keep_fresh(self) -> None:
        """So that a key that was withdrawn goes, and an outage shows before it matters."""
        while True:
            await self._refresh()
            await asyncio.sleep(RETRY if self._failure else REFRESH)

    async def _refresh(self) -> None:
        """All who wait share one request, so forged tokens cannot flood the provider."""
        if self._fetching is None or self._fetching.done():
            self._fetching = asyncio.create_task(self._fetch())
        await asyncio.wait([self._fetching])

    async def _fetch(self) -> None:
        await asyncio.sleep(max(0.0, self._tried + LEAST_PAUSE - time.monotonic()))
        try:
            self._keys = await asyncio.wait_for(asyncio.to_thread(self._download), 3 * _TIMEOUT)
            self._fetched, self._failure = time.monotonic(), None
        except (OSError, ValueError, RecursionError, TlsError, http.client.HTTPException) as error:
            self._failure = f"the keys of {self.settings.issuer} cannot be fetched: {_why(error)}"
        self._tried = time.monotonic()
        self._on_alarm(self._failure)

    def _download(self) -> list[tuple[str | None, str, jwt.PyJWK]]:
        url = self.settings.jwks_url
        if url is None:  # OpenID Connect Discovery 1.0 4
            issuer = self.settings.issuer
            about = self._get(f"{issuer.rstrip('/')}/.well-known/openid-configuration")
            if about.get("issuer") != issuer:
                raise ValueError(f"it calls itself {str(about.get('issuer'))[:200]!r}")
            url = check_provider_url(str(about.get("jwks_uri")))
            if issuer.startswith("https") and not url.startswith("https"):
                raise ValueError("its jwks_uri does not begin with https")
        listed = self._get(url).get("keys")
        if not isinstance(listed, list):
            raise ValueError(f"{url} holds no set of keys")
        return [key for each in listed[:100] if isinstance(each, dict) for key in _usable(each)]

    def _get(self, url: str) -> dict[str, Any]:
        """Directly, and following no redirection."""
        parts = urlsplit(url)
        connection = http.client.HTTPConnection(parts.netloc, timeout=_TIMEOUT)
        if parts.scheme == "https":
            context = provider_context(self.settings, self._base)
            connection = http.client.HTTPSConnection(
                parts.netloc, timeout=_TIMEOUT, context=context
            )
        with closing(connection):
            target = (parts.path or "/") + (f"?{parts.query}" if parts.query else "")
            connection.request("GET", target, headers={"Accept": "application/json"})
            response = connection.getresponse()
            if response.status != 200:
                raise ValueError(f"{url} answers {response.status}")
            try:
                document = json.loads(response.read(_LONGEST_DOCUMENT))
            except ValueError:
                document = None
        if not isinstance(document, dict):
            raise ValueError(f"{url} gives no JSON object")
        return document


def _usable(key: dict[str, Any]) -> list[tuple[str | None, str, jwt.PyJWK]]:
    """A set may hold keys for encryption, or of kinds that we do not know (RFC 7517 5)."""
    found = []
    for algorithm in _ALGORITHMS.get(str(key.get("kty")), ()):
        if key.get("use", "sig") == "sig" and key.get("alg", algorithm) == algorithm:
            try:
                found.append((key.get("kid"), algorithm, jwt.PyJWK(key, algorithm)))
            except (jwt.PyJWTError, ValueError, TypeError, KeyError):
                continue
    return found


def _claim(claims: Any, name: str) -> Any:
    """A claim's own name may hold dots, as a URL does."""
    if not isinstance(claims, dict):
        return None
    if name in claims:
        return claims[name]
    outer = max((key for key in claims if name.startswith(f"{key}.")), key=len, default=None)
    return None if outer is None else _claim(claims[outer], name[len(outer) + 1 :])


def _words(error: Exception) -> str:
    if isinstance(error, jwt.ExpiredSignatureError):
        return "it has expired"
    if isinstance(error, jwt.InvalidAudienceError):
        return "it is not meant for admin.oidc.audience"
    return str(error)[:100]


def _why(error: Exception) -> str:
    if isinstance(error, ssl.SSLError):
        return cause(error)
    if isinstance(error, TimeoutError):
        return "it does not answer in time"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
