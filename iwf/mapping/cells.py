"""Values in a table's cells, with what a spreadsheet dropped put back.

Each function raises a ValueError that completes the sentence "<column> <cell> ...".
"""

import re
from collections.abc import Callable, Iterable

from iwf.mapping.address import Address, is_host, sip_uri
from iwf.mapping.eirene import BREAKOUT, parse_international, parse_national
from iwf.mapping.numbers import DialPlan, is_digits, is_e164, without_separators
from iwf.mapping.sheet import keyword

AS_TEXT = "format the column as text and type it again"
_SCIENTIFIC = re.compile(r"\+?([0-9]+)(?:[.,]([0-9]+))?E([+-]?[0-9]+)", re.IGNORECASE)
_DECIMAL_ZEROS = re.compile(r"(\+?[0-9]+)[.,]00?")
_THOUSANDS = re.compile(r"\+?[0-9]{1,3}([,'\u2019][0-9]{3})+")


def figures(text: str) -> str:
    """Digits, perhaps after a plus, without what a number format added."""
    if match := _SCIENTIFIC.fullmatch(text):
        whole, fraction, exponent = match[1], match[2] or "", int(match[3])
        if not 0 <= exponent <= len(fraction) or fraction[exponent:].strip("0"):
            raise ValueError(f"is in scientific notation, which has lost digits; {AS_TEXT}")
        return whole + fraction[:exponent]
    if text.startswith("-"):
        raise ValueError(f"is negative, as if +43-1-... had been worked out as a sum; {AS_TEXT}")
    if match := _DECIMAL_ZEROS.fullmatch(text):
        return match[1]
    if _THOUSANDS.fullmatch(text):
        return re.sub("[^+0-9]", "", text)
    digits = without_separators(text.removeprefix("=").removeprefix("tel:"))
    if digits != "+" and not is_digits(digits.removeprefix("+")):
        raise ValueError("is not a number")
    return digits


def fixed_digits(text: str, width: int) -> str:
    """A code of known width, so lost zeros can be put back."""
    digits = figures(text)
    # Separators are for telephone numbers. Here 12.5 or 1/2 is a fraction or a date.
    split = re.search(r"[-/()]|[.,](?!00?$|[0-9]{3}$|[0-9]+[Ee])", text)
    if split or not is_digits(digits) or len(digits) > width:
        raise ValueError(f"is not a number of {width} digit{'s' * (width > 1)}")
    return digits.zfill(width)


def international_code(text: str) -> str:
    code = fixed_digits(text, 3)
    if code.startswith("00"):
        raise ValueError("is not an international code, like 043")
    return code


def organisation_code(text: str) -> str:
    if re.fullmatch("[A-Za-z0-9]{4}", text):
        return text.upper()
    try:
        return fixed_digits(text, 4)
    except ValueError:
        raise ValueError("is not an organisation code of four digits or letters") from None


def one_of(*words: str) -> Callable[[str], str]:
    def convert(text: str) -> str:
        word = keyword(text.replace("(", " ").replace(")", ""))
        for known in words:
            if word.replace("_", "") == known.replace("_", ""):
                return known
        raise ValueError(f"is not one of {', '.join(words)}")

    return convert


def identity(text: str) -> tuple[str, Address]:
    """An MC service ID or an alias: the URI that we send, and its parts."""
    address = Address.parse(text)
    if not address.user.strip() or ":" in address.user or not is_host(address.host):
        raise ValueError("is not a SIP URI, like sip:name@mcx.rail.example")
    uri = sip_uri(address.user, address.host)
    if text.lower().lstrip("<").startswith("sips:"):
        uri = "sips" + uri.removeprefix("sip")
    if address.user_parameter in ("phone", "gsmr"):
        uri += f";user={address.user_parameter}"
    return uri, address


class NumberReader:
    """Reads whole numbers. Bare digits may have lost a plus or a zero."""

    def __init__(self, plan: DialPlan, telephone_prefixes: Iterable[str]) -> None:
        self._plan = plan
        # An international code is, as a rule, the country's calling code with zeros in front.
        calling_codes = (code.lstrip("0") for code in plan.known_codes)
        self._starts = {plan.calling_code, *calling_codes, *telephone_prefixes}

    def read(self, text: str) -> tuple[str, bool]:
        """The number, and whether something had to be put back."""
        digits = figures(text)
        if digits.startswith(("+", "0")):
            number = digits if is_e164(digits) else self._plan.normalise(Address(digits))
            if number is None:
                raise ValueError("is not an E.164 or EIRENE number")
            foreign = parse_international(digits) if number[0] == "+" else None
            if foreign and foreign.layout.name != "subscriber":  # which fits almost any digits
                raise ValueError(
                    f"could be {number} or an EIRENE number; write the plus, "
                    f"or add network {digits[:3]} to networks"
                )
            return number, False
        if self._plan.is_international(digits):
            return digits, False
        readings = self._readings(digits)
        if len(readings) > 1:
            raise ValueError(f"could be {' or '.join(readings)}; {AS_TEXT} in full")
        if not readings:
            raise ValueError(f"seems to have lost a plus or a leading zero; {AS_TEXT} in full")
        return readings[0], True

    def _readings(self, digits: str) -> list[str]:
        readings = []
        starts_well = any(digits[:end] in self._starts for end in range(1, len(digits)))
        if starts_well and len(digits) > 6 and is_e164("+" + digits):
            readings.append("+" + digits)
        if self._plan.is_international("0" + digits):
            readings.append("0" + digits)
        if parse_national(digits):
            readings.append(self._plan.home_network + digits)
        if digits.startswith(BREAKOUT) and parse_international(digits.removeprefix(BREAKOUT)):
            readings.append(digits.removeprefix(BREAKOUT))
        return readings


def emlpp_level(text: str) -> int:
    match = re.fullmatch(r"(?:q735\.)?([0-4])(?:[.,]0+)?(?:e\+0+)?", text.lower())
    if match is None:
        raise ValueError("is not an eMLPP level from 0 (the highest) to 4")
    return int(match[1])
