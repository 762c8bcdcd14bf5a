"""The grammar of header values (RFC 3261 20 and 25)."""

import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from iwf.base.memo import memoized
from iwf.sip.errors import SipSyntaxError

MAX_PARAMS = 64
Params = Mapping[str, str]
_NO_PARAMS: Params = MappingProxyType({})

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
# An unclosed quote runs to the end. Trying again from each later quote would take quadratic time.
_MAYBE_CLOSED = rf"{_QUOTED}?"
_LIST_ITEM = re.compile(rf'(?:{_MAYBE_CLOSED}|<[^<>]*+>|[^,"])++')
_PARAM = re.compile(rf'(?:{_MAYBE_CLOSED}|[^;"])++')
_NAME_ADDR = re.compile(rf'({_QUOTED}\s*+|[^<"]*+)<([^<>]*+)>(.*)')
# The usual forms, which have nothing to strip, fold or unquote.
_PLAIN_NAME_ADDR = re.compile(r"<([a-z]++:[!#-;=?-~]*+)>(?:;tag=([A-Za-z0-9._-]++))?")
_PLAIN_VIA = re.compile(r"([^;]*+);branch=([A-Za-z0-9._-]++)((?:;rport|;received=)[a-z0-9.:;=]*+)?")
_VIA = re.compile(
    r"SIP\s*/\s*[0-9]\.[0-9]\s*/\s*([a-z]+)\s+(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))"
    r"(?:\s*:\s*([0-9]{1,5}))?\s*",
    re.IGNORECASE | re.ASCII,
)
_WARNING = re.compile(rf"([0-9]{{3}})\s+\S+\s+({_QUOTED})")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def split_list(value: str) -> list[str]:
    """Splits at the commas that are outside quotes and angle brackets."""
    if "," not in value:
        return [value] if value else []
    plain = '"' not in value and "<" not in value
    return list(
        filter(None, map(str.strip, value.split(",") if plain else _LIST_ITEM.findall(value)))
    )


def quote(text: str) -> str:
    """Any text as a quoted string that cannot leave its header."""
    return '"' + _CONTROL.sub(" ", text).replace("\\", "\\\\").replace('"', '\\"') + '"'


def unquote(text: str) -> str:
    if len(text) >= 2 and text[0] == text[-1] == '"':
        return re.sub(r"\\(.)", r"\1", text[1:-1])
    return text


def parse_params(text: str) -> Params:
    """`;a=1;b` as {"a": "1", "b": ""}, with names in lower case and values unquoted."""
    params = {}
    for item in _PARAM.findall(text) if '"' in text else text.split(";"):
        if item:
            name, _, value = item.partition("=")
            if name := name.strip().lower():
                params[name] = unquote(value.strip()) if '"' in value else value.strip()
    return MappingProxyType(params)


_shared_params = memoized(parse_params)


def _bounded_params(text: str) -> Params:
    """For the headers that a transaction keeps decoded."""
    if len(text) > MAX_PARAMS and text.count(";") > MAX_PARAMS:
        raise SipSyntaxError(f"a header has more than {MAX_PARAMS} parameters")
    return parse_params(text) if text else _NO_PARAMS


_stamps = memoized(_bounded_params)  # rport and received, which are the same in every response


@memoized
def with_params(value: str) -> tuple[str, Params]:
    """Splits `value;a=1`."""
    first, _, rest = value.partition(";")
    return first.strip(), _shared_params(rest)


def number(text: str | None) -> int | None:
    """A non-negative integer of sane length, or None."""
    text = (text or "").strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) <= 10 else None


def retry_after(value: str | None) -> int | None:
    """The seconds, without any comment or parameters (20.33)."""
    return number(re.split(r"[;(]", value or "", maxsplit=1)[0])


class NameAddr(NamedTuple):
    uri: str
    params: Params
    display_name: str
    tag: str

    @classmethod
    def parse(cls, value: str) -> "NameAddr":
        if match := _PLAIN_NAME_ADDR.fullmatch(value):
            uri, tag = match.groups("")
            return cls(uri, MappingProxyType({"tag": tag}) if tag else _NO_PARAMS, "", tag)
        if match := _NAME_ADDR.fullmatch(value):
            name, uri, text = match.groups()
        else:
            # Without angle brackets, parameters belong to the header (RFC 3261 20.10).
            name, (uri, _, text) = "", value.partition(";")
        uri = uri.strip()
        if ":" not in uri or " " in uri or "\t" in uri or "<" in uri or '"' in uri:
            raise SipSyntaxError(f"{value[:80]!r} is not an address")
        params = _bounded_params(text)
        return cls(uri, params, name and unquote(name.strip()), params.get("tag", ""))


@memoized
def _sent_by(text: str) -> tuple[str, str, int | None] | None:
    """The part of a Via that is the same in all of a peer's requests."""
    match = _VIA.fullmatch(text)
    if not match or (match[4] and not 0 < int(match[4]) < 65536):
        return None
    transport, ipv6, host, port = match.groups()
    return transport.lower(), (ipv6 or host).lower(), int(port) if port else None


class Via(NamedTuple):
    transport: str
    host: str
    port: int | None
    params: Params
    branch: str

    @classmethod
    def parse(cls, value: str) -> "Via":
        if match := _PLAIN_VIA.fullmatch(value):
            first, branch, text = match.groups("")
            params: Params = MappingProxyType({"branch": branch, **_stamps(text)})
        else:
            first, _, text = value.partition(";")
            params = _bounded_params(text)
        if (sent_by := _sent_by(first)) is None:
            raise SipSyntaxError(f"{value[:80]!r} is not a Via")
        return cls(*sent_by, params, params.get("branch", ""))


class CSeq(NamedTuple):
    number: int
    method: str

    @classmethod
    def parse(cls, value: str) -> "CSeq":
        fields = value.split()
        sequence = number(fields[0]) if len(fields) == 2 else None
        if sequence is None or sequence >= 2**32:
            raise SipSyntaxError(f"{value[:80]!r} is not a CSeq")
        return cls(sequence, fields[1])


class WarningValue(NamedTuple):
    code: int
    text: str

    @classmethod
    def parse(cls, value: str) -> "WarningValue | None":
        match = _WARNING.fullmatch(value)
        return cls(int(match[1]), unquote(match[2])) if match else None

    def header(self, agent: str) -> tuple[str, str]:
        return "Warning", f"{self.code} {agent} {quote(self.text[:300])}"
