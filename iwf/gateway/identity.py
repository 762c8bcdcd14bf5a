"""Logs an MC user in: OpenID Connect's authorisation code flow, with PKCE (RFC 7636)."""

import base64
import hashlib
import json
import math
from functools import partial
from html.parser import HTMLParser
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit

from iwf.gateway import guesses
from iwf.gateway.procedure import StepError, Steps
from iwf.gateway.settings import UserSettings
from iwf.gateway.world import WebRequest, WebResponse, World
from iwf.sip.uri import Uri

_MOST_PAGES = 6


class Token(NamedTuple):
    access: str
    service_id: str
    renew: float  # on the clock
    expires: float


class _Form(HTMLParser):
    """Where a log-in page posts to, and its hidden fields."""

    def __init__(self, page: bytes) -> None:
        super().__init__()
        self.action, self.hidden = "", dict[str, str]()
        self.feed(page.decode(errors="replace"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        if tag == "form":
            self.action = self.action or given.get("action", "")
        elif tag == "input" and given.get("type", "").lower() == "hidden" and given.get("name"):
            self.hidden[given["name"]] = given.get("value", "")


def pkce_challenge(verifier: str) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")


def _fetch(
    world: World, url: str, form: dict[str, str] | None, cookies: dict[str, str]
) -> Steps[WebResponse]:
    headers = {"cookie": "; ".join(map("=".join, cookies.items()))} if cookies else {}
    request = WebRequest("GET", url, headers)
    if form is not None:
        headers["content-type"] = "application/x-www-form-urlencoded"
        request = WebRequest("POST", url, headers, urlencode(form).encode())
    response: WebResponse = yield partial(world.web.fetch, request)
    if not response.status:
        raise StepError(f"the identity server cannot be reached: {response.body.decode()}")
    if response.status >= 400:
        raise StepError(f"the identity server answered {response.status} at {urlsplit(url).path}")
    for name, value in response.headers:
        if name == "set-cookie":
            key, _, text = value.partition(";")[0].partition("=")
            cookies[key.strip()] = text.strip()
    return response


def _code(world: World, user: UserSettings, url: str, state: str) -> Steps[str]:
    origin, cookies, form, posted = urlsplit(url)[:2], dict[str, str](), None, False
    for _ in range(_MOST_PAGES):
        if urlsplit(url)[:2] != origin:
            raise StepError("the log-in leads to another host, which gets no password")
        response = yield from _fetch(world, url, form, cookies)
        location, form = dict(response.headers).get("location", ""), None
        if location.startswith(world.settings.client.redirect_uri):
            answer = dict(parse_qsl(urlsplit(location).query))
            if "code" not in answer or answer.get("state") != state:
                raise StepError(f"the log-in was refused: {answer.get('error', 'no code')[:80]}")
            return answer["code"]
        if location:
            url = urljoin(url, location)
        elif posted:
            raise StepError("the identity server did not accept the name and password")
        else:
            page, secrets = _Form(response.body), (user.id, user.password.get_secret_value())
            form = page.hidden | dict(zip(guesses.LOGIN_FIELDS, secrets, strict=True))
            url, posted = urljoin(url, page.action), True
    raise StepError("the log-in redirects without end")


def log_in(world: World, user: UserSettings) -> Steps[Token]:
    """Always at home (UIC FIS-7970 2.1.2.1.8). TLS vouches for the ID token (OIDC Core 3.1.3.7)."""
    client, home = world.settings.client, world.settings.domains[world.settings.home]
    verifier, state, nonce = (world.endpoint.rng.randbytes(n).hex() for n in (32, 12, 12))
    common = {"client_id": client.client_id, "redirect_uri": client.redirect_uri}
    query = common | {"response_type": "code", "scope": user.scope, "state": state, "nonce": nonce}
    query |= {"acr_values": "3gpp:acr:password", "code_challenge_method": "S256"}
    query["code_challenge"] = pkce_challenge(verifier)
    url = home.authorization_endpoint or ""
    code = yield from _code(
        world, user, f"{url}{'&' if '?' in url else '?'}{urlencode(query)}", state
    )
    form = common | {"grant_type": "authorization_code", "code": code, "code_verifier": verifier}
    asked = world.clock.now()
    response = yield from _fetch(world, home.token_endpoint or "", form, {})
    try:
        tokens = json.loads(response.body)
        claims = json.loads(base64.urlsafe_b64decode(tokens["id_token"].split(".")[1] + "=="))
        access, service_id = tokens["access_token"], claims[guesses.SERVICE_ID_CLAIM]
        life, audience = float(tokens.get("expires_in", 3600)), claims["aud"]
        Uri.parse(service_id)
        if not (isinstance(access, str) and 0 < life < math.inf):
            raise ValueError
    except KeyError as error:
        raise StepError(f"the identity server's tokens lack {error}") from None
    except (ValueError, TypeError, IndexError, AttributeError, RecursionError):
        raise StepError("the identity server's tokens cannot be read") from None
    ours = client.client_id in (audience if isinstance(audience, list) else [audience])
    if not ours or claims.get("nonce") != nonce:
        raise StepError("the ID token is for another client or another log-in")
    return Token(access, service_id, asked + life / 2, asked + life)
