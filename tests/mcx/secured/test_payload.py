"""MCData's protected and signed payloads, against another maker's bytes and against openssl."""

import base64
import re
import subprocess

import pytest

from iwf.keys import mikey, payload
from iwf.keys.derive import Key, dpck
from iwf.keys.fault import KeyFault
from iwf.mcx.wire import sds
from tests.support import judge, shared

PCK = Key(0x1000ABCD, bytes(range(16)), b"")
IV = bytes(range(16, 32))
TEXT = sds.write_text("Halt")


def test_the_payload_key_is_the_known_answer_of_streamwide():
    assert dpck(bytes(range(16)), 0xDEADBAAD).hex() == "d853d0bd6916ffc9837e2a2012a39491"


@pytest.mark.parametrize(("name", "purpose"), [("GMK", 0), ("CSK", 2), ("PCK", 1)])
def test_streamwides_protected_payloads_open_and_are_made_again(name, purpose):
    """Each of its I_MESSAGEs has its key parameters in one."""
    vectors = shared("vectors/StreamwideTestVectors.md").read_text()
    found = re.search(rf"\* {name} +: (\w+).*?mikey (\S+)", vectors, re.DOTALL)
    data = dict(mikey.IMessage.parse(base64.b64decode(found[2])).extensions)[mikey.KEY_PARAMETERS]
    sealed = payload.Protected.parse(data)
    key = Key(sealed.key_id, bytes.fromhex(found[1]), b"")
    plain = sealed.open(key)
    assert plain[:5] == bytes([purpose, 0, 0, 0, 1])
    again = payload.protect(plain, key, sealed.time, sealed.iv, kind=data[0])
    assert again[:32] + again[33:] == data[:32] + data[33:]  # but for the element's number


def test_a_protected_payload_has_the_fields_of_its_table():
    data = payload.protect(TEXT, PCK, 0x0102030405, IV)
    header = "43" "0102030405" "00000000" "00" "01" + IV.hex() + "1000abcd"  # fmt: skip
    assert data[:35].hex() == f"{header}78{len(TEXT) + 16:04x}"
    assert payload.Protected.parse(data).open(PCK) == TEXT


def test_openssl_computes_the_tag_of_an_empty_payload():
    """GMAC is GCM with associated data alone, so this shows what is authenticated."""
    data = payload.protect(b"", PCK, 1, IV, kind=3)
    key = dpck(PCK.secret, PCK.key_id).hex()
    options = "-cipher", "AES-128-GCM", "-macopt", f"hexkey:{key}", "-macopt", f"hexiv:{IV.hex()}"
    command = [judge("openssl"), "mac", "-binary", *options, "GMAC"]
    assert subprocess.run(command, input=data[:32], capture_output=True).stdout == data[35:]


def test_no_bit_of_a_protected_payload_can_be_changed():
    data = payload.protect(TEXT, PCK, 1, IV)
    for index in set(range(len(data))) - {32}:  # the element's number, which makers differ on
        with pytest.raises(KeyFault):
            changed = data[:index] + bytes([data[index] ^ 1]) + data[index + 1 :]
            payload.Protected.parse(changed).open(PCK)


def test_a_signed_payload_has_the_fields_of_its_table():
    data = payload.sign(TEXT, b"u" * 32, "kms", lambda covered: b"s" * 129)
    covered = b"\x83\x71\x00\x0a" + TEXT + b"\x01\x72\x00\x27\x73\x20" + b"u" * 32
    covered += b"\x74\x03kms\x75\x00\x81"
    assert payload.Signed.parse(data) == (TEXT, b"u" * 32, "kms", covered, b"s" * 129)
    for damaged in (*(data[:end] for end in range(len(data))), data + b"\0"):
        with pytest.raises(KeyFault):
            payload.Signed.parse(damaged)
