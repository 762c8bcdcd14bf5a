"""Replaces what a piece of text holds, by the kind of place in which it stands."""

import contextlib
import re
import string
import unicodedata
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from urllib.parse import quote, unquote

from iwf.capture.anonymise.pseudonyms import Pseudonyms
from iwf.capture.anonymise.vocabulary import is_function, is_word, set_of
from iwf.gsmr.text import alphabet
from iwf.mapping.numbers import without_separators
from iwf.sip import status as statuses

# Beyond ASCII, all but these spaces, dashes and quotation marks count as letters.
_LETTERS = r"[^\x00-@\[-`{-\x7f\xa0\u2010-\u201f\u2033]+"
_ESCAPE = "%[0-7][0-9A-Fa-f]"
_ATOM = re.compile(rf"({_ESCAPE})|([0-9]+)|({_LETTERS})")
_ESCAPED_LETTERS = re.compile(r"(?i)(?:%(?:[89a-f][0-9a-f]|3[0-9]|[46][1-9a-f]|[57][0-9a]))+")
_HOST = r"(?:\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::[0-9]{1,5})?"
_FOUND = re.compile(
    rf"(?P<uri>\b(?i:sips?|tel):(?:[^<>\"@;,:]{{1,200}}@{_HOST}|[^\s<>\",;]+)(?:;user=\w+)?)"
    r"|(?P<ip>(?<![\w.])(?:[0-9]{1,3}\.){3}[0-9]{1,3}(?![0-9])"
    r"|(?<![\w:])(?:[0-9A-Fa-f]{0,4}:){2,7}[0-9A-Fa-f.]{0,15})"
    r"|(?P<number>\+[0-9]{3,}|(?<![%0-9])(?<!%[0-9A-Fa-f])[0-9]{8,})"
)
_DIALLED = re.compile(r"\+?[0-9().\- ]*[0-9][0-9().\- ]*")
_SHORT = 3  # digits that a token may have, as in q735 and 100rel
_TECHNICAL = re.compile(r"[^@+<>]*")
_REMEMBERED = 8192
_UNNAMED = ("anonymous", "invalid", "localhost")
_AS_IT_IS = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt][0-9:.]{8,18}(?:[Zz]|[+-][0-9:]{5})?")


class UnreadableError(Exception):
    """The text says what is dropped, and quotes nothing of it."""


class Scrub:
    def __init__(self, pseudonyms: Pseudonyms) -> None:
        self.pseudonyms = pseudonyms
        self.opaque = pseudonyms.opaque
        # These drop nothing, and the same few texts come in every message.
        self.is_token = lru_cache(_REMEMBERED)(self._is_token)
        self._remembered = lru_cache(_REMEMBERED)(lambda _reading, rewrite, *given: rewrite(*given))
        self.dropped: Counter[str] = Counter()
        self.replaced: dict[tuple[str, str], str] = {}  # by kind and original; never a secret

    def drop(self, what: str) -> None:
        if not self.pseudonyms.gathering:
            self.dropped[what] += 1

    def noted(self, kind: str, original: str, new: str) -> str:
        if new != original and not self.pseudonyms.gathering:
            self.replaced[kind, original] = new
        return new

    def _atoms(
        self, text: str, digits_stay: Callable[[str], bool], word_stays: Callable[[str], bool]
    ) -> str:
        def atom(match: re.Match[str]) -> str:
            if match[2] and not digits_stay(match[2]):
                return self.pseudonyms.run(match[2])
            if match[3] and not word_stays(match[3]):
                return self.pseudonyms.word(match[3])
            return match[0]

        return _ATOM.sub(atom, _unescaped(text))

    def name(self, text: str) -> str:
        """Every word and every run of digits."""
        return self._atoms(text, lambda _: False, lambda word: word.lower() in _UNNAMED)

    def token(self, text: str, digits: int = _SHORT) -> str:
        """For a place that holds the protocols' own words, and numbers of up to so many digits."""
        return str(self._remembered(self.pseudonyms.gathering, self._token, text, digits))

    def _token(self, text: str, digits: int) -> str:
        if digits > _SHORT and not _TECHNICAL.fullmatch(text):
            digits = _SHORT  # something else has got into it
        return self._atoms(text, lambda run: len(run) <= digits, is_word)

    def technical(self, text: str) -> str:
        """For counters, times, rates and sizes."""
        return self.token(text, 20)

    def _is_token(self, text: str) -> bool:
        atoms = _ATOM.findall(_unescaped(text))
        return all(len(run) <= _SHORT and (not word or is_word(word)) for _, run, word in atoms)

    def value(self, text: str) -> str:
        """For a place that may hold anything."""
        if text.strip().lower() in ("true", "false") or _AS_IT_IS.fullmatch(text.strip()):
            return text
        return self._searched(text, self.name)

    def prose(self, text: str) -> str:
        """For a reason. Its code stays, and common words that are in no name of the capture."""

        def stays(word: str) -> bool:
            return is_word(word) and not self.pseudonyms.is_name(word)

        def is_status(run: str) -> bool:
            return len(run) == 3 and f"{run} {statuses.phrase(int(run))}" in text

        code = match[0] if (match := re.match(r"[0-9]{3} ", text)) else ""
        rest = text[len(code) :]
        return code + self._searched(rest, lambda each: self._atoms(each, is_status, stays))

    def _searched(self, text: str, otherwise: Callable[[str], str]) -> str:
        pieces, end = [], 0
        for match in _FOUND.finditer(text):
            if match["uri"]:
                found = self.uri(match[0])
            elif match["ip"]:
                found = self.host(match[0])
            else:
                found = self.dialled(match[0], "")
            pieces += [otherwise(text[end : match.start()]), found]
            end = match.end()
        return "".join([*pieces, otherwise(text[end:])])

    def dialled(self, text: str, kind: str) -> str:
        """`kind` is the URI's user parameter. Visual separators stay where they were."""
        plain = without_separators(text)
        digits = plain.removeprefix("+")
        if len(digits) > 32:
            new = self.opaque(digits)
        elif plain.startswith("+") or kind == "phone":
            new = self.pseudonyms.telephone(digits, international=plain.startswith("+"))
        else:
            new = self.pseudonyms.number(digits, gsmr=kind == "gsmr")
        self.noted("number", plain, plain.removesuffix(digits) + new)
        if len(new) != sum(map(str.isdigit, text)):
            return plain.removesuffix(digits) + new
        each = iter(new)
        return re.sub("[0-9]", lambda _: next(each), text)

    def user(self, text: str, kind: str = "") -> str:
        if _DIALLED.fullmatch(plain := unquote(text)):
            return quote(self.dialled(plain, kind), safe="+()" if "+" in text else "()")
        parts = (
            part if is_function(unquote(part)) else self.name(part) for part in text.split(".")
        )
        return self.noted("name", text, ".".join(parts))

    def host(self, text: str) -> str:
        """With or without a port, which stays."""
        return str(self._remembered(self.pseudonyms.gathering, self._host, text))

    def _host(self, text: str) -> str:
        match = re.fullmatch(r"(\s*)(?:\[(.*)\]|([^:]*))(\s*:\s*[0-9]{1,5})?(\s*)", text)
        if not match:  # IPv6 with no brackets, or nothing that we know
            return self._bare_host(text)
        host = self._bare_host(match[3]) if match[2] is None else f"[{self._bare_host(match[2])}]"
        return f"{match[1]}{host}{match[4] or ''}{match[5]}"

    def _bare_host(self, text: str) -> str:
        with contextlib.suppress(ValueError):
            return self.noted("address", text, self.pseudonyms.address(text.strip()))
        return self.noted("domain", text, self.name(text))

    def call_id(self, text: str) -> str:
        word, at, host = text.partition("@")
        return self.noted("call ID", text, self.opaque(word) + at + self.host(host))

    def uri(self, text: str) -> str:
        """Without its password and its headers, which only a SIP header may give it."""
        scheme, colon, rest = text.partition(":")
        kind = scheme.strip().lower()
        if kind == "urn":
            head, _, tail = rest.partition(":")
            known = self.is_token(text) and head.lower() not in ("uuid", "gsma")
            return text if known else f"{scheme}:{self.token(head)}:{self.opaque(tail)}"
        if kind == "cid":
            return f"{scheme}:{self.call_id(rest)}"
        if not colon or kind not in ("sip", "sips", "tel", "im", "pres"):
            return self.name(text)
        user, at, place = (rest, "", "") if kind == "tel" else rest.rpartition("@")
        place, _, headers = place.partition("?")
        user, _, password = user.partition(":")
        if password or headers:
            self.drop("a URI's password or headers")
        host, *parameters = place.split(";")
        user, *own = user.split(";")
        marks = {each.strip().lower() for each in (*own, *parameters)}
        marked = "phone" if kind == "tel" or "user=phone" in marks else ""
        user = self.user(user, "gsmr" if "user=gsmr" in marks else marked)
        place = self.host(host) + self.parameters(parameters)
        return f"{scheme}:{user}{self.parameters(own)}{at}{place}"

    def parameters(self, items: list[str], separator: str = ";") -> str:
        """Each with the separator before it. One whose name we do not know is dropped."""
        kept = []
        for item in items:
            name, equals, value = item.partition("=")
            if not self.is_token(name) or re.fullmatch(r"\s*[0-9]+\s*", name):
                self.drop(f"the parameter {name.strip()[:40]}")
                continue
            match = re.fullmatch(r'(?s)(\s*"?<?)(.*?)(>?"?\s*)', value)
            assert match
            new = self._parameter(name.strip().lower(), match[2])
            kept.append(f"{separator}{name}{equals}{match[1]}{new}{match[3]}")
        return "".join(kept)

    def _parameter(self, name: str, value: str) -> str:
        if name == "branch" and value.startswith(_MAGIC):
            return _MAGIC + self.opaque(value.removeprefix(_MAGIC))
        if name in ("uri", "target", "+sip.instance", "pub-gruu", "temp-gruu"):
            plain = value if ":" in value else unquote(value)
            return self.uri(value) if plain == value else quote(self.uri(plain), safe="+")
        if name == "username":
            user, at, host = value.partition("@")
            return self.user(user) + at + self.host(host)
        if name == "text":
            return self.prose(value)
        if "cgi" in name or "cell-id" in name or "sai" in name:  # the network's code is decimal
            return self.opaque(value[:6]) + self.opaque(value[6:])
        if name in _COUNTS and re.fullmatch("[0-9a-f.]*", value):
            return self.token(value, 10 if name in ("expires", "nc") else 5)
        if name in _TOKENS or name.startswith(("+g.3gpp.i", "+g.3gpp.mc")):
            return self.token(value, 5 if name == "charset" else _SHORT)
        return self.value(value) if name in _PLACES else self.opaque(value)

    def text(self, text: str) -> str:
        """What a person wrote. Each character gives way to one that takes as much room."""
        noise = self.pseudonyms.noise("text", text, len(text))
        return "".join(map(_filler, text, noise))


_MAGIC = "z9hG4bK"  # RFC 3261 8.1.1.7
_COUNTS = set_of(
    "cause expires q index mp rc np rport ttl duration retry-after counter limit reg-id nc "
    "port-c port-s version keep"
)
_TOKENS = set_of(
    "transport user lr method methods events refresher handling purpose encoding content "
    "charset reason privacy screen party sescase regstate algorithm qop stale comp type alg "
    "ealg prot mod integrity-protected location cpc"
)
_PLACES = set_of(
    "received maddr orig-ioi term-ioi transit-ioi icid-generated-at realm phone-context "
    "trunk-context ccf ecf rn"
)
_BY_SIZE = {1: "`", 2: "ж", 3: "字", 4: "🚂"}  # in UTF-8


def _unescaped(text: str) -> str:
    """Only punctuation stays percent-encoded."""
    return unicodedata.normalize("NFC", _ESCAPED_LETTERS.sub(lambda each: unquote(each[0]), text))


def _filler(character: str, noise: int) -> str:
    kind, (units,) = alphabet.split(character)
    if kind is alphabet.Alphabet.UCS2:
        return "ê" if "\x80" <= character <= "\xff" else _BY_SIZE[len(character.encode())]
    if len(units) == 2:
        return "~" if character.isascii() else "€"
    if character.isascii():
        return string.ascii_lowercase[noise % 26]
    return "é" if character <= "\xff" else "Ω"
