"""One replacement for each run of digits, word and address in a capture.

The capture is read twice. The first reading only gathers the values, so that the second can choose
replacements that are none of them, and that leave every number the kind of number that it was.
"""

import hashlib
import hmac
import ipaddress
import itertools
import re
import string
import unicodedata
from collections.abc import Callable, Iterator

from phonenumbers import COUNTRY_CODE_TO_REGION_CODE

from iwf.capture.anonymise.vocabulary import WORDS
from iwf.mapping import eirene
from iwf.mapping.tables import Position

Pieces = tuple[tuple[str, bool], ...]  # of a number: digits, and whether they are replaced
_BRIEF_PATIENCE, _PATIENCE = 40, 300  # candidates before a wish is given up
_SHORT_CODES = ("1200", "1299", "1300", "1400")
_EMERGENCY = "112"
_V4, _WIDE_V4 = ipaddress.ip_network("198.18.0.0/15"), ipaddress.ip_network("10.0.0.0/8")
_V6 = ipaddress.ip_network("2001:db8::/32")
_HEX = re.compile("[0-9a-f]+|[0-9A-F]+")
_NO_PUNCTUATION = re.compile(r"[^\x00-/:-@\[-`{-\x7f]")


class Pseudonyms:
    def __init__(self, secret: bytes) -> None:
        self.gathering = True
        self._secret = secret
        self._originals: set[str] = set()
        self._given: dict[str, str] = {}
        self._taken: set[str] = set()
        self._calling_codes: set[str] = set()
        self._numbers: dict[str, set[Pieces]] = {}  # by each run in them
        self._tokens: dict[str, str] = {}
        self._tokens_taken: set[str] = set()

    def noise(self, purpose: str, value: str, size: int) -> bytes:
        seed = hmac.digest(self._secret, f"{purpose}\0{value}".encode(errors="replace"), "sha256")
        return hashlib.shake_256(seed).digest(size)

    def _spelt(self, purpose: str, value: str, alphabet: str, size: int) -> str:
        return "".join(alphabet[byte % len(alphabet)] for byte in self.noise(purpose, value, size))

    def _choose(
        self, value: str, candidate: Callable[[int], str], suits: Callable[[str], bool]
    ) -> str:
        """Where values are scarce, one may stand for another. Two never get the same one."""
        if self.gathering:
            self._originals.add(value)
            return value
        if value not in self._given:
            for attempt in itertools.count():
                new = candidate(attempt)
                if attempt > 4 * _PATIENCE and new.isalpha():  # other scripts have more letters
                    new += "x" * (attempt // _PATIENCE - 3)
                if new in self._taken or (attempt < _BRIEF_PATIENCE and new in self._originals):
                    continue
                if attempt > 2 * _PATIENCE or (
                    new != value and (attempt > _PATIENCE or suits(new))
                ):
                    break
            self._given[value] = new
            self._taken.add(new)
        return self._given[value]

    def is_name(self, word: str) -> bool:
        return word.casefold() in self._originals

    def word(self, letters: str) -> str:
        """Spellings that differ only in case still do."""
        folded = unicodedata.normalize("NFC", letters.casefold())
        new = self._choose(
            folded,
            lambda n: self._spelt(f"word {n}", folded, string.ascii_lowercase, len(folded)),
            lambda word: word not in WORDS,
        )
        cases = itertools.chain(map(str.isupper, letters), itertools.repeat(False))
        return "".join(c.upper() if upper else c for c, upper in zip(new, cases, strict=False))

    def run(self, digits: str) -> str:
        """Leading zeros stay, so train 311 is the same in an alias and in 2 00311 01."""
        value = digits.lstrip("0")
        if not value:
            return digits

        def candidate(attempt: int) -> str:
            rest = self._spelt(f"digits {attempt}", value, string.digits, len(value) - 1)
            return self._spelt(f"first digit {attempt}", value, "123456789", 1) + rest

        return self._choose(value, candidate, lambda new: self._suits(value, new)).zfill(
            len(digits)
        )

    def _suits(self, value: str, new: str) -> bool:
        if value in self._calling_codes and int(new) not in COUNTRY_CODE_TO_REGION_CODE:
            return False

        def after(digits: str) -> str:
            run = digits.lstrip("0")
            return (new if run == value else self._given.get(run, run)).zfill(len(digits))

        return all(
            _shape("".join(after(digits) if replaced else digits for digits, replaced in pieces))
            == _shape("".join(digits for digits, _ in pieces))
            for pieces in self._numbers.get(value, ())
        )

    def telephone(self, digits: str, *, international: bool = False) -> str:
        """The same subscriber is the same after +43, 0043 and 0."""
        if digits.startswith("00") and not international:
            return "00" + self.telephone(digits[2:], international=True)
        if not international:
            return digits if digits == _EMERGENCY else self.run(digits)
        if digits.startswith("0"):  # +043... is an EIRENE number
            return self.number(digits, gsmr=True)
        heads = (digits[:size] for size in (1, 2, 3))
        code = next((head for head in heads if int(head or 0) in COUNTRY_CODE_TO_REGION_CODE), "")
        self._calling_codes.add(code)
        return self.run(code) + self.run(digits[len(code) :])

    def number(self, digits: str, *, gsmr: bool) -> str:
        """An EIRENE number keeps its call type, its group ID or function code, and its team."""
        if digits == _EMERGENCY or (digits.startswith("00") and len(digits) > 6):
            return self.telephone(digits)
        pieces = tuple(_pieces(digits, gsmr))
        if self.gathering:
            for run in (run for run, replaced in pieces if replaced):
                self._numbers.setdefault(run.lstrip("0"), set()).add(pieces)
        return "".join(self.run(run) if replaced else run for run, replaced in pieces)

    def address(self, text: str) -> str:
        """Raises ValueError."""
        address = ipaddress.ip_address(text.partition("%")[0])
        if address.is_unspecified:
            return str(address)
        if mapped := getattr(address, "ipv4_mapped", None):
            return f"::ffff:{self.address(str(mapped))}"

        def candidate(attempt: int) -> str:
            network = (
                _V6 if address.version == 6 else _V4 if attempt < _BRIEF_PATIENCE else _WIDE_V4
            )
            number = int.from_bytes(self.noise(f"address {attempt}", str(address), 16))
            return str(network[number % network.num_addresses])

        return self._choose(str(address), candidate, lambda new: not new.endswith((".0", ".255")))

    def position(self, position: Position) -> Position:
        """Somewhere in the Atlantic, the same for the same hundred metres."""
        place = f"{position.latitude + 1e-4:.3f} {position.longitude + 1e-4:.3f}"
        north, west = divmod(int.from_bytes(self.noise("position", place, 8)) % 10**8, 10**4)
        return Position(25 + north / 1000, -35 - west / 1000)

    def opaque(self, text: str) -> str:
        """For an ID or a secret. Its length and punctuation stay, and digits or hex stay so."""
        value = "".join(_NO_PUNCTUATION.findall(text))
        if self.gathering or not value:
            return text
        alphabet, upper = string.ascii_letters + string.digits, False
        if _HEX.fullmatch(value):
            alphabet = string.digits if value.isdigit() else "0123456789abcdef"
            value, upper = value.lower(), value.isupper()
        if value not in self._tokens:
            for attempt in range(_PATIENCE):
                new = self._spelt(f"token {attempt}", value, alphabet, len(value))
                if new != value and new not in self._tokens_taken:
                    break
            self._tokens[value] = new
            self._tokens_taken.add(new)
        characters = iter(self._tokens[value].upper() if upper else self._tokens[value])
        return _NO_PUNCTUATION.sub(lambda _: next(characters), text)


def _shape(digits: str) -> object:
    """All that a reader without tables concludes from a number's digits."""
    readings = eirene.parse_national(digits), eirene.parse_international(digits)
    return [each and each.layout.name for each in readings], digits.startswith(eirene.BREAKOUT)


def _pieces(digits: str, gsmr: bool) -> Iterator[tuple[str, bool]]:
    number = eirene.parse_any(digits)
    if number and not gsmr:  # almost any telephone number or extension fits one of these two
        doubtful = number.layout.name in ("short_code", "subscriber")
        number = None if doubtful and digits not in _SHORT_CODES else number
    if number is None:
        yield digits, True
        return
    if digits.startswith(eirene.BREAKOUT):
        yield eirene.BREAKOUT, False
    yield number.international_code, True
    yield number.layout.lead, False
    for part in number.layout.parts:
        yield number.parts[part.name], part.name not in ("function", "team")
