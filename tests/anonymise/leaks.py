"""Looks for a value in a file's bytes, in each encoding that the protocols have."""

import base64
import contextlib
import io
import ipaddress
from urllib.parse import quote

from iwf.capture.anonymise.run import anonymise
from tests.capture.tools import inspected

SECRET = b"the tests' secret"


def anonymised(capture, **options):
    out = io.BytesIO()
    summary = anonymise(io.BytesIO(capture), out, SECRET, **options)
    return out.getvalue(), summary


def bcd(digits):
    digits += "f" * (len(digits) % 2)
    return bytes.fromhex("".join(b + a for a, b in zip(digits[::2], digits[1::2], strict=True)))


def septets(text, fill=0):
    bits = sum(ord(each) << fill + 7 * place for place, each in enumerate(text))
    return bits.to_bytes((fill + 7 * len(text) + 7) // 8, "little")


def spellings(value):
    """Where an encoding may begin within an octet, without the octets at the ends."""
    forms = {value} if isinstance(value, bytes) else set()
    if isinstance(value, str):
        forms |= {value.encode(name) for name in ("utf-8", "utf-16-be", "utf-16-le")}
        forms |= {quote(value, safe="").encode(), f"%{value.encode().hex('%')}".encode()}
        if value.isascii():
            forms |= {septets(value, fill)[1:-1] for fill in range(8)}
        if value.isdigit():
            forms |= {bcd(value)[: len(value) // 2], bcd(value[1:])[: (len(value) - 1) // 2]}
        with contextlib.suppress(ValueError):
            forms.add(ipaddress.ip_address(value).packed)
    wrapped = {form.hex().encode() for form in forms}
    wrapped |= {base64.b64encode(bytes(n) + form)[4:-4] for form in forms for n in range(3)}
    # Anything shorter turns up by chance.
    return {form for form in forms if len(form) >= 4} | {form for form in wrapped if len(form) >= 8}


def leaks(capture, values):
    lowered = capture.lower()
    return [value for value in values if any(each.lower() in lowered for each in spellings(value))]


def findings(capture):
    return [(each["clause"], each["expected"]) for each in inspected(capture)["findings"]]
