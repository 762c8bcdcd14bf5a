"""As much of sip:, sips: and tel: URIs as identity mapping needs."""

import re
import unicodedata
from typing import NamedTuple
from urllib.parse import quote, unquote

from iwf.base.memo import memoized

_LABEL = r"[a-z0-9_](?:[a-z0-9_-]{0,61}[a-z0-9])?"
_HOST = re.compile(rf"{_LABEL}(?:\.{_LABEL})*|\[[0-9a-f:.]+\]")
_PORT = re.compile(r":[0-9]{1,5}\Z")
# The usual form, with nothing to strip, fold or split off.
_PLAIN = re.compile(
    r"sip:([A-Za-z0-9+._%-]{1,200})@([a-z0-9.-]{0,200}[a-z0-9])(?:;user=(phone|gsmr))?"
)
_WORDS = re.compile(r"[A-Za-z0-9._ -]*")
_LONGEST = 2048  # far beyond any identity; bounds the work that one address can cause


class Address(NamedTuple):
    """An address with its escapes undone. A tel: URI or a bare number has no host."""

    user: str
    host: str = ""
    user_parameter: str = ""  # "phone", "gsmr" or nothing (TS 103 792 6.2)
    phone_context: str = ""

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Never fails: what is no address matches no number, rule or row."""
        return _parsed(text)

    @classmethod
    def _read(cls, text: str) -> "Address":
        if plain := _PLAIN.fullmatch(text):
            user, host, parameter = plain.groups("")
            user = user.replace("%20", " ")  # the only escape in most aliases
            return cls(unquote(plain[1]) if "%" in user else user, host, parameter)
        if len(text) > _LONGEST:
            return cls("")
        text = text.strip().removeprefix("<").removesuffix(">")
        scheme, _, rest = text.partition(":")
        if scheme.lower() in ("sip", "sips", "tel"):
            text = rest
        user_info, _, location = text.partition("@")
        host, *parameters = location.partition("?")[0].split(";")
        user, *user_parameters = user_info.split(";")
        if host and any(character.isalpha() for character in unquote(user)):
            # Only a telephone number has parameters before the @ (RFC 3261 19.1.1).
            user, user_parameters = user_info, []
        found = {}
        for parameter in (*user_parameters, *parameters):
            name, _, value = parameter.lower().partition("=")
            found[name.strip()] = unquote(value).strip()
        return cls(
            unquote(user),
            _PORT.sub("", host.strip()).lower().removesuffix("."),
            found.get("user", ""),
            found.get("phone-context", ""),
        )

    @property
    def key(self) -> str:
        """Equal for two spellings of one MC service ID."""
        return f"{unicodedata.normalize('NFC', self.user).casefold()}@{self.host}"

    def within(self, domain: str) -> bool:
        return self.host == domain or self.host.endswith("." + domain)


_parsed = memoized(Address._read)  # a call looks at each of its addresses several times


def is_host(text: str) -> bool:
    return _HOST.fullmatch(text) is not None


def sip_uri(user: str, host: str) -> str:
    # RFC 3261 also allows & and ' in a user part, but XML would need them escaped again.
    user = user.replace(" ", "%20") if _WORDS.fullmatch(user) else quote(user, safe="!*()+=$,/;")
    return f"sip:{user}@{host}"


def number_uri(number: str, domain: str) -> str:
    """The form that SIP-R URIs, FA(164) and FA(EIRENE) share (TS 103 792 6.2)."""
    return f"sip:{number}@{domain};user={'phone' if number.startswith('+') else 'gsmr'}"


def fold(name: str) -> str:
    """Equal for two spellings of one name: any letter case, and _ for a space."""
    return " ".join(unicodedata.normalize("NFC", name.casefold()).replace("_", " ").split())


def shown(text: str) -> str:
    """What a peer sent, made harmless for a Warning header or a log line."""
    safe = quote(text[:100], safe="!*()+=$,/;:@%[]#? ", errors="replace")
    if len(text) > 100 or len(safe) > 100:
        return safe[:100] + "..."
    return safe.strip() or "an empty address"
