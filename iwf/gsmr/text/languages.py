"""The GSM 7-bit tables: the default ones (TS 23.038 6.2.1), and the national ones (annex A)."""

from enum import IntEnum

Table = dict[int, str]


class Language(IntEnum):
    """The National Language Identifier (6.2.1.2.4)."""

    DEFAULT = 0
    TURKISH = 1
    SPANISH = 2
    PORTUGUESE = 3
    BENGALI = 4
    GUJARATI = 5
    HINDI = 6
    KANNADA = 7
    MALAYALAM = 8
    ORIYA = 9
    PUNJABI = 10
    TAMIL = 11
    TELUGU = 12
    URDU = 13


def _letters(runs: dict[int, str]) -> Table:
    """Each run of characters begins at its code."""
    return {code: each for first, run in runs.items() for code, each in enumerate(run, first)}


def _script(runs: str) -> Table:
    """`03:985-98B` says that U+0985 to U+098B begin at code 0x03.

    Editors reorder and combine the characters themselves.
    """
    table: Table = {}
    for run in runs.split():
        code, *ends = (int(number, 16) for number in run.replace("-", ":").split(":"))
        table |= enumerate(map(chr, range(ends[0], ends[-1] + 1)), code)
    return table


_SMALL, _CAPITALS = "abcdefghijklmnopqrstuvwxyz", "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_DEFAULT = _letters(
    {
        0x00: "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ",
        0x1C: f"ÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?¡{_CAPITALS}ÄÖÑÜ§¿{_SMALL}äöñüà",
    }
)
_EXTENSION = _letters({0x0A: "\f", 0x14: "^", 0x28: "{}", 0x2F: "\\", 0x3C: "[~]", 0x40: "|"})
_EXTENSION[0x65] = "€"

# What the tables of the ten Asian languages have in common.
_ASIAN_LOCKING = _letters(
    {0x0A: "\n", 0x0D: "\r", 0x20: " !", 0x28: ")(", 0x2C: ",", 0x2E: ".", 0x30: "0123456789:;"}
) | _letters({0x3F: "?", 0x61: _SMALL})
_ASIAN_SINGLE = _EXTENSION | _letters(
    {0x00: "@£$¥¿\"¤%&'\f*+", 0x0E: "-/<=>¡^¡_#*", 0x41: _CAPITALS}
)

# The locking shift table, and then the single shift table.
_SCRIPTS = {
    Language.BENGALI: (
        "00:981-983 03:985-98B 0B:98C 0F:98F-990 13:993-99A 1C:99B-99E 22:99F-9A4 2A:9A5-9A6 "
        "2D:9A7 2F:9A8 3D:9AA-9AB 40:9AC-9B0 46:9B2 4A:9B6-9B9 4E:9BC-9C4 59:9C7-9C8 5D:9CB-9CE "
        "7B:9D7 7C:9DC-9DD 7E:9F0-9F1",
        "19:9E6-9E7 1C:9E8-9EF 24:9DF-9E2 2A:9E3 2B:9F2-9F5 30:9F6-9FA",
    ),
    Language.GUJARATI: (
        "00:A81-A83 03:A85-A8B 0B:A8C-A8D 0F:A8F-A91 13:A93-A9A 1C:A9B-A9E 22:A9F-AA4 2A:AA5-AA6 "
        "2D:AA7 2F:AA8 3D:AAA-AAB 40:AAC-AB0 46:AB2-AB3 49:AB5-AB9 4E:ABC-AC5 59:AC7-AC9 "
        "5D:ACB-ACD 60:AD0 7B:AE0-AE3 7F:AF1",
        "19:964-965 1C:AE6-AEF",
    ),
    Language.HINDI: (
        "00:901-903 03:905-90B 0B:90C-90D 0E:90E-91A 1C:91B-91E 22:91F-924 2A:925-926 2D:927 "
        "2F:928 3C:929-92B 40:92C-939 4E:93C-94D 60:950 7B:972 7C:97B-97C 7E:97E-97F",
        "19:964-965 1C:966-96F 26:951-952 2A:953-954 2C:958-95A 30:95B-963 39:970-971",
    ),
    Language.KANNADA: (
        "01:C82-C83 03:C85-C8B 0B:C8C 0E:C8E-C90 12:C92-C9A 1C:C9B-C9E 22:C9F-CA4 2A:CA5-CA6 "
        "2D:CA7 2F:CA8 3D:CAA-CAB 40:CAC-CB3 49:CB5-CB9 4E:CBC-CC4 58:CC6-CC8 5C:CCA-CCD 60:CD5 "
        "7B:CD6 7C:CE0-CE3",
        "19:964-965 1C:CE6-CEF 26:CDE 27:CF1 2A:CF2",
    ),
    Language.MALAYALAM: (
        "01:D02-D03 03:D05-D0B 0B:D0C 0E:D0E-D10 12:D12-D1A 1C:D1B-D1E 22:D1F-D24 2A:D25-D26 "
        "2D:D27 2F:D28 3D:D2A-D2B 40:D2C-D39 4F:D3D-D44 58:D46-D48 5C:D4A-D4D 60:D57 7B:D60-D63 "
        "7F:D79",
        "19:964-965 1C:D66-D71 2A:D72-D75 2E:D7A 30:D7B-D7F",
    ),
    Language.ORIYA: (
        "00:B01-B03 03:B05-B0B 0B:B0C 0F:B0F-B10 13:B13-B1A 1C:B1B-B1E 22:B1F-B24 2A:B25-B26 "
        "2D:B27 2F:B28 3D:B2A-B2B 40:B2C-B30 46:B32-B33 49:B35-B39 4E:B3C-B44 59:B47-B48 "
        "5D:B4B-B4D 60:B56 7B:B57 7C:B60-B63",
        "19:964-965 1C:B66-B6F 26:B5C-B5D 2A:B5F 2B:B70-B71",
    ),
    Language.PUNJABI: (
        "00:A01-A03 03:A05-A0A 0F:A0F-A10 13:A13-A1A 1C:A1B-A1E 22:A1F-A24 2A:A25-A26 2D:A27 "
        "2F:A28 3D:A2A-A2B 40:A2C-A30 46:A32-A33 49:A35-A36 4C:A38-A39 4E:A3C 50:A3E-A42 "
        "59:A47-A48 5D:A4B-A4D 60:A51 7B:A70-A74",
        "19:964-965 1C:A66-A6F 26:A59-A5A 2A:A5B-A5C 2C:A5E 2D:A75",
    ),
    Language.TAMIL: (
        "01:B82-B83 03:B85-B8A 0E:B8E-B90 12:B92-B95 19:B99-B9A 1D:B9C 1F:B9E 22:B9F 26:BA3-BA4 "
        "2F:BA8 3C:BA9-BAA 42:BAE-BB9 50:BBE-BC2 58:BC6-BC8 5C:BCA-BCD 60:BD0 7B:BD7 7C:BF0-BF2 "
        "7F:BF9",
        "19:964-965 1C:BE6-BEF 26:BF3-BF4 2A:BF5-BF8 2E:BFA",
    ),
    Language.TELUGU: (
        "00:C01-C03 03:C05-C0B 0B:C0C 0E:C0E-C10 12:C12-C1A 1C:C1B-C1E 22:C1F-C24 2A:C25-C26 "
        "2D:C27 2F:C28 3D:C2A-C2B 40:C2C-C33 49:C35-C39 4F:C3D-C44 58:C46-C48 5C:C4A-C4D 60:C55 "
        "7B:C56 7C:C60-C63",
        "1C:C66-C6F 26:C58-C59 2A:C78-C7C 30:C7D-C7F",
    ),
    Language.URDU: (
        "00:627 01:622 02:628 03:67B 04:680 05:67E 06:6A6 07:62A 08:6C2 09:67F 0B:679 0C:67D "
        "0E:67A 0F:67C 10:62B-62C 12:681 13:684 14:683 15:685-687 18:62D-62F 1C:68C 1D:688-68A "
        "22:68F 23:68D 24:630-631 26:691 27:693 2A:699 2B:632 2D:696 2F:698 3C:69A 3D:633-634 "
        "40:635-639 45:641-642 47:6A9-6AB 4A:6AF 4B:6B3 4C:6B1 4D:644-646 50:6BA-6BC 53:648 "
        "54:6C4 55:6D5 56:6C1 57:6BE 58:621 59:6CC 5A:6D0 5B:6D2 5C:64D 5D:650 5E:64F 5F:657 "
        "60:654 7B:655 7C:651 7D:653 7E:656 7F:670",
        "19:600-601 1C:6F0-6F9 26:60C-60D 2A:60E-612 30:613-614 32:61B 33:61F 34:640 35:652 "
        "36:658 37:66B-66C 39:672-673 3B:6CD 3F:6D4",
    ),
}

# Spanish has no locking shift table.
LOCKING_SHIFT: dict[int, Table] = {
    Language.DEFAULT: _DEFAULT,
    Language.TURKISH: _DEFAULT
    | _letters({0x04: "€", 0x07: "ı", 0x0B: "Ğğ", 0x1C: "Şş", 0x40: "İ", 0x60: "ç"}),
    Language.PORTUGUESE: _DEFAULT
    | _letters({0x04: "êéúíóç\nÔô\rÁáΔ_ªÇÀ∞^\\€Ó|", 0x1C: "ÂâÊ", 0x24: "º", 0x40: "Í"})
    | _letters({0x5B: "ÃÕÚ", 0x60: "~", 0x7B: "ãõ`"}),
    **{name: _ASIAN_LOCKING | _script(runs) for name, (runs, _) in _SCRIPTS.items()},
}
_ACUTES = _letters({0x49: "Í", 0x4F: "Ó", 0x55: "Ú", 0x69: "í", 0x6F: "ó", 0x75: "ú"})
SINGLE_SHIFT: dict[int, Table] = {
    Language.DEFAULT: _EXTENSION,
    Language.TURKISH: _EXTENSION
    | _letters({0x47: "Ğ", 0x49: "İ", 0x53: "Ş", 0x63: "ç", 0x67: "ğ", 0x69: "ı", 0x73: "ş"}),
    Language.SPANISH: _EXTENSION | _ACUTES | _letters({0x09: "ç", 0x41: "Á", 0x61: "á"}),
    Language.PORTUGUESE: _EXTENSION
    | _ACUTES
    | _letters({0x05: "ê", 0x09: "ç", 0x0B: "Ôô", 0x0E: "Áá", 0x12: "ΦΓ^ΩΠΨΣΘ", 0x1F: "Ê"})
    | _letters({0x41: "À", 0x5B: "ÃÕ", 0x61: "Â", 0x7B: "ãõ", 0x7F: "â"}),
    **{name: _ASIAN_SINGLE | _script(runs) for name, (_, runs) in _SCRIPTS.items()},
}
