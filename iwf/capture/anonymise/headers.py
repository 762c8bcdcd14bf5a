"""The header lines of a SIP message, of a body's part and of CPIM.

A line is changed in place, and not parsed and written again, so that a fault in it stays a fault.
"""

import re
from collections.abc import Callable, Iterator
from urllib.parse import quote, unquote

from iwf.capture.anonymise import user_to_user
from iwf.capture.anonymise.scrub import Scrub
from iwf.capture.anonymise.vocabulary import set_of
from iwf.sip import status as statuses

_Rewrite = Callable[[Scrub, str], str]
_NAME = re.compile(r"[A-Za-z0-9.!%*_+`'~-]+")
_PIECE = re.compile(r'"(?:[^"\\]|\\.)*"|<[^<>]*>|[^",;<]+|.', re.DOTALL)
_ADDRESS = re.compile(r'(?s)(\s*"(?:[^"\\]|\\.)*"\s*|[^"<]*)<([^<>]*)>(\s*)')
_DATE = re.compile(r"[A-Z][a-z]{2}, [0-9]{1,2} [A-Z][a-z]{2} [0-9]{4} [0-9:]{8} GMT")
_IN_A_NAMESPACE = set_of(
    "message-id disposition-notification original-to imdn-route imdn-record-route"
)
_NO_HEADER = "dropped"


def _split(text: str, separator: str) -> list[str]:
    items = [""]
    for piece in _PIECE.findall(text):
        if piece == separator:
            items.append("")
        else:
            items[-1] += piece
    return items


def _each(first: _Rewrite) -> _Rewrite:
    """For a list of items, each with parameters."""

    def rewrite(scrub: Scrub, value: str) -> str:
        items = (_split(item, ";") for item in _split(value, ","))
        return ",".join(
            _padded(scrub, head, first) + scrub.parameters(rest) for head, *rest in items
        )

    return rewrite


def _padded(scrub: Scrub, text: str, rewrite: _Rewrite) -> str:
    before, core, after = text.partition(text.strip()) if text.strip() else (text, "", "")
    return before + (core and rewrite(scrub, core)) + after


def _address(scrub: Scrub, text: str) -> str:
    if match := _ADDRESS.fullmatch(text):
        uri, mark, headers = match[2].partition("?")
        inner = "&".join(_uri_headers(scrub, headers)) if mark else ""
        return f"{_display(scrub, match[1])}<{scrub.uri(uri)}{mark * bool(inner)}{inner}>{match[3]}"
    return scrub.uri(text) if re.fullmatch(r'[^\s<>"]+', text) else scrub.value(text)


def _display(scrub: Scrub, text: str) -> str:
    before, name, after = (
        text.partition(text.strip(' \t"')) if text.strip(' \t"') else (text, "", "")
    )
    is_number = re.fullmatch(r"\+?[0-9]+", name)
    return before + (scrub.user(name) if is_number else scrub.value(name)) + after


def _uri_headers(scrub: Scrub, text: str) -> Iterator[str]:
    for name, _, value in (item.partition("=") for item in text.split("&")):
        new = header(scrub, name, unquote(value)) if re.fullmatch(r"[A-Za-z-]{2,}", name) else None
        if new is None:
            scrub.drop(f"the header {name[:40]} in a URI")
        else:
            yield f"{name}={quote(new, safe='')}"


def _via(scrub: Scrub, text: str) -> str:
    match = re.fullmatch(r"(?s)(\w+\s*/\s*[0-9.]+\s*/\s*\w+\s+)(.*)", text)
    return scrub.token(match[1]) + scrub.host(match[2]) if match else scrub.value(text)


def _warning(scrub: Scrub, text: str) -> str:
    match = re.fullmatch(r'(?s)([0-9]{3} +)(\S+)( +"?)(.*)', text)
    if not match:
        return scrub.prose(text)
    return match[1] + scrub.host(match[2]) + match[3] + scrub.prose(match[4])


def _retry_after(scrub: Scrub, text: str) -> str:
    seconds, bracket, comment = text.partition("(")
    return scrub.token(seconds, 7) + bracket + scrub.prose(comment)


def _credentials(scrub: Scrub, value: str) -> str:
    scheme, _, rest = value.partition(" ")
    if "=" in scheme:  # Authentication-Info has no scheme
        return scrub.parameters(_split(value, ","), ",")[1:]
    if scheme.lower() == "digest":
        return f"{scheme} {scrub.parameters(_split(rest, ','), ',')[1:]}"
    return (
        f"{scheme} {scrub.opaque(rest)}" if rest and scrub.is_token(scheme) else scrub.opaque(value)
    )


def _parameters(scrub: Scrub, value: str) -> str:
    return scrub.parameters(_split(value, ";"))[1:]


def _user_to_user(scrub: Scrub, value: str) -> str:
    items = (_split(item, ";") for item in _split(value, ","))
    return ",".join(user_to_user.rewrite(scrub, data, rest) for data, *rest in items)


def _content_id(scrub: Scrub, text: str) -> str:
    return f"<{scrub.call_id(text[1:-1])}>" if text[:1] + text[-1:] == "<>" else scrub.call_id(text)


def _opaque(scrub: Scrub, value: str) -> str:
    return scrub.opaque(value)


_KINDS: tuple[tuple[_Rewrite, str], ...] = (
    (
        _each(_address),
        "from f to t cc contact m route record-route path service-route reply-to refer-to r "
        "referred-by b history-info diversion remote-party-id p-asserted-identity "
        "p-preferred-identity p-called-party-id p-served-user p-associated-uri p-profile-key "
        "geolocation call-info alert-info error-info original-to imdn-route imdn-record-route",
    ),
    (_each(_via), "via v"),
    (_each(Scrub.call_id), "call-id i in-reply-to replaces join target-dialog"),
    (
        _each(Scrub.technical),
        "cseq rseq rack max-forwards max-breadth expires min-expires min-se session-expires x "
        "content-length l mime-version",
    ),
    (
        _each(Scrub.token),
        "allow supported k require proxy-require unsupported accept accept-encoding allow-events u "
        "event o subscription-state content-type c content-disposition content-encoding e "
        "content-transfer-encoding accept-contact a reject-contact j request-disposition d "
        "feature-caps resource-priority accept-resource-priority priority privacy answer-mode "
        "priv-answer-mode p-answer-state p-early-media p-asserted-service p-preferred-service "
        "reason refer-sub info-package recv-info p-access-network-info cellular-network-info "
        "security-client security-server security-verify disposition-notification "
        "geolocation-routing",
    ),
    (_each(_retry_after), "retry-after"),
    (_each(_warning), "warning"),
    (
        _credentials,
        "authorization proxy-authorization www-authenticate proxy-authenticate authentication-info",
    ),
    (_parameters, "p-charging-vector p-charging-function-addresses"),
    (_user_to_user, "user-to-user"),
    (_content_id, "content-id"),
    (Scrub.token, "ns"),
    (Scrub.value, "p-visited-network-id datetime"),
    (Scrub.text, "subject s organization"),
    (_each(_opaque), "session-id"),
    (_opaque, "user-agent server sip-etag sip-if-match message-id conversation-id contribution-id"),
    (lambda scrub, value: value if _DATE.fullmatch(value) else scrub.name(value), "date"),
)
_BY_NAME = {name: rewrite for rewrite, names in _KINDS for name in names.split()}


def header(scrub: Scrub, name: str, value: str) -> str | None:
    """None for a header that we do not know."""
    key = name.strip().lower()
    rewrite = _BY_NAME.get(own if (own := key.rpartition(".")[2]) in _IN_A_NAMESPACE else key)
    return _padded(scrub, value, rewrite) if rewrite else None


def unfolded(lines: list[str]) -> list[str]:
    whole: list[str] = []
    for line in lines:
        if line[:1] in (" ", "\t") and whole:
            whole[-1] += f" {line.strip()}"
        else:
            whole.append(line)
    return whole


def rewritten(scrub: Scrub, lines: list[str]) -> Iterator[str]:
    for line in unfolded(lines):
        name, colon, value = line.partition(":")
        if not (colon and _NAME.fullmatch(name.rstrip())):
            scrub.drop("a line that is no header")
            yield _NO_HEADER
        elif (new := header(scrub, name, value)) is None:
            scrub.drop(f"the header {name.strip()[:40]}")
        else:
            prefix, dot, own = name.rpartition(".")
            yield f"{scrub.token(prefix)}{dot}{own}:{new}"


def start_line(scrub: Scrub, line: str) -> str:
    if match := re.fullmatch(r"(?s)(SIP/2\.0 +([0-9]{3}))(.*)", line):
        usual = match[3].strip().lower() == statuses.phrase(int(match[2])).lower()
        return match[1] + (match[3] if usual else scrub.prose(match[3]))
    if match := re.fullmatch(r"(?s)(\S+ +)(.*?)( +SIP/[0-9]\.[0-9] *)", line):
        return scrub.token(match[1]) + scrub.uri(match[2]) + match[3]
    return scrub.value(line)
