"""The national language tables of TS 23.038 annex A."""

import unicodedata

import pytest

from iwf.gsmr.text.languages import LOCKING_SHIFT, SINGLE_SHIFT, Language
from tests.interworking.messaging.world import delivered


@pytest.mark.parametrize(
    ("header", "septets", "text"),
    [
        ("240101", b"\x1bIstasyon \x1bs\x1bg\x1be", "İstasyon şğ€"),
        ("250101", b"@stasyon \x1d\x0c\x04\x1b(", "İstasyon şğ€{"),
        ("240102", b"v\x1bia \x1bAvila", "vía Ávila"),
        ("250103 240103", b"esta\x09\x7bo \x1b\x15", "estação Ω"),
        ("250106 240106", b"\x44\x59\x46 \x1b\x1d", "रेल १"),
        ("25010d", b"\x25\x59\x4d", "\u0631\u06cc\u0644"),
        ("250101 240102", b"\x1c\x1bi\x1b\x07", "Şíı"),  # the last is not in the shift table
        ("25010b", b"a\x00b", "a b"),  # a gap in the table
        ("250102 2401ff", b"\x04\x1be", "è€"),  # no such tables
    ],
)
def test_shift_tables(world, header, septets, text):
    assert world.sms(delivered(septets, header))().status == 200
    assert world.server.requests[0].text == text


def test_each_part_keeps_its_own_tables_in_the_store(world):
    world.sms(delivered(b"\x04", "0003090301 250101"))
    world.restart()
    world.sms(delivered(b"\x04\x1b", "0003090302 250103 240102"))
    world.sms(delivered(b"a\x04", "0003090303 240102"), node=1)
    assert world.server.requests[0].text == "€êáè"


@pytest.mark.parametrize("language", list(Language)[4:], ids=lambda language: language.name)
def test_an_asian_table_holds_its_own_script_with_its_digits_in_order(language):
    scripts = {"HINDI": "DEVANAGARI", "PUNJABI": "GURMUKHI", "URDU": "ARABIC"}
    script = scripts.get(language.name, language.name)
    own = [each for each in LOCKING_SHIFT[language].values() if not each.isascii()]
    assert len(set(own)) == len(own) > 50
    assert all(unicodedata.name(each).startswith(script) for each in own)
    digits = [each for _, each in sorted(SINGLE_SHIFT[language].items()) if each.isdecimal()]
    assert [int(each) for each in digits] == list(range(10))
