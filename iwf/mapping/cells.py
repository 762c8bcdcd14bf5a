"""Values in a table's cells, with what a spreadsheet dropped put back.

Each function raises a ValueError that completes the sentence "<column> <cell> ...".
"""

import re
from collections.abc import Callable, Collection

from iwf.mapping.address import Address, fold, is_host, sip_uri
from iwf.mapping.eirene import BREAKOUT, LONGEST, is_national, parse_international
from iwf.mapping.group_row import CHAT, PREARRANGED
from iwf.mapping.numbers import DialPlan, is_digits, is_e164, without_separators
from iwf.mapping.sheet import Row, keyword
from iwf.mapping.tables import REC
from iwf.mapping.trains import USUAL_WIDTH, WIDEST, is_unpadded

AS_TEXT = "format the column as text and type it again"
_SCIENTIFIC = re.compile(r"\+?([0-9]+)(?:[.,]([0-9]+))?E([+-]?[0-9]+)", re.IGNORECASE)
_DECIMAL_ZEROS = re.compile(r"(\+?[0-9]+)[.,]00?")
_THOUSANDS = re.compile(r"\+?[0-9]{1,3}([,'\u2019][0-9]{3})+")
_ZEROS_OR_THOUSAND = re.compile(r"[1-9][0-9]{0,2}[.,]000")
_SPACED = re.compile(r"\+?[0-9][0-9 ]{0,22}")
_DIGITS_OR_DECIMALS = re.compile(r"[+0][0-9]+\.00?")
_CELL = re.compile(r"([0-9]{3})-([0-9]{1,3})-([0-9]{1,5})(?:-([0-9]{1,5}))?")


def figures(text: str) -> str:
    """Digits, perhaps after a plus, without what a number format added."""
    if is_digits(text):
        return text
    if _ZEROS_OR_THOUSAND.fullmatch(text):
        raise ValueError(f"could be {text[:-4]} or {text[:-4]}000; {AS_TEXT}")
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


def _dialled(text: str) -> str:
    """A spreadsheet that added decimals would have dropped the plus or the zero."""
    if _SPACED.fullmatch(text):
        return text.replace(" ", "")
    if _DIGITS_OR_DECIMALS.fullmatch(text):
        whole, _, zeros = text.partition(".")
        raise ValueError(f"could be {whole} or {whole}{zeros}; write it without the dot")
    return figures(text)


def prefix(text: str) -> str:
    """With an x for each further digit, if it is for numbers of one length."""
    digits = re.sub(r"[xX][xX .-]*$", "", text)
    rest = "x" * text[len(digits) :].lower().count("x")
    if not digits or re.search("[0-9][xX]", digits):
        raise ValueError("may have an x only at its end, after the digits")
    found = _dialled(digits.strip()) + rest
    if found.startswith("00"):
        found = "+" + found[2:]
    if found.startswith("+0"):
        raise ValueError("has a plus and a zero; E.164 takes the plus and EIRENE the zero")
    if len(found.removeprefix("+")) > LONGEST:
        raise ValueError(f"is longer than the longest number, {LONGEST} digits")
    return found


def fixed_digits(text: str, width: int) -> str:
    """A code of known width, so lost zeros can be put back."""
    if len(text) == width and is_digits(text):
        return text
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
        if text in words:
            return text
        word = keyword(text.replace("(", " ").replace(")", ""))
        for known in words:
            if word.replace("_", "") == known.replace("_", ""):
                return known
        raise ValueError(f"is not one of {', '.join(words)}")

    return convert


home = one_of("frmcs", "gsmr", "either", "forbidden")
present_as = one_of("mc_id", "fa164", "fa_eirene", "fa")
subscriber_kind = one_of("mc_id", "fa")
area_kind = one_of("group", "location")
session_type = one_of(PREARRANGED, CHAT)
affiliation = one_of("publish", "implicit")
direction = one_of("both", "to_frmcs", "to_gsmr")


def train_digits(text: str) -> int:
    digits = figures(text)
    if not (is_digits(digits) and USUAL_WIDTH <= int(digits) <= WIDEST):
        raise ValueError(f"is not a number from {USUAL_WIDTH} to {WIDEST}")
    return int(digits)


def area_name(text: str) -> str:
    if found := re.search('[;"\u201c\u201d\u201e]', text):
        raise ValueError(f"holds {found[0]}, which would end the name in FRMCS criteria")
    if not fold(text) or len(text) > 100:
        raise ValueError("is not a name of 1 to 100 characters")
    if re.fullmatch(r"#(##+|N/A|[A-Z/0]+[!?])", text):
        raise ValueError("is the error value of a formula")
    return " ".join(text.split())


def frmcs_call_type(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_.-]*", text):
        raise ValueError(f"is not a call type, like {REC}")
    return text.upper() if text.upper().startswith("FRMCS_CT_") else text


def radio_cell(text: str) -> tuple[int, ...]:
    match = _CELL.fullmatch(re.sub(r"\s*[-\u2010-\u2015]\s*", "-", text))
    cell = tuple(int(part) for part in match.groups() if part) if match else ()
    if not cell or max(cell) > 0xFFFF:
        raise ValueError("is not MCC-MNC-LAC-CI or MCC-MNC-LAC in decimal, like 232-91-100-7")
    return cell


def uri(text: str) -> str:
    """An MC service ID or an alias, as we send it."""
    address = Address.parse(text)
    if not address.user.strip() or ":" in address.user or not is_host(address.host):
        raise ValueError("is not a SIP URI, like sip:name@mcx.rail.example")
    written = sip_uri(address.user, address.host)
    if text.lower().lstrip("<").startswith("sips:"):
        written = "sips" + written.removeprefix("sip")
    if address.user_parameter in ("phone", "gsmr"):
        written += f";user={address.user_parameter}"
    return written


class NumberReader:
    """Reads whole numbers. Bare digits may have lost a plus or a zero."""

    def __init__(self, plan: DialPlan, prefixes: Collection[str]) -> None:
        """`prefixes` are those of the routes."""
        self.plan = plan
        self.prefixes = prefixes
        self.asked_routes = False
        # An international code is, as a rule, the country's calling code with zeros in front.
        self._calling_codes = (plan.calling_code, *(code.lstrip("0") for code in plan.known_codes))

    def read(self, text: str) -> tuple[str, bool]:
        """The number, and whether something had to be put back."""
        digits = _dialled(text)
        if is_e164(digits) or self.plan.is_international(digits):
            return digits, False
        if digits.startswith(("+", "0")):
            number = self.plan.as_written(Address(digits))
            if number is None and (both := self.plan.ambiguity(Address(digits))):
                raise ValueError(f"{both}; write the one that you mean in full")
            if number is None:
                raise ValueError("is not an E.164 or EIRENE number")
            foreign = parse_international(digits) if number[0] == "+" else None
            if foreign and foreign.layout.name != "subscriber":  # which fits almost any digits
                raise ValueError(
                    f"could be {number} or an EIRENE number; write the plus, "
                    f"or add network {digits[:3]} to networks"
                )
            return number, False
        readings = self._readings(digits)
        if len(readings) > 1:
            raise ValueError(f"could be {' or '.join(readings)}; {AS_TEXT} in full")
        if not readings:
            raise ValueError(f"seems to have lost a plus or a leading zero; {AS_TEXT} in full")
        return readings[0], True

    def _readings(self, digits: str) -> list[str]:
        readings = []
        if len(digits) > 6 and is_e164("+" + digits) and self._begins_a_telephone_number(digits):
            readings.append("+" + digits)
            for whole in ("0" + digits, digits):
                if whole[:3] in self.plan.known_codes and is_unpadded(whole[3:]):
                    readings.append(str(self.plan.misfit(whole)))
        if self.plan.is_international("0" + digits):
            readings.append("0" + digits)
        if is_national(digits):
            readings.append(self.plan.home_network + digits)
        if digits.startswith(BREAKOUT) and parse_international(digits.removeprefix(BREAKOUT)):
            readings.append(digits.removeprefix(BREAKOUT))
        return readings

    def _begins_a_telephone_number(self, digits: str) -> bool:
        if digits.startswith(self._calling_codes):
            return True
        self.asked_routes = True
        stems = (digits[:end] for end in range(1, len(digits)))
        forms = (form for stem in stems for form in (stem, stem.ljust(len(digits), "x")))
        return any(form in self.prefixes or "+" + form in self.prefixes for form in forms)


def number_in(row: Row, column: str, numbers: NumberReader) -> str:
    number, restored = row.read(column, numbers.read, ("", False))
    if restored:
        row.restored(column, number)
    return number


def emlpp_level(text: str) -> int:
    match = re.fullmatch(r"(?:q735\.)?([0-4])(?:[.,]0+)?(?:e\+0+)?", text.lower())
    if match is None:
        raise ValueError("is not an eMLPP level from 0 (the highest) to 4")
    return int(match[1])
