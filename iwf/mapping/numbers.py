"""Brings a number, however it was dialled, to one form.

That form is "+" and digits for E.164, and the international digits alone for EIRENE.
"""

import re
from collections.abc import Iterable

import phonenumbers

from iwf.mapping.address import Address
from iwf.mapping.eirene import (
    BREAKOUT,
    LONGEST,
    can_begin_national,
    is_national,
    parse_international,
)
from iwf.mapping.trains import USUAL_WIDTH, Widths, is_unpadded, padded

# RFC 3966's visual separators, and what people type besides.
_SEPARATORS = re.compile(r"[-.()/\s\u2010-\u2015]")
_E164 = re.compile(r"\+[1-9][0-9]{2,14}")
_DIGITS = re.compile("[0-9]{1,24}")


def without_separators(text: str) -> str:
    if text.isdigit():
        return text
    text = text.strip()
    if text.startswith(("+", "00")):
        text = text.replace("(0)", "")  # +43 (0)1 ...: a trunk prefix that is not dialled
    return _SEPARATORS.sub("", text)


def is_e164(number: str) -> bool:
    """By form alone: phonenumbers knows neither railway ranges nor the +991 of table 6.2-1."""
    return _E164.fullmatch(number) is not None


def is_digits(text: str) -> bool:
    return _DIGITS.fullmatch(text) is not None


def _plain_national_lengths(country: str) -> frozenset[int]:
    """Of its numbers, if a national one is simply 0 and the number, and 00 leads abroad."""
    region = phonenumbers.PhoneMetadata.metadata_for_region(country)
    if region is None or region.general_desc is None or region.national_prefix_transform_rule:
        return frozenset()
    is_plain = (region.national_prefix_for_parsing, region.international_prefix) == ("0", "00")
    return frozenset(region.general_desc.possible_length if is_plain else ())


class DialPlan:
    def __init__(
        self,
        home_network: str,
        country: str,
        known_codes: Iterable[str],
        widths: Widths | None = None,
    ) -> None:
        self.widths = widths or {}
        self.home_network = home_network
        self.known_codes = frozenset((home_network, *known_codes))
        self.calling_code = str(phonenumbers.country_code_for_region(country))
        self._country = country
        # This also makes phonenumbers load the region now, and not in the middle of a call.
        self._trunk_prefix = phonenumbers.ndd_prefix_for_region(country, True)
        self._national_lengths = _plain_national_lengths(country)

    def normalise(self, address: Address) -> str | None:
        """None if the address holds no number, or one that is ambiguous."""
        if _E164.fullmatch(address.user):
            return address.user
        number = self.as_written(address)
        return self.padded(number) if number and self.widths else number

    def padded(self, number: str) -> str:
        """A train gets its network's width. Where none is stated, it keeps its own."""
        width = self.widths.get(number[:3])
        return padded(number, width) if width else number

    def as_written(self, address: Address) -> str | None:
        """As `normalise`, but a train keeps its padding."""
        digits = without_separators(address.user)
        if digits.startswith("+"):
            # No country code starts with 0, so +043... can only be an EIRENE number.
            if digits.startswith("+0") and parse_international(digits[1:]):
                return digits[1:]
            return digits if is_e164(digits) else None
        if not is_digits(digits):
            return None
        if address.user_parameter == "gsmr":
            return self._eirene(digits) or self._beyond_the_plan(digits)
        if address.phone_context.startswith("+"):
            return self._in_context(digits, without_separators(address.phone_context))
        if address.user_parameter == "phone":
            return self.telephone(digits)
        return self._eirene(digits) or (None if self.misfit(digits) else self.telephone(digits))

    def misfit(self, digits: str) -> str | None:
        """What else a telephone number may be: an EIRENE number with too few digits or too many."""
        dialled = digits.removeprefix(BREAKOUT)
        code, national = dialled[:3], dialled[3:]
        # A code with no zero is a calling code too, and most telephone numbers would look wrong.
        known = code in self.known_codes and (code[0] == "0" or is_unpadded(national))
        if not known:
            code, national = self.home_network, digits
        if is_unpadded(national):
            train, width = national[1:-2], self.widths.get(code, USUAL_WIDTH)
            whole = f"{code}2{train.zfill(width)}{national[-2:]}"
            return f"{whole}, train {int(train)} without its padding"
        if known and national and can_begin_national(national[:2]) and not is_national(national):
            return f"a number of network {code} that has the wrong length"
        return None

    def ambiguity(self, address: Address) -> str | None:
        """Why `normalise` finds no number in an address, if that is because it finds two."""
        digits = without_separators(address.user)
        if is_digits(digits) and (other := self.misfit(digits)):
            return f"could be {self.telephone(digits) or 'a telephone number'} or {other}"
        return None

    def functional(self, digits: str) -> str | None:
        """A number that should be international already (TS 103 792 6.3.3.4.1)."""
        if not is_digits(digits) or not digits.strip("0"):
            return None
        number = None if digits.startswith(BREAKOUT) else parse_international(digits)
        # Call type 8 fits almost any digits, so it proves nothing about an unknown code.
        if number and number.layout.name != "subscriber":
            return self.padded(digits)
        found = self._eirene(digits) or (digits if len(digits) <= LONGEST else None)
        return found and self.padded(found)

    def is_international(self, digits: str) -> bool:
        return digits[:3] in self.known_codes and is_national(digits[3:])

    def telephone(self, digits: str) -> str | None:
        if digits.startswith("00"):
            number = "+" + digits[2:]
        elif self._trunk_prefix and digits.startswith(self.calling_code):
            number = "+" + digits  # a national number would have begun with the trunk prefix
        elif digits[:1] == "0" and len(digits) - 1 in self._national_lengths:
            number = f"+{self.calling_code}{digits[1:]}"  # phonenumbers is slow to say the same
        else:
            try:
                parsed = phonenumbers.parse(digits, self._country)
            except phonenumbers.NumberParseException:
                return None
            number = phonenumbers.format_number(parsed, phonenumbers.PhoneNumberFormat.E164)
        return number if is_e164(number) else None

    def _in_context(self, digits: str, context: str) -> str | None:
        """A local number of RFC 3966 5.1.5."""
        if digits.startswith("00") or (digits[0] == "0" and context == "+" + self.calling_code):
            return self.telephone(digits)
        return context + digits if is_e164(context + digits) else None

    def _eirene(self, digits: str) -> str | None:
        if self.is_international(digits):
            return digits
        if digits.startswith(BREAKOUT) and parse_international(digits.removeprefix(BREAKOUT)):
            return digits.removeprefix(BREAKOUT)
        return self.home_network + digits if is_national(digits) else None

    def _beyond_the_plan(self, digits: str) -> str | None:
        """Marked as EIRENE, yet of a network or a layout that we do not know.

        Railways have national layouts, so the routes decide and we do not refuse here.
        """
        if digits.startswith("00"):
            return self.telephone(digits)
        if digits.startswith(BREAKOUT):
            digits = digits.removeprefix(BREAKOUT)
        elif not (
            digits[0] == "0" or digits[:3] in self.known_codes or parse_international(digits)
        ):
            digits = self.home_network + digits
        return digits if 3 < len(digits) <= LONGEST and not digits.startswith("00") else None
