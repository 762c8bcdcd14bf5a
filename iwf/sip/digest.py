"""Digest authentication in both roles (RFC 3261 22, RFC 7616, RFC 8760)."""

import hashlib
import hmac
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from iwf.sip.errors import RequestError
from iwf.sip.headers import quote, split_list, unquote
from iwf.sip.message import Header, Request, Response
from iwf.sip.transport import Hop

CHALLENGES = (401, 407)

_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
_ANSWERED_IN = {"WWW-Authenticate": "Authorization", "Proxy-Authenticate": "Proxy-Authorization"}
_MOST_REALMS = 4  # on the way through one peer
_MOST_PEERS = 256
_NONCE_LIFETIME = 60  # seconds

Fields = Mapping[str, str]


def _fields(line: str) -> Fields | None:
    scheme, _, rest = line.replace("\t", " ").partition(" ")
    if scheme.lower() != "digest":
        return None
    pairs = (item.partition("=") for item in split_list(rest.strip()))
    return {name.strip().lower(): unquote(value.strip()) for name, _, value in pairs}


def _hash_of(fields: Fields) -> str | None:
    return _HASHES.get(fields.get("algorithm", "MD5").upper().removesuffix("-SESS"))


def response_for(fields: Fields, password: str, method: str, body: bytes) -> str:
    """RFC 7616 3.4.1, from the fields of an Authorization header. Raises KeyError."""
    name = _hash_of(fields) or ""

    def h(*items: str) -> str:
        return hashlib.new(name, ":".join(items).encode(errors="replace")).hexdigest()

    secret, nonce = h(fields["username"], fields["realm"], password), fields["nonce"]
    if fields.get("algorithm", "").lower().endswith("-sess"):
        secret = h(secret, nonce, fields["cnonce"])
    qop = fields.get("qop")
    covered = [hashlib.new(name, body).hexdigest()] if qop == "auth-int" else []
    counted = [fields["nc"], fields["cnonce"], qop] if qop else []
    return h(secret, nonce, *counted, h(method, fields["uri"], *covered))


@dataclass
class _Challenge:
    fields: Fields
    qop: str | None
    count: int = 0


class Credentials:
    """Ours. A peer's challenge is kept, so that a later call need not wait for another."""

    def __init__(self, username: str, password: str) -> None:
        self.account = username, password
        self._challenges: dict[Hop, dict[tuple[str, str], _Challenge]] = {}

    def learn(self, response: Response, hop: Hop) -> frozenset[str]:
        """The realms whose challenge we can answer. Each peer's first is its preference."""
        found: dict[tuple[str, str], _Challenge] = {}
        for asked_in, header in _ANSWERED_IN.items():
            for fields in filter(None, map(_fields, response.lines(asked_in))):
                offered = split_list(fields.get("qop", "").lower())
                qop = next((each for each in ("auth", "auth-int") if each in offered), None)
                if (
                    {"realm", "nonce"} <= fields.keys()
                    and _hash_of(fields)
                    and (qop or not offered)
                ):
                    found.setdefault((header, fields["realm"]), _Challenge(fields, qop))
        if found:
            known = self._challenges.pop(hop, {}) | found
            self._challenges[hop] = dict([*known.items()][-_MOST_REALMS:])
            if len(self._challenges) > _MOST_PEERS:
                del self._challenges[next(iter(self._challenges))]
        return frozenset(realm for _, realm in found)

    def headers(self, method: str, uri: str, body: bytes, hop: Hop) -> list[Header]:
        challenges = self._challenges.get(hop, {})
        return [(key[0], self._answer(each, method, uri, body)) for key, each in challenges.items()]

    def _answer(self, challenge: _Challenge, method: str, uri: str, body: bytes) -> str:
        username, password = self.account
        asked = challenge.fields
        fields = {"username": username, "uri": uri}
        fields |= {key: asked[key] for key in ("realm", "nonce", "opaque") if key in asked}
        tokens = {"algorithm": asked.get("algorithm", "MD5")}
        if challenge.qop or tokens["algorithm"].lower().endswith("-sess"):
            fields["cnonce"] = secrets.token_hex(8)
        if challenge.qop:
            challenge.count += 1
            tokens |= {"qop": challenge.qop, "nc": f"{challenge.count:08x}"}
        fields["response"] = response_for(fields | tokens, password, method, body)
        items = [f"{key}={quote(value)}" for key, value in fields.items()]
        return "Digest " + ", ".join([*items, *map("=".join, tokens.items())])


class Attempts:
    """Decides whether one request is sent again after a challenge."""

    __slots__ = ("_answered",)

    def __init__(self) -> None:
        self._answered: list[frozenset[str]] = []

    def again(self, credentials: Credentials | None, response: Response, hop: Hop) -> bool:
        """A realm that asks twice has refused our password, unless it calls the nonce stale."""
        if credentials is None or response.status not in CHALLENGES:
            return False
        realms = credentials.learn(response, hop)
        lines = (line for name in _ANSWERED_IN for line in response.lines(name))
        stale = any((_fields(line) or {}).get("stale", "").lower() == "true" for line in lines)
        new = realms.difference(*self._answered)
        self._answered.append(realms)
        return bool(new or (realms and stale)) and len(self._answered) <= _MOST_REALMS


class Authenticator:
    """Checks the peers' credentials. Only a request that has passed leaves any state."""

    def __init__(
        self,
        realm: str,
        passwords: Mapping[str, str],
        now: Callable[[], float],
        algorithms: Sequence[str] = ("MD5", "SHA-256"),
    ) -> None:
        self._realm = realm
        self._passwords = passwords
        self._now = now
        self._algorithms = algorithms
        self._key = secrets.token_bytes(32)
        self._used: dict[int, set[tuple[str, str]]] = {}  # by the second of the nonce

    def check(self, request: Request) -> str:
        """The user's name. Raises RequestError, with a challenge if another attempt can help."""
        answers = filter(None, map(_fields, request.lines("Authorization")))
        fields = next((each for each in answers if each.get("realm") == self._realm), None)
        if fields is None:
            raise self._challenge("digest authentication is required")
        password = self._passwords.get(fields.get("username", ""))
        allowed = fields.get("algorithm", "MD5").upper() in self._algorithms
        try:
            right = response_for(fields, password or "", request.method, request.body)
        except (KeyError, ValueError):
            raise self._challenge("the Authorization header is incomplete") from None
        given = fields.get("response", "").lower().encode(errors="replace")
        if password is None or not allowed or not hmac.compare_digest(right.encode(), given):
            raise RequestError(403, "the digest's user name or password is wrong")
        if not self._spend(fields["nonce"], fields.get("nc", "") if fields.get("qop") else ""):
            # Also for another node's nonce, or one from before a restart.
            raise self._challenge("the nonce is stale", ", stale=true")
        return fields["username"]

    def _signed(self, text: str) -> str:
        signature = hmac.new(self._key, text.encode(), "sha256").hexdigest()
        return f"{text}.{signature[:32]}"

    def _spend(self, nonce: str, count: str) -> bool:
        text = nonce.rpartition(".")[0]
        if not (nonce.isascii() and hmac.compare_digest(nonce, self._signed(text))):
            return False
        made, oldest = int(text.partition(".")[0]), self._now() - _NONCE_LIFETIME
        self._used = {second: used for second, used in self._used.items() if second >= oldest}
        if made < oldest or (nonce, count) in self._used.setdefault(made, set()):
            return False
        self._used[made].add((nonce, count))
        return True

    def _challenge(self, why: str, stale: str = "") -> RequestError:
        nonce = self._signed(f"{int(self._now())}.{secrets.token_hex(8)}")
        common = f'Digest realm={quote(self._realm)}, nonce="{nonce}", qop="auth"{stale}'
        headers = [("WWW-Authenticate", f"{common}, algorithm={name}") for name in self._algorithms]
        return RequestError(401, why, headers=headers)
